"""Where the results for many recordings go, and the user's own files that they must spare."""

import os
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from recog.cli.paths import may_replace, refuse_to_replace, will_write

if TYPE_CHECKING:
    from recog.corpus.utterance import Utterance
    from recog.results.formats import Writer

overwrite_option = click.option(
    "--overwrite", is_flag=True, help="Replace transcripts beside the recordings, or a words.txt."
)


def transcript_paths(
    utterances: Sequence["Utterance"], folder: Path | None, suffix: str, overwrite: bool
) -> Sequence[Path | None]:
    """Where each utterance's transcript goes. None is standard output."""
    if folder is None:
        return [None] * len(utterances)
    paths = [folder / f"{_stem(each, suffix)}.{suffix}" for each in utterances]
    audio = {each.audio for each in utterances if isinstance(each.audio, Path)}
    for path in spare_neighbours(paths, audio, overwrite):
        may_replace(path)
    will_write(paths)
    return paths


def spare_neighbours(paths: Iterable[Path], audio: Collection[Path], overwrite: bool) -> list[Path]:
    """Refuse to replace what stands beside a recording under its name, or list what `overwrite` gives up.

    Such a file is the recording's reference or its subtitles, whoever wrote it. Either may be a link.
    """
    if not (existing := {path: _real(path) for path in paths if os.path.lexists(path)}):
        return []
    recordings = set(map(_real, audio))
    suffixes = {each.suffix for pair in existing.items() for each in pair}
    neighbours = {
        _real(each.parent / (each.stem + end)) for each in {*audio, *recordings} for end in suffixes
    }
    found = [path for path, real in existing.items() if real in neighbours]
    for path in found:
        if not overwrite or existing[path] in recordings:
            refuse_to_replace(path, "a file that belongs to the recording beside it")
    return found


def _real(path: Path) -> Path:
    # Path.resolve raises on a loop of links.
    return Path(os.path.realpath(path))


def _stem(utterance: "Utterance", suffix: str) -> str:
    from recog.corpus import as_id
    from recog.results.formats import file_stem

    # Players look for subtitles under the recording's own name, spaces and all.
    audio = utterance.audio
    if suffix in ("srt", "vtt") and isinstance(audio, Path) and as_id(audio.stem) == utterance.id:
        return audio.stem
    return file_stem(utterance.id)


def check_lattice_folder(
    utterances: Sequence["Utterance"], words: Sequence[str], folder: Path, form: str, overwrite: bool
) -> None:
    from recog.results.formats import file_stem
    from recog.search.lattice.lattice_formats import kaldi_words

    will_write(folder / f"{file_stem(each.id)}.{'slf' if form == 'slf' else 'lat'}" for each in utterances)
    if form != "kaldi":
        return
    will_write([table := folder / "words.txt"])
    with suppress(OSError):
        if table.is_file() and table.read_bytes() == kaldi_words(words).encode():
            return
    if not overwrite:
        refuse_to_replace(table, "another list of words")


def placed_writer(write: "Writer", place: tuple[str, str, float]) -> "Writer":
    return lambda parts: (placed_ctm(text, *place) for text in write(parts))


def placed_ctm(text: str, recording: str, channel: str, start_seconds: float) -> str:
    """An utterance's CTM lines by its recording's id, channel and clock, as a reference in STM has them."""
    rows = (line.split(" ", 3) for line in text.splitlines(keepends=True))
    return "".join(
        f"{recording} {channel} {start_seconds + float(start):.3f} {rest}" for *_, start, rest in rows
    )
