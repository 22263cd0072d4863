"""Mixtures of any exponential family as an emission model. Scoring is a dot product with φ(x)."""

import dataclasses
import functools
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np

from recog.acoustic.mixtures import expectation, rows
from recog.acoustic.mixtures.elliptical import fit_moments, normalised, state_spread
from recog.acoustic.mixtures.exponential import fitting
from recog.acoustic.mixtures.exponential.family import ExactFamily, ExponentialFamily, probe_points
from recog.acoustic.mixtures.exponential.sampling import Density
from recog.acoustic.mixtures.family import Accumulate, Emissions, Statistics, saved_offsets, saved_positive
from recog.acoustic.mixtures.gaussian import GaussianMixtures
from recog.acoustic.registry import FAMILIES
from recog.base import progress, simd
from recog.base.errors import ModelError, SettingsError
from recog.base.settings import require
from recog.base.storage import Saved
from recog.base.types import Array

Definition = TypeVar("Definition", bound=type[ExponentialFamily])

# A float32 dot product cancels the digits of (mean / standard deviation)², so that ratio has a limit.
MAX_STANDARD_MEAN = 300.0

# A variance is raised to its floor by mixing in a wider Gaussian, which gets at least this share.
_FLOOR_SHARE = 0.1


def _score(parameters: Array, layout: Array, block: Array, states: Array, count: int, out: Array) -> None:
    work = simd.scratch(rows.work_size(layout))
    for index in range(count):
        first, size = rows.dot_products(parameters, layout, block, states, index, count, work)
        for row in range(size):
            constant = rows.constant(parameters, layout, first + row, 0)
            rows.set_component(work, row, rows.row_value(layout, work, row) + constant)
        rows.finish(layout, work, size, states[index], out)


