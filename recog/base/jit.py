"""Numba's decorators as recog uses them: no GIL, safe fast-math flags, and a cache that can be trusted.

Numba's own cache fails in a read-only install, misses edits to a function inlined from another file,
lets two processes give one file name to different signatures, and loads the whole compiler, with SciPy,
to read an entry. Ours lives in the user's cache folder. An entry is one file, named by a digest of all
that its code depends on, so there is no index to keep in step.
"""

import contextlib
import functools
import hashlib
import logging
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, serialize
from numba.core.ccallback import CFunc
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from recog.base.storage import atomic, cache_folder

log = logging.getLogger(__name__)

F = TypeVar("F", bound=Callable[..., Any])

# Everything in `fastmath=True` except the promises that there is no NaN and no infinity.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_OPTIONS = {"nogil": True, "error_model": "numpy"}
_HASH_BYTES = 16


def kernel(function: F) -> F:
    """Compile on first call, and keep the code on disk."""
    return _cached(numba.njit(function, fastmath=_FAST_MATH, **_OPTIONS), function)


def exact_kernel(function: F) -> F:
    """As `kernel`, with floating-point operations in the order written."""
    return _cached(numba.njit(function, **_OPTIONS), function)


def step(function: F) -> F:
    """A part of a kernel. LLVM inlines it, and it costs no reference counts, so it cannot allocate arrays."""
    return cast(F, numba.njit(function, forceinline=True, _nrt=False, no_cpython_wrapper=True, **_OPTIONS))


def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile now to a C function, which any kernel can call through its `address`."""
    options = {"fastmath": _FAST_MATH, "error_model": "numpy"}
    compiled = _cached(CFunc(function, (signature.args, signature.return_type), {}, options), function)
    compiled.compile()
    return compiled


def _cached(compiled: Any, function: Callable[..., Any]) -> Any:
    if function.__module__.startswith("recog."):
        compiled._cache = _Cache(function)
    return compiled


@functools.cache
def _kernel_folder() -> Path | None:
    return cache_folder("kernels")


@functools.cache
def _digest(module_name: str) -> str:
    """A digest of a module's source and of every recog module from which it takes compiled code."""
    reached, waiting = set(), [module_name]
    while waiting:
        name = waiting.pop()
        if name in reached or not name.startswith("recog."):
            continue
        reached.add(name)
        for value in vars(sys.modules[name]).values():
            is_module = isinstance(value, ModuleType)
            waiting.append(value.__name__ if is_module else str(getattr(value, "__module__", "")))
    return _hash(b"".join(_source_hash(name) for name in sorted(reached))).hex()


@functools.cache
def _source_hash(module_name: str) -> bytes:
    return _hash(Path(str(sys.modules[module_name].__file__)).read_bytes())


def _hash(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()[:_HASH_BYTES]


@functools.cache
def _announce_compiling() -> None:
    if _kernel_folder():
        log.info("Compiling code for this processor. That takes some seconds, and only the first time.")
    else:
        log.warning("no cache can be written, so every run compiles. Set RECOG_CACHE to a writable folder.")


class _Cache(caching.NullCache):
    """One function's entries. A damaged entry or a full disk costs a compilation, never the run."""

    def __init__(self, function: Callable[..., Any]) -> None:
        # The sources are read on import, since an upgrade may replace them before the first call.
        self._function, self._sources = function, _digest(function.__module__)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            entry = self._path(signature, context).read_bytes()
            checksum, payload = entry[:_HASH_BYTES], entry[_HASH_BYTES:]
            # Damaged machine code would crash the process, not raise.
            if checksum == _hash(payload):
                rtsys.initialize(context)
                return CompileResult._rebuild(context, *pickle.loads(payload))
        _announce_compiling()
        context.refresh()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # Such code holds addresses in this process.
            return
        with contextlib.suppress(Exception), atomic(self._path(signature, compiled.target_context)) as file:
            payload = serialize.dumps(compiled._reduce())
            file.write_bytes(_hash(payload) + payload)

    def _path(self, signature: Any, context: Any) -> Path:
        folder, function = _kernel_folder(), self._function
        if folder is None:
            raise FileNotFoundError("there is no cache folder")
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        tools = sys.implementation.cache_tag, numba.__version__, numba.config.BOUNDSCHECK
        code = self._sources, function.__code__.co_firstlineno, str(signature)
        digest = _hash(
            repr((code, tools, context.codegen().magic_tuple())).encode() + serialize.dumps(closure)
        ).hex()
        return folder / f"{function.__module__}.{function.__name__.strip('<>')}-{digest}"
