"""Words as subtitles that can be read: short lines, broken at pauses, and shown for long enough."""

import html
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from recog.results.results import Result, Word

LINE_CHARACTERS = 42
SHORTEST_SECONDS, LONGEST_SECONDS, PAUSE_SECONDS = 1.0, 6.0, 0.7
CHARACTERS_A_SECOND = 17


class Cue(NamedTuple):
    start: float
    end: float
    text: str

    def span(self, decimal_mark: str) -> str:
        def clock(seconds: float) -> str:
            whole, milliseconds = divmod(round(seconds * 1000), 1000)
            return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{decimal_mark}{milliseconds:03}"

        return f"{clock(self.start)} --> {clock(self.end)}"


def as_srt(parts: Iterable[Result]) -> Iterator[str]:
    # SubRip has no escapes, so look-alikes stand in for what players would take as markup.
    harmless = str.maketrans("<>{}", "＜＞｛｝")
    for number, cue in enumerate(_cues(parts), 1):
        yield f"{number}\n{cue.span(',')}\n{cue.text.translate(harmless)}\n\n"


def as_vtt(parts: Iterable[Result]) -> Iterator[str]:
    header = "WEBVTT\n\n"
    for cue in _cues(parts):
        yield f"{header}{cue.span('.')}\n{html.escape(cue.text, quote=False)}\n\n"
        header = ""
    yield header


def _cues(parts: Iterable[Result]) -> Iterator[Cue]:
    """A cue that is too brief to read stays on into the pause after it, so it waits for the next."""
    waiting = None
    for part in parts:
        for words in (words for segment in part.segments for words in _split(segment.words)):
            if waiting:
                yield waiting._replace(end=min(waiting.end, words[0].start))
            cue = Cue(words[0].start, min(words[-1].end, words[0].start + LONGEST_SECONDS), _lines(words))
            reading_seconds = max(SHORTEST_SECONDS, len(cue.text) / CHARACTERS_A_SECOND)
            waiting = cue._replace(end=cue.start + reading_seconds)
            if waiting.end <= cue.end:
                waiting = None
                yield cue
        if waiting and part.finished:
            yield waiting._replace(end=min(waiting.end, part.duration))


def _split(words: Sequence[Word]) -> Iterator[Sequence[Word]]:
    """Halve until each piece fits, at the longest pause near the middle, so that no word is left alone."""
    gaps = {index: words[index].start - words[index - 1].end for index in range(1, len(words))}
    fits = words[-1].end - words[0].start <= LONGEST_SECONDS and _width(_lines(words)) <= LINE_CHARACTERS
    if not gaps or (fits and max(gaps.values()) < PAUSE_SECONDS):
        yield words
        return
    cut = max(gaps, key=lambda index: gaps[index] - PAUSE_SECONDS * abs(index / len(words) - 0.5))
    yield from _split(words[:cut])
    yield from _split(words[cut:])


def _lines(words: Sequence[Word]) -> str:
    """One line if that fits, and otherwise two of nearly equal length."""
    text = " ".join(word.word for word in words)
    spaces = [index for index, character in enumerate(text) if character == " "]
    if len(text) <= LINE_CHARACTERS or not spaces:
        return text
    middle = min(spaces, key=lambda index: abs(2 * index + 1 - len(text)))
    return f"{text[:middle]}\n{text[middle + 1 :]}"


def _width(text: str) -> int:
    return max(map(len, text.split("\n")))
