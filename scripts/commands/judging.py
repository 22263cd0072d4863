"""Decode trials with nothing rejected, so that any weights and thresholds can be tried afterwards."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from recog.acoustic.rules import WordEvidence
from recog.base.types import Array
from recog.commands import Commands
from recog.commands.verification import confidences
from recog.decoding.options import Options
from recog.decoding.task import Searched
from recog.lm.grammar import Grammar
from recog.model import Model
from recog.search.decoder import Decoder
from scripts.commands.clips import Features, text_of
from scripts.commands.trials import Trials

_RIDGE = 0.1
_SHARPNESS = 2.0  # of the smooth minimum over a proposal's words
_MOST_KEYWORD_WORDS = 3


class Judged(NamedTuple):
    """One proposal."""

    text: str
    evidence: Array  # [word, measure]
    seconds: float
    is_right: bool

    def confidence(self, weights: WordEvidence) -> float:
        """That of its weakest word. The trials' grammars have no slots or tags, so every word counts."""
        return float(confidences(self.evidence, weights).min())


class Outcome(NamedTuple):
    """Of one clip under one grammar."""

    kind: str
    source: str
    is_noisy: bool
    proposals: list[Judged]
    keywords_said: int
    keyword_hours: float  # the clip's length, times the number of keywords


class Listener:
    """Searches features under one grammar, as `Model.transcribe` would."""

    def __init__(self, model: Model, grammar: Grammar) -> None:
        self._acoustic, self._grammar = model.acoustic, grammar
        commands = model.with_grammar(grammar).language
        assert isinstance(commands, Commands)
        settings = Options().search(commands.search_settings(model.search))
        self._judge, self_loops = commands.judge, model.acoustic.self_loop_probabilities
        self._decoder = Decoder(commands.graph, self_loops, settings)

    def judge(self, heard: Features) -> Iterator[Judged]:
        acoustic, said = self._acoustic, self.keywords_in(heard)
        for offset, frames in heard.stretches:
            if not self._grammar.is_keywords:
                self._decoder.reset()
                self._decoder.advance(acoustic.emissions.quick_scores(frames))
            for finding, evidence, match in self._judge.proposals(Searched(self._decoder, acoustic, frames)):
                text, words = finding.hypothesis.text, finding.hypothesis.words
                seconds = sum(each.end_frame - each.start_frame for each in words) * acoustic.frame_seconds
                middle = offset + (words[0].start_frame + words[-1].end_frame) / 2 * acoustic.frame_seconds
                is_found = any(text == each and start <= middle < end for each, start, end in said)
                is_right = is_found if self._grammar.is_keywords else text == text_of(heard.words)
                if match:
                    yield Judged(text, evidence, seconds, is_right)

    def keywords_in(self, heard: Features) -> list[tuple[str, float, float]]:
        """The text, start and end of each that was said."""
        lengths, count = (
            range(1, _MOST_KEYWORD_WORDS + 1) if self._grammar.is_keywords else (),
            len(heard.words),
        )
        pieces = (heard.words[at : at + length] for length in lengths for at in range(count - length + 1))
        texts = ((text_of(each), each[0].start, each[-1].end) for each in pieces)
        return [each for each in texts if self._grammar.match(each[0])]


def outcomes(model: Model, all_trials: Iterable[Trials]) -> Iterator[Outcome]:
    for trials in all_trials:
        listener = Listener(model, trials.grammar)
        for is_noisy, group in (False, trials.clean), (True, trials.noisy):
            for heard in group:
                proposals, said = list(listener.judge(heard)), len(listener.keywords_in(heard))
                hours = trials.num_keywords * heard.seconds / 3600
                yield Outcome(trials.kind, trials.source, is_noisy, proposals, said, hours)


def fit(judged: Sequence[Judged], shares: Array, measures: Sequence[str]) -> WordEvidence:
    """Logistic regression on each proposal's weakest word, so no word needs a label of its own."""
    columns = [list(vars(WordEvidence())).index(name) for name in measures]
    evidence = np.vstack([each.evidence for each in judged])[:, columns]
    counts, right = [len(each.evidence) for each in judged], np.array([each.is_right for each in judged])
    firsts = np.cumsum(counts) - counts

    def cost(weights: Array) -> tuple[float, Array]:
        doubts = -_SHARPNESS * (evidence @ weights)
        totals = np.logaddexp.reduceat(doubts, firsts)
        odds = -totals / _SHARPNESS
        loss = shares @ np.logaddexp(0, np.where(right, -odds, odds)) + _RIDGE * weights @ weights / 2
        pulls = np.repeat(shares * (expit(odds) - right), counts) * np.exp(doubts - np.repeat(totals, counts))
        return float(loss), pulls @ evidence + _RIDGE * weights

    best = minimize(cost, np.zeros(len(columns)), jac=True, method="BFGS").x
    return WordEvidence(**dict(zip(measures, best.round(2).tolist(), strict=True)))
