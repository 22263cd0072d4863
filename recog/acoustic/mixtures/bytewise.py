"""Diagonal Gaussians scored in 8-bit integers, for the search.

A log-density is `Σ ax² + bx`, plus a constant. With x, x², a and b in a byte each, one x86 instruction
covers two dimensions of sixteen frames, where floats need four, and the parameters take a quarter of the
room. A state's best component stands for their sum. Each of the two liberties moves a score by about a
quarter of a nat, which the search then divides by its LM weight.

Groups of four bytes travel in float32 arrays, because those are what `Scores` holds.
"""

from typing import NamedTuple

import numpy as np

from recog.base import simd
from recog.base.jit import step
from recog.base.scores import Scores, aligned_zeros, scorer_address, to_blocks
from recog.base.simd import LANES, Vector
from recog.base.types import Array

# Features are clipped this many standard deviations from the centre. Further would make the steps coarser.
_REACH = 5.0
# A model is refused if rounding would move its scores by more than this many nats, on average.
MAX_ERROR = 1.0

# A feature's code is its level plus _ZERO, and its square's code is level² × _SQUARE_SCALE.
_TOP_LEVEL, _ZERO = 127, 128
_SQUARE_SCALE = 255 / _TOP_LEVEL**2
_LEVELS = np.arange(256) - _ZERO
_CODE_PAIRS = np.stack([_LEVELS + _ZERO, np.rint(_LEVELS**2 * _SQUARE_SCALE).clip(max=255)], 1).astype("u1")
# |a| + |b| may be 128 for `simd.add_byte_products`, and rounding needs a margin.
_WEIGHT_LIMIT = 125

# A tile interleaves this many components: their weights, then their scales, then their constants.
_TILE = 4
_CACHE_LINE = 16
_BATCH_ROWS = 1024

# A layout holds the number of byte groups in a frame, and then where each state's tiles start.
_GROUPS, _TILE_OFFSETS = range(2)


