"""Adds words to a compiled n-gram graph, without compiling it again and without pynini.

The new words form a prefix tree of their own, which leaves the boundaries of the back-off state and
returns to them. Its first and last phones are expanded for every neighbour, so a path scores as it would
in a graph compiled with these words as unigrams. There are two exceptions, both of small vocabularies:

- No boundary names a phone that begins, or ends, none of the old words. To the neighbouring word, such
  a phone looks like the one that the decision tree treats most alike.
- Minimisation may have merged a boundary with that of a longer history, which then lends its own
  look-ahead to the new words. Lattices hold no such costs.
"""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from recog.base.phones import SILENCE, PhoneContext, Position
from recog.base.types import Array
from recog.search.graph.backoff import BackOff, arcs_of
from recog.search.graph.graph import COST_STEP, END, FIRST_BOUNDARY, JUNCTION, Graph, first_word_label

# Costs in COST_STEP, each with its target: an old node, or `~n` for the nth new one.
_Arcs = tuple[tuple[int, int], ...]
# A run of labels, and the arcs that follow the last.
_Branch = tuple[tuple[int, ...], _Arcs]


class Addition(NamedTuple):
    """One pronunciation."""

    word: int  # into the graph's words
    parts: Sequence[Sequence[int]]  # phones: one run, or one for each word of a longer name
    lm_cost: float
    cost: float  # the part that lattices keep when they are rescored


def splice(graph: Graph, context: PhoneContext, additions: Sequence[Addition]) -> Graph:
    """`graph.words` must already hold the words. Old nodes keep their numbers."""
    if not additions:
        return graph
    transcript_graph = _Network(graph, context)
    costs = np.array([each.cost for each in additions]) + graph.settings.no_silence_cost
    first_label = first_word_label(graph.num_phones) - len(graph.pronunciation_words)
    endings = [
        transcript_graph.add(first_label - index, each.parts, _steps(each.lm_cost + costs[index]))
        for index, each in enumerate(additions)
    ]
    return replace(
        _joined(graph, transcript_graph.entrances(), transcript_graph.nodes),
        pronunciation_words=_extended(graph.pronunciation_words, [each.word for each in additions]),
        pronunciation_costs=_extended(graph.pronunciation_costs, costs),
        pronunciation_endings=_extended(graph.pronunciation_endings, endings),
    )


def boosted(graph: Graph, boosts: Array) -> Graph:
    """With each word cheaper by its boost after any history, in the search and in lattices."""
    by_pronunciation = boosts[graph.pronunciation_words]
    first_word = first_word_label(graph.num_phones)
    arcs, sources = arcs_of(graph, np.flatnonzero(graph.node_labels <= first_word))
    costs = graph.arc_costs.copy()
    savings = np.rint(by_pronunciation[first_word - graph.node_labels[sources]] / COST_STEP)
    costs[arcs] = _narrowed(costs[arcs] - savings)
    pronunciation_costs = (graph.pronunciation_costs - by_pronunciation).astype(np.float32)
    return replace(graph, arc_costs=costs, pronunciation_costs=pronunciation_costs)


