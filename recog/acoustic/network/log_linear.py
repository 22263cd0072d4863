"""Scores that are linear in the features: `θ·φ(x) + b` for each state."""

import functools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from recog.acoustic.network.affine import MOST_ROWS, NO_FLOOR, ByteMatrix, affine, padded_shape, workspace
from recog.acoustic.registry import FORMAT, KIND
from recog.base import simd, storage
from recog.base.errors import InputError
from recog.base.jit import exact_kernel
from recog.base.scores import BLOCK_FRAMES, Scores, aligned_zeros, scorer_address, to_blocks
from recog.base.settings import require
from recog.base.simd import LANES
from recog.base.types import AnyPath, Array

MAX_DIMENSION = 1 << 16  # A sum of so many products of bytes still fits in 32 bits.


@dataclass(frozen=True, eq=False)
class LogLinear:
    """A `Scorer`. Instances never change, so threads may share them."""

    name: ClassVar[str] = "log-linear"

    weights: Array  # float32 [state, feature]
    biases: Array  # float32 [state]

    def __post_init__(self) -> None:
        for name in "weights", "biases":
            array = np.array(getattr(self, name), np.float32, order="C")
            require(bool(np.isfinite(array).all()), f"the log-linear {name} hold NaN or infinity")
            array.flags.writeable = False
            object.__setattr__(self, name, array)
        fits = (
            self.weights.ndim == 2 and self.weights.size > 0 and self.biases.shape == self.weights.shape[:1]
        )
        require(fits, "a log-linear layer needs weights as [state, feature], and a bias for each state")
        require(self.dimension <= MAX_DIMENSION, f"a log-linear layer takes up to {MAX_DIMENSION} features")

    @classmethod
    def load(cls, folder: AnyPath) -> "LogLinear":
        saved = storage.Saved(folder, KIND, FORMAT)
        saved.check(saved.field("family", str) == cls.name, f"its family is not '{cls.name}'")
        return cls.restore(saved)

    @classmethod
    def restore(cls, saved: storage.Saved) -> "LogLinear":
        weights = saved.finite("weights", np.float32, None, None)
        fits = weights.size and weights.shape[1] <= MAX_DIMENSION
        saved.check(fits, f"weights.npy has the shape {weights.shape}")
        return cls(weights, saved.finite("biases", np.float32, len(weights)))

    def save(self, folder: AnyPath, compact: bool = False) -> None:
        """`compact` changes nothing: adaptation needs the floats, and they are few."""
        arrays = {"weights": self.weights, "biases": self.biases}
        storage.save(folder, KIND, FORMAT, {"family": self.name}, arrays)

    @property
    def num_states(self) -> int:
        return len(self.weights)

    @property
    def dimension(self) -> int:
        return self.weights.shape[1]

    @property
    def num_parameters(self) -> int:
        return self.weights.size + self.biases.size

    def scores(self, frames: Array) -> Scores:
        """In floats, and on demand."""
        rows, blocks = self._rows, to_blocks(self._checked(frames))
        layout = np.array([blocks.shape[1]], np.int64)
        return Scores(scorer_address(_score), rows, layout, blocks, len(frames), self.num_states)

    def quick_scores(self, frames: Array) -> Scores:
        """In 8 bits, and all at once. A block holds [frame, state], from which the search takes columns."""
        frames = self._checked(frames)
        outputs, inputs = padded_shape(*self.weights.shape)
        blocks = np.empty((-(-len(frames) // BLOCK_FRAMES), outputs, BLOCK_FRAMES), np.float32)
        by_frame = blocks.reshape(-1, outputs)
        score_all(self._layer, frames, by_frame, workspace(inputs))
        by_frame[len(frames) :] = 0
        layout, nothing = np.array([outputs], np.int64), np.empty(0, np.float32)
        return Scores(scorer_address(_take_columns), nothing, layout, blocks, len(frames), self.num_states)

    @functools.cached_property
    def _rows(self) -> Array:
        """For each state its weights, padded as the frames are, and then its bias."""
        rows = aligned_zeros(self.num_states, padded_shape(*self.weights.shape)[1] + 1)
        rows[:, : self.dimension], rows[:, -1] = self.weights, self.biases
        return rows.ravel()

    @functools.cached_property
    def _layer(self) -> Array:
        return ByteMatrix.of(self.weights).packed(self.biases)

    def _checked(self, frames: Array) -> Array:
        """With zeros that pad each frame to whole vectors."""
        frames = np.ascontiguousarray(frames, np.float32)
        if frames.ndim != 2 or frames.shape[1] != self.dimension:
            problem = f"the features have the shape {frames.shape}, not (frames, {self.dimension})"
            raise InputError(problem, "Compute them with the model's own front end.")
        if not np.isfinite(frames).all():
            raise InputError("the features hold NaN or infinity", "Check the audio and any transform.")
        missing = padded_shape(*self.weights.shape)[1] - self.dimension
        # The kernel would be compiled anew for a read-only array.
        return np.pad(frames, [(0, 0), (0, missing)]) if missing or not frames.flags.writeable else frames


@exact_kernel
def score_all(layer: Array, frames: Array, scores: Array, work: Array) -> None:
    """Fill `scores[frame, state]`. The rows of both arrays have their padded sizes."""
    outputs, inputs = scores.shape[1], frames.shape[1]
    for first in range(0, len(frames), MOST_ROWS):
        x, y, rows = (
            simd.pointer(frames, first),
            simd.pointer(scores, first),
            min(len(frames) - first, MOST_ROWS),
        )
        affine(simd.pointer(layer, 0), outputs, inputs, x, inputs, NO_FLOOR, rows, y, simd.pointer(work, 0))


def _take_columns(
    parameters: Array, layout: Array, block: Array, states: Array, count: int, out: Array
) -> None:
    stride = layout[0]
    for index in range(count):
        state = states[index]
        for frame in range(BLOCK_FRAMES):
            out[state * BLOCK_FRAMES + frame] = block[frame * stride + state]


def _score(parameters: Array, layout: Array, block: Array, states: Array, count: int, out: Array) -> None:
    features = layout[0]
    for index in range(count):
        row = simd.pointer(parameters, states[index] * (features + 1))
        a = b = c = d = simd.splat(0.0)  # Four totals hide the latency of a multiply-add.
        for at in range(0, features, 4):
            a += row[at] * simd.load(block, at * LANES)
            b += row[at + 1] * simd.load(block, (at + 1) * LANES)
            c += row[at + 2] * simd.load(block, (at + 2) * LANES)
            d += row[at + 3] * simd.load(block, (at + 3) * LANES)
        simd.store(out, states[index] * LANES, a + b + c + d + row[features])
