"""Adapting to a speaker: constrained MLLR, and MLLR of means and variances.

Each transform has a Gaussian prior about the identity, so it grows smoothly with the speech behind it.
An affine transform is `[A | b]`, of shape [d, d + 1].
"""

from typing import TYPE_CHECKING, Self, TypeVar

import numpy as np

from recog.adaptation.transforms import (
    MlltStatistics,
    RowStatistics,
    extended,
    occupancies,
    weighted_scatters,
)
from recog.base.settings import require
from recog.base.types import Array

if TYPE_CHECKING:
    from recog.acoustic.scorer import Adaptable

A = TypeVar("A", bound="Adaptable")

# Chosen by the likelihood of held-out speech: see docs/research/adaptation.md.
CONSTRAINED_PRIOR_FRAMES = 1000.0
MEAN_PRIOR_FRAMES = 800.0
VARIANCE_PRIOR_FRAMES = 2000.0

# Offsets and scales are few, and differ most between speakers, so their prior is weaker by this factor.
_DIAGONAL_SHARE = 0.5
# Even a caller who wants no prior gets this much of one, which keeps every system regular.
_LEAST_PRIOR_FRAMES = 0.01
_LEAST_FRAMES = 10.0
_SWEEPS = 20


class ConstrainedStatistics(RowStatistics):
    """With `ξ = [o, 1]`, `quadratic[i]` is `Σ u λ_i ξ ξ'` and `linear[i]` is `Σ u λ_i μ_i ξ`."""

    @classmethod
    def of(
        cls, emissions: "Adaptable", frames: Array, states: Array, frame_weights: Array | None = None
    ) -> Self:
        size, means, precisions = emissions.dimension, emissions.means, emissions.precisions
        count, quadratic, linear = 0.0, np.zeros((size, size + 1, size + 1)), np.zeros((size, size + 1))
        for chunk in occupancies(emissions, frames, states, frame_weights):
            seen_precisions = precisions[chunk.components].astype(np.float64)
            count += chunk.num_frames
            quadratic += weighted_scatters(chunk.frames, chunk.by_frame(seen_precisions))
            linear += chunk.by_frame(seen_precisions * means[chunk.components]).T @ extended(chunk.frames)
        return cls(count, quadratic, linear)


class MeanStatistics(RowStatistics):
    """With `ξ = [μ, 1]`, `quadratic[i]` is `Σ u λ_i ξ ξ'` and `linear[i]` is `Σ u λ_i o_i ξ`."""

    @classmethod
    def of(
        cls, emissions: "Adaptable", frames: Array, states: Array, frame_weights: Array | None = None
    ) -> Self:
        count, weights, sums = _component_sums(emissions, frames, states, frame_weights)
        seen = weights > 0
        means, precisions = emissions.means[seen].astype(np.float64), emissions.precisions[seen]
        quadratic = weighted_scatters(means, weights[seen, None] * precisions)
        return cls(count, quadratic, (sums[seen] * precisions).T @ extended(means))


class VarianceStatistics(MlltStatistics):
    """MLLT's statistics, of one speaker. Gather them after adapting the means."""


def estimate_constrained(
    statistics: ConstrainedStatistics, prior_frames: float = CONSTRAINED_PRIOR_FRAMES
) -> Array:
    """The float32 affine transform of the frames under which the model fits them best."""
    frames_by_entry = _prior_frames(statistics, prior_frames)
    if statistics.count < _LEAST_FRAMES:
        return _identity(statistics)
    return _with_affine_prior(statistics, frames_by_entry).maximise(_SWEEPS).astype(np.float32)


def estimate_mean_transform(statistics: MeanStatistics, prior_frames: float = MEAN_PRIOR_FRAMES) -> Array:
    """The float32 affine transform of the means under which they fit the frames best."""
    frames_by_entry = _prior_frames(statistics, prior_frames)
    if statistics.count < _LEAST_FRAMES:
        return _identity(statistics)
    posterior = _with_affine_prior(statistics, frames_by_entry)
    return np.linalg.solve(posterior.quadratic, posterior.linear[..., None])[..., 0].astype(np.float32)


