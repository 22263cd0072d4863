"""A range of numbers, as a list of all the ways to say each."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from recog.base.errors import InputError
from recog.lm.english.spoken import cardinal, two_digits
from recog.lm.grammar.arcs import FINAL, START, Arc, Kind
from recog.lm.grammar.meaning import constant
from recog.lm.grammar.phrases import Phrases, list_key
from recog.lm.grammar.values import whole_if_possible

MAX_NUMBERS = 10_001

_WRITTEN = re.compile(r"(-?[0-9]{1,12})\.\.(-?[0-9]{1,12})(?:,([0-9]{1,12}))?")


class Range(NamedTuple):
    first: int
    last: int
    step: int = 1
    tenths: tuple[int, ...] = ()  # the fractions that may follow each number
    multiplier: float = 1.0  # from the number said to the slot's value

    @classmethod
    def parse(cls, text: str, line: int | None = None) -> "Range | None":
        """`1..20`, or with a step `0..100,5`. Other text gives None."""
        if not (found := _WRITTEN.fullmatch(text)):
            return None
        return cls(*map(int, found.groups("1"))).checked(line)  # type: ignore[arg-type]

    def checked(self, line: int | None = None) -> "Range":
        name = f"the range {self.first}..{self.last}"
        if self.first > self.last or self.step < 1:
            raise InputError(f"{name} is empty", "Count upwards, in steps of 1 or more.", line=line)
        count = ((self.last - self.first) // self.step + 1) * (1 + len(self.tenths))
        if count > MAX_NUMBERS or max(-self.first, self.last) >= 10**12:
            problem = f"{name} is too large: it may hold {MAX_NUMBERS:,} numbers of 12 digits"
            raise InputError(problem, "Give it a step, or take any number and check it.", line=line)
        return self

    @property
    def key(self) -> str:
        return list_key("", repr(tuple(self)))

    def phrases(self) -> Phrases:
        arcs, spare = [Arc(START, FINAL + 1, 0.0, Kind.OPEN)], FINAL + 2
        for value, text in self._readings():
            state = FINAL + 1
            for word in text.split():
                arcs.append(Arc(state, spare, 0.0, Kind.WORD, word))
                state, spare = spare, spare + 1
            arcs.append(
                Arc(state, FINAL, 0.0, Kind.CLOSE, constant(whole_if_possible(value * self.multiplier)))
            )
        return Phrases(tuple(arcs)).unweighted()

    def _readings(self) -> Iterator[tuple[float, str]]:
        for whole in range(self.first, self.last + 1, self.step):
            for tenths in 0, *self.tenths:
                value = whole + tenths / 10
                for text in _ways_to_say(*divmod(abs(10 * whole + tenths), 10)):
                    for sign in ("minus ", "negative ") if value < 0 else ("",):
                        yield value, sign + text


def _ways_to_say(whole: int, tenths: int) -> list[str]:
    ways = [cardinal(whole), cardinal(whole, with_and=True)]
    ways += [re.sub("^one (?=hundred|thousand|million)", "a ", way) for way in ways]
    hundreds, rest = divmod(whole, 100)
    if hundreds < 100 and hundreds % 10 and (rest or hundreds > 10):
        ways.append(f"{cardinal(hundreds)} {two_digits(rest) if rest else 'hundred'}")
    if tenths:
        endings = [f"point {cardinal(tenths)}", *["and a half"] * (tenths == 5)]
        ways = [f"{way} {ending}" for way in ways for ending in endings]
    return list(dict.fromkeys(ways))
