"""Applies an n-gram model to a lattice, by pruned composition with the model's automaton."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from recog.base.errors import SettingsError
from recog.base.jit import exact_kernel, step
from recog.base.settings import require
from recog.base.types import Array
from recog.lm.ngram import NgramModel
from recog.lm.ngram.automaton import Automaton, advance
from recog.lm.ngram.tables import END_ID, UNKNOWN
from recog.search.lattice.lattice import NO_WORD, Lattice
from recog.search.lattice.paths import backward_costs, prune

log = logging.getLogger(__name__)

# The look-ahead only estimates the LM's costs, so composition keeps a wider beam than the result does.
_LOOK_AHEAD_MARGIN = 3.0
# Context makes a likely word cheaper than its unigram. At full cost, look-ahead would shun short words.
_LOOK_AHEAD_SCALE = 0.8

_NONE = -1
_NUM_BUCKETS = 1 << 10
_NUM_MEMOS = 1 << 11

# A node of the lattice, reached in one state of the LM. `cost` is that of the best path to it.
_STATE = np.dtype([("cost", "f8"), ("node", "i4"), ("history", "i4"), ("same_bucket", "i4"), ("end", "f4")])
# An arc of the lattice, taken from one state. It waits in a list at its node until that node's turn.
_LINK = np.dtype(
    [("cost", "f8"), ("lm_cost", "f4")]
    + [(name, "i4") for name in ("arc", "source", "target", "history", "same_node")]
)
# A recent answer from the LM. A word has many arcs that differ only in their times.
_MEMO = np.dtype([("history", "i4"), ("word", "i4"), ("next_history", "i4"), ("cost", "f4")])


class _Input(NamedTuple):
    arc_offsets: Array
    arc_targets: Array
    arc_words: Array  # as the LM numbers them, or NO_WORD
    arc_costs: Array  # without the LM
    look_ahead: Array  # by node: an estimate of the cost to the end
    is_final: Array
    end_word: int  # NO_WORD for paths that stop short of the end of a sentence


class _Work(NamedTuple):
    states: Array
    links: Array
    memos: Array
    buckets: Array  # by hash of history: the newest state
    waiting: Array  # by node: the newest link that leads to it
    best: Array  # by node: the best estimated total among the links that lead to it or past it


class Rescorer:
    """Puts one LM's costs on lattices over one vocabulary. Threads may share it.

    A word that the LM lacks is scored as <unk>. If the LM has no <unk>, paths through it are dropped.
    """

    def __init__(self, lm: NgramModel, words: Sequence[str]) -> None:
        self._words, self._automaton = words, lm.automaton
        numbers = _match_words(lm, words)
        # NO_WORD indexes the entry that is added at the end.
        self._lm_words = np.append(numbers, NO_WORD).astype(np.int32)
        self._estimates = np.append(_LOOK_AHEAD_SCALE * _unigram_costs(lm, numbers), 0.0)

    def rescore(self, lattice: Lattice, lm_weight: float, word_penalty: float, beam: float) -> Lattice:
        """The paths within `beam` of the best, with this LM's costs in place of any that they had.

        The costs on the paths are exact. With an infinite beam, no path is lost.
        """
        require(beam >= 0, f"the lattice beam must be 0 or more, not {beam}")
        if lattice.words is not self._words and tuple(lattice.words) != tuple(self._words):
            raise SettingsError("this lattice has another vocabulary", "Make a Rescorer for its words.")
        source = self._prepare(lattice, lm_weight, word_penalty)
        states, links = _compose(source, self._automaton, beam + _LOOK_AHEAD_MARGIN)
        nodes, arcs = states["node"], links["arc"].astype(np.intp)
        composed = Lattice(
            words=lattice.words,
            node_frames=lattice.node_frames[nodes],
            arc_sources=links["source"],
            arc_targets=links["target"],
            arc_words=lattice.arc_words[arcs],
            acoustic_costs=lattice.acoustic_costs[arcs],
            pronunciation_costs=lattice.pronunciation_costs[arcs],
            lm_costs=links["lm_cost"],
            final_costs=lattice.final_costs[nodes],
            final_lm_costs=states["end"],
            reached_final=lattice.reached_final,
        )
        return prune(composed, lm_weight, word_penalty, beam)

    def _prepare(self, lattice: Lattice, lm_weight: float, word_penalty: float) -> _Input:
        arc_costs = lattice.arc_costs(lm_weight, word_penalty, with_lm=False)
        estimates = self._estimates[lattice.arc_words]
        arc_costs[estimates == np.inf] = np.inf
        return _Input(
            lattice.arc_offsets(),
            lattice.arc_targets,
            self._lm_words[lattice.arc_words],
            arc_costs,
            backward_costs(lattice, arc_costs + estimates, lattice.final_costs),
            np.isfinite(lattice.final_costs),
            END_ID if lattice.reached_final else NO_WORD,
        )


def _match_words(lm: NgramModel, words: Sequence[str]) -> Array:
    """The LM's number for each word, or else for <unk>, or else _NONE."""
    num_markers = len(lm.words) - len(words)
    # A graph has its own model's words in their order, and a table of spellings would cost megabytes.
    if num_markers >= 0 and lm.words[num_markers:] == tuple(words):
        return np.arange(num_markers, len(lm.words))
    numbers = lm.word_ids(words)
    missing = np.flatnonzero(numbers == _NONE)
    if len(missing):
        numbers[missing] = unknown = lm.word_ids([UNKNOWN])[0]
        fate = "cannot be recognised" if unknown == _NONE else f"are scored as {UNKNOWN}"
        examples = " ".join(words[word] for word in missing[:5])
        log.warning("words that the LM lacks %s (%d in all): %s", fate, len(missing), examples)
    return numbers


