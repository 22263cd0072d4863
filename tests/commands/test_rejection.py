"""What was not said is refused, word by word."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

from recog import Grammar, Model, read_corpus
from recog.acoustic.rules import WordEvidence
from recog.commands import word_evidence
from recog.search.aligner import NO_WORD, Alignment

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


@pytest.mark.parametrize(
    ("rule", "is_excused"),
    [("{} {{story}}", True), ("{}", False)],
)
def test_a_weak_word_is_excused_only_if_the_meaning_is_stated_and_the_same_without_it(
    model, samples, rule, is_excused
):
    """With the threshold just above the weakest word, which is optional."""
    words = model.transcribe(samples, 16000, grammar=Grammar.from_phrases([WORDS]), threshold=0).words
    only_fit = WordEvidence(word_length=3.0)  # so the shortest word is the weakest
    rules = model.acoustic.rules
    by_word = replace(rules.rejection.by_word, command_weights=only_fit)
    rules = replace(rules, rejection=replace(rules.rejection, by_word=by_word))
    model = replace(model, acoustic=replace(model.acoustic, rules=rules))

    def text(form):
        sentence = " ".join(
            form.format(each.word) if each.end - each.start < 0.28 else each.word for each in words
        )
        grammar = Grammar.from_jsgf(f"public <a> = {rule.format(f'({sentence})')};")
        return model.transcribe(samples, 16000, grammar=grammar, threshold=0.77).text

    assert bool(text("[{}]")) == is_excused
    assert text("{}") == text("[{} {{matters}}]") == ""


def test_a_rival_that_means_the_same_is_no_doubt(model, samples):
    def confidence(tag):
        sentence = WORDS.replace(" to ", f" (to {{a}} | too {{{tag}}} | two {{{tag}}}) ")
        return model.transcribe(samples, 16000, grammar=Grammar.from_jsgf(f"<a> = {sentence};"), threshold=0)

    rules = model.acoustic.rules
    by_word = replace(rules.rejection.by_word, command_weights=WordEvidence(certainty=1.0))
    rules = replace(rules, rejection=replace(rules.rejection, by_word=by_word))
    model = replace(model, acoustic=replace(model.acoustic, rules=rules))
    assert confidence("b").words[4].confidence < 0.99 < confidence("a").words[4].confidence


def test_a_keyword_needs_all_its_words(model, samples):
    def found(phrase):
        return model.transcribe(samples, 16000, grammar=Grammar.keywords([phrase])).text

    assert found("children walked") == "children walked"
    assert found("okay children walked") == found("children walked away") == ""


def test_the_measures_of_two_words_and_a_pause(model):
    """Frames: a a b | pause pause | c, from the second of eight that the loop has read."""
    phones, words = np.array([1, 2, 0, 3]), np.array([0, 0, NO_WORD, 1])
    alignment = Alignment(phones, phones, phones, phones, words, words, np.array([[2], [1], [2], [1]]), 0.0)
    rules = model.acoustic.rules.rejection
    ratios = np.array([-1, 3, 1, -2, -2, 0.5]) * rules.by_word.scale
    posteriors = np.zeros((8, 4))
    posteriors[[0, 2, 4, 6, 7], [0, 1, 2, 3, 0]] = 0.4, 0.9, 0.3, 0.6, 0.5
    measures = WordEvidence(*word_evidence.gather(model.acoustic, ratios, posteriors, alignment, 1).T)
    assert measures.fit == pytest.approx([1, 0.5])
    assert measures.misfit == pytest.approx([np.log1p(4 * rules.by_word.scale / rules.run_scale)] * 2)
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
