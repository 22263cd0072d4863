"""Numba's decorators as recog uses them: no GIL, safe fast-math flags, and a cache that can be trusted.

Numba's own cache fails in a read-only install, and misses edits to a function inlined from another
file. Ours lives in the user's cache folder, under a digest of every source that a kernel can reach.
"""

import contextlib
import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core import caching
from numba.core.ccallback import CFunc

from recog.base.storage import cache_folder

F = TypeVar("F", bound=Callable[..., Any])

# Everything in `fastmath=True` except the promises that there is no NaN and no infinity.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_OPTIONS = {"nogil": True, "error_model": "numpy"}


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
    if _kernel_folder() and function.__module__.startswith("recog."):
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
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    for name in sorted(reached):
        digest.update(_source(name))
    return digest.hexdigest()[:16]


@functools.cache
def _source(module_name: str) -> bytes:
    return Path(str(sys.modules[module_name].__file__)).read_bytes()


class _Locator(caching._CacheLocator):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._module, self._line = function.__module__, function.__code__.co_firstlineno
        self._py_file = function.__code__.co_filename

    @classmethod
    def from_function(cls, function: Callable[..., Any], source_path: str) -> "_Locator":
        return cls(function)

    def get_cache_path(self) -> str:
        return f"{_kernel_folder()}/{self._module}-{_digest(self._module)}"

    def get_source_stamp(self) -> str:
        return _digest(self._module)

    def get_disambiguator(self) -> str:
        return str(self._line)


class _CacheImpl(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):
    """A damaged entry or a full disk costs a compilation, never the run."""

    _impl_class = _CacheImpl

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, compiled)
