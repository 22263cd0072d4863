"""The diagonal Gaussian as an exponential family: `φ = [x, x²]` and `θ = [μ/σ², −1/(2σ²)]`.

It adds nothing to the ordinary Gaussian model. Its use is to show what training by sampling costs.
"""

import math
from dataclasses import dataclass

import numpy as np

from recog.acoustic.mixtures.exponential.family import ExactFamily
from recog.acoustic.mixtures.exponential.mixtures import ExponentialMixtures
from recog.base.settings import require
from recog.base.types import Array


@dataclass(frozen=True)
class DiagonalGaussian(ExactFamily):
    def size(self, dimension: int) -> int:
        return 2 * dimension

    def negative(self, dimension: int) -> slice:
        return slice(dimension, 2 * dimension)

    @staticmethod
    def features(x: Array, out: Array, constants: Array) -> None:
        for index in range(len(x)):
            out[index], out[len(x) + index] = x[index], x[index] * x[index]

    @staticmethod
    def gradient(x: Array, theta: Array, out: Array, constants: Array) -> None:
        for index in range(len(x)):
            out[index] = theta[index] + 2 * theta[len(x) + index] * x[index]

    def start(self, means: Array, variances: Array) -> Array:
        return np.hstack([means / variances, -0.5 / variances])

    def gaussian_expectations(self, means: Array, variances: Array) -> Array:
        return np.hstack([means, means**2 + variances])

    def log_partitions(self, thetas: Array) -> Array:
        means, variances = self.moments(thetas)
        return (means**2 / variances + np.log(2 * math.pi * variances)).sum(axis=1) / 2

    def expectations(self, thetas: Array) -> Array:
        return self.gaussian_expectations(*self.moments(thetas))

    def solve(self, expectations: Array) -> Array:
        means, squares = np.hsplit(expectations, 2)
        require((squares > means**2).all(), "no Gaussian has a mean square at or below its squared mean")
        return self.start(means, squares - means**2)

    def moments(self, thetas: Array) -> tuple[Array, Array]:
        """Means and variances."""
        linear, quadratic = np.hsplit(self._checked(thetas)[0], 2)
        return -0.5 * linear / quadratic, -0.5 / quadratic


class DiagonalGaussianMixtures(ExponentialMixtures):
    name = "exponential-gaussian"
    Settings = DiagonalGaussian
