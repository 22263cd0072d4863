"""Types of parameter that say what a command does with a path, and the checks that come before any work."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Literal

import click

from recog.base import ledger
from recog.base.errors import SettingsError


class _Path(click.Path):
    def __init__(self, use: Literal["read", "update", "write"]) -> None:
        # Our own readers check paths, with better messages than click's.
        super().__init__(path_type=Path, readable=False)
        self._use = use

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        path = Path(os.fsdecode(super().convert(value, param, ctx)))
        if ctx is None or ctx.resilient_parsing:
            return path
        if self._use == "write":
            if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
                self.fail(f"{path} is a folder. Give the path of a file.", param, ctx)
            will_write([path])
        elif self._use == "update":
            may_replace(path)
        else:
            _ledger().read([path])
        return path


INPUT = _Path("read")
# An input that the command may replace with a new version of itself, such as a language model that is pruned.
UPDATED = _Path("update")
OUTPUT_FILE = _Path("write")
# For the files in it there is `will_write`, and for a model `storage.check_writable`.
OUTPUT_FOLDER = click.Path(path_type=Path, readable=False)


def _ledger() -> ledger.Ledger:
    root = click.get_current_context().find_root()
    if __name__ not in root.meta:
        root.meta[__name__] = root.with_resource(ledger.kept())
    return root.meta[__name__]


def will_write(paths: Iterable[Path]) -> None:
    """Refuse any that is an input, whether it has been read yet or not, or another output, or in a model."""
    from recog.base.storage import owner_kind

    for path in paths:
        _ledger().write(path)
        if kind := owner_kind(path):
            problem = f"this would overwrite a part of a recog {kind}"
            raise SettingsError(problem, "Choose another folder.", path)


def may_replace(path: Path) -> None:
    """The user has allowed it, so `will_write` takes this path even if the command has read it."""
    _ledger().update(path)


def refuse_to_replace(path: Path, what: str) -> None:
    """For a file that the user did not name, and that is likely to be their own."""
    if os.path.lexists(path):
        remedy = "Choose another folder, or pass --overwrite."
        raise SettingsError(f"this would overwrite {what}", remedy, path)


def refuse_repeats(command: click.Command, arguments: Sequence[str]) -> None:
    """Of an option that is given two values, click would keep the last in silence."""
    if isinstance(command, click.Group):
        if arguments and (inner := command.commands.get(arguments[0])):
            refuse_repeats(inner, arguments[1:])
        return
    options = [each for each in command.params if isinstance(each, click.Option) and not each.is_flag]
    gatherers: list[click.Parameter] = [
        click.Option([str(each.name), *each.opts], multiple=True, nargs=each.nargs) for each in options
    ]
    given = click.Command(None, params=gatherers, add_help_option=False).make_context(
        None, list(arguments), resilient_parsing=True, ignore_unknown_options=True, allow_extra_args=True
    )
    for option in options:
        if not option.multiple and len(set(given.params.get(str(option.name)) or ())) > 1:
            raise SettingsError(f"{max(option.opts, key=len)} is given more than once", "Keep one.")
