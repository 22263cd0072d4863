"""The search's inner loop: Viterbi token passing, one frame at a time.

A frame reads one list of tokens and writes another. If a buffer fills, the frame is abandoned with
nothing changed, so the caller can enlarge the buffers and try again.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from recog.base.jit import exact_kernel, step
from recog.base.scores import BLOCK_FRAMES, Scores, score_states
from recog.base.types import Array
from recog.search.graph import COST_STEP, JUNCTION

# Numba's numbers have a fixed width and its records have attributes. mypy can follow neither.
Cost: TypeAlias = Any
Index: TypeAlias = Any
Token: TypeAlias = Any

TOKEN = np.dtype(
    [
        ("node", np.uint32),
        ("label", np.int32),
        ("cost", np.float32),  # less the cursor's `base_cost`, so that precision lasts for hours
        ("graph_cost", np.float32),  # the part, since `record`, that is not acoustic
        ("record", np.int32),
    ]
)
# A path's arrival at a word, a boundary or the end. Record 0 is the start.
RECORD = np.dtype(
    [
        ("cost", np.float64),
        ("graph_cost", np.float32),
        ("previous", np.int32),
        ("frame", np.int32),
        ("label", np.int32),
    ]
)
CURSOR = np.dtype(
    [
        ("frame", np.int64),
        ("base_cost", np.float64),
        ("best_cost", np.float32),
        ("cutoff", np.float32),
        ("full", np.int64),  # which buffer ran out of room
        ("side", np.int64),  # which row of `Buffers.tokens` is current
        ("num_tokens", np.int64),
        ("num_records", np.int64),
        ("block", np.int64),  # counts blocks of scores from 1
        ("tokens_seen", np.int64),
        ("states_scored", np.int64),
    ]
)
NOTHING, TOKENS, RECORDS = range(3)

HISTOGRAM_BINS = 256
_TOKENS_PER_CALL = 5_000_000  # About a tenth of a second, after which Python may see a Ctrl-C.
_WORST_LOG_LIKELIHOOD = np.float32(-1e6)
_ZERO, _INFINITY, _COST_STEP = np.float32(0), np.float32(np.inf), np.float32(COST_STEP)


class Network(NamedTuple):
    """The graph with the HMM's transitions and the settings. Costs are float32, in LM units."""

    labels: Array
    arc_offsets: Array
    arc_steps: Array
    arc_costs: Array
    stay_costs: Array  # by tied state: the self-loop, charged in advance with each frame
    leave_costs: Array  # by tied state: the exit, less the self-loop that was charged and not taken
    first_word_label: int
    word_penalty: np.float32
    acoustic_scale: np.float32
    beam: np.float32
    max_active: int
    keep_losers: bool  # whether to record paths that lose at a word or a boundary, for a lattice


class Buffers(NamedTuple):
    cursor: Array  # one CURSOR
    tokens: Array  # TOKEN [2, capacity]: on emitting nodes, before and after a frame
    passing: Array  # TOKEN [capacity]: a queue of those on nodes that take no time
    slots: Array  # uint32 by node: where its token is. Never cleared, since a token names its node
    records: Array
    log_likelihoods: Array  # float32 [state, BLOCK_FRAMES]
    scored_in: Array  # int64 by state: the block for which it was last scored
    wanted: Array  # int32 [state + 1]
    histogram: Array  # int32 [HISTOGRAM_BINS]


