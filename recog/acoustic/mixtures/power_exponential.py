"""Power-exponential mixtures (Gales and Olsen, section 3): `ρ_α exp(−(γ_α q)^(α/2)) / √det Σ`.

α = 2 is the Gaussian, and a smaller α has a sharper peak and heavier tails. The paper's γ_α and ρ_α
hold in one dimension only. Those here give unit mass and the covariance Σ in any dimension.
"""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from recog.acoustic.mixtures import rows
from recog.acoustic.mixtures.elliptical import EllipticalMixtures, MixtureSettings
from recog.acoustic.mixtures.expectation import Shares
from recog.acoustic.mixtures.family import Accumulate, Statistics, saved_positive
from recog.acoustic.mixtures.gaussian import GaussianMixtures
from recog.base import simd
from recog.base.settings import require
from recog.base.storage import Saved
from recog.base.types import Array

MIN_ALPHA, MAX_ALPHA = 0.25, 4.0

# The search for α compares these multiples of it. One comes first, so that it wins a tie.
_TRIALS = np.array([1, 0.6, 0.8, 0.95, 1.05, 1.25, 1.6])

# For α < 2 a frame's weight grows without bound near the mean, so q is floored at this much a dimension.
_MIN_DISTANCE = 1e-6

# A row's constants: its log-density is peak − rate × q^power.
_PEAK, _RATE, _POWER = range(3)

_log_gamma = np.vectorize(math.lgamma, otypes=[np.float64])


@dataclass(frozen=True)
class PowerExponentialSettings(MixtureSettings):
    alpha: float = 1.0
    estimate_alpha: bool = False  # if so, each component has its own, which starts at `alpha`
    max_alpha: float = 2.0  # the limit of that estimate

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("alpha", "max_alpha"):
            in_range = MIN_ALPHA <= getattr(self, name) <= MAX_ALPHA
            require(in_range, f"{name} must be from {MIN_ALPHA} to {MAX_ALPHA}")
        require(not self.estimate_alpha or self.alpha <= self.max_alpha, "alpha must not exceed max_alpha")


def log_constants(alphas: Array, dimension: int) -> tuple[Array, Array]:
    """log γ_α and log ρ_α."""
    distinct, places = np.unique(np.asarray(alphas, np.float64), return_inverse=True)
    log_mass = _log_gamma(dimension / distinct)
    log_gamma = _log_gamma((dimension + 2) / distinct) - log_mass - math.log(dimension)
    log_sphere = math.log(2) + dimension / 2 * math.log(math.pi) - math.lgamma(dimension / 2)
    log_rho = np.log(distinct) + dimension / 2 * log_gamma - log_mass - log_sphere
    return log_gamma[places], log_rho[places]


def _score(parameters: Array, layout: Array, block: Array, states: Array, count: int, out: Array) -> None:
    work = simd.scratch(rows.work_size(layout))
    for index in range(count):
        first, size = rows.distances(parameters, layout, block, states, index, count, work)
        # Two short loops overlap their rows better than one with a long chain of dependent steps.
        for row in range(size):
            q, power = (
                rows.row_value(layout, work, row),
                rows.constant(parameters, layout, first + row, _POWER),
            )
            rows.set_component(work, row, simd.sqrt(q) if power == 0.5 else power * simd.log(q))
        for row in range(size):
            raised = rows.component(work, row)
            if rows.constant(parameters, layout, first + row, _POWER) != 0.5:
                raised = simd.exp(raised)
            fall = rows.constant(parameters, layout, first + row, _RATE) * raised
            rows.set_component(work, row, rows.constant(parameters, layout, first + row, _PEAK) - fall)
        rows.finish(layout, work, size, states[index], out)


