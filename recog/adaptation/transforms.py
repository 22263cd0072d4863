"""LDA and MLLT, with the row-by-row statistics and solver that MLLT shares with MLLR."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from recog.base.jit import kernel
from recog.base.settings import require
from recog.base.types import Array

if TYPE_CHECKING:
    from recog.acoustic.scorer import Adaptable

_CHUNK_FRAMES = 8192
# The products of this many frames stay in the cache, and few enough are summed in float32 to lose no digits.
_PRODUCT_FRAMES = 256
# A direction with less than this share of the largest variance is a constant or a copy, not a feature.
_LEAST_VARIANCE_SHARE = 1e-9
_MLLT_SWEEPS = 200
# Far too few to bias MLLT, but enough to keep it regular when the scatter is singular.
_MLLT_PRIOR_FRAMES = 1.0


def _checked_weights(frames: Array, states: Array, num_states: int, frame_weights: Array | None) -> Array:
    weights = np.ones(len(frames)) if frame_weights is None else np.asarray(frame_weights, np.float64)
    require(frames.ndim == 2, "frames must be an array of [frame, feature]")
    require(states.shape == weights.shape == (len(frames),), "each frame needs one state and one weight")
    require(((states >= 0) & (states < num_states)).all(), f"a state is not among the {num_states} known")
    require(((weights >= 0) & (weights < np.inf)).all(), "frame weights must be finite and not negative")
    require(np.isfinite(frames).all(), "the frames hold values that are not finite")
    return weights


@dataclass(frozen=True, eq=False)
class LdaStatistics:
    counts: Array  # [state]
    sums: Array  # [state, feature]
    scatter: Array  # [feature, feature], about the origin

    @classmethod
    def of(
        cls, spliced_frames: Array, states: Array, num_states: int, frame_weights: Array | None = None
    ) -> "LdaStatistics":
        weights = _checked_weights(spliced_frames, states, num_states, frame_weights)
        width = spliced_frames.shape[1]
        sums, scatter = np.zeros((num_states, width)), np.zeros((width, width))
        for start in range(0, len(states), _CHUNK_FRAMES):
            part = slice(start, start + _CHUNK_FRAMES)
            frames = np.array(spliced_frames[part], np.float64, order="C")
            _add_rows(
                sums, states[part].astype(np.int64), weights[part].copy(), frames, np.arange(len(frames))
            )
            frames *= np.sqrt(weights[part, None])
            scatter += frames.T @ frames
        return cls(np.bincount(states, weights, num_states).astype(np.float64), sums, scatter)

    def __add__(self, other: "LdaStatistics") -> "LdaStatistics":
        return LdaStatistics(self.counts + other.counts, self.sums + other.sums, self.scatter + other.scatter)


def estimate_lda(statistics: LdaStatistics, dimension: int) -> Array:
    """float32 [dimension, feature]: the directions that best part the states, scaled to unit variance
    within a state.
    """
    width, count = len(statistics.scatter), statistics.counts.sum()
    require(1 <= dimension <= width, f"LDA cannot take {dimension} dimensions from {width} features")
    require(count > 0, "there are no frames to estimate LDA from")
    seen = statistics.counts > 0
    shares, means = statistics.counts[seen] / count, statistics.sums[seen] / statistics.counts[seen, None]
    within = statistics.scatter / count - (means.T * shares) @ means
    offsets = means - shares @ means
    between = (offsets.T * shares) @ offsets

    # On a common scale, one floor suits features of any size.
    powers = np.diag(statistics.scatter) / count
    scales = 1 / np.sqrt(np.where(powers > 0, powers, 1))
    variances, axes = np.linalg.eigh(within * np.outer(scales, scales))
    floored = np.maximum(variances, _LEAST_VARIANCE_SHARE * max(variances[-1], 1e-3))
    # An empty direction is not stretched, since there is only rounding error in it.
    whitening = (axes / np.sqrt(np.where(variances < floored, 1, floored))).T * scales
    _, directions = np.linalg.eigh(whitening @ between @ whitening.T)
    matrix = directions[:, ::-1][:, :dimension].T @ whitening
    largest = matrix[np.arange(dimension), np.abs(matrix).argmax(axis=1)]
    return np.ascontiguousarray(
        matrix * np.sign(largest)[:, None], np.float32
    )  # LAPACK's signs are arbitrary


class Occupancy(NamedTuple):
    """How some frames are shared among components, as a sparse matrix of weights."""

    frames: Array  # float64 [frame, dimension]
    num_frames: float  # the sum of γ, which for heavy tails is not the sum of `weights`
    components: Array  # those that have a share
    rows: Array  # int64 [entry]: an index into `frames`
    columns: Array  # int64 [entry]: an index into `components`
    weights: Array  # float64 [entry]

    def by_frame(self, values: Array) -> Array:
        """Each frame's weighted sum of `values`, which has a row for each of `components`."""
        sums = np.zeros((len(self.frames), values.shape[1]))
        _add_rows(sums, self.rows, self.weights, values.astype(np.float64, order="C"), self.columns)
        return sums

    def add_by_component(self, counts: Array, sums: Array) -> None:
        """Add to the weight and the weighted sum of frames of each of the model's components."""
        counts[self.components] += np.bincount(self.columns, self.weights)
        _add_rows(sums, self.components[self.columns], self.weights, self.frames, self.rows)


