"""Gives an MP3 file the count of frames that it lacks, so that libsndfile reads it to its end."""

import io
import struct
from typing import IO

# A longer one is worth the start of another program, which needs no copy in memory.
_MAX_BYTES = 16 << 20
_KILOBITS = {
    True: (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    False: (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
}
_RATES = {3: (44100, 48000, 32000), 2: (22050, 24000, 16000), 0: (11025, 12000, 8000)}  # by MPEG version
_TRAILERS = (b"TAG", b"APETAGEX", b"LYRICSBEGIN")
_MAX_TRAILER_BYTES = 1024


def tag_bytes(opening: bytes) -> int:
    """The length of the ID3 tag that starts with these bytes, or 0."""
    if not opening.startswith(b"ID3"):
        return 0
    return 10 + sum(byte << 7 * place for place, byte in enumerate(reversed(opening[6:10])))


def with_stated_length(file: IO[bytes]) -> IO[bytes] | None:
    """The frames behind a Xing frame that counts them. None unless they are an unbroken run at one rate."""
    if file.seek(0, io.SEEK_END) > _MAX_BYTES:
        return None
    file.seek(0)
    data = file.read()
    start = end = tag_bytes(data[:10])
    first, count = data[start : start + 4], 0
    while (size := _frame_bytes(data[end : end + 4], first)) and end + size <= len(data):
        end, count = end + size, count + 1
    is_whole = end == len(data) or (data.startswith(_TRAILERS, end) and len(data) - end <= _MAX_TRAILER_BYTES)
    if not (count and is_whole) or any(name in data[start : start + 64] for name in (b"Xing", b"Info")):
        return None
    # The highest bit rate leaves room for the counts at any sample rate. No CRC follows this header.
    header = bytes([0xFF, first[1] | 1, 0xE0 | first[2] & 0x0C, first[3]])
    size, is_mono = _frame_bytes(header, first), first[3] >> 6 == 3
    side_bytes = (17 if is_mono else 32) if first[1] & 0x18 == 0x18 else (9 if is_mono else 17)
    xing = header + bytes(side_bytes) + b"Xing" + struct.pack(">III", 3, count, size + end - start)
    return io.BytesIO(xing.ljust(size, b"\0") + data[start:end])


def _frame_bytes(header: bytes, first: bytes) -> int:
    """The length of a layer 3 frame of the same kind as the first, or 0."""
    if len(header) < 4 or header[0] != 0xFF or header[1] & 0xE6 != 0xE2 or _kind(header) != _kind(first):
        return 0
    version, rate, _ = _kind(header)
    if version == 1 or rate == 3 or not 0 < (bit_rate := header[2] >> 4) < 15:
        return 0
    kilobits = _KILOBITS[version == 3][bit_rate - 1]
    return (144_000 if version == 3 else 72_000) * kilobits // _RATES[version][rate] + (header[2] >> 1 & 1)


def _kind(header: bytes) -> tuple[int, int, bool]:
    return header[1] >> 3 & 3, header[2] >> 2 & 3, header[3] >> 6 == 3
