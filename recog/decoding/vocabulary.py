"""Adds a user's names and jargon to a model that is already compiled."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from recog.acoustic.model import AcousticModel
from recog.base.errors import InputError
from recog.base.phones import SILENCE
from recog.base.settings import require
from recog.base.text import fold, list_some
from recog.base.types import AnyPath, Array
from recog.decoding.dictation import Dictation
from recog.lm.guesser import Phones
from recog.lm.lexicon import Lexicon, Pronunciation
from recog.lm.lexicon.jargon import shared_out, ways_to_say
from recog.lm.lexicon.pronouncer import Pronouncer
from recog.lm.lexicon.word_list import MAX_BOOST, Entry, WordList, read_word_list
from recog.lm.ngram import NgramModel
from recog.lm.ngram.tables import END_ID
from recog.lm.ngram.unigrams import with_unigrams
from recog.search.graph import Graph
from recog.search.graph.splice import Addition, boosted, splice

log = logging.getLogger(__name__)

# Boosts are natural logarithms of the factor on a word's probability.
DEFAULT_BOOST = 6.0
# Unless boosts are given, a long list gets less: its words together take about this much probability.
_LIST_PROBABILITY = 0.15
# Nor is a word then made likelier than the one of this rank.
_HIGHEST_RANK = 100
_WAYS_TO_SAY_A_NAME = 6
_MAX_WORDS_IN_A_NAME = 20


@dataclass
class _Term:
    """All the lines of one word or name."""

    spelling: str
    boost: float | None = None
    is_given: bool = False
    weight: float | None = None
    # The probability of each pronunciation, which has a run of phones for each word.
    ways: dict[tuple[Phones, ...], float] = field(default_factory=dict)


def add_pronunciations(pronouncer: Pronouncer, words: WordList) -> Pronouncer:
    """For a grammar or a language model that has the words already. Boosts are ignored."""
    return _taught(pronouncer, _terms(words, pronouncer))


def listed_keywords(path: AnyPath, pronouncer: Pronouncer) -> tuple[list[str], Pronouncer] | None:
    """The names in a dictionary or a list with boosts, and how to say them. None for any other file."""
    if not Path(path).is_file():
        return None
    try:
        entries = read_word_list(path, pronouncer.phones)
    except InputError:
        return None
    given = [each.pronunciation.phones for each in entries if each.pronunciation]
    is_weighted = any(each.boost is not None or each.weight is not None for each in entries)
    # A phrase may end in a word that looks like one phone.
    if not (is_weighted or any(len(phones) > 1 for phones in given)):
        return None
    if is_weighted:
        log.warning("%s: keywords take no boosts. Give --threshold.", path)
    return list(dict.fromkeys(each.spelling for each in entries)), add_pronunciations(pronouncer, path)


def add_words(
    language: Dictation,
    pronouncer: Pronouncer,
    acoustic: AcousticModel,
    words: WordList,
    boost: float | None = None,
) -> tuple[Dictation, Pronouncer]:
    """`boost` is for the words that have none of their own."""
    require(boost is None or abs(boost) <= MAX_BOOST, f"a boost must be from {-MAX_BOOST:g} to {MAX_BOOST:g}")
    terms = _terms(words, pronouncer)
    if not terms:
        return language, pronouncer
    graph, places = _with_spellings(language.graph, terms, pronouncer.lexicon)
    lm = _with_costs(language.lm, terms, places >= len(language.graph.words), pronouncer.lexicon)
    lm_costs = lm.unigram_costs[lm.word_ids(term.spelling for term in terms)]
    defaults = _default_boosts(language.lm, lm_costs) if boost is None else np.full(len(terms), boost)
    _report_respelt(language, graph.words, places, lm_costs)

    boosts, additions = np.zeros(len(graph.words)), []
    earlier = _earlier_boosts(graph)
    for term, place, lm_cost, default in zip(terms, places.tolist(), lm_costs, defaults, strict=True):
        own = _weighted(default, term.weight) if term.boost is None else term.boost
        boosts[place] = own - earlier[place]
        # The old prefix tree would prune a known word before it reached its boost, so it gets a second path.
        if place >= len(language.graph.words) or boosts[place] > 0.01 or term.is_given or _is_jargon(term):
            sounds = _sounds(term, acoustic.tree.phones, graph.settings.silence_cost)
            additions += [Addition(place, parts, lm_cost, cost - own) for parts, cost in sounds]
    graph = splice(boosted(graph, boosts), acoustic.tree, additions)
    return replace(language, graph=graph, lm=lm), _taught(pronouncer, terms)


def _terms(words: WordList, pronouncer: Pronouncer) -> list[_Term]:
    lines: dict[str, list[Entry]] = {}
    for entry in read_word_list(words, pronouncer.phones):
        lines.setdefault(fold(entry.spelling), []).append(entry)
    terms = [_term(entries, pronouncer) for entries in lines.values()]
    guessed = [
        f"{term.spelling} ({' '.join(phone for run in next(iter(term.ways)) for phone in run)})"
        for term in terms
        if not term.is_given and not all(word in pronouncer.lexicon for word in term.spelling.split())
    ]
    if guessed:
        log.warning("guessed the pronunciation of %s", list_some(guessed))
    return terms


def _term(entries: Sequence[Entry], pronouncer: Pronouncer) -> _Term:
    first, words = entries[0], entries[0].spelling.split()
    if len(words) > _MAX_WORDS_IN_A_NAME:
        raise first.error(f"has {len(words)} words", "Put one word or name on each line.")
    boost = next((each.boost for each in reversed(entries) if each.boost is not None), None)
    weight = next((each.weight for each in reversed(entries) if each.weight is not None), None)
    usual = [ways_to_say(word, pronouncer.lexicon, pronouncer.guesser) for word in words]
    if given := [each.pronunciation for each in entries if each.pronunciation]:
        expected = [ways[0].phones if ways else () for ways in usual]
        shared = {tuple(shared_out(each, expected)): p for each, p in given}
        return _Term(first.spelling, boost, True, weight, shared)
    if not all(usual):
        raise first.error("has no pronunciation that can be guessed", "Put a tab and its phones after it.")
    ways: dict[tuple[Phones, ...], float] = {(): 1.0}
    for choices in usual:
        longer = [((*runs, phones), p * q) for runs, p in ways.items() for phones, q in choices]
        ways = dict(sorted(longer, key=lambda way: -way[1])[:_WAYS_TO_SAY_A_NAME])
    return _Term(first.spelling, boost, False, weight, ways)


def _taught(pronouncer: Pronouncer, terms: Sequence[_Term]) -> Pronouncer:
    new: dict[str, list[Pronunciation]] = {}
    for term in terms:
        for runs, probability in term.ways.items():
            for word, phones in zip(term.spelling.split(), runs, strict=True):
                if term.is_given or phones not in dict(pronouncer.lexicon.get(word, ())):
                    new.setdefault(word, []).append(Pronunciation(phones, probability))
    return replace(pronouncer, lexicon=pronouncer.lexicon.merged(Lexicon(new))) if new else pronouncer


def _is_acronym(term: _Term) -> bool:
    return term.spelling.isupper() and " " not in term.spelling


def _is_jargon(term: _Term) -> bool:
    """Whether it may be read in pieces, as the lexicon's word of the same letters is not."""
    return " " not in term.spelling and any(map(str.isupper, term.spelling[1:] or term.spelling))


