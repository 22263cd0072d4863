"""Errors against speed: each recogniser as one process on each corpus, with every recording alone.

The work folder keeps what each wrote, and all are scored afterwards through one normaliser.
"""

import subprocess
from collections.abc import Callable, Mapping
from functools import partial
from importlib.metadata import version
from pathlib import Path

from recog.decoding.options import PRESETS
from recog.scoring.normalise import Normalisation
from recog.scoring.wer import score
from scripts.benchmark import sphinx, whisper_tiny
from scripts.benchmark.bench import CORPORA, Bench, Corpus, Figures
from scripts.benchmark.processes import run_module
from scripts.pages import ROOT

# Enough to need every kernel that the whole corpus will.
_WARM_UP_RECORDINGS = 6


def recog(bench: Bench) -> None:
    for preset in PRESETS:
        _measure(bench, "recog", "recog", preset, partial(_recog, ROOT, preset))


def earlier(bench: Bench) -> None:
    assert bench.earlier
    commit = subprocess.check_output(["git", "describe", "--always"], cwd=bench.earlier, text=True).strip()
    _measure(bench, "earlier", f"recog at {commit}", "balanced", partial(_recog, bench.earlier, "balanced"))


def pocketsphinx(bench: Bench) -> None:
    name = f"PocketSphinx {version('pocketsphinx')}"
    for settings in sphinx.SETTINGS:
        _measure(bench, "pocketsphinx", name, settings, partial(_peer, sphinx.__name__, settings))


def whisper(bench: Bench) -> None:
    model = bench.work.parent / "whisper-tiny"
    whisper_tiny.convert(model)
    name = f"Whisper tiny by faster-whisper {version('faster-whisper')}"
    _measure(bench, "whisper", name, "8 bits", partial(_peer, whisper_tiny.__name__, model))


PARTS = {part.__name__: part for part in (recog, earlier, whisper, pocketsphinx)}


def _measure(bench: Bench, part: str, system: str, settings: str, run: Callable[[Corpus], Figures]) -> None:
    def measure(name: str) -> Figures:
        corpus = bench.corpus(name, with_speakers=False)
        figures = run(corpus)
        speed = corpus.seconds / figures["cpu_seconds"]
        return {"system": system, "settings": settings, "corpus": name, "speed": speed} | figures

    for name in CORPORA:
        bench.record(part, f"{settings}, {name}", partial(measure, name))


def _recog(checkout: Path, preset: str, corpus: Corpus) -> Figures:
    command = "recog", "-q", "transcribe", "--preset", preset, "--jobs", 1
    run_module(*command, *(each.audio for each in corpus.utterances[:_WARM_UP_RECORDINGS]), checkout=checkout)
    run = run_module(*command, corpus.folder, checkout=checkout)
    lines = (line.partition(" ") for line in run.output.splitlines())
    return run.used | {"texts": {name: text for name, _, text in lines}}


def _peer(module: str, settings: object, corpus: Corpus) -> Figures:
    """The module prints a line for each file."""
    run_module(module, settings, corpus.utterances[0].audio)
    run = run_module(module, settings, *(each.audio for each in corpus.utterances))
    ids = (each.id for each in corpus.utterances)
    return run.used | {"texts": dict(zip(ids, run.output.splitlines(), strict=True))}


def normalised_wer(references: Mapping[str, str], hypotheses: Mapping[str, str]) -> float:
    """Through Whisper's English normaliser, so that numerals, spellings and punctuation cost nobody."""
    return score(references, hypotheses, normalisation=Normalisation(english=True)).wer


def scored(bench: Bench) -> list[Figures]:
    """Every run that the work folder holds, with its part and its WER."""
    runs = [run | {"part": part} for part in PARTS for run in bench.results(part).values()]
    references = {
        name: {each.id: " ".join(each.words or ()) for each in bench.utterances(name)}
        for name in {run["corpus"] for run in runs}
    }
    return [run | {"wer": normalised_wer(references[run["corpus"]], run["texts"])} for run in runs]
