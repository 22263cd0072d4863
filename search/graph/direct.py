"""Compiles a word acceptor without pynini, by giving each of its states a prefix tree of its own.

A path has the labels and the cost that it has in a graph from `compile_graph`. But the graph is larger,
since the ends of words are not shared, and a word's cost is paid late. That suits grammars, not n-grams.
"""

import functools
import graphlib
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from recog.base.phones import SILENCE, PhoneContext, Position
from recog.lm.lexicon import Lexicon
from recog.search.graph.acceptor import NO_WORD, Vocabulary, WordAcceptor
from recog.search.graph.compile import assembled, no_sentence
from recog.search.graph.fst import ARC, FlatFst
from recog.search.graph.graph import Graph, GraphSettings
from recog.search.graph.transducers import END, SKIP, Symbols


def direct_graph(
    acceptor: WordAcceptor, lexicon: Lexicon, context: PhoneContext, settings: GraphSettings
) -> Graph:
    """As `compile_graph`."""
    acceptor.check()
    vocabulary = Vocabulary.of(acceptor, lexicon, context.phones)
    symbols = Symbols(len(context.phones), len(vocabulary.spellings))
    return assembled(
        _Builder(acceptor, vocabulary, symbols, context, settings).fst(), vocabulary, context, settings
    )


