"""Decoders for audio files, chosen by content and never by name.

libsndfile decodes all that it can. We walk WAV headers ourselves, because it reads nothing when a
header gives no length, and waits for the end of a pipe. FFmpeg's libraries take the rest.
"""

import importlib.util
import io
import itertools
import logging
import os
import re
import shutil
import struct
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, Any, NamedTuple

import numpy as np
import soundfile

from recog.base.errors import InputError
from recog.base.types import Array

log = logging.getLogger(__name__)

_BLOCK_SAMPLES = 1 << 16
_LIVE_BLOCK_SECONDS = 0.05
_MAX_HEADER_BYTES = 1 << 24
_SPHERE_HEADER_BYTES = 1024
_MP3_TRAILER_BYTES = 1024  # room for tags after the last frame
# Writers that cannot seek back put 0, or one of several numbers near 2³¹ and 2³², for the data's length.
_UNKNOWN_LENGTHS = (range(1), range(0x7FFF0000, 0x80000001), range(0xFFFF0000, 1 << 32))
_EXTENSIBLE = 0xFFFE
_WAV_SUBTYPES = {
    (1, 1): "PCM_U8",
    (1, 2): "PCM_16",
    (1, 3): "PCM_24",
    (1, 4): "PCM_32",
    (3, 4): "FLOAT",
    (3, 8): "DOUBLE",
    (6, 1): "ALAW",
    (7, 1): "ULAW",
}
# Left to itself FFmpeg also follows playlists, which name other files and network addresses.
_MEDIA_FORMATS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,eac3,flac,flv,matroska,mov,mp3,mpeg,mpegts,nistsphere,ogg,w64,wav,wv"
)
_NOT_AUDIO = "this is not audio in any format that recog knows"
_INSTALL = "Install ffmpeg, or run: pip install 'recog[media]'"
_CONVERT = "Check the file, or convert it to WAV or FLAC."


class Recording:
    """An open file or pipe of audio."""

    sample_rate: int

    def skip(self, count: int) -> int:
        """Before `blocks`, pass over up to `count` samples if that is cheap, and say how many."""
        return 0

    def blocks(self) -> Iterator[Array]:
        """The rest, as float32 [sample, channel]."""
        raise NotImplementedError


def open_recording(file: IO[bytes], name: str, resources: ExitStack) -> Recording:
    """Whatever must be closed afterwards is put on `resources`."""
    rewindable = _is_seekable(file) and file.tell() == 0
    header, layout = _read_wav_header(file)
    if layout:
        return _Wav(file, name, layout)
    if not header:
        raise InputError("this is empty, without even a header", "Check the program that wrote it.")
    if not rewindable:
        file = _spooled(header, file, resources)
    file.seek(0)
    header = _read(file, _SPHERE_HEADER_BYTES)
    is_doubtful = _is_mp3_of_doubtful_length(file)
    if not (is_doubtful and (importlib.util.find_spec("av") or shutil.which("ffmpeg"))):
        with suppress(soundfile.SoundFileError):
            recording = _Sndfile(resources.enter_context(_sound_file(file)), header, name)
            if is_doubtful:
                log.warning(
                    "%s: this MP3 does not state its length, so its end may be lost. %s", name, _INSTALL
                )
            return recording
    file.seek(0)
    try:
        return _Media(file, name, resources)
    except ImportError:
        return _through_ffmpeg(file, name, resources)


def _is_mp3_of_doubtful_length(file: IO[bytes]) -> bool:
    """libsndfile stops at a length that it takes from the first frame, or else guesses from that frame.

    That loses the end of joined files, and of those at a variable bit rate without a Xing header.
    """
    file.seek(0)
    tag, start = _read(file, 10), 0
    if tag.startswith(b"ID3"):
        start = 10 + sum(byte << 7 * place for place, byte in enumerate(reversed(tag[6:])))
    size = file.seek(0, io.SEEK_END) - start
    file.seek(start)
    frame = _read(file, 64)
    is_layer_3 = len(frame) == 64 and frame[0] == 0xFF and frame[1] & 0xE6 == 0xE2
    # After the name come flags that promise counts of frames and of bytes, and then those counts.
    xing = re.search(rb"(?:Xing|Info)\0\0\0[\x03\x07\x0b\x0f].{4}(.{4})", frame, re.DOTALL)
    return is_layer_3 and not (xing and size <= int.from_bytes(xing[1], "big") + _MP3_TRAILER_BYTES)


class _WavLayout(NamedTuple):
    sample_rate: int
    channels: int
    subtype: str
    stride_bytes: int
    data_bytes: int | None


