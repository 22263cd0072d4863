"""The search's inner loop: Viterbi token passing, one frame at a time.

In a frame, the live tokens make offers along their arcs. Tokens and offers are then ranked with the
frame's scores, and only those within the beam are merged by node, since most offers die at once. If a
buffer fills, the frame is abandoned with nothing changed, so the caller can enlarge it and try again.

Whether a token survives, is new or wins is close to a coin toss, and a mispredicted branch costs more
than the work that it would skip. So the busy loops always write, and add the outcome to a count.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from recog.base import simd
from recog.base.jit import exact_kernel, step
from recog.base.scores import BLOCK_FRAMES, Scores, score_states
from recog.base.types import Array
from recog.search.graph import COST_STEP, JUNCTION

# Numba's numbers have a fixed width and its records have attributes. mypy can follow neither.
Cost: TypeAlias = Any
Index: TypeAlias = Any
Token: TypeAlias = Any
Structs: TypeAlias = Any  # an array of ARC, TOKEN, RECORD or CURSOR

TOKEN = np.dtype(
    [
        ("node", np.uint32),  # named by its first arc in `Graph.packed_arcs`
        ("label", np.int32),
        ("cost", np.float32),  # less the cursor's `base_cost`, so that precision lasts for hours
        ("graph_cost", np.float32),  # the part, since `record`, that is not acoustic
        ("record", np.int32),
        ("limit", np.float32),  # its offers must cost less than this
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
        ("full", np.int64),  # which buffer ran out of room
        ("num_tokens", np.int64),
        ("num_records", np.int64),
        ("tokens_seen", np.int64),
        ("states_scored", np.int64),
    ]
)
NOTHING, TOKENS, RECORDS = range(3)

HISTOGRAM_BINS = 256
_SLOTS_PER_TOKEN, _LEAST_SLOTS = 8, 2048
_TOKENS_PER_CALL = 2_000_000  # About a tenth of a second, after which Python may see a Ctrl-C.
_WORST_LOG_LIKELIHOOD = np.float32(-1e6)
# A state that fits the coming frames badly is a reason to leave it, so offers bear only part of that.
_OFFERS_SHARE_OF_LOOK_AHEAD = np.float32(0.5)
# At an abrupt change of sound, the right state fits the coming frames far worse than one entered too early.
_LOOK_AHEADS_SHARE_OF_BEAM = np.float32(0.5)
_ZERO, _INFINITY, _COST_STEP = np.float32(0), np.float32(np.inf), np.float32(COST_STEP)


class SearchTables(NamedTuple):
    """The graph with the HMM's transitions and the settings. Costs are float32, in LM units."""

    arcs: Structs
    stay_costs: Array  # by tied state: the self-loop, charged in advance with each frame
    leave_costs: Array  # by tied state: the exit, less the self-loop that was charged and not taken
    first_word_label: int
    word_penalty: np.float32
    acoustic_scale: np.float32
    look_ahead: np.float32
    beam: np.float32
    max_active: int
    keep_losers: bool  # whether to record paths that lose at a word or a boundary, for a lattice


class Buffers(NamedTuple):
    """`token_buffers` makes the first five."""

    tokens: Structs  # the live tokens and then offers to emitting nodes; from the middle, other offers
    passing: Structs  # tokens on nodes that take no time
    ranks: Array  # float32 by token: how far it lies above the best, with the look-ahead
    picks: Array  # uint32: a list of indices, from one loop to the next
    slots: Array  # int64: the hash table of a `_Lookup`, and last the next one's `base`
    cursor: Structs  # one CURSOR
    records: Structs
    frame_costs: Array  # float32 [state + 1, BLOCK_FRAMES]
    look_aheads: Array  # float32 [state, BLOCK_FRAMES]
    is_scored: Array  # by state, for this block
    wanted: Array  # int32 [state + 1]
    histogram: Array  # int32 [HISTOGRAM_BINS]


def token_buffers(capacity: int) -> tuple[Array, Array, Array, Array, Array]:
    slots = np.full(_LEAST_SLOTS + (_SLOTS_PER_TOKEN + 1) * capacity + 1, -1)
    slots[-1] = 0
    lists = np.zeros(capacity, np.float32), np.zeros(capacity, np.uint32)
    return np.zeros(2 * capacity, TOKEN), np.zeros(capacity, TOKEN), *lists, slots


