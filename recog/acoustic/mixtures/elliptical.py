"""Mixtures whose components depend on a frame only through `q = Σ (x − μ)² / σ²`.

Gaussian, Richter and power-exponential components differ only in how they fall with q. Given each
frame's weight u, they share one M-step: `μ = Σux / Σu` and `σ² = Σu(x − μ)² / Σγ`.
"""

import dataclasses
import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from recog.acoustic.mixtures import quantise, rows
from recog.acoustic.mixtures.family import Emissions, Statistics, saved_offsets, saved_positive
from recog.acoustic.mixtures.quantise import Quantised
from recog.base.errors import InputError
from recog.base.settings import require
from recog.base.storage import Saved
from recog.base.types import Array

# These keep logarithms finite where a feature is constant or a component has no frames.
MIN_VARIANCE, MIN_WEIGHT, _TINY = 1e-8, 1e-8, 1e-20


@dataclass(frozen=True)
class MixtureSettings:
    variance_floor: float = 0.01  # as a fraction of the variance within states, pooled over them all
    prior_frames: float = 5.0  # each variance is smoothed as if by this many frames with its state's variance
    min_component_frames: float = 3.0  # a component with fewer is starved

    def __post_init__(self) -> None:
        require(1e-4 <= self.variance_floor <= 1, "variance_floor must be from 0.0001 to 1")
        require(0 <= self.prior_frames < np.inf, "prior_frames must be finite and at least 0")
        require(0 < self.min_component_frames < np.inf, "min_component_frames must be finite and above 0")


class Spread(NamedTuple):
    """How widely the frames of each state lie."""

    variances: Array  # [state, dimension]
    floor: Array  # [dimension]: the least variance that a component may have


def state_spread(statistics: Statistics, offsets: Array, settings: MixtureSettings) -> Spread:
    moments = statistics.counts, statistics.masses, statistics.sums, statistics.squares
    counts, masses, sums, squares = (np.add.reduceat(moment, offsets[:-1]) for moment in moments)
    scatter = _scatter(masses, sums, squares)
    pooled = scatter.sum(axis=0) / max(counts.sum(), _TINY)
    floor = np.maximum(settings.variance_floor * pooled, MIN_VARIANCE)
    return Spread(np.maximum(scatter / np.maximum(counts, _TINY)[:, None], floor), floor)


def fit_moments(
    counts: Array, masses: Array, sums: Array, squares: Array, prior_variances: Array, prior_frames: float
) -> tuple[Array, Array]:
    """Means, and variances that are smoothed but not yet floored."""
    scatter = _scatter(masses, sums, squares) + prior_frames * prior_variances
    return sums / np.maximum(masses, _TINY)[:, None], scatter / np.maximum(counts + prior_frames, _TINY)[
        :, None
    ]


def _scatter(masses: Array, sums: Array, squares: Array) -> Array:
    return np.maximum(squares - sums**2 / np.maximum(masses, _TINY)[:, None], 0)


def normalised(values: Array, offsets: Array) -> Array:
    """Positive weights in proportion to `values`, which sum to one between each pair of offsets."""
    values = np.maximum(values, MIN_WEIGHT)
    return values / np.repeat(np.add.reduceat(values, offsets[:-1]), np.diff(offsets))


def to_offsets(sizes: Array) -> Array:
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


