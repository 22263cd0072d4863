import numpy as np
import pytest
import python_speech_features
from scipy import linalg

from recog.base.errors import InputError, SettingsError
from recog.frontend import filterbank
from recog.frontend.audio import conform, read_audio
from recog.frontend.cepstra import CepstraSettings, CepstraStream, compute_cepstra
from tests.frontend.voices import RATE, babble, random_chunks

PLP, MFCC = CepstraSettings(), CepstraSettings(kind="mfcc")
NARROW = {"low_hz": 125, "high_hz": 3800, "warp_low_hz": 200, "warp_high_hz": 3300}


@pytest.mark.parametrize(
    ("name", "changes", "warp", "tolerance"),
    [("plp", {}, 1, 2e-4), ("mfcc", {"kind": "mfcc"}, 1, 2e-3), ("plp-125-3800-warp0.9", NARROW, 0.9, 2e-4)],
)
def test_equals_kaldi(shared, name, changes, warp, tolerance):
    lines = (shared / f"reference/fcaw-an407.{name}.txt").read_text().replace("]", "").splitlines()
    samples = read_audio(shared / "corpora/an4/test/audio/fcaw-an407.flac", RATE)
    cepstra = compute_cepstra(samples, CepstraSettings.kaldi(**changes), (warp,))[0]
    np.testing.assert_allclose(cepstra, np.loadtxt(lines[1:]), atol=tolerance)


@pytest.mark.parametrize(("rate", "count"), [(16000, 9999), (16000, 720), (16000, 90), (8000, 5000)])
def test_equals_python_speech_features(rate, count):
    samples = babble(0)[3000 : 3000 + count]
    cepstra = compute_cepstra(samples, CepstraSettings.python_speech_features(sample_rate=rate))[0]
    np.testing.assert_allclose(cepstra, python_speech_features.mfcc(samples * 32768.0, rate), atol=5e-3)


@pytest.mark.parametrize("length", [200, 256, 401, 700])
def test_plp_is_the_cepstrum_of_the_all_pole_fit(length):
    """By a Toeplitz solver and the log spectrum, where the kernel uses two recursions."""
    settings = CepstraSettings.kaldi(window_seconds=length / RATE, window="hamming", preemphasis=0, lifter=0)
    frame = babble(1)[5000 : 5000 + length]
    power = np.abs(np.fft.rfft(32768.0 * (frame - frame.mean()) * np.hamming(length), settings.fft_size)) ** 2
    corners = filterbank.mel_corners_hz(23, 20, 8000)
    bands = filterbank.mel_triangles(corners, RATE, settings.fft_size) @ power
    loudness = (bands * filterbank.equal_loudness(corners[1:-1])) ** settings.compression
    lags = np.fft.irfft(np.pad(loudness, 1, "edge"))[:13]
    predictor = linalg.solve_toeplitz(lags[:-1], lags[1:])
    model = (lags[0] - predictor @ lags[1:]) / np.abs(np.fft.rfft([1, *-predictor], 4096)) ** 2
    np.testing.assert_allclose(
        compute_cepstra(frame, settings)[0, 0], np.fft.irfft(np.log(model))[:13], atol=1e-4
    )


@pytest.mark.parametrize("settings", [PLP, MFCC, CepstraSettings.python_speech_features()])
def test_any_chunking_gives_the_same_bits(settings):
    samples = np.concatenate([babble(2), np.zeros(3000), babble(3, 2)])
    stream = CepstraStream(settings, 0.94)
    for seed, longest in enumerate([300, 5000, 50000]):
        parts = [stream.accept(chunk) for chunk in random_chunks(samples, seed, longest)]
        whole = compute_cepstra(samples, settings, (1.1, 0.94))[1]
        assert np.array_equal(np.concatenate([*parts, stream.finish()]), whole)


@pytest.mark.parametrize("settings", [PLP, MFCC, CepstraSettings.python_speech_features()])
@pytest.mark.parametrize("gain_db", [-80, 90])
def test_gain_moves_only_c0(settings, gain_db):
    change = compute_cepstra(babble(4) * 10 ** (gain_db / 20), settings) - compute_cepstra(
        babble(4), settings
    )
    np.testing.assert_allclose(change[..., 0] / settings.c0_per_db, gain_db, atol=0.01)
    np.testing.assert_allclose(change[..., 1:], 0, atol=0.01)


def test_a_dc_offset_changes_nothing():
    np.testing.assert_allclose(
        compute_cepstra(babble(5) + 0.2, PLP), compute_cepstra(babble(5), PLP), atol=0.01
    )


@pytest.mark.parametrize("settings", [PLP, MFCC])
@pytest.mark.parametrize("value", [0.0, 0.3])
def test_digital_silence_looks_like_faint_noise(settings, value):
    silence = compute_cepstra(np.full(RATE, value), settings)[0]
    noise = compute_cepstra(np.random.default_rng(0).normal(0, 1e-4, RATE), settings)[0]
    assert silence[:, 0].max() < noise[:, 0].min() - 90 * settings.c0_per_db
    np.testing.assert_allclose(silence.std(axis=0), noise.std(axis=0), rtol=0.5)


@pytest.mark.parametrize("settings", [PLP, MFCC, CepstraSettings.kaldi(), CepstraSettings(compression=1.0)])
def test_extreme_signals_stay_finite(settings):
    time = np.arange(2000)
    signals = [0 * time, np.sin(time), (-1.0) ** time * 2**31, time == 900, np.sin(time) * 1e-40]
    assert all(np.isfinite(compute_cepstra(samples, settings)).all() for samples in signals)


def test_the_floor_hides_what_lies_in_an_empty_band():
    narrow = conform(conform(babble(6), RATE, 8000), 8000, RATE)
    other = narrow + np.random.default_rng(0).normal(0, 1e-7, len(narrow))

    def difference(settings):
        return np.abs(compute_cepstra(narrow, settings) - compute_cepstra(other, settings)).mean()

    assert difference(MFCC) < 0.1 * difference(CepstraSettings(kind="mfcc", floor_db=0))


def test_a_warp_undoes_a_change_of_scale():
    samples, warps = babble(7), np.linspace(0.8, 1.2, 9)
    raised = conform(samples, round(RATE / 0.9), RATE)
    quicker = CepstraSettings(kind="mfcc", window_seconds=0.0225, shift_seconds=0.009)
    errors = compute_cepstra(raised, quicker, warps)[:, :300] - compute_cepstra(samples, MFCC)[:, :300]
    assert warps[np.linalg.norm(errors[..., 1:], axis=(1, 2)).argmin()] == pytest.approx(0.9)


@pytest.mark.parametrize(("count", "frames"), [(0, 0), (399, 0), (400, 1), (559, 1), (560, 2)])
def test_only_whole_windows_count(count, frames):
    assert compute_cepstra(np.ones(count), PLP, (1, 1.1)).shape == (2, frames, 13)


@pytest.mark.parametrize(
    "changes",
    [
        {"high_hz": 9000},
        {"low_hz": float("nan")},
        {"shift_seconds": 0},
        {"window_seconds": 25},
        {"num_cepstra": 24},
        {"num_filters": 200},
        {"kind": "lpc"},
        {"warp_low_hz": 5},
    ],
)
def test_bad_settings_are_refused_by_name(changes):
    with pytest.raises(SettingsError, match=next(iter(changes))):
        CepstraStream(CepstraSettings(**changes), 0.9)


@pytest.mark.parametrize("samples", [np.full(500, np.nan), np.zeros((500, 2))])
def test_bad_samples_are_refused(samples):
    with pytest.raises(InputError):
        compute_cepstra(samples, PLP)
