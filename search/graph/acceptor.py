"""What may be said, as a weighted acceptor of words, and how its words are pronounced."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from recog.base.errors import InputError
from recog.base.phones import Position
from recog.base.text import fold
from recog.base.types import Array
from recog.lm.grammar.phrases import FINAL, START, Phrases
from recog.lm.lexicon import Lexicon
from recog.lm.ngram import NgramModel, is_marker

log = logging.getLogger(__name__)

NO_WORD = -1
_WORDS_LISTED = 20


class WordAcceptor(NamedTuple):
    """Arcs come in any order. They may repeat a word or have none, but each loop must hold a word."""

    words: Sequence[str]
    start: int
    arc_sources: Array
    arc_targets: Array
    arc_words: Array  # into `words`, or NO_WORD
    arc_costs: Array
    final_costs: Array  # by state: infinite where the utterance may not end

    @classmethod
    def of_ngrams(cls, lm: NgramModel) -> "WordAcceptor":
        """Backing off is an arc with no word, so a path may take it even where the n-gram exists."""
        automaton = lm.automaton
        num_states = len(automaton.backoff_states)
        sources = np.repeat(np.arange(num_states, dtype=np.int32), np.diff(automaton.arc_offsets))
        ends = np.array([fold(word) == "</s>" for word in lm.words])[automaton.arc_words]
        final_costs = np.full(num_states, np.inf, np.float32)
        final_costs[sources[ends]] = automaton.arc_costs[ends]
        spoken = np.array([not is_marker(word) for word in lm.words])[automaton.arc_words]
        longer = np.flatnonzero(automaton.backoff_states >= 0)
        return cls(
            lm.words,
            automaton.start,
            np.concatenate([sources[spoken], longer]),
            np.concatenate([automaton.arc_targets[spoken], automaton.backoff_states[longer]]),
            np.concatenate([automaton.arc_words[spoken], np.full(len(longer), NO_WORD)]),
            np.concatenate([automaton.arc_costs[spoken], automaton.backoff_costs[longer]]),
            final_costs,
        )

    @classmethod
    def of_phrases(cls, phrases: Phrases) -> "WordAcceptor":
        """Give those of `Phrases.for_search`."""
        numbers = {word: number for number, word in enumerate(phrases.words)}
        sources, targets, costs, _, texts = zip(*phrases.arcs, strict=True)
        words = [numbers.get(text, NO_WORD) for text in texts]
        final_costs = np.where(np.arange(phrases.num_states) == FINAL, 0.0, np.inf)
        arcs = np.array(sources), np.array(targets), np.array(words), np.array(costs)
        return cls(phrases.words, START, *arcs, final_costs)

    def check(self) -> None:
        states = np.concatenate([[self.start], self.arc_sources, self.arc_targets])
        arc_parts = self.arc_sources, self.arc_targets, self.arc_words, self.arc_costs
        if not (
            len({len(part) for part in arc_parts}) == 1
            and ((states >= 0) & (states < len(self.final_costs))).all()
            and ((self.arc_words >= NO_WORD) & (self.arc_words < len(self.words))).all()
            and (np.concatenate([self.arc_costs, self.final_costs]) > -np.inf).all()
        ):
            raise InputError("the word acceptor is malformed", "Check its states, words and costs.")


class Vocabulary(NamedTuple):
    """The words of an acceptor that can be pronounced, and their pronunciations as flat arrays."""

    words: tuple[str, ...]
    numbers: Array  # by the acceptor's word: its place in `words`, or -1
    spellings: Array  # by pronunciation: its place in `words`
    costs: Array  # by pronunciation
    offsets: Array  # [pronunciation + 1], into the two arrays below
    phones: Array
    positions: Array

    @classmethod
    def of(cls, acceptor: WordAcceptor, lexicon: Lexicon, phone_names: Sequence[str]) -> "Vocabulary":
        phone_numbers = {name: number for number, name in enumerate(phone_names)}
        numbers = np.full(len(acceptor.words), -1)
        words: list[str] = []
        missing: list[str] = []
        spellings, costs, lengths, phones = [], [], [], []
        for index in np.unique(acceptor.arc_words[acceptor.arc_words != NO_WORD]).tolist():
            word = acceptor.words[index]
            if word not in lexicon:
                missing.append(word)
                continue
            for pronunciation in lexicon[word]:
                spellings.append(len(words))
                costs.append(-math.log(pronunciation.probability))
                lengths.append(len(pronunciation.phones))
                phones += _numbered(word, pronunciation.phones, phone_numbers)
            numbers[index] = len(words)
            words.append(word)
        if missing and not words:
            problem = f"the lexicon has none of the words to be recognised ({_listed(missing)})"
            raise InputError(problem, "Give a lexicon that has them.")
        report_missing(missing)
        offsets = np.cumsum([0, *lengths])
        positions = np.full(len(phones), Position.INSIDE)
        positions[offsets[:-1]] |= Position.FIRST
        positions[offsets[1:] - 1] |= Position.LAST
        arrays = np.array(spellings, np.int32), np.array(costs), offsets, np.array(phones, int), positions
        return cls(tuple(words), numbers, *arrays)

    def endings(self, num_phones: int) -> Array:
        """As `Graph.pronunciation_endings`."""
        last = self.offsets[1:] - 1
        pairs = self.phones[last - 1] * num_phones + self.phones[last]
        return np.where(self.positions[last] == Position.ALONE, -1, pairs).astype(np.int32)


def report_missing(words: Sequence[str]) -> None:
    if words:
        log.warning("These words have no pronunciation, and cannot be recognised: %s", _listed(words))


def _numbered(word: str, phones: Sequence[str], numbers: Mapping[str, int]) -> list[int]:
    try:
        return [numbers[phone] for phone in phones]
    except KeyError as error:
        problem = f"the pronunciation of '{word}' has the phone {error}, which the acoustic model lacks"
        raise InputError(problem, f"Use its phones: {' '.join(list(numbers)[1:])}.") from None


def _listed(words: Sequence[str]) -> str:
    rest = len(words) - _WORDS_LISTED
    return ", ".join(words[:_WORDS_LISTED]) + (f" and {rest:,} more" if rest > 0 else "")
