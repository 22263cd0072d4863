"""A back-off model as flat arrays: the form in which it is searched and memory-mapped."""

import mmap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from recog.base.jit import kernel, step
from recog.base.storage import Saved
from recog.base.types import Array
from recog.lm.ngram.tables import END_ID, NEVER_COST, START_ID, Table, find_rows, unigram_table


class Automaton(NamedTuple):
    """A state for each history that matters, shortest first, and an arc for each n-gram.

    State 0 is the empty history, and has an arc for every word but <s>, which is never an arc. </s> is
    an arc like any other and leads to state 0. Arrays are read-only int32 and float32. Costs are -ln.
    """

    start: int
    arc_offsets: Array
    arc_words: Array  # Sorted within a state.
    arc_costs: Array
    arc_targets: Array
    backoff_states: Array  # Always a lower number; -1 at state 0.
    backoff_costs: Array


@step
def advance(automaton: Automaton, state: int, word: int) -> tuple[int, float]:
    """The state after `word` and its cost, backing off as needed. A word with no arc costs infinity."""
    cost = 0.0
    while state > 0:
        low, end = np.int64(automaton.arc_offsets[state]), np.int64(automaton.arc_offsets[state + 1])
        length = end - low
        while length > 1:
            half = length >> 1
            low += half if automaton.arc_words[low + half] <= word else 0
            length -= half
        if length and automaton.arc_words[low] == word:
            return automaton.arc_targets[low], cost + automaton.arc_costs[low]
        cost += automaton.backoff_costs[state]
        state = automaton.backoff_states[state]
    if 0 < word <= automaton.arc_offsets[1]:
        return automaton.arc_targets[word - 1], cost + automaton.arc_costs[word - 1]
    return np.int32(0), np.inf  # type: ignore[return-value]


def stream_costs(automaton: Automaton, word_ids: Array) -> Array:
    """The cost of each word in a run of sentences, each closed by </s>."""
    costs = np.empty(len(word_ids))
    _stream_costs(automaton, np.array(word_ids, np.int32), costs)
    return costs


@kernel
def _stream_costs(automaton: Automaton, word_ids: Array, costs: Array) -> None:
    state = automaton.start
    for position, word in enumerate(word_ids):
        state, costs[position] = advance(automaton, state, word)
        if word == END_ID:
            state = automaton.start


def from_tables(tables: Sequence[Table]) -> Automaton:
    num_states, num_arcs = 1, [np.array([len(tables[0].words) - 1])]
    targets, backoff_states, backoff_costs = [], [np.array([-1])], [np.zeros(1)]
    targets_below = np.zeros(1, np.int32)
    for order, table in enumerate(tables, 1):
        own_targets = targets_below[table.suffixes]
        if order < len(tables):
            followers = np.bincount(tables[order].contexts, minlength=len(table.words))
            matters = ((followers > 0) | (table.backoff_costs != 0)) & (table.words != END_ID)
            rows = np.flatnonzero(matters)
            num_arcs.append(followers[rows])
            backoff_states.append(own_targets[rows])
            backoff_costs.append(table.backoff_costs[rows])
            own_targets[rows] = np.arange(num_states, num_states + len(rows))
            num_states += len(rows)
        targets.append(own_targets)
        targets_below = own_targets
    # The first row of the first table is <s>, which gives the start state and no arc.
    return Automaton(
        start=int(targets[0][START_ID]),
        arc_offsets=_joined([np.zeros(1), np.cumsum(np.concatenate(num_arcs))], np.int32),
        arc_words=_joined([table.words for table in tables], np.int32)[1:],
        arc_costs=_joined([table.costs for table in tables], np.float32)[1:],
        arc_targets=_joined(targets, np.int32)[1:],
        backoff_states=_joined(backoff_states, np.int32),
        backoff_costs=_joined(backoff_costs, np.float32),
    )


def _joined(parts: Sequence[Array], dtype: type) -> Array:
    array: Array = np.concatenate(parts, dtype=dtype, casting="unsafe")
    array.flags.writeable = False
    return array


def to_tables(automaton: Automaton, order: int) -> list[Table]:
    """The inverse of `from_tables`. Raises ValueError if the arrays did not come from there."""
    offsets = automaton.arc_offsets
    tables: list[Table] = []
    first_state, state_rows = 0, np.zeros(1, np.int32)
    for _ in range(order):
        end_state = first_state + len(state_rows)
        arcs = slice(offsets[first_state], offsets[end_state])
        costs, targets = automaton.arc_costs[arcs].astype(np.float64), automaton.arc_targets[arcs]
        if tables:
            words = automaton.arc_words[arcs]
            contexts = np.repeat(state_rows, np.diff(offsets[first_state : end_state + 1]))
            suffixes = find_rows(tables[-1], tables[-1].suffixes[contexts], words)
            table = Table(contexts, suffixes, words, costs, np.zeros(len(costs)))
        else:
            table, targets = unigram_table(np.r_[NEVER_COST, costs]), np.r_[automaton.start, targets]
        first_state, state_rows = end_state, np.flatnonzero(targets >= end_state).astype(np.int32)
        in_sequence = np.array_equal(targets[state_rows], first_state + np.arange(len(state_rows)))
        if not in_sequence or (table.suffixes < 0).any():
            raise ValueError("its arcs are not those of an n-gram model")
        table.backoff_costs[state_rows] = automaton.backoff_costs[targets[state_rows]]
        tables.append(table)
    if first_state != len(automaton.backoff_states):
        raise ValueError("its order does not match its arcs")
    return tables


def open_automaton(saved: Saved, num_words: int) -> Automaton:
    """Map the arrays of a saved folder, checking all that `advance` relies on."""
    words = saved.indices("arc_words", np.int32, None, lowest=END_ID, below=num_words)
    offsets = saved.offsets("arc_offsets", np.int32, None, len(words))
    num_states, start = len(offsets) - 1, saved.field("start", int)
    saved.check(0 <= start < num_states, "the start state is out of range")
    saved.check(offsets[1] == num_words - 1, "some words have no unigram")
    rising = np.ones(len(words) + 1, bool)
    np.greater(words[1:], words[:-1], out=rising[1:-1])
    rising[offsets] = True
    saved.check(rising.all(), "arc_words.npy is out of order")
    words, offsets = paged_out(words), paged_out(offsets)
    backoff_states = saved.indices("backoff_states", np.int32, num_states, lowest=-1, below=num_states)
    falling = (backoff_states < np.arange(num_states, dtype=np.int32)).all()
    saved.check(falling and backoff_states[1:].min(initial=0) == 0, "backoff_states.npy misses the root")
    return Automaton(
        start=int(start),
        arc_offsets=offsets,
        arc_words=words,
        backoff_states=paged_out(backoff_states),
        backoff_costs=paged_out(saved.finite("backoff_costs", np.float32, num_states)),
        arc_costs=paged_out(saved.finite("arc_costs", np.float32, len(words))),
        arc_targets=paged_out(saved.indices("arc_targets", np.int32, len(words), below=num_states)),
    )


def paged_out(array: Array) -> Array:
    """Give back the pages that checking a mapped array brought in. A decode reads few of them again."""
    owner: object = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    if isinstance(owner, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        owner.madvise(mmap.MADV_DONTNEED)
    return array
