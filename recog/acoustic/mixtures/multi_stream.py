"""Multi-stream mixtures (Gales and Airey, section 5): each run of the dimensions has its own Gaussians.

With product priors the streams are independent, and neither scoring nor training lists meta-components.
With ML priors, each choice of one Gaussian from every stream has a weight of its own.
"""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from recog.acoustic.mixtures import expectation, experts, rows
from recog.acoustic.mixtures.elliptical import EllipticalMixtures, normalised
from recog.acoustic.mixtures.expectation import Shares
from recog.acoustic.mixtures.experts import Experts, ExpertSettings
from recog.acoustic.mixtures.family import Accumulate, Statistics, saved_positive
from recog.acoustic.mixtures.gaussian import GaussianMixtures
from recog.base import simd
from recog.base.jit import kernel, step
from recog.base.settings import require
from recog.base.storage import Saved
from recog.base.types import Array

# Unless `components` says otherwise, ML priors get at most this many meta-components in a state.
_DEFAULT_METAS = 256


@dataclass(frozen=True)
class MultiStreamSettings(ExpertSettings):
    streams: int = 3
    priors: Literal["product", "ml"] = "product"
    weight_prior_frames: float = 5.0  # ML priors are smoothed by this many frames of the product priors

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_count(self.streams, "streams")
        require(0 <= self.weight_prior_frames < np.inf, "weight_prior_frames must be finite and at least 0")


@step
def _score_rows(
    parameters: Array, layout: Array, block: Array, state: int, span: rows.Span, work: Array
) -> None:
    streams, place = experts.num_experts(layout), 0
    for stream in range(streams):
        first, size = span.first + place, experts.expert_size(layout, state, stream)
        start = stream * rows.extra_integer(layout, experts.DIMENSION) // streams
        rows.span_distances(
            parameters, layout, block, rows.Span(first, first + size, place, start, span.ahead), work
        )
        place += size
    for row in range(place):
        peak = rows.constant(parameters, layout, span.first + row, 0)
        rows.set_row_value(layout, work, row, peak - 0.5 * rows.row_value(layout, work, row))


@step
def _explain_streams(layout: Array, state: int, work: Array) -> int:
    """Present the rows to the E-step as one mixture, in which each stream has an equal part of the score."""
    streams, first = experts.num_experts(layout), 0
    part = experts.multiply_experts(layout, state, work) - math.log(streams)
    for stream in range(streams):
        size = experts.expert_size(layout, state, stream)
        shift = part - experts.expert_score(layout, work, first, size)
        for row in range(first, first + size):
            rows.set_component(work, row, rows.row_value(layout, work, row) + shift)
        first += size
    return first


def _score(parameters: Array, layout: Array, block: Array, states: Array, count: int, out: Array) -> None:
    work = simd.scratch(rows.work_size(layout))
    for index in range(count):
        state, size = states[index], 1
        _score_rows(parameters, layout, block, state, rows.state_span(layout, states, index, count), work)
        if rows.extra_integer(layout, experts.HAS_META_CONSTANTS):
            size = experts.list_metas(parameters, layout, state, work)
        elif layout[rows.MODE] == rows.EXPLAIN:
            size = _explain_streams(layout, state, work)
        else:
            rows.set_component(work, 0, experts.multiply_experts(layout, state, work))
        rows.finish(layout, work, size, state, out)


@kernel
def _sum_by_row(metas: Shares, members: Array, latest: Array, out: Shares) -> int:
    """`latest` is where each row's last share went. A frame's shares lie together, so only that can match."""
    frames, components, posteriors, _ = out
    count = frame_start = 0
    for at in range(len(metas.frames)):
        if at and metas.frames[at] != metas.frames[at - 1]:
            frame_start = count
        for stream in range(members.shape[1]):
            row = members[metas.components[at], stream]
            if latest[row] < frame_start:
                frames[count], components[count], latest[row] = metas.frames[at], row, count
                count += 1
            posteriors[latest[row]] += metas.posteriors[at]
    return count


