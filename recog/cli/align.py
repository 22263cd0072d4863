"""recog align"""

from pathlib import Path

import click

from recog.base.errors import InputError
from recog.cli.options import model_option
from recog.cli.paths import INPUT, OUTPUT_FILE

FORMATS = ("json", "ctm", "phone-ctm", "textgrid")


@click.command("align")
@click.argument("audio", type=INPUT)
@click.argument("text", type=INPUT)
@model_option
@click.option(
    "--format",
    "format_name",
    type=click.Choice(FORMATS, case_sensitive=False),
    help="[default: by the ending of --out, or else json]",
)
@click.option("--out", type=OUTPUT_FILE, metavar="FILE", help="[default: standard output]")
@click.option("--channel", type=click.IntRange(0), metavar="N", help="Use one channel, counted from 0.")
def command(
    audio: Path,
    text: Path,
    model: Path | None,
    format_name: str | None,
    out: Path | None,
    channel: int | None,
) -> None:
    """Find when each word and phone of a text is spoken.

    TEXT is a file of ordinary text, with punctuation, numbers and abbreviations. The recording may be of
    any length, and either may have passages that the other lacks.
    """
    from recog.base.storage import atomic
    from recog.base.text import read_text
    from recog.model import Model

    if out and not format_name and out.suffix.lower() in (".srt", ".vtt", ".trn", ".csv", ".lab"):
        raise click.UsageError(f"{out.suffix} is not written here. The formats are: {', '.join(FORMATS)}.")
    words, loaded = read_text(text), Model.load(model)
    try:
        aligned = loaded.align(audio, words, channel=channel)
    except InputError as error:
        raise InputError(error.problem, error.remedy, error.path or text, error.line) from None

    format_name = format_name or (out.suffix[1:].lower() if out else None)
    if format_name == "textgrid":
        output = aligned.to_textgrid()
    elif format_name in ("ctm", "phone-ctm"):
        output = aligned.to_ctm(phones=format_name == "phone-ctm")
    else:
        output = aligned.to_json()
    if out is None:
        click.echo(output, nl=False)
        return
    with atomic(out) as temporary:
        temporary.write_text(output, encoding="utf-8", errors="backslashreplace")
