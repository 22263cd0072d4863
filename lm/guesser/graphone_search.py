"""Beam search for the graphones that spell a word, one letter a step."""

from typing import NamedTuple

import numpy as np

from recog.base.jit import kernel, step
from recog.base.types import Array
from recog.lm.ngram.automaton import Automaton, advance
from recog.lm.ngram.tables import END_ID


class _Beam(NamedTuple):
    """The hypotheses after each letter, as [letter, rank], cheapest first. Empty ranks cost infinity."""

    costs: Array
    states: Array
    graphones: Array
    parents: Array


def best_paths(automaton: Automaton, id_ranges: list[tuple[int, int]], width: int) -> tuple[Array, Array]:
    """Up to `width` paths as [path, letter], and their costs. Each letter takes an id from its range."""
    shape = (len(id_ranges) + 1, width)
    beam = _Beam(np.full(shape, np.inf), *np.empty((3, *shape), np.int32))
    paths = np.empty((width, len(id_ranges)), np.int32)
    listed = np.zeros(max(end for _, end in id_ranges), np.int32)
    found = _search(automaton, np.array(id_ranges, np.int32), beam, listed, paths)
    return paths[:found], beam.costs[-1, :found]


@kernel
def _search(automaton: Automaton, id_ranges: Array, beam: _Beam, listed: Array, paths: Array) -> int:
    width, length = paths.shape
    beam.costs[0, 0], beam.states[0, 0] = 0.0, automaton.start
    for letter in range(length):
        for rank in range(width):
            _extend(automaton, id_ranges, beam, listed, letter, rank)
    found = 0
    while found < width and beam.costs[length, found] < np.inf:
        beam.costs[length, found] += advance(automaton, beam.states[length, found], END_ID)[1]
        rank = found
        for letter in range(length, 0, -1):
            paths[found, letter - 1] = beam.graphones[letter, rank]
            rank = beam.parents[letter, rank]
        found += 1
    return found


@step
def _extend(
    automaton: Automaton, id_ranges: Array, beam: _Beam, listed: Array, letter: int, rank: int
) -> None:
    """Offer every graphone of the next letter, in one walk down the back-off chain."""
    first_id, end_id = id_ranges[letter, 0], id_ranges[letter, 1]
    state, cost = beam.states[letter, rank], beam.costs[letter, rank]
    # A graphone that a longer history lists must not be reached again by backing off.
    stamp = letter * beam.costs.shape[1] + rank + 1
    while state >= 0 and cost < beam.costs[letter + 1, -1]:
        arc, end_arc = _first_arc(automaton, state, first_id), automaton.arc_offsets[state + 1]
        while arc < end_arc and automaton.arc_words[arc] < end_id:
            graphone, total = automaton.arc_words[arc], cost + automaton.arc_costs[arc]
            if listed[graphone] != stamp and total < beam.costs[letter + 1, -1]:
                _insert(beam, letter + 1, total, automaton.arc_targets[arc], graphone, rank)
            listed[graphone] = stamp
            arc += 1
        cost += automaton.backoff_costs[state]
        state = automaton.backoff_states[state]


@step
def _first_arc(automaton: Automaton, state: int, first_id: int) -> int:
    low, high = automaton.arc_offsets[state], automaton.arc_offsets[state + 1]
    while low < high:
        middle = (low + high) >> 1
        if automaton.arc_words[middle] < first_id:
            low = middle + 1
        else:
            high = middle
    return low


@step
def _insert(beam: _Beam, row: int, cost: float, state: int, graphone: int, parent: int) -> None:
    costs, states, graphones, parents = beam
    rank = costs.shape[1] - 1
    while rank > 0 and costs[row, rank - 1] > cost:
        costs[row, rank], states[row, rank] = costs[row, rank - 1], states[row, rank - 1]
        graphones[row, rank], parents[row, rank] = graphones[row, rank - 1], parents[row, rank - 1]
        rank -= 1
    costs[row, rank], states[row, rank] = cost, state
    graphones[row, rank], parents[row, rank] = graphone, parent