def occupancies(
    emissions: "Adaptable", frames: Array, states: Array, frame_weights: Array | None
) -> Iterator[Occupancy]:
    """The posteriors of the frames that have any weight, a chunk at a time."""
    weights = _checked_weights(frames, states, emissions.num_states, frame_weights)
    require(frames.shape[1] == emissions.dimension, "the frames and the model differ in dimension")
    wanted = np.flatnonzero(weights)
    for start in range(0, len(wanted), _CHUNK_FRAMES):
        part = wanted[start : start + _CHUNK_FRAMES]
        chunk, chunk_weights = frames[part], weights[part]
        rows, components, shares = emissions.posteriors(chunk, states[part])
        is_seen = np.bincount(components) > 0
        yield Occupancy(
            chunk.astype(np.float64, order="C"),
            float(chunk_weights.sum()),
            np.flatnonzero(is_seen),
            rows.astype(np.int64),
            (np.cumsum(is_seen) - 1)[components],
            shares * chunk_weights[rows],
        )


@kernel
def _add_rows(sums: Array, targets: Array, weights: Array, values: Array, sources: Array) -> None:
    for entry in range(len(weights)):
        target, source, weight = targets[entry], sources[entry], weights[entry]
        for i in range(sums.shape[1]):
            sums[target, i] += weight * values[source, i]


def extended(vectors: Array) -> Array:
    """Each row with a 1 after it, on which an affine transform acts as a matrix."""
    return np.hstack([vectors, np.ones((len(vectors), 1), vectors.dtype)])


def weighted_scatters(vectors: Array, weights: Array) -> Array:
    """[i] is `Σ_t weights[t, i] ξ_t ξ_t'`, where ξ is the extended vector.

    The distinct products of each vector form one long row, so that all the sums are one matrix product.
    It runs in float32 about the vectors' mean.
    """
    size = vectors.shape[1] + 1
    centre = vectors.sum(axis=0) / max(len(vectors), 1)
    centred, weights = extended((vectors - centre).astype(np.float32)), weights.astype(np.float32)
    rows, columns = np.tril_indices(size)
    products = np.zeros((len(rows), _PRODUCT_FRAMES), np.float32)
    packed = np.zeros((len(rows), weights.shape[1]))
    for start in range(0, len(vectors), _PRODUCT_FRAMES):
        part = slice(start, start + _PRODUCT_FRAMES)
        _multiply_pairs(centred[part].T.copy(), products)
        packed += products[:, : len(weights[part])] @ weights[part]
    scatters = np.empty((weights.shape[1], size, size))
    scatters[:, rows, columns] = scatters[:, columns, rows] = packed.T
    shift = np.eye(size)
    shift[:-1, -1] = centre
    return shift @ scatters @ shift.T


@kernel
def _multiply_pairs(features_by_frame: Array, products: Array) -> None:
    pair = 0
    for i in range(len(features_by_frame)):
        for j in range(i + 1):
            for frame in range(features_by_frame.shape[1]):
                products[pair, frame] = features_by_frame[i, frame] * features_by_frame[j, frame]
            pair += 1


