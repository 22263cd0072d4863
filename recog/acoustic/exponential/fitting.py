"""The M-step of one component when Z has no formula: climb `θ·target − log Z(θ)`, which is concave.

Its gradient is `target − E[φ]` and its Hessian is `−Var[φ]`, and the same samples estimate both. Steps
along the gradient are scaled by the inverse of that variance, since x and its powers are so correlated
that plain steps need hundreds of chains where these need two or three.
"""

import math
from dataclasses import replace

import numpy as np

from recog.acoustic.exponential import partition
from recog.acoustic.exponential.sampling import Density, Samples, draw
from recog.base.types import Array

# The longest step, as the standard deviation of the change that it makes to the log-density.
_TRUST = 2.0
# A weight that must stay negative keeps at least this share of itself in each step.
_LEAST_SHARE, _LEAST_MAGNITUDE = 0.25, 1e-30


def estimate_log_partition(density: Density, rng: np.random.Generator) -> float:
    """log Z, by quadrature or by sampling as the family's settings say."""
    if density.family.estimation == "quadrature":
        return partition.integrate(density).log_partition
    return partition.sampled_log_partition(density, density.family.samples, rng).log_value


def fit(start: Density, log_partition: float, target: Array, rng: np.random.Generator) -> tuple[Array, float]:
    """The θ whose E[φ] is `target`, and its log Z. `log_partition` is that of `start`."""
    family, density = start.family, start
    is_sampled = family.estimation != "quadrature"
    # Noise alone gives a step whose squared length is about size / samples.
    tolerance = 0.1 + 3 * len(target) / family.samples if is_sampled else 1e-8
    for _ in range(family.gradient_steps):
        if is_sampled:
            samples = draw(density, family.samples, rng)
            probabilities = np.full(family.samples, 1 / family.samples)
        else:
            _, samples, probabilities = partition.integrate(density)
        centre = probabilities @ samples.points
        scale = np.sqrt(probabilities @ (samples.points - centre) ** 2)
        density = replace(density, centre=centre, scale=np.maximum(scale, density.scale / 100))
        change, squared_length = _ascent(density, samples, probabilities, target)
        density = _moved(density, change * _TRUST / max(math.sqrt(squared_length), _TRUST))
        if squared_length < tolerance:
            break
    if is_sampled and family.reference == "previous":
        ratio = partition.chained_log_ratio(start, density, family.samples, rng)
        return density.theta, log_partition + ratio.log_value
    return density.theta, estimate_log_partition(density, rng)


def _ascent(density: Density, samples: Samples, probabilities: Array, target: Array) -> tuple[Array, float]:
    """The Newton step that keeps the signs right, and its squared length."""
    mean = probabilities @ samples.features
    gradient, deviations = target - mean, (samples.features - mean) * np.sqrt(probabilities)[:, None]
    curvature = deviations.T @ deviations
    variances = curvature.diagonal().copy()
    # An indicator that is seldom or never on has too little variance to limit its own step. It shows
    # itself by having the most variance that its range allows, and its weight then moves by at most one.
    above, below = samples.features.max(axis=0) - mean, mean - samples.features.min(axis=0)
    is_constant = above + below == 0
    is_indicator = is_constant | (variances >= (1 - 1e-6) * above * below)
    ranges = np.where(is_constant, 1, above + below)
    damping = is_indicator * ranges * (np.abs(gradient) + ranges / len(probabilities))
    curvature += np.diag(damping + 1e-9 * variances)

    limits = np.full(len(target), np.inf)
    negative = density.family.negative(len(density.centre))
    limits[negative] = np.minimum(_LEAST_SHARE * density.theta[negative], -_LEAST_MAGNITUDE)
    limits -= density.theta
    change, free = np.zeros(len(target)), np.ones(len(target), bool)
    while free.any():
        pull = gradient[free] - curvature[np.ix_(free, ~free)] @ change[~free]
        change[free] = np.linalg.solve(curvature[np.ix_(free, free)], pull)
        if not (beyond := change > limits).any():
            break
        change[beyond], free[beyond] = limits[beyond], False
    return change, max(float(change @ curvature @ change), 0.0)


def _moved(density: Density, change: Array) -> Density:
    """As much of a step as leaves a valid density, rounded as the model will keep it."""
    for halvings in range(10):
        theta = (density.theta + change / 2**halvings).astype(np.float32)
        if density.family.valid(theta[None], density.centre[None], density.scale[None])[0]:
            return replace(density, theta=theta)
    return density
