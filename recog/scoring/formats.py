"""Transcript files, each recognised by its content."""

import html
import json
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from recog.base.errors import InputError
from recog.base.text import read_lines, read_text
from recog.corpus import as_id, read_corpus, read_speakers
from recog.corpus.utterance import Utterance
from recog.scoring.markup import Markup, Transcript, concatenate, parse, split

_LINES_SAMPLED = 200
_NUMBER = r"-?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
_TIME = r"(?:\d+:)?\d+:\d+(?:[.,]\d+)?"
_CUE_TIMES = re.compile(rf"{_TIME}\s*-->\s*{_TIME}")
_CUE_MARKUP = re.compile(
    rf"(?i)<rt>.*?</rt>|</?(?:[biucv]|font|lang|ruby)(?:[ .][^<>]*)?>|<{_TIME}>|{{\\[^{{}}]*}}"
)
_CTM_LINE = re.compile(rf"\S+\s+\S+\s+({_NUMBER})\s+{_NUMBER}\s+\S+(?:\s+\S+){{0,3}}")
_STM_LINE = re.compile(rf"\S+\s+\S+\s+\S+\s+({_NUMBER})\s+({_NUMBER})(?:\s.*)?")
_IGNORED_SEGMENT = "ignore_time_segment_in_scoring"
_OTHER_FORMAT = "If the format was guessed wrongly, give --ref-format or --hyp-format."


class Segment(NamedTuple):
    """A line of an STM file. Its transcript is None if its time is not to be scored."""

    id: str
    channel: str
    start_seconds: float
    end_seconds: float
    transcript: Transcript | None


class TimedWord(NamedTuple):
    channel: str
    start_seconds: float
    middle_seconds: float
    word: str


@dataclass
class Transcripts:
    """One side of a comparison."""

    path: Path
    format: str
    texts: dict[str, Transcript] = field(default_factory=dict)
    speakers: dict[str, str] = field(default_factory=dict)
    audio: dict[str, Utterance] = field(default_factory=dict)
    segments: dict[str, list[Segment]] = field(default_factory=dict)  # by recording, in time order
    timed_words: dict[str, list[TimedWord]] = field(default_factory=dict)  # likewise


class Source:
    """A file's lines, before its format is known. Blank lines stay, since parallel lines need them."""

    def __init__(self, path: Path, markup: Markup = "all") -> None:
        self.path, self.markup = path, markup
        self.lines = [line.strip() for line in read_text(path).split("\n")]
        if not self.lines[-1]:
            self.lines.pop()

    def numbered(self) -> Iterator[tuple[int, str]]:
        """Lines that are neither blank nor comments in NIST's style."""
        return ((n, line) for n, line in enumerate(self.lines, 1) if line and not line.startswith(";;"))

    def sample(self) -> list[str]:
        return [line for (_, line), _ in zip(self.numbered(), range(_LINES_SAMPLED), strict=False)]

    def read(self, format: str) -> Transcripts:
        result = Transcripts(self.path, format)
        READERS[format](self, result)
        return result

    def error(self, problem: str, remedy: str, line: int) -> InputError:
        return InputError(problem, f"{remedy} {_OTHER_FORMAT}", self.path, line)


def detect(source: Source) -> str | None:
    """The format that most lines have, or None for Kaldi text and plain lines, which look alike."""
    lines = source.sample()
    if not lines:
        return None
    if lines[0].startswith("WEBVTT"):
        return "vtt"
    if any(_CUE_TIMES.match(line) for line in lines[:5]):
        return "srt"
    if re.search(r'(?m)^\[?\s*\{\s*"[^"]*"\s*:', "\n".join(lines[:3])):
        return "json"
    most = len(lines) / 2
    # A transcript may be all numerals, so numbers pass for times only with a fraction or a telling name.
    named = source.path.suffix.lower()
    ctm = [match[1] for line in lines if (match := _CTM_LINE.fullmatch(line))]
    stm = [match[1] + match[2] for line in lines if (match := _STM_LINE.fullmatch(line))]
    if len(ctm) > most and (named == ".ctm" or not all(map(str.isdigit, ctm))):
        return "ctm"
    if len(stm) > most and (named == ".stm" or not all(map(str.isdigit, stm))):
        return "stm"
    keys = [key for line in lines if (key := _split_trn(line)[1])]
    is_trn = len(keys) > most and (len(set(keys)) > most or all(map(looks_like_id, keys)))
    return "trn" if is_trn or (keys and named == ".trn") else None


def looks_like_id(word: str) -> bool:
    return bool(re.search(r"[\d_]|\.\w{3}|-.*-", word))


def read_folder(folder: Path) -> Transcripts:
    """A corpus. A Kaldi folder needs only its `text`."""
    if (folder / "text").is_file() and not (folder / "wav.scp").exists():
        return Source(folder / "text").read("kaldi")
    # Commands are let through only to be listed: no utterance that has one is kept for reading.
    utterances = read_corpus(folder, allow_commands=True)
    return Transcripts(
        folder,
        "corpus",
        texts={u.id: u.words or () for u in utterances},
        speakers={u.id: u.speaker for u in utterances if u.speaker},
        audio={u.id: u for u in utterances if isinstance(u.audio, Path)},
    )


def read_vocabulary(path: Path) -> set[str]:
    """The first word of each line, without a lexicon's variant number."""
    return {re.sub(r"\(\d+\)$", "", line.split()[0]) for _, line in read_lines(path)}


def _add(
    source: Source, out: Transcripts, lines: dict[str, int], key: str, text: Transcript, at: int
) -> None:
    if lines.setdefault(key, at) != at:
        raise source.error(
            f"the id '{key}' is repeated (first on line {lines[key]})", "Keep one of them.", at
        )
    out.texts[key] = text


