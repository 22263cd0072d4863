"""Transcript files, each recognised by its content."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from recog.base.errors import InputError
from recog.base.ledger import note_read
from recog.base.text import fold, read_lines, read_text
from recog.corpus import as_id, manifests, read_references, read_speakers, tables, textgrid
from recog.corpus.listing import is_audio
from recog.corpus.utterance import Utterance
from recog.scoring import captions, whisper
from recog.scoring.captions import CUE_TIMES
from recog.scoring.markup import Choice, Item, Markup, Transcript, concatenate, parse, simplest, split

_LINES_SAMPLED = 200
_NUMBER = r"-?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
_CTM_LINE = re.compile(rf"\S+\s+\S+\s+({_NUMBER})\s+{_NUMBER}\s+\S+(?:\s+\S+){{0,3}}")
_CTM_ALTERNATIVE = re.compile(r"(?i)(\S+)\s+(\S+)\s+\S+\s+\S+\s+<ALT(|_BEGIN|_END)>(?:\s.*)?")
_STM_LINE = re.compile(rf"\S+\s+\S+\s+\S+\s+({_NUMBER})\s+({_NUMBER})(?:\s.*)?")
# Of the files that a recogniser writes for one recording, the first of these is read.
_OUTPUT_SUFFIXES = (".txt", ".lab", ".json", ".tsv", ".srt", ".vtt")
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
    word: Item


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
    if kind := captions.kind_of(lines):
        return kind
    if textgrid.is_textgrid(lines[0]):
        return "textgrid"
    if whisper.is_whisper([line for line in source.lines if line] if whisper.opens_json(lines) else lines):
        return "whisper"
    if re.search(r'(?m)^\[?\s*\{\s*"[^"]*"\s*:', "\n".join(lines[:3])):
        return "json"
    if any(map(_CTM_ALTERNATIVE.fullmatch, lines)):
        return "ctm"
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


def read_folder(folder: Path, markup: Markup = "all") -> Transcripts:
    """A corpus, or a transcript for each recording. A Kaldi folder needs only its `text`."""
    if (folder / "text").is_file() and not (folder / "wav.scp").exists():
        return Source(folder / "text").read("kaldi")
    try:
        return _of_corpus(folder, read_references(folder))
    except InputError:
        files = sorted(file for file in folder.iterdir() if file.is_file() and file.name[0] != ".")
        kinds = ([file for file in files if file.suffix.lower() == each] for each in _OUTPUT_SUFFIXES)
        if not (outputs := next(filter(None, kinds), None)) or any(is_audio(file.name) for file in files):
            raise
    return Transcripts(
        folder, "folder", {as_id(file.stem): _whole_text(Source(file, markup)) for file in outputs}
    )


def _whole_text(source: Source) -> Transcript:
    return concatenate(source.read(detect(source) or "plain").texts.values())


def read_manifest(source: Source, is_hypothesis: bool) -> Transcripts | None:
    """None unless this lists recordings with their sentences. NeMo adds what it heard as `pred_text`."""
    if not (opening := source.sample()[:3]):
        return None
    if opening[0][0] in "[{":
        keys = dict.fromkeys(re.findall(r'"(\w+)"\s*:', " ".join(source.sample()[:12])), "x")
        is_listed = "recording_id" in keys or (tables.field(keys, "audio") and "id" not in keys)
        rows = tables.json_rows(source.lines, source.path) if is_listed else None
    else:
        # Kaldi text may have file names for ids.
        is_kaldi = all(is_audio(line.split()[0]) and "|" not in line for line in opening)
        rows = None if is_kaldi else tables.delimited_rows(source.lines, source.path)
    for _, row in rows or () if is_hypothesis else ():
        if "pred_text" in row:
            row |= dict.fromkeys(tables.COLUMNS["text"].split(), row["pred_text"])
    utterances = [
        u for u in (rows and manifests.from_rows(source.path, rows, True)) or () if u.words is not None
    ]
    return _of_corpus(source.path, utterances) if utterances else None


def _of_corpus(path: Path, utterances: list[Utterance]) -> Transcripts:
    # Commands were let through only to be listed: no utterance that has one is kept for reading.
    audio = {u.id: u for u in utterances if isinstance(u.audio, Path)}
    note_read(u.audio for u in utterances if isinstance(u.audio, Path))
    out = Transcripts(path, "corpus", {u.id: u.words or () for u in utterances}, audio=audio)
    out.speakers = {u.id: u.speaker for u in utterances if u.speaker}
    for u in (
        sorted(utterances, key=lambda u: u.start_seconds) if any(u.recording for u in utterances) else ()
    ):
        recording, channel, start = u.ctm_place()
        end = math.inf if u.end_seconds is None else u.end_seconds
        out.segments.setdefault(recording, []).append(Segment(u.id, channel, start, end, u.words or ()))
    return out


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


def _first_spelling(recording: str, spellings: dict[str, str]) -> str:
    """sclite ignores the case of a recording's id."""
    return spellings.setdefault(fold(recording), recording)


