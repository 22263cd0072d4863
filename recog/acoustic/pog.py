"""The normalised product of Gaussians (Gales and Airey, section 2.4).

Each state has several experts, and each expert several components: the rows. A meta-component takes one
row from every expert and adds their precisions λ and shifts η = λμ, which gives a Gaussian. The state is
a mixture of all such Gaussians, yet scoring meets the features only once for each row.
"""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from recog.acoustic import pog_newton, rows
from recog.acoustic.elliptical import MixtureSettings, fit_moments, normalised, state_spread, to_offsets
from recog.acoustic.family import Accumulate, Emissions, Statistics, saved_offsets, saved_positive
from recog.acoustic.gaussian import GaussianMixtures
from recog.base import simd
from recog.base.errors import SettingsError
from recog.base.settings import require
from recog.base.storage import Saved
from recog.base.types import Array

# Training holds about this many float64 values for each dimension of each meta-component.
_TRAINING_VALUES = 12

# No meta-component grows wider than this many times the variance of all the frames.
_MAX_VARIANCE = 20.0

# "Positive variances" keeps every expert's precision above this.
_MIN_POSITIVE_PRECISION = 1e-12

# The scorer's extra integers. Then each state has where its constants start, and its experts' sizes.
_NUM_EXPERTS, _STATES = range(2)


@dataclass(frozen=True)
class ProductSettings(MixtureSettings):
    experts: int = 2
    components: tuple[int, ...] = ()  # for all experts or for each; if empty, they share a state's Gaussians
    priors: Literal["product", "ml"] = "ml"
    variances: Literal["positive", "negative"] = "negative"  # whether an expert's own may be negative
    weight_prior_frames: float = 5.0  # ML priors are smoothed by this many frames of the product priors
    stream_passes: int = 4  # EM passes over the multi-stream model from which training starts
    newton_sweeps: int = 3
    max_gigabytes: float = 4.0  # a model that needs more memory to train is refused

    def __post_init__(self) -> None:
        super().__post_init__()
        require(1 <= self.experts <= 64, "experts must be from 1 to 64")
        require(len(self.components) in (0, 1, self.experts), "components needs one number, or one an expert")
        require(all(size >= 1 for size in self.components), "every expert needs at least one component")
        require(0 <= self.weight_prior_frames < np.inf, "weight_prior_frames must be finite and at least 0")
        require(self.stream_passes >= 0, "stream_passes must be at least 0")
        require(self.newton_sweeps >= 1, "newton_sweeps must be at least 1")
        require(self.max_gigabytes > 0, "max_gigabytes must be above 0")


def _score(parameters: Array, layout: Array, block: Array, states: Array, count: int, out: Array) -> None:
    work = simd.scratch(rows.work_size(layout))
    num_experts = rows.extra_integer(layout, _NUM_EXPERTS)
    for index in range(count):
        record = _STATES + states[index] * (num_experts + 1)
        constants = rows.extra_integer(layout, record)
        simd.prefetch(parameters, constants)
        rows.quadratics(parameters, layout, block, states, index, count, work)
        # Each expert multiplies the list of partial sums in place, so its first row must go last.
        rows.set_component(work, 0, simd.splat(0.0))
        first, metas = 0, 1
        for expert in range(num_experts):
            size = rows.extra_integer(layout, record + 1 + expert)
            for row in range(size - 1, -1, -1):
                value = rows.row_value(layout, work, first + row)
                for meta in range(metas):
                    rows.set_component(work, row * metas + meta, rows.component(work, meta) + value)
            first, metas = first + size, metas * size
        for meta in range(metas):
            rows.set_component(work, meta, rows.component(work, meta) + parameters[constants + meta])
        rows.finish(layout, work, metas, states[index], out)


