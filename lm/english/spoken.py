"""The ways in which a reader might say written English: numbers, money, times, symbols and abbreviations.

No rule here chooses among the readings. The audio does that.
"""

import re
import unicodedata
from collections.abc import Container, Iterator

from recog.base.text import fold
from recog.lm.english.number_words import ORDINALS, SCALES, spell

Readings = tuple[str, ...]
"""The ways to say one thing, each as words with spaces between them."""

_SCALES = (*reversed(SCALES.items()), ("hundred", 100))
_ORDINALS = {word: ordinal for ordinal, word in ORDINALS.items()} | {"zero": "zeroth"}
_MOST_DIGITS = 12  # a longer number is read digit by digit
_CURRENCIES = {"$": ("dollar", "cents"), "£": ("pound", "pence"), "€": ("euro", "cents"), "¥": ("yen", "sen")}
_DENOMINATORS = {2: "half", 4: "quarter"}
_ROMAN_UNITS = ("", "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX")
_ROMAN_TENS = ("", "X", "XX", "XXX", "XL", "L", "LX", "LXX", "LXXX", "XC")
_ROMAN = {_ROMAN_TENS[n // 10] + _ROMAN_UNITS[n % 10]: n for n in range(1, 100)}
_HEADINGS = ("act", "book", "chapter", "part", "scene", "section", "volume", "war")
_SHORT_FORMS = """
    & and, % percent, + plus, = equals, @ at, ° degrees|degree, # number, § section, × times|by, ¢ cents,
    mr mister, mrs missus, ms miz, messrs messieurs, dr doctor|drive, st saint|street, prof professor,
    rev reverend, hon honorable, capt captain, col colonel, gen general, lt lieutenant, sgt sergeant,
    gov governor, sen senator, jr junior, sr senior, esq esquire, mme madame, mlle mademoiselle,
    mt mount, ave avenue, rd road, blvd boulevard, co company, corp corporation, inc incorporated,
    ltd limited, dept department, etc et cetera|and so on, vs versus, e.g for example, i.e that is,
    viz namely, cf compare, approx approximately, no. number, vol volume, ch chapter, fig. figure,
    p. page, pp pages, jan january, feb february, mar. march, apr april, jun june, jul july, aug august,
    sep september, sept september, oct october, nov november, dec december, km kilometers, cm centimeters,
    mm millimeters, kg kilograms, mg milligrams, lb pounds|pound, lbs pounds, oz ounces, ft feet|foot|fort,
    mph miles per hour|miles an hour, hr hours|hour, hrs hours, min minutes, sec seconds, bn billion
"""
_LONG_FORMS = {
    short: tuple(long.split("|"))
    for short, long in (entry.strip().split(" ", 1) for entry in _SHORT_FORMS.split(","))
}
_NUMBER = r"(?:\d{1,3}(?:,\d{3})+(?!\d)|\d+)(?:\.\d+)?|(?<![\w.])\.\d+"
_PIECES = re.compile(
    rf"""(?P<currency>[$£€¥])(?P<amount>{_NUMBER})
    | (?P<hour>\d\d?):(?P<minute>[0-5]\d)(?!\d)
    | (?<!/)(?P<numerator>\d)[/⁄](?P<denominator>[2-9]|1[026])(?![\d/])
    | (?P<number>{_NUMBER})(?P<ending>(?:st|nd|rd|th|'?s)(?![a-z]))?
    | (?P<word>'?[^\W\d_]+(?:['.][^\W\d_]+)*['.]?|[&%+=@°\#§×¢])""",
    re.VERBOSE | re.IGNORECASE,
)
_TAG = re.compile(r"\[[^][]*\]|<[^<>]*>")


def cardinal(number: int, with_and: bool = False) -> str:
    if number < 100:
        return " ".join(spell(number))
    name, size = next(scale for scale in _SCALES if number >= scale[1])
    head, rest = f"{cardinal(number // size, with_and)} {name}", number % size
    joint = " and " if with_and and rest < 100 else " "
    return head + joint + cardinal(rest, with_and) if rest else head


def ordinal(number: int) -> str:
    *head, last = cardinal(number).split()
    return " ".join([*head, _ORDINALS[last]])


def two_digits(number: int) -> str:
    """As in a year or on a clock: `oh five`, `forty two`."""
    return f"oh {cardinal(number)}" if number < 10 else cardinal(number)


def year(number: int) -> str:
    century, rest = divmod(number, 100)
    if century % 10 == 0 and rest < 10:
        return cardinal(number)
    return f"{cardinal(century)} {two_digits(rest) if rest else 'hundred'}"


def readings(token: str, known: Container[str], previous: str = "") -> list[Readings]:
    """The readings of each piece of a token, such as the two of `well-known`. `previous` is the token before.

    Punctuation has no pieces, nor has a tag such as `[laughs]` unless it is among the `known` words.
    """
    if token in known and _TAG.fullmatch(token):
        return [(token,)]
    # The space keeps 1½ from becoming 11⁄2.
    text = unicodedata.normalize("NFKC", re.sub("(?=[¼-¾⅐-⅞])", " ", _TAG.sub(" ", token)))
    text = re.sub("[’‘ʼ`]", "'", text).replace("\N{SOFT HYPHEN}", "")
    return [tuple(dict.fromkeys(_piece(each, known, previous))) for each in _PIECES.finditer(text)]


def _piece(piece: re.Match[str], known: Container[str], previous: str) -> Iterator[str]:
    if piece["word"]:
        yield from _word(piece["word"], known, previous)
    elif piece["currency"]:
        yield from _money(piece["amount"], *_CURRENCIES[piece["currency"]])
    elif piece["hour"]:
        yield from _clock(int(piece["hour"]), int(piece["minute"]))
    elif piece["numerator"]:
        yield from _fraction(int(piece["numerator"]), int(piece["denominator"]))
    else:
        ways = list(_number(piece["number"], fold(piece["ending"] or "")))
        yield from ways
        before = piece.string[: piece.start()]
        if before.endswith(("-", "−", "–")):
            yield from (f"{'to' if before[-2:-1].isdigit() else 'minus'} {way}" for way in ways)


def _word(written: str, known: Container[str], previous: str) -> Iterator[str]:
    # An apostrophe may be a quotation mark or part of the word, as in 'tis.
    bare = written.strip("'.")
    word = next((form for form in (written.rstrip("."), bare) if form in known), bare)
    long_forms = _LONG_FORMS.get(fold(written)) or _LONG_FORMS.get(fold(bare), ())
    if word in known or not long_forms or "." in word:
        yield word
    yield from long_forms
    if word not in known and len(word) <= 6 and word.isalpha() and (word.isupper() or len(word) <= 3):
        yield ".".join(word)
    if word not in known and "." in word:
        yield word.replace(".", " dot ")
    if word in _ROMAN and (len(word) > 1 or fold(previous) in _HEADINGS):
        yield from (cardinal(_ROMAN[word]), f"the {ordinal(_ROMAN[word])}")
    if previous[:1] in _CURRENCIES and fold(word) in SCALES:
        yield f"{word} {_CURRENCIES[previous[0]][0]}s"


def _number(written: str, ending: str = "") -> Iterator[str]:
    whole, _, decimals = written.replace(",", "").partition(".")
    if decimals:
        heads = _amounts(whole) if whole.strip("0") else ("zero", "oh", "")
        yield from (f"{head} point {tail}".strip() for head in heads for tail in _digits(decimals))
    elif len(whole) > _MOST_DIGITS:
        yield from _digits(whole)
    elif ending in ("s", "'s"):
        yield from (re.sub("y$", "ie", way) + "s" for way in _number(written))
    elif ending:
        yield from (ordinal(int(whole)), f"the {ordinal(int(whole))}")
    else:
        if len(written) in (3, 4) and int(whole) >= 100:
            yield year(int(whole))
        yield from _amounts(whole)
        if "," not in written:
            yield from _digits(whole)
        if 1 <= int(whole) <= 31:  # It may be the day of a date.
            yield from (form.format(ordinal(int(whole))) for form in ("{}", "the {}", "the {} of"))


def _amounts(digits: str) -> Iterator[str]:
    if len(digits) > _MOST_DIGITS:
        yield from _digits(digits)
        return
    number = int(digits or "0")
    for way in cardinal(number), cardinal(number, with_and=True):
        yield from (way, re.sub("^one ", "a ", way))
    if 1100 <= number < 10_000 and number // 100 % 10:
        rest = number % 100
        yield f"{cardinal(number // 100)} hundred" + (f" and {cardinal(rest)}" if rest else "")


def _digits(digits: str) -> Iterator[str]:
    names = " ".join(cardinal(int(digit)) for digit in digits)
    yield from (names, names.replace("zero", "oh"))


def _money(amount: str, unit: str, small_unit: str) -> Iterator[str]:
    whole, _, decimals = amount.replace(",", "").partition(".")
    units = unit if whole == "1" or unit == "yen" else unit + "s"
    if len(decimals) == 2 and int(decimals):
        small = cardinal(int(decimals))
        if not whole.strip("0"):
            yield f"{small} {small_unit}"
        for way in _amounts(whole):
            yield from (f"{way} {units} and {small} {small_unit}", f"{way} {units} {small}", f"{way} {small}")
    # The unit is singular in "a $5 bill", and comes later in "$5 million".
    for way in _number(amount) if decimals.strip("0") else _amounts(whole):
        yield from (f"{way} {units}", f"{way} {unit}", way)


def _clock(hour: int, minute: int) -> Iterator[str]:
    for name in cardinal(hour), cardinal(hour % 12 or 12):
        if minute:
            yield from (f"{name} {two_digits(minute)}", f"{name} {cardinal(minute)}")
        else:
            yield from (f"{name} o'clock", name, f"{name} hundred")


def _fraction(numerator: int, denominator: int) -> Iterator[str]:
    name = _DENOMINATORS.get(denominator) or ordinal(denominator)
    ways = (f"one {name}", f"a {name}", name) if numerator == 1 else (f"{cardinal(numerator)} {name}s",)
    yield from (*ways, *(f"and {way}" for way in ways), f"{cardinal(numerator)} {cardinal(denominator)}")
