"""The N cheapest word sequences in a lattice, each listed once however many paths spell it."""

import heapq
import itertools
import math
from collections import defaultdict
from typing import NamedTuple, TypeAlias

from recog.base.settings import require
from recog.search.hypothesis import Hypothesis
from recog.search.lattice.lattice import NO_WORD, Lattice
from recog.search.lattice.paths import backward_costs, hypothesis_along


class _Path(NamedTuple):
    cost: float
    last_arc: int = -1
    before: "_Path | None" = None

    def arcs(self) -> list[int]:
        arcs, path = [], self
        while path.before:
            arcs.append(path.last_arc)
            path = path.before
        return arcs[::-1]


# The beginning of a word sequence, as the cheapest path that spells it to each node that one reaches.
_Prefix: TypeAlias = dict[int, _Path]


def n_best(lattice: Lattice, count: int, lm_weight: float, word_penalty: float) -> list[Hypothesis]:
    """Up to `count` distinct word sequences, cheapest first, each with the times and cost of its best path.

    This is A* over word prefixes, with exact costs to the end. A prefix taken from the queue is followed
    down to its best sentence at once, so even a lattice full of ties costs `count` descents.
    """
    require(count >= 1, f"the length of an N-best list must be 1 or more, not {count}")
    tree = _PrefixTree(lattice, lm_weight, word_penalty)
    order = itertools.count()
    queue: list[tuple[float, int, _Prefix | _Path]] = []
    if tree.to_end[0] < math.inf:
        queue.append((tree.to_end[0], next(order), {0: _Path(0.0)}))
    found: list[Hypothesis] = []
    while queue and len(found) < count:
        cost, _, branch = heapq.heappop(queue)
        while not isinstance(branch, _Path):
            (cost, branch), *others = sorted(tree.branches(branch), key=lambda pair: pair[0])
            for other_cost, other in others:
                heapq.heappush(queue, (other_cost, next(order), other))
        found.append(hypothesis_along(lattice, branch.arcs(), cost))
    return sorted(found, key=lambda hypothesis: hypothesis.cost)


class _PrefixTree:
    """The lattice determinised on demand."""

    def __init__(self, lattice: Lattice, lm_weight: float, word_penalty: float) -> None:
        arc_costs, end_costs = lattice.arc_costs(lm_weight, word_penalty), lattice.end_costs()
        self.to_end: list[float] = backward_costs(lattice, arc_costs, end_costs).tolist()
        self._arc_costs, self._end_costs = arc_costs.tolist(), end_costs.tolist()
        self._targets, self._words = lattice.arc_targets.tolist(), lattice.arc_words.tolist()
        self._offsets = lattice.arc_offsets().tolist()

    def branches(self, prefix: _Prefix) -> list[tuple[float, _Prefix | _Path]]:
        """Each next word, and the path that ends here, with the cost of the best sentence that way."""
        longer: dict[int, _Prefix] = defaultdict(dict)
        waiting = sorted(prefix)
        while waiting:
            node = heapq.heappop(waiting)
            path = prefix[node]
            for arc in range(self._offsets[node], self._offsets[node + 1]):
                target, cost = self._targets[arc], path.cost + self._arc_costs[arc]
                if cost + self.to_end[target] == math.inf:
                    continue
                reached = prefix if self._words[arc] == NO_WORD else longer[self._words[arc]]
                if reached is prefix and target not in prefix:
                    heapq.heappush(waiting, target)
                if target not in reached or cost < reached[target].cost:
                    reached[target] = _Path(cost, arc, path)
        branches: list[tuple[float, _Prefix | _Path]] = [
            (min(path.cost + self.to_end[node] for node, path in reached.items()), reached)
            for reached in longer.values()
        ]
        cost, last = min((path.cost + self._end_costs[node], node) for node, path in prefix.items())
        return [*branches, (cost, prefix[last])] if cost < math.inf else branches
