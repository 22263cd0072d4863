"""Samples to power spectra: framing, pre-emphasis, windowing and the FFT.

Sixteen frames go through together, one to a vector lane. The FFT then needs no shuffles, and every
frame meets the same instructions wherever it stands in a chunk.
"""

import functools

import numpy as np

from recog.base.jit import exact_kernel, step
from recog.base.scores import aligned_zeros
from recog.base.simd import LANES, load, splat, store
from recog.base.types import Array

# Other toolkits take samples on the 16-bit scale, and c0 agrees with theirs only if we do.
SAMPLE_SCALE = 32768.0

_FILLER_SAMPLES = 1 << 15
_FILLER_RMS = 1e-10


@functools.lru_cache(maxsize=16)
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
    The last frame is repeated up to a whole number of vectors.
    """
    count = (len(samples) - len(window)) // shift + 1
    power = np.empty((fft_size // 2 + 1, -(-count // LANES) * LANES), np.float32)
    framing = (samples, shift, count, filler, position, window, float(preemphasis), remove_dc)
    _power_spectra(*framing, *_fft_tables(fft_size), aligned_zeros(fft_size, LANES), power)
    return power


@functools.cache
def _fft_tables(size: int) -> tuple[Array, Array]:
    """Rows of (cos, -sin) of 2πk / size, and where a complex FFT of half that size leaves its k-th bin."""
    half = size // 2
    roots = np.exp(-2j * np.pi * np.arange(half + 1) / size).astype(np.complex64)
    bit_reversed = [int(f"{k % half:0{half.bit_length() - 1}b}"[::-1], 2) for k in range(half + 1)]
    return roots.view(np.float32).reshape(-1, 2), np.array(bit_reversed, np.int64)


@exact_kernel
def _power_spectra(
    samples: Array,
    shift: int,
    count: int,
    filler: Array,
    position: int,
    window: Array,
    preemphasis: float,
    remove_dc: bool,
    roots: Array,
    places: Array,
    block: Array,
    power: Array,
) -> None:
    length = len(window)
    for first in range(0, count, LANES):
        for lane in range(LANES):
            start = min(first + lane, count - 1) * shift
            if len(filler) and _is_constant(samples, start, length):
                _copy_to_lane(filler, (position + start) % (len(filler) - length), length, block, lane)
            else:
                _copy_to_lane(samples, start, length, block, lane)
        _taper(block, window, preemphasis, remove_dc)
        _complex_fft(block, roots)
        _real_power(block, roots, places, power, first)


@step
def _is_constant(samples: Array, start: int, length: int) -> bool:
    at = 1
    while at < length and samples[start + at] == samples[start]:
        at += 1
    return at == length


@step
def _copy_to_lane(samples: Array, start: int, length: int, block: Array, lane: int) -> None:
    for at in range(length):
        block[at, lane] = samples[np.uint64(start + at)]


@step
def _taper(block: Array, window: Array, preemphasis: float, remove_dc: bool) -> None:
    """Remove the mean, emphasise, apply the window, and pad with zeros."""
    mean = splat(0.0)
    if remove_dc:
        # Summing differences from the first sample keeps a large offset from swamping the sum.
        origin = load(block, 0)
        for at in range(len(window)):
            mean += load(block, at * LANES) - origin
        mean = origin + mean / len(window)
    previous = load(block, 0) - mean
    for at in range(len(window)):
        current = load(block, at * LANES) - mean
        store(block, at * LANES, (current - previous * preemphasis) * window[at])
        previous = current
    for at in range(len(window), len(block)):
        store(block, at * LANES, splat(0.0))


@step
def _complex_fft(block: Array, roots: Array) -> None:
    """In place, by decimation in frequency. Even rows are real parts, and odd rows imaginary."""
    points = len(block) // 2
    span = points // 2
    while span:
        root_step = points // span
        for group in range(0, points, 2 * span):
            for k in range(span):
                root = np.uint64(k * root_step)
                a, b = 2 * LANES * (group + k), 2 * LANES * (group + k + span)
                a_real, a_imag = load(block, a), load(block, a + LANES)
                b_real, b_imag = load(block, b), load(block, b + LANES)
                real, imag = a_real - b_real, a_imag - b_imag
                cosine, sine = roots[root, 0], roots[root, 1]
                store(block, a, a_real + b_real)
                store(block, a + LANES, a_imag + b_imag)
                store(block, b, real * cosine - imag * sine)
                store(block, b + LANES, real * sine + imag * cosine)
        span //= 2


@step
def _real_power(block: Array, roots: Array, places: Array, power: Array, first: int) -> None:
    """Bins k and -k of the complex FFT hold the spectra of the even and odd samples. Join those."""
    for k in range(len(power)):
        a, b = 2 * LANES * places[k], 2 * LANES * places[len(power) - 1 - k]
        a_real, a_imag = load(block, a), load(block, a + LANES)
        b_real, b_imag = load(block, b), load(block, b + LANES)
        odd_real, odd_imag = a_imag + b_imag, b_real - a_real
        real = a_real + b_real + odd_real * roots[k, 0] - odd_imag * roots[k, 1]
        imag = a_imag - b_imag + odd_real * roots[k, 1] + odd_imag * roots[k, 0]
        store(power, k * power.shape[1] + first, (real * real + imag * imag) * 0.25)
