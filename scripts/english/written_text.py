"""Running text as the sentences that a reader would say: no digits, symbols, hyphens or punctuation.

Words come out in lower case, but for acronyms, whose capitals later decide how they are pronounced.
"""

import html
import random
import re
import unicodedata
from collections.abc import Callable, Iterator

from recog.lm.english.spoken import cardinal, ordinal, readings, year

# Said in full, so a transcript never has them.
FULL_FORMS = {
    "mr": "mister",
    "mrs": "missus",
    "dr": "doctor",
    "jr": "junior",
    "vs": "versus",
    "ok": "okay",
}
# The abbreviations that are no word or name as well. `readings` knows their long forms.
_ABBREVIATIONS = """
    st mt sr prof capt lt sgt esq mme mlle messrs ave rd blvd corp inc ltd dept etc viz cf approx pp
    feb apr jul aug sept oct nov dec km cm kg mg lb lbs oz ft mph hr hrs bn
"""
_SAID_IN_FULL = {word: readings(word, ())[0][0] for word in _ABBREVIATIONS.split()} | FULL_FORMS
_SAID_IN_FULL |= {"e.g": "for example", "i.e": "that is", "pm": "p m"}
_DOTTED = {*_SAID_IN_FULL, "ms", "co", "col", "gen", "gov", "rev", "sen", "vol", "bros"} - {"ok", "pm", "etc"}
# In lower case these would be common words.
_SAID_AS_LETTERS = ("AD", "AM", "IT", "PM", "US")
_UNITS = {"am": "a m", "m": "meters", "mm": "millimeters", "mi": "miles", "km2": "square kilometers"}
_COUNTED = ("Act", "Book", "Chapter", "Class", "Level", "Mark", "Part", "Phase", "Type", "Volume", "War")
_MONTH = "January|February|March|April|May|June|July|August|September|October|November|December"

# Three marks stand among the words until the sentences are parted.
_STOP, _JOIN, _JUNK = "\n", "\b", "\a"
_CLITIC = re.compile(r"('s|'re|'m|'ll|'ve|'d|n't)\W*")
_UNREADABLE = re.compile(r"[^ -~‐-‧£€¥°×−⁄]|[\\{}<>|^=`~]|://|www\.|\w@|[a-z]_[a-z]")
_PIECE = re.compile(
    r"[$£€¥]?\d+(?:[,.:/⁄]\d+)*(?:(?:st|nd|rd|th|'?s)\b)?|[A-Za-z]+(?:['.][A-Za-z]+)*|[&%+°×]"
)
_INITIALS = re.compile(r"(?:[A-Za-z]\.)+[A-Za-z]|[A-HJ-Z]")
_ACRONYM = re.compile(r"[A-Z]{2,6}(?:'?s)?")
_CLOSERS = "\"'”’)]*_"


def _day(digits: str) -> str:
    return ordinal(int(digits))


def _digit_by_digit(digits: str) -> str:
    return " ".join(cardinal(int(digit)) for digit in digits if digit.isdigit())


def _roman(numeral: re.Match[str]) -> str:
    """Kings are counted with ordinals, and wars and chapters with cardinals."""
    amount, rank = readings(numeral[0], ())[0][-2:]
    if not rank.startswith("the "):
        return numeral[0]
    previous = numeral.string[: numeral.start()].rstrip().rpartition(" ")[2]
    return rank if previous.istitle() and previous not in _COUNTED else amount


# What a token's neighbours decide. Patterns open with a plain character where they can, which is far faster.
_Rewrite = tuple[re.Pattern[str], str | Callable[[re.Match[str]], str]]
_ASIDES = re.compile(r"\([^()]*\)|\[[^][]*\]")
_ROMAN = re.compile(r"[IVX](?<= .)[IVX]{1,4}\b")
_DIGIT = re.compile("[0-9]")
_AROUND_DIGITS: tuple[_Rewrite, ...] = (
    (re.compile(r"\+\d[\d -]{6,}\d|\d(?<!\d\d)\d\d-\d{3}-\d{4}"), lambda phone: _digit_by_digit(phone[0])),
    (re.compile(r"\$([\d.,]+) ((?:m|b|tr)illion)"), r"\1 \2 dollars"),
    (re.compile(r":00 ?(?=[ap]\.?m\b|[AP]\.?M\b)"), " "),
    (re.compile(r"No\. (?=\d)"), "number "),
    (re.compile(rf"({_MONTH}) ([123]?\d)\b(?![:.,]\d)"), lambda date: f"{date[1]} {_day(date[2])}"),
    (re.compile(rf"(\d(?<!\S\d)\d?) ({_MONTH})\b"), lambda date: f"the {_day(date[1])} of {date[2]}"),
    (re.compile(r"[-–](?<=\d.)(?=\d)"), " to "),
    (re.compile(rf"(\d) ?({'|'.join(_UNITS)})\b"), lambda amount: f"{amount[1]} {_UNITS[amount[2]]}"),
)