@dataclass(frozen=True, eq=False)
class MultiStreamMixtures(EllipticalMixtures):
    """Its components are the streams' Gaussians, whose weights and posteriors sum to one in each stream.

    Each keeps the moments of its frames in the other streams too, where its precisions are zero. Scoring
    ignores them, but they let MLLR use a full matrix.
    """

    name = "multi-stream"
    Settings = MultiStreamSettings
    scorer = _score

    settings: MultiStreamSettings
    sizes: Array  # int64 [state, stream]
    ml_priors: Array | None = None  # [meta-component]

    @classmethod
    def stages(
        cls, gaussians: GaussianMixtures, settings: MultiStreamSettings, accumulate: Accumulate
    ) -> Self:
        is_ml = settings.priors == "ml"
        most = (
            int(_DEFAULT_METAS ** (1 / settings.streams))
            if is_ml
            else rows.MAX_COMPONENTS // settings.streams
        )
        sizes = np.tile(np.minimum(np.diff(gaussians.offsets), most)[:, None], settings.streams)
        # A meta-component's members, and a few copies of its count and its weight.
        chosen = Experts.chosen(settings, sizes, gaussians.dimension, is_ml * 8 * (2 * settings.streams + 6))
        model = cls.trained(gaussians, chosen, settings, accumulate)
        return model.with_ml_priors() if is_ml else model

    @classmethod
    def trained(
        cls,
        gaussians: GaussianMixtures,
        shape: Experts,
        settings: MultiStreamSettings,
        accumulate: Accumulate,
    ) -> Self:
        """With product priors. Each stream starts from its state's heaviest Gaussians."""
        states = np.repeat(np.arange(gaussians.num_states), np.diff(shape.row_offsets))
        ranks = np.arange(len(states)) - np.repeat(shape.expert_offsets[:-1], shape.sizes.ravel())
        reuse, ranks = np.divmod(ranks, np.diff(gaussians.offsets)[states])
        heaviest = np.lexsort((-gaussians.weights, gaussians.component_states))
        seeds = heaviest[gaussians.offsets[states] + ranks]
        # EM could never part two rows that began alike.
        jitter = np.random.default_rng(0).normal(0, 0.3 * np.sqrt(gaussians.variances[seeds]))
        means = gaussians.means[seeds] + jitter * (reuse > 0)[:, None]
        weights = normalised(gaussians.weights[seeds], shape.expert_offsets)
        settings = dataclasses.replace(settings, priors="product")
        model = cls(settings, shape.row_offsets, weights, means, gaussians.variances[seeds], shape.sizes)
        for _ in range(settings.stream_passes):
            model = model.update(accumulate(model))
        return model

    @classmethod
    def restore(cls, saved: Saved, settings: MultiStreamSettings) -> Self:
        mixtures, is_ml = cls._restore_mixtures(saved), settings.priors == "ml"
        shape = Experts.restore(saved, settings.streams, is_ml)
        saved.check(np.array_equal(shape.row_offsets, mixtures[0]), "sizes.npy and offsets.npy disagree")
        priors = saved_positive(saved, "ml_priors", shape.meta_offsets[-1]) if is_ml else None
        model = cls(settings, *mixtures, shape.sizes, priors)
        saved.check(settings.streams <= model.dimension, "there are more streams than dimensions")
        return model

    def with_ml_priors(self) -> Self:
        """The same density, with a weight for each meta-component that `update` will then estimate."""
        settings = dataclasses.replace(self.settings, priors="ml")
        return dataclasses.replace(self, settings=settings, ml_priors=self.meta_priors)

    @functools.cached_property
    def experts(self) -> Experts:
        return Experts(self.sizes)

    @property
    def meta_priors(self) -> Array:
        """Of either kind. `experts.meta_offsets` says which are each state's."""
        return self.experts.product_priors(self.weights) if self.ml_priors is None else self.ml_priors

    @property
    def num_parameters(self) -> int:
        weights = self.weights if self.ml_priors is None else self.ml_priors
        return 2 * int(self._in_stream.sum()) + len(weights)

    @functools.cached_property
    def precisions(self) -> Array:
        return self._in_stream / self.variances

    def accumulate(self, frames: Array, states: Array) -> Statistics:
        if self.ml_priors is None:
            return super().accumulate(frames, states)
        frames, states = self._checked_alignment(frames, states)
        metas, log_likelihood = self._share_metas(frames, states)
        statistics = self._summed(frames, states, self._by_row(metas), log_likelihood)
        meta_counts = np.bincount(metas.components, metas.posteriors, len(self.ml_priors))
        return dataclasses.replace(statistics, extra={"meta_counts": meta_counts})

    def update(self, statistics: Statistics) -> Self:
        seen, priors = statistics.state_counts > 0, self.ml_priors
        weights = normalised(statistics.counts, self.experts.expert_offsets)
        weights = np.where(seen[self.component_states], weights, self.weights)
        if priors is not None:
            fitted = self.experts.ml_priors(
                statistics.extra["meta_counts"], self.settings.weight_prior_frames
            )
            priors = np.where(seen[self.experts.meta_states], fitted, priors)
        return dataclasses.replace(self._with_fitted_shapes(statistics), weights=weights, ml_priors=priors)

    def _share(self, frames: Array, states: Array) -> tuple[Shares, float]:
        if self.ml_priors is not None:
            metas, log_likelihood = self._share_metas(frames, states)
            return self._by_row(metas), log_likelihood
        shares, log_likelihood = super()._share(frames, states)
        return shares._replace(posteriors=shares.posteriors * self.settings.streams), log_likelihood

    def _share_metas(self, frames: Array, states: Array) -> tuple[Shares, float]:
        return expectation.share_frames(*self._prepared(), self.experts.meta_offsets, frames, states)

    def _by_row(self, metas: Shares) -> Shares:
        """A row's share of a frame is the sum of its meta-components' shares."""
        capacity = len(metas.frames) * self.settings.streams
        shares = Shares(*(np.zeros(capacity, column.dtype) for column in metas))
        count = _sum_by_row(metas, self.experts.members, np.full(self.num_components, -1), shares)
        return Shares(*(column[:count] for column in shares))

    @property
    def _bounds(self) -> Array:
        """Where each stream starts. Three streams of cepstra with deltas are the statics, Δ and ΔΔ."""
        return np.arange(self.settings.streams + 1) * self.dimension // self.settings.streams

    @functools.cached_property
    def _in_stream(self) -> Array:
        streams = np.repeat(np.arange(self.settings.streams), np.diff(self._bounds))
        return self.experts.row_experts[:, None] == streams

    @functools.cached_property
    def log_peaks(self) -> Array:
        """Each Gaussian's log-density at its mean, with its weight if the priors are products."""
        peaks = (self._in_stream * np.log(2 * np.pi * self.variances, dtype=np.float64)).sum(axis=1) / -2
        return peaks + np.log(self.weights) if self.ml_priors is None else peaks

    def _pack(self) -> rows.Packed:
        # Every row is as wide as the widest stream, so a narrower one ends with a scale of zero.
        columns = self._bounds[self.experts.row_experts, None] + np.arange(np.diff(self._bounds).max())
        scales = np.sqrt(np.take_along_axis(self.precisions, columns, axis=1))
        bodies = np.stack([scales, -np.take_along_axis(self.centres, columns, axis=1) * scales], axis=2)
        priors = None if self.ml_priors is None else np.log(self.ml_priors)
        return self.experts.pack(bodies, self.log_peaks[:, None], self.dimension, priors, priors is not None)

    def _log_densities(self, frames: Array, components: slice, best_only: bool) -> Array:
        squares = (frames[:, None] - self.centres[components]) ** 2
        by_row = self.log_peaks[components] - (squares * self.precisions[components]).sum(axis=2) / 2
        state = self.component_states[components.start]
        if self.ml_priors is None:
            combine = np.maximum if best_only else np.logaddexp
            starts = np.cumsum(self.sizes[state]) - self.sizes[state]
            return combine.reduceat(by_row, starts, axis=1).sum(axis=1, keepdims=True)
        metas = slice(*self.experts.meta_offsets[state : state + 2])
        members = self.experts.members[metas] - components.start
        return np.log(self.ml_priors[metas]) + by_row[:, members].sum(axis=2)
