"""The words from which English numbers are made, and how they add up."""

import math

_SMALL = (
    "zero one two three four five six seven eight nine "
    "ten eleven twelve thirteen fourteen fifteen sixteen seventeen eighteen nineteen"
)
_TENS = "twenty thirty forty fifty sixty seventy eighty ninety"
_IRREGULAR_ORDINALS = {
    "one": "first",
    "two": "second",
    "three": "third",
    "five": "fifth",
    "eight": "eighth",
    "nine": "ninth",
    "twelve": "twelfth",
}

BELOW_HUNDRED = dict(zip([*_SMALL.split(), *_TENS.split()], [*range(20), *range(20, 100, 10)], strict=True))
SCALES = {"thousand": 10**3, "million": 10**6, "billion": 10**9, "trillion": 10**12}
# The cardinal of each ordinal.
ORDINALS = {
    _IRREGULAR_ORDINALS.get(word, word.replace("ty", "tie") + "th"): word
    for word in (*BELOW_HUNDRED, "hundred", *SCALES)
    if word != "zero"
}

_NAMES = {value: word for word, value in BELOW_HUNDRED.items()}
_DIGITS = {_NAMES[digit]: str(digit) for digit in range(10)} | {"oh": "0", "o": "0"}
_REPEATS = {"double": 2, "triple": 3}


def spell(number: int) -> list[str]:
    """The words of a number from 0 to 99."""
    return [_NAMES[number]] if number in _NAMES else [_NAMES[number - number % 10], _NAMES[number % 10]]


class Spoken(list[str]):
    """Lower-case words. Each reader takes a place, and returns what stands there and the place after it."""

    def at(self, place: int) -> str:
        return self[place] if 0 <= place < len(self) else ""

    def is_number(self, place: int) -> bool:
        return self.at(place) in BELOW_HUNDRED

    def is_multiplier(self, place: int) -> bool:
        return self.at(place) == "hundred" or self.at(place) in SCALES

    def digits(self, place: int) -> tuple[str, int]:
        """As many as are said one by one."""
        text = ""
        while True:
            repeats = _REPEATS.get(self.at(place), 1)
            end = place + 1 + (repeats > 1)
            if self.at(end - 1) not in _DIGITS:
                return text, place
            text, place = text + _DIGITS[self.at(end - 1)] * repeats, end

    def two_digits(self, place: int) -> tuple[int, int] | None:
        """The second half of a year or a time: 'oh five', or ten and above."""
        if _DIGITS.get(self.at(place)) == "0" and 0 < BELOW_HUNDRED.get(self.at(place + 1), 0) < 10:
            return BELOW_HUNDRED[self[place + 1]], place + 2
        found = self.below_hundred(place)
        return found if found and found[0] >= 10 and not self.is_multiplier(found[1]) else None

    def below_hundred(self, place: int) -> tuple[int, int] | None:
        if not self.is_number(place):
            return None
        value, units = BELOW_HUNDRED[self[place]], BELOW_HUNDRED.get(self.at(place + 1), 0)
        return (value + units, place + 2) if value >= 20 and 0 < units < 10 else (value, place + 1)

    def cardinal(self, place: int) -> tuple[int, int] | None:
        """The longest that is well formed: 'one hundred and two hundred' begins with 100."""
        if not (found := self._group(place)):
            return None
        value, end = found
        total, ceiling = 0, math.inf
        while value and (scale := SCALES.get(self.at(end), math.inf)) < ceiling:
            total, value, ceiling, end = total + value * int(scale), 0, scale, end + 1
            start = end + (self.at(end) == "and")
            more = self._group(start) if self.is_number(start) else None
            if more and 0 < more[0] < 1000 and SCALES.get(self.at(more[1]), 0) < ceiling:
                value, end = more
        return total + value, end

    def _group(self, place: int) -> tuple[int, int] | None:
        """What can stand before 'thousand', and also the likes of 'nineteen hundred and five'."""
        is_one = self.at(place) == "a" and self.is_multiplier(place + 1)
        found = (1, place + 1) if is_one else self.below_hundred(place)
        if not found or not found[0] or self.at(found[1]) != "hundred":
            return found
        value, end = 100 * found[0], found[1] + 1
        rest = self.below_hundred(end + (self.at(end) == "and"))
        # In 'eight hundred five five five', a string of digits follows.
        if not rest or not rest[0] or self.at(rest[1]) == "hundred" or len(self.digits(end)[0]) > 2:
            return value, end
        return value + rest[0], rest[1]
