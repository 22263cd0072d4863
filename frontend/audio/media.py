"""M4A, WebM, video and the like, through PyAV or else the ffmpeg program."""

import functools
import importlib.util
import itertools
import logging
import re
import shutil
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import IO, Any

import numpy as np

from recog.base.errors import InputError
from recog.base.types import Array
from recog.frontend.audio import wav
from recog.frontend.audio.reader import BLOCK_SAMPLES, AudioReader, Nameless, spooled, warn_cut_short

log = logging.getLogger(__name__)

INSTALL = "Install ffmpeg, or run: pip install av"

# Left to itself FFmpeg also follows playlists, which name other files and network addresses.
_FORMATS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,eac3,flac,flv,matroska,mov,mp3,mpeg,mpegts,nistsphere,ogg,w64,wav,wv"
)
# Containers whose packets carry times. In the rest, times are counted from the samples.
_CLOCKED = ("mov", "matroska", "mpeg", "flv", "asf", "avi")
# Times are rounded, and recorders' clocks jitter. Less than this is no gap.
_LEAST_GAP_SECONDS = 0.1
# Sound that runs ahead of the clock loses a packet now and then. A larger step back is a new clock.
_LONGEST_OVERLAP_SECONDS = 0.5
# A broadcast's clock may be reset, and players go straight on. In any container, hours of gap are damage.
_LONGEST_BROADCAST_GAP_SECONDS, _LONGEST_GAP_SECONDS = 10.0, 3600.0


def has_library() -> bool:
    return importlib.util.find_spec("av") is not None


def is_available() -> bool:
    return has_library() or bool(shutil.which("ffmpeg"))


def open_media(file: IO[bytes], name: str, resources: ExitStack, track: int | None) -> AudioReader | None:
    """An audio track of a seekable file, or None if FFmpeg can make nothing of it."""
    file.seek(0)
    try:
        import av
    except ImportError:
        return _through_program(file, name, resources, track)
    source: Any = Nameless(file)
    # Until version 19, a tag that is not UTF-8 is an error unless this says otherwise.
    tags: Any = {"metadata_errors": "ignore"} if int(av.__version__.partition(".")[0]) < 19 else {}
    try:
        container = av.open(source, "r", container_options={"format_whitelist": _FORMATS}, **tags)
        return _Track(resources.enter_context(container), name, track)
    except (av.FFmpegError, StopIteration, ValueError):
        return None


def no_such_track(track: int, count: int) -> InputError:
    choice = f"Choose from 0 to {count - 1}." if count > 1 else "The only one is 0."
    return InputError(f"there is no audio track {track}", choice)


def _choose(tracks: Sequence[tuple[bool, str]], wanted: int | None, name: str) -> int:
    """Of tracks given as whether each is marked as the default, and its language."""
    if not tracks:
        raise InputError("this has no audio track", "Check the file.")
    if wanted is not None:
        if not 0 <= wanted < len(tracks):
            raise no_such_track(wanted, len(tracks))
        return wanted
    chosen = next((number for number, (is_default, _) in enumerate(tracks) if is_default), 0)
    if len(tracks) > 1:
        labels = [f"{n} ({tag})" if tag not in ("", "und") else str(n) for n, (_, tag) in enumerate(tracks)]
        _announce(name, labels.pop(chosen), ", ".join(labels))
    return chosen


@functools.lru_cache(maxsize=64)  # A file is opened several times.
def _announce(name: str, chosen: str, others: str) -> None:
    log.info("%s: using audio track %s. --track chooses another: %s.", name, chosen, others)


