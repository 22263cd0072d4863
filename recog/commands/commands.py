"""Listen for the sentences of a grammar, or for its keywords, and reject all other speech."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np

from recog.acoustic.model import AcousticModel
from recog.acoustic.rules import DEFAULT_RULES, GrammarSearch
from recog.base.errors import InputError, SettingsError
from recog.base.phones import PhoneContext
from recog.base.storage import Saved, pack_strings, saving
from recog.base.text import list_some
from recog.base.types import AnyPath, Array
from recog.commands import spotting
from recog.commands.free_text import FILLER_LEXICON, FreeText
from recog.commands.judge import SILENCE_PROBABILITY, Judge, Proposal
from recog.decoding.dictation import Dictation
from recog.decoding.options import Options
from recog.decoding.task import Finding, Searched
from recog.lm.grammar import Grammar
from recog.lm.grammar.lists import Lists, read_lists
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
from recog.search.graph.direct import direct_graph
from recog.search.hypothesis import Hypothesis

log = logging.getLogger(__name__)

KIND, FORMAT = "command set", 2
MAX_PHONES = 2_000_000

_SETTINGS = GraphSettings(silence_probability=SILENCE_PROBABILITY)
# A smaller graph compiles about as fast as it loads, and would only litter the cache.
_CACHED_FROM_ARCS = 1000
_SYMBOL_LETTERS = 4
_MANY_WORDS = 1000
# A sentence whose every word is this sure is not tried as free text.
_SURE = 0.9
_SILENCE = Phrases((Arc(START, FINAL),))

_Compiler = Callable[[WordAcceptor, Lexicon, PhoneContext, GraphSettings], Graph]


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
    free_text: FreeText | None = None  # `graph` lacks the sentences that hold it

    @classmethod
    def compile(
        cls,
        grammar: Grammar,
        pronouncer: Pronouncer,
        acoustic: AcousticModel,
        dictation: Dictation | None = None,
    ) -> "Commands":
        """`dictation` fills any free-text slot."""
        return cls._built(grammar, pronouncer, acoustic, dictation, _with_pynini)

    def with_lists(self, lists: Lists, pronouncer: Pronouncer, acoustic: AcousticModel) -> "Commands":
        """With other phrases in some of its lists. This needs no pynini."""
        filled = read_lists(lists)
        if unknown := [name for name in filled if name not in self.list_names]:
            remedy = f"It has: {list_some(self.list_names) or 'none'}."
            raise SettingsError(f"the grammar has no list called '{unknown[0]}'", remedy)
        grammar = Grammar(self.phrases.with_lists(filled), self.spotter is not None)
        if not grammar.words:
            raise InputError("with these lists the grammar matches no words", "Put a phrase in each.")
        return self._built(grammar, pronouncer, acoustic, self.dictation, direct_graph)

    @classmethod
    def _built(
        cls,
        grammar: Grammar,
        pronouncer: Pronouncer,
        acoustic: AcousticModel,
        dictation: Dictation | None,
        compiler: _Compiler,
    ) -> "Commands":
        tree, phrases, lexicon = acoustic.tree, grammar.phrases, _pronunciations(grammar.words, pronouncer)
        literal, spotter, free_text = phrases.without_free_text(), None, None
        if grammar.is_keywords:
            looped = spotting.among_filler(literal.for_search(), lexicon)
            spotter, literal = (
                spotting.Spotter(_graph(*looped, spotting.WithFiller(tree), compiler)),
                _SILENCE,
            )
        if phrases.has_free_text and dictation and not spotter:
            frames = phrases.around_free_text(spotting.FILLER), lexicon.merged(FILLER_LEXICON)
            dictated = pronouncer.covering(word for name in dictation.words for word in name.split()).lexicon
            free_text = FreeText(
                _graph(*frames, spotting.WithFiller(tree), compiler), dictation, dictated.merged(lexicon)
            )
        elif phrases.has_free_text:
            log.warning(
                "sentences with free text are left out: they need a grammar and a model that dictates"
            )
        graph = _graph(literal if literal.words else _SILENCE, lexicon, tree, compiler)
        states, search = stand_ins(tree, acoustic.rules.rejection.stand_ins), acoustic.rules.grammar_search
        return cls(graph, spotter, phrases, lexicon, tree.phones, states, search, free_text)

    def save(self, folder: AnyPath, compact: bool = False) -> None:
        fields = {"is_keywords": self.spotter is not None, "has_free_text": self.free_text is not None}
        arrays = {"phones": pack_strings(self.phones), "background_states": self.background_states}
        with saving(folder, KIND, FORMAT, fields, arrays) as parts:
            self.graph.save(parts / "graph")
            self.phrases.save(parts / "grammar")
            self.lexicon.save(parts / "lexicon")
            if self.spotter is not None:
                self.spotter.graph.save(parts / "keywords")
            if self.free_text is not None:
                self.free_text.save(parts, compact)

    @classmethod
    def load(cls, folder: AnyPath, search: GrammarSearch = DEFAULT_RULES.grammar_search) -> "Commands":
        saved = Saved(folder, KIND, FORMAT)
        graph, lexicon = Graph.load(saved.folder / "graph"), Lexicon.load(saved.folder / "lexicon")
        spotter, words, phones = None, set(graph.words), saved.strings("phones")
        if saved.field("is_keywords", bool):
            spotter = spotting.Spotter(Graph.load(saved.folder / "keywords"))
            saved.check(spotter.graph.num_states == graph.num_states + 1, "its graphs disagree")
            words = set(spotter.graph.words) - {spotting.FILLER}
        free_text = None
        if saved.version > 1 and saved.field("has_free_text", bool):
            free_text = FreeText.load(saved.folder)
            sizes = {free_text.graph.num_states - 1, free_text.dictation.graph.num_states}
            saved.check(sizes == {graph.num_states}, "its graphs disagree")
            saved.check(set(free_text.lexicon.phones) <= set(phones), "its lexicon has phones that it lacks")
            needed = words | set(free_text.graph.words) - {spotting.FILLER}
            saved.check(all(word in free_text.lexicon for word in needed), "its lexicon lacks words")
        fits = len(phones) == graph.num_phones and set(lexicon.phones) <= set(phones)
        saved.check(fits and all(word in lexicon for word in words), "its lexicon does not fit its graph")
        states = saved.indices("background_states", np.int32, len(phones), None, None, below=graph.num_states)
        saved.check(states.size, "it has no background states")
        phrases = Phrases.load(saved.folder / "grammar")
        return cls(graph, spotter, phrases, lexicon, phones, states, search, free_text)

    def __repr__(self) -> str:
        return f"<Commands of {len(self.words):,} words>"

    @cached_property
    def words(self) -> Sequence[str]:
        return tuple(self.lexicon)

    @property
    def list_names(self) -> Sequence[str]:
        return self.phrases.list_names

    @property
    def dictation(self) -> Dictation | None:
        return self.free_text.dictation if self.free_text else None

    @property
    def needs_lexicon(self) -> bool:
        """Whether it may come to hold words that it does not have yet."""
        return bool(self.list_names or self.free_text)

    @property
    def needs_whole_sentences(self) -> bool:
        return self.spotter is None

    def search_settings(self, usual: SearchSettings) -> SearchSettings:
        return replace(usual, **asdict(self.search))

    def findings(self, searched: Searched, options: Options) -> list[Finding]:
        accepted = self.judge.accepted(searched, options.threshold)
        confidences = [timed.confidence for each in accepted for timed in each.finding.hypothesis.words]
        free_text = self.free_text if min(confidences, default=0.0) < _SURE else None
        if free_text and (sentence := free_text.sentence(searched, options, self.phrases)):
            judge = replace(self.judge, phrases=self.phrases, lexicon=free_text.lexicon)
            alone = free_text.search_for(sentence, searched, options)
            accepted = [_doubting(each, sentence) for each in judge.accepted(alone, options.threshold)]
            if accepted and options.threshold != 0 and free_text.is_other_speech(sentence, searched, options):
                return []
        return [self._understood(each) for each in accepted]

    def proposals(self, searched: Searched, threshold: float = 0.0) -> Iterator[Proposal]:
        """A sentence that cannot reach the threshold may be left out."""
        for each in self.judge.proposals(searched, threshold):
            yield each._replace(finding=self._understood(each))

    @cached_property
    def judge(self) -> Judge:
        return Judge(
            self.phrases.without_free_text(), self.lexicon, self.phones, self.background_states, self.spotter
        )

    def _understood(self, proposal: Proposal) -> Finding:
        finding, match = proposal.finding, proposal.match
        if not match:
            return finding
        return finding._replace(rule=match.rule, tags=match.tags, intent=match.intent, slots=match.filled)


def _doubting(proposal: Proposal, chosen: Hypothesis) -> Proposal:
    """The judge saw one wording of the free text. Its words are no surer than they were among the others."""
    hypothesis = proposal.finding.hypothesis
    pairs = zip(hypothesis.words, chosen.words, strict=False)
    words = tuple(own._replace(confidence=min(own.confidence, other.confidence)) for own, other in pairs)
    return proposal._replace(finding=proposal.finding._replace(hypothesis=hypothesis._replace(words=words)))


def _pronunciations(words: Sequence[str], pronouncer: Pronouncer) -> Lexicon:
    known, guesser = pronouncer.lexicon, pronouncer.guesser
    # Where every word is in capitals, only a short one may be an acronym or a stock symbol.
    is_all_capitals = not any(map(str.islower, words))
    is_long_list = len(words) > _MANY_WORDS

    def ways(word: str) -> Sequence[Pronunciation]:
        if word in known and (not word.isupper() or (is_all_capitals and len(word) > _SYMBOL_LETTERS)):
            return known[word]
        # In a long list, second guesses would make the graph far larger.
        is_plain = is_long_list and word.isalpha() and word[1:].islower()
        return guesser.guess(word) if is_plain else ways_to_say(word, known, guesser)

    entries = {word: ways(word) for word in words}
    if guessed := [word for word, variants in entries.items() if variants and word not in known]:
        log.warning("guessed the pronunciation of words that the lexicon lacks: %s", list_some(guessed))
    return Lexicon(entries)


def _graph(phrases: Phrases, lexicon: Lexicon, context: PhoneContext, compiler: _Compiler) -> Graph:
    searched = phrases.for_search()
    sizes = {word: sum(len(each.phones) for each in lexicon.get(word, ())) for word in searched.words}
    if sum(sizes.get(arc.text, 0) for arc in searched.arcs) > MAX_PHONES:
        problem = f"the grammar expands to more than {MAX_PHONES:,} phones"
        raise InputError(problem, "Refer to large rules less often, or use an n-gram model.")
    return compiler(WordAcceptor.of_phrases(searched), lexicon, context, _SETTINGS)


def _with_pynini(
    acceptor: WordAcceptor, lexicon: Lexicon, context: PhoneContext, settings: GraphSettings
) -> Graph:
    build = cached_graph if len(acceptor.arc_words) >= _CACHED_FROM_ARCS else compile_graph
    return build(acceptor, lexicon, context, settings)
