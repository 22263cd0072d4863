"""How high a recording's sound reaches, whatever its sample rate claims."""

import functools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from recog.base.types import Array

# Telephone audio measures under this, and wideband audio over it.
NARROWBAND_HZ = 5000.0

_BIN_HZ = 62.5
_MAX_FRAMES = 500
_LOWEST_EDGE_HZ, _PLATEAU_HZ, _TRANSITION_HZ = 3400.0, 1000.0, 1000.0
# A vowel alone can fall by 30 dB above its fourth formant, so only a greater fall proves a filter.
_CLIFF_DB = 36.0
# Quiet audio has less room to fall, since it lands on the rounding noise and dither of a 16-bit file.
_SHORT_CLIFF_DB, _ROUNDING_NOISE_DB = 12.0, -90.0


def bandwidth_hz(samples: Array, sample_rate: int) -> float:
    """The frequency at which the spectrum falls off a cliff for good, or else half the sample rate.

    One word is enough. Noise that was added after the band was limited hides the cliff.
    """
    size = 2 * round(sample_rate / _BIN_HZ / 2)
    if len(samples) < size:
        return sample_rate / 2
    levels = _mean_spectrum_db(samples, size)
    width, gap, first = (round(hz / _BIN_HZ) for hz in (_PLATEAU_HZ, _TRANSITION_HZ, _LOWEST_EDGE_HZ))
    edges = np.arange(first, len(levels) - gap - 2, 2)
    below = np.sort(levels[edges[:, None] - np.arange(1, width + 1)])
    plateaus = (below[:, (width - 1) // 2] + below[:, width // 2]) / 2  # the median, without its overhead
    beyond = np.maximum.accumulate(levels[::-1])[::-1][edges + gap]
    cliffs = plateaus - beyond >= np.where(beyond < _ROUNDING_NOISE_DB, _SHORT_CLIFF_DB, _CLIFF_DB)
    if not cliffs.any():
        return sample_rate / 2
    # With the window's leakage, the top of the cliff tells the edge better than its foot.
    top, foot = plateaus[cliffs][0], beyond[cliffs][0]
    return float(np.flatnonzero(levels > max(top - 20, (top + foot) / 2))[-1] * sample_rate / size)


@functools.cache
def _window(size: int) -> Array:
    window = np.kaiser(size, 12)
    return window / np.linalg.norm(window)


def _mean_spectrum_db(samples: Array, size: int) -> Array:
    """White noise shows at its own level in dB below full scale. A long recording is sampled evenly."""
    frames = sliding_window_view(samples, size)[:: max(size // 2, len(samples) // _MAX_FRAMES)]
    spectra = np.fft.rfft(frames * _window(size))
    power = spectra.real**2 + spectra.imag**2
    # A click or a clipped peak splashes over every band. It must not pass for sound up there.
    splash = power[:, round(NARROWBAND_HZ / _BIN_HZ) :].sum(axis=1)
    return 10 * np.log10(power[splash <= np.sort(splash)[int(0.9 * (len(splash) - 1))]].mean(axis=0) + 1e-30)
