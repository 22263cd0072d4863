"""The training corpus as shards: features on disk, with their alignments, that work is mapped over."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import chain, compress
from operator import add
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from recog.acoustic.tree import Tree
from recog.base import progress
from recog.base.errors import InputError
from recog.base.types import Array
from recog.search.aligner import Alignment, TranscriptGraph
from recog.training import spool
from recog.training.plan import Groups, PlannedUtterance
from recog.workers.executor import Executor

T = TypeVar("T")

# Statistics are as large as the model. So that few have to travel, one task sums those of several shards.
MAX_PARTIAL_SUMS = 128


@dataclass(frozen=True, eq=False)
class Shard:
    """Whole groups of recordings. All that is known of a recording or a frame is in these files:

    layout:     the frames of each planned recording (0 if it could not be read), and the size of each group
    networks:   the ways to say each transcript
    cepstra, features: the frames of one recording after another
    alignments: which recordings could be aligned, and how
    states:     the tied state of each frame, or -1 where its recording could not be aligned
    """

    folder: Path
    files: dict[str, str]
    number: int  # its place in the plan
    num_frames: int
    num_aligned: int = 0
    effects: str = ""  # added to the condition of each recording

    def cepstra(self) -> Array:
        return spool.read_mapped(self._path("cepstra"))

    def features(self) -> Array:
        return spool.read_mapped(self._path("features"))

    def states(self) -> Array:
        return spool.read_mapped(self._path("states"))

    def transcript_graphs(self) -> list[TranscriptGraph]:
        return spool.from_columns(TranscriptGraph, spool.read(self._path("networks")))

    def alignments(self) -> list[Alignment | None]:
        is_aligned, *columns = spool.read(self._path("alignments"))
        found = iter(spool.from_columns(Alignment, columns))
        return [next(found) if each else None for each in is_aligned]

    def frame_counts(self) -> Array:
        planned, _ = spool.read(self._path("layout"))
        return planned[planned > 0]

    def recordings(self, planned: Groups) -> list[PlannedUtterance]:
        """Those of its plan that could be read."""
        kept = compress(chain.from_iterable(planned), spool.read(self._path("layout"))[0])
        return [replace(each, condition=each.condition + self.effects) for each in kept]

    def by_recording(self, frames: Array) -> list[Array]:
        return spool.split(frames, self.frame_counts())

    def in_groups(self, for_each_recording: Sequence[T]) -> list[list[T]]:
        return spool.split(list(for_each_recording), spool.read(self._path("layout"))[1])

    def by_group(self, frames: Array) -> list[list[Array]]:
        return self.in_groups(self.by_recording(frames))

    def aligned(self) -> tuple[Array, Array]:
        """The frames that have a state, and their states."""
        frames, states = self.features(), self.states()
        known = states >= 0
        return (frames, states) if known.all() else (frames[known], states[known])

    def with_file(self, name: str, *arrays: Array) -> "Shard":
        return replace(self, files=self.files | {name: spool.write(self.folder, *arrays)})

    def with_frames(self, name: str, parts: Sequence[Array]) -> "Shard":
        return self.with_file(name, np.concatenate(parts, dtype=np.float32))

    def with_alignments(self, alignments: Sequence[Alignment | None], tree: Tree) -> "Shard":
        is_aligned, found = np.array([each is not None for each in alignments]), [*filter(None, alignments)]
        shard = self.with_file("alignments", is_aligned, *spool.to_columns(found))
        return replace(shard, num_aligned=len(found))._with_states(alignments, tree)

    def tied_by(self, tree: Tree) -> "Shard":
        return self._with_states(self.alignments(), tree)

    def _with_states(self, alignments: Sequence[Alignment | None], tree: Tree) -> "Shard":
        pairs = zip(alignments, self.frame_counts(), strict=True)
        states = [np.full(count, -1) if each is None else each.states(tree) for each, count in pairs]
        return self.with_file("states", np.concatenate(states, dtype=np.int32))

    def _path(self, name: str) -> Path:
        return self.folder / self.files[name]


@dataclass(frozen=True, eq=False)
class Shards:
    """Some of the shards of a plan, and where to work on them."""

    shards: tuple[Shard, ...]
    plan: Sequence[Groups]
    executor: Executor
    shift_seconds: float

    def __iter__(self) -> Iterator[Shard]:
        return iter(self.shards)

    @property
    def hours(self) -> float:
        return sum(shard.num_frames for shard in self) * self.shift_seconds / 3600

    def first(self, max_hours: float | None) -> "Shards":
        if max_hours is None or max_hours >= self.hours:
            return self
        return replace(self, shards=self.shards[: max(1, round(len(self.shards) * max_hours / self.hours))])

    def without_features(self) -> "Shards":
        """Frees most of their disk space, while they wait."""
        bare = (
            replace(each, files={k: v for k, v in each.files.items() if k != "features"}) for each in self
        )
        return replace(self, shards=tuple(bare))

    def each(self, description: str, function: Callable[[Shard], T]) -> Iterator[T]:
        return self.map(description, function, self.shards)

    def each_with_recordings(
        self, description: str, function: Callable[[Shard, list[PlannedUtterance]], T]
    ) -> Iterator[T]:
        """For the few passes that need the audio or the words."""
        pairs = [(shard, self.plan[shard.number]) for shard in self]
        return self.map(description, lambda pair: function(pair[0], pair[0].recordings(pair[1])), pairs)

    def changed(self, description: str, function: Callable[[Shard], Shard]) -> "Shards":
        return replace(self, shards=tuple(self.each(description, function)))

    def reheard(
        self, description: str, function: Callable[[Shard, list[PlannedUtterance]], Shard]
    ) -> "Shards":
        return replace(self, shards=tuple(self.each_with_recordings(description, function)))

    def usable(self) -> list[Shard]:
        """Those that have any aligned recording."""
        if usable := [shard for shard in self if shard.num_aligned]:
            return usable
        remedy = "Check that the transcripts belong to the audio, and that the audio holds speech."
        raise InputError("no recording could be aligned with its transcript", remedy)

    def total(self, description: str, function: Callable[[Shard], Any]) -> Any:
        """The sum of some statistics over the usable shards."""
        usable = self.usable()
        size = -(-len(usable) // MAX_PARTIAL_SUMS)
        runs = [usable[start : start + size] for start in range(0, len(usable), size)]
        return reduce(add, self.map(description, lambda run: reduce(add, map(function, run)), runs))

    def map(self, description: str, function: Callable[[Any], T], items: Sequence[Any]) -> Iterator[T]:
        with progress.task(description, len(items)) as advance:
            for outcome in self.executor.map(function, items):
                advance(1)
                yield outcome
