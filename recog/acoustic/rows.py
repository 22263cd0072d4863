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

# Four running totals and their temporaries would spill from SSE's registers.
_FOUR_ROWS_FIT = simd.REGISTERS >= 8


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


def _tile(term: Callable[..., Vector], values: int, height: int) -> Any:
    """A step that sums `term`, which reads `values` parameters for a feature, along two to four rows.

    The rows share each load of a feature, and their additions overlap.
    """

    @step
    def fill(parameters: Array, layout: Array, block: Array, span: Span, row: int, work: Array) -> None:
        stride, start = layout[_STRIDE], span.first_feature * LANES
        # A state's only row is done twice, which costs little: one total alone waits on its own latency.
        second = height > 2 or row + 1 < span.end
        a = b = c = d = simd.splat(0.0)
        for feature in range(layout[_WIDTH]):
            x, at = simd.load(block, start + feature * LANES), row * stride + feature * values
            simd.prefetch(parameters, (row + span.ahead) * stride + feature * values * height)
            a, b = term(a, x, parameters, at), term(b, x, parameters, at + second * stride)
            if height > 2:
                c = term(c, x, parameters, at + 2 * stride)
            if height > 3:
                d = term(d, x, parameters, at + 3 * stride)
        place = span.place + row - span.first
        set_row_value(layout, work, place, a)
        set_row_value(layout, work, place + second, b)
        if height > 2:
            set_row_value(layout, work, place + 2, c)
        if height > 3:
            set_row_value(layout, work, place + 3, d)

    return fill


def _sum_over_features(term: Callable[..., Vector], values: int) -> Any:
    """A step that covers a span with tiles, in such a way that no row is left alone."""
    two, three, four = (_tile(term, values, height) for height in (2, 3, 4))

    @step
    def fill(parameters: Array, layout: Array, block: Array, span: Span, work: Array) -> None:
        row, end = span.first, span.end
        if _FOUR_ROWS_FIT:
            if (end - row) % 2 and row + 3 <= end:
                three(parameters, layout, block, span, row, work)
                row += 3
            while row + 4 <= end:
                four(parameters, layout, block, span, row, work)
                row += 4
        while row < end:
            two(parameters, layout, block, span, row, work)
            row += 2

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
