import pickle
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from num2words import num2words
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from recog import Grammar
from recog.base.errors import InputError, ModelError
from recog.lm.grammar.arcs import Kind, strong_components
from recog.lm.grammar.lists import read_lists
from recog.lm.grammar.phrases import Phrases
from tests.lm.grammar.test_grammar import PLAIN, language_of, written


def test_tags_name_slots_and_stay_tags():
    grammar = Grammar.from_jsgf("""
        public <timer> = [<number> {minutes=} minutes] [and] [<number> {seconds=} seconds];
        public <lamp> = (dim | brighten) {way=} [now {hurry=true}] <room> {where=} <NULL> {intent=light};
        <room> = the (hall {007} | den {12} | back room);""")
    assert grammar.match("twenty five minutes").slots == {"minutes": 25}
    assert grammar.match("two minutes and five seconds").slots == {"minutes": 2, "seconds": 5}
    match = grammar.match("dim now the hall")
    assert (match.intent, match.slots) == ("light", {"way": "dim", "hurry": True, "where": "007"})
    assert [(each.start, each.stop) for each in match.filled] == [(0, 1), (1, 2), (2, 4)]
    rule, tags, _ = match
    assert (rule, tags) == ("lamp", ("way=", "hurry=true", "007", "where=", "intent=light"))
    assert [grammar.match(f"dim the {room}").slots["where"] for room in ("den", "back room")] == [
        12,
        "the back room",
    ]


def test_a_list_is_a_slot_unless_its_words_get_another_name(tmp_path):
    (tmp_path / "people.txt").write_text("Ada Lovelace {ada}\nAlan\n")
    grammar = Grammar.from_jsgf(
        "public <x> = call <who>+ | tell <who> {first=} <text> | (ring <who>) {loud=true};",
        lists={"who": tmp_path / "people.txt"},
    )
    assert grammar.files == (tmp_path / "people.txt",)
    assert grammar.match("call alan ada lovelace").slots == {"who": ["Alan", "ada"]}
    assert grammar.match("tell alan we are late").slots == {"first": "Alan", "text": "we are late"}
    assert grammar.match("ring alan").slots == {"loud": True, "who": "Alan"}
    assert grammar.match("tell alan") is None


def test_a_slot_tag_does_not_make_left_recursion_central():
    grammar = Grammar.from_jsgf("public <x> = (<x> more) {again=true} | go;")
    assert grammar.match("go more").slots == {"again": True}


VALUES = {
    "number": {
        "three fifty": 350,
        "two and a half": 2.5,
        "minus four": -4,
        "three point one four": 3.14,
        "a hundred and one": 101,
        "twenty five": 25,
        "nineteen oh five": 1905,
        "half": 0.5,
        "zero": 0,
    },
    "duration": {
        "twenty five minutes": 1500,
        "two minutes and five seconds": 125,
        "an hour and a half": 5400,
        "two and a half hours": 9000,
        "half an hour": 1800,
        "a quarter of an hour": 900,
        "one hour twenty": 4800,
        "two days and an hour": 176400,
        "ninety seconds": 90,
    },
    "date": {
        "friday the third of may nineteen oh five": {"year": 1905, "month": 5, "day": 3, "weekday": 5},
        "march seventh": {"month": 3, "day": 7},
        "yesterday": {"days_from_today": -1},
        "the day after tomorrow": {"days_from_today": 2},
    },
    "time": {
        "three fifty": {"hour": 3, "minute": 50, "am_or_pm": True},
        "half past seven in the evening": {"hour": 19, "minute": 30},
        "seven p.m.": {"hour": 19, "minute": 0},
        "a quarter to one p.m.": {"hour": 12, "minute": 45},
        "midnight": {"hour": 0, "minute": 0},
        "seventeen oh five": {"hour": 17, "minute": 5},
    },
    "money": {
        "three fifty": {"amount": 3.5, "currency": None},
        "twelve dollars and five cents": {"amount": 12.05, "currency": "USD"},
        "two and a half euros": {"amount": 2.5, "currency": "EUR"},
        "ten quid": {"amount": 10, "currency": "GBP"},
    },
}


