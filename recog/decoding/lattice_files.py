"""A result's lattices as files that Kaldi or HTK can read."""

import re
from collections.abc import Sequence
from pathlib import Path

from recog.base.storage import atomic
from recog.decoding.results import Result
from recog.search.lattice_formats import kaldi_words, to_kaldi, to_slf


def write_lattices(result: Result, folder: Path, form: str) -> None:
    """One file a lattice. Those of a long recording carry their start in milliseconds after the id."""
    for each in result.lattices:
        name = result.id if len(result.lattices) == 1 else f"{result.id}-{round(each.start * 1000):09}"
        # An id may hold a slash, which must not lead out of the folder.
        stem = re.sub(r"[/\\%\0]", lambda found: f"%{ord(found[0]):02X}", name)
        if form == "slf":
            _write(folder / f"{stem}.slf", to_slf(each.lattice, name, each.shift_seconds, *each.weights))
        else:
            _write(folder / f"{stem}.lat", to_kaldi(each.lattice, name))


def write_word_table(words: Sequence[str], folder: Path) -> None:
    _write(folder / "words.txt", kaldi_words(words))


def _write(path: Path, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
