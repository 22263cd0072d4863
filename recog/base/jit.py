"""Numba's decorators as recog uses them: no GIL, safe fast-math flags, and a cache that can be trusted.

Numba's own cache fails in a read-only install, misses edits to a function inlined from another file,
lets two processes give one file name to different signatures, and loads the whole compiler, with SciPy,
to read an entry. Ours lives in the user's cache folder. An entry is one file, named by a digest of all
that its code depends on, so there is no index to keep in step.

The cache rests on Numba's private interfaces. Where those have changed, kernels are compiled on every run.
"""

import functools
import hashlib
import logging
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np

from recog.base.errors import OutputError
from recog.base.storage import atomic, cache_folder

log = logging.getLogger(__name__)

F = TypeVar("F", bound=Callable[..., Any])

# Everything in `fastmath=True` except the promises that there is no NaN and no infinity.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_OPTIONS = {"nogil": True, "error_model": "numpy"}
_HASH_BYTES = 16
_SCALARS = int, float, complex, str, bytes, np.generic, np.dtype
_causes: set[type[Exception]] = set()  # of failures of the cache, of which the user is told only the first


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
    try:
        from numba.core.ccallback import CFunc

        compiled = CFunc(function, (signature.args, signature.return_type), {}, options)
    except (ImportError, TypeError) as error:
        _warn_uncached(error)
        return numba.cfunc(signature, **options)(function)
    _cached(compiled, function).compile()
    return compiled


def _cached(compiled: Any, function: Callable[..., Any]) -> Any:
    if function.__module__.startswith("recog."):
        try:
            compiled._cache = _Cache(function, compiled._cache)
        except AttributeError as error:
            _warn_uncached(error)
    return compiled


def _warn_uncached(error: Exception) -> None:
    if not _causes:
        message = "the kernel cache does not work with Numba %s (%r), so every run compiles. Upgrade recog."
        log.warning(message, numba.__version__, error)
    _causes.add(type(error))


@functools.cache
def _kernel_folder() -> Path | None:
    return cache_folder("kernels")


@functools.cache
def _reached(module_name: str) -> list[str]:
    """A module, and every recog module from which it takes code."""
    reached, waiting = set(), [module_name]
    while waiting:
        name = waiting.pop()
        if name in reached or not name.startswith("recog."):
            continue
        reached.add(name)
        for value in _globals(name).values():
            if not isinstance(value, ModuleType):
                waiting.append(str(getattr(value, "__module__", "")))
            elif not value.__name__.startswith(f"{name}."):  # A package holds whichever parts are loaded.
                waiting.append(value.__name__)
    return sorted(reached)


def _constants(module_name: str) -> list[tuple[str, Any]]:
    """Numba freezes global values into the code. An imported one does not say which source it came from."""
    frozen = ((name, _frozen(value)) for name, value in _globals(module_name).items())
    return [(name, value) for name, value in frozen if value is not None]


def _globals(module_name: str) -> dict[str, Any]:
    values = vars(sys.modules[module_name]).copy()
    return {name: value for name, value in values.items() if not name.startswith("__")}


def _frozen(value: Any) -> Any:
    """What tells a constant from any other, by its `repr`. None for what a kernel cannot take as one."""
    if isinstance(value, _SCALARS):
        return value
    if isinstance(value, tuple):
        return [_frozen(each) for each in value]
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, _hash(value.tobytes())
    return None


@functools.cache
def _source_hash(module_name: str) -> bytes:
    return _hash(Path(str(sys.modules[module_name].__file__)).read_bytes())


def _hash(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()[:_HASH_BYTES]


@functools.cache
def _announce_compiling() -> None:
    if (folder := _kernel_folder()) and os.access(folder, os.W_OK):
        log.info("Compiling code for this processor. That takes some seconds, and only the first time.")
    else:
        log.warning("no cache can be written, so every run compiles. Set RECOG_CACHE to a writable folder.")


class _Cache:
    """One function's entries. A damaged entry or a full disk costs a compilation, never the run."""

    def __init__(self, function: Callable[..., Any], null_cache: Any) -> None:
        self._function, self._null_cache = function, null_cache
        self._modules = _reached(function.__module__)
        # The sources are read on import, since an upgrade may replace them before the first call.
        self._sources = [_source_hash(name) for name in self._modules]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._null_cache, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            if (payload := self._read(signature, context)) is not None:
                from numba.core.compiler import CompileResult
                from numba.core.runtime import rtsys

                rtsys.initialize(context)
                return CompileResult._rebuild(context, *pickle.loads(payload))
        except Exception as error:
            _warn_uncached(error)
        _announce_compiling()
        context.refresh()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            if compiled.library.has_dynamic_globals:  # Such code holds addresses in this process.
                return
            payload = _pickled(compiled._reduce())
            with atomic(self._path(signature, compiled.target_context)) as file:
                file.write_bytes(_hash(payload) + payload)
        except (OSError, OutputError):
            return
        except Exception as error:
            _warn_uncached(error)

    def _read(self, signature: Any, context: Any) -> bytes | None:
        try:
            entry = self._path(signature, context).read_bytes()
        except OSError:
            return None
        checksum, payload = entry[:_HASH_BYTES], entry[_HASH_BYTES:]
        # Damaged machine code would crash the process, not raise.
        return payload if checksum == _hash(payload) else None

    def _path(self, signature: Any, context: Any) -> Path:
        folder, function = _kernel_folder(), self._function
        if folder is None:
            raise FileNotFoundError("there is no cache folder")
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        tools = sys.implementation.cache_tag, numba.__version__, numba.config.BOUNDSCHECK
        constants = [_constants(name) for name in self._modules]
        code = self._sources, constants, function.__code__.co_firstlineno, str(signature)
        digest = _hash(
            repr((code, tools, context.codegen().magic_tuple())).encode() + _pickled(closure)
        ).hex()
        return folder / f"{function.__module__}.{function.__name__.strip('<>')}-{digest}"


def _pickled(value: Any) -> bytes:
    from numba.core import serialize

    return serialize.dumps(value)
