"""A frame in the context of its neighbours. Δ and ΔΔ, LDA and MLLT are all a splice and then a matrix."""

from dataclasses import dataclass

import numpy as np

from recog.base.settings import require
from recog.base.storage import Saved, save
from recog.base.types import AnyPath, Array
from recog.frontend.columns import multiply

MAX_RADIUS = 50

_BATCH_FRAMES = 512
_KIND, _FORMAT = "projection", 1


def splice(frames: Array, radius: int) -> Array:
    """Each frame with `radius` neighbours on either side, earliest first. The edge frames are repeated."""
    _check_radius(radius)
    count, dimension = frames.shape
    neighbours = np.arange(count)[:, None] + np.arange(-radius, radius + 1)
    return frames.take(neighbours, axis=0, mode="clip").reshape(count, (2 * radius + 1) * dimension)


def deltas(frames: Array) -> Array:
    """Each frame followed by its Δ and ΔΔ, as Kaldi's `add-deltas` gives them."""
    return Projection.deltas(frames.shape[1]).apply(frames)


@dataclass(frozen=True, eq=False)
class Projection:
    """`splice(frames, radius) @ matrix.T`, without the spliced frames ever being made."""

    radius: int
    matrix: Array  # float32 [output, (2 * radius + 1) * input]

    def __post_init__(self) -> None:
        _check_radius(self.radius)
        matrix = np.array(self.matrix, np.float32, order="C")
        fits = matrix.ndim == 2 and matrix.size and matrix.shape[1] % self.width == 0
        require(fits, f"a matrix of shape {matrix.shape} cannot project {self.width} spliced frames")
        require(np.isfinite(matrix).all(), "a projection's matrix must be finite")
        object.__setattr__(self, "matrix", matrix)

    @classmethod
    def deltas(cls, dim: int) -> "Projection":
        """Δ is the slope of a line fitted to five frames, and ΔΔ is the Δ of that."""
        slope = np.arange(-2, 3) / 10
        taps = np.stack([np.pad([1.0], 4), np.pad(slope, 2), np.convolve(slope, slope)])
        return cls(4, np.kron(taps, np.eye(dim)))

    @classmethod
    def splicing(cls, dim: int, radius: int) -> "Projection":
        _check_radius(radius)
        return cls(radius, np.eye((2 * radius + 1) * dim))

    @property
    def width(self) -> int:
        return 2 * self.radius + 1

    @property
    def input_dimension(self) -> int:
        return self.matrix.shape[1] // self.width

    @property
    def dimension(self) -> int:
        return len(self.matrix)

    def then(self, transform: Array) -> "Projection":
        """This projection followed by a further matrix, such as MLLT's."""
        return Projection(self.radius, np.asarray(transform, np.float64) @ self.matrix)

    def apply(self, frames: Array) -> Array:
        """float32 [frame, output]."""
        stream = self.stream()
        return np.concatenate([stream.accept(frames), stream.finish()])

    def stream(self) -> "ProjectionStream":
        return ProjectionStream(self)

    def save(self, folder: AnyPath) -> None:
        save(folder, _KIND, _FORMAT, {"radius": self.radius}, {"matrix": self.matrix})

    @classmethod
    def load(cls, folder: AnyPath) -> "Projection":
        saved = Saved(folder, _KIND, _FORMAT)
        radius, matrix = saved.field("radius", int), saved.finite("matrix", np.float32, None, None)
        fits = 0 <= radius <= MAX_RADIUS and matrix.size and matrix.shape[1] % (2 * radius + 1) == 0
        saved.check(fits, "its radius and matrix disagree")
        return cls(radius, matrix)


class ProjectionStream:
    """Gives each frame once its right-hand neighbours are in, so it runs `radius` frames behind."""

    def __init__(self, projection: Projection) -> None:
        self._projection = projection
        self._held = np.zeros((0, projection.input_dimension), np.float32)

    def accept(self, frames: Array) -> Array:
        projection = self._projection
        fits = frames.ndim == 2 and frames.shape[1] == projection.input_dimension
        require(fits, f"frames of shape {frames.shape} do not have {projection.input_dimension} columns")
        before = self._held if len(self._held) else frames[:1].repeat(projection.radius, axis=0)
        frames = np.concatenate([before, frames], dtype=np.float32)
        count = max(len(frames) - 2 * projection.radius, 0)
        out = np.empty((count, projection.dimension), np.float32)
        for first in range(0, count, _BATCH_FRAMES):
            columns = frames[first : first + _BATCH_FRAMES + 2 * projection.radius].T
            out[first : first + _BATCH_FRAMES] = multiply(projection.matrix, columns, projection.width).T
        self._held = frames[count:].copy()
        return out

    def finish(self) -> Array:
        """The last frames. The next call to `accept` starts a new stream."""
        out = self.accept(self._held[-1:].repeat(self._projection.radius, axis=0))
        self._held = self._held[:0]
        return out


def _check_radius(radius: int) -> None:
    require(0 <= radius <= MAX_RADIUS, f"a splice's radius must be from 0 to {MAX_RADIUS}, not {radius}")
