import pytest
from hypothesis import given
from hypothesis import strategies as st

from recog.lm.english.spoken import cardinal, readings

KNOWN = {"'tis", "don't", "no", "[noise]", "million", "I"}


@pytest.mark.parametrize(
    ("token", "said"),
    [
        ("“Hello,”", ["Hello"]),
        ("‘don’t!’", ["don't"]),
        ("'tis", ["'tis"]),
        ("'well-known'", ["well", "known"]),
        ("co\N{SOFT HYPHEN}operate", ["cooperate"]),
        ("ﬁne[12]", ["fine"]),
        ("[noise]", ["[noise]"]),
        ("[laughs]", []),
        ("***", []),
        ("1984.", ["nineteen eighty four"]),
        ("2005", ["two thousand and five"]),
        ("1,200", ["twelve hundred"]),
        ("100", ["a hundred"]),
        ("007", ["oh oh seven"]),
        ("1914–18", ["nineteen fourteen", "to eighteen"]),
        ("1990s", ["nineteen nineties"]),
        ("3rd", ["third"]),
        ("20TH", ["twentieth"]),
        ("-0.5°", ["minus zero point five", "degrees"]),
        ("12%", ["twelve", "percent"]),
        ("1½", ["one", "and a half"]),
        ("3/4", ["three quarters"]),
        ("$5", ["five dollars"]),
        ("$1.05", ["one dollar and five cents"]),
        ("£.50", ["fifty pence"]),
        ("9:05", ["nine oh five"]),
        ("15:00", ["three o'clock"]),
        ("5km", ["five", "kilometers"]),
        ("Dr.", ["doctor"]),
        ("No.", ["number"]),
        ("e.g.,", ["for example"]),
        ("R&D", ["R", "and", "D"]),
        ("NXQ", ["N.X.Q"]),
        ("VIII", ["the eighth"]),
    ],
)
def test_a_usual_reading_is_offered(token, said):
    pieces = readings(token, KNOWN)
    assert len(pieces) == len(said)
    assert all(way in ways for way, ways in zip(said, pieces, strict=True))


def test_the_token_before_matters():
    assert "million dollars" in readings("million", KNOWN, "$5")[0]
    assert "one" in readings("I", KNOWN, "Chapter")[0]
    assert readings("I", KNOWN, "and") == [("I",)]
    assert readings("no", KNOWN) == [("no",)]


@given(st.integers(0, 10**12 - 1), st.booleans())
def test_a_cardinal_adds_up_to_its_number(number, with_and):
    values = {cardinal(n): n for n in [*range(20), *range(20, 100, 10)]} | {"and": 0}
    scales = {"thousand": 10**3, "million": 10**6, "billion": 10**9}
    total = group = 0
    for word in cardinal(number, with_and).split():
        if word in scales:
            total, group = total + group * scales[word], 0
        else:
            group = group * 100 if word == "hundred" else group + values[word]
    assert total + group == number


@given(st.text("0123456789٣²$£.,:/-'stdhI[]é½") | st.text() | st.just("9" * 5000 + "th"), st.text(max_size=2))
def test_every_reading_is_words_without_digits(token, previous):
    for ways in readings(token, KNOWN, previous):
        assert ways
        assert all(way.split() and not any(map(str.isdecimal, way)) for way in ways)
