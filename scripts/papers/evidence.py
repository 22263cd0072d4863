"""Estimates with their intervals, and the one rule that turns an estimate into a verdict."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from recog.base.types import Array
from recog.scoring import significance
from recog.scoring.wer import Score, score

ALIKE_PERCENT = 5  # two error rates are alike if they differ by less than this much of the baseline's
RESAMPLES = 2000

Range = tuple[float, float]
BELOW_ZERO, ABOVE_ZERO = (-math.inf, 0.0), (0.0, math.inf)


class Estimate(NamedTuple):
    """A value and its 95% interval."""

    value: float
    low: float
    high: float

    def __format__(self, style: str) -> str:
        return f"{self.value:{style}} [{self.low:{style}}, {self.high:{style}}]".replace("-", "−")


def verdict(estimate: Estimate, claimed: Range) -> str:
    """A claim names a range. The interval lies inside it, lies outside it, or straddles its edge."""
    if claimed[0] < estimate.low and estimate.high < claimed[1]:
        return "holds"
    return "fails" if estimate.high < claimed[0] or estimate.low > claimed[1] else "within noise"


def bootstrap(blocks: Array, statistic: Callable[[Array], Any] = np.mean) -> Estimate:
    """A percentile interval, from resampling along the first axis."""
    rng = np.random.default_rng(0)
    values = [statistic(blocks[rng.integers(len(blocks), size=len(blocks))]) for _ in range(RESAMPLES)]
    return Estimate(float(statistic(blocks)), *np.percentile(values, [2.5, 97.5]).tolist())


class Claim(NamedTuple):
    text: str
    paper: str
    ours: str
    verdict: str

    @classmethod
    def of(cls, text: str, paper: str, estimate: Estimate, claimed: Range, style: str = "+.2f") -> "Claim":
        return cls(text, paper.replace("-", "−"), format(estimate, style), verdict(estimate, claimed))


class Evidence:
    """The results of a run, by system.

    Error rates also go by the names `SYSTEM+adapt`, `race/ENTRANT` and `cross-check/ENTRANT`.
    """

    def __init__(self, results: dict[str, Any]) -> None:
        self.results, self._scores = results, dict[str, Score]()

    def wer(self, name: str) -> Estimate:
        return _estimate(self._score(name).wer, significance.wer_interval(self._score(name)))

    def wer_change(self, name: str, baseline: str) -> Estimate:
        comparison = significance.compare(self._score(name), self._score(baseline))
        return _estimate(comparison.difference, comparison.interval)

    def log_likelihood(self, name: str, baseline: str | None = None) -> Estimate:
        """For each training frame, less the baseline's if there is one."""
        by_speaker = np.array(self.results[name]["log_likelihoods"])
        if baseline:
            by_speaker[:, 0] -= np.array(self.results[baseline]["log_likelihoods"])[:, 0]
        return bootstrap(by_speaker, lambda rows: rows[:, 0].sum() / rows[:, 1].sum())

    def size_and_cost(self, name: str, baseline: str) -> tuple[str, str]:
        costs, name = self.results["scoring-costs"]["nanoseconds"], name.removesuffix("+adapt")
        return f"{self.results[name]['parameters']:,}", f"{costs[name] / costs[baseline]:.2f}"

    def fewer_errors(self, text: str, paper: str, name: str, baseline: str) -> Claim:
        return Claim.of(text, paper, self.wer_change(name, baseline), BELOW_ZERO)

    def more_errors(self, text: str, paper: str, name: str, baseline: str) -> Claim:
        return Claim.of(text, paper, self.wer_change(name, baseline), ABOVE_ZERO)

    def alike(self, text: str, paper: str, name: str, baseline: str) -> Claim:
        margin = self._score(baseline).wer * ALIKE_PERCENT / 100
        return Claim.of(f"{text} (±{margin:.1f})", paper, self.wer_change(name, baseline), (-margin, margin))

    def likelier(self, text: str, paper: str, name: str, baseline: str) -> Claim:
        return Claim.of(text, paper, self.log_likelihood(name, baseline), ABOVE_ZERO, "+.3f")

    def _score(self, name: str) -> Score:
        if name not in self._scores:
            corpus, (step, _, entrant) = self.results["corpus"], name.partition("/")
            if entrant:
                words = self.results[step]["entrants"][entrant]["words"]
            else:
                words = self.results[name.removesuffix("+adapt")]["adapted_words" if "+" in name else "words"]
            self._scores[name] = score(corpus["references"], words, corpus["speakers"])
        return self._scores[name]


def _estimate(value: float, interval: significance.Interval | None) -> Estimate:
    return Estimate(value, *(interval[:2] if interval else (-math.inf, math.inf)))


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """In Markdown."""
    lines = [" | ".join(map(str, row)) for row in (header, *rows)]
    return "\n".join([f"| {lines[0]} |", "|" + "---|" * len(header), *(f"| {line} |" for line in lines[1:])])


def claims_table(claims: Sequence[Claim]) -> str:
    tally = Counter(each.verdict for each in claims)
    rows = [(*each[:3], f"**{each.verdict}**") for each in claims]
    counts = f"{tally['holds']} hold, {tally['fails']} fail, and {tally['within noise']} are within noise"
    return f"**Claims.** Of {len(claims)}, {counts}.\n\n" + table(("claim", "paper", "ours", "verdict"), rows)