class _Track(AudioReader):
    """Samples on the container's clock: silence fills a late start or a gap, so that subtitles fit."""

    def __init__(self, container: Any, name: str, track: int | None) -> None:
        import av

        streams = container.streams.audio
        tracks = [(_is_default(each), each.language or "") for each in streams]
        stream = streams[_choose(tracks, track, name)]
        if stream.codec_context is None:  # Older versions of PyAV would crash on its first packet.
            raise ValueError("there is no decoder")
        self._name, self._bad_packets = name, 0
        self._frames = self._decode(container, stream)
        self._first = next(self._frames)
        self.sample_rate = self._first.sample_rate
        kind = container.format.name
        self._origin = (container.start_time or 0) / av.time_base if kind.startswith(_CLOCKED) else None
        self._longest_gap = _LONGEST_BROADCAST_GAP_SECONDS if "mpeg" in kind else _LONGEST_GAP_SECONDS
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
            for block in self._on_the_clock():
                position += len(block)
                yield block
        except (av.FFmpegError, ValueError):
            damaged = True
        seconds = position / self.sample_rate
        if damaged or (self._length_is_stated and seconds < 0.98 * (self.seconds or 0) - 0.25):
            warn_cut_short(self._name, seconds)
        elif self._bad_packets:
            log.warning(
                "%s: passed over %d packets that could not be decoded.", self._name, self._bad_packets
            )

    def _on_the_clock(self) -> Iterator[Array]:
        origin, position = self._origin, 0
        for frame in self._uniform_frames():
            # Interleaved, since some versions of PyAV crash on a frame with eight planes.
            block = frame.to_ndarray().reshape(frame.samples, -1)
            if origin is not None and frame.time is not None:
                gap = frame.time - origin - position / self.sample_rate
                longest = self._longest_gap if position else _LONGEST_GAP_SECONDS
                if not -_LONGEST_OVERLAP_SECONDS < gap < longest:
                    origin += gap
                elif gap <= -_LEAST_GAP_SECONDS and position:
                    continue
                elif gap >= _LEAST_GAP_SECONDS:
                    missing, step = round(gap * self.sample_rate), BLOCK_SAMPLES // block.shape[1]
                    for done in range(0, missing, step):
                        yield np.zeros((min(step, missing - done), block.shape[1]), np.float32)
                    position += missing
            position += len(block)
            yield block

    def _uniform_frames(self) -> Iterator[Any]:
        """Floats at the first frame's rate. Broadcasts and joined files change rate; a resampler cannot."""
        import av

        frames = itertools.chain([self._first], self._frames)
        for _, run in itertools.groupby(frames, lambda f: (f.sample_rate, f.layout.name, f.format.name)):
            resampler = av.AudioResampler(format="flt", rate=self.sample_rate)
            for frame in itertools.chain(run, [None]):
                yield from resampler.resample(frame)

    def _decode(self, container: Any, stream: Any) -> Iterator[Any]:
        """One bad packet, such as a tag between joined MP3s, must not cost all that follows it."""
        import av

        for packet in container.demux(stream):
            try:
                yield from packet.decode()
            except av.InvalidDataError:
                self._bad_packets += 1


def _is_default(stream: Any) -> bool:
    disposition = stream.disposition
    return bool(getattr(disposition, "value", disposition) & 1)


def _through_program(
    file: IO[bytes], name: str, resources: ExitStack, track: int | None
) -> AudioReader | None:
    program = shutil.which("ffmpeg")
    if not program:
        problem = "this is not WAV, FLAC, Ogg, MP3, AIFF or plain SPHERE, and other formats need FFmpeg"
        raise InputError(problem, INSTALL)
    # M4A cannot be read from a pipe, and a copy serves for files that have no path.
    copy = spooled(b"", file, resources)
    command = [program, "-nostdin", "-hide_banner", "-format_whitelist", _FORMATS, "-i", f"file:{copy.name}"]
    # With no output named, it describes its input and stops.
    description = subprocess.run(command, capture_output=True).stderr.decode(errors="replace")
    if not (kind := re.search(r"(?m)^Input #0, (\w+)", description)):
        return None
    streams = re.findall(r"(?m)^ *Stream #0:\d+(?:\[\w+\])?(?:\((\w+)\))?: Audio: (.*)", description)
    chosen = _choose([("(default)" in rest, language) for language, rest in streams], track, name)
    command += ["-v", "quiet", "-map", f"0:a:{chosen}"]
    if kind[1].startswith(_CLOCKED):
        command += ["-af", f"aresample=async=1:min_hard_comp={_LEAST_GAP_SECONDS}:first_pts=0"]
    command += ["-c:a", "pcm_f32le", "-f", "wav", "-"]
    process = resources.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
    resources.callback(process.kill)
    assert process.stdout
    _, layout = wav.read_header(process.stdout)
    return wav.Wav(process.stdout, name, layout) if layout else None
