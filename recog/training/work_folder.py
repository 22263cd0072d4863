"""The folder in which one training at a time keeps its shards and its checkpoint."""

import json
import logging
import os
import shutil
import sys
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from recog.base.errors import OutputError, SettingsError
from recog.base.storage import MANIFEST, atomic, saved_kind
from recog.base.types import AnyPath

log = logging.getLogger(__name__)

KIND = "work folder"


class WorkFolder:
    """Only what training itself wrote is ever deleted."""

    def __init__(self, path: Path) -> None:
        self.path, self.shards = path, path / "shards"

    def checkpoint(self, step: int) -> Path:
        return self.path / f"checkpoint-{step:06}"

    def newest_checkpoint(self) -> Path | None:
        return max(self.path.glob("checkpoint-" + "[0-9]" * 6), default=None)

    def keep_only(self, checkpoint: Path | None = None, shard_files: Collection[str] = ()) -> None:
        """Delete the other checkpoints, whole or half written, and then the other files of shards."""
        for folder in (*self.path.glob("checkpoint-*"), *self.path.glob(".checkpoint-*")):
            if folder != checkpoint:
                shutil.rmtree(folder, ignore_errors=True)
        for file in self.shards.glob("*"):
            if file.name not in shard_files:
                with suppress(OSError):
                    file.unlink()

    def remove(self) -> None:
        """The manifest goes last, so that a folder which is half removed is still known for ours."""
        self.keep_only()
        shutil.rmtree(self.shards, ignore_errors=True)
        with suppress(OSError):
            (self.path / MANIFEST).unlink()
            self.path.rmdir()


@contextmanager
def open_work_folder(path: AnyPath | None) -> Iterator[WorkFolder]:
    """Removed when the block ends, unless it fails after a checkpoint. With no path it is temporary."""
    if path is None:
        with tempfile.TemporaryDirectory(prefix="recog-", ignore_cleanup_errors=True) as temporary:
            work = WorkFolder(Path(temporary))
            work.shards.mkdir()
            yield work
        return
    work = WorkFolder(Path(os.path.realpath(path)))
    with _claim(work):
        try:
            yield work
        except BaseException as error:
            if work.newest_checkpoint() is None:
                work.remove()
            elif not isinstance(error, SettingsError):  # The same settings would fail again.
                log.info("The work so far is kept in %s. The same command goes on from there.", path)
            raise
        work.remove()


def _claim(work: WorkFolder) -> IO[bytes]:
    """The open manifest, which is locked until it is closed or this process dies."""
    path, remedy = work.path, "Choose another work folder."
    try:
        if not path.exists():
            with atomic(path) as temporary:
                temporary.mkdir()
                _mark(temporary)
        elif path.is_dir() and not any(path.iterdir()):
            _mark(path)  # In place, since it may be a mount point.
        if saved_kind(path) != KIND:
            raise OutputError(f"this exists and is not a recog {KIND}", remedy, path)
        work.shards.mkdir(exist_ok=True)
        manifest = (path / MANIFEST).open("r+b")
    except OSError as error:
        raise OutputError(f"cannot be written ({error.strerror or error})", remedy, path) from None
    if not _lock(manifest):
        manifest.close()
        raise OutputError("another training is at work here", "Wait for it, or write another model.", path)
    return manifest


def _mark(folder: Path) -> None:
    with atomic(folder / MANIFEST) as temporary:
        temporary.write_text(json.dumps({"kind": KIND}))


def _lock(file: IO[bytes]) -> bool:
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return not isinstance(error, BlockingIOError)  # Some network file systems have no locks.
    return True
