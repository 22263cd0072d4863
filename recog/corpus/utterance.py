"""A stretch of a recording, where its audio comes from, and what is known of it."""

from __future__ import annotations

import logging
import re
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from recog.base.errors import InputError

if TYPE_CHECKING:
    from recog.base.types import AnyPath, Array

log = logging.getLogger(__name__)

STANDARD_INPUT = Path("-")
_EXTRACT = "Kaldi archives are not read: extract the recordings with wav-copy."
_OVERSHOOT_SECONDS = 0.5  # as far as Kaldi lets a segment pass the end of its recording


class Origin(NamedTuple):
    path: Path
    line: int

    def __str__(self) -> str:
        return f"{self.path}:{self.line}"


@dataclass(frozen=True)
class Command:
    """A shell command from `wav.scp` that writes a recording to its standard output."""

    text: str

    def __str__(self) -> str:
        return f"{self.text} |"

    @contextmanager
    def output(self) -> Iterator[Path]:
        # A file, unlike a pipe, serves every audio format and lets a segment be sought.
        with tempfile.TemporaryDirectory(prefix="recog-") as folder:
            path = Path(folder) / "command-output"
            with path.open("wb") as out:
                done = subprocess.run(
                    self.text, shell=True, stdin=subprocess.DEVNULL, stdout=out, stderr=subprocess.PIPE
                )
            if done.returncode:
                reason = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
                problem = f"failed with status {done.returncode}" + (f" ({reason})" if reason else "")
                raise InputError(problem, "Try it in a shell.")
            yield path


@dataclass(frozen=True)
class Utterance:
    """A stretch of one recording, and what is known of it. Its audio is not touched until it is read."""

    id: str
    audio: Path | Command | None  # None for a transcript whose recording the corpus lacks
    speaker: str | None = None
    words: tuple[str, ...] | None = None
    start_seconds: float = 0.0
    end_seconds: float | None = None
    origin: Origin | None = None  # of the transcript
    audio_origin: Origin | None = None  # the line that names the audio
    channel: int | None = None  # counted from 0, where `segments` names one
    recording: str | None = None  # the id of the whole of which this is a segment
    side: str | None = None  # the channel's name in CTM and STM, where the corpus gives one
    wanted_audio: str | None = None  # what a manifest names, where that is absent
    track: int | None = None  # of a video's audio tracks, counted from 0

    def ctm_place(self, channel: int | None = None) -> tuple[str, str, float]:
        """The recording, the channel and the start in seconds, by which a CTM file places these words."""
        number = self.channel if channel is None else channel
        side = self.side if self.side and channel is None else str((number or 0) + 1)
        return self.recording or self.id, side, self.start_seconds

    @property
    def is_pipe(self) -> bool:
        """Whether the audio can be read only once: standard input, a named pipe or a device."""
        if self.audio == STANDARD_INPUT:
            return True
        with suppress(OSError):
            return isinstance(self.audio, Path) and (self.audio.is_fifo() or self.audio.is_char_device())
        return False

    def seconds(self) -> float | None:
        """An estimate of the length that reads no more than a header. None where that gives none."""
        from recog.frontend.audio import stated_seconds

        end = self.end_seconds
        if end is None and isinstance(self.audio, Path) and not self.is_pipe:
            end = stated_seconds(self.audio)
        return None if end is None else max(end - self.start_seconds, 0.0)

    def read(self, sample_rate: int, channel: int | None = None) -> Array:
        """The samples, as float32 mono."""
        import numpy as np

        return np.concatenate([np.zeros(0, np.float32), *self.stream(sample_rate, channel)])

    def stream(self, sample_rate: int, channel: int | None = None) -> Iterator[Array]:
        """The same samples in chunks."""
        from recog.frontend.audio import stream_audio

        reached = self.start_seconds
        with self._audio_file() as path:
            for chunk in stream_audio(
                path,
                sample_rate,
                channel=self.channel if channel is None else channel,
                start_seconds=self.start_seconds,
                end_seconds=self.end_seconds,
            ):
                reached += len(chunk) / sample_rate
                yield chunk
        if self.end_seconds and self.end_seconds > reached + _OVERSHOOT_SECONDS:
            message = "%s: the segment ends at %g s, but its recording at %.2f s."
            log.warning(message, self.id, self.end_seconds, reached)

    @contextmanager
    def _audio_file(self) -> Iterator[AnyPath]:
        """A path to read. An error in the block is laid at the line that names the audio."""
        from recog.frontend.audio import Track

        def in_track(path: AnyPath) -> AnyPath:
            return path if self.track is None else Track(path, self.track)

        if self.audio is None:
            place = self.audio_origin or self.origin or ()
            raise InputError(f"'{self.id}' has no recording", "Add one, or remove this line.", *place)
        try:
            if isinstance(self.audio, Command):
                with self.audio.output() as path:
                    yield in_track(path)
            else:
                yield in_track("-" if self.audio == STANDARD_INPUT else self.audio)
        except InputError as error:
            if self.audio_origin is None:
                raise
            remedy = _EXTRACT if re.search(r"\.ark:\d+$", str(self.audio)) else error.remedy
            raise InputError(f"{self.audio}: {error.problem}", remedy, *self.audio_origin) from None
