"""Layouts in which one file lists the recordings: Common Voice, LJSpeech, NeMo, lhotse, CSV and TSV."""

import math
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from recog.base.errors import InputError
from recog.base.ledger import note_read
from recog.base.text import read_text
from recog.corpus import splits
from recog.corpus.kaldi import locate
from recog.corpus.listing import Listing, as_id, ids_of, is_audio, spellings, with_unique_ids, words_of
from recog.corpus.tables import Rows, delimited_rows, field, json_rows
from recog.corpus.utterance import Command, Origin, Utterance

_NAME = re.compile(r"(?i).*\.(?:csv|tsv|psv|jsonl?)(?:\.gz|\.xz|\.bz2)?|metadata.*\.txt")
_AUDIO_FOLDERS = ("clips", "wavs", "wav", "audio")
_USUAL_SUFFIXES = (".wav", ".flac", ".mp3", ".ogg", ".opus", ".m4a")
_RATES = (1000, 8000, 11025, 16000, 22050, 24000, 32000, 44100, 48000, 96000)
_ROUNDING_SECONDS = 0.051


def is_manifest(path: Path) -> bool:
    """By its name, unless it is audio that is misnamed."""
    with suppress(OSError):
        if _NAME.fullmatch(path.name) and path.is_file():
            with path.open("rb") as file:
                return not file.read(4).startswith((b"RIFF", b"fLaC", b"OggS", b"ID3"))
    return False


def common_voice_tables(folder: Path) -> list[Path]:
    """Empty unless this is the folder of one of its languages."""
    has_splits = any((folder / f"{name}.tsv").is_file() for name in ("train", "test", "validated"))
    return list(folder.glob("*.tsv")) if has_splits and (folder / "clips").is_dir() else []


def read_common_voice(listing: Listing) -> list[Utterance] | None:
    return read_folder(listing) if common_voice_tables(listing.folder) else None


def read_folder(listing: Listing) -> list[Utterance] | None:
    """The manifest at the top of a folder, or of several the wanted split's."""
    try:
        named = [path for path in listing.folder.iterdir() if is_manifest(path) and path.name[0] != "."]
    except OSError:
        return None
    # lhotse's list of recordings is found from that of its supervisions.
    paths = splits.ranked([path for path in named if _partner(path, "recordings") is None], listing.split)
    failure = None
    for path in paths:
        try:
            utterances = read_manifest(path, read_text(path).split("\n"), listing.allow_commands)
        except InputError as error:
            # Any other file may be called .json or .csv, but a split that is damaged must not be passed over.
            if splits.split_of(path):
                raise
            failure = failure or error
            continue
        if utterances:
            lists = [each for each in named if splits.split_of(each) or "valid" in each.name]
            note_read(lists)
            splits.announce(path, [each for each in paths if each in lists])
            return utterances
    if failure:
        raise failure
    return None


def read_manifest(path: Path, lines: Sequence[str], allow_commands: bool) -> list[Utterance] | None:
    """None if the lines are not a manifest's. An utterance whose audio is absent has `wanted_audio`."""
    if not (rows := json_rows(lines, path) or delimited_rows(lines, path)):
        return None
    return from_rows(path, rows, allow_commands)


def from_rows(path: Path, rows: Rows, allow_commands: bool) -> list[Utterance] | None:
    note_read(common_voice_tables(path.parent))
    first, finder = rows[0][1], _Finder(path)
    if "supervisions" in first or {"recording_id", "start", "duration"} <= first.keys():
        return with_unique_ids(list(_read_lhotse(path, rows, finder, allow_commands)))
    if all(field(row, "audio") is None for _, row in rows):
        return None
    utterances = [_utterance(row, Origin(path, number), finder) for number, row in rows]
    files = [
        u.audio if isinstance(u.audio, Path) else finder.absent(u.wanted_audio or "") for u in utterances
    ]
    names = ids_of(files, finder.folder)
    uses = Counter(names)
    return with_unique_ids(
        [
            replace(u, id=f"{name}-{round(u.start_seconds * 1000):09}", recording=name)
            if uses[name] > 1 and (u.start_seconds or u.end_seconds)
            else replace(u, id=name)
            for u, name in zip(utterances, names, strict=True)
        ]
    )


class _Finder:
    """Finds the files that a manifest names, even if it was written on another machine."""

    def __init__(self, manifest: Path) -> None:
        self.folder = manifest.absolute().parent
        inner = [self.folder / name for name in _AUDIO_FOLDERS if (self.folder / name).is_dir()]
        self._bases = [self.folder, *inner, Path.cwd(), self.folder.parent]

    def find(self, name: str) -> Path | None:
        return next(filter(os.path.isfile, self._places(name)), None)

    def absent(self, name: str) -> Path:
        """Where it would be, to give it an id."""
        return self.folder / (name.replace("\\", "/") + ("" if is_audio(name) else ".wav"))

    def _places(self, name: str) -> Iterator[Path]:
        suffixes = ("",) if is_audio(name) else (*_USUAL_SUFFIXES, "")
        names = [spelling + suffix for suffix in suffixes for spelling in spellings(name)]
        yield from (base / each for each in names for base in self._bases)
        for each in names:
            if re.match(r"/|[A-Za-z]:/", each):
                parts = PurePosixPath(each).parts
                for start in range(1, len(parts)):
                    yield from (base.joinpath(*parts[start:]) for base in (self.folder, self.folder.parent))


