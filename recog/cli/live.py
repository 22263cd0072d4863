"""The live side of `recog transcribe`: a segment is written as soon as a pause ends it."""

import shutil
import sys
from collections.abc import Iterable, Iterator
from typing import Any

from recog.decoding import formats
from recog.decoding.recognizer import Recognizer
from recog.decoding.results import Result


def live_parts(name: str, recognizer: Recognizer, chunks: Iterable[Any]) -> Iterator[Result]:
    """A part for each segment. Ctrl-C ends the audio, so that the words under way are not lost."""
    interrupted, rest = False, iter(chunks)
    while True:
        try:
            chunk = next(rest, None)
        except KeyboardInterrupt:
            chunk, interrupted = None, True
        segments = recognizer.finish() if chunk is None else recognizer.accept(chunk)
        _show_partial("")
        for segment in segments:
            yield Result(name, segment.end, (segment,), finished=False)
        if chunk is None:
            break
        if sys.stderr.isatty():
            _show_partial(recognizer.partial)
    yield Result(name, recognizer.seconds, ())
    if interrupted:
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
