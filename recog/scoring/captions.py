"""The words of SRT and WebVTT subtitles."""

import html
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import TypeAlias

Cue: TypeAlias = list[list[str]]  # the words of each line

_TIME = r"(?:\d+:)?\d+:\d+(?:[.,]\d+)?"
CUE_TIMES = re.compile(rf"{_TIME}\s*-->\s*{_TIME}")
_MARKUP = re.compile(
    rf"(?i)<rt>.*?</rt>|</?(?:[biucv]|font|lang|ruby)(?:[ .][^<>]*)?>|<{_TIME}>|{{\\[^{{}}]*}}"
    r"|\[SPEAKER_\d+\]:?"
)
_LEAST_GROWING_CUES = 3


def kind_of(lines: Sequence[str]) -> str | None:
    """Which kind of subtitles a file holds, if any, from its first lines that are not blank."""
    if lines and lines[0].startswith("WEBVTT"):
        return "vtt"
    return "srt" if any(CUE_TIMES.match(line) for line in lines[:5]) else None


def spoken_words(lines: Sequence[str], is_srt: bool) -> list[str]:
    """In rolling captions a cue repeats the end of the one before, and those words count once."""
    cues = [cue for cue in _cues(lines, is_srt) if cue]
    repeats = [_repeated_words(before, cue) for before, cue in pairwise(cues)]
    if not _are_rolling(cues[1:], repeats):
        repeats = [0] * len(repeats)
    return [word for cue, skip in zip(cues, [0, *repeats], strict=False) for word in _flat(cue)[skip:]]


def _cues(lines: Sequence[str], is_srt: bool) -> Iterator[Cue]:
    cue: Cue = []
    in_cue = False
    for before, line, following in zip(["", *lines], lines, [*lines[1:], ""], strict=False):
        is_label = line.isdigit() or not (is_srt or before)
        if CUE_TIMES.match(line):
            yield cue
            cue, in_cue = [], True
        elif (line and is_label and CUE_TIMES.match(following)) or (
            _is_note(line) and not (before or is_srt)
        ):
            in_cue = False
        elif not line:
            # A stray blank line does not end an SRT cue, and rolling WebVTT may start one with a blank line.
            in_cue &= is_srt or not cue
        elif in_cue and (words := html.unescape(_MARKUP.sub("", line)).split()):
            cue.append(words)
    yield cue


def _is_note(line: str) -> bool:
    return line.split()[:1] == ["NOTE"]


def _flat(lines: Cue) -> list[str]:
    return [word for line in lines for word in line]


def _repeated_words(before: Cue, cue: Cue) -> int:
    """How many words open a cue that closed the one before, in whole lines. The last may have grown."""
    for count in range(min(len(before), len(cue)), 0, -1):
        *whole, last = before[-count:]
        # A line that is said twice running fills a cue with the same lines as the one before.
        is_said_again = count > 1 and before == cue and cue[0] == cue[1]
        if cue[: count - 1] == whole and cue[count - 1][: len(last)] == last and not is_said_again:
            return len(_flat(before[-count:]))
    return 0


def _are_rolling(cues: Sequence[Cue], repeats: Sequence[int]) -> bool:
    """Ordinary subtitles repeat a line now and then, since people do."""
    continued = [
        (cue, count) for cue, count in zip(cues, repeats, strict=True) if 0 < count < len(_flat(cue))
    ]
    has_rolled = any(count == len(_flat(cue[:-1])) for cue, count in continued)
    is_usual = 2 * sum(map(bool, repeats)) >= len(repeats)
    return is_usual and (has_rolled or len(continued) >= _LEAST_GROWING_CUES)