@exact_kernel
def pass_tokens(tables: SearchTables, buffers: Buffers, scores: Scores, first: int, finish: bool) -> int:
    """Search from frame `first` of `scores`. Returns the first frame not yet done, which may not be the end.

    With `finish`, let the tokens run on to the end of the graph without moving the cursor, and return
    the number of records including theirs.
    """
    cursor = buffers.cursor[0]
    cursor.full, work_limit = NOTHING, cursor.tokens_seen + _TOKENS_PER_CALL
    frame = first
    while finish or (frame < scores.num_frames and cursor.tokens_seen < work_limit):
        count, num_records = _move(tables, buffers, _INFINITY if finish else _ZERO)
        if cursor.full:
            break
        if finish:
            return num_records
        _score(tables, buffers, count, scores, frame)
        num_picks, least_cost = _rank(tables, buffers, count, frame % BLOCK_FRAMES)
        num_picks, beam = _narrow(tables, buffers, num_picks)
        count = _merge(tables, buffers, num_picks, least_cost, beam)
        cursor.base_cost += least_cost
        cursor.num_tokens, cursor.num_records = count, num_records
        cursor.frame += 1
        cursor.tokens_seen += count
        frame += 1
    return frame


@step
def _at(index: Index) -> Index:
    """An unsigned index, for which Numba emits no code to count from the end."""
    return np.uint64(np.int64(index))


@step
def _put(
    token: Token, node: Index, label: int, cost: Cost, graph_cost: Cost, record: Index, limit: Cost
) -> None:
    token.node, token.label, token.cost = node, label, cost
    token.graph_cost, token.record, token.limit = graph_cost, record, limit


class _Lookup(NamedTuple):
    """Finds a node's token in a list. A slot holds `base` plus a place, so older lookups need no clearing."""

    slots: Array
    base: int
    spread: int  # hashes fall below this, and probes run on past it


@step
def _new_lookup(buffers: Buffers, num_tokens: Index) -> _Lookup:
    base = buffers.slots[-1]
    buffers.slots[-1] += len(buffers.passing)
    return _Lookup(buffers.slots, base, _LEAST_SLOTS + _SLOTS_PER_TOKEN * num_tokens)


@step
def _find(lookup: _Lookup, tokens: Structs, count: Index, node: Index) -> tuple[Index, Index]:
    """The node's slot, and its place among `tokens[:count]`, or `count` if it has none."""
    slot = np.int64(np.uint32(node * 0x9E3779B1)) * lookup.spread >> 32
    while True:
        place = np.int64(min(_at(lookup.slots[_at(slot)] - lookup.base), _at(count)))
        # One product, so that the only branch is the rare collision.
        if (count - place) * np.int64(tokens[_at(place)].node ^ node) == 0:
            return _at(slot), place
        slot += 1


@step
def _move(tables: SearchTables, buffers: Buffers, leeway: Cost) -> tuple[Index, Index]:
    """Append the offers to emitting nodes. Returns the number of tokens with them, and of records."""
    cursor, passing = buffers.cursor[0], buffers.passing
    count, num_passing, num_records = cursor.num_tokens, np.int64(0), cursor.num_records
    sources, first, stop = buffers.tokens, np.int64(0), count
    if cursor.frame == 0:
        _put(passing[0], 0, JUNCTION, _ZERO, _ZERO, 0, _INFINITY)
        sources, stop, num_passing = passing, np.int64(1), np.int64(1)
    lookup = _new_lookup(buffers, count)
    # The first round leaves emitting nodes, and later rounds leave the nodes that take no time.
    while first < stop:
        count, num_arriving = _spread(tables, buffers, sources, first, stop, count, leeway)
        if max(count, num_passing + num_arriving) >= len(passing):
            cursor.full = TOKENS
        elif num_records + num_arriving > len(buffers.records):
            cursor.full = RECORDS
        if cursor.full:
            break
        sources, first = passing, num_passing
        num_passing, num_records = _arrive(tables, buffers, lookup, num_arriving, num_passing, num_records)
        stop = num_passing
    return count, num_records


@step
def _spread(
    tables: SearchTables,
    buffers: Buffers,
    sources: Structs,
    first: Index,
    stop: Index,
    count: Index,
    leeway: Cost,
) -> tuple[Index, Index]:
    """Offer `sources[first:stop]` to their successors.

    Returns the new count of tokens, or the capacity if they do not fit, and that of the other offers.
    """
    arcs, offers, forks, capacity = tables.arcs, buffers.tokens, buffers.picks, len(buffers.passing)
    if count + (stop - first) >= capacity:
        return capacity, 0
    ends, num_forks = (count, capacity), 0
    # Most nodes have one arc, so first arcs get a loop of their own.
    for index in range(first, stop):
        token = sources[_at(index)]
        cost, limit, arc = _leaving_cost(tables, token), token.limit + leeway, arcs[token.node]
        goes_on = cost + _arc_cost(arcs[_at(token.node + 1)]) < limit
        forks[_at(num_forks)] = index
        num_forks += goes_on & arc.has_next
        ends = _offer(token, arc, cost, limit, offers, ends)
    for fork in range(num_forks):
        token = sources[forks[_at(fork)]]
        cost, limit, at = _leaving_cost(tables, token), token.limit + leeway, np.int64(token.node)
        while arcs[_at(at)].has_next & (cost + _arc_cost(arcs[_at(at + 1)]) < limit):
            if max(ends[0], ends[1] - capacity) >= capacity:
                return capacity, 0
            at += 1
            ends = _offer(token, arcs[_at(at)], cost, limit, offers, ends)
    return ends[0], ends[1] - capacity


