"""A pynini acceptor as the arcs of a grammar."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

from recog.base.errors import InputError, SettingsError
from recog.lm.grammar.arcs import FINAL, MAX_ARCS, START, Arc, Kind, too_large

_MAX_WORD_BYTES = 100
_ROUNDING_COST = 1e-3
_FIRST_STATE = FINAL + 1


def arcs_of(fst: Any) -> list[Arc]:
    """Labels are words if the acceptor has a symbol table, and else UTF-8 bytes with spaces between words."""
    if not hasattr(fst, "input_symbols"):
        raise SettingsError(f"{fst!r:.40} is not an FST", "Give a pynini.Fst.")
    if fst.start() < 0:
        return []
    if sum(1 + fst.num_arcs(state) for state in fst.states()) > 10 * MAX_ARCS:
        raise too_large("the acceptor")
    fst = fst.copy().connect()
    symbols = fst.input_symbols() or fst.output_symbols()
    steps = _spelt(fst) if symbols is None else _labelled(fst, symbols)
    arcs = [Arc(START, _FIRST_STATE + fst.start()), *itertools.islice(steps, MAX_ARCS)]
    if len(arcs) > MAX_ARCS:
        raise too_large("the acceptor")
    return arcs


def _cost(weight: Any) -> float:
    cost = float(weight)
    if not cost >= -_ROUNDING_COST:
        raise InputError(f"the acceptor has the weight {cost}", "Give weights as -ln p, from 0 up.")
    return max(cost, 0.0)


def _leaving(fst: Any, state: int) -> Iterator[tuple[int, int, float]]:
    """The label, target and cost of each way on. Ending is an arc to FINAL with the label 0."""
    if (cost := _cost(fst.final(state))) < math.inf:
        yield 0, FINAL, cost
    for arc in fst.arcs(state):
        if arc.ilabel != arc.olabel:
            raise InputError("the FST is not an acceptor", "Use its project('input').")
        if (cost := _cost(arc.weight)) < math.inf:
            yield arc.ilabel, _FIRST_STATE + arc.nextstate, cost


def _arc(source: int, target: int, cost: float, word: str) -> Arc:
    return Arc(source, target, cost, Kind.WORD if word else Kind.EMPTY, word)


def _labelled(fst: Any, symbols: Any) -> Iterator[Arc]:
    for state in fst.states():
        for label, target, cost in _leaving(fst, state):
            word = symbols.find(label) if label else ""
            if label and word.split() != [word]:
                problem = f"the acceptor's label {label} is {word!r}, which is not one word"
                raise InputError(problem, "Attach a table of words with set_input_symbols.")
            yield _arc(_FIRST_STATE + state, target, cost, word)


def _spelt(fst: Any) -> Iterator[Arc]:
    """A state is one of the acceptor's, with the bytes of the word so far."""
    spare = itertools.count(_FIRST_STATE + fst.num_states())
    start = _FIRST_STATE + fst.start()
    numbers, waiting = {(start, b""): start}, [(start, b"")] if fst.num_states() else []
    remedy = "Attach a table of words with set_input_symbols, or spell words in UTF-8 with spaces between."
    while waiting:
        state, letters = place = waiting.pop()
        for label, target, cost in _leaving(fst, state - _FIRST_STATE):
            if not (label == 0 or ord(" ") <= label < 256) or len(letters) > _MAX_WORD_BYTES:
                raise InputError("the acceptor has no symbol table, and does not spell words", remedy)
            ends_word = label == ord(" ") or target == FINAL
            after = target, b"" if ends_word else letters + bytes([label] if label else [])
            if target != FINAL and after not in numbers:
                numbers[after] = next(spare)
                waiting.append(after)
            word = letters.decode(errors="replace") if ends_word else ""
            yield _arc(numbers[place], numbers.get(after, FINAL), cost, word)
