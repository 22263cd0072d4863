"""Fills `page.md` with a finished run's tables, and draws its plots."""

from dataclasses import asdict
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from recog.base.storage import atomic
from scripts.papers import decoding, plots, tables, word_graphs
from scripts.papers.evidence import ALIKE_PERCENT, Evidence
from scripts.papers.lab import RIVAL_WIDTH, Lab
from scripts.papers.systems import STREAMS


def write_page(lab: Lab, page: Path) -> None:
    """The plots go in a folder beside the page, named after it."""
    evidence, folder = Evidence(lab.results()), page.with_suffix("")
    product, ml = (
        lab.emissions(f"stm-4-{kind}").meta_priors.reshape(-1, 4**STREAMS) for kind in ("product", "ml")
    )
    spread_ratios = ml.std(axis=1) / np.maximum(product.std(axis=1), 1e-12)
    typical, alphas = np.argsort(spread_ratios)[len(spread_ratios) // 2], lab.emissions("free-alpha").alphas
    figures = {
        "cross-stream": plots.cross_stream_variance(),
        "priors": plots.meta_priors(product[typical], ml[typical]),
        "tails": plots.tails(lab.emissions("richter-global"), alphas),
        "sampling": plots.sampling_errors(evidence.results["sampling"]["curve"]),
        "iterations": plots.iterations(evidence, lab.plan.curve_stops),
    }
    for name, figure in figures.items():
        with atomic(folder / f"{name}.png") as temporary:
            figure.savefig(temporary, format="png", dpi=100)
    parts = (
        _conditions(lab, evidence.results)
        | tables.cross_check(evidence)
        | tables.products(evidence, spread_ratios)
        | tables.tails(evidence, alphas)
        | tables.exponential(evidence, lab.plan)
        | tables.families(evidence)
    )
    text = Template(files(__package__).joinpath("page.md").read_text(encoding="utf-8"))
    with atomic(page) as temporary:
        temporary.write_text(text.substitute(parts, plots=folder.name), encoding="utf-8")


def _conditions(lab: Lab, results: dict[str, Any]) -> dict[str, Any]:
    corpus, costs = results["corpus"], results["scoring-costs"]
    counts = asdict(lab.plan) | {
        **{key: corpus[key] for key in ("train_speakers", "states", "gaussians", "vocabulary")},
        "test_recordings": len(corpus["references"]),
        "test_words": sum(len(words.split()) for words in corpus["references"].values()),
        "test_speakers": len(set(corpus["speakers"].values())),
        "graph_words": round(corpus["graph_words"]),
        "max_active": word_graphs.MAX_ACTIVE,
        "rival_max_active": RIVAL_WIDTH[1],
    }
    return {name: f"{count:,}" for name, count in counts.items()} | {
        "notice": "\n**This is a quick run. It shows that the script works, and nothing more.**\n"
        * lab.plan.quick,
        "train_hours": f"{corpus['train_hours']:.1f}",
        "small_hours": f"{corpus['train_hours'] / lab.plan.small_step:.1f}",
        "test_minutes": f"{60 * corpus['test_hours']:.0f}",
        "cpu_minutes": f"{sum(each['cpu_seconds'] for each in results.values()) / 60:.0f}",
        "lm_order": corpus["lm_order"],
        "lm_weight": f"{corpus['lm_weight']:g}",
        "beam": f"{word_graphs.BEAM:g}",
        "lattice_beam": f"{word_graphs.LATTICE_BEAM:g}",
        "rival_beam": f"{RIVAL_WIDTH[0]:g}",
        "alike_percent": ALIKE_PERCENT,
        "timing_rounds": decoding.TIMING_ROUNDS,
        "processor": costs["processor"],
        "std_nanoseconds": f"{costs['nanoseconds']['std-2']:.1f}",
        "gaussian_nanoseconds": f"{costs['nanoseconds']['gaussian']:.1f}",
    }
