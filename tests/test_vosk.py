"""A program written for Vosk, with its import changed."""

import io
import json

import numpy as np
import pytest
import soundfile

from recog import RecogError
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