def estimate_variance_transform(
    statistics: VarianceStatistics, prior_frames: float = VARIANCE_PRIOR_FRAMES
) -> Array:
    """float32 `A` [d, d], for frames and means alike. In effect each covariance becomes `A⁻¹ Σ A⁻¹'`."""
    frames_by_entry = _prior_frames(statistics, prior_frames)
    if statistics.count < _LEAST_FRAMES:
        return _identity(statistics)
    return statistics.with_prior(frames_by_entry).maximise(_SWEEPS).astype(np.float32)


def apply_affine(matrix: Array, frames: Array) -> Array:
    """`A o + b` for each frame `o`, as float32."""
    require(
        matrix.ndim == frames.ndim == 2 and matrix.shape[1] == frames.shape[1] + 1,
        f"an affine transform of shape {matrix.shape} does not fit frames of shape {frames.shape}",
    )
    matrix = matrix.astype(np.float32)
    transformed = frames.astype(np.float32, copy=False) @ matrix[:, :-1].T
    transformed += matrix[:, -1]
    return transformed


def adapt_model(
    emissions: A, frames: Array, states: Array, frame_weights: Array | None = None
) -> tuple[A, Array]:
    """Global MLLR of the means, then a full variance transform, as in Gales and Olsen.

    The covariances stay diagonal: the adapted model scores frames that went through the returned affine
    transform. Its scores leave out `log|det A|`, which is the same for every state.
    """
    mean_transform = estimate_mean_transform(MeanStatistics.of(emissions, frames, states, frame_weights))
    shifted = emissions.with_means(apply_affine(mean_transform, emissions.means))
    matrix = estimate_variance_transform(VarianceStatistics.of(shifted, frames, states, frame_weights))
    affine = np.pad(matrix, ((0, 0), (0, 1)))
    return shifted.with_means(apply_affine(affine, shifted.means)), affine


def _component_sums(
    emissions: "Adaptable", frames: Array, states: Array, frame_weights: Array | None
) -> tuple[float, Array, Array]:
    """The number of frames, then each component's `Σ u` and `Σ u o`."""
    shape = emissions.means.shape
    count, weights, sums = 0.0, np.zeros(shape[0]), np.zeros(shape)
    for chunk in occupancies(emissions, frames, states, frame_weights):
        count += chunk.num_frames
        chunk.add_by_component(weights, sums)
    return count, weights, sums


def _identity(statistics: RowStatistics) -> Array:
    return np.eye(*statistics.linear.shape, dtype=np.float32)


def _check_prior(prior_frames: float) -> None:
    require(0 <= prior_frames < np.inf, "the frames of a prior must be finite and not negative")


def _prior_frames(statistics: RowStatistics, prior_frames: float) -> Array:
    """The strength of the prior on each entry of the transform."""
    _check_prior(prior_frames)
    size = len(statistics.linear)
    frames_by_entry = np.full(statistics.linear.shape, max(prior_frames, _LEAST_PRIOR_FRAMES), np.float64)
    frames_by_entry[:, size:] *= _DIAGONAL_SHARE
    frames_by_entry[range(size), range(size)] *= _DIAGONAL_SHARE
    return frames_by_entry


def _with_affine_prior(statistics: RowStatistics, frames_by_entry: Array) -> RowStatistics:
    """Add a prior that peaks at the identity, and is as tight as that many frames of uncorrelated features.

    It measures the offset at the data's centre, so the features' origin and units do not matter.
    """
    size = len(statistics.linear)
    weights = statistics.quadratic[:, -1, -1]
    precisions = weights / statistics.count
    centres = statistics.quadratic[:, -1, :-1] / weights[:, None]
    variances = np.einsum("ijj->ij", statistics.quadratic)[:, :-1] / weights[:, None] - centres**2
    # A steady sound has no spread of its own, but the model's variance still says what a large change is.
    curvatures = frames_by_entry * precisions[:, None] * extended(np.maximum(variances, 1 / precisions))
    to_centre = np.tile(np.eye(size + 1), (size, 1, 1))
    to_centre[:, -1, :-1] = centres
    prior = to_centre.transpose(0, 2, 1) @ (curvatures[:, :, None] * to_centre)
    pull = prior[range(size), range(size)]
    return RowStatistics(statistics.count, statistics.quadratic + prior, statistics.linear + pull)
