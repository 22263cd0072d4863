"""Decoders for audio files, chosen by content and never by name.

Uncompressed WAV has its own. libsndfile decodes all else that it can, and FFmpeg takes the rest.
"""

import io
import logging
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO

import numpy as np
import soundfile

from recog.base.errors import InputError
from recog.base.types import Array
from recog.frontend.audio import media, mp3, wav
from recog.frontend.audio.reader import (
    BLOCK_SAMPLES,
    AudioReader,
    Nameless,
    is_seekable,
    read_fully,
    spooled,
    warn_cut_short,
)

log = logging.getLogger(__name__)

_SPHERE_HEADER_BYTES = 1024
_MP3_TRAILER_BYTES = 1024  # room for tags after the last frame
_OGG_PAGE_BYTES = 1 << 16  # no page is longer
_UNKNOWN_FRAMES = 1 << 62  # libsndfile gives a streamed file's length as the largest integer


def open_recording(file: IO[bytes], name: str, resources: ExitStack, track: int | None = None) -> AudioReader:
    """Whatever must be closed afterwards is put on `resources`. With no `track`, it is the default one."""
    rewindable = is_seekable(file) and file.tell() == 0
    header, layout = wav.read_header(file)
    if layout and track:
        raise media.no_such_track(track, 1)
    if layout:
        return wav.Wav(file, name, layout)
    if not header:
        raise InputError("this is empty, without even a header", "Check the program that wrote it.")
    if not rewindable:
        file = spooled(header, file, resources)
    file.seek(0)
    header = read_fully(file, _SPHERE_HEADER_BYTES)
    is_doubtful = _is_chained_ogg(file, header) or _states_no_data(header)
    if _is_mp3_of_doubtful_length(file):
        counted = None if track or media.has_library() else mp3.with_stated_length(file)
        file, is_doubtful = counted or file, counted is None
    prefers_media = (is_doubtful or track) and media.is_available()
    if prefers_media and (recording := media.open_media(file, name, resources, track)):
        return recording
    if track:
        raise media.no_such_track(track, 1)
    with suppress(soundfile.SoundFileError):
        return _Sndfile(resources.enter_context(_sound_file(file)), header, name, is_doubtful)
    if recording := media.open_media(file, name, resources, track):
        return recording
    raise _refusal(header)


def _refusal(header: bytes) -> InputError:
    if header.startswith(b"NIST_1A") and b"short" in header:
        return InputError("this compressed SPHERE file cannot be decoded", "Convert it with sph2pipe.")
    if header[4:8] == b"ftyp":
        problem = "this M4A or MP4 file is damaged, or cut short before its index"
        return InputError(problem, "Copy it again.")
    remedy = "Check the file, or convert it to WAV or FLAC. Raw samples need --stream --sample-rate HZ."
    return InputError("this is not audio in any format that recog knows", remedy)


def _states_no_data(header: bytes) -> bool:
    """A compressed WAV that was written to a pipe."""
    return header.startswith(b"RIFF") and b"data\0\0\0\0" in header[:-8]


def _is_chained_ogg(file: IO[bytes], header: bytes) -> bool:
    """libsndfile stops after the first of several streams, such as joined files or a recorded broadcast."""
    if not header.startswith(b"OggS"):
        return False
    file.seek(max(file.seek(0, io.SEEK_END) - _OGG_PAGE_BYTES, 0))
    serial_numbers = re.findall(rb"OggS\0.{9}(.{4})", read_fully(file, _OGG_PAGE_BYTES), re.DOTALL)
    return any(number != header[14:18] for number in serial_numbers)


