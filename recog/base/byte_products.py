"""A product of two matrices of signed bytes, exact and so the same on every processor.

It is one LLVM function, which kernels call and never inline. The code around it need know nothing of the
processor: to move a compiled kernel to another, link `module_for` that one's instructions over it.

The weights lie in panels of 16 outputs, as [panel, group, output, 4], where a group is four inputs. A tile
of totals, some registers wide and some rows tall, stays in registers while the groups go by.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from recog.base import simd
from recog.base.types import Array

TOP = 127  # No byte may be further than this from zero.
OUTPUT_MULTIPLE = 64  # So many outputs are whole tiles of the quickest kind on every processor.

_NAME = "recog_multiply_bytes"
_PANEL, _GROUP = 16, 4
_LINE = 64  # bytes
_BYTE, _SHORT, _INT, _SIZE = (ir.IntType(bits) for bits in (8, 16, 32, 64))


class Instructions(NamedTuple):
    """One way to multiply bytes, and the tile that fills its registers."""

    name: str
    add: Callable[..., Any]  # (builder, total, weights, codes) → total. The last two have a vector a group
    outputs: int  # in a register
    wide: int
    tall: int
    groups: int = 1  # in one call of `add`
    lanes_an_output: int = 1
    has_unsigned_codes: bool = False


def _add_vnni(builder: Any, total: Any, weights: Sequence[Any], codes: Sequence[Any]) -> Any:
    operands = (builder.bitcast(each[0], total.type) for each in (codes, weights))
    name = f"llvm.x86.avx512.vpdpbusd.{32 * total.type.count}"
    return simd.call(builder, name, total.type, total, *operands)


def _add_avx2(builder: Any, total: Any, weights: Sequence[Any], codes: Sequence[Any]) -> Any:
    """The codes take the weights' signs, so that the unsigned operand is small and no pair saturates."""
    chars, shorts = codes[0].type, ir.VectorType(_SHORT, 16)
    sizes = simd.call(builder, "llvm.abs.v32i8", chars, weights[0], cgutils.false_bit)
    signed = simd.call(builder, "llvm.x86.avx2.psign.b", chars, codes[0], weights[0])
    pairs = simd.call(builder, "llvm.x86.avx2.pmadd.ub.sw", shorts, sizes, signed)
    return builder.add(total, simd.call(builder, "llvm.x86.avx2.pmadd.wd", total.type, pairs, shorts(1)))


def _add_neon_dot(builder: Any, total: Any, weights: Sequence[Any], codes: Sequence[Any]) -> Any:
    return simd.call(builder, "llvm.aarch64.neon.sdot.v4i32.v16i8", total.type, total, weights[0], codes[0])


def _add_neon(builder: Any, total: Any, weights: Sequence[Any], codes: Sequence[Any]) -> Any:
    """Two products fit in 16 bits, so two groups take `smull`, `smlal` and `sadalp`."""
    shorts = ir.VectorType(_SHORT, 8)
    first, second = (
        simd.call(builder, "llvm.aarch64.neon.smull.v8i16", shorts, *pair)
        for pair in zip(weights, codes, strict=True)
    )
    both = builder.add(first, second)
    return builder.add(total, simd.call(builder, "llvm.aarch64.neon.saddlp.v4i32.v8i16", total.type, both))


def _add_portable(builder: Any, total: Any, weights: Sequence[Any], codes: Sequence[Any]) -> Any:
    ints = ir.VectorType(_INT, 8)
    products = builder.mul(builder.sext(weights[0], ints), builder.sext(codes[0], ints))
    return builder.add(total, _add_neighbours(builder, products))


def _add_neighbours(builder: Any, vector: Any) -> Any:
    return builder.add(*(simd.pick(builder, vector, range(first, vector.type.count, 2)) for first in (0, 1)))


AVX512_VNNI = Instructions("AVX-512 VNNI", _add_vnni, outputs=16, wide=4, tall=6, has_unsigned_codes=True)
AVX_VNNI = Instructions("AVX-VNNI", _add_vnni, outputs=8, wide=2, tall=6, has_unsigned_codes=True)
AVX2 = Instructions("AVX2", _add_avx2, outputs=8, wide=2, tall=4)
NEON_DOT = Instructions("NEON dot products", _add_neon_dot, outputs=4, wide=4, tall=6)
NEON = Instructions("NEON", _add_neon, outputs=2, wide=4, tall=3, groups=2, lanes_an_output=2)
PORTABLE = Instructions("portable", _add_portable, outputs=2, wide=2, tall=4, lanes_an_output=2)


