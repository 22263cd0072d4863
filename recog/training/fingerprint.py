"""A digest of all that decides a trained acoustic model, so that a checkpoint serves only its own inputs."""

import hashlib
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from recog.base import progress
from recog.base.version import __version__
from recog.corpus.utterance import Command, Utterance
from recog.lm.lexicon.pronouncer import Pronouncer
from recog.training.recipe import Recipe
from recog.workers.executor import Executor

_FILES_PER_TASK = 256


def fingerprint(
    utterances: Sequence[Utterance],
    pronouncer: Pronouncer,
    recipe: Recipe,
    executor: Executor,
    noise_files: Sequence[Path] = (),
) -> str:
    """Audio counts by its bytes, so a corpus may be moved or touched. The language model does not count."""
    digest = hashlib.sha256()

    def add(*values: object) -> None:
        digest.update(ascii(values).encode())

    add(
        __version__,
        replace(recipe, search=Recipe().search),
        pronouncer.phones,
        pronouncer.silence_probability,
    )
    for word in sorted({word for each in utterances for word in each.words or ()}):
        add(word, pronouncer.lexicon[word])
    numbers: dict[Path | Command | None, int] = {}
    for each in utterances:
        number = numbers.setdefault(each.audio, len(numbers))
        add(number, replace(each, audio=None, origin=None, audio_origin=None))
    sources = [*numbers, *noise_files]
    batches = [sources[start : start + _FILES_PER_TASK] for start in range(0, len(sources), _FILES_PER_TASK)]
    with progress.task("Checking the audio", len(batches)) as advance:
        for digests in executor.map(lambda batch: [_describe(source) for source in batch], batches):
            add(*digests)
            advance(1)
    return digest.hexdigest()


def _describe(source: Path | Command | None) -> object:
    """A command counts by its text, and by the files that it names."""
    if not isinstance(source, Command):
        return source and _file_digest(source)
    try:
        words = shlex.split(source.text)
    except ValueError:
        words = source.text.split()
    return source.text, [_file_digest(Path(word)) for word in words]


def _file_digest(path: Path) -> str | None:
    try:
        if not path.is_file():  # A pipe can be read only once.
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError):
        return None
