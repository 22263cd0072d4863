"""Propose the sentence or the keywords of a grammar that some speech holds, and accept or reject each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from recog.acoustic.model import AcousticModel
from recog.base.phones import SILENCE
from recog.base.scores import Scores
from recog.base.types import Array
from recog.commands import spotting, verification
from recog.commands.channel import offset_gain
from recog.decoding.task import Finding, Searched
from recog.lm.grammar.phrases import Match, Phrases
from recog.lm.lexicon import Lexicon
from recog.search.aligner import Alignment, TranscriptGraph, align
from recog.search.aligner.background import background_log_likelihoods
from recog.search.hypothesis import Hypothesis, TimedWord
from recog.search.lattice.constrain import constrain
from recog.search.lattice.nbest import n_best

SILENCE_PROBABILITY = 0.5
# The aligner prunes without the search's look-ahead, yet must find the path that the search did.
_ALIGNMENT_BEAM = 100.0
_RIVALS, _SHORT_RIVALS = 6, 3


class Proposal(NamedTuple):
    """A finding before it is accepted or rejected."""

    finding: Finding
    evidence: Array  # [word, measure], from `verification.gather`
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
        rules = searched.acoustic.rules.rejection
        weights = rules.command_weights
        if self.spotter is not None:
            weights = rules.keyword_weights
            threshold = rules.keyword_threshold if threshold is None else threshold
        least = rules.short_threshold if threshold is None else threshold
        accepted = []
        for finding, evidence, match in self.proposals(searched, least):
            confidences = verification.confidences(evidence, weights) * finding.hypothesis.reached_final
            num_frames = sum(timed.end_frame - timed.start_frame for timed in finding.hypothesis.words)
            usual = rules.command_threshold(num_frames * searched.acoustic.frame_seconds)
            if confidences.mean() >= (usual if threshold is None else threshold):
                pairs = zip(finding.hypothesis.words, confidences.tolist(), strict=True)
                words = tuple(timed._replace(confidence=confidence) for timed, confidence in pairs)
                judged = finding._replace(hypothesis=finding.hypothesis._replace(words=words))
                accepted.append(Proposal(judged, evidence, match))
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
                yield Proposal(Finding(keyword), evidence, match)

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

    def _background(self, model: AcousticModel, scores: Scores) -> Array:
        return background_log_likelihoods(scores, self.background_states, model.rules.rejection.phone_cost)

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


def _evidence(
    model: AcousticModel, scores: Scores, background: Array, alignment: Alignment, grammar_cost: float = 0.0
) -> Array:
    rules, frame_seconds = model.rules.rejection, model.frame_seconds
    return verification.gather(model.tree, scores, background, alignment, grammar_cost, rules, frame_seconds)


def _posteriors(rivals: Sequence[Hypothesis]) -> Array:
    """For each word of the first, the share of the probability that has the same word at its middle."""

    def agrees(rival: Hypothesis, timed: TimedWord) -> bool:
        middle = (timed.start_frame + timed.end_frame) / 2
        return any(
            each.word == timed.word and each.start_frame <= middle < each.end_frame for each in rival.words
        )

    shares = np.exp([rivals[0].cost - rival.cost for rival in rivals])
    return [[agrees(rival, timed) for rival in rivals] for timed in rivals[0].words] @ shares / shares.sum()