@pytest.mark.parametrize("name", VALUES)
def test_everyday_forms_give_typed_values(name):
    grammar = Grammar.from_jsgf(f"public <x> = say <{name}>;")
    assert {text: grammar.match(f"say {text}").slots for text in VALUES[name]} == {
        text: {name: value} for text, value in VALUES[name].items()
    }


@pytest.mark.parametrize("name", [*VALUES, "currency.amount", "digits.digits", "spelling.spelling"])
def test_every_sentence_of_a_type_has_a_value(name):
    phrases, rng = Grammar.from_jsgf(f"public <x> = <{name}> {{v=}};").phrases, random.Random(0)
    outgoing = {}
    for arc in phrases.arcs:
        outgoing.setdefault(arc.source, []).append(arc)
    for _ in range(100):
        state, words = 0, []
        while state in outgoing:
            arc = rng.choice(outgoing[state])
            state, words = arc.target, words + [arc.text] * (arc.kind == Kind.WORD)
        assert list(phrases.match(words).slots) == ["v"]


def test_a_range_holds_its_numbers_and_no_others():
    grammar = Grammar.from_jsgf("public <x> = enter (-20..1200,5){n};")
    for number in range(-30, 1220):
        match = grammar.match("enter " + num2words(number).replace("-", " ").replace(",", ""))
        assert (match and match.slots) == ({"n": number} if number in range(-20, 1201, 5) else None)
    assert grammar.match("enter three fifty").slots == {"n": 350}


@pytest.mark.parametrize(("text", "message"), [("5..1", "2: .* is empty"), ("0..999999", "2: .* too large")])
def test_a_bad_range_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        Grammar.from_jsgf(f"public <x> = enter\n{text};")


@settings(max_examples=60)
@given(PLAIN, st.lists(st.sampled_from(["a", "b", "a b", "b b"]), max_size=3, unique=True))
def test_a_list_and_a_minimal_automaton_give_the_sentences_of_plain_rules(tree, listed):
    rule = f"public <x> = b | ({written(tree)}) <y> [<y> a];"
    plain = Grammar.from_jsgf(f"{rule} <y> = {' | '.join(listed) or '<VOID>'};").phrases
    phrases = Grammar.from_jsgf(rule, lists={"y": ["c"]}).phrases.with_lists(read_lists({"y": listed}))
    assert language_of(phrases) == pytest.approx(language_of(plain))
    for each in phrases.for_search(), phrases.unweighted(), phrases.unweighted().for_search():
        assert language_of(each).keys() == language_of(plain).keys()


@given(st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7)), min_size=1, max_size=16))
def test_strong_components_are_scipys(links):
    matrix = coo_array(([1] * len(links), tuple(zip(*links, strict=True))), (8, 8))
    labels = connected_components(matrix, connection="strong")[1].tolist()
    assert strong_components(8, links) == [labels.index(each) for each in labels]


def test_slots_and_lists_survive_saving_and_pickling(tmp_path):
    phrases = Grammar.from_jsgf(
        "public <x> = <who> (1..5){n} <text> | <none>;", lists={"who": {"ada": "A"}, "none": []}
    ).phrases
    phrases.save(tmp_path)
    for copy in Phrases.load(tmp_path), pickle.loads(pickle.dumps(phrases)):
        assert copy.match(["ada", "two", "so", "on"]).slots == {"who": "A", "n": 2, "text": "so on"}
        assert set(copy.list_names) == {"who", "none"}
    manifest = next(each for each in tmp_path.rglob("manifest.json") if '"=2"' in each.read_text())
    manifest.write_text(manifest.read_text().replace('"=2"', '"={"'))
    with pytest.raises(ModelError, match="damaged"):
        Phrases.load(tmp_path)
