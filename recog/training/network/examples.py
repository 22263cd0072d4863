"""What a network learns from: log-mel energies on disk, with two labels for each 10 ms frame."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from recog.acoustic.network.weights import BANDS
from recog.acoustic.tree import Tree
from recog.base.errors import SettingsError
from recog.base.phones import SILENCE
from recog.base.storage import Saved, discard, saving
from recog.base.types import Array
from recog.frontend.cepstra import CepstraSettings, compute_cepstra, dct_matrix
from recog.search.aligner import Alignment
from recog.training import spool
from recog.training.plan import PlannedUtterance
from recog.training.shards import Shard, Shards
from recog.training.tying import ContextStatistics, grow_tree

# The columns of a frame's labels. A phone state is a state of a phone without context, for alignment.
TIED_STATE, PHONE_STATE = range(2)
SILENT_STATE = 0  # in both columns, since silence is the first phone

_KIND, _FORMAT = "set of examples", 1
_LEAST_PHONES_IN_A_STATE = 20
_OPEN_SHARDS, _LONGEST_FRAMES = 200, 3600


def front_end(mixtures: CepstraSettings) -> CepstraSettings:
    """Cepstra that lose nothing of the log-mel energies, in the mixtures' own frames."""
    high_hz = min(mixtures.top_hz, 0.975 * mixtures.sample_rate / 2)  # Resamplers differ above that.
    settings = replace(
        mixtures,
        kind="mfcc",
        low_hz=max(mixtures.low_hz, 40.0),
        high_hz=high_hz,
        num_filters=BANDS,
        num_cepstra=BANDS,
        lifter=0.0,
        floor_db=0.0,
    )
    try:
        log_mels(np.zeros(settings.window_samples, np.float32), settings)
    except SettingsError:
        problem = f"the window is too short for a network's {BANDS} bands"
        raise SettingsError(problem, "Raise cepstra.window_seconds.") from None
    return settings


def log_mels(samples: Array, settings: CepstraSettings) -> Array:
    return compute_cepstra(samples, settings)[0] @ dct_matrix(BANDS, BANDS).astype(np.float32)


def tie_phones(shards: Shards, phones: Sequence[str], max_states: int) -> Tree:
    """A tree with one state a phone, since a phone may last only one of the network's frames."""
    statistics = shards.total("Counting contexts", _phone_statistics)
    return grow_tree(statistics, phones, max_states, _LEAST_PHONES_IN_A_STATE)[0]


def _phone_statistics(shard: Shard) -> ContextStatistics:
    """Each phone is one observation: the means of its states' frames, side by side."""
    alignments, (frames, _) = [*filter(None, shard.alignments())], shard.aligned()
    durations = np.concatenate([each.durations for each in alignments])
    means = np.add.reduceat(frames, np.cumsum(durations) - durations.ravel()) / durations.reshape(-1, 1)
    once = [replace(each, durations=np.ones((len(each.phone), 1), np.int32)) for each in alignments]
    return ContextStatistics.of(means.reshape(len(durations), -1), once)


def labels_of(alignment: Alignment, tree: Tree) -> Array:
    """int16 [frame, 2]. The states of silence differ only by chance, so it has one."""
    durations, phones = alignment.durations, alignment.phone[:, None]
    phone_states = (phones * durations.shape[1] + np.arange(durations.shape[1])) * (phones != SILENCE)
    tied = np.repeat(alignment.tied_states(tree)[:, 0], durations.sum(axis=1))
    return np.stack([tied, np.repeat(phone_states.ravel(), durations.ravel())], axis=1, dtype=np.int16)


def _piece_sizes(labels: Array) -> Iterator[int]:
    """A long recording is cut into several examples, in pauses where it has any."""
    while len(labels) > _LONGEST_FRAMES:
        is_silent = labels[_LONGEST_FRAMES // 4 : _LONGEST_FRAMES // 2, TIED_STATE] == SILENT_STATE
        size = _LONGEST_FRAMES // 4 + int(np.convolve(is_silent, np.hanning(50), "same").argmax())
        yield size
        labels = labels[size:]
    yield len(labels)


class Example(NamedTuple):
    log_mels: Array  # [frame, band]
    labels: Array  # [frame, 2]


@dataclass(frozen=True, eq=False)
class Examples:
    """Every aligned recording. One is read from the disk when it is asked for."""

    folder: Path
    tree: Tree
    states_per_phone: int  # of the phone states
    files: Sequence[Sequence[str]]  # for each shard, its energies and its labels
    places: Array  # [example]: its shard, first frame and end

    @classmethod
    def extract(cls, shards: Shards, tree: Tree, settings: CepstraSettings, folder: Path) -> "Examples":
        """Hear the aligned recordings again, and write them to a folder for `load`."""

        def listen(shard: Shard, recordings: list[PlannedUtterance]) -> tuple[list[str], Array, int]:
            pairs = [(a, b) for a, b in zip(recordings, shard.alignments(), strict=True) if b is not None]
            energies = [log_mels(each.samples(settings.sample_rate), settings) for each, _ in pairs]
            labels = [labels_of(alignment, tree) for _, alignment in pairs]
            arrays = np.concatenate(energies, dtype=np.float16), np.concatenate(labels)
            ends = np.cumsum([0, *(size for each in labels for size in _piece_sizes(each))])
            return [spool.write(folder, each) for each in arrays], ends, pairs[0][1].durations.shape[1]

        discard(folder)
        folder.mkdir()
        usable = replace(shards, shards=tuple(shards.usable()))
        files, ends, widths = zip(*usable.each_with_recordings("Reading audio", listen), strict=True)
        places = [np.stack([np.full(len(e) - 1, n), e[:-1], e[1:]], axis=1) for n, e in enumerate(ends)]
        fields = {"files": files, "states_per_phone": widths[0]}
        with saving(folder / "index", _KIND, _FORMAT, fields, {"places": np.concatenate(places)}) as parts:
            tree.save(parts / "tree")
        return cls.load(folder)

    @classmethod
    def load(cls, folder: Path) -> "Examples":
        saved = Saved(folder / "index", _KIND, _FORMAT)
        files, places = saved.field("files", list), saved.array("places", np.int64, None, 3)
        saved.check(
            all(spool.is_intact(folder / name) for each in files for name in each), "a file is damaged"
        )
        return cls(
            folder, Tree.load(saved.folder / "tree"), saved.field("states_per_phone", int), files, places
        )

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, index: int) -> Example:
        shard, first, end = self.places[index]
        energies, labels = (each[first:end] for each in self._mapped(shard))
        return Example(energies.astype(np.float32), labels.copy())

    @property
    def num_phone_states(self) -> int:
        return len(self.tree.phones) * self.states_per_phone

    def sample(self, count: int) -> list[Example]:
        """Evenly spread."""
        return [self[index] for index in range(0, len(self), -(-len(self) // count))]

    def labels(self, column: int) -> Iterator[Array]:
        """Of each shard's frames, end to end."""
        return (self._mapped(shard)[1][:, column] for shard in range(len(self.files)))

    @cached_property
    def _mapped(self) -> Callable[[int], list[Array]]:
        """Each mapping holds a file open."""
        return lru_cache(_OPEN_SHARDS)(lambda n: [spool.read_mapped(self.folder / f) for f in self.files[n]])
