"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from recog.model import Model

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

# Our own readers check paths, with better messages than click's.
PATH = click.Path(path_type=Path, readable=False)


def together(*decorators: Decorator) -> Decorator:
    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def comma_separated(_: click.Context, __: click.Parameter, text: str | None) -> tuple[str, ...] | None:
    return None if text is None else tuple(part.strip().lower() for part in text.split(","))


model_option = click.option("--model", type=PATH, metavar="DIR", help="[default: the bundled English model]")
jobs_option = click.option(
    "--jobs", type=click.IntRange(1), metavar="N", help="Threads. [default: one a core]"
)
commands_option = click.option("--allow-commands", is_flag=True, help="Run the shell commands in a wav.scp.")
lm_options = together(
    click.option("--lm", type=PATH, metavar="FILE", help="An ARPA file, a compact model or a list of words."),
    click.option(
        "--graph-lm",
        type=PATH,
        metavar="FILE",
        help="A smaller model for the graph. --lm then rescores lattices.",
    ),
)
decoding_options = together(
    model_option,
    lm_options,
    click.option(
        "--preset", type=click.Choice(["fast", "balanced", "accurate"]), default="balanced", show_default=True
    ),
    click.option("--adapt/--no-adapt", default=None, help="Adapt to each speaker. [default: when accurate]"),
    click.option("--adapt-with", callback=comma_separated, metavar="LIST", help="Some of: vtln,cmllr,mllr."),
    click.option("--beam", type=float, help="In the language model's units."),
    click.option("--max-active", type=int, metavar="N", help="The most tokens kept in a frame."),
    click.option("--lm-weight", type=float, help="Acoustic costs are divided by this."),
    click.option("--word-penalty", type=float, help="Added to the cost of each word."),
    click.option("--channel", type=click.IntRange(0), metavar="N", help="Use one channel, counted from 0."),
    jobs_option,
    commands_option,
)


def take_model(arguments: dict[str, Any]) -> tuple["Model", dict[str, Any]]:
    """Remove the decoding options from a command's arguments: the model, and those of `transcribe_all`."""
    from recog.model import Model

    folder, lm, graph_lm = (arguments.pop(name) for name in ("model", "lm", "graph_lm"))
    if graph_lm and not lm:
        raise click.UsageError("--graph-lm goes with --lm.")
    model = Model.load(folder)
    names = (
        "preset",
        "adapt",
        "adapt_with",
        "beam",
        "max_active",
        "lm_weight",
        "word_penalty",
        "channel",
        "jobs",
    )
    return model.with_lm(lm, graph_lm=graph_lm) if lm else model, {
        name: arguments.pop(name) for name in names
    }
