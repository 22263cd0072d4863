"""What every audio decoder offers, and the handling of files that they share."""

import io
import logging
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO

from recog.base.types import Array

log = logging.getLogger(__name__)

BLOCK_SAMPLES = 1 << 16  # over all channels


class AudioReader:
    """An open file or pipe of audio."""

    sample_rate: int
    seconds: float | None = None  # as the header has it, which may be wrong

    def skip(self, count: int) -> int:
        """Before `blocks`, pass over up to `count` samples if that is cheap, and say how many."""
        return 0

    def blocks(self) -> Iterator[Array]:
        """The rest, as float32 [sample, channel]."""
        raise NotImplementedError


class Nameless:
    """Hides a file's extension, which soundfile and FFmpeg would trust over its content."""

    def __init__(self, file: IO[bytes]) -> None:
        self.read, self.tell, self._file = file.read, file.tell, file

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        try:
            return self._file.seek(offset, whence)
        except (OSError, ValueError):  # A damaged header can point anywhere, and C callers cannot catch.
            return -1


def spooled(head: bytes, rest: IO[bytes], resources: ExitStack) -> IO[bytes]:
    """A temporary file that holds `head` and then all that is left of `rest`."""
    copy = resources.enter_context(tempfile.NamedTemporaryFile(prefix="recog-"))  # noqa: SIM115
    copy.write(head)
    shutil.copyfileobj(rest, copy)
    copy.flush()
    return copy


def read_fully(file: IO[bytes], size: int) -> bytes:
    """`size` bytes unless the file ends first. An unbuffered pipe may hand over fewer at a time."""
    parts = []
    while size > 0 and (part := file.read(size)):
        parts.append(part)
        size -= len(part)
    return b"".join(parts)


def is_seekable(file: IO[bytes]) -> bool:
    return hasattr(file, "seekable") and file.seekable()


def warn_cut_short(name: str, seconds: float) -> None:
    log.warning("%s: the audio is cut short or damaged, so only its first %.2f s are used.", name, seconds)
