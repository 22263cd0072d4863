"""M4A, WebM, video and the like, through PyAV or else the ffmpeg program."""

import importlib.util
import itertools
import logging
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO, Any

from recog.base.errors import InputError
from recog.base.types import Array
from recog.frontend.audio import wav
from recog.frontend.audio.reader import AudioReader, Nameless, spooled, warn_cut_short

log = logging.getLogger(__name__)

INSTALL = "Install ffmpeg, or run: pip install av"

# Left to itself FFmpeg also follows playlists, which name other files and network addresses.
_FORMATS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,eac3,flac,flv,matroska,mov,mp3,mpeg,mpegts,nistsphere,ogg,w64,wav,wv"
)


def is_available() -> bool:
    return bool(importlib.util.find_spec("av") or shutil.which("ffmpeg"))


def open_media(file: IO[bytes], name: str, resources: ExitStack) -> AudioReader | None:
    """The first audio track of a seekable file, or None if FFmpeg can make nothing of it."""
    file.seek(0)
    try:
        import av
    except ImportError:
        return _through_program(file, name, resources)
    source: Any = Nameless(file)
    try:
        container = av.open(
            source, "r", container_options={"format_whitelist": _FORMATS}, metadata_errors="ignore"
        )
        return _Track(resources.enter_context(container), name)
    except (av.FFmpegError, StopIteration, ValueError):
        return None


class _Track(AudioReader):
    def __init__(self, container: Any, name: str) -> None:
        import av

        if not container.streams.audio:
            raise InputError("this has no audio track", "Check the file.")
        self._name, self._bad_packets = name, 0
        self._frames = self._decode(container)
        self._first = next(self._frames)
        self.sample_rate = self._first.sample_rate
        stream = container.streams.audio[0]
        if stream.duration:
            self.seconds = float(stream.duration * stream.time_base)
        elif container.duration and len(container.streams) == 1:
            self.seconds = container.duration / av.time_base
        # Other containers' lengths are guessed from the bit rate.
        self._length_is_stated = container.format.name.startswith(("mov", "matroska"))

    def blocks(self) -> Iterator[Array]:
        import av

        position, damaged = 0, False
        try:
            for frame in self._uniform_frames():
                position += frame.samples
                yield frame.to_ndarray().T
        except (av.FFmpegError, ValueError):
            damaged = True
        seconds = position / self.sample_rate
        if damaged or (self._length_is_stated and seconds < 0.98 * (self.seconds or 0) - 0.25):
            warn_cut_short(self._name, seconds)
        elif self._bad_packets:
            log.warning(
                "%s: passed over %d packets that could not be decoded.", self._name, self._bad_packets
            )

    def _uniform_frames(self) -> Iterator[Any]:
        """Floats at the first frame's rate. Broadcasts and joined files change rate; a resampler cannot."""
        import av

        frames = itertools.chain([self._first], self._frames)
        for _, run in itertools.groupby(frames, lambda f: (f.sample_rate, f.layout.name, f.format.name)):
            resampler = av.AudioResampler(format="fltp", rate=self.sample_rate)
            for frame in itertools.chain(run, [None]):
                yield from resampler.resample(frame)

    def _decode(self, container: Any) -> Iterator[Any]:
        """One bad packet, such as a tag between joined MP3s, must not cost all that follows it."""
        import av

        for packet in container.demux(audio=0):
            try:
                yield from packet.decode()
            except av.InvalidDataError:
                self._bad_packets += 1


def _through_program(file: IO[bytes], name: str, resources: ExitStack) -> AudioReader | None:
    program = shutil.which("ffmpeg")
    if not program:
        problem = "this is not WAV, FLAC, Ogg, MP3, AIFF or plain SPHERE, and other formats need FFmpeg"
        raise InputError(problem, INSTALL)
    # M4A cannot be read from a pipe, and a copy serves for files that have no path.
    copy = spooled(b"", file, resources)
    command = [program, "-nostdin", "-v", "quiet", "-format_whitelist", _FORMATS]
    command += ["-i", f"file:{copy.name}", "-map", "0:a:0", "-c:a", "pcm_f32le", "-f", "wav", "-"]
    process = resources.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
    resources.callback(process.kill)
    assert process.stdout
    _, layout = wav.read_header(process.stdout)
    return wav.Wav(process.stdout, name, layout) if layout else None
