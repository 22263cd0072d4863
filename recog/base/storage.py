"""Saved things: a folder with a JSON manifest and plain arrays, written whole or not at all."""

import json
import math
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import platformdirs
from numpy.typing import DTypeLike

from recog.base import inventory
from recog.base.atomic import (
    MANIFEST,
    atomic,
    entries_of,
    is_fixed,
    remove,
    remove_abandoned,
    temporary_beside,
    unwritable,
)
from recog.base.errors import ModelError, OutputError, SettingsError
from recog.base.settings import override
from recog.base.types import AnyPath, Array

T = TypeVar("T")

MAX_MANIFEST_BYTES = 256 << 20
# A flipped bit can leave a number finite, but with a square that overflows float32.
MAX_MAGNITUDE = 1e18


def cache_folder(name: str) -> Path | None:
    """A folder for things that can be rebuilt, or None where there is none. One that was filled and then
    made read-only still serves.
    """
    root = Path(os.environ.get("RECOG_CACHE") or platformdirs.user_cache_dir("recog"))
    try:
        (root / name).mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return root / name if os.access(root / name, os.R_OK | os.X_OK) else None


def is_sealed(folder: AnyPath) -> bool:
    """Whether a cache entry has checksums, and its manifest is as it was written. A model's may be edited."""
    manifest = _manifest_if_any(folder)
    return bool(manifest) and inventory.seal(manifest) in (manifest.get("seal"), None)


def discard(folder: AnyPath) -> None:
    """Delete a cache entry, if it is there, so that no other process finds half of it."""
    temporary = temporary_beside(Path(folder))
    with suppress(OSError):
        Path(folder).rename(temporary)
    remove(temporary)


def check_replaceable(folder: AnyPath, kind: str) -> None:
    """Refuse to save over anything but an empty folder or an earlier save of the same kind."""
    try:
        entries = entries_of(Path(folder))
    except FileNotFoundError:
        return
    except NotADirectoryError:
        entries = [Path(folder)]
    except OSError as error:
        raise unwritable(folder, error) from None
    # Another process may be discarding a cache entry just now.
    if entries and saved_kind(folder) != kind and Path(folder).exists():
        raise OutputError(f"this exists and is not a recog {kind}", "Choose a new or empty folder.", folder)
    if foreign := next(_foreign(Path(folder)), None):
        problem = f"saving here would delete {foreign.relative_to(folder)}, which is not part of the {kind}"
        raise OutputError(problem, "Move it away, or choose another folder.", folder)


def _foreign(folder: Path) -> Iterator[Path]:
    """What somebody has added to a saved folder, at any depth."""
    manifest = _manifest_if_any(folder)
    with suppress(FileNotFoundError):
        for entry in entries_of(folder):
            # A part whose manifest is damaged can still be saved over.
            is_ours = inventory.belongs(entry.name, manifest) if manifest else _looks_saved(entry)
            if not (is_ours or entry.name == MANIFEST):
                yield entry
            elif entry.is_dir() and not entry.is_symlink():
                yield from _foreign(entry)


def _looks_saved(entry: Path) -> bool:
    return entry.suffix == ".npy" or saved_kind(entry) is not None


def check_writable(folder: AnyPath, kind: str) -> None:
    """Before long work: fail now if its result could not be saved."""
    try:
        check_replaceable(folder, kind)
        target = Path(os.path.realpath(folder))
        place = target if is_fixed(target) else next(filter(Path.exists, target.parents))
        tempfile.TemporaryFile(dir=place).close()
    except OSError as error:
        raise unwritable(folder, error) from None


def saved_kind(folder: AnyPath) -> str | None:
    """What a folder's manifest says that it holds, or None if it has no such manifest."""
    return _manifest_if_any(folder).get("kind")


def owner_kind(path: AnyPath) -> str | None:
    """The kind of the saved folder of which this file is a part, if there is one."""
    file = Path(os.path.realpath(path))
    manifest = _manifest_if_any(file.parent) if os.path.lexists(file) else {}
    is_part = "format" in manifest and (file.name == MANIFEST or inventory.belongs(file.name, manifest))
    return manifest.get("kind") if is_part else None


def _manifest_if_any(folder: AnyPath) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        if isinstance(manifest := _read_manifest(Path(folder)), dict):
            return manifest
    return {}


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
    target = Path(os.path.realpath(folder))
    remove_abandoned(target if is_fixed(target) else target.parent)
    with atomic(folder) as temporary:
        temporary.mkdir()
        yield temporary
        parts = sorted(entry.name for entry in temporary.iterdir())
        for name, array in arrays.items():
            write_array(temporary / f"{name}.npy", array)
        checksums = {name: inventory.checksum(array) for name, array in arrays.items()}
        manifest = {"kind": kind, "format": version, **fields, "parts": parts, "checksums": checksums}
        write_manifest(temporary / MANIFEST, manifest)


def write_manifest(path: Path, fields: Mapping[str, Any]) -> None:
    # A file's name, as in a list of skipped recordings, need not be valid Unicode.
    written = json.loads(json.dumps(_within_json(fields), ensure_ascii=False).encode(errors="replace"))
    text = json.dumps(written | {"seal": inventory.seal(written)}, indent=1, ensure_ascii=False)
    path.write_text(text + "\n", encoding="utf-8")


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
        self._checksums = self.field("checksums", dict) if "checksums" in self.fields else None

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
        return name in (self._checksums or ()) or (self.folder / f"{name}.npy").exists()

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
        is_intact = self._checksums is None or inventory.matches(array, self._checksums.get(name, ""))
        self.check(is_intact, f"{name}.npy does not match the digest in {MANIFEST}")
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
