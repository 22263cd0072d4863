"""Features in the forms that other tools read. Both are written one recording at a time."""

import zipfile
from collections.abc import Iterable, Iterator

import numpy as np

from recog.base.storage import atomic
from recog.base.types import AnyPath, Array

_ROWS_AT_A_TIME = 1000


def text_archive(features: Iterable[tuple[str, Array]]) -> Iterator[str]:
    """Pieces of a Kaldi text archive, which its tools read as `ark:`."""
    for name, frames in features:
        row_format = "\n " + " %.7g" * frames.shape[1]
        yield f"{name}  ["
        for first in range(0, len(frames), _ROWS_AT_A_TIME):
            yield "".join(row_format % tuple(row) for row in frames[first : first + _ROWS_AT_A_TIME].tolist())
        yield " ]\n"


def write_npz(features: Iterable[tuple[str, Array]], path: AnyPath) -> None:
    """A file for `numpy.load`. Unlike `numpy.savez`, this needs only one array in memory."""
    with atomic(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, frames in features:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, frames, allow_pickle=False)