class Bytewise(NamedTuple):
    """A model as `_score` reads it, with the map from features to levels."""

    parameters: Array
    layout: Array
    centre: Array
    gain: Array

    @classmethod
    def of(cls, offsets: Array, means: Array, variances: Array, log_peaks: Array) -> "Bytewise | None":
        """None if the processor lacks the instruction, or if the Gaussians are too narrow for the steps."""
        if not simd.HAS_BYTE_PRODUCTS:
            return None
        centre = means.mean(axis=0)
        deviation = np.sqrt(means.var(axis=0) + variances.mean(axis=0))
        furthest = np.maximum(means.max(axis=0) - centre, centre - means.min(axis=0))
        gain = _TOP_LEVEL / np.maximum(_REACH * deviation, furthest + deviation)
        components, tile_offsets = _padded(offsets)
        groups = (means.shape[1] + 1) // 2
        tiles, total_error = aligned_zeros(tile_offsets[-1], groups + 2, _TILE), 0.0
        for first in range(0, len(components), _BATCH_ROWS):
            batch = components[first : first + _BATCH_ROWS]
            rows, errors = _rows((means[batch] - centre) * gain, variances[batch] * gain**2, log_peaks[batch])
            tiles[first // _TILE :][: len(rows) // _TILE] = rows.reshape(-1, _TILE, groups + 2).swapaxes(1, 2)
            total_error += errors.sum()
        if not total_error <= MAX_ERROR * len(components):
            return None
        return cls(tiles.ravel(), np.append(groups, tile_offsets), centre, gain)

    def scores(self, frames: Array) -> Scores:
        """For finite float32 frames of the model's dimension."""
        reach = _TOP_LEVEL / self.gain
        levels = (frames - self.centre).clip(-reach, reach) * self.gain
        pairs = np.zeros((len(frames), 2 * self.layout[_GROUPS]), np.uint16)
        pairs[:, : frames.shape[1]] = _CODE_PAIRS.view(np.uint16).take((levels + (_ZERO + 0.5)).astype("u1"))
        blocks, num_states = to_blocks(pairs.view(np.float32)), len(self.layout) - _TILE_OFFSETS - 1
        return Scores(scorer_address(_score), self.parameters, self.layout, blocks, len(frames), num_states)


def _padded(offsets: Array) -> tuple[Array, Array]:
    """The components in whole tiles, where a state repeats its last; and where each state's tiles start."""
    num_tiles = -(-np.diff(offsets) // _TILE)
    tile_offsets = np.append(0, np.cumsum(num_tiles))
    states = np.repeat(np.arange(len(num_tiles)), num_tiles * _TILE)
    places = np.arange(len(states)) - _TILE * tile_offsets[states]
    return np.minimum(offsets[states] + places, offsets[states + 1] - 1), tile_offsets


def _rows(means: Array, variances: Array, log_peaks: Array) -> tuple[Array, Array]:
    """For Gaussians over levels: rows of weights, a scale and a constant; and each one's likely error."""
    count, dimension = means.shape
    # b = a × slope puts the peak at the mean, whatever a is rounded to.
    exact, slopes = 0.5 / _SQUARE_SCALE / variances, 2 * _SQUARE_SCALE * means
    scales = (exact * (1 + np.abs(slopes))).max(axis=1, keepdims=True) / _WEIGHT_LIMIT
    exact /= scales
    a = np.maximum(np.rint(exact), 1)
    b = np.rint(a * slopes)
    weights = np.zeros((count, dimension + dimension % 2, 2), np.int8)
    weights[:, :dimension, 0], weights[:, :dimension, 1] = b, -a
    # The constant makes the score right on average over the Gaussian's own frames.
    average = (b * (means + _ZERO) - a * _SQUARE_SCALE * (means**2 + variances)).sum(axis=1, keepdims=True)
    constants = log_peaks[:, None] - dimension / 2 - scales * average
    # The square errors from rounding x², b and a.
    squares = (a**2 + variances) / 12 + 2 * (_SQUARE_SCALE * (a - exact) * variances) ** 2
    tails = np.hstack([scales, constants]).astype(np.float32)
    rows = np.hstack([weights.reshape(count, -1).view(np.float32), tails])
    return rows, scales[:, 0] * np.sqrt(squares.sum(axis=1))


def _score(parameters: Array, layout: Array, block: Array, states: Array, count: int, out: Array) -> None:
    groups = layout[_GROUPS]
    stride = (groups + 2) * _TILE
    for index in range(count):
        state, following = states[index], states[min(index + 1, count - 1)]
        first, end = layout[_TILE_OFFSETS + state], layout[_TILE_OFFSETS + state + 1]
        ahead, best = (layout[_TILE_OFFSETS + following] - first) * stride, simd.splat(-np.inf)
        for tile in range(first, end):
            for line in range(0, stride, _CACHE_LINE):
                simd.prefetch(parameters, tile * stride + ahead + line)
            best = simd.maximum(best, _best_in_tile(parameters, tile * stride, block, groups))
        simd.store(out, state * LANES, best)


@step
def _best_in_tile(parameters: Array, at: int, block: Array, groups: int) -> Vector:
    a = b = c = d = simd.splat(0.0)
    for group in range(groups):
        codes = simd.load(block, group * LANES)
        a = simd.add_byte_products(a, codes, parameters[at])
        b = simd.add_byte_products(b, codes, parameters[at + 1])
        c = simd.add_byte_products(c, codes, parameters[at + 2])
        d = simd.add_byte_products(d, codes, parameters[at + 3])
        at += _TILE
    best_of_first = simd.maximum(_scaled(a, parameters, at), _scaled(b, parameters, at + 1))
    best_of_last = simd.maximum(_scaled(c, parameters, at + 2), _scaled(d, parameters, at + 3))
    return simd.maximum(best_of_first, best_of_last)


@step
def _scaled(total: Vector, parameters: Array, at: int) -> Vector:
    return simd.from_integers(total) * parameters[at] + parameters[at + _TILE]
