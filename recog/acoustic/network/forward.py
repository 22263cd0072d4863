"""From cepstra to φ(x) in one kernel, which allocates nothing.

The layers form a pipeline. Each block looks one step ahead, so when the stem gives step t, the first block
gives step t − 1, the second t − 2, and so on. A batch of steps goes through one layer at a time, so that
the layer's weights come from memory once and then from the cache.
"""

from typing import NamedTuple

import numpy as np

from recog.acoustic.network.affine import MOST_ROWS, NO_FLOOR, affine, workspace
from recog.acoustic.network.normalise import PADDING, normalise_frame
from recog.acoustic.network.weights import BANDS, EXPANSION, SUBSAMPLING, TAPS, WINDOW
from recog.base import simd
from recog.base.jit import exact_kernel, step
from recog.base.scores import aligned_zeros
from recog.base.simd import LANES, Pointer
from recog.base.types import Array

_BATCH = 4 * MOST_ROWS  # steps
_PAST = TAPS - 1  # the inputs that a block keeps from one batch to the next
_OVERLAP = WINDOW - SUBSAMPLING  # the frames that one step's window shares with the next's
_EPSILON = 1e-5  # of the layer norm
_WAITING, _STEPS = range(2)


class Constants(NamedTuple):
    """All float32. The layers are from `ByteMatrix.packed`."""

    dct: Array  # [cepstrum, band]
    prior: Array
    taps: Array  # [block, tap, channel]
    stem_up: Array
    stem_down: Array
    up: Array
    down: Array


class State(NamedTuple):
    """One stream's memory. The last three fields keep nothing between calls."""

    counts: Array  # int64: the frames that are waiting, and the steps that the stem has given
    moments: Array  # float64: the normaliser's
    frames: Array  # [frame, band]: normalised, from the start of the next step's window
    past: Array  # [block, _PAST, channel]
    x: Array  # [row, channel]: a batch, with room before it for each block's past
    hidden: Array
    work: Array

    @classmethod
    def start(cls, width: int, blocks: int, moments: Array) -> "State":
        return cls(
            np.array([SUBSAMPLING, 0], np.int64),  # The first window starts with a step of zeros.
            moments,
            aligned_zeros(_BATCH * SUBSAMPLING + _OVERLAP, BANDS),
            aligned_zeros(blocks, _PAST, width),
            aligned_zeros(blocks * _PAST + _BATCH, width),
            aligned_zeros(MOST_ROWS * EXPANSION * width),
            workspace(max(EXPANSION * width, WINDOW * BANDS)),
        )


def most_steps(num_frames: int, blocks: int) -> int:
    """The rows of φ for which a call of `advance` needs room."""
    return num_frames // SUBSAMPLING + blocks + 3


