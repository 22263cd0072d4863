"""Interpolated modified Kneser-Ney estimation (Chen and Goodman, 1998)."""

import logging
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from recog.base.progress import task
from recog.base.settings import require
from recog.base.text import fold
from recog.base.types import Array
from recog.lm.ngram.ngram import MAX_ORDER, NgramModel, is_marker
from recog.lm.ngram.tables import END, END_ID, NEVER_COST, START, START_ID, UNKNOWN, Table
from recog.lm.ngram.tokens import Layout, Texts, Tokens, read_tokens, with_starts

log = logging.getLogger(__name__)

# For counts of 0, 1, 2 and more, where the text is too small or too regular to give its own.
_FALLBACK_DISCOUNTS = np.array([0, 0.5, 1, 1.5])


class Counts(NamedTuple):
    """The n-grams of one order, laid out as in a `Table`."""

    contexts: Array
    suffixes: Array
    words: Array
    occurrences: Array


def estimate(
    texts: Texts,
    order: int = 3,
    *,
    vocabulary: Iterable[str] | None = None,
    max_words: int | None = None,
    layout: Layout = "lines",
) -> NgramModel:
    """A model of text files, or of sentences given as lists of words.

    It has the words of `vocabulary`, seen or not, or else those of the text; `max_words` keeps only the
    commonest. Any other word counts as <unk>.
    """
    _check_order(order)
    require(max_words is None or max_words > 0, "max_words must be at least 1")
    listed = None if vocabulary is None else list(NgramModel.uniform(vocabulary).words)
    words, ids = _limited(read_tokens(texts, layout, set(map(fold, listed or ()))), listed, max_words)
    return NgramModel.from_tables(words, smooth(count_ngrams(with_starts(ids), len(words), order)))


def estimate_symbols(sequences: Iterable[Sequence[int] | Array], num_symbols: int, order: int) -> NgramModel:
    """A model of sequences of integers below `num_symbols`. Symbol i has the word id i + 2. No <unk>."""
    _check_order(order)
    rows = [np.asarray(sequence, np.int32) for sequence in sequences]
    require(rows, "there are no sequences to learn from")
    symbols = np.concatenate(rows)
    require(((symbols >= 0) & (symbols < num_symbols)).all(), f"symbols must be from 0 to {num_symbols - 1}")
    ids = np.insert(symbols + 2, np.cumsum([len(row) for row in rows]), END_ID)
    words = [START, END, *map(str, range(num_symbols))]
    return NgramModel.from_tables(words, smooth(count_ngrams(with_starts(ids), len(words), order)))


def _check_order(order: int) -> None:
    require(1 <= order <= MAX_ORDER, f"the order must be from 1 to {MAX_ORDER}")


def _limited(tokens: Tokens, vocabulary: Sequence[str] | None, max_words: int | None) -> Tokens:
    """The text over the chosen words, numbered commonest first, which keeps the busy arcs together."""
    keys = [fold(word) for word in tokens.words]
    frequencies = dict(zip(keys, np.bincount(tokens.ids).tolist(), strict=True))
    candidates = [word for word in vocabulary or tokens.words if not is_marker(word)]
    candidates.sort(key=lambda word: (-frequencies.get(fold(word), 0), word))
    words = [START, END, UNKNOWN, *candidates[:max_words]]
    ids = {fold(word): index for index, word in enumerate(words)}
    if numerals := [word for word in words if word[0].isdigit()]:
        message = "%d words are written in digits, such as '%s'. Spell them out if the lexicon lacks them."
        log.warning(message, len(numerals), numerals[0])
    return Tokens(words, np.array([ids.get(key, ids[UNKNOWN]) for key in keys], np.int32)[tokens.ids])


def count_ngrams(ids: Array, num_words: int, order: int) -> list[Counts]:
    zeros = np.zeros(num_words, np.int32)
    counts = [Counts(zeros, zeros, np.arange(num_words, dtype=np.int32), np.bincount(ids, None, num_words))]
    counts[0].occurrences[START_ID] = 0
    rows = ids
    with task("Counting n-grams", order - 1) as done:
        for _ in range(1, order):
            longer, rows = _count_longer(ids, rows, num_words)
            counts.append(longer)
            done(1)
    return counts


def _count_longer(ids: Array, rows: Array, num_words: int) -> tuple[Counts, Array]:
    """Count the next order. `rows` has the row of the n-gram that ends at each position, or -1."""
    ends = np.flatnonzero((rows[:-1] >= 0) & (ids[1:] != START_ID)).astype(np.uint32) + 1
    keys = rows[ends - 1].astype(np.int64) * num_words + ids[ends]
    ends = ends[np.argsort(keys)]
    keys.sort()
    is_new = np.ones(len(keys), bool)
    is_new[1:] = keys[1:] != keys[:-1]
    del keys
    longer_rows = np.full(len(ids), -1, np.int32)
    longer_rows[ends] = np.cumsum(is_new, dtype=np.int32) - 1
    occurrences = np.diff(np.flatnonzero(is_new), append=len(is_new)).astype(np.int32)
    examples = ends[is_new]
    return Counts(rows[examples - 1], rows[examples], ids[examples], occurrences), longer_rows


def smooth(counts: Sequence[Counts]) -> list[Table]:
    tables: list[Table] = []
    probabilities = np.array([1 / (len(counts[0].words) - 1)])
    with task("Smoothing", len(counts)) as done:
        for order, (contexts, suffixes, words, occurrences) in enumerate(counts, 1):
            adjusted = occurrences
            if order < len(counts):
                # Count the distinct words before each n-gram. Those that begin with <s> keep their counts.
                preceders = np.bincount(counts[order].suffixes, minlength=len(words))
                adjusted = np.where(preceders > 0, preceders, occurrences)
            discounts = _discounts(adjusted)[np.minimum(adjusted, 3)]
            totals = np.bincount(contexts, adjusted, len(probabilities))
            freed = np.bincount(contexts, discounts, len(probabilities))
            weights = np.divide(freed, totals, out=np.ones(len(totals)), where=totals > 0)
            probabilities = probabilities[suffixes] * weights[contexts]
            probabilities += (adjusted - discounts) / totals[contexts]
            if tables:
                tables[-1].backoff_costs[:] = 0 - np.log(weights)
            costs = 0 - np.log(probabilities).astype(np.float32)
            tables.append(Table(contexts, suffixes, words, costs, np.zeros(len(words), np.float32)))
            done(1)
    tables[0].costs[START_ID] = NEVER_COST
    return tables


def _discounts(counts: Array) -> Array:
    """What to take from counts of 0, 1, 2 and more, by how many n-grams have each count."""
    seen = np.bincount(np.minimum(counts, 5), minlength=6)[1:5]
    if not seen.all():
        return _FALLBACK_DISCOUNTS
    times = np.arange(1, 4)
    discounts = times - (times + 1) * seen[0] / (seen[0] + 2 * seen[1]) * seen[1:] / seen[:3]
    return np.r_[0, discounts] if (discounts > 0).all() else _FALLBACK_DISCOUNTS