def best_for(instruction_set: str, features: Sequence[str]) -> Instructions:
    """For one of `simd`'s instruction sets, and LLVM's features such as "+dotprod"."""
    if instruction_set == "NEON":
        return NEON_DOT if "+dotprod" in features else NEON
    if instruction_set == "generic":
        return PORTABLE
    return AVX512_VNNI if "+avx512vnni" in features else AVX_VNNI if "+avxvnni" in features else AVX2


HOST = best_for(simd.INSTRUCTION_SET, simd.FEATURES)


def to_panels(weights: Array) -> Array:
    """Int8 [output, input] as `multiply_bytes` reads it: flat, with four bytes in each float32."""
    groups = np.ascontiguousarray(weights).view(np.int32)
    return groups.reshape(-1, _PANEL, groups.shape[1]).swapaxes(1, 2).ravel().view(np.float32)


@intrinsic
def multiply_bytes(
    _: Any, panels: Any, sums: Any, codes: Any, totals: Any, outputs: Any, inputs: Any, rows: Any
) -> Any:
    """Int32 `totals[row, output] = Σ codes[row, input] × weights[output, input]`.

    Outputs and inputs come in multiples of 16.
    The first four arguments are float32 pointers, though only `sums`, of each output's weights, has floats.
    The codes are spoilt, and so is what follows them up to a multiple of 64 bytes.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        function = builder.module.globals.get(_NAME) or _define(builder.module, HOST)
        function.linkage = "linkonce_odr"
        builder.call(function, [*(builder.bitcast(p, _BYTE.as_pointer()) for p in values[:4]), *values[4:]])

    return types.void(*[types.CPointer(types.float32)] * 4, *[types.int64] * 3), emit


def module_for(instructions: Instructions) -> str:
    """LLVM code whose definition of the product displaces the one in a kernel's module."""
    return str(_define(ir.Module(), instructions).module)


def _define(module: Any, instructions: Instructions) -> Any:
    function = ir.Function(
        module, ir.FunctionType(ir.VoidType(), [_BYTE.as_pointer()] * 4 + [_SIZE] * 3), _NAME
    )
    function.attributes.add("noinline")
    function.attributes.add("nounwind")
    _Writer(function, instructions).product()
    return function


