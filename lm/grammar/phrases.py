"""A grammar as a weighted automaton, whose arcs say a word, stand for a list, or mark what the words mean."""

import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from recog.base import storage
from recog.base.text import fold
from recog.base.types import AnyPath, Array
from recog.lm.grammar.arcs import FINAL, MAX_ARCS, START, Arc, Kind, count_states, on_paths, too_large
from recog.lm.grammar.meaning import Match, is_reading, understand
from recog.lm.grammar.sharing import minimal, with_shared_beginnings

__all__ = ["FINAL", "FREE_TEXT", "MAX_ARCS", "START", "Arc", "Kind", "Match", "Phrases", "State", "list_key"]

_KIND, _FORMAT = "grammar", 2

# A state of the grammar; or within a list, its key, the state to return to, and the list's own state.
State: TypeAlias = int | tuple[str, int, int]


def list_key(name: str, variant: str = "") -> str:
    """Several lists may share a name, and are refilled together. One with no name cannot be refilled."""
    return f"{name}\t{variant}" if variant else name


FREE_TEXT = list_key("", "text")
# In the list of free text this stands for every word, at about the cost of one in dictation.
_ANY_WORD, _ANY_WORD_COST = "\u2060any", 8.0


class _Reached(NamedTuple):
    """The cheapest way to a state, as a list of arcs that is linked backwards."""

    cost: float
    arc: Arc | None = None
    before: "_Reached | None" = None


_Frontier = dict[State, _Reached]


