"""Maximum-likelihood precision matrices of two constrained forms, from covariances `[component, d, d]`.

A pancake's is `λI + Σ_k f_k f_k'`. With a shared basis it is `Σ_s λ_s a_s a_s'`, where a loading λ_s may
be negative so long as the sum is positive definite.
"""

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from recog.base.jit import kernel
from recog.base.types import Array

_CHUNK = 512
_POWER_ITERATIONS = 30
_BASIS_STEPS = (0.5, 0.2, 0.05, 0.01)


def chunks(count: int) -> Iterator[slice]:
    """Runs of components or frames that are short enough to keep their float64 temporaries small."""
    return (slice(start, start + _CHUNK) for start in range(0, count, _CHUNK))


def floored(covariances: Array, floor: Array) -> Array:
    """No narrower in any direction than the diagonal covariance `floor`."""
    with contextlib.suppress(np.linalg.LinAlgError):  # This test costs a tenth of the cure.
        np.linalg.cholesky(covariances - np.diag(floor))
        return covariances
    units = np.sqrt(np.outer(floor, floor))
    variances, axes = np.linalg.eigh(covariances / units)
    return (axes * np.maximum(variances, 1)[:, None]) @ axes.transpose(0, 2, 1) * units


def fit_pancakes(covariances: Array, rank: int) -> tuple[Array, Array]:
    """λ and the factors. The narrowest axes keep their own variances, and the others share their mean."""
    variances, axes = np.linalg.eigh(covariances)
    loadings = 1 / variances[:, rank:].mean(axis=1, keepdims=True)
    lengths = np.sqrt(np.maximum(1 / variances[:, :rank] - loadings, 0))
    return loadings, axes[:, :, :rank].transpose(0, 2, 1) * lengths[:, :, None]


def expand(basis: Array, loadings: Array) -> Array:
    """Equation 27, as float64 matrices."""
    return np.tensordot(loadings.astype(np.float64), _outer_products(basis), 1)


def choose_directions(correlations: Array, counts: Array, number: int) -> Array:
    """Unit vectors along which these matrices, which have zeros on their diagonals, are largest.

    To second order, a direction `a` gains `Σ n (a'Ra)² / 4`. Power iteration climbs that, and what one
    direction explains is then taken away before the next is sought.
    """
    residuals = (correlations * np.sqrt(counts)[:, None, None]).astype(np.float32)
    size = residuals.shape[1]
    directions = np.random.default_rng(0).normal(size=(number, size)).astype(np.float32)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    for direction in directions:
        for _ in range(_POWER_ITERATIONS):
            images = (residuals.reshape(-1, size) @ direction).reshape(-1, size)
            pull = (images @ direction) @ images
            # Going half way damps the swing that plain iteration has between two equally good axes.
            direction += pull / max(np.linalg.norm(pull), 1e-20)
            direction /= np.linalg.norm(direction)
        residuals -= (residuals @ direction @ direction)[:, None, None] * np.outer(direction, direction)
    return directions


def improve_basis(basis: Array, loadings: Array, covariances: Array, counts: Array) -> Array:
    """One step of Fisher scoring for every direction, as long as keeps the likelihood rising."""
    size = basis.shape[1]
    gaps, curvatures = np.zeros((2, len(basis), size, size))
    for part in chunks(len(counts)):
        modelled = np.linalg.inv(expand(basis, loadings[part]))
        weights = counts[part, None] * loadings[part]
        gaps += np.tensordot(weights.T, modelled - covariances[part], 1)
        curvatures += np.tensordot((weights * loadings[part] * _spreads(basis, modelled)).T, modelled, 1)
    # A frame's worth of ridge holds still the directions that no component uses yet.
    steps = np.linalg.solve(curvatures + np.eye(size), gaps @ basis[:, :, None])[:, :, 0]
    to_beat = _objective(basis, loadings, covariances, counts)
    trials = (basis + length * steps for length in _BASIS_STEPS)
    return next((each for each in trials if _objective(each, loadings, covariances, counts) > to_beat), basis)


def fit_loadings(basis: Array, loadings: Array, covariances: Array, sweeps: int) -> Array:
    """Give each loading in turn its best value for the others, which keeps every precision valid."""
    basis, loadings = basis.astype(np.float64), loadings.astype(np.float64)
    for part in chunks(len(loadings)):
        modelled = np.linalg.inv(expand(basis, loadings[part]))
        _sweep_loadings(basis, _spreads(basis, covariances[part]), sweeps, modelled, loadings[part])
    return loadings


def _outer_products(basis: Array) -> Array:
    return basis[:, :, None].astype(np.float64) * basis[:, None]


def _spreads(basis: Array, covariances: Array) -> Array:
    """The variance along each direction, as [component, direction]."""
    return np.tensordot(covariances, _outer_products(basis), ((1, 2), (1, 2)))


def _objective(basis: Array, loadings: Array, covariances: Array, counts: Array) -> float:
    """Twice the auxiliary function, or minus infinity if any precision is not positive definite."""
    total = 0.0
    for part in chunks(len(counts)):
        precisions = expand(basis, loadings[part])
        try:
            log_determinants = 2 * np.log(np.einsum("cii->ci", np.linalg.cholesky(precisions))).sum(axis=1)
        except np.linalg.LinAlgError:
            return -math.inf
        total += counts[part] @ (log_determinants - np.einsum("cij,cij->c", precisions, covariances[part]))
    return total


@kernel
def _sweep_loadings(basis: Array, spreads: Array, sweeps: int, modelled: Array, loadings: Array) -> None:
    """The best loading makes the model's variance along its direction equal that of the frames."""
    number, size = basis.shape
    image = np.empty(size)
    for component in range(len(loadings)):
        covariance = modelled[component]
        for turn in range(sweeps * number):
            direction, spread = turn % number, 0.0
            for i in range(size):
                total = 0.0
                for j in range(size):
                    total += covariance[i, j] * basis[direction, j]
                image[i] = total
                spread += total * basis[direction, i]
            wanted = spreads[component, direction]
            loadings[component, direction] += 1 / wanted - 1 / spread
            # Sherman and Morrison's update of the inverse.
            for i in range(size):
                factor = image[i] * (wanted - spread) / spread**2
                for j in range(size):
                    covariance[i, j] += factor * image[j]
