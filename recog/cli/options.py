"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from recog.cli.paths import INPUT

if TYPE_CHECKING:
    from recog.model import Model
    from recog.task_files import TaskFiles

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def together(*decorators: Decorator) -> Decorator:
    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def comma_separated(_: click.Context, __: click.Parameter, text: str | None) -> tuple[str, ...] | None:
    return None if text is None else tuple(part.strip().lower() for part in text.split(","))


model_option = click.option("--model", type=INPUT, metavar="DIR", help="[default: the bundled English model]")
jobs_option = click.option(
    "--jobs", type=click.IntRange(1), metavar="N", help="Threads. [default: one a core]"
)
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
commands_option = click.option("--allow-commands", is_flag=True, help="Run the shell commands in a wav.scp.")
lm_options = together(
    click.option(
        "--lm", type=INPUT, metavar="FILE", help="An ARPA file, a compact model or a list of words."
    ),
    click.option(
        "--graph-lm",
        type=INPUT,
        metavar="FILE",
        help="A smaller model for the graph. --lm then rescores lattices.",
    ),
)
task_options = together(
    model_option,
    click.option("--grammar", type=INPUT, metavar="FILE", help="A grammar's file, or a name: digits, ..."),
    click.option("--keywords", type=INPUT, metavar="FILE", help="Find these phrases in running speech."),
    click.option(
        "--list", "lists", multiple=True, metavar="NAME=FILE", help="Fill a grammar's list with phrases."
    ),
    click.option("--words", type=INPUT, metavar="FILE", help="Add these names and terms, one on each line."),
)
wake_option = click.option(
    "--wake", multiple=True, metavar="PHRASE", help="Take only what follows this phrase. May be repeated."
)
wake_threshold_option = click.option(
    "--wake-threshold", type=float, help="From 0 to 1: how sure a wake phrase must be."
)
search_options = together(
    click.option("--threshold", type=float, help="From 0 to 1: how sure a command or keyword must be."),
    click.option("--digits", is_flag=True, help="Write English numbers as digits."),
    click.option(
        "--preset", type=click.Choice(["fast", "balanced", "accurate"]), default="balanced", show_default=True
    ),
    click.option("--beam", type=float, help="In the language model's units."),
    click.option("--max-active", type=int, metavar="N", help="The most tokens kept in a frame."),
    click.option("--lm-weight", type=float, help="Acoustic costs are divided by this."),
    click.option("--word-penalty", type=float, help="Added to the cost of each word."),
)
decoding_options = together(
    task_options,
    lm_options,
    search_options,
    click.option("--adapt/--no-adapt", default=None, help="Adapt to each speaker. [default: when accurate]"),
    click.option("--adapt-with", callback=comma_separated, metavar="LIST", help="Some of: vtln,cmllr,mllr."),
    click.option("--channel", type=click.IntRange(0), metavar="N", help="Use one channel, counted from 0."),
    jobs_option,
    scheduler_option,
    commands_option,
)


# Those that go to `Model.transcribe_all` as they are.
_PASSED_ON = (
    *("preset", "adapt", "adapt_with", "beam", "max_active", "lm_weight", "word_penalty"),
    *("digits", "threshold", "channel", "jobs", "scheduler"),
)


def take_model(arguments: dict[str, Any]) -> tuple["Model", dict[str, Any]]:
    """Remove the decoding options from a command's arguments: the model, and those of `transcribe_all`."""
    return take_task(arguments), {name: arguments.pop(name) for name in _PASSED_ON}


def take_task(arguments: dict[str, Any]) -> "Model":
    """As `take_files`, but the model that they describe."""
    return load_task(take_files(arguments))


def take_files(arguments: dict[str, Any], *more_grammars: Path) -> "TaskFiles":
    """Remove `task_options`, and any `lm_options` or `wake_option`, from a command's arguments."""
    from recog.task_files import TaskFiles

    names = ("model", "grammar", "keywords", "words", "lm", "graph_lm")
    folder, grammar, keywords, words, lm, graph_lm = (arguments.pop(name, None) for name in names)
    grammars = (*filter(None, [grammar]), *more_grammars)
    if sum(map(bool, (grammars, keywords, lm))) > 1:
        raise click.UsageError("Give only one of --grammar, --keywords and --lm.")
    if graph_lm and not lm:
        raise click.UsageError("--graph-lm goes with --lm.")
    if len({path.stem for path in grammars}) < len(grammars):
        raise click.UsageError("Two grammars have the same name. Rename one's file.")
    lists = {}
    for name, _, path in (each.partition("=") for each in arguments.pop("lists")):
        if not (name and path and (grammars or keywords or folder)) or lm:
            raise click.UsageError("--list goes with a grammar, and is written NAME=FILE.")
        if name in lists:
            raise click.UsageError(f"--list {name} is given more than once. Keep one.")
        lists[name] = Path(path)
    return TaskFiles(folder, grammars, keywords, lists, words, lm, graph_lm, arguments.pop("wake", ()))


def load_task(files: "TaskFiles") -> "Model":
    if not (files.grammars or files.keywords or files.lm or files.wake):
        return files.load()
    from recog.cli.interrupts import prompt_interrupts

    with prompt_interrupts():
        return files.load()
