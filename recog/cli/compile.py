"""recog compile"""

import functools
import logging
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import click

from recog.base.errors import OutputError
from recog.cli.options import load_task, take_files, task_options, wake_option
from recog.cli.paths import INPUT, OUTPUT_FOLDER

if TYPE_CHECKING:
    from recog.commands import Commands
    from recog.model import Model

log = logging.getLogger(__name__)


@click.command("compile")
@click.argument("grammars", metavar="[GRAMMAR]...", type=INPUT, nargs=-1)
@task_options
@wake_option
@click.option("--out", type=OUTPUT_FOLDER, required=True, metavar="DIR", help="The compiled model's folder.")
@click.option("--no-telephone", is_flag=True, help="Leave out the acoustic model for 8 kHz audio.")
def command(grammars: tuple[Path, ...], out: Path, no_telephone: bool, **arguments: Any) -> None:
    """Write a small model that decodes without pynini. The first grammar is its usual task."""
    from recog.base.storage import check_writable
    from recog.model import KIND

    if sum(map(bool, (grammars, arguments["grammar"], arguments["keywords"]))) != 1:
        raise click.UsageError("Give one grammar or more, or --keywords.")
    check_writable(out, KIND)
    if (out / "graph").exists():
        raise OutputError("compiling here would replace a full model", "Choose another folder.", out)
    model = _stripped(load_task(take_files(arguments, *grammars)))
    replace(model, narrowband=None if no_telephone else model.narrowband).save(out, compact=True)
    size = sum(path.stat().st_size for path in out.rglob("*") if path.is_file())
    log.info("Wrote %s: %d words in %.1f MB", out, len(model.words), size / 1e6)


def _stripped(model: "Model") -> "Model":
    """Without what serves other words, or only makes adaptation a little better."""
    from recog.lm.guesser import Guesser
    from recog.lm.lexicon import Lexicon

    tasks = [cast("Commands", model.language), *model.grammars.values(), *filter(None, [model.wake])]
    pronouncer = model.pronouncer
    if not any(task.needs_lexicon for task in tasks):
        lexicon = functools.reduce(Lexicon.merged, (task.lexicon for task in tasks))
        pronouncer = replace(pronouncer, lexicon=lexicon, guesser=Guesser.train(Lexicon()))
    return replace(
        model,
        history=model.history | {"compiled": True},
        acoustic=replace(model.acoustic, canonical=None),
        narrowband=model.narrowband and replace(model.narrowband, canonical=None),
        pronouncer=pronouncer,
    )
