"""The one reader of text files, however they were saved, and the rule by which words match."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import logging
import lzma
import os
import re
import unicodedata
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from recog.base.errors import InputError, unreadable
from recog.base.ledger import note_read

if TYPE_CHECKING:
    from recog.base.types import AnyPath

log = logging.getLogger(__name__)

MAX_TEXT_BYTES = 4 << 30
MAX_LINE_BYTES = 32 << 20
# Text packs to a tenth or so. A small file that would fill the memory is stopped long before it does.
MAX_PACKING_RATIO, RATIO_COUNTS_FROM_BYTES = 200, 128 << 20

_CHUNK_BYTES = 1 << 20
_COMPRESSIONS = (
    (re.compile(rb"\x1f\x8b"), gzip.open),
    (re.compile(rb"\xfd7zXZ\x00"), lzma.open),
    (re.compile(rb"BZh[1-9]1AY&SY"), bz2.open),
)
# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAVE_AS_UTF8 = "Save the file as UTF-8 text."
_NOT_TEXT = (
    (b"PK\3\4", "a ZIP archive or an office document", "Unpack it, or save it as plain text."),
    ((b"{\\rtf", b"%PDF-", b"\xd0\xcf\x11\xe0"), "a formatted document", "Save it as plain text."),
    (b"\x28\xb5\x2f\xfd", "compressed with Zstandard", "Unpack it, or use gzip, bzip2 or xz."),
    ((b"mmap lm http", b"Trie Language Model"), "a KenLM or Sphinx binary model", "Give its ARPA file."),
)
_TERMINAL_COLOUR = re.compile(rb"\x1b\[[\d;]{0,32}[mK]")
_NAMES_LISTED = 5
# Soft hyphens, zero-width spaces and marks of direction. Joiners stay, since some scripts spell with them.
_INVISIBLE = re.compile("[\u00ad\u061c\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff]")


def fold(word: str) -> str:
    """The form in which words are compared: blind to letter case, Unicode form and curly apostrophes."""
    if word.isascii():
        return word.lower()
    return unicodedata.normalize("NFC", word.casefold()).replace("’", "'")


def visible(text: str) -> str:
    """Without the characters that only steer the layout."""
    return text if text.isascii() else _INVISIBLE.sub("", text)


def list_some(names: Sequence[str]) -> str:
    """The first few names, and how many more there are."""
    rest = len(names) - _NAMES_LISTED
    return ", ".join(names[:_NAMES_LISTED]) + (f" and {rest:,} more" if rest > 0 else "")


def read_lines(path: AnyPath) -> Iterator[tuple[int, str]]:
    """Each line that is not blank, stripped, with its number counted from 1."""
    return lines_of(read_utf8(path))


def lines_of(utf8: bytes) -> Iterator[tuple[int, str]]:
    """As `read_lines`, from what `read_utf8` gave."""
    lines = enumerate(io.BytesIO(utf8), 1)
    return ((number, text) for number, line in lines if (text := line.decode().strip()))


def read_text(path: AnyPath, declared: Callable[[bytes], str | None] | None = None) -> str:
    """The whole file, with `\\n` for line ends.

    For a format whose header names its encoding, `declared` finds that name in a file that is not UTF-8.
    """
    return read_utf8(path, declared).decode()


def read_utf8(path: AnyPath, declared: Callable[[bytes], str | None] | None = None) -> bytes:
    """The file as valid UTF-8: decompressed, without byte-order marks, and with `\\n` for line ends."""
    note_read([path])
    try:
        with Path(path).open("rb") as file:
            return _tidy(_recode(_unpacked(file, path), path, declared), path)
    except OSError as error:
        raise unreadable(path, error) from None
    except MemoryError:
        raise InputError("this does not fit in memory", "Split it, or use a larger machine.", path) from None


def _tidy(data: bytes, path: AnyPath) -> bytes:
    if b"\0" in data:
        raise _binary(path, _line_at(data, data.index(b"\0")))
    # Joining files leaves marks in the middle, and old Windows tools end a file with Ctrl-Z.
    data = data.replace(codecs.BOM_UTF8, b"").removesuffix(b"\x1a")
    if b"\x1b" in data:
        data = _TERMINAL_COLOUR.sub(b"", data)
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _unpacked(file: io.BufferedReader, path: AnyPath) -> bytes:
    if os.fstat(file.fileno()).st_size > MAX_TEXT_BYTES:
        raise _too_large(path)
    head = file.peek(16)
    for signature, open_compressed in _COMPRESSIONS:
        if not signature.match(head):
            continue
        packed = file.read()
        try:
            with open_compressed(io.BytesIO(packed)) as stream:
                return _read_within_limits(stream, path, len(packed))
        except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
            raise InputError(f"the compressed data is damaged ({error})", "Copy it again.", path) from None
    return _read_within_limits(file, path, MAX_TEXT_BYTES)


def _read_within_limits(stream: io.BufferedIOBase, path: AnyPath, packed_bytes: int) -> bytes:
    plain, line_bytes = io.BytesIO(), 0
    while chunk := stream.read(_CHUNK_BYTES):
        if not plain.tell():
            _check_opening(chunk, path)
        ends = [end for end in (chunk.find(b"\n"), chunk.find(b"\r")) if end >= 0]
        line_bytes += min(ends, default=len(chunk))
        if line_bytes > MAX_LINE_BYTES:
            problem, data = f"this line has over {MAX_LINE_BYTES:,} bytes", plain.getvalue()
            raise InputError(problem, "Break it into lines.", path, _line_at(data, len(data)))
        if ends:
            line_bytes = len(chunk) - 1 - max(chunk.rfind(b"\n"), chunk.rfind(b"\r"))
        plain.write(chunk)
        if plain.tell() > MAX_TEXT_BYTES:
            raise _too_large(path)
        if plain.tell() > max(RATIO_COUNTS_FROM_BYTES, MAX_PACKING_RATIO * packed_bytes):
            problem = f"this unpacks to over {MAX_PACKING_RATIO} times its size"
            raise InputError(problem, "If you trust it, unpack it first.", path)
    return plain.getvalue()


def _check_opening(opening: bytes, path: AnyPath) -> None:
    for signatures, kind, remedy in _NOT_TEXT:
        if opening.startswith(signatures):
            raise InputError(f"this is {kind}", remedy, path)
    # Not even UTF-32 has so many zeros in a row.
    if (offset := opening.find(bytes(8))) >= 0:
        raise _binary(path, _line_at(opening, offset))


def _too_large(path: AnyPath) -> InputError:
    return InputError(f"this holds over {MAX_TEXT_BYTES:,} bytes", "Split it, or prune it.", path)


def _binary(path: AnyPath, line: int) -> InputError:
    return InputError("this is binary data, not text", _SAVE_AS_UTF8, path, line)


def _recode(data: bytes, path: AnyPath, declared: Callable[[bytes], str | None] | None) -> bytes:
    encoding = _wide_encoding(data)
    try:
        if encoding:
            return data.decode(encoding).encode()
        if not data.isascii():
            data.decode()
        return data
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"this is not valid {encoding.upper()}", _SAVE_AS_UTF8, path) from None
        if declared and (encoding := declared(data)):
            return _recode_declared(data, path, encoding)
        return _recode_western(data, path, _line_at(data, error.start))


def _recode_declared(data: bytes, path: AnyPath, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except LookupError:
        raise InputError(f"the encoding {encoding} is unknown", _SAVE_AS_UTF8, path, 1) from None
    except UnicodeError as error:
        line = _line_at(data, getattr(error, "start", 0))
        raise InputError(f"this is not valid {encoding}", _SAVE_AS_UTF8, path, line) from None


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as the zero halves of its ASCII characters, all on one side.
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 20 and min(even, odd) <= max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _recode_western(data: bytes, path: AnyPath, line: int) -> bytes:
    """Read Windows-1252, which covers Latin-1, unless the bytes point to something else."""
    if b"\0" in data:
        raise _binary(path, line)
    if not data.decode(errors="ignore").isascii():
        raise InputError("the file mixes UTF-8 with another encoding", _SAVE_AS_UTF8, path, line)
    # Western accents stand among plain letters, whereas other alphabets fill whole words.
    if re.search(rb"[\xc0-\xff]{4}|[\xa1-\xff]{6}|[\x81\x8d\x8f\x90\x9d]", data):
        raise InputError("this is not UTF-8, and its code page cannot be told", _SAVE_AS_UTF8, path, line)
    log.warning("%s:%d: not UTF-8, so read as Windows-1252. If that is wrong, save it as UTF-8.", path, line)
    return data.decode("cp1252").encode()


def _line_at(data: bytes, offset: int) -> int:
    return data.count(b"\n", 0, offset) + data.count(b"\r", 0, offset) - data.count(b"\r\n", 0, offset) + 1
