"""The one reader of audio: any file, pipe or array in, and float32 mono at the wanted rate out."""

import math
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from dataclasses import dataclass
from os import PathLike, fspath
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np
import soxr

from recog.base.errors import InputError, SettingsError, unreadable
from recog.base.settings import require
from recog.base.types import AnyPath, Array
from recog.frontend.audio.containers import open_recording

Source: TypeAlias = AnyPath | IO[bytes]

MIN_SAMPLE_RATE, MAX_SAMPLE_RATE = 1000, 768_000
MAX_CHANNELS = 64
# Floats that were saved on an integer scale are welcome. Far larger ones would overflow a power spectrum.
MAX_AMPLITUDE = 2.0**32

_OPPOSED_CORRELATION = -0.5
_ROUNDING = 1e-14  # of a sum of squares, which must not make two constant channels look opposed


@dataclass(frozen=True)
class Track(PathLike[str]):
    """One of a file's audio tracks, counted from 0. It serves wherever the path of a recording does."""

    path: AnyPath
    number: int

    def __fspath__(self) -> str:
        return fspath(self.path)


def read_audio(
    path: Source,
    sample_rate: int,
    *,
    channel: int | None = None,
    start_seconds: float = 0.0,
    end_seconds: float | None = None,
) -> Array:
    """All of `stream_audio` as one array."""
    chunks = stream_audio(
        path, sample_rate, channel=channel, start_seconds=start_seconds, end_seconds=end_seconds
    )
    return np.concatenate([np.zeros(0, np.float32), *chunks])


def stream_audio(
    path: Source,
    sample_rate: int,
    *,
    channel: int | None = None,
    start_seconds: float = 0.0,
    end_seconds: float | None = None,
) -> Iterator[Array]:
    """Chunks of float32 mono, with full scale at 1, from a path, `-` (standard input) or a binary file.

    `channel` counts from 0, and None mixes all of them. Memory does not grow with the recording's length.
    """
    require(0 <= start_seconds < math.inf, f"a recording cannot start at {start_seconds} s")
    in_order = end_seconds is None or end_seconds >= start_seconds
    require(in_order, f"the end ({end_seconds} s) comes before the start ({start_seconds} s)")
    name = _name_of(path)
    try:
        with ExitStack() as resources:
            track = path.number if isinstance(path, Track) else None
            recording = open_recording(resources.enter_context(_open(path)), name, resources, track)
            conformer = Conformer(recording.sample_rate, sample_rate, channel)
            first = round(start_seconds * recording.sample_rate)
            to_the_end = end_seconds is None or end_seconds == math.inf
            stop = sys.maxsize if to_the_end else round((end_seconds or 0.0) * recording.sample_rate)
            position = recording.skip(first)
            for block in recording.blocks():
                wanted = block[max(first - position, 0) : max(stop - position, 0)]
                if len(chunk := conformer.accept(wanted)):
                    yield chunk
                position += len(block)
                if position >= stop:
                    break
            if first > position:
                length = position / recording.sample_rate
                problem = f"the recording ends at {length:.2f} s, before the start at {start_seconds:g} s"
                raise InputError(problem, "Check the segment's times.")
            if len(chunk := conformer.finish()):
                yield chunk
    except OSError as error:
        raise unreadable(name, error) from None
    except InputError as error:
        raise InputError(error.problem, error.remedy, name) from None


def stated_seconds(path: AnyPath) -> float | None:
    """A file's length by its header, which may be wrong. None if it gives none or cannot be read."""
    with suppress(OSError, InputError), ExitStack() as resources:
        if Path(path).is_file():  # What is read from a pipe is gone.
            file = resources.enter_context(Path(path).open("rb"))
            return open_recording(file, fspath(path), resources).seconds
    return None


def conform(samples: Any, from_rate: int, to_rate: int, channel: int | None = None) -> Array:
    """A user's samples as float32 mono at `to_rate`.

    They may be floats, integers or 16-bit little-endian bytes, and [sample], [sample, channel] or
    [channel, sample].
    """
    floats = _as_floats(samples)
    if floats.ndim == 2 and 0 < floats.shape[0] < floats.shape[1]:
        floats = floats.T
    conformer = Conformer(from_rate, to_rate, channel)
    return np.concatenate([conformer.accept(floats), conformer.finish()])


