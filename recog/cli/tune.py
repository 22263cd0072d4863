"""recog tune"""

from __future__ import annotations

import json
import logging
import math
import os
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from recog.cli.options import commands_option, jobs_option, lm_options, model_option
from recog.cli.paths import INPUT, OUTPUT_FOLDER

if TYPE_CHECKING:
    from recog.model import Model
    from recog.training.tuning import Tuning

log = logging.getLogger(__name__)

_GRID_OPTIONS = {"lm_weight": "--lm-weights", "word_penalty": "--word-penalties"}


def _numbers(_: click.Context, __: click.Parameter, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter("give numbers with commas between them, such as 10,12.5,15") from None


@click.command("tune")
@click.argument("corpus", type=INPUT)
@model_option
@click.option(
    "--out", type=OUTPUT_FOLDER, metavar="DIR", help="Save the tuned model here. [default: in --model]"
)
@click.option("--dry-run", is_flag=True, help="Save nothing.")
@click.option("--lm-weights", callback=_numbers, metavar="LIST", help="[default: nine around the model's]")
@click.option(
    "--word-penalties", callback=_numbers, metavar="LIST", help="[default: nine around the model's]"
)
@lm_options
@click.option(
    "--preset", type=click.Choice(["fast", "balanced", "accurate"]), default="balanced", show_default=True
)
@click.option("--json", "as_json", is_flag=True, help="Print the figures as one JSON object.")
@jobs_option
@commands_option
def command(
    corpus: Path,
    model: Path | None,
    out: Path | None,
    dry_run: bool,
    lm: Path | None,
    graph_lm: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Choose the LM weight, word penalty and confidence calibration on a development corpus.

    The corpus is decoded once, and must not be one that the model was trained on.
    """
    from recog.base.storage import check_writable
    from recog.model import BUNDLED, KIND, Model
    from recog.training.tuning import tune

    source = model or BUNDLED
    if graph_lm and not lm:
        raise click.UsageError("--graph-lm goes with --lm.")
    if not (out or dry_run) and (lm or _same(source, BUNDLED)):
        what = "A model with another --lm" if lm else "The bundled model"
        raise click.UsageError(f"{what} is not changed in place. Give --out DIR, or --dry-run.")
    loaded, out = Model.load(source), out or source
    values_only = _same(out, source) and not lm
    if not dry_run:
        check_writable(out / "unused" if values_only else out, KIND)
    tuning = tune(loaded.with_lm(lm, graph_lm=graph_lm) if lm else loaded, corpus, **options)

    click.echo(json.dumps(tuning.to_dict(), ensure_ascii=False) if as_json else "\n".join(_summary(tuning)))
    for name in tuning.edges:
        message = "the best %s lies on the edge of the grid. Tune the tuned model again, or widen %s."
        log.warning(message, name, _GRID_OPTIONS[name])
    if not dry_run:
        (_save_values if values_only else Model.save)(tuning.model, out)
        log.info("Saved in %s", out)
    click.get_current_context().exit(1 if tuning.skipped else 0)


def _same(first: Path, second: Path) -> bool:
    return os.path.realpath(first) == os.path.realpath(second)


def _save_values(model: Model, folder: Path) -> None:
    """Replace the manifest alone, so that a compact model stays compact."""
    from recog.base.storage import MANIFEST, Saved, atomic, write_manifest
    from recog.model import FORMAT, KIND

    fields = Saved(folder, KIND, FORMAT).fields
    fields["search"] |= {name: x for name, x in asdict(model.search).items() if math.isfinite(x)}
    fields["calibration"] = asdict(model.calibration)
    with atomic(folder / MANIFEST) as temporary:
        write_manifest(temporary, fields)


def _summary(tuning: Tuning) -> Iterator[str]:
    weights, penalties = (sorted(set(axis)) for axis in zip(*tuning.wers, strict=True))
    yield f"WER in percent on {tuning.words:,} words, by LM weight (down) and word penalty (across)"
    yield " " * 6 + "".join(f"{penalty:7g} " for penalty in penalties).rstrip()
    for weight in weights:
        cells = (
            f"{tuning.wers[weight, p]:7.2f}{'*' if (weight, p) == tuning.best else ' '}" for p in penalties
        )
        yield f"{weight:6g}{''.join(cells).rstrip()}"
    yield f"\nBest: LM weight {tuning.best[0]:g}, word penalty {tuning.best[1]:g}"
    yield f"Beam: {tuning.model.search.beam:g}"
    yield f"WER on these lattices: {tuning.wer_before:.2f}% before, {tuning.wers[tuning.best]:.2f}% after"
    yield f"Lattice oracle WER: {tuning.oracle_wer:.2f}%"
    yield "Calibration: " + ", ".join(f"{name} {x:g}" for name, x in asdict(tuning.model.calibration).items())
    if tuning.nce is not None:
        yield f"Normalised cross-entropy: {tuning.nce_before:.3f} raw, {tuning.nce:.3f} calibrated"
