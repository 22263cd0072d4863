"""Each paper's tables and claims, as Markdown under the names that `page.md` uses."""

import math
import textwrap
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from recog.base.types import Array
from scripts.papers import published
from scripts.papers.evidence import (
    BELOW_ZERO,
    Claim,
    Estimate,
    Evidence,
    bootstrap,
    claims_table,
    table,
    verdict,
)
from scripts.papers.systems import QUICK_GAUSSIAN, Plan

_COSTS = "parameters", "cost"


def products(evidence: Evidence, prior_spread_ratios: Array) -> dict[str, str]:
    def by_size() -> list[tuple[object, ...]]:
        return [
            (name, wer, f"{evidence.wer(name):.1f}", *evidence.size_and_cost(name, "std-2"))
            for size, wers in published.STREAM_WERS.items()
            for name, wer in zip((f"std-{size}", f"stm-{size}-product"), wers, strict=True)
        ]

    def with_likelihoods(figures: Mapping[str, tuple[float, float]]) -> str:
        rows = [
            (
                name,
                f"−{-log_likelihood:.2f}",
                f"{evidence.log_likelihood(name):.2f}",
                wer,
                f"{evidence.wer(name):.1f}",
                *evidence.size_and_cost(name, "std-2"),
            )
            for name, (log_likelihood, wer) in figures.items()
        ]
        return table(("system", "paper's log-lik.", "ours", "paper's WER", "ours", *_COSTS), rows)

    e, pog2, pog4, positive = evidence, "pog-2-ml-negative", "pog-4-ml-negative", "pog-2-ml-positive"
    spread, whole_12 = bootstrap(prior_spread_ratios, np.median), "cross-check/std-12"
    claims = [
        e.alike("With 2 components, streams and mixtures err alike", "-0.1", "stm-2-product", "std-2"),
        e.alike("With 4 they err alike", "+0.1", "stm-4-product", "std-4"),
        e.more_errors("With 12, streams err more", "+2.9", "stm-12-product", "std-12"),
        e.more_errors("The same, on the whole graph", "+2.9", "cross-check/stm-12-product", whole_12),
        Claim.of(
            "ML priors vary more than product priors (median ratio of deviations)",
            "Figure 4",
            spread,
            (1, math.inf),
            ".2f",
        ),
        e.likelier("ML priors make 4-component streams likelier", "+0.46", "stm-4-ml", "stm-4-product"),
        e.fewer_errors("ML priors cut errors with 2 components", "-0.3", "stm-2-ml", "stm-2-product"),
        e.fewer_errors("ML priors cut errors with 4", "-0.8", "stm-4-ml", "stm-4-product"),
        e.likelier("A 2-component PoG is likelier than a 2-component mixture", "+1.19", pog2, "std-2"),
        e.fewer_errors("It errs less than that mixture", "-3.0", pog2, "std-2"),
        e.fewer_errors("It errs less than its multi-stream start", "-2.6", pog2, "stm-2-ml"),
        e.fewer_errors("So does the PoG with positive variances", "-1.3", positive, "stm-2-ml"),
        e.likelier("Negative variances are likelier than positive ones", "+0.73", pog2, positive),
        e.fewer_errors("Negative variances cut errors", "-1.3", pog2, positive),
        e.alike("A PoG errs alike with either kind of prior", "-0.1", pog2, "pog-2-product-negative"),
        e.fewer_errors("A 4-component PoG errs less than a 4-component mixture", "-2.8", pog4, "std-4"),
        e.likelier("At about equal size (`std-12`), that PoG is likelier", "+0.3", pog4, "std-12"),
        e.more_errors("At about equal size, it errs more", "+1.8", pog4, "std-12"),
        e.more_errors("The same, on the whole graph", "+1.8", f"cross-check/{pog4}", whole_12),
    ]
    return {
        "streams_table": table(("system", "paper's WER", "ours", *_COSTS), by_size()),
        "two_components_table": with_likelihoods(published.TWO_COMPONENTS),
        "four_components_table": with_likelihoods(published.FOUR_COMPONENTS),
        "product_claims": claims_table(claims),
    }


