"""From the search's records to a best path or a lattice.

Acoustic costs after a record depend only on its frame and on two phones: those on either side of a
boundary, or the last two of a word. So records that agree in these are one *place*, and whatever
arrives at a place may go on as anything that left it, whichever state the language model was in.
This brings back the alternatives that lost when their paths merged in the graph.
"""

from typing import NamedTuple

import numpy as np

from recog.base.jit import exact_kernel, step
from recog.base.types import Array
from recog.search.graph import END, FIRST_BOUNDARY, Graph, first_word_label
from recog.search.hypothesis import TimedWord
from recog.search.lattice import NO_WORD, Lattice


class _Work(NamedTuple):
    slacks: Array  # by record
    contexts: Array  # by record
    least_slacks: Array  # by context, for the frame in hand
    onward_costs: Array  # likewise: the least slack less cost


def timed_words(graph: Graph, records: Array, last: int, num_frames: int) -> tuple[TimedWord, ...]:
    """The words on the path to record `last`. One whose last phone is still going on ends at `num_frames`."""
    first_word = first_word_label(graph.num_phones)
    words, end_frame = [], num_frames
    while last:
        _, _, last, frame, label = records[last].item()
        if label <= first_word:
            word = graph.words[graph.pronunciation_words[first_word - label]]
            words.append(TimedWord(word, int(records[last]["frame"]), end_frame))
        end_frame = frame
    return tuple(reversed(words))


def prune(graph: Graph, records: Array, ends: Array, end_slacks: Array, beam: float) -> tuple[Array, ...]:
    """The records within `beam` of the best path through them to one of `ends`, renumbered.

    Also returns their old numbers, their places (each named by its first record) and their slacks.
    """
    beam, num_contexts = float(np.float32(beam)), 3 * graph.num_phones**2 + 1
    slacks, contexts = np.full(len(records), np.inf, np.float32), np.empty(len(records), np.uint32)
    slacks[ends] = end_slacks
    work = _Work(slacks, contexts, np.empty(num_contexts, np.float32), np.empty(num_contexts))
    _find_slacks(records, graph.pronunciation_endings, graph.num_phones, beam, work)
    slacks[0] = 0
    numbers = np.flatnonzero(slacks <= beam)
    kept = records[numbers]
    kept["previous"] = np.searchsorted(numbers, kept["previous"])
    places = kept["frame"] * np.int64(num_contexts) + contexts[numbers]
    places[0] = -1
    _, firsts, members = np.unique(places, return_index=True, return_inverse=True)
    return kept, numbers, firsts[members], slacks[numbers]


@step
def _context(records: Array, index: int, endings: Array, num_phones: int) -> int:
    """A number below 3 * num_phones² + 1 for all that the sounds after a record depend on."""
    pairs, boundary = num_phones * num_phones, FIRST_BOUNDARY - records[index].label
    if boundary < 0:
        return 3 * pairs
    if boundary < pairs:
        return boundary
    if endings[boundary - pairs] >= 0:
        return pairs + endings[boundary - pairs]
    # A word of one phone: the boundary before it names the phone to its left.
    return 2 * pairs + (FIRST_BOUNDARY - records[records[index].previous].label) % pairs


@exact_kernel
def _find_slacks(records: Array, endings: Array, num_phones: int, beam: float, work: _Work) -> None:
    """Fill in how far each record's best complete path lies above the best of all, and its context.

    A frame that no path within the beam passes through is skipped. Most are.
    """
    stop = len(records)
    while stop > 1:
        start = stop - 1
        if work.slacks[np.uint64(start)] <= beam:
            frame = records[start].frame
            while start > 1 and records[np.uint64(start - 1)].frame == frame:
                start -= 1
            while stop < len(records) and records[np.uint64(stop)].frame == frame:
                stop += 1
            for index in range(start, stop):
                work.contexts[np.uint64(index)] = context = _context(records, index, endings, num_phones)
                work.least_slacks[context] = work.onward_costs[context] = np.inf
            # Within a frame, words and ends follow boundaries but never the reverse.
            _share_slacks(records, start, stop, num_phones * num_phones, len(work.onward_costs), beam, work)
            _share_slacks(records, start, stop, 0, num_phones * num_phones, beam, work)
        stop = start


