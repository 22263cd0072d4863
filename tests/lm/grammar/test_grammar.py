import itertools
import math
import resource
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from recog import Grammar
from recog.base.errors import InputError, RecogError, SettingsError
from recog.lm.english.spoken import cardinal
from recog.lm.grammar.imports import ready_names
from recog.lm.grammar.phrases import Phrases

LONGEST = 4
SENTENCES = [words for count in range(LONGEST + 1) for words in itertools.product("ab", repeat=count)]


def expansions(leaves):
    """Trees of (operator, operands...)."""
    return st.recursive(
        st.sampled_from(leaves),
        lambda inner: (
            st.tuples(st.sampled_from(["[]", "*", "+", "{}"]), inner)
            | st.tuples(st.sampled_from([" ", "|"]), inner, inner)
        ),
        max_leaves=6,
    )


def written(tree):
    if isinstance(tree, str):
        return tree
    forms = {
        "[]": "[{}]",
        "*": "({})*",
        "+": "({})+",
        "{}": "({}) {{t}}",
        " ": "({} {})",
        "|": "(/1/ {} | /3/ {})",
    }
    return forms[tree[0]].format(*map(written, tree[1:]))


def best_of(*languages):
    pairs = sorted((pair for language in languages for pair in language), key=lambda pair: pair[1])
    return dict(pairs)


def joined(first, second):
    return best_of(
        (a + b, p * q) for a, p in first.items() for b, q in second.items() if len(a + b) <= LONGEST
    )


def scaled(language, factor):
    return ((words, p * factor) for words, p in language.items())


def expanded(tree, rules):
    """By brute force: each short sentence, with the probability of its likeliest derivation."""
    if isinstance(tree, str):
        return {"<NULL>": {(): 1.0}, "<VOID>": {}, **rules}.get(tree, {(tree,): 1.0})
    operator, first, *rest = tree[0], *(expanded(each, rules) for each in tree[1:])
    if operator == " ":
        return joined(first, *rest)
    if operator == "|":
        return best_of(scaled(first, 1 / 4), scaled(*rest, 3 / 4))
    if operator in "*+":
        once = first = dict(scaled(first, 1 / 2))
        for _ in range(LONGEST):
            first = best_of(once.items(), joined(first, once).items())
    return best_of(scaled(first, 1 / 2), [((), 1 / 2)]) if operator in ("*", "[]") else first


def language_of(phrases):
    matches = {words: phrases.match(words) for words in SENTENCES}
    return {words: math.exp(-match.cost) for words, match in matches.items() if match}


def check_against_brute_force(trees):
    rules = {name: {} for name in trees}
    while rules != (rules := {name: expanded(tree, rules) for name, tree in trees.items()}):
        pass
    try:
        phrases = Grammar.from_jsgf(
            "".join(f"{name} = {written(tree)};" for name, tree in trees.items())
        ).phrases
    except InputError as error:
        assert "matches no words" in str(error) and not any(rules["<x>"])
        return
    assert language_of(phrases) == pytest.approx(rules["<x>"])
    searched = language_of(phrases.for_search())
    assert searched.keys() == rules["<x>"].keys()
    # Moving around a loop without words becomes free, so some sentences gain.
    assert all(searched[words] >= p * (1 - 1e-9) for words, p in rules["<x>"].items())
    if not any(sign in str(trees) for sign in ("*", "+", "<x>")):
        assert searched == pytest.approx(rules["<x>"])


PLAIN = expansions(["a", "b", "a", "b", "<NULL>", "<VOID>"])


@settings(max_examples=60)
@given(expansions(["a", "b", "<y>", "<NULL>", "<VOID>"]), PLAIN)
def test_sentences_and_weights_agree_with_brute_force(x, y):
    check_against_brute_force({"<x>": x, "<y>": y})


@given(st.lists(PLAIN, min_size=4, max_size=4), st.booleans(), st.sampled_from(["<x>", "<y>"]))
def test_so_do_left_and_right_recursion(parts, is_left, second):
    def rule(base, more, name):
        return "|", base, (" ", name, more) if is_left else (" ", more, name)

    check_against_brute_force({"<x>": rule(*parts[:2], "<y>"), "<y>": rule(*parts[2:], second)})


def test_a_loop_does_not_leak_into_its_neighbours():
    grammar = Grammar.from_jsgf("public <x> = a+ | b* | c;")
    assert [bool(grammar.match(text)) for text in ("a a", "b b", "a b", "a c", "b c")] == [1, 1, 0, 0, 0]


