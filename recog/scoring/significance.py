"""How far a WER can be trusted, and whether two systems differ.

One speaker's errors are not independent of each other, so where speakers are known each is one block,
drawn or swapped whole. Otherwise each sentence is a block.
"""

from typing import NamedTuple

import numpy as np

from recog.base.errors import SettingsError
from recog.base.types import Array
from recog.scoring.wer import Score

LEVEL_PERCENT = 95
RESAMPLES = 5_000
PERMUTATIONS = 100_000
_EXACT_BLOCKS = 20
_SEED = 0


class Interval(NamedTuple):
    """A percentile bootstrap interval, in percent."""

    low: float
    high: float
    unit: str  # "speaker" or "sentence"
    blocks: int


class Comparison(NamedTuple):
    other_wer: float
    difference: float  # this system's WER less the other's, in points
    interval: Interval | None  # of the difference
    p_value: float  # two-sided


def wer_interval(score: Score) -> Interval | None:
    """None where there are not two blocks to resample."""
    unit, blocks = _blocks(score)
    errors, words = score.by_word.errors_by_sentence, score.by_word.length_by_sentence
    rates = _resample_rates(_sums(blocks, errors)[:, None], _sums(blocks, words)[:, None])
    return _interval(rates[:, 0], unit, blocks)


def compare(score: Score, other: Score) -> Comparison:
    """A paired bootstrap of the difference, and a paired permutation test of the error counts."""
    if score.ids != other.ids:
        raise SettingsError("the two systems were scored on different sentences", "Use one reference.")
    unit, blocks = _blocks(score)
    systems = (score.by_word, other.by_word)
    errors = np.column_stack([_sums(blocks, system.errors_by_sentence) for system in systems])
    words = np.column_stack([_sums(blocks, system.length_by_sentence) for system in systems])
    rates = _resample_rates(errors, words)
    interval = _interval(rates[:, 0] - rates[:, 1], unit, blocks)
    return Comparison(other.wer, score.wer - other.wer, interval, _p_value(errors[:, 0] - errors[:, 1]))


def _blocks(score: Score) -> tuple[str, Array]:
    """Each sentence's block, numbered from 0. A sentence of no known speaker is a block of its own."""
    blocks = np.arange(len(score.ids))
    if len(score.sentences_by_speaker) < 2:
        return "sentence", blocks
    for sentences in score.sentences_by_speaker.values():
        blocks[sentences] = sentences[0]
    return "speaker", np.unique(blocks, return_inverse=True)[1]


def _sums(blocks: Array, values: Array) -> Array:
    return np.bincount(blocks, values).astype(np.int64)


def _resample_rates(errors: Array, words: Array) -> Array:
    """Error rates as [resample, system], from counts as [block, system]."""
    if len(errors) < 2:
        return np.zeros((0, errors.shape[1]))
    # Blocks with equal counts are interchangeable, so one multinomial draw stands for many picks.
    kinds, sizes = np.unique(np.hstack([errors, words]), axis=0, return_counts=True)
    rng, batch = np.random.default_rng(_SEED), 250
    totals = [
        rng.multinomial(len(errors), sizes / len(errors), batch) @ kinds for _ in range(RESAMPLES // batch)
    ]
    total_errors, total_words = np.hsplit(np.vstack(totals), 2)
    return 100 * total_errors / np.maximum(total_words, 1)


def _interval(values: Array, unit: str, blocks: Array) -> Interval | None:
    if not len(values):
        return None
    low, high = np.percentile(values, [(100 - LEVEL_PERCENT) / 2, (100 + LEVEL_PERCENT) / 2]).tolist()
    return Interval(low, high, unit, int(blocks.max()) + 1)


def _p_value(differences: Array) -> float:
    """The chance of a total this far from zero if each block's two systems were swapped on a coin toss."""
    observed, sizes = abs(differences.sum()), np.abs(differences[differences != 0])
    if len(sizes) <= _EXACT_BLOCKS:
        totals = np.zeros(1, np.int64)
        for size in sizes:
            totals = np.concatenate([totals + size, totals - size])
        return float(np.mean(np.abs(totals) >= observed))
    rng, totals = np.random.default_rng(_SEED), np.zeros(PERMUTATIONS, np.int64)
    for size, times in zip(*np.unique(sizes, return_counts=True), strict=True):
        totals += size * (2 * rng.binomial(times, 0.5, PERMUTATIONS) - times)
    # The observed arrangement is one of the permutations, so the estimate is never zero.
    return (int(np.sum(np.abs(totals) >= observed)) + 1) / (PERMUTATIONS + 1)
