"""Frees the locks that other threads held when the process forked. In the child nobody would release them.

Importing this is enough. What those threads were computing is then computed again.
"""

import os
import sys
import threading
from functools import cached_property
from typing import Any

_Lock = type(threading.Lock())
_held: list[Any] = []


def _wait_for_compiler() -> None:
    """Numba's state cannot be copied halfway through a compilation."""
    if lock := getattr(sys.modules.get("numba.core.compiler_lock"), "global_compiler_lock", None):
        lock.acquire()
        _held.append(lock)


def _release_compiler() -> None:
    if _held:
        _held.pop().release()


def _free_locks() -> None:
    _release_compiler()
    modules = [module for name, module in sys.modules.copy().items() if name.startswith("recog.") and module]
    for value in (value for module in modules for value in vars(module).copy().values()):
        if isinstance(value, _Lock) and value.locked():
            value.release()
        elif isinstance(value, type):
            # Until Python 3.12, all the instances of a class share one lock for each such property.
            for each in vars(value).values():
                if isinstance(each, cached_property) and hasattr(each, "lock"):
                    each.lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_wait_for_compiler, after_in_parent=_release_compiler, after_in_child=_free_locks
    )