@dataclass(frozen=True, eq=False)
class ProductOfGaussians(Emissions):
    """Its components are the meta-components, with the first expert's row changing fastest."""

    name = "pog"
    Settings = ProductSettings
    scorer = _score

    settings: ProductSettings
    sizes: Array  # int64 [state, expert]: numbers of rows
    weights: Array  # [meta-component]
    origin: Array  # [dimension]: frames are measured from here, since λx² and ηx cancel far from it
    expert_precisions: Array  # [row, dimension], by state and then by expert
    expert_shifts: Array

    @classmethod
    def stages(cls, gaussians: GaussianMixtures, settings: ProductSettings, accumulate: Accumulate) -> Self:
        """A trained multi-stream model: each expert has a run of the dimensions, and ignores the rest."""
        model = cls._seeded(gaussians, settings)
        for _ in range(settings.stream_passes):
            model = model.update_streams(accumulate(model))
        return model

    @classmethod
    def restore(cls, saved: Saved, settings: ProductSettings) -> Self:
        sizes = saved.indices(
            "sizes", np.int64, None, settings.experts, lowest=1, below=rows.MAX_COMPONENTS + 1
        )
        weights = saved_positive(saved, "weights", None)
        offsets = saved_offsets(saved, len(weights))
        metas = sizes.prod(axis=1, dtype=np.float64)
        saved.check(np.array_equal(metas, np.diff(offsets)), "sizes.npy and offsets.npy disagree")
        origin = saved.finite("origin", np.float32, None)
        shape = sizes.sum(), len(origin)
        experts = (saved.finite(name, np.float32, *shape) for name in ("expert_precisions", "expert_shifts"))
        model = cls(settings, offsets, sizes, weights, origin, *experts)
        saved.check(len(origin) and model._naturals[0].min() > 0, "a meta-component has no positive variance")
        return model

    @classmethod
    def _seeded(cls, gaussians: GaussianMixtures, settings: ProductSettings) -> Self:
        """Each expert takes its stream from a state's heaviest Gaussians."""
        sizes = _choose_sizes(gaussians, settings)
        offsets, states = to_offsets(sizes.prod(axis=1)), np.repeat(np.arange(len(sizes)), sizes.sum(axis=1))
        ranks = np.arange(len(states)) - np.repeat(to_offsets(sizes.ravel())[:-1], sizes.ravel())
        reuse, ranks = np.divmod(ranks, np.diff(gaussians.offsets)[states])
        heaviest = np.lexsort((-gaussians.weights, gaussians.component_states))
        seeds = heaviest[gaussians.offsets[states] + ranks]
        origin = np.average(gaussians.means, axis=0, weights=gaussians.weights)
        # EM could never part two rows that began alike.
        jitter = np.random.default_rng(0).normal(0, 0.3 * np.sqrt(gaussians.variances[seeds]))
        means = gaussians.means[seeds] - origin + jitter * (reuse > 0)[:, None]
        precisions = gaussians.precisions[seeds] * _stream_masks(sizes, gaussians.dimension)
        weights = normalised(np.ones(offsets[-1]), offsets)
        return cls(settings, offsets, sizes, weights, origin, precisions, precisions * means)

    @property
    def dimension(self) -> int:
        return len(self.origin)

    @property
    def num_parameters(self) -> int:
        weights = self.num_components if self.settings.priors == "ml" else len(self.expert_shifts)
        return self.expert_precisions.size + self.expert_shifts.size + weights

    @functools.cached_property
    def means(self) -> Array:
        precisions, shifts = self._naturals
        return (self.origin + shifts / precisions).astype(np.float32)

    @functools.cached_property
    def precisions(self) -> Array:
        return self._naturals[0].astype(np.float32)

    @functools.cached_property
    def members(self) -> Array:
        """The row that each meta-component takes from each expert, as [meta-component, expert]."""
        states = self.component_states
        places = (np.arange(self.num_components) - self.offsets[states])[:, None]
        strides = np.cumprod(self.sizes, axis=1) // self.sizes
        firsts = self._expert_offsets[:-1].reshape(self.sizes.shape)
        return firsts[states] + places // strides[states] % self.sizes[states]

    def update(self, statistics: Statistics) -> Self:
        settings, spread = self.settings, state_spread(statistics, self.offsets, self.settings)
        counts, sums, squares = self._centred(statistics)
        # Spread so that each row gets `prior_frames` in all, at its meta-components' present means.
        share = self.sizes.mean(axis=1) / np.diff(self.offsets) * (statistics.state_counts > 0)
        prior = settings.prior_frames * share[self.component_states, None]
        means, variances = self.means - self.origin, spread.variances[self.component_states]
        moments = pog_newton.Moments(
            counts + prior[:, 0], sums + prior * means, squares + prior * (variances + means**2)
        )
        widest = _MAX_VARIANCE * np.maximum(squares.sum(axis=0) / max(counts.sum(), 1), spread.floor)
        least = _MIN_POSITIVE_PRECISION if settings.variances == "positive" else -math.inf
        limits = pog_newton.Limits(1 / widest, 1 / spread.floor, least, float(settings.min_component_frames))
        precisions, shifts = pog_newton.fit_experts(
            self.members, self.expert_precisions, self.expert_shifts, moments, limits, settings.newton_sweeps
        )
        return self._refitted(statistics, precisions, shifts)

    def update_streams(self, statistics: Statistics) -> Self:
        """The M-step of a multi-stream model, in closed form."""
        spread = state_spread(statistics, self.offsets, self.settings)
        counts, sums, squares = map(self._sum_by_row, self._centred(statistics))
        priors = np.repeat(spread.variances, self.sizes.sum(axis=1), axis=0)
        means, variances = fit_moments(counts, counts, sums, squares, priors, self.settings.prior_frames)
        precisions = _stream_masks(self.sizes, self.dimension) / np.maximum(variances, spread.floor)
        fed = (counts >= self.settings.min_component_frames)[:, None]
        shifts = np.where(fed, precisions * means, self.expert_shifts)
        return self._refitted(statistics, np.where(fed, precisions, self.expert_precisions), shifts)

    def _refitted(self, statistics: Statistics, precisions: Array, shifts: Array) -> Self:
        """With these experts, and the priors of equation 41 (product) or 38 (ML)."""
        weights = normalised(self._sum_by_row(statistics.counts), self._expert_offsets)[self.members].prod(
            axis=1
        )
        if self.settings.priors == "ml":
            weights = statistics.counts + self.settings.weight_prior_frames * weights
        seen = statistics.state_counts[self.component_states] > 0
        weights = np.where(seen, normalised(weights, self.offsets), self.weights)
        return dataclasses.replace(self, weights=weights, expert_precisions=precisions, expert_shifts=shifts)

    def _centred(self, statistics: Statistics) -> tuple[Array, Array, Array]:
        sums = statistics.sums - statistics.counts[:, None] * self.origin
        return statistics.counts, sums, statistics.squares - self.origin * (statistics.sums + sums)

    def _sum_by_row(self, by_meta: Array) -> Array:
        totals = np.zeros((len(self.expert_shifts), *by_meta.shape[1:]))
        for members in self.members.T:
            np.add.at(totals, members, by_meta)
        return totals

    @property
    def _expert_offsets(self) -> Array:
        return to_offsets(self.sizes.ravel())

    @property
    def _naturals(self) -> tuple[Array, Array]:
        """The meta-components' λ and η."""
        precisions, shifts = np.zeros((2, self.num_components, self.dimension))
        for members in self.members.T:
            precisions += self.expert_precisions[members]
            shifts += self.expert_shifts[members]
        return precisions, shifts

    def _features(self, frames: Array) -> Array:
        return frames - self.origin

    def _pack(self) -> rows.Packed:
        # The whole log-normaliser of each meta-component. Equation 32 leaves out its η²/λ.
        precisions, shifts = self._naturals
        normalisers = (shifts**2 / precisions - np.log(precisions / (2 * np.pi))).sum(axis=1) / 2
        bodies = np.stack([self.expert_precisions / -2, self.expert_shifts], axis=2)
        records = np.column_stack([bodies.size + self.offsets[:-1], self.sizes])
        return rows.pack(
            to_offsets(self.sizes.sum(axis=1)),
            bodies,
            np.empty((len(bodies), 0)),
            most_components=np.diff(self.offsets).max(),
            extra_floats=np.log(self.weights) - normalisers,
            extra_integers=np.append(self.settings.experts, records),
        )

    def _log_densities(self, frames: Array, components: slice, best_only: bool) -> Array:
        members = self.members[components]
        precisions = self.expert_precisions[members].sum(axis=1, dtype=np.float64)
        means = self.origin + self.expert_shifts[members].sum(axis=1, dtype=np.float64) / precisions
        terms = np.log(precisions / (2 * np.pi)) - precisions * (frames[:, None] - means) ** 2
        return np.log(self.weights[components], dtype=np.float64) + terms.sum(axis=2) / 2


