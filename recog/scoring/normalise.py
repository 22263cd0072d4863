"""What is done to both sides' words before they are compared."""

import functools
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from recog.base.errors import InputError
from recog.base.text import read_lines, visible
from recog.base.types import AnyPath
from recog.corpus.listing import UNSPOKEN_MARKS

_TAG = re.compile(r"\[[^][]+\]|<[^<>]+>")
_SPOKEN_MARKS = "#%&@"
_MARKS_THAT_SEPARATE = "/…,;、，。"
# What Whisper's normaliser would get wrong, mended before it sees the text.
_RESPELLINGS = (
    (r"[()]", " "),  # It would delete the words between them.
    (r"\bcannot\b", "can not"),
    (r"\bo\.?k\b", "okay"),
    (r"\balright\b", "all right"),
    (r"\ba\s+(?=(?:hundred|thousand|[mb]illion|trillion)\b)", "one "),
    (r"\ba\s+(?=[$£€]?1(?:00|(?:00)?(?:,?000)+)\b(?![.,]\d))", ""),  # "a $100 bill" is said likewise.
    (r"[\d,]{1000}", r"\g<0> "),  # It fails on a number that is longer than Python will convert.
)
_WITHIN_ENGLISH: dict[str, Any] = {"case_sensitive": False, "strip_punctuation": True}


@dataclass(frozen=True)
class Normalisation:
    """`equivalents` holds (phrase, replacement) pairs, and applies last.

    `english` is Whisper's normaliser, which equates spellings and also removes case and punctuation.
    """

    unicode_form: Literal["NFC", "NFKC", "none"] = "NFC"
    case_sensitive: bool = False
    strip_punctuation: bool = False
    equivalents: tuple[tuple[str, str], ...] = ()
    english: bool = False

    def __str__(self) -> str:
        if self.english:
            return f"English spellings equated, {replace(self, english=False, **_WITHIN_ENGLISH)}"
        return ", ".join(
            [
                "case kept" if self.case_sensitive else "case ignored",
                "punctuation removed" if self.strip_punctuation else "punctuation kept",
                "Unicode as written" if self.unicode_form == "none" else f"Unicode {self.unicode_form}",
                f"equivalents: {len(self.equivalents)}" if self.equivalents else "no equivalents",
            ]
        )

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "equivalents": dict(self.equivalents)}


class Normaliser:
    """Applies a `Normalisation` to runs of words, working out each distinct word once."""

    def __init__(self, settings: Normalisation) -> None:
        self._english = english_normaliser() if settings.english else None
        # The English normaliser needs the punctuation, to read "Mr." and "$1,000.50".
        self._forms = _Forms(replace(settings, strip_punctuation=False) if settings.english else settings)
        self._replacements = {
            tuple(self._each(phrase.split())): self._each(replacement.split())
            for phrase, replacement in settings.equivalents
        }
        self._lengths = sorted({len(phrase) for phrase in self._replacements} - {0}, reverse=True)

    @property
    def has_phrases(self) -> bool:
        """Whether what becomes of a word can depend on its neighbours."""
        return bool(self._english) or max(self._lengths, default=0) > 1

    @property
    def left_out(self) -> tuple[str, ...]:
        """The marks of sentences and pauses that have been met."""
        return tuple(sorted(UNSPOKEN_MARKS.intersection(map(str.lower, self._forms)), reverse=True))

    def __call__(self, words: Sequence[str]) -> list[str]:
        return self._replace(self._each(words)) if self._lengths else self._each(words)

    def _each(self, words: Sequence[str]) -> list[str]:
        forms = self._forms
        plain = [form for word in words for form in forms[word]]
        return self._english(" ".join(plain)).split() if self._english else plain

    def _replace(self, words: list[str]) -> list[str]:
        """One pass from the left, longest phrase first."""
        result: list[str] = []
        at = 0
        while at < len(words):
            for length in self._lengths:
                phrase = tuple(words[at : at + length])
                if phrase in self._replacements:
                    result += self._replacements[phrase]
                    at += len(phrase)
                    break
            else:
                result.append(words[at])
                at += 1
        return result


@functools.cache
def english_normaliser() -> Callable[[str], str]:
    from whisper_normalizer.english import EnglishTextNormalizer

    normalise = EnglishTextNormalizer()

    def respell_and_normalise(text: str) -> str:
        for pattern, replacement in _RESPELLINGS:
            text = re.sub(pattern, replacement, text, flags=re.IGNORECASE)
        return str(normalise(text))

    return respell_and_normalise


class _Forms(dict[str, list[str]]):
    """The words that each written word becomes: usually one, but none for `...` and two for `well-known`."""

    def __init__(self, settings: Normalisation) -> None:
        self._settings = settings

    def __missing__(self, word: str) -> list[str]:
        text = "" if word.lower() in UNSPOKEN_MARKS else self._in_form(word)
        if not self._settings.case_sensitive:
            text = self._in_form(text.casefold())
        if self._settings.strip_punctuation and not _TAG.fullmatch(text):
            text = "".join(_unless_punctuation(text, at) for at in range(len(text)))
        self[word] = text.split()
        return self[word]

    def _in_form(self, text: str) -> str:
        form = self._settings.unicode_form
        return text if form == "none" else unicodedata.normalize(form, visible(text)).replace("’", "'")


def _unless_punctuation(text: str, at: int) -> str:
    """What stands in a character's place: itself, a space or nothing."""
    mark, before, after = text[at], text[at - 1 : at], text[at + 1 : at + 2]
    category = unicodedata.category(mark)
    if not category.startswith("P") or mark in _SPOKEN_MARKS:
        return mark
    if mark in "'’" and before.isalnum() and after.isalnum():
        return mark
    if mark in ".,:" and before.isdigit() and after.isdigit():
        return mark
    is_ellipsis = mark == "." and "." in (before, after)
    return " " if category == "Pd" or mark in _MARKS_THAT_SEPARATE or is_ellipsis else ""


def read_equivalents(path: AnyPath) -> tuple[tuple[str, str], ...]:
    """Lines of `phrase => replacement`. A tab may stand for the arrow, as may a space between two words."""
    table: dict[str, str] = {}
    for number, line in read_lines(path):
        if line.startswith(("# ", ";;")) and "=>" not in line[:4]:
            continue
        sides = [" ".join(side.split()) for side in _sides(line)]
        if len(sides) != 2 or not sides[0]:
            remedy = "Write it as: phrase => replacement. An empty replacement removes the phrase."
            raise InputError("this is not a pair of equivalents", remedy, path, number)
        phrase, replacement = sides
        if table.setdefault(phrase, replacement) != replacement:
            problem = f"'{phrase}' is already replaced by '{table[phrase]}'"
            raise InputError(problem, "Keep one of the two lines.", path, number)
    return tuple(table.items())


def _sides(line: str) -> list[str]:
    if "=>" in line:
        return line.split("=>")
    return re.split(r"\t+", line) if "\t" in line else line.split()
