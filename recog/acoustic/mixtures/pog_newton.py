"""The M-step of a product of Gaussians: Newton's method on the experts' natural parameters.

With precision λ and shift η = λμ, the auxiliary function is concave. Its full Hessian is singular, since
a constant can move from one expert to another. Taking one expert and one dimension at a time avoids
that: an expert's rows share no meta-component, so each is a problem in two unknowns.

In a product of mixtures, moving a row also moves the priors of its meta-components. The row's weight is
then kept at its optimum, where the model expects as many frames in the row as it saw.
"""

import math
from typing import NamedTuple

import numpy as np

from recog.acoustic.mixtures.elliptical import MIN_WEIGHT
from recog.acoustic.mixtures.experts import Experts
from recog.base.jit import kernel, step
from recog.base.types import Array

_HALVINGS = 20


class Moments(NamedTuple):
    """What the frames say of each meta-component."""

    counts: Array
    sums: Array  # [meta-component, dimension]
    squares: Array


class Limits(NamedTuple):
    min_meta_precisions: Array  # [dimension]
    max_meta_precisions: Array
    min_expert_precision: float  # minus infinity allows negative variances
    min_frames: float  # a row with fewer keeps its Gaussian


class Rows(NamedTuple):
    precisions: Array  # [row, dimension]
    shifts: Array
    log_weight_gains: Array  # [row]: zero unless the priors move


class _Metas(NamedTuple):
    precisions: Array
    shifts: Array
    counts: Array  # how many frames the model expects
    log_counts: Array  # used only if the priors move
    priors_move: bool


def fit_experts(
    experts: Experts,
    precisions: Array,
    shifts: Array,
    log_priors: Array | None,
    moments: Moments,
    limits: Limits,
    sweeps: int,
) -> Rows:
    """Improved rows. Give the meta-components' `log_priors` if they depend on the rows."""
    fitted = Rows(precisions.astype(np.float64), shifts.astype(np.float64), np.zeros(len(shifts)))
    by_row = np.argsort(experts.members, axis=None, kind="stable") // experts.count
    starts = np.concatenate([[0], np.cumsum(np.bincount(experts.members.ravel()))])
    naturals = experts.sum_by_meta(precisions), experts.sum_by_meta(shifts)
    log_counts = np.zeros(0) if log_priors is None else log_priors.copy()
    metas = _Metas(*naturals, moments.counts.copy(), log_counts, log_priors is not None)
    for _ in range(sweeps):
        _sweep(by_row, starts, fitted, metas, moments, limits)
    return fitted


@step
def _normaliser_gain(metas: _Metas, meta: int, at: int, by_precision: float, by_shift: float) -> float:
    precision, shift = metas.precisions[meta, at], metas.shifts[meta, at]
    new_precision, new_shift = precision + by_precision, shift + by_shift
    return (new_shift**2 / new_precision - shift**2 / precision - math.log(new_precision / precision)) / 2


@step
def _gain(
    own: Array, at: int, metas: _Metas, moments: Moments, by_precision: float, by_shift: float
) -> float:
    """How much the auxiliary function rises if a row's `own` meta-components move in dimension `at`."""
    gain = mass = frames = 0.0
    for meta in own:
        gain += by_shift * moments.sums[meta, at] - by_precision * moments.squares[meta, at] / 2
        normaliser = _normaliser_gain(metas, meta, at, by_precision, by_shift)
        if metas.priors_move:
            mass += math.exp(metas.log_counts[meta] + normaliser)
            frames += metas.counts[meta]
        else:
            gain -= metas.counts[meta] * normaliser
    # An underflow must not pass for an infinite gain.
    return gain - frames * math.log(max(mass / frames, 1e-200)) if metas.priors_move else gain


