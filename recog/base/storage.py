"""Saved things: a folder with a JSON manifest and plain arrays, written whole or not at all."""

import ctypes
import errno
import json
import math
import os
import re
import shutil
import stat
import sys
import tempfile
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import platformdirs
from numpy.typing import DTypeLike

from recog.base.errors import ModelError, OutputError, SettingsError
from recog.base.settings import override
from recog.base.types import AnyPath, Array

T = TypeVar("T")

MANIFEST = "manifest.json"
MAX_MANIFEST_BYTES = 256 << 20
# A flipped bit can leave a number finite, but with a square that overflows float32.
MAX_MAGNITUDE = 1e18

_DESKTOP_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")
_TEMPORARY_NAME = re.compile(r"\..+\.recog-[0-9a-f]{8}\.tmp")
_ABANDONED_SECONDS = 24 * 3600
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2  # Linux's


def cache_folder(name: str) -> Path | None:
    """A writable folder for things that can be rebuilt, or None where the machine has none."""
    root = Path(os.environ.get("RECOG_CACHE") or platformdirs.user_cache_dir("recog"))
    try:
        (root / name).mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return root / name if os.access(root / name, os.W_OK) else None


@contextmanager
def atomic(path: AnyPath) -> Iterator[Path]:
    """A temporary path at which to make a file or folder. It takes `path`'s place once the block succeeds."""
    target = Path(os.path.realpath(path))
    temporary = _temporary_beside(target)
    try:
        if _is_device_or_pipe(path):
            yield Path(path)
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        _replace(temporary, target)
    except BrokenPipeError:
        raise  # The reader has had enough, which is no fault.
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        _remove(temporary)


def _temporary_beside(target: Path) -> Path:
    # Names are limited in bytes, and a character may take four.
    return target.parent / f".{target.name[:48]}.recog-{uuid.uuid4().hex[:8]}.tmp"


