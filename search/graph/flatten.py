"""From an acceptor with labels on its arcs to the decoder's arrays, which have them on nodes."""

import numpy as np

from recog.base.errors import InputError
from recog.base.jit import kernel, step
from recog.base.types import Array
from recog.search.graph.fst import FlatFst
from recog.search.graph.graph import COST_STEP, JUNCTION
from recog.search.graph.transducers import Symbols

# The nodes that lead into a state each get a copy of its arcs, unless a junction would save this many.
_ARCS_PER_JUNCTION = 8


def flatten(fst: FlatFst, symbols: Symbols) -> tuple[Array, Array, Array, Array]:
    """`Graph`'s node labels, arc offsets, arc steps and arc costs."""
    inputs = fst.arcs["input"]
    labels = np.where(inputs >= symbols.first_unit, inputs - symbols.first_unit, -inputs)
    labels[np.isin(inputs, symbols.skips)] = JUNCTION
    costs = np.rint(fst.arcs["cost"] / COST_STEP).clip(-(2**15), 2**15 - 1).astype(np.int16)
    degrees = np.diff(fst.arc_offsets)

    # A node is a label together with the state that it leads to.
    arc_keys = _keys(fst.arcs["target"], labels)
    keys = _distinct(arc_keys)
    entrances = np.bincount(keys >> 32, minlength=len(degrees))
    shared = entrances * degrees - (entrances + degrees) >= _ARCS_PER_JUNCTION
    shared[fst.start] = True
    junction_keys = _keys(np.arange(len(degrees)), JUNCTION)
    keys = _distinct(np.concatenate([keys, junction_keys[shared]]))
    node_states, node_labels = keys >> 32, (keys - 2**31).astype(np.int32)

    # Each node's arcs are a run of one table: the states' arcs, cheapest first, and one into each junction.
    by_cost = np.argsort(np.repeat(np.arange(len(degrees)) << 16, degrees) + costs, kind="stable")
    targets = np.searchsorted(keys, np.concatenate([arc_keys[by_cost], junction_keys])).astype(np.int32)
    costs = np.concatenate([costs[by_cost], np.zeros(len(degrees), np.int16)])
    indirect = shared[node_states] & (node_labels != JUNCTION)
    firsts = np.where(indirect, len(by_cost) + node_states, fst.arc_offsets[node_states])
    counts = np.where(indirect, 1, degrees[node_states])
    del arc_keys, by_cost, keys, node_states

    nodes = node_labels, firsts, counts, targets
    order = _put_off(_walk(int(targets[len(inputs) + fst.start]), *nodes), *nodes)
    if len(order) < len(node_labels):
        raise InputError("the grammar has a loop that holds no word", "Put a word in the loop.")
    numbers = np.empty_like(order)
    numbers[order] = np.arange(len(order))
    counts = counts[order]
    offsets = np.append(0, np.cumsum(counts))
    arcs = np.repeat(firsts[order] - offsets[:-1], counts) + np.arange(offsets[-1])
    steps = numbers[targets[arcs]] - np.repeat(np.arange(len(order), dtype=np.int32), counts)
    return node_labels[order], offsets.astype(np.uint32), steps, costs[arcs]


def _keys(states: Array, labels: Array | int) -> Array:
    return (states.astype(np.int64) << 32) + 2**31 + labels


def _distinct(keys: Array) -> Array:
    keys = np.sort(keys)
    return keys[np.append(True, keys[1:] != keys[:-1])]


@kernel
def _walk(start: int, labels: Array, firsts: Array, counts: Array, targets: Array) -> Array:
    """The nodes in an order that keeps neighbours close, which helps both the caches and compression.

    The walk is depth-first, but finishes one prefix tree before it enters the next.
    """
    order, stack = np.zeros(len(labels), np.int32), np.zeros(len(labels), np.int32)
    roots, seen = np.zeros(len(labels), np.int32), np.zeros(len(labels), np.int32)
    depth, next_root, num_roots = 0, 0, 1
    roots[0], seen[start] = start, 1
    for place in range(len(labels)):
        if depth:
            depth -= 1
            node = stack[depth]
        else:
            node = roots[next_root]
            next_root += 1
        order[place] = node
        for arc in range(firsts[node] + counts[node] - 1, firsts[node] - 1, -1):
            target = targets[arc]
            if seen[target]:
                continue
            seen[target] = 1
            if labels[target] == JUNCTION or (labels[node] < JUNCTION and counts[node] > 1):
                roots[num_roots] = target
                num_roots += 1
            else:
                stack[depth] = target
                depth += 1
    return order


@kernel
def _put_off(walk: Array, labels: Array, firsts: Array, counts: Array, targets: Array) -> Array:
    """Move each node that takes no time behind all such nodes that lead to it. Those on a loop are lost."""
    waiting = np.zeros(len(labels), np.int32)
    for node in range(len(labels)):
        waiting[node] += 1  # For its own turn in the walk.
        for arc in range(firsts[node], firsts[node] + counts[node] * (labels[node] < 0)):
            waiting[targets[arc]] += labels[targets[arc]] < 0
    order = np.zeros(len(labels), np.int32)
    listed, done = 0, 0
    for node in walk:
        listed = _release(node, waiting, order, listed)
        while done < listed:
            source = order[done]
            done += 1
            for arc in range(firsts[source], firsts[source] + counts[source] * (labels[source] < 0)):
                if labels[targets[arc]] < 0:
                    listed = _release(targets[arc], waiting, order, listed)
    return order[:listed]


@step
def _release(node: int, waiting: Array, order: Array, listed: int) -> int:
    waiting[node] -= 1
    if waiting[node]:
        return listed
    order[listed] = node
    return listed + 1