@step
def _newton_step(
    own: Array, at: int, metas: _Metas, moments: Moments, lowest: float, highest: float
) -> tuple[float, float]:
    """A change of precision within the bounds, and of shift, that does not lower the auxiliary function."""
    # The gradient is the data's moments less the model's, and the curvature the covariance of (−x²/2, x).
    precision_slope = shift_slope = precision_curve = cross_curve = shift_curve = 0.0
    frames = sums = half_squares = 0.0
    for meta in own:
        count, variance = metas.counts[meta], 1 / metas.precisions[meta, at]
        mean = metas.shifts[meta, at] * variance
        half_square = (variance + mean * mean) / 2
        precision_slope += count * half_square - moments.squares[meta, at] / 2
        shift_slope += moments.sums[meta, at] - count * mean
        precision_curve += count * variance * (variance / 2 + mean * mean)
        cross_curve -= count * variance * mean
        shift_curve += count * variance
        frames, sums, half_squares = frames + count, sums + count * mean, half_squares + count * half_square
    if metas.priors_move:  # The covariance between meta-components counts too.
        for meta in own:
            count, variance = metas.counts[meta], 1 / metas.precisions[meta, at]
            mean = metas.shifts[meta, at] * variance
            offset, square_offset = mean - sums / frames, (variance + mean * mean) / 2 - half_squares / frames
            precision_curve += count * square_offset**2
            cross_curve -= count * square_offset * offset
            shift_curve += count * offset**2
    coupling = cross_curve / shift_curve
    by_precision = (precision_slope - coupling * shift_slope) / (precision_curve - coupling * cross_curve)
    by_precision = max(min(by_precision, highest), lowest)
    by_shift = shift_slope / shift_curve - coupling * by_precision
    # We start outside the bounds if the variance floor has moved. Then the nearest bound is the one to beat.
    least_precision = max(min(0.0, highest), lowest)
    least_shift, least_gain = -coupling * least_precision, 0.0
    if least_precision != 0:
        least_gain = _gain(own, at, metas, moments, least_precision, least_shift)
    for _ in range(_HALVINGS):
        if _gain(own, at, metas, moments, by_precision, by_shift) >= least_gain - 1e-9:
            return by_precision, by_shift
        by_precision, by_shift = (by_precision + least_precision) / 2, (by_shift + least_shift) / 2
    return least_precision, least_shift


@step
def _expect(own: Array, metas: _Metas, frames: float) -> float:
    """Scale a row's meta-components to expect so many frames, and return the logarithm of the factor."""
    most, total = -math.inf, 0.0
    for meta in own:
        most = max(most, metas.log_counts[meta])
    for meta in own:
        metas.counts[meta] = math.exp(metas.log_counts[meta] - most)
        total += metas.counts[meta]
    log_factor = math.log(frames / total) - most
    for meta in own:
        metas.counts[meta] *= frames / total
        metas.log_counts[meta] += log_factor
    return log_factor


@kernel
def _sweep(by_row: Array, starts: Array, rows: Rows, metas: _Metas, moments: Moments, limits: Limits) -> None:
    for row in range(len(rows.shifts)):
        own = by_row[starts[row] : starts[row + 1]]
        frames = 0.0
        for meta in own:
            frames += moments.counts[meta]
        if metas.priors_move:
            rows.log_weight_gains[row] += _expect(own, metas, max(frames, MIN_WEIGHT))
        if frames < limits.min_frames:
            continue
        for at in range(rows.shifts.shape[1]):
            # Every meta-component bounds the step, even one that saw no frames.
            lowest, highest = limits.min_expert_precision - rows.precisions[row, at], math.inf
            for meta in own:
                lowest = max(lowest, limits.min_meta_precisions[at] - metas.precisions[meta, at])
                highest = min(highest, limits.max_meta_precisions[at] - metas.precisions[meta, at])
            by_precision, by_shift = _newton_step(own, at, metas, moments, lowest, highest)
            rows.precisions[row, at] += by_precision
            rows.shifts[row, at] += by_shift
            for meta in own:
                if metas.priors_move:
                    metas.log_counts[meta] += _normaliser_gain(metas, meta, at, by_precision, by_shift)
                metas.precisions[meta, at] += by_precision
                metas.shifts[meta, at] += by_shift
            if metas.priors_move:
                rows.log_weight_gains[row] += _expect(own, metas, frames)