def _read_kaldi(source: Source, out: Transcripts) -> None:
    lines: dict[str, int] = {}
    for number, line in source.numbered():
        words = split(line)
        _add(source, out, lines, words[0], words[1:], number)
    if source.path.name == "text" and source.path.with_name("utt2spk").is_file():
        out.speakers = read_speakers(source.path.with_name("utt2spk"))


def _read_plain(source: Source, out: Transcripts) -> None:
    out.texts = {str(number): split(line) for number, line in enumerate(source.lines, 1)}


def _split_trn(line: str) -> tuple[str, str]:
    """The text and the id, which is empty if there is none. Sphinx writes a score after the id."""
    text, opened, rest = line.rpartition("(")
    fields = rest[:-1].split()
    has_id = len(fields) == 1 or (len(fields) == 2 and re.fullmatch(_NUMBER, fields[1]))
    return (text, fields[0]) if opened and rest.endswith(")") and has_id else (line, "")


def _read_trn(source: Source, out: Transcripts) -> None:
    lines: dict[str, int] = {}
    for number, line in source.numbered():
        text, key = _split_trn(line)
        if not key:
            raise source.error("this trn line does not end with an id", "Write it as: words (id).", number)
        _add(source, out, lines, key, parse(text, source.markup, source.path, number), number)
        # As sclite's `-i rm`: the speaker stands before the first hyphen or, failing that, underscore.
        speaker, separator, _ = key.partition("-" if "-" in key else "_")
        if speaker and separator:
            out.speakers[key] = speaker


def _seconds(text: str) -> float:
    value = float(text.replace(",", "."))
    if not math.isfinite(value):
        raise ValueError(text)
    return value


def _read_stm(source: Source, out: Transcripts) -> None:
    lines: dict[str, int] = {}
    segments = defaultdict(list)
    for number, line in source.numbered():
        try:
            recording, channel, speaker, first, last, *words = line.split()
            start, end = _seconds(first), _seconds(last)
        except ValueError:
            remedy = "Write it as: recording channel speaker start end words."
            raise source.error("this is not an STM line", remedy, number) from None
        if end < start:
            raise source.error("the segment ends before it starts", "Check its times.", number)
        text = " ".join(words[1:] if words and re.fullmatch("<.*>", words[0]) else words)
        key = f"{recording}-{channel}-{speaker}-{first}-{last}"
        transcript = None
        if _IGNORED_SEGMENT not in text.lower():
            transcript = parse(text, source.markup, source.path, number)
            _add(source, out, lines, key, transcript, number)
            out.speakers[key] = speaker
        segments[recording].append(Segment(key, channel, start, end, transcript))
    out.segments = {name: sorted(group, key=lambda s: s.start_seconds) for name, group in segments.items()}


def _read_ctm(source: Source, out: Transcripts) -> None:
    words = defaultdict(list)
    for number, line in source.numbered():
        try:
            recording, channel, first, length, word, *_ = line.split()
            start, duration = _seconds(first), _seconds(length)
        except ValueError:
            remedy = "Write it as: recording channel start duration word, without alternatives."
            raise source.error("this is not a CTM line", remedy, number) from None
        words[recording].append(TimedWord(channel, start, start + duration / 2, word))
    for recording, group in words.items():
        out.timed_words[recording] = sorted(group, key=lambda word: word.start_seconds)
        out.texts[recording] = [word.word for word in out.timed_words[recording]]


def _read_json(source: Source, out: Transcripts) -> None:
    lines: dict[str, int] = {}
    for number, line in source.numbered():
        try:
            record = json.loads(line)
            key, words = as_id(str(record["id"])), split(record["text"])
            timed = [_timed_word(word) for s in record.get("segments", ()) for word in s.get("words", ())]
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            remedy = 'Write one object a line, such as {"id": "a", "text": "some words"}.'
            raise source.error("this is not one of recog's JSON lines", remedy, number) from None
        _add(source, out, lines, key, words, number)
        if timed or not words:
            out.timed_words[key] = timed
        if record.get("speaker") is not None:
            out.speakers[key] = str(record["speaker"])


def _timed_word(word: dict[str, Any]) -> TimedWord:
    start, end = float(word["start"]), float(word["end"])
    return TimedWord("", start, (start + end) / 2, str(word["word"]))


def _read_subtitles(source: Source, out: Transcripts) -> None:
    """All the cues as one text, since two sets of subtitles seldom break in the same places."""
    cues, in_cue = [], False
    for line, following in zip(source.lines, [*source.lines[1:], ""], strict=False):
        if _CUE_TIMES.match(line):
            in_cue = True
        elif line.isdigit() and _CUE_TIMES.match(following):
            in_cue = False
        elif not line:
            # A stray blank line does not end an SRT cue, whereas WebVTT's notes and labels follow one.
            in_cue &= out.format == "srt"
        elif in_cue:
            cues.append(html.unescape(_CUE_MARKUP.sub("", line)).split())
    for number, line in source.numbered():
        if "-->" in line and not _CUE_TIMES.match(line):
            raise source.error(
                "these are not a cue's times", "Write them as 0:01:02.5 --> 0:01:04.0.", number
            )
    out.texts[as_id(source.path.stem)] = concatenate(cues)


READERS: dict[str, Callable[[Source, Transcripts], None]] = {
    "kaldi": _read_kaldi,
    "trn": _read_trn,
    "stm": _read_stm,
    "ctm": _read_ctm,
    "json": _read_json,
    "srt": _read_subtitles,
    "vtt": _read_subtitles,
    "plain": _read_plain,
}
