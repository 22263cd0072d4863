"""Lexicons as text: a word, optional probabilities, then phones.

The formats in use are not marked and overlap, so what one line leaves open is settled by the phones
of the whole file.
"""

import logging
import re
import unicodedata
from collections.abc import Iterator

from recog.base.errors import InputError
from recog.base.text import read_text
from recog.base.types import AnyPath

log = logging.getLogger(__name__)

NUMBER_STARTS = "+-.0123456789"

_COMMENT_MARKS = ("#", ";;", "//")
_TRAILING_COMMENT = re.compile(r"\s(?:#|;;|//).*")
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?")
_STRESSED_VOWEL = re.compile(r"(?:A[AEHOWXY]|AXR|E[HRY]|I[HXY]|O[WY]|U[HWX])[012]", re.IGNORECASE)
_SPREADSHEET_ROW = re.compile(r'[^\s,;]+[,;][^\t]+|"[^"]+"\t".*"')
_PROBABILITY_COLUMN = re.compile(r"\S+\s+[01][.,]\d")
_EXAMPLE = "Write a word and then its phones, as in 'hello HH AH L OW'."


def format_entry(word: str, phones: str, probability: float | None) -> str:
    """A line that `read_entries` reads back. A backslash shields what would be taken for syntax."""
    if word.startswith((*_COMMENT_MARKS, "\\")) or _VARIANT.search(word):
        word = "\\" + word
    if "\\" in phones or _TRAILING_COMMENT.search(" " + phones):
        phones = " ".join("\\" * p.startswith((*_COMMENT_MARKS, "\\")) + p for p in phones.split())
    # After the probability column, only a whole number other than 1 is sure to be read as a phone.
    first = phones.partition(" ")[0]
    if _NUMBER.fullmatch(first) and (first == "1" or not first.isdigit()):
        phones = "\\" + phones
    return f"{word}\t{phones}\n" if probability is None else f"{word}\t{probability!r}\t{phones}\n"


def read_entries(path: AnyPath, keep_stress: bool = False) -> Iterator[tuple[str, str, float]]:
    """The word, the phones joined by spaces, and the probability on each line."""
    lines = [_without_comment(line.strip()) for line in read_text(path).split("\n")]
    if any(lines) and all(_SPREADSHEET_ROW.fullmatch(line) for line in lines if line):
        raise InputError("this looks like CSV", "Save it with tabs between columns and no quotes.", path)
    inventory, weighted = _survey(lines)
    phone_for = _PhoneNames(strip_stress=not keep_stress and _marks_stress(inventory)).__getitem__
    has_column = 2 * sum(bool(_PROBABILITY_COLUMN.match(line)) for line in lines) > sum(map(bool, lines))
    phrases, count = [], 0
    for number, line in enumerate(lines, 1):
        if not line or (line.startswith(_COMMENT_MARKS) and not _is_entry(line, inventory)):
            continue
        if "\t" in line and _is_phrase(line, inventory):
            phrases.append(number)
            continue
        if has_column and _is_bad_probability(line):
            problem = f"'{line.split()[1][:60]}' stands where other lines have a probability"
            raise InputError(problem, "Give a number above 0 and at most 1, or remove it.", path, number)
        phones = line.split()
        word, probability = phones.pop(0), 1.0
        if phones and phones[0][0] in NUMBER_STARTS:
            probability, phones = _take_numbers(phones, weighted, inventory)
        if not phones:
            raise InputError(f"'{word[:60]}' has no phones", _EXAMPLE, path, number)
        if not 0 < probability <= 1:
            problem = f"'{word}' has the probability {probability:g}"
            raise InputError(problem, "Give one above 0 and at most 1.", path, number)
        if word[0] == "\\" and len(word) > 1:
            word = word[1:]
        elif word[-1] == ")":
            word = _VARIANT.sub("", word)
        count += 1
        yield word, " ".join(map(phone_for, phones)), probability
    if phrases:
        log.warning("%s:%d: skipped entries of several words (%d in all).", path, phrases[0], len(phrases))
    if not count:
        raise InputError("there are no pronunciations here", _EXAMPLE, path)


