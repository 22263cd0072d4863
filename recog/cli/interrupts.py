"""Ctrl-C while compiled code holds the GIL, as OpenFst and LLVM do, so that Python's handler cannot run."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numba import types

from recog.base.jit import kernel
from recog.base.types import Array

_SIGINT = int(signal.SIGINT)
_STATUS = 128 + _SIGINT
_GRACE_MICROSECONDS = 400_000
_SHOW_CURSOR = b"\x1b[?25h\n"  # Progress bars hide it.

_read = types.ExternalFunction("read", types.intp(types.intc, types.uintp, types.uintp))
_write = types.ExternalFunction("write", types.intp(types.intc, types.uintp, types.uintp))
_usleep = types.ExternalFunction("usleep", types.intc(types.uintc))
_exit = types.ExternalFunction("_exit", types.void(types.intc))


@contextmanager
def prompt_interrupts() -> Iterator[None]:
    """If the block has not ended soon after Ctrl-C, the process ends. So it must be safe to kill."""
    if os.name != "posix" or threading.current_thread() is not threading.main_thread():
        yield
        return
    message = (_SHOW_CURSOR if sys.stderr.isatty() else b"") + b"interrupted\n"
    is_armed, farewell = np.zeros(1, np.uint8), np.array(bytearray(message))
    reading, writing = os.pipe()
    os.set_blocking(writing, False)

    def watch() -> None:
        _watch(reading, is_armed, farewell)
        os.close(reading)

    # Python's C-level handler writes each signal's number to this pipe, and needs no GIL to do so.
    previous = signal.set_wakeup_fd(writing)
    watcher = threading.Thread(target=watch, daemon=True)
    try:
        watcher.start()
        while watcher.is_alive() and not is_armed[0]:
            watcher.join(0.005)
        yield
    finally:
        is_armed[0] = 0
        signal.set_wakeup_fd(previous)
        os.close(writing)


@kernel
def _watch(pipe: int, is_armed: Array, farewell: Array) -> None:
    number = np.zeros(1, np.uint8)
    is_armed[0] = 1
    while _read(pipe, number.ctypes.data, 1) == 1:
        if number[0] == _SIGINT:
            _usleep(_GRACE_MICROSECONDS)
            if is_armed[0]:
                _write(2, farewell.ctypes.data, len(farewell))
                _exit(_STATUS)
