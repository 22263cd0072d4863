"""The live side of `recog transcribe`: a segment is written as soon as a pause ends it."""

import itertools
import shutil
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from typing import Any

from recog.decoding.recognizer import Recognizer
from recog.results import Result, formats


def live_parts(name: str, recognizer: Recognizer, chunks: Iterable[Any]) -> Iterator[Result]:
    """A part for each segment. Ctrl-C ends the audio, so that no words are lost."""
    with _Stopper() as stopper:
        for chunk in itertools.chain(stopper.until_pressed(chunks), [None]):
            segments = recognizer.finish() if chunk is None else recognizer.accept(chunk)
            _show_partial("")
            for segment in segments:
                yield Result(name, segment.end, (segment,), finished=False)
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


def line_by_line(write: formats.Writer) -> formats.Writer:
    """For the formats that hold a recording in one line: a line for each segment."""

    def write_lines(parts: Iterable[Result]) -> Iterator[str]:
        for part in parts:
            if part.segments:
                yield "".join(write([Result(part.id, part.duration, part.segments)]))

    return write_lines


def _show_partial(text: str) -> None:
    if sys.stderr.isatty():
        dimmed = f"\x1b[2m{text[-(shutil.get_terminal_size().columns - 1) :]}\x1b[0m"
        print(f"\r\x1b[K{dimmed}", end="", file=sys.stderr, flush=True)
