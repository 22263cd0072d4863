import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from num2words import num2words

from recog.lm.english.number_words import BELOW_HUNDRED, ORDINALS, SCALES, spell
from recog.results import Word
from recog.results.numerals import as_digits

SIZES = st.integers(1, 14).flatmap(lambda digits: st.integers(4, 10**digits))
MANY = settings(max_examples=200)


def timed(text):
    return [Word(word, place, place + 1, 1.0) for place, word in enumerate(text.split())]


def written(text):
    return " ".join(each.word for each in as_digits(timed(text)))


def said(number, **kind):
    return re.sub("[-,]", " ", num2words(number, **kind))


@MANY
@given(SIZES, st.booleans())
def test_cardinals_keep_their_value(number, american):
    words = said(number).replace(" and ", " ") if american else said(number)
    _, digits, *scale, _ = written(f"some {words} things").split()
    assert int(digits.replace(",", "")) * (SCALES[scale[0]] if scale else 1) == number


@MANY
@given(SIZES)
def test_ordinals_keep_their_value_and_suffix(number):
    wanted = num2words(number, to="ordinal_num")
    assert written(f"the {said(number, to='ordinal')} time").replace(",", "") == f"the {wanted} time"


def test_every_year():
    years = range(1001, 2100)
    assert [written(f"in {said(year, to='year')}") for year in years] == [f"in {year}" for year in years]


@given(st.integers(0, 9999), st.text("0123456789", min_size=1, max_size=6))
def test_decimals_and_digit_strings(whole, digits):
    one_by_one = " ".join(said(int(digit)) for digit in digits)
    assert written(f"{said(whole)} point {one_by_one}") == f"{whole}.{digits}"
    assert written(one_by_one) == digits


@given(st.integers(1, 999_999), st.integers(1, 99))
def test_money(dollars, cents):
    words = said(100 * dollars + cents, to="currency", currency="USD")
    assert written(words) == f"${dollars:,}.{cents:02}"


def test_every_time_of_day():
    for hour in range(1, 13):
        for minute in range(1, 60):
            words = f"{said(hour)} {'oh ' * (minute < 10)}{said(minute)}"
            assert written(f"at {words} or {words} p m") == f"at {hour}:{minute:02} or {hour}:{minute:02} pm"


def test_small_numbers_are_spelt():
    assert [spell(number) for number in range(100)] == [said(number).split() for number in range(100)]


@pytest.mark.parametrize(
    ("words", "wanted"),
    [
        ("TWENTY-ONE dogs and three cats", "21 dogs and 3 cats"),
        ("between one hundred and two hundred", "between 100 and 200"),
        ("two thousand and three thousand", "2000 and 3000"),
        ("a hundred and five or a thousand and one", "105 or 1001"),
        ("twelve hundred and a dog", "1200 and a dog"),
        ("forty thousand or two million or two point five billion", "40,000 or 2 million or 2.5 billion"),
        ("three million dollars or a million euros", "$3 million or €1 million"),
        ("one dollar and fifty cents or fifty cents", "$1.50 or 50 cents"),
        ("ten pounds of flour for two pounds fifty", "10 pounds of flour for £2.50"),
        ("one per cent or point five percent or minus three percent", "1% or 0.5% or -3%"),
        ("ten minus one", "10 minus 1"),
        ("one or two", "1 or 2"),
        ("chapter one in room three twenty", "chapter 1 in room 320"),
        ("double oh seven", "007"),
        ("call one eight hundred five five five oh one two three", "call 1 800 5550123"),
        ("version three point twelve point one", "version 3.12.1"),
        ("june twelve nineteen ninety", "june 12 1990"),
        ("may first twenty twenty one and the third of june", "may 1st 2021 and the 3rd of june"),
        ("july twenty second nineteen oh five", "july 22nd 1905"),
        ("the nineteen eighties", "the 1980s"),
        ("ten eleven twelve thirteen fourteen", "10 11 12 13 14"),
        ("one o'clock or half past one or six thirty", "1 o'clock or half past 1 or 6:30"),
        ("seven a. m. or at fourteen fifteen", "7 am or at 14:15"),
        ("the hundredth time in twenty seconds", "the 100th time in 20 seconds"),
        ("at one point two men left", "at one point 2 men left"),
        ("the point two men made", "the point 2 men made"),
    ],
)
def test_phrases(words, wanted):
    assert written(words) == wanted


@pytest.mark.parametrize(
    "words",
    [
        "",
        "one of them",
        "no one",
        "one by one",
        "oh one day",
        "oh oh oh",
        "which one am i",
        "at first you may first wait a second",
        "one second",
        "two thirds and a tenth and one fifth",
        "thousands and half a million",
        "Formula One and the Seven Seas",
    ],
)
def test_what_is_no_numeral_is_left_alone(words):
    assert as_digits(timed(words)) == tuple(timed(words))


def test_times_and_confidences_merge_but_not_across_a_pause():
    words = [
        Word("twenty", 0, 0.4, 0.9),
        Word("one", 0.5, 0.8, 0.6),
        Word("forty", 2, 3, 1),
        Word("two", 4, 5, 1),
    ]
    assert as_digits(words) == (Word("21", 0, 0.8, 0.6), Word("40", 2, 3, 1), Word("2", 4, 5, 1))


GLUE = "a and point oh double hundred at p m am minus per cent cents dollars pounds may of the room nineties"


@settings(max_examples=400)
@given(
    st.lists(st.sampled_from([*BELOW_HUNDRED, *list(ORDINALS)[::5], *SCALES, *GLUE.split() * 2]), max_size=9)
)
def test_any_words_are_covered_once_and_in_order(words):
    result = as_digits(timed(" ".join(words)))
    assert [0, *(each.end for each in result)] == [*(each.start for each in result), len(words)]
    assert all(each.end > each.start and each.word.split() == [each.word] for each in result)
