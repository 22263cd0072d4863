"""Products of Gaussian mixtures (Gales and Airey, sections 2.3 and 2.4).

A meta-component takes one row from every expert and adds their precisions λ and shifts η = λμ, which
gives a Gaussian. A state is a mixture of all such Gaussians, yet scoring meets the features only once
for each row. `pog` normalises each meta-component, and `pomog` the whole product.
"""

import dataclasses
import functools
import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from recog.acoustic.mixtures import experts, pog_newton, rows
from recog.acoustic.mixtures.elliptical import state_spread
from recog.acoustic.mixtures.experts import Experts, ExpertSettings
from recog.acoustic.mixtures.family import Accumulate, Emissions, Statistics, saved_offsets, saved_positive
from recog.acoustic.mixtures.gaussian import GaussianMixtures
from recog.acoustic.mixtures.multi_stream import MultiStreamMixtures, MultiStreamSettings
from recog.base import simd
from recog.base.settings import require
from recog.base.storage import Saved
from recog.base.types import Array

# Training holds about this many float64 values for each dimension of each meta-component.
_TRAINING_VALUES = 12

# No meta-component grows wider than this many times the variance of all the frames.
_MAX_VARIANCE = 20.0

# "Positive variances" keeps every expert's precision above this.
_MIN_POSITIVE_PRECISION = 1e-12


@dataclass(frozen=True)
class GaussianExpertSettings(ExpertSettings):
    experts: int = 2
    variances: Literal["positive", "negative"] = "negative"  # whether an expert's own may be negative
    newton_sweeps: int = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_count(self.experts, "experts")
        require(self.newton_sweeps >= 1, "newton_sweeps must be at least 1")


@dataclass(frozen=True)
class ProductSettings(GaussianExpertSettings):
    priors: Literal["product", "ml"] = "ml"
    weight_prior_frames: float = 5.0  # ML priors are smoothed by this many frames of the product priors

    def __post_init__(self) -> None:
        super().__post_init__()
        require(0 <= self.weight_prior_frames < np.inf, "weight_prior_frames must be finite and at least 0")


