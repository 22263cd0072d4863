"""A program written for Vosk, with its import changed."""

import io
import json
import re
from pathlib import Path

import numpy as np
import pytest
import soundfile

from recog import RecogError, vosk
from recog.vosk import EndpointerMode, KaldiRecognizer, Model

FIRST, SECOND = "stop three two", "call zero five four seven one"


@pytest.fixture(scope="module")
def model(digits_model):
    return Model(str(digits_model))


@pytest.fixture(scope="module")
def data(digits):
    first, second = (soundfile.read(digits / f"train/audio/f1-0{n}.ogg", dtype="int16")[0] for n in (0, 1))
    return np.concatenate([first, np.zeros(16000, np.int16), second]).tobytes()


def the_usual_loop(recognizer, data):
    results, partials = [], []
    for start in range(0, len(data), 4000):
        if recognizer.AcceptWaveform(data[start : start + 4000]):
            results.append(json.loads(recognizer.Result()))
        else:
            partials.append(json.loads(recognizer.PartialResult()))
    return [*results, json.loads(recognizer.FinalResult())], partials


def test_results_and_partials_have_vosks_shape(model, data):
    recognizer = KaldiRecognizer(model, 16000.0)
    results, partials = the_usual_loop(recognizer, data)
    assert results == [{"text": FIRST}, {"text": SECOND}]
    assert partials[0] == {"partial": ""} and {"partial": FIRST} in partials
    assert recognizer.FinalResult() == '{\n  "text" : ""\n}'


def test_words_have_times_and_confidences(model, data):
    recognizer = KaldiRecognizer(model, 16000)
    recognizer.SetWords(True)
    recognizer.SetPartialWords(True)
    results, partials = the_usual_loop(recognizer, data)
    assert [word["word"] for word in results[1]["result"]] == SECOND.split()
    assert list(results[0]["result"][0]) == ["conf", "end", "start", "word"]
    assert results[1]["result"][0]["start"] > results[0]["result"][-1]["end"] + 1
    assert partials[-1]["partial_result"][0]["word"] == "call"


def test_alternatives(model, data):
    recognizer = KaldiRecognizer(model, 16000)
    recognizer.SetMaxAlternatives(3)
    recognizer.SetWords(True)
    (first, _), _ = the_usual_loop(recognizer, data)
    assert first["alternatives"][0]["text"] == FIRST
    assert all(list(each) == ["confidence", "result", "text"] for each in first["alternatives"])


def test_one_large_chunk_loses_nothing_and_a_long_pause_can_be_asked_for(model, data):
    recognizer = KaldiRecognizer(model, 16000)
    assert recognizer.AcceptWaveform(data) and not recognizer.AcceptWaveform(b"")
    assert json.loads(recognizer.FinalResult())["text"] == f"{FIRST} {SECOND}"
    recognizer.SetEndpointerMode(EndpointerMode.VERY_LONG)
    assert not recognizer.AcceptWaveform(data)
    recognizer.Reset()
    assert json.loads(recognizer.Result()) == {"text": ""}


def test_a_phrase_list_allows_any_order_and_marks_other_speech(model, data):
    recognizer = KaldiRecognizer(model, 16000, '["two three", "stop", "[unk]"]')
    assert [each["text"] for each in the_usual_loop(recognizer, data)[0]] == [FIRST, "[unk]"]
    recognizer.SetGrammar("[]")
    assert [each["text"] for each in the_usual_loop(recognizer, data)[0]] == [FIRST, SECOND]


def test_subtitles_and_the_vocabulary(model, data):
    assert KaldiRecognizer(model, 16000).SrtResult(io.BytesIO(data)).splitlines()[2] == FIRST
    assert model.vosk_model_find_word("STOP") >= 0 and model.vosk_model_find_word("zebra") == -1