@dataclass(frozen=True, eq=False)
class EllipticalMixtures(Emissions):
    weights: Array  # [component], summing to one in each state
    centres: Array  # [component, dimension]
    variances: Array  # [component, dimension]

    def __post_init__(self) -> None:
        super().__post_init__()
        # A compact model stays in its bytes until it is used: of the bundled four, a plain decode uses one.
        fields = vars(self)
        names = [name for name, value in fields.items() if isinstance(value, Quantised)]
        fields["_quantised"] = {name: fields.pop(name) for name in names}

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Array:
            if name not in vars(self).get("_quantised", ()):
                return object.__getattribute__(self, name)
            return vars(self).setdefault(name, self._quantised[name].expanded())

    @property
    def dimension(self) -> int:
        waiting = vars(self)["_quantised"]
        return (waiting["centres"].codes if "centres" in waiting else self.centres).shape[1]

    @property
    def num_parameters(self) -> int:
        return self.weights.size + self.centres.size + self.variances.size

    @property
    def means(self) -> Array:
        return self.centres

    @functools.cached_property
    def precisions(self) -> Array:
        return 1 / self.variances

    def with_means(self, means: Array) -> Self:
        means = np.array(means, np.float32)
        if means.shape != self.centres.shape or not np.isfinite(means).all():
            raise InputError(f"the means must be finite and have the shape {self.centres.shape}")
        return dataclasses.replace(self, centres=means)

    @staticmethod
    def _restore_mixtures(saved: Saved) -> tuple[Array, Array, Any, Any]:
        """The first four arrays of the constructor, which also takes the last two as `Quantised`."""
        weights = saved_positive(saved, "weights", None)
        offsets = saved_offsets(saved, len(weights))
        if quantise.is_quantised(saved, "centres"):
            rounded = Quantised.open(saved, "centres", len(weights), None)
            shape = rounded.codes.shape
            return (
                offsets,
                weights,
                rounded,
                Quantised.open(saved, "log_variances", *shape, is_logarithmic=True),
            )
        centres = saved.finite("centres", np.float32, len(weights), None)
        return offsets, weights, centres, saved_positive(saved, "variances", *centres.shape)

    def _compacted(self, arrays: dict[str, Array]) -> dict[str, Array]:
        exact = {name: array for name, array in arrays.items() if name not in ("centres", "variances")}
        log_variances = quantise.quantised("log_variances", np.log(self.variances))
        return exact | quantise.quantised("centres", self.centres) | log_variances

    def _pack_with(self, constants: Array, extra_integers: tuple[int, ...] = ()) -> rows.Packed:
        """Rows for `rows.distances`."""
        bodies = np.empty((*self.centres.shape, 2), np.float32)
        scales = np.sqrt(1 / self.variances, out=bodies[:, :, 0])
        np.multiply(-self.centres, scales, out=bodies[:, :, 1])
        return rows.pack(self.offsets, bodies, constants, extra_integers=extra_integers)

    @functools.cached_property
    def _log_scales(self) -> Array:
        """log(weight / √det Σ) for each component."""
        log_determinants = np.log(self.variances).sum(axis=1, dtype=np.float64)
        return np.log(self.weights, dtype=np.float64) - log_determinants / 2

    def _distances(self, frames: Array, components: slice) -> Array:
        return ((frames[:, None] - self.centres[components]) ** 2 / self.variances[components]).sum(axis=2)

    def _well_fed(self, statistics: Statistics) -> Array:
        return statistics.counts >= self.settings.min_component_frames

    def _fitted_weights(self, statistics: Statistics) -> Array:
        seen = statistics.state_counts[self.component_states] > 0
        return np.where(seen, normalised(statistics.counts, self.offsets), self.weights)

    def _variance_floor(self, statistics: Statistics) -> Array:
        return state_spread(statistics, self.offsets, self.settings).floor

    def _with_fitted_shapes(self, statistics: Statistics) -> Self:
        """New means and variances. A starved component keeps its own."""
        spread = state_spread(statistics, self.offsets, self.settings)
        moments = statistics.counts, statistics.masses, statistics.sums, statistics.squares
        priors = spread.variances[self.component_states]
        means, variances = fit_moments(*moments, priors, self.settings.prior_frames)
        np.maximum(variances, spread.floor, out=variances)
        starved = ~self._well_fed(statistics)
        means[starved], variances[starved] = self.centres[starved], self.variances[starved]
        return dataclasses.replace(self, centres=means, variances=variances)

    def _without_starved(self, statistics: Statistics, *also_by_component: str) -> Self:
        """Drop the starved components of each state that has any other."""
        keep = self._well_fed(statistics)
        keep |= ~np.logical_or.reduceat(keep, self.offsets[:-1])[self.component_states]
        if keep.all():
            return self
        offsets = to_offsets(np.add.reduceat(keep.astype(np.int64), self.offsets[:-1]))
        names = ("centres", "variances", *also_by_component)
        kept: dict[str, Any] = {name: getattr(self, name)[keep] for name in names}
        return dataclasses.replace(
            self, offsets=offsets, weights=normalised(self.weights[keep], offsets), **kept
        )
