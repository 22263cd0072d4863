"""Measure the bundled model, and write the figures into its card."""

import re
import subprocess
import sys
from pathlib import Path

import click

from scripts.benchmark.machine import processor
from scripts.pages import DOCS, ROOT, fill

CARD = DOCS / "reference" / "english-model.md"

_SAMPLE = "CORPORA/librispeech-dev-sample"
_OTHERS = "CORPORA/common-voice-dev CORPORA/librispeech-dev-noisy CORPORA/not-speech"
# For each block of the card, the script whose output it holds.
PARTS = {
    "errors": f"evaluate.model {_SAMPLE} {_OTHERS}",
    "rooms": f"evaluate.model {_SAMPLE} --way speakers room microphone",
    "short": "evaluate.model CORPORA/an4/test CORPORA/fsdd --way files speakers",
    "long": f"evaluate.long {_SAMPLE} --times 3",
    "confidences": f"evaluate.confidence {_SAMPLE} --plot docs/reference/reliability.png",
    "words": f"evaluate.words {_SAMPLE} --sizes 0 1000 10000",
    "alignment": f"evaluate.alignment {_SAMPLE} --minutes 20 --text damaged",
}


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option(
    "--data",
    type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path),
    required=True,
    help="The folder that holds corpora/.",
)
def main(parts: tuple[str, ...], data: Path) -> None:
    """Measure the bundled model, in all parts or in those named, and write each into the model's card."""
    failed = []
    for name in parts or PARTS:
        command = f"scripts.{PARTS[name]}"
        arguments = [each.replace("CORPORA", str(data / "corpora")) for each in command.split()]
        done = subprocess.run(
            [sys.executable, "-m", *arguments],
            cwd=ROOT,
            stdout=subprocess.PIPE,
            encoding="utf-8",
            check=False,
        )
        if done.returncode:
            failed.append(name)
            continue
        # Without a blank line, Markdown would take a remark under a table for its last row.
        output = re.sub(r"\|\n(?=[^|\n])", "|\n\n", done.stdout.strip())
        block = f"```sh\npython -m {command}\n```\n\n{output}\n\n*Measured on: {processor()}.*"
        fill(CARD, {name: block})
        click.echo(f"{block}\n")
    if failed:
        raise click.ClickException(f"these parts failed, and keep the figures they had: {', '.join(failed)}")


if __name__ == "__main__":
    main()
