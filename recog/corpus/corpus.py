"""Corpora: Kaldi data folders, LibriSpeech trees, and folders of recordings with transcripts beside them."""

from __future__ import annotations

import logging
import math
import os
import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from recog.base.errors import InputError
from recog.base.ledger import note_read
from recog.base.text import fold, list_some, read_lines
from recog.corpus.utterance import STANDARD_INPUT, Command, Origin, Utterance

if TYPE_CHECKING:
    from recog.base.types import AnyPath

log = logging.getLogger(__name__)

AUDIO_SUFFIXES = frozenset(
    {".aac", ".aif", ".aifc", ".aiff", ".amr", ".au", ".caf", ".flac", ".m4a", ".mka", ".mkv", ".mov", ".mp3"}
    | {".mp4", ".nist", ".oga", ".ogg", ".opus", ".rf64", ".sph", ".w64", ".wav", ".wave", ".webm", ".wma"}
    | {".3gp", ".ac3", ".ape", ".avi", ".flv", ".m4b", ".m4v", ".mp2", ".mpg", ".wmv", ".wv", ".wv1"}
)
_UNSPOKEN_MARKS = frozenset({"<s>", "</s>", "<sil>"})


def read_corpus(path: AnyPath, *, need_text: bool = True, allow_commands: bool = False) -> list[Utterance]:
    """List a corpus's recordings, with their speakers and transcripts.

    Parameters
    ----------
    path : path
        A Kaldi data folder, a LibriSpeech tree, or audio files with a .txt or .lab file beside each.
    need_text : bool
        If true, recordings that lack a transcript are reported and left out, while a transcript that lacks
        a recording stays and fails when read, so that an evaluation still counts its words. If false, the
        former stay and the latter are reported and left out.
    allow_commands : bool
        Whether to run the commands that a Kaldi `wav.scp` may hold.

    Returns
    -------
    list of Utterance
        Sorted by id.

    Raises
    ------
    InputError
        If a table is malformed, or the folder has no recordings or none of the transcripts needed.

    Examples
    --------
    >>> recog.read_corpus("tests/data/digits/train")[0].id
    'f1-00'
    """
    folder = Path(path)
    if not folder.is_dir():
        problem = "this is not a folder" if folder.exists() else "no such folder"
        raise InputError(problem, "Give the folder that holds wav.scp or the recordings.", folder)
    if (folder / "wav.scp").exists():
        utterances = _read_kaldi(folder, allow_commands)
    else:
        files = _files_under(folder)
        chapters = [file for file in files if file.name.endswith(".trans.txt")]
        utterances = _read_librispeech(chapters, files) if chapters else _read_loose(folder, files, need_text)
    if not any(u.audio for u in utterances):
        raise InputError("no recordings here", "Put audio files in it, or list them in wav.scp.", folder)
    if need_text and all(u.words is None for u in utterances):
        remedy = "Add a file named text beside wav.scp, or a .txt or .lab file beside each recording."
        raise InputError("no transcripts here", remedy, folder)
    if need_text and not any(u.audio and u.words is not None for u in utterances):
        heard = next(u.id for u in utterances if u.audio)
        written = next(u.id for u in utterances if u.words is not None)
        problem = f"no id has both a recording (such as '{heard}') and a transcript (such as '{written}')"
        raise InputError(problem, "Start each transcript with its recording's id and a space.", folder)

    note_read(u.audio for u in utterances if isinstance(u.audio, Path))
    utterances = _with_speakers(sorted(utterances, key=lambda u: u.id), folder / "utt2spk")
    _report([u for u in utterances if u.audio is None], "no recording")
    if not need_text:
        return [u for u in utterances if u.audio is not None]
    _report([u for u in utterances if u.words is None], "left out for lack of a transcript")
    return [u for u in utterances if u.words is not None]


