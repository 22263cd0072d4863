"""Alignment of transcripts with alternatives and optional words, as two networks of arcs.

Costs are summed in float32 in a fixed order, and an empty alternative costs a thousandth, because
sclite does both and they decide between otherwise equal alignments.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from recog.base.errors import InputError
from recog.base.jit import exact_kernel, step
from recog.base.types import Array
from recog.scoring.align import (
    CORRECT,
    DELETION,
    INSERTION,
    NO_TOKEN,
    SUBSTITUTION,
    Costs,
    reverse_steps,
    write_step,
)
from recog.scoring.markup import Choice, Item, Marked, OptionalWord, Transcript

MAX_CELLS = 200_000_000
_EMPTY_COST = 0.001


class _WordGraph(NamedTuple):
    """Arcs in topological order. Arc 0 is the start."""

    tokens: Array
    optional: Array
    gap_costs: Array
    offsets: Array  # into `sources`
    sources: Array  # the arcs that lead into each arc, and then those that end the network


def align_networks(
    name: str, reference: Transcript, hypothesis: Transcript, numbers: Mapping[str, int], costs: Costs
) -> Array:
    """Rows of (edit, reference token, hypothesis token). A correct row may lack the token of one side."""
    said, heard = _build(reference, numbers, costs), _build(hypothesis, numbers, costs)
    rows, columns = len(said.tokens), len(heard.tokens)
    if rows * columns > MAX_CELLS:
        problem = f"'{name}' is too long to align with markup ({rows - 1:,} by {columns - 1:,} tokens)"
        raise InputError(problem, "Split it into segments, or pass --markup none.")
    out = np.empty((rows + columns, 3), np.int32)
    return out[
        : _align(said, heard, np.float32(costs.substitution), np.zeros((rows, columns), np.float32), out)
    ]


def _build(transcript: Transcript, numbers: Mapping[str, int], costs: Costs) -> _WordGraph:
    arcs: list[tuple[int, bool, float]] = [(NO_TOKEN, False, 0.0)]
    sources: list[list[int]] = [[]]

    def add(token: int, optional: bool, gap_cost: float, after: list[int]) -> list[int]:
        arcs.append((token, optional, gap_cost))
        sources.append(after)
        return [len(arcs) - 1]

    def extend(items: Iterable[Item], ends: list[int]) -> list[int]:
        for item in items:
            if isinstance(item, Choice):
                ends = [
                    end
                    for option in item.options
                    for end in (extend(option, ends) if option else add(NO_TOKEN, False, _EMPTY_COST, ends))
                ]
            elif isinstance(item, OptionalWord):
                ends = add(numbers[item.word], True, costs.optional_gap, ends)
            else:
                ends = add(numbers[item], False, costs.gap, ends)
        return ends

    sources.append(extend(transcript.items if isinstance(transcript, Marked) else transcript, [0]))
    tokens, optional, gap_costs = zip(*arcs, strict=True)
    return _WordGraph(
        np.array(tokens, np.int32),
        np.array(optional),
        np.array(gap_costs, np.float32),
        np.cumsum([0, *map(len, sources)]),
        np.array([arc for group in sources for arc in group]),
    )


@exact_kernel
def _align(said: _WordGraph, heard: _WordGraph, substitution: np.float32, table: Array, out: Array) -> int:
    rows, columns = table.shape
    for i in range(rows):
        for j in range(i == 0, columns):
            table[i, j] = _best_move(said, heard, substitution, table, i, j)[0]
    _, i, j = _cheapest(table, said.sources[said.offsets[rows] :], heard.sources[heard.offsets[columns] :])
    count = 0
    while i or j:
        _, from_i, from_j = _best_move(said, heard, substitution, table, i, j)
        ours = said.tokens[i] if from_i != i else NO_TOKEN
        theirs = heard.tokens[j] if from_j != j else NO_TOKEN
        if theirs == NO_TOKEN:
            edit = CORRECT if said.optional[i] else DELETION
        elif ours == NO_TOKEN:
            edit = CORRECT if heard.optional[j] else INSERTION
        else:
            edit = CORRECT if ours == theirs else SUBSTITUTION
        if ours != NO_TOKEN or theirs != NO_TOKEN:
            write_step(out, count, edit, ours, theirs)
            count += 1
        i, j = from_i, from_j
    reverse_steps(out, count)
    return count


@step
def _best_move(
    said: _WordGraph, heard: _WordGraph, substitution: np.float32, table: Array, i: int, j: int
) -> tuple[np.float32, int, int]:
    """The cost of cell (i, j) and the cell before it. Ties go to a pair, then to an insertion."""
    rows = said.sources[said.offsets[i] : said.offsets[i + 1]]
    columns = heard.sources[heard.offsets[j] : heard.offsets[j + 1]]
    paired, pair_i, pair_j = _cheapest(table, rows, columns)
    if said.tokens[i] == NO_TOKEN or heard.tokens[j] == NO_TOKEN:
        paired = np.float32(np.inf)
    elif said.tokens[i] != heard.tokens[j]:
        paired += substitution
    inserted, _, insert_j = _cheapest(table, (i,), columns)
    deleted, delete_i, _ = _cheapest(table, rows, (j,))
    inserted += heard.gap_costs[j]
    deleted += said.gap_costs[i]
    if paired <= inserted and paired <= deleted:
        return paired, pair_i, pair_j
    return (inserted, i, insert_j) if inserted <= deleted else (deleted, delete_i, j)


@step
def _cheapest(table: Array, rows: Iterable[int], columns: Iterable[int]) -> tuple[np.float32, int, int]:
    best, best_i, best_j = np.float32(np.inf), 0, 0
    for i in rows:
        for j in columns:
            if table[i, j] < best:
                best, best_i, best_j = table[i, j], i, j
    return best, best_i, best_j
