"""The E-step of every family: share each frame among the components of its state, and sum moments.

Frames are grouped by state, so that the family's own scorer can take sixteen of them at a time.
"""

from typing import NamedTuple

import numpy as np

from recog.acoustic.mixtures import rows
from recog.base import simd
from recog.base.jit import kernel, step
from recog.base.scores import Scores, aligned_zeros, score_states
from recog.base.simd import LANES, Vector
from recog.base.types import Array

# Smaller posteriors are dropped, and the others scaled to sum to one.
MIN_POSTERIOR = 1e-4

_EXPECTED_SHARES_PER_FRAME = 16


class Shares(NamedTuple):
    """Sparse component posteriors, grouped by state."""

    frames: Array  # int32
    components: Array  # int32
    posteriors: Array  # float32 γ
    distances: Array  # float32 q, in families whose rows are `rows.distances`


def share_frames(
    scorer: int, packed: rows.Packed, offsets: Array, features: Array, states: Array
) -> tuple[Shares, float]:
    """The shares and the total log-likelihood, for checked features and int32 states."""
    features = np.ascontiguousarray(features, np.float32)
    block, work = aligned_zeros(1, features.shape[1], LANES), aligned_zeros(2 * packed.room, LANES)
    scores = Scores(scorer, packed.parameters, packed.layouts[rows.EXPLAIN], block, LANES, len(offsets) - 1)
    order, starts = sort_by_key(states, len(offsets) - 1)
    capacity = len(states) * min(packed.room, _EXPECTED_SHARES_PER_FRAME)
    while True:
        shares = Shares(*(np.empty(capacity + 1, kind) for kind in ("i4", "i4", "f4", "f4")))
        count, log_likelihood = _share(
            scores,
            read_only(offsets),
            read_only(features),
            order,
            starts,
            np.zeros(1, np.int32),
            work,
            shares,
        )
        if count <= capacity:
            return Shares(*(column[:count] for column in shares)), log_likelihood
        capacity = count


def score_aligned(scorer: int, packed: rows.Packed, num_states: int, features: Array, states: Array) -> Array:
    """The log-likelihood of each frame in its own state."""
    features = read_only(np.ascontiguousarray(features, np.float32))
    block, work = aligned_zeros(1, features.shape[1], LANES), aligned_zeros(num_states, LANES)
    scores = Scores(scorer, packed.parameters, packed.layouts[rows.SUM], block, LANES, num_states)
    out = np.empty(len(states), np.float32)
    _score_aligned(scores, features, *sort_by_key(states, num_states), np.zeros(1, np.int32), work, out)
    return out


def sum_moments(
    features: Array, shares: Shares, weights: Array, num_components: int
) -> tuple[Array, Array, Array, Array]:
    """Σγ, Σu, Σux and Σux² for each component, where u is the weight of each share."""
    counts, masses = np.zeros((2, num_components))
    sums, squares = np.zeros((2, num_components, features.shape[1]))
    weights = np.ascontiguousarray(weights, np.float32)
    _sum_moments(read_only(features), shares, weights, counts, masses, sums, squares)
    return counts, masses, sums, squares


def sort_by_key(keys: Array, num_keys: int) -> tuple[Array, Array]:
    """The stable order of int32 keys below `num_keys`, and where each key starts in that order."""
    order, starts = np.empty(len(keys), np.int32), np.zeros(num_keys + 2, np.int64)
    _counting_sort(read_only(keys), order, starts)
    return order, starts[:-1]


def read_only(array: Array) -> Array:
    """Numba would compile once for writable arrays and again for memory-mapped ones."""
    view = array.view()
    view.flags.writeable = False
    return view


@kernel
def _counting_sort(keys: Array, order: Array, starts: Array) -> None:
    for key in keys:
        starts[key + 2] += 1
    for key in range(2, len(starts)):
        starts[key] += starts[key - 1]
    for index in range(len(keys)):
        order[starts[keys[index] + 1]] = index
        starts[keys[index] + 1] += 1


