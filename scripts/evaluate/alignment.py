"""Align a long recording that is joined from a corpus, so that each word's own recording is known.

    python -m scripts.evaluate.alignment CORPUS [--minutes 60] [--text exact|damaged|wrong] [--model DIR]

`damaged` opens with a minute of synthetic music and a recording that the text lacks. Then, of every twenty
recordings, one is missing from the text and one from the audio, and halfway 1,000 unspoken words come in.
"""

import argparse
import itertools
import resource
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from recog import Model, RecogError, read_corpus
from recog.adaptation import align_frames
from recog.alignment import align_text
from recog.alignment.aligned import AlignedText
from recog.base.types import Array
from recog.corpus.utterance import Utterance
from recog.decoding.segmenter import BandModels
from recog.frontend.cepstra import compute_cepstra
from recog.search.aligner import TranscriptGraph

TOLERANCE_SECONDS = 0.05
COMPARED_EVERY = 10


def music(seconds: int, sample_rate: int) -> Iterator[Array]:
    """Random chords of plucked notes, four a second."""
    rng, times = np.random.default_rng(0), np.arange(sample_rate // 4) / sample_rate
    for _ in range(4 * seconds):
        harmonics = np.arange(1, 9)
        hertz = 110 * 2 ** (rng.integers(0, 36, (3, 1, 1)) / 12) * harmonics
        chord = (np.sin(2 * np.pi * hertz * times[:, None]) / harmonics).sum(axis=(0, 2))
        yield (0.03 * chord * np.exp(-8 * times) + rng.normal(0, 1e-3, len(times))).astype(np.float32)


def choose(corpus: list[Utterance], minutes: float) -> list[Utterance]:
    """Recordings from all over the corpus, in its order."""
    lengths = [each.seconds() or 0.0 for each in corpus]
    chosen = range(0, len(corpus), max(int(sum(lengths) / 60 / minutes), 1))
    starts = itertools.accumulate((lengths[n] for n in chosen), initial=0.0)
    return [corpus[n] for n, start in zip(chosen, starts, strict=False) if start < 60 * minutes]


def starts_alone(model: Model, utterance: Utterance) -> Array | None:
    """When each word starts by the strict aligner that training uses, given only its own recording."""
    acoustic, words = model.acoustic.for_alignment(), utterance.words or ()
    frames = acoustic.features([compute_cepstra(utterance.read(model.sample_rate), acoustic.cepstra)[0]])[0]
    alignment = align_frames(acoustic, TranscriptGraph.of(model.pronouncer.covering(words), words), frames)
    if alignment is None:
        return None
    starts = np.cumsum([0, *alignment.durations.sum(axis=1)]) * acoustic.cepstra.frame_seconds
    return starts[[alignment.word.tolist().index(n) for n in range(len(words))]]


def report(
    model: Model, aligned: AlignedText, written: list[Utterance], spans: dict[str, tuple[float, float]]
) -> None:
    spoken = found = inside = unspoken = invented = 0
    differences: list[float] = []
    for line, group in itertools.groupby(aligned.words, lambda word: word.line):
        words, utterance = list(group), written[line - 1]
        times = [(word.phones[0].start, word.phones[-1].end) for word in words if word.phones]
        if utterance.id not in spans:
            unspoken, invented = unspoken + len(words), invented + len(times)
            continue
        start, end = spans[utterance.id]
        spoken, found = spoken + len(words), found + len(times)
        inside += sum(start - TOLERANCE_SECONDS <= a and b <= end + TOLERANCE_SECONDS for a, b in times)
        if line % COMPARED_EVERY == 0 and (alone := starts_alone(model, utterance)) is not None:
            pairs = zip(words, alone + start, strict=True)
            differences += [abs(word.phones[0].start - other) for word, other in pairs if word.phones]
    print(f"- spoken words: {spoken:,}, of which {found:,} have times, {inside:,} in their own recording")
    print(f"- unspoken words: {unspoken:,}, of which {invented:,} have times")
    print(f"- stretches of audio reported as lacking from the text: {len(aligned.unmatched_audio)}")
    near = np.mean(np.array(differences) <= TOLERANCE_SECONDS)
    print(f"- starts within {TOLERANCE_SECONDS} s of a strict aligner's: {near:.1%} of {len(differences):,}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--text", choices=["exact", "damaged", "wrong"], default="exact")
    parser.add_argument("--model", type=Path)
    options = parser.parse_args()

    model, corpus = Model.load(options.model), read_corpus(options.corpus)
    heard = written = choose(corpus, options.minutes)
    others = sorted(set(corpus) - set(heard), key=lambda each: each.id)
    if options.text == "wrong":
        written = others[:: max(len(others) // len(heard), 1)]
    elif options.text == "damaged":
        counts = itertools.accumulate(len(each.words or ()) for each in others)
        passage = [each for each, count in zip(others, counts, strict=True) if count <= 1000]
        written = [each for n, each in enumerate(heard) if n % 20 != 0]
        written[len(written) // 2 : len(written) // 2] = passage
        heard = [each for n, each in enumerate(heard) if n % 20 != 10]
    spans = {}

    def chunks() -> Iterator[Array]:
        end: float = 60 if options.text == "damaged" else 0
        yield from music(int(end), model.sample_rate)
        for each in heard:
            samples = each.read(model.sample_rate)
            spans[each.id] = (end, end := end + len(samples) / model.sample_rate)
            yield samples

    text = "\n".join(" ".join(each.words or ()) for each in written)
    began, aligned = time.process_time(), None
    try:
        aligned = align_text(
            BandModels(model.acoustic, model.narrowband), model.pronouncer, "joined", chunks(), text
        )
    except RecogError as error:
        print(error)
    seconds, megabytes = (
        time.process_time() - began,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    )
    print(f"- {max(spans.values())[1] / 60:.1f} minutes in {seconds:.1f} CPU seconds and {megabytes:.0f} MB")
    if aligned:
        report(model, aligned, written, spans)


if __name__ == "__main__":
    main()
