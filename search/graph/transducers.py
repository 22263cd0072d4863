"""G, L, C and H. Each maps the symbols of one level of description to those of the next above it.

The levels are words, phones, HMMs and tied states. Markers pass down through all of them. Since the
pronunciation is one such marker, a level says all that the levels above it say: each composition can
be projected to an acceptor, no label drifts, and homophones need no further symbols.
"""

from typing import NamedTuple

import numpy as np

from recog.base.phones import SILENCE, PhoneContext, Position
from recog.base.types import Array
from recog.search.graph import graph
from recog.search.graph.acceptor import NO_WORD, Vocabulary, WordAcceptor
from recog.search.graph.fst import Fst, FstBuilder

EPSILON = 0
SKIP = -graph.JUNCTION
END = -graph.END
FIRST_BOUNDARY = -graph.FIRST_BOUNDARY

_POSITIONS = len(Position)


class Symbols(NamedTuple):
    """One numbering for every level. A marker's symbol is its label in the graph, negated."""

    num_phones: int
    num_pronunciations: int

    def boundary(self, left: Array | int, right: Array | int) -> Array:
        return np.asarray(FIRST_BOUNDARY + left * self.num_phones + right)

    def pronunciations(self) -> Array:
        return np.arange(self.num_pronunciations) - graph.first_word_label(self.num_phones)

    @property
    def skips(self) -> Array:
        """The symbols of G's arcs without a word, and of the arcs that make it deterministic."""
        return np.array([SKIP, self.first_unit - 1])

    @property
    def first_unit(self) -> int:
        """The symbol of word, phone, HMM or tied state 0. All below are markers."""
        return self.num_pronunciations - graph.first_word_label(self.num_phones) + 1

    def phone(self, phone: Array | int, position: Array | int) -> Array:
        return np.asarray(self.first_unit + phone * _POSITIONS + position)


def grammar_fst(acceptor: WordAcceptor, vocabulary: Vocabulary, symbols: Symbols) -> Fst:
    """G: an acceptor of words and then END. It is deterministic, so every later determinisation ends.

    Where a state has several arcs with one label, the second of each moves to a spare state behind it,
    the third to one behind that, and so on.
    """
    skip, overflow = symbols.skips
    numbers = np.append(vocabulary.numbers, 0)[acceptor.arc_words]
    kept = (numbers >= 0) & np.isfinite(acceptor.arc_costs)
    labels = np.where(acceptor.arc_words == NO_WORD, skip, symbols.first_unit + numbers)[kept]
    sources = acceptor.arc_sources[kept].astype(np.int64)
    ranks = _ranks(sources << 32 | labels)

    num_states = len(acceptor.final_costs)
    spares = np.zeros(num_states, np.int64)
    np.maximum.at(spares, sources, ranks)
    first_spare = num_states + np.cumsum(spares) - spares
    owners = np.repeat(np.arange(num_states), spares)
    spare = num_states + np.arange(len(owners))

    arcs = FstBuilder()
    arcs.add(np.where(spare == first_spare[owners], owners, spare - 1), spare, overflow, overflow)
    sources = np.where(ranks == 0, sources, first_spare[sources] + ranks - 1)
    arcs.add(sources, acceptor.arc_targets[kept], labels, labels, acceptor.arc_costs[kept])
    finals, finished = np.flatnonzero(np.isfinite(acceptor.final_costs)), num_states + len(spare)
    arcs.add(finals, finished, END, END, acceptor.final_costs[finals])
    return arcs.build(acceptor.start, _only_final(finished, finished + 1), "input")


def _ranks(keys: Array) -> Array:
    """For each key, how many equal keys come before it."""
    order = np.argsort(keys, kind="stable")
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return ranks


def lexicon_fst(vocabulary: Vocabulary, symbols: Symbols, settings: graph.GraphSettings) -> Fst:
    """L: a pronunciation's phones and then its marker, to its word. Silence may stand around words."""
    after_word, ready, finished, first_inner = range(4)
    after_phone = first_inner + np.arange(len(vocabulary.phones))
    phones = symbols.phone(vocabulary.phones, vocabulary.positions)
    firsts, lasts = vocabulary.offsets[:-1], vocabulary.offsets[1:] - 1
    later = np.flatnonzero(vocabulary.positions & Position.FIRST == 0)

    arcs = FstBuilder()
    words, costs = symbols.first_unit + vocabulary.spellings, vocabulary.costs + settings.no_silence_cost
    for state in after_word, ready:
        arcs.add(state, after_phone[firsts], phones[firsts], words, costs)
        arcs.add(state, ready, symbols.skips, symbols.skips)
        arcs.add(state, finished, END, END, settings.no_silence_cost)
    arcs.add(after_phone[later - 1], after_phone[later], phones[later], EPSILON)
    arcs.add(after_phone[lasts], after_word, symbols.pronunciations(), EPSILON)
    if settings.silence_probability:
        arcs.add(after_word, ready, symbols.phone(SILENCE, Position.ALONE), EPSILON, settings.silence_cost)
    return arcs.build(after_word, _only_final(finished, first_inner + len(phones)), "output")


