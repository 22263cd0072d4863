"""Viterbi beam search over a small graph of phones, keeping every frame's state."""

from typing import NamedTuple

import numpy as np

from recog.base.jit import exact_kernel, step
from recog.base.scores import BLOCK_FRAMES, Scores, aligned_zeros, score_states
from recog.base.settings import require
from recog.base.types import Array

_START = -1
_NO_FILLER = np.zeros(0, np.float32)


class Trellis(NamedTuple):
    """A network with its HMMs. Slot `node * states_per_phone + k` is the k-th state of a node.

    All costs are in acoustic units, so that the search need not scale its scores.
    """

    states_per_phone: int
    states: Array  # [slot]: its tied state
    stay_costs: Array  # [slot]
    leave_costs: Array  # [slot]
    arc_offsets: Array
    arc_targets: Array
    arc_costs: Array
    start_costs: Array
    final_costs: Array  # [slot]


class _Candidates(NamedTuple):
    """The best way into each slot that the coming frame can reach."""

    slots: Array  # those reached, in no order
    costs: Array  # [slot]: infinite where not reached
    parents: Array  # [slot]: a token of the frame before, or _START


class _ScoreCache(NamedTuple):
    values: Array  # [tied state, frame of the block]
    blocks: Array  # [tied state]: the block that `values` holds for it
    missing: Array  # room for a list of tied states
    filler: Array  # [frame], or empty


def best_slots(
    trellis: Trellis, scores: Scores, beam: float, filler: Array = _NO_FILLER
) -> tuple[Array, Array] | None:
    """Each frame's slot and log-likelihood on the best path, or None if no path within the beam may end.

    `filler` holds each frame's log-likelihood in one more tied state, numbered after those of `scores`.
    """
    num_slots, num_states = len(trellis.states), scores.num_states + bool(len(filler))
    require(len(filler) in (0, scores.num_frames), "the filler and the scores differ in length")
    require(trellis.states.max() < num_states, "the trellis has states that the scores lack")
    if scores.num_frames == 0:
        return None
    candidates = _Candidates(
        np.empty(num_slots, np.int32), np.full(num_slots, np.inf), np.empty(num_slots, np.int64)
    )
    cache = _ScoreCache(
        aligned_zeros(num_states, BLOCK_FRAMES),
        np.full(num_states, -1, np.int32),
        np.empty(num_states, np.int32),
        np.array(filler, np.float32),
    )
    path, log_likelihoods = np.empty(scores.num_frames, np.int32), np.empty(scores.num_frames)
    found = _viterbi(trellis, scores, cache, candidates, float(beam), path, log_likelihoods)
    return (path, log_likelihoods) if found else None


# A token is one surviving slot at one frame. Its parent is an index among the frame before's tokens.
_TOKEN = np.dtype([("slot", np.int32), ("parent", np.int32), ("log_likelihood", np.float32)])


@exact_kernel
def _viterbi(
    trellis: Trellis,
    scores: Scores,
    cache: _ScoreCache,
    candidates: _Candidates,
    beam: float,
    path: Array,
    log_likelihoods: Array,
) -> bool:
    """Fill in each frame's slot and log-likelihood, if a path reaches the end."""
    tokens = np.empty(16 * scores.num_frames, _TOKEN)
    first_tokens = np.empty(scores.num_frames, np.int64)
    costs = np.empty(len(trellis.states), np.float64)  # of the newest frame's tokens
    first, end = np.int64(0), np.int64(0)
    # A filler leads to every word. Scoring them all before pruning would take most of the time.
    arc_beam = beam if len(cache.filler) else np.inf
    for frame in range(scores.num_frames):
        if frame:
            count = _expand(trellis, tokens[first:end], costs, arc_beam, candidates)
        else:
            count = _begin(trellis, candidates)
        _score(trellis, scores, cache, candidates, count, frame)
        if end + count > len(tokens):
            larger = np.empty(2 * (end + count), _TOKEN)
            for index in range(end):
                larger[index] = tokens[index]
            tokens = larger
        first = first_tokens[frame] = end
        end += _prune(trellis, cache, candidates, count, frame, beam, tokens[first:], costs)

    best = _best_final(trellis, tokens[first:end], costs)
    if best < 0:
        return False
    for frame in range(scores.num_frames - 1, -1, -1):
        token = tokens[first_tokens[frame] + best]
        path[frame], log_likelihoods[frame], best = token["slot"], token["log_likelihood"], token["parent"]
    return True