def read_inputs(paths: Iterable[AnyPath], allow_commands: bool = False) -> list[Utterance]:
    """Audio files, `-` and corpora, in the order given. A repeated id gets a suffix: `talk`, `talk-2`."""
    utterances: list[Utterance] = []
    for path in map(Path, paths):
        if path == STANDARD_INPUT:
            if any(u.audio == STANDARD_INPUT for u in utterances):
                raise InputError("standard input can be read only once", "Give '-' once.")
            utterances.append(Utterance("stdin", STANDARD_INPUT))
        elif os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
            utterances += read_corpus(path, need_text=False, allow_commands=allow_commands)
        else:
            note_read([path])
            utterances.append(Utterance(as_id(path.stem), path))
    return _with_unique_ids(utterances)


def _words(transcript: str) -> tuple[str, ...]:
    return tuple(sys.intern(word) for word in transcript.split() if word.lower() not in _UNSPOKEN_MARKS)


def as_id(name: str) -> str:
    """A name that can start an `id words` line."""
    # Bytes of a file's name that the locale could not decode would make any output invalid.
    text = name if name.isascii() else re.sub("[\udc80-\udcff]+", _decoded, name)
    return "_".join(text.split()) or "_"


def _decoded(escapes: re.Match[str]) -> str:
    data = escapes[0].encode(errors="surrogateescape")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def read_table(path: Path) -> dict[str, tuple[str, Origin]]:
    """A Kaldi table: for each line's first field, the rest of the line and where it stands."""
    return _read_tables([path])


def read_speakers(path: Path) -> dict[str, str]:
    """An `utt2spk` file."""
    table = read_table(path)
    for key, (speaker, origin) in table.items():
        if not speaker:
            raise InputError(f"'{key}' has no speaker", "Write each line as: id speaker.", *origin)
    return {key: sys.intern(as_id(speaker)) for key, (speaker, _) in table.items()}


def _read_tables(paths: Iterable[Path]) -> dict[str, tuple[str, Origin]]:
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


def _read_kaldi(folder: Path, allow_commands: bool) -> list[Utterance]:
    recordings = {
        key: Utterance(key, _locate(value, origin, allow_commands), audio_origin=origin)
        for key, (value, origin) in read_table(folder / "wav.scp").items()
    }
    if (folder / "segments").exists():
        segments = read_table(folder / "segments")
        match = _matcher(recordings)
        recordings = {key: _cut(key, *entry, recordings, match) for key, entry in segments.items()}
    return _join(recordings, read_table(folder / "text") if (folder / "text").exists() else {})


def _locate(value: str, origin: Origin, allow_commands: bool) -> Path | Command | None:
    if value.endswith("|"):
        if not allow_commands:
            remedy = "Pass --allow-commands if you trust this corpus."
            raise InputError("this line is a shell command", remedy, *origin)
        return Command(value[:-1].strip())
    if not value:
        return None
    if len(value) > 2 and value[0] == value[-1] and value[0] in "\"'":
        value = value[1:-1]
    # A list from Windows has backslashes, and a Mac spells accents in names as separate characters.
    names = [value, value.replace("\\", "/")]
    if not value.isascii():
        names += [unicodedata.normalize(form, names[1]) for form in ("NFC", "NFD")]
    spellings = [os.path.expanduser(os.fsdecode(name.encode())) for name in names]  # noqa: PTH111
    places = [base / name for name in spellings for base in (origin.path.parent, Path.cwd())]
    return next(filter(os.path.exists, places), places[0]).absolute()


def _matcher(ids: Collection[str]) -> Callable[[str], str]:
    """Maps an id to itself if it is among `ids`, or else to the only one that matches by `fold`."""
    folded = Counter(map(fold, ids))
    spellings = {key: name for name in ids if folded[key := fold(name)] == 1}
    return lambda name: name if name in ids else spellings.get(fold(name), name)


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
    return replace(whole, id=key, start_seconds=start, end_seconds=None if end < 0 else end, channel=channel)


