"""recog train"""

import logging
import os
from pathlib import Path
from typing import Any

import click

from recog.cli.options import commands_option, jobs_option, lm_options, scheduler_option
from recog.cli.paths import INPUT, OUTPUT_FOLDER

log = logging.getLogger(__name__)

# click leaves a paragraph that starts with \b as it is, and would otherwise break names at their hyphens.
_FAMILIES = """\b
Emission families:
  gaussian, multi-stream, pog, pomog, pancake, richter,
  power-exponential, abs-power, quadrant
Or network, which is far more accurate and needs PyTorch."""


@click.command("train", epilog=_FAMILIES)
@click.argument("corpus", type=INPUT)
@click.option("--lexicon", type=INPUT, required=True, metavar="FILE", help="Each word with its phones.")
@click.option("--out", type=OUTPUT_FOLDER, required=True, metavar="DIR", help="The model's folder.")
@lm_options
@click.option("--emission", metavar="NAME", help="One of the families below. [default: gaussian]")
@click.option("--recipe", type=INPUT, metavar="FILE", help="A TOML file that overrides any setting.")
@click.option(
    "--work", type=OUTPUT_FOLDER, metavar="DIR", help="For features and checkpoints. [default: OUT.work]"
)
@click.option("--noise", type=INPUT, metavar="DIR", help="For a network: recordings of noise to mix in.")
@click.option("--device", metavar="NAME", help="For a network: cpu, cuda or another. [default: cpu]")
@jobs_option
@scheduler_option
@commands_option
def command(corpus: Path, lexicon: Path, out: Path, **options: Any) -> None:
    """Train a model from recordings and their transcripts.

    Without --lm, the language model is a trigram of the transcripts. If training is stopped, the same
    command goes on from its last iteration.
    """
    from recog.cli.interrupts import prompt_interrupts

    with prompt_interrupts():
        from recog.training.fitting import train

        model = train(corpus, lexicon, out=out, **options)
    if os.environ.get("RANK", "0") != "0" and _is_under_torchrun():
        return
    skipped = model.history["skipped"]
    log.info(
        "Wrote %s, trained on %d recordings (%d skipped)", out, model.history["recordings"], len(skipped)
    )
    click.get_current_context().exit(1 if skipped and not _is_under_torchrun() else 0)


def _is_under_torchrun() -> bool:
    """It takes any status but 0 for a crash."""
    return "TORCHELASTIC_RUN_ID" in os.environ