@dataclass(frozen=True, eq=False, repr=False)
class Phrases:
    """Every path leads from START to FINAL. No arc enters the one or leaves the other.

    Lists are kept apart, so that each is held once however often it is used, and can be refilled.
    """

    arcs: tuple[Arc, ...]
    lists: Mapping[str, "Phrases"] = field(default_factory=dict)  # by `list_key`. They hold no lists.
    is_weighted: bool = True  # False if the costs are only those of `sharing.minimal`

    @classmethod
    def trimmed(cls, arcs: Sequence[Arc], lists: Mapping[str, "Phrases"] | None = None) -> "Phrases":
        """Only the arcs on a path, with states numbered afresh and each word spelt as it first was."""
        arcs = on_paths(arcs)
        states = sorted({START, FINAL, *(arc.target for arc in arcs)})
        numbers = {state: number for number, state in enumerate(states)}
        spellings: dict[str, str] = {}
        kept = []
        for source, target, cost, kind, text in arcs:
            text = spellings.setdefault(fold(text), text) if kind == Kind.WORD else text
            kept.append(Arc(numbers[source], numbers[target], cost, kind, text))
        known = {FREE_TEXT: _ANY_WORDS, **(lists or {})}
        return cls(tuple(kept), {arc.text: known[arc.text] for arc in kept if arc.kind == Kind.LIST})

    def unweighted(self) -> "Phrases":
        """For formats that have no weights, and whose templates repeat each other at length."""
        return replace(Phrases.trimmed(minimal(self.arcs), self.lists), is_weighted=False)

    @cached_property
    def num_states(self) -> int:
        return count_states(self.arcs)

    @cached_property
    def words(self) -> tuple[str, ...]:
        """Those that can be said, apart from free text."""
        texts = [(arc.kind, arc.text) for arc in self._sayable if arc.kind in (Kind.WORD, Kind.LIST)]
        spellings = {fold(_ANY_WORD): ""}
        for kind, text in dict.fromkeys(texts):
            for word in self.lists[text].words if kind == Kind.LIST else [text]:
                spellings.setdefault(fold(word), word)
        return tuple(filter(None, spellings.values()))

    @cached_property
    def _sayable(self) -> Sequence[Arc]:
        """The arcs on paths that need no empty list."""
        if all(each.arcs for each in self.lists.values()):
            return self.arcs
        return on_paths([arc for arc in self.arcs if arc.kind != Kind.LIST or self.lists[arc.text].arcs])

    @property
    def list_names(self) -> tuple[str, ...]:
        return tuple(filter(None, dict.fromkeys(map(_name_of, self.lists))))

    def with_lists(self, by_name: Mapping[str, "Phrases"]) -> "Phrases":
        lists = {key: by_name.get(_name_of(key), old) for key, old in self.lists.items()}
        return replace(self, lists=lists)

    @property
    def has_free_text(self) -> bool:
        return any(arc.kind == Kind.LIST and arc.text == FREE_TEXT for arc in self._sayable)

    def without_free_text(self) -> "Phrases":
        return replace(self, lists={**self.lists, FREE_TEXT: Phrases(())}) if self.has_free_text else self

    def around_free_text(self, filler: str) -> "Phrases":
        """Only the sentences that hold free text, with the one word `filler` in its place."""
        size, arcs = self.num_states, []
        # A second copy of the states is entered by free text, and only that copy reaches the end.
        for arc in self.arcs:
            target = FINAL if arc.target == FINAL else size + arc.target
            arcs.append(arc._replace(source=size + arc.source, target=target))
            if (arc.kind, arc.text) == (Kind.LIST, FREE_TEXT):
                arcs.append(arc._replace(target=target))
            elif arc.target != FINAL:
                arcs.append(arc)
        lists = {**self.lists, FREE_TEXT: Phrases((Arc(START, FINAL, 0.0, Kind.WORD, filler),))}
        return replace(Phrases.trimmed(arcs, lists), is_weighted=self.is_weighted)

    def match(self, words: Sequence[str]) -> Match | None:
        frontier = self._first_frontier
        for word in words:
            frontier = self._follow(frontier, word)
        if FINAL not in frontier:
            return None
        path, reached = [], frontier[FINAL]
        while reached.arc and reached.before:
            path.append(reached.arc)
            reached = reached.before
        return understand(path[::-1], frontier[FINAL].cost)

    def nearby(self, state: State) -> dict[State, float]:
        """The states that can be reached without a word, with their costs."""
        if state not in self._nearby:
            frontier = self._follow({state: _Reached(0.0)}, None)
            self._nearby[state] = {near: reached.cost for near, reached in frontier.items()}
        return self._nearby[state]

    def after(self, state: State, word: str) -> dict[State, float]:
        """The states to which the word's arcs lead from those nearby, with their costs."""
        costs: dict[State, float] = {}
        for near, before in self.nearby(state).items():
            for arc, target in self._leaving(near, word):
                costs[target] = min(before + arc.cost, costs.get(target, math.inf))
        return costs

    @cached_property
    def _nearby(self) -> dict[State, dict[State, float]]:
        return {}

    @cached_property
    def _first_frontier(self) -> _Frontier:
        return self._follow({START: _Reached(0.0)}, None)

    def _follow(self, frontier: _Frontier, word: str | None) -> _Frontier:
        """Dijkstra's search: along the word's arcs, and then along any that have no word."""
        queue: list[tuple[float, int, State, _Reached]] = []
        order = itertools.count()  # Of two equal paths, the one written first wins.

        def leave(state: State, reached: _Reached, word: str | None) -> None:
            for arc, target in self._leaving(state, word):
                cost = reached.cost + arc.cost
                heapq.heappush(queue, (cost, next(order), target, _Reached(cost, arc, reached)))

        settled = dict(frontier) if word is None else {}
        for state, reached in frontier.items():
            leave(state, reached, word)
        while queue:
            *_, state, reached = heapq.heappop(queue)
            if state not in settled:
                settled[state] = reached
                leave(state, reached, None)
        return settled

    def _leaving(self, state: State, word: str | None) -> Iterator[tuple[Arc, State]]:
        """The arcs with the word, or with none, and where each leads."""
        label = word and fold(word)
        if isinstance(state, int):
            for arc in self._arcs_by_label.get((state, label), ()):
                yield arc, (arc.text, arc.target, START) if arc.kind == Kind.LIST else arc.target
            return
        key, back, inner = state
        is_any = key == FREE_TEXT and word is not None
        for arc in self.lists[key]._arcs_by_label.get((inner, _ANY_WORD if is_any else label), ()):
            target = back if arc.target == FINAL else (key, back, arc.target)
            yield arc._replace(text=word) if word and is_any else arc, target

    @cached_property
    def _arcs_by_label(self) -> dict[tuple[int, str | None], list[Arc]]:
        index = defaultdict(list)
        for arc in self.arcs:
            index[arc.source, fold(arc.text) if arc.kind == Kind.WORD else None].append(arc)
        return dict(index)

    def for_search(self) -> "Phrases":
        """The same sentences as words alone, with the lists written out, and shared where they can be."""
        spellings = {fold(word): word for word in self.words}

        def bare(arc: Arc) -> Arc:
            if arc.kind == Kind.WORD:
                return arc._replace(text=spellings.get(fold(arc.text), arc.text))
            return arc if arc.kind == Kind.LIST else Arc(*arc[:3])

        arcs = list(map(bare, self._sayable))
        if not self.is_weighted:
            arcs = _without_misspellings(minimal(arcs))
        lists = {key: list(map(bare, each.for_search().arcs)) for key, each in self.lists.items()}
        return Phrases.trimmed(with_shared_beginnings(_written_out(arcs, lists)))

    def save(self, folder: AnyPath) -> None:
        numbers = {text: number for number, text in enumerate(dict.fromkeys(arc.text for arc in self.arcs))}
        arrays: dict[str, Array] = {
            "states": np.array([[arc[end] for arc in self.arcs] for end in (0, 1)], np.int32),
            "costs": np.array([arc.cost for arc in self.arcs], np.float64),
            "kinds": np.array([arc.kind for arc in self.arcs], np.int8),
            "texts": np.array([numbers[arc.text] for arc in self.arcs], np.int32),
        }
        filled = [key for key, each in self.lists.items() if each.arcs]
        fields = {"texts": list(numbers), "lists": filled, "is_weighted": self.is_weighted}
        with storage.saving(folder, _KIND, _FORMAT, fields, arrays) as parts:
            for number, key in enumerate(filled):
                self.lists[key].save(parts / f"list_{number}")

    @classmethod
    def load(cls, folder: AnyPath) -> "Phrases":
        saved = storage.Saved(folder, _KIND, _FORMAT)
        texts, costs = saved.field("texts", list), saved.finite("costs", np.float64, None)
        keys = saved.field("lists", list) if saved.version > 1 else []
        saved.check(all(isinstance(text, str) for text in texts + keys), "a word or tag is not text")
        saved.check(len(costs) and costs.min() >= 0, "it has no arcs, or a negative cost")
        sources, targets = saved.indices("states", np.int32, 2, len(costs), below=len(costs) + 1).tolist()
        saved.check(FINAL not in sources and START not in targets, "an arc passes the start or the end")
        kinds = map(Kind, saved.indices("kinds", np.int8, len(costs), below=len(Kind)).tolist())
        numbers = saved.indices("texts", np.int32, len(costs), below=len(texts)).tolist()
        arcs = tuple(map(Arc, sources, targets, costs.tolist(), kinds, (texts[n] for n in numbers)))
        readings = {arc.text for arc in arcs if arc.kind == Kind.CLOSE}
        saved.check(all(map(is_reading, readings)), "a slot has an unknown type")
        lists = {arc.text: cls(()) for arc in arcs if arc.kind == Kind.LIST}
        lists |= {key: cls.load(saved.folder / f"list_{number}") for number, key in enumerate(keys)}
        saved.check(not any(each.lists for each in lists.values()), "a list holds another")
        return cls(arcs, lists, saved.version == 1 or saved.field("is_weighted", bool))


