"""N-grams as one sorted table for each order: the form in which models are read, built and edited.

The tables are closed: with "a b c" they always hold its context "a b" and its suffix "b c". Every
back-off sum is then a matter of indexing, with no search. The first table has a row for every word.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from recog.base.types import Array

START, END, UNKNOWN = "<s>", "</s>", "<unk>"
START_ID, END_ID = 0, 1

LN_10 = math.log(10)
# ARPA files write a probability of zero as -99.
NEVER_COST = 99 * LN_10


class Table(NamedTuple):
    """The n-grams of one order, sorted by context and then word. Costs are -ln."""

    contexts: Array  # Row of the n-gram less its last word, in the table below; 0 for unigrams.
    suffixes: Array  # Likewise, less its first word.
    words: Array
    costs: Array
    backoff_costs: Array


def unigram_table(costs: Array, backoff_costs: Array | None = None) -> Table:
    zeros = np.zeros(len(costs), np.int32)
    backoff_costs = np.zeros(len(costs)) if backoff_costs is None else backoff_costs
    return Table(zeros, zeros, np.arange(len(costs), dtype=np.int32), costs, backoff_costs)


def tabulate(num_words: int, ngrams: Sequence[Array]) -> tuple[list[Table], list[Array]]:
    """Closed tables, with zero costs, that hold `ngrams[order - 1][row, position]`; and where each went."""
    tables, places = [], []
    above = np.zeros((0, len(ngrams) + 1), np.int32)
    for order in range(len(ngrams), 0, -1):
        given = ngrams[order - 1]
        wanted = np.concatenate([given, above[:, :-1], above[:, 1:]])
        if order == 1:
            distinct, rows = np.arange(num_words, dtype=np.int32)[:, None], wanted[:, 0]
        else:
            distinct, rows = _distinct(wanted, num_words)
        place, contexts, suffixes = np.split(rows, [len(given), len(given) + len(above)])
        tables.append(Table(contexts, suffixes, above[:, -1], np.zeros(len(above)), np.zeros(len(above))))
        places.append(place)
        above = distinct
    return [unigram_table(np.zeros(num_words)), *tables[:0:-1]], places[::-1]


def _distinct(ngrams: Array, num_words: int) -> tuple[Array, Array]:
    """As `np.unique(axis=0, return_inverse=True)`, but many times faster for sorting plain integers."""
    keys = np.zeros(len(ngrams), np.int64)
    for column in ngrams.T:
        if (int(keys.max(initial=0)) + 1) * num_words >= 1 << 63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * num_words + column
    _, first, rows = np.unique(keys, return_index=True, return_inverse=True)
    return ngrams[first], rows.astype(np.int32)


def spell_out(tables: Sequence[Table]) -> list[Array]:
    """For each table, its word ids as [row, position]."""
    ngrams = [tables[0].words[:, None]]
    for table in tables[1:]:
        ngrams.append(np.column_stack([ngrams[-1][table.contexts], table.words]))
    return ngrams


def find_rows(table: Table, contexts: Array, words: Array) -> Array:
    """The row of each word after its context, or -1. Negative contexts and words are never found."""
    if not len(table.words):
        return np.full(len(words), -1, np.int32)
    keys = table.contexts.astype(np.int64) << 32 | table.words
    wanted = contexts.astype(np.int64) << 32 | words
    rows = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    return np.where(keys[rows] == wanted, rows, -1).astype(np.int32)


def backed_off_costs(table: Table, below: Table) -> Array:
    """What each n-gram of `table` would cost if it were not listed."""
    return below.backoff_costs[table.contexts] + below.costs[table.suffixes]


def masses_left(table: Table, below: Table) -> tuple[Array, Array]:
    """For each context, the probability of the words it does not list: in it, and one order lower."""
    num_contexts = len(below.words)
    listed = np.bincount(table.contexts, np.exp(-table.costs), num_contexts)
    listed_below = np.bincount(table.contexts, np.exp(-below.costs)[table.suffixes], num_contexts)
    # Costs are kept in single precision, so anything smaller than this is rounding.
    return np.maximum(1 - listed, 1e-9), np.maximum(1 - listed_below, 1e-9)


def normalised(tables: Sequence[Table]) -> list[Table]:
    """The same n-grams, with the back-off weights that make each context sum to one."""
    result = []
    for below, table in pairwise(tables):
        left, left_below = masses_left(table, below)
        result.append(below._replace(backoff_costs=np.log(left_below / left)))
    return [*result, tables[-1]._replace(backoff_costs=np.zeros(len(tables[-1].words)))]


def select(tables: Sequence[Table], keep: Sequence[Array]) -> list[Table]:
    """The rows marked in `keep`, which must include every word, and their own contexts and suffixes."""
    result = [tables[0]]
    for table, (mask_below, mask) in zip(tables[1:], pairwise(keep), strict=True):
        new_rows = np.cumsum(mask_below, dtype=np.int32) - 1
        contexts, suffixes, *rest = (column[mask] for column in table)
        result.append(Table(new_rows[contexts], new_rows[suffixes], *rest))
    return result
