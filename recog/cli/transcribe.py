"""recog transcribe"""

import logging
import os
from pathlib import Path
from typing import Any

import click

from recog.cli.options import PATH, decoding_options, take_model

log = logging.getLogger(__name__)


@click.command("transcribe")
@click.argument("inputs", nargs=-1, required=True, type=PATH)
@click.option(
    "--format",
    "form",
    type=click.Choice(["text", "json", "srt", "vtt", "ctm", "trn"]),
    default="text",
    show_default=True,
)
@decoding_options
@click.option(
    "--alternatives", type=click.IntRange(0), default=0, metavar="N", help="Add N-best lists to the JSON."
)
@click.option("--lattices", type=PATH, metavar="DIR", help="Write lattices to this folder.")
@click.option("--lattice-format", type=click.Choice(["kaldi", "slf"]), default="kaldi", show_default=True)
def command(
    inputs: tuple[Path, ...],
    form: str,
    alternatives: int,
    lattices: Path | None,
    lattice_format: str,
    allow_commands: bool,
    **arguments: Any,
) -> None:
    """Turn speech into text. An input is an audio file, a corpus folder, or - for standard input."""
    from recog.decoding import formats
    from recog.decoding.lattice_files import write_lattices, write_word_table
    from recog.decoding.results import Result
    from recog.training.corpus import read_inputs

    if alternatives and form != "json":
        raise click.UsageError("--alternatives needs --format json.")
    utterances = read_inputs(inputs, allow_commands)
    if form in ("srt", "vtt") and len(utterances) > 1:
        raise click.UsageError(f"--format {form} holds one recording, and the input has {len(utterances)}.")
    one_file = len(inputs) == 1 and not os.path.isdir(inputs[0])  # noqa: PTH112 (it never raises)
    write = formats.as_words if form == "text" and one_file else formats.WRITERS[form]

    model, options = take_model(arguments)
    if lattices and lattice_format == "kaldi":
        write_word_table(model.words, lattices)
    failed = False
    for outcome in model.transcribe_all(
        utterances, alternatives=alternatives, lattices=bool(lattices), **options
    ):
        if not isinstance(outcome, Result):
            log.error("%s", outcome)
            failed = True
            continue
        print(write(outcome), end="", flush=True)
        if lattices:
            write_lattices(outcome, lattices, lattice_format)
    click.get_current_context().exit(int(failed))
