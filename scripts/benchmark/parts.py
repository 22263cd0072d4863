"""The benchmark's parts. Each records its figures under its own name."""

import statistics
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from recog.model import Model
from scripts.benchmark import emissions as benchmark_emissions
from scripts.benchmark import frontend as benchmark_frontend
from scripts.benchmark import inside, sphinx, systems
from scripts.benchmark.bench import Bench, Corpus, Figures
from scripts.benchmark.processes import CORES, Run, run_module
from scripts.benchmark.training import time_training
from scripts.pages import DOCS

CLIP = DOCS / "demo.flac"
COMPARED_BEAMS = 8, 8.5, 9, 9.5, 10, 11
_STARTS, _PAIRS = 7, 3


def training(bench: Bench) -> None:
    an4, lm, model = bench.data / "corpora" / "an4", bench.data / "lm", bench.work / "an4-model"
    inputs = an4 / "train", an4 / "lexicon.dic", an4 / "unigram.arpa"
    bench.record("training", "AN4", partial(_train_and_test, inputs, model, bench.corpus("an4/test")))
    bench.record("training", "AN4 decoding", partial(_decoding_speeds, model, bench.corpus("an4/test")))
    if bench.librispeech:
        inputs = bench.librispeech, lm / "cmudict.dict.gz", lm / "books-30k.arpa.gz"
        bench.record("training", "LibriSpeech", partial(_train_and_test, inputs, bench.model, bench.corpus()))


def _train_and_test(inputs: tuple[Path, Path, Path], model: Path, test: Corpus) -> Figures:
    used = time_training(*inputs, model)
    wer, adapted_wer = (test.transcribe("--model", model, flag)["wer"] for flag in ("--no-adapt", "--adapt"))
    return used | {"cores": len(CORES), "wer": wer, "adapted_wer": adapted_wer}


def _decoding_speeds(model: Path, test: Corpus) -> Figures:
    whole = statistics.median(test.transcribe("--model", model)["speed"] for _ in range(_STARTS))
    return {"speed": whole, "started_speed": inside.speed_once_started(Model.load(model), test)}


def kaldi(bench: Bench) -> None:
    corpus, model = bench.corpus(), ("--model", bench.model)
    corpus.warm_up(*model, "--adapt")
    for beam in COMPARED_BEAMS:
        bench.record("kaldi", f"beam {beam:g}", partial(corpus.transcribe, *model, "--beam", beam))
    bench.record("kaldi", "defaults", partial(corpus.transcribe, *model))
    bench.record("kaldi", "adapted", partial(corpus.transcribe, *model, "--adapt"))


def search(bench: Bench) -> None:
    bench.record("search", "race", lambda: inside.race_searches(Model.load(bench.model), bench.corpus()))


def stages(bench: Bench) -> None:
    bench.record("stages", "microseconds", lambda: inside.time_stages(Model.load(), bench.corpus()))
    bench.record("stages", "precision", lambda: inside.compare_scorers(Model.load(), bench.corpus()))


def kernels(bench: Bench) -> None:
    bench.record("kernels", "front end", partial(benchmark_frontend.speeds, bench.corpus().folder))
    bench.record("kernels", "scorers", benchmark_emissions.markdown)


def start(bench: Bench) -> None:
    ours = partial(run_module, "recog", "transcribe", CLIP)
    theirs = partial(run_module, sphinx.__name__, "defaults", CLIP)

    def first_run() -> Figures:
        with tempfile.TemporaryDirectory() as cache:
            return ours(environment={"RECOG_CACHE": cache}).used

    bench.record("start", "recog", partial(_median, ours))
    bench.record("start", "PocketSphinx", partial(_median, theirs))
    bench.record("start", "first run", first_run)


def _median(run: Callable[[], Run]) -> Figures:
    """After one run that fills the caches."""
    _, *used = (run().used for _ in range(1 + _STARTS))
    return {name: statistics.median(each[name] for each in used) for name in used[0]}


def threads(bench: Bench) -> None:
    corpus = bench.corpus()
    corpus.warm_up()
    bench.record("threads", "two processes", partial(_gain_of_two_processes, corpus))
    bench.record("threads", "many files", partial(_one_and_two, corpus))
    bench.record("threads", "one file", partial(_joined_one_and_two, corpus, bench.work))


def _gain_of_two_processes(corpus: Corpus) -> float:
    """What the machine allows: two processes share nothing but the hardware."""
    transcribe = partial(run_module, "recog", "-q", "transcribe", corpus.folder, "--jobs", 1)
    alone, began = transcribe().used["seconds"], time.perf_counter()
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda core: transcribe(cores=[core]), CORES[-2:]))
    return 2 * alone / (time.perf_counter() - began)


def _one_and_two(corpus: Corpus) -> Figures:
    """The pair of runs with the median gain, since a shared host's speed drifts between two runs."""

    def used(jobs: int) -> Figures:
        return run_module(
            "recog", "-q", "transcribe", corpus.folder, "--jobs", jobs, cores=CORES[-jobs:]
        ).used

    pairs = [(used(1), used(2)) for _ in range(_PAIRS)]
    one, two = sorted(pairs, key=lambda pair: pair[0]["seconds"] / pair[1]["seconds"])[_PAIRS // 2]
    return {"audio_seconds": corpus.seconds, "one": one, "two": two}


def _joined_one_and_two(corpus: Corpus, work: Path) -> Figures:
    with corpus.joined(work) as one:
        return _one_and_two(one)


def grammar(bench: Bench) -> None:
    def measure(corpus: Corpus, name: str | Path) -> Figures:
        model = Model.load().with_grammar(name)
        started = {"started_speed": inside.speed_once_started(model, corpus)}
        return corpus.transcribe("--grammar", name) | started

    commands, digits, phrases = bench.corpus("an4/test"), bench.corpus("fsdd"), bench.work / "phrases.txt"
    phrases.write_text("".join(f"{' '.join(u.words or ())}\n" for u in commands.utterances), encoding="utf-8")
    bench.record("grammar", "AN4's sentences", partial(measure, commands, phrases))
    bench.record("grammar", "single digits", partial(measure, digits, "digits"))
    with digits.joined(bench.work) as one:
        bench.record("grammar", "digits joined", partial(measure, one, "digits"))


PARTS = systems.PARTS | {
    part.__name__: part for part in (start, stages, grammar, threads, training, kaldi, search, kernels)
}
NEED_THE_MODEL = "kaldi", "search"
