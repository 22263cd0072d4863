"""Scores that are linear in the features: `θ·φ(x) + b` for each state."""

import functools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from recog.acoustic.network.affine import MOST_ROWS, NO_FLOOR, ByteMatrix, encode
from recog.acoustic.registry import FORMAT, KIND, LOG_LINEAR
from recog.base import simd, storage
from recog.base.byte_products import multiply_bytes
from recog.base.errors import InputError
from recog.base.jit import exact_kernel
from recog.base.scores import BLOCK_FRAMES, Scores, aligned_zeros, scorer_address, to_blocks
from recog.base.settings import require
from recog.base.simd import LANES
from recog.base.types import AnyPath, Array

MAX_DIMENSION = 4096  # MOST_ROWS states' weights lie on the stack while they are scored, a byte each.

_VECTOR_BYTES = 4 * LANES
# In 8 bits, a block has these rows for its frames. From _CODES on it is a panel for `multiply_bytes`.
_CODE_SUM, _SHIFT, _CODE_SCALE, _CODES = range(4)
# In 8 bits, a state has these floats. All the states' bytes come first, so that each starts on a cache line.
_SUM, _SCALE, _BIAS, _NUM_FLOATS = range(4)


@dataclass(frozen=True, eq=False)
class LogLinear:
    """A `Scorer`. Instances never change, so threads may share them."""

    name: ClassVar[str] = LOG_LINEAR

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

    def scores(self, frames: Array, best_only: bool = False) -> Scores:
        """In floats. `best_only` changes nothing, as there are no components."""
        blocks = to_blocks(self._checked(frames))
        return Scores(
            scorer_address(_score), self._floats, self._layout, blocks, len(frames), self.num_states
        )

    def quick_scores(self, frames: Array) -> Scores:
        """In 8 bits."""
        frames = self._checked(frames)
        blocks = aligned_zeros(-(-len(frames) // BLOCK_FRAMES), _CODES + frames.shape[1] // 4, BLOCK_FRAMES)
        encode_blocks(frames, blocks)
        return Scores(
            scorer_address(score_bytes), self._bytes, self._layout, blocks, len(frames), self.num_states
        )

    @functools.cached_property
    def _layout(self) -> Array:
        """The features, padded to whole vectors of bytes, and the states."""
        return np.array([self.dimension + -self.dimension % _VECTOR_BYTES, self.num_states], np.int64)

    @functools.cached_property
    def _floats(self) -> Array:
        return np.column_stack([self._padded(self.weights), self.biases]).ravel()

    @functools.cached_property
    def _bytes(self) -> Array:
        weights, scales = ByteMatrix.of(self._padded(self.weights))
        floats = np.stack([weights.sum(axis=1), scales, self.biases], axis=1, dtype=np.float32)
        parts = weights.view(np.float32).ravel(), floats.ravel()
        return np.concatenate(parts, out=aligned_zeros(sum(map(len, parts))))

    def _padded(self, rows: Array) -> Array:
        missing = self._layout[0] - self.dimension
        # A kernel would be compiled anew for a read-only array, so that is copied too.
        return np.pad(rows, [(0, 0), (0, missing)]) if missing or not rows.flags.writeable else rows

    def _checked(self, frames: Array) -> Array:
        frames = np.ascontiguousarray(frames, np.float32)
        if frames.ndim != 2 or frames.shape[1] != self.dimension:
            problem = f"the features have the shape {frames.shape}, not (frames, {self.dimension})"
            raise InputError(problem, "Compute them with the model's own front end.")
        if not np.isfinite(frames).all():
            raise InputError("the features hold NaN or infinity", "Check the audio and any transform.")
        return self._padded(frames)


@exact_kernel
def encode_blocks(frames: Array, blocks: Array) -> None:
    """Fill the blocks that `score_bytes` reads."""
    features = frames.shape[1]
    column = simd.scratch(features // _VECTOR_BYTES)
    for frame in range(len(frames)):
        shift, scale, total = encode(simd.pointer(frames, frame), features, NO_FLOOR, column)
        block, lane = simd.pointer(blocks, frame // BLOCK_FRAMES), frame % BLOCK_FRAMES
        block[_CODE_SUM * LANES + lane] = simd.first_lane(total)
        block[_SHIFT * LANES + lane] = simd.first_lane(shift)
        block[_CODE_SCALE * LANES + lane] = simd.first_lane(scale)
        for group in range(features // 4):
            block[(_CODES + group) * LANES + lane] = column[group]


def score_bytes(
    parameters: Array, layout: Array, block: Array, states: Array, count: int, out: Array
) -> None:
    """The product's roles are reversed: the block's frames are its outputs, and the states its rows."""
    features, size = layout[0], layout[0] // 4
    floats = simd.pointer(parameters, layout[1] * size)
    gathered, totals = simd.scratch(MOST_ROWS * size // LANES), simd.scratch(MOST_ROWS)
    panel, code_sums = simd.pointer(block, _CODES * LANES), simd.pointer(block, _CODE_SUM * LANES)
    shifts, scales = simd.load(block, _SHIFT * LANES), simd.load(block, _CODE_SCALE * LANES)
    for first in range(0, count, MOST_ROWS):
        rows = min(count - first, MOST_ROWS)
        for row in range(rows):
            start = states[first + row] * size
            for at in range(0, size, LANES):
                simd.store(gathered, row * size + at, simd.load(parameters, start + at))
        multiply_bytes(panel, code_sums, gathered, totals, LANES, features, rows)
        for row in range(rows):
            state = states[first + row]
            own = simd.pointer(floats, state * _NUM_FLOATS)
            total = simd.from_integers(simd.load(totals, row * LANES)) + shifts * own[_SUM]
            simd.store(out, state * LANES, total * (scales * own[_SCALE]) + own[_BIAS])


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