@step
def _gather(features: Array, order: Array, start: int, lanes: int, blocks: Array) -> None:
    width = features.shape[1]
    for lane in range(lanes):
        if start + lane + LANES < len(order):
            for feature in range(0, width + LANES - 1, LANES):
                simd.prefetch(features, order[start + lane + LANES] * width + feature)
        frame = np.uint64(order[start + lane])
        for feature in range(width):
            blocks[0, feature, lane] = features[frame, feature]


@kernel
def _score_aligned(
    scores: Scores, features: Array, order: Array, starts: Array, one_state: Array, work: Array, out: Array
) -> None:
    for state in range(scores.num_states):
        one_state[0] = state
        for start in range(starts[state], starts[state + 1], LANES):
            lanes = min(LANES, starts[state + 1] - start)
            _gather(features, order, start, lanes, scores.blocks)
            score_states(scores, 0, one_state, 1, work)
            for lane in range(lanes):
                out[order[start + lane]] = work[state, lane]


@step
def _to_posteriors(work: Array, num_components: int) -> Vector:
    """Replace the components' log-densities by their posteriors, and return their log-sum."""
    best = rows.component(work, 0)
    for index in range(1, num_components):
        best = simd.maximum(best, rows.component(work, index))
    total = kept = simd.splat(0.0)
    for index in range(num_components):
        density = simd.exp(rows.component(work, index) - best)
        rows.set_component(work, index, density)
        total += density
    for index in range(num_components):
        density = simd.zero_below(rows.component(work, index), total * MIN_POSTERIOR)
        rows.set_component(work, index, density)
        kept += density
    scale = 1.0 / kept
    for index in range(num_components):
        rows.set_component(work, index, rows.component(work, index) * scale)
    return best + simd.log(total)


@kernel
def _share(
    scores: Scores,
    offsets: Array,
    features: Array,
    order: Array,
    starts: Array,
    one_state: Array,
    work: Array,
    shares: Shares,
) -> tuple[int, float]:
    """Counts every share, but writes those past the capacity over one another in the last place."""
    frames, components, posteriors, distances = shares
    count, last, room = 0, len(frames) - 1, len(work) // 2
    log_likelihood, log_sums = 0.0, simd.scratch(1)
    for state in range(scores.num_states):
        one_state[0] = state
        first, num_components = offsets[state], offsets[state + 1] - offsets[state]
        for start in range(starts[state], starts[state + 1], LANES):
            lanes = min(LANES, starts[state + 1] - start)
            _gather(features, order, start, lanes, scores.blocks)
            score_states(scores, 0, one_state, 1, work)
            simd.store(log_sums, 0, _to_posteriors(work, num_components))
            for lane in range(lanes):
                log_likelihood += log_sums[lane]
                frame = order[start + lane]
                for index in range(num_components):
                    # Writing every candidate is faster than a branch that cannot be predicted.
                    at, posterior = np.uint64(min(count, last)), work[index, lane]
                    frames[at], components[at] = frame, first + index
                    posteriors[at], distances[at] = posterior, work[np.uint64(room + index), lane]
                    count += posterior > 0
    return count, log_likelihood


@kernel
def _sum_moments(
    features: Array, shares: Shares, weights: Array, counts: Array, masses: Array, sums: Array, squares: Array
) -> None:
    frames, components, posteriors, _ = shares
    width, lead = features.shape[1], 2 * LANES
    for at in range(len(frames)):
        if at + lead < len(frames):
            for feature in range(0, width + LANES - 1, LANES):
                simd.prefetch(features, frames[at + lead] * width + feature)
        frame, component, weight = np.uint64(frames[at]), np.uint64(components[at]), np.float64(weights[at])
        counts[component] += posteriors[at]
        masses[component] += weight
        for feature in range(width):
            x = np.float64(features[frame, feature])
            sums[component, feature] += weight * x
            squares[component, feature] += weight * x * x
