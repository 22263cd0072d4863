"""Between NumPy arrays and pynini, through OpenFst's binary formats, since looping over arcs is slow."""

import struct
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from recog.base.errors import RecogError
from recog.base.types import Array

Fst: TypeAlias = Any

ARC = np.dtype([("input", "<i4"), ("output", "<i4"), ("cost", "<f4"), ("target", "<i4")])

_MAGIC = 2125659606
_HEADER_TAIL = struct.Struct("<iiQqqq")  # version, flags, properties, start, states, arcs
_EXPANDED_AND_MUTABLE = 3
_CONST_STATE = np.dtype([("final", "<f4"), ("first_arc", "<u4"), ("counts", "<u4", 3)])


def library() -> ModuleType:
    """pynini, which is large and is needed only to compile graphs."""
    try:
        import pynini
    except ImportError:
        remedy = (
            "Install it (conda-forge has it where PyPI has no wheel), or compile the graph on Linux x86-64."
        )
        raise RecogError("compiling a graph needs the package pynini", remedy) from None
    return pynini


class FstBuilder:
    """Collects arcs in bulk. Weights are in the log semiring, so that determinising sums probabilities."""

    def __init__(self) -> None:
        self._parts: list[tuple[Array, ...]] = []

    def add(
        self, source: ArrayLike, target: ArrayLike, input: ArrayLike, output: ArrayLike, cost: ArrayLike = 0.0
    ) -> None:
        """The arguments broadcast against each other."""
        columns = np.broadcast_arrays(source, input, output, cost, target)
        self._parts.append(tuple(column.ravel() for column in columns))

    def build(self, start: int, final_costs: Array, sort_by: str) -> Fst:
        """`final_costs` has one entry for each state. `sort_by` is the side on which it will be composed."""
        sources, *columns = (np.concatenate(column) for column in zip(*self._parts, strict=True))
        arcs = np.empty(len(sources), ARC)
        for name, column in zip(ARC.names or (), columns, strict=True):
            arcs[name] = column
        arcs = arcs[np.argsort(sources.astype(np.int64) << 32 | arcs[sort_by], kind="stable")]

        # The "vector" format: each state's final cost and 64-bit count of arcs, and then its arcs.
        counts = np.bincount(sources.astype(np.intp), minlength=len(final_costs))
        state_at = 3 * np.arange(len(counts)) + 4 * (np.cumsum(counts) - counts)
        body = np.zeros(3 * len(counts) + 4 * len(arcs), "<i4")
        holds_arc = np.ones(len(body), bool)
        holds_arc[state_at[:, None] + np.arange(3)] = False
        body[state_at], body[state_at + 1] = final_costs.astype("<f4").view("<i4"), counts
        body[holds_arc] = arcs.view("<i4")
        header = struct.pack("<ii6si3s", _MAGIC, 6, b"vector", 3, b"log")
        header += _HEADER_TAIL.pack(2, 0, _EXPANDED_AND_MUTABLE, start, len(counts), len(arcs))
        fst = library().Fst.read_from_string(header + body.tobytes())
        return fst.arcsort("ilabel" if sort_by == "input" else "olabel")


class FlatFst(NamedTuple):
    start: int
    arc_offsets: Array  # [state + 1]
    arcs: Array  # of ARC


def to_arrays(fst: Fst) -> FlatFst:
    import pywrapfst

    data = pywrapfst.convert(fst, "const").write_to_string()
    at = 4
    for _ in "FST type", "arc type":
        at += 4 + int.from_bytes(data[at : at + 4], "little")
    *_, start, num_states, num_arcs = _HEADER_TAIL.unpack_from(data, at)
    states = np.frombuffer(data, _CONST_STATE, num_states, at + _HEADER_TAIL.size)
    arcs = np.frombuffer(data, ARC, num_arcs, len(data) - num_arcs * ARC.itemsize)
    return FlatFst(start, np.append(states["first_arc"], num_arcs).astype(np.int64), arcs)
