import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from recog import Model, read_corpus
from recog.base.errors import InputError, SettingsError
from recog.decoding.names import Names
from recog.decoding.vocabulary import DEFAULT_BOOST, add_pronunciations
from recog.lm.lexicon.jargon import ways_to_say
from recog.search.hypothesis import Hypothesis, TimedWord
from recog.search.lattice.lattice_formats import kaldi_words, to_slf


def texts(model, utterances, **options):
    return [each.text for each in model.transcribe_all(utterances, jobs=1, **options)]


def phones_of(model, word):
    return " ".join(model.pronouncer.lexicon[word][0].phones)


def boost_of(model, word):
    graph = model.language.graph
    costs = graph.pronunciation_costs[graph.pronunciation_words == graph.words.index(word)]
    return pytest.approx(graph.settings.no_silence_cost - costs.min(), abs=1e-4)


@pytest.fixture(scope="module")
def english():
    return Model.load()


@pytest.fixture(scope="module")
def whole(digits_model):
    return Model.load(digits_model)


@pytest.fixture(scope="module")
def utterances(digits):
    return read_corpus(digits / "test")


@pytest.fixture(scope="module")
def partial(whole, tmp_path_factory):
    """Without 'two' and 'eight', whose first phones begin no other word."""
    path = tmp_path_factory.mktemp("words") / "words.txt"
    path.write_text("\n".join(word for word in whole.words if word.lower() not in ("two", "eight")))
    return whole.with_lm(path)


def test_added_words_are_heard_saved_adapted_with_and_exported(whole, partial, utterances, tmp_path):
    wanted = [text.lower().replace("two", "#0").replace("eight", "Ate") for text in texts(whole, utterances)]
    assert "#0" in " ".join(wanted) and "Ate" in " ".join(wanted)
    partial.with_words({"#0": phones_of(whole, "two"), "Ate": phones_of(whole, "eight")}).save(tmp_path / "m")
    model = Model.load(tmp_path / "m")
    assert [text.lower() for text in texts(model, utterances)] == [text.lower() for text in wanted]
    assert "Ate" in " ".join(texts(model, utterances, adapt=True))
    spoken = next(each for each, text in zip(utterances, wanted, strict=True) if "Ate" in text)
    (result,) = model.transcribe_all([spoken], lattices=True)
    assert "W=Ate " in to_slf(result.lattices[0].lattice, "name", 0.01, 13, 0)
    assert "\n%230 " in kaldi_words(model.words)


def test_a_known_word_takes_the_users_spelling_and_boost(whole, utterances):
    before = " ".join(texts(whole, utterances)).lower().split()
    respelt = whole.with_words(["Five"])
    assert len(respelt.words) == len(whole.words) and boost_of(respelt, "Five") == 0
    assert " ".join(texts(respelt, utterances)).count("Five") == before.count("five") > 0


def test_a_boost_decides_between_homophones(whole, utterances):
    count = " ".join(texts(whole, utterances)).lower().count("four")
    for words, wanted in (["Fore {} boost=3"], count), (["Fore {}", "four boost=3"], 0), (["Fore {}\t-3"], 0):
        model = whole.with_words([line.format(phones_of(whole, "four")) for line in words])
        assert " ".join(texts(model, utterances)).count("Fore") == wanted


def test_a_name_of_several_words_is_heard_as_its_words(whole, utterances, tmp_path):
    model = whole.with_words({"Yess Nyne": f"{phones_of(whole, 'yes')} {phones_of(whole, 'nine')} boost=3"})
    (result,) = model.transcribe_all(utterances[:1], adapt=True, alternatives=1)
    assert [each.word for each in result.words[:2]] == ["Yess", "Nyne"]
    assert result.segments[0].alternatives[0].text.startswith("Yess Nyne ")
    model.save(tmp_path / "model", compact=True)
    model = Model.load(tmp_path / "model")
    assert "Yess Nyne" in model.words and "Yess Nyne" in model.language.lm.words
    assert "yess" in model.pronouncer.lexicon and "nyne" in model.pronouncer.lexicon


def test_names_are_parted_and_respelt():
    names = Names(["new", "New York", "New York Times", "Al Jazeera"])
    found = [
        ("Al Jazeera", 0, 20, 0.5),
        *((w, 20 + n, 21 + n) for n, w in enumerate(["new", "new", "york", "times"])),
    ]
    spelt = names.spelt(Hypothesis(tuple(TimedWord(*each) for each in found), 0.0, True))
    assert spelt.text == "Al Jazeera new New York Times"
    assert spelt.words[:2] == (("Al", 0, 5, 0.5), ("Jazeera", 5, 20, 0.5))