@dataclass(frozen=True, eq=False)
class PowerExponentialMixtures(EllipticalMixtures):
    """Where α is estimated, updates alternate between it and the means and variances."""

    name = "power-exponential"
    Settings = PowerExponentialSettings
    scorer = _score

    settings: PowerExponentialSettings
    alphas: Array  # [component]
    alphas_next: bool = False

    @classmethod
    def stages(
        cls, gaussians: GaussianMixtures, settings: PowerExponentialSettings, accumulate: Accumulate
    ) -> Self:
        mixtures = gaussians.offsets, gaussians.weights, gaussians.means, gaussians.variances
        start = cls(
            settings,
            *mixtures,
            np.full(gaussians.num_components, float(settings.alpha)),
            settings.estimate_alpha,
        )
        return start.update(accumulate(start))

    @classmethod
    def restore(cls, saved: Saved, settings: PowerExponentialSettings) -> Self:
        mixtures = cls._restore_mixtures(saved)
        alphas = saved_positive(saved, "alphas", len(mixtures[1]))
        saved.check(alphas.min() >= MIN_ALPHA and alphas.max() <= MAX_ALPHA, "alphas.npy is out of range")
        return cls(settings, *mixtures, alphas, saved.field("alphas_next", bool))

    @property
    def num_parameters(self) -> int:
        return super().num_parameters + self.settings.estimate_alpha * self.num_components

    def update(self, statistics: Statistics) -> Self:
        fitted = (
            self._with_fitted_alphas(statistics) if self.alphas_next else self._with_damped_shapes(statistics)
        )
        alphas_next = self.settings.estimate_alpha and not self.alphas_next
        fitted = dataclasses.replace(
            fitted, weights=self._fitted_weights(statistics), alphas_next=alphas_next
        )
        return fitted._without_starved(statistics, "alphas")

    def _with_damped_shapes(self, statistics: Statistics) -> Self:
        """Equations 19 and 20. Above α = 2 they overshoot, by at most the factors that are undone here."""
        fitted = self._with_fitted_shapes(statistics)
        alphas = np.maximum(self.alphas, 2)[:, None]
        centres = self.centres + (fitted.centres - self.centres) / (alphas - 1)
        variances = self.variances * (fitted.variances / self.variances) ** (2 / alphas)
        return dataclasses.replace(self, centres=centres, variances=variances)

    def _with_fitted_alphas(self, statistics: Statistics) -> Self:
        """Equation 21, over the trial values."""
        rates, log_rhos = self._rates_and_log_rhos(self._trial_alphas)
        gains = statistics.counts * log_rhos - rates * statistics.extra["raised_distances"]
        best = np.where(self._well_fed(statistics), gains.argmax(axis=0), 0)
        return dataclasses.replace(self, alphas=self._trial_alphas[best, np.arange(self.num_components)])

    @functools.cached_property
    def _trial_alphas(self) -> Array:
        return np.clip(np.outer(_TRIALS, self.alphas), MIN_ALPHA, self.settings.max_alpha).astype(np.float32)

    def _rates_and_log_rhos(self, alphas: Array) -> tuple[Array, Array]:
        log_gammas, log_rhos = log_constants(alphas, self.dimension)
        return np.exp(log_gammas * alphas / 2), log_rhos

    @functools.cached_property
    def _constants(self) -> Array:
        rates, log_rhos = self._rates_and_log_rhos(self.alphas)
        return np.stack([self._log_scales + log_rhos, rates, self.alphas / 2], axis=1)

    def _pack(self) -> rows.Packed:
        return self._pack_with(self._constants)

    def _log_densities(self, frames: Array, components: slice, best_only: bool) -> Array:
        peaks, rates, powers = self._constants[components].T
        return peaks - rates * self._distances(frames, components) ** powers

    def _weigh(self, shares: Shares, accumulating: bool) -> tuple[Array, dict[str, Array]]:
        """u = γ α γ_α^(α/2) q^(α/2 − 1). The paper's equation 20 lacks the middle two factors."""
        _, rates, powers = self._constants.T.astype(np.float32).take(shares.components, axis=1)
        log_distances = np.log(np.maximum(shares.distances, _MIN_DISTANCE * self.dimension))
        weights = shares.posteriors * 2 * powers * rates * np.exp((powers - 1) * log_distances)
        if not (accumulating and self.alphas_next):
            return weights, {}
        raised = shares.posteriors * np.exp(
            self._trial_alphas.take(shares.components, axis=1) / 2 * log_distances
        )
        sums = [np.bincount(shares.components, row, self.num_components) for row in raised]
        return weights, {"raised_distances": np.stack(sums)}
