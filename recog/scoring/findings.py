"""A score and what follows from it, gathered once for every kind of output."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from recog.scoring.normalise import Normaliser
from recog.scoring.significance import LEVEL_PERCENT, Comparison, Interval, wer_interval
from recog.scoring.wer import Score, Step, percent


class UnknownWords(NamedTuple):
    """Reference words that the recogniser's vocabulary lacks."""

    words: int
    rate: float  # percent of all reference words
    errors: int  # of these words, those substituted or deleted
    steps: Counter[Step]  # those errors


@dataclass(frozen=True)
class Findings:
    score: Score
    vocabulary: Iterable[str] | None = None
    comparison: Comparison | None = None
    formats: tuple[str, str] | None = None  # of the reference and the hypothesis, where they came from files

    @cached_property
    def interval(self) -> Interval | None:
        return wer_interval(self.score)

    @cached_property
    def tally(self) -> Counter[Step]:
        return self.score.by_word.tally()

    @cached_property
    def unknown(self) -> UnknownWords | None:
        if self.vocabulary is None:
            return None
        settings = self.score.normalisation
        # The English normaliser would take many seconds over a vocabulary. It writes numbers as digits.
        normalise = Normaliser(replace(settings, english=False))
        known = {"", *(form for word in self.vocabulary for form in normalise([word]))}
        if settings.english:
            known |= {step.reference for step in self.tally if any(map(str.isdigit, step.reference))}
        steps = Counter({step: times for step, times in self.tally.items() if step.reference not in known})
        wrong = Counter({step: times for step, times in steps.items() if step.edit != "C"})
        return UnknownWords(steps.total(), percent(steps.total(), self.score.words), wrong.total(), wrong)

    def to_dict(self) -> dict[str, Any]:
        result = self.score.to_dict() | {"interval": _interval_dict(self.interval)}
        if self.formats:
            result["formats"] = {"reference": self.formats[0], "hypothesis": self.formats[1]}
        if unknown := self.unknown:
            result["oov"] = {"words": unknown.words, "rate": unknown.rate, "errors": unknown.errors}
        if comparison := self.comparison:
            result["comparison"] = comparison._asdict() | {"interval": _interval_dict(comparison.interval)}
        return result


def _interval_dict(interval: Interval | None) -> dict[str, Any] | None:
    return {"level": LEVEL_PERCENT, **interval._asdict()} if interval else None
