"""Results as text: plain, JSON lines, CTM, trn and subtitles."""

import html
import json
import re
import textwrap
from collections.abc import Iterator, Sequence

from recog.decoding.results import Result, Word

LINE_CHARACTERS, CUE_LINES, CUE_SECONDS, CUE_PAUSE_SECONDS = 42, 2, 6.0, 0.7


def as_words(result: Result) -> str:
    return f"{result.text}\n"


def as_kaldi_text(result: Result) -> str:
    return f"{result.id} {result.text}".rstrip() + "\n"


def as_json(result: Result) -> str:
    return json.dumps(result.to_dict(), ensure_ascii=False) + "\n"


def as_ctm(result: Result) -> str:
    return "".join(
        f"{result.id} 1 {word.start:.3f} {word.end - word.start:.3f} {word.word} {word.confidence:.3f}\n"
        for word in result.words
    )


def as_trn(result: Result) -> str:
    # The id is whatever stands in the line's last parentheses, so it can hold none itself.
    return f"{result.text} ({re.sub('[()]', '_', result.id)})".lstrip() + "\n"


def as_srt(result: Result) -> str:
    # SubRip has no escapes, so look-alikes stand in for what players would take as markup.
    harmless = str.maketrans("<>{}", "＜＞｛｝")
    cues = enumerate(_cues(result.words), 1)
    return "".join(f"{n}\n{_span(cue, ',')}\n{_wrapped(cue).translate(harmless)}\n\n" for n, cue in cues)


def as_vtt(result: Result) -> str:
    cues = (
        f"{_span(cue, '.')}\n{html.escape(_wrapped(cue), quote=False)}\n\n" for cue in _cues(result.words)
    )
    return "WEBVTT\n\n" + "".join(cues)


WRITERS = {"text": as_kaldi_text, "json": as_json, "srt": as_srt, "vtt": as_vtt, "ctm": as_ctm, "trn": as_trn}


def _cues(words: Sequence[Word]) -> Iterator[list[Word]]:
    cue: list[Word] = []
    for word in words:
        if cue and (
            word.start - cue[-1].end >= CUE_PAUSE_SECONDS
            or word.end - cue[0].start > CUE_SECONDS
            or _wrapped([*cue, word]).count("\n") >= CUE_LINES
        ):
            yield cue
            cue = []
        cue.append(word)
    if cue:
        yield cue


def _wrapped(cue: Sequence[Word]) -> str:
    text = " ".join(word.word for word in cue)
    return textwrap.fill(text, LINE_CHARACTERS, break_long_words=False, break_on_hyphens=False)


def _span(cue: Sequence[Word], decimal_mark: str) -> str:
    def clock(seconds: float) -> str:
        whole, milliseconds = divmod(round(seconds * 1000), 1000)
        return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{decimal_mark}{milliseconds:03}"

    return f"{clock(cue[0].start)} --> {clock(cue[-1].end)}"
