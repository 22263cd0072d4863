"""A function on its way to another process, and what comes back from calling it there."""

import dataclasses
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
from typing import IO, Any, NamedTuple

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

    def pack(self) -> bytes:
        file = io.BytesIO()
        _Pickler(file).dump(self)
        return file.getvalue()


class Parcel:
    """Travels as bytes, and is opened once in each process that calls it.

    An item may hold one of the function's own parts, such as its model. That part then travels as a number,
    and so keeps its identity.
    """

    def __init__(self, name: str, packed: bytes) -> None:
        self._name, self._packed = name, packed
        self._function: Callable[[Any], Any] | None = None
        self._parts: list[Any] = []

    @classmethod
    def of(cls, function: Callable[[Any], Any]) -> "Parcel":
        file = io.BytesIO()
        pickler = _Pickler(file)
        pickler.dump(function)
        pickler.dump(parts := list(pickler.parts))
        parcel = cls(uuid.uuid4().hex, file.getvalue())
        parcel._parts = parts
        return parcel

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrive, (self._name, self._packed)

    def __sizeof__(self) -> int:
        """Dask weighs this when it moves or spills a parcel."""
        return len(self._packed)

    def pack(self, item: Any) -> bytes:
        """An item for `call`."""
        file = io.BytesIO()
        _ItemPickler(file, self._parts).dump(item)
        return file.getvalue()

    def keep(self) -> "Parcel":
        """As a task, this holds the parcel on a worker: Dask drops idle copies, but never a result."""
        return self

    def call(self, packed_item: bytes) -> bytes:
        """A packed `Reply`."""
        with _opening:
            _prepare_process()
            if self._function is None:
                unpickler = pickle.Unpickler(io.BytesIO(self._packed))
                self._function, self._parts = unpickler.load(), unpickler.load()
            item = _ItemUnpickler(io.BytesIO(packed_item), self._parts).load()
        notices: list[Notice] = []
        token = _notices.set(notices)
        try:
            return Reply(self._function(item), None, notices).pack()
        except RecogError as error:
            return Reply(None, error, notices).pack()
        finally:
            _notices.reset(token)


def _arrive(name: str, packed: bytes) -> Parcel:
    return _parcels.setdefault(name, Parcel(name, packed))


class _Pickler(cloudpickle.Pickler):
    """Leaves behind what makes sense only in this process. Memory-mapped arrays travel by value."""

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self.parts: list[Any] = []  # the dataclasses so far that compare by identity

    def reducer_override(self, value: Any) -> Any:
        kind: type = type(value)
        if isinstance(value, threading.local):
            return threading.local, ()
        if isinstance(value, Path):
            return Path, (str(value.absolute()),)  # The other process has its own working directory.
        if dataclasses.is_dataclass(kind) and kind.__eq__ is object.__eq__:
            self.parts.append(value)
        if cached := _cached_properties(kind):
            # They hold such things as parameters packed for this CPU's vectors and cache lines.
            make, arguments, *rest = value.__reduce_ex__(pickle.HIGHEST_PROTOCOL)
            if rest and isinstance(rest[0], dict):
                rest[0] = {name: each for name, each in rest[0].items() if name not in cached}
            return make, arguments, *rest
        return super().reducer_override(value)


class _ItemPickler(_Pickler):
    def __init__(self, file: IO[bytes], parts: list[Any]) -> None:
        super().__init__(file)
        self._numbers = {id(part): number for number, part in enumerate(parts)}

    def persistent_id(self, value: Any) -> int | None:
        return self._numbers.get(id(value))


class _ItemUnpickler(pickle.Unpickler):
    def __init__(self, file: IO[bytes], parts: list[Any]) -> None:
        super().__init__(file)
        self._parts = parts

    def persistent_load(self, number: int) -> Any:
        return self._parts[number]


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
