import bz2
import gzip
import lzma

import pytest

from recog.base import text
from recog.base.errors import InputError
from recog.base.text import fold, read_lines

CLEAN = "café  one\n\n  two \n"
SAVED = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    **{module.__name__: module.compress(CLEAN.encode()) for module in (gzip, bz2, lzma)},
    **{repr(end): CLEAN.replace("\n", end).encode() for end in ("\n", "\r\n", "\r", "\r\r\n")},
    "joined": CLEAN.replace("two", "\ufefftwo").encode(),
    "colours": CLEAN.replace("one", "\x1b[01;31m\x1b[Kone\x1b[m").encode(),
    "ctrl-z": CLEAN.encode() + b"\x1a",
    "unterminated": CLEAN.rstrip().encode(),
}


@pytest.mark.parametrize("how", SAVED)
def test_however_a_file_is_saved_its_lines_are_the_same(tmp_path, caplog, how):
    (tmp_path / "f").write_bytes(SAVED[how])
    assert list(read_lines(tmp_path / "f")) == [(1, "café  one"), (3, "two")]
    assert ("Windows-1252" in caplog.text) == (how == "cp1252")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"a long first line of plain text\r\nb\0\0c", "f:2: this is binary"),
        ("a\nпривет".encode("cp1251"), "f:2: .*code page"),
        ("尘车境爱".encode("gbk"), "f:1: .*code page"),
        ("é\n".encode() + "é".encode("cp1252"), "f:2: .*mixes"),
        (b"{\\rtf1\\ansi hello}", "formatted document"),
        (b"PK\3\4\x14\0", "ZIP archive"),
        (b"Trie Language Model\3\0", "Sphinx binary"),
        ("abc".encode("utf-16")[:-1], "not valid UTF-16"),
        (gzip.compress(b"abc" * 99)[:-9], "damaged"),
        (lzma.compress(b"abc" * 99)[:-9], "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_named(tmp_path, data, message):
    (tmp_path / "f").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_lines(tmp_path / "f")


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="absent: no such file"):
        read_lines(tmp_path / "absent")
    with pytest.raises(InputError, match="a folder"):
        read_lines(tmp_path)


def test_unpacking_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 100)
    (tmp_path / "f").write_bytes(gzip.compress(b"a" * 101))
    with pytest.raises(InputError, match="over 100 bytes"):
        read_lines(tmp_path / "f")


def test_the_limit_on_a_line_is_exact(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_LINE_BYTES", 20)
    monkeypatch.setattr(text, "_CHUNK_BYTES", 8)
    (tmp_path / "f").write_bytes(b"a\r" + b"b" * 20 + b"\r\n" + b"c" * 21 + b"\n")
    with pytest.raises(InputError, match="f:3: this line has over 20 bytes"):
        read_lines(tmp_path / "f")


def test_fold():
    assert [fold(word) for word in ("YES", "CAFE\u0301", "It’s", "Straße")] == [
        "yes",
        "café",
        "it's",
        "strasse",
    ]