@step
def _offer(candidates: _Candidates, count: int, slot: int, cost: float, parent: int) -> int:
    """Keep this way into `slot` if it is the best so far. Returns the new number of candidates."""
    if cost < candidates.costs[slot]:
        if candidates.costs[slot] == np.inf:
            candidates.slots[count] = slot
            count += 1
        candidates.costs[slot], candidates.parents[slot] = cost, parent
    return count


@step
def _begin(trellis: Trellis, candidates: _Candidates) -> int:
    count = 0
    for node in range(len(trellis.start_costs)):
        count = _offer(candidates, count, node * trellis.states_per_phone, trellis.start_costs[node], _START)
    return count


@step
def _expand(trellis: Trellis, tokens: Array, costs: Array, beam: float, candidates: _Candidates) -> int:
    count, limit = 0, np.inf
    for index in range(len(tokens)):
        if costs[index] + beam < limit:
            limit = costs[index] + beam
    for index in range(len(tokens)):
        slot = tokens[index]["slot"]
        count = _offer(candidates, count, slot, costs[index] + trellis.stay_costs[slot], index)
        leaving = costs[index] + trellis.leave_costs[slot]
        node = slot // trellis.states_per_phone
        if slot + 1 < (node + 1) * trellis.states_per_phone:
            count = _offer(candidates, count, slot + 1, leaving, index)
            continue
        for arc in range(trellis.arc_offsets[node], trellis.arc_offsets[node + 1]):
            cost = leaving + trellis.arc_costs[arc]
            if cost < limit:
                target = trellis.arc_targets[arc] * trellis.states_per_phone
                count = _offer(candidates, count, target, cost, index)
    return count


@step
def _score(
    trellis: Trellis, scores: Scores, cache: _ScoreCache, candidates: _Candidates, count: int, frame: int
) -> None:
    block, num_missing = frame // BLOCK_FRAMES, 0
    if len(cache.filler):
        cache.blocks[-1], cache.values[-1, frame % BLOCK_FRAMES] = block, cache.filler[frame]
    for index in range(count):
        state = trellis.states[candidates.slots[index]]
        if cache.blocks[state] != block:
            cache.blocks[state], cache.missing[num_missing] = block, state
            num_missing += 1
    if num_missing:
        score_states(scores, block, cache.missing, num_missing, cache.values)


@step
def _prune(
    trellis: Trellis,
    cache: _ScoreCache,
    candidates: _Candidates,
    count: int,
    frame: int,
    beam: float,
    tokens: Array,
    costs: Array,
) -> int:
    """Add the frame's scores, turn the candidates within the beam into tokens, and clear them all."""
    lane, best, kept = frame % BLOCK_FRAMES, np.inf, 0
    for index in range(count):
        slot = candidates.slots[index]
        candidates.costs[slot] -= cache.values[trellis.states[slot], lane]
        if candidates.costs[slot] < best:
            best = candidates.costs[slot]
    for index in range(count):
        slot = candidates.slots[index]
        if candidates.costs[slot] < best + beam:
            token = tokens[kept]
            token["slot"], token["parent"] = slot, candidates.parents[slot]
            token["log_likelihood"] = cache.values[trellis.states[slot], lane]
            costs[kept] = candidates.costs[slot]
            kept += 1
        candidates.costs[slot] = np.inf
    return kept


@step
def _best_final(trellis: Trellis, tokens: Array, costs: Array) -> int:
    best, best_cost = -1, np.inf
    for index in range(len(tokens)):
        slot = tokens[index]["slot"]
        cost = costs[index] + trellis.leave_costs[slot] + trellis.final_costs[slot]
        if cost < best_cost:
            best, best_cost = index, cost
    return best
