"""Time `recog train` and `recog evaluate` as whole processes, and report the WER.

    python -m scripts.benchmark_training TRAIN TEST --lexicon FILE --lm FILE [--emission NAME ...]

Kernels are compiled beforehand, by an untimed run on the tests' corpus, and the graph cache starts empty.
Training uses every core, and decoding one. Run it on a quiet machine.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from recog import Model
from recog.base.storage import cache_folder
from recog.training.corpus import read_corpus

DIGITS = Path(__file__).parents[1] / "tests" / "data" / "digits"


class Run(NamedTuple):
    output: str
    seconds: float
    peak_gb: float


def recog(cache: Path, *arguments: object) -> Run:
    start, command = time.perf_counter(), [sys.executable, "-m", "recog", *map(str, arguments)]
    environment = os.environ | {"RECOG_CACHE": str(cache)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    # Status 1 may only mean that a recording was skipped. If the model is missing, the next step says so.
    if os.waitstatus_to_exitcode(status) not in (0, 1):
        sys.exit(f"failed: {' '.join(command)}")
    return Run(output, time.perf_counter() - start, usage.ru_maxrss / 1e6)


def measure(options: argparse.Namespace, emission: str, folder: Path, audio_seconds: float) -> None:
    cache, model = folder / "cache", options.keep or folder / "model"
    cache.mkdir()
    (cache / "kernels").symlink_to(cache_folder("kernels") or tempfile.mkdtemp(dir=folder))
    common = ("--emission", emission, "--out", model)
    recog(cache, "-q", "train", DIGITS / "train", "--lexicon", DIGITS / "lexicon.dic", *common)
    recog(cache, "-q", "evaluate", DIGITS / "test", "--model", model, "--preset", "accurate")

    run = recog(cache, "train", options.train, "--lexicon", options.lexicon, "--lm", options.lm, *common)
    print(f"{emission}: trained in {run.seconds:.1f} s and {run.peak_gb:.2f} GB", flush=True)
    for flags in options.decode or [""]:
        run = recog(
            cache, "-q", "evaluate", options.test, "--model", model, "--jobs", 1, "--json", *flags.split()
        )
        speed = f"whole process {audio_seconds / run.seconds:.0f} times real time"
        print(
            f"  {flags or 'defaults'}: WER {json.loads(run.output)['wer']:.2f}, {speed}, {run.peak_gb:.2f} GB",
            flush=True,
        )
    print(
        f"  audio to words, once started: {audio_seconds / decoding_seconds(model, options.test):.0f} times real time"
    )


def decoding_seconds(folder: Path, corpus: Path) -> float:
    """From audio files to words at the default settings, without Python's start-up and the model's loading."""
    model, utterances = Model.load(folder), read_corpus(corpus)
    list(model.transcribe_all(utterances[:1], jobs=1))
    start = time.perf_counter()
    list(model.transcribe_all(utterances, jobs=1))
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("train", type=Path)
    parser.add_argument("test", type=Path)
    parser.add_argument("--lexicon", type=Path, required=True)
    parser.add_argument("--lm", type=Path, required=True)
    parser.add_argument("--emission", nargs="+", default=["gaussian"])
    parser.add_argument("--decode", action="append", help="flags for one evaluation, as in --decode=--adapt")
    parser.add_argument("--keep", type=Path, help="where to leave the last model")
    options = parser.parse_args()
    audio_seconds = sum(len(each.read(16000)) for each in read_corpus(options.test)) / 16000
    for emission in options.emission:
        with tempfile.TemporaryDirectory() as folder:
            measure(options, emission, Path(folder), audio_seconds)


if __name__ == "__main__":
    main()
