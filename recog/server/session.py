"""One client's conversation: which event is answered how."""

import asyncio
from collections.abc import Callable
from typing import Any

from wyoming.audio import AudioChunk, AudioFormat
from wyoming.event import Event
from wyoming.ping import Pong

from recog.frontend.audio import MAX_CHANNELS, MAX_SAMPLE_RATE, MIN_SAMPLE_RATE
from recog.server.connection import Connection, Refusal
from recog.server.limits import Limits
from recog.server.requests import Request, Transcription, Watch, frame_bytes
from recog.server.service import Service

_MAX_TEXT = 1000  # characters, of a sentence whose intent is asked
_FORMATS = {"rate": (MIN_SAMPLE_RATE, MAX_SAMPLE_RATE), "width": (1, 4), "channels": (1, MAX_CHANNELS)}
_UNSTATED = AudioFormat(16000, 2, 1)


class Session:
    def __init__(self, connection: Connection, current: Callable[[], Service], limits: Limits) -> None:
        self._connection, self._current, self._limits = connection, current, limits
        self._begin(None)

    async def run(self) -> None:
        while event := await self._connection.read():
            await self._answer(event)
            await asyncio.sleep(0)  # A read from a full buffer would never let another client in.

    async def _answer(self, event: Event) -> None:
        """The protocol has a server ignore the events that it does not know."""
        service, write = self._current(), self._connection.write
        match event.type:
            case "describe":
                await write(service.info)
            case "ping":
                await write(Pong(_field(event, "text", str)))
            case "transcribe":
                self._begin(
                    Transcription(service, _field(event, "context", dict), _field(event, "name", str))
                )
            case "detect":
                self._begin(Watch(service, _field(event, "context", dict), _field(event, "names", list)))
            case "audio-start":
                self._begin(self._request if self._format is None else None)
                self._take_format(event)
            case "audio-chunk":
                await self._take_audio(event)
            case "audio-stop":
                await self._pass_on(len(self._audio), is_last=True)
                self._begin(None)
            case "recognize" | "transcript":  # Home Assistant asks for an intent with the second.
                text = _field(event, "text", str) or ""
                if len(text) > _MAX_TEXT:
                    raise Refusal("too-large", f"a sentence may have {_MAX_TEXT:,} characters at most")
                await write(await asyncio.to_thread(service.intent, text, _field(event, "context", dict)))

    def _begin(self, request: Request | None) -> None:
        """With None, any audio that follows is transcribed."""
        self._request, self._audio, self._num_bytes = request, bytearray(), 0
        self._format: AudioFormat | None = None
        self._timestamp: int | None = None

    def _take_format(self, event: Event) -> AudioFormat:
        for name, (lowest, highest) in _FORMATS.items():
            if not lowest <= (_field(event, name, int) or 0) <= highest:
                raise Refusal("malformed", f"the audio's {name} must be from {lowest:,} to {highest:,}")
        form = AudioFormat(*(event.data[name] for name in _FORMATS))
        if self._num_bytes and form != self._format:
            raise Refusal("malformed", "the audio's format changed within a stream")
        self._format = form
        return form

    async def _take_audio(self, event: Event) -> None:
        form, self._timestamp = self._take_format(event), event.data.get("timestamp")
        second = form.rate * frame_bytes(form)
        self._audio += event.payload or b""
        self._num_bytes += len(event.payload or b"")
        if not isinstance(self._request, Watch) and self._num_bytes > self._limits.max_audio_seconds * second:
            raise Refusal("too-long", f"the audio may last {self._limits.max_audio_seconds:g} s at most")
        # A hop at a time goes to a thread, so that clients take turns however much they send at once.
        hop = round((self._request or Transcription).hop_seconds * form.rate) * frame_bytes(form)
        while len(self._audio) >= hop:
            await self._pass_on(hop)

    async def _pass_on(self, num_bytes: int, is_last: bool = False) -> None:
        form = self._format or _UNSTATED
        audio = bytes(self._audio[: num_bytes - num_bytes % frame_bytes(form)])
        del self._audio[:num_bytes]
        chunk = AudioChunk(form.rate, form.width, form.channels, audio, self._timestamp)
        self._request = self._request or Transcription(self._current())
        for reply in await asyncio.to_thread(self._request.hear, chunk, is_last):
            await self._connection.write(reply)


def _field(event: Event, name: str, kind: type) -> Any:
    """None if it is left out."""
    value = event.data.get(name)
    if value is not None and type(value) is not kind:
        raise Refusal("malformed", f"the {name} of {event.type} has the wrong type")
    return value
