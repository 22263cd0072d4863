"""Markov chains that draw from `exp(θ·φ(x))` without knowing its integral: Metropolis, Langevin and HMC."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from recog.acoustic.exponential.family import ExponentialFamily
from recog.base.errors import SettingsError
from recog.base.jit import kernel, step
from recog.base.settings import require
from recog.base.types import Array

# A chain that accepts less than this is run again with a shorter step, if the step is ours to choose.
_MIN_ACCEPTANCE, _RETRIES = 0.1, 12


@dataclass(frozen=True, eq=False)
class Density:
    """`exp(θ·φ(x) − g/2 Σ ((x − centre) / scale)²)`, where g is `gaussian_share`.

    Chains start at `centre` and step in units of `scale`, so those should be roughly the density's mean
    and standard deviation. g is zero, except on the way from a Gaussian whose integral is known.
    """

    family: ExponentialFamily
    theta: Array
    centre: Array
    scale: Array
    gaussian_share: float = 0.0

    def __post_init__(self) -> None:
        for name in ("theta", "centre", "scale"):
            object.__setattr__(self, name, np.array(getattr(self, name), np.float64))
        fits = self.centre.ndim == 1 and self.centre.size and self.scale.shape == self.centre.shape
        require(fits, "a density needs one centre and one scale for each dimension")
        is_placed = np.isfinite(self.centre + self.scale).all() and self.scale.min() > 0
        require(is_placed, "a density's centre must be finite, and its scale finite and above 0")
        size = self.family.size(len(self.centre))
        require(self.theta.shape == (size,), f"θ must have {size} entries, not the shape {self.theta.shape}")

    def check(self) -> None:
        """Refuse a θ that cannot be normalised."""
        if not self.gaussian_share:
            self.family.check(self.theta[None], self.centre[None], self.scale[None])

    def log_values(self, samples: "Samples") -> Array:
        """The log of the unnormalised density at each sample."""
        values = samples.features @ self.theta
        if self.gaussian_share:
            standard = (samples.points - self.centre) / self.scale
            values -= self.gaussian_share / 2 * np.einsum("ij,ij->i", standard, standard)
        return values


class Samples(NamedTuple):
    points: Array  # [sample, dimension]
    features: Array  # φ of each, whose mean estimates E[φ] (equation 16)
    acceptance: float = 1.0


def draw(density: Density, count: int, rng: np.random.Generator, warm_up: int | None = None) -> Samples:
    """`count` successive states of the family's sampler, after `warm_up` that are thrown away."""
    density.check()
    family, dimension = density.family, len(density.centre)
    leapfrog_steps, step_size = _dynamics(family, dimension)
    if warm_up is None:
        # About ten times as long as the chain takes to forget where it was.
        warm_up = {0: 30 * dimension + 50, 1: 100}.get(leapfrog_steps, 30)
    require(count >= 1 and warm_up >= 0, "a chain needs at least one sample, and no negative warm-up")
    features, gradient, constants = family.compiled(dimension)
    target = _Target(density.theta, density.centre, density.scale, float(density.gaussian_share), constants)
    points, phis = np.empty((count, dimension)), np.empty((count, len(density.theta)))
    for _ in range(_RETRIES):
        acceptance = _run(features, gradient, target, step_size, leapfrog_steps, warm_up, rng, points, phis)
        if acceptance >= _MIN_ACCEPTANCE or (family.step_size and acceptance > 0):
            return Samples(points, phis, acceptance)
        if family.step_size:
            break
        step_size /= 3
    remedy = "Set a smaller step_size, and check that φ is finite and its gradient right."
    raise SettingsError("the sampler rejects nearly every step", remedy)


def _dynamics(family: ExponentialFamily, dimension: int) -> tuple[int, float]:
    """The number of leapfrog steps, which is 0 for Metropolis, and the step size."""
    if family.sampler == "metropolis" or family.gradient is None:
        return 0, family.step_size or 2.4 / math.sqrt(dimension)
    if family.sampler == "langevin":
        return 1, family.step_size or 1.4 / dimension ** (1 / 6)
    # A quarter of a Gaussian's period makes successive samples independent.
    return family.leapfrog_steps, family.step_size or min(math.pi / 2 / family.leapfrog_steps, 0.6)


class _Target(NamedTuple):
    theta: Array
    centre: Array
    scale: Array
    gaussian_share: float
    constants: Array


@step
def _log_value(target: _Target, x: Array, phi: Array) -> float:
    value = 0.0
    for index in range(len(phi)):
        value += target.theta[index] * phi[index]
    if target.gaussian_share:
        for index in range(len(x)):
            standard = (x[index] - target.centre[index]) / target.scale[index]
            value -= target.gaussian_share / 2 * standard * standard
    return value


@step
def _push(target: _Target, x: Array, slopes: Array, momentum: Array, time: float) -> None:
    """The momentum goes up the slope of the log-density. The paper prints the opposite sign."""
    for index in range(len(x)):
        momentum[index] += time * slopes[index] * target.scale[index]
    if target.gaussian_share:
        for index in range(len(x)):
            standard = (x[index] - target.centre[index]) / target.scale[index]
            momentum[index] -= time * target.gaussian_share * standard


@step
def _drift(target: _Target, x: Array, momentum: Array, time: float) -> None:
    for index in range(len(x)):
        x[index] += time * momentum[index] * target.scale[index]


@step
def _kinetic_energy(momentum: Array) -> float:
    total = 0.0
    for index in range(len(momentum)):
        total += momentum[index] * momentum[index]
    return total / 2


@step
def _copy(source: Array, to: Array) -> None:
    for index in range(len(source)):
        to[index] = source[index]


@kernel
def _run(
    features: Any,
    gradient: Any,
    target: _Target,
    step_size: float,
    leapfrog_steps: int,
    warm_up: int,
    rng: np.random.Generator,
    points: Array,
    phis: Array,
) -> float:
    """Fill `points` and `phis`, and return the share of proposals accepted."""
    dimension, size = points.shape[1], phis.shape[1]
    x, phi, slopes = np.empty(dimension), np.empty(size), np.zeros(dimension)
    new_x, new_phi, new_slopes = np.empty(dimension), np.empty(size), np.zeros(dimension)
    momentum, accepted = np.empty(dimension), 0
    _copy(target.centre, x)
    features(x, phi, target.constants)
    gradient(x, target.theta, slopes, target.constants)
    value = _log_value(target, x, phi)
    for sample in range(-warm_up, len(points)):
        for index in range(dimension):
            momentum[index] = rng.standard_normal()
        _copy(x, new_x)
        energy = _kinetic_energy(momentum)
        if leapfrog_steps == 0:
            _drift(target, new_x, momentum, step_size)
        else:
            # A step of varying length cannot keep returning to where it began.
            time = step_size * (0.8 + 0.4 * rng.random())
            _push(target, new_x, slopes, momentum, time / 2)
            for remaining in range(leapfrog_steps - 1, -1, -1):
                _drift(target, new_x, momentum, time)
                gradient(new_x, target.theta, new_slopes, target.constants)
                _push(target, new_x, new_slopes, momentum, time if remaining else time / 2)
        features(new_x, new_phi, target.constants)
        new_value = _log_value(target, new_x, new_phi)
        gain = new_value - value + energy - _kinetic_energy(momentum)
        if math.log(rng.random()) < gain < math.inf:
            _copy(new_x, x)
            _copy(new_phi, phi)
            _copy(new_slopes, slopes)
            value, accepted = new_value, accepted + 1
        if sample >= 0:
            _copy(x, points[sample])
            _copy(phi, phis[sample])
    return accepted / (warm_up + len(points))
