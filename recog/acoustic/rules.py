"""The thresholds, costs and weights that suit one acoustic model, and are saved with it.

Durations are in seconds. Nats are those of the model's own scores, and a frame is a scored frame.
The defaults were fitted to Gaussian mixtures at 10 ms. Models of format 1 rely on them, so they must stay.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from recog.base.settings import require, require_within
from recog.frontend.pauses import PauseRules


@dataclass(frozen=True)
class VoiceRules:
    """When two stretches count as one speaker's turn. Distances are squared, in variances a cepstrum."""

    drift: float = 0.08  # what remains between two means of one voice, however long they are
    scatter_seconds: float = 0.22  # what each mean adds for having only one second of speech
    turn_seconds: float = 60.0  # longer turns estimate hardly better, and would hold back the output

    def __post_init__(self) -> None:
        require_within(self, drift=(0, 100), scatter_seconds=(0, 100), turn_seconds=(0, 600))


@dataclass(frozen=True)
class EndpointRules:
    """When a segment of live audio ends."""

    pause_seconds: float = 0.5
    patience: float = 2.5  # a command that is not yet complete waits this many times as long
    long_seconds: float = 15.0  # after this much dictation, which keeps the work at the end short,
    breath_seconds: float = 0.25  # so slight a pause will do
    wordless_seconds: float = 5.0  # after this long with no word, as when seeking keywords,
    dip_seconds: float = 0.125  # so short a dip in loudness will do
    carried_seconds: float = 0.25  # the end of a pause also starts the next segment, whose onset it may hold
    hesitation_seconds: float = 3.0  # the rest of an unfinished command may begin this much later
    awake_seconds: float = 5.0  # a command must begin within this long of the wake phrase

    def __post_init__(self) -> None:
        require_within(self, pause_seconds=(0.1, 30), patience=(1, 100), carried_seconds=(0, 1))
        require_within(self, long_seconds=(1, 600), wordless_seconds=(1, 600))
        require_within(self, breath_seconds=(0.01, 30), dip_seconds=(0.01, 30))
        require_within(self, hesitation_seconds=(0, 30), awake_seconds=(0.5, 600))


@dataclass(frozen=True)
class GrammarSearch:
    """A grammar has few paths and no back-off, so the right one may trail far behind. See SearchSettings."""

    beam: float = 20.0
    max_active: int = 600
    lattice_beam: float = 6.0
    word_penalty: float = 2.0

    def __post_init__(self) -> None:
        require_within(self, beam=(0.01, 1e4), max_active=(1, 1e9))
        require_within(self, lattice_beam=(0, 1e4), word_penalty=(-1000, 1000))


class Evidence(NamedTuple):
    """Measures of a word, or their weights. A fit is a mean log-likelihood ratio against the background."""

    constant: float
    word_fit: Any  # one for each word, as is `certainty`
    sentence_fit: float  # times the square root of the length, since chance averages out
    length: float  # that square root, of the seconds
    haste: float  # the share of the sentence's HMM states that last only one frame
    misfit: float  # the worst run of frames within the words
    missed: float  # the worst run of frames outside them, which may be speech
    freedom: float  # the sentence's cost in the grammar, over `length`: among many, one will fit by chance
    certainty: Any  # -ln(the posterior of the grammar's other words in this place)


_COMMAND_WEIGHTS = Evidence(0.97, 0.0, 0.95, 2.12, -2.38, -2.96, -2.61, -0.24, 0.33)
_KEYWORD_WEIGHTS = Evidence(-3.2, 0.1, 1.11, 3.55, -4.04, -4.23, -0.78, 0.0, 0.0)


@dataclass(frozen=True)
class WordEvidence:
    """Measures of a word against the loop of all tied states, or their weights."""

    constant: float = 0.0
    fit: float = 0.0  # the mean log-likelihood ratio of its frames
    misfit: float = 0.0  # the worst run of frames in it and in the pauses beside it
    weakest_phone: float = 0.0  # ln(the least of its phones' peak posteriors)
    haste: float = 0.0  # the share of its phones that last only one frame
    longest_phone: float = 0.0  # ln(frames): a phone is drawn out to cover speech that the sentence lacks
    word_length: float = 0.0  # the square root of its seconds
    # Of the whole sentence or keyword:
    missed: float = 0.0  # the worst run of frames before or after it
    faintness: float = 0.0  # the nats by which its lead over mere silence falls short of `clear_lead`
    length: float = 0.0  # the square root of its seconds
    gain: float = 0.0  # its log-likelihood ratio, which levels off towards 1
    brevity: float = 0.0  # one over the number of its phones
    pause_before: float = 0.0  # the posterior of silence there. Beside a pause it is no part of a longer word
    pause_after: float = 0.0
    alone: float = 0.0  # the product of those two
    certainty: float = 0.0  # as in `Evidence`

    def __iter__(self) -> Iterator[float]:
        return iter(vars(self).values())


_UNFITTED = WordEvidence()


