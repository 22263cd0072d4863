"""Find the stretches of a recording that may hold speech.

Sound that keeps its level for a second is silence, hum or noise, however loud, and is left out. The rest is
cut at its pauses, so that no lattice grows without bound and a change of speaker falls between stretches.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from recog.base.settings import require_within
from recog.base.types import Array

_SMOOTHING_SECONDS, _CLICK_SECONDS = 0.1, 0.17


@dataclass(frozen=True)
class PauseRules:
    """Where a recording is cut, and what is left out."""

    longest_seconds: float = 30.0  # of a stretch
    steady_seconds: float = 1.0  # sound is steady if for this long
    steady_db: float = 3.0  # its level stays within this range
    margin_seconds: float = 0.3  # of steady sound stays beside speech, whose first and last sounds are faint
    pause_seconds: float = 0.7  # so long a pause always cuts
    breath_seconds: float = 0.25  # this much will do
    long_seconds: float = 10.0  # once a stretch is this long,
    step_db: float = 8.0  # or if the level steps by this much
    quiet_db: float = 28.0  # a pause lies this far under the speech within reach,
    quiet_share: float = 0.7  # or in noise, this share of the way to the background
    reach_seconds: float = 1.5
    # In variances of speech. Noise strays about 0.06 from its mean spectrum, and speech at 0 dB SNR over 0.2.
    stationary_change: float = 0.1
    stationary_seconds: float = 0.8  # shorter sound is never taken for stationary

    def __post_init__(self) -> None:
        require_within(self, longest_seconds=(10, 120), steady_seconds=(0.5, 3), steady_db=(0, 100))
        require_within(self, margin_seconds=(0, self.steady_seconds / 2), pause_seconds=(0.1, 120))
        require_within(self, breath_seconds=(0, 120), long_seconds=(0, 120), step_db=(0, 200))
        require_within(self, quiet_db=(0, 200), quiet_share=(0, 1), reach_seconds=(0.5, 10))
        require_within(self, stationary_change=(0, 100), stationary_seconds=(0.3, 120))


_USUAL = PauseRules()


def stretches(
    levels_db: Array, shift_seconds: float, at_breaths: bool = True, rules: PauseRules = _USUAL
) -> list[slice]:
    """Runs of frames, in order and apart. Only steady sound lies outside them."""
    if not len(levels_db):
        return []
    levels, margin = _smoothed(levels_db, shift_seconds), round(rules.margin_seconds / shift_seconds)
    found = []
    for start, end in _runs(~_steady(levels, shift_seconds, rules)):
        # Between two steady sounds, a click or a step in level lasts hardly longer than the smoothing.
        if (end - start) * shift_seconds > _CLICK_SECONDS or end - start == len(levels):
            start, end = max(start - margin, 0), min(end + margin, len(levels))
            cuts = _cuts(levels[start:end], shift_seconds, at_breaths, rules)
            found += [slice(start + first, start + last) for first, last in pairwise(cuts)]
    return found


def is_steady_so_far(levels_db: Array, shift_seconds: float, rules: PauseRules = _USUAL) -> bool:
    """Whether there is no stretch, if the sound goes on at either end as it does there."""
    width = round(rules.steady_seconds / shift_seconds)
    if len(levels_db) > 2 * (edge := width // 3):
        before, after = np.resize(levels_db[:edge], width), np.resize(levels_db[-edge:], width)
        levels_db = np.concatenate([before, levels_db, after])
    return not stretches(levels_db, shift_seconds, rules=rules)


def ends_steadily(levels_db: Array, shift_seconds: float, rules: PauseRules = _USUAL) -> bool:
    """Whether the last `steady_seconds` are certainly not speech."""
    width = round(rules.steady_seconds / shift_seconds)
    return len(levels_db) >= width and np.ptp(_smoothed(levels_db[-width:], shift_seconds)) < rules.steady_db


def closing_pause_seconds(levels_db: Array, shift_seconds: float, rules: PauseRules = _USUAL) -> float:
    """How long the sound has been quiet, beside what came before."""
    is_quiet = _quiet(_smoothed(levels_db, shift_seconds), shift_seconds, rules)
    return int(is_quiet[::-1].argmin()) * shift_seconds


def is_stationary(cepstra: Array, variances: Array, shift_seconds: float, rules: PauseRules = _USUAL) -> bool:
    """Whether some sound keeps the shape of its spectrum, as noise does that swells, crackles or ticks.

    Only as many cepstra count as there are `variances`, which are those of speech.
    """
    if len(cepstra) * shift_seconds < rules.stationary_seconds or len(variances) < 2:
        return False
    width = round(_SMOOTHING_SECONDS / shift_seconds) + 1
    sums = np.cumsum(cepstra[:, 1 : len(variances)], axis=0, dtype=np.float64)
    shapes = (sums[width:] - sums[:-width]) / width
    changes = np.mean((shapes - shapes.mean(axis=0)) ** 2 / variances[1:], axis=1)
    return bool(changes.max() < rules.stationary_change)


def _smoothed(levels: Array, shift_seconds: float) -> Array:
    radius = round(_SMOOTHING_SECONDS / shift_seconds / 2)
    padded = np.pad(levels.astype(np.float64), radius, "symmetric")
    return np.convolve(padded, np.full(2 * radius + 1, 1 / (2 * radius + 1)), "valid")


def _steady(levels: Array, shift_seconds: float, rules: PauseRules) -> Array:
    """For each frame, whether some window around it keeps its level."""
    width = round(rules.steady_seconds / shift_seconds)
    if len(levels) < width:
        # A lone vowel is steady too, so a short clip must be flatter to be left out.
        return np.full(len(levels), np.ptp(levels) < rules.steady_db * len(levels) / width)
    is_flat = _running(np.maximum, levels, width) - _running(np.minimum, levels, width) < rules.steady_db
    return np.convolve(is_flat, np.ones(width)) > 0


def _quiet(levels: Array, shift_seconds: float, rules: PauseRules) -> Array:
    """Beside the speech on both sides, so that a soft voice next to a loud one is not taken for a pause."""
    background, loud = np.percentile(levels, [5, 95])
    depth = min(rules.quiet_share * (loud - background), rules.quiet_db)
    before, after = _peaks_around(levels, round(rules.reach_seconds / shift_seconds))
    return levels < np.maximum(
        np.minimum(before, after) - depth, background + (loud - background - depth) / 4
    )


def _peaks_around(levels: Array, reach: int) -> tuple[Array, Array]:
    """For each frame, the loudest level of the `reach` frames up to it, and of those from it."""
    peaks = _running(np.maximum, np.pad(levels, reach - 1, "reflect"), reach)
    return peaks[: len(levels)], peaks[-len(levels) :]


def _running(extreme: np.ufunc, levels: Array, width: int) -> Array:
    """The maximum or minimum of each window, by doubling the windows' width."""
    covered = 1
    while covered < width:
        step = min(covered, width - covered)
        levels, covered = extreme(levels[:-step], levels[step:]), covered + step
    return levels