def _stream_masks(sizes: Array, dimension: int) -> Array:
    """Which dimensions lie in each row's own stream. Three experts get the statics, Δ and ΔΔ."""
    num_states, num_experts = sizes.shape
    experts = np.repeat(np.tile(np.arange(num_experts), num_states), sizes.ravel())
    return experts[:, None] == np.arange(dimension) * num_experts // dimension


def _choose_sizes(gaussians: GaussianMixtures, settings: ProductSettings) -> Array:
    experts, dimension = settings.experts, gaussians.dimension
    require(
        experts <= dimension, f"{experts} experts cannot each start from a part of {dimension} dimensions"
    )
    if settings.components:
        sizes = np.ones((gaussians.num_states, experts)) * np.array(settings.components, np.float64)
    else:
        sizes = np.maximum((np.diff(gaussians.offsets)[:, None] + np.arange(experts)[::-1]) // experts, 1)
    metas = sizes.prod(axis=1, dtype=np.float64)
    gigabytes = metas.sum() * dimension * _TRAINING_VALUES * 8 / 1e9
    if metas.max() > rows.MAX_COMPONENTS or gigabytes > settings.max_gigabytes:
        raise SettingsError(
            f"these experts make {metas.sum():,.0f} meta-components, up to {metas.max():,.0f} in a state, "
            f"which would need {gigabytes:,.2f} GB to train",
            f"Use fewer experts or components: the limits are {rows.MAX_COMPONENTS:,} in a state, "
            f"and max_gigabytes = {settings.max_gigabytes:g}.",
        )
    return sizes.astype(np.int64)
