"""Another pace, voice, room, noise and microphone for a recording, each time that it is seen.

All of it is done on mel powers, where it costs a small part of what it would on samples.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from recog.acoustic.network.normalise import PADDING, moments_of, no_moments, normalise
from recog.acoustic.network.weights import BANDS
from recog.base.types import Array
from recog.frontend.cepstra import CepstraSettings
from recog.frontend.filterbank import mel_corners_hz
from recog.training.network.examples import SILENT_STATE, TIED_STATE, Example
from recog.training.network.noises import Noises
from recog.training.network.settings import NetworkSettings

_BAND = np.arange(BANDS)
_SNR_DB = 0.0, 26.0
_FLUCTUATION_FRAMES = 4096


@dataclass(frozen=True, eq=False)
class Degrader:
    settings: NetworkSettings
    cepstra: CepstraSettings
    noises: Noises
    prior: Array  # the normaliser's

    def speech(self, example: Example, rng: np.random.Generator) -> Example:
        """As the network's input."""
        times = _retimed(example.labels, rng)
        power, labels = np.exp(_warped(example.log_mels[times], 2.0, rng)), example.labels[times]
        speech_power = power[labels[:, TIED_STATE] != SILENT_STATE].mean() if labels.any() else power.mean()
        if rng.random() < self.settings.degraded_share / 2:
            power = self._mixed(power, _echo(power, rng), rng)
        if rng.random() < self.settings.degraded_share:
            if rng.random() < 0.25:
                power, labels = _padded(power, labels, tuple(rng.integers(0, 70, 2)), 0.0)
            snr = 10 ** (rng.uniform(*_SNR_DB) / 10)
            power = self._mixed(power, self._noise(len(power), rng) * np.float32(speech_power / snr), rng)
        return self._received(power, labels, rng)

    def silence(self, rng: np.random.Generator) -> Example:
        """Noise alone, which the normaliser raises to the level of speech."""
        power = self._noise(int(rng.integers(100, 400)), rng)
        return self._received(power, np.full((len(power), 2), SILENT_STATE, np.int16), rng)

    def _noise(self, num_frames: int, rng: np.random.Generator) -> Array:
        noise = self.noises.draw(num_frames, rng)
        if rng.random() < 0.3:
            noise = noise + self.noises.draw(num_frames, rng) * np.float32(rng.random())
        noise = _warped(noise, 4.0, rng) * _uneven(BANDS, 4, 1.0, rng)
        return noise / noise.mean()

    def _mixed(self, first: Array, second: Array, rng: np.random.Generator) -> Array:
        """Two sounds' powers add only on average: their phases may agree or cancel."""
        times = rng.integers(_FLUCTUATION_FRAMES) + np.arange(len(first))
        return first + second + np.sqrt(first) * np.sqrt(second) * self._cosines.take(times, 0, mode="wrap")

    @cached_property
    def _cosines(self) -> Array:
        """Twice the mean cosine of the phase between two sounds. A wide band averages over more FFT bins."""
        spread = np.interp(_BAND, (0, BANDS), (1.0, 0.45))
        return (
            (np.random.default_rng(0).normal(0, spread, (_FLUCTUATION_FRAMES, BANDS)))
            .clip(-1.8, 1.8)
            .astype("f4")
        )

    def _received(self, power: Array, labels: Array, rng: np.random.Generator) -> Example:
        power = power * _uneven(BANDS, 6, 0.8, rng)
        if rng.random() < 0.3:  # a talker who turns away, or an automatic gain
            power *= _uneven(len(power), 2 + len(power) // 150, 0.8, rng)[:, None]
        if rng.random() < self.settings.telephone_share:
            power = self._telephone(power, rng)
        if rng.random() < 0.05:  # digital silence
            power, labels = _padded(power, labels, tuple(rng.integers(0, 30, 2)), 0.0)
        features = np.log(power + np.float32(1e-12) * power.mean() + np.float32(1e-30), dtype=np.float32)
        # A file's speaker is known in advance, and a stream's is not.
        normalise(features, self.prior, moments_of([features]) if rng.random() < 0.5 else no_moments(BANDS))
        _mask(features, rng)
        ending = int(rng.integers(3, 24)) if rng.random() < 0.4 else 0
        return Example(*_padded(features, labels, (0, ending), PADDING))

    def _telephone(self, power: Array, rng: np.random.Generator) -> Array:
        """A narrow band, with the noise of a codec that follows the signal's level."""
        hz = mel_corners_hz(BANDS, self.cepstra.low_hz, self.cepstra.top_hz)[1:-1]
        low_hz, high_hz = max(rng.uniform(-200, 350), 1), rng.choice([3400, 3700, 3800, 3800, 5200, 6800])
        passed = 1 / (1 + (low_hz / hz) ** 8) / (1 + (hz / high_hz) ** rng.uniform(40, 90))
        hiss = power.mean(axis=1, keepdims=True) * np.float32(10 ** -rng.uniform(2, 4.5))
        return self._mixed(power, hiss * (hz / 2000).astype("f4") ** 2, rng) * passed.astype(np.float32)


def _retimed(labels: Array, rng: np.random.Generator) -> Array:
    """Frames at another pace. Mostly the silence at the ends is cut short, since it teaches little."""
    first, end, spoken = 0, len(labels), np.flatnonzero(labels[:, TIED_STATE] != SILENT_STATE)
    if len(spoken) and rng.random() < 0.8:
        before, after = rng.integers(0, 30, 2)
        first, end = max(spoken[0] - before, 0), min(spoken[-1] + 1 + after, end)
    return np.arange(first, end - 0.5, rng.uniform(0.86, 1.16)).round().astype(int)


def _warped(frames: Array, most_bands: float, rng: np.random.Generator) -> Array:
    """As from a longer or a shorter vocal tract."""
    if rng.random() < 0.2:
        return frames
    sources = (_BAND + rng.uniform(-most_bands, most_bands) * np.minimum(_BAND / 14, 1)).clip(0, BANDS - 1)
    return frames @ np.maximum(1 - np.abs(_BAND[:, None] - sources), 0).astype(np.float32)


def _echo(power: Array, rng: np.random.Generator) -> Array:
    """A room's tail, which dies by 60 dB in 0.15 to 0.9 s and is weaker in the treble."""
    decay = 10 ** (-0.06 / rng.uniform(0.15, 0.9))
    tail = lfilter(np.array([0, 0, 1 - decay], "f4"), np.array([1, -decay], "f4"), power, axis=0)
    return tail * (10 ** (rng.uniform(-1.2, 0.4) - rng.uniform(0, 0.6) * _BAND / BANDS)).astype(np.float32)


def _uneven(count: int, knots: int, spread: float, rng: np.random.Generator) -> Array:
    """Gains whose logarithm wanders between random points."""
    logs = np.interp(np.arange(count), np.linspace(0, count, knots), rng.normal(0, spread, knots))
    return np.exp(logs, dtype=np.float32)


def _padded(frames: Array, labels: Array, ends: tuple[int, ...], value: float) -> tuple[Array, Array]:
    def pad(array: Array, filler: float) -> Array:
        before, after = (np.full((count, array.shape[1]), filler, array.dtype) for count in ends)
        return np.concatenate([before, array, after])

    return pad(frames, value), pad(labels, SILENT_STATE)


def _mask(features: Array, rng: np.random.Generator) -> None:
    """SpecAugment."""
    for start in rng.integers(0, BANDS, rng.integers(3)):
        features[:, start : start + rng.integers(8)] = 0
    for start in rng.integers(0, len(features), len(features) // 150):
        features[start : start + rng.integers(10)] = 0
