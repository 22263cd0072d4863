"""Finds, in a compiled n-gram graph, the boundaries that belong to the empty history.

Every path can back off to that state between any two words, so it is where new words are attached.
The graph does not name its states, but backing off is always an arc into a junction, and the empty
history is the one state that has no such arc.
"""

from typing import NamedTuple

import numpy as np

from recog.base.errors import ModelError
from recog.base.phones import SILENCE
from recog.base.types import Array
from recog.search.graph.graph import END, FIRST_BOUNDARY, JUNCTION, Graph, first_word_label


class BackOff(NamedTuple):
    """Costs are in `COST_STEP`."""

    boundaries: dict[tuple[int, int], list[int]]  # nodes by left and right phone; rounding may leave several
    look_ahead: dict[int, int]  # by the next word's first phone: what a path has paid at such a boundary
    end_cost: int

    @classmethod
    def of(cls, graph: Graph) -> "BackOff":
        labels, size = graph.node_labels, graph.num_phones
        marked = np.flatnonzero(labels <= FIRST_BOUNDARY)
        is_word = labels[marked] <= first_word_label(size)
        before_silence = (FIRST_BOUNDARY - labels[marked]) % size == SILENCE
        # A path backs off before the last phone of a word, before a silence, and at the start.
        nodes = _next_markers(graph, _backed_off(graph, np.append(0, marked[is_word | before_silence])))
        boundaries: dict[tuple[int, int], list[int]] = {}
        for node in nodes[labels[nodes] != END].tolist():
            left, right = divmod(FIRST_BOUNDARY - int(labels[node]), size)
            if right != SILENCE:
                boundaries.setdefault((left, right), []).append(node)

        # At the start no phone is pending, so the boundaries follow at once and show their whole cost.
        first = _successors(graph, int(_backed_off(graph, np.zeros(1, int))[0]))
        look_ahead = {FIRST_BOUNDARY - label: cost for label, (_, cost) in first.items()}
        look_ahead.pop(SILENCE, None)
        complete = {(left, right) for left, _ in boundaries for right in look_ahead} == boundaries.keys()
        end_cost = _cost_to_end(graph, first.get(FIRST_BOUNDARY))
        if not (boundaries and complete) or end_cost is None:
            raise ModelError("this graph was not made from an n-gram model", "Add the words to its grammar.")
        return cls(boundaries, look_ahead, end_cost)


def arcs_of(graph: Graph, nodes: Array) -> tuple[Array, Array]:
    """The arcs that leave `nodes`, and the source of each."""
    firsts = graph.arc_offsets[nodes].astype(np.int64)
    counts = graph.arc_offsets[nodes + 1] - firsts
    arcs = np.repeat(firsts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
    return arcs, np.repeat(nodes, counts)


def _backed_off(graph: Graph, nodes: Array) -> Array:
    """Where `nodes` lead when every arc into a junction is taken."""
    last = []
    while len(nodes):
        arcs, sources = arcs_of(graph, nodes)
        targets = sources + graph.arc_steps[arcs]
        onward = graph.node_labels[targets] == JUNCTION
        last.append(np.setdiff1d(nodes, sources[onward]))
        nodes = np.unique(targets[onward])
    return np.unique(np.concatenate(last))


def _next_markers(graph: Graph, nodes: Array) -> Array:
    """The first boundaries and ends on the paths from `nodes`."""
    seen = np.zeros(graph.num_nodes, bool)
    while len(nodes):
        arcs, sources = arcs_of(graph, nodes)
        targets = np.unique(sources + graph.arc_steps[arcs])
        nodes = targets[~seen[targets] & (graph.node_labels[targets] >= JUNCTION)]
        seen[targets] = True
    return np.flatnonzero(seen & (graph.node_labels < JUNCTION))


def _successors(graph: Graph, node: int) -> dict[int, tuple[int, int]]:
    """By label: the node that an arc leads to, and its cost."""
    arcs = slice(graph.arc_offsets[node], graph.arc_offsets[node + 1])
    pairs = zip((node + graph.arc_steps[arcs]).tolist(), graph.arc_costs[arcs].tolist(), strict=True)
    return {int(graph.node_labels[target]): (target, cost) for target, cost in pairs}


def _cost_to_end(graph: Graph, arc: tuple[int, int] | None) -> int | None:
    cost = 0
    while arc:
        node, cost = arc[0], cost + arc[1]
        if graph.node_labels[node] == END:
            return cost
        successors = _successors(graph, node)
        arc = successors.get(END) or successors.get(JUNCTION)
    return None
