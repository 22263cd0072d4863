"""A diagonal Gaussian with a free weight for each quadrant of its first few dimensions.

`φ = [x, x², I_0, I_1, ...]`, where `I_k` is one if the bits of k say which of those x are above zero.
"""

import math
from dataclasses import dataclass

import numpy as np

from recog.acoustic.mixtures.exponential.family import ExactFamily
from recog.acoustic.mixtures.exponential.gaussian import DiagonalGaussian
from recog.acoustic.mixtures.exponential.mixtures import ExponentialMixtures
from recog.base.settings import require
from recog.base.types import Array

_GAUSSIAN = DiagonalGaussian()

# Frames with exponential tails are likeliest under an infinitely distant Gaussian, so μ/σ stays this
# near to the frames' own.
_REACH = 4.0
_LEAST_MASS = 1e-12


@dataclass(frozen=True)
class Quadrant(ExactFamily):
    quadrant_dimensions: int = 4

    gradient = staticmethod(DiagonalGaussian.gradient)  # The accept step of HMC takes care of the jumps.

    def __post_init__(self) -> None:
        super().__post_init__()
        require(1 <= self.quadrant_dimensions <= 8, "quadrant_dimensions must be from 1 to 8")

    def size(self, dimension: int) -> int:
        return 2 * dimension + 2 ** min(self.quadrant_dimensions, dimension)

    def constants(self) -> tuple[float, ...]:
        return (self.quadrant_dimensions,)

    def negative(self, dimension: int) -> slice:
        return _GAUSSIAN.negative(dimension)

    @staticmethod
    def features(x: Array, out: Array, constants: Array) -> None:
        for index in range(len(x)):
            out[index], out[len(x) + index] = x[index], x[index] * x[index]
        quadrant = 0
        for index in range(min(int(constants[0]), len(x))):
            quadrant += int(x[index] > 0) << index
        for index in range(len(out) - 2 * len(x)):
            out[2 * len(x) + index] = index == quadrant

    def start(self, means: Array, variances: Array) -> Array:
        weights = np.zeros((len(means), len(self._signs(means.shape[1]))))
        return np.hstack([_GAUSSIAN.start(means, variances), weights])

    def gaussian_expectations(self, means: Array, variances: Array) -> Array:
        masses = np.exp(self._log_masses(means / np.sqrt(variances)))
        return np.hstack([_GAUSSIAN.gaussian_expectations(means, variances), masses])

    def log_partitions(self, thetas: Array) -> Array:
        gaussians, log_masses = self._parts(thetas)
        return _GAUSSIAN.log_partitions(gaussians) + np.logaddexp.reduce(log_masses, axis=1)

    def expectations(self, thetas: Array) -> Array:
        gaussians, log_masses = self._parts(thetas)
        masses = np.exp(log_masses - np.logaddexp.reduce(log_masses, axis=1, keepdims=True))
        means, variances = _GAUSSIAN.moments(gaussians)
        signs, shifted, scales = self._signs(means.shape[1]), means.copy(), np.sqrt(variances)
        cut = np.s_[:, : signs.shape[1]]
        shifted[cut] = scales[cut] * _cut_mean(means[cut] / scales[cut], masses @ (signs > 0))
        # On either side of zero, integration by parts gives E[x²] = σ² + μ E[x].
        return np.hstack([shifted, variances + means * shifted, masses])

    def solve(self, expectations: Array) -> Array:
        """The weights can give each quadrant its mass, which leaves a separate problem in each dimension."""
        dimension = self._dimension(expectations)
        moments, masses = np.hsplit(expectations, [2 * dimension])
        means, variances = _GAUSSIAN.moments(_GAUSSIAN.solve(moments))
        signs = self._signs(dimension)
        cut = np.s_[:, : signs.shape[1]]
        means[cut], variances[cut] = _fit_cut_gaussians(means[cut], variances[cut], masses @ (signs > 0))
        # Of the weights that differ by a shared constant, these keep the Gaussian's own Z.
        weights = np.log(np.maximum(masses, _LEAST_MASS)) - self._log_masses(means / np.sqrt(variances))
        weights = np.where(masses < _LEAST_MASS, np.minimum(weights, 0), weights)
        return np.hstack([_GAUSSIAN.start(means, variances), weights])

    def _signs(self, dimension: int) -> Array:
        """±1, as [quadrant, cut dimension]."""
        count = min(self.quadrant_dimensions, dimension)
        return 2 * (np.arange(2**count)[:, None] >> np.arange(count) & 1) - 1

    def _log_masses(self, standard_means: Array) -> Array:
        """The log of a Gaussian's mass in each quadrant, from its μ/σ."""
        from scipy.special import log_ndtr

        signs = self._signs(standard_means.shape[1])
        cut = standard_means[:, : signs.shape[1]]
        return log_ndtr(cut) @ (signs > 0).T + log_ndtr(-cut) @ (signs < 0).T

    def _parts(self, thetas: Array) -> tuple[Array, Array]:
        """The Gaussians' parameters, and the log of their weighted mass in each quadrant."""
        thetas, dimension = self._checked(thetas)
        gaussians, weights = np.hsplit(thetas, [2 * dimension])
        means, variances = _GAUSSIAN.moments(gaussians)
        return gaussians, weights + self._log_masses(means / np.sqrt(variances))


def _cut_mean(centres: Array, positive_masses: Array) -> Array:
    """The mean of a Gaussian of unit variance, cut at zero and weighted to have this mass above it."""
    from scipy.special import erfcx

    above, below = (math.sqrt(2 / math.pi) / erfcx(sign * centres / math.sqrt(2)) for sign in (-1, 1))
    return centres + positive_masses * above - (1 - positive_masses) * below


def _fit_cut_gaussians(means: Array, variances: Array, positive_masses: Array) -> tuple[Array, Array]:
    """The μ and σ² whose cut Gaussians have these moments, by bisection on t = μ/σ."""
    squares = variances + means**2

    def best_scales(t: Array) -> Array:
        return (np.sqrt((t * means) ** 2 + 4 * squares) - t * means) / 2

    t = means / np.sqrt(variances)
    for halvings in range(1, 31):
        t += np.sign(means / best_scales(t) - _cut_mean(t, positive_masses)) * _REACH / 2**halvings
    return t * best_scales(t), best_scales(t) ** 2


class QuadrantMixtures(ExponentialMixtures):
    name = "quadrant"
    Settings = Quadrant
