import io

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner
from scipy import signal

from recog.base.errors import SettingsError
from recog.corpus import read_corpus
from recog.frontend.bandwidth import bandwidth_hz
from recog.training.augment import CONDITIONS, augment, mu_law
from scripts.evaluate import degrade_corpus
from tests.frontend.voices import RATE, babble

SPEECH = babble(0)


def degraded(condition, seed=0, samples=SPEECH, rate=RATE):
    return augment(samples, rate, condition, np.random.default_rng(seed))


@pytest.mark.parametrize("condition", [*CONDITIONS, "fast+room+noise"])
def test_is_seeded_and_safe_on_any_input(condition):
    assert np.array_equal(degraded(condition), degraded(condition))
    assert np.array_equal(SPEECH, babble(0))
    for samples in (SPEECH[:0], SPEECH[:1], np.zeros(500), np.sign(SPEECH)):
        for rate in (8000, RATE):
            result = degraded(condition, 1, samples, rate)
            assert result.dtype == np.float32 and (np.abs(result) <= 1).all()


@pytest.mark.parametrize("condition", ["noise", "room", "telephone", "mulaw", "microphone"])
def test_times_are_kept(condition):
    for seed in range(4):
        result = degraded(condition, seed)
        assert len(result) == len(SPEECH) and not np.allclose(result, SPEECH, atol=1e-3)
        assert np.correlate(result, SPEECH[100:-100]).argmax() == 100


@pytest.mark.parametrize(("condition", "factor"), [("slow", 0.9), ("fast", 1.1)])
def test_speed_moves_pitch_and_tempo(condition, factor):
    result = degraded(condition, samples=0.5 * np.sin(2 * np.pi * 1000 * np.arange(RATE) / RATE))
    assert len(result) == pytest.approx(RATE / factor, abs=1)
    assert np.abs(np.fft.rfft(result, RATE)).argmax() == 1000 * factor


def test_noise_covers_its_range_of_snr():
    snrs = [20 * np.log10(SPEECH.std() / (degraded("noise", seed) - SPEECH).std()) for seed in range(40)]
    assert 7.9 < min(snrs) < 11 and 22 < max(snrs) < 25.1


@pytest.mark.parametrize("seed", range(6))
def test_a_seed_fixes_the_snr_at_any_length(seed):
    first, second = (x.std() / (degraded("noise", seed, x) - x).std() for x in (SPEECH, SPEECH[:30000]))
    assert first == pytest.approx(second, rel=0.01)


def test_a_room_is_one_convolution():
    response = degraded("room", samples=np.eye(1, RATE)[0])
    np.testing.assert_allclose(
        degraded("room"), signal.fftconvolve(SPEECH, response)[: len(SPEECH)], atol=1e-5
    )


def test_rooms_decay_like_rooms():
    for seed in range(10):
        response = degraded("room", seed, np.eye(1, RATE)[0])
        remaining_db = 10 * np.log10(np.cumsum(response[::-1] ** 2.0)[::-1] + 1e-30)
        assert 0.15 < 60 / (remaining_db[800] - remaining_db[2400]) * 0.1 < 0.75


def test_a_telephone_is_narrow():
    assert {round(bandwidth_hz(degraded("telephone", seed), RATE) / 500) for seed in range(10)} == {7, 8}


def test_mu_law_equals_libsndfile():
    integers, file = np.arange(-32000, 32000, 4, dtype=np.int16), io.BytesIO()
    soundfile.write(file, integers, 8000, "ULAW", format="WAV")
    assert np.array_equal(mu_law(integers / 32768), soundfile.read(io.BytesIO(file.getvalue()))[0])


def test_an_unknown_condition_is_named():
    with pytest.raises(SettingsError, match="'rain'"):
        degraded("fast+rain")


@pytest.mark.parametrize(("condition", "subtype"), [("room", "PCM_16"), ("noise+mulaw", "ULAW")])
def test_the_script_copies_a_corpus(tmp_path, condition, subtype):
    soundfile.write(tmp_path / "a.wav", SPEECH, RATE)
    (tmp_path / "wav.scp").write_text("a/1 a.wav\nb missing.wav\n")
    (tmp_path / "text").write_text("a/1 some words\nb more\n")
    (tmp_path / "utt2spk").write_text("a/1 ann\nb bob\n")
    arguments = [str(tmp_path), str(tmp_path / "out"), "--condition", condition]
    result = CliRunner().invoke(degrade_corpus.main, arguments)
    assert result.exit_code == 1 and "wav.scp:2" in result.stderr
    (copy,) = read_corpus(tmp_path / "out")
    assert (copy.id, copy.speaker, copy.words) == ("a/1", "ann", ("some", "words"))
    assert soundfile.info(copy.audio).subtype == subtype
    assert len(copy.read(RATE)) == pytest.approx(len(SPEECH), abs=1)
    assert "this exists" in CliRunner().invoke(degrade_corpus.main, arguments).stderr
