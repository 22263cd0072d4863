"""Matrix products whose result for a frame does not depend on the frames around it.

BLAS picks its order of summation by the size of the matrix, so its last bits change with the chunking.
Here a frame is a column, and so a vector lane: each one is summed in the same order, at full SIMD speed.
"""

import numpy as np

from recog.base.jit import exact_kernel
from recog.base.types import Array


def multiply(matrix: Array, columns: Array, width: int = 1) -> Array:
    """float32 `matrix` times each run of `width` neighbouring columns, stacked. Zeros in it cost nothing."""
    if matrix.shape[1] != width * len(columns):
        raise ValueError(f"cannot multiply {matrix.shape} by {width} columns of {len(columns)}")
    out = np.zeros((len(matrix), max(columns.shape[1] - width + 1, 0)), np.float32)
    _accumulate(_plain(matrix), _plain(columns), width, out)
    return out


def _plain(array: Array) -> Array:
    """The one array type for which the kernel is compiled."""
    return np.require(array, np.float32, ("C", "W"))


@exact_kernel
def _accumulate(matrix: Array, columns: Array, width: int, out: Array) -> None:
    height = len(columns)
    for row in range(len(matrix)):
        for offset in range(width):
            for term in range(height):
                weight = matrix[row, offset * height + term]
                if weight != 0:
                    for frame in range(out.shape[1]):
                        # An unsigned index spares the check for wrap-around, which would stop vectorisation.
                        out[row, frame] += weight * columns[term, np.uint64(frame + offset)]