def _unigram_costs(lm: NgramModel, numbers: Array) -> Array:
    """Infinite for _NONE, and for <s>, which no arc carries."""
    unigrams = slice(lm.automaton.arc_offsets[1])
    costs = np.full(len(lm.words) + 1, np.inf)
    costs[lm.automaton.arc_words[unigrams]] = lm.automaton.arc_costs[unigrams]
    return costs[numbers]


def _compose(source: _Input, automaton: Automaton, beam: float) -> tuple[Array, Array]:
    """The states and links that survive the beam, both in the order that a Lattice needs."""
    num_nodes = len(source.look_ahead)
    capacity = 4 * len(source.arc_targets) + 1024
    while True:
        work = _Work(
            np.empty(capacity, _STATE),
            np.empty(capacity, _LINK),
            np.full(4 * _NUM_MEMOS, _NONE, np.int32).view(_MEMO),
            np.full(_NUM_BUCKETS, _NONE, np.int32),
            np.full(num_nodes, _NONE, np.int32),
            np.full(num_nodes, np.inf),
        )
        num_states, num_links = _expand_nodes(source, automaton, float(beam), work)
        if num_links != _NONE:
            links = work.links[:num_links]
            return work.states[:num_states], links.take(np.flatnonzero(links["target"] != _NONE))
        capacity *= 4


@exact_kernel
def _expand_nodes(source: _Input, automaton: Automaton, beam: float, work: _Work) -> tuple[int, int]:
    """Visit the nodes in order. Returns the numbers of states and links, or _NONE if room ran out.

    Look-ahead is biased, by more the further it looks. So a path is compared only with those that
    cross the same point in the order of nodes, which all have about as much of it left.
    """
    start = work.states[0]
    start["cost"], start["node"], start["history"] = 0.0, 0, automaton.start
    first, num_states, num_links = 0, 1, 0
    for node in range(len(work.best)):
        num_states = _merge_links(work, node, work.best[node] + beam - source.look_ahead[node], num_states)
        num_arcs = source.arc_offsets[node + 1] - source.arc_offsets[node]
        # Every state but the start has a link to it, so the states have room whenever the links do.
        if num_links + (num_states - first) * num_arcs >= len(work.links):
            return _NONE, _NONE
        for number in range(first, num_states):
            state = work.states[number]
            end_word = source.end_word if source.is_final[node] else NO_WORD
            state["end"] = _advance(automaton, work.memos, state["history"], end_word)[1]
            num_links = _follow_arcs(source, automaton, beam, work, number, num_links)
        first = num_states
    return num_states, num_links


@step
def _merge_links(work: _Work, node: int, cutoff: float, num_states: int) -> int:
    """Give the links that wait at a node their targets: one new state for each history."""
    first, waiting = num_states, work.waiting[node]
    while waiting != _NONE:
        link = work.links[waiting]
        waiting = link["same_node"]
        if link["cost"] > cutoff:
            continue
        bucket = link["history"] % _NUM_BUCKETS
        number = work.buckets[bucket]
        while number >= first and work.states[number]["history"] != link["history"]:
            number = work.states[number]["same_bucket"]
        if number < first:
            number, state = num_states, work.states[num_states]
            state["cost"], state["node"], state["history"] = link["cost"], node, link["history"]
            state["same_bucket"], work.buckets[bucket] = work.buckets[bucket], number
            num_states += 1
        elif link["cost"] < work.states[number]["cost"]:
            work.states[number]["cost"] = link["cost"]
        link["target"] = number
    return num_states


@step
def _follow_arcs(
    source: _Input, automaton: Automaton, beam: float, work: _Work, number: int, num_links: int
) -> int:
    """Add a link for each arc that leaves a state within the beam."""
    state = work.states[number]
    node = state["node"]
    for arc in range(source.arc_offsets[node], source.arc_offsets[node + 1]):
        target, cost = source.arc_targets[arc], state["cost"] + source.arc_costs[arc]
        total, cutoff = cost + source.look_ahead[target], work.best[target] + beam
        if total >= cutoff:
            continue
        history, lm_cost = _advance(automaton, work.memos, state["history"], source.arc_words[arc])
        total += lm_cost
        if total >= cutoff:
            continue
        link = work.links[num_links]
        link["cost"], link["lm_cost"], link["history"] = cost + lm_cost, lm_cost, history
        link["arc"], link["source"], link["target"] = arc, number, _NONE
        link["same_node"], work.waiting[target] = work.waiting[target], num_links
        num_links += 1
        while target > node and total < work.best[target]:
            work.best[target] = total
            target -= 1
    return num_links


@step
def _advance(automaton: Automaton, memos: Array, history: int, word: int) -> tuple[int, float]:
    if word == NO_WORD:
        return history, 0.0
    memo = memos[(history * 40503 + word) % _NUM_MEMOS]
    if memo["history"] != history or memo["word"] != word:
        memo["history"], memo["word"] = history, word
        memo["next_history"], memo["cost"] = advance(automaton, history, word)
    return memo["next_history"], memo["cost"]
