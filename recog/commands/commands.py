"""Listen for the sentences of a grammar, or for its keywords, and reject all other speech."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from recog.acoustic.model import AcousticModel
from recog.acoustic.rules import DEFAULT_RULES, GrammarSearch
from recog.base.errors import InputError
from recog.base.phones import SILENCE, PhoneContext
from recog.base.scores import Scores
from recog.base.storage import Saved, pack_strings, saving
from recog.base.text import list_some
from recog.base.types import AnyPath, Array
from recog.commands import spotting, verification
from recog.commands.channel import offset_gain
from recog.decoding.options import Options
from recog.decoding.task import Finding, Searched
from recog.lm.grammar import Grammar
from recog.lm.grammar.phrases import FINAL, START, Arc, Match, Phrases
from recog.lm.lexicon import Lexicon, Pronunciation
from recog.lm.lexicon.jargon import ways_to_say
from recog.lm.lexicon.pronouncer import Pronouncer
from recog.search.aligner import Alignment, TranscriptGraph, align
from recog.search.aligner.background import background_log_likelihoods, stand_ins
from recog.search.decoder import SearchSettings
from recog.search.graph import Graph, GraphSettings
from recog.search.graph.acceptor import WordAcceptor
from recog.search.graph.cache import cached_graph
from recog.search.graph.compile import compile_graph
from recog.search.hypothesis import Hypothesis, TimedWord
from recog.search.lattice.constrain import constrain
from recog.search.lattice.nbest import n_best

log = logging.getLogger(__name__)

KIND, FORMAT = "command set", 1
MAX_PHONES = 2_000_000

_SETTINGS = GraphSettings(silence_probability=0.5)
# A smaller graph compiles about as fast as it loads, and would only litter the cache.
_CACHED_FROM_ARCS = 1000
_SYMBOL_LETTERS = 4
_MANY_WORDS = 1000
# The aligner prunes without the search's look-ahead, yet must find the path that the search did.
_ALIGNMENT_BEAM = 100.0
_RIVALS, _SHORT_RIVALS = 6, 3


class Proposal(NamedTuple):
    """A finding before it is accepted or rejected."""

    finding: Finding
    evidence: Array  # [word, measure], from `verification.gather`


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
        rules = searched.acoustic.rules.rejection
        weights, threshold = rules.command_weights, options.threshold
        if self.spotter is not None:
            weights = rules.keyword_weights
            threshold = rules.keyword_threshold if threshold is None else threshold
        least = rules.short_threshold if threshold is None else threshold
        accepted = []
        for finding, evidence in self.proposals(searched, least):
            confidences = verification.confidences(evidence, weights) * finding.hypothesis.reached_final
            num_frames = sum(timed.end_frame - timed.start_frame for timed in finding.hypothesis.words)
            usual = rules.command_threshold(num_frames * searched.acoustic.frame_seconds)
            if confidences.mean() >= (usual if threshold is None else threshold):
                pairs = zip(finding.hypothesis.words, confidences.tolist(), strict=True)
                words = tuple(timed._replace(confidence=confidence) for timed, confidence in pairs)
                accepted.append(finding._replace(hypothesis=finding.hypothesis._replace(words=words)))
        return accepted

    def proposals(self, searched: Searched, threshold: float = 0.0) -> Iterator[Proposal]:
        """A sentence that cannot reach the threshold may be left out."""
        if self.spotter is None:
            return self._sentence(searched, threshold)
        return self._keywords(searched, self.spotter)

    def _keywords(self, searched: Searched, spotter: spotting.Spotter) -> Iterator[Proposal]:
        model, frames = searched.acoustic, searched.frames
        scores = model.emissions.quick_scores(frames)
        background, silences = self._background(model, scores), self.background_states[SILENCE]
        self_loops, rules = model.self_loop_probabilities, model.rules.spotting
        for keyword in spotter.propose(scores, background, self_loops, silences, rules, model.subsampling):
            span = slice(keyword.words[0].start_frame, keyword.words[-1].end_frame)
            own = model.emissions.quick_scores(frames[span])
            if (match := self._match(keyword)) and (alignment := self._align(model, own, keyword)):
                evidence = _evidence(model, own, background[span], alignment)
                yield Proposal(Finding(keyword, None, match.rule, match.tags), evidence)

    def _sentence(self, searched: Searched, threshold: float) -> Iterator[Proposal]:
        decoder, model, frames = searched.decoder, searched.acoustic, searched.frames
        best, rules = decoder.best_path(), model.rules.rejection
        if not best.words or (threshold and not best.reached_final):
            return
        scores = model.emissions.quick_scores(frames)
        if not (alignment := self._align(model, scores, best)):
            return
        background, match = self._background(model, scores), self._match(best)
        if not (match and best.reached_final):
            evidence = _evidence(model, scores, background, alignment)
            yield Proposal(Finding(best._replace(reached_final=False)), evidence)
            return
        # Most speech from outside the grammar fails by far, even with no rival, and needs no lattice.
        evidence = _evidence(model, scores, background, alignment, match.cost)
        at_best = verification.with_posteriors(evidence, 1.0)
        if verification.confidences(at_best, rules.command_weights).mean() < threshold / 2:
            return
        lattice = constrain(decoder.lattice(), self.phrases)
        rivals = n_best(lattice, _RIVALS, decoder.settings.lm_weight, decoder.settings.word_penalty) or [best]
        is_scant = searched.is_alone and len(frames) <= round(rules.scant_seconds / model.frame_seconds)
        if is_scant and len(rivals) > 1 and "cmllr" in model.adaptations:
            rivals = self._allowing_for_channel(searched, scores, rivals[:_SHORT_RIVALS])
        if rivals[0].text != best.text:
            alignment, match = self._align(model, scores, rivals[0]), self._match(rivals[0])
            if not (alignment and match and rivals[0].words):
                return
            evidence = _evidence(model, scores, background, alignment, match.cost)
        evidence = verification.with_posteriors(evidence, _posteriors(rivals))
        yield Proposal(Finding(rivals[0], lattice, match.rule, match.tags), evidence)

    def _allowing_for_channel(
        self, searched: Searched, scores: Scores, rivals: list[Hypothesis]
    ) -> list[Hypothesis]:
        decoder, model, frames = searched.decoder, searched.acoustic, searched.frames
        judged = []
        for rival in rivals:
            alignment = self._align(model, scores, rival)
            gain = offset_gain(model, frames, alignment.states(model.tree)) if alignment else 0.0
            judged.append(rival._replace(cost=rival.cost - gain / decoder.settings.lm_weight))
        return sorted(judged, key=lambda rival: rival.cost)

    def _background(self, model: AcousticModel, scores: Scores) -> Array:
        return background_log_likelihoods(scores, self.background_states, model.rules.rejection.phone_cost)

    def _match(self, hypothesis: Hypothesis) -> Match | None:
        return self.phrases.match([timed.word for timed in hypothesis.words])

    def _align(self, model: AcousticModel, scores: Scores, hypothesis: Hypothesis) -> Alignment | None:
        variants = [
            [(tuple(map(self.phones.index, phones)), p) for phones, p in self.lexicon[timed.word]]
            for timed in hypothesis.words
        ]
        transcript_graph = TranscriptGraph.build(variants, _SETTINGS.silence_probability)
        self_loops, lm_weight = model.self_loop_probabilities, model.rules.alignment.lm_weight
        return align(transcript_graph, model.tree, scores, self_loops, _ALIGNMENT_BEAM, lm_weight)


def _evidence(
    model: AcousticModel, scores: Scores, background: Array, alignment: Alignment, grammar_cost: float = 0.0
) -> Array:
    rules, frame_seconds = model.rules.rejection, model.frame_seconds
    return verification.gather(model.tree, scores, background, alignment, grammar_cost, rules, frame_seconds)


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


def _posteriors(rivals: Sequence[Hypothesis]) -> Array:
    """For each word of the first, the share of the probability that has the same word at its middle."""

    def agrees(rival: Hypothesis, timed: TimedWord) -> bool:
        middle = (timed.start_frame + timed.end_frame) / 2
        return any(
            each.word == timed.word and each.start_frame <= middle < each.end_frame for each in rival.words
        )

    shares = np.exp([rivals[0].cost - rival.cost for rival in rivals])
    return [[agrees(rival, timed) for rival in rivals] for timed in rivals[0].words] @ shares / shares.sum()
