"""Print a table of a model's word error rates: a row for each corpus, and a column for each preset.

    python -m scripts.evaluate.model CORPUS... [--model DIR] [--preset NAME ...] [--alone] [--own-words]

Beside each rate stands the audio's length over the CPU time from audio files to words.
"""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from recog import Model, Result, read_corpus
from recog.corpus.utterance import Utterance
from recog.decoding.options import PRESETS
from recog.scoring.wer import score


def with_own_words(model: Model, utterances: list[Utterance]) -> Model:
    with tempfile.TemporaryDirectory() as folder:
        words = sorted({word for each in utterances for word in each.words or ()})
        (Path(folder) / "words.txt").write_text("\n".join(words), encoding="utf-8")
        return model.with_lm(Path(folder) / "words.txt")


def measure(model: Model, utterances: list[Utterance], preset: str, jobs: int) -> str:
    list(model.transcribe_all(utterances[:1], preset=preset))
    start = time.process_time()
    results = [
        each
        for each in model.transcribe_all(utterances, preset=preset, jobs=jobs)
        if isinstance(each, Result)
    ]
    speed = sum(each.duration for each in results) / (time.process_time() - start)
    references = {each.id: each.words or () for each in utterances}
    return f"{score(references, {each.id: each.text.split() for each in results}).wer:.1f} ({speed:.0f}×)"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("corpora", type=Path, nargs="+")
    parser.add_argument("--model", type=Path)
    parser.add_argument("--preset", nargs="+", choices=list(PRESETS), default=list(PRESETS))
    parser.add_argument("--alone", action="store_true", help="forget the speakers, as for separate files")
    parser.add_argument(
        "--own-words", action="store_true", help="use a list of each corpus's words as the LM"
    )
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()

    general = Model.load(options.model)
    print(f"| corpus | {' | '.join(options.preset)} |\n{'|---' * (len(options.preset) + 1)}|")
    for corpus in options.corpora:
        utterances = [replace(each, speaker=None) if options.alone else each for each in read_corpus(corpus)]
        model = with_own_words(general, utterances) if options.own_words else general
        cells = [measure(model, utterances, preset, options.jobs) for preset in options.preset]
        print(f"| {corpus.name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
