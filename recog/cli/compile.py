"""recog compile"""

import logging
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import click

from recog.base.errors import OutputError
from recog.cli.options import PATH, take_task, task_options

if TYPE_CHECKING:
    from recog.commands import Commands
    from recog.model import Model

log = logging.getLogger(__name__)


@click.command("compile")
@click.argument("grammar_file", metavar="[GRAMMAR]", type=PATH, required=False)
@task_options
@click.option("--out", type=PATH, required=True, metavar="DIR", help="The compiled model's folder.")
@click.option("--no-telephone", is_flag=True, help="Leave out the acoustic model for 8 kHz audio.")
def command(grammar_file: Path | None, out: Path, no_telephone: bool, **arguments: Any) -> None:
    """Write a small model with one grammar, which decodes without pynini."""
    from recog.base.storage import check_writable
    from recog.model import KIND

    if sum(map(bool, (grammar_file, arguments["grammar"], arguments["keywords"]))) != 1:
        raise click.UsageError("Give one grammar, or --keywords.")
    arguments["grammar"] = grammar_file or arguments["grammar"]
    check_writable(out, KIND)
    if (out / "graph").exists():
        raise OutputError("compiling here would replace a full model", "Choose another folder.", out)
    model = _stripped(take_task(arguments))
    replace(model, narrowband=None if no_telephone else model.narrowband).save(out, compact=True)
    size = sum(path.stat().st_size for path in out.rglob("*") if path.is_file())
    log.info("Wrote %s: %d words in %.1f MB", out, len(model.words), size / 1e6)


def _stripped(model: "Model") -> "Model":
    """Without what serves other words, or only makes adaptation a little better."""
    from recog.lm.guesser import Guesser
    from recog.lm.lexicon import Lexicon

    lexicon = cast("Commands", model.language).lexicon
    return replace(
        model,
        history=model.history | {"compiled": True},
        acoustic=replace(model.acoustic, canonical=None),
        narrowband=model.narrowband and replace(model.narrowband, canonical=None),
        pronouncer=replace(model.pronouncer, lexicon=lexicon, guesser=Guesser.train(Lexicon())),
    )
