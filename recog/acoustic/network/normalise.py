"""A running normalisation of log-mel energies, the same in training, files and live audio.

Each frame loses the mean level and the mean spectrum of the frames so far. A frame counts by its loudness,
so speech soon outweighs the silence before it, and a change of gain changes nothing.
"""

import math
from collections.abc import Iterable

import numpy as np

from recog.base.jit import exact_kernel, step
from recog.base.types import Array

LIMIT = 4.0  # of the output, on either side
PADDING = -3.0  # every band of the frames after a stream's end, much as digital silence would be

_MEMORY_FRAMES = 400.0
_PRIOR_FRAMES = 30.0  # the training speakers' spectrum counts as this many frames
_LOUDNESS_POWER = 1 / 3
_FLOOR = math.log(1e-6)  # a band counts as no further than this below the mean level
_DEVIATION = 3.0

# Moments are sums over frames: of the weight, its square, the weighted level, and each weighted band.
_WEIGHT, _SQUARE, _LEVEL, _BANDS = range(4)


def no_moments(bands: int) -> Array:
    """The state of a stream that knows nothing of its speaker."""
    return np.zeros(_BANDS + bands)


def moments_of(recordings: Iterable[Array]) -> Array:
    """The state with which to start on a speaker, from the log-mel energies of one or more recordings."""
    frames = np.concatenate(list(recordings), dtype=np.float32)
    moments = no_moments(frames.shape[1])
    _add_all(frames, moments)
    share = _MEMORY_FRAMES / max(len(frames), _MEMORY_FRAMES)
    moments *= share
    moments[_SQUARE] *= share
    return moments


def are_moments(moments: Array, bands: int) -> bool:
    fits = moments.shape == (_BANDS + bands,) and np.isfinite(moments).all()
    return bool(fits and moments[_WEIGHT] >= 0 and moments[_SQUARE] >= 0)


def mean_spectrum(moments: Array) -> Array:
    """Relative to the level. That of the training speakers is the `prior`."""
    return (moments[_BANDS:] - moments[_LEVEL]) / moments[_WEIGHT]


@exact_kernel
def normalise(log_mels: Array, prior: Array, moments: Array) -> None:
    """In place, on float32 [frame, band]. The moments move on with the frames."""
    for frame in range(len(log_mels)):
        normalise_frame(log_mels, frame, prior, moments)


@step
def normalise_frame(log_mels: Array, frame: int, prior: Array, moments: Array) -> None:
    level = _add(log_mels, frame, 1 - 1 / _MEMORY_FRAMES, moments)
    # A few loud frames hold most of the weight at the start of speech, and say little of the speaker.
    count = moments[_WEIGHT] ** 2 / moments[_SQUARE]
    trust = count / (count + _PRIOR_FRAMES)
    share = trust / moments[_WEIGHT]
    for band in range(len(prior)):
        mean = share * moments[_BANDS + band] + (1 - trust) * (level + prior[band])
        value = (max(log_mels[frame, band], level + _FLOOR) - mean) * (1 / _DEVIATION)
        log_mels[frame, band] = min(max(value, -LIMIT), LIMIT)


@exact_kernel
def _add_all(log_mels: Array, moments: Array) -> None:
    for frame in range(len(log_mels)):
        _add(log_mels, frame, 1.0, moments)


@step
def _add(log_mels: Array, frame: int, decay: float, moments: Array) -> float:
    """Count one frame, and return the mean level."""
    bands, energy = log_mels.shape[1], 1e-30
    for band in range(bands):
        energy += math.exp(min(log_mels[frame, band], np.float32(80)))
    own_level = math.log(energy / bands)
    weight = math.exp(_LOUDNESS_POWER * own_level)
    moments[_WEIGHT] = decay * moments[_WEIGHT] + weight
    moments[_SQUARE] = decay * decay * moments[_SQUARE] + weight * weight
    moments[_LEVEL] = decay * moments[_LEVEL] + weight * own_level
    level = moments[_LEVEL] / moments[_WEIGHT]
    for band in range(bands):
        floored = max(log_mels[frame, band], level + _FLOOR)
        moments[_BANDS + band] = decay * moments[_BANDS + band] + weight * floored
    return level
