"""Alignment of plain token sequences, with sclite's choice among equal costs.

Cell (i, j) holds the cost of the first i reference tokens against the first j hypothesis tokens.
Cells on one anti-diagonal i + j do not depend on each other, so each diagonal is one vector loop.
A long pair keeps only two diagonals in every `stride`. The trace back recomputes the triangle of
cells between its position and the nearest kept pair, so memory grows as length^(4/3).
"""

from typing import NamedTuple

import numpy as np

from recog.base.jit import kernel, step
from recog.base.types import Array

CORRECT, SUBSTITUTION, DELETION, INSERTION = range(4)
NO_TOKEN = -1

_MIN_STRIDE = 512


class Costs(NamedTuple):
    substitution: int
    gap: int  # a deletion or an insertion
    optional_gap: float


SCLITE_COSTS = Costs(4, 3, 2.0)
UNIT_COSTS = Costs(1, 1, 0.0)


class Runs(NamedTuple):
    """Many sequences in one array. Sequence k is `values[offsets[k] : offsets[k + 1]]`."""

    values: Array
    offsets: Array

    def run(self, index: int) -> Array:
        return self.values[self.offsets[index] : self.offsets[index + 1]]


def align(references: Runs, hypotheses: Runs, costs: Costs, stride: int | None = None) -> Runs:
    """For each pair of int32 sequences, rows of (edit, reference token, hypothesis token)."""
    rows = np.diff(references.offsets)
    diagonals = rows + np.diff(hypotheses.offsets)
    most_rows, most_diagonals = int(rows.max(initial=0)), int(diagonals.max(initial=0))
    # This stride makes the kept diagonals and the triangle about the same size.
    stride = stride or max(_MIN_STRIDE, round((most_rows * most_diagonals) ** (1 / 3)))
    kept = np.zeros((most_diagonals // stride + 1, 2, most_rows + 1), np.int32)
    recent = np.zeros((3, most_rows + 1), np.int32)
    triangle = np.zeros((stride + 2, stride + 2), np.int32)
    steps = Runs(np.empty((diagonals.sum(), 3), np.int32), np.zeros(len(rows) + 1, np.int64))
    backwards = Runs(hypotheses.values[::-1].copy(), len(hypotheses.values) - hypotheses.offsets)
    _align_all(references, backwards, costs, stride, kept, recent, triangle, steps)
    return Runs(steps.values[: steps.offsets[-1]], steps.offsets)


class _Pair(NamedTuple):
    reference: Array
    backwards: Array  # the hypothesis reversed, so that both run forwards along a diagonal
    costs: Costs


@kernel
def _align_all(
    references: Runs,
    backwards: Runs,
    costs: Costs,
    stride: int,
    kept: Array,
    recent: Array,
    triangle: Array,
    steps: Runs,
) -> None:
    for k in range(len(references.offsets) - 1):
        reference = references.values[references.offsets[k] : references.offsets[k + 1]]
        pair = _Pair(reference, backwards.values[backwards.offsets[k + 1] : backwards.offsets[k]], costs)
        _keep_diagonals(pair, stride, kept, recent)
        out = steps.values[steps.offsets[k] :]
        count = _trace_back(pair, stride, kept, triangle, out)
        reverse_steps(out, count)
        steps.offsets[k + 1] = steps.offsets[k] + count


@step
def _keep_diagonals(pair: _Pair, stride: int, kept: Array, recent: Array) -> None:
    """Leave diagonals c * stride - 1 and c * stride in `kept[c]`."""
    rows, columns = len(pair.reference), len(pair.backwards)
    recent[0, 0] = 0
    for diagonal in range(1, (rows + columns - 1) // stride * stride + 1):
        two_back, one_back = recent[(diagonal + 1) % 3], recent[(diagonal + 2) % 3]
        out = recent[diagonal % 3]
        _fill_diagonal(pair, diagonal, rows, columns, 0, two_back, one_back, out)
        if diagonal % stride == 0:
            for i in range(rows + 1):
                kept[diagonal // stride, 0, i] = one_back[i]
                kept[diagonal // stride, 1, i] = out[i]


@step
def _fill_diagonal(
    pair: _Pair,
    diagonal: int,
    rows: int,
    columns: int,
    top: int,
    two_back: Array,
    one_back: Array,
    out: Array,
) -> None:
    """The cells of a diagonal with i ≤ rows and j ≤ columns. Each array holds row i at i - top."""
    substitution, gap = np.int32(pair.costs.substitution), np.int32(pair.costs.gap)
    if diagonal <= columns:
        out[0] = diagonal * gap
    if diagonal <= rows:
        out[diagonal - top] = diagonal * gap
    first, last = max(1, diagonal - columns), min(rows, diagonal - 1)
    # Views indexed from zero spare the loop Numba's test for negative indices, so that it vectorises.
    said, heard = pair.reference[first - 1 :], pair.backwards[len(pair.backwards) - diagonal + first :]
    corner, above, left = two_back[first - 1 - top :], one_back[first - 1 - top :], one_back[first - top :]
    cells = out[first - top :]
    for k in range(last - first + 1):
        paired = np.int32(corner[k] + (substitution if said[k] != heard[k] else 0))
        cells[k] = min(paired, np.int32(min(above[k], left[k]) + gap))


@step
def _trace_back(pair: _Pair, stride: int, kept: Array, triangle: Array, out: Array) -> int:
    """Write the steps, last first, and return how many there are."""
    i, j, count = len(pair.reference), len(pair.backwards), 0
    while i + j > 0:
        base = (i + j - 1) // stride * stride
        top = max(0, base - j - 1)
        _fill_triangle(pair, i, j, base, top, kept[base // stride], triangle)
        while i + j > base:
            said = pair.reference[i - 1] if i else NO_TOKEN
            heard = pair.backwards[len(pair.backwards) - j] if j else NO_TOKEN
            line, at = i + j - base + 1, i - top
            cost, mismatch = triangle[line, at], pair.costs.substitution * (said != heard)
            # sclite prefers to pair two words, then to insert, then to delete.
            if i and j and triangle[line - 2, at - 1] + mismatch == cost:
                write_step(out, count, SUBSTITUTION if mismatch else CORRECT, said, heard)
                i, j = i - 1, j - 1
            elif j and triangle[line - 1, at] + pair.costs.gap == cost:
                write_step(out, count, INSERTION, NO_TOKEN, heard)
                j -= 1
            else:
                write_step(out, count, DELETION, said, NO_TOKEN)
                i -= 1
            count += 1
    return count


@step
def _fill_triangle(pair: _Pair, i: int, j: int, base: int, top: int, kept: Array, triangle: Array) -> None:
    """The cells that can lead to (i, j), from diagonal `base - 1` in the triangle's line 0."""
    for row in range(top, i + 1):
        triangle[0, row - top], triangle[1, row - top] = kept[0, row], kept[1, row]
    for line in range(2, i + j - base + 2):
        _fill_diagonal(
            pair, base + line - 1, i, j, top, triangle[line - 2], triangle[line - 1], triangle[line]
        )


@step
def write_step(out: Array, index: int, edit: int, said: int, heard: int) -> None:
    out[index, 0], out[index, 1], out[index, 2] = edit, said, heard


@step
def reverse_steps(out: Array, count: int) -> None:
    for front in range(count // 2):
        back = count - 1 - front
        for column in range(3):
            out[front, column], out[back, column] = out[back, column], out[front, column]
