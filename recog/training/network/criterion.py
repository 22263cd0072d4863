"""Lattice-free MMI with frame cross-entropy, as a gradient on the network's scores.

The numerator is the alignment, whose boundaries may move a little. The denominator is every sequence of
tied states under a bigram. Sixteen rows of a batch go through it together, one to a vector lane.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from recog.base import simd
from recog.base.jit import kernel, step
from recog.base.scores import aligned_zeros
from recog.base.simd import LANES, Vector
from recog.base.types import Array

# The criterion gives scores that want an LM weight near 1. A saved model's are so many times as large, like
# those of mixtures, so that weights, beams and penalties mean the same for both.
SCORE_SCALE = 9.75

_LEAK = 0.02  # the share of the bigram that goes to any state at all
_LEAST_SCORE = -30.0  # below a step's best


class Mix(NamedTuple):
    """What the criterion is made of."""

    sequence: float
    cross_entropy: float
    slack: int  # how many steps a boundary of the alignment may move
    boost: float  # the margin by which the right states must win
    shrinkage: float = 5e-5  # of the scores, which MMI alone would leave free to drift


FRAMES = Mix(sequence=0.0, cross_entropy=1.0, slack=0, boost=0.0)
SEQUENCES = Mix(sequence=1.0, cross_entropy=0.1, slack=2, boost=0.1)


class Arcs(NamedTuple):
    """A sparse matrix, by rows."""

    offsets: Array
    columns: Array
    weights: Array


class Bigram(NamedTuple):
    """Staying in a state is free, as it is in the search."""

    entering: Arcs
    leaving: Arcs
    unigram: Array  # of visits to each state
    prior: Array  # of frames in each state

    @classmethod
    def of(cls, state_pairs: Array, num_states: int) -> "Bigram":
        """From what `count_pairs` gives."""
        frames = 1 + np.bincount(state_pairs[:, 0], state_pairs[:, 2], num_states)
        first, second, count = state_pairs[state_pairs[:, 0] != state_pairs[:, 1]].T
        counts = sparse.csr_array((count.astype(float), (first, second)), (num_states, num_states))
        moves = sparse.diags_array((1 - _LEAK) / np.maximum(counts.sum(axis=1), 1)) @ counts
        entering, leaving = (
            Arcs(each.indptr.astype(np.int64), each.indices.astype(np.uint32), each.data.astype(np.float32))
            for each in (moves.T.tocsr(), moves.tocsr())
        )
        unigram, prior = ((each / each.sum()).astype(np.float32) for each in (counts.sum(axis=0) + 1, frames))
        return cls(entering, leaving, unigram, prior)


def count_pairs(alignments: Iterable[Array], num_states: int) -> Array:
    """Rows of a frame's tied state, the next frame's, and how often the two were seen."""
    counts = sparse.csr_array((num_states, num_states), dtype=np.int64)
    for states in alignments:
        counts += sparse.coo_array(
            (np.ones(len(states) - 1, np.int64), (states[:-1], states[1:])), counts.shape
        )
    pairs = counts.tocoo()
    return np.stack([*pairs.coords, pairs.data], axis=1, dtype=np.int64)


class Criterion:
    """For batches with one number of steps."""

    def __init__(self, bigram: Bigram, num_steps: int) -> None:
        self._bigram, num_states = bigram, len(bigram.prior)
        self._likelihoods, self._alphas = (aligned_zeros(num_steps, num_states, LANES) for _ in range(2))
        self._betas = aligned_zeros(2, num_states, LANES)

    def differentiate(self, scores: Array, states: Array, mix: Mix) -> float:
        """Replace float32 scores [step, row, state] with the gradient, given the states [step, row].

        Returns the mean over steps of the posterior that lies on wrong states.
        """
        if scores.shape != (*states.shape, len(self._bigram.prior)) or len(scores) != len(self._alphas):
            raise ValueError(f"scores of shape {scores.shape} do not fit this criterion")
        work, wrong = (self._likelihoods, self._alphas, self._betas), 0.0
        for first in range(0, scores.shape[1], LANES):
            rows = np.minimum(np.arange(first, first + LANES), scores.shape[1] - 1)
            wrong += _differentiate(scores, states, rows, self._bigram, mix, *work)
        return wrong / states.size


@kernel
def _differentiate(
    scores: Array,
    states: Array,
    rows: Array,
    bigram: Bigram,
    mix: Mix,
    likelihoods: Array,
    alphas: Array,
    betas: Array,
) -> float:
    """For the `rows` in the lanes. Spare lanes repeat the last row."""
    num_steps, _, num_states = scores.shape
    num_rows = rows[-1] - rows[0] + 1
    for t in range(num_steps):
        for state in range(num_states):
            for lane in range(LANES):
                likelihoods[t, state, lane] = scores[t, np.uint64(rows[lane]), state]
        _exponentiate(likelihoods[t])
    right_states = np.zeros((num_rows, num_steps, 2 * mix.slack + 1), np.int64)
    right = np.zeros((num_rows, num_steps, 2 * mix.slack + 1))
    for lane in range(num_rows):
        _numerator(likelihoods, lane, states[:, rows[lane]], mix.slack, right_states[lane], right[lane])
        for t, near in np.ndindex(num_steps, 2 * mix.slack + 1):
            likelihoods[t, right_states[lane, t, near], lane] *= np.exp(-mix.boost * right[lane, t, near])
    if mix.sequence:
        _denominator(likelihoods, bigram, alphas, betas)
    wrong = 0.0
    for t in range(num_steps):
        rivals = alphas[t]
        _add_frame_posteriors(likelihoods[t], bigram.prior, mix, rivals)
        for lane in range(num_rows):
            gradient, total = scores[t, rows[lane]], mix.sequence + mix.cross_entropy
            for state in range(num_states):
                gradient[state] = np.float32(mix.shrinkage) * gradient[state] + rivals[state, lane]
            for near in range(2 * mix.slack + 1):
                state, share = right_states[lane, t, near], right[lane, t, near]
                gradient[state] -= total * share
                wrong += max(share - rivals[state, lane] / total, 0.0)
    return wrong


@kernel
def _numerator(likelihoods: Array, lane: int, states: Array, slack: int, near: Array, out: Array) -> None:
    """Fill `near` with the states that each step may be in, and `out` with their posteriors.

    A visit is a run of one state in the alignment. Column 0 of a step is its earliest possible visit.
    """
    num_steps, width = out.shape
    visit_at, visited = np.zeros(num_steps, np.int64), np.full(num_steps + width, states[0])
    for t in range(1, num_steps):
        visit_at[t] = visit_at[t - 1] + (states[t] != states[t - 1])
        visited[visit_at[t]] = states[t]
    # Two spare columns on the left, and one on the right, save checking the edges.
    emit, first = np.zeros((num_steps, width + 3)), np.zeros(num_steps, np.int64)
    for t in range(num_steps):
        first[t] = visit_at[max(t - slack, 0)]
        for column in range(visit_at[min(t + slack, num_steps - 1)] - first[t] + 1):
            near[t, column] = visited[first[t] + column]
            emit[t, column + 2] = likelihoods[t, near[t, column], lane]
    alpha, beta = emit.copy(), np.ones(emit.shape)
    for t in range(1, num_steps):
        back, after = num_steps - 1 - t, num_steps - t
        for column in range(2, width + 2):
            same = column + first[t] - first[t - 1]
            alpha[t, column] *= alpha[t - 1, same] + alpha[t - 1, same - 1]
            same = column - first[after] + first[back]
            beta[back, column] = beta[after, same] * emit[after, same]
            beta[back, column] += beta[after, same + 1] * emit[after, same + 1]
        _to_shares(alpha[t, 2:-1])
        _to_shares(beta[back, 2:-1])
    for t in range(num_steps):
        for column in range(width):
            out[t, column] = alpha[t, column + 2] * beta[t, column + 2]
        _to_shares(out[t])


@step
def _to_shares(values: Array) -> None:
    total = 1e-300
    for value in values:
        total += value
    for index in range(len(values)):
        values[index] /= total


@step
def _denominator(likelihoods: Array, bigram: Bigram, alphas: Array, betas: Array) -> None:
    """Leave every state's posterior in `alphas`, up to a factor for each step."""
    num_steps, num_states, _ = likelihoods.shape
    total = simd.splat(1.0)
    for t in range(num_steps):
        before, scale, total = alphas[max(t - 1, 0)], 1 / total, simd.splat(0.0)
        for state in range(num_states):
            at, alpha = state * LANES, simd.splat(_LEAK * bigram.unigram[state])
            if t:
                alpha += (simd.load(before, at) + _gather(bigram.entering, state, before)) * scale
            alpha = alpha * simd.load(likelihoods[t], at)
            simd.store(alphas[t], at, alpha)
            total += alpha
    beta, after = betas[0], betas[1]
    for state in range(num_states):
        simd.store(beta, state * LANES, simd.splat(1.0))
    for t in range(num_steps - 2, -1, -1):
        anywhere = simd.splat(0.0)
        for state in range(num_states):
            onward = simd.load(beta, state * LANES) * simd.load(likelihoods[t + 1], state * LANES)
            simd.store(after, state * LANES, onward)
            anywhere += onward * bigram.unigram[state]
        scale = 1 / anywhere
        for state in range(num_states):
            at = state * LANES
            onward = _LEAK + (simd.load(after, at) + _gather(bigram.leaving, state, after)) * scale
            simd.store(beta, at, onward)
            simd.store(alphas[t], at, simd.load(alphas[t], at) * onward)