def _cuts(levels: Array, shift_seconds: float, at_breaths: bool, rules: PauseRules) -> list[int]:
    """The ends of some sound, and the frames between them at which to cut it."""
    if len(levels) * shift_seconds <= rules.pause_seconds:
        return [0, len(levels)]
    before, after = _peaks_around(levels, round(rules.reach_seconds / shift_seconds))
    cuts, longest = [0], round(rules.longest_seconds / shift_seconds)
    for start, end in [*_runs(_quiet(levels, shift_seconds, rules)), (len(levels), len(levels))]:
        middle = (start + end) // 2
        while middle - cuts[-1] > longest:
            first = cuts[-1] + longest // 3
            cuts.append(first + int(levels[first : cuts[-1] + 2 * longest // 3].argmin()))
        if start == 0 or end == len(levels) or middle <= cuts[-1]:
            continue
        past, pause, rest = np.diff([cuts[-1], start, end, len(levels)]) * shift_seconds
        is_another_voice = (
            min(past, rest) > rules.reach_seconds and abs(before[start] - after[end]) > rules.step_db
        )
        breath_will_do = at_breaths and (past > rules.long_seconds or is_another_voice)
        if pause >= (rules.breath_seconds if breath_will_do else rules.pause_seconds):
            cuts.append(middle)
    return [*cuts, len(levels)]


def _runs(flags: Array) -> list[list[int]]:
    """The start and end of each run of true values."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()
