"""Entropy pruning (Stolcke, 1998), with two changes that suit Kneser-Ney models.

Their lower orders describe only the words that longer n-grams miss. So they misjudge how common a
history is, and they are wrong for the work that pruning hands down to them. Here histories are weighed
by how often the model itself produces them, and what is kept is fitted again to the whole model.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from recog.base.errors import SettingsError
from recog.base.progress import task
from recog.base.settings import require
from recog.base.types import Array
from recog.lm.ngram.ngram import NgramModel
from recog.lm.ngram.tables import END_ID, NEVER_COST, START_ID, Table, masses_left, normalised, select

_BLOCK_ROWS = 1 << 16
_SETTLING_STEPS = 2
_REFIT_STEPS = 4
# Contexts that the model never reaches keep their probabilities, through this much imagined use.
_PRIOR = 1e-14


class _Usage(NamedTuple):
    """How often each row of each table is used, per word of the text that the model would produce."""

    histories: list[Array]  # As the longest match for the words so far. The top order has no entry.
    hits: list[Array]  # To predict a word.


def prune(model: NgramModel, threshold: float | None = None, *, max_ngrams: int | None = None) -> NgramModel:
    """Drop the n-grams that matter least. Every word is kept.

    `threshold` is the relative rise in perplexity, such as 1e-8, below which an n-gram goes. `max_ngrams`
    counts all orders. If both are given, both hold.
    """
    require((threshold, max_ngrams) != (None, None), "pruning needs a threshold or a number of n-grams")
    require(threshold is None or threshold >= 0, "the threshold must be 0 or more")
    if max_ngrams is not None and max_ngrams < len(model.words):
        problem = f"{max_ngrams:,} n-grams cannot hold the model's {len(model.words):,} words"
        raise SettingsError(problem, "Allow more, or build the model with fewer words.")
    most = min(max_ngrams or model.num_ngrams, model.num_ngrams)
    if model.order == 1 or (not threshold and most == model.num_ngrams):
        return model
    tables = model.tables()
    usage = _usage(tables)
    # Each loss assumes that all other n-grams stay, so no round drops more than half of them.
    rounds_left = None
    with task("Pruning", model.num_ngrams) as done:
        while rounds_left != 1:
            losses = _losses(tables, usage)
            size = sum(map(len, losses))
            worthwhile = sum(int((part >= math.log1p(threshold or 0)).sum()) for part in losses)
            goal = min(most, worthwhile)
            if goal == model.num_ngrams:
                return model
            rounds_left = max(1, math.ceil(math.log2(size / goal)))
            keep = _best(losses, round(size * (goal / size) ** (1 / rounds_left)))
            usage = _hand_down(tables, usage, keep)
            tables = select(tables, keep)
            tables = _refit(tables, usage)
            done(size - sum(len(table.words) for table in tables) + goal * (rounds_left == 1))
    return NgramModel.from_tables(model.words, [table for table in tables if len(table.words)])


def _by_suffix(tables: Sequence[Table], level: int, values: Array) -> Array:
    """Values for the rows of `tables[level]`, added up for the rows of the table below."""
    return np.bincount(tables[level].suffixes, values, len(tables[level - 1].words)).astype(float, copy=False)


def _usage(tables: Sequence[Table]) -> _Usage:
    """Let the model speak, sentence after sentence, until the distribution of its histories settles."""
    hits = [np.exp(-tables[0].costs), *(np.zeros(len(table.words)) for table in tables[1:])]
    with task("Weighing histories", len(tables) + _SETTLING_STEPS) as done:
        for _ in range(len(tables) + _SETTLING_STEPS):
            histories = _next_histories(tables, hits)
            hits = _next_hits(tables, histories)
            done(1)
    return _Usage(histories, hits)


def _next_histories(tables: Sequence[Table], hits: Sequence[Array]) -> list[Array]:
    histories = [*hits[:-2], hits[-2] + _by_suffix(tables, len(tables) - 1, hits[-1])]
    total, ended = sum(part.sum() for part in histories) + _PRIOR, 0.0
    for table, part in zip(tables, histories, strict=False):
        part /= total
        ends = table.words == END_ID
        ended += part[ends].sum()
        part[ends] = 0
    histories[0][START_ID] = ended
    return histories


def _next_hits(tables: Sequence[Table], histories: Sequence[Array]) -> list[Array]:
    hits = []
    arrivals, answered = histories[-1], np.zeros(1)
    for level in range(len(tables) - 1, -1, -1):
        table = tables[level]
        # An n-gram is asked whenever its context is, unless a longer one has answered for that word.
        asked = (arrivals[table.contexts] - answered).clip(min=0)
        hits.append(np.multiply(asked, np.exp(-table.costs), out=asked))
        if level:
            passed = arrivals * np.exp(-tables[level - 1].backoff_costs)
            answered = _by_suffix(tables, level, passed[table.contexts])
            if level > 1:
                arrivals = histories[level - 2] + _by_suffix(tables, level - 1, passed)
            else:
                arrivals = passed.sum(keepdims=True)
    return hits[::-1]


def _losses(tables: Sequence[Table], usage: _Usage) -> list[Array]:
    """The rise in cost per word from dropping each n-gram alone, or any that needs it if that is more."""
    losses: list[Array] = []
    seen = usage.histories[-1]
    for level in range(len(tables) - 1, 0, -1):
        table, below = tables[level], tables[level - 1]
        loss = (_divergences(table, below) * seen[table.contexts]).astype(np.float32)
        if losses:
            np.maximum.at(loss, tables[level + 1].contexts, losses[-1])
            np.maximum.at(loss, tables[level + 1].suffixes, losses[-1])
        losses.append(loss)
        if level > 1:
            seen = usage.histories[level - 2] + _by_suffix(tables, level - 1, seen)
    return [np.full(len(tables[0].words), np.inf, np.float32), *losses[::-1]]


def _divergences(table: Table, below: Table) -> Array:
    """How far each n-gram's context would move, as relative entropy, if that n-gram were dropped."""
    all_left, all_left_below = masses_left(table, below)
    divergences = np.empty(len(table.words))
    for first in range(0, len(divergences), _BLOCK_ROWS):
        rows = slice(first, first + _BLOCK_ROWS)
        left, left_below = all_left[table.contexts[rows]], all_left_below[table.contexts[rows]]
        costs, costs_below = table.costs[rows], below.costs[table.suffixes[rows]]
        probabilities = np.exp(-costs)
        backoff_costs = np.log((left_below + np.exp(-costs_below)) / (left + probabilities))
        divergences[rows] = probabilities * (backoff_costs + costs_below - costs)
        divergences[rows] += left * (backoff_costs - np.log(left_below / left))
    return divergences.clip(min=0, out=divergences)


