"""Find the stretches of a recording that may hold speech, from its loudness alone.

Sound that keeps its level for a second is silence, hum or noise, however loud, and is left out. The rest is
cut at its pauses, so that no lattice grows without bound and a change of speaker falls between stretches.
"""

from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from recog.base.types import Array

LONGEST_SECONDS = 30.0
STEADY_SECONDS, STEADY_DB = 1.0, 3.0

_SMOOTHING_SECONDS, _CLICK_SECONDS = 0.1, 0.17
# This much of a steady sound stays beside speech, whose first and last sounds may be as faint.
_MARGIN_SECONDS = 0.3
# A pause always cuts if it is this long. The second length will do once a stretch is growing long.
_PAUSE_SECONDS, _BREATH_SECONDS, _LONG_SECONDS = 0.7, 0.3, 10.0
# A pause lies below this share of the way from the background's level to that of loud speech.
_QUIET_SHARE, _MOST_CONTRAST_DB = 0.3, 45.0


def stretches(levels_db: Array, shift_seconds: float) -> list[slice]:
    """Runs of frames, in order and apart. Only steady sound lies outside them."""
    if not len(levels_db):
        return []
    levels, margin = _smoothed(levels_db, shift_seconds), round(_MARGIN_SECONDS / shift_seconds)
    found = []
    for start, end in _runs(~_steady(levels, shift_seconds)):
        # Between two steady sounds, a click or a step in level lasts hardly longer than the smoothing.
        if (end - start) * shift_seconds > _CLICK_SECONDS or end - start == len(levels):
            start, end = max(start - margin, 0), min(end + margin, len(levels))
            cuts = _cuts(levels[start:end], shift_seconds)
            found += [slice(start + first, start + last) for first, last in pairwise(cuts)]
    return found


def is_steady_so_far(levels_db: Array, shift_seconds: float) -> bool:
    """Whether there is no stretch, if the sound goes on at either end as it does there."""
    width = round(STEADY_SECONDS / shift_seconds)
    if len(levels_db) > 2 * (edge := width // 3):
        before, after = np.resize(levels_db[:edge], width), np.resize(levels_db[-edge:], width)
        levels_db = np.concatenate([before, levels_db, after])
    return not stretches(levels_db, shift_seconds)


def ends_steadily(levels_db: Array, shift_seconds: float) -> bool:
    """Whether the last STEADY_SECONDS are certainly not speech."""
    width = round(STEADY_SECONDS / shift_seconds)
    return len(levels_db) >= width and np.ptp(_smoothed(levels_db[-width:], shift_seconds)) < STEADY_DB


def closing_pause_seconds(levels_db: Array, shift_seconds: float) -> float:
    """How long the sound has been quiet, beside what came before."""
    return int(_quiet(_smoothed(levels_db, shift_seconds))[::-1].argmin()) * shift_seconds


def _smoothed(levels: Array, shift_seconds: float) -> Array:
    radius = round(_SMOOTHING_SECONDS / shift_seconds / 2)
    padded = np.pad(levels.astype(np.float64), radius, "symmetric")
    return np.convolve(padded, np.full(2 * radius + 1, 1 / (2 * radius + 1)), "valid")


def _steady(levels: Array, shift_seconds: float) -> Array:
    """For each frame, whether some window around it keeps its level."""
    width = round(STEADY_SECONDS / shift_seconds)
    if len(levels) < width:
        # A lone vowel is steady too, so a short clip must be flatter to be left out.
        return np.full(len(levels), np.ptp(levels) < STEADY_DB * len(levels) / width)
    is_flat = np.ptp(sliding_window_view(levels, width), axis=1) < STEADY_DB
    return np.convolve(is_flat, np.ones(width)) > 0


def _quiet(levels: Array) -> Array:
    background, loud = np.percentile(levels, [5, 95])
    background = max(background, loud - _MOST_CONTRAST_DB)
    return levels < background + _QUIET_SHARE * (loud - background)


def _cuts(levels: Array, shift_seconds: float) -> list[int]:
    """The ends of some sound, and the frames between them at which to cut it."""
    cuts = [0]
    for start, end in [*_runs(_quiet(levels)), (len(levels), len(levels))]:
        middle, longest = (start + end) // 2, round(LONGEST_SECONDS / shift_seconds)
        while middle - cuts[-1] > longest:
            first = cuts[-1] + longest // 3
            cuts.append(first + int(levels[first : cuts[-1] + 2 * longest // 3].argmin()))
        is_long = (middle - cuts[-1]) * shift_seconds > _LONG_SECONDS
        is_inside = start > 0 and end < len(levels) and middle > cuts[-1]
        if is_inside and (end - start) * shift_seconds >= (_BREATH_SECONDS if is_long else _PAUSE_SECONDS):
            cuts.append(middle)
    return [*cuts, len(levels)]


def _runs(flags: Array) -> list[list[int]]:
    """The start and end of each run of true values."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()
