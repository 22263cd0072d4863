"""Writes English numbers as digits: counts, years, codes, decimals, ordinals, money and times of day.

At each word the rules are tried in turn, and the first that fits takes as many words as it needs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from recog.base.text import fold
from recog.lm.english.number_words import BELOW_HUNDRED, ORDINALS, SCALES, Spoken
from recog.results.results import Word

# Each written word, with the place after the last spoken word that it stands for.
_Written = list[tuple[str, int]]


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_PAUSE_SECONDS = 1.0  # No number runs on across this.
_MONTHS = _words("january february march april may june july august september october november december")
_SUBJECTS = _words("i you he she it we they one who")  # After these, 'may' and 'march' are verbs.
_LABELS = _words(
    "chapter channel extension figure flight gate level line number page room route step version"
)
_BEFORE_A_TIME = _words("at by until till before after from around")
_LINKS = _words("and or to plus minus times")
_MEASURES = _words("o'clock cent degree")
_FRACTIONS = _words("half halves quarter quarters") | {f"{word}s" for word in ORDINALS if word != "second"}
_DECADES = {word[:-1] + "ies": value for word, value in BELOW_HUNDRED.items() if value >= 20} | {
    "hundreds": 0
}
_CURRENCIES = {"dollar": "$", "euro": "€", "pound": "£"}
_CENTS = _words("cent cents penny pence")
_NUMBER_WORDS = {*BELOW_HUNDRED, *ORDINALS, *SCALES, "hundred"}


def as_digits(words: Sequence[Word]) -> tuple[Word, ...]:
    """A number spans the times of its words, and has the least of their confidences."""
    return tuple(word for run in _runs(words) for word in _rewritten(run))


def _runs(words: Sequence[Word]) -> Iterator[list[Word]]:
    run: list[Word] = []
    for word in words:
        if run and word.start - run[-1].end >= _PAUSE_SECONDS:
            yield run
            run = []
        parts = word.word.split("-")
        is_compound = len(parts) > 1 and all(fold(part) in _NUMBER_WORDS for part in parts)
        run += [replace(word, word=part) for part in parts] if is_compound else [word]
    yield run


def _rewritten(words: list[Word]) -> Iterator[Word]:
    # A capital marks a name that the user spelt, such as 'Formula One'.
    spoken = Spoken(
        w.word if w.word.istitle() and fold(w.word) in _NUMBER_WORDS else fold(w.word) for w in words
    )
    place = 0
    while place < len(words):
        found = (rule(spoken, place) for rule in (_fraction, _clock, _ordinal, _year, _code, _amount))
        for text, end in next(filter(None, found), [("", place + 1)]):
            confidence = min(word.confidence for word in words[place:end])
            yield replace(
                words[place], word=text or words[place].word, end=words[end - 1].end, confidence=confidence
            )
            place = end


def _fraction(spoken: Spoken, place: int) -> _Written | None:
    """Left as words: 'two thirds', 'a tenth'."""
    first, second = spoken.at(place), spoken.at(place + 1)
    if 0 < BELOW_HUNDRED.get(first, 0) < 10 and second in _FRACTIONS:
        return [("", place + 1), ("", place + 2)]
    is_one_part = first in ("a", "one") and second in ORDINALS and not spoken.is_multiplier(place + 1)
    if is_one_part and (first == "a" or ORDINALS[second] in BELOW_HUNDRED or spoken.at(place + 2) == "of"):
        return [("", place + 1), ("", place + 2)]
    return None


def _clock(spoken: Spoken, place: int) -> _Written | None:
    if not (found := spoken.below_hundred(place)) or not 0 < found[0] < 24:
        return None
    hour, before = found[0], spoken.at(place - 1)
    minutes, end = spoken.two_digits(found[1]) or (None, found[1])
    if minutes is not None and minutes >= 60:
        return None
    text = str(hour) if minutes is None else f"{hour}:{minutes:02}"
    if hour <= 12 and (half_of_day := _half_of_day(spoken, end)):
        return [(text, end), half_of_day]
    if minutes is None or before in _LABELS or spoken.is_number(end) or _unit(spoken, end):
        return None
    # From thirteen on it is more often a year.
    likely = before in _BEFORE_A_TIME or (
        minutes % 5 == 0 and before != "in" and not spoken.is_number(place - 1)
    )
    return [(text, end)] if before == "at" or (hour <= 12 and likely) else None


def _half_of_day(spoken: Spoken, place: int) -> tuple[str, int] | None:
    for end in place + 1, place + 2:
        text = "".join(spoken[place:end]).replace(".", "")
        if text == "pm" or (text == "am" and spoken.at(end) != "i"):
            return text, end
    return None


def _ordinal(spoken: Spoken, place: int) -> _Written | None:
    last = place
    while spoken.is_number(last) or spoken.is_multiplier(last) or spoken.at(last) in ("a", "and"):
        last += 1
        if last - place > 30:
            return None
    if spoken.at(last) not in ORDINALS:
        return None
    as_cardinal = Spoken([*spoken[place:last], ORDINALS[spoken[last]]])
    if as_cardinal.is_multiplier(0):
        as_cardinal.insert(0, "one")
    value, end = as_cardinal.cardinal(0) or (0, 0)
    is_date = _follows_month(spoken, place) or (
        spoken.at(last + 1) == "of" and spoken.at(last + 2) in _MONTHS
    )
    if end < len(as_cardinal) or (value <= 3 and not is_date):
        return None
    suffix = {"first": "st", "second": "nd", "third": "rd"}.get(spoken[last], "th")
    return [(_grouped(value) + suffix, last + 1)]


def _follows_month(spoken: Spoken, place: int) -> bool:
    place -= spoken.at(place - 1) == "the"
    return spoken.at(place - 1) in _MONTHS and spoken.at(place - 2) not in _SUBJECTS


def _year(spoken: Spoken, place: int) -> _Written | None:
    """Any number said in pairs of digits, of which a year needs no label such as 'room'."""
    if not (found := spoken.below_hundred(place)):
        return None
    first, middle = found
    if 10 <= first <= 20 and spoken.at(middle) in _DECADES:
        return [(f"{first}{_DECADES[spoken[middle]]:02}s", middle + 1)]
    if not (found := spoken.two_digits(middle)) or _unit(spoken, found[1]) or spoken.at(found[1]) == "point":
        return None
    second, end = found
    # 'June twelve nineteen ninety' begins with a day, and 'eleven twelve thirteen' is a count.
    is_count = BELOW_HUNDRED.get(spoken.at(place - 1)) == first - 1 == second - 2
    is_year = 10 <= first <= 20 and not (is_count or spoken.is_number(end))
    if is_year or (spoken.at(place - 1) in _LABELS and not spoken.is_number(end)):
        return [(f"{first}{second:02}", end)]
    return None


def _code(spoken: Spoken, place: int) -> _Written | None:
    """Digits said one by one."""
    text, end = spoken.digits(place)
    if spoken.is_multiplier(end):
        text, end = text[:-1], end - 1
    if len(text) < (3 if spoken.at(place) in ("oh", "o") else 2):
        return None
    return [(text, end)] if any(map(spoken.is_number, range(place, end))) else None


def _amount(spoken: Spoken, place: int) -> _Written | None:
    is_negative = spoken.at(place) in ("minus", "negative") and not (
        spoken.is_number(place - 1) or spoken.is_multiplier(place - 1)
    )
    start, sign = place + is_negative, "-" * is_negative
    value, point = spoken.cardinal(start) or (None, start)
    decimals, end = _decimals(spoken, point)
    scale = spoken.at(end) if decimals and spoken.at(end) in SCALES else ""
    unit = _unit(spoken, end + bool(scale))
    if value is None and not (decimals and (unit or len(decimals) > 2 or start == 0)):
        return None
    if value == 1 and spoken.at(start - 1) == "at" and decimals and not (unit or scale):
        return None
    if value == 1 and not (decimals or unit or sign or _one_is_a_number(spoken, start)):
        return None
    value = value or 0
    if not decimals and end - start <= 5 and spoken.at(end - 1) in SCALES and value >= 10**6:
        # Round millions keep their word, as in print.
        size = SCALES[spoken[end - 1]]
        if spoken[start] == "a" and value == size and not unit:
            return None
        if size >= 10**6 and value < 1000 * size:
            value, scale, end = value // size, spoken[end - 1], end - 1
    symbol, stop = unit or ("", end + bool(scale))
    if symbol in _CURRENCIES.values():
        if not (decimals or scale):
            decimals, stop = _cents(spoken, stop)
        text = f"{sign}{symbol}{value:,}{decimals}"
    else:
        text = f"{sign}{_grouped(value)}{decimals}"
    percent = "%" * (symbol == "%")
    return [(text, end), (scale + percent, stop)] if scale else [(text + percent, stop)]


def _decimals(spoken: Spoken, place: int) -> tuple[str, int]:
    """With their point, or with several as in a version number."""
    text = ""
    while spoken.at(place) == "point":
        digits, end = spoken.digits(place + 1)
        if not digits and (found := spoken.below_hundred(place + 1)):
            digits, end = str(found[0]), found[1]
        if not digits:
            break
        text, place = f"{text}.{digits}", end
    return text, place


def _unit(spoken: Spoken, place: int) -> tuple[str, int] | None:
    if spoken.at(place) == "percent" or spoken[place : place + 2] == ["per", "cent"]:
        return "%", place + 1 + (spoken[place] == "per")
    symbol = _CURRENCIES.get(spoken.at(place).removesuffix("s"))
    # Pounds without pence may be a weight.
    return (symbol, place + 1) if symbol and (symbol != "£" or _cents(spoken, place + 1)[0]) else None


def _cents(spoken: Spoken, place: int) -> tuple[str, int]:
    cents, end = spoken.below_hundred(place + (spoken.at(place) == "and")) or (0, place)
    if cents and spoken.at(end) in _CENTS:
        return f".{cents:02}", end + 1
    if cents >= 10 and spoken.is_number(place) and end == len(spoken):
        return f".{cents}", end
    return "", place


def _one_is_a_number(spoken: Spoken, place: int) -> bool:
    """Mostly it is a pronoun."""
    before, after = spoken.at(place - 1), spoken.at(place + 1)
    return (
        len(spoken) == 1
        or before in _LABELS
        or after in _MEASURES
        or (spoken.is_number(place + 1) and spoken.at(place + 2) == "hundred")
        or (before == "past" and spoken.at(place - 2) in ("half", "quarter"))
        or (before != "no" and after in _LINKS and spoken.is_number(place + 2) and spoken[place + 2] != "one")
        or (before in _LINKS and spoken.is_number(place - 2) and spoken[place - 2] != "one" and after != "of")
    )


def _grouped(value: int) -> str:
    """Four digits go without a comma, since they may be a year."""
    return f"{value:,}" if value >= 10_000 else str(value)
