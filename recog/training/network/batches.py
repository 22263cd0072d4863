"""Freshly degraded recordings, end to end and cut into rows. A batch depends on its number alone."""

import functools
import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from recog.acoustic.network.weights import BANDS, SUBSAMPLING
from recog.base.types import Array
from recog.training.network.degrade import Degrader
from recog.training.network.examples import Examples

ROW_STEPS = 256

_NOISE_ALONE_SHARE = 0.06
_SAMPLE_SIZE = 500


class Batch(NamedTuple):
    """Time comes first, so that a shift in time is a slice. A step is SUBSAMPLING frames."""

    features: Array  # float32 [step, row, frame and band]
    labels: Array  # int64 [step, row, frame, 2]


@dataclass(frozen=True, eq=False)
class Batches:
    examples: Examples
    degrader: Degrader
    rows: int
    seed: int

    @cached_property
    def in_an_epoch(self) -> float:
        rng, sample = np.random.default_rng(self.seed), self.examples.sample(_SAMPLE_SIZE)
        mean_frames = np.mean([len(self.degrader.speech(each, rng).labels) for each in sample])
        return float(len(self.examples) * mean_frames / self._num_frames)

    def __getitem__(self, number: int) -> Batch:
        rng, parts, wanted = np.random.default_rng([self.seed, number]), [], self._num_frames
        for place in itertools.count(round(number * len(self.examples) / self.in_an_epoch)):
            epoch, index = divmod(place, len(self.examples))
            if rng.random() < _NOISE_ALONE_SHARE:
                parts.append(self.degrader.silence(rng))
            parts.append(
                self.degrader.speech(self.examples[_order(len(self.examples), self.seed, epoch)[index]], rng)
            )
            if sum(len(each.labels) for each in parts) >= wanted:
                break
        start = rng.integers(sum(len(each.labels) for each in parts) - wanted + 1)
        features, labels = (np.concatenate(each)[start : start + wanted] for each in zip(*parts, strict=True))
        return Batch(
            features.reshape(self.rows, ROW_STEPS, SUBSAMPLING * BANDS).swapaxes(0, 1).copy(),
            labels.reshape(self.rows, ROW_STEPS, SUBSAMPLING, 2).swapaxes(0, 1).astype(np.int64, order="C"),
        )

    @property
    def _num_frames(self) -> int:
        return self.rows * ROW_STEPS * SUBSAMPLING


@functools.lru_cache(maxsize=2)
def _order(count: int, seed: int, epoch: int) -> Array:
    return np.random.default_rng([seed, epoch, count]).permutation(count)
