import io
import os
import sys
import traceback
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pytest

from recog.cli.main import main

TRACEBACK = 99


class Ending(NamedTuple):
    status: int  # negative for a signal
    stderr: str


class Process:
    """The real entry point in a forked process, which spares each test a second of imports."""

    def __init__(self, arguments, prepare):
        self._stderr, writing = os.pipe()
        self._pid = os.fork()
        if self._pid:
            os.close(writing)
            return
        status = TRACEBACK
        try:
            os.dup2(writing, 2)
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
            sys.argv = ["recog", "--quiet", *map(str, arguments)]
            prepare()
            sys.stdout, sys.stderr = (io.TextIOWrapper(os.fdopen(number, "wb")) for number in (1, 2))
            try:
                main()
            except SystemExit as ending:
                sys.stdout.flush()  # as Python does on its way out
                status = ending.code or 0
        except BaseException:
            traceback.print_exc()
        finally:
            with suppress(OSError):
                sys.stderr.flush()
            os._exit(status)

    def wait(self):
        with os.fdopen(self._stderr) as stream:
            stderr = stream.read()
        return Ending(os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1]), stderr)


@pytest.fixture
def start():
    """Starts a command. `prepare` runs first in the new process, to set its limits or its traps."""
    if sys.platform != "linux":
        pytest.skip("forking after NumPy has loaded is safe only on Linux")
    return lambda *arguments, prepare=lambda: None: Process(arguments, prepare)


@pytest.fixture(scope="session")
def clip(digits):
    """A recording of "stop three two"."""
    return digits / "train" / "audio" / "f1-00.ogg"


@pytest.fixture
def own_cache(tmp_path, monkeypatch, digits_model):
    """An empty cache for graphs. Kernels keep the usual one, which `digits_model` has by now chosen."""
    monkeypatch.setenv("RECOG_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture(scope="session")
def contents():
    """All the bytes of a file or folder, by relative name."""

    def contents(path: Path):
        return {
            str(file.relative_to(path)): file.read_bytes()
            for file in [path, *path.rglob("*")]
            if file.is_file()
        }

    return contents
