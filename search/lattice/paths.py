"""Forward and backward costs in a lattice, and what follows from them: the best path, and pruning."""

import math
from collections.abc import Iterable

import numpy as np

from recog.base.jit import exact_kernel
from recog.base.settings import require
from recog.base.types import Array
from recog.search.hypothesis import Hypothesis, TimedWord
from recog.search.lattice.lattice import NO_WORD, Lattice

NO_PATH = Hypothesis((), math.inf, reached_final=False)

# The same costs, added in another order, may differ by this much.
ROUNDING_COST = 1e-6


def forward_costs(lattice: Lattice, arc_costs: Array, *, summed: bool = False) -> Array:
    """The cost from the start to each node: of the best path, or of all paths together."""
    costs = np.full(lattice.num_nodes, np.inf)
    costs[0] = 0.0
    _sweep(lattice.arc_sources, lattice.arc_targets, arc_costs, costs, False, summed)
    return costs


def backward_costs(lattice: Lattice, arc_costs: Array, end_costs: Array, *, summed: bool = False) -> Array:
    """The cost from each node to the end: of the best path, or of all paths together."""
    costs = end_costs.astype(np.float64)
    _sweep(lattice.arc_targets, lattice.arc_sources, arc_costs, costs, True, summed)
    return costs


@exact_kernel
def _sweep(tails: Array, heads: Array, arc_costs: Array, costs: Array, reverse: bool, summed: bool) -> None:
    for index in range(len(tails)):
        arc = len(tails) - 1 - index if reverse else index
        old, new = costs[heads[arc]], costs[tails[arc]] + arc_costs[arc]
        least = new if new < old else old
        if summed and old + new < math.inf:
            least -= math.log1p(math.exp(-abs(old - new)))
        costs[heads[arc]] = least


def best_arcs(lattice: Lattice, lm_weight: float, word_penalty: float) -> tuple[list[int], float]:
    """The arcs of the cheapest path, and its cost, which is infinite if the lattice has no path."""
    arc_costs, end_costs = lattice.arc_costs(lm_weight, word_penalty), lattice.end_costs()
    to_end = backward_costs(lattice, arc_costs, end_costs)
    through_arc = arc_costs + to_end[lattice.arc_targets]
    offsets = lattice.arc_offsets()
    arcs, node = [], 0
    while to_end[node] < end_costs[node]:
        arcs.append(int(offsets[node] + through_arc[offsets[node] : offsets[node + 1]].argmin()))
        node = lattice.arc_targets[arcs[-1]]
    return arcs, float(to_end[0])


def best_path(lattice: Lattice, lm_weight: float, word_penalty: float) -> Hypothesis:
    """The words of the cheapest path. A lattice with no path gives NO_PATH."""
    return hypothesis_along(lattice, *best_arcs(lattice, lm_weight, word_penalty))


def hypothesis_along(lattice: Lattice, arcs: Iterable[int], cost: float) -> Hypothesis:
    """The words and times on a path."""
    if cost == math.inf:
        return NO_PATH
    words = tuple(
        TimedWord(
            lattice.words[lattice.arc_words[arc]],
            int(lattice.node_frames[lattice.arc_sources[arc]]),
            int(lattice.node_frames[lattice.arc_targets[arc]]),
        )
        for arc in arcs
        if lattice.arc_words[arc] != NO_WORD
    )
    return Hypothesis(words, cost, lattice.reached_final)


def prune(lattice: Lattice, lm_weight: float, word_penalty: float, beam: float) -> Lattice:
    """Only the arcs on a path within `beam` of the best. An infinite beam removes just the dead ends."""
    require(beam >= 0, f"the lattice beam must be 0 or more, not {beam}")
    arc_costs = lattice.arc_costs(lm_weight, word_penalty)
    to_end = backward_costs(lattice, arc_costs, lattice.end_costs())
    from_start = forward_costs(lattice, arc_costs)
    through_arc = from_start[lattice.arc_sources] + arc_costs + to_end[lattice.arc_targets]
    return lattice.keeping(through_arc < to_end[0] + beam + ROUNDING_COST)


def trim(lattice: Lattice) -> Lattice:
    """Only the arcs that lie on a complete path."""
    return prune(lattice, 1.0, 0.0, math.inf)
