"""Decode trials with nothing rejected, so that every threshold can be tried afterwards."""

import difflib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from recog.acoustic.rules import Evidence
from recog.base.types import Array
from recog.commands import Commands
from recog.commands.verification import confidences
from recog.decoding.options import Options
from recog.decoding.task import Finding, Searched
from recog.lm.grammar import Grammar
from recog.model import Model
from scripts.commands.trials import RATE, Clip, Trials

_RIDGE = 0.1


class Judged(NamedTuple):
    """One proposal."""

    text: str
    evidence: Array  # [word, measure]
    right_words: Array
    is_right: bool
    is_outside: bool  # whether the speech was not in the grammar at all

    def confidence(self, weights: Evidence) -> float:
        return float(confidences(self.evidence, weights).mean())


@dataclass
class _Witness:
    """A task that accepts every proposal, and notes its evidence."""

    commands: Commands
    evidence: list[Array] = field(default_factory=list)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.commands, name)

    def findings(self, searched: Searched, options: Options) -> list[Finding]:
        proposals = [
            each for each in self.commands.proposals(searched) if each.finding.hypothesis.reached_final
        ]
        self.evidence += [each.evidence for each in proposals]
        return [each.finding for each in proposals]


def judge(model: Model, trials: Trials) -> Iterator[Judged]:
    witness: Any = _Witness(Commands.compile(trials.grammar, model.pronouncer, model.acoustic))
    listening, shift = replace(model, language=witness), model.acoustic.cepstra.frame_seconds
    for clip in trials.clips:
        witness.evidence.clear()
        segments = listening.transcribe(clip.samples, RATE).segments
        for segment, evidence in zip(segments, witness.evidence, strict=True):
            if trials.grammar.is_keywords:
                middle = (segment.start + segment.end) / 2 / shift
                spoken = occurrences(trials.grammar, clip)
                hit = any(text == segment.text and start <= middle < end for text, start, end in spoken)
                yield Judged(segment.text, evidence, np.full(len(evidence), hit), hit, not hit)
            else:
                is_outside = trials.grammar.match(clip.text) is None
                right = _matched(segment.text.split(), clip.text.split()) & (not is_outside)
                yield Judged(segment.text, evidence, right, segment.text == clip.text, is_outside)


def occurrences(keywords: Grammar, clip: Clip) -> Iterator[tuple[str, int, int]]:
    """The text, first frame and end frame of each keyword of one or two words."""
    for length in 1, 2:
        for at in range(len(clip.words) - length + 1):
            piece = clip._replace(words=clip.words[at : at + length])
            if keywords.match(piece.text):
                yield piece.text, piece.words[0].start_frame, piece.words[-1].end_frame


def _matched(heard: list[str], said: list[str]) -> Array:
    right = np.zeros(len(heard), bool)
    for start, _, size in difflib.SequenceMatcher(None, heard, said).get_matching_blocks():
        right[start : start + size] = True
    return right


def by_word(judged: Sequence[Judged]) -> tuple[Array, Array]:
    return np.vstack([each.evidence for each in judged]), np.concatenate(
        [each.right_words for each in judged]
    )


def fit(judged: Sequence[Judged]) -> Evidence:
    """Logistic regression by Newton's method. Each proposal counts once, however many words it has."""
    evidence, right = by_word(judged)
    shares = np.concatenate([np.full(len(each.evidence), 1 / len(each.evidence)) for each in judged])
    weights = np.zeros(evidence.shape[1])
    for _ in range(20):
        p = confidences(evidence, Evidence(*weights))
        curvature = evidence.T * (shares * p * (1 - p)) @ evidence + _RIDGE * np.eye(len(weights))
        weights += np.linalg.solve(curvature, evidence.T @ (shares * (right - p)) - _RIDGE * weights)
    return Evidence(*weights.round(2).tolist())


def normalised_cross_entropy(judged: Sequence[Judged], weights: Evidence) -> float:
    """1 for perfect word confidences, and 0 for a constant."""
    evidence, right = by_word(judged)
    p, share = confidences(evidence, weights).clip(1e-4, 1 - 1e-4), right.mean()
    return float(
        1 - np.log(np.where(right, p, 1 - p)).sum() / np.log(np.where(right, share, 1 - share)).sum()
    )
