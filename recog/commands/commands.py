"""Listen for the sentences of a grammar, or for its keywords, and reject all other speech."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np

from recog.acoustic.model import AcousticModel
from recog.acoustic.rules import DEFAULT_RULES, GrammarSearch
from recog.base.errors import InputError
from recog.base.phones import PhoneContext
from recog.base.storage import Saved, pack_strings, saving
from recog.base.text import list_some
from recog.base.types import AnyPath, Array
from recog.commands import spotting
from recog.commands.judge import SILENCE_PROBABILITY, Judge, Proposal
from recog.decoding.options import Options
from recog.decoding.task import Finding, Searched
from recog.lm.grammar import Grammar
from recog.lm.grammar.phrases import FINAL, START, Arc, Phrases
from recog.lm.lexicon import Lexicon, Pronunciation
from recog.lm.lexicon.jargon import ways_to_say
from recog.lm.lexicon.pronouncer import Pronouncer
from recog.search.aligner.background import stand_ins
from recog.search.decoder import SearchSettings
from recog.search.graph import Graph, GraphSettings
from recog.search.graph.acceptor import WordAcceptor
from recog.search.graph.cache import cached_graph
from recog.search.graph.compile import compile_graph

log = logging.getLogger(__name__)

KIND, FORMAT = "command set", 1
MAX_PHONES = 2_000_000

_SETTINGS = GraphSettings(silence_probability=SILENCE_PROBABILITY)
# A smaller graph compiles about as fast as it loads, and would only litter the cache.
_CACHED_FROM_ARCS = 1000
_SYMBOL_LETTERS = 4
_MANY_WORDS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Commands:
    """A grammar compiled for one acoustic model's tree. It is a `Task`."""

    graph: Graph  # For keywords it holds only silence: they are sought once the background is known.
    spotter: spotting.Spotter | None
    phrases: Phrases
    lexicon: Lexicon
    phones: Sequence[str]
    background_states: Array
    search: GrammarSearch = DEFAULT_RULES.grammar_search  # the acoustic model's, and saved with that

    @classmethod
    def compile(cls, grammar: Grammar, pronouncer: Pronouncer, acoustic: AcousticModel) -> "Commands":
        tree, lexicon = acoustic.tree, _pronunciations(grammar.phrases, pronouncer)
        if grammar.is_keywords:
            looped = spotting.among_filler(grammar.phrases, lexicon)
            spotter = spotting.Spotter(_graph(*looped, spotting.WithFiller(tree)))
            graph = _graph(Phrases((Arc(START, FINAL),)), lexicon, tree)
        else:
            spotter, graph = None, _graph(grammar.phrases, lexicon, tree)
        states, search = stand_ins(tree, acoustic.rules.rejection.stand_ins), acoustic.rules.grammar_search
        return cls(graph, spotter, grammar.phrases, lexicon, tree.phones, states, search)

    def save(self, folder: AnyPath) -> None:
        arrays = {"phones": pack_strings(self.phones), "background_states": self.background_states}
        with saving(folder, KIND, FORMAT, {"is_keywords": self.spotter is not None}, arrays) as parts:
            self.graph.save(parts / "graph")
            self.phrases.save(parts / "grammar")
            self.lexicon.save(parts / "lexicon")
            if self.spotter is not None:
                self.spotter.graph.save(parts / "keywords")

    @classmethod
    def load(cls, folder: AnyPath, search: GrammarSearch = DEFAULT_RULES.grammar_search) -> "Commands":
        saved = Saved(folder, KIND, FORMAT)
        graph, lexicon = Graph.load(saved.folder / "graph"), Lexicon.load(saved.folder / "lexicon")
        spotter, words, phones = None, set(graph.words), saved.strings("phones")
        if saved.field("is_keywords", bool):
            spotter = spotting.Spotter(Graph.load(saved.folder / "keywords"))
            saved.check(spotter.graph.num_states == graph.num_states + 1, "its graphs disagree")
            words = set(spotter.graph.words) - {spotting.FILLER}
        fits = len(phones) == graph.num_phones and set(lexicon.phones) <= set(phones)
        saved.check(fits and all(word in lexicon for word in words), "its lexicon does not fit its graph")
        states = saved.indices("background_states", np.int32, len(phones), None, None, below=graph.num_states)
        saved.check(states.size, "it has no background states")
        return cls(graph, spotter, Phrases.load(saved.folder / "grammar"), lexicon, phones, states, search)

    def __repr__(self) -> str:
        return f"<Commands of {len(self.words):,} words>"

    @cached_property
    def words(self) -> Sequence[str]:
        return tuple(self.lexicon)

    @property
    def needs_whole_sentences(self) -> bool:
        return self.spotter is None

    def search_settings(self, usual: SearchSettings) -> SearchSettings:
        return replace(usual, **asdict(self.search))

    def findings(self, searched: Searched, options: Options) -> list[Finding]:
        return [self._understood(each) for each in self.judge.accepted(searched, options.threshold)]

    def proposals(self, searched: Searched, threshold: float = 0.0) -> Iterator[Proposal]:
        """A sentence that cannot reach the threshold may be left out."""
        for each in self.judge.proposals(searched, threshold):
            yield each._replace(finding=self._understood(each))

    @cached_property
    def judge(self) -> Judge:
        return Judge(self.phrases, self.lexicon, self.phones, self.background_states, self.spotter)

    def _understood(self, proposal: Proposal) -> Finding:
        finding, match = proposal.finding, proposal.match
        return finding._replace(rule=match.rule, tags=match.tags) if match else finding


def _pronunciations(phrases: Phrases, pronouncer: Pronouncer) -> Lexicon:
    known, guesser = pronouncer.lexicon, pronouncer.guesser
    # Where every word is in capitals, only a short one may be an acronym or a stock symbol.
    is_all_capitals = not any(map(str.islower, phrases.words))
    is_long_list = len(phrases.words) > _MANY_WORDS

    def ways(word: str) -> Sequence[Pronunciation]:
        if word in known and (not word.isupper() or (is_all_capitals and len(word) > _SYMBOL_LETTERS)):
            return known[word]
        # In a long list, second guesses would make the graph far larger.
        is_plain = is_long_list and word.isalpha() and word[1:].islower()
        return guesser.guess(word) if is_plain else ways_to_say(word, known, guesser)

    entries = {word: ways(word) for word in phrases.words}
    if guessed := [word for word, variants in entries.items() if variants and word not in known]:
        log.warning("guessed the pronunciation of words that the lexicon lacks: %s", list_some(guessed))
    sizes = {word: sum(len(each.phones) for each in variants) for word, variants in entries.items()}
    if sum(sizes.get(arc.text, 0) for arc in phrases.arcs) > MAX_PHONES:
        problem = f"the grammar expands to more than {MAX_PHONES:,} phones"
        raise InputError(problem, "Refer to large rules less often, or use an n-gram model.")
    return Lexicon(entries)


def _graph(phrases: Phrases, lexicon: Lexicon, context: PhoneContext) -> Graph:
    build = cached_graph if len(phrases.arcs) >= _CACHED_FROM_ARCS else compile_graph
    return build(WordAcceptor.of_phrases(phrases.for_search()), lexicon, context, _SETTINGS)