def _stands_apart(term: _Term, lexicon: Lexicon) -> bool:
    """Whether this is like 'US' said as letters, which must not respell 'us'."""
    usual = max(lexicon.get(term.spelling, ()), key=lambda each: each.probability, default=None)
    return _is_acronym(term) and usual is not None and (usual.phones,) not in term.ways


def _with_spellings(graph: Graph, terms: Sequence[_Term], lexicon: Lexicon) -> tuple[Graph, Array]:
    """The graph with the user's spellings among its words, and the place of each."""
    words, places = list(graph.words), []
    exact = {word: place for place, word in enumerate(words)}
    folded = {fold(word): place for word, place in reversed(exact.items())}
    for term in terms:
        alike = len(words) if _stands_apart(term, lexicon) else folded.get(fold(term.spelling), len(words))
        place = exact.get(term.spelling, alike)
        words[place : place + 1] = [term.spelling]
        places.append(place)
    return replace(graph, words=tuple(words)), np.array(places)


def _with_costs(lm: NgramModel, terms: Sequence[_Term], are_new: Array, lexicon: Lexicon) -> NgramModel:
    """A word that the model lacks is as likely as the median of its own."""
    ids, spellings = lm.word_ids(term.spelling for term in terms), set(lm.words)
    lacking = [
        term.spelling
        for term, number, is_new in zip(terms, ids, are_new, strict=True)
        if number < 0 or (is_new and term.spelling not in spellings and _stands_apart(term, lexicon))
    ]
    return with_unigrams(lm, dict.fromkeys(lacking, float(np.median(lm.unigram_costs[END_ID:]))))


def _default_boosts(lm: NgramModel, lm_costs: Array) -> Array:
    """In a small model no word is lifted above the median, since it would take the place of others."""
    ranked = np.sort(lm.unigram_costs[END_ID:])
    common_cost = ranked[min(_HIGHEST_RANK, len(ranked) // 2)]
    least_cost = max(common_cost, math.log(len(lm_costs) / _LIST_PROBABILITY))
    return (lm_costs - least_cost).clip(0, DEFAULT_BOOST)


def _weighted(default: float, weight: float | None) -> float:
    """Other recognisers' weights have no common scale. One above 0 multiplies the default's factor."""
    if weight is None:
        return default
    return min(max(default + math.log(weight), 0.0), MAX_BOOST) if weight > 0 else max(weight, -MAX_BOOST)


def _report_respelt(language: Dictation, words: Sequence[str], places: Array, lm_costs: Array) -> None:
    """Listing 'Will' or 'IT' changes far more than the user meant."""
    old, ranked = language.graph.words, np.sort(language.lm.unigram_costs)
    common = places[(lm_costs < ranked[len(ranked) // 100]) & (places < len(old))]
    if changes := [f"{old[place]} as {words[place]}" for place in common if old[place] != words[place]]:
        log.warning("these common words will always be written so: %s", list_some(changes))


def _sounds(
    term: _Term, phones: Sequence[str], silence_cost: float
) -> Iterator[tuple[list[list[int]], float]]:
    """Each pronunciation as numbers, with its cost. A name may also have a pause between two of its words."""
    for runs, probability in term.ways.items():
        parts, cost = [list(map(phones.index, run)) for run in runs], -math.log(probability)
        yield parts, cost
        for gap in range(1, len(parts) if silence_cost < math.inf else 0):
            yield [*parts[:gap], [SILENCE], *parts[gap:]], cost + silence_cost


def _earlier_boosts(graph: Graph) -> Array:
    """By word, so that adding a list again does not double them. Nothing else makes these costs so low."""
    boosts = np.zeros(len(graph.words))
    np.maximum.at(
        boosts, graph.pronunciation_words, graph.settings.no_silence_cost - graph.pronunciation_costs
    )
    return boosts
