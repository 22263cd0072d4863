"""A layer's `Wx + b` in 8 bits.

Each row of W has its own scale. Each x is coded afresh over its own range, so its result depends on no
other x, and there is nothing to calibrate.
"""

from typing import NamedTuple

import numpy as np

from recog.base import simd
from recog.base.byte_products import TOP, multiply_bytes, to_panels
from recog.base.jit import step
from recog.base.scores import aligned_zeros
from recog.base.simd import LANES, Pointer, Vector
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
# The workspace starts with two vectors for each row, its shift and its scale. The codes follow.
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
        """As `affine` reads it, with a row for each matrix."""
        *_, outputs, inputs = self.weights.shape
        stack = self.weights.reshape(-1, outputs, inputs)
        layers = aligned_zeros(len(stack), _PANELS + inputs // 4, outputs)
        layers[:, _SUMS] = stack.sum(axis=2, dtype=np.int32)
        layers[:, _SCALES], layers[:, _BIASES] = self.scales, biases
        for layer, weights in zip(layers, stack, strict=True):
            layer[_PANELS:] = to_panels(weights).reshape(-1, outputs)
        return layers.reshape(len(stack), -1)


def workspace(most_inputs: int) -> Array:
    return aligned_zeros(_CODES + MOST_ROWS * most_inputs // 4)


@step
def encode(x: Pointer, size: int, floor: float, codes: Pointer) -> tuple[Vector, Vector, Vector]:
    """Write bytes with `max(x, floor) ≈ (code + shift) × scale`. Give shift, scale and Σ code."""
    low, high = simd.splat(0.0), simd.splat(_LEAST_RANGE)
    for at in range(0, size, LANES):
        low, high = simd.minimum(low, simd.load(x, at)), simd.maximum(high, simd.load(x, at))
    low, high = simd.maximum(simd.minimum_across(low), floor), simd.maximum_across(high)
    gain, total = _SPAN / (high - low), simd.splat(0.0)
    rounded_zero = (low + high) * -0.5 * gain + _ROUNDER
    for at in range(0, size, LANES):
        rounded = simd.maximum(simd.load(x, at), floor) * gain + rounded_zero
        simd.store_low_bytes(codes, at >> 2, rounded)
        total += rounded - _ROUNDER
    return _ROUNDER - rounded_zero, (high - low) * (1 / _SPAN), simd.sum_across(total)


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
        source, target = simd.pointer(x, row * stride), simd.pointer(codes, row * inputs >> 2)
        shift, scale, _ = encode(source, inputs, floor, target)
        simd.store(work, 2 * row * LANES, shift)
        simd.store(work, (2 * row + 1) * LANES, scale)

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