def _remove(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()


def _remove_abandoned(folder: Path) -> None:
    """Delete what killed processes left half written, once it is too old to be any living one's."""
    with suppress(OSError):
        for path in folder.glob(".*.tmp"):
            if (
                _TEMPORARY_NAME.fullmatch(path.name)
                and path.stat().st_mtime < time.time() - _ABANDONED_SECONDS
            ):
                _remove(path)


def _is_device_or_pipe(path: AnyPath) -> bool:
    try:
        mode = Path(path).stat().st_mode
    except OSError:
        return False
    return stat.S_ISCHR(mode) or stat.S_ISFIFO(mode)


def _replace(new: Path, target: Path) -> None:
    if target.exists():
        # The earlier one must not be given up for data that a power cut could still lose.
        _flush(new)
        with suppress(OSError):
            shutil.copymode(target, new)
    try:
        new.replace(target)
    except OSError as error:
        is_occupied = error.errno in (errno.ENOTEMPTY, errno.EEXIST) or target.is_dir()
        if not (is_occupied and new.is_dir()):
            raise
        _exchange(new, target)


def _flush(path: Path) -> None:
    for file in filter(Path.is_file, [path, *path.rglob("*")]):
        with file.open("rb+") as stream:
            os.fsync(stream.fileno())


def _exchange(new: Path, target: Path) -> None:
    """Swap two folders: in one step where the system can, so that `target` is never missing."""
    swap = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    if swap and swap(_AT_FDCWD, bytes(new), _AT_FDCWD, bytes(target), _RENAME_EXCHANGE) == 0:
        return
    previous = new.with_suffix(".old")
    target.rename(previous)
    try:
        new.rename(target)
    except BaseException:
        previous.rename(target)
        raise
    previous.rename(new)


def discard(folder: AnyPath) -> None:
    """Delete a cache entry, if it is there, so that no other process finds half of it."""
    temporary = _temporary_beside(Path(folder))
    with suppress(OSError):
        Path(folder).rename(temporary)
    _remove(temporary)


def check_replaceable(folder: AnyPath, kind: str) -> None:
    """Refuse to save over anything but an empty folder or an earlier save of the same kind."""
    try:
        entries = sorted(entry for entry in Path(folder).iterdir() if entry.name not in _DESKTOP_LITTER)
    except FileNotFoundError:
        return
    except NotADirectoryError:
        entries = [Path(folder)]
    except OSError as error:
        raise _unwritable(folder, error) from None
    # Another process may be discarding a cache entry just now.
    if entries and saved_kind(folder) != kind and Path(folder).exists():
        raise OutputError(f"this exists and is not a recog {kind}", "Choose a new or empty folder.", folder)
    for entry in filter(os.path.lexists, entries):
        is_ours = entry.name == MANIFEST or entry.suffix == ".npy" or _TEMPORARY_NAME.fullmatch(entry.name)
        if not (is_ours or saved_kind(entry)):
            problem = f"saving here would delete {entry.name}, which is not part of the {kind}"
            raise OutputError(problem, "Move it away, or choose another folder.", folder)


def check_writable(folder: AnyPath, kind: str) -> None:
    """Before long work: fail now if its result could not be saved."""
    try:
        check_replaceable(folder, kind)
        tempfile.TemporaryFile(dir=next(filter(Path.exists, Path(os.path.realpath(folder)).parents))).close()
    except OSError as error:
        raise _unwritable(folder, error) from None


def _unwritable(path: AnyPath, error: OSError) -> OutputError:
    remedy = "Check the path, its permissions and the free space."
    return OutputError(f"cannot be written ({error.strerror or error})", remedy, path)


def saved_kind(folder: AnyPath) -> str | None:
    """What a folder's manifest says that it holds, or None if it has no such manifest."""
    try:
        return _read_manifest(Path(folder))["kind"]
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _read_manifest(folder: Path) -> Any:
    if (folder / MANIFEST).stat().st_size > MAX_MANIFEST_BYTES:
        raise ValueError(f"it has over {MAX_MANIFEST_BYTES:,} bytes")
    try:
        return json.loads((folder / MANIFEST).read_bytes())
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def _within_json(value: Any) -> Any:
    """JSON has no infinity, so that becomes the text "inf", which `override` reads back."""
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {key: _within_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_within_json(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def write_array(path: AnyPath, array: Array) -> None:
    """As `numpy.save`, which reports no error if the disk fills within the last few kilobytes."""
    array = np.asarray(array, order="C")
    with Path(path).open("wb") as file:
        np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(array))
        file.write(array.reshape(-1).view(np.uint8).data)


@contextmanager
def saving(
    folder: AnyPath, kind: str, version: int, fields: Mapping[str, Any], arrays: Mapping[str, Array]
) -> Iterator[Path]:
    """Save a folder. The block may add parts to it before it takes its name."""
    check_replaceable(folder, kind)
    _remove_abandoned(Path(os.path.realpath(folder)).parent)
    manifest = _within_json({"kind": kind, "format": version, **fields})
    with atomic(folder) as temporary:
        temporary.mkdir()
        # A file's name, as in a list of skipped recordings, need not be valid Unicode.
        text = json.dumps(manifest, indent=1, ensure_ascii=False) + "\n"
        (temporary / MANIFEST).write_text(text, encoding="utf-8", errors="replace")
        for name, array in arrays.items():
            write_array(temporary / f"{name}.npy", array)
        yield temporary


def save(
    folder: AnyPath, kind: str, version: int, fields: Mapping[str, Any], arrays: Mapping[str, Array]
) -> None:
    """Save a manifest and arrays as a folder that `Saved` opens."""
    with saving(folder, kind, version, fields, arrays):
        pass


def pack_strings(strings: Iterable[str]) -> Array:
    """Strings without line breaks as one array, for `Saved.strings`."""
    return np.frombuffer("".join(f"{string}\n" for string in strings).encode(), np.uint8)


class Saved:
    """A saved folder, open for reading. Each getter checks what it returns, since kernels check nothing."""

    def __init__(self, folder: AnyPath, kind: str, newest_version: int) -> None:
        self.folder, self.kind = Path(folder), kind
        if not os.path.isdir(folder):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
            problem = "this is not a folder" if os.path.lexists(folder) else "no such folder"
            raise ModelError(problem, f"Give the folder of a recog {kind}.", folder)
        try:
            self.fields = _read_manifest(self.folder)
        except FileNotFoundError:
            raise ModelError(f"no {MANIFEST} here", f"Give the folder of a recog {kind}.", folder) from None
        except (OSError, ValueError) as error:
            raise self.damaged(f"{MANIFEST} cannot be read ({error})") from None
        if not isinstance(self.fields, dict) or self.fields.get("kind") != kind:
            raise ModelError(f"this is not a recog {kind}", "Check the path.", folder)
        self.version = self.field("format", int)
        if self.version > newest_version:
            problem = f"this {kind} has format {self.version}, and this recog reads up to {newest_version}"
            raise ModelError(problem, "Upgrade recog.", folder)

    def damaged(self, problem: str) -> ModelError:
        return ModelError(f"the {self.kind} is damaged: {problem}", "Copy or build it again.", self.folder)

    def check(self, condition: object, problem: str) -> None:
        if not condition:
            raise self.damaged(problem)

    def field(self, name: str, expected: type[T]) -> T:
        value = self.fields.get(name)
        if expected is float and type(value) is int and abs(value) < 1 << 63:
            value = float(value)  # Tools that rewrite JSON turn 1.0 into 1.
        if type(value) is not expected:
            raise self.damaged(f"'{name}' is missing from {MANIFEST} or has the wrong type")
        self.check(not isinstance(value, int | float) or abs(value) < 1 << 63, f"'{name}' is out of range")
        return value

    def settings(self, name: str, defaults: T) -> T:
        """A settings class, from a field written with `dataclasses.asdict`."""
        try:
            return override(defaults, self.field(name, dict), f"{name}.")
        except SettingsError as error:
            raise self.damaged(error.problem) from None

    def has(self, name: str) -> bool:
        return (self.folder / f"{name}.npy").exists()

    def array(self, name: str, dtype: DTypeLike, *shape: int | None) -> Array:
        """A read-only, memory-mapped array with no NaN in it. None in `shape` allows any length."""
        try:
            array = np.asarray(np.load(self.folder / f"{name}.npy", mmap_mode="r", allow_pickle=False))
        except Exception as error:  # NumPy's header parser raises half a dozen unrelated types.
            raise self.damaged(f"{name}.npy cannot be read ({error})") from None
        fits = array.ndim == len(shape) and all(
            n in (None, m) for n, m in zip(shape, array.shape, strict=True)
        )
        self.check(fits and array.flags.c_contiguous, f"{name}.npy has the shape {array.shape}")
        self.check(array.dtype == dtype, f"{name}.npy has the type {array.dtype}")
        self.check(array.dtype.kind != "f" or not np.isnan(array.max(initial=0)), f"{name}.npy holds NaN")
        return array

    def finite(self, name: str, dtype: DTypeLike, *shape: int | None) -> Array:
        array = self.array(name, dtype, *shape)
        extent = max(-float(array.min(initial=0)), float(array.max(initial=0)))
        self.check(extent <= MAX_MAGNITUDE, f"{name}.npy holds an infinity or an absurdly large number")
        return array

    def indices(self, name: str, dtype: DTypeLike, *shape: int | None, below: int, lowest: int = 0) -> Array:
        array = self.array(name, dtype, *shape)
        in_range = array.size == 0 or (lowest <= array.min() and array.max() < below)
        self.check(in_range, f"{name}.npy holds an index out of range")
        return array

    def offsets(self, name: str, dtype: DTypeLike, rows: int | None, total: int) -> Array:
        """Where each of `rows` runs starts in an array of length `total`, and then `total` itself."""
        array = self.array(name, dtype, None if rows is None else rows + 1)
        rising = len(array) and array[0] == 0 and array[-1] == total and (array[:-1] <= array[1:]).all()
        self.check(rising, f"{name}.npy does not rise from 0 to {total}")
        return array

    def strings(self, name: str) -> tuple[str, ...]:
        try:
            return tuple(self.array(name, np.uint8, None).tobytes().decode().split("\n")[:-1])
        except UnicodeDecodeError:
            raise self.damaged(f"{name}.npy is not UTF-8") from None
