"""The training corpus as shards: features on disk, with their alignments, that work is mapped over."""

import logging
import uuid
import weakref
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from recog.acoustic.tree import Tree
from recog.base import progress
from recog.base.errors import InputError
from recog.base.storage import atomic
from recog.base.types import Array
from recog.frontend.cepstra import CepstraSettings, compute_cepstra
from recog.search.aligner import Alignment, Network
from recog.training.augment import augment
from recog.training.corpus import Utterance
from recog.training.executor import Executor
from recog.training.groups import speaker_groups
from recog.training.pronouncer import Pronouncer
from recog.training.recipe import Recipe

log = logging.getLogger(__name__)

T = TypeVar("T")

# The cut depends on the corpus alone, so that sums do not depend on the machine.
MIN_SHARDS, MAX_SHARD_RECORDINGS = 8, 256


@dataclass(frozen=True, eq=False)
class Recording:
    utterance: Utterance
    network: Network
    condition: str
    seed: tuple[int, ...]
    num_frames: int = 0
    alignment: Alignment | None = None

    def samples(self, rate: int) -> Array:
        """The same degraded audio each time."""
        return augment(self.utterance.read(rate), rate, self.condition, np.random.default_rng(self.seed))

    def cepstra(self, settings: CepstraSettings, warps: Sequence[float]) -> Array:
        """[warp, frame, cepstrum]."""
        return compute_cepstra(self.samples(settings.sample_rate), settings, tuple(warps))


@dataclass(frozen=True)
class Spooled:
    """An array that waits on disk, until nothing refers to it."""

    path: Path

    @classmethod
    def write(cls, folder: Path, parts: Sequence[Array]) -> "Spooled":
        path = folder / f"{uuid.uuid4().hex}.npy"
        with atomic(path) as temporary, temporary.open("wb") as file:
            np.save(file, np.concatenate(parts, dtype=np.float32))
        spooled = cls(path)
        weakref.finalize(spooled, path.unlink, missing_ok=True)
        return spooled

    def read(self) -> Array:
        # Copy-on-write looks writable to Numba, which would otherwise compile each kernel twice.
        return np.asarray(np.load(self.path, mmap_mode="c"))


@dataclass(frozen=True, eq=False)
class Shard:
    """Whole groups of recordings, whose frames follow one another in `cepstra` and `features`."""

    groups: tuple[tuple[Recording, ...], ...]
    cepstra: Spooled
    features: Spooled
    # The tied state of each frame, or -1 where its recording could not be aligned.
    states: Array | None = None

    @property
    def recordings(self) -> list[Recording]:
        return [recording for group in self.groups for recording in group]

    @property
    def alignments(self) -> list[Alignment]:
        return [each.alignment for each in self.recordings if each.alignment is not None]

    def by_recording(self, frames: Array) -> list[Array]:
        return np.split(frames, np.cumsum([each.num_frames for each in self.recordings])[:-1])

    def by_group(self, frames: Array) -> list[list[Array]]:
        parts = iter(self.by_recording(frames))
        return [[next(parts) for _ in group] for group in self.groups]

    def aligned(self) -> tuple[Array, Array]:
        """The frames that have a state, and their states."""
        assert self.states is not None
        frames, known = self.features.read(), self.states >= 0
        return (frames, self.states) if known.all() else (frames[known], self.states[known])

    def with_recordings(self, recordings: Sequence[Recording]) -> "Shard":
        each = iter(recordings)
        return replace(self, groups=tuple(tuple(next(each) for _ in group) for group in self.groups))

    def with_alignments(self, alignments: Sequence[Alignment | None], tree: Tree) -> "Shard":
        pairs = zip(self.recordings, alignments, strict=True)
        return self.with_recordings([replace(each, alignment=new) for each, new in pairs]).tied_by(tree)

    def tied_by(self, tree: Tree) -> "Shard":
        states = [
            np.full(each.num_frames, -1) if each.alignment is None else each.alignment.states(tree)
            for each in self.recordings
        ]
        return replace(self, states=np.concatenate(states, dtype=np.int32))

    def over_telephone(self, settings: CepstraSettings) -> "Shard":
        """The same recordings and alignments, heard through a synthetic telephone line."""
        recordings = [replace(each, condition=f"{each.condition}+telephone") for each in self.recordings]
        cepstra = Spooled.write(
            self.cepstra.path.parent, [each.cepstra(settings, [1.0])[0] for each in recordings]
        )
        return replace(self.with_recordings(recordings), cepstra=cepstra, features=cepstra)

    def with_features(self, parts: Sequence[Array]) -> "Shard":
        return replace(self, features=Spooled.write(self.features.path.parent, parts))


