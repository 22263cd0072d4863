"""What the project asks of its speed and accuracy, judged on the figures that the work folder holds."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

from scripts.benchmark import kaldi
from scripts.benchmark.bench import Figures
from scripts.benchmark.emissions import DENSE
from scripts.benchmark.parts import COPIES

_NANOSECONDS, _OVER_GAUSSIAN, _OF_LIMIT = range(3)


class Target(NamedTuple):
    subject: str
    figure: Callable[[], float]  # raises KeyError if its part has not been run
    least: float = -math.inf
    most: float = math.inf

    def row(self) -> tuple[str, str, str, str]:
        goal = f"≥ {self.least:,g}" if self.most == math.inf else f"≤ {self.most:,g}"
        try:
            figure = self.figure()
        except KeyError:
            return self.subject, goal, "", "not measured"
        shown = f"{figure:,.0f}" if figure >= 100 else f"{figure:.3g}"
        return self.subject, goal, shown, "pass" if self.least <= figure <= self.most else "**fail**"


def fastest_within(points: Iterable[Figures], wer: float) -> float:
    """The best speed among the measured points that make no more errors, or 0. Nothing is interpolated."""
    return max((point["speed"] for point in points if point["wer"] <= wer), default=0.0)


def gain_of_two(run: Figures) -> float:
    return run["one"]["seconds"] / run["two"]["seconds"]


def targets(results: Figures) -> Iterator[Target]:
    def grammar_speed(task: str) -> float:
        return results["grammar"][task]["started_speed"]

    def gain(layout: str) -> float:
        return gain_of_two(results["threads"][f"{layout} × {COPIES}"])

    yield from _against_peers(results)
    yield from _of_training(results["training"])
    yield from _of_kernels(results["kernels"])
    for task in "AN4's sentences", "single digits", "digits joined":
        yield Target(f"grammar, {task}, times real time", partial(grammar_speed, task), least=500)
    for layout in "many files", "one file":
        yield Target(f"two threads over one, {layout}", partial(gain, layout), least=1.8)
    start = results["start"]
    yield Target(
        "short clip, time over PocketSphinx's",
        lambda: start["recog"]["seconds"] / start["PocketSphinx"]["seconds"],
        most=2,
    )
    yield Target("short clip, peak MB", lambda: start["recog"]["peak_mb"], most=350)
    yield Target("first run, seconds", lambda: start["first run"]["seconds"], most=30)
    yield Target("first run, notices of compiling", lambda: start["first run"]["announced"], least=1)
    yield Target("first run, training kernels", lambda: start["first run"]["training_kernels"], most=0)


def _against_peers(results: Figures) -> Iterator[Target]:
    def over_sphinx(figure: str) -> float:
        return results["curve"]["balanced"][figure] / results["pocketsphinx"]["defaults"][figure]

    def over_kaldi(system: kaldi.System) -> float:
        runs = results["kaldi"]
        unadapted = [runs["defaults"], *(runs[name] for name in runs if name.startswith("beam"))]
        theirs = system.against_sphinx * results["pocketsphinx"]["defaults"]["speed"]
        return fastest_within(unadapted, system.wer) / theirs

    def over_faster_decoder() -> float:
        ours, theirs = (results["search"]["race"][side].values() for side in ("recog", "FasterDecoder"))
        return min(fastest_within(ours, point["wer"]) / point["speed"] for point in theirs)

    yield Target("default preset, speed over PocketSphinx's", partial(over_sphinx, "speed"), least=25)
    yield Target("default preset, errors over PocketSphinx's", partial(over_sphinx, "wer"), most=0.75)
    for system in kaldi.UNADAPTED:
        yield Target(f"speed over Kaldi's at {system.wer}% WER", partial(over_kaldi, system), least=10)
    yield Target("search alone over `FasterDecoder`, least of three", over_faster_decoder, least=4)


def _of_training(runs: Figures) -> Iterator[Target]:
    def of(corpus: str, figure: str) -> Callable[[], float]:
        return lambda: runs[corpus][figure]

    an4, books = kaldi.TRAINING["AN4"], kaldi.TRAINING["LibriSpeech"]
    yield Target("AN4: training, seconds", of("AN4", "seconds"), most=45)
    yield Target("AN4: WER", of("AN4", "wer"), most=an4.wer)
    for how, figure in ("once started", "started_speed"), ("whole process", "speed"):
        yield Target(f"AN4: decoding, {how}, times real time", of("AN4 decoding", figure), least=300)
    yield Target("LibriSpeech: training, seconds", of("LibriSpeech", "seconds"), most=900)
    yield Target("LibriSpeech: training, peak MB", of("LibriSpeech", "peak_mb"), most=6000)
    yield Target("LibriSpeech: WER", of("LibriSpeech", "wer"), most=books.wer)
    yield Target("LibriSpeech: WER, adapted", of("LibriSpeech", "adapted_wer"), most=books.adapted_wer)


def _of_kernels(kernels: Figures) -> Iterator[Target]:
    def cell(scorer: str, column: int, table: int = 0) -> float:
        """From the tables of `benchmark_emissions`: the host's, and then perhaps that of AVX2."""
        rows = dict(
            enumerate(re.findall(rf"^\| {re.escape(scorer)} \|(.*)", kernels["scorers"], re.MULTILINE))
        )
        return float(rows[table].split("|")[column].strip(" %"))

    def avx2_table() -> int:
        headings = re.findall(r"^With (.+?), the limit", kernels["scorers"], re.MULTILINE)
        return {name: table for table, name in enumerate(headings)}["AVX2"]

    def product_share() -> float:
        return cell("a 3×4 PoG", _NANOSECONDS) / cell("its 64 expanded Gaussians", _NANOSECONDS)

    dense = partial(cell, DENSE, _OF_LIMIT)
    yield Target("dense Gaussian scoring, % of the FMA limit", dense, least=80)
    yield Target("the same, with AVX2", lambda: dense(avx2_table()), least=70)
    for scorer, most in (
        ("richter, max", 1.3),
        ("richter, sum", 2),
        ("power-exponential, α = 1", 1.3),
        ("power-exponential, α = 0.6", 1.3),
    ):
        yield Target(f"{scorer}: cost over the Gaussian's", partial(cell, scorer, _OVER_GAUSSIAN), most=most)
    yield Target("3×4 PoG, cost over its 64 Gaussians", product_share, most=0.5)
    yield Target(
        "front end, times real time", lambda: kernels["front end"]["samples to features"], least=3000
    )
