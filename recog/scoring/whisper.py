"""What Whisper and its ports write for one recording: JSON, TSV, or the lines that they print."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from recog.base.errors import InputError

_HEADER = re.compile(r"(?i)\"?start\"?([\t,;])\"?end\"?\1\"?text\"?")
_ROW = re.compile(r"\d+(?:[.,]\d+)?[\t,;]\d+(?:\.\d+)?(?:[\t,;](.*))?")
_PRINTED = re.compile(r"\[\s*\d[\d:.,]*s?\s*--?>\s*\d[\d:.,]*s?\s*\](.*)")
_SPACE = re.compile(r"[\s,]*")
# whisper.cpp's stand-ins for silence and for tokens that are not text
_NOT_WORDS = re.compile(r"\[BLANK_AUDIO\]|\[_[A-Z]+_\d*\]|<\|[^|<>]*\|>")


def is_whisper(lines: Sequence[str]) -> bool:
    """Of lines that are not blank. A log may open with any number of other messages."""
    if _HEADER.fullmatch(lines[0]) or any(map(_PRINTED.fullmatch, lines)):
        return True
    try:
        first = next(_objects("\n".join(lines))) if lines[0].startswith("{") else {}
    except (ValueError, RecursionError):
        return False
    return "id" not in first and not first.keys().isdisjoint(("text", "segments", "transcription", "partial"))


def spoken_words(lines: Sequence[str], path: Path) -> list[str]:
    numbered = [(number, line) for number, line in enumerate(lines, 1) if line]
    if numbered and numbered[0][1].startswith("{"):
        try:
            texts = [_text(each) for each in _objects("\n".join(lines))]
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            remedy = 'Write it as {"text": "some words"}.'
            raise InputError(
                "this is not Whisper's JSON", remedy, path, getattr(error, "lineno", 1)
            ) from None
    elif numbered and _HEADER.fullmatch(numbered[0][1]):
        texts = [_cell(line, path, number) for number, line in numbered[1:] if line.strip(",;")]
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
    whole = result.get("text", result.get("transcription", "partial"))
    if isinstance(whole, str):
        return whole
    return " ".join(segment["text"] for segment in (result["segments"] if whole is None else whole))


def _cell(line: str, path: Path, number: int) -> str:
    if not (row := _ROW.fullmatch(line)):
        raise InputError("this row cannot be read", "Write it as: start, end and text.", path, number)
    text = row[1] or ""
    is_quoted = re.fullmatch(r'"(?:[^"]|"")*"', text)
    return text[1:-1].replace('""', '"') if is_quoted else text
