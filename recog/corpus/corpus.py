"""The one reader of corpora, which finds a folder's layout and checks what that lists."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from recog.base.errors import InputError
from recog.base.ledger import note_read
from recog.base.text import list_some, read_text
from recog.corpus import folders, manifests, splits
from recog.corpus.kaldi import read_kaldi, with_speakers
from recog.corpus.listing import Layout, Listing, as_id, is_audio, report, with_unique_ids
from recog.corpus.utterance import STANDARD_INPUT, Utterance

# The first release had these here.
from recog.corpus.kaldi import read_speakers, read_table  # noqa: F401  # isort: skip
from recog.corpus.listing import AUDIO_SUFFIXES  # noqa: F401  # isort: skip

if TYPE_CHECKING:
    from recog.base.types import AnyPath

log = logging.getLogger(__name__)

# The first that finds transcripts is taken. Common Voice is told early, without a walk through its clips.
LAYOUTS: tuple[Layout, ...] = (
    manifests.read_common_voice,
    folders.read_librispeech,
    folders.read_libritts,
    folders.read_vctk,
    folders.read_beside,
    manifests.read_folder,
)
# To be transcribed, a folder gives all its recordings whole, whatever lists it also holds.
_LAYOUTS_FOR_AUDIO: tuple[Layout, ...] = (folders.read_librispeech, folders.read_loose, manifests.read_folder)


def read_corpus(
    path: AnyPath, *, need_text: bool = True, allow_commands: bool = False, split: str = "train"
) -> list[Utterance]:
    """List a corpus's recordings, with their speakers and transcripts.

    Parameters
    ----------
    path : path
        A Kaldi data folder; LibriSpeech, LibriTTS, VCTK, TIMIT, Common Voice or LJSpeech as it is published;
        recordings with a .txt, .lab or .TextGrid file beside each; or a CSV, TSV, NeMo or lhotse manifest.
    need_text : bool
        If true, recordings that lack a transcript are reported and left out, while a transcript that lacks
        a recording stays and fails when read, so that an evaluation still counts its words. If false, the
        former stay and the latter are reported and left out. So is a manifest's row without audio, always.
    allow_commands : bool
        Whether to run the commands that a Kaldi `wav.scp` may hold.
    split : {"train", "dev", "test"}
        The one to prefer, where a folder has several.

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
    utterances = _present(_listed(Path(path), need_text, allow_commands, split), Path(path))
    if not any(u.audio for u in utterances):
        raise InputError("no recordings here", "Put audio files in it, or list them in wav.scp.", path)
    if need_text and all(u.words is None for u in utterances):
        raise _no_transcripts(path)
    if need_text and not any(u.audio and u.words is not None for u in utterances):
        heard = next(u.id for u in utterances if u.audio)
        written = next(u.id for u in utterances if u.words is not None)
        problem = f"no id has both a recording (such as '{heard}') and a transcript (such as '{written}')"
        raise InputError(problem, "Start each transcript with its recording's id and a space.", path)
    report([u for u in utterances if u.audio is None], "no recording")
    return _transcribed(utterances) if need_text else [u for u in utterances if u.audio is not None]


def read_references(folder: Path) -> list[Utterance]:
    """A test corpus's transcripts, whether their audio is there or not. It may list commands, unchecked."""
    if not (utterances := _transcribed(_listed(folder, True, True, "test"))):
        raise _no_transcripts(folder)
    return utterances


def read_inputs(paths: Iterable[AnyPath], allow_commands: bool = False) -> list[Utterance]:
    """Audio files, `-` and corpora, in the order given. A repeated id gets a suffix: `talk`, `talk-2`."""
    utterances: list[Utterance] = []
    for path in map(Path, paths):
        if path == STANDARD_INPUT:
            if any(u.audio == STANDARD_INPUT for u in utterances):
                raise InputError("standard input can be read only once", "Give '-' once.")
            utterances.append(Utterance("stdin", STANDARD_INPUT))
        elif is_corpus(path):
            utterances += read_corpus(path, need_text=False, allow_commands=allow_commands, split="test")
        else:
            note_read([path])
            utterances.append(Utterance(as_id(path.stem), path))
    return with_unique_ids(utterances)


def is_corpus(path: Path) -> bool:
    """Whether an input names a folder or a manifest, and not one recording."""
    # Path.is_dir would raise on a name that is too long.
    return os.path.isdir(path) or manifests.is_manifest(path)  # noqa: PTH112


def _listed(path: Path, need_text: bool, allow_commands: bool, split: str) -> list[Utterance]:
    remedy = "Give the folder that holds wav.scp or the recordings, or a manifest."
    if not os.path.exists(path):  # noqa: PTH110
        raise InputError("no such folder", remedy, path)
    if path.is_dir():
        utterances = _read_folder(Listing(path, need_text, allow_commands, split))
        utterances = with_speakers(utterances, path / "utt2spk")
    else:
        lines = [] if is_audio(path.name) else read_text(path).split("\n")
        if not (utterances := manifests.read_manifest(path, lines, allow_commands) or []):
            raise InputError("this is not a folder, nor a list of recordings and sentences", remedy, path)
    note_read(u.audio for u in utterances if isinstance(u.audio, Path))
    return sorted(utterances, key=lambda u: u.id)


def _read_folder(listing: Listing) -> list[Utterance]:
    if (utterances := read_kaldi(listing)) is not None:
        return utterances
    for read in LAYOUTS if listing.need_text else _LAYOUTS_FOR_AUDIO:
        if utterances := read(listing):
            if read is not manifests.read_common_voice:
                note_read(folders.corpus_files(listing))
            return utterances
    # An archive may unpack to a folder within a folder, or to one for each split.
    inner = splits.folders_in(listing.folder)
    chosen = inner[0] if len(inner) == 1 and not inner[0].is_symlink() else splits.choose_folder(listing)
    if chosen and (utterances := _read_folder(replace(listing, folder=chosen))):
        return utterances
    return [Utterance(as_id(file.stem), file) for file in listing.recordings]


def _present(utterances: list[Utterance], path: Path) -> list[Utterance]:
    """Without a manifest's rows whose audio is absent, as it is where part of a corpus was downloaded."""
    absent = [u for u in utterances if u.audio is None and u.wanted_audio]
    if absent and len(absent) == len(utterances):
        problem = f"none of the {len(absent):,} recordings is there, such as {absent[0].wanted_audio}"
        raise InputError(
            problem, "Put them beside the list, or mend its paths.", *absent[0].origin or (path,)
        )
    if absent:
        message = "%s: %s of %s rows are left out, since their audio is absent: %s"
        names = list_some([str(u.wanted_audio) for u in absent])
        log.warning(message, path, f"{len(absent):,}", f"{len(utterances):,}", names)
    return [u for u in utterances if u.audio is not None or not u.wanted_audio]


def _transcribed(utterances: list[Utterance]) -> list[Utterance]:
    report([u for u in utterances if u.words is None], "left out for lack of a transcript")
    return [u for u in utterances if u.words is not None]


def _no_transcripts(path: AnyPath) -> InputError:
    if languages := [each for each in splits.top_folders(Path(path)) if manifests.common_voice_tables(each)]:
        problem = f"this holds Common Voice in several folders ({list_some([p.name for p in languages])})"
        return InputError(problem, f"Give the path of one, such as {languages[0]}.", path)
    remedy = (
        "Add a file named text beside wav.scp, a .txt, .lab or .TextGrid file beside each recording, "
        "or a CSV file with the columns path and sentence."
    )
    return InputError("no transcripts here", remedy, path)
