"""The files that a command reads and writes, so that it never writes over what it was given.

Outputs are entered before the work starts. Inputs are entered by whatever opens or lists them, so one that
another file names, such as an imported grammar or a corpus's recording, counts too.
"""

from __future__ import annotations

import os
import stat
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING

from recog.base.errors import SettingsError

if TYPE_CHECKING:
    from recog.base.types import AnyPath

_RENAME = "Choose another name."
_current: ContextVar[Ledger | None] = ContextVar("ledger", default=None)


class Ledger:
    """Whichever of a clashing pair is entered second raises SettingsError."""

    def __init__(self) -> None:
        self._paths_read: list[AnyPath] = []
        self._inputs: set[Hashable] = set()
        self._updated: set[Hashable] = set()
        self._outputs: dict[Hashable, AnyPath] = {}
        # A corpus may list a million files. They are not looked at unless an output would replace something.
        self._num_examined = 0
        self._replaces_a_file = False

    def read(self, paths: Iterable[AnyPath]) -> None:
        self._paths_read += paths
        self._check()

    def update(self, path: AnyPath) -> None:
        """An input that may be replaced by its own new version."""
        self._updated.add(_identity(path))

    def write(self, path: AnyPath) -> None:
        if (identity := _identity(path)) is None:
            return
        if identity in self._outputs:
            raise SettingsError("this would overwrite another of the command's outputs", _RENAME, path)
        if identity in self._inputs and identity not in self._updated:
            raise _clash(path)
        self._outputs[identity] = path
        self._replaces_a_file |= os.path.lexists(path)
        self._check()

    def _check(self) -> None:
        while self._replaces_a_file and self._num_examined < len(self._paths_read):
            identity = _identity(self._paths_read[self._num_examined])
            self._num_examined += 1
            self._inputs.add(identity)
            if identity in self._outputs and identity not in self._updated:
                raise _clash(self._outputs[identity])


def _clash(path: AnyPath) -> SettingsError:
    return SettingsError("this would overwrite a file that the command uses", _RENAME, path)


def _identity(path: AnyPath) -> Hashable:
    """The same through links, and where case is ignored. None for a device or pipe, which keeps nothing."""
    try:
        status = Path(path).stat()
    except OSError:
        return os.path.realpath(path)
    except ValueError:  # A name with a null character
        return None
    if stat.S_ISCHR(status.st_mode) or stat.S_ISFIFO(status.st_mode):
        return None
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)


@contextmanager
def kept() -> Iterator[Ledger]:
    """A ledger in which `note_read` enters inputs until the block ends."""
    token = _current.set(ledger := Ledger())
    try:
        yield ledger
    finally:
        _current.reset(token)


def note_read(paths: Iterable[AnyPath]) -> None:
    if ledger := _current.get():
        ledger.read(paths)
