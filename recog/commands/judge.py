"""Propose the sentence or the keywords of a grammar that some speech holds, and accept or reject each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from recog.acoustic.model import AcousticModel
from recog.acoustic.tree import Tree
from recog.base.phones import SILENCE
from recog.base.scores import Scores
from recog.base.types import Array
from recog.commands import spotting, verification, word_evidence
from recog.commands.channel import offset_gain
from recog.decoding.task import Finding, Searched
from recog.lm.grammar.phrases import Match, Phrases
from recog.lm.lexicon import Lexicon
from recog.search.aligner import Alignment, TranscriptGraph, align
from recog.search.aligner.background import background_log_likelihoods
from recog.search.aligner.free_loop import FreeLoop, Reading
from recog.search.hypothesis import Hypothesis, TimedWord
from recog.search.lattice.constrain import constrain
from recog.search.lattice.nbest import n_best

SILENCE_PROBABILITY = 0.5
# The aligner prunes without the search's look-ahead, yet must find the path that the search did.
_ALIGNMENT_BEAM = 100.0
_RIVALS, _SHORT_RIVALS = 6, 3

# Every grammar of a model, and every adaptation of it, shares one loop.
_loops: WeakKeyDictionary[Tree, FreeLoop] = WeakKeyDictionary()


class Proposal(NamedTuple):
    """A finding before it is accepted or rejected."""

    finding: Finding
    evidence: Array  # [word, measure]: `Evidence` or `WordEvidence`, as the model's rules choose
    match: Match | None = None  # None for an unfinished sentence


@dataclass(frozen=True, eq=False, repr=False)
class Judge:
    """Of one grammar. It knows which words were said, and leaves what they mean to `Commands`."""

    phrases: Phrases
    lexicon: Lexicon
    phones: Sequence[str]
    background_states: Array
    spotter: spotting.Spotter | None

    def accepted(self, searched: Searched, threshold: float | None = None) -> list[Proposal]:
        """The proposals that pass, with their words' confidences. The default threshold is the model's."""
        model, is_keywords = searched.acoustic, self.spotter is not None
        rules = model.rules.rejection
        if is_keywords and threshold is None:
            threshold = rules.keyword_threshold
        accepted = []
        for proposal in self.proposals(searched, rules.short_threshold if threshold is None else threshold):
            hypothesis = proposal.finding.hypothesis
            confidences = word_confidences(model, proposal.evidence, is_keywords) * hypothesis.reached_final
            pairs = zip(hypothesis.words, confidences.tolist(), strict=True)
            words = tuple(timed._replace(confidence=confidence) for timed, confidence in pairs)
            seconds = sum(timed.end_frame - timed.start_frame for timed in words) * model.frame_seconds
            least = rules.command_threshold(seconds) if threshold is None else threshold
            if self._passes(model, words, proposal.match, least):
                finding = proposal.finding._replace(hypothesis=hypothesis._replace(words=words))
                accepted.append(proposal._replace(finding=finding))
        return accepted

    def proposals(self, searched: Searched, threshold: float = 0.0) -> Iterator[Proposal]:
        """A sentence that cannot reach the threshold may be left out."""
        if self.spotter is None:
            return self._sentence(searched, threshold)
        return self._keywords(searched, self.spotter)

    def _passes(
        self, model: AcousticModel, words: Sequence[TimedWord], match: Match | None, threshold: float
    ) -> bool:
        confidences = np.array([timed.confidence for timed in words])
        if not _is_by_word(model):
            return bool(confidences.mean() >= threshold)
        return _may_pass(model, confidences, threshold) and all(
            self._means_the_same([*words[:at], *words[at + 1 :]], match)
            for at in np.flatnonzero(confidences < threshold).tolist()
        )

    def _means_the_same(self, words: Sequence[TimedWord], match: Match | None) -> bool:
        """Where a grammar gives no tags and no slots, the words themselves are its meaning."""
        if not (match and (match.tags or match.slots)):
            return False
        other = self.phrases.match([timed.word for timed in words])
        return other is not None and other.meaning == match.meaning

    def _keywords(self, searched: Searched, spotter: spotting.Spotter) -> Iterator[Proposal]:
        model, frames = searched.acoustic, searched.frames
        scores = model.emissions.quick_scores(frames)
        reading, silences = self._read(model, scores), self.background_states[SILENCE]
        settings = model.self_loop_probabilities, silences, model.rules.spotting
        for keyword in spotter.propose(scores, reading.background, *settings):
            start = keyword.words[0].start_frame
            own = model.emissions.quick_scores(frames[start : keyword.words[-1].end_frame])
            if (match := self._match(keyword)) and (alignment := self._align(model, own, keyword)):
                evidence = _evidence(model, own, reading, alignment, first_frame=start)
                yield Proposal(Finding(keyword), evidence, match)

    def _sentence(self, searched: Searched, threshold: float) -> Iterator[Proposal]:
        decoder, model, frames = searched.decoder, searched.acoustic, searched.frames
        best, rules = decoder.best_path(), model.rules.rejection
        if not best.words or (threshold and not best.reached_final):
            return
        scores = model.emissions.quick_scores(frames)
        if not (alignment := self._align(model, scores, best)):
            return
        reading, match = self._read(model, scores), self._match(best)
        if not (match and best.reached_final):
            evidence = _evidence(model, scores, reading, alignment)
            yield Proposal(Finding(best._replace(reached_final=False)), evidence)
            return
        # Most speech from outside the grammar fails by far, even with no rival, and needs no lattice.
        evidence = _evidence(model, scores, reading, alignment, match.cost)
        at_best = word_confidences(model, verification.with_posteriors(evidence, 1.0))
        if not _may_pass(model, at_best, threshold / 2):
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
            evidence = _evidence(model, scores, reading, alignment, match.cost)
        synonyms = [_is_by_word(model) and self._means_the_same(each.words, match) for each in rivals[1:]]
        evidence = verification.with_posteriors(evidence, _posteriors(rivals, [True, *synonyms]))
        yield Proposal(Finding(rivals[0], lattice), evidence, match)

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

    def _read(self, model: AcousticModel, scores: Scores) -> Reading:
        rules = model.rules.rejection
        if _is_by_word(model):
            return _free_loop(model).read(scores, rules.by_word.scale)
        background = background_log_likelihoods(scores, self.background_states, rules.phone_cost)
        return Reading(background, np.zeros((len(background), 0)))

    def _match(self, hypothesis: Hypothesis) -> Match | None:
        return self.phrases.match([timed.word for timed in hypothesis.words])

    def _align(self, model: AcousticModel, scores: Scores, hypothesis: Hypothesis) -> Alignment | None:
        variants = [
            [(tuple(map(self.phones.index, phones)), p) for phones, p in self.lexicon[timed.word]]
            for timed in hypothesis.words
        ]
        transcript_graph = TranscriptGraph.build(variants, SILENCE_PROBABILITY)
        self_loops, lm_weight = model.self_loop_probabilities, model.rules.alignment.lm_weight
        return align(transcript_graph, model.tree, scores, self_loops, _ALIGNMENT_BEAM, lm_weight)


def word_confidences(model: AcousticModel, evidence: Array, is_keyword: bool = False) -> Array:
    """For a proposal's evidence."""
    rules = model.rules.rejection.by_word if _is_by_word(model) else model.rules.rejection
    return verification.confidences(evidence, rules.keyword_weights if is_keyword else rules.command_weights)


