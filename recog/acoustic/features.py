"""From cepstra to the frames that are scored: one stream for files, live audio, alignment and training."""

from typing import Protocol

import numpy as np

from recog.acoustic.network import LogLinear
from recog.base.types import Array
from recog.frontend.context import Projection
from recog.frontend.normalise import Moments, Normaliser


class FeatureStream(Protocol):
    """Serves one stretch of audio, in any chunks. T cepstral frames give ceil(T / subsampling) in all."""

    def accept(self, cepstra: Array) -> Array:
        """Take [frame, cepstrum], and give float32 [frame, feature] for those whose right context is in."""

    def finish(self) -> Array:
        """The last frames."""


class ProjectedStream:
    """Normalises, projects, keeps the first of every `subsampling` frames, and applies a speaker's transform.

    `moments` may be replaced between chunks. While they are None, each frame is normalised by those so far.
    """

    def __init__(
        self,
        normaliser: Normaliser,
        projection: Projection,
        subsampling: int,
        transform: Array | None,
        moments: Moments | None,
    ) -> None:
        self.moments = moments
        self._normaliser, self._running = normaliser, normaliser.stream()
        self._projection, self._subsampling, self._transform = projection.stream(), subsampling, transform
        self._num_projected = 0

    def accept(self, cepstra: Array) -> Array:
        if self.moments is None:
            normalised = self._running.accept(cepstra)
        else:
            normalised = self._normaliser.apply(cepstra, self.moments)
        return self._scored(self._projection.accept(normalised))

    def finish(self) -> Array:
        return self._scored(self._projection.finish())

    def _scored(self, projected: Array) -> Array:
        frames = projected[-self._num_projected % self._subsampling :: self._subsampling]
        self._num_projected += len(projected)
        if self._transform is not None:
            frames = frames @ self._transform[:, :-1].T + self._transform[:, -1]
        return np.ascontiguousarray(frames, np.float32)


class SplitStream:
    """Gives a frame for every cepstral frame: a layer's outputs for a step of a network, cut into `parts`."""

    def __init__(self, steps: FeatureStream, layer: LogLinear, parts: int) -> None:
        self._steps, self._layer, self._parts, self._num_owed = steps, layer, parts, 0

    def accept(self, cepstra: Array) -> Array:
        self._num_owed += len(cepstra)
        return self._split(self._steps.accept(cepstra))

    def finish(self) -> Array:
        return self._split(self._steps.finish())

    def _split(self, steps: Array) -> Array:
        outputs = steps @ self._layer.weights.T + self._layer.biases
        frames = outputs.reshape(-1, self._layer.num_states // self._parts)[: self._num_owed]
        self._num_owed -= len(frames)
        return frames