def context_fst(context: PhoneContext, vocabulary: Vocabulary, symbols: Symbols) -> tuple[Fst, Array]:
    """C: HMMs to phones, and the tied states of each HMM as [hmm, state].

    A state holds a phone and its left neighbour. Reading the right neighbour gives that phone's HMM,
    and then a boundary if the phone ends a word.
    """
    units = np.unique(np.append(vocabulary.phones * _POSITIONS + vocabulary.positions, Position.ALONE))
    phones, positions = np.divmod(units, _POSITIONS)
    opens, closes = positions & Position.FIRST != 0, positions & Position.LAST != 0
    every_phone = np.arange(symbols.num_phones)
    # A state that waits to give a boundary is named by the state that follows it, or by its last phone.
    held, waiting = 3 + np.arange(2 * len(every_phone) * len(units)).reshape(2, len(every_phone), len(units))
    ending = waiting.max() + 1 + every_phone
    start, ended, finished = range(3)

    left, centre, right = np.nonzero(np.broadcast_to(closes[:, None] == opens, (*held.shape, len(units))))
    tied = context.tied_states(left, phones[centre], positions[centre], phones[right])
    hmms, hmm_numbers = _distinct_rows(tied)
    hmm_symbols = symbols.first_unit + hmm_numbers

    arcs = FstBuilder()
    targets = np.where(closes[centre], waiting[phones[centre], right], held[phones[centre], right])
    arcs.add(held[left, centre], targets, hmm_symbols, symbols.first_unit + units[right])
    arcs.add(
        waiting[:, opens], held[:, opens], symbols.boundary(every_phone[:, None], phones[opens]), EPSILON
    )
    arcs.add(
        start,
        held[SILENCE, opens],
        symbols.boundary(SILENCE, phones[opens]),
        symbols.first_unit + units[opens],
    )
    last = units[right] == Position.ALONE  # Silence is the right context at the end.
    arcs.add(held[left, centre][last], ending[phones[centre[last]]], hmm_symbols[last], END)
    arcs.add(ending, ended, symbols.boundary(every_phone, SILENCE), EPSILON)
    arcs.add(start, ended, symbols.boundary(SILENCE, SILENCE), END)
    arcs.add(ended, finished, END, EPSILON)

    between_words = np.append(held[:, closes], start)[:, None]
    arcs.add(between_words, between_words, symbols.skips, symbols.skips)
    lasts, markers = vocabulary.offsets[1:] - 1, symbols.pronunciations()
    last_units = np.searchsorted(units, (vocabulary.phones * _POSITIONS + vocabulary.positions)[lasts])
    alone = vocabulary.positions[lasts] == Position.ALONE
    states = held[vocabulary.phones[lasts - 1], last_units][~alone]
    arcs.add(states, states, markers[~alone], markers[~alone])
    arcs.add(held[:, last_units[alone]], held[:, last_units[alone]], markers[alone], markers[alone])
    return arcs.build(start, _only_final(finished, ending.max() + 1), "output"), hmms


def _distinct_rows(rows: Array) -> tuple[Array, Array]:
    """As `np.unique(rows, axis=0, return_inverse=True)`, which is many times slower."""
    numbers = np.zeros(len(rows), np.int64)
    for column in rows.T:
        _, firsts, numbers = np.unique(numbers << 32 | column, return_index=True, return_inverse=True)
    return rows[firsts], numbers


def hmm_fst(hmms: Array, symbols: Symbols) -> Fst:
    """H: each HMM's tied states, once each, to the HMM. The decoder supplies the self-loops."""
    num_hmms, length = hmms.shape
    states = np.zeros((num_hmms, length + 1), np.int64)
    states[:, 1:-1] = 1 + np.arange(num_hmms * (length - 1)).reshape(num_hmms, length - 1)
    outputs = np.full_like(hmms, EPSILON)
    outputs[:, 0] = symbols.first_unit + np.arange(num_hmms)
    markers = np.arange(1, symbols.first_unit)

    arcs = FstBuilder()
    arcs.add(states[:, :-1], states[:, 1:], symbols.first_unit + hmms, outputs)
    arcs.add(0, 0, markers, markers)
    return arcs.build(0, _only_final(0, states.max() + 1), "output")


def _only_final(state: int, num_states: int) -> Array:
    return np.where(np.arange(num_states) == state, 0.0, np.inf)
