"""What Whisper and its ports write for one recording: JSON, TSV, or the lines that they print."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from recog.base.errors import InputError
from recog.corpus import tables

_PRINTED = re.compile(r"\[\s*\d[\d:.,]*s?\s*--?>\s*\d[\d:.,]*s?\s*\](.*)")
_SPACE = re.compile(r"[\s,]*")
# whisper.cpp's stand-ins for silence and for tokens that are not text
_NOT_WORDS = re.compile(r"\[BLANK_AUDIO\]|\[_[A-Z]+_\d*\]|<\|[^|<>]*\|>")


def is_whisper(lines: Sequence[str]) -> bool:
    """Of lines that are not blank. A log may open with any number of other messages."""
    if tables.find_header(lines, "start", "end") or any(map(_PRINTED.fullmatch, lines)):
        return True
    try:
        first = next(_objects("\n".join(lines))) if lines[0].startswith("{") else {}
    except (ValueError, RecursionError):
        return False
    return "id" not in first and not first.keys().isdisjoint(("text", "segments", "transcription", "partial"))


def spoken_words(lines: Sequence[str], path: Path) -> list[str]:
    if next(filter(None, lines), "").startswith("{"):
        try:
            texts = [_text(each) for each in _objects("\n".join(lines))]
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            remedy = 'Write it as {"text": "some words"}.'
            raise InputError(
                "this is not Whisper's JSON", remedy, path, getattr(error, "lineno", 1)
            ) from None
    elif header := tables.find_header(lines, "start", "end"):
        texts = [tables.field(row, "text") or "" for _, row in tables.rows_under(header, lines, path)]
    else:
        texts = [found[1] for line in lines if (found := _PRINTED.fullmatch(line))]
    return _NOT_WORDS.sub(" ", " ".join(texts)).split()


def _objects(text: str) -> Iterator[Any]:
    """One after another, as a program that prints each result leaves them."""
    decoder, end = json.JSONDecoder(), 0
    while (gap := _SPACE.match(text, end)) and gap.end() < len(text):
        value, end = decoder.raw_decode(text, gap.end())
        yield value


def _text(result: dict[str, Any]) -> str:
    if "partial" in result:
        return ""
    whole = result.get("text", result.get("transcription"))
    if isinstance(whole, str):
        return whole
    return " ".join(segment["text"] for segment in (result["segments"] if whole is None else whole))
