"""The noises that training mixes with speech, as mel powers: recorded ones, babble, and synthetic ones."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from recog.base.errors import InputError
from recog.base.types import Array
from recog.corpus import read_inputs
from recog.frontend.audio import stream_audio
from recog.frontend.cepstra import CepstraSettings
from recog.training.network.examples import Examples, log_mels

log = logging.getLogger(__name__)

_LONGEST_SECONDS, _LEAST_FRAMES = 120.0, 20
_SYNTHETIC_SECONDS, _OF_EACH_KIND = 6, 60
_BABBLE_FRAMES, _FEWEST_TALKERS, _MOST_TALKERS = 800, 4, 10
# A recording's digital silence is cut out. It lies this far under the mean, as a factor on power.
_DEAD = 1e-7
_RECORDED_SHARE, _BABBLE_SHARE, _SYNTHETIC_SHARE = 0.55, 0.15, 0.3


def find_noises(folder: Path, settings: CepstraSettings) -> tuple[Path, ...]:
    """The recordings in a folder and below it that can serve. Each of the others gets a warning."""
    if not folder.exists():
        raise InputError("there is no such folder of noises", "Check the path.", folder)
    usable = []
    for path in sorted({each.audio for each in read_inputs([folder]) if isinstance(each.audio, Path)}):
        try:
            _recorded(path, settings)
            usable.append(path)
        except InputError as error:
            log.warning("skipped a noise: %s", error)
    if not usable:
        raise InputError("it holds no noise that can be used", "Give a folder of recordings.", folder)
    return tuple(usable)


@dataclass(frozen=True, eq=False)
class Noises:
    powers: list[Array]  # [frame, band], each of mean 1
    chances: Array

    @classmethod
    def gather(
        cls, files: Sequence[Path], speech: Examples, settings: CepstraSettings, rng: np.random.Generator
    ) -> "Noises":
        rate = settings.sample_rate
        made = [
            np.exp(log_mels(kind(_SYNTHETIC_SECONDS * rate, rate, rng).astype(np.float32), settings))
            for kind in (_coloured, _clatter, _music)
            for _ in range(_OF_EACH_KIND)
        ]
        groups = [
            (_RECORDED_SHARE, [_recorded(path, settings) for path in files]),
            (_BABBLE_SHARE, [_babble(speech, rng) for _ in range(_OF_EACH_KIND)]),
            (_SYNTHETIC_SHARE, made),
        ]
        powers = [(each / each.mean()).astype(np.float32) for _, group in groups for each in group]
        lengths = [(share, np.array([len(each) for each in group])) for share, group in groups if group]
        chances = np.concatenate([share * each / each.sum() for share, each in lengths])
        return cls(powers, chances / chances.sum())

    def draw(self, num_frames: int, rng: np.random.Generator) -> Array:
        """Part of one noise, at another pace and perhaps backwards."""
        power = self.powers[rng.choice(len(self.powers), p=self.chances)]
        pace = rng.uniform(0.7, 1.4) * (-1 if rng.random() < 0.15 else 1)
        times = rng.integers(len(power)) + pace * np.arange(num_frames)
        return power.take(times.astype(int), axis=0, mode="wrap")


def _recorded(path: Path, settings: CepstraSettings) -> Array:
    chunks = stream_audio(path, settings.sample_rate, end_seconds=_LONGEST_SECONDS)
    samples = np.concatenate([np.zeros(0, np.float32), *chunks])
    power = np.exp(log_mels(samples, settings))
    levels = power.mean(axis=1)
    alive = power[levels > _DEAD * levels.mean()] if len(levels) and samples.any() else power[:0]
    if len(alive) < _LEAST_FRAMES:
        raise InputError("it is silent or too short", "Give a second of sound or more.", path)
    return alive


def _babble(speech: Examples, rng: np.random.Generator) -> Array:
    talkers = []
    for index in rng.integers(len(speech), size=rng.integers(_FEWEST_TALKERS, _MOST_TALKERS + 1)):
        power = np.exp(speech[index].log_mels)
        times = rng.integers(len(power)) + np.arange(_BABBLE_FRAMES)
        talkers.append(power.take(times, axis=0, mode="wrap") * (rng.uniform(0.5, 1) / power.mean()))
    # Distant voices come with their echo.
    voices = np.sum(talkers, axis=0)
    return np.sum([np.roll(voices, lag, axis=0) * 0.85**lag for lag in range(rng.integers(1, 20))], axis=0)


def _coloured(count: int, rate: int, rng: np.random.Generator) -> Array:
    """From white to brown, and often swelling and fading."""
    gains = np.maximum(np.fft.rfftfreq(count, 1 / rate), 100) ** -rng.uniform(0, 1)
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(count)) * gains, count)
    knots = np.exp(rng.normal(0, max(rng.uniform(-0.7, 0.7), 0), rng.integers(3, 30)))
    noise *= np.interp(np.arange(count), np.linspace(0, count, len(knots)), knots)
    return noise / np.abs(noise).max()


def _clatter(count: int, rate: int, rng: np.random.Generator) -> Array:
    """Knocks, clicks and clinks: a burst of noise and a few ringing modes, each dying away."""
    lowest_hz, ring_seconds = np.exp(rng.uniform(np.log([80, 0.004]), np.log([2000, 0.15])))

    def knock(seconds: Array) -> Array:
        hz = np.exp(rng.uniform(np.log(lowest_hz), np.log(max(0.45 * rate, lowest_hz)), (5, 1)))
        modes = np.sin(2 * np.pi * hz * seconds) * np.exp(
            -seconds / ring_seconds / rng.uniform(0.3, 1, (5, 1))
        )
        burst = rng.standard_normal(len(seconds)) * np.exp(-seconds / rng.uniform(0.002, 0.04))
        return (rng.random(5) @ modes + rng.uniform(0, 2) * burst) * np.exp(rng.normal())

    starts = rng.integers(count, size=round(count / rate * rng.uniform(1, 10)))
    return _events(knock, starts, int(max(4 * ring_seconds, 0.15) * rate), count, rate, rng)


def _music(count: int, rate: int, rng: np.random.Generator) -> Array:
    """Notes on a beat, from plain beeps to chords of rich, wavering tones."""
    harmonics, beat_seconds = np.arange(1, rng.choice([2, 4, 9, 16]))[:, None], rng.uniform(0.12, 0.7)
    timbre = rng.uniform(0.2, 1, len(harmonics)) / harmonics[:, 0] ** rng.uniform(0.3, 2)
    key_hz, damping, waver = 55 * 2 ** rng.uniform(0, 4), max(rng.uniform(-3, 8), 0), max(rng.normal(), 0)

    def note(seconds: Array) -> Array:
        hz = key_hz * 2 ** (rng.integers(20) / 12) * harmonics
        tones = np.sin((2 * np.pi * hz * (seconds + 3e-4 * waver * np.sin(35 * seconds))).astype(np.float32))
        edges = np.minimum(np.minimum(seconds, seconds[-1] - seconds) / 0.01, 1)
        return timbre @ (tones * (hz < 0.48 * rate)) * edges * np.exp(-damping * seconds)

    starts = np.arange(0, count, int(beat_seconds * rate)).repeat(rng.integers(1, 4))
    return _events(note, starts, int(beat_seconds * rate * rng.uniform(0.4, 2)), count, rate, rng)


def _events(
    sound: Callable[[Array], Array],
    starts: Array,
    length: int,
    count: int,
    rate: int,
    rng: np.random.Generator,
) -> Array:
    """Sounds of one length, over a faint background."""
    samples = np.zeros(count + length)
    for start in starts:
        samples[start : start + length] += sound(np.arange(length) / rate)
    background = _coloured(count, rate, rng) * 10 ** -rng.uniform(1, 3)
    return 0.5 * (samples[:count] / max(np.abs(samples).max(), 1e-9) + background)
