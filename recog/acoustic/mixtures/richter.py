"""Richter mixtures (Gales and Olsen, section 2).

A component is a few Gaussians, its shells, with one mean and with covariances `v_r² Σ`. The weights
and scales of the shells may be shared by a state or by the whole model.
"""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from recog.acoustic.mixtures import rows
from recog.acoustic.mixtures.elliptical import MIN_WEIGHT, EllipticalMixtures, MixtureSettings
from recog.acoustic.mixtures.expectation import Shares
from recog.acoustic.mixtures.family import Accumulate, Statistics, saved_positive
from recog.acoustic.mixtures.gaussian import GaussianMixtures
from recog.base import simd
from recog.base.jit import step
from recog.base.settings import require
from recog.base.simd import Vector
from recog.base.storage import Saved
from recog.base.types import Array

# Limits on v², so that no shell collapses on to a few frames.
_MIN_SCALE, _MAX_SCALE = 0.05, 100.0

# The scorer's extra integers.
_NUM_SHELLS, _BEST_SHELL_ONLY = range(2)


@dataclass(frozen=True)
class RichterSettings(MixtureSettings):
    shells: int = 4
    tying: Literal["global", "state", "component"] = "state"
    combine: Literal["sum", "max"] = "sum"  # how scoring combines the shells; training always sums them
    shell_prior_frames: float = (
        20.0  # tied shells are smoothed as if by this many frames from the whole model
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require(1 <= self.shells <= 32, "shells must be from 1 to 32")
        require(0 <= self.shell_prior_frames < np.inf, "shell_prior_frames must be finite and at least 0")


@step
def _shell(parameters: Array, layout: Array, row: int, shell: int, q: Vector) -> Vector:
    peak = rows.constant(parameters, layout, row, 2 * shell)
    return q * rows.constant(parameters, layout, row, 2 * shell + 1) + peak


def _score(parameters: Array, layout: Array, block: Array, states: Array, count: int, out: Array) -> None:
    work = simd.scratch(rows.work_size(layout))
    num_shells, mode = rows.extra_integer(layout, _NUM_SHELLS), layout[rows.MODE]
    best_only = mode == rows.BEST or (mode == rows.SUM and rows.extra_integer(layout, _BEST_SHELL_ONLY) != 0)
    for index in range(count):
        first, size = rows.distances(parameters, layout, block, states, index, count, work)
        for row in range(size):
            q = rows.row_value(layout, work, row)
            score = _shell(parameters, layout, first + row, 0, q)
            for shell in range(1, num_shells):
                score = simd.maximum(score, _shell(parameters, layout, first + row, shell, q))
            if not best_only:
                total = simd.splat(0.0)
                for shell in range(num_shells):
                    total += simd.rough_exp(_shell(parameters, layout, first + row, shell, q) - score)
                score += simd.log(total)
            rows.set_component(work, row, score)
        rows.finish(layout, work, size, states[index], out)


@dataclass(frozen=True, eq=False)
class RichterMixtures(EllipticalMixtures):
    """Updates alternate between the shells and the means and variances. The mean of v² stays at one."""

    name = "richter"
    Settings = RichterSettings
    scorer = _score

    settings: RichterSettings
    shell_weights: Array  # w, as [tying class, shell]
    shell_scales: Array  # v²
    shells_next: bool = True

    @classmethod
    def stages(cls, gaussians: GaussianMixtures, settings: RichterSettings, accumulate: Accumulate) -> Self:
        # Under a Gaussian, log q has the deviation √(2/d). Shells that lie closer would look alike to EM.
        gap = min(1.5 * math.sqrt(2 / gaussians.dimension), 3 / settings.shells)
        scales = np.exp(gap * np.arange(settings.shells))
        shape = _classes(settings, gaussians.offsets)[-1] + 1, settings.shells
        shells = np.full(shape, 1 / settings.shells), np.broadcast_to(scales / scales.mean(), shape)
        start = cls(
            settings, gaussians.offsets, gaussians.weights, gaussians.means, gaussians.variances, *shells
        )
        return start.update(accumulate(start))

    @classmethod
    def restore(cls, saved: Saved, settings: RichterSettings) -> Self:
        mixtures = cls._restore_mixtures(saved)
        shape = _classes(settings, mixtures[0])[-1] + 1, settings.shells
        weights, scales = (saved_positive(saved, name, *shape) for name in ("shell_weights", "shell_scales"))
        return cls(settings, *mixtures, weights, scales, saved.field("shells_next", bool))

    @property
    def num_parameters(self) -> int:
        return super().num_parameters + 2 * len(self.shell_weights) * (self.settings.shells - 1)

    def update(self, statistics: Statistics) -> Self:
        fitted = (
            self._with_fitted_shells(statistics) if self.shells_next else self._with_fitted_shapes(statistics)
        )
        weights = self._fitted_weights(statistics)
        fitted = dataclasses.replace(fitted, weights=weights, shells_next=not self.shells_next)
        untied = ("shell_weights", "shell_scales") if self.settings.tying == "component" else ()
        return fitted._without_starved(statistics, *untied)

    def _with_fitted_shells(self, statistics: Statistics) -> Self:
        """Equations 6 and 7, with every sum taken over the tying class."""
        counts, distances = statistics.extra["shell_counts"], statistics.extra["shell_distances"]
        seen = counts.sum(axis=0)[:, None] >= self.settings.min_component_frames
        prior_share = self.settings.shell_prior_frames / max(counts.sum(), 1)
        counts, distances = (sums.T + prior_share * sums.sum(axis=1) for sums in (counts, distances))
        floored = np.maximum(counts, MIN_WEIGHT)
        weights = np.where(seen, floored / floored.sum(axis=1, keepdims=True), self.shell_weights)
        scales = np.clip(distances / floored / self.dimension, _MIN_SCALE, _MAX_SCALE)
        scales = np.where(seen & (counts >= 1), scales, self.shell_scales)
        mean_scales = (weights * scales).sum(axis=1, keepdims=True)
        variances = self.variances * mean_scales[self._component_classes]
        # Otherwise repeated frames would shrink a component at every turn, since no floor applies here.
        variances = np.maximum(variances, np.minimum(self.variances, self._variance_floor(statistics)))
        return dataclasses.replace(
            self, variances=variances, shell_weights=weights, shell_scales=scales / mean_scales
        )

    @functools.cached_property
    def _component_classes(self) -> Array:
        return _classes(self.settings, self.offsets)

    @functools.cached_property
    def _shell_lines(self) -> Array:
        """Each shell's log-density as a line in q: [class, shell, (intercept, slope)]."""
        scales = self.shell_scales.astype(np.float64)
        intercepts = np.log(self.shell_weights, dtype=np.float64) - self.dimension / 2 * np.log(
            2 * np.pi * scales
        )
        return np.stack([intercepts, -0.5 / scales], axis=2)

    def _pack(self) -> rows.Packed:
        lines = self._shell_lines[self._component_classes]
        lines[:, :, 0] += self._log_scales[:, None]
        extra = self.settings.shells, self.settings.combine == "max"
        return self._pack_with(lines.reshape(self.num_components, -1), extra)

    def _log_densities(self, frames: Array, components: slice, best_only: bool) -> Array:
        lines = self._shell_lines[self._component_classes[components]]
        shells = lines[:, :, 0] + lines[:, :, 1] * self._distances(frames, components)[:, :, None]
        combine = np.maximum if best_only or self.settings.combine == "max" else np.logaddexp
        return self._log_scales[components] + combine.reduce(shells, axis=2)

    def _weigh(self, shares: Shares, accumulating: bool) -> tuple[Array, dict[str, Array]]:
        """Equation 4: u = Σ γ_r / v_r²."""
        classes = self._component_classes.take(shares.components)
        intercepts, slopes = self._shell_lines.T.astype(np.float32).take(classes, axis=2)
        posteriors = intercepts + slopes * shares.distances
        posteriors = np.exp(np.maximum(posteriors - posteriors.max(axis=0), -50))
        posteriors *= shares.posteriors / posteriors.sum(axis=0)
        extra = {}
        if accumulating and self.shells_next:
            for name, values in (
                ("shell_counts", posteriors),
                ("shell_distances", posteriors * shares.distances),
            ):
                extra[name] = np.stack([np.bincount(classes, row, len(self.shell_weights)) for row in values])
        return -2 * (posteriors * slopes).sum(axis=0), extra


def _classes(settings: RichterSettings, offsets: Array) -> Array:
    """The tying class of each component."""
    if settings.tying == "state":
        return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    return np.arange(offsets[-1]) if settings.tying == "component" else np.zeros(offsets[-1], np.int64)
