"""Mel-filterbank PLP and MFCC, computed on a stream of chunks. Any chunking gives the same bits."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from recog.base.errors import InputError
from recog.base.jit import exact_kernel
from recog.base.settings import require
from recog.base.simd import LANES
from recog.base.types import Array
from recog.frontend import filterbank
from recog.frontend.audio import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE, check_samples
from recog.frontend.columns import multiply
from recog.frontend.spectra import faint_noise, make_window, power_spectra

MIN_WARP, MAX_WARP = 0.5, 2.0

_MAX_WINDOW_SAMPLES = 8192
# Enough frames to hide Python's overhead, and few enough that their spectra stay in the cache.
_BATCH_FRAMES = 20 * LANES
_TINY_ENERGY = 1e-30


@dataclass(frozen=True)
class CepstraSettings:
    """The defaults are Kaldi's, but for the two guards `floor_db` and `fill_silence`."""

    kind: Literal["plp", "mfcc"] = "plp"
    sample_rate: int = 16000
    window_seconds: float = 0.025
    shift_seconds: float = 0.010
    low_hz: float = 20.0
    high_hz: float | None = None  # half the sample rate
    num_filters: int = 23
    num_cepstra: int = 13  # with c0
    window: Literal["povey", "hann", "hamming", "rectangular"] = "povey"
    preemphasis: float = 0.97
    lifter: float = 22.0
    lpc_order: int = 12  # PLP only; raised to num_cepstra - 1 if that is more
    compression: float = 0.33333  # PLP only: the power law from intensity to loudness
    warp_low_hz: float | None = None  # VTLN's lower knee; 80 Hz above the band's lower end
    warp_high_hz: float | None = None  # and its upper knee; 500 Hz below the upper end
    floor_db: float = 50.0  # every filter gets the frame's mean energy less this, so none is empty; 0 is off
    fill_silence: bool = True  # digital silence becomes very faint noise
    convention: Literal["kaldi", "python_speech_features"] = "kaldi"

    def __post_init__(self) -> None:
        require(self.kind in ("plp", "mfcc"), f"'kind' must be plp or mfcc, not {self.kind!r}")
        require(
            MIN_SAMPLE_RATE <= self.sample_rate <= MAX_SAMPLE_RATE,
            f"'sample_rate' must be from {MIN_SAMPLE_RATE} to {MAX_SAMPLE_RATE}",
        )
        require(
            16 <= self.window_seconds * self.sample_rate <= _MAX_WINDOW_SAMPLES,
            f"'window_seconds' must span from 16 to {_MAX_WINDOW_SAMPLES} samples",
        )
        require(
            0.001 <= self.shift_seconds <= self.window_seconds,
            "'shift_seconds' must be at least 0.001 and at most 'window_seconds'",
        )
        require(
            0 <= self.low_hz < self.top_hz <= self.sample_rate / 2,
            f"'low_hz' and 'high_hz' must rise, between 0 and {self.sample_rate / 2:g} Hz",
        )
        require(3 <= self.num_filters <= 256, "'num_filters' must be from 3 to 256")
        require(1 <= self.num_cepstra <= self.num_filters, "'num_cepstra' must be from 1 to 'num_filters'")
        require(0 <= self.preemphasis <= 1, "'preemphasis' must be from 0 to 1")
        require(self.lifter == 0 or 1 <= self.lifter <= 1000, "'lifter' must be 0, or from 1 to 1000")
        require(0 <= self.floor_db <= 200, "'floor_db' must be from 0 to 200")
        if self.kind == "plp":
            require(1 <= self.lpc_order <= self.num_filters, "'lpc_order' must be from 1 to 'num_filters'")
            require(0.01 <= self.compression <= 1, "'compression' must be from 0.01 to 1")
            require(self.convention == "kaldi", "python_speech_features has no PLP: set 'kind' to mfcc")

    @classmethod
    def kaldi(cls, **changes: Any) -> "CepstraSettings":
        """Kaldi's `compute-plp-feats` or `compute-mfcc-feats`, with `--dither=0 --use-energy=false`."""
        return dataclasses.replace(cls(floor_db=0.0, fill_silence=False), **changes)

    @classmethod
    def python_speech_features(cls, **changes: Any) -> "CepstraSettings":
        """That package's `mfcc` with its defaults, on 16-bit samples."""
        settings = cls.kaldi(
            kind="mfcc", low_hz=0.0, num_filters=26, window="rectangular", convention="python_speech_features"
        )
        return dataclasses.replace(settings, **changes)

    @property
    def top_hz(self) -> float:
        return self.sample_rate / 2 if self.high_hz is None else self.high_hz

    @property
    def window_samples(self) -> int:
        return self._to_samples(self.window_seconds)

    @property
    def shift_samples(self) -> int:
        return self._to_samples(self.shift_seconds)

    @property
    def frame_seconds(self) -> float:
        """The true time between frames. Times reckoned from `shift_seconds` would drift at some rates."""
        return self.shift_samples / self.sample_rate

    @property
    def fft_size(self) -> int:
        size = 1 << (self.window_samples - 1).bit_length()
        return size if self.convention == "kaldi" else max(size, 512)

    @property
    def c0_per_db(self) -> float:
        """How far a gain of one decibel moves c0. It moves nothing else."""
        nepers = math.log(10) / 10
        if self.kind == "plp":
            return nepers * self.compression
        return nepers * math.sqrt(self.num_filters) if self.convention == "kaldi" else nepers

    def _to_samples(self, seconds: float) -> int:
        return int(seconds * self.sample_rate + (1e-6 if self.convention == "kaldi" else 0.5))


