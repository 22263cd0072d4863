"""A grammar as a weighted automaton, whose arcs say a word, leave a tag or name a rule."""

import heapq
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from recog.base import storage
from recog.base.errors import InputError
from recog.base.text import fold
from recog.base.types import AnyPath, Array

MAX_ARCS = 300_000
START, FINAL = 0, 1

_KIND, _FORMAT = "grammar", 1


class Kind(IntEnum):
    EMPTY = 0
    WORD = 1
    TAG = 2
    RULE = 3


class Arc(NamedTuple):
    source: int
    target: int
    cost: float = 0.0  # -ln p, never negative
    kind: Kind = Kind.EMPTY
    text: str = ""


class Match(NamedTuple):
    """The likeliest way in which a grammar gives some words."""

    rule: str | None
    tags: tuple[str, ...]
    cost: float


class _Reached(NamedTuple):
    """The cheapest way to a state, with the tags and rules on it as a list linked backwards."""

    cost: float
    mark: Arc | None = None
    before: "_Reached | None" = None


_Frontier = dict[int, _Reached]


def too_large(what: str, path: AnyPath | None = None, line: int | None = None) -> InputError:
    problem = f"{what} expands to more than {MAX_ARCS:,} words, tags and branches"
    return InputError(problem, "Refer to large rules less often, or use an n-gram model.", path, line)


@dataclass(frozen=True, eq=False, repr=False)
class Phrases:
    """Every path leads from START to FINAL. No arc enters the one or leaves the other."""

    arcs: tuple[Arc, ...]

    @classmethod
    def trimmed(cls, arcs: Sequence[Arc]) -> "Phrases":
        """Only the arcs on a path, with states numbered afresh and each word spelt as it first was."""
        live = _reachable(START, ((arc.source, arc.target) for arc in arcs))
        live &= _reachable(FINAL, ((arc.target, arc.source) for arc in arcs))
        numbers = {state: number for number, state in enumerate(sorted(live | {START, FINAL}))}
        spellings: dict[str, str] = {}
        kept = []
        for source, target, cost, kind, text in arcs:
            if source in live and target in live:
                text = spellings.setdefault(fold(text), text) if kind == Kind.WORD else text
                kept.append(Arc(numbers[source], numbers[target], cost, kind, text))
        return cls(tuple(kept))

    @cached_property
    def num_states(self) -> int:
        return 1 + max([FINAL, *(max(arc.source, arc.target) for arc in self.arcs)])

    @cached_property
    def words(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(arc.text for arc in self.arcs if arc.kind == Kind.WORD))

    def match(self, words: Sequence[str]) -> Match | None:
        frontier = self._follow({START: _Reached(0.0)}, None)
        for word in words:
            frontier = self._follow(frontier, fold(word))
        if FINAL not in frontier:
            return None
        marks, reached = [], frontier[FINAL]
        while reached.mark and reached.before:
            marks.append(reached.mark)
            reached = reached.before
        rule = next((mark.text for mark in marks if mark.kind == Kind.RULE), None)
        tags = tuple(mark.text for mark in reversed(marks) if mark.kind == Kind.TAG)
        return Match(rule, tags, frontier[FINAL].cost)

    def nearby(self, state: int) -> dict[int, float]:
        """The states that can be reached without a word, with their costs."""
        return {near: reached.cost for near, reached in self._follow({state: _Reached(0.0)}, None).items()}

    def after(self, state: int, word: str) -> dict[int, float]:
        """The states to which the word's arcs lead from those nearby, with their costs."""
        costs: dict[int, float] = {}
        for near, before in self.nearby(state).items():
            for arc in self._arcs_by_label.get((near, fold(word)), ()):
                costs[arc.target] = min(before + arc.cost, costs.get(arc.target, math.inf))
        return costs

    def _follow(self, frontier: _Frontier, word: str | None) -> _Frontier:
        """Dijkstra's search: along the word's arcs, and then along any that have no word."""
        queue: list[tuple[float, int, int, _Reached]] = []
        order = itertools.count()  # Of two equal paths, the one written first wins.

        def leave(state: int, reached: _Reached, label: str | None) -> None:
            for arc in self._arcs_by_label.get((state, label), ()):
                cost = reached.cost + arc.cost
                marks = (arc, reached) if arc.kind > Kind.WORD else reached[1:]
                heapq.heappush(queue, (cost, next(order), arc.target, _Reached(cost, *marks)))

        settled = dict(frontier) if word is None else {}
        for state, reached in frontier.items():
            leave(state, reached, word)
        while queue:
            *_, state, reached = heapq.heappop(queue)
            if state not in settled:
                settled[state] = reached
                leave(state, reached, None)
        return settled

    @cached_property
    def _arcs_by_label(self) -> dict[tuple[int, str | None], list[Arc]]:
        index = defaultdict(list)
        for arc in self.arcs:
            index[arc.source, fold(arc.text) if arc.kind == Kind.WORD else None].append(arc)
        return dict(index)

    def for_search(self) -> "Phrases":
        """The same sentences, with no tags, no loop without a word, and common beginnings shared.

        Determinising could take exponential time, or never end. This merges only states that have one way
        in, so it takes linear time, and the graph compiler copes with whatever ambiguity is left.
        """
        outgoing: dict[int, list[Arc]] = defaultdict(list)
        for arc in self._without_empty_loops():
            outgoing[arc.source].append(arc)
        entrances = Counter([FINAL, *(arc.target for arcs in outgoing.values() for arc in arcs)])
        result, waiting, seen, spare = [], [START], {START}, self.num_states
        while waiting:
            state = waiting.pop()
            for word, targets in _choices(state, outgoing, entrances).items():
                if word and len(targets) > 1:
                    shared = -float(np.logaddexp.reduce(-np.array(list(targets.values()))))
                    shared = max(shared, 0.0)
                    outgoing[spare] = [Arc(spare, target, cost - shared) for target, cost in targets.items()]
                    targets, spare = {spare: shared}, spare + 1
                for target, cost in targets.items():
                    result.append(Arc(state, target, cost, Kind.WORD if word else Kind.EMPTY, word))
                    if target not in seen:
                        seen.add(target)
                        waiting.append(target)
        return Phrases.trimmed(result)

    def _without_empty_loops(self) -> Iterator[Arc]:
        """States that reach each other without a word become one, and moving among them becomes free."""
        merged = strong_components(self.num_states, [arc[:2] for arc in self.arcs if arc.kind != Kind.WORD])
        for source, target, cost, kind, text in self.arcs:
            if kind == Kind.WORD:
                yield Arc(merged[source], merged[target], cost, kind, text)
            elif merged[source] != merged[target]:
                yield Arc(merged[source], merged[target], cost)

    def save(self, folder: AnyPath) -> None:
        sources, targets, costs, kinds, texts = zip(*self.arcs, strict=True)
        numbers = {text: number for number, text in enumerate(dict.fromkeys(texts))}
        arrays: dict[str, Array] = {
            "states": np.array([sources, targets], np.int32),
            "costs": np.array(costs, np.float64),
            "kinds": np.array(kinds, np.int8),
            "texts": np.array([numbers[text] for text in texts], np.int32),
        }
        storage.save(folder, _KIND, _FORMAT, {"texts": list(numbers)}, arrays)

    @classmethod
    def load(cls, folder: AnyPath) -> "Phrases":
        saved = storage.Saved(folder, _KIND, _FORMAT)
        texts, costs = saved.field("texts", list), saved.finite("costs", np.float64, None)
        saved.check(all(isinstance(text, str) for text in texts), "a word or tag is not text")
        saved.check(len(costs) and costs.min() >= 0, "it has no arcs, or a negative cost")
        sources, targets = saved.indices("states", np.int32, 2, len(costs), below=len(costs) + 1).tolist()
        saved.check(FINAL not in sources and START not in targets, "an arc passes the start or the end")
        kinds = map(Kind, saved.indices("kinds", np.int8, len(costs), below=len(Kind)).tolist())
        numbers = saved.indices("texts", np.int32, len(costs), below=len(texts)).tolist()
        return cls(tuple(map(Arc, sources, targets, costs.tolist(), kinds, (texts[n] for n in numbers))))


