"""Matrix products whose result for a frame does not depend on the frames around it.

BLAS picks its order of summation by the size of the matrix, so its last bits change with the chunking.
Here a frame is a column, and so a vector lane: each one is summed in the same order, at full SIMD speed.
"""

import numpy as np

from recog.base.jit import exact_kernel, step
from recog.base.simd import LANES, load, splat, store
from recog.base.types import Array

# Four vectors at a time keep four sums in flight.
_TILE_FRAMES = 4 * LANES


def multiply(matrix: Array, columns: Array, width: int = 1) -> Array:
    """float32 `matrix` times each run of `width` neighbouring columns, stacked."""
    count = columns.shape[1] - width + 1
    if matrix.shape[1] != width * len(columns) or count < 0:
        raise ValueError(f"cannot multiply {matrix.shape} by {width} columns of {columns.shape}")
    if count < _TILE_FRAMES:
        columns = np.hstack([columns, np.zeros((len(columns), _TILE_FRAMES - count), np.float32)])
    out = np.empty((len(matrix), max(count, _TILE_FRAMES)), np.float32)
    _multiply(_plain(matrix), _plain(columns), width, out)
    return out[:, :count]


def _plain(array: Array) -> Array:
    """The one array type for which the kernel is compiled."""
    return np.array(array, np.float32, order="C", copy=None if array.flags.writeable else True)


@exact_kernel
def _multiply(matrix: Array, columns: Array, width: int, out: Array) -> None:
    height, frames = len(columns), out.shape[1]
    for row in range(len(matrix)):
        first, stop = _span_of_nonzeros(matrix, row)
        for tile in range(0, frames, _TILE_FRAMES):
            start = min(tile, frames - _TILE_FRAMES)  # The last tile overlaps the one before.
            a = b = c = d = splat(0.0)
            for offset in range(width):
                for term in range(max(first - offset * height, 0), min(stop - offset * height, height)):
                    weight = matrix[row, np.uint64(offset * height + term)]
                    at = term * columns.shape[1] + start + offset
                    a = a + load(columns, at) * weight
                    b = b + load(columns, at + LANES) * weight
                    c = c + load(columns, at + 2 * LANES) * weight
                    d = d + load(columns, at + 3 * LANES) * weight
            at = row * frames + start
            store(out, at, a)
            store(out, at + LANES, b)
            store(out, at + 2 * LANES, c)
            store(out, at + 3 * LANES, d)


@step
def _span_of_nonzeros(matrix: Array, row: int) -> tuple[int, int]:
    """A mel filter covers only a few bins."""
    first, stop = 0, matrix.shape[1]
    while first < stop and matrix[row, first] == 0:
        first += 1
    while first < stop and matrix[row, stop - 1] == 0:
        stop -= 1
    return first, stop
