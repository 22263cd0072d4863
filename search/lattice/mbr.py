"""Minimum-Bayes-risk decoding: the words with the fewest expected errors, rather than the likeliest path.

The method is that of Xu, Povey, Mangu and Zhu (2011). A hypothesis is a row of slots, with an empty
one on either side of each word. The whole lattice is aligned to the slots, each slot takes the word
with the most posterior mass in it, and this repeats. It is a local search from the best path.
"""

import math
from typing import NamedTuple

import numpy as np

from recog.base.jit import exact_kernel, step
from recog.base.types import Array
from recog.search.hypothesis import Hypothesis, TimedWord
from recog.search.lattice.lattice import NO_WORD, Lattice
from recog.search.lattice.paths import NO_PATH, best_arcs
from recog.search.lattice.posteriors import path_posteriors

_MAX_ROUNDS = 10

# An extra word costs a little more between slots than in an empty slot, where it gets a vote.
_BETWEEN_SLOTS_ERRORS = 1.0 + 1e-4
# Edit distance ties often, as when one word stands against two. The nearer slot in time then wins.
_ERRORS_PER_FRAME_APART = 1e-7

_FILLS_SLOT, _BETWEEN_SLOTS, _SKIPS_SLOT = range(3)


class _Arcs(NamedTuple):
    sources: Array
    targets: Array
    words: Array  # numbered among the words of this lattice alone, or NO_WORD
    start_frames: Array
    end_frames: Array
    shares: Array  # the probability of having come by this arc, given its target


class _Slots(NamedTuple):
    words: Array
    middle_frames: Array


def minimum_risk_path(
    lattice: Lattice, lm_weight: float, word_penalty: float, scale: float = 1.0
) -> Hypothesis:
    """The consensus of all paths, which need not be one of them. Its cost is that of the best path.

    A word's confidence is its posterior in its slot, and its times are means under that posterior.
    Time and memory grow with the number of arcs times the number of words.
    """
    posteriors = path_posteriors(lattice, lm_weight, word_penalty, scale)
    path, cost = best_arcs(lattice, lm_weight, word_penalty)
    if cost == math.inf:
        return NO_PATH
    vocabulary = np.unique(np.append(lattice.arc_words, NO_WORD))[1:]
    words = np.where(lattice.arc_words == NO_WORD, NO_WORD, np.searchsorted(vocabulary, lattice.arc_words))
    arriving = np.bincount(lattice.arc_targets, posteriors.arcs, lattice.num_nodes)[lattice.arc_targets]
    shares = np.divide(posteriors.arcs, arriving, out=np.zeros(lattice.num_arcs), where=arriving > 0)
    starts, ends = lattice.node_frames[lattice.arc_sources], lattice.node_frames[lattice.arc_targets]
    arcs = _Arcs(lattice.arc_sources, lattice.arc_targets, words, starts, ends, shares)

    spoken = [arc for arc in path if words[arc] != NO_WORD]
    chosen, starts, ends = words[spoken], starts[spoken], ends[spoken]
    for _ in range(_MAX_ROUNDS):
        slots = _slots(chosen, starts, ends, lattice.num_frames)
        votes = _align(arcs, posteriors.ends, slots, len(vocabulary))
        winners = _winners(votes[:, :, 0], slots.words)
        filled = np.flatnonzero(winners != NO_WORD)
        chosen = winners[filled]
        masses, start_sums, end_sums = votes[filled, chosen].T
        starts, ends = _in_order(start_sums / masses, end_sums / masses, lattice.num_frames)
        if (winners == slots.words).all():
            break

    spellings = [lattice.words[word] for word in vocabulary[chosen]]
    timed = map(TimedWord, spellings, starts.tolist(), ends.tolist(), masses.clip(0, 1).tolist())
    return Hypothesis(tuple(timed), cost, lattice.reached_final)


def _slots(words: Array, starts: Array, ends: Array, num_frames: int) -> _Slots:
    spaced = np.full(2 * len(words) + 1, NO_WORD)
    spaced[1::2] = words
    edges = np.concatenate([[0], np.column_stack([starts, ends]).ravel(), [num_frames]])
    return _Slots(spaced, (edges[:-1] + edges[1:]) / 2)


