"""Events, wake phrases and pauses inside commands, on the synthetic demo with the bundled model."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from recog import Grammar, Model, RecogError
from recog.decoding.waking import Waker
from tests.frontend.voices import random_chunks

DEMO, RATE = Path(__file__).parents[2] / "docs" / "demo.flac", 16000
PHRASE, COMMAND = "the children", "walked down to the river in the morning"
JSGF = "#JSGF V1.0; grammar trips; public <trip> = walked down to the <place> in the morning;"


@pytest.fixture(scope="module")
def model():
    return Model.load()


@pytest.fixture(scope="module")
def grammar():
    return Grammar.from_jsgf(JSGF, lists={"place": ["river", "road"]})


@pytest.fixture(scope="module")
def said(model):
    """Joins runs of the demo's words, each (first, stop), and pauses in seconds."""
    samples = soundfile.read(DEMO, dtype="float32")[0]
    words = model.align(samples, DEMO.with_suffix(".txt").read_text(), RATE).words
    hiss = np.random.default_rng(0).normal(0, 3e-4, 10 * RATE).astype(np.float32)

    def piece(part):
        if isinstance(part, tuple):
            return samples[round(words[part[0]].start * RATE) : round(words[part[1] - 1].end * RATE)]
        return hiss[: round(part * RATE)]

    return lambda *parts: np.concatenate([piece(part) for part in (0.5, *parts)])


WAKE, ORDER, BOTH, OTHER = (0, 2), (2, 10), (0, 10), (10, 17)


def told(recognizer, samples, last=True):
    return [each for each in recognizer.events(samples, last=last) if each.kind != "partial"]


def kinds(events):
    return [each.kind for each in events]


def test_events_agree_with_the_other_calls_in_any_chunks(model, said):
    samples, one, other = said(BOTH, 1.5, OTHER), model.recognizer(), model.recognizer()
    events = one.events(samples, last=True)
    assert [each.segment for each in events if each.kind == "final"] == other.accept(samples) + other.finish()
    assert kinds(events).count("final") == 2 and events[0].kind == "partial"
    assert all(word.end <= each.time for each in events for word in each.words)
    recognizer, cut = model.recognizer(), []
    for chunk in random_chunks(samples, 0, 3000):
        cut += (fresh := recognizer.events(chunk))
        assert not fresh or fresh[-1].kind != "partial" or fresh[-1].text == recognizer.partial
    assert cut + recognizer.events(last=True) == events


def test_a_network_hears_a_first_short_segment_as_it_would_a_file(model, said):
    samples = said((0, 3))
    (live,) = told(model.recognizer(), samples)
    whole = model.transcribe(samples, RATE)
    assert live.text == whole.text
    assert [each.confidence for each in live.words] == pytest.approx(
        [each.confidence for each in whole.words], abs=0.01
    )


@pytest.mark.parametrize("parts", [[BOTH], [WAKE, 0.6, ORDER], [WAKE, 3, ORDER], [OTHER, 0.3, BOTH]])
@pytest.mark.parametrize("dictates", [False, True])
def test_a_command_follows_the_phrase_at_once_or_after_a_pause(model, grammar, said, parts, dictates):
    samples, options = said(*parts, 2, ORDER, 1), {"wake": PHRASE, "grammar": None if dictates else grammar}
    wake, final, sleep = events = told(model.recognizer(**options), samples)
    assert (kinds(events), wake.text) == (["wake", "final", "sleep"], PHRASE)
    assert final.text.endswith("to the river in the morning") and len(final.words) == len(COMMAND.split())
    assert wake.words[-1].end <= final.words[0].start + 0.02 and sleep.time == final.time
    recognizer = model.recognizer(**options)
    assert [e for chunk in random_chunks(samples, 1, 5000) for e in told(recognizer, chunk, False)] == events


@pytest.mark.parametrize("offset", [0, 0.04, 0.08, 0.12])
def test_the_wake_event_comes_within_half_a_second_while_speech_goes_on(model, said, offset):
    wake = told(model.recognizer(wake=PHRASE), said(offset, (0, 17)))[0]
    assert 0 < wake.time - len(said(offset, WAKE)) / RATE <= 0.5 + 0.03  # The end is known to a frame.


def test_nothing_is_taken_without_the_phrase(model, said, monkeypatch):
    judged, judge = [], Waker._judge
    monkeypatch.setattr(Waker, "_judge", lambda self, last: judged.append(last) or judge(self, last))
    recognizer = model.recognizer(wake=["hey computer", "okay kitchen"])
    assert recognizer.events(said(BOTH, 2, OTHER)) == [] and not recognizer.is_awake
    assert recognizer.partial == "" and recognizer.finish() == [] and len(judged) < 10


def test_a_time_out_goes_back_to_sleep(model, grammar, said):
    samples = said(WAKE, 4, ORDER, 1)
    wake, sleep = told(model.recognizer(wake=PHRASE, wake_timeout=2, grammar=grammar), samples)
    assert sleep.kind == "sleep" and 2 < sleep.time - wake.words[-1].end < 3


def test_a_command_may_outlast_the_time_out(model, grammar, said):
    events = told(model.recognizer(wake=PHRASE, wake_timeout=0.5, grammar=grammar), said(BOTH, 1))
    assert events[1].text == COMMAND