@dataclass(frozen=True)
class WordRules:
    """For a model that has `state_pairs`: judge each word by itself, and a sentence by its weakest word."""

    enabled: bool = False
    scale: float = 13.0  # the nats of the model's scores in one of the loop's
    clear_lead: float = 10.0  # in the loop's nats. In mere noise no word leads silence by nearly so much
    idle_share: float = 0.1  # of the threshold, which is all that a word needs if it adds no meaning
    command_weights: WordEvidence = _UNFITTED
    keyword_weights: WordEvidence = _UNFITTED

    def __post_init__(self) -> None:
        _require_moderate(*self.command_weights, *self.keyword_weights)
        require_within(self, scale=(0.01, 1000), clear_lead=(0, 1e4), idle_share=(0, 1))


def _require_moderate(*weights: float) -> None:
    require(all(abs(each) <= 1000 for each in weights), "rejection weights must be from -1000 to 1000")


@dataclass(frozen=True)
class RejectionRules:
    """How commands and keywords are told from other speech. `scripts.commands calibrate` fits the weights."""

    command_weights: Evidence = _COMMAND_WEIGHTS  # of a logistic regression
    keyword_weights: Evidence = _KEYWORD_WEIGHTS
    keyword_threshold: float = 0.2
    # One short word gives little evidence, so it gets the benefit of the doubt.
    short_threshold: float = 0.02
    short_seconds: float = 0.6
    long_threshold: float = 0.2
    long_seconds: float = 1.5
    enough_seconds: float = 10.0  # a longer sentence is judged as this much of it would be
    scant_seconds: float = 1.5  # a lone stretch up to this long cannot tell its microphone from its words
    most_ratio: float = 15.0  # nats in a frame, so that a click or a cough cannot decide alone
    silence_allowance: float = 2.0  # nats in a frame that silence may lose, before that is missed speech
    run_scale: float = 100.0  # nats: a run of misfits counts by its logarithm beyond this
    # For mixtures the background is a loop of phones. All their states tell no better, at ten times the cost.
    stand_ins: int = 2  # the tied states that stand for each state of a phone
    phone_cost: float = 5.0  # nats
    by_word: WordRules = field(default_factory=WordRules)  # takes the place of that loop and of these weights

    def __post_init__(self) -> None:
        _require_moderate(*self.command_weights, *self.keyword_weights)
        require_within(self, keyword_threshold=(0, 1), long_threshold=(0, 1), long_seconds=(0, 600))
        require_within(self, short_threshold=(0, self.long_threshold), short_seconds=(0, self.long_seconds))
        require_within(self, enough_seconds=(0.1, 600), scant_seconds=(0, 600), stand_ins=(1, 1000))
        require_within(self, most_ratio=(0.01, 1e4), silence_allowance=(0, 1e4))
        require_within(self, run_scale=(0.01, 1e6), phone_cost=(0, 1e4))

    def command_threshold(self, seconds: float) -> float:
        """The default for so much speech."""
        thresholds = self.short_threshold, self.long_threshold
        return float(np.interp(seconds, (self.short_seconds, self.long_seconds), thresholds))


@dataclass(frozen=True)
class SpottingRules:
    """How keywords are proposed, among a filler that scores as the background does."""

    filler_handicap: float = 0.5  # nats in a frame, so that doubtful keywords are proposed too
    filler_self_loop: float = 0.7
    pause_handicap: float = 2.0  # nats in a frame, or silence and not the filler would part two keywords
    lm_weight: float = 4.0  # at the usual weight, a short keyword could never repay its choice from a list
    beam: float = 60.0
    max_active: int = 1000

    def __post_init__(self) -> None:
        require_within(self, filler_handicap=(-1e4, 1e4), filler_self_loop=(0, 1), pause_handicap=(0, 1e4))
        require_within(self, lm_weight=(0.001, 1000), beam=(0.01, 1e4), max_active=(1, 1e9))


@dataclass(frozen=True)
class AlignmentRules:
    """How known words are aligned. The aligner's beams and costs are in LM units."""

    lm_weight: float = 10.0  # the nats in one such unit
    loose_beam: float = 24.0  # for a text that may be wrong
    filler_rank: float = 0.985  # what the text lacks scores as the state that beats this share of all
    shortfall: float = 2.0  # nats in a frame by which words forced into a gap may trail the filler

    def __post_init__(self) -> None:
        require_within(self, lm_weight=(0.001, 1000), loose_beam=(0.01, 1e4))
        require_within(self, filler_rank=(0, 1), shortfall=(-1e4, 1e4))


@dataclass(frozen=True)
class Rules:
    pauses: PauseRules = field(default_factory=PauseRules)
    voices: VoiceRules = field(default_factory=VoiceRules)
    endpoint: EndpointRules = field(default_factory=EndpointRules)
    grammar_search: GrammarSearch = field(default_factory=GrammarSearch)
    rejection: RejectionRules = field(default_factory=RejectionRules)
    spotting: SpottingRules = field(default_factory=SpottingRules)
    alignment: AlignmentRules = field(default_factory=AlignmentRules)


DEFAULT_RULES = Rules()