@step
def _leaving_cost(tables: SearchTables, token: Token) -> Cost:
    return token.cost + (tables.leave_costs[_at(token.label)] if token.label >= 0 else _ZERO)


@step
def _arc_cost(arc: Any) -> Cost:
    return np.float32(arc.cost) * _COST_STEP


@step
def _offer(
    token: Token, arc: Any, cost: Cost, limit: Cost, offers: Structs, ends: tuple[Index, Index]
) -> tuple[Index, Index]:
    """Add to the list that suits the arc's target. `ends` are those for nodes that emit, and that do not."""
    label, arc_cost = arc.label, _arc_cost(arc)
    emits, taken = label >= 0, cost + arc_cost < limit
    offer = offers[_at(ends[1] + emits * (ends[0] - ends[1]))]
    _put(offer, arc.target, label, cost + arc_cost, token.graph_cost + arc_cost, token.record, token.limit)
    return ends[0] + (taken & emits), ends[1] + (taken & (not emits))


@step
def _arrive(
    tables: SearchTables,
    buffers: Buffers,
    lookup: _Lookup,
    count: Index,
    num_passing: Index,
    num_records: Index,
) -> tuple[Index, Index]:
    """Settle the offers to nodes that take no time, and record those at words, boundaries and the end."""
    cursor, passing, num_spread = buffers.cursor[0], buffers.passing, num_passing
    for index in range(len(passing), len(passing) + count):
        offer = buffers.tokens[_at(index)]
        node, label, record = offer.node, offer.label, offer.record
        simd.prefetch(tables.arcs, node)
        penalty = tables.word_penalty if label <= tables.first_word_label else _ZERO
        cost, graph_cost = offer.cost + penalty, offer.graph_cost + penalty
        slot, place = _find(lookup, passing, num_passing, node)
        wins = (place == num_passing) | (cost < passing[_at(place)].cost)
        if label != JUNCTION and (tables.keep_losers or wins):
            entry = buffers.records[_at(num_records)]
            entry.cost, entry.graph_cost = cursor.base_cost + cost, graph_cost
            entry.previous, entry.frame, entry.label = record, cursor.frame, label
            graph_cost, record = _ZERO, num_records
            num_records += 1
        if wins:
            place = num_passing if place < num_spread else place  # One that has had its turn needs another.
            lookup.slots[slot] = lookup.base + place
            _put(passing[_at(place)], node, label, cost, graph_cost, record, offer.limit)
            num_passing += place == num_passing
    return num_passing, num_records


@step
def _score(tables: SearchTables, buffers: Buffers, count: Index, scores: Scores, frame: int) -> None:
    """Score, in one call, those of the tokens' states that this block has not needed before."""
    block, is_scored, num_wanted = frame // BLOCK_FRAMES, buffers.is_scored, 0
    if frame % BLOCK_FRAMES == 0:
        for state in range(len(is_scored)):
            is_scored[_at(state)] = False
    for index in range(count):
        state = _at(buffers.tokens[_at(index)].label)
        buffers.wanted[_at(num_wanted)] = state
        num_wanted += not is_scored[state]
        is_scored[state] = True
    score_states(scores, block, buffers.wanted, num_wanted, buffers.frame_costs)
    buffers.cursor[0].states_scored += num_wanted
    # Two loops, because a load that straddles a recent store waits for it.
    for index in range(num_wanted):
        _to_costs(tables, buffers, buffers.wanted[_at(index)])
    num_lanes = min(BLOCK_FRAMES, scores.num_frames - block * BLOCK_FRAMES)
    for index in range(num_wanted):
        _look_ahead(tables, buffers, _at(buffers.wanted[_at(index)]), num_lanes)