def test_what_cannot_be_done_says_so(model):
    with pytest.raises(RecogError, match="no model for 'fr'"):
        Model(lang="fr")
    with pytest.raises(RecogError, match="JSON list"):
        KaldiRecognizer(model, 16000, "yes no")


@pytest.fixture(scope="module")
def english():
    return Model(lang="en-us")


@pytest.fixture(scope="module")
def sentence():
    """The children walked down to the river in the morning and came home before it was dark, and a pause."""
    samples, _ = soundfile.read(Path(__file__).parents[1] / "docs" / "demo.flac", dtype="int16")
    return samples.tobytes() + bytes(2 * 32000)


def test_other_speech_is_unknown_from_its_start_to_its_end(english, sentence):
    recognizer = KaldiRecognizer(english, 16000, '["open sesame", "[unk]"]')
    recognizer.SetWords(True)
    results, partials = the_usual_loop(recognizer, sentence)
    words = [word for each in results for word in each.get("result", ())]
    assert {word["word"] for word in words} == {"[unk]"}
    assert words[0]["start"] < 0.3 and 4.5 < words[-1]["end"] < 5.1
    assert not any("open sesame" in each["partial"] for each in partials)


def test_a_phrase_is_found_among_unknown_speech(english, sentence):
    results, _ = the_usual_loop(KaldiRecognizer(english, 16000, '["came home", "[unk]"]'), sentence)
    assert [each["text"] for each in results] == ["[unk] came home [unk]", ""]


def test_rejected_speech_ends_with_empty_text(english, sentence):
    results, _ = the_usual_loop(KaldiRecognizer(english, 16000, '["up", "back"]'), sentence)
    assert len(results) > 1 and not any(each["text"] for each in results)


@pytest.mark.parametrize("phrases", ['["[unk]"]', '["12345", "[unk]"]'])
def test_a_list_with_nothing_to_say_is_accepted(model, data, phrases, caplog):
    results, partials = the_usual_loop(KaldiRecognizer(model, 16000, phrases), data)
    assert [each["text"] for each in results] == ["[unk]", "[unk]"] and not any(
        p["partial"] for p in partials
    )
    assert ("12345" in caplog.text) == ("12345" in phrases)


@pytest.mark.parametrize(("delays", "expected"), [(None, [5, 10]), ((3.0, 0.5, 10.0), [3, 6, 9])])
def test_quiet_has_endpoints_too(model, delays, expected):
    recognizer, ends = KaldiRecognizer(model, 16000), []
    if delays:
        recognizer.SetEndpointerDelays(*delays)
    for quarter in range(1, 45):
        if recognizer.AcceptWaveform(bytes(8000)):
            ends.append((quarter / 4, json.loads(recognizer.Result())["text"]))
    assert ends == [(seconds, "") for seconds in expected]


def test_words_that_were_not_taken_wait_in_the_partial_result(model, data):
    recognizer = KaldiRecognizer(model, 16000)
    assert recognizer.AcceptWaveform(data)
    assert json.loads(recognizer.PartialResult())["partial"].startswith(f"{FIRST} call")


def test_the_text_is_spaced_as_vosks(model, data):
    recognizer = KaldiRecognizer(model, 16000)
    recognizer.SetWords(True)
    recognizer.AcceptWaveform(data)
    text = re.sub(r"\d\.\d{6}\b", "N", recognizer.Result())
    word = '\n      "conf" : N,\n      "end" : N,\n      "start" : N,\n      "word" : "%s"\n    '
    words = "}, {".join(word % each for each in FIRST.split())
    assert text == f'{{\n  "result" : [{{{words}}}],\n  "text" : "{FIRST}"\n}}'


@pytest.mark.parametrize(
    "name", ["SpkModel", "BatchModel", "BatchRecognizer", "Processor", "list_models", "list_languages"]
)
def test_the_rest_of_vosk_imports_and_says_why_it_cannot_be_used(name):
    with pytest.raises(RecogError):
        getattr(vosk, name)()