def compute_cepstra(samples: Array, settings: CepstraSettings, warps: Sequence[float] = (1.0,)) -> Array:
    """float32 [warp, frame, cepstrum] of mono samples at the settings' rate. The warps share one FFT."""
    stream = WarpedCepstraStream(settings, warps)
    return np.concatenate([stream.accept(samples), stream.finish()], axis=1)


class CepstraStream:
    """Takes mono samples in chunks of any size, and gives float32 [frame, cepstrum] as windows fill."""

    def __init__(self, settings: CepstraSettings, warp: float = 1.0) -> None:
        self._stream = WarpedCepstraStream(settings, (warp,))

    def accept(self, samples: Array) -> Array:
        return self._stream.accept(samples)[0]

    def finish(self) -> Array:
        return self._stream.finish()[0]


class WarpedCepstraStream:
    """As `CepstraStream`, for several VTLN warps at once: it gives [warp, frame, cepstrum]."""

    _pending: Array  # samples that later frames still need
    _position: int  # of the first of those in the stream
    _last_sample: np.float32

    def __init__(self, settings: CepstraSettings, warps: Sequence[float]) -> None:
        self.settings = settings
        self._filters = [_filters(settings, float(warp)) for warp in warps]
        self._window = make_window(settings.window, settings.window_samples)
        self._filler = faint_noise() if settings.fill_silence else np.zeros(0, np.float32)
        self._like_kaldi = settings.convention == "kaldi"
        self._restart()

    def accept(self, samples: Array) -> Array:
        samples = np.asarray(samples, np.float32)
        if samples.ndim != 1:
            raise InputError(f"samples of shape {samples.shape} are not mono", "Pass them through `conform`.")
        check_samples(samples)
        if not self._like_kaldi and len(samples):
            # python_speech_features emphasises the signal, where Kaldi emphasises each frame.
            earlier, self._last_sample = np.append(self._last_sample, samples[:-1]), samples[-1]
            samples = samples - np.float32(self.settings.preemphasis) * earlier
        return self._consume(samples)

    def finish(self) -> Array:
        """End the stream and start anew. Kaldi drops a part frame, and python_speech_features pads it."""
        length, shift = self.settings.window_samples, self.settings.shift_samples
        already_seen = length - shift if self._position else 0
        pads = not self._like_kaldi and len(self._pending) > already_seen
        cepstra = self._consume(np.zeros(length - len(self._pending) if pads else 0, np.float32))
        self._restart()
        return cepstra

    def _restart(self) -> None:
        self._pending, self._position, self._last_sample = np.zeros(0, np.float32), 0, np.float32(0)

    def _consume(self, samples: Array) -> Array:
        settings = self.settings
        length, shift = settings.window_samples, settings.shift_samples
        samples = np.concatenate([self._pending, samples])
        count = max((len(samples) - length) // shift + 1, 0)
        cepstra = np.empty((len(self._filters), count, settings.num_cepstra), np.float32)
        for first in range(0, count, _BATCH_FRAMES):
            power = power_spectra(
                samples[first * shift : (first + _BATCH_FRAMES - 1) * shift + length],
                self._window,
                shift,
                settings.fft_size,
                preemphasis=settings.preemphasis if self._like_kaldi else 0.0,
                remove_dc=self._like_kaldi,
                filler=self._filler,
                position=self._position + first * shift,
            )
            for filters, out in zip(self._filters, cepstra, strict=True):
                out[first : first + _BATCH_FRAMES] = _to_cepstra(power, filters, settings).T[: count - first]
        self._pending = samples[count * shift :].copy()
        self._position += count * shift
        return cepstra


@dataclass(frozen=True)
class _Filters:
    """The constants for one warp."""

    weights: Array  # [band, FFT bin]
    floor: Array | None  # [1, band]: the floor, as a weighted sum of the bands
    loudness: Array  # [band, 1]
    cosines: Array  # [coefficient, band]: the DCT for MFCC; for PLP, from a spectrum to its autocorrelation
    lifter: Array  # [cepstrum, 1]
    least_energy: float


def _to_cepstra(power: Array, filters: _Filters, settings: CepstraSettings) -> Array:
    energies = multiply(filters.weights, power)
    if filters.floor is not None:
        energies += multiply(filters.floor, energies)
    np.maximum(energies, filters.least_energy, out=energies)
    if settings.kind == "mfcc":
        return multiply(filters.cosines, np.log(energies)) * filters.lifter
    loudness = (energies * filters.loudness) ** settings.compression
    autocorrelation = np.ascontiguousarray(multiply(filters.cosines, loudness))
    cepstra = np.zeros_like(autocorrelation)
    _all_pole_cepstra(autocorrelation, np.zeros_like(autocorrelation), cepstra)
    np.log(cepstra[0], out=cepstra[0])
    return cepstra[: settings.num_cepstra] * filters.lifter


@exact_kernel
def _all_pole_cepstra(autocorrelation: Array, predictor: Array, cepstra: Array) -> None:
    """Durbin's recursion, then the predictor's cepstrum. Row 0 gets the residual energy; frames are lanes."""
    size, frames = autocorrelation.shape
    for f in range(frames):
        cepstra[0, f] = autocorrelation[0, f]
    for order in range(1, size):
        for lag in range(1, order):
            for f in range(frames):
                predictor[order, f] += predictor[lag, f] * autocorrelation[order - lag, f]
        for f in range(frames):
            reflection = (autocorrelation[order, f] - predictor[order, f]) / cepstra[0, f]
            # Rounding can push a pure tone's reflection past 1, and the filter would be unstable.
            reflection = min(max(reflection, np.float32(-0.99999)), np.float32(0.99999))
            predictor[order, f] = reflection
            cepstra[0, f] *= np.float32(1) - reflection * reflection
        for lag in range(1, order // 2 + 1):
            for f in range(frames):
                low, high = predictor[lag, f], predictor[order - lag, f]
                predictor[lag, f] = low - predictor[order, f] * high
                predictor[order - lag, f] = high - predictor[order, f] * low
    for n in range(1, size):
        for k in range(1, n):
            share = np.float32(k / n)
            for f in range(frames):
                cepstra[n, f] += share * cepstra[k, f] * predictor[n - k, f]
        for f in range(frames):
            cepstra[n, f] += predictor[n, f]


@functools.lru_cache(maxsize=128)
def _filters(settings: CepstraSettings, warp: float) -> _Filters:
    count, like_kaldi = settings.num_filters, settings.convention == "kaldi"
    corners_hz = _corners_hz(settings, warp)
    if like_kaldi:
        weights = filterbank.mel_triangles(corners_hz, settings.sample_rate, settings.fft_size)
        require(weights.any(axis=1).all(), "some filters fall between FFT bins: lower 'num_filters'")
    else:
        weights = filterbank.snapped_triangles(corners_hz, settings.sample_rate, settings.fft_size)
    if settings.kind == "plp":
        cosines = _autocorrelation_matrix(max(settings.lpc_order + 1, settings.num_cepstra), count)
    else:
        cosines = dct_matrix(settings.num_cepstra, count)
    if not like_kaldi:
        # c0 is the log of the frame's whole energy, which one more, flat, filter measures.
        weights = np.vstack([weights, np.ones(weights.shape[1])]) / settings.fft_size
        cosines = np.pad(cosines, ((0, 0), (0, 1)))
        cosines[0] = np.arange(count + 1) == count
    floor = np.full((1, len(weights)), 10 ** (-settings.floor_db / 10) / len(weights), np.float32)
    lifter = 1 + settings.lifter / 2 * np.sin(
        np.pi * np.arange(settings.num_cepstra) / (settings.lifter or 1)
    )
    epsilon = float(np.finfo(np.float32).eps if like_kaldi else np.finfo(np.float64).eps)
    return _Filters(
        weights=weights.astype(np.float32),
        floor=floor if settings.floor_db else None,
        loudness=filterbank.equal_loudness(corners_hz[1:-1, None]).astype(np.float32),
        cosines=cosines.astype(np.float32),
        lifter=lifter[:, None].astype(np.float32),
        least_energy=_TINY_ENERGY if settings.fill_silence else epsilon,
    )


def _corners_hz(settings: CepstraSettings, warp: float) -> Array:
    require(MIN_WARP <= warp <= MAX_WARP, f"a warp must be from {MIN_WARP} to {MAX_WARP}, not {warp}")
    corners_hz = filterbank.mel_corners_hz(settings.num_filters, settings.low_hz, settings.top_hz)
    if warp == 1:
        return corners_hz
    low = settings.low_hz + 80 if settings.warp_low_hz is None else settings.warp_low_hz
    high = settings.top_hz - 500 if settings.warp_high_hz is None else settings.warp_high_hz
    require(
        settings.low_hz < low < high * min(warp, 1 / warp) and high < settings.top_hz,
        f"a warp of {warp} needs 'warp_low_hz' and 'warp_high_hz' well apart and inside the band",
    )
    return filterbank.warp_corners(corners_hz, warp, low, high)


def dct_matrix(rows: int, bands: int) -> Array:
    matrix = np.sqrt(2 / bands) * np.cos(np.pi / bands * np.outer(np.arange(rows), np.arange(bands) + 0.5))
    matrix[0] /= np.sqrt(2)
    return matrix


def _autocorrelation_matrix(lags: int, bands: int) -> Array:
    """The inverse DFT of an even spectrum, with the outer bands repeated at 0 and at the Nyquist rate."""
    cosines = np.cos(np.pi / (bands + 1) * np.outer(np.arange(lags), np.arange(bands + 2))) / (bands + 1)
    cosines[:, 1] += cosines[:, 0] / 2
    cosines[:, -2] += cosines[:, -1] / 2
    return cosines[:, 1:-1]