def strong_components(num_nodes: int, links: Sequence[tuple[int, int]]) -> list[int]:
    """For each node, the lowest of those that it reaches and that reach it."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    sources, targets = np.array(links, np.int32).reshape(-1, 2).T
    matrix = coo_array((np.ones(len(links)), (sources, targets)), (num_nodes, num_nodes))
    _, components = connected_components(matrix, connection="strong")
    return np.unique(components, return_index=True)[1][components].tolist()


def _reachable(start: int, links: Iterator[tuple[int, int]]) -> set[int]:
    neighbours = defaultdict(list)
    for source, target in links:
        neighbours[source].append(target)
    reached, waiting = {start}, [start]
    while waiting:
        fresh = set(neighbours[waiting.pop()]) - reached
        reached |= fresh
        waiting += fresh
    return reached


def _choices(
    state: int, outgoing: dict[int, list[Arc]], entrances: Counter[int]
) -> dict[str, dict[int, float]]:
    """The cost of each target by word, or by "" for none. A state with one empty way in is passed over."""
    choices: dict[str, dict[int, float]] = defaultdict(dict)
    waiting = [(state, 0.0)]
    while waiting:
        source, before = waiting.pop()
        for _, target, cost, _, word in outgoing[source]:
            if not word and entrances[target] == 1:
                waiting.append((target, before + cost))
            else:
                choices[word][target] = min(before + cost, choices[word].get(target, math.inf))
    return choices
