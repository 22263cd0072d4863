"""Two ways to make an automaton small: one that keeps its weights, and a thorough one that does not."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from recog.lm.grammar.arcs import (
    FINAL,
    MAX_ARCS,
    START,
    Arc,
    Kind,
    by_source,
    count_states,
    reachable,
    strong_components,
    too_large,
)

# A deterministic state: the target of each label. The empty label ends the sentence.
_Row: TypeAlias = dict[tuple[Kind, str], int]

_END = Kind.EMPTY, ""
_MAX_SUBSET_STATES = 30 * MAX_ARCS


def with_shared_beginnings(arcs: Sequence[Arc]) -> list[Arc]:
    """The same words at the same costs, with no other marks and no loop without a word.

    Determinising with weights could take exponential time, or never end. This merges only states that have
    one way in, so it takes linear time, and the graph compiler copes with whatever ambiguity is left.
    """
    outgoing = by_source(_without_empty_loops(arcs))
    entrances = Counter([FINAL, *(arc.target for each in outgoing.values() for arc in each)])
    result, waiting, seen, spare = [], [START], {START}, count_states(arcs)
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
    return result


def _without_empty_loops(arcs: Sequence[Arc]) -> Iterator[Arc]:
    """States that reach each other without a word become one, and moving among them becomes free."""
    merged = strong_components(count_states(arcs), [arc[:2] for arc in arcs if arc.kind != Kind.WORD])
    for source, target, cost, kind, text in arcs:
        if kind == Kind.WORD:
            yield Arc(merged[source], merged[target], cost, kind, text)
        elif merged[source] != merged[target]:
            yield Arc(merged[source], merged[target], cost)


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


def minimal(arcs: Sequence[Arc]) -> list[Arc]:
    """The least deterministic automaton of the same labels. A state's ways on are equally likely."""
    rows = _determinised(arcs)
    classes = _equivalence_classes(rows)
    # Classes are numbered after START and FINAL, since no arc may enter the one.
    states = [FINAL + 1 + each for each in classes]
    result = [Arc(START, states[0])]
    for source, row in dict(zip(states, rows, strict=True)).items():
        for label, target in row.items():
            result.append(Arc(source, FINAL if label == _END else states[target], math.log(len(row)), *label))
    return result


def _determinised(arcs: Sequence[Arc]) -> list[_Row]:
    """The subset construction. Row 0 is the start."""
    labelled, empty = by_source(arc for arc in arcs if arc.kind != Kind.EMPTY), defaultdict(list)
    for arc in arcs:
        if arc.kind == Kind.EMPTY:
            empty[arc.source].append(arc.target)
    subsets = [frozenset([START])]
    numbers, rows, work = {subsets[0]: 0}, [], 0
    for subset in subsets:
        near, moves = reachable(subset, empty), defaultdict(set)
        if (work := work + len(near)) > _MAX_SUBSET_STATES or len(subsets) > MAX_ARCS:
            raise too_large("the grammar")
        for state in sorted(near):
            for arc in labelled.get(state, ()):
                moves[arc.kind, arc.text].add(arc.target)
        row: _Row = {_END: 0} if FINAL in near else {}
        for label, targets in moves.items():
            row[label] = numbers.setdefault(key := frozenset(targets), len(subsets))
            if row[label] == len(subsets):
                subsets.append(key)
        rows.append(row)
    return rows


def _equivalence_classes(rows: Sequence[_Row]) -> list[int]:
    """Moore's algorithm: split the states by their labels, then by where those lead, until none splits."""
    labels = [tuple(sorted(row)) for row in rows]
    targets = [[row[each] for each in own if each != _END] for row, own in zip(rows, labels, strict=True)]
    classes = _numbered(labels)
    while True:
        keys = [
            (own, *map(classes.__getitem__, onward)) for own, onward in zip(classes, targets, strict=True)
        ]
        if (finer := _numbered(keys)) == classes:
            return classes
        classes = finer


def _numbered(keys: Sequence[tuple]) -> list[int]:
    numbers: dict[tuple, int] = {}
    return [numbers.setdefault(key, len(numbers)) for key in keys]
