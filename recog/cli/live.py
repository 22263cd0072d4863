"""The live side of `recog transcribe`: a segment is written as soon as a pause ends it."""

import itertools
import json
import logging
import shutil
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from recog.decoding.events import Event
from recog.decoding.recognizer import Recognizer
from recog.results import Result, formats

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Notice(Result):
    """A part with no segment, for something else that happened while a wake phrase is in use."""

    event: Event | None = None


def live_parts(name: str, recognizer: Recognizer, chunks: Iterable[Any]) -> Iterator[Result]:
    """A part for each segment. Ctrl-C ends the audio, so that no words are lost."""
    has_wake = not recognizer.is_awake
    with _Stopper() as stopper:
        for chunk in itertools.chain(stopper.until_pressed(chunks), [None]):
            events = recognizer.events(last=True) if chunk is None else recognizer.events(chunk)
            _show_partial("")
            for event in events:
                if event.segment:
                    yield Result(name, event.segment.end, (event.segment,), finished=False)
                elif has_wake and event.kind != "partial":
                    log.info("%s at %.2f s", event.kind, event.time)
                    yield _Notice(name, event.time, (), finished=False, event=event)
            if sys.stderr.isatty():
                _show_partial(recognizer.partial)
    yield Result(name, recognizer.seconds, ())
    if stopper.is_pressed:
        raise KeyboardInterrupt


class _Stopper:
    """Holds back the first Ctrl-C, unless it comes during a wait for audio."""

    is_pressed = _is_waiting = False

    def __enter__(self) -> "_Stopper":
        is_main = threading.current_thread() is threading.main_thread()
        self._previous = signal.signal(signal.SIGINT, self._press) if is_main else None
        return self

    def __exit__(self, *_: object) -> None:
        if self._previous is not None:
            signal.signal(signal.SIGINT, self._previous)

    def until_pressed(self, chunks: Iterable[Any]) -> Iterator[Any]:
        rest = iter(chunks)
        while True:
            try:
                self._is_waiting = True
                chunk = None if self.is_pressed else next(rest, None)
                self._is_waiting = False
            except KeyboardInterrupt:
                return
            if chunk is None:
                return
            yield chunk

    def _press(self, *_: object) -> None:
        was_pressed, self.is_pressed = self.is_pressed, True
        if was_pressed or self._is_waiting:
            raise KeyboardInterrupt


def line_by_line(write: formats.Writer, is_json: bool) -> formats.Writer:
    """For the formats that hold a recording in one line: a line for each segment."""

    def write_lines(parts: Iterable[Result]) -> Iterator[str]:
        for part in parts:
            if part.segments:
                yield "".join(write([Result(part.id, part.duration, part.segments)]))
            elif is_json and isinstance(part, _Notice) and (event := part.event):
                # It has the keys of any other line, and no text, so that a reader of commands takes nothing.
                fields = part.to_dict() | {"event": event.kind}
                fields |= {"phrase": event.text} if event.kind == "wake" else {}
                yield json.dumps(fields, ensure_ascii=False) + "\n"

    return write_lines


def _show_partial(text: str) -> None:
    if sys.stderr.isatty():
        dimmed = f"\x1b[2m{text[-(shutil.get_terminal_size().columns - 1) :]}\x1b[0m"
        print(f"\r\x1b[K{dimmed}", end="", file=sys.stderr, flush=True)