def tails(evidence: Evidence, alphas: Array) -> dict[str, str]:
    def wers(figures: Mapping[str, float | None]) -> str:
        rows = [
            (name, wer or "", f"{evidence.wer(name):.1f}", *evidence.size_and_cost(name, "gaussian"))
            for name, wer in figures.items()
        ]
        return table(("system", "paper's WER", "ours", *_COSTS), rows)

    e, near_two = evidence, bootstrap(100.0 * (np.abs(alphas - 2) < 0.2))
    claims = [
        e.likelier("Richter components are likelier than Gaussians", "", "richter", "gaussian"),
        e.fewer_errors("They err less", "-0.3", "richter", "gaussian"),
        e.fewer_errors("Adaptation cuts their errors", "-2.1", "richter+adapt", "richter"),
        e.alike("After adaptation, they and Gaussians err alike", "-0.1", "richter+adapt", "gaussian+adapt"),
        e.alike("Global and state tying err alike", "", "richter-global", "richter"),
        e.alike("Component and state tying err alike", "", "richter-component", "richter"),
        e.alike("The best shell can stand for their sum", "", "richter-max", "richter"),
        e.likelier("α = 1 is likelier than α = 2", "", "power-exponential", "gaussian"),
        e.fewer_errors("α = 1 errs less", "-0.6", "power-exponential", "gaussian"),
        e.likelier("Estimated α is likelier than α = 2", "", "free-alpha", "gaussian"),
        e.fewer_errors("Estimated α errs less", "-0.7", "free-alpha", "gaussian"),
        Claim.of("The mean α is near 1 (0.8 to 1.2)", "about 1", bootstrap(alphas), (0.8, 1.2), ".2f"),
        Claim.of(
            "α is seldom within 0.2 of 2 (under 10% of components)",
            "Figure 3",
            near_two,
            (-math.inf, 10),
            ".1f",
        ),
    ]
    return {
        "richter_table": wers(published.RICHTER_WERS),
        "power_table": wers(published.POWER_WERS),
        "tail_claims": claims_table(claims),
    }


def exponential(evidence: Evidence, plan: Plan) -> dict[str, str]:
    e, sampling, last, final = (
        evidence,
        evidence.results["sampling"],
        plan.curve_iterations,
        plan.quadrant_iterations,
    )
    closed = f"closed-form-{last}"
    ends = [
        f"{chain}-{last}" for chain in ("closed-form", "sampled-gaussian", "sampled-power", "exact-power")
    ]
    quadrants = {
        "converged": published.QUADRANT_WERS[0],
        **{f"sampled-quadrant-{step}": published.QUADRANT_WERS[step] for step in range(final + 1)},
        "exact-quadrant": "",
    }

    def measured(name: str) -> tuple[str, ...]:
        return f"{e.wer(name):.1f}", f"{e.log_likelihood(name):.2f}", *e.size_and_cost(name, closed)

    needs = partial(_sampler_claim, sampling)
    claims = [
        needs("Hybrid Monte Carlo needs fewer samples than Metropolis", "Hybrid", "Metropolis"),
        needs("It needs fewer than Langevin", "Hybrid", "Langevin"),
        needs("Independent samples need fewer still", "Box-Muller", "Hybrid"),
        e.alike(
            "Sampled and closed-form Gaussians end alike", "Figure 2", f"sampled-gaussian-{last}", closed
        ),
        e.more_errors(
            "The power family errs more than Gaussians", "Figure 2", f"sampled-power-{last}", closed
        ),
        e.alike("Yet the two end alike", "Figure 2", f"sampled-power-{last}", closed),
        e.more_errors(
            "Quadrant features add errors in the first iteration", "+0.25", "sampled-quadrant-1", "converged"
        ),
        e.alike(
            "They end like the Gaussians from which they started",
            "+0.02",
            f"sampled-quadrant-{final}",
            "converged",
        ),
    ]
    return {
        "sampling_method": textwrap.fill(sampling["method"], 110, break_on_hyphens=False),
        "sampling_limit": f"{sampling['limit']:,}",
        "moments_table": _samples_table(sampling, "moments"),
        "partition_table": _samples_table(sampling, "partition"),
        "curve_ends_table": table(
            ("system", "WER", "log-likelihood", *_COSTS), [(name, *measured(name)) for name in ends]
        ),
        "quadrant_table": table(
            ("system", "paper's WER", "ours", "log-likelihood", *_COSTS),
            [(name, wer, *measured(name)) for name, wer in quadrants.items()],
        ),
        "exponential_claims": claims_table(claims),
    }


def _samples_table(sampling: Mapping[str, Any], quantity: str) -> str:
    rows = []
    for sampler, figures in published.SAMPLES_NEEDED[quantity].items():
        ours = [bootstrap(np.array(runs), np.median) for runs in sampling[quantity][sampler]]
        rows.append((f"{sampler}: paper", *(f"{count:,}" for count in figures)))
        rows.append(("ours", *(_rounded_counts(each) for each in ours)))
    return table(("", *published.SAMPLING_TARGETS), rows)


