"""The parts from which every family builds its scorer.

A state owns some rows of parameters. A row has a body, which meets a block of frames feature by
feature, and then a few constants. A scorer takes three steps for each state:

1. `distances`, `quadratics` or `dot_products` gives one vector for each row (`row_value`).
2. The family turns those into one weighted log-density for each component (`set_component`).
3. `finish` sums the components, takes the best, or hands them all to training.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from recog.base import simd
from recog.base.jit import step
from recog.base.simd import LANES, Vector
from recog.base.types import Array

# A state's components lie on the stack while it is scored, in 128 bytes each.
MAX_COMPONENTS = 4096

# What `finish` does.
SUM, BEST, EXPLAIN = range(3)

# A layout holds these fields, then where each state's rows start, then the family's own integers.
MODE, _WIDTH, _BODY, _STRIDE, _ROOM, _EXTRA, _ROW_OFFSETS = range(7)

# So many running totals leave enough registers for their temporaries.
_TALLEST = min(simd.REGISTERS // 2, simd.MOST_HELD)


class Packed(NamedTuple):
    """A model as its scorer reads it."""

    parameters: Array
    layouts: Array  # one for each of SUM, BEST and EXPLAIN

    @property
    def room(self) -> int:
        """The most rows or components in any state."""
        return int(self.layouts[SUM, _ROOM])

    @property
    def multiply_adds(self) -> int:
        """What the rows of all the states cost for one frame."""
        layout = self.layouts[SUM]
        return int(layout[layout[_EXTRA] - 1] * layout[_BODY])


def pack(
    row_offsets: Array,
    bodies: Array,
    constants: Array,
    *,
    most_components: int = 0,
    extra_floats: Array | tuple[float, ...] = (),
    extra_integers: Array | tuple[int, ...] = (),
) -> Packed:
    """Pack `bodies[row, feature, value]` and `constants[row, constant]`.

    The extra floats follow the rows in `parameters`, and `extra_integer` reads the extra integers.
    `most_components` is for families whose states have more components than rows.
    """
    num_rows, width, values = bodies.shape
    body, stride = width * values, width * values + constants.shape[1]
    parameters = np.empty(num_rows * stride + len(extra_floats), np.float32)
    table = parameters[: num_rows * stride].reshape(num_rows, stride)
    table[:, :body], table[:, body:] = bodies.reshape(num_rows, body), constants
    parameters[table.size :] = extra_floats
    room = max(most_components, np.diff(row_offsets).max())
    fields = [SUM, width, body, stride, room, _ROW_OFFSETS + len(row_offsets)]
    layouts = np.tile(np.concatenate([fields, row_offsets, extra_integers]).astype(np.int64), (3, 1))
    layouts[:, MODE] = SUM, BEST, EXPLAIN
    return Packed(parameters, layouts)


class Span(NamedTuple):
    """Some rows of one state."""

    first: int
    end: int
    place: int  # of the first row within its state
    first_feature: int  # the one that meets the start of each body
    ahead: int  # the rows to prefetch lie this many further on


@step
def state_span(layout: Array, states: Array, index: int, count: int) -> Span:
    """All the rows of `states[index]`, looking ahead to those of the next state."""
    first, end = layout[_ROW_OFFSETS + states[index]], layout[_ROW_OFFSETS + states[index] + 1]
    return Span(first, end, 0, 0, layout[_ROW_OFFSETS + states[index + (index + 1 < count)]] - first)


def _tiles(term: Callable[..., Vector], values: int, height: int) -> Any:
    """A step that sums `term`, which reads `values` parameters for a feature, along up to `height` rows.

    The rows share each load of a feature, and their additions overlap. Each count of them has its own loop.
    """
    shorter = _tiles(term, values, height - 1) if height > 1 else None

    @step
    def fill(
        parameters: Array, layout: Array, block: Array, span: Span, row: int, count: int, work: Array
    ) -> None:
        if shorter is not None and count < height:
            shorter(parameters, layout, block, span, row, count, work)
            return
        stride, start, totals = layout[_STRIDE], span.first_feature * LANES, simd.registers()
        for index in range(height):
            simd.store(totals, index * LANES, simd.splat(0.0))
        for feature in range(layout[_WIDTH]):
            x, at = simd.load(block, start + feature * LANES), row * stride + feature * values
            simd.prefetch(parameters, (row + span.ahead) * stride + feature * values * height)
            for index in range(height):
                total = term(simd.load(totals, index * LANES), x, parameters, at + index * stride)
                simd.store(totals, index * LANES, total)
        place = span.place + row - span.first
        for index in range(height):
            set_row_value(layout, work, place + index, simd.load(totals, index * LANES))

    return fill


def _sum_over_features(term: Callable[..., Vector], values: int) -> Any:
    """A step that covers a span with tiles. The last two are alike, since a short one waits on latency."""
    tile = _tiles(term, values, _TALLEST)

    @step
    def fill(parameters: Array, layout: Array, block: Array, span: Span, work: Array) -> None:
        row = span.first
        while row < span.end:
            left = span.end - row
            count = left if left <= _TALLEST else min((left + 1) // 2, _TALLEST)
            tile(parameters, layout, block, span, row, count, work)
            row += count

    return fill


def _for_whole_state(fill_span: Any) -> Any:
    @step
    def fill(
        parameters: Array, layout: Array, block: Array, states: Array, index: int, count: int, work: Array
    ) -> tuple[int, int]:
        span = state_span(layout, states, index, count)
        fill_span(parameters, layout, block, span, work)
        return span.first, span.end - span.first

    return fill


@step
def _add_square(total: Vector, x: Vector, parameters: Array, at: int) -> Vector:
    deviation = x * parameters[at] + parameters[at + 1]
    return deviation * deviation + total


@step
def _add_quadratic(total: Vector, x: Vector, parameters: Array, at: int) -> Vector:
    return (x * parameters[at] + parameters[at + 1]) * x + total


@step
def _add_product(total: Vector, x: Vector, parameters: Array, at: int) -> Vector:
    return x * parameters[at] + total


# Σ (ax + b)² costs the same two multiply-adds as a dot product with [x, x²], and cancels no digits.
span_distances = _sum_over_features(_add_square, 2)

# Each fills the row values of `states[index]`, and returns its first row and its number of rows.
distances = _for_whole_state(span_distances)
quadratics = _for_whole_state(_sum_over_features(_add_quadratic, 2))  # Σ ax² + bx
dot_products = _for_whole_state(_sum_over_features(_add_product, 1))  # Σ ax


@step
def work_size(layout: Array) -> int:
    """How many vectors of `simd.scratch` a scorer needs: the components, then the row values."""
    return 2 * layout[_ROOM]


@step
def row_value(layout: Array, work: Array, row_in_state: int) -> Vector:
    return simd.load(work, (layout[_ROOM] + row_in_state) * LANES)


@step
def set_row_value(layout: Array, work: Array, row_in_state: int, value: Vector) -> None:
    simd.store(work, (layout[_ROOM] + row_in_state) * LANES, value)


@step
def constant(parameters: Array, layout: Array, row: int, index: int) -> float:
    return parameters[row * layout[_STRIDE] + layout[_BODY] + index]


@step
def extra_integer(layout: Array, index: int) -> int:
    return layout[layout[_EXTRA] + index]


@step
def component(work: Array, index: int) -> Vector:
    return simd.load(work, index * LANES)


@step
def set_component(work: Array, index: int, log_density: Vector) -> None:
    simd.store(work, index * LANES, log_density)


@step
def finish(layout: Array, work: Array, num_components: int, state: int, out: Array) -> None:
    """Write the state's score. To EXPLAIN, copy its components and row values to the same places in `out`."""
    if layout[MODE] == EXPLAIN:
        for index in range(num_components):
            set_component(out, index, component(work, index))
            set_component(out, layout[_ROOM] + index, row_value(layout, work, index))
        return
    score = component(work, 0)
    for index in range(1, num_components):
        score = simd.maximum(score, component(work, index))
    if layout[MODE] == SUM and num_components > 1:
        total = simd.splat(0.0)
        for index in range(num_components):
            total += simd.rough_exp(component(work, index) - score)
        score += simd.log(total)
    simd.store(out, state * LANES, score)