@dataclass(frozen=True, eq=False)
class Shards:
    """Shards in random order, so that the first few are a fair sample, and where to work on them."""

    shards: tuple[Shard, ...]
    executor: Executor
    shift_seconds: float

    def __iter__(self) -> Iterator[Shard]:
        return iter(self.shards)

    @property
    def hours(self) -> float:
        return sum(each.num_frames for shard in self for each in shard.recordings) * self.shift_seconds / 3600

    def first(self, max_hours: float | None) -> "Shards":
        if max_hours is None or max_hours >= self.hours:
            return self
        return replace(self, shards=self.shards[: max(1, round(len(self.shards) * max_hours / self.hours))])

    def each(self, description: str, function: Callable[[Shard], T]) -> Iterator[T]:
        with progress.task(description, len(self.shards)) as advance:
            for outcome in self.executor.map(function, self.shards):
                advance(1)
                yield outcome

    def total(self, description: str, function: Callable[[Shard], Any]) -> Any:
        """The sum of some statistics over the shards that have any aligned recording."""
        usable = replace(self, shards=tuple(shard for shard in self if shard.alignments))
        if not usable.shards:
            remedy = "Check that the transcripts belong to the audio, and that the audio holds speech."
            raise InputError("no recording could be aligned with its transcript", remedy)
        return reduce(add, usable.each(description, function))

    def changed(self, description: str, function: Callable[[Shard], Shard]) -> "Shards":
        return replace(self, shards=tuple(self.each(description, function)))


def make_shards(
    utterances: Sequence[Utterance], pronouncer: Pronouncer, recipe: Recipe, folder: Path, executor: Executor
) -> Shards:
    """Read the audio and spool its cepstra to `folder`. What cannot be read is left out, with a warning."""
    plans = _plan(utterances, pronouncer, recipe)
    shards: list[Shard] = []
    failures: dict[str, InputError] = {}
    with progress.task("Reading audio", len(plans)) as advance:
        for shard, failed in executor.map(lambda plan: _extract(plan, recipe.cepstra, folder), plans):
            shards += [shard] if shard else []
            for name, error in failed.items():
                if failures.setdefault(name, error) is error:
                    log.warning("skipped %s: %s", name, error)
            advance(1)
    if not shards:
        raise InputError("no recording of the corpus can be used", "See the warnings above.")
    return Shards(tuple(shards), executor, recipe.cepstra.frame_seconds)


def _plan(
    utterances: Sequence[Utterance], pronouncer: Pronouncer, recipe: Recipe
) -> list[list[list[Recording]]]:
    """The groups of each shard."""
    random = np.random.default_rng(recipe.seed)
    networks = [pronouncer.network(each.words or ()) for each in utterances]
    every = recipe.data.pad_every
    padding = ["+padded" if every and (i + 1) % every == 0 else "" for i in range(len(utterances))]
    groups = []
    for copy, conditions in enumerate(recipe.data.copies):
        for indices in speaker_groups(utterances, recipe.data.group_size):
            condition = str(random.choice(conditions.split("|")))
            # A group shares its seed, so it stands in one room and before one microphone.
            seed = (recipe.seed, copy, indices[0])
            groups.append(
                [Recording(utterances[i], networks[i], condition + padding[i], seed) for i in indices]
            )
    count = max(MIN_SHARDS, -(-sum(map(len, groups)) // MAX_SHARD_RECORDINGS))
    order = random.permutation(len(groups))
    return [[groups[i] for i in part] for part in np.array_split(order, count) if len(part)]


def _extract(
    plan: list[list[Recording]], settings: CepstraSettings, folder: Path
) -> tuple[Shard | None, dict[str, InputError]]:
    groups, parts, failures = [], [], {}
    for planned in plan:
        group = []
        for recording in planned:
            try:
                (cepstra,) = recording.cepstra(settings, (1.0,))
                if not len(cepstra):
                    raise InputError("the recording is shorter than one frame")
            except InputError as error:
                failures[recording.utterance.id] = error
                continue
            group.append(replace(recording, num_frames=len(cepstra)))
            parts.append(cepstra)
        groups += [tuple(group)] if group else []
    if not groups:
        return None, failures
    spooled = Spooled.write(folder, parts)
    return Shard(tuple(groups), spooled, spooled), failures
