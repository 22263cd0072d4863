"""recog train"""

import logging
from pathlib import Path
from typing import Any

import click

from recog.cli.options import PATH, commands_option, jobs_option, lm_options

log = logging.getLogger(__name__)


@click.command("train")
@click.argument("corpus", type=PATH)
@click.option("--lexicon", type=PATH, required=True, metavar="FILE", help="Each word with its phones.")
@click.option("--out", type=PATH, required=True, metavar="DIR", help="The model's folder.")
@lm_options
@click.option("--emission", metavar="NAME", help="gaussian (the default), pog, richter, power-exponential...")
@click.option("--recipe", type=PATH, metavar="FILE", help="A TOML file that overrides any setting.")
@jobs_option
@commands_option
def command(corpus: Path, lexicon: Path, out: Path, **options: Any) -> None:
    """Train a model from recordings and their transcripts.

    Without --lm, the language model is a trigram of the transcripts.
    """
    from recog.base.storage import check_writable
    from recog.fitting import train
    from recog.model import KIND

    check_writable(out, KIND)
    model = train(corpus, lexicon, **options)
    model.save(out)
    skipped = model.history["skipped"]
    log.info(
        "Wrote %s, trained on %d recordings (%d skipped)", out, model.history["recordings"], len(skipped)
    )
    click.get_current_context().exit(1 if skipped else 0)
