"""The M-step of a product of Gaussians: Newton's method on the experts' natural parameters.

With precision λ and shift η = λμ, the auxiliary function is concave and separates by dimension. Its
full Hessian is singular, since a constant can move from one expert to another. Taking one expert at a
time avoids that: its components share no meta-component, so each is a problem in two unknowns.
"""

import math
from typing import NamedTuple

import numpy as np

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
    min_frames: float  # an expert's component with fewer stays as it is


def fit_experts(
    members: Array, precisions: Array, shifts: Array, moments: Moments, limits: Limits, sweeps: int
) -> tuple[Array, Array]:
    """Improved copies of `precisions` and `shifts`, whose rows `members[meta-component, expert]` names."""
    precisions, shifts = precisions.astype(np.float64), shifts.astype(np.float64)
    by_row = np.argsort(members, axis=None, kind="stable") // members.shape[1]
    starts = np.concatenate([[0], np.cumsum(np.bincount(members.ravel()))])
    metas = precisions[members].sum(axis=1), shifts[members].sum(axis=1)
    for _ in range(sweeps):
        _sweep(by_row, starts, precisions, shifts, *metas, moments, limits)
    return precisions, shifts


@step
def _gain(
    metas: Array,
    at: int,
    precisions: Array,
    shifts: Array,
    moments: Moments,
    by_precision: float,
    by_shift: float,
) -> float:
    """How much the auxiliary function rises if some meta-components move together in dimension `at`."""
    gain = 0.0
    for meta in metas:
        precision, shift = precisions[meta, at], shifts[meta, at]
        new_precision, new_shift = precision + by_precision, shift + by_shift
        normaliser = new_shift**2 / new_precision - shift**2 / precision - math.log(new_precision / precision)
        linear = 2 * by_shift * moments.sums[meta, at] - by_precision * moments.squares[meta, at]
        gain += (linear - moments.counts[meta] * normaliser) / 2
    return gain


@step
def _newton_step(
    metas: Array, at: int, precisions: Array, shifts: Array, moments: Moments, lowest: float, highest: float
) -> tuple[float, float]:
    """A change of precision within the bounds, and of shift, that does not lower the auxiliary function."""
    # The gradient is the data's moments less the model's, and the curvature the covariance of (−x²/2, x).
    precision_slope = shift_slope = precision_curve = cross_curve = shift_curve = 0.0
    for meta in metas:
        count, variance = moments.counts[meta], 1 / precisions[meta, at]
        mean = shifts[meta, at] * variance
        precision_slope += (count * (variance + mean * mean) - moments.squares[meta, at]) / 2
        shift_slope += moments.sums[meta, at] - count * mean
        precision_curve += count * variance * (variance / 2 + mean * mean)
        cross_curve -= count * variance * mean
        shift_curve += count * variance
    coupling = cross_curve / shift_curve
    by_precision = (precision_slope - coupling * shift_slope) / (precision_curve - coupling * cross_curve)
    by_precision = max(min(by_precision, highest), lowest)
    by_shift = shift_slope / shift_curve - coupling * by_precision
    # We start outside the bounds if the variance floor has moved. Then the nearest bound is the one to beat.
    least_precision = max(min(0.0, highest), lowest)
    least_shift, least_gain = -coupling * least_precision, 0.0
    if least_precision != 0:
        least_gain = _gain(metas, at, precisions, shifts, moments, least_precision, least_shift)
    for _ in range(_HALVINGS):
        if _gain(metas, at, precisions, shifts, moments, by_precision, by_shift) >= least_gain - 1e-9:
            return by_precision, by_shift
        by_precision, by_shift = (by_precision + least_precision) / 2, (by_shift + least_shift) / 2
    return least_precision, least_shift


@kernel
def _sweep(
    by_row: Array,
    starts: Array,
    precisions: Array,
    shifts: Array,
    meta_precisions: Array,
    meta_shifts: Array,
    moments: Moments,
    limits: Limits,
) -> None:
    for row in range(len(precisions)):
        metas = by_row[starts[row] : starts[row + 1]]
        frames = 0.0
        for meta in metas:
            frames += moments.counts[meta]
        if frames < limits.min_frames:
            continue
        for at in range(precisions.shape[1]):
            # Every meta-component bounds the step, even one that saw no frames.
            lowest, highest = limits.min_expert_precision - precisions[row, at], math.inf
            for meta in metas:
                lowest = max(lowest, limits.min_meta_precisions[at] - meta_precisions[meta, at])
                highest = min(highest, limits.max_meta_precisions[at] - meta_precisions[meta, at])
            by_precision, by_shift = _newton_step(
                metas, at, meta_precisions, meta_shifts, moments, lowest, highest
            )
            precisions[row, at] += by_precision
            shifts[row, at] += by_shift
            for meta in metas:
                meta_precisions[meta, at] += by_precision
                meta_shifts[meta, at] += by_shift
