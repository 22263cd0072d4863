"""What was not said is refused, word by word."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

from recog import Grammar, Model, read_corpus
from recog.acoustic.rules import WordEvidence
from recog.base.scores import precomputed
from recog.commands import word_evidence
from recog.search.aligner import NO_WORD, Alignment
from recog.search.aligner.free_loop import Reading

pytest.importorskip("pynini")

CLIP = Path(__file__).parents[2] / "docs" / "demo.flac"
WORDS = CLIP.with_suffix(".txt").read_text().strip()


@pytest.fixture(scope="module")
def model():
    return Model.load()


@pytest.fixture(scope="module")
def samples():
    samples, rate = soundfile.read(CLIP)
    return soxr.resample(samples, rate, 16000)


@pytest.mark.parametrize(
    ("text", "false_word"),
    [
        (WORDS.replace("morning", "evening"), "evening"),
        (WORDS.replace("river", "road"), "road"),
        (f"please {WORDS}", "please"),
        (WORDS.replace("came", "came straight"), "straight"),
    ],
)
def test_a_false_word_is_the_weakest_and_sinks_its_sentence(model, samples, text, false_word):
    listening = model.with_grammar(Grammar.from_phrases([text]))
    assert listening.transcribe(samples, 16000).text == ""
    words = listening.transcribe(samples, 16000, threshold=0).words
    weakest = min(words, key=lambda each: each.confidence)
    assert weakest.confidence < 0.1 and np.median([each.confidence for each in words]) > 0.9
    assert weakest.confidence == next(each.confidence for each in words if each.word == false_word)


@pytest.mark.parametrize("left_out", ["the children ", "down ", " dark"])
def test_a_sentence_that_lacks_a_word_is_refused(model, samples, left_out):
    assert (
        model.transcribe(samples, 16000, grammar=Grammar.from_phrases([WORDS.replace(left_out, "")])).text
        == ""
    )


def weighing(model, **weights):
    """The model, with only these measures in a command's confidence."""
    rules = model.acoustic.rules
    by_word = replace(rules.rejection.by_word, command_weights=WordEvidence(**weights))
    rules = replace(rules, rejection=replace(rules.rejection, by_word=by_word))
    return replace(model, acoustic=replace(model.acoustic, rules=rules))


@pytest.mark.parametrize(
    ("form", "tag", "is_taken"),
    [
        ("[{}]", "{story}", True),
        ("[{}]", "", False),
        ("{}", "{story}", False),
        ("[{} {{a}}]", "{story}", False),
    ],
)
def test_a_weak_word_is_excused_only_if_a_stated_meaning_is_the_same_without_it(
    model, samples, form, tag, is_taken
):
    """By these weights and this threshold, the words under 0.16 s are weak."""
    model = weighing(model, word_length=3.0)
    short = {"the", "to", "in", "and", "it", "was"}
    sentence = " ".join(form.format(word) if word in short else word for word in WORDS.split())
    grammar = Grammar.from_jsgf(f"public <a> = ({sentence}) {tag};")
    assert model.transcribe(samples, 16000, grammar=grammar, threshold=0.77).text == (
        WORDS if is_taken else ""
    )


def test_a_rival_that_means_the_same_is_no_doubt(model, samples):
    def confidence(tag):
        sentence = WORDS.replace("morning", f"(morning {{early}} | mourning {{{tag}}})")
        listening = weighing(model, certainty=1.0).with_grammar(Grammar.from_jsgf(f"<a> = {sentence};"))
        return listening.transcribe(samples, 16000, threshold=0).words[9].confidence

    # Even odds have the certainty ln 2.
    assert (confidence("grief"), confidence("early")) == pytest.approx((2 / 3, 1), abs=0.01)


def test_a_keyword_needs_all_its_words(model, samples):
    def found(phrase):
        return model.transcribe(samples, 16000, grammar=Grammar.keywords([phrase])).text

    assert found("children walked") == "children walked"
    assert found("okay children walked") == found("children walked away") == ""


def test_the_measures_of_two_words_and_a_pause(model):
    """Frames: a a b | pause pause | c, from the second of eight that the loop has read."""
    tree, rules = model.acoustic.tree, model.acoustic.rules.rejection
    phones, words, zeros = np.array([1, 2, 0, 3]), np.array([0, 0, NO_WORD, 1]), np.zeros(4, int)
    alignment = Alignment(zeros, phones, zeros, zeros, words, zeros, np.array([[2], [1], [2], [1]]), 0.0)
    scores = np.zeros((6, tree.num_states), np.float32)
    scores[range(6), alignment.states(tree)] = np.array([-1, 3, 1, -2, -2, 0.5]) * rules.by_word.scale
    posteriors = np.zeros((8, 4))
    posteriors[[0, 2, 4, 6, 7], [0, 1, 2, 3, 0]] = 0.4, 0.9, 0.3, 0.6, 0.5
    reading = Reading(np.zeros(8), posteriors)
    measures = WordEvidence(
        *word_evidence.gather(model.acoustic, precomputed(scores), reading, alignment, 1).T
    )
    assert measures.fit == pytest.approx([1, 0.5])
    assert measures.misfit == pytest.approx([np.log1p(4 * rules.by_word.scale / rules.run_scale)] * 2)
    assert measures.faintness == pytest.approx([rules.by_word.clear_lead - 3.5] * 2)
    assert measures.weakest_phone == pytest.approx(np.log([0.301, 0.601]))
    assert (measures.haste.tolist(), np.exp(measures.longest_phone).tolist()) == ([0.5, 1], [2, 1])
    assert (measures.pause_before[0], measures.pause_after[0]) == pytest.approx((0.9, 0.5))


def test_real_sounds_give_no_command_and_no_keyword(model, shared):
    for grammar in "digits", Grammar.from_phrases(["stop", "go", "up"]), Grammar.keywords(["computer"]):
        listening = model.with_grammar(grammar)
        sounds = sorted((shared / "corpora" / "not-speech").glob("*.ogg"))
        assert [each.stem for each in sounds if listening.transcribe(each).text] == []


def test_real_wake_phrases_are_told_from_each_other(model, shared):
    spoken = read_corpus(shared / "corpora" / "wake-words")[::3]
    said = [" ".join(each.words) for each in spoken]
    results = model.transcribe_all(spoken, grammar=Grammar.keywords(sorted(set(said))), jobs=1)
    found = [each.text for each in results]
    assert np.mean(np.equal(found, said)) >= 0.85
    assert all(text in ("", phrase) for text, phrase in zip(found, said, strict=True))
