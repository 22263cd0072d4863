"""Kaldi's data folders, and its tables, which other layouts borrow."""

import math
import os
import re
import sys
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from recog.base.errors import InputError
from recog.base.text import read_lines
from recog.corpus.listing import Listing, as_id, matcher, report, spellings, words_of
from recog.corpus.utterance import Command, Origin, Utterance


def read_table(path: Path) -> dict[str, tuple[str, Origin]]:
    """A Kaldi table: for each line's first field, the rest of the line and where it stands."""
    return read_tables([path])


def read_speakers(path: Path) -> dict[str, str]:
    """An `utt2spk` file."""
    table = read_table(path)
    for key, (speaker, origin) in table.items():
        if not speaker:
            raise InputError(f"'{key}' has no speaker", "Write each line as: id speaker.", *origin)
    return {key: sys.intern(as_id(speaker)) for key, (speaker, _) in table.items()}


def read_tables(paths: Iterable[Path]) -> dict[str, tuple[str, Origin]]:
    table: dict[str, tuple[str, Origin]] = {}
    for path in paths:
        for number, line in read_lines(path):
            key, *rest = line.split(maxsplit=1)
            if key == "#":
                continue
            if not rest and re.fullmatch(r".+[,;].+", key[:999]) and path.name != "text":
                raise InputError("this looks like CSV", "Put a space or a tab after the id.", path, number)
            if key in table:
                problem = f"the id '{key}' is repeated (first at {table[key][1]})"
                raise InputError(problem, "Rename or remove one of them.", path, number)
            table[key] = "".join(rest), Origin(path, number)
    return table


def read_kaldi(listing: Listing) -> list[Utterance] | None:
    folder, allow_commands = listing.folder, listing.allow_commands
    if not (folder / "wav.scp").exists():
        return None
    recordings = {
        key: Utterance(key, locate(value, origin, allow_commands), audio_origin=origin)
        for key, (value, origin) in read_table(folder / "wav.scp").items()
    }
    if (folder / "reco2file_and_channel").exists():
        for key, (place, _) in read_table(folder / "reco2file_and_channel").items():
            if key in recordings and len(fields := place.split()) == 2:
                recordings[key] = replace(recordings[key], recording=fields[0], side=fields[1])
    if (folder / "segments").exists():
        segments = read_table(folder / "segments")
        match = matcher(recordings)
        recordings = {key: _cut(key, *entry, recordings, match) for key, entry in segments.items()}
    return joined_by_id(recordings, read_table(folder / "text") if (folder / "text").exists() else {})


def locate(value: str, origin: Origin, allow_commands: bool) -> Path | Command | None:
    if value.endswith("|"):
        if not allow_commands:
            remedy = "Pass --allow-commands if you trust this corpus."
            raise InputError("this line is a shell command", remedy, *origin)
        return Command(value[:-1].strip())
    if not value:
        return None
    if len(value) > 2 and value[0] == value[-1] and value[0] in "\"'":
        value = value[1:-1]
    places = [base / name for name in spellings(value) for base in (origin.path.parent, Path.cwd())]
    return next(filter(os.path.exists, places), places[0]).absolute()


def _cut(
    key: str, value: str, origin: Origin, recordings: dict[str, Utterance], match: Callable[[str], str]
) -> Utterance:
    try:
        name, first, last, *extra = value.split()
        start, end = (float(time.replace(",", ".")) for time in (first, last))
        channel = int(" ".join(extra)) if extra else None
    except ValueError:
        remedy = "Write it as: id recording start end, with times in seconds."
        raise InputError("this is not a segment", remedy, *origin) from None
    if not (0 <= start < math.inf and (end == -1 or start <= end < math.inf)):
        remedy = "It must start at 0 or later and end after that, or at -1 for the end of the recording."
        raise InputError(f"the segment runs from {first} to {last}", remedy, *origin)
    whole = recordings.get(match(name)) or Utterance(key, None, audio_origin=origin)
    segment = replace(whole, id=key, recording=whole.recording or match(name), channel=channel)
    return replace(segment, start_seconds=start, end_seconds=None if end < 0 else end)


def joined_by_id(
    recordings: dict[str, Utterance], transcripts: dict[str, tuple[str, Origin]]
) -> list[Utterance]:
    joined, match = dict(recordings), matcher(recordings)
    for written, (text, origin) in transcripts.items():
        key = match(written)
        if key != written and (key in transcripts or joined[key].words is not None):
            key = written
        joined[key] = replace(joined.get(key) or Utterance(key, None), words=words_of(text), origin=origin)
    return list(joined.values())


def with_speakers(utterances: list[Utterance], path: Path) -> list[Utterance]:
    if not path.exists():
        return utterances
    speakers = read_speakers(path)
    match = matcher(speakers)
    report([u for u in utterances if match(u.id) not in speakers], f"no speaker in {path}")
    return [replace(u, speaker=speakers.get(match(u.id), u.speaker)) for u in utterances]
