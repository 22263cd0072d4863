"""The search's inner loop: Viterbi token passing, one frame at a time.

A frame reads one list of tokens and writes another. If a buffer fills, the frame is abandoned with
nothing changed, so the caller can enlarge the buffers and try again.

Whether a token survives, is new or wins is close to a coin toss, and a mispredicted branch costs more
than the work that it would skip. So the busy loops always write, and add the outcome to a count. Loops
that read the graph write to places known in advance, so that their cache misses can overlap.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from recog.base.jit import exact_kernel, step
from recog.base.scores import BLOCK_FRAMES, Scores, score_states
from recog.base.simd import prefetch
from recog.base.types import Array
from recog.search.graph import COST_STEP, JUNCTION

# Numba's numbers have a fixed width and its records have attributes. mypy can follow neither.
Cost: TypeAlias = Any
Index: TypeAlias = Any
Token: TypeAlias = Any
Structs: TypeAlias = Any  # an array of TOKEN, RECORD or CURSOR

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
    cursor: Structs  # one CURSOR
    tokens: Structs  # TOKEN [2, capacity]: on emitting nodes, before and after a frame
    passing: Structs  # TOKEN [capacity]: those on nodes that take no time
    offers: Structs  # TOKEN [capacity]: those on their way along an arc
    picks: Array  # uint32 [2, capacity]: lists of indices, from one loop to the next
    slots: Array  # uint32 by node: where its token is. Never cleared, since a token names its node
    records: Structs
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
def _move(network: Network, buffers: Buffers, tokens: Structs, cutoff: Cost) -> tuple[Index, Index]:
    """Take every transition that stays under `cutoff`. Returns the numbers of tokens and of records."""
    cursor, passing = buffers.cursor[0], buffers.passing
    count, num_passing, num_records = _stay(buffers, tokens), np.int64(0), cursor.num_records
    sources, first, stop = tokens, np.int64(0), count
    if cursor.frame == 0:
        _put(passing[0], 0, JUNCTION, _ZERO, _ZERO, 0)
        sources, stop, num_passing = passing, np.int64(1), np.int64(1)
    # The first round leaves emitting nodes, and later rounds leave the nodes that take no time.
    while first < stop:
        num_offers = _spread(network, buffers, sources, first, stop, cutoff)
        if max(count, num_passing) + num_offers >= len(passing):
            cursor.full = TOKENS
        elif num_records + num_offers > len(buffers.records):
            cursor.full = RECORDS
        if cursor.full:
            break
        num_entering, num_arriving = _sort(buffers, num_offers, cutoff)
        count = _enter(buffers, tokens, count, num_entering)
        sources, first = passing, num_passing
        num_passing, num_records = _arrive(network, buffers, num_arriving, num_passing, num_records)
        stop = num_passing
    return count, num_records


@step
def _stay(buffers: Buffers, tokens: Structs) -> Index:
    """Copy the last frame's survivors along their self-loops."""
    cursor = buffers.cursor[0]
    before, cutoff, count = buffers.tokens[cursor.side], cursor.cutoff, _at(0)
    for index in range(cursor.num_tokens):
        token = before[_at(index)]
        node, cost = token.node, token.cost
        _put(tokens[count], node, token.label, cost, token.graph_cost, token.record)
        buffers.slots[node] = count
        count += _at(cost <= cutoff)
    return np.int64(count)


@step
def _spread(
    network: Network, buffers: Buffers, sources: Structs, first: Index, stop: Index, cutoff: Cost
) -> Index:
    """Offer `sources[first:stop]` to their successors. Returns how many offers there are, or the capacity."""
    offers, offsets, forks = buffers.offers, network.arc_offsets, buffers.picks[0]
    count, last_arc = stop - first, len(network.arc_steps) - 1
    # Most nodes have one arc, so first arcs get a loop of their own.
    for index in range(count):
        token, offer = sources[_at(first + index)], offers[_at(index)]
        arc, end = np.int64(offsets[token.node]), np.int64(offsets[_at(token.node + 1)])
        cost = _offer(network, buffers, token, min(arc, last_arc), offer)
        if arc == end:
            offer.cost = _INFINITY
        forks[_at(index)] = (cost < cutoff) & (arc + 1 < end)
    num_forks = _at(0)
    for index in range(count):
        is_fork = forks[_at(index)]
        forks[num_forks] = first + index
        num_forks += _at(is_fork)
    for fork in range(num_forks):
        token = sources[forks[fork]]
        arc, end = np.int64(offsets[token.node]), np.int64(offsets[_at(token.node + 1)])
        if count + (end - arc) >= len(offers):
            return len(offers)
        for later in range(arc + 1, end):
            if _offer(network, buffers, token, later, offers[_at(count)]) >= cutoff:
                break
            count += 1
    return count


