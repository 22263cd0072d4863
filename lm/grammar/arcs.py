"""The arcs of a grammar's automaton, and what can be asked of them as a plain graph."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple

from recog.base.errors import InputError
from recog.base.types import AnyPath

MAX_ARCS = 300_000
START, FINAL = 0, 1


class Kind(IntEnum):
    EMPTY = 0
    WORD = 1
    TAG = 2
    RULE = 3
    OPEN = 4  # a slot begins: see `meaning`
    CLOSE = 5
    LIST = 6  # any phrase of the list that the text names


class Arc(NamedTuple):
    source: int
    target: int
    cost: float = 0.0  # -ln p, never negative
    kind: Kind = Kind.EMPTY
    text: str = ""


def too_large(what: str, path: AnyPath | None = None, line: int | None = None) -> InputError:
    problem = f"{what} expands to more than {MAX_ARCS:,} words, tags and branches"
    return InputError(problem, "Refer to large rules less often, or use an n-gram model.", path, line)


def count_states(arcs: Iterable[Arc]) -> int:
    return 1 + max([FINAL, *(max(arc.source, arc.target) for arc in arcs)])


def by_source(arcs: Iterable[Arc]) -> dict[int, list[Arc]]:
    outgoing = defaultdict(list)
    for arc in arcs:
        outgoing[arc.source].append(arc)
    return outgoing


def on_paths(arcs: Sequence[Arc]) -> list[Arc]:
    """Those that lie between START and FINAL."""
    live = reachable([START], _neighbours((arc.source, arc.target) for arc in arcs))
    live &= reachable([FINAL], _neighbours((arc.target, arc.source) for arc in arcs))
    return [arc for arc in arcs if arc.source in live and arc.target in live]


def reachable(starts: Iterable[int], neighbours: dict[int, list[int]]) -> set[int]:
    waiting = list(reached := set(starts))
    while waiting:
        for node in neighbours.get(waiting.pop(), ()):
            if node not in reached:
                reached.add(node)
                waiting.append(node)
    return reached


def strong_components(num_nodes: int, links: Sequence[tuple[int, int]]) -> list[int]:
    """For each node, the lowest of those that it reaches and that reach it.

    This is Kosaraju's algorithm. SciPy has one, but a device that refills a list may lack SciPy.
    """
    onward, back = _neighbours(links), _neighbours((target, source) for source, target in links)
    finished, seen, stack = [], set(), [(-1, iter(list(onward)))]
    while stack:
        if (node := next((each for each in stack[-1][1] if each not in seen), None)) is None:
            finished.append(stack.pop()[0])
        else:
            seen.add(node)
            stack.append((node, iter(onward.get(node, ()))))
    components = list(range(num_nodes))
    for root in reversed(finished):
        if root in seen:
            seen.remove(root)
            members = [root]
            for member in members:
                members += (fresh := seen.intersection(back.get(member, ())))
                seen -= fresh
            lowest = min(members)
            for member in members:
                components[member] = lowest
    return components


def _neighbours(links: Iterable[tuple[int, int]]) -> dict[int, list[int]]:
    neighbours = defaultdict(list)
    for source, target in links:
        neighbours[source].append(target)
    return neighbours