def _rounded_counts(estimate: Estimate) -> str:
    value, low, high = (f"{float(f'{count:.2g}'):,.0f}" for count in estimate)
    return f"{value} [{low}–{high}]"


def _sampler_claim(sampling: Mapping[str, Any], text: str, sampler: str, other: str) -> Claim:
    def log_ratios(counts: Mapping[str, Any]) -> Array:
        """[column of either table, and run if there are several]."""
        first, second = (
            np.log(np.maximum([*counts["moments"][name], *counts["partition"][name]], 1))
            for name in (sampler, other)
        )
        return first - second

    ours = bootstrap(log_ratios(sampling).mean(axis=0), lambda runs: np.exp(runs.mean()))
    paper = f"{np.exp(log_ratios(published.SAMPLES_NEEDED).mean()):.3f}"
    return Claim.of(f"{text} (geometric mean ratio)", paper, ours, (0, 1), ".3f")


def families(evidence: Evidence) -> dict[str, str]:
    """Every family on the whole graph, each against the Gaussian search that took the nearest time."""
    entrants = evidence.results["race"]["entrants"]
    gaussians = [name for name in entrants if name.startswith(QUICK_GAUSSIAN)]
    rivals = [name for name in entrants if name not in gaussians]

    def measured(name: str) -> tuple[str, ...]:
        return f"{entrants[name]['seconds']:.1f}", f"{evidence.wer(f'race/{name}'):.1f}"

    race_rows, outcomes = [], dict[str, list[str]]()
    for name in rivals:
        seconds = entrants[name]["seconds"]
        nearest = min(gaussians, key=lambda each: abs(math.log(entrants[each]["seconds"] / seconds)))
        change = evidence.wer_change(f"race/{name}", f"race/{nearest}")
        outcome = {"holds": "wins", "fails": "loses"}.get(verdict(change, BELOW_ZERO), "within noise")
        if name != "gaussian":
            outcomes.setdefault(outcome, []).append(f"`{name}`")
        race_rows.append(
            (name, *measured(name), f"{entrants[nearest]['beam']:g}", f"{change:+.2f}", f"**{outcome}**")
        )

    model_rows, better = [], []
    for name in rivals:
        change, gain = evidence.wer_change(name, "gaussian"), evidence.log_likelihood(name, "gaussian")
        against = (f"{change:+.2f}", f"{gain:+.2f}") if name != "gaussian" else ("", "")
        model_rows.append(
            (name, *evidence.size_and_cost(name, "gaussian"), f"{evidence.wer(name):.1f}", *against)
        )
        if verdict(change, BELOW_ZERO) == "holds":
            better.append(f"`{name}`")

    width_rows = [
        (f"{entrants[name]['beam']:g}", f"{entrants[name]['max_active']:,}", *measured(name))
        for name in gaussians
    ]
    return {
        "families_table": table(
            ("family", *_COSTS, "WER", "less `gaussian`", "log-likelihood gain"), model_rows
        ),
        "widths_table": table(("beam", "`max_active`", "CPU s", "WER"), width_rows),
        "race_table": table(
            ("family", "CPU s", "WER", "against beam", "difference", "at equal time"), race_rows
        ),
        "recommendation": _recommendation(outcomes, better),
    }


def _recommendation(outcomes: Mapping[str, list[str]], better: list[str]) -> str:
    if winners := outcomes.get("wins"):
        lines = [f"**Pick {' or '.join(winners)}** for fewer errors than Gaussians make in the same time."]
    else:
        lines = ["**Pick `gaussian`.** No family makes fewer errors, beyond noise, at equal decoding time."]
    lines.append("")
    for label, names in (
        ("Within noise of Gaussians at equal time", outcomes.get("within noise")),
        ("Worse at equal time", outcomes.get("loses")),
        ("Better beyond noise when time is no object (the small graphs)", better),
    ):
        lines.append(f"- {label}: {', '.join(names) if names else 'none'}.")
    return "\n".join(lines)


def cross_check(evidence: Evidence) -> dict[str, str]:
    e, baseline = evidence, "std-12"
    rows = [
        (
            name,
            *(f"{e.wer(prefix + name).value:.1f}" for prefix in ("", "cross-check/")),
            *(
                f"{e.wer_change(prefix + name, prefix + baseline):+.1f}" if name != baseline else ""
                for prefix in ("", "cross-check/")
            ),
        )
        for name in evidence.results["cross-check"]["entrants"]
    ]
    header = "system", "WER, small graphs", "whole graph", f"less `{baseline}`, small graphs", "whole graph"
    return {"cross_check_table": table(header, rows)}
