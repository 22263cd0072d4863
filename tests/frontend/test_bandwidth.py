import numpy as np
import pytest

from recog.frontend.audio import conform, read_audio
from recog.frontend.bandwidth import NARROWBAND_HZ, bandwidth_hz
from tests.frontend.voices import RATE, babble


def limited(samples, rate):
    return conform(conform(samples, RATE, rate), rate, RATE)


@pytest.mark.parametrize("rate", [8000, 11025, 16000])
@pytest.mark.parametrize("syllables", [1, 40])
def test_finds_the_rate_that_audio_once_had(rate, syllables):
    samples = limited(babble(0, syllables), rate)
    for form in (samples, samples * 1e-4 if rate < RATE else samples, np.round(samples * 3000) / 32768):
        assert bandwidth_hz(form, RATE) == pytest.approx(rate / 2, rel=0.06)
    assert bandwidth_hz(conform(samples, RATE, 44100), 44100) == pytest.approx(rate / 2, rel=0.06)


def test_a_click_is_not_bandwidth():
    samples = limited(babble(1), 8000)
    samples[20000] = 1
    assert bandwidth_hz(samples, RATE) < NARROWBAND_HZ


@pytest.mark.parametrize("count", [0, 100, 5000])
def test_silence_proves_nothing(count):
    assert bandwidth_hz(np.zeros(count), RATE) == RATE / 2


@pytest.mark.parametrize("corpus", ["an4/train", "librispeech-dev-sample"])
def test_one_real_word_is_enough(shared, corpus):
    for path in sorted((shared / "corpora" / corpus).rglob("*.flac"))[::20]:
        samples = read_audio(path, RATE)
        word = samples[max(np.abs(samples).argmax() - 3000, 0) :][:6400]
        assert bandwidth_hz(limited(word, 8000), RATE) < NARROWBAND_HZ < bandwidth_hz(word, RATE)