@step
def _share_slacks(
    records: Array, start: int, stop: int, low: int, high: int, beam: float, work: _Work
) -> None:
    """Let one frame's records, of the contexts from `low` up to `high`, go on as their rivals did.

    Each is taken to pay the same language model costs as the rival at its place, but never to do better.
    """
    slacks, least_slacks, onward_costs = work.slacks, work.least_slacks, work.onward_costs
    for index in range(np.uint64(start), np.uint64(stop)):
        if slacks[index] <= beam:
            context = work.contexts[index]
            least_slacks[context] = min(least_slacks[context], slacks[index])
            onward_costs[context] = min(onward_costs[context], slacks[index] - records[index].cost)
    for index in range(np.uint64(start), np.uint64(stop)):
        context, record = work.contexts[index], records[index]
        if least_slacks[context] <= beam and low <= context < high:
            slacks[index] = min(
                slacks[index], max(least_slacks[context], record.cost + onward_costs[context])
            )
            if slacks[index] <= beam:
                slacks[record.previous] = min(slacks[record.previous], slacks[index])


def build_lattice(
    graph: Graph, records: Array, ends: Array, beam: float, lm_weight: float, reached_final: bool
) -> Lattice:
    """The lattice of the paths to the records `ends`. Its nodes are the places of boundaries."""
    end_slacks = records["cost"][ends] - records["cost"][ends].min()
    records, _, places, slacks = prune(graph, records, ends, end_slacks, beam)
    labels, previous, frames = records["label"], records["previous"], records["frame"]
    acoustic = (records["cost"] - records["cost"][previous] - records["graph_cost"]) * lm_weight
    pronunciations = first_word_label(graph.num_phones) - labels
    is_word = pronunciations >= 0
    is_boundary = ~is_word & (labels <= FIRST_BOUNDARY) & (frames > 0)
    places[~is_word & (frames == 0)] = 0
    sources = places[previous]

    # A word's arc is a record up to its last phone, joined to a record of that phone.
    heads = _cheapest(np.flatnonzero(is_word), acoustic, slacks, places, sources, labels)
    tails = _cheapest(np.flatnonzero(is_boundary), acoustic, slacks, sources, places)
    silences, tails = tails[~is_word[previous[tails]]], tails[is_word[previous[tails]]]
    firsts = np.searchsorted(places[heads], sources[tails])
    counts = np.searchsorted(places[heads], sources[tails], side="right") - firsts
    heads = heads[np.repeat(firsts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())]
    tails = np.repeat(tails, counts)
    least_slacks = np.full(len(records), np.inf, np.float32)
    np.minimum.at(least_slacks, places, slacks)
    near = (slacks[heads] - least_slacks[places[heads]]) + slacks[tails] <= beam
    heads, tails = heads[near], tails[near]
    acoustic_costs = acoustic[heads] + acoustic[tails]
    keys = sources[heads], places[tails], labels[heads]
    best = _cheapest(np.arange(len(heads)), acoustic_costs, np.zeros(len(heads)), *keys)
    heads, tails = heads[best], tails[best]

    nodes = np.unique(np.append(places[is_boundary], 0))
    final = sources[labels == END] if reached_final else nodes[frames[nodes] == frames[nodes].max()]
    return Lattice.build(
        graph.words,
        frames[nodes],
        np.searchsorted(nodes, sources[np.append(heads, silences)]),
        np.searchsorted(nodes, places[np.append(tails, silences)]),
        np.append(graph.pronunciation_words[pronunciations[heads]], np.full(len(silences), NO_WORD)),
        np.append(acoustic_costs[best], acoustic[silences]),
        np.append(
            graph.pronunciation_costs[pronunciations[heads]],
            np.full(len(silences), graph.settings.silence_cost),
        ),
        np.where(np.isin(nodes, final), graph.settings.no_silence_cost, np.inf),
        reached_final=reached_final,
    )


def _cheapest(rows: Array, costs: Array, slacks: Array, *keys: Array) -> Array:
    """The cheapest of each set of `rows` with equal keys, in order of key. It takes the set's least slack."""
    if not len(rows):
        return rows
    rows = rows[np.lexsort([column[rows] for column in (costs, *reversed(keys))])]
    starts = np.flatnonzero(np.append(True, np.any([np.diff(key[rows]) for key in keys], axis=0)))
    slacks[rows[starts]] = np.minimum.reduceat(slacks[rows], starts)
    return rows[starts]