def _utterance(row: dict[str, Any], origin: Origin, finder: _Finder) -> Utterance:
    name, text, speaker = (field(row, each) for each in ("audio", "text", "speaker"))
    if isinstance(name, dict):  # as the datasets library writes it
        name = name.get("path")
    if not isinstance(name, str) or not name or "\0" in name:
        raise InputError("this row names no recording", "Add its path, or remove the row.", *origin)
    start, end = _span(row, origin)
    audio = finder.find(name)
    return Utterance(
        "",
        audio,
        None if speaker in (None, "") else as_id(str(speaker)),
        None if text is None else words_of(str(text)),
        start,
        end,
        origin,
        origin,
        wanted_audio=None if audio else name,
    )


def _span(row: dict[str, Any], origin: Origin) -> tuple[float, float | None]:
    """In seconds. Times that `duration` shows to be samples or milliseconds are converted."""
    start, end = (_seconds(field(row, name), origin) for name in ("start", "end"))
    if end is None:
        # A duration alone describes the whole file, and may be rounded.
        if start is not None and (length := _seconds(row.get("duration"), origin)):
            return start, start + length
        return start or 0.0, None
    start = start or 0.0
    if end < start:
        raise InputError("this row ends before it starts", "Check its times.", *origin)
    duration = 0.0
    with suppress(InputError):  # It is only a check here.
        duration = _seconds(row.get("duration"), origin) or 0.0
    if duration and not end:  # SpeechBrain's way to name the whole file
        return 0.0, None
    if not duration or end - start < _RATES[0] / 10 * duration:
        return start, end
    misfit, rate = min((abs((end - start) / each - duration), each) for each in _RATES)
    if misfit > _ROUNDING_SECONDS:
        problem = f"this row's times do not fit its duration of {duration:g} s"
        raise InputError(problem, "Give its start and end in seconds.", *origin)
    return start / rate, end / rate


def _seconds(value: Any, origin: Origin) -> float | None:
    if value is None or value == "":
        return None
    with suppress(ValueError):
        if 0 <= (seconds := float(str(value).replace(",", "."))) < 1e9:
            return seconds
    raise InputError(f"'{str(value)[:40]}' is not a time", "Give seconds, such as 12.5.", *origin)


def _partner(path: Path, word: str) -> Path | None:
    """lhotse's supervisions for its recordings, or the other way round."""
    other = path.with_name(
        path.name.replace(word, "recordings" if word == "supervisions" else "supervisions")
    )
    return other if other != path and other.is_file() else None


def _read_lhotse(path: Path, rows: Rows, finder: _Finder, allow_commands: bool) -> Iterator[Utterance]:
    """Cuts, which hold their recordings and supervisions, or supervisions with recordings listed apart."""
    recordings = {}
    if partner := _partner(path, "supervisions"):
        listed = json_rows(read_text(partner).split("\n"), partner) or []
        recordings = {str(row.get("id")): row for _, row in listed}
    for number, row in rows:
        origin = Origin(path, number)
        try:
            if "supervisions" not in row:
                recording = recordings.get(str(row["recording_id"]))
                yield _supervised(row, recording, 0.0, origin, finder, allow_commands)
                continue
            for each in row["supervisions"]:
                recording = row.get("recording")
                yield _supervised(each, recording, float(row["start"]), origin, finder, allow_commands)
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
            remedy = "Give plain cuts, or supervisions beside their recordings. Mixed cuts are not read."
            raise InputError("this is not a lhotse cut or supervision", remedy, *origin) from None


def _supervised(
    supervision: dict[str, Any],
    recording: dict[str, Any] | None,
    offset: float,
    origin: Origin,
    finder: _Finder,
    allow_commands: bool,
) -> Utterance:
    start = offset + float(supervision["start"])
    end = start + float(supervision["duration"])
    if not (-1 < start <= end < math.inf and end >= 0):
        raise ValueError
    text, speaker, name = (
        supervision.get("text"),
        supervision.get("speaker"),
        str(supervision["recording_id"]),
    )
    utterance = Utterance(
        as_id(str(supervision["id"])),
        None,
        None if speaker is None else as_id(str(speaker)),
        None if text is None else words_of(text),
        max(start, 0.0),
        end,
        origin,
        origin,
        recording=as_id(name),
    )
    if recording is None:
        return replace(utterance, wanted_audio=name)
    if any(each["name"] in ("Speed", "Tempo") for each in recording.get("transforms") or ()):
        raise InputError("this recording's speed is changed", "Give the cuts before augmentation.", *origin)
    channel = supervision.get("channel", 0)
    source = next((s for s in recording["sources"] if channel in s["channels"]), recording["sources"][0])
    audio: Path | Command | None = None
    if source["type"] == "command":
        audio = locate(f"{source['source']} |", origin, allow_commands)
    elif source["type"] == "file":
        audio = finder.find(source["source"])
    is_one_of_several = channel in source["channels"] and len(source["channels"]) > 1
    return replace(
        utterance,
        audio=audio,
        channel=source["channels"].index(channel) if is_one_of_several else None,
        wanted_audio=None if audio else str(source["source"])[:200],
    )
