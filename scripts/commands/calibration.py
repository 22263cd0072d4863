"""From judged trials to the weights and default thresholds of a network's rules."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from recog.acoustic.rules import WordEvidence
from scripts.commands.judging import Outcome, fit
from scripts.commands.trials import NEAR_MISSES, OTHER_WORDS, PARTLY, RUNNING, SLIGHT

_OF_WORDS = "constant", "fit", "misfit", "weakest_phone", "haste", "longest_phone", "word_length"
COMMAND_MEASURES = (*_OF_WORDS, "missed", "length", "certainty")
KEYWORD_MEASURES = (*_OF_WORDS, "length", "gain", "brevity", "pause_before", "pause_after", "alone")

# What the default thresholds let through in these trials, clean and degraded together.
# Their keywords are common words of the text itself, which raise far more alarms than a chosen phrase does.
_NEAR_MISSES_ACCEPTED, _OTHER_WORDS_ACCEPTED, _ALARMS_AN_HOUR = 0.08, 0.07, 1.5
_PARTLY_SHARE = 0.3
# Every trial holds speech, so none can teach this weight. It makes a nat of shortfall a nat of log odds.
_FAINTNESS = -1.0


def calibrated(commands: Sequence[Outcome], keywords: Sequence[Outcome]) -> Iterator[str]:
    """The lines of the `rejection` sections of `rules.toml` that are fitted."""
    command_weights = replace(_command_weights(commands), faintness=_FAINTNESS)
    keyword_weights = replace(_keyword_weights(keywords), faintness=_FAINTNESS)
    long = _threshold(commands, NEAR_MISSES, command_weights, _NEAR_MISSES_ACCEPTED)
    short = _threshold(commands, [OTHER_WORDS], command_weights, _OTHER_WORDS_ACCEPTED)
    running = [each for each in keywords if each.kind == RUNNING]
    alarms = sorted(
        p.confidence(keyword_weights) for each in running for p in each.proposals if not p.is_right
    )
    allowed = round(_ALARMS_AN_HOUR * sum(each.keyword_hours for each in running))
    yield f"short_threshold = {min(short, long):.2f}"
    yield f"long_threshold = {long:.2f}"
    yield f"keyword_threshold = {alarms[-allowed - 1]:.2f}"
    for name, weights in ("command", command_weights), ("keyword", keyword_weights):
        yield f"\n[rejection.by_word.{name}_weights]"
        yield from (f"{measure} = {weight}" for measure, weight in vars(weights).items() if weight)


def _command_weights(outcomes: Sequence[Outcome]) -> WordEvidence:
    """Right and wrong proposals count the same in all. A slip in a function word is neither."""
    judged = [proposal for each in outcomes if each.kind != SLIGHT for proposal in each.proposals]
    right = np.array([each.is_right for each in judged])
    return fit(judged, np.where(right, (~right).sum() / right.sum(), 1.0), COMMAND_MEASURES)


def _keyword_weights(outcomes: Sequence[Outcome]) -> WordEvidence:
    shares = [_PARTLY_SHARE if each.kind == PARTLY else 1.0 for each in outcomes for _ in each.proposals]
    return fit(
        [proposal for each in outcomes for proposal in each.proposals], np.array(shares), KEYWORD_MEASURES
    )


def _threshold(
    outcomes: Sequence[Outcome], kinds: Collection[str], weights: WordEvidence, share: float
) -> float:
    """At which so great a share of the clips of these kinds give a wrong command."""
    wrong = ([p for p in each.proposals if not p.is_right] for each in outcomes if each.kind in kinds)
    best = [max((proposal.confidence(weights) for proposal in each), default=0.0) for each in wrong]
    return float(np.quantile(best, 1 - share))
