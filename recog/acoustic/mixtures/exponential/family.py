"""What defines an exponential family: its features φ, and which parameters θ give a density.

A definition is a frozen dataclass. Its fields are the family's settings, which a recipe's `[family]`
section overrides and a model saves. `register_family` makes it trainable and decodable.
"""

import functools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numba.experimental.function_type  # noqa: F401  (teaches Numba to pass C functions to cached kernels)
import numpy as np
from numba import types
from numba.core.errors import NumbaError

from recog.acoustic.mixtures.elliptical import MixtureSettings
from recog.acoustic.mixtures.expectation import read_only
from recog.base.errors import SettingsError
from recog.base.jit import callback, kernel
from recog.base.settings import require
from recog.base.types import Array

_VECTOR = types.float64[::1]
_FEATURES, _GRADIENT = types.void(*[_VECTOR] * 3), types.void(*[_VECTOR] * 4)

# Where the tails are probed, in standard deviations.
_NEAR, _FAR = 1e2, 1e4


@dataclass(frozen=True)
class ExponentialFamily(MixtureSettings, ABC):
    """Give `size` and `features`. The other members have defaults."""

    estimation: Literal["exact", "sampled", "quadrature"] = "sampled"
    sampler: Literal["auto", "hmc", "langevin", "metropolis"] = "auto"  # HMC, given a gradient
    samples: int = 1000  # for each estimate of E[φ] and each link of a chain of ratios
    step_size: float = 0.0  # in standard deviations; 0 chooses one to suit the sampler
    leapfrog_steps: int = 5
    thinning: int = (
        0  # moves for each sample that is kept; 0 chooses enough to make samples nearly independent
    )
    gradient_steps: int = 10  # the most for one component in one update
    max_indicator_weight: float = 2.0  # in sampled training, since chains seldom cross a higher jump
    reference: Literal["gaussian", "previous"] = "gaussian"  # where each chain of ratios starts
    seed: int = 0

    # A static method `gradient(x, theta, out, constants)`, which writes the derivative of θ·φ(x) by x.
    gradient: ClassVar[Any] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require(100 <= self.samples <= 1_000_000, "samples must be from 100 to 1000000")
        require(0 <= self.step_size <= 10, "step_size must be from 0 to 10")
        require(1 <= self.leapfrog_steps <= 1000, "leapfrog_steps must be from 1 to 1000")
        require(self.gradient_steps >= 1, "gradient_steps must be at least 1")
        require(0 <= self.thinning <= 10_000, "thinning must be from 0 to 10000")
        require(0 < self.max_indicator_weight < math.inf, "max_indicator_weight must be finite and above 0")
        require(self.seed >= 0, "seed cannot be negative")
        if self.estimation == "exact" and not isinstance(self, ExactFamily):
            raise SettingsError(f"{self._title} has no exact answers", 'Set estimation = "sampled".')
        if self.sampler in ("hmc", "langevin") and self.gradient is None:
            problem = f"the sampler '{self.sampler}' needs a gradient, and {self._title} has none"
            raise SettingsError(problem, 'Define one, or set sampler = "metropolis".')

    @abstractmethod
    def size(self, dimension: int) -> int:
        """The length of φ and of θ."""

    @staticmethod
    @abstractmethod
    def features(x: Array, out: Array, constants: Array) -> None:
        """Write φ(x) to `out`, in Python that Numba can compile."""

    def constants(self) -> tuple[float, ...]:
        """The settings that `features` and `gradient` need."""
        return ()

    def negative(self, dimension: int) -> slice | list[int]:
        """The entries of θ that must stay below zero."""
        return []

    def start(self, means: Array, variances: Array) -> Array:
        """A θ near each diagonal Gaussian. By default θ·φ is fitted to its log-density by least squares."""
        dimension = means.shape[1]
        noise, negative = _standard_cloud(dimension, 4 * self.size(dimension)), self.negative(dimension)
        log_densities, thetas = -0.5 * (noise**2).sum(axis=1), []
        for mean, variance in zip(means, variances, strict=True):
            features = self.phi(mean + noise * np.sqrt(variance))
            spreads = np.where(np.ptp(features, axis=0) > 0, features.std(axis=0), 1)
            standard = (features - features.mean(axis=0)) / spreads
            normal = standard.T @ standard + 1e-9 * len(noise) * np.eye(len(spreads))
            weights = np.linalg.solve(normal, standard.T @ log_densities)
            weights[negative] = np.minimum(weights[negative], -1e-3)
            thetas.append(weights / spreads)
        return np.array(thetas)

    def gaussian_expectations(self, means: Array, variances: Array) -> Array:
        """E[φ] under each diagonal Gaussian, which smooths the statistics. By default from fixed points."""
        noise = _standard_cloud(means.shape[1], 256)
        pairs = zip(means, np.sqrt(variances), strict=True)
        return np.array([self.phi(mean + noise * scale).mean(axis=0) for mean, scale in pairs])

    def valid(self, thetas: Array, centres: Array, scales: Array) -> Array:
        """Whether each θ gives a density, whose mass should lie within some `scales` of its centre.

        No finite test can prove that. This one wants the signs right, and the density to fall faster
        than 1/r along every axis and some other rays.
        """
        valid = self._has_right_signs(thetas, centres.shape[1])
        for index in np.flatnonzero(valid):
            with np.errstate(all="ignore"):
                near, far = self.tail_features(centres[index], scales[index], (_NEAR, _FAR)) @ thetas[index]
                # NaN is allowed, since it comes from features such as exp(x) that overflow out here.
                valid[index] = not ((far > near - math.log(_FAR / _NEAR)) | (far == np.inf)).any()
        return valid

    def tail_features(self, centre: Array, scale: Array, distances: tuple[float, ...]) -> Array:
        """φ along rays from a centre, as [distance, ray, size]."""
        dimension = len(centre)
        rays = np.vstack([np.eye(dimension), -np.eye(dimension), _standard_cloud(dimension, 16)]) * scale
        points = centre + np.multiply.outer(distances, rays)
        return self.phi(points.reshape(-1, dimension)).reshape(len(distances), len(rays), -1)

    def check(self, thetas: Array, centres: Array, scales: Array) -> None:
        """Refuse parameters, as [component, size], that give no density."""
        shape = (len(centres), self.size(centres.shape[1]))
        require(thetas.shape == shape, f"{self._title} needs parameters of shape {shape}, not {thetas.shape}")
        if len(wrong := np.flatnonzero(~self.valid(thetas, centres, scales))):
            problem = f"the {self._title} parameters of component {wrong[0]} give no density"
            raise SettingsError(problem, "They must be finite, and make θ·φ(x) fall in every direction.")

    def phi(self, points: Array, dtype: type = np.float64) -> Array:
        """φ of each point, as [point, size]."""
        points = np.ascontiguousarray(points, dtype)
        features, _, constants = self.compiled(points.shape[1])
        out: Array = np.empty((len(points), self.size(points.shape[1])), dtype)
        _map_features(features, constants, read_only(points), out)
        return out

    def compiled(self, dimension: int) -> tuple[Any, Any, Array]:
        """`features` and `gradient` as C functions, so that one compiled sampler serves every family."""
        constants = tuple(map(float, self.constants()))
        functions = type(self).features, type(self).gradient
        return _compile(self._title, *functions, constants, dimension, self.size(dimension))

    @property
    def _title(self) -> str:
        return type(self).__name__

    def _has_right_signs(self, thetas: Array, dimension: int) -> Array:
        return np.hstack([np.isfinite(thetas), thetas[:, self.negative(dimension)] < 0]).all(axis=1).ravel()


