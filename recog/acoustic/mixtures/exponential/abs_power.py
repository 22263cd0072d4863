"""The family `φ = [x, |x|^α]`, whose tails are heavier than a Gaussian's when α is below 2.

Each dimension has the density `exp(ax + b|x|^α)`. In units of `s = (−b)^(−1/α)` that is
`exp(tz − |z|^α)` with the tilt `t = as`, so one table of integrals over t gives every exact answer.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from recog.acoustic.mixtures.exponential.family import ExactFamily
from recog.acoustic.mixtures.exponential.mixtures import ExponentialMixtures
from recog.acoustic.mixtures.exponential.partition import legendre
from recog.base.settings import require
from recog.base.types import Array

# The table ends where the mean is about this many standard deviations from zero.
_MAX_STANDARD_MEAN = 2000.0
_TABLE_ROWS, _NODES = 3000, 64
_NEGLIGIBLE = 40.0  # how far the log-density falls before its integral is cut off


@dataclass(frozen=True)
class AbsPower(ExactFamily):
    alpha: float = 1.5

    def __post_init__(self) -> None:
        super().__post_init__()
        # At 1 the density can only peak at zero, and below 1 the term in x outgrows the other.
        require(1.1 <= self.alpha <= 4, "alpha must be from 1.1 to 4")

    def size(self, dimension: int) -> int:
        return 2 * dimension

    def constants(self) -> tuple[float, ...]:
        return (self.alpha,)

    def negative(self, dimension: int) -> slice:
        return slice(dimension, 2 * dimension)

    @staticmethod
    def features(x: Array, out: Array, constants: Array) -> None:
        power = constants[0] - 1
        for index in range(len(x)):
            size = abs(x[index])
            out[index] = x[index]
            out[len(x) + index] = size * (math.sqrt(size) if power == 0.5 else size**power)

    @staticmethod
    def gradient(x: Array, theta: Array, out: Array, constants: Array) -> None:
        alpha = constants[0]
        if alpha == 1.5:  # Square roots are several times faster than powers.
            for index in range(len(x)):
                out[index] = math.sqrt(abs(x[index]))
        else:
            for index in range(len(x)):
                out[index] = abs(x[index]) ** (alpha - 1)
        for index in range(len(x)):
            out[index] = theta[index] + alpha * theta[len(x) + index] * math.copysign(out[index], x[index])

    def start(self, means: Array, variances: Array) -> Array:
        """The densities with the same means and variances."""
        table, deviations = _table(self.alpha), np.sqrt(variances)
        tilts = np.interp(np.abs(means) / deviations, table.means / table.deviations, table.tilts)
        return self._thetas(
            np.copysign(tilts, means), deviations / np.interp(tilts, table.tilts, table.deviations)
        )

    def gaussian_expectations(self, means: Array, variances: Array) -> Array:
        from scipy.special import hyp1f1

        # The function is slow, and its ratio to (1 + r²)^(α/2) is smooth and bounded for all r = μ/σ.
        alpha, angles = self.alpha, np.linspace(0, math.pi / 2 - 1e-4, 4000)
        centred = 2 ** (alpha / 2) * math.gamma((alpha + 1) / 2) / math.sqrt(math.pi)
        ratios = centred * hyp1f1(-alpha / 2, 0.5, -(np.tan(angles) ** 2) / 2) * np.cos(angles) ** alpha
        found = np.interp(np.arctan2(np.abs(means), np.sqrt(variances)), angles, ratios)
        return np.hstack([means, found * (means**2 + variances) ** (alpha / 2)])

    def log_partitions(self, thetas: Array) -> Array:
        tilts, units = self._standardised(thetas)
        return (_table(self.alpha).log_partition(np.abs(tilts)) + np.log(units)).sum(axis=1)

    def expectations(self, thetas: Array) -> Array:
        tilts, units = self._standardised(thetas)
        means = np.copysign(_table(self.alpha).log_partition(np.abs(tilts), 1), tilts)
        return np.hstack([units * means, units**self.alpha * _mean_powers(self.alpha, tilts, means)])

    def solve(self, expectations: Array) -> Array:
        """`E[x] / (E|x|^α − |E[x]|^α)^(1/α)` does not depend on the unit, and rises with the tilt."""
        alpha, table = self.alpha, _table(self.alpha)
        means, powers = np.hsplit(expectations, 2)
        require((powers > np.abs(means) ** alpha).all(), "no density has E|x|^α at or below |E[x]|^α")

        def offsets(means: Array, powers: Array) -> Array:
            return np.abs(means) / (powers - np.abs(means) ** alpha) ** (1 / alpha)

        known = offsets(table.means, _mean_powers(alpha, table.tilts, table.means))
        tilts = np.interp(offsets(means, powers), known, table.tilts)
        units = (powers / _mean_powers(alpha, tilts, table.log_partition(tilts, 1))) ** (1 / alpha)
        return self._thetas(np.copysign(tilts, means), units)

    def _thetas(self, tilts: Array, units: Array) -> Array:
        return np.hstack([tilts / units, -(units**-self.alpha)])

    def _standardised(self, thetas: Array) -> tuple[Array, Array]:
        linear, power = np.hsplit(self._checked(thetas)[0], 2)
        units = (-power) ** (-1 / self.alpha)
        is_tabled = np.abs(linear * units) <= 1.001 * _table(self.alpha).tilts[-1]
        require(is_tabled.all(), f"a mean is over {_MAX_STANDARD_MEAN:.0f} standard deviations from zero")
        return linear * units, units


def _mean_powers(alpha: float, tilts: Array, means: Array) -> Array:
    """E|z|^α, by parts."""
    return (1 + tilts * means) / alpha


class _Table(NamedTuple):
    """`exp(tz − |z|^α)` for rising tilts from zero."""

    tilts: Array
    means: Array
    deviations: Array
    log_partition: Any  # a spline in the tilt, whose derivative is the mean


@functools.cache
def _table(alpha: float) -> _Table:
    from scipy.interpolate import CubicHermiteSpline

    last_mode = (_MAX_STANDARD_MEAN**2 / (alpha * (alpha - 1))) ** (1 / alpha)
    tilts = np.sinh(np.linspace(0, math.asinh(alpha * last_mode ** (alpha - 1)), _TABLE_ROWS))[:, None]
    modes = (tilts / alpha) ** (1 / (alpha - 1))
    peaks = tilts * modes - modes**alpha

    def fall(z: Array) -> Array:
        return peaks - tilts * z + np.abs(z) ** alpha

    reaches = np.full((_TABLE_ROWS, 2), [-1e-4, 1e-4])
    while (is_short := fall(modes + reaches) < _NEGLIGIBLE).any():
        reaches[is_short] *= 1.5
    # Three panels, which meet at the kink and at the mode.
    low, high = np.hsplit(modes + reaches, 2)
    edges, (nodes, weights) = np.hstack([low, np.maximum(low, 0), modes, high]), legendre(_NODES)
    lengths = np.diff(edges)[:, :, None]
    points = (edges[:, :-1, None] + lengths * nodes).reshape(_TABLE_ROWS, -1)
    masses = (lengths * weights).reshape(_TABLE_ROWS, -1) * np.exp(-fall(points))
    totals = masses.sum(axis=1)
    means = np.maximum((masses * points).sum(axis=1) / totals, 0)
    variances = (masses * (points - means[:, None]) ** 2).sum(axis=1) / totals
    spline = CubicHermiteSpline(tilts[:, 0], peaks[:, 0] + np.log(totals), means)
    return _Table(tilts[:, 0], means, np.sqrt(variances), spline)


class AbsPowerMixtures(ExponentialMixtures):
    name = "abs-power"
    Settings = AbsPower
