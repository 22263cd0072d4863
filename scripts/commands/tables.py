"""What the model's own weights make of judged trials, as Markdown. A cell gives clean speech, then noisy."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from recog.acoustic.rules import RejectionRules
from recog.base.types import Array
from scripts.commands import trials
from scripts.commands.judging import Judged, Outcome
from scripts.pages import table

THRESHOLDS = 0.05, 0.2, 0.5, 0.8


def any_passes(proposals: Iterable[Judged], rules: RejectionRules) -> Array:
    """Whether a command is taken at the default threshold, and then at each of the others."""
    passed = np.zeros(1 + len(THRESHOLDS), bool)
    for each in proposals:
        thresholds = np.array([rules.command_threshold(each.seconds), *THRESHOLDS])
        passed |= each.confidence(rules.by_word.command_weights) >= thresholds
    return passed


def keywords_taken(proposals: Iterable[Judged], rules: RejectionRules, thresholds: Iterable[float]) -> Array:
    """How many at the default threshold, and then at each of the others."""
    sure = np.array([each.confidence(rules.by_word.keyword_weights) for each in proposals])
    return (sure[:, None] >= [rules.keyword_threshold, *thresholds]).sum(axis=0)


def command_tables(outcomes: Sequence[Outcome], rules: RejectionRules) -> str:
    """By threshold, and by corpus."""

    def cells(group: Sequence[Outcome]) -> list[str]:
        is_true = group[0].kind in (trials.TRUE, trials.ONE_WORD)

        def share(part: list[Outcome]) -> Array:
            counted = ([p for p in each.proposals if p.is_right == is_true] for each in part)
            return np.mean([any_passes(each, rules) for each in counted], axis=0)

        return _clean_and_noisy(group, share, ".1%")

    sources, by_threshold, by_source = sorted({each.source for each in outcomes}), [], []
    for kind in trials.COMMAND_KINDS:
        group = [each for each in outcomes if each.kind == kind]
        by_threshold.append([kind, f"{len(group) // 2:,}", *cells(group)])
        parts = ([each for each in group if each.source == source] for source in sources)
        by_source.append([kind, *(cells(part)[0] if part else "" for part in parts)])
    first = table(["threshold", "trials", "default", *map(str, THRESHOLDS)], by_threshold)
    return f"{first}\n\n{table(['at the default', *sources], by_source)}"


def keyword_table(outcomes: Sequence[Outcome], rules: RejectionRules) -> str:
    def row(name: str, kind: str, is_right: bool, amount: Callable[[Outcome], float], form: str) -> list[str]:
        def rate(part: list[Outcome]) -> Array:
            counted = (p for each in part for p in each.proposals if p.is_right == is_right)
            return keywords_taken(counted, rules, THRESHOLDS) / sum(map(amount, part))

        group = [each for each in outcomes if each.kind == kind]
        return [name, f"{sum(map(amount, group)) / 2:.0f}", *_clean_and_noisy(group, rate, form)]

    rows = [
        row(f"found, {kind}", kind, True, lambda each: each.keywords_said, ".1%")
        for kind in (trials.ALONE, trials.LEADING, trials.RUNNING)
    ]
    rows.append(row(f"taken, {trials.PARTLY}", trials.PARTLY, False, lambda _: 1, ".1%"))
    rows.append(row("false alarms a keyword-hour", trials.RUNNING, False, lambda o: o.keyword_hours, ".2f"))
    return table(["threshold", "of", "default", *map(str, THRESHOLDS)], rows)


def _clean_and_noisy(
    group: Sequence[Outcome], rates: Callable[[list[Outcome]], Array], form: str
) -> list[str]:
    clean, noisy = (rates([each for each in group if each.is_noisy == wanted]) for wanted in (False, True))
    return [f"{first:{form}} / {second:{form}}" for first, second in zip(clean, noisy, strict=True)]