@step
def _to_costs(tables: SearchTables, buffers: Buffers, state: Index) -> None:
    """Turn a state's log-likelihoods into costs. Those that are NaN or out of range count as the worst."""
    at, worst = state * BLOCK_FRAMES, _WORST_LOG_LIKELIHOOD
    values = simd.minimum(simd.maximum(simd.load(buffers.frame_costs, at), worst), -worst)
    values = values - 2 * simd.zero_below(values, -worst)
    simd.store(buffers.frame_costs, at, tables.stay_costs[_at(state)] - tables.acoustic_scale * values)


@step
def _look_ahead(tables: SearchTables, buffers: Buffers, state: Index, num_lanes: int) -> None:
    """Expect a state's costs to go on at their mean around the next frame."""
    costs, ahead, weight = buffers.frame_costs[state], buffers.look_aheads[state], tables.look_ahead
    around = simd.load(costs, 0) + 2 * simd.load(costs, 1) + simd.load(costs, 2)
    simd.store(ahead, 0, around * (weight / 4))
    # Those loads overhang the row. The block's last frame stands for the frames after it.
    last, before_last = _at(num_lanes - 1), _at(max(num_lanes - 2, 0))
    ahead[before_last] = weight / 4 * (costs[before_last] + 3 * costs[last])
    ahead[last] = weight * costs[last]


@step
def _rank(tables: SearchTables, buffers: Buffers, count: Index, lane: int) -> tuple[Index, Cost]:
    """Add a frame's costs, and pick the tokens within the beam. Returns their number, and the least cost."""
    tokens, ranks, least_cost, least_rank = buffers.tokens, buffers.ranks, _INFINITY, _INFINITY
    for index in range(count):
        token = tokens[_at(index)]
        state = _at(token.label)
        token.cost = cost = token.cost + buffers.frame_costs[state, _at(lane)]
        ranks[_at(index)] = rank = cost + buffers.look_aheads[state, _at(lane)]
        least_cost = cost if cost < least_cost else least_cost
        least_rank = rank if rank < least_rank else least_rank
    num_picks: Index = 0
    most_handicap = tables.beam * _LOOK_AHEADS_SHARE_OF_BEAM
    for index in range(count):
        rank, ceiling = ranks[_at(index)] - least_rank, tokens[_at(index)].cost - least_cost + most_handicap
        ranks[_at(index)] = rank = rank if rank < ceiling else ceiling
        buffers.picks[_at(num_picks)] = index
        num_picks += rank <= tables.beam
    return num_picks, least_cost


@step
def _narrow(tables: SearchTables, buffers: Buffers, num_picks: Index) -> tuple[Index, Cost]:
    """Narrow the beam to the edge of a bin, to leave at most `max_active` picks. Returns both."""
    if num_picks <= tables.max_active:
        return num_picks, tables.beam
    histogram, ranks, picks = buffers.histogram, buffers.ranks, buffers.picks
    width = min(tables.beam, np.float32(64)) / np.float32(HISTOGRAM_BINS - 1)
    for index in range(HISTOGRAM_BINS):
        histogram[index] = 0
    scale, last = np.float32(1) / width, np.float32(HISTOGRAM_BINS - 1)
    for pick in range(num_picks):
        place = ranks[picks[_at(pick)]] * scale
        histogram[np.uint32(place if place < last else last)] += 1
    num_bins, within = 0, np.int64(histogram[0])
    while within <= tables.max_active:
        num_bins += 1
        within += histogram[num_bins]
    beam = np.float32(num_bins) * width
    count: Index = 0
    for pick in range(num_picks):
        picks[_at(count)] = picked = picks[_at(pick)]
        count += ranks[picked] <= beam
    return count, beam


@step
def _merge(tables: SearchTables, buffers: Buffers, num_picks: Index, least_cost: Cost, beam: Cost) -> Index:
    """Keep each node's best pick, with its cost less `least_cost`. Returns the number of tokens."""
    tokens, lookup, count = buffers.tokens, _new_lookup(buffers, num_picks), 0
    # The list shrinks in place. The place after its last token takes newcomers and losers.
    for pick in range(num_picks):
        index = buffers.picks[_at(pick)]
        token = tokens[index]
        node, cost = token.node, token.cost - least_cost
        simd.prefetch(tables.arcs, node)
        limit = beam - _OFFERS_SHARE_OF_LOOK_AHEAD * (buffers.ranks[index] - cost)
        slot, place = _find(lookup, tokens, count, node)
        lookup.slots[slot] = lookup.base + place
        wins = cost < tokens[_at(place)].cost
        kept = tokens[_at(count + wins * (place - count))]
        _put(kept, node, token.label, cost, token.graph_cost, token.record, limit)
        count += place == count
    return count