@dataclass(frozen=True, eq=False)
class GaussianExperts(Emissions):
    """Its components are the meta-components. A subclass says how they are weighted."""

    settings: GaussianExpertSettings
    sizes: Array  # int64 [state, expert]: numbers of rows
    origin: Array  # [dimension]: frames are measured from here, since λx² and ηx cancel far from it
    expert_precisions: Array  # [row, dimension]
    expert_shifts: Array

    @classmethod
    def stages(
        cls, gaussians: GaussianMixtures, settings: GaussianExpertSettings, accumulate: Accumulate
    ) -> Self:
        """A trained multi-stream model. Unless told otherwise, the experts share each state's Gaussians."""
        count, dimension = settings.experts, gaussians.dimension
        sizes = (np.diff(gaussians.offsets)[:, None] + np.arange(count)[::-1]) // count
        sizes = np.clip(sizes, 1, int(rows.MAX_COMPONENTS ** (1 / count)))
        shape = Experts.chosen(settings, sizes, dimension, 8 * _TRAINING_VALUES * dimension)
        common = {field.name: getattr(settings, field.name) for field in dataclasses.fields(ExpertSettings)}
        streams = MultiStreamSettings(**common, streams=count)
        return cls.from_streams(MultiStreamMixtures.trained(gaussians, shape, streams, accumulate), settings)

    @classmethod
    def from_streams(cls, streams: MultiStreamMixtures, settings: GaussianExpertSettings) -> Self:
        """The same density. Each stream becomes an expert whose precisions in the other streams are zero."""
        require(streams.experts.count == settings.experts, "experts must equal the number of streams")
        as_they_are = dataclasses.replace(settings, components=())
        Experts.chosen(
            as_they_are, streams.sizes, streams.dimension, 8 * _TRAINING_VALUES * streams.dimension
        )
        origin = np.average(streams.means, axis=0, weights=streams.weights)
        shifts = streams.precisions * (streams.means - origin)
        fields = streams.experts.meta_offsets, streams.sizes, origin, streams.precisions, shifts
        return cls(settings, *fields, **cls._weights_from(streams, shifts))

    @classmethod
    def restore(cls, saved: Saved, settings: GaussianExpertSettings) -> Self:
        shape = Experts.restore(saved, settings.experts, lists_metas=True)
        offsets = saved_offsets(saved, shape.meta_offsets[-1])
        saved.check(np.array_equal(shape.meta_offsets, offsets), "sizes.npy and offsets.npy disagree")
        origin = saved.finite("origin", np.float32, None)
        precisions, shifts = (
            saved.finite(name, np.float32, shape.row_offsets[-1], len(origin))
            for name in ("expert_precisions", "expert_shifts")
        )
        is_valid = len(origin) and shape.sum_by_meta(precisions).min() > 0
        saved.check(is_valid, "a meta-component has no positive variance")
        weights = cls._restore_weights(saved, shape)
        return cls(settings, offsets, shape.sizes, origin, precisions, shifts, **weights)

    @staticmethod
    @abstractmethod
    def _weights_from(streams: MultiStreamMixtures, shifts: Array) -> dict[str, Any]:
        """The subclass's own fields, for `from_streams`."""

    @staticmethod
    @abstractmethod
    def _restore_weights(saved: Saved, shape: Experts) -> dict[str, Any]:
        """The subclass's own fields, for `restore`."""

    @property
    @abstractmethod
    def log_priors(self) -> Array:
        """The weights of the normalised meta-components, in float64."""

    @property
    def dimension(self) -> int:
        return len(self.origin)

    @functools.cached_property
    def experts(self) -> Experts:
        return Experts(self.sizes)

    @functools.cached_property
    def means(self) -> Array:
        precisions, shifts = self._naturals
        return (self.origin + shifts / precisions).astype(np.float32)

    @functools.cached_property
    def precisions(self) -> Array:
        return self.experts.sum_by_meta(self.expert_precisions).astype(np.float32)

    def _fitted_experts(self, statistics: Statistics, log_priors: Array | None = None) -> pog_newton.Rows:
        settings, spread = self.settings, state_spread(statistics, self.offsets, self.settings)
        counts, sums = statistics.counts, statistics.sums - statistics.counts[:, None] * self.origin
        squares = statistics.squares - self.origin * (statistics.sums + sums)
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
        present = self.expert_precisions, self.expert_shifts
        return pog_newton.fit_experts(
            self.experts, *present, log_priors, moments, limits, settings.newton_sweeps
        )

    @property
    def _naturals(self) -> tuple[Array, Array]:
        """The meta-components' λ and η."""
        return self.experts.sum_by_meta(self.expert_precisions), self.experts.sum_by_meta(self.expert_shifts)

    @functools.cached_property
    def _log_normalisers(self) -> Array:
        """log ∫ exp(ηx − ½ λx²) for each meta-component. Equation 32 leaves out its η²/λ."""
        precisions, shifts = self._naturals
        return (shifts**2 / precisions - np.log(precisions / (2 * np.pi))).sum(axis=1) / 2

    def _features(self, frames: Array) -> Array:
        return frames - self.origin

    def _pack_with(self, constants: Array, meta_constants: Array | None) -> rows.Packed:
        """Rows for `rows.quadratics`."""
        bodies = np.stack([self.expert_precisions / -2, self.expert_shifts], axis=2)
        return self.experts.pack(bodies, constants, self.dimension, meta_constants, lists_metas=True)

    def _log_densities(self, frames: Array, components: slice, best_only: bool) -> Array:
        members = self.experts.members[components]
        precisions = self.expert_precisions[members].sum(axis=1, dtype=np.float64)
        means = self.origin + self.expert_shifts[members].sum(axis=1, dtype=np.float64) / precisions
        terms = np.log(precisions / (2 * np.pi)) - precisions * (frames[:, None] - means) ** 2
        return self.log_priors[components] + terms.sum(axis=2) / 2


def _score_pog(parameters: Array, layout: Array, block: Array, states: Array, count: int, out: Array) -> None:
    work = simd.scratch(rows.work_size(layout))
    for index in range(count):
        rows.quadratics(parameters, layout, block, states, index, count, work)
        metas = experts.list_metas(parameters, layout, states[index], work)
        rows.finish(layout, work, metas, states[index], out)