def _is_mp3_of_doubtful_length(file: IO[bytes]) -> bool:
    """libsndfile stops at a length that it takes from the first frame, or else guesses from that frame.

    That loses the end of joined files, and of those at a variable bit rate without a Xing header.
    """
    file.seek(0)
    start = mp3.tag_bytes(read_fully(file, 10))
    size = file.seek(0, io.SEEK_END) - start
    file.seek(start)
    frame = read_fully(file, 64)
    is_layer_3 = len(frame) == 64 and frame[0] == 0xFF and frame[1] & 0xE6 == 0xE2
    # After the name come flags that promise counts of frames and of bytes, and then those counts.
    xing = re.search(rb"(?:Xing|Info)\0\0\0[\x03\x07\x0b\x0f].{4}(.{4})", frame, re.DOTALL)
    return is_layer_3 and not (xing and size <= int.from_bytes(xing[1], "big") + _MP3_TRAILER_BYTES)


class _Sequential(soundfile.SoundFile):
    """soundfile seeks after every read. That upsets MP3's decoder, and fails in a FLAC of unknown length."""

    def seekable(self) -> bool:
        return False


@contextmanager
def _sound_file(file: IO[bytes]) -> Iterator[soundfile.SoundFile]:
    file.seek(0)
    with ExitStack() as stack:
        source: int | Nameless = Nameless(file)
        if isinstance(file, io.BufferedReader) and isinstance(file.raw, io.FileIO):
            # With a descriptor, libsndfile reads without calling back into Python for the GIL.
            # It moves an offset that the file's buffer relies on, so that is put back afterwards.
            stack.callback(file.raw.seek, file.raw.tell())
            file.raw.seek(0)
            source = os.dup(file.fileno())
        yield stack.enter_context(_Sequential(source))


class _Sndfile(AudioReader):
    """FLAC, Ogg, MP3, SPHERE, AIFF and compressed WAV."""

    def __init__(self, sound: soundfile.SoundFile, header: bytes, name: str, is_doubtful: bool) -> None:
        self._sound, self._header, self._name = sound, header, name
        self.sample_rate = sound.samplerate
        self._position, self._is_doubtful = 0, is_doubtful
        if sound.frames < _UNKNOWN_FRAMES:
            self.seconds = sound.frames / sound.samplerate

    def skip(self, count: int) -> int:
        # Lossy decoders give slightly different samples after a seek.
        exact = self._sound.subtype.startswith("PCM") and self.seconds is not None
        if exact and count and self._sound.frames:
            try:
                self._position = self._sound.seek(min(count, self._sound.frames))
            except soundfile.SoundFileError:
                problem = f"the audio is damaged or cut short before {count / self.sample_rate:.2f} s"
                raise InputError(problem, "Copy the file again.") from None
        return self._position

    def blocks(self) -> Iterator[Array]:
        if self._is_doubtful:
            message = "%s: this file does not state its true length, so its end may be lost. %s"
            log.warning(message, self._name, media.INSTALL)
        damaged, channels = False, self._sound.channels
        while not damaged:
            block = np.full((BLOCK_SAMPLES // channels, channels), np.nan, np.float32)
            try:
                count = self._sound.buffer_read_into(block, "float32")
            except soundfile.SoundFileError:
                # The error does not say how much was decoded before it, but the untouched samples do.
                damaged, count = True, int(np.isfinite(block[:, 0]).sum())
            if not count:
                break
            self._position += count
            yield block[:count]
        if damaged or self._ended_early():
            warn_cut_short(self._name, self._position / self.sample_rate)

    def _ended_early(self) -> bool:
        """For most formats libsndfile trims the length to fit the file, and says so only in its log."""
        notes = self._sound.extra_info
        sizes = re.findall(r"(?:SSND|data|Data Size|riff|Riff size) *: (\d+) \(should be (\d+)\)", notes)
        is_short = any(int(real) < int(said) and not wav.is_placeholder(int(said)) for said, real in sizes)
        if is_short or "lacks an end-of-stream" in notes:
            return True
        if self._sound.format == "NIST" and (count := re.search(rb"sample_count -i (\d+)", self._header)):
            return self._position < int(count[1])
        # An MP3's length can be an estimate.
        return (
            self._position
            < self._sound.frames * (0.9 if self._sound.format == "MP3" else 1)
            < _UNKNOWN_FRAMES
        )