class _Network:
    """Built from the ends of the words backwards, so that equal nodes are made once."""

    def __init__(self, graph: Graph, context: PhoneContext) -> None:
        self.nodes: dict[tuple[int, _Arcs], int] = {}
        self._context, self._settings, self._size = context, graph.settings, graph.num_phones
        self._back_off = BackOff.of(graph)
        self._lefts = sorted({left for left, _ in self._back_off.boundaries})
        self._as_left = _stand_ins(context, self._lefts, Position.FIRST)
        self._as_right = _stand_ins(context, self._back_off.look_ahead, Position.LAST)
        self._last_phones: dict[tuple[int, int, int], _Arcs] = {}
        # By the first phone, its position and the second phone: all that follows the first phone's HMM.
        self._bodies: dict[tuple[int, int, int], list[_Branch]] = {}
        # By the phones of the boundary that they leave.
        self._branches: dict[tuple[int, int], list[_Branch]] = {}

    def add(self, label: int, parts: Sequence[Sequence[int]], cost: int) -> int:
        """Returns the pronunciation's entry in `Graph.pronunciation_endings`."""
        phones = [phone for part in parts for phone in part]
        if len(phones) == 1:
            return self._add_lone_phone(label, phones[0], cost)
        positions = [Position.of(index, len(part)) for part in parts for index in range(len(part))]
        inner = self._hmms(phones[:-2], phones[1:-1], positions[1:-1], phones[2:])
        labels = (*(state for hmm in inner for state in hmm), label)
        branch = labels, _plus(self._last_phone(phones[-2], phones[-1], Position.LAST), cost)
        self._bodies.setdefault((phones[0], positions[0], phones[1]), []).append(branch)
        return phones[-2] * self._size + phones[-1]

    def _add_lone_phone(self, label: int, phone: int, cost: int) -> int:
        # Lattices tell such a word's sound by the boundary before it. If that names a stand-in, the word
        # gets one sound for all boundaries, and an ending to name it.
        named = self._as_right[phone] == phone
        for left in self._lefts:
            onward = self._last_phone(left if named else SILENCE, phone, Position.ALONE)
            self._branches.setdefault((left, self._as_right[phone]), []).append(
                ((label,), _plus(onward, cost))
            )
        return -1 if named else SILENCE * self._size + phone

    def entrances(self) -> dict[int, _Arcs]:
        """Finish the network. Returns the arcs into it, by old node."""
        for (phone, position, right), body in self._bodies.items():
            onward = self._tree(body)
            for left, hmm in zip(self._lefts, self._hmms(self._lefts, phone, position, right), strict=True):
                self._branches.setdefault((left, self._as_right[phone]), []).append((hmm, onward))
        entrances: dict[int, _Arcs] = {}
        for (left, right), branches in self._branches.items():
            arcs = _plus(self._tree(branches), -self._back_off.look_ahead[right])
            entrances |= dict.fromkeys(self._back_off.boundaries[left, right], arcs)
        return entrances

    def _last_phone(self, left: int, phone: int, position: int) -> _Arcs:
        """An arc to the phone's HMMs for every right context, which lead back into the old graph."""
        if (key := (left, phone, position)) not in self._last_phones:
            rights = [SILENCE, *self._back_off.look_ahead]
            onward = [self._pause(phone), *(self._exit(phone, right) for right in rights[1:])]
            arcs = self._tree(zip(self._hmms(left, phone, position, rights), onward, strict=True))
            self._last_phones[key] = ((0, self._node(JUNCTION, arcs)),)
        return self._last_phones[key]

    def _exit(self, left: int, right: int) -> _Arcs:
        return ((self._back_off.look_ahead[right], self._back_off.boundaries[self._as_left[left], right][0]),)

    def _pause(self, left: int) -> _Arcs:
        """The end of the utterance, or a silence. The old graph's silences would keep some history."""
        branches: list[_Branch] = [((), ((self._back_off.end_cost, self._node(END, ())),))]
        if left != SILENCE and self._settings.silence_probability:
            exits = [
                self._pause(SILENCE),
                *(self._exit(SILENCE, right) for right in self._back_off.look_ahead),
            ]
            onward = tuple(arc for arcs in exits for arc in arcs)
            (hmm,) = self._hmms(SILENCE, SILENCE, Position.ALONE, SILENCE)
            branches.append((hmm, _plus(onward, _steps(self._settings.silence_cost))))
        return self._tree([((FIRST_BOUNDARY - (left * self._size + SILENCE),), self._tree(branches))])

    def _hmms(self, *columns: Sequence[int] | int) -> list[tuple[int, ...]]:
        """Tied states for left neighbours, phones, positions and right neighbours."""
        arrays = np.broadcast_arrays(*(np.array(column, int, ndmin=1) for column in columns))
        return list(map(tuple, self._context.tied_states(*arrays).tolist()))

    def _tree(self, branches: Iterable[_Branch]) -> _Arcs:
        """Arcs into a prefix tree. Each carries the summed probability below it, as in a compiled graph."""
        arcs: list[tuple[int, int]] = []
        groups: dict[int, list[_Branch]] = {}
        for labels, onward in branches:
            if labels:
                groups.setdefault(labels[0], []).append((labels, onward))
            else:
                arcs += onward
        for group in groups.values():
            shared, below = group[0]
            if len(group) > 1:
                columns = zip(*(labels for labels, _ in group), strict=False)
                shared = shared[: sum(1 for _ in takewhile(lambda column: len(set(column)) == 1, columns))]
                below = self._tree((labels[len(shared) :], onward) for labels, onward in group)
            ahead = _summed(below)
            node = self._node(shared[-1], _plus(below, -ahead))
            for label in shared[-2::-1]:
                node = self._node(label, ((0, node),))
            arcs.append((ahead, node))
        return tuple(arcs)

    def _node(self, label: int, arcs: _Arcs) -> int:
        return self.nodes.setdefault((label, arcs), ~len(self.nodes))


