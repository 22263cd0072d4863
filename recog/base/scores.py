"""What the search sees of an acoustic model: a compiled function that scores states on demand.

Frames come in blocks, one frame to a vector lane. The first time that the search needs a state in a
block, it has the state scored for the whole block. It calls through a C pointer, so the search is
compiled once and serves every emission family.
"""

import functools
import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from recog.base.jit import callback, kernel, step
from recog.base.types import Array

BLOCK_FRAMES = 16

_compiling = threading.Lock()
_FLOATS = types.CPointer(types.float32)
_SCORER = types.void(
    _FLOATS, types.CPointer(types.int64), _FLOATS, types.CPointer(types.int32), types.int64, _FLOATS
)


class Scores(NamedTuple):
    """The log-likelihoods of some frames in every state, not yet computed."""

    scorer: int  # from `scorer_address`
    parameters: Array  # float32, in an order that only the scorer knows
    layout: Array  # int64: sizes and offsets into `parameters`
    blocks: Array  # float32 [block, feature, BLOCK_FRAMES], from `to_blocks`
    num_frames: int
    num_states: int


def scorer_address(function: Callable[..., None]) -> int:
    """Compile `function(parameters, layout, block, states, count, out)`, whose arrays are bare pointers.

    For each of the first `count` states, it writes the log-likelihood of the block's frame `f` to
    `out[state * BLOCK_FRAMES + f]`. A frame's score must not depend on the other frames of its block.
    """
    with _compiling:  # Were two threads to compile it, the code that one of them calls could be freed.
        return int(_compiled_scorer(function).address)


@functools.cache
def _compiled_scorer(function: Callable[..., None]) -> Any:
    return callback(function, _SCORER)


def to_blocks(frames_by_feature: Array) -> Array:
    """Frames as `Scores.blocks`. Zeros fill the last block."""
    num_frames, width = frames_by_feature.shape
    whole, rest = divmod(num_frames, BLOCK_FRAMES)
    blocks = aligned_zeros(whole + bool(rest), width, BLOCK_FRAMES)
    by_frame = blocks.transpose(0, 2, 1)
    by_frame[:whole] = frames_by_feature[: whole * BLOCK_FRAMES].reshape(whole, BLOCK_FRAMES, width)
    by_frame[whole:, :rest] = frames_by_feature[whole * BLOCK_FRAMES :]
    return blocks


def aligned_zeros(*shape: int) -> Array:
    """Float32 zeros that start on a cache line, so that no vector straddles two lines."""
    size = math.prod(shape)
    spare = np.zeros(size + 16, np.float32)
    start = -spare.ctypes.data % 64 // 4
    return spare[start : start + size].reshape(shape)


@intrinsic
def _call(
    _: Any, address: Any, parameters: Any, layout: Any, block: Any, states: Any, count: Any, out: Any
) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        values = [
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args[1:], arguments[1:], strict=True)
        ]
        function_type = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(arguments[0], function_type.as_pointer()), values)

    return types.void(types.int64, parameters, layout, block, states, types.int64, out), emit


@step
def score_states(scores: Scores, block: int, states: Array, count: int, out: Array) -> None:
    """For kernels: fill the rows of float32 `out[state, BLOCK_FRAMES]` for the int32 `states[:count]`."""
    _call(scores.scorer, scores.parameters, scores.layout, scores.blocks[block], states, count, out)


def dense(scores: Scores) -> Array:
    """Every log-likelihood, as [frame, state]."""
    out = aligned_zeros(len(scores.blocks), scores.num_states, BLOCK_FRAMES)
    _score_all(scores, np.arange(scores.num_states, dtype=np.int32), out)
    return out.transpose(0, 2, 1).reshape(-1, scores.num_states)[: scores.num_frames]


@kernel
def _score_all(scores: Scores, states: Array, out: Array) -> None:
    for block in range(len(out)):
        score_states(scores, block, states, len(states), out[block])


def precomputed(frames_by_state: Array) -> Scores:
    """Log-likelihoods that some other program has already computed."""
    blocks = to_blocks(frames_by_state)
    nothing = np.zeros(0, np.float32), np.zeros(0, np.int64)
    return Scores(scorer_address(_copy_rows), *nothing, blocks, *frames_by_state.shape)


def _copy_rows(parameters: Array, layout: Array, block: Array, states: Array, count: int, out: Array) -> None:
    for index in range(count):
        start = states[index] * BLOCK_FRAMES
        for at in range(start, start + BLOCK_FRAMES):
            out[at] = block[at]