def _read_wav_header(file: IO[bytes]) -> tuple[bytes, _WavLayout | None]:
    """The bytes consumed, and the layout if they lead up to the samples of an uncompressed WAV."""
    header = bytearray(_read(file, 12))
    description = b""
    is_wav = header[:4] == b"RIFF" and header[8:] == b"WAVE"
    while is_wav:
        header += (chunk := _read(file, 8))
        size = int.from_bytes(chunk[4:], "little")
        if len(chunk) == 8 and chunk[:4] == b"data" and len(description) >= 16:
            return bytes(header), _wav_layout(description, size)
        if len(chunk) < 8 or len(header) + size > _MAX_HEADER_BYTES:
            break
        header += (body := _read(file, size + size % 2))
        if chunk[:4] == b"fmt ":
            description = body
    return bytes(header), None


def _wav_layout(description: bytes, data_bytes: int) -> _WavLayout | None:
    coding, channels, sample_rate, _, _, bits = struct.unpack_from("<HHIIHH", description)
    if coding == _EXTENSIBLE:
        coding = int.from_bytes(description[24:26], "little")
    width = (bits + 7) // 8
    if (coding, width) not in _WAV_SUBTYPES or not 1 <= channels <= 1024:
        return None
    length = None if any(data_bytes in lengths for lengths in _UNKNOWN_LENGTHS) else data_bytes
    return _WavLayout(sample_rate, channels, _WAV_SUBTYPES[coding, width], channels * width, length)


