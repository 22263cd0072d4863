import itertools
import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from recog import Grammar
from recog.base.errors import InputError, RecogError

KITCHEN = """
language: en
skip_words: [please, can you]
expansion_rules:
  the: "[the | my]"
lists:
  state: {values: [on, off]}
  level: {range: {from: 0, to: 30, fractions: halves, multiplier: -2}}
  item: {wildcard: true}
  name:
    values:
      - {in: "café lamp[s]", out: light.cafe, context: {domain: light}}
      - {in: door, context: {domain: lock}}
intents:
  Switch:
    data:
      - sentences: ["turn (<the> {name};{state})", "(de|re)activate {area:room}"]
        requires_context: {domain: light}
        slots: {forced: true}
  Dim:
    data:
      - sentences: ["dim by {level}[%]", "wait {1..9:hours}( |-)hour[s]", "add {item} to <the> list"]
"""

RHASSPY = """
# Lights
[SetLight]
state = (on:true | off:false){on!bool}
turn <state> [the] ($lamps){name} ; a remark
\\[please] dim:lower it{what:lamp} to (0..100,10){level}

[Blink]
blink (two times:2 | once:1){count!int} :now then <SetLight.state>
"""


def saved(folder, name, text, encoding="utf-8", line_end="\n"):
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_bytes(text.replace("\n", line_end).encode(encoding))
    return folder / name


def meaning(grammar, text):
    match = grammar.match(text)
    return match and (match.intent, match.slots)


WAYS_TO_SAVE = pytest.mark.parametrize("way", [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])


@WAYS_TO_SAVE
def test_home_assistants_sentences(tmp_path, way):
    pytest.importorskip("hassil")
    grammar = Grammar.from_file(saved(tmp_path, "kitchen.txt", KITCHEN, *way), lists={"area": ["Back Room"]})
    on = "Switch", {"name": "light.cafe", "state": "on", "forced": True}
    assert (
        meaning(grammar, "turn on the café lamps")
        == meaning(grammar, "can you turn café lamp on please")
        == on
    )
    assert meaning(grammar, "reactivate back room") == ("Switch", {"room": "Back Room", "forced": True})
    assert meaning(grammar, "dim by two and a half percent") == ("Dim", {"level": -5})
    assert meaning(grammar, "wait nine hours") == ("Dim", {"hours": 9})
    assert meaning(grammar, "add brown rice to my list") == ("Dim", {"item": "brown rice"})
    assert not any(map(grammar.match, ["turn on the door", "activate back room", "wait ten hours"]))


def test_a_folder_of_yaml_and_json_is_merged_and_a_missing_list_is_named(tmp_path, caplog):
    pytest.importorskip("hassil")
    more = {"intents": {"Dim": {"data": [{"sentences": ["darken <the> {name}"]}]}}}
    files = saved(tmp_path, "a.yaml", KITCHEN), saved(tmp_path, "b.json", json.dumps(more))
    grammar = Grammar.from_file(tmp_path)
    assert meaning(grammar, "darken my door") == ("Dim", {"name": "door"}) and grammar.match("wait one hour")
    assert (
        grammar.files == files and caplog.messages[0].endswith("area") and "reactivate" not in grammar.words
    )


def test_all_of_home_assistants_english_means_what_it_does_to_hassil():
    hassil, intents = pytest.importorskip("hassil"), pytest.importorskip("home_assistant_intents")
    from scripts.evaluate.home_assistant import LISTS, SENTENCES, sentences

    grammar = Grammar.from_file(SENTENCES, lists=LISTS)
    source = intents.get_intents("en")
    for intent in source["intents"].values():
        for block in intent["data"]:
            block.pop("requires_context", None)  # A plain list gives its names no domain.
    parsed = hassil.Intents.from_dict(source)
    lists = {name: hassil.TextSlotList.from_strings(each) for name, each in LISTS.items()}
    for text, _ in itertools.islice(sentences(seed=2), 60):
        theirs = [
            (
                each.intent.name,
                {name: str(slot.value).strip().removesuffix(".0") for name, slot in each.entities.items()},
            )
            for each in hassil.recognize_all(text, parsed, slot_lists=lists, language="en")
        ]
        intent, slots = meaning(grammar, text)
        assert (intent, {name: str(value) for name, value in slots.items()}) in theirs, text
    assert len(grammar.phrases.without_free_text().for_search().arcs) < 30_000


