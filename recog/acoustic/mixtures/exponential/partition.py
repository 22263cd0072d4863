"""Estimates of the partition function Z: by ratios of sampled densities, or by quadrature."""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from recog.acoustic.mixtures.exponential.sampling import Density, Samples, draw
from recog.base.errors import SettingsError
from recog.base.settings import require
from recog.base.types import Array

MAX_LINKS = 200

# Gauss–Legendre nodes in each of an axis's three panels, by dimension.
_NODES = {1: 96, 2: 40, 3: 20}
_REACH = 4.0  # Panels reach sinh(4) = 27 scales from the centre.


class Estimate(NamedTuple):
    log_value: float
    # (Σw)² / Σw² of the importance weights, at the worst link. It ignores the chain's own correlation.
    effective_samples: float
    links: int = 1


class Integral(NamedTuple):
    log_partition: float
    nodes: Samples
    probabilities: Array  # of the nodes, so that `probabilities @ nodes.features` is E[φ]


def log_ratio(samples: Samples, sampled: Density, other: Density) -> Estimate:
    """log Z(other) / Z(sampled), from samples of the latter alone (equation 15)."""
    return _log_mean(other.log_values(samples) - sampled.log_values(samples))


def chained_log_ratio(
    start: Density, end: Density, count: int, rng: np.random.Generator, min_share: float = 0.5
) -> Estimate:
    """log Z(end) / Z(start), as a product of ratios along the line between them (equation 14).

    The samples at both ends of a link are weighted to its midpoint, which gives a finite variance
    whichever end has the heavier tails. A link is halved until both sets of weights keep an effective
    sample size of `min_share × count`.
    """
    require(0 < min_share < 1, "min_share must be between 0 and 1")
    require(start.family == end.family and len(start.centre) == len(end.centre), "a ratio needs one family")
    end.check()

    def sample(position: float) -> Array:
        """How much higher `end` is than `start` at samples from part of the way along."""
        samples = _draw(_between(start, end, position), count, rng)
        return end.log_values(samples) - start.log_values(samples)

    position, gaps, total, worst = 0.0, sample(0.0), 0.0, float(count)
    for links in range(1, MAX_LINKS + 1):
        length = 1 - position
        while length > 1e-9:
            forward = _log_mean(gaps * length / 2)
            if forward.effective_samples >= min_share * count:
                next_gaps = sample(position + length)
                backward = _log_mean(-next_gaps * length / 2)
                if backward.effective_samples >= min_share * count:
                    break
            length /= 2
        else:
            break
        total += forward.log_value - backward.log_value
        worst = min(worst, forward.effective_samples, backward.effective_samples)
        if length == 1 - position:
            return Estimate(total, worst, links)
        position, gaps = position + length, next_gaps
    problem = f"no chain of {MAX_LINKS} ratios joins the density to its reference"
    raise SettingsError(problem, "Check that it can be normalised, and that it lies near its centre.")


def sampled_log_partition(density: Density, count: int, rng: np.random.Generator) -> Estimate:
    """log Z, by a chain from the Gaussian that has the density's centre and scale."""
    gaussian = replace(density, theta=np.zeros_like(density.theta), gaussian_share=1.0)
    ratio = chained_log_ratio(gaussian, density, count, rng)
    known = np.log(math.sqrt(2 * math.pi) * density.scale).sum()
    return ratio._replace(log_value=ratio.log_value + float(known))


def integrate(density: Density) -> Integral:
    """Quadrature on a grid, in up to three dimensions. φ may have a kink or a jump where any x is zero."""
    dimension = len(density.centre)
    if dimension not in _NODES:
        problem = f"quadrature serves up to {max(_NODES)} dimensions, and the features have {dimension}"
        raise SettingsError(problem, 'Set estimation = "sampled".')
    density.check()
    axes = [_axis(*place, _NODES[dimension]) for place in zip(density.centre, density.scale, strict=True)]
    points, widths = (
        np.stack(np.meshgrid(*each), axis=-1).reshape(-1, dimension) for each in zip(*axes, strict=True)
    )
    nodes = Samples(points, density.family.phi(points))
    log_masses = density.log_values(nodes) + np.log(widths).sum(axis=1)
    log_partition = _log_mean(log_masses).log_value + math.log(len(points))
    return Integral(log_partition, nodes, np.exp(log_masses - log_partition))


@functools.cache
def legendre(count: int) -> tuple[Array, Array]:
    """Nodes and weights for the interval from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _axis(centre: float, scale: float, count: int) -> tuple[Array, Array]:
    """Nodes and their widths. The sinh spacing is fine at the peak and still reaches far into the tails."""
    edges = np.unique([-_REACH, 0, np.clip(math.asinh(-centre / scale), -_REACH, _REACH), _REACH])
    (nodes, weights), lengths = legendre(count), np.diff(edges)[:, None]
    steps = (edges[:-1, None] + lengths * nodes).ravel()
    return centre + scale * np.sinh(steps), scale * np.cosh(steps) * (lengths * weights).ravel()


def _between(start: Density, end: Density, position: float) -> Density:
    """The geometric mean of two densities, with weight `position` on the second."""
    mixed = [(1 - position, start), (position, end)]
    share = sum(weight * each.gaussian_share for weight, each in mixed)
    # The Gaussian factors multiply exactly. Without any, centre and scale only guide the sampler.
    pulls = [weight * (each.gaussian_share / share if share else 1) / each.scale**2 for weight, each in mixed]
    precision = pulls[0] + pulls[1]
    centre = (pulls[0] * start.centre + pulls[1] * end.centre) / precision
    theta = (1 - position) * start.theta + position * end.theta
    return Density(start.family, theta, centre, precision**-0.5, share)


def _draw(density: Density, count: int, rng: np.random.Generator) -> Samples:
    if density.theta.any() or density.gaussian_share != 1:
        return draw(density, count, rng)
    points = density.centre + density.scale * rng.standard_normal((count, len(density.centre)))
    return Samples(points, density.family.phi(points))


def _log_mean(log_weights: Array) -> Estimate:
    peak = log_weights.max()
    weights = np.exp(log_weights - peak)
    total = weights.sum()
    return Estimate(float(peak + np.log(total / len(weights))), float(total**2 / (weights @ weights)))