@dataclass(frozen=True, eq=False)
class ExponentialMixtures(Emissions):
    """A subclass gives only `name`, and as `Settings` the family's definition."""

    scorer = _score

    settings: ExponentialFamily
    weights: Array  # [component], summing to one in each state
    thetas: Array  # [component, size]
    log_partitions: Array  # [component]
    # The mean and variance of each component's frames. They play no part in a score: they tell the
    # samplers where to look, and are the Gaussians to which constrained MLLR fits a speaker.
    centres: Array
    variances: Array
    signature: Array  # φ at some fixed points, which shows whether the definition has changed

    def __post_init__(self) -> None:
        super().__post_init__()
        self.settings.check(self.thetas, self.centres, np.sqrt(self.variances))

    @property
    def dimension(self) -> int:
        return self.centres.shape[1]

    @property
    def num_parameters(self) -> int:
        return self.weights.size + self.thetas.size

    @property
    def means(self) -> Array:
        return self.centres

    @functools.cached_property
    def precisions(self) -> Array:
        return 1 / self.variances

    @classmethod
    def stages(cls, gaussians: GaussianMixtures, settings: ExponentialFamily, accumulate: Accumulate) -> Self:
        means = gaussians.means.astype(np.float64)
        variances = np.maximum(gaussians.variances, (means / MAX_STANDARD_MEAN) ** 2)
        signature, scales = settings.phi(probe_points(gaussians.dimension)), np.sqrt(variances)
        thetas = np.asarray(settings.start(means, variances), np.float32)
        settings.check(thetas, means, scales)
        if isinstance(settings, ExactFamily) and settings.estimation == "exact":
            log_partitions = settings.log_partitions(thetas)
        else:
            rng, log_partitions = np.random.default_rng(settings.seed), np.empty(len(thetas))
            with progress.task("Estimating partition functions", len(thetas)) as advance:
                for index, row in enumerate(zip(thetas, means, scales, strict=True)):
                    log_partitions[index] = fitting.estimate_log_partition(Density(settings, *row), rng)
                    advance(1)
        return cls(
            settings,
            gaussians.offsets,
            gaussians.weights,
            thetas,
            log_partitions,
            means,
            variances,
            signature,
        )

    @classmethod
    def restore(cls, saved: Saved, settings: ExponentialFamily) -> Self:
        centres = saved.finite("centres", np.float32, None, None)
        count, dimension = centres.shape
        variances = saved_positive(saved, "variances", count, dimension)
        expected = settings.phi(probe_points(dimension))
        signature = saved.finite("signature", np.float32, len(expected), None)
        if signature.shape != expected.shape or not np.allclose(signature, expected, rtol=1e-4, atol=1e-6):
            problem = f"the features of '{cls.name}' are not those with which this model was trained"
            raise ModelError(problem, "Restore that definition, or train again.", saved.folder)
        offsets, weights = saved_offsets(saved, count), saved_positive(saved, "weights", count)
        thetas = saved.finite("thetas", np.float32, count, signature.shape[1])
        log_partitions = saved.finite("log_partitions", np.float32, count)
        try:
            return cls(settings, offsets, weights, thetas, log_partitions, centres, variances, signature)
        except SettingsError as error:
            raise saved.damaged(error.problem) from None

    def accumulate(self, frames: Array, states: Array) -> Statistics:
        """The usual moments, and Σγφ (equation 9) as `extra["features"]`."""
        frames, states = self._checked_alignment(frames, states)
        features = self._features(frames)
        shares, log_likelihood = expectation.share_frames(*self._prepared(), self.offsets, features, states)
        moments, (_, _, feature_sums, _) = (
            expectation.sum_moments(each, shares, shares.posteriors, self.num_components)
            for each in (frames, features)
        )
        state_counts = np.bincount(states, minlength=self.num_states).astype(np.float64)
        return Statistics(log_likelihood, len(frames), state_counts, *moments, {"features": feature_sums})

    def update(self, statistics: Statistics) -> Self:
        """Move each θ until E[φ] is the smoothed mean φ of its frames. A starved component keeps its own."""
        seen = statistics.state_counts[self.component_states] > 0
        weights = np.where(seen, normalised(statistics.counts, self.offsets), self.weights)
        names = ("thetas", "log_partitions", "centres", "variances")
        new = {name: getattr(self, name).copy() for name in names}
        if len(fed := np.flatnonzero(statistics.counts >= self.settings.min_component_frames)):
            targets, new["centres"][fed], new["variances"][fed] = self._smoothed(statistics, fed)
            new["thetas"][fed], new["log_partitions"][fed] = self._fitted(targets, fed)
        return dataclasses.replace(self, weights=weights, **new)

    def _smoothed(self, statistics: Statistics, fed: Array) -> tuple[Array, Array, Array]:
        """The mean φ, mean and variance of some components' frames, with a Gaussian's mixed in.

        That Gaussian has the frames' mean, and whatever variance brings theirs to the smoothed and
        floored value that a Gaussian model would take.
        """
        family, counts = self.settings, statistics.counts[fed]
        spread = state_spread(statistics, self.offsets, family)
        moments = counts, counts, statistics.sums[fed], statistics.squares[fed]
        priors = spread.variances[self.component_states[fed]]
        means, raw = fit_moments(*moments, priors, 0.0)
        _, smoothed = fit_moments(*moments, priors, family.prior_frames)
        variances = np.maximum(smoothed, np.maximum(spread.floor, (means / MAX_STANDARD_MEAN) ** 2))
        least_shares = np.where((variances > smoothed).any(axis=1), _FLOOR_SHARE, 1e-6)
        shares = np.maximum(family.prior_frames / (counts + family.prior_frames), least_shares)[:, None]
        wider = np.maximum(raw + (variances - raw) / shares, spread.floor)
        observed = statistics.extra["features"][fed] / counts[:, None]
        return (1 - shares) * observed + shares * family.gaussian_expectations(means, wider), means, variances

    def _fitted(self, targets: Array, fed: Array) -> tuple[Array, Array]:
        family = self.settings
        if isinstance(family, ExactFamily) and family.estimation == "exact":
            thetas = family.solve(targets).astype(np.float32)
            return thetas, family.log_partitions(thetas)
        # The same model always draws the same numbers, and the next model draws others.
        rng = np.random.default_rng([family.seed, zlib.crc32(self.thetas.tobytes())])
        thetas, log_partitions = self.thetas[fed], self.log_partitions[fed]
        with progress.task("Fitting components", len(fed)) as advance:
            for row, index in enumerate(fed):
                density = Density(family, thetas[row], self.centres[index], np.sqrt(self.variances[index]))
                fitted = fitting.fit(density, float(log_partitions[row]), targets[row], rng)
                thetas[row], log_partitions[row] = fitted
                advance(1)
        return thetas, log_partitions

    def _features(self, frames: Array) -> Array:
        return self.settings.phi(frames, np.float32)

    @functools.cached_property
    def _constants(self) -> Array:
        return np.log(self.weights, dtype=np.float64) - self.log_partitions

    def _pack(self) -> rows.Packed:
        return rows.pack(self.offsets, self.thetas[:, :, None], self._constants[:, None])

    def _log_densities(self, frames: Array, components: slice, best_only: bool) -> Array:
        return self.settings.phi(frames) @ self.thetas[components].T + self._constants[components]


def register_family(name: str) -> Callable[[Definition], Definition]:
    """Decorate an `ExponentialFamily`, so that this process can train and load it.

    Parameters
    ----------
    name : str
        What `emission` calls it: small letters, digits and hyphens.

    Raises
    ------
    SettingsError
        If the name is malformed or one of recog's own, or the class lacks a method that it must define.
    """
    is_name = isinstance(name, str) and re.fullmatch(r"[a-z][a-z0-9-]*", name)
    require(
        is_name, 'a family needs a name of small letters, digits and hyphens, as in @register_family("mine")'
    )

    def decorate(definition: Definition) -> Definition:
        require(issubclass(definition, ExponentialFamily), f"'{name}' must derive from ExponentialFamily")
        missing = " and ".join(sorted(definition.__abstractmethods__))
        require(not missing, f"the family '{name}' must define {missing}")
        if "__dataclass_fields__" not in vars(definition):
            dataclass(frozen=True)(definition)
        members = {"name": name, "Settings": definition}
        FAMILIES.define(type(f"{definition.__name__}Mixtures", (ExponentialMixtures,), members))
        return definition

    return decorate