def _stand_ins(context: PhoneContext, available: Collection[int], position: Position) -> list[int]:
    """For each phone, the available one that most often gives phones at `position` the same tied states."""
    size = len(context.phones)
    neighbours, phones = np.divmod(np.arange(size * size), size)
    silences = np.full_like(phones, SILENCE)
    left, right = (neighbours, silences) if position == Position.FIRST else (silences, neighbours)
    states = context.tied_states(left, phones, np.full_like(phones, position), right).reshape(size, -1)
    return [
        phone
        if phone in available
        else max(available, key=lambda each: np.sum(states[each] == states[phone]))
        for phone in range(size)
    ]


def _joined(graph: Graph, entrances: dict[int, _Arcs], nodes: Collection[tuple[int, _Arcs]]) -> Graph:
    """New nodes are numbered last made first, since an arc that takes no time must lead forwards."""
    num_nodes = graph.num_nodes + len(nodes)
    added = [*entrances.items(), *((num_nodes + ~index, arcs) for index, (_, arcs) in enumerate(nodes))]
    sources, costs, targets = np.array([(source, *arc) for source, arcs in added for arc in arcs]).T
    steps = np.where(targets < 0, num_nodes + targets, targets) - sources
    offsets = np.pad(graph.arc_offsets, (0, len(nodes)), "edge")
    order = np.argsort(sources, kind="stable")
    places = offsets[sources[order] + 1].astype(np.int64)
    offsets[1:] += np.cumsum(np.bincount(sources, minlength=num_nodes), dtype=np.uint32)
    all_steps = np.insert(graph.arc_steps, places, steps[order])
    all_costs = np.insert(graph.arc_costs, places, _narrowed(costs[order]))
    labels = _extended(graph.node_labels, [label for label, _ in nodes][::-1])

    arcs, sources = arcs_of(replace(graph, arc_offsets=offsets), np.unique(sources))
    cheapest_first = arcs[np.lexsort((all_costs[arcs], sources))]
    all_steps[arcs], all_costs[arcs] = all_steps[cheapest_first], all_costs[cheapest_first]
    return replace(graph, node_labels=labels, arc_offsets=offsets, arc_steps=all_steps, arc_costs=all_costs)


def _steps(cost: float) -> int:
    return round(cost / COST_STEP)


def _plus(arcs: _Arcs, extra: int) -> _Arcs:
    return tuple([(cost + extra, target) for cost, target in arcs])


def _summed(arcs: _Arcs) -> int:
    """The cost of the arcs' total probability."""
    least = min(arcs)[0]
    return least - _steps(math.log(sum([math.exp((least - cost) * COST_STEP) for cost, _ in arcs])))


def _narrowed(costs: Array) -> Array:
    return costs.clip(-(2**15), 2**15 - 1).astype(np.int16)


def _extended(array: Array, more: Array | Sequence[int]) -> Array:
    return np.append(array, np.array(more, array.dtype))