def _read_stm(source: Source, out: Transcripts) -> None:
    lines: dict[str, int] = {}
    segments = defaultdict(list)
    spellings: dict[str, str] = {}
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
        segments[_first_spelling(recording, spellings)].append(Segment(key, channel, start, end, transcript))
    out.segments = {name: sorted(group, key=lambda s: s.start_seconds) for name, group in segments.items()}


def _read_ctm(source: Source, out: Transcripts) -> None:
    words: dict[str, list[TimedWord]] = defaultdict(list)
    lines = source.numbered()
    spellings: dict[str, str] = {}
    for number, line in lines:
        if mark := _CTM_ALTERNATIVE.fullmatch(line):
            if mark[3].upper() != "_BEGIN":
                raise source.error("this has no <ALT_BEGIN> before it", "Add one.", number)
            words[_first_spelling(mark[1], spellings)] += _alternatives(source, lines, number)
        else:
            recording, word = _ctm_word(source, line, number)
            words[_first_spelling(recording, spellings)].append(word)
    for recording, group in words.items():
        out.timed_words[recording] = sorted(group, key=lambda word: word.start_seconds)
        out.texts[recording] = simplest([word.word for word in out.timed_words[recording]])


def _ctm_word(source: Source, line: str, number: int) -> tuple[str, TimedWord]:
    try:
        recording, channel, first, length, word, *_ = line.split()
        start, duration = _seconds(first), _seconds(length)
    except ValueError:
        remedy = "Write it as: recording channel start duration word."
        raise source.error("this is not a CTM line", remedy, number) from None
    return recording, TimedWord(channel, start, start + duration / 2, word)


def _alternatives(source: Source, lines: Iterator[tuple[int, str]], opened: int) -> list[TimedWord]:
    """The lines up to <ALT_END> as one choice, which stands where its words do. Empty if it has no words."""
    options: list[list[TimedWord]] = [[]]
    for number, line in lines:
        if not (mark := _CTM_ALTERNATIVE.fullmatch(line)):
            if line.split()[4:5] != ["@"]:
                options[-1].append(_ctm_word(source, line, number)[1])
        elif not mark[3]:
            options.append([])
        elif mark[3].upper() == "_END":
            if not (timed := sorted((word for option in options for word in option), key=lambda w: w[1:3])):
                return []
            choice = Choice(tuple(tuple(word.word for word in option) for option in options))
            middle = (timed[0].middle_seconds + timed[-1].middle_seconds) / 2
            return [timed[0]._replace(middle_seconds=middle, word=choice)]
        else:
            break
    raise source.error("this <ALT_BEGIN> has no <ALT_END>", "Add one.", opened)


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
    for number, line in source.numbered():
        if "-->" in line and not CUE_TIMES.match(line):
            raise source.error(
                "these are not a cue's times", "Write them as 0:01:02.5 --> 0:01:04.0.", number
            )
    out.texts[as_id(source.path.stem)] = captions.spoken_words(source.lines, out.format == "srt")


def _read_whisper(source: Source, out: Transcripts) -> None:
    out.texts[as_id(source.path.stem)] = whisper.spoken_words(source.lines, source.path)


def _read_textgrid(source: Source, out: Transcripts) -> None:
    turns = textgrid.parse_turns("\n".join(source.lines), source.path)
    out.texts[as_id(source.path.stem)] = [word for turn in turns for word in turn.text.split()]


READERS: dict[str, Callable[[Source, Transcripts], None]] = {
    "kaldi": _read_kaldi,
    "trn": _read_trn,
    "stm": _read_stm,
    "ctm": _read_ctm,
    "json": _read_json,
    "srt": _read_subtitles,
    "vtt": _read_subtitles,
    "whisper": _read_whisper,
    "textgrid": _read_textgrid,
    "plain": _read_plain,
}
