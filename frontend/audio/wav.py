"""Uncompressed WAV, decoded as it arrives.

We walk the header ourselves, because libsndfile believes whatever length it gives, even 0, and waits
for the end of a pipe.
"""

import io
import logging
import re
import struct
import sys
from collections.abc import Iterator
from typing import IO, NamedTuple

import soundfile

from recog.base.types import Array
from recog.frontend.audio.reader import BLOCK_SAMPLES, AudioReader, is_seekable, read_fully, warn_cut_short

log = logging.getLogger(__name__)

_LIVE_BLOCK_SECONDS = 0.05
_MAX_HEADER_BYTES = 1 << 24
_MAX_PADDING_BYTES = 4096  # Recorders may fill the last block of a file with rubbish.
_EXTENSIBLE = 0xFFFE
_SUBTYPES = {
    (1, 1): "PCM_U8",
    (1, 2): "PCM_16",
    (1, 3): "PCM_24",
    (1, 4): "PCM_32",
    (3, 4): "FLOAT",
    (3, 8): "DOUBLE",
    (6, 1): "ALAW",
    (7, 1): "ULAW",
}
# A chunk's name and a size below 16 MB, a tag, or another file.
_NOT_SAMPLES = re.compile(rb"\0?(?:[A-Za-z_][\w ]{3}...\0|ID3[\2-\4]\0|APETAGEX|RIFF....WAVE)", re.DOTALL)


class Layout(NamedTuple):
    sample_rate: int
    channels: int
    subtype: str
    stride_bytes: int
    data_bytes: int


def is_placeholder(length: int) -> bool:
    """Writers that cannot seek back put one of several numbers near 2³¹ and 2³² for the data's length."""
    return 0x7FFF0000 <= length <= 0x80000000 or 0xFFFF0000 <= length < 1 << 32


def read_header(file: IO[bytes]) -> tuple[bytes, Layout | None]:
    """The bytes consumed, and the layout if they lead up to the samples of an uncompressed WAV."""
    header = bytearray(read_fully(file, 12))
    description, size = b"", 0
    is_wav = header[:4] == b"RIFF" and header[8:] == b"WAVE"
    while is_wav:
        header += (chunk := read_fully(file, 8))
        # A chunk of odd size is followed by a byte of padding, which some writers forget.
        if size % 2 and not chunk[:1].isalpha():
            header += read_fully(file, 1)
            chunk = bytes(header[-8:])
        size = int.from_bytes(chunk[4:], "little")
        if len(chunk) == 8 and chunk[:4] == b"data" and len(description) >= 16:
            return bytes(header), _layout(description, size)
        if len(chunk) < 8 or not any(chunk) or len(header) + size > _MAX_HEADER_BYTES:
            break
        header += (body := read_fully(file, size))
        if chunk[:4] == b"fmt ":
            description = body
    return bytes(header), None


def _layout(description: bytes, data_bytes: int) -> Layout | None:
    coding, channels, sample_rate, _, stride, bits = struct.unpack_from("<HHIIHH", description)
    if coding == _EXTENSIBLE:
        coding = int.from_bytes(description[24:26], "little")
    # ALSA's tools keep 24 bits in four bytes, and only the stride shows it.
    width = 4 if bits == 24 and stride == 4 * channels else (bits + 7) // 8
    if (coding, width) not in _SUBTYPES or not 1 <= channels <= 1024 or not sample_rate:
        return None
    return Layout(sample_rate, channels, _SUBTYPES[coding, width], channels * width, data_bytes)


class Wav(AudioReader):
    """The samples that follow a header."""

    def __init__(self, file: IO[bytes], name: str, layout: Layout) -> None:
        self._file, self._name, self._layout = file, name, layout
        self.sample_rate = layout.sample_rate
        self._promised = sys.maxsize if is_placeholder(layout.data_bytes) else layout.data_bytes
        self._bytes_done = self._samples_present = 0
        block_samples = min(BLOCK_SAMPLES // layout.channels, round(self.sample_rate * _LIVE_BLOCK_SECONDS))
        if is_seekable(file):
            start = file.tell()
            present = file.seek(0, io.SEEK_END) - start
            file.seek(start)
            self._samples_present = min(present, self._promised or present) // layout.stride_bytes
            self.seconds = self._samples_present / self.sample_rate
            block_samples = BLOCK_SAMPLES // layout.channels
        self._block_bytes = max(block_samples, 1) * layout.stride_bytes

    def skip(self, count: int) -> int:
        if count := min(count, self._samples_present):
            self._bytes_done = count * self._layout.stride_bytes
            self._file.seek(self._bytes_done, io.SEEK_CUR)
        return count

    def blocks(self) -> Iterator[Array]:
        rate, channels, subtype, stride, _ = self._layout
        coding = {"format": "RAW", "subtype": subtype, "endian": "LITTLE", "channels": channels}
        held = b""
        for piece in self._pieces():
            data = held + piece
            whole = len(data) // stride * stride
            held = data[whole:]
            if whole:
                raw = io.BytesIO(data[:whole])
                yield soundfile.read(raw, dtype="float32", always_2d=True, samplerate=rate, **coding)[0]

    def _pieces(self) -> Iterator[bytes]:
        while piece := read_fully(self._file, min(self._block_bytes, self._promised - self._bytes_done)):
            self._bytes_done += len(piece)
            yield piece
        seconds = self._bytes_done / self._layout.stride_bytes / self.sample_rate
        if self._bytes_done < self._promised < sys.maxsize:
            warn_cut_short(self._name, seconds)
        # A pipe's header, or that of a recorder that was switched off, gives too small a length.
        piece = read_fully(self._file, _MAX_PADDING_BYTES if self._promised else 13)
        if re.match(rb"\0?RIFF", piece):
            log.warning("%s: a second WAV file follows at %.2f s, and is not read.", self._name, seconds)
        if _NOT_SAMPLES.match(piece) or (self._promised and len(piece) < _MAX_PADDING_BYTES):
            return
        if self._promised:
            log.warning(
                "%s: the audio goes on past the %.2f s in its header, and is read.", self._name, seconds
            )
        while piece:
            yield piece
            piece = read_fully(self._file, self._block_bytes)
