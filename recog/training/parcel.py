"""A function on its way to another process, and what comes back from calling it there."""

import functools
import io
import logging
import pickle
import threading
import uuid
import weakref
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
from threadpoolctl import threadpool_limits

from recog.base.errors import RecogError

_opening = threading.Lock()
_parcels: "weakref.WeakValueDictionary[str, Parcel]" = weakref.WeakValueDictionary()
_notices: ContextVar[list["Notice"]] = ContextVar("notices")


class Notice(NamedTuple):
    logger: str
    level: int
    message: str


class Reply(NamedTuple):
    outcome: Any
    error: RecogError | None
    notices: list[Notice]


class Parcel:
    """Travels as bytes, and is opened once in each process that calls it."""

    def __init__(self, name: str, packed: bytes) -> None:
        self._name, self._packed = name, packed
        self._function: Callable[[Any], Any] | None = None

    @classmethod
    def of(cls, function: Callable[[Any], Any]) -> "Parcel":
        return cls(uuid.uuid4().hex, pack(function))

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrive, (self._name, self._packed)

    def __sizeof__(self) -> int:
        """Dask weighs this when it moves or spills a parcel."""
        return len(self._packed)

    def keep(self) -> "Parcel":
        """As a task, this holds the parcel on a worker. Dask drops copies that are idle, but never a result."""
        return self

    def call(self, packed_item: bytes) -> bytes:
        """A packed `Reply`."""
        with _opening:
            _prepare_process()
            if self._function is None:
                self._function = unpack(self._packed)
            item = unpack(packed_item)
        notices: list[Notice] = []
        token = _notices.set(notices)
        try:
            return pack(Reply(self._function(item), None, notices))
        except RecogError as error:
            return pack(Reply(None, error, notices))
        finally:
            _notices.reset(token)


def _arrive(name: str, packed: bytes) -> Parcel:
    return _parcels.setdefault(name, Parcel(name, packed))


def pack(value: Any) -> bytes:
    file = io.BytesIO()
    _Pickler(file, pickle.HIGHEST_PROTOCOL).dump(value)
    return file.getvalue()


def unpack(packed: bytes) -> Any:
    return pickle.loads(packed)


class _Pickler(cloudpickle.Pickler):
    """Leaves behind what makes sense only in this process. Memory-mapped arrays travel by value."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, threading.local):
            return threading.local, ()
        if isinstance(value, Path):
            return Path, (str(value.absolute()),)  # The other process has its own working directory.
        if cached := _cached_properties(type(value)):
            # They hold such things as parameters packed for this CPU's vectors, and aligned to its cache lines.
            make, arguments, *rest = value.__reduce_ex__(pickle.HIGHEST_PROTOCOL)
            if rest and isinstance(rest[0], dict):
                rest[0] = {name: each for name, each in rest[0].items() if name not in cached}
            return make, arguments, *rest
        return super().reducer_override(value)


@functools.lru_cache(maxsize=256)
def _cached_properties(kind: type) -> set[str]:
    members = (member for base in kind.__mro__ for member in vars(base).items())
    return {name for name, member in members if isinstance(member, functools.cached_property)}


@functools.cache
def _prepare_process() -> None:
    threadpool_limits(1, user_api="blas")
    logger = logging.getLogger("recog")
    logger.setLevel(logging.INFO)
    logger.addHandler(_Collector())


class _Collector(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _notices.get([]).append(Notice(record.name, record.levelno, record.getMessage()))
