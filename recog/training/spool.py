"""Arrays that wait in the work folder. A file is written once, under a new name that ends in its checksum."""

import dataclasses
import uuid
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from recog.base.errors import OutputError, RecogError
from recog.base.types import Array

T = TypeVar("T")

_SHARED = "On a cluster, every worker must see the work folder at this path."
_NUMBER = -1


def write(folder: Path, *arrays: Array) -> str:
    """The new file's name. Nothing refers to a file until it is whole, so it needs no temporary name."""
    arrays = tuple(map(np.ascontiguousarray, arrays))
    name = f"{uuid.uuid4().hex}-{_checksum(arrays)}"
    try:
        with (folder / name).open("xb") as file:
            for array in arrays:
                # np.save would report a full disk without its cause.
                np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(array))
                file.write(array.data)
    except OSError as error:
        remedy = _SHARED if isinstance(error, FileNotFoundError) else "Check the free space."
        raise OutputError(f"cannot be written ({error.strerror or error})", remedy, folder) from None
    return name


def read(path: Path) -> list[Array]:
    with _reading(path), path.open("rb") as file:
        arrays = []
        while file.peek(1):
            arrays.append(np.lib.format.read_array(file, allow_pickle=False))
        return arrays


def read_mapped(path: Path) -> Array:
    """The first array of a file."""
    with _reading(path):
        # Copy-on-write looks writable to Numba, which would otherwise compile each kernel twice.
        return np.asarray(np.lib.format.open_memmap(path, "c"))


def is_intact(path: Path) -> bool:
    try:
        return path.name.endswith(f"-{_checksum(read(path))}")
    except RecogError:
        return False


def to_columns(records: Sequence[Any]) -> list[Array]:
    """Dataclasses of arrays and numbers, as the length of each value and then one array for each field."""
    if not records:
        return []
    fields = [[getattr(each, field.name) for each in records] for field in dataclasses.fields(records[0])]
    lengths = [[len(each) if isinstance(each, np.ndarray) else _NUMBER for each in field] for field in fields]
    columns = (np.concatenate(field) if np.ndim(field[0]) else np.array(field) for field in fields)
    return [np.array(lengths), *columns]


def from_columns(kind: type[T], arrays: Sequence[Array]) -> list[T]:
    if not arrays:
        return []
    fields = [
        column.tolist() if lengths[0] == _NUMBER else split(column, lengths)
        for lengths, column in zip(arrays[0], arrays[1:], strict=True)
    ]
    return [kind(*values) for values in zip(*fields, strict=True)]


def split(rows: Any, lengths: Array) -> list[Any]:
    """An array or a list, cut into runs."""
    ends = np.cumsum(lengths).tolist()
    return [rows[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def _checksum(arrays: Sequence[Array]) -> str:
    checksum = 0
    for array in arrays:
        checksum = zlib.crc32(array.data, zlib.crc32(f"{array.dtype.str}{array.shape}".encode(), checksum))
    return f"{checksum:08x}"


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # NumPy's header parser raises half a dozen unrelated types.
        problem = f"cannot be read ({getattr(error, 'strerror', None) or error})"
        raise RecogError(problem, f"Leave the work folder alone during training. {_SHARED}", path) from None
