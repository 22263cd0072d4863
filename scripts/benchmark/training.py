"""Time `recog train` and `recog evaluate` as whole processes, and report the WER.

    python -m scripts.benchmark.training TRAIN TEST --lexicon FILE --lm FILE [--emission NAME ...]

Kernels are compiled beforehand, by an untimed run on the tests' corpus, and the graph cache starts empty.
Training uses every core, and decoding one. Run it on a quiet machine.
"""

import argparse
import json
import tempfile
from pathlib import Path

from recog.base.storage import cache_folder
from recog.corpus import read_corpus
from scripts.benchmark.bench import Figures
from scripts.benchmark.processes import CORES, run_module
from scripts.pages import ROOT

DIGITS = ROOT / "tests" / "data" / "digits"
SAMPLE_RATE = 16000


def time_training(corpus: Path, lexicon: Path, lm: Path, model: Path, emission: str = "gaussian") -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        cache, trial = Path(folder), Path(folder) / "model"
        (cache / "kernels").symlink_to(cache_folder("kernels") or tempfile.mkdtemp(dir=folder))

        def recog(*arguments: object) -> Figures:
            environment = {"RECOG_CACHE": cache}
            return run_module("recog", "-q", *arguments, cores=CORES, environment=environment).used

        family = "--emission", emission
        recog("train", DIGITS / "train", "--lexicon", DIGITS / "lexicon.dic", "--out", trial, *family)
        recog("evaluate", DIGITS / "test", "--model", trial, "--preset", "accurate")
        return recog("train", corpus, "--lexicon", lexicon, "--lm", lm, "--out", model, *family)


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
    audio_seconds = sum(len(each.read(SAMPLE_RATE)) for each in read_corpus(options.test)) / SAMPLE_RATE
    for emission in options.emission:
        with tempfile.TemporaryDirectory() as folder:
            model = options.keep or Path(folder) / "model"
            used = time_training(options.train, options.lexicon, options.lm, model, emission)
            print(f"{emission}: trained in {used['seconds']:.1f} s and {used['peak_mb']:.0f} MB", flush=True)
            for flags in options.decode or [""]:
                arguments = options.test, "--model", model, "--jobs", 1, "--json", *flags.split()
                run = run_module("recog", "-q", "evaluate", *arguments)
                wer, speed = json.loads(run.output)["wer"], audio_seconds / run.used["cpu_seconds"]
                print(f"  {flags or 'defaults'}: WER {wer:.2f}, {speed:.0f} times real time", flush=True)


if __name__ == "__main__":
    main()
