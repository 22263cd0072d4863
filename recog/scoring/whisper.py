"""What Whisper and its ports write for one recording: JSON, TSV, or the lines that they print."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from recog.base.errors import InputError
from recog.corpus import tables

_PRINTED = re.compile(r"\[\s*\d[\d:.,]*s?\s*--?>\s*\d[\d:.,]*s?\s*\](.*)")
_SPACE = re.compile(r"[\s,]*")
# whisper.cpp's stand-ins for silence and for tokens that are not text, and WhisperX's speakers
_NOT_WORDS = re.compile(r"\[SPEAKER_\d+\]:?|\[BLANK_AUDIO\]|\[_[A-Z]+_\d*\]|<\|[^|<>]*\|>")


def opens_json(lines: Sequence[str]) -> bool:
    """With an object, or an array of them."""
    return bool(re.match(r"\[?\s*\{", "".join(islice(filter(None, lines), 2))))


def is_whisper(lines: Sequence[str]) -> bool:
    """Of lines that are not blank. A log may open with any number of other messages."""
    if tables.find_header(lines, "start", "end") or any(map(_PRINTED.fullmatch, lines)):
        return True
    try:
        first = next(_objects("\n".join(lines))) if opens_json(lines) else {}
    except (ValueError, RecursionError):
        return False
    if isinstance(first, list):
        # Whisper numbers its segments, while utterances have names or recordings.
        segment = first[0]
        is_named = isinstance(segment.get("id"), str) or tables.field(segment, "audio")
        return "text" in segment and not is_named and not segment.keys().isdisjoint(("start", "timestamp"))
    return "id" not in first and not first.keys().isdisjoint(("text", "segments", "transcription", "partial"))


def spoken_words(lines: Sequence[str], path: Path) -> list[str]:
    if opens_json(lines):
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


def _text(result: dict[str, Any] | list[dict[str, Any]]) -> str:
    if isinstance(result, list):
        return " ".join(segment["text"] for segment in result)
    if "partial" in result:
        return ""
    whole = result.get("text", result.get("transcription"))
    if isinstance(whole, str):
        return whole
    return " ".join(segment["text"] for segment in (result["segments"] if whole is None else whole))
