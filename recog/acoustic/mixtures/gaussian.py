"""Mixtures of diagonal Gaussians: the default family, and the one from which the others start."""

import copy
import dataclasses
import functools
import heapq
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from recog.acoustic.mixtures import rows
from recog.acoustic.mixtures.bytewise import Bytewise
from recog.acoustic.mixtures.elliptical import MIN_VARIANCE, EllipticalMixtures, MixtureSettings, to_offsets
from recog.acoustic.mixtures.family import Accumulate, Statistics, preparing
from recog.base import simd
from recog.base.scores import Scores
from recog.base.settings import require
from recog.base.storage import Saved
from recog.base.types import Array


@dataclass(frozen=True)
class GaussianSettings(MixtureSettings):
    split_frames: float = 20.0  # splitting leaves a state at least this many frames for each component
    split_power: float = 0.2  # a state's share of the components follows its frames to this power
    split_distance: float = 0.2  # how far the halves move apart, in standard deviations

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.split_frames > 0, "split_frames must be above 0")
        require(0 <= self.split_power <= 1, "split_power must be from 0 to 1")
        require(0 < self.split_distance <= 2, "split_distance must be above 0 and at most 2")


def _score(parameters: Array, layout: Array, block: Array, states: Array, count: int, out: Array) -> None:
    work = simd.scratch(rows.work_size(layout))
    for index in range(count):
        first, size = rows.distances(parameters, layout, block, states, index, count, work)
        for row in range(size):
            peak = rows.constant(parameters, layout, first + row, 0)
            rows.set_component(work, row, peak - 0.5 * rows.row_value(layout, work, row))
        rows.finish(layout, work, size, states[index], out)


@dataclass(frozen=True, eq=False)
class GaussianMixtures(EllipticalMixtures):
    name = "gaussian"
    Settings = GaussianSettings
    scorer = _score

    settings: GaussianSettings

    @classmethod
    def flat(
        cls, num_states: int, mean: Array, variance: Array, settings: GaussianSettings | None = None
    ) -> Self:
        """The same single Gaussian in every state."""
        means, variances = (
            np.tile(row, (num_states, 1)).astype(np.float32)
            for row in (mean, np.maximum(variance, MIN_VARIANCE))
        )
        return cls(
            settings or GaussianSettings(), np.arange(num_states + 1), np.ones(num_states), means, variances
        )

    @classmethod
    def from_moments(
        cls, counts: Array, sums: Array, squares: Array, settings: GaussianSettings | None = None
    ) -> Self:
        """One Gaussian for each state. A starved state gets the mean and variance of all the frames."""
        counts, sums, squares = (np.asarray(moment, np.float64) for moment in (counts, sums, squares))
        total = counts.sum()
        require(total > 0, "there are no frames from which to estimate Gaussians")
        mean = sums.sum(axis=0) / total
        flat = cls.flat(len(counts), mean, squares.sum(axis=0) / total - mean**2, settings)
        return flat.update(Statistics(0.0, round(total), counts, counts, counts, sums, squares, {}))

    @classmethod
    def stages(
        cls, gaussians: "GaussianMixtures", settings: GaussianSettings, accumulate: Accumulate
    ) -> Self:
        return cls(settings, gaussians.offsets, gaussians.weights, gaussians.means, gaussians.variances)

    @classmethod
    def restore(cls, saved: Saved, settings: GaussianSettings) -> Self:
        return cls(settings, *cls._restore_mixtures(saved))

    def update(self, statistics: Statistics) -> Self:
        fitted = self._with_fitted_shapes(statistics)
        fitted = dataclasses.replace(fitted, weights=self._fitted_weights(statistics))
        return fitted._without_starved(statistics)

    def split(self, state_counts: Array, total_components: int, rng: np.random.Generator) -> Self:
        """Grow towards `total_components` by halving the heaviest components, as far as the frames allow."""
        sizes = np.diff(self.offsets)
        offsets = to_offsets(_allot(sizes, state_counts, total_components, self.settings))
        places = np.arange(self.num_components) + (offsets - self.offsets)[self.component_states]
        weights = np.zeros(offsets[-1], np.float32)
        means, variances = np.zeros((2, offsets[-1], self.dimension), np.float32)
        weights[places], means[places], variances[places] = self.weights, self.means, self.variances
        for start, size, end in zip(offsets[:-1], sizes, offsets[1:], strict=True):
            for new in range(start + size, end):
                old = start + weights[start:new].argmax()
                shift = self.settings.split_distance * rng.normal(0, np.sqrt(variances[old]))
                weights[old] = weights[new] = weights[old] / 2
                means[old], means[new] = means[old] - shift, means[old] + shift
                variances[new] = variances[old]
        return type(self)(self.settings, offsets, weights, means, variances)

    def quick_scores(self, frames: Array) -> Scores:
        with preparing:
            bytewise = self._bytewise
        return bytewise.scores(self._checked(frames)) if bytewise else self.scores(frames)

    @functools.cached_property
    def _bytewise(self) -> Bytewise | None:
        model = copy.copy(self)  # The floats that a compact model expands for this go with the copy.
        return Bytewise.of(model.offsets, model.means, model.variances, model._log_peaks)

    @property
    def _log_peaks(self) -> Array:
        return self._log_scales - self.dimension / 2 * math.log(2 * math.pi)

    def _pack(self) -> rows.Packed:
        return self._pack_with(self._log_peaks[:, None])

    def _log_densities(self, frames: Array, components: slice, best_only: bool) -> Array:
        return self._log_peaks[components] - self._distances(frames, components) / 2


def _allot(sizes: Array, state_counts: Array, total: int, settings: GaussianSettings) -> Array:
    """Give one component at a time to the state that is furthest below its share."""
    require(len(state_counts) == len(sizes), f"splitting needs a count for each of the {len(sizes)} states")
    counts, sizes = np.asarray(state_counts, np.float64), sizes.copy()
    limits = np.minimum(counts // settings.split_frames, rows.MAX_COMPONENTS)
    shares = counts**settings.split_power
    waiting = [(float(sizes[state] / shares[state]), int(state)) for state in np.flatnonzero(sizes < limits)]
    heapq.heapify(waiting)
    spare = total - sizes.sum()
    while waiting and spare > 0:
        _, state = heapq.heappop(waiting)
        sizes[state] += 1
        spare -= 1
        if sizes[state] < limits[state]:
            heapq.heappush(waiting, (float(sizes[state] / shares[state]), state))
    return sizes