def _is_by_word(model: AcousticModel) -> bool:
    return model.rules.rejection.by_word.enabled and model.state_pairs is not None


def _may_pass(model: AcousticModel, confidences: Array, threshold: float) -> bool:
    """Whether some words would, if the weak ones among them bore no meaning."""
    if _is_by_word(model):
        return bool(confidences.min() >= threshold * model.rules.rejection.by_word.idle_share)
    return bool(confidences.mean() >= threshold)


def _free_loop(model: AcousticModel) -> FreeLoop:
    if (loop := _loops.get(model.tree)) is None:
        assert model.state_pairs is not None
        loop = _loops[model.tree] = FreeLoop.of(model.tree, model.state_pairs)
    return loop


def _evidence(
    model: AcousticModel,
    scores: Scores,
    reading: Reading,
    alignment: Alignment,
    grammar_cost: float = 0.0,
    first_frame: int = 0,
) -> Array:
    """The scores and the alignment begin at `first_frame` of the reading."""
    if _is_by_word(model):
        return word_evidence.gather(model, scores, reading, alignment, first_frame)
    rules, frame_seconds = model.rules.rejection, model.frame_seconds
    background = reading.background[first_frame : first_frame + scores.num_frames]
    return verification.gather(model.tree, scores, background, alignment, grammar_cost, rules, frame_seconds)


def _posteriors(rivals: Sequence[Hypothesis], are_synonyms: Sequence[bool]) -> Array:
    """For each word of the first, the share of the probability that has it in place, or means the same."""

    def agrees(rival: Hypothesis, timed: TimedWord) -> bool:
        middle = (timed.start_frame + timed.end_frame) / 2
        return any(
            each.word == timed.word and each.start_frame <= middle < each.end_frame for each in rival.words
        )

    shares = np.exp([rivals[0].cost - rival.cost for rival in rivals])
    agreeing = np.array([[agrees(rival, timed) for rival in rivals] for timed in rivals[0].words])
    return (agreeing | np.array(are_synonyms)) @ shares / shares.sum()