def test_a_match_has_its_public_rule_and_its_tags_in_order():
    grammar = Grammar.from_jsgf(r"""#JSGF V1.0 UTF-8 en;
        /** Lights. */ grammar com.home;
        public <light> = Turn <home.state> {set\}} ["the lamp"]; // or not
        <state> = /2f/ on {1} | /1e0/ off {0} {dark} | /0/ up;
        public <count> = <count> one {+} | <NULL> {=};""")
    assert grammar.match("TURN off the lamp")[:2] == ("light", ("0", "dark", "set}"))
    assert grammar.match("one one")[:2] == ("count", ("=", "+", "+"))
    assert grammar.match("turn up") is None and "Turn" in grammar.words


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<x> = a;\npublic <y> = a\n<y> b | c;", "3: the rule <y> has centre recursion"),
        ("<x> = <y> a | b;\n<y> = c <x>;", "centre recursion"),
        ("<x> = a <x>* ;", "centre recursion"),
        ("<light> = a\n<lihgt>;", "2: the rule <lihgt> is not defined. Did you mean <light>"),
        ("<x> = a\n<y> = b;", "2: .*lack its ';'"),
        ("<x> = (a | b;", "Expected '\\)'"),
        ("<x> = a | ;", "1: unexpected ';'"),
        ("<x> = a {tag;", "tag is not closed"),
        ("<x> = /-1/ a | /1/ b;", "not a weight"),
        ("<x> = a;\n<x> = b;", "2: .*already defined"),
        ("<x> = a <VOID> | <x>;", "matches no words"),
        ("grammar x;", "has no rule"),
        ("import <nowhere.*>; <x> = a;", "'nowhere' cannot be found"),
        ("import </etc/hosts.*>; <x> = a;", "cannot be found"),
        ("import <numbers.millions>; <x> = a;", "no public rule <millions>"),
    ],
)
def test_mistakes_are_named_with_their_line(text, message):
    with pytest.raises(InputError, match=message):
        Grammar.from_jsgf(text)


PIECES = [
    *'ab;=|*+()[]{}/"\\<>\n\0é',
    "<x>",
    "<y>",
    "<x> =",
    "/2/",
    "{t}",
    "public",
    "import",
    "grammar",
    "/*",
]


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*PIECES, "<digit.*>", "<.>", "#JSGF", " "]), max_size=12), st.booleans())
def test_any_text_gives_a_grammar_or_our_own_error(pieces, in_a_rule):
    text = "".join(pieces)
    try:
        assert (
            Grammar.from_jsgf(f"<y> = a; public <x> = b {text};" if in_a_rule else text)
            .phrases.for_search()
            .words
        )
    except RecogError as error:
        assert error.problem and error.remedy


@pytest.mark.parametrize(
    ("encoding", "line_end"), [("utf-8-sig", "\r\n"), ("utf-16", "\r"), ("cp1252", "\n\n")]
)
def test_files_import_grammars_and_lists_however_they_were_saved(tmp_path, encoding, line_end):
    files = {
        "main.txt": "import <phone.verbs.*>;\nimport <people.*>;\n"
        "public <x> = <verb> (<people> | <digits.digits>);",
        "phone/verbs.gram": "#JSGF V1.0;\nimport <main.*>;\npublic <verb> = call | dial;",
        "people.txt": "# Friends\n Zoë Smith, Jr. {7}\nAda!\n",
    }
    (tmp_path / "phone").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_bytes(text.replace("\n", line_end).encode(encoding))
    grammar = Grammar.from_file(tmp_path / "main.txt")
    assert grammar.match("call zoë smith jr").tags == ("7",)
    assert grammar.match("dial oh two").tags == ("0", "2")
    assert Grammar.from_file(tmp_path / "people.txt").words == ("Zoë", "Smith", "Jr", "Ada")


def test_lists_fill_slots_and_odd_words_are_text():
    grammar = Grammar.from_jsgf("<x> = buy <stock>;", lists={"stock": {"big blue": "IBM", "<eps> #0 nan": 3}})
    assert [grammar.match(f"buy {name}").tags for name in ("big blue", "<eps> #0 nan")] == [("IBM",), ("3",)]
    with pytest.raises(SettingsError, match="not a list"):
        Grammar.from_phrases("yes")
    with pytest.raises(InputError, match="choose from: currency"):
        Grammar.from_file("digitz")


READY = {
    "currency": {
        "twelve dollars and five cents": "12.05USD",
        "ninety pence": "0.90GBP",
        "a dollar fifty": "1.50USD",
    },
    "dates": {
        "friday the third of may nineteen oh five": "W5D03M05Y1905",
        "tomorrow": "+1",
        "march seven nineteen sixty seven": "M03D07Y1967",
        "may ninth sixty two": "M05D09Y62",
    },
    "digit": {"seven": "7"},
    "digits": {"four oh four": "404"},
    "numbers": {
        "a hundred and one": "101",
        "two million and twelve": "2000012",
        "twelve hundred fifty": "1250",
        "a thousand and one": "1001",
    },
    "spelling": {"i. b. m.": "IBM"},
    "times": {
        "a quarter to one p.m.": "12:45pm",
        "nine oh five": "9:05",
        "six o'clock": "6:00",
        "ten to midnight": "11:50pm",
        "seventeen thirty": "17:30",
        "twenty five past two": "2:25",
    },
    "yesno": {"no thank you": "no", "yeah": "yes"},
}


