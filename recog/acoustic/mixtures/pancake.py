"""Mixtures of products of Gaussian pancakes (Gales and Airey, sections 2.2 and 3.2).

A pancake is a sphere squeezed along one direction, so a product of them has the precision `λI + AA'`.
In the shared form (EMLLT), all components use the same directions, each with its own loadings.
"""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from recog.acoustic.mixtures import precision_fitting, rows
from recog.acoustic.mixtures.elliptical import MIN_VARIANCE, MixtureSettings, normalised, state_spread
from recog.acoustic.mixtures.expectation import Shares, read_only
from recog.acoustic.mixtures.family import Accumulate, Emissions, Statistics, saved_offsets, saved_positive
from recog.acoustic.mixtures.gaussian import GaussianMixtures
from recog.acoustic.mixtures.precision_fitting import chunks
from recog.base import simd
from recog.base.errors import InputError
from recog.base.jit import kernel
from recog.base.settings import require
from recog.base.storage import Saved
from recog.base.types import Array

# In scaled features. Anything narrower would leave too few of float32's digits for the other directions.
_LEAST_FLOOR = 1e-4


@dataclass(frozen=True)
class PancakeSettings(MixtureSettings):
    form: Literal["own", "shared"] = "shared"  # whose directions they are
    rank: int = 3  # own: the directions of each component
    extra_directions: int = 40  # shared: how many more directions there are than dimensions
    loading_sweeps: int = 2  # shared: passes over the loadings in one update
    correlation_prior_frames: float = 100.0  # correlations shrink as if by this many frames that have none

    def __post_init__(self) -> None:
        super().__post_init__()
        require(1 <= self.rank <= 64, "rank must be from 1 to 64")
        require(0 <= self.extra_directions <= 2000, "extra_directions must be from 0 to 2000")
        require(self.loading_sweeps >= 1, "loading_sweeps must be at least 1")
        in_range = 0 <= self.correlation_prior_frames < np.inf
        require(in_range, "correlation_prior_frames must be finite and at least 0")


def _score(parameters: Array, layout: Array, block: Array, states: Array, count: int, out: Array) -> None:
    """A component has one row that is linear in the features, then one to square for each own direction."""
    work, rows_each = simd.scratch(rows.work_size(layout)), rows.extra_integer(layout, 0)
    for index in range(count):
        first, size = rows.dot_products(parameters, layout, block, states, index, count, work)
        component = 0
        for start in range(0, size, rows_each):
            score = rows.row_value(layout, work, start) + rows.constant(parameters, layout, first + start, 0)
            for row in range(start + 1, start + rows_each):
                depth = rows.row_value(layout, work, row) + rows.constant(parameters, layout, first + row, 0)
                score = score - 0.5 * depth * depth
            rows.set_component(work, component, score)
            component += 1
        rows.finish(layout, work, component, states[index], out)


