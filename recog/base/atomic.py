"""Files and folders that take their names only once they are whole."""

import ctypes
import errno
import os
import re
import shutil
import stat
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from recog.base.errors import OutputError
from recog.base.types import AnyPath

# The file by which a folder is known, and so the last to arrive where its entries come one by one.
MANIFEST = "manifest.json"

_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")
_VOLUME_FOLDER = "lost+found"
_TEMPORARY_NAME = re.compile(r"\..+\.recog-[0-9a-f]{8}\.tmp")
_ABANDONED_SECONDS = 24 * 3600
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2  # Linux's


@contextmanager
def atomic(path: AnyPath) -> Iterator[Path]:
    """A temporary path at which to make a file or folder. It takes `path`'s place once the block succeeds."""
    target = Path(os.path.realpath(path))
    temporary = temporary_beside(target / target.name if is_fixed(target) else target)
    try:
        if _is_device_or_pipe(path):
            yield Path(path)
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        _replace(temporary, target)
    except BrokenPipeError:
        raise  # The reader has had enough, which is no fault.
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        remove(temporary)


def temporary_beside(target: Path) -> Path:
    # Names are limited in bytes, and a character may take four.
    return target.parent / f".{target.name[:48]}.recog-{uuid.uuid4().hex[:8]}.tmp"


def is_fixed(target: Path) -> bool:
    """Whether this is a folder that must be filled where it stands, since no other can take its name."""
    with suppress(OSError):
        is_stuck = target.is_mount() or target == Path.cwd() or not os.access(target.parent, os.W_OK)
        return is_stuck and target.is_dir()
    return False


def remove(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()


def remove_abandoned(folder: Path) -> None:
    """Delete what killed processes left half written, once it is too old to be any living one's."""
    with suppress(OSError):
        for path in folder.glob(".*.tmp"):
            if (
                _TEMPORARY_NAME.fullmatch(path.name)
                and path.stat().st_mtime < time.time() - _ABANDONED_SECONDS
            ):
                remove(path)


def _is_device_or_pipe(path: AnyPath) -> bool:
    try:
        mode = Path(path).stat().st_mode
    except OSError:
        return False
    return stat.S_ISCHR(mode) or stat.S_ISFIFO(mode)


def _replace(new: Path, target: Path) -> None:
    if target.exists():
        # The earlier one must not be given up for data that a power cut could still lose.
        _flush(new)
        with suppress(OSError):
            shutil.copymode(target, new)
    if new.is_dir() and (new.parent == target or (target / _VOLUME_FOLDER).exists()):
        _fill(target, new)
        return
    try:
        _rename_over(new, target)
    except OSError as error:
        # A folder or file that is bound from the same disk shows as a mount point only now.
        if error.errno != errno.EBUSY:
            raise
        if new.is_dir():
            _fill(target, new)
        else:
            shutil.copyfile(new, target)


def _rename_over(new: Path, target: Path) -> None:
    try:
        new.replace(target)
    except OSError as error:
        is_occupied = error.errno in (errno.ENOTEMPTY, errno.EEXIST) or target.is_dir()
        if not (is_occupied and new.is_dir()):
            raise
        _exchange(new, target)


def _fill(target: Path, new: Path) -> None:
    """Swap a folder's entries for those of `new`. It has no manifest while it holds some of each."""
    inside, earlier = (temporary_beside(target / target.name) for _ in range(2))
    moved: list[tuple[Path, Path]] = []
    try:
        shutil.move(new, inside)
        earlier.mkdir()
        leaving = sorted(entries_of(target), key=lambda entry: entry.name != MANIFEST)
        coming = sorted(inside.iterdir(), key=lambda entry: entry.name == MANIFEST)
        for entries, folder in ((leaving, earlier), (coming, target)):
            for entry in entries:
                moved.append((entry, entry.rename(folder / entry.name)))
    except BaseException:
        for entry, place in reversed(moved):
            place.rename(entry)
        remove(earlier)
        raise
    finally:
        remove(inside)
    remove(earlier)


def entries_of(folder: Path) -> list[Path]:
    """Without what the system, or a save that was cut short, has left there."""
    ignored = (*_LITTER, _VOLUME_FOLDER)
    entries = (entry for entry in folder.iterdir() if entry.name not in ignored)
    return sorted(entry for entry in entries if not _TEMPORARY_NAME.fullmatch(entry.name))


def _flush(path: Path) -> None:
    for file in filter(Path.is_file, [path, *path.rglob("*")]):
        with file.open("rb+") as stream:
            os.fsync(stream.fileno())


def _exchange(new: Path, target: Path) -> None:
    """Swap two folders: in one step where the system can, so that `target` is never missing."""
    swap = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    if swap and swap(_AT_FDCWD, bytes(new), _AT_FDCWD, bytes(target), _RENAME_EXCHANGE) == 0:
        return
    previous = new.with_suffix(".old")
    target.rename(previous)
    try:
        new.rename(target)
    except BaseException:
        previous.rename(target)
        raise
    previous.rename(new)


def unwritable(path: AnyPath, error: OSError) -> OutputError:
    remedy = "Check the path, its permissions and the free space."
    return OutputError(f"cannot be written ({error.strerror or error})", remedy, path)