class _Writer:
    def __init__(self, function: Any, instructions: Instructions) -> None:
        self.builder, self.instructions = ir.IRBuilder(function.append_basic_block()), instructions
        self.panels, self.sums, self.codes, self.totals, self.outputs, self.inputs, self.rows = function.args

    def product(self) -> None:
        builder, how = self.builder, self.instructions
        if how.has_unsigned_codes:
            self._raise_codes()
        width = how.wide * how.outputs
        in_whole_tiles = builder.sub(self.outputs, builder.urem(self.outputs, _SIZE(width)))
        self._tiles(_SIZE(0), in_whole_tiles, how.wide)
        if width > _PANEL:
            self._tiles(in_whole_tiles, self.outputs, _PANEL // how.outputs)
        builder.ret_void()

    def _tiles(self, first_output: Any, end: Any, wide: int) -> None:
        builder, outputs, tall = self.builder, self.instructions.outputs, self.instructions.tall
        with self._loop(end, wide * outputs, first_output) as output, self._loop(self.rows, tall) as row:
            columns = [builder.add(output, _SIZE(index * outputs)) for index in range(wide)]
            tiles = [builder.append_basic_block() for _ in range(tall)]
            done = builder.append_basic_block()
            by_rows_left = builder.switch(builder.sub(self.rows, row), tiles[-1])
            for height, tile in enumerate(tiles, 1):
                by_rows_left.add_case(height, tile)
                builder.position_at_end(tile)
                self._tile(columns, [builder.add(row, _SIZE(index)) for index in range(height)])
                builder.branch(done)
            builder.position_at_end(done)

    def _raise_codes(self) -> None:
        """By 128, which `_first_total` takes off again."""
        builder, chars = self.builder, ir.VectorType(_BYTE, _LINE)
        with self._loop(builder.mul(self.rows, self.inputs), _LINE) as at:
            address = self._address(self.codes, chars, (at, 1))
            builder.store(builder.xor(builder.load(address, align=1), chars(-128)), address, align=1)

    def _tile(self, columns: Sequence[Any], rows: Sequence[Any]) -> None:
        builder, how = self.builder, self.instructions
        starts = [self._first_weights(column) for column in columns]
        firsts = [self._first_total(column) for column in columns]
        totals = [[cgutils.alloca_once_value(builder, first) for first in firsts] for _ in rows]
        with self._loop(self.inputs, how.groups * _GROUP) as first_input:
            groups = [builder.add(first_input, _SIZE(index * _GROUP)) for index in range(how.groups)]
            weights = [[self._weights(start, group) for group in groups] for start in starts]
            if len(rows) == how.tall and len(columns) * how.outputs > _PANEL:
                self._prefetch(starts[0], rows[0], first_input)
            for row, of_row in zip(rows, totals, strict=True):
                codes = [self._codes(row, group) for group in groups]
                for total, of_column in zip(of_row, weights, strict=True):
                    builder.store(how.add(builder, builder.load(total), of_column, codes), total)
        for row, of_row in zip(rows, totals, strict=True):
            for column, total in zip(columns, map(builder.load, of_row), strict=True):
                whole = total if how.lanes_an_output == 1 else _add_neighbours(builder, total)
                index = builder.add(builder.mul(row, self.outputs), column)
                builder.store(whole, self._address(self.totals, whole.type, (index, 4)), align=4)

    def _prefetch(self, start: Any, first_row: Any, first_input: Any) -> None:
        """The widest tiles outrun memory. So each one down the rows fetches a panel for the next outputs."""
        builder, how = self.builder, self.instructions
        panel = builder.udiv(first_row, _SIZE(how.tall))
        output = builder.add(builder.mul(panel, _SIZE(_PANEL)), _SIZE(how.wide * how.outputs))
        address = self._address(start, _BYTE, (output, self.inputs), (first_input, _PANEL))
        for_reading, second_level, data_cache = _INT(0), _INT(2), _INT(1)
        simd.call(builder, "llvm.prefetch.p0", ir.VoidType(), address, for_reading, second_level, data_cache)

    def _first_total(self, column: Any) -> Any:
        builder, how = self.builder, self.instructions
        ints = ir.VectorType(_INT, how.outputs * how.lanes_an_output)
        if not how.has_unsigned_codes:
            return ints(0)
        floats = ir.VectorType(ir.FloatType(), how.outputs)
        sums = builder.load(self._address(self.sums, floats, (column, 4)), align=4)
        return builder.mul(builder.fptosi(sums, ints), ints(-128))

    def _first_weights(self, column: Any) -> Any:
        in_panel = self.builder.urem(column, _SIZE(_PANEL))
        before = self.builder.sub(column, in_panel)
        return self._address(self.panels, _BYTE, (before, self.inputs), (in_panel, _GROUP))

    def _weights(self, start: Any, first_input: Any) -> Any:
        chars = ir.VectorType(_BYTE, self.instructions.outputs * _GROUP)
        return self.builder.load(self._address(start, chars, (first_input, _PANEL)), align=4)

    def _codes(self, row: Any, first_input: Any) -> Any:
        """A row's group, once for each output in a register."""
        builder, outputs = self.builder, self.instructions.outputs
        address = self._address(self.codes, ir.VectorType(_INT, 1), (row, self.inputs), (first_input, 1))
        copies = simd.pick(builder, builder.load(address, align=4), [0] * outputs)
        return builder.bitcast(copies, ir.VectorType(_BYTE, outputs * _GROUP))

    def _address(self, base: Any, pointee: Any, *indices_and_strides: tuple[Any, Any]) -> Any:
        for index, stride in indices_and_strides:
            offset = self.builder.mul(index, _SIZE(stride) if isinstance(stride, int) else stride)
            base = self.builder.gep(base, [offset])
        return self.builder.bitcast(base, pointee.as_pointer())

    @contextmanager
    def _loop(self, end: Any, stride: int, start: Any = None) -> Iterator[Any]:
        with cgutils.for_range_slice(self.builder, start or _SIZE(0), end, _SIZE(stride)) as (index, _):
            yield index