@dataclass(frozen=True, eq=False)
class PancakeMixtures(Emissions):
    """Its precisions are those of `z = (x − origin) × scales`, so that a sphere suits any units."""

    name = "pancake"
    Settings = PancakeSettings
    scorer = _score
    is_diagonal = False

    settings: PancakeSettings
    weights: Array  # [component]
    centres: Array  # [component, dimension], of x
    origin: Array  # [dimension]
    scales: Array
    loadings: Array  # λ, as [component, 1] in the own form and [component, direction] in the shared one
    factors: Array | None = None  # own: A', as [component, direction, dimension]
    basis: Array | None = None  # shared: [direction, dimension]

    @classmethod
    def stages(cls, gaussians: GaussianMixtures, settings: PancakeSettings, accumulate: Accumulate) -> Self:
        """The Gaussians are the shared form on the axes, so they can gather the first full covariances."""
        size, weights = gaussians.dimension, gaussians.weights
        rank = min(settings.rank, size - 1) if settings.form == "own" else 0
        fits = np.diff(gaussians.offsets).max() * (1 + rank) <= rows.MAX_COMPONENTS
        require(fits, f"a state's components times (rank + 1) must be at most {rows.MAX_COMPONENTS:,}")
        origin = np.average(gaussians.means, axis=0, weights=weights)
        pooled = np.maximum(np.average(gaussians.variances, axis=0, weights=weights), MIN_VARIANCE)
        fields = (
            gaussians.offsets,
            weights,
            gaussians.means,
            origin,
            pooled**-0.5,
            gaussians.precisions * pooled,
        )
        start = cls(settings, *fields, basis=np.eye(size))
        statistics = accumulate(start)
        if settings.form == "shared":
            return start._with_more_directions(statistics).update(statistics)
        loadings, factors = _fit_pancakes(start._covariances(statistics), rank)
        return dataclasses.replace(start, loadings=loadings, factors=factors, basis=None)

    @classmethod
    def restore(cls, saved: Saved, settings: PancakeSettings) -> Self:
        centres = saved.finite("centres", np.float32, None, None)
        count, size = centres.shape
        offsets, weights = saved_offsets(saved, count), saved_positive(saved, "weights", count)
        origin, scales = saved.finite("origin", np.float32, size), saved_positive(saved, "scales", size)
        factors = basis = None
        if settings.form == "own":
            factors = saved.finite("factors", np.float32, count, min(settings.rank, size - 1), size)
            loadings = saved_positive(saved, "loadings", count, 1)
            most_rows = np.diff(offsets).max() * (1 + factors.shape[1])
            saved.check(most_rows <= rows.MAX_COMPONENTS, "a state has too many components")
        else:
            basis = saved.finite("basis", np.float32, None, size)
            loadings = saved.finite("loadings", np.float32, count, len(basis))
        model = cls(settings, offsets, weights, centres, origin, scales, loadings, factors, basis)
        try:
            _ = model._log_determinants
        except np.linalg.LinAlgError:
            raise saved.damaged("a component's precision is not positive definite") from None
        return model

    @property
    def dimension(self) -> int:
        return len(self.origin)

    @property
    def num_parameters(self) -> int:
        arrays = self.weights, self.centres, self.loadings, self.factors, self.basis
        return sum(array.size for array in arrays if array is not None)

    @property
    def means(self) -> Array:
        return self.centres

    @functools.cached_property
    def precisions(self) -> Array:
        """The diagonals of the precision matrices."""
        if self.factors is not None:
            return (self.loadings + (self.factors**2).sum(axis=1)) * self.scales**2
        return self.loadings @ self._directions**2 * self.scales**2

    def with_means(self, means: Array) -> Self:
        means = np.array(means, np.float32)
        if means.shape != self.centres.shape or not np.isfinite(means).all():
            raise InputError(f"the means must be finite and have the shape {self.centres.shape}")
        moved = dataclasses.replace(self, centres=means)
        # Each speaker would otherwise pay for a Cholesky factor of every component.
        vars(moved)["_log_determinants"] = self._log_determinants
        return moved

    def cross_pulls(self, frames: Array, states: Array) -> Array:
        owners, components, posteriors = self.posteriors(frames, states)
        gaps = self.centres[components] - frames[owners]
        pulls = self._times_precisions(components, gaps * self.scales) * self.scales
        pulls = (pulls - self.precisions[components] * gaps) * posteriors[:, None]
        return np.stack([np.bincount(owners, column, len(frames)) for column in pulls.T], axis=1)

    def update(self, statistics: Statistics) -> Self:
        fed, seen = self._well_fed(statistics), statistics.state_counts[self.component_states] > 0
        weights = np.where(seen, normalised(statistics.counts, self.offsets), self.weights)
        fitted = dataclasses.replace(self, weights=weights, centres=self._fitted_centres(statistics))
        covariances = self._covariances(statistics)
        if self.factors is not None:
            loadings, factors = _fit_pancakes(covariances, self.factors.shape[1])
            return dataclasses.replace(fitted, loadings=loadings, factors=factors)
        counts = statistics.counts * fed
        basis = precision_fitting.improve_basis(self._directions, self.loadings, covariances, counts)
        loadings = precision_fitting.fit_loadings(
            basis, self.loadings, covariances, self.settings.loading_sweeps
        )
        lengths = np.linalg.norm(basis, axis=1)
        return dataclasses.replace(fitted, loadings=loadings * lengths**2, basis=basis / lengths[:, None])

    def _with_more_directions(self, statistics: Statistics) -> Self:
        """Directions that suit the states' correlations, with no loadings yet."""
        size, counts = self.dimension, statistics.counts
        weighted = self._covariances(statistics)
        weighted *= counts[:, None, None]
        pooled = np.add.reduceat(weighted, self.offsets[:-1]) + MIN_VARIANCE * np.eye(size)
        deviations = np.sqrt(np.einsum("sii->si", pooled))
        correlations = pooled / deviations[:, :, None] / deviations[:, None] - np.eye(size)
        number = min(self.settings.extra_directions, size * (size - 1) // 2)
        directions = precision_fitting.choose_directions(correlations, statistics.state_counts, number)
        loadings = np.pad(self.loadings, ((0, 0), (0, number)))
        return dataclasses.replace(self, loadings=loadings, basis=np.vstack([self._directions, directions]))

    def _well_fed(self, statistics: Statistics) -> Array:
        return statistics.counts >= self.settings.min_component_frames

    def _fitted_centres(self, statistics: Statistics) -> Array:
        centres, fed = self.centres.astype(np.float64), self._well_fed(statistics)
        centres[fed] = statistics.sums[fed] / statistics.counts[fed, None]
        return centres

    def _covariances(self, statistics: Statistics) -> Array:
        """Those of z about the fitted centres, smoothed and floored. A starved component keeps its own."""
        settings, size, fed = self.settings, self.dimension, self._well_fed(statistics)
        spread = state_spread(statistics, self.offsets, settings)
        floor = np.maximum(spread.floor * self.scales**2, _LEAST_FLOOR)
        moves = (self._fitted_centres(statistics) - self.centres) * self.scales
        places = np.zeros((size, size), np.int64)
        places[np.tril_indices(size)] = range(size * (size + 1) // 2)
        places, identity = np.maximum(places, places.T), np.eye(size)
        covariances = np.empty((self.num_components, size, size), np.float32)
        for part in chunks(self.num_components):
            starved, chosen = (part.start + np.flatnonzero(mask) for mask in (~fed[part], fed[part]))
            counts = statistics.counts[chosen, None, None]
            scatters = statistics.extra["scatters"][chosen][:, places]
            scatters = scatters - counts * moves[chosen, :, None] * moves[chosen, None]
            scatters *= np.maximum(counts / (counts + settings.correlation_prior_frames), identity)
            priors = spread.variances[self.component_states[chosen], None] * self.scales**2 * identity
            smoothed = (scatters + settings.prior_frames * priors) / (counts + settings.prior_frames)
            covariances[chosen] = precision_fitting.floored(smoothed, floor)
            covariances[starved] = np.linalg.inv(self._matrices(starved))
        return covariances

    def _summed(self, frames: Array, states: Array, shares: Shares, log_likelihood: float) -> Statistics:
        scatters = np.zeros((self.num_components, self.dimension * (self.dimension + 1) // 2), np.float32)
        _sum_scatters(read_only(frames), read_only(self.centres), read_only(self.scales), shares, scatters)
        statistics = super()._summed(frames, states, shares, log_likelihood)
        return dataclasses.replace(statistics, extra={"scatters": scatters})

    @property
    def _directions(self) -> Array:
        assert self.basis is not None
        return self.basis.astype(np.float64)

    def _matrices(self, components: Array | slice) -> Array:
        """Precision matrices of z, in float64."""
        if self.factors is None:
            return precision_fitting.expand(self._directions, self.loadings[components])
        factors = self.factors[components].astype(np.float64)
        return self.loadings[components, None] * np.eye(self.dimension) + factors.transpose(0, 2, 1) @ factors

    def _times_precisions(self, components: Array | slice, vectors: Array) -> Array:
        """Each component's precision matrix times its own vector, without forming the matrix."""
        if self.factors is None:
            return (vectors @ self._directions.T * self.loadings[components]) @ self._directions
        factors = self.factors[components]
        depths = np.einsum("cki,ci->ck", factors, vectors)
        return self.loadings[components] * vectors + np.einsum("ck,cki->ci", depths, factors)

    @functools.cached_property
    def _log_determinants(self) -> Array:
        """Of the precision matrices of x."""
        roots = (np.linalg.cholesky(self._matrices(part)) for part in chunks(self.num_components))
        halves = np.concatenate([np.log(np.einsum("cii->ci", each)).sum(axis=1) for each in roots])
        return 2 * (halves + np.log(self.scales, dtype=np.float64).sum())

    @property
    def _log_peaks(self) -> Array:
        return np.log(self.weights) + (self._log_determinants - self.dimension * math.log(2 * math.pi)) / 2

    def _scaled(self, frames: Array) -> Array:
        # In float32, the rounding of a matrix product would depend on how many frames came together.
        return (frames.astype(np.float64) - self.origin) * self.scales

    def _squares(self, scaled: Array) -> Array:
        """What the loadings multiply."""
        if self.factors is None:
            return (scaled @ self._directions.T) ** 2
        return (scaled**2).sum(axis=1, keepdims=True)

    def _features(self, frames: Array) -> Array:
        features = np.empty((len(frames), self.dimension + self.loadings.shape[1]), np.float32)
        for part in chunks(len(frames)):
            scaled = self._scaled(frames[part])
            features[part, : self.dimension], features[part, self.dimension :] = scaled, self._squares(scaled)
        return features

    def _pack(self) -> rows.Packed:
        means = self._scaled(self.centres)
        shifts = self._times_precisions(slice(None), means) if self.factors is None else self.loadings * means
        bodies = np.hstack([shifts, self.loadings / -2])[:, None]
        constants = (self._log_peaks - (shifts * means).sum(axis=1) / 2)[:, None]
        if self.factors is not None:
            bodies = np.hstack([bodies, np.pad(self.factors, ((0, 0), (0, 0), (0, 1)))])
            constants = np.hstack([constants, -np.einsum("cki,ci->ck", self.factors, means)])
        rows_each, width = bodies.shape[1:]
        return rows.pack(
            self.offsets * rows_each,
            bodies.reshape(-1, width, 1),
            constants.reshape(-1, 1),
            extra_integers=(rows_each,),
        )

    def _log_densities(self, frames: Array, components: slice, best_only: bool) -> Array:
        gaps = (frames - self.centres[components, None]) * self.scales
        return self._log_peaks[components] - (gaps @ self._matrices(components) * gaps).sum(axis=2).T / 2


def _fit_pancakes(covariances: Array, rank: int) -> tuple[Array, Array]:
    parts = (covariances[part].astype(np.float64) for part in chunks(len(covariances)))
    loadings, factors = zip(*(precision_fitting.fit_pancakes(part, rank) for part in parts), strict=True)
    return np.concatenate(loadings), np.concatenate(factors)


@kernel
def _sum_scatters(frames: Array, centres: Array, scales: Array, shares: Shares, scatters: Array) -> None:
    """Lower triangles of Σγ zz', measured from each component's centre so that float32 is enough."""
    gap = np.empty(len(scales), np.float32)
    for at in range(len(shares.frames)):
        frame, component = shares.frames[at], shares.components[at]
        for i in range(len(gap)):
            gap[i] = (frames[frame, i] - centres[component, i]) * scales[i]
        for i in range(len(gap)):
            weighted, row = shares.posteriors[at] * gap[i], scatters[component, i * (i + 1) // 2 :]
            for j in range(i + 1):
                row[j] += weighted * gap[j]