_ANY_WORDS = Phrases(
    (Arc(START, 2), Arc(2, 3, _ANY_WORD_COST, Kind.WORD, _ANY_WORD), Arc(3, 2), Arc(3, FINAL))
)


def _name_of(key: str) -> str:
    return key.partition("\t")[0]


def _without_misspellings(arcs: Sequence[Arc]) -> list[Arc]:
    """Templates for typed text offer "whats" beside "what's", and no search can tell them apart."""
    misspelt = {(*arc[:2], arc.text.replace("'", "")) for arc in arcs if "'" in arc.text}
    return [arc for arc in arcs if (*arc[:2], arc.text) not in misspelt]


def _written_out(arcs: Sequence[Arc], lists: Mapping[str, Sequence[Arc]]) -> list[Arc]:
    """The uses of a list that lead on to the same state share one copy of it."""
    copies = dict.fromkeys((arc.text, arc.target) for arc in arcs if arc.kind == Kind.LIST)
    if copies and len(arcs) + sum(len(lists[key]) for key, _ in copies) > MAX_ARCS:
        raise too_large("the grammar with its lists")
    starts, spare, written = {}, count_states(arcs), []
    for key, back in copies:
        starts[key, back] = spare + START
        for source, target, *rest in lists[key]:
            written.append(Arc(spare + source, back if target == FINAL else spare + target, *rest))  # type: ignore[arg-type]
        spare += count_states(lists[key])
    entered = (
        Arc(arc.source, starts[arc.text, arc.target], arc.cost) if arc.kind == Kind.LIST else arc
        for arc in arcs
    )
    return [*entered, *written]