def test_other_speech_uses_up_a_waking(model, grammar, said):
    recognizer = model.recognizer(wake=PHRASE, wake_timeout=30, grammar=grammar)
    assert kinds(told(recognizer, said(WAKE, 0.3, OTHER, 5, ORDER, 1))) == ["wake", "rejected", "sleep"]


def test_the_phrase_may_be_repeated_or_end_the_audio(model, grammar, said):
    recognizer = model.recognizer(wake=PHRASE, grammar=grammar)
    assert kinds(told(recognizer, said(WAKE, 0.1))) == ["wake", "sleep"]
    events = told(recognizer, said(WAKE, 0.4, BOTH))
    assert kinds(events) == ["wake", "wake", "final", "sleep"] and events[2].text == COMMAND


def test_a_phrase_inside_dictation_is_only_words(model, said):
    events = told(model.recognizer(wake=[PHRASE, "the river"]), said(BOTH))
    assert kinds(events) == ["wake", "final", "sleep"] and "the river" in events[1].text


def test_a_mixture_model_wakes_too(digits, digits_model):
    samples = soundfile.read(digits / "train/audio/f1-01.ogg")[0]
    recognizer = Model.load(digits_model).recognizer(wake="five four", wake_threshold=0)
    assert [each.text for each in told(recognizer, samples)] == ["five four", "seven one", ""]


@pytest.mark.parametrize("pause", [0.8, 1.5, 2.8])
@pytest.mark.parametrize("wake", [None, PHRASE])
def test_pauses_inside_an_unfinished_command_do_not_cut_it(model, grammar, said, pause, wake):
    recognizer = model.recognizer(grammar=grammar, wake=wake)
    parts = [WAKE, 0.3] * bool(wake) + [(2, 4), pause, (4, 7), pause, (7, 10)]
    (final,) = (each for each in told(recognizer, said(*parts, 2)) if each.kind not in ("wake", "sleep"))
    assert (final.text, final.segment.slots, recognizer.rejections) == (COMMAND, {"place": "river"}, 0)
    assert final.words[-1].end == pytest.approx(len(said(*parts)) / RATE, abs=0.1)
    assert final.time < final.words[-1].end + 1.1


def test_a_false_start_does_not_spoil_the_next_command_and_is_not_awaited_for_ever(model, grammar, said):
    recognizer = model.recognizer(grammar=grammar)
    events = told(recognizer, said((2, 4), 2, ORDER, 1, (2, 4), 6), last=False)
    assert kinds(events) == ["rejected", "final", "rejected"] and recognizer.rejections == 2


@pytest.mark.parametrize(
    "options",
    [
        {"wake": ""},
        {"wake": []},
        {"wake": 5},
        {"wake_timeout": 3},
        {"wake": "go", "wake_timeout": 0},
        {"wake": "go", "wake_threshold": 2},
    ],
)
def test_a_wrong_call_is_refused_at_once(model, options):
    with pytest.raises(RecogError):
        model.recognizer(**options)


def test_grammars_are_remembered_by_content_and_a_used_model_pickles(model, digits_model):
    def compiled(*places):
        return model.with_grammar(Grammar.from_jsgf(JSGF, lists={"place": places}))

    assert compiled("sea").language is compiled("sea").language is not compiled("road").language
    small = Model.load(digits_model)
    small.recognizer()
    assert pickle.loads(pickle.dumps(small)).words == small.words


def test_the_command_line_marks_events_in_json_only(recog, said, tmp_path):
    soundfile.write(path := tmp_path / "a.wav", said(BOTH, 2, OTHER), RATE)
    lines = recog("transcribe", path, "--stream", "--wake", PHRASE, "--format", "json").stdout.splitlines()
    wake, final, sleep = map(json.loads, lines)
    assert (wake["event"], wake["phrase"], wake["text"], sleep["event"]) == ("wake", PHRASE, "", "sleep")
    assert recog("transcribe", path, "--stream", "--wake", PHRASE).stdout == final["text"] + "\n"
    assert recog("transcribe", path, "--wake", PHRASE).exit_code == 2


def test_a_compiled_model_wakes_switches_and_is_refilled_without_pynini(recog, said, tmp_path):
    for name, text in {
        "trips.jsgf": JSGF,
        "home.txt": "and came home before it was dark",
        "old": "road",
        "new": "river",
    }.items():
        (tmp_path / name).write_text(text)
    grammars, out = (tmp_path / "trips.jsgf", tmp_path / "home.txt"), tmp_path / "small"
    done = recog("compile", *grammars, "--list", f"place={tmp_path / 'old'}", "--wake", PHRASE, "--out", out)
    assert done.exit_code == 0, done.stderr
    small = Model.load(out)
    assert (list(small.grammars), small.wake_phrases) == (["trips", "home"], (PHRASE,))
    recognizer = small.recognizer(wake=False)
    recognizer.set_grammar("home")
    assert kinds(told(recognizer, said(OTHER))) == ["final"]
    with pytest.raises(RecogError, match="It has: place"):
        small.with_lists({"room": ["hall"]})

    soundfile.write(audio := tmp_path / "a.wav", said(ORDER, 2, BOTH), RATE)
    program = (
        "import sys; sys.modules.update(pynini=None, lark=None); from recog.cli.main import main; main()"
    )
    call = ["transcribe", audio, "--stream", "--model", out, "--list", f"place={tmp_path / 'new'}"]
    assert subprocess.check_output([sys.executable, "-c", program, *call], text=True) == COMMAND + "\n"
