"""Layouts in which each recording, or each chapter, has its own file of text."""

import logging
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from recog.base.errors import InputError
from recog.base.text import list_some, read_lines
from recog.corpus import splits, textgrid
from recog.corpus.kaldi import joined_by_id, read_tables
from recog.corpus.listing import Listing, as_id, ids_of, is_audio, with_unique_ids, words_of
from recog.corpus.utterance import Origin, Utterance

log = logging.getLogger(__name__)

# In order of preference. Beside a .txt file, a .lab file is the one that was made for a recogniser.
_TRANSCRIPTS = (".lab", ".txt", ".wrd")
_SAMPLE_OFFSETS = re.compile(r"(?:0|[1-9]\d{2,})\s+[1-9]\d{3,}\s+(?=\S*[^\d\s])")
# HTK's and TIMIT's whole numbers, Audacity's seconds, and Festival's end and colour.
_TIME_MARKS = re.compile(r"(?:\d+\s+\d{3,}|\d+[.,]\d{2,}\s+\d+(?:[.,]\d+)?)(?:\s+|$)")
_ANNOTATION = re.compile(r"(?i)\.(?:(?:normalized\.|original\.)?txt|lab|wrd|phn|textgrid)$")
_MICROPHONE = re.compile(r"_mic\d$")


def read_librispeech(listing: Listing) -> list[Utterance] | None:
    if not (chapters := [file for file in listing.files if file.name.endswith(".trans.txt")]):
        return None
    splits.announce_all(listing)
    listed = [Utterance(as_id(file.stem), file.absolute()) for file in listing.recordings]
    recordings = {utterance.id: utterance for utterance in with_unique_ids(listed)}
    joined = joined_by_id(recordings, read_tables(chapters))
    return [replace(u, speaker=u.id.partition("-")[0]) for u in joined]


def read_libritts(listing: Listing) -> list[Utterance] | None:
    if not (texts := {file for file in listing.files if file.name.endswith(".normalized.txt")}):
        return None
    utterances = []
    for file, utterance in _recordings(listing, splits.choose_folder(listing)):
        text = file.with_suffix(".normalized.txt")
        known = _with_text(utterance, text, listing) if text in texts else utterance
        utterances.append(replace(known, speaker=utterance.id.partition("_")[0]))
    return with_unique_ids(utterances)


def read_vctk(listing: Listing) -> list[Utterance] | None:
    """`txt/speaker/name.txt`, and the recordings in a tree beside `txt`."""
    texts = _vctk_texts(listing)
    utterances: dict[tuple[str, str], Utterance] = {}
    for file, utterance in _recordings(listing) if texts else ():
        if (key := _vctk_key(file)) not in utterances:
            known = _with_text(utterance, texts[key], listing) if key in texts else utterance
            utterances[key] = replace(known, speaker=as_id(file.parent.name))
    if texts.keys().isdisjoint(utterances):
        return None
    if len(utterances) < len(listing.recordings):
        log.info("Where a sentence has several microphones' recordings, the first is used.")
    return with_unique_ids(list(utterances.values()))


def _vctk_texts(listing: Listing) -> dict[tuple[str, str], Path]:
    return {
        (file.parent.name, file.stem): file
        for file in listing.files
        if file.suffix == ".txt" and file.parent.parent.name == "txt"
    }


def _vctk_key(recording: Path) -> tuple[str, str]:
    return recording.parent.name, _MICROPHONE.sub("", recording.stem)


def corpus_files(listing: Listing) -> Iterator[Path]:
    """The recordings and transcripts of every split, whether or not they are opened."""
    yield from listing.recordings
    if texts := _vctk_texts(listing):
        yield from (texts[key] for key in map(_vctk_key, listing.recordings) if key in texts)
    stems = {str(file).removesuffix(file.suffix) for file in listing.recordings}
    for file in listing.files:
        if (ending := _ANNOTATION.search(file.name)) and str(file).removesuffix(ending[0]) in stems:
            yield file


def read_beside(listing: Listing) -> list[Utterance] | None:
    """Recordings with a transcript or a TextGrid beside each. TIMIT is one such corpus."""
    utterances = read_loose(listing)
    return utterances if any(u.words is not None for u in utterances) else None