class Conformer:
    """Mixes down and resamples a stream of chunks, each [sample], [sample, channel] or 16-bit bytes."""

    def __init__(self, from_rate: int, to_rate: int, channel: int | None = None) -> None:
        limits = f"Give one from {MIN_SAMPLE_RATE:,} to {MAX_SAMPLE_RATE:,} Hz."
        if not MIN_SAMPLE_RATE <= from_rate <= MAX_SAMPLE_RATE:
            raise InputError(f"the sample rate is {from_rate} Hz", limits)
        if not MIN_SAMPLE_RATE <= to_rate <= MAX_SAMPLE_RATE:
            raise SettingsError(f"cannot resample to {to_rate} Hz", limits)
        self._channel = channel
        self._resampler = None if from_rate == to_rate else soxr.ResampleStream(from_rate, to_rate, 1)
        self._products = np.zeros((0, 0))
        self._half_sample = b""

    def accept(self, samples: Any) -> Array:
        if _is_bytes(samples):
            data = self._half_sample + bytes(samples)
            whole = len(data) // 2 * 2
            samples, self._half_sample = data[:whole], data[whole:]
        floats = _as_floats(samples)
        check_samples(floats)
        mono = np.ascontiguousarray(self._mix(floats[:, None] if floats.ndim == 1 else floats))
        return self._resampler.resample_chunk(mono) if self._resampler else mono

    def finish(self) -> Array:
        """What the resampler still holds. The next chunk starts a new stream."""
        rest = np.zeros(0, np.float32)
        if self._resampler:
            rest = self._resampler.resample_chunk(rest, last=True)
            self._resampler.clear()
        self._products, self._half_sample = np.zeros((0, 0)), b""
        return rest

    def _mix(self, block: Array) -> Array:
        count = block.shape[1]
        if not 1 <= count <= MAX_CHANNELS:
            raise InputError(f"the audio has {count} channels", f"Give it from 1 to {MAX_CHANNELS}.")
        if self._channel is not None and not 0 <= self._channel < count:
            choice = f"Choose from 0 to {count - 1}." if count > 1 else "The only one is 0."
            raise InputError(f"there is no channel {self._channel}", choice)
        if self._channel is not None or count == 1:
            return block[:, self._channel or 0]
        signs = self._polarities(block)
        return sum((block[:, c] * signs[c] for c in range(1, count)), block[:, 0] * signs[0]) / count

    def _polarities(self, block: Array) -> Array:
        """-1 for each channel that has so far mirrored the first live one, and so would cancel it."""
        rows = np.vstack([np.ones(len(block)), block.T])
        earlier = self._products if len(self._products) == len(rows) else 0
        self._products = earlier + rows @ rows.T
        count, sums = max(self._products[0, 0], 1), self._products[0, 1:]
        scatter = self._products[1:, 1:] - np.outer(sums, sums) / count
        norms = np.sqrt(scatter.diagonal().clip(0))
        lead = np.argmax(norms >= 0.1 * norms.max())
        opposed = scatter[lead] < _OPPOSED_CORRELATION * norms[lead] * norms - _ROUNDING * count
        return np.where(opposed, np.float32(-1), np.float32(1))


def check_samples(samples: Array) -> None:
    if not -MAX_AMPLITUDE <= samples.min(initial=0) <= samples.max(initial=0) <= MAX_AMPLITUDE:
        raise InputError("the audio holds NaN, infinite or absurdly large samples", "Export it again.")


def _is_bytes(samples: Any) -> bool:
    """Any buffer of untyped bytes, such as the one that a sound card's library hands over."""
    try:
        return not isinstance(samples, np.ndarray) and memoryview(samples).format in "Bbc"
    except TypeError:
        return False


def _as_floats(samples: Any) -> Array:
    if _is_bytes(samples):
        if len(data := bytes(samples)) % 2:
            raise InputError("an odd number of bytes cannot be 16-bit samples", "Give whole samples.")
        samples = np.frombuffer(data, "<i2")
    remedy = "Give real numbers, shaped [sample] or [sample, channel]."
    try:
        array = np.asarray(samples)
    except ValueError:
        raise InputError("the channels differ in length", remedy) from None
    if array.dtype.kind not in "fiu" or array.ndim not in (1, 2):
        raise InputError(f"an array of {array.dtype} with the shape {array.shape} is not audio", remedy)
    if array.dtype.kind == "f":
        with np.errstate(over="ignore"):
            return array.astype(np.float32, copy=False)
    # No audio has 64 bits: such integers come from a list of 16-bit values.
    full_scale = 2.0 ** (8 * array.itemsize - 1) if array.itemsize < 8 else 2.0**15
    return array.astype(np.float32) / full_scale - (array.dtype.kind == "u")


def _open(source: Source) -> AbstractContextManager[IO[bytes]]:
    if not isinstance(source, str | PathLike):
        if not hasattr(source, "read") or not isinstance(source.read(0), bytes):
            raise InputError("this is neither a path nor a binary file", "Open files with mode 'rb'.")
        return nullcontext(source)
    if fspath(source) != "-":
        return Path(source).open("rb")
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("no audio is piped in", "Pipe a recording into the command, or name a file.")
    return nullcontext(sys.stdin.buffer)


def _name_of(source: Source) -> str:
    if isinstance(source, str | PathLike):
        return "standard input" if fspath(source) == "-" else fspath(source)
    name = getattr(source, "name", None)
    return name if isinstance(name, str) else "audio stream"