@step
def _gather(arcs: Arcs, state: int, values: Array) -> Vector:
    """Two sums, so that neither waits for the other."""
    even = odd = simd.splat(0.0)
    arc, end = np.uint64(arcs.offsets[state]), np.uint64(arcs.offsets[state + 1])
    one = np.uint64(1)
    while arc + one < end:
        even += simd.load(values, arcs.columns[arc] * LANES) * arcs.weights[arc]
        odd += simd.load(values, arcs.columns[arc + one] * LANES) * arcs.weights[arc + one]
        arc += one + one
    if arc < end:
        even += simd.load(values, arcs.columns[arc] * LANES) * arcs.weights[arc]
    return even + odd


@step
def _exponentiate(scores: Array) -> None:
    best = simd.splat(-np.inf)
    for at in range(0, scores.size, LANES):
        best = simd.maximum(simd.load(scores, at), best)
    for at in range(0, scores.size, LANES):
        simd.store(scores, at, simd.exp(simd.maximum(simd.load(scores, at) - best, _LEAST_SCORE)))


@step
def _add_frame_posteriors(likelihoods: Array, prior: Array, mix: Mix, rivals: Array) -> None:
    """Turn the denominator's posteriors into the mix of those and the posteriors of each frame alone."""
    in_sequence = alone = simd.splat(1e-37)
    for state in range(len(prior)):
        in_sequence += simd.load(rivals, state * LANES)
        alone += simd.load(likelihoods, state * LANES) * prior[state]
    in_sequence, alone = mix.sequence / in_sequence, mix.cross_entropy / alone
    for state in range(len(prior)):
        at = state * LANES
        simd.store(
            rivals,
            at,
            simd.load(rivals, at) * in_sequence + simd.load(likelihoods, at) * alone * prior[state],
        )
