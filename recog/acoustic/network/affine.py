"""A layer's `Wx + b` in 8 bits.

Each row of W has its own scale. Each x is coded afresh over its own range, so its result depends on no
other x, and there is nothing to calibrate.
"""

from typing import NamedTuple

import numpy as np

from recog.base import simd
from recog.base.byte_products import INPUT_MULTIPLE, OUTPUT_MULTIPLE, TOP, multiply_bytes, to_panels
from recog.base.jit import step
from recog.base.scores import aligned_zeros
from recog.base.simd import LANES, Pointer
from recog.base.types import Array

MOST_ROWS = 24  # in one call of `affine`: whole tiles on every processor, and few enough to stay in the cache
NO_FLOOR = -np.inf

# A packed layer has a float for each output in each of these parts, and then the weights' bytes.
_SUMS, _SCALES, _BIASES, _PANELS = range(4)
# Rounding the zero point may move every code by a half, and none may then round to beyond TOP.
_SPAN = 2 * TOP - 0.1
_LEAST_RANGE = 1e-20
# Adding this to a float rounds it, and leaves the whole number in its lowest bits.
_ROUNDER = 1.5 * 2**23
# The workspace starts with two vectors for each row, its zero point and its scale. The codes follow.
_CODES = 2 * LANES * MOST_ROWS


class ByteMatrix(NamedTuple):
    """`weights × scales[..., None]` stands for a matrix of floats, or for a stack of them."""

    weights: Array  # int8 [..., output, input], within ±TOP
    scales: Array  # float32 [..., output]

    @classmethod
    def of(cls, floats: Array) -> "ByteMatrix":
        scales = (np.maximum(np.abs(floats).max(axis=-1), _LEAST_RANGE) / TOP).astype(np.float32)
        return cls(np.rint(floats / scales[..., None]).astype(np.int8), scales)

    def packed(self, biases: Array | float = 0.0) -> Array:
        """As `affine` reads it, with a row for each matrix. Zeros pad it to its `padded_shape`."""
        *_, outputs, inputs = self.weights.shape
        rows, columns = padded_shape(outputs, inputs)
        stack = self.weights.reshape(-1, outputs, inputs)
        layers = aligned_zeros(len(stack), _PANELS + columns // 4, rows)
        layers[:, _SUMS, :outputs] = stack.sum(axis=2, dtype=np.int32)
        layers[:, _SCALES, :outputs], layers[:, _BIASES, :outputs] = self.scales, biases
        for layer, weights in zip(layers, stack, strict=True):
            whole = np.pad(weights, [(0, rows - outputs), (0, columns - inputs)])
            layer[_PANELS:] = to_panels(whole).reshape(-1, rows)
        return layers.reshape(len(stack), -1)


def padded_shape(outputs: int, inputs: int) -> tuple[int, int]:
    return outputs + -outputs % OUTPUT_MULTIPLE, inputs + -inputs % INPUT_MULTIPLE


def workspace(most_inputs: int) -> Array:
    return aligned_zeros(_CODES + MOST_ROWS * most_inputs // 4)


@step
def affine(
    layer: Pointer,
    outputs: int,
    inputs: int,
    x: Pointer,
    stride: int,
    floor: float,
    rows: int,
    y: Pointer,
    work: Pointer,
) -> None:
    """`y[row] = W max(x[row], floor) + b`. The rows of x start `stride` apart, and y may overwrite them."""
    codes = simd.pointer(work, _CODES)
    for row in range(rows):
        start, low, high = row * stride, simd.splat(0.0), simd.splat(_LEAST_RANGE)
        for at in range(start, start + inputs, LANES):
            low, high = simd.minimum(low, simd.load(x, at)), simd.maximum(high, simd.load(x, at))
        low, high = simd.maximum(simd.minimum_across(low), floor), simd.maximum_across(high)
        gain = _SPAN / (high - low)
        rounded_zero = (low + high) * -0.5 * gain + _ROUNDER
        simd.store(work, 2 * row * LANES, _ROUNDER - rounded_zero)
        simd.store(work, (2 * row + 1) * LANES, (high - low) * (1 / _SPAN))
        for at in range(0, inputs, LANES):
            levels = simd.maximum(simd.load(x, start + at), floor) * gain + rounded_zero
            simd.store_low_bytes(codes, (row * inputs + at) >> 2, levels)

    multiply_bytes(simd.pointer(layer, _PANELS * outputs), layer, codes, y, outputs, inputs, rows)

    for row in range(rows):
        shift, scale = simd.load(work, 2 * row * LANES), simd.load(work, (2 * row + 1) * LANES)
        for at in range(0, outputs, LANES):
            total = simd.from_integers(simd.load(y, row * outputs + at))
            total += shift * simd.load(layer, _SUMS * outputs + at)
            scales, biases = (
                simd.load(layer, _SCALES * outputs + at),
                simd.load(layer, _BIASES * outputs + at),
            )
            simd.store(y, row * outputs + at, total * (scale * scales) + biases)
