"""The one reader of text files, however they were saved, and the rule by which words match."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import logging
import lzma
import re
import unicodedata
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from recog.base.errors import InputError, unreadable

if TYPE_CHECKING:
    from recog.base.types import AnyPath

log = logging.getLogger(__name__)

MAX_TEXT_BYTES = 4 << 30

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


def fold(word: str) -> str:
    """The form in which words are compared: blind to letter case, Unicode form and curly apostrophes."""
    if word.isascii():
        return word.lower()
    return unicodedata.normalize("NFC", word.casefold()).replace("’", "'")


def read_lines(path: AnyPath) -> Iterator[tuple[int, str]]:
    """Each line that is not blank, stripped, with its number counted from 1."""
    lines = enumerate(io.BytesIO(read_utf8(path)), 1)
    return ((number, text) for number, line in lines if (text := line.decode().strip()))


def read_text(path: AnyPath) -> str:
    """The whole file, with `\\n` for line ends."""
    return read_utf8(path).decode()


def read_utf8(path: AnyPath) -> bytes:
    """The file as valid UTF-8: decompressed, without byte-order marks, and with `\\n` for line ends."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise unreadable(path, error) from None
    data = _recode(_decompress(data, path), path)
    if b"\0" in data:
        line = _line_at(data, data.index(b"\0"))
        raise InputError("this is binary data, not text", _SAVE_AS_UTF8, path, line)
    # Joining files leaves marks in the middle, and old Windows tools end a file with Ctrl-Z.
    data = data.replace(codecs.BOM_UTF8, b"").removesuffix(b"\x1a")
    return re.sub(rb"\r+\n|\r", b"\n", data) if b"\r" in data else data


def _decompress(data: bytes, path: AnyPath) -> bytes:
    for signature, open_compressed in _COMPRESSIONS:
        if not signature.match(data):
            continue
        plain = io.BytesIO()
        try:
            with open_compressed(io.BytesIO(data)) as stream:
                while chunk := stream.read(1 << 24):
                    plain.write(chunk)
                    if plain.tell() > MAX_TEXT_BYTES:
                        raise InputError(f"unpacks to over {MAX_TEXT_BYTES:,} bytes", "Split it.", path)
        except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
            raise InputError(f"the compressed data is damaged ({error})", "Copy it again.", path) from None
        return plain.getvalue()
    return data


def _recode(data: bytes, path: AnyPath) -> bytes:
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
        return _recode_western(data, path, _line_at(data, error.start))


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
        raise InputError("this is binary data, not text", _SAVE_AS_UTF8, path, line)
    if not data.decode(errors="ignore").isascii():
        raise InputError("the file mixes UTF-8 with another encoding", _SAVE_AS_UTF8, path, line)
    # Western accents stand among plain letters, whereas other alphabets fill whole words.
    if re.search(rb"[\xc0-\xff]{4}|[\xa1-\xff]{6}|[\x81\x8d\x8f\x90\x9d]", data):
        raise InputError("this is not UTF-8, and its code page cannot be told", _SAVE_AS_UTF8, path, line)
    log.warning("%s:%d: not UTF-8, so read as Windows-1252. If that is wrong, save it as UTF-8.", path, line)
    return data.decode("cp1252").encode()


def _line_at(data: bytes, offset: int) -> int:
    return len(re.findall(rb"\r\n?|\n", data[:offset])) + 1
