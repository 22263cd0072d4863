"""Measure what adding words gains and costs: a row for the plain model, and one for each list and boost.

    python -m scripts.evaluate.words CORPUS [--sizes N ...] [--boosts B ...] [--every N] [--only-new]

The list is the corpus's words that the model lacks, with guessed pronunciations. It is filled up to each
size with words of the lexicon that neither the model nor the corpus has, which are mostly surnames.
"""

import argparse
import logging
import random
import time
from collections import Counter
from pathlib import Path

from recog import Model, Result, read_corpus
from recog.base.text import fold
from recog.corpus.utterance import Utterance
from recog.scoring.wer import score


def measure(model: Model, utterances: list[Utterance], listed: set[str]) -> str:
    """A listed word is found if its recording's result has it, and is otherwise a false alarm there."""
    start = time.process_time()
    results = [each for each in model.transcribe_all(utterances, jobs=1) if isinstance(each, Result)]
    speed = sum(each.duration for each in results) / (time.process_time() - start)
    references = {each.id: [fold(word) for word in each.words or ()] for each in utterances}
    hypotheses = {each.id: fold(each.text).split() for each in results}
    said, heard = (
        Counter((name, word) for name, words in texts.items() for word in words if word in listed)
        for texts in (references, hypotheses)
    )
    found, false_alarms = (said & heard).total(), (heard - said).total()
    return (
        f"{found} of {said.total()} | {false_alarms} | {score(references, hypotheses).wer:.1f} | {speed:.0f}×"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--model", type=Path)
    parser.add_argument("--sizes", type=int, nargs="+", default=[0, 1000], help="0 adds no filler")
    parser.add_argument("--boosts", type=float, nargs="+", default=[None])
    parser.add_argument("--only-new", action="store_true", help="keep only recordings with a new word")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="keep every Nth recording")
    parser.add_argument("--without", type=Path, metavar="CORPUS", help="leave out this corpus's recordings")
    options = parser.parse_args()
    logging.disable(logging.WARNING)

    model = Model.load(options.model)
    known = {fold(word) for word in model.words}
    left_out = {each.id for each in read_corpus(options.without)} if options.without else set()
    utterances = [each for each in read_corpus(options.corpus) if each.id not in left_out]
    if options.only_new:
        utterances = [each for each in utterances if set(map(fold, each.words or ())) - known]
    utterances = utterances[:: options.every]
    new = {fold(word) for each in utterances for word in each.words or ()} - known
    filler = sorted({fold(word) for word in model.pronouncer.lexicon if word.isalpha()} - known - new)
    random.Random(0).shuffle(filler)

    list(model.transcribe_all(utterances[:1]))
    model.with_words(["warmup"])
    print(f"{len(utterances)} recordings, {sum(len(each.words or ()) for each in utterances):,} words\n")
    print("| words added | boost | CPU to add | found | false alarms | WER | speed |\n" + "|---" * 7 + "|")
    print(f"| 0 | | | {measure(model, utterances, new)} |", flush=True)
    for size in options.sizes:
        words = [*sorted(new), *filler[: max(0, size - len(new))]]
        for boost in options.boosts:
            start = time.process_time()
            wider = model.with_words(words, boost=boost)
            seconds = time.process_time() - start
            figures = measure(wider, utterances, set(words))
            label = "default" if boost is None else f"{boost:g}"
            print(f"| {len(words):,} | {label} | {seconds:.1f} s | {figures} |", flush=True)


if __name__ == "__main__":
    main()
