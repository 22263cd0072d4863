"""Options that several commands share."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from recog.base.errors import SettingsError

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
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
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
task_options = together(
    model_option,
    click.option(
        "--grammar", type=PATH, metavar="FILE", help="JSGF, a list of phrases, or a name: digits, ..."
    ),
    click.option("--keywords", type=PATH, metavar="FILE", help="Find these phrases in running speech."),
    click.option(
        "--list", "lists", multiple=True, metavar="RULE=FILE", help="Fill a grammar's <RULE> with phrases."
    ),
    click.option("--words", type=PATH, metavar="FILE", help="Add these names and terms, one on each line."),
)
decoding_options = together(
    task_options,
    lm_options,
    click.option("--threshold", type=float, help="From 0 to 1: how sure a command or keyword must be."),
    click.option("--digits", is_flag=True, help="Write English numbers as digits."),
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
    scheduler_option,
    commands_option,
)


# Those that go to `Model.transcribe_all` as they are.
_PASSED_ON = (
    *("preset", "adapt", "adapt_with", "beam", "max_active", "lm_weight", "word_penalty"),
    *("digits", "threshold", "channel", "jobs", "scheduler"),
)


def refuse_to_overwrite(inputs: Iterable[Path | None], outputs: Iterable[Path | None]) -> None:
    taken = {os.path.realpath(path) for path in inputs if path}
    for path in filter(None, outputs):
        if os.path.realpath(path) in taken:
            raise SettingsError(
                "this would overwrite a file that the command uses", "Choose another name.", path
            )
        taken.add(os.path.realpath(path))


def take_model(arguments: dict[str, Any]) -> tuple["Model", dict[str, Any]]:
    """Remove the decoding options from a command's arguments: the model, and those of `transcribe_all`."""
    return take_task(arguments), {name: arguments.pop(name) for name in _PASSED_ON}


def take_task(arguments: dict[str, Any]) -> "Model":
    """Remove `task_options` and any `lm_options` from a command's arguments: the model that they describe."""
    from recog.base.text import read_text
    from recog.cli.interrupts import prompt_interrupts
    from recog.lm.grammar import Grammar
    from recog.lm.grammar.imports import listed_phrases
    from recog.model import Model
    from recog.search.graph.fst import library

    names = ("model", "grammar", "keywords", "lists", "words", "lm", "graph_lm")
    folder, commands, keywords, lists, words, lm, graph_lm = (arguments.pop(name, None) for name in names)
    if sum(map(bool, (commands, keywords, lm))) > 1:
        raise click.UsageError("Give only one of --grammar, --keywords and --lm.")
    if graph_lm and not lm:
        raise click.UsageError("--graph-lm goes with --lm.")
    if lists and not ((commands or keywords) and all("=" in each for each in lists)):
        raise click.UsageError("--list goes with a grammar, and is written RULE=FILE.")
    if commands or keywords:
        library()  # Without pynini, that is the thing to say, whatever else a small install lacks.
    slots = {
        rule: listed_phrases(read_text(path), path)
        for rule, _, path in (each.partition("=") for each in lists)
    }
    grammar = Grammar.from_file(commands or keywords, lists=slots) if commands or keywords else None

    model = Model.load(folder)
    if not (lm or grammar):
        return model.with_words(words) if words else model
    if words:
        from recog.decoding.vocabulary import add_pronunciations

        model = replace(model, pronouncer=add_pronunciations(model.pronouncer, words))
    with prompt_interrupts():
        if grammar:
            return model.with_grammar(Grammar.keywords(grammar) if keywords else grammar)
        model = model.with_lm(lm, graph_lm=graph_lm)
    return model.with_words(words) if words else model