def test_pronunciations_alone_serve_another_language_model(whole, utterances, tmp_path):
    pronouncer = add_pronunciations(whole.pronouncer, {"4": phones_of(whole, "four")})
    (tmp_path / "lm.txt").write_text("\n".join(word.lower().replace("four", "4") for word in whole.words))
    model = replace(whole, pronouncer=pronouncer).with_lm(tmp_path / "lm.txt")
    assert texts(model, utterances) == [
        text.lower().replace("four", "4") for text in texts(whole, utterances)
    ]


def test_the_command_line_takes_words_and_writes_digits(recog, digits_model, utterances, tmp_path):
    (tmp_path / "words.txt").write_text("Yes\n")
    done = recog(
        "transcribe",
        utterances[0].audio,
        "--model",
        digits_model,
        "--words",
        tmp_path / "words.txt",
        "--digits",
    )
    assert done.stdout == "Yes 94160\n"


def test_what_cannot_be_added_is_refused_by_name(whole):
    for word in "<eps>", "#0", "北京", "</s>", "a " * 30:
        with pytest.raises(InputError, match=f"^'{word.strip()}' "):
            whole.with_words([word])
    with pytest.raises(SettingsError, match="boost"):
        whole.with_words(["one"], boost=np.nan)
    assert whole.with_words([]).language is whole.language


def test_adding_needs_no_pynini(digits_model):
    program = (
        "import sys; sys.modules['pynini'] = sys.modules['pywrapfst'] = None; from recog import Model;"
        "print(Model.load(sys.argv[1]).with_words(['Nein']).words[-1])"
    )
    assert subprocess.check_output([sys.executable, "-c", program, digits_model], text=True) == "Nein\n"


@pytest.mark.parametrize(
    ("word", "phones"),
    [
        ("GPU", "JH IY P IY Y UW"),
        ("MP3", "EH M P IY TH R IY"),
        ("OpenSSH", "OW P AH N EH S EH S EY CH"),
        ("C++", "S IY P L AH S P L AH S"),
        ("v2.5", "V IY T UW P OY N T F AY V"),
        ("51", "F IH F T IY W AH N"),
    ],
)
def test_jargon_is_read_in_pieces(english, word, phones):
    ways = ways_to_say(word, english.pronouncer.lexicon, english.pronouncer.guesser)
    assert phones in [" ".join(each.phones) for each in ways]


def test_default_boosts_and_acronyms_in_the_bundled_model(english, caplog):
    words = ["Zorblatt", "The", "Aardvark boost=2", "US Y UW EH S", "Zebra"]
    model = english.with_words(words)
    assert {"us", "US", "The", "Zebra"} <= set(model.words) and not {"the", "zebra"} & set(model.words)
    assert boost_of(model, "Zorblatt") == DEFAULT_BOOST and boost_of(model, "Aardvark") == 2
    assert caplog.messages[-1].endswith("written so: the as The")
    assert boost_of(model, "The") == boost_of(model, "us") == 0
    assert model.language.lm.costs(["US"])[0] > model.language.lm.costs(["us"])[0] + 2
    again = model.with_words(words)
    assert again.words == model.words and boost_of(again, "Zorblatt") == DEFAULT_BOOST


def test_another_tools_weight_moves_the_default_boost(english, tmp_path):
    (tmp_path / "words").write_text("Zorblatt :2\nQuizzlewick:900\nBlorpington :-3\n")
    model = english.with_words(tmp_path / "words")
    boosts = [boost_of(model, word) for word in ("Zorblatt", "Quizzlewick", "Blorpington")]
    assert boosts == [DEFAULT_BOOST + np.log(2), 10, -3]


@pytest.mark.parametrize("text", ["children :2.5\n", "chldrn\t1.0\t0.1\t1.0\t1.0\tCH IH1 L D R AH0 N\n"])
def test_keywords_come_from_dictionaries_and_boosted_lists(recog, digits, tmp_path, text):
    (tmp_path / "words").write_text(text)
    done = recog("transcribe", digits.parents[2] / "docs/demo.flac", "--keywords", tmp_path / "words")
    assert done.stdout.split() == text.split()[:1]