class _Wav(Recording):
    """Uncompressed WAV, decoded as it arrives."""

    def __init__(self, file: IO[bytes], name: str, layout: _WavLayout) -> None:
        self._file, self._name, self._layout = file, name, layout
        self.sample_rate = layout.sample_rate
        self._bytes_done = 0

    def skip(self, count: int) -> int:
        if not count or not _is_seekable(self._file):
            return 0
        start, stride = self._file.tell(), self._layout.stride_bytes
        present = self._file.seek(0, io.SEEK_END) - start
        count = min(count, min(present, self._layout.data_bytes or present) // stride)
        self._bytes_done = count * stride
        self._file.seek(start + self._bytes_done)
        return count

    def blocks(self) -> Iterator[Array]:
        rate, channels, subtype, stride, promised = self._layout
        step = stride * (_BLOCK_SAMPLES if _is_seekable(self._file) else round(rate * _LIVE_BLOCK_SECONDS))
        coding = {"format": "RAW", "subtype": subtype, "endian": "LITTLE", "channels": channels}
        while data := _read(self._file, min(step, promised - self._bytes_done) if promised else step):
            self._bytes_done += len(data)
            if len(data) >= stride:
                whole = io.BytesIO(data[: len(data) // stride * stride])
                yield soundfile.read(whole, dtype="float32", always_2d=True, samplerate=rate, **coding)[0]
        if promised and self._bytes_done < promised:
            _warn_cut_short(self._name, self._bytes_done / stride / rate)


class _Sequential(soundfile.SoundFile):
    """soundfile seeks after every read. That upsets MP3's decoder, and fails in a FLAC of unknown length."""

    def seekable(self) -> bool:
        return False


@contextmanager
def _sound_file(file: IO[bytes]) -> Iterator[soundfile.SoundFile]:
    file.seek(0)
    with ExitStack() as stack:
        source: int | _Nameless = _Nameless(file)
        if isinstance(file, io.BufferedReader) and isinstance(file.raw, io.FileIO):
            # With a descriptor, libsndfile reads without calling back into Python for the GIL.
            # It moves an offset that the file's buffer relies on, so that is put back afterwards.
            stack.callback(file.raw.seek, file.raw.tell())
            file.raw.seek(0)
            source = os.dup(file.fileno())
        yield stack.enter_context(_Sequential(source))


class _Nameless:
    """Hides a file's extension, which soundfile and FFmpeg would trust over its content."""

    def __init__(self, file: IO[bytes]) -> None:
        self.read, self.tell, self._file = file.read, file.tell, file

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        try:
            return self._file.seek(offset, whence)
        except (OSError, ValueError):  # A damaged header can point anywhere, and C callers cannot catch.
            return -1


class _Sndfile(Recording):
    """FLAC, Ogg, MP3, SPHERE, AIFF and compressed WAV."""

    def __init__(self, sound: soundfile.SoundFile, header: bytes, name: str) -> None:
        self._sound, self._header, self._name = sound, header, name
        self.sample_rate = sound.samplerate
        self._position = 0

    def skip(self, count: int) -> int:
        # Lossy decoders give slightly different samples after a seek.
        exact = self._sound.subtype.startswith("PCM") and self._sound.frames < 1 << 62
        if exact and count and self._sound.frames:
            try:
                self._position = self._sound.seek(min(count, self._sound.frames))
            except soundfile.SoundFileError:
                problem = f"the audio is damaged or cut short before {count / self.sample_rate:.2f} s"
                raise InputError(problem, "Copy the file again.") from None
        return self._position

    def blocks(self) -> Iterator[Array]:
        damaged = False
        while not damaged:
            block = np.full((_BLOCK_SAMPLES, self._sound.channels), np.nan, np.float32)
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
            _warn_cut_short(self._name, self._position / self.sample_rate)

    def _ended_early(self) -> bool:
        """For most formats libsndfile trims the length to fit the file, and says so only in its log."""
        notes = self._sound.extra_info
        sizes = re.findall(r"(?:SSND|data|Data Size|riff|Riff size) *: (\d+) \(should be (\d+)\)", notes)
        if "lacks an end-of-stream" in notes or any(int(real) < int(said) for said, real in sizes):
            return True
        if self._sound.format == "NIST" and (count := re.search(rb"sample_count -i (\d+)", self._header)):
            return self._position < int(count[1])
        # An MP3's length can be an estimate, and a streamed file's is given as the largest integer.
        return self._position < self._sound.frames * (0.9 if self._sound.format == "MP3" else 1) < 1 << 62


class _Media(Recording):
    """The first audio track of M4A, WebM, video and the like, through PyAV."""

    def __init__(self, file: IO[bytes], name: str, resources: ExitStack) -> None:
        import av

        self._name, self._bad_packets = name, 0
        options = {"format_whitelist": _MEDIA_FORMATS}
        source: Any = _Nameless(file)
        try:
            container = av.open(source, "r", container_options=options, metadata_errors="ignore")
            resources.enter_context(container)
            if not container.streams.audio:
                raise InputError("this has no audio track", "Check the file.")
            self._frames = self._decode(container)
            self._first = next(self._frames)
        except (av.FFmpegError, StopIteration, ValueError):
            raise InputError(_NOT_AUDIO, _CONVERT) from None
        self.sample_rate = self._first.sample_rate

    def blocks(self) -> Iterator[Array]:
        import av

        to_floats, position = av.AudioResampler(format="fltp"), 0
        try:
            for frame in itertools.chain([self._first], self._frames):
                for converted in to_floats.resample(frame):
                    position += converted.samples
                    yield converted.to_ndarray().T
        except (av.FFmpegError, ValueError):
            _warn_cut_short(self._name, position / self.sample_rate)
        if self._bad_packets:
            log.warning(
                "%s: passed over %d packets that could not be decoded.", self._name, self._bad_packets
            )

    def _decode(self, container: Any) -> Iterator[Any]:
        """One bad packet, such as a tag between joined MP3s, must not cost all that follows it."""
        import av

        for packet in container.demux(audio=0):
            try:
                yield from packet.decode()
            except av.InvalidDataError:
                self._bad_packets += 1


def _through_ffmpeg(file: IO[bytes], name: str, resources: ExitStack) -> Recording:
    program = shutil.which("ffmpeg")
    if not program:
        problem = "this is not WAV, FLAC, Ogg, MP3, AIFF or plain SPHERE, and other formats need FFmpeg"
        raise InputError(problem, _INSTALL)
    # M4A cannot be read from a pipe, and a copy serves for files that have no path.
    copy = _spooled(b"", file, resources)
    command = [program, "-nostdin", "-v", "quiet", "-format_whitelist", _MEDIA_FORMATS]
    command += ["-i", f"file:{copy.name}", "-map", "0:a:0", "-c:a", "pcm_f32le", "-f", "wav", "-"]
    process = resources.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
    resources.callback(process.kill)
    assert process.stdout
    _, layout = _read_wav_header(process.stdout)
    if not layout:
        raise InputError(_NOT_AUDIO, _CONVERT)
    return _Wav(process.stdout, name, layout)


def _spooled(head: bytes, rest: IO[bytes], resources: ExitStack) -> IO[bytes]:
    copy = resources.enter_context(tempfile.NamedTemporaryFile(prefix="recog-"))  # noqa: SIM115
    copy.write(head)
    shutil.copyfileobj(rest, copy)
    copy.flush()
    return copy


def _read(file: IO[bytes], size: int) -> bytes:
    """`size` bytes unless the file ends first. An unbuffered pipe may hand over fewer at a time."""
    parts = []
    while size > 0 and (part := file.read(size)):
        parts.append(part)
        size -= len(part)
    return b"".join(parts)


def _is_seekable(file: IO[bytes]) -> bool:
    return hasattr(file, "seekable") and file.seekable()


def _warn_cut_short(name: str, seconds: float) -> None:
    log.warning("%s: the audio is cut short or damaged, so only its first %.2f s are used.", name, seconds)
