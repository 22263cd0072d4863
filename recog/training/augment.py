"""Degraded copies of clean speech, so that a model trained on them holds up in real conditions.

All noise, rooms and microphones here are synthetic, and drawn from the caller's generator. Recordings
given the same seed get the same room, microphone and SNR, whatever their length.
"""

from collections.abc import Callable

import numpy as np
import soxr
from numpy.lib.stride_tricks import sliding_window_view

from recog.base.errors import SettingsError
from recog.base.types import Array
from recog.frontend.filterbank import to_mel

TELEPHONE_RATE = 8000

_NOISE_LOOP_SAMPLES = 1 << 16

Effect = Callable[[Array, int, np.random.Generator], Array]


def augment(samples: Array, sample_rate: int, condition: str, rng: np.random.Generator) -> Array:
    """Mono samples under a condition such as "room", or several in turn, such as "fast+noise"."""
    effects = [_EFFECTS[name] for name in check_condition(condition)]
    samples = np.asarray(samples, np.float32)
    for effect in effects:
        if len(samples):
            samples = effect(samples, sample_rate, rng).astype(np.float32, copy=False)
    return samples if condition == "clean" else _within_full_scale(samples)


def check_condition(condition: str) -> list[str]:
    """The names of the effects in a condition."""
    names = [name.strip().lower() for name in condition.split("+")]
    for name in names:
        if name not in _EFFECTS:
            remedy = f"Choose from {', '.join(_EFFECTS)}, or join several with '+'."
            raise SettingsError(f"unknown condition '{name}'", remedy)
    return names


def mu_law(samples: Array) -> Array:
    """Samples after G.711 µ-law coding and decoding: 16 steps in each of 8 octaves, on either side of 0."""
    bias = 33 / 8192
    mantissa, octave = np.frexp(np.minimum(np.abs(samples) + bias, 0.9999))
    return np.copysign(np.ldexp((np.floor(32 * mantissa) + 0.5) / 32, octave) - bias, samples)


def _speed(factor: float) -> Effect:
    """As a tape is sped up: tempo, pitch and formants all move."""
    return lambda samples, rate, rng: soxr.resample(samples, rate * factor, rate)


def _noise(samples: Array, rate: int, rng: np.random.Generator) -> Array:
    """Coloured noise at an SNR of 8 to 25 dB. Half the time it swells and fades, and sometimes it hums."""
    count, snr_db = len(samples), rng.uniform(8, 25)
    hz = np.fft.rfftfreq(_NOISE_LOOP_SAMPLES, 1 / rate)
    # From white to brown. The colour starts at 100 Hz, or inaudible rumble would take all the power.
    gains = np.maximum(hz, 100) ** -rng.uniform(0, 1) * _uneven_response(hz, 4.0, rng)
    # Recordings that share a seed share the kind of noise, but not its waveform.
    waveform_rng = np.random.default_rng([int(rng.integers(1 << 32)), count])
    white = waveform_rng.standard_normal(2 * len(hz), np.float32).view(np.complex64)
    noise = np.resize(np.fft.irfft(white * gains.astype(np.float32)), count)
    if rng.random() < 0.5:
        spacing, spread_db = rate / rng.uniform(1, 8), rng.uniform(2, 6)
        knots = 10 ** (waveform_rng.normal(0, spread_db, int(count / spacing) + 2) / 20)
        noise = noise * np.interp(np.arange(count) / spacing, np.arange(len(knots)), knots)
    if rng.random() < 0.3:
        noise = noise + _hum(count, rate, rng) * _rms(noise) * rng.uniform(0.3, 1.5)
    return samples + noise * (_rms(samples) / _rms(noise) * 10 ** (-snr_db / 20))