def _best(losses: Sequence[Array], count: int) -> list[Array]:
    """Masks for the `count` rows that would be missed most."""
    loss = np.concatenate(losses)
    cut = np.partition(loss, -count)[-count]
    keep = loss > cut
    # Ties go to the lower orders, which come first, so nothing loses its context or suffix.
    keep[np.flatnonzero(loss == cut)[: count - keep.sum()]] = True
    return np.split(keep, np.cumsum([len(part) for part in losses[:-1]]))


def _hand_down(tables: Sequence[Table], usage: _Usage, keep: Sequence[Array]) -> _Usage:
    """The usage of the rows that are kept, once each dropped row has left its work to its suffix."""
    for parts in usage:
        for level in range(len(parts) - 1, 0, -1):
            parts[level - 1] += _by_suffix(tables, level, parts[level] * ~keep[level])
    return _Usage(*([part[mask] for part, mask in zip(parts, keep, strict=False)] for parts in usage))


def _backoffs(tables: Sequence[Table], usage: _Usage) -> list[Array]:
    """For each table, how often each of its contexts has to back off. The empty context never does."""
    backoffs = [np.zeros(1)] * len(tables)
    arrivals = usage.histories[-1]
    for level in range(len(tables) - 1, 0, -1):
        answered = np.bincount(tables[level].contexts, usage.hits[level], len(arrivals))
        backoffs[level] = (arrivals - answered).clip(min=0)
        if level > 1:
            arrivals = usage.histories[level - 2] + _by_suffix(tables, level - 1, backoffs[level])
    return backoffs


def _refit(tables: list[Table], usage: _Usage) -> list[Table]:
    """Raise the likelihood of `usage` by EM, in which the hidden events are rejected draws.

    To back off is to draw from the order below until a word comes up that the context does not list.
    """
    backoffs = _backoffs(tables, usage)
    for _ in range(_REFIT_STEPS):
        for level in range(len(tables) - 1, -1, -1):
            table, num_contexts = tables[level], len(backoffs[level])
            probabilities = np.exp(-table.costs)
            draws = usage.hits[level] + _PRIOR * probabilities
            if level < len(tables) - 1:
                above = tables[level + 1]
                tries = backoffs[level + 1] / masses_left(above, table)[1]
                draws += probabilities * _by_suffix(tables, level + 1, tries[above.contexts])
            left = (1 - np.bincount(table.contexts, probabilities, num_contexts)).clip(min=0)
            totals = np.bincount(table.contexts, draws, num_contexts) + backoffs[level] + _PRIOR * left
            tables[level] = table._replace(costs=np.log(totals[table.contexts] / draws).clip(0, NEVER_COST))
    return normalised(tables)
