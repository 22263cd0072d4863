"""One n-gram model from those of several kinds of text, by Bayesian interpolation (Allauzen and Riley, 2011).

After a history, each model has a say in proportion to its weight times its probability of that history.
So a small model of phone numbers rules after "five five five", and costs a novel next to nothing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from recog.base.types import Array
from recog.lm.ngram.kneser_ney import count_ngrams, smooth
from recog.lm.ngram.tables import NEVER_COST, START_ID, Table, normalised, select, unigram_table
from recog.lm.ngram.tokens import with_starts

_NO_ROWS = unigram_table(np.zeros(0))


class Component(NamedTuple):
    """All the components of a mixture number their words alike."""

    weight: float
    tables: Sequence[Table]
    frequencies: Array  # Of each word, and of <s>. Kneser-Ney's unigrams count contexts, so will not do.


def estimate(ids: Array, num_words: int, order: int, least_count: int) -> list[Table]:
    """Kneser-Ney, without the trigrams and longer that occur fewer than `least_count` times."""
    counts = count_ngrams(with_starts(ids), num_words, order)
    keep = [each.occurrences >= (least_count if level > 1 else 0) for level, each in enumerate(counts)]
    return normalised(select(smooth(counts), keep))


def interpolate(components: Sequence[Component]) -> list[Table]:
    """Every n-gram that any component lists. Those that none lists come only close to the mixture."""
    tables, places = _union([each.tables for each in components])
    joint = [np.zeros(len(table.words)) for table in tables]
    histories = [np.zeros(1), *(np.zeros(len(table.words)) for table in tables[:-1])]
    for component, rows in zip(components, places, strict=True):
        _add(component, rows, tables, joint, histories)
    mixed = [
        table._replace(costs=-np.log((total / history[table.contexts]).clip(np.exp(-NEVER_COST), 1)))
        for table, total, history in zip(tables, joint, histories, strict=True)
    ]
    mixed[0].costs[START_ID] = NEVER_COST
    return normalised(mixed)


def _add(
    component: Component,
    rows: Sequence[Array],
    tables: Sequence[Table],
    joint: list[Array],
    histories: list[Array],
) -> None:
    """Add the component's weighted probabilities of each n-gram, and of each history."""
    unigrams = component.tables[0]
    probabilities, backoffs = np.exp(-unigrams.costs), np.exp(-unigrams.backoff_costs)
    # The unigrams serve only after backing off, which some components need far more often than others.
    need = component.weight * float(component.frequencies @ backoffs)
    histories[0] += need
    joint[0] += need * probabilities
    history = component.weight * component.frequencies
    for level, table in enumerate(tables[1:], 1):
        own = component.tables[level] if level < len(component.tables) else _NO_ROWS
        histories[level] += history
        probabilities = probabilities[table.suffixes] * backoffs[table.contexts]
        probabilities[rows[level]] = np.exp(-own.costs)
        backoffs = np.ones(len(probabilities))
        backoffs[rows[level]] = np.exp(-own.backoff_costs)
        history = history[table.contexts] * probabilities
        joint[level] += history


def _union(models: Sequence[Sequence[Table]]) -> tuple[list[Table], list[list[Array]]]:
    """Tables with the n-grams of all the models and no costs yet, and where each model's rows went."""
    num_words = len(models[0][0].words)
    tables = [unigram_table(np.zeros(num_words))]
    places = [[tables[0].words] for _ in models]
    for level in range(1, max(map(len, models))):
        parts = [model[level] if level < len(model) else _NO_ROWS for model in models]
        keys = [
            rows[-1][part.contexts].astype(np.int64) * num_words + part.words
            for part, rows in zip(parts, places, strict=True)
        ]
        merged = np.sort(np.concatenate(keys))
        merged = merged[np.diff(merged, prepend=-1) > 0]
        suffixes = np.zeros(len(merged), np.int32)
        for part, rows, own_keys in zip(parts, places, keys, strict=True):
            rows.append(np.searchsorted(merged, own_keys).astype(np.int32))
            suffixes[rows[-1]] = rows[-2][part.suffixes]
        contexts, words = (each.astype(np.int32) for each in np.divmod(merged, num_words))
        tables.append(Table(contexts, suffixes, words, np.zeros(len(merged)), np.zeros(len(merged))))
    return tables, places


def without_word(tables: Sequence[Table], word: int) -> list[Table]:
    """Drop every n-gram that has the word. Its probability goes to backing off, that is, to rare words."""
    keep = [tables[0].words != word]
    for table in tables[1:]:
        keep.append(keep[-1][table.contexts] & keep[-1][table.suffixes])
    costs = tables[0].costs[keep[0]]
    costs[START_ID + 1 :] += np.log(np.exp(-costs).sum())
    longer = [table._replace(words=table.words - (table.words > word)) for table in select(tables, keep)[1:]]
    return normalised([unigram_table(costs), *longer])
