"""Recordings of many sentences, with the bundled model."""

import io
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile

from recog import Model, Result, read_corpus
from recog.decoding.turns import turns
from recog.scoring.wer import score

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture(scope="module")
def model():
    return Model.load()


@pytest.fixture(scope="module")
def sentence():
    return soundfile.read(DOCS / "demo.flac", dtype="float32")[0]


def sounds(seconds):
    t, noise = np.arange(16000 * seconds) / 16000, np.random.default_rng(0).normal(0, 1, 16000 * seconds)
    rumble = np.convolve(noise, 0.98 ** np.arange(400), "same")
    return {
        "silence": 0 * t,
        "offset": 0 * t + 0.2,
        "hum": sum(0.2 / k * np.sin(2 * np.pi * 50 * k * t) for k in (1, 2, 3, 5, 7)) + 1e-4 * noise,
        "whistle": 0.3 * np.sin(2 * np.pi * 1000 * t),
        "hiss": 0.2 * noise,
        "rumble": 0.03 * rumble,
        "crackle": np.round(0.15 * noise) / 32768,
    }


@pytest.mark.parametrize("kind", sounds(1))
def test_steady_sound_gives_no_words_alone_or_after_speech(model, sentence, kind):
    sound, words = sounds(4)[kind], (DOCS / "demo.txt").read_text().strip()
    both = np.concatenate([sentence, np.zeros(24000), sound, np.zeros(24000)])
    for samples, expected in ((sound, ""), (both, words)):
        assert model.transcribe(samples, 16000).text == expected
        live = model.recognizer()
        assert " ".join(each.text for each in live.accept(samples) + live.finish()) == expected


def test_noise_that_swells_gives_no_words(model):
    samples = sounds(8)["hiss"] * (1.2 + np.sin(np.arange(8 * 16000) / 8000))
    live = model.recognizer()
    assert [*model.transcribe(samples, 16000).segments, *live.accept(samples), *live.finish()] == []


def test_every_route_gives_the_same_result(model, sentence, tmp_path):
    soundfile.write(tmp_path / "long.wav", np.tile(np.r_[sentence, np.zeros(12000)], 14), 16000)
    parts = list(model.transcribe_parts([tmp_path / "long.wav"], jobs=2, preset="fast"))
    assert len(parts) > 2 and [each.finished for each in parts] == [False] * (len(parts) - 1) + [True]
    samples = soundfile.read(tmp_path / "long.wav")[0]
    assert Result.joined(parts).segments == model.transcribe(samples, 16000, preset="fast").segments
    assert parts[-1].duration == round(len(samples) / 16000, 3)


def test_memory_does_not_grow_with_the_recording(model, sentence):
    def peak_bytes(minutes):
        chunks = (np.resize(np.r_[sentence, np.zeros(80000, np.float32)], 960_000) for _ in range(minutes))
        recording = model._transcriber({}).recording("", chunks)
        tracemalloc.start()
        try:
            assert sum(map(len, turns(recording))) > 5 * minutes
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(20) < 1.2 * peak_bytes(4)


def test_a_change_of_microphone_starts_a_turn(model, sentence):
    muffled = np.convolve(sentence, 0.7 ** np.arange(30), "same") / 30
    samples = np.concatenate(
        [part for each in (sentence, sentence, muffled) for part in (each, np.zeros(20000))]
    )
    found = turns(model._transcriber({}).recording("", [samples.astype(np.float32)]))
    assert [len(turn) for turn in found] == [2, 1]


def test_joining_real_recordings_costs_under_two_points(model, shared):
    corpus = read_corpus(shared / "corpora" / "librispeech-dev-sample")
    corpus = [each for index, each in enumerate(corpus) if index // 6 % 4 == 0]
    reference = {"all": [word for each in corpus for word in each.words]}
    apart = [word.word for result in model.transcribe_all(corpus) for word in result.words]
    file = io.BytesIO()
    soundfile.write(file, np.concatenate([each.read(16000) for each in corpus]), 16000, format="WAV")
    file.seek(0)
    joined = model.transcribe(file, jobs=2).text.split()
    assert score(reference, {"all": joined}).wer < score(reference, {"all": apart}).wer + 2
