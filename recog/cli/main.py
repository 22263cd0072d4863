"""The `recog` entry point. It loads a command only when called, and turns errors into messages."""

import importlib
import os
import sys

import click

from recog import __version__
from recog.base.errors import RecogError, SettingsError
from recog.cli.display import notices_and_progress

COMMANDS = ("transcribe", "train", "adapt", "evaluate", "score", "features", "lm", "info")


class Commands(click.Group):
    """Each name in COMMANDS is a module of this package that defines `command`."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        return importlib.import_module(f"recog.cli.{name}").command if name in COMMANDS else None

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except RecogError as error:
            click.echo(f"error: {error}", err=True)
            ctx.exit(2 if isinstance(error, SettingsError) else 1)
        except KeyboardInterrupt:
            click.echo("interrupted", err=True)
            ctx.exit(130)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="recog")
@click.option("-q", "--quiet", is_flag=True, help="Show no progress, only warnings and errors.")
@click.pass_context
def cli(ctx: click.Context, quiet: bool) -> None:
    """Speech recognition on the CPU."""
    ctx.with_resource(notices_and_progress(quiet))


def main() -> None:
    # recog runs its own threads. BLAS reads this when NumPy is first imported, which is later.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    cli(prog_name="recog")
