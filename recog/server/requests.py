"""The requests that carry audio. Their methods take time, and are called off the event loop."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from wyoming.asr import Transcript
from wyoming.audio import AudioChunk, AudioChunkConverter, AudioFormat
from wyoming.event import Eventable
from wyoming.wake import Detection, NotDetected

from recog.decoding.recognizer import Recognizer
from recog.server.connection import Refusal
from recog.server.service import Service, wake_name


class Request(ABC):
    hop_seconds: ClassVar[float]  # Audio is best given in pieces this long.

    def __init__(self, service: Service, context: dict[str, Any] | None) -> None:
        self._service, self._context = service, context
        self._recognizer: Recognizer | None = None

    @abstractmethod
    def hear(self, chunk: AudioChunk, is_last: bool) -> list[Eventable]:
        """The replies that this audio calls for."""


class Transcription(Request):
    hop_seconds = 0.48  # Nothing is told before the end, and long hops are less work.

    def __init__(
        self, service: Service, context: dict[str, Any] | None = None, name: str | None = None
    ) -> None:
        super().__init__(service, context)
        self._name = name
        self._texts: list[str] = []

    def hear(self, chunk: AudioChunk, is_last: bool) -> list[Eventable]:
        if self._recognizer is None:
            self._recognizer = self._service.transcriber(chunk.rate, self._name)
            self._recognizer.hop_seconds = self.hop_seconds
        events = self._recognizer.events(_samples(chunk), last=is_last)
        self._texts += [event.text for event in events if event.kind == "final"]
        return [Transcript(" ".join(self._texts), self._context, self._service.language)] if is_last else []


class Watch(Request):
    """For wake words. It goes on after each."""

    hop_seconds = 0.16

    def __init__(self, service: Service, context: dict[str, Any] | None, names: Sequence[str] | None) -> None:
        super().__init__(service, context)
        known = [wake_name(each) for each in service.model.wake_phrases]
        self._names, self._has_detected = [each for each in known if not names or each in names], False
        if not self._names:
            remedy = f"Choose from: {', '.join(known)}." if known else "Start the server with --wake."
            raise Refusal("no-wake-word", f"there is no such wake word. {remedy}")

    def hear(self, chunk: AudioChunk, is_last: bool) -> list[Eventable]:
        recognizer = self._recognizer = self._recognizer or self._service.waker(chunk.rate)
        events = recognizer.events(_samples(chunk), last=is_last)
        if recognizer.is_awake:
            recognizer.reset()  # The command is another request's business.
        timestamp = round(1000 * recognizer.seconds) if chunk.timestamp is None else chunk.timestamp
        names = [wake_name(event.text) for event in events if event.kind == "wake"]
        replies: list[Eventable] = [
            Detection(name, timestamp, context=self._context) for name in names if name in self._names
        ]
        self._has_detected |= bool(replies)
        return [NotDetected(self._context)] if is_last and not self._has_detected else replies


def frame_bytes(form: AudioFormat) -> int:
    return form.width * form.channels


def _samples(chunk: AudioChunk) -> np.ndarray:
    audio = AudioChunkConverter(width=2).convert(chunk).audio
    return np.frombuffer(audio, "<i2").reshape(-1, chunk.channels)
