"""Read a task's files again when they change, while the old task goes on serving."""

import asyncio
import logging
import multiprocessing
import os
import signal
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from recog.base.errors import InputError, RecogError
from recog.base.types import AnyPath
from recog.decoding.options import OptionKeywords
from recog.model import Model
from recog.server.service import Service
from recog.task_files import TaskFiles

log = logging.getLogger(__name__)

POLL_SECONDS = 0.5


class Reloader:
    """`service` is the last that loaded. The model's own folder is read only once."""

    def __init__(self, files: TaskFiles, options: OptionKeywords, **settings: Any) -> None:
        """`options` and `settings` are the service's."""
        self._files, self._model = files, Model.load(files.model)
        self._stamps = _stamps(files.paths)
        self.service = Service(self._read(), options, **settings).warmed()

    async def watch(self) -> None:
        last = self._stamps
        while True:
            await asyncio.sleep(POLL_SECONDS)
            now = _stamps(self._stamps)
            if now != self._stamps and now == last:  # A file that is still changing may be half written.
                self._stamps = dict(now)
                await self._reload()
            last = now

    async def _reload(self) -> None:
        try:
            await _rehearse(self._files)
            self.service = await asyncio.to_thread(lambda: replace(self.service, model=self._read()).warmed())
        except Exception as error:  # Whatever it is, the watch must go on.
            log.error("%s The earlier grammar stays in force.", f"{str(error).rstrip('.')}.")
        else:
            log.info("Read the changed files: %d words", len(self.service.model.words))

    def _read(self) -> Model:
        try:
            # A copy, or the model would remember every version of the grammar.
            return self._files.applied_to(replace(self._model), self._watch_too)
        except RecogError as error:
            self._watch_too([error.path] if error.path else [])  # An edit may have begun to import it.
            raise

    def _watch_too(self, paths: Iterable[AnyPath]) -> None:
        self._stamps = _stamps(paths) | self._stamps


def _stamps(paths: Iterable[AnyPath]) -> dict[AnyPath, tuple[int, ...]]:
    """What changes when a file is written, replaced or removed."""
    stamps: dict[AnyPath, tuple[int, ...]] = dict.fromkeys(paths, ())
    for path in stamps:
        with suppress(OSError):
            status = os.stat(path)  # noqa: PTH116
            stamps[path] = status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino
    return stamps


async def _rehearse(files: TaskFiles) -> None:
    """OpenFst holds the GIL while it compiles, so another process does that first and fills the cache."""
    process = multiprocessing.get_context("spawn").Process(target=_load_quietly, args=(files,), daemon=True)
    process.start()
    try:
        while process.is_alive():
            await asyncio.sleep(0.05)
    finally:
        process.kill()
        process.join()
    if process.exitcode:
        raise InputError("compiling the changed files failed", "They may need more memory than there is.")


def _load_quietly(files: TaskFiles) -> None:
    """The server meets the same errors and warnings next, and reports them."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.disable()
    with suppress(Exception):
        files.load()
