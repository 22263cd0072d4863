"""The M-step of one component when Z has no formula: climb `θ·target − log Z(θ)`, which is concave.

Its gradient is `target − E[φ]` and its Hessian is `−Var[φ]`, and the same samples estimate both. Steps
along the gradient are scaled by the inverse of that variance, since x and its powers are so correlated
that plain steps need hundreds of chains where these need two or three.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from recog.acoustic.mixtures.exponential import partition
from recog.acoustic.mixtures.exponential.sampling import Density, draw
from recog.base.types import Array

# The longest step, as the standard deviation of the change that it makes to the log-density.
_TRUST = 2.0
# A weight that must stay negative keeps at least this share of itself in each step.
_LEAST_SHARE = 0.5
# The share of a step that is taken however noisy it is.
_LEAST_STEP = 0.1
# The weight of an indicator that should be on in fewer samples than this moves slowly.
_RARE_SAMPLES = 10
_TAIL_DISTANCES = (5, 10, 30, 1e2, 1e3, 1e5)  # in standard deviations
_HALVINGS, _TINY = 10, 1e-30


def estimate_log_partition(density: Density, rng: np.random.Generator) -> float:
    """log Z, by quadrature or by sampling as the family's settings say."""
    if density.family.estimation == "quadrature":
        return partition.integrate(density).log_partition
    return partition.sampled_log_partition(density, density.family.samples, rng).log_value


def fit(start: Density, log_partition: float, target: Array, rng: np.random.Generator) -> tuple[Array, float]:
    """The θ whose E[φ] is `target`, and its log Z. `log_partition` is that of `start`."""
    family, density = start.family, start
    is_sampled = family.estimation != "quadrature"
    for _ in range(family.gradient_steps):
        if is_sampled:
            samples = draw(density, family.samples, rng)
            probabilities = np.full(family.samples, 1 / family.samples)
        else:
            _, samples, probabilities = partition.integrate(density)
        centre = probabilities @ samples.points
        scale = np.sqrt(probabilities @ (samples.points - centre) ** 2)
        density = replace(density, centre=centre, scale=np.maximum(scale, density.scale / 100))

        slope = _slope(samples.features, probabilities, target)
        change = _newton_step(slope, *_limits(density, slope, is_sampled))
        squared_length = max(float(change @ slope.curvature @ change), _TINY)
        noise = _squared_noise(samples.features, slope.curvature) if is_sampled else 0.0
        # A step that is mostly noise is mostly not taken, so that noise does not build up.
        share = min(max(1 - noise / squared_length, _LEAST_STEP), _TRUST / math.sqrt(squared_length))
        density = _moved(density, _shortened(share * change, samples.features, probabilities, target))
        if squared_length < (0.1 + 2 * noise if is_sampled else 1e-8):
            break
    if is_sampled and family.reference == "previous":
        ratio = partition.chained_log_ratio(start, density, family.samples, rng)
        return density.theta, log_partition + ratio.log_value
    return density.theta, estimate_log_partition(density, rng)


class _Slope(NamedTuple):
    gradient: Array
    curvature: Array  # Var[φ], damped
    jumps: Array  # the height of each feature that is an indicator, and zero for the others


def _slope(features: Array, probabilities: Array, target: Array) -> _Slope:
    mean = probabilities @ features
    gradient, deviations = target - mean, (features - mean) * np.sqrt(probabilities)[:, None]
    curvature = deviations.T @ deviations
    # An indicator shows itself by never changing, or by having the most variance that its range allows.
    highest, lowest, variances = features.max(axis=0), features.min(axis=0), curvature.diagonal()
    is_two_valued = variances >= (1 - 1e-6) * (highest - mean) * (mean - lowest)
    jumps = np.where(highest == lowest, 1, is_two_valued * (highest - lowest))
    # One that is seldom on has too little variance to limit its own step. This limits it to one.
    damping = jumps * (np.abs(gradient) + jumps * _RARE_SAMPLES / len(features))
    return _Slope(gradient, curvature + np.diag(damping + 1e-9 * variances), jumps)


def _limits(density: Density, slope: _Slope, is_sampled: bool) -> tuple[Array, Array]:
    """The least and the greatest change to each weight."""
    theta, family = density.theta, density.family
    reach = np.full(len(theta), np.inf)
    if is_sampled:
        np.divide(family.max_indicator_weight, slope.jumps, out=reach, where=slope.jumps > 0)
    lowest, highest = np.minimum(-reach, theta), np.maximum(reach, theta)
    negative = family.negative(len(density.centre))
    highest[negative] = np.minimum(_LEAST_SHARE * theta[negative], -_TINY)
    return lowest - theta, highest - theta


def _newton_step(slope: _Slope, least: Array, greatest: Array) -> Array:
    """Weights that would pass a limit are held at it, and the others are solved for again."""
    gradient, curvature, _ = slope
    change, free = np.zeros(len(gradient)), np.ones(len(gradient), bool)
    while free.any():
        pull = gradient[free] - curvature[np.ix_(free, ~free)] @ change[~free]
        change[free] = np.linalg.solve(curvature[np.ix_(free, free)], pull)
        if not (beyond := free & ((change < least) | (change > greatest))).any():
            break
        change, free = np.clip(change, least, greatest), free & ~beyond
    return change


def _squared_noise(features: Array, curvature: Array) -> float:
    """The squared length of a step made of sampling error alone, from how the chain's quarters differ."""
    means = np.array([part.mean(axis=0) for part in np.array_split(features, 4)])
    errors = (means - means.mean(axis=0)).T
    return float((errors * np.linalg.solve(curvature, errors)).sum() / (4 * 3))


def _shortened(change: Array, features: Array, probabilities: Array, target: Array) -> Array:
    """Halve a step until the samples, weighted to its end, show a fair part of the gain that it promises."""
    has_mass = probabilities > _TINY
    shifts, probabilities = (features @ change - target @ change)[has_mass], probabilities[has_mass]
    for _ in range(_HALVINGS):
        gain = -shifts.max() - math.log(probabilities @ np.exp(shifts - shifts.max()))
        if gain >= -0.2 * (probabilities @ shifts):
            break
        change, shifts = change / 2, shifts / 2
    return change


def _moved(density: Density, change: Array) -> Density:
    """As much of a step as leaves a valid density, rounded as the model will keep it.

    Nor may the step raise a distant mode, whose mass no sample would show.
    """
    family, centre, scale = density.family, density.centre, density.scale
    tails = family.tail_features(centre, scale, _TAIL_DISTANCES)

    def rise(theta: Array) -> float:
        with np.errstate(all="ignore"):
            return float(np.nanmax(np.diff(tails @ theta, axis=0), initial=0))

    for halvings in range(_HALVINGS):
        theta = (density.theta + change / 2**halvings).astype(np.float32)
        if rise(theta) <= rise(density.theta) and family.valid(theta[None], centre[None], scale[None])[0]:
            return replace(density, theta=theta)
    return density