@step
def _offer(network: Network, buffers: Buffers, token: Token, arc: Index, offer: Token) -> Cost:
    arc_cost = np.float32(network.arc_costs[_at(arc)]) * _COST_STEP
    cost = token.cost + arc_cost + (network.leave_costs[_at(token.label)] if token.label >= 0 else _ZERO)
    target = np.uint32(token.node + network.arc_steps[_at(arc)])
    prefetch(buffers.slots, target)
    _put(offer, target, network.labels[target], cost, token.graph_cost + arc_cost, token.record)
    return cost


@step
def _sort(buffers: Buffers, num_offers: Index, cutoff: Cost) -> tuple[Index, Index]:
    """List the offers under `cutoff`: those to emitting nodes in `picks[0]`, the rest in `picks[1]`."""
    num_entering, num_arriving = _at(0), _at(0)
    for index in range(num_offers):
        offer = buffers.offers[_at(index)]
        taken, emits = offer.cost < cutoff, offer.label >= 0
        buffers.picks[0, num_entering] = buffers.picks[1, num_arriving] = index
        num_entering += _at(taken & emits)
        num_arriving += _at(taken & (not emits))
    return num_entering, num_arriving


@step
def _arrive(
    network: Network, buffers: Buffers, num_offers: Index, num_passing: Index, num_records: Index
) -> tuple[Index, Index]:
    """Settle the offers to nodes that take no time, and record those at words, boundaries and the end."""
    cursor, passing, num_spread = buffers.cursor[0], buffers.passing, num_passing
    for index in range(num_offers):
        offer = buffers.offers[buffers.picks[1, index]]
        node, label, record = offer.node, offer.label, offer.record
        penalty = network.word_penalty if label <= network.first_word_label else _ZERO
        cost, graph_cost, slot = offer.cost + penalty, offer.graph_cost + penalty, buffers.slots[node]
        occupied = slot < num_passing and passing[slot].node == node
        wins = not occupied or cost < passing[slot].cost
        if label != JUNCTION and (wins or network.keep_losers):
            entry = buffers.records[_at(num_records)]
            entry.cost, entry.graph_cost = cursor.base_cost + cost, graph_cost
            entry.previous, entry.frame, entry.label = record, cursor.frame, label
            graph_cost, record = _ZERO, num_records
            num_records += 1
        if wins:
            if not occupied or slot < num_spread:  # One that has had its turn needs another.
                buffers.slots[node] = slot = np.uint32(num_passing)
                num_passing += 1
            _put(passing[slot], node, label, cost, graph_cost, record)
    return num_passing, num_records


@step
def _enter(buffers: Buffers, tokens: Structs, count: Index, num_offers: Index) -> Index:
    """Settle the offers to emitting nodes. The place after the last token takes newcomers and losers."""
    for index in range(num_offers):
        offer = buffers.offers[buffers.picks[0, index]]
        node, cost = offer.node, offer.cost
        slot = min(np.int64(buffers.slots[node]), count)
        held = tokens[_at(slot)]
        occupied = (slot < count) & (held.node == node)
        wins = occupied & (cost < held.cost)
        place = count + wins * (slot - count)
        _put(tokens[_at(place)], node, offer.label, cost, offer.graph_cost, offer.record)
        buffers.slots[node] = count + occupied * (slot - count)
        count += not occupied
    return count


@step
def _at(index: Index) -> Index:
    """An unsigned index, for which Numba emits no code to count from the end."""
    return np.uint64(np.int64(index))


@step
def _put(token: Token, node: Index, label: int, cost: Cost, graph_cost: Cost, record: Index) -> None:
    token.node, token.label, token.cost = node, label, cost
    token.graph_cost, token.record = graph_cost, record


@step
def _score(buffers: Buffers, tokens: Structs, count: int, scores: Scores, block: int) -> None:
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
def _emit(network: Network, buffers: Buffers, tokens: Structs, count: int, lane: int) -> Cost:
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
def _beam(network: Network, histogram: Array, tokens: Structs, count: int, best: Cost) -> Cost:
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