@dataclass(frozen=True)
class ExactFamily(ExponentialFamily):
    """A family whose integrals are known. Each method takes one row for each component."""

    estimation: Literal["exact", "sampled", "quadrature"] = "exact"

    @abstractmethod
    def log_partitions(self, thetas: Array) -> Array:
        """log Z(θ)."""

    @abstractmethod
    def expectations(self, thetas: Array) -> Array:
        """E[φ] under θ."""

    @abstractmethod
    def solve(self, expectations: Array) -> Array:
        """The θ with this E[φ], which is the likeliest θ for frames with this mean φ."""

    def valid(self, thetas: Array, centres: Array, scales: Array) -> Array:
        return self._has_right_signs(thetas, centres.shape[1])

    def _checked(self, thetas: Array) -> tuple[Array, int]:
        """Valid float64 parameters, and the dimension of their densities."""
        thetas = np.asarray(thetas, np.float64)
        unit = np.ones((len(thetas), self._dimension(thetas)))
        self.check(thetas, unit, unit)
        return thetas, unit.shape[1]

    def _dimension(self, rows: Array) -> int:
        size = rows.shape[1] if rows.ndim == 2 else 0
        fitting = [dimension for dimension in range(1, size + 1) if self.size(dimension) == size]
        require(fitting, f"{self._title} has no parameters of shape {rows.shape}")
        return fitting[0]


