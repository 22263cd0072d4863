"""Table 1 and Figure 1 of Goel and Olsen: how many samples each sampler needs, on known Gaussians."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from recog.acoustic.mixtures.exponential.gaussian import DiagonalGaussian
from recog.acoustic.mixtures.exponential.sampling import Density, draw
from recog.acoustic.mixtures.gaussian import GaussianMixtures
from recog.base.types import Array

TOLERANCE, STEP_SIZE = 0.05, 0.1
FAMILY = DiagonalGaussian(step_size=STEP_SIZE, leapfrog_steps=5, thinning=1)
SAMPLERS = {
    "Box-Muller": None,
    "Metropolis": replace(FAMILY, sampler="metropolis"),
    "Langevin": replace(FAMILY, sampler="langevin"),
    "Hybrid": replace(FAMILY, sampler="hmc"),
}
_CHUNK_NUMBERS = 100_000
_FIGURE_CASE = 1


class Case(NamedTuple):
    """A Gaussian, and how far the mean of its reference lies from its own."""

    mean: Array
    variance: Array
    shift: float


class Run(NamedTuple):
    moments: int  # samples until the estimate of E[φ] stays within the tolerance
    partition: int  # the same for Ψ
    errors: Array  # the largest absolute error of E[φ] at each checkpoint


def measure(gaussians: GaussianMixtures, quick: bool) -> dict[str, Any]:
    """For each sampler and each column of the table, what every seeded run needed."""
    limit, num_runs = (3_000, 3) if quick else (300_000, 9)
    checkpoints = np.unique(np.geomspace(10, limit, 40).round().astype(int))
    cases = _cases(gaussians)
    runs = {
        name: [
            [
                _run(family, case, checkpoints, np.random.default_rng([row, column, seed]))
                for seed in range(num_runs)
            ]
            for column, case in enumerate(cases)
        ]
        for row, (name, family) in enumerate(SAMPLERS.items())
    }
    errors = {
        name: np.median([run.errors for run in row[_FIGURE_CASE]], axis=0).tolist()
        for name, row in runs.items()
    }
    return {
        "limit": limit,
        "moments": {name: [[run.moments for run in cell] for cell in row] for name, row in runs.items()},
        "partition": {name: [[run.partition for run in cell] for cell in row] for name, row in runs.items()},
        "curve": {"samples": checkpoints.tolist(), "errors": errors},
        "method": (
            f"Each of {num_runs} runs starts from a true sample and keeps every move. The paper gives no "
            f"step for this table, so we use that of its training: {STEP_SIZE} whatever the variance, with 5 "
            "leapfrog steps for hybrid Monte Carlo. The Box-Muller row is independent draws from NumPy's "
            "generator. In the last two columns many means are near zero, so the error of a mean is taken "
            "relative to its standard deviation where that is larger."
        ),
    }


def _cases(gaussians: GaussianMixtures) -> list[Case]:
    chosen = np.random.default_rng(0).permutation(gaussians.num_components)[[0, -1]]
    means, variances = (each[chosen].astype(np.float64) for each in (gaussians.means, gaussians.variances))
    simple = [Case(np.ones(1), np.full(1, variance), 0.2 * variance**0.5) for variance in (0.01, 1.0, 100.0)]
    return simple + [Case(mean, variance, 0.05) for mean, variance in zip(means, variances, strict=True)]


def _run(family: DiagonalGaussian | None, case: Case, checkpoints: Array, rng: np.random.Generator) -> Run:
    thetas = FAMILY.start(np.stack([case.mean, case.mean + case.shift]), np.stack([case.variance] * 2))
    truth, log_ratio = FAMILY.expectations(thetas)[0], np.diff(FAMILY.log_partitions(thetas))[0]
    allowed, dimension = TOLERANCE * np.abs(truth), len(case.mean)
    if dimension > 1:
        allowed[:dimension] = np.maximum(allowed[:dimension], TOLERANCE * np.sqrt(case.variance))

    done, moments, partition, errors = 0, 1, 1, []
    error_sum, ratio_sum = np.zeros(len(truth)), 0.0
    for features in _chunks(family, case, thetas[0], int(checkpoints[-1]), rng):
        counts = done + np.arange(1, len(features) + 1)
        # Equations 15 and 16 for every length of the chain. The first is divided by its true value.
        ratio_sums = ratio_sum + np.cumsum(np.exp(features @ (thetas[1] - thetas[0]) - log_ratio))
        error_sums = error_sum + np.cumsum(features - truth, axis=0)
        misses = np.abs(error_sums) / counts[:, None]
        moments = counts[(misses >= allowed).any(axis=1)].max(initial=moments)
        partition = counts[np.abs(ratio_sums / counts - 1) >= TOLERANCE].max(initial=partition)
        errors.append(misses[checkpoints[(checkpoints > done) & (checkpoints <= counts[-1])] - done - 1])
        done, error_sum, ratio_sum = counts[-1], error_sums[-1], ratio_sums[-1]
    return Run(int(moments), int(partition), np.concatenate(errors).max(axis=1))


def _chunks(
    family: DiagonalGaussian | None, case: Case, theta: Array, limit: int, rng: np.random.Generator
) -> Iterator[Array]:
    """φ along one chain, in pieces that fit the cache. Without a family, the samples are independent."""
    dimension, deviation = len(case.mean), np.sqrt(case.variance)
    last, size = rng.normal(case.mean, deviation), _CHUNK_NUMBERS // dimension
    for done in range(0, limit, size):
        count = min(size, limit - done)
        if family is None:
            yield FAMILY.phi(case.mean + deviation * rng.standard_normal((count, dimension)))
        else:
            samples = draw(Density(family, theta, last, np.ones(dimension)), count, rng, warm_up=0)
            last = samples.points[-1]
            yield samples.features
