"""Find the stretches of a recording that may hold speech.

Sound that keeps its level for a second is silence, hum or noise, however loud, and is left out. The rest is
cut at its pauses, so that no lattice grows without bound and a change of speaker falls between stretches.
"""

from itertools import pairwise

import numpy as np

from recog.base.types import Array

LONGEST_SECONDS = 30.0
STEADY_SECONDS, STEADY_DB = 1.0, 3.0

_SMOOTHING_SECONDS, _CLICK_SECONDS = 0.1, 0.17
# This much of a steady sound stays beside speech, whose first and last sounds may be as faint.
_MARGIN_SECONDS = 0.3
# A pause always cuts if it is this long. A breath will do once a stretch is long, or if the level steps.
_PAUSE_SECONDS, _BREATH_SECONDS, _LONG_SECONDS, _STEP_DB = 0.7, 0.25, 10.0, 8.0
# A pause lies this far under the speech within reach: in noise, this share of the way to the background.
_QUIET_DB, _QUIET_SHARE, _REACH_SECONDS = 28.0, 0.7, 1.5
# In variances of speech. Noise strays about 0.06 from its mean spectrum, and speech at 0 dB SNR over 0.2.
_COLOUR_CHANGE, _COLOUR_SECONDS = 0.1, 0.8


def stretches(levels_db: Array, shift_seconds: float, at_breaths: bool = True) -> list[slice]:
    """Runs of frames, in order and apart. Only steady sound lies outside them."""
    if not len(levels_db):
        return []
    levels, margin = _smoothed(levels_db, shift_seconds), round(_MARGIN_SECONDS / shift_seconds)
    found = []
    for start, end in _runs(~_steady(levels, shift_seconds)):
        # Between two steady sounds, a click or a step in level lasts hardly longer than the smoothing.
        if (end - start) * shift_seconds > _CLICK_SECONDS or end - start == len(levels):
            start, end = max(start - margin, 0), min(end + margin, len(levels))
            cuts = _cuts(levels[start:end], shift_seconds, at_breaths)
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
    return int(_quiet(_smoothed(levels_db, shift_seconds), shift_seconds)[::-1].argmin()) * shift_seconds


def is_stationary(cepstra: Array, variances: Array, shift_seconds: float) -> bool:
    """Whether some sound keeps the shape of its spectrum, as noise does that swells, crackles or ticks."""
    if len(cepstra) * shift_seconds < _COLOUR_SECONDS or cepstra.shape[1] < 2:
        return False
    width = round(_SMOOTHING_SECONDS / shift_seconds) + 1
    sums = np.cumsum(cepstra[:, 1:], axis=0, dtype=np.float64)
    shapes = (sums[width:] - sums[:-width]) / width
    return bool(np.mean((shapes - shapes.mean(axis=0)) ** 2 / variances[1:], axis=1).max() < _COLOUR_CHANGE)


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
    is_flat = _running(np.maximum, levels, width) - _running(np.minimum, levels, width) < STEADY_DB
    return np.convolve(is_flat, np.ones(width)) > 0


def _quiet(levels: Array, shift_seconds: float) -> Array:
    """Beside the speech on both sides, so that a soft voice next to a loud one is not taken for a pause."""
    background, loud = np.percentile(levels, [5, 95])
    depth = min(_QUIET_SHARE * (loud - background), _QUIET_DB)
    before, after = _peaks_around(levels, shift_seconds)
    return levels < np.maximum(
        np.minimum(before, after) - depth, background + (loud - background - depth) / 4
    )


def _peaks_around(levels: Array, shift_seconds: float) -> tuple[Array, Array]:
    """For each frame, the loudest level just before it and just after it."""
    reach = round(_REACH_SECONDS / shift_seconds)
    peaks = _running(np.maximum, np.pad(levels, reach - 1, "reflect"), reach)
    return peaks[: len(levels)], peaks[-len(levels) :]


def _running(extreme: np.ufunc, levels: Array, width: int) -> Array:
    """The maximum or minimum of each window, by doubling the windows' width."""
    covered = 1
    while covered < width:
        step = min(covered, width - covered)
        levels, covered = extreme(levels[:-step], levels[step:]), covered + step
    return levels


def _cuts(levels: Array, shift_seconds: float, at_breaths: bool) -> list[int]:
    """The ends of some sound, and the frames between them at which to cut it."""
    if len(levels) * shift_seconds <= _PAUSE_SECONDS:
        return [0, len(levels)]
    before, after = _peaks_around(levels, shift_seconds)
    cuts, longest = [0], round(LONGEST_SECONDS / shift_seconds)
    for start, end in [*_runs(_quiet(levels, shift_seconds)), (len(levels), len(levels))]:
        middle = (start + end) // 2
        while middle - cuts[-1] > longest:
            first = cuts[-1] + longest // 3
            cuts.append(first + int(levels[first : cuts[-1] + 2 * longest // 3].argmin()))
        if start == 0 or end == len(levels) or middle <= cuts[-1]:
            continue
        past, pause, rest = np.diff([cuts[-1], start, end, len(levels)]) * shift_seconds
        is_another_voice = min(past, rest) > _REACH_SECONDS and abs(before[start] - after[end]) > _STEP_DB
        breath_will_do = at_breaths and (past > _LONG_SECONDS or is_another_voice)
        if pause >= (_BREATH_SECONDS if breath_will_do else _PAUSE_SECONDS):
            cuts.append(middle)
    return [*cuts, len(levels)]


def _runs(flags: Array) -> list[list[int]]:
    """The start and end of each run of true values."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()
