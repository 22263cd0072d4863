"""Samples to power spectra: framing, pre-emphasis, windowing and the FFT."""

import functools

import numpy as np

from recog.base.jit import exact_kernel
from recog.base.types import Array

# Other toolkits take samples on the 16-bit scale, and c0 agrees with theirs only if we do.
SAMPLE_SCALE = 32768.0

_FILLER_SAMPLES = 1 << 15
_FILLER_RMS = 1e-10
_LANES = 16


def make_window(name: str, length: int) -> Array:
    cosine = np.cos(np.linspace(0, 2 * np.pi, length))
    shapes = {
        "povey": (0.5 - 0.5 * cosine) ** 0.85,
        "hann": 0.5 - 0.5 * cosine,
        "hamming": 0.54 - 0.46 * cosine,
        "rectangular": np.ones(length),
    }
    return (SAMPLE_SCALE * shapes[name]).astype(np.float32)


@functools.cache
def faint_noise() -> Array:
    """A loop of pink noise at -200 dB, the same on every machine, to stand in for digital silence."""
    steps = np.arange(1, _FILLER_SAMPLES // 2 + 1)
    # RandomState is the one generator whose sequence NumPy promises never to change.
    phases = np.random.RandomState(0).uniform(0, 2 * np.pi, len(steps))
    noise = np.fft.irfft(np.append(0, np.exp(1j * phases) / np.sqrt(steps + 100)))
    return (noise * _FILLER_RMS / noise.std()).astype(np.float32)


def power_spectra(
    samples: Array,
    window: Array,
    shift: int,
    fft_size: int,
    *,
    preemphasis: float,
    remove_dc: bool,
    filler: Array,
    position: int,
) -> Array:
    """float32 [bin, frame] for every whole window in `samples`, which start at `position` in their stream.

    A frame in which nothing moves is taken from the loop `filler` instead, unless that is empty.
    """
    count = (len(samples) - len(window)) // shift + 1
    # NumPy transforms left-over rows with scalar code, which on some machines rounds differently.
    frames = np.zeros((-(-count // _LANES) * _LANES, fft_size), np.float32)
    _cut(samples, window, shift, np.float32(preemphasis), remove_dc, filler, position, frames[:count])
    # Only with a `norm` does NumPy stay in single precision. This one divides by a power of two: exactly.
    spectra = np.fft.rfft(frames, norm="forward")
    power = np.empty((fft_size // 2 + 1, count), np.float32)
    _square(spectra.view(np.float32), np.float32(fft_size), power)
    return power


@exact_kernel
def _cut(
    samples: Array,
    window: Array,
    shift: int,
    preemphasis: np.float32,
    remove_dc: bool,
    filler: Array,
    position: int,
    frames: Array,
) -> None:
    length = len(window)
    for index in range(len(frames)):
        source = samples[index * shift : index * shift + length]
        moving = 0
        for at in range(length):
            moving += source[at] != source[0]
        if not moving and len(filler):
            start = (position + index * shift) % (len(filler) - length)
            source = filler[start : start + length]
        mean = _mean(source) if remove_dc else np.float32(0)
        frames[index, 0] = window[0] * ((source[0] - mean) - preemphasis * (source[0] - mean))
        for at in range(length - 1):
            emphasised = (source[at + 1] - mean) - preemphasis * (source[at] - mean)
            frames[index, at + 1] = window[at + 1] * emphasised


@exact_kernel
def _mean(values: Array) -> np.float32:
    """In four running sums, since one would wait on each addition."""
    a = b = c = d = 0.0
    quarter = len(values) // 4
    for at in range(quarter):
        a += values[4 * at]
        b += values[4 * at + 1]
        c += values[4 * at + 2]
        d += values[4 * at + 3]
    for at in range(4 * quarter, len(values)):
        a += values[at]
    return np.float32((a + b + c + d) / len(values))


@exact_kernel
def _square(pairs: Array, scale: np.float32, power: Array) -> None:
    for k in range(len(power)):
        for frame in range(power.shape[1]):
            real, imaginary = scale * pairs[frame, 2 * k], scale * pairs[frame, 2 * k + 1]
            power[k, frame] = real * real + imaginary * imaginary
