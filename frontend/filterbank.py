"""Triangular mel filters, and the warping of their frequencies that normalises vocal tract length."""

import numpy as np

from recog.base.types import Array


def to_mel(hz: Array | float) -> Array:
    return 1127.0 * np.log1p(np.asarray(hz) / 700.0)


def to_hz(mel: Array) -> Array:
    return 700.0 * np.expm1(mel / 1127.0)


def mel_corners_hz(count: int, low_hz: float, high_hz: float) -> Array:
    """The `count + 2` corners of `count` filters. Filter i starts at corner i and peaks at the next."""
    return to_hz(np.linspace(to_mel(low_hz), to_mel(high_hz), count + 2))


def warp_corners(corners_hz: Array, warp: float, low_knee_hz: float, high_knee_hz: float) -> Array:
    """Divide frequencies by `warp` between two knees, and join those to the band's fixed ends."""
    low, high = low_knee_hz * max(1.0, warp), high_knee_hz * min(1.0, warp)
    first, last = corners_hz[0], corners_hz[-1]
    return np.interp(corners_hz, [first, low, high, last], [first, low / warp, high / warp, last])


def mel_triangles(corners_hz: Array, sample_rate: int, fft_size: int) -> Array:
    """Weights [filter, FFT bin] whose sides are straight on the mel scale, as in Kaldi and HTK."""
    return _triangles(to_mel(corners_hz), to_mel(np.arange(fft_size // 2 + 1) * sample_rate / fft_size))


def snapped_triangles(corners_hz: Array, sample_rate: int, fft_size: int) -> Array:
    """Weights [filter, FFT bin] with corners rounded down to bins, as in python_speech_features."""
    corners = np.floor((fft_size + 1) * corners_hz / sample_rate)
    bins = np.arange(fft_size // 2 + 1)
    left, peak, right = corners[:-2, None], corners[1:-1, None], corners[2:, None]
    rising, falling = (bins - left) / np.maximum(peak - left, 1), (right - bins) / np.maximum(right - peak, 1)
    return np.where(bins < peak, rising, falling).clip(0)


def equal_loudness(hz: Array) -> Array:
    """Hermansky's approximation to the ear's sensitivity, as a factor on power."""
    square = hz**2
    return (square / (square + 1.6e5)) ** 2 * (square + 1.44e6) / (square + 9.61e6)


def _triangles(corners: Array, positions: Array) -> Array:
    left, peak, right = corners[:-2, None], corners[1:-1, None], corners[2:, None]
    return np.minimum((positions - left) / (peak - left), (right - positions) / (right - peak)).clip(0)