def _join(recordings: dict[str, Utterance], transcripts: dict[str, tuple[str, Origin]]) -> list[Utterance]:
    joined, match = dict(recordings), _matcher(recordings)
    for written, (text, origin) in transcripts.items():
        key = match(written)
        if key != written and (key in transcripts or joined[key].words is not None):
            key = written
        joined[key] = replace(joined.get(key) or Utterance(key, None), words=_words(text), origin=origin)
    return list(joined.values())


def _read_librispeech(chapters: list[Path], files: list[Path]) -> list[Utterance]:
    transcripts = _read_tables(chapters)
    listed = [Utterance(as_id(file.stem), file.absolute()) for file in _recordings_among(files)]
    recordings = {utterance.id: utterance for utterance in _with_unique_ids(listed)}
    return [replace(u, speaker=u.id.partition("-")[0]) for u in _join(recordings, transcripts)]


def _read_loose(folder: Path, files: list[Path], need_text: bool) -> list[Utterance]:
    # Where both stand beside a recording, the .lab file is the one that was made for a recogniser.
    texts = {f.with_suffix(""): f for suffix in (".txt", ".lab") for f in files if f.suffix.lower() == suffix}
    recordings = _recordings_among(files)
    stems = Counter(file.stem for file in recordings)
    utterances = []
    for file in recordings:
        name = (
            file.stem
            if stems[file.stem] == 1
            else "-".join([*file.relative_to(folder).parts[:-1], file.stem])
        )
        utterance = Utterance(as_id(name), file.absolute())
        if text := texts.get(file.with_suffix("")):
            utterance = _with_transcript(utterance, text, need_text)
        utterances.append(utterance)
    return _with_unique_ids(utterances)


def _with_transcript(utterance: Utterance, path: Path, needed: bool) -> Utterance:
    try:
        words = _words(" ".join(line for _, line in read_lines(path)))
    except InputError as error:
        if needed:
            log.warning("%s", error)
        return utterance
    return replace(utterance, words=words, origin=Origin(path, 1))


def _recordings_among(files: list[Path]) -> list[Path]:
    return [file for file in files if file.suffix.lower() in AUDIO_SUFFIXES]


def _files_under(folder: Path) -> list[Path]:
    """Every file that is not hidden. Links are followed, but into no folder twice."""

    def warn(error: OSError) -> None:
        log.warning("%s: left out, since it cannot be read (%s)", error.filename, error.strerror)

    files, seen = [], set()
    for parent, folders, names in os.walk(folder, onerror=warn, followlinks=True):
        real = os.path.realpath(parent)
        if real in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        paths = [Path(parent, name) for name in sorted(names) if not name.startswith(".")]
        files += [path for path in paths if not path.is_fifo()]  # Opening a stray one would wait for ever.
    return files


def _with_speakers(utterances: list[Utterance], path: Path) -> list[Utterance]:
    if not path.exists():
        return utterances
    speakers = read_speakers(path)
    match = _matcher(speakers)
    _report([u for u in utterances if match(u.id) not in speakers], f"no speaker in {path}")
    return [replace(u, speaker=speakers.get(match(u.id), u.speaker)) for u in utterances]


def _with_unique_ids(utterances: list[Utterance]) -> list[Utterance]:
    taken = {u.id for u in utterances}
    copies: Counter[str] = Counter()
    unique, renamed = [], []
    for utterance in utterances:
        name = utterance.id
        copies[name] += 1
        if copies[name] > 1:
            while f"{name}-{copies[name]}" in taken:
                copies[name] += 1
            utterance = replace(utterance, id=f"{name}-{copies[name]}")
            taken.add(utterance.id)
            renamed.append(utterance)
        unique.append(utterance)
    _report(renamed, "renamed, since the id was taken")
    return unique


def _report(utterances: list[Utterance], what: str) -> None:
    if utterances:
        places = [f"{u.id} ({u.audio_origin or u.origin or u.audio})" for u in utterances]
        log.warning("%s: %s", what, list_some(places))