class _PhoneNames(dict[str, str]):
    """The phone for which each token stands, worked out once."""

    def __init__(self, strip_stress: bool) -> None:
        self._strip_stress = strip_stress

    def __missing__(self, token: str) -> str:
        stressed = self._strip_stress and _STRESSED_VOWEL.fullmatch(token)
        phone = token[:-1] if stressed else token.removeprefix("\\") or token
        self[token] = unicodedata.normalize("NFC", phone)
        return self[token]


def _without_comment(line: str) -> str:
    return _TRAILING_COMMENT.sub("", line) if "#" in line or ";;" in line or "//" in line else line


def _survey(lines: list[str]) -> tuple[set[str], bool]:
    """The tokens that are surely phones, and whether every entry has a probability."""
    phones: set[str] = set()
    weighted = True
    for line in lines:
        if not line or line.startswith(_COMMENT_MARKS):
            continue
        # What stands before a tab may be a phrase.
        tokens = line.partition("\t")[2].split() if "\t" in line else line.split()[1:]
        numbers = 0
        while (
            numbers < len(tokens) - 1
            and tokens[numbers][0] in NUMBER_STARTS
            and _NUMBER.fullmatch(tokens[numbers])
        ):
            numbers += 1
        weighted = weighted and numbers > 0 and (tokens[0] == "1" or not tokens[0].isdigit())
        phones.update(tokens[numbers:] if numbers else tokens)
    return phones, weighted


def _marks_stress(phones: set[str]) -> bool:
    """Whether digits are ARPAbet's stress. Pinyin's `ao1` and `er2` only look so, among many other tones."""
    numbered = [phone for phone in phones if phone[-1].isdigit()]
    return 2 * sum(bool(_STRESSED_VOWEL.fullmatch(phone)) for phone in numbered) > len(numbered)


def _is_entry(line: str, phones: set[str]) -> bool:
    """Whether a line that begins like a comment is a word such as `#0` or `#HASH-MARK` with its phones."""
    word, *tokens = line.split()
    tokens = [token for token in tokens if not _NUMBER.fullmatch(token)]
    # A new word may well bring one new phone.
    known = sum(token in phones for token in tokens)
    return bool(word.strip("#;/")) and known >= max(1, len(tokens) - 1, (len(tokens) + 1) // 2)


def _is_phrase(line: str, phones: set[str]) -> bool:
    """Whether a tab-separated line has several words, such as `new york`, before its first tab."""
    head = line.partition("\t")
    extra = head[0].split()[1:]
    return bool(head[2].strip() and extra) and not (extra[0] in phones or _NUMBER.fullmatch(extra[0]))


def _is_bad_probability(line: str) -> bool:
    """Whether the second field is a failed calculation, or fills a column of its own and is no number."""
    fields, columns = line.split(), [column for column in line.split("\t") if column.strip()]
    if len(fields) < 3 or _NUMBER.fullmatch(fields[1]):
        return False
    return fields[1].lower() in ("nan", "inf", "-inf") or (len(columns) == 3 and len(fields) > 3)


def _take_numbers(tokens: list[str], weighted: bool, phones: set[str]) -> tuple[float, list[str]]:
    """The probability and the phones. Further numbers are silence probabilities, which are dropped.

    X-SAMPA has phones such as `2` and `9`, so a whole number needs more evidence than a fraction.
    """
    count = 0
    for token in tokens:
        is_phone = token.isdigit() and not (weighted and count == 0) and (token in phones or token != "1")
        if is_phone or not _NUMBER.fullmatch(token):
            break
        count += 1
    # There is one number or there are four. In between, a `1` is a phone.
    if count in (2, 3) and tokens[1] == "1":
        count = 1
    return (float(tokens[0].replace(",", ".")) if count else 1.0), tokens[count:]