def _winners(masses: Array, holders: Array) -> Array:
    """The word with the most mass in each slot. A tie goes to the word that is there."""
    # The mass of no word goes last, where NO_WORD indexes it.
    masses = np.column_stack([masses, 1 - masses.sum(axis=1)])
    masses[np.arange(len(holders)), holders] += 1e-9
    winners = masses.argmax(axis=1)
    return np.where(winners == masses.shape[1] - 1, NO_WORD, winners)


def _in_order(starts: Array, ends: Array, num_frames: int) -> tuple[Array, Array]:
    """Mean times as whole frames, such that words do not overlap and each has a frame if there is room."""
    middles = (ends[:-1] + starts[1:]) / 2
    ends[:-1], starts[1:] = np.minimum(ends[:-1], middles), np.maximum(starts[1:], middles)
    edges = np.column_stack([starts, ends]).ravel().round().astype(int)
    reserved = np.arange(1, len(edges) + 1) // 2  # a frame for each word that has ended by this edge
    spare = np.maximum.accumulate((edges - reserved).clip(0)).clip(None, num_frames - len(starts))
    edges = (spare + reserved).clip(0)
    return edges[::2], edges[1::2]


def _align(arcs: _Arcs, end_posteriors: Array, slots: _Slots, num_words: int) -> Array:
    """[slot, word, 3]: the posterior mass, and the sums of start and end frames weighted by it."""
    table = np.zeros((len(end_posteriors), len(slots.words) + 1))
    table[0, 1:] = np.cumsum(slots.words != NO_WORD)
    moves = np.empty((len(arcs.words), len(slots.words) + 1), np.uint8)
    _expected_errors(arcs, slots, table, moves)
    table[:, :-1], table[:, -1] = 0.0, end_posteriors
    votes = np.zeros((len(slots.words), num_words, 3))
    _trace_back(arcs, moves, table, votes)
    return votes


@exact_kernel
def _expected_errors(arcs: _Arcs, slots: _Slots, errors: Array, moves: Array) -> None:
    """Fill `errors[node, n]`, for the paths up to a node against the first n slots, and each arc's moves."""
    for arc in range(len(arcs.words)):
        before, after, share = errors[arcs.sources[arc]], errors[arcs.targets[arc]], arcs.shares[arc]
        if arcs.words[arc] == NO_WORD:
            for used in range(len(before)):
                after[used] += share * before[used]
        else:
            _edit_row(arcs, arc, slots, before, after, moves[arc])


@step
def _edit_row(arcs: _Arcs, arc: int, slots: _Slots, before: Array, after: Array, moves: Array) -> None:
    """One row of Levenshtein's recursion, added to `after` in proportion to the arc's share."""
    word, share = arcs.words[arc], arcs.shares[arc]
    middle_frame = (arcs.start_frames[arc] + arcs.end_frames[arc]) / 2
    least, moves[0] = before[0] + _BETWEEN_SLOTS_ERRORS, _BETWEEN_SLOTS
    after[0] += share * least
    for used in range(1, len(before)):
        skipping = least + (slots.words[used - 1] != NO_WORD)
        between = before[used] + _BETWEEN_SLOTS_ERRORS
        apart = _ERRORS_PER_FRAME_APART * abs(middle_frame - slots.middle_frames[used - 1])
        least, move = before[used - 1] + (slots.words[used - 1] != word) + apart, _FILLS_SLOT
        if between < least:
            least, move = between, _BETWEEN_SLOTS
        if skipping < least:
            least, move = skipping, _SKIPS_SLOT
        after[used] += share * least
        moves[used] = move


@exact_kernel
def _trace_back(arcs: _Arcs, moves: Array, masses: Array, votes: Array) -> None:
    """Pass `masses[node, n]`, the probability of standing at a node with n slots used, back to the start."""
    for arc in range(len(arcs.words) - 1, -1, -1):
        source, target, word = arcs.sources[arc], arcs.targets[arc], arcs.words[arc]
        mass = 0.0
        for used in range(masses.shape[1] - 1, -1, -1):
            mass += arcs.shares[arc] * masses[target, used]
            if mass == 0.0:
                continue
            if word == NO_WORD or moves[arc, used] == _BETWEEN_SLOTS:
                masses[source, used] += mass
                mass = 0.0
            elif moves[arc, used] == _FILLS_SLOT:
                masses[source, used - 1] += mass
                votes[used - 1, word, 0] += mass
                votes[used - 1, word, 1] += mass * arcs.start_frames[arc]
                votes[used - 1, word, 2] += mass * arcs.end_frames[arc]
                mass = 0.0
