"""Adaptation of a network without transcripts: it listens with several vocal tract lengths, and averages.

Fitting a network to its own words would only confirm them. Its scores are linear in φ(x), so the mean of φ
gives the mean of the scores.
"""

from collections.abc import Sequence

import numpy as np

from recog.acoustic.model import AcousticModel
from recog.base.types import Array
from recog.frontend.cepstra import MAX_WARP, MIN_WARP

_FACTORS = 0.94, 1.0, 1.06


def warps_around(warp: float) -> tuple[float, ...]:
    return tuple(min(max(warp * factor, MIN_WARP), MAX_WARP) for factor in _FACTORS)


def averaged_features(model: AcousticModel, cepstra: Sequence[Array]) -> list[Array]:
    """Each recording's cepstra are [warp, frame, cepstrum], for `warps_around` or for one warp alone."""
    count = len(cepstra[0])
    # Each warp also starts a cepstral frame later than the last, so that its steps cut the sounds elsewhere.
    heard = [
        model.features([_delayed(each[index], index - count // 2) for each in cepstra])
        for index in range(count)
    ]
    return [np.mean(versions, axis=0) for versions in zip(*heard, strict=True)]


def _delayed(cepstra: Array, lag: int) -> Array:
    return cepstra.take(np.arange(len(cepstra)) - lag, axis=0, mode="clip")