@WAYS_TO_SAVE
def test_rhasspys_sentences(tmp_path, way):
    lamps = saved(tmp_path, "slots/lamps", "(desk [lamp]):light.desk\nceiling\n", *way)
    grammar = Grammar.from_file(saved(tmp_path, "sentences.ini", RHASSPY, *way))
    assert meaning(grammar, "turn off the desk lamp") == ("SetLight", {"on": False, "name": "light.desk"})
    assert meaning(grammar, "please dim it to forty") == ("SetLight", {"what": "lamp", "level": 40})
    assert meaning(grammar, "blink once then on") == ("Blink", {"count": 1, "on": True})
    assert grammar.files == (tmp_path / "sentences.ini", lamps) and not grammar.match("dim it to five")
    given = Grammar.from_file(tmp_path / "sentences.ini", lists={"lamps": ["torch"]})
    assert meaning(given, "turn on torch") == ("SetLight", {"on": True, "name": "torch"})


@WAYS_TO_SAVE
def test_a_sphinx_fsg(tmp_path, way):
    text = "# Pad\nFSG_BEGIN <pad>\nN 4\nS 0\nF 3\nT 0 1 1 enter\nT 1 2 0.25 six\n"
    text += "T 1 2 0 ten\nT 2 3 1\nFSG_END\n"
    grammar = Grammar.from_file(saved(tmp_path, "g", text, *way))
    assert (
        grammar.match("enter six") == ("pad", (), pytest.approx(math.log(4))) and "ten" not in grammar.words
    )


@pytest.mark.parametrize(("name", "word"), [("ISO8859-2", "żółć"), ("SJIS", "はい")])
def test_jsgf_is_read_in_the_encoding_that_it_names(tmp_path, caplog, name, word):
    for encoding in name, "utf-8":
        text = f"#JSGF V1.0 {name} xx;\ngrammar g;\npublic <x> = {word} {{C:\\temp\\\\\\}}}};\n"
        assert Grammar.from_file(saved(tmp_path, "g.gram", text, encoding)).match(word).tags == (
            "C:\\temp\\}",
        )
    assert not caplog.messages


def test_a_list_of_phrases_may_begin_with_a_mark_of_noise(tmp_path):
    assert Grammar.from_file(saved(tmp_path, "g.txt", "[noise]\nyes\n")).match("yes").rule == "g"


def with_sentence(text):
    return f"intents:\n  A:\n    data:\n      - sentences:\n          - {text}\n"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("g.ini", "[A]\ngo\n(on | off\n", r"g.ini:3: a '\)' is missing"),
        ("g.ini", "[A]\ngo <far>\n", "2: <far> is not defined"),
        ("g.ini", "[A]\ngo $../g.ini\n", "2: .* is not defined"),
        ("g.ini", "[A]\ngo{a!shout}\n", "2: the converter"),
        ("g.ini", "go\n", "1: this sentence has no intent"),
        ("g.fsg", "FSG_BEGIN\nT 0 1 2.0 go\n", "2: this is no line"),
        ("g.yml", "context:\n  expressions:\n    a: [go]\n", "Rhino"),
        ("g.yaml", with_sentence('"go (on"'), "g.yaml:5: .* malformed"),
        ("g.yaml", with_sentence("go <far>"), "5: the rule <far>"),
        ("g.yaml", with_sentence("[go] on"), "5: this is not YAML"),
        ("g.yaml", with_sentence("<a>") + "expansion_rules: {a: go <a>}", "refers to itself"),
        ("g.yaml", "intents:\n  A:\n    sentences: [go]\n", "'data' is missing"),
        ("g.json", '{"intents":\n{,}}', "2: this is not JSON"),
        ("g.json", '{"rooms": []}', "no intents"),
    ],
)
def test_mistakes_are_named_with_their_line(tmp_path, name, text, message):
    if name.endswith(("ml", "json")):
        pytest.importorskip("hassil")
    with pytest.raises(InputError, match=message):
        Grammar.from_file(saved(tmp_path, name, text))


@settings(max_examples=150)
@given(st.lists(st.sampled_from([*"ab |;:!$()[]{}<>\\-%", "1..3", "{x}", "!int", " "]), max_size=8))
def test_any_template_gives_a_grammar_or_our_own_error(tmp_path_factory, pieces):
    folder, text = tmp_path_factory.getbasetemp(), "go " + "".join(pieces)
    for path in (
        saved(folder, "g.ini", f"[A]\n{text}"),
        saved(folder, "g.yaml", with_sentence(json.dumps(text))),
    ):
        try:
            grammar = Grammar.from_file(path)
            assert grammar.phrases.for_search().words
        except RecogError as error:
            assert error.problem and error.remedy
