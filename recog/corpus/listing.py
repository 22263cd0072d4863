"""What the readers of all layouts share: finding files, and naming utterances."""

from __future__ import annotations

import logging
import os
import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TypeAlias

from recog.base.text import fold, list_some, visible
from recog.corpus.utterance import Utterance

log = logging.getLogger(__name__)

AUDIO_SUFFIXES = frozenset(
    {".aac", ".aif", ".aifc", ".aiff", ".amr", ".au", ".caf", ".flac", ".m4a", ".mka", ".mkv", ".mov", ".mp3"}
    | {".mp4", ".nist", ".oga", ".ogg", ".opus", ".rf64", ".sph", ".w64", ".wav", ".wave", ".webm", ".wma"}
    | {".3gp", ".ac3", ".ape", ".avi", ".flv", ".m4b", ".m4v", ".mp2", ".mpg", ".wmv", ".wv", ".wv1"}
)
UNSPOKEN_MARKS = frozenset({"<s>", "</s>", "<sil>"})


@dataclass(frozen=True)
class Listing:
    """A folder, and what is wanted of it."""

    folder: Path
    need_text: bool
    allow_commands: bool
    split: str

    @cached_property
    def files(self) -> list[Path]:
        """At any depth."""
        return _files_under(self.folder)

    @cached_property
    def recordings(self) -> list[Path]:
        return [file for file in self.files if is_audio(file.name)]


# A layout's reader gives None for a folder that is laid out otherwise.
Layout: TypeAlias = Callable[[Listing], list[Utterance] | None]


def is_audio(name: str) -> bool:
    return name[name.rfind(".") :].lower() in AUDIO_SUFFIXES


def spellings(name: str) -> list[str]:
    """The paths that a name in a list may mean."""
    # A list from Windows has backslashes, and a Mac spells accents in names as separate characters.
    names = [name, name.replace("\\", "/")]
    if not name.isascii():
        names += [unicodedata.normalize(form, names[1]) for form in ("NFC", "NFD")]
    encoded = (os.fsdecode(each.encode(errors="replace")) for each in dict.fromkeys(names))
    return [os.path.expanduser(each) for each in encoded]  # noqa: PTH111


def ids_of(recordings: Sequence[Path], folder: Path) -> list[str]:
    """Each one's stem, or where stems repeat, its folders and its stem."""
    paths_by_stem = Counter(file.stem for file in set(recordings))

    def long_name(file: Path) -> str:
        parents = file.relative_to(folder).parts[:-1] if file.is_relative_to(folder) else file.parts[-2:-1]
        return "-".join([*parents, file.stem])

    return [as_id(file.stem if paths_by_stem[file.stem] == 1 else long_name(file)) for file in recordings]


def words_of(transcript: str) -> tuple[str, ...]:
    return tuple(
        sys.intern(word) for word in visible(transcript).split() if word.lower() not in UNSPOKEN_MARKS
    )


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


def matcher(ids: Collection[str]) -> Callable[[str], str]:
    """Maps an id to itself if it is among `ids`, or else to the only one that matches by `fold`."""
    folded = Counter(map(fold, ids))
    spellings = {key: name for name in ids if folded[key := fold(name)] == 1}
    return lambda name: name if name in ids else spellings.get(fold(name), name)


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


def with_unique_ids(utterances: list[Utterance]) -> list[Utterance]:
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
    report(renamed, "renamed, since the id was taken")
    return unique


def report(utterances: list[Utterance], what: str) -> None:
    if utterances:
        places = [f"{u.id} ({u.audio_origin or u.origin or u.audio})" for u in utterances]
        log.warning("%s: %s", what, list_some(places))
