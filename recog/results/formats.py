"""Results as text. A writer takes the parts of one recording, and yields its text as soon as it can."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

from recog.results.results import Result
from recog.results.subtitles import as_srt, as_vtt

Writer: TypeAlias = Callable[[Iterable[Result]], Iterator[str]]


def as_words(parts: Iterable[Result], with_id: bool = False) -> Iterator[str]:
    gap = ""
    for part in parts:
        for text in filter(None, [part.id if with_id and not gap else "", part.text]):
            yield gap + text
            gap = " "
        if part.finished:
            yield "\n"


def as_kaldi_text(parts: Iterable[Result]) -> Iterator[str]:
    return as_words(parts, with_id=True)


def as_json(parts: Iterable[Result]) -> Iterator[str]:
    yield json.dumps(Result.joined(list(parts)).to_dict(), ensure_ascii=False) + "\n"


def as_ctm(parts: Iterable[Result]) -> Iterator[str]:
    for part in parts:
        yield "".join(
            f"{part.id} 1 {word.start:.3f} {word.end - word.start:.3f} {word.word} {word.confidence:.3f}\n"
            for word in part.words
        )


def as_trn(parts: Iterable[Result]) -> Iterator[str]:
    for part in parts:
        yield f"{part.text} ".lstrip()
        if part.finished:
            # The id is whatever stands in the line's last parentheses, so it can hold none itself.
            yield f"({re.sub('[()]', '_', part.id)})\n"


WRITERS: dict[str, Writer] = {
    "text": as_kaldi_text,
    "json": as_json,
    "srt": as_srt,
    "vtt": as_vtt,
    "ctm": as_ctm,
    "trn": as_trn,
}


def file_stem(name: str) -> str:
    """An id may hold a slash, which must not lead out of a folder."""
    return re.sub(r"[/\\%\0]", lambda found: f"%{ord(found[0]):02X}", name)
