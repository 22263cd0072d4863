"""Synthetic sentences of the kinds that old novels lack: numbers, dates, spelling and spoken commands.

    python -m scripts.english.everyday_text [COUNT]

The phrases are in everyday_text.toml. They and their weights are guesses at common usage, not counts.
"""

import random
import re
import string
import sys
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path

from recog.lm.english.spoken import cardinal, ordinal, two_digits, year

PHRASES = Path(__file__).with_suffix(".toml")

# Innermost first: [optional words], (one | of | these), <rule> or <function with numbers>.
_INNERMOST = re.compile(r"\[[^][()]*\]|\([^][()]*\)")
_REFERENCE = re.compile(r"<([^<>]*)>")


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
        names = [self._random.choice(("zero", "zero", "oh")), *map(cardinal, range(1, 10))]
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
