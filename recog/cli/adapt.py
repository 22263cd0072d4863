"""recog adapt"""

import logging
from pathlib import Path

import click

from recog.cli.options import comma_separated, commands_option, model_option
from recog.cli.paths import INPUT, OUTPUT_FOLDER

log = logging.getLogger(__name__)


@click.command("adapt")
@click.argument("corpus", type=INPUT)
@click.option("--out", type=OUTPUT_FOLDER, required=True, metavar="DIR", help="The adapted model's folder.")
@model_option
@click.option(
    "--adapt-with", callback=comma_separated, default="vtln,cmllr,mllr", show_default=True, metavar="LIST"
)
@commands_option
def command(
    corpus: Path, out: Path, model: Path | None, adapt_with: tuple[str, ...], allow_commands: bool
) -> None:
    """Fit a model to one speaker, from recordings with transcripts."""
    from recog.base.storage import check_writable
    from recog.model import KIND, Model
    from recog.training.adapting import adapt

    check_writable(out, KIND)
    adapted = adapt(Model.load(model), corpus, methods=adapt_with, allow_commands=allow_commands)
    adapted.save(out)
    record = adapted.history["adapted"]
    outcome = "adapted on" if record["methods"] else "unchanged after a trial on"
    log.info(
        "Wrote %s, %s %d recordings (%d skipped)", out, outcome, record["recordings"], len(record["skipped"])
    )
    click.get_current_context().exit(1 if record["skipped"] else 0)