@exact_kernel
def pass_tokens(network: Network, buffers: Buffers, scores: Scores, first: int, finish: bool) -> int:
    """Search from frame `first` of `scores`. Returns the first frame not yet done, which may not be the end.

    With `finish`, let the tokens run on to the end of the graph without moving the cursor, and return
    the number of records including theirs.
    """
    cursor = buffers.cursor[0]
    cursor.full, work_limit = NOTHING, cursor.tokens_seen + _TOKENS_PER_CALL
    frame = first
    while finish or (frame < scores.num_frames and cursor.tokens_seen < work_limit):
        tokens = buffers.tokens[1 - cursor.side]
        count, num_records = _move(network, buffers, tokens, _INFINITY if finish else cursor.cutoff)
        if finish and not cursor.full:
            return num_records
        if cursor.full:
            break
        if frame % BLOCK_FRAMES == 0:
            cursor.block += 1
        _score(buffers, tokens, count, scores, frame // BLOCK_FRAMES)
        best = _emit(network, buffers, tokens, count, frame % BLOCK_FRAMES)
        cursor.best_cost = best
        cursor.cutoff = best + _beam(network, buffers.histogram, tokens, count, best)
        cursor.side, cursor.num_tokens, cursor.num_records = 1 - cursor.side, count, num_records
        cursor.frame += 1
        cursor.tokens_seen += count
        frame += 1
    return frame


@step
def _move(network: Network, buffers: Buffers, after: Array, cutoff: Cost) -> tuple[Index, Index]:
    """Take every transition that stays under `cutoff`. Returns the numbers of tokens and of records."""
    cursor, passing, slots = buffers.cursor[0], buffers.passing, buffers.slots
    before = buffers.tokens[cursor.side]
    num_before = _stay(buffers, before, after)
    count, num_passing, num_records = num_before, np.int64(cursor.frame == 0), cursor.num_records
    if cursor.frame == 0:
        _put(passing[0], 0, JUNCTION, _ZERO, _ZERO, 0)

    # Emitting tokens go first, and then the queue that they have filled, which may grow meanwhile.
    turn = 0
    while turn < num_before + num_passing:
        if turn < num_before:
            token = before[turn]
            cost = token.cost + network.leave_costs[np.uint32(token.label)]
        else:
            token = passing[turn - num_before]
            cost = token.cost
        turn += 1
        node, graph_cost, record = token.node, token.graph_cost, token.record
        first_arc, end_arc = network.arc_offsets[node], network.arc_offsets[node + 1]
        if max(count, num_passing) + (end_arc - first_arc) >= len(passing):
            cursor.full = TOKENS
            break
        if num_records + (end_arc - first_arc) > len(buffers.records):
            cursor.full = RECORDS
            break
        for arc in range(first_arc, end_arc):
            arc_cost = np.float32(network.arc_costs[arc]) * _COST_STEP
            if cost + arc_cost >= cutoff:
                break
            target = np.uint32(node + network.arc_steps[arc])
            label, slot = network.labels[target], slots[target]
            if label >= 0:
                if slot >= count or after[slot].node != target:
                    slots[target] = slot = np.uint32(count)
                    count += 1
                elif cost + arc_cost >= after[slot].cost:
                    continue
                _put(after[slot], target, label, cost + arc_cost, graph_cost + arc_cost, record)
                continue

            arc_cost += network.word_penalty if label <= network.first_word_label else _ZERO
            occupied = slot < num_passing and passing[slot].node == target
            wins = not occupied or cost + arc_cost < passing[slot].cost
            if label != JUNCTION and (wins or network.keep_losers):
                entry = buffers.records[num_records]
                entry.cost, entry.graph_cost = cursor.base_cost + (cost + arc_cost), graph_cost + arc_cost
                entry.previous, entry.frame, entry.label = record, cursor.frame, label
                num_records += 1
            if not wins:
                continue
            if not occupied or slot < turn - num_before:  # One that has had its turn needs another.
                slots[target] = slot = np.uint32(num_passing)
                num_passing += 1
            if label == JUNCTION:
                _put(passing[slot], target, label, cost + arc_cost, graph_cost + arc_cost, record)
            else:
                _put(passing[slot], target, label, cost + arc_cost, _ZERO, num_records - 1)
    return count, num_records


@step
def _stay(buffers: Buffers, before: Array, after: Array) -> Index:
    """Prune `before` in place and copy it along the self-loops, with no branch to mispredict."""
    cursor = buffers.cursor[0]
    cutoff, count = cursor.cutoff, np.uint32(0)
    for index in range(cursor.num_tokens):
        node, cost = before[index].node, before[index].cost
        after[count] = before[index]
        before[count] = after[count]
        buffers.slots[node] = count
        count = np.uint32(count + (cost <= cutoff))
    cursor.num_tokens = count
    return np.int64(count)


@step
def _put(token: Token, node: Index, label: int, cost: Cost, graph_cost: Cost, record: Index) -> None:
    token.node, token.label, token.cost = node, label, cost
    token.graph_cost, token.record = graph_cost, record


@step
def _score(buffers: Buffers, tokens: Array, count: int, scores: Scores, block: int) -> None:
    """Score, in one call, those of the tokens' states that this block has not needed before."""
    cursor = buffers.cursor[0]
    stamp, num_wanted = cursor.block, np.uint32(0)
    for index in range(count):
        state = np.uint32(tokens[index].label)
        buffers.wanted[num_wanted] = state
        num_wanted = np.uint32(num_wanted + (buffers.scored_in[state] != stamp))
        buffers.scored_in[state] = stamp
    score_states(scores, block, buffers.wanted, int(num_wanted), buffers.log_likelihoods)
    cursor.states_scored += num_wanted


@step
def _emit(network: Network, buffers: Buffers, tokens: Array, count: int, lane: int) -> Cost:
    """Add a frame's acoustic costs, move the base up to the last frame's best, and return the new best."""
    cursor = buffers.cursor[0]
    shift, best = cursor.best_cost, _INFINITY
    cursor.base_cost += shift
    for index in range(count):
        token = tokens[index]
        state = np.uint32(token.label)
        value = buffers.log_likelihoods[state, lane]
        value = value if abs(value) < -_WORST_LOG_LIKELIHOOD else _WORST_LOG_LIKELIHOOD  # Catches NaN too.
        token.cost = cost = token.cost - shift + (network.stay_costs[state] - network.acoustic_scale * value)
        best = cost if cost < best else best
    return best


@step
def _beam(network: Network, histogram: Array, tokens: Array, count: int, best: Cost) -> Cost:
    """The beam, narrowed to the edge of a bin if more than `max_active` tokens lie within it."""
    if count <= network.max_active:
        return network.beam
    width = min(network.beam, np.float32(64)) / np.float32(HISTOGRAM_BINS - 1)
    for index in range(HISTOGRAM_BINS):
        histogram[index] = 0
    scale, last = np.float32(1) / width, np.float32(HISTOGRAM_BINS - 1)
    for index in range(count):
        place = (tokens[index].cost - best) * scale
        histogram[np.uint32(place if place < last else last)] += 1
    within = 0
    for index in range(HISTOGRAM_BINS):
        within += histogram[index]
        if within > network.max_active:
            return np.float32(index) * width
    return network.beam
