"""Results' lattices as files that Kaldi or HTK can read."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from recog.base.errors import InputError
from recog.base.storage import atomic
from recog.results.formats import file_stem
from recog.results.results import Result
from recog.search.lattice.lattice_formats import kaldi_words, to_kaldi, to_slf


def written(
    parts: Iterable[Result | InputError], words: Sequence[str], folder: Path, form: str
) -> Iterator[Result | InputError]:
    """The parts without their lattices, which go to a file each.

    Where a recording has several, each carries its start in milliseconds after the id.
    """
    if form == "kaldi":
        _write(folder / "words.txt", kaldi_words(words))
    for part in parts:
        if isinstance(part, InputError):
            yield part
            continue
        for each in part.lattices:
            is_alone = part.finished and len(part.lattices) == 1
            name = part.id if is_alone else f"{part.id}-{round(each.start * 1000):09}"
            if form == "slf":
                text = to_slf(each.lattice, name, each.shift_seconds, *each.weights)
            else:
                text = to_kaldi(each.lattice, name)
            _write(folder / f"{file_stem(name)}.{'slf' if form == 'slf' else 'lat'}", text)
        yield replace(part, lattices=())


def _write(path: Path, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