def read_loose(listing: Listing) -> list[Utterance]:
    neighbours = {(file.with_suffix(""), file.suffix.lower()): file for file in listing.files}
    # TIMIT's halves must not be mixed. Folders of other recordings are taken whole, as they were given.
    is_timit = listing.need_text and any(suffix in (".wrd", ".phn") for _, suffix in neighbours)
    utterances: list[Utterance] = []
    marks = []
    for file, utterance in _recordings(listing, splits.choose_folder(listing) if is_timit else None):
        stem = file.with_suffix("")
        if is_timit and is_audio(stem.name) and stem.exists():
            continue  # A converted copy, such as SA1.WAV.wav
        texts = [neighbours[stem, suffix] for suffix in _TRANSCRIPTS if (stem, suffix) in neighbours]
        transcribed = (_with_text(utterance, text, listing) for text in texts)
        if found := next((each for each in transcribed if each.words is not None), None):
            utterances.append(found)
        elif listing.need_text and (grid := neighbours.get((stem, ".textgrid"))):
            utterances += _cut_by_grid(utterance, grid)
        else:
            utterances.append(utterance)
            marks += texts
    if marks and listing.need_text:
        log.warning("these hold time marks or cannot be read: %s", list_some(list(map(str, marks))))
    if not is_timit and any(u.words is not None for u in utterances):
        splits.announce_all(listing)
    return with_unique_ids(utterances)


def _recordings(listing: Listing, within: Path | None = None) -> Iterator[tuple[Path, Utterance]]:
    for file, name in zip(listing.recordings, ids_of(listing.recordings, listing.folder), strict=True):
        if within is None or file.is_relative_to(within):
            yield file, Utterance(name, file.absolute())


def _with_text(utterance: Utterance, path: Path, listing: Listing) -> Utterance:
    """As it was, if the file holds no transcript."""
    try:
        lines = [line for _, line in read_lines(path)]
    except InputError as error:
        if listing.need_text:
            log.warning("%s", error)
        return utterance
    if len(lines) == 1 and path.suffix.lower() != ".lab" and (offsets := _SAMPLE_OFFSETS.match(lines[0])):
        lines[0] = lines[0][offsets.end() :]
        if path.parent != listing.folder:
            utterance = replace(utterance, speaker=as_id(path.parent.name))
    elif (labels := _timed_labels(lines)) is not None:
        # Single labels are phones or events as often as words, unless the file's name says which.
        if path.suffix.lower() != ".wrd" and 2 * sum(map(_is_phrase, labels)) <= len(labels):
            return utterance
        lines = labels
    return replace(utterance, words=words_of(" ".join(lines)), origin=Origin(path, 1))


def _timed_labels(lines: list[str]) -> list[str] | None:
    """What follows the times on each line, if every line has them."""
    body = lines[lines.index("#") + 1 :] if "#" in lines[:8] else lines
    # Audacity puts a label's band of frequencies on a line that starts with a backslash.
    marks = [_TIME_MARKS.match(line) for line in body if not line.startswith("\\")]
    labels = [mark.string[mark.end() :] for mark in marks if mark]
    # A transcript may be all numerals, or open with two.
    are_numerals = "".join(lines).replace(" ", "").isdigit() or re.fullmatch(r"[1-9]\d* .*", "\n".join(lines))
    return labels if labels and len(labels) == len(marks) and not are_numerals else None


def _is_phrase(label: str) -> bool:
    return len(words := label.split()) > 1 and not re.fullmatch(r"-?\d+\.\d+", words[1])


def _cut_by_grid(whole: Utterance, path: Path) -> list[Utterance]:
    try:
        turns = textgrid.read_turns(path)
    except InputError as error:
        log.warning("%s", error)
        return [whole]
    return [
        replace(
            whole,
            id=f"{whole.id}-{number:04}" if len(turns) > 1 else whole.id,
            recording=whole.id,
            speaker=turn.speaker and as_id(turn.speaker),
            words=words_of(turn.text),
            start_seconds=turn.start_seconds,
            end_seconds=turn.end_seconds,
            origin=Origin(path, 1),
        )
        for number, turn in enumerate(turns, 1)
    ] or [whole]