class Reader(dict[str, str]):
    """Maps a token to its words. A text repeats its tokens, so each is worked out only once."""

    def __init__(self, seed: int = 0) -> None:
        self._random = random.Random(seed)
        self._varied: dict[str, list[str]] = {}

    def sentences(self, paragraph: str) -> Iterator[list[str]]:
        """Those with code, addresses, formulas or another alphabet are left out, and so are asides."""
        text = _ROMAN.sub(_roman, _ASIDES.sub("", html.unescape(paragraph)))
        if _DIGIT.search(text):
            for pattern, replacement in _AROUND_DIGITS:
                text = pattern.sub(replacement, text)
        said = " ".join(map(self.__getitem__, text.split()))
        for sentence in said.replace(" " + _JOIN, "").split(_STOP):
            if _JUNK not in sentence and _JOIN not in sentence and (words := sentence.split()):
                yield words

    def __missing__(self, token: str) -> str:
        """A number has several readings, and gets one of them at random each time."""
        if token not in self._varied:
            ways = [_said(token, way) for way in range(4 if _DIGIT.search(token) else 1)]
            if len(set(ways)) == 1:
                self[token] = ways[0]
                return ways[0]
            self._varied[token] = ways
        return self._random.choice(self._varied[token])


def _said(token: str, way: int) -> str:
    if not token.isascii():
        parts = unicodedata.normalize("NFKD", re.sub("(?=[¼-¾])", " ", token).replace("’", "'"))
        token = "".join(part for part in parts if not unicodedata.combining(part))
    # Transcripts of meetings write L_C_D_ for what was spelt out.
    if token[1:2] == "_":
        token = re.sub("(?<=[A-Z])_", "", token)
    pieces, bare = _PIECE.findall(token), token.rstrip(_CLOSERS)
    last = pieces[-1] if pieces else ""
    shortened = bare.endswith(last + ".") and (last.lower() in _DOTTED or _INITIALS.fullmatch(last))
    stop = _STOP if bare.endswith((".", "!", "?")) and not shortened else ""
    if _UNREADABLE.search(token):
        return _JUNK + stop
    if clitic := _CLITIC.fullmatch(token):
        return _JOIN + clitic[1] + stop
    if token.endswith("-") and token[-2:-1].isalpha():  # A word that the speaker broke off.
        return ""
    return " ".join(_piece(piece, way) for piece in pieces) + stop


def _piece(piece: str, way: int) -> str:
    if piece.isdigit() or (piece[0].isdigit() and re.fullmatch(r"\d{1,3}(,\d{3}){1,3}", piece)):
        return _whole_number(piece, way)
    if not piece[0].isalpha():
        return " ".join(ways[0] for ways in readings(piece, ()))
    word = piece.lower()
    if piece in _SAID_AS_LETTERS:
        return " ".join(word)
    if _ACRONYM.fullmatch(piece) and word not in FULL_FORMS:
        return piece
    if word in _SAID_IN_FULL:
        return _SAID_IN_FULL[word]
    return word.replace(".", " " if _INITIALS.fullmatch(piece.removesuffix("'s")) else " dot ")


def _whole_number(written: str, way: int) -> str:
    """`way` is from 0 to 3, and each is taken to be as common as the others."""
    if written.isdigit() and (len(written) > 4 or written[0] == "0"):
        return _digit_by_digit(written)
    number = int(written.replace(",", ""))
    if len(written) == 4 and (1010 <= number < 2000 or (2010 <= number < 2100 and way < 2)):
        return year(number)
    words = cardinal(number, with_and=way % 2 == 1)
    return re.sub("^one ", "a ", words) if way == 3 else words