@pytest.mark.parametrize("name", ready_names())
def test_the_tags_of_a_ready_grammar_spell_its_value(name):
    grammar = Grammar.from_file(name)
    assert {text: "".join(grammar.match(text).tags) for text in READY[name]} == READY[name]


def test_every_shape_of_number_is_read():
    grammar = Grammar.from_file("numbers")
    for groups in itertools.product([0, 7, 15, 40, 83, 200, 506, 919], repeat=3):
        number = int("{}{:03}{:03}".format(*groups))
        assert "".join(grammar.match(cardinal(number, with_and=number % 2)).tags) == str(number)


def test_a_pynini_acceptor_of_words_or_of_bytes():
    pynini = pytest.importorskip("pynini")
    table = pynini.SymbolTable()
    for word in "<eps>", "go", "zoë":
        table.add_symbol(word)
    by_word = pynini.accep("go", token_type=table) + pynini.accep("zoë", 2, token_type=table).plus
    by_byte = pynini.accep("go") + pynini.accep(" zoë", 2).plus
    for acceptor in by_word.copy().set_input_symbols(table), by_byte:
        grammar = Grammar.from_fst(acceptor)
        assert grammar.match("go zoë zoë").cost == 4 and grammar.match("go") is None
    refused = {
        "not spell": by_word,
        "not an acceptor": pynini.cross("a", "b"),
        "weight -1": pynini.accep("a", -1),
    }
    for reason, acceptor in (
        refused | {"no words": pynini.Fst(), "does not spell": pynini.accep("a").star}
    ).items():
        with pytest.raises(InputError, match=reason):
            Grammar.from_fst(acceptor)


def test_a_saved_grammar_is_the_same(tmp_path):
    phrases = Grammar.from_jsgf("<x> = (a {two\nlines} | b)+;").phrases
    phrases.save(tmp_path)
    assert Phrases.load(tmp_path).arcs == phrases.arcs


HOSTILE = """
from recog import Grammar
from recog import RecogError

doubling = "".join(f"<r{n}> = <r{n + 1}> <r{n + 1}>;" for n in range(60))
for text in (
    doubling + "<r60> = a;",
    "<x> = " + "[" * 5000 + "a" + "]" * 5000 + ";",
    "<x> = " + "a " * 3_000_000 + ";",
    "".join(f"<r{n}> = a <r{n + 1}>;" for n in range(2000)) + "<r2000> = a;",
    "<x> = (a | b)* a" + " (a | b)" * 40 + ";",
    "<x> = (a | b)* c | (a | b | d)* e;",
    "<x> = " + "[a] " * 3000 + ";",
):
    try:
        print(len(Grammar.from_jsgf(text).phrases.for_search().arcs))
    except RecogError as error:
        print(error.problem)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_hostile_grammars_are_refused_or_stay_small_under_a_cap_on_memory_and_time():
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))
        resource.setrlimit(resource.RLIMIT_CPU, (30, 30))

    done = subprocess.run([sys.executable, "-c", HOSTILE], preexec_fn=cap, capture_output=True, text=True)
    doubling, nested, long, *sizes = done.stdout.splitlines()
    assert "> expands to more than" in doubling and "nested more" in nested and "longer than" in long
    assert len(sizes) == 4 and max(map(int, sizes)) < 7000, done.stderr


def test_punctuation_is_not_spoken():
    grammar = Grammar.from_jsgf('public <a> = One, two! | what time is it ? | "stop." | “new york”;')
    assert all(map(grammar.match, ["one two", "what time is it", "stop", "new york"]))


@pytest.mark.parametrize("text", ["go on /1e-20/\r\nstop /1.0/\r\n", '["go on", "stop", "[unk]"]'])
def test_the_lists_of_pocketsphinx_and_vosk_are_read(tmp_path, text):
    (tmp_path / "list").write_text(text)
    assert set(Grammar.from_file(tmp_path / "list").words) == {"go", "on", "stop"}


@pytest.mark.parametrize(
    ("text", "words"),
    [('<?xml version="1.0"?>\n<grammar/>', "SRGS"), ("\npublic <a> = yes # or no\n;", ":2: .*//")],
)
def test_other_syntax_is_refused_by_name(tmp_path, text, words):
    (tmp_path / "g").write_text(text)
    with pytest.raises(InputError, match=words):
        Grammar.from_file(tmp_path / "g")
