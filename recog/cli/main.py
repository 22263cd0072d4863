"""The `recog` entry point. It loads a command only when called, and turns errors into messages."""

import gc
import importlib
import os
import sys

import click

from recog.base.errors import RecogError, SettingsError
from recog.base.version import __version__
from recog.cli.display import notices_and_progress
from recog.cli.paths import refuse_repeats

INTERRUPTED = 130
# Importing Numba makes many objects and next to no garbage. Collecting less often saves a tenth of a second.
_OBJECTS_PER_COLLECTION = 20_000
COMMANDS = (
    *("transcribe", "align", "compile", "serve"),
    *("train", "adapt", "tune"),
    *("evaluate", "score"),
    *("features", "lm", "info"),
)


class Commands(click.Group):
    """Each name in COMMANDS is a module of this package that defines `command`."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        return importlib.import_module(f"recog.cli.{name}").command if name in COMMANDS else None

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, arguments = super().resolve_command(ctx, args)
        if command:
            refuse_repeats(command, arguments)
        return name, command, arguments

    def invoke(self, ctx: click.Context) -> object:
        try:
            outcome = super().invoke(ctx)
            sys.stdout.flush()
            return outcome
        except RecogError as error:
            click.echo(f"error: {error}", err=True)
            ctx.exit(2 if isinstance(error, SettingsError) else 1)
        except BrokenPipeError:
            raise  # click ends quietly.
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            click.echo(
                f"error: {place}{error.strerror or error}. Check the paths and the free space.", err=True
            )
            ctx.exit(1)
        except ModuleNotFoundError as error:  # An install for decoding alone leaves some libraries out.
            package = str(error.name).partition(".")[0]
            click.echo(f"error: this needs the package {package}. Run: pip install {package}", err=True)
            ctx.exit(1)
        except MemoryError:
            click.echo("error: out of memory. Use fewer --jobs, or a smaller model or input.", err=True)
            ctx.exit(1)
        except KeyboardInterrupt:
            click.echo("interrupted", err=True)
            ctx.exit(INTERRUPTED)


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
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        cli(prog_name="recog")
    except SystemExit as ending:
        try:
            sys.stdout.flush()
        except OSError:  # It has been reported, and Python would try again on its way out.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if ending.code == INTERRUPTED:
            # Files are cleaned up by now. A normal exit would wait for threads that are still decoding.
            os._exit(INTERRUPTED)
        gc.freeze()  # Or Python would go through them all again on its way out.
        raise