@dataclass(frozen=True, eq=False)
class RowStatistics:
    """The objective `count · log|det A| + Σ_i (w_i·linear_i − ½ w_i' quadratic_i w_i)` of a transform.

    The `w_i` are its rows, and `A` is its square part. A transform of the means has no determinant.
    """

    count: float
    quadratic: Array  # [row, column, column]
    linear: Array  # [row, column]

    def __add__(self, other: Self) -> Self:
        return type(self)(**{name: value + getattr(other, name) for name, value in vars(self).items()})

    def maximise(self, sweeps: int) -> Array:
        """Climb from the identity. Each `quadratic[i]` must be positive definite."""
        inverses = np.linalg.inv(self.quadratic)
        matrix = np.eye(*self.linear.shape)
        _sweep_rows(
            float(self.count), inverses, np.einsum("ijk,ik->ij", inverses, self.linear), sweeps, matrix
        )
        return matrix


@kernel
def _sweep_rows(count: float, inverses: Array, least_squares: Array, sweeps: int, matrix: Array) -> None:
    """Give each row in turn its best value for the others. `matrix` starts as the identity."""
    size, width = matrix.shape
    # Row i of the inverse's transpose: the cofactors of row i, over the determinant.
    cofactors, direction = np.zeros((size, size)), np.zeros(width)
    for i in range(size):
        cofactors[i, i] = 1.0
    for turn in range(sweeps * size):
        i = turn % size
        # The best row is least_squares + α·direction, where a·α² + b·α = count.
        for j in range(width):
            total = 0.0
            for k in range(size):
                total += inverses[i, j, k] * cofactors[i, k]
            direction[j] = total
        a = b = 0.0
        for k in range(size):
            a += direction[k] * cofactors[i, k]
            b += least_squares[i, k] * cofactors[i, k]
        growth = (b + np.sqrt(b * b + 4 * a * count)) / 2  # of the determinant: this root keeps it positive
        for j in range(width):
            matrix[i, j] = least_squares[i, j] + count / growth * direction[j]

        # Sherman and Morrison's update of the inverse.
        for k in range(size):
            direction[k] = cofactors[i, k] / growth
        for j in range(size):
            overlap = -1.0 if j == i else 0.0
            for k in range(size):
                overlap += matrix[i, k] * cofactors[j, k]
            for k in range(size):
                cofactors[j, k] -= overlap * direction[k]


@dataclass(frozen=True, eq=False)
class MlltStatistics(RowStatistics):
    """`quadratic[i]` is `Σ u λ_i (o − μ)(o − μ)'` over frames and components."""

    precisions: Array  # `Σ u λ`

    @classmethod
    def of(
        cls, emissions: "Adaptable", frames: Array, states: Array, frame_weights: Array | None = None
    ) -> Self:
        precisions, size = emissions.precisions, emissions.dimension
        count, scatters = 0.0, np.zeros((size, size + 1, size + 1))
        counts, sums = np.zeros(len(precisions)), np.zeros(precisions.shape)
        for chunk in occupancies(emissions, frames, states, frame_weights):
            count += chunk.num_frames
            scatters += weighted_scatters(chunk.frames, chunk.by_frame(precisions[chunk.components]))
            chunk.add_by_component(counts, sums)
        # Move each component's scatter from the origin to its frames' centre, and from there to its mean.
        seen = counts > 0
        centres, weights = sums[seen] / counts[seen, None], counts[seen, None] * precisions[seen]
        scatters -= weighted_scatters(centres, weights)
        scatters += weighted_scatters(centres - emissions.means[seen], weights)
        return cls(count, scatters[:, :-1, :-1].copy(), np.zeros((size, size)), weights.sum(axis=0))

    def with_prior(self, frames_by_entry: Array) -> RowStatistics:
        """Add a prior whose peak is the identity, worth this many frames for each entry of the matrix."""
        size = len(self.linear)
        spreads = np.einsum("ijj->ij", self.quadratic) / self.count
        # A steady sound has no spread of its own, but the model's variances still say what a large change is.
        curvatures = frames_by_entry * np.maximum(spreads, self.precisions[:, None] / self.precisions)
        quadratic = curvatures[:, :, None] * np.eye(size)
        return RowStatistics(self.count, self.quadratic + quadratic, curvatures * np.eye(size))


def estimate_mllt(statistics: MlltStatistics) -> Array:
    """float32 [d, d]: the matrix, for frames and means alike, under which diagonal covariances fit best."""
    size = len(statistics.linear)
    if statistics.count <= size:
        return np.eye(size, dtype=np.float32)
    return (
        statistics.with_prior(np.full((size, size), _MLLT_PRIOR_FRAMES))
        .maximise(_MLLT_SWEEPS)
        .astype(np.float32)
    )