@dataclass(frozen=True, eq=False)
class ProductOfGaussians(GaussianExperts):
    """The normalised product (equation 20), whose priors do not depend on its Gaussians."""

    name = "pog"
    Settings = ProductSettings
    scorer = _score_pog

    settings: ProductSettings
    weights: Array  # [meta-component]

    @staticmethod
    def _weights_from(streams: MultiStreamMixtures, shifts: Array) -> dict[str, Any]:
        return {"weights": streams.meta_priors}

    @staticmethod
    def _restore_weights(saved: Saved, shape: Experts) -> dict[str, Any]:
        return {"weights": saved_positive(saved, "weights", shape.meta_offsets[-1])}

    @property
    def num_parameters(self) -> int:
        weights = self.num_components if self.settings.priors == "ml" else len(self.expert_shifts)
        return self.expert_precisions.size + self.expert_shifts.size + weights

    @functools.cached_property
    def log_priors(self) -> Array:
        return np.log(self.weights, dtype=np.float64)

    def update(self, statistics: Statistics) -> Self:
        if self.settings.priors == "ml":
            weights = self.experts.ml_priors(statistics.counts, self.settings.weight_prior_frames)
        else:
            weights = self.experts.product_priors(self.experts.sum_by_row(statistics.counts))
        weights = np.where(statistics.state_counts[self.component_states] > 0, weights, self.weights)
        precisions, shifts, _ = self._fitted_experts(statistics)
        return dataclasses.replace(self, weights=weights, expert_precisions=precisions, expert_shifts=shifts)

    def _pack(self) -> rows.Packed:
        return self._pack_with(
            np.empty((len(self.expert_shifts), 0)), self.log_priors - self._log_normalisers
        )


def _score_pomog(
    parameters: Array, layout: Array, block: Array, states: Array, count: int, out: Array
) -> None:
    work = simd.scratch(rows.work_size(layout))
    for index in range(count):
        first, size = rows.quadratics(parameters, layout, block, states, index, count, work)
        for row in range(size):
            log_weight = rows.constant(parameters, layout, first + row, 0)
            rows.set_row_value(layout, work, row, rows.row_value(layout, work, row) + log_weight)
        state, size = states[index], 1
        if layout[rows.MODE] == rows.EXPLAIN:
            size = experts.list_metas(parameters, layout, state, work)
        else:
            rows.set_component(work, 0, experts.multiply_experts(layout, state, work))
        rows.finish(layout, work, size, state, out)


@dataclass(frozen=True, eq=False)
class ProductOfMixtures(GaussianExperts):
    """`Π_s Σ_r exp(b_r + η_r x − ½ λ_r x²) / Z` (equation 11). Only Z and training list meta-components."""

    name = "pomog"
    Settings = GaussianExpertSettings
    scorer = _score_pomog

    log_weights: Array  # [row]: b, the row's prior together with its Gaussian's own constant

    @staticmethod
    def _weights_from(streams: MultiStreamMixtures, shifts: Array) -> dict[str, Any]:
        require(streams.ml_priors is None, "a product of mixtures must start from product priors")
        return {"log_weights": streams.log_peaks - (shifts**2 * streams.variances).sum(axis=1) / 2}

    @staticmethod
    def _restore_weights(saved: Saved, shape: Experts) -> dict[str, Any]:
        return {"log_weights": saved.finite("log_weights", np.float32, shape.row_offsets[-1])}

    @property
    def num_parameters(self) -> int:
        return self.expert_precisions.size + self.expert_shifts.size + self.log_weights.size

    @functools.cached_property
    def log_z(self) -> Array:
        """Equation 19, for each state."""
        return np.logaddexp.reduceat(self._log_masses, self.offsets[:-1])

    @functools.cached_property
    def log_priors(self) -> Array:
        return self._log_masses - self.log_z[self.component_states]

    def update(self, statistics: Statistics) -> Self:
        precisions, shifts, gains = self._fitted_experts(statistics, self.log_priors)
        seen = np.repeat(statistics.state_counts > 0, self.sizes.sum(axis=1))
        return dataclasses.replace(
            self,
            expert_precisions=precisions,
            expert_shifts=shifts,
            log_weights=self._normalised_log_weights + seen * gains,
        )

    @property
    def _log_masses(self) -> Array:
        """log c_m K_m."""
        return self.experts.sum_by_meta(self.log_weights) + self._log_normalisers

    @property
    def _normalised_log_weights(self) -> Array:
        """Each expert takes an equal part of Z."""
        return self.log_weights - np.repeat(self.log_z / self.experts.count, self.sizes.sum(axis=1))

    def _pack(self) -> rows.Packed:
        return self._pack_with(self._normalised_log_weights[:, None], None)