class _Builder:
    """Each state of the result is named by the method that lays its arcs, and by that method's arguments.

    `word_state` is a state of the acceptor.
    """

    def __init__(
        self,
        acceptor: WordAcceptor,
        vocabulary: Vocabulary,
        symbols: Symbols,
        context: PhoneContext,
        settings: GraphSettings,
    ) -> None:
        self._symbols, self._context, self._settings, self._start = symbols, context, settings, acceptor.start
        self._sounds = [each.tolist() for each in np.split(vocabulary.phones, vocabulary.offsets[1:-1])]
        self._markers = symbols.pronunciations().tolist()
        ways = defaultdict(list)
        for sound, word in enumerate(vocabulary.spellings.tolist()):
            ways[word].append((sound, float(vocabulary.costs[sound]) + settings.no_silence_cost))
        # By the acceptor's state: its arcs without a word, and by first phone those with one.
        self._skips: dict[int, list[tuple[int, float]]] = defaultdict(list)
        self._words: dict[int, dict[int, list[tuple[int, int, float]]]] = defaultdict(dict)
        for source, target, word, cost in zip(
            *(np.asarray(each).tolist() for each in acceptor[2:6]), strict=True
        ):
            if word == NO_WORD:
                self._skips[source].append((target, cost))
                continue
            for sound, own_cost in ways[vocabulary.numbers[word]]:
                by_phone = self._words[source].setdefault(self._sounds[sound][0], [])
                by_phone.append((sound, target, cost + own_cost))
        self._firsts, self._end_costs = self._what_may_follow(acceptor.final_costs.tolist())
        self._hmms = functools.cache(self._hmms_by_right)
        self._numbers: dict[tuple[Any, ...], int] = {}
        self._waiting: list[tuple[Any, ...]] = []
        self._arcs: list[tuple[int, int, float, int]] = []

    def fst(self) -> FlatFst:
        start = self._state(self._opening)
        while self._waiting:
            name = self._waiting.pop()
            name[0](self._numbers[name], *name[1:])
        sources, labels, costs, targets = map(np.array, zip(*self._arcs, strict=True))
        if END not in labels:
            raise no_sentence()
        arcs = np.zeros(len(sources), ARC)
        arcs["input"], arcs["cost"], arcs["target"] = labels, costs, targets
        offsets = np.append(0, np.cumsum(np.bincount(sources, minlength=len(self._numbers))))
        return FlatFst(start, offsets, arcs[np.argsort(sources, kind="stable")])

    def _what_may_follow(self, end_costs: list[float]) -> tuple[list[set[int]], list[float]]:
        """For each of the acceptor's states: the first phones of the next word, and the cost of ending."""
        firsts = [set(self._words[state]) for state in range(len(end_costs))]
        targets = {state: [target for target, _ in skips] for state, skips in self._skips.items()}
        for state in graphlib.TopologicalSorter(targets).static_order():
            for target, cost in self._skips[state]:
                firsts[state] |= firsts[target]
                end_costs[state] = min(end_costs[state], cost + end_costs[target])
        return firsts, end_costs

    def _opening(self, at: int) -> None:
        for right in SILENCE, *self._firsts[self._start]:
            self._boundary(at, self._start, SILENCE, right, may_pause=True)

    def _boundary(self, at: int, word_state: int, left: int, right: int, may_pause: bool) -> None:
        if right == SILENCE:
            onward = self._state(self._pause, word_state, left, may_pause)
        else:
            onward = self._state(self._first_phone, word_state, left, right)
        self._path(at, [int(self._symbols.boundary(left, right))], onward)

    def _pause(self, at: int, word_state: int, left: int, may_pause: bool) -> None:
        if (cost := self._end_costs[word_state]) < math.inf:
            self._path(at, [END], self._state(None), cost + self._settings.no_silence_cost)
        if may_pause and self._settings.silence_probability:
            silence = self._state(self._last_phone, word_state, left, SILENCE, Position.ALONE)
            self._path(at, [SKIP], silence, self._settings.silence_cost)

    def _first_phone(self, at: int, word_state: int, left: int, phone: int) -> None:
        seconds = set()
        for sound, target, cost in self._words[word_state].get(phone, ()):
            if len(self._sounds[sound]) > 1:
                seconds.add(self._sounds[sound][1])
            else:
                onward = self._state(self._last_phone, target, left, phone, Position.ALONE)
                self._path(at, [self._markers[sound]], onward, cost)
        for second in seconds:
            onward = self._state(self._inner_phones, word_state, phone, second)
            self._path(at, self._hmms(left, phone, Position.FIRST)[second], onward)
        for target, cost in self._skips[word_state]:
            if phone in self._firsts[target]:
                self._path(at, [SKIP], self._state(self._first_phone, target, left, phone), cost)

    def _inner_phones(self, at: int, word_state: int, first: int, second: int) -> None:
        for sound, target, cost in self._words[word_state][first]:
            if (phones := self._sounds[sound])[1:2] == [second]:
                triples = zip(phones, phones[1:], phones[2:], strict=False)
                labels = [each for a, b, c in triples for each in self._hmms(a, b, Position.INSIDE)[c]]
                onward = self._state(self._last_phone, target, *phones[-2:], Position.LAST)
                self._path(at, [*labels, self._markers[sound]], onward, cost)

    def _last_phone(self, at: int, word_state: int, left: int, phone: int, position: int) -> None:
        may_pause = phone != SILENCE
        may_stop = may_pause or self._end_costs[word_state] < math.inf
        for right in *[SILENCE] * may_stop, *self._firsts[word_state]:
            onward = self._state(self._boundary, word_state, phone, right, may_pause)
            self._path(at, self._hmms(left, phone, position)[right], onward)

    def _state(self, lay: Callable[..., None] | None, *arguments: int) -> int:
        if (name := (lay, *arguments)) not in self._numbers:
            self._numbers[name] = len(self._numbers)
            if lay:
                self._waiting.append(name)
        return self._numbers[name]

    def _path(self, source: int, labels: Sequence[int], target: int, cost: float = 0.0) -> None:
        """It shares its beginning with the others from `source`. The cost is on its last arc."""
        for label in labels[:-1]:
            is_new = (None, source, label) not in self._numbers
            onward = self._state(None, source, label)
            if is_new:
                self._arcs.append((source, label, 0.0, onward))
            source = onward
        self._arcs.append((source, labels[-1], cost, target))

    def _hmms_by_right(self, left: int, phone: int, position: int) -> list[list[int]]:
        columns = np.broadcast_arrays(left, phone, int(position), np.arange(self._symbols.num_phones))
        return (self._symbols.first_unit + self._context.tied_states(*columns)).tolist()
