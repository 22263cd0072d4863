"""Synthetic sentences of the kinds that old novels lack: numbers, dates, spelling and spoken commands.

    python -m scripts.everyday_text [COUNT]

The phrases are in everyday_text.toml. They and their weights are guesses at common usage, not counts.
"""

import random
import re
import string
import sys
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path

PHRASES = Path(__file__).with_suffix(".toml")

_SMALL = "zero one two three four five six seven eight nine ten eleven twelve".split()  # noqa: SIM905
_SMALL += [stem + "teen" for stem in ("thir", "four", "fif", "six", "seven", "eigh", "nine")]
_TENS = ("", "", "twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety")
_SCALES = ((10**9, "billion"), (10**6, "million"), (1000, "thousand"), (100, "hundred"))
_IRREGULAR_ORDINALS = {
    "one": "first",
    "two": "second",
    "three": "third",
    "five": "fifth",
    "eight": "eighth",
    "nine": "ninth",
    "twelve": "twelfth",
}
# Innermost first: [optional words], (one | of | these), <rule> or <function with numbers>.
_INNERMOST = re.compile(r"\[[^][()]*\]|\([^][()]*\)")
_REFERENCE = re.compile(r"<([^<>]*)>")


def cardinal(number: int, with_and: bool = False) -> str:
    if number < 20:
        return _SMALL[number]
    if number < 100:
        return _TENS[number // 10] + (f" {_SMALL[number % 10]}" if number % 10 else "")
    size, name = next(scale for scale in _SCALES if number >= scale[0])
    head, rest = f"{cardinal(number // size, with_and)} {name}", number % size
    joint = " and " if with_and and rest < 100 else " "
    return head + joint + cardinal(rest, with_and) if rest else head


def ordinal(number: int) -> str:
    *head, last = cardinal(number).split()
    return " ".join([*head, _IRREGULAR_ORDINALS.get(last) or re.sub("y$", "ie", last) + "th"])


def two_digits(number: int) -> str:
    """As in a year or on a clock: `oh five`, `forty two`."""
    return f"oh {cardinal(number)}" if number < 10 else cardinal(number)


def year(number: int) -> str:
    century, rest = divmod(number, 100)
    if century % 10 == 0 and rest < 10:
        return cardinal(number)
    return f"{cardinal(century)} {two_digits(rest) if rest else 'hundred'}"


class Generator:
    def __init__(self, seed: int = 0) -> None:
        self._random = rng = random.Random(seed)
        phrases = tomllib.loads(PHRASES.read_text(encoding="utf-8"))
        self._weights: dict[str, float] = phrases["weights"]
        self._rules = {
            name: re.split(r"\s*[,\n]\s*", text.strip()) for name, text in phrases["rules"].items()
        }
        self._functions: dict[str, Callable[..., str]] = {
            "cardinal": lambda low, high: cardinal(rng.randint(low, high), rng.random() < 0.4),
            "ordinal": lambda low, high: ordinal(rng.randint(low, high)),
            "two_digits": lambda low, high: two_digits(rng.randint(low, high)),
            "spoken_year": lambda low, high: year(rng.randint(low, high)),
            "digits": self._digits,
            "letters": self._letters,
        }

    def sentences(self, count: int) -> Iterator[list[str]]:
        for kind in self._random.choices(list(self._weights), list(self._weights.values()), k=count):
            yield self.expand(f"<{kind}>").split()

    def expand(self, phrase: str) -> str:
        while _INNERMOST.search(phrase):
            phrase = _INNERMOST.sub(self._choose, phrase)
        return _REFERENCE.sub(self._follow, phrase)

    def _choose(self, group: re.Match[str]) -> str:
        omitted = group[0][0] == "[" and self._random.random() < 0.5
        return "" if omitted else self._random.choice(group[0][1:-1].split("|"))

    def _follow(self, reference: re.Match[str]) -> str:
        name, *numbers = reference[1].split()
        if numbers:
            return self._functions[name](*map(int, numbers))
        return self.expand(self._random.choice(self._rules[name]))

    def _digits(self, fewest: int, most: int) -> str:
        names = [self._random.choice(("zero", "zero", "oh")), *_SMALL[1:10]]
        return " ".join(self._random.choices(names, k=self._random.randint(fewest, most)))

    def _letters(self, fewest: int, most: int) -> str:
        """Half as in codes, where all letters are alike, and half as in words."""
        alphabet = self._random.choice(
            (string.ascii_lowercase, "eeeeetttaaaaoooiiinnnsssrrrhhlldducmfpgwybvk")
        )
        return " ".join(self._random.choices(alphabet, k=self._random.randint(fewest, most)))


if __name__ == "__main__":
    for sentence in Generator().sentences(int(sys.argv[1]) if sys.argv[1:] else 20):
        print(*sentence)