@exact_kernel
def advance(constants: Constants, state: State, cepstra: Array, is_last: bool, phi: Array) -> int:
    """Take float32 [frame, cepstrum], write the steps that they complete to `phi`, and return how many."""
    blocks, _, width = constants.taps.shape
    frames, x, heard = state.frames, state.x, len(cepstra)
    waiting, num_steps, num_written = state.counts[_WAITING], state.counts[_STEPS], 0
    hidden, work = simd.pointer(state.hidden, 0), simd.pointer(state.work, 0)
    padding = -(waiting + heard) % SUBSAMPLING + (blocks + 1) * SUBSAMPLING if is_last else 0
    for frame in range(heard + padding):
        if frame < heard:
            _to_log_mels(
                simd.pointer(cepstra, frame), simd.pointer(constants.dct, 0), simd.pointer(frames, waiting)
            )
            normalise_frame(frames, waiting, constants.prior, state.moments)
        else:
            _fill(simd.pointer(frames, waiting), BANDS, PADDING)
        waiting += 1
        if waiting < (len(frames) if frame + 1 < heard + padding else WINDOW):
            continue

        count, top = (waiting - _OVERLAP) // SUBSAMPLING, blocks * _PAST
        for row in range(0, count, MOST_ROWS):
            rows, windows = min(count - row, MOST_ROWS), simd.pointer(frames, row * SUBSAMPLING)
            up, down = simd.pointer(constants.stem_up, 0), simd.pointer(constants.stem_down, 0)
            affine(
                up,
                EXPANSION * width,
                WINDOW * BANDS,
                windows,
                SUBSAMPLING * BANDS,
                NO_FLOOR,
                rows,
                hidden,
                work,
            )
            affine(
                down,
                width,
                EXPANSION * width,
                hidden,
                EXPANSION * width,
                0.0,
                rows,
                simd.pointer(x, top + row),
                work,
            )
        waiting -= count * SUBSAMPLING
        _copy(simd.pointer(frames, count * SUBSAMPLING), waiting * BANDS, simd.pointer(frames, 0))

        early = 0
        for block in range(blocks):
            # A block's past goes just before its inputs, and its outputs overwrite both from the top.
            top -= _PAST
            past, taps = simd.pointer(state.past, block), simd.pointer(constants.taps, block)
            up, down = simd.pointer(constants.up, block), simd.pointer(constants.down, block)
            _copy(past, _PAST * width, simd.pointer(x, top))
            early = min(max(block + 1 - num_steps, 0), count)  # These steps lie before the start.
            for row in range(early, count, MOST_ROWS):
                rows, inputs = min(count - row, MOST_ROWS), simd.pointer(x, top + row)
                _filter(inputs, taps, width, rows, hidden)
                _layer_norm(hidden, width, rows, hidden)
                affine(up, EXPANSION * width, width, hidden, width, NO_FLOOR, rows, hidden, work)
                affine(down, width, EXPANSION * width, hidden, EXPANSION * width, 0.0, rows, hidden, work)
                _add(simd.pointer(x, top + row + _PAST - 1), hidden, rows * width, inputs)
            _copy(simd.pointer(x, top + count), _PAST * width, past)
            _fill(simd.pointer(x, top), early * width, 0.0)

        _layer_norm(simd.pointer(x, early), width, count - early, simd.pointer(phi, num_written))
        num_steps += count
        num_written += count - early
    state.counts[_WAITING], state.counts[_STEPS] = waiting, num_steps
    return num_written


@step
def _to_log_mels(cepstra: Pointer, dct: Pointer, log_mels: Pointer) -> None:
    for band in range(0, BANDS, LANES):
        total = simd.splat(0.0)
        for index in range(BANDS):
            total += cepstra[index] * simd.load(dct, index * BANDS + band)
        simd.store(log_mels, band, total)


@step
def _filter(x: Pointer, taps: Pointer, width: int, rows: int, y: Pointer) -> None:
    """The five taps of some channels, and the inputs that they meet, stay in registers down the rows."""
    for at in range(0, width, LANES):
        t0, t1, t2 = simd.load(taps, at), simd.load(taps, width + at), simd.load(taps, 2 * width + at)
        t3, t4 = simd.load(taps, 3 * width + at), simd.load(taps, 4 * width + at)
        x0, x1 = simd.load(x, at), simd.load(x, width + at)
        x2, x3 = simd.load(x, 2 * width + at), simd.load(x, 3 * width + at)
        for row in range(rows):
            x4 = simd.load(x, (row + _PAST) * width + at)
            # Starting from zero leaves the compiler no choice of which product to fuse with which sum.
            simd.store(y, row * width + at, 0.0 + t0 * x0 + t1 * x1 + t2 * x2 + t3 * x3 + t4 * x4)
            x0, x1, x2, x3 = x1, x2, x3, x4


@step
def _layer_norm(x: Pointer, width: int, rows: int, y: Pointer) -> None:
    for row in range(rows):
        start = row * width
        total = squares = simd.splat(0.0)
        for at in range(start, start + width, LANES):
            total += simd.load(x, at)
        mean = simd.sum_across(total) / width
        for at in range(start, start + width, LANES):
            deviation = simd.load(x, at) - mean
            squares += deviation * deviation
        gain = 1.0 / simd.sqrt(simd.sum_across(squares) / width + _EPSILON)
        for at in range(start, start + width, LANES):
            simd.store(y, at, (simd.load(x, at) - mean) * gain)


@step
def _add(a: Pointer, b: Pointer, size: int, total: Pointer) -> None:
    for at in range(0, size, LANES):
        simd.store(total, at, simd.load(a, at) + simd.load(b, at))


@step
def _copy(source: Pointer, size: int, target: Pointer) -> None:
    for at in range(0, size, LANES):
        simd.store(target, at, simd.load(source, at))


@step
def _fill(target: Pointer, size: int, value: float) -> None:
    for at in range(0, size, LANES):
        simd.store(target, at, simd.splat(value))