def _hum(count: int, rate: int, rng: np.random.Generator) -> Array:
    """Mains hum of unit power. A tenth of a second holds whole cycles of both 50 and 60 Hz."""
    harmonics = np.arange(1, 9)[:, None]
    angles = 2 * np.pi * rng.choice([50, 60]) * harmonics * np.arange(rate // 10) / rate
    amplitudes, phases = rng.random((2, *harmonics.shape))
    cycle = (amplitudes / harmonics * np.sin(angles + 2 * np.pi * phases)).sum(axis=0)
    return np.resize(cycle / _rms(cycle), count)


def _room(samples: Array, rate: int, rng: np.random.Generator) -> Array:
    """A direct path, a few early echoes, and a tail of decaying noise in which the treble dies first."""
    rt60_seconds, direct_db = rng.uniform(0.2, 0.7), rng.uniform(-2, 10)
    seconds = np.arange(int(0.8 * rt60_seconds * rate)) / rate
    noise = rng.standard_normal(len(seconds))
    bass = np.convolve(noise, np.hanning(7) / 3, "same")
    decay = 10 ** (-3 * seconds / rt60_seconds)
    response = (bass * decay + (noise - bass) * decay**1.5) * (seconds > rng.uniform(0.003, 0.015))
    response /= np.linalg.norm(response)
    response[(rng.uniform(0.002, 0.04, 6) * rate).astype(int)] += rng.normal(0, 0.25, 6)
    response *= 10 ** (-direct_db / 20) / np.linalg.norm(response)
    response[0] = 1
    return _filtered(samples, response / np.linalg.norm(response), delay=0)


def _telephone(samples: Array, rate: int, rng: np.random.Generator) -> Array:
    """8 kHz µ-law at a random level, half the time through the analogue band of 300 to 3400 Hz."""
    narrow = soxr.resample(samples, rate, TELEPHONE_RATE)
    if rng.random() < 0.5:
        band = [0, 150, 300, 3400, 3700], [0, 0.03, 1, 1, 0]
        narrow = _equalised(narrow, TELEPHONE_RATE, lambda hz: np.interp(hz, *band))
    gain = 10 ** (rng.uniform(-20, -1) / 20) / _peak(narrow)
    return _widened(mu_law(narrow * gain) / gain, rate, len(samples))


def _plain_mu_law(samples: Array, rate: int, rng: np.random.Generator) -> Array:
    return _widened(mu_law(soxr.resample(samples, rate, TELEPHONE_RATE)), rate, len(samples))


def _microphone(samples: Array, rate: int, rng: np.random.Generator) -> Array:
    """An uneven response that loses bass and treble, and half the time peaks clipped by up to 8 dB."""
    low_hz, high_hz = rng.uniform(50, 400), rng.uniform(4000, 10_000)

    def response(hz: Array) -> Array:
        band = hz**2 / np.sqrt((hz**4 + low_hz**4) * (1 + (hz / high_hz) ** 6))
        return band * _uneven_response(hz, 5.0, rng)

    coloured = _equalised(samples, rate, response)
    coloured *= _rms(samples) / _rms(coloured)
    limit = _peak(coloured) * 10 ** (-max(rng.uniform(-8, 8), 0) / 20)
    return coloured.clip(-limit, limit)


def _padded(samples: Array, rate: int, rng: np.random.Generator) -> Array:
    """What editors and noise gates leave: digital silence at one end, and faint hiss at the other."""
    rng = np.random.default_rng([int(rng.integers(1 << 32)), len(samples)])
    zeros, hiss = (
        np.zeros(rate // 4),
        rng.normal(0, _rms(samples) * 10 ** (-rng.uniform(30, 60) / 20), rate // 4),
    )
    return np.concatenate([zeros, samples, hiss] if rng.random() < 0.5 else [hiss, samples, zeros])


def _uneven_response(hz: Array, spread_db: float, rng: np.random.Generator) -> Array:
    """Gains that wander between ten random points, evenly spaced in mels."""
    mels = to_mel(hz)
    return 10 ** (np.interp(mels, np.linspace(0, mels[-1], 10), rng.normal(0, spread_db, 10)) / 20)


def _equalised(samples: Array, rate: int, gain_at_hz: Callable[[Array], Array]) -> Array:
    """Through a linear-phase filter of 32 ms, with its delay taken out."""
    half = int(0.016 * rate)
    taps = np.roll(np.fft.irfft(gain_at_hz(np.fft.rfftfreq(2 * half, 1 / rate))), half)
    return _filtered(samples, taps * np.hanning(2 * half + 1)[:-1], delay=half)


def _filtered(samples: Array, taps: Array, delay: int) -> Array:
    """The length is kept, so that word times still hold."""
    from scipy import fft

    # Overlap-save: several short transforms at once are much quicker than one long one.
    size, overlap = 1 << (3 * len(taps)).bit_length(), len(taps) - 1
    blocks = sliding_window_view(np.pad(samples, (overlap, size + delay)), size)[:: size - overlap]
    filtered = fft.irfft(fft.rfft(blocks) * fft.rfft(taps.astype(np.float32), size))
    return filtered[:, overlap:].ravel()[delay : delay + len(samples)]


def _widened(narrow: Array, rate: int, count: int) -> Array:
    wide = soxr.resample(narrow, TELEPHONE_RATE, rate)[:count]
    return np.pad(wide, (0, count - len(wide)))


def _within_full_scale(samples: Array) -> Array:
    return samples / peak if (peak := _peak(samples)) > 1 else samples


def _rms(samples: Array) -> float:
    return max(float(np.sqrt(np.mean(np.square(samples), dtype=np.float64))), 1e-20)


def _peak(samples: Array) -> float:
    return float(np.abs(samples).max(initial=1e-20))


_EFFECTS: dict[str, Effect] = {
    "clean": lambda samples, rate, rng: samples,
    "slow": _speed(0.9),
    "fast": _speed(1.1),
    "noise": _noise,
    "room": _room,
    "telephone": _telephone,
    "mulaw": _plain_mu_law,
    "microphone": _microphone,
    "padded": _padded,
}
CONDITIONS = tuple(_EFFECTS)
