"""The public calls say what they take, and their examples hold."""

import dataclasses
import doctest
import inspect
import re
from pathlib import Path

import pytest
import soundfile

import recog
from recog.decoding.options import OptionKeywords, Options

PUBLIC = [getattr(recog, name) for name in recog.__all__]
CALLS = [each for each in PUBLIC if inspect.isfunction(each)] + [
    getattr(owner, name)
    for owner in (recog.Model, recog.Recognizer, recog.Grammar)
    for name in vars(owner)
    if not name.startswith("_") and inspect.isroutine(getattr(owner, name))
]


def with_section(heading):
    calls = [each for each in CALLS if f"{heading}\n" in (each.__doc__ or "")]
    return pytest.mark.parametrize("call", calls, ids=lambda each: each.__qualname__)


def described(call):
    section = inspect.getdoc(call).partition("Parameters\n----------\n")[2].partition("\n\n")[0]
    return {name for line in re.findall(r"^[*\w][^:\n]*", section, re.M) for name in re.findall(r"\w+", line)}


def test_everything_public_is_described():
    assert not [
        each for each in (*PUBLIC, *CALLS) if not each.__doc__ or each.__doc__.startswith(f"{each.__name__}(")
    ]


@with_section("Parameters")
def test_the_parameters_described_are_those_taken(call):
    taken = set(inspect.signature(call).parameters) - {"self"}
    if call is recog.Model.transcribe:
        taken = taken - {"options"} | set(OptionKeywords.__annotations__)
    assert described(call) == taken


def test_the_typed_keywords_are_the_options():
    assert set(OptionKeywords.__annotations__) == {
        "grammar",
        *(each.name for each in dataclasses.fields(Options)),
    }


@pytest.fixture(scope="module")
def model():
    return recog.Model.load()


@with_section("Examples")
def test_an_example_gives_what_it_shows(call, model, monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[1])
    names = {"recog": recog, "soundfile": soundfile, "model": model}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(call), names, call.__qualname__, None, None)
    assert not doctest.DocTestRunner().run(example).failed