def probe_points(dimension: int) -> Array:
    """A few fixed points in general position, the same in every version of NumPy."""
    return 2 * np.sin(np.arange(1.0, 4 * dimension + 1) ** 2).reshape(4, dimension)


@functools.cache
def _standard_cloud(dimension: int, pairs: int) -> Array:
    """Fixed points whose mean is exactly 0 and whose variance is exactly 1."""
    half = np.random.default_rng(0).normal(size=(pairs, dimension))
    return np.vstack([half, -half]) / np.sqrt((half**2).mean(axis=0))


@functools.cache
def _compile(
    title: str, features: Any, gradient: Any, constants: tuple[float, ...], dimension: int, size: int
) -> tuple[Any, Any, Array]:
    values = np.array(constants, np.float64)
    _rehearse(title, features, gradient, values, dimension, size)
    try:
        return _callback(features, _FEATURES), _callback(gradient or _no_gradient, _GRADIENT), values
    except NumbaError as error:
        reason = " ".join(str(error).splitlines()[1:2]) or type(error).__name__
        remedy = "Use loops, `math` and NumPy's basic functions."
        raise SettingsError(f"Numba cannot compile {title} ({reason})", remedy) from error


_callback = functools.cache(callback)


def _rehearse(title: str, features: Any, gradient: Any, constants: Array, dimension: int, size: int) -> None:
    """Run a definition as plain Python, where a stray index is an exception and not a crash."""

    def run(function: Any, length: int, *inputs: Array) -> Array:
        out, name = np.full(length, np.nan), f"{title}.{function.__name__}"
        try:
            function(*inputs, out, constants)
        except (IndexError, TypeError, ValueError) as error:
            remedy = f"Check its arguments: x has {dimension} entries, and `size` gives φ {size}."
            raise SettingsError(f"{name} failed ({error})", remedy) from error
        require(np.isfinite(out).all(), f"{name} must write a finite number to all {length} entries of out")
        return out

    theta, direction = np.cos(np.arange(size)), 1e-6 * np.cos(np.arange(dimension))
    for x in probe_points(dimension):
        rise = theta @ (run(features, size, x + direction) - run(features, size, x - direction)) / 2
        if gradient and not math.isclose(
            run(gradient, dimension, x, theta) @ direction, rise, rel_tol=1e-3, abs_tol=1e-10
        ):
            problem = f"{title}.gradient disagrees with finite differences of its features"
            raise SettingsError(problem, "It must write the derivative of θ·φ(x) by x.")


def _no_gradient(x: Array, theta: Array, out: Array, constants: Array) -> None:
    pass


@kernel
def _map_features(features: Any, constants: Array, points: Array, out: Array) -> None:
    x, phi = np.empty(points.shape[1]), np.empty(out.shape[1])
    for row in range(len(points)):
        for index in range(len(x)):
            x[index] = points[row, index]
        features(x, phi, constants)
        for index in range(len(phi)):
            out[row, index] = phi[index]
