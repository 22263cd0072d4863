"""Markov chains that draw from `exp(θ·φ(x))` without knowing its integral: Metropolis, Langevin and HMC."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from recog.acoustic.mixtures.exponential.family import ExponentialFamily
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


def draw(density: Density, count: int, rng: np.random.Generator, warm_up: int = 30) -> Samples:
    """`count` samples from one chain of the family's sampler, after `warm_up` that are thrown away."""
    require(count >= 1 and warm_up >= 0, "a chain needs at least one sample, and no negative warm-up")
    density.check()
    family, dimension = density.family, len(density.centre)
    features, gradient, constants = family.compiled(dimension)
    target = _Target(density.theta, density.centre, density.scale, float(density.gaussian_share), constants)
    moves = _moves(family, dimension)
    points, phis = np.empty((count, dimension)), np.empty((count, len(density.theta)))
    for _ in range(_RETRIES):
        acceptance = _run(features, gradient, target, moves, warm_up, rng, points, phis)
        if acceptance >= _MIN_ACCEPTANCE or (family.step_size and acceptance > 0):
            return Samples(points, phis, acceptance)
        if family.step_size:
            break
        moves = moves._replace(step_size=moves.step_size / 3)
    remedy = "Set a smaller step_size, and check that φ is finite and its gradient right."
    raise SettingsError("the sampler rejects nearly every step", remedy)


class _Moves(NamedTuple):
    leapfrog_steps: int  # 0 for Metropolis, and 1 for Langevin
    step_size: float
    thinning: int


def _moves(family: ExponentialFamily, dimension: int) -> _Moves:
    """The family's settings. Those left at zero get values that suit a Gaussian of this dimension."""
    if family.sampler == "metropolis" or family.gradient is None:
        steps, size, thinning = 0, 2.4 / math.sqrt(dimension), 2 * dimension + 2
    elif family.sampler == "langevin":
        steps, size, thinning = 1, 1.4 / dimension ** (1 / 6), round(2 * dimension ** (1 / 3))
    else:  # A trajectory lasts a quarter of the Gaussian's period, and so forgets where it began.
        steps, size, thinning = family.leapfrog_steps, min(math.pi / 2 / family.leapfrog_steps, 0.6), 1
    return _Moves(steps, float(family.step_size or size), family.thinning or thinning)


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
    moves: _Moves,
    warm_up: int,
    rng: np.random.Generator,
    points: Array,
    phis: Array,
) -> float:
    """Fill `points` and `phis`, and return the share of proposals accepted."""
    dimension, size = points.shape[1], phis.shape[1]
    leapfrog_steps, step_size, thinning = moves
    x, phi, slopes = np.empty(dimension), np.empty(size), np.zeros(dimension)
    new_x, new_phi, new_slopes = np.empty(dimension), np.empty(size), np.zeros(dimension)
    momentum, accepted = np.empty(dimension), 0
    _copy(target.centre, x)
    features(x, phi, target.constants)
    gradient(x, target.theta, slopes, target.constants)
    value = _log_value(target, x, phi)
    for move in range(-warm_up * thinning, len(points) * thinning):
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
        if move >= 0 and move % thinning == 0:
            _copy(x, points[move // thinning])
            _copy(phi, phis[move // thinning])
    return accepted / ((warm_up + len(points)) * thinning)
