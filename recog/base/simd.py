"""A vector of 16 floats for compiled kernels, with arithmetic, `exp` and `log`.

LLVM splits the vector to suit the host: one register with AVX-512, two with AVX2, four with NEON or
SSE. The operators `+ - * /` take vectors or scalars, and `a * b + c` fuses where the host can.
Addresses are a float32 array or pointer and a flat index, and nothing checks them.
"""

import math
import operator
import platform
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from recog.base.jit import step

LANES = 16
MOST_HELD = 8

# These exist only inside compiled code.
Vector: TypeAlias = Any
Pointer: TypeAlias = Any  # to float32

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_FLOATS, _INTS = ir.VectorType(_FLOAT, LANES), ir.VectorType(_INT, LANES)
_MANTISSA_BITS, _EXPONENT_BIAS = 23, 127
_SQRT_HALF_BITS = 0x3F3504F3
_LN2 = math.log(2)
# Adding this to a float rounds it, and leaves the whole number plus the bias in its lowest bits.
_ROUNDER = 1.5 * 2**_MANTISSA_BITS + _EXPONENT_BIAS


_CHOSEN = numba.config.CPU_FEATURES
FEATURES = (codegen.get_host_cpu_features() if _CHOSEN is None else _CHOSEN).split(",")


def _instruction_set() -> str:
    if platform.machine().lower() in ("arm64", "aarch64"):
        return "NEON"
    return "AVX-512" if "+avx512f" in FEATURES else "AVX2" if "+avx2" in FEATURES else "generic"


# The instructions for which Numba compiles, and how many vectors their registers hold.
INSTRUCTION_SET = _instruction_set()
REGISTERS = {"AVX-512": 32, "AVX2": 8, "NEON": 8, "generic": 4}[INSTRUCTION_SET]
HAS_BYTE_PRODUCTS = INSTRUCTION_SET in ("AVX-512", "AVX2")


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float32x{LANES}")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _as_vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _vector:
        return value
    scalar = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(ir.Constant(_FLOATS, None), scalar, _INT(0))
    return builder.shuffle_vector(first, first, ir.Constant(_INTS, None))


def _lanewise(build: Callable[..., Any]) -> Callable[..., Any]:
    """Code generation for `build(builder, *vectors)`, with scalar arguments copied to every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return build(builder, *(_as_vector(context, builder, kind, value) for kind, value in pairs))

    return emit


def _define_operator(function: Any, instruction: str) -> None:
    operands = [(_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)]

    @type_callable(function)
    def result_type(_: Any) -> Any:
        return lambda a, b: (
            _vector if any(isinstance(a, x) and isinstance(b, y) for x, y in operands) else None
        )

    emit = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))
    for pair in operands:
        lower_builtin(function, *pair)(emit)


_define_operator(operator.add, "fadd")
_define_operator(operator.iadd, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def _address(context: Any, builder: Any, signature: Any, values: Any, pointee: Any) -> Any:
    kind, base = signature.args[0], values[0]
    if isinstance(kind, types.Array):
        base = context.make_array(kind)(context, builder, base).data
    return builder.bitcast(builder.gep(base, [values[1]]), pointee.as_pointer())


@intrinsic
def load(_: Any, floats: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, _FLOATS), align=4)

    return (_vector(floats, types.intp), emit) if floats.dtype == types.float32 else None


@intrinsic
def store(_: Any, floats: Any, at: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values, _FLOATS), align=4)

    return (types.void(floats, types.intp, _vector), emit) if floats.dtype == types.float32 else None


@intrinsic
def store_low_bytes(_: Any, floats: Any, at: Any, value: Any) -> Any:
    """Store the lowest byte of each lane, in the room of four floats."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        chars = builder.trunc(builder.bitcast(values[2], _INTS), ir.VectorType(ir.IntType(8), LANES))
        builder.store(chars, _address(context, builder, signature, values, chars.type), align=4)

    return (types.void(floats, types.intp, _vector), emit) if floats.dtype == types.float32 else None


@intrinsic
def pointer(_: Any, floats: Any, index: Any) -> Any:
    """To the start of `floats[index]`. Unlike a slice, it takes no time to make or to compile."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not isinstance(floats, types.Array):
            return _address(context, builder, signature, values, _FLOAT)
        array = context.make_array(floats)(context, builder, values[0])
        offset = builder.mul(values[1], builder.extract_value(array.strides, 0))
        start = builder.gep(builder.bitcast(array.data, ir.IntType(8).as_pointer()), [offset])
        return builder.bitcast(start, _FLOAT.as_pointer())

    return (
        (types.CPointer(types.float32)(floats, types.intp), emit) if floats.dtype == types.float32 else None
    )


@intrinsic
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Start to bring an element into the cache. An address out of range is harmless."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading, every_level, data_cache = _INT(0), _INT(3), _INT(1)
        builder.call(function, [address, for_reading, every_level, data_cache])

    return types.void(array, types.intp), emit


@intrinsic
def scratch(_: Any, num_vectors: Any) -> Any:
    """A pointer to room on the stack. It lasts until the caller returns, so call it outside any loop."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(builder.alloca(_FLOATS, size=values[0]), _FLOAT.as_pointer())

    return types.CPointer(types.float32)(types.intp), emit


@intrinsic
def registers(_: Any) -> Any:
    """A pointer to MOST_HELD vectors, which stay in registers if every index is known at compile time."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        room = cgutils.alloca_once(builder, ir.ArrayType(_FLOATS, MOST_HELD))
        return builder.bitcast(room, _FLOAT.as_pointer())

    return types.CPointer(types.float32)(), emit


@intrinsic
def splat(_: Any, value: Any) -> Any:
    return _vector(value), _lanewise(lambda builder, vector: vector)


@intrinsic
def first_lane(_: Any, x: Any) -> Any:
    return types.float32(_vector), _lanewise(lambda builder, x: builder.extract_element(x, _INT(0)))


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """The larger in each lane, or `b` where either is NaN."""
    return _vector(a, b), _lanewise(_larger)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """The smaller in each lane, or `b` where either is NaN."""
    return _vector(a, b), _lanewise(_smaller)


def _across(combine: Callable[..., Any]) -> Callable[..., Any]:
    """Code generation that combines all the lanes into each, in the same order on every processor."""

    def build(builder: Any, x: Any) -> Any:
        for distance in (8, 4, 2, 1):
            x = combine(builder, x, pick(builder, x, (lane ^ distance for lane in range(LANES))))
        return x

    return _lanewise(build)


@intrinsic
def sum_across(_: Any, x: Any) -> Any:
    return _vector(x), _across(lambda builder, a, b: builder.fadd(a, b))


@intrinsic
def maximum_across(_: Any, x: Any) -> Any:
    return _vector(x), _across(_larger)


@intrinsic
def minimum_across(_: Any, x: Any) -> Any:
    return _vector(x), _across(_smaller)


@intrinsic
def zero_below(_: Any, x: Any, threshold: Any) -> Any:
    def build(builder: Any, x: Any, threshold: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">=", x, threshold), x, ir.Constant(_FLOATS, None))

    return _vector(x, threshold), _lanewise(build)


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    return _vector(x), _lanewise(lambda builder, x: call(builder, f"llvm.sqrt.v{LANES}f32", _FLOATS, x))


def call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """For code generators: a call of one of LLVM's intrinsics."""
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def pick(builder: Any, vector: Any, lanes: Iterable[int]) -> Any:
    """For code generators: a vector of some of another's lanes."""
    chosen = list(lanes)
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT, len(chosen)), chosen))


def _ints(value: int) -> Any:
    return ir.Constant(_INTS, [value] * LANES)


@intrinsic
def add_byte_products(_: Any, total: Any, unsigned: Any, signed: Any) -> Any:
    """Where HAS_BYTE_PRODUCTS: add to each lane the dot product of four unsigned and four signed bytes.

    The lanes hold bits, not floats: `total` is int32. Neither pair of products may sum beyond 16 bits.
    """

    def build(builder: Any, *vectors: Any) -> Any:
        total, unsigned, signed = (builder.bitcast(vector, _INTS) for vector in vectors)
        if INSTRUCTION_SET == "AVX-512" and "+avx512vnni" in FEATURES:
            total = call(builder, "llvm.x86.avx512.vpdpbusd.512", _INTS, total, unsigned, signed)
        else:
            halves = [_avx2_byte_products(builder, first, unsigned, signed) for first in (0, LANES // 2)]
            total = builder.add(
                total, builder.shuffle_vector(*halves, ir.Constant(_INTS, list(range(LANES))))
            )
        return builder.bitcast(total, _FLOATS)

    return _vector(total, unsigned, signed), _lanewise(build)


def _avx2_byte_products(builder: Any, first: int, *vectors: Any) -> Any:
    """The dot products in the eight lanes from `first`."""
    chars, shorts, ints = (ir.VectorType(ir.IntType(bits), 256 // bits) for bits in (8, 16, 32))
    halves = (builder.bitcast(pick(builder, vector, range(first, first + 8)), chars) for vector in vectors)
    pairs = call(builder, "llvm.x86.avx2.pmadd.ub.sw", shorts, *halves)
    return call(builder, "llvm.x86.avx2.pmadd.wd", ints, pairs, ir.Constant(shorts, [1] * 16))


@intrinsic
def from_integers(_: Any, x: Any) -> Any:
    """The values of lanes whose bits are int32."""
    return _vector(x), _lanewise(lambda builder, x: builder.sitofp(builder.bitcast(x, _INTS), _FLOATS))


@intrinsic
def _from_exponent(_: Any, x: Any) -> Any:
    """The power of two whose exponent field is the lowest bits of x."""

    def build(builder: Any, x: Any) -> Any:
        return builder.bitcast(builder.shl(builder.bitcast(x, _INTS), _ints(_MANTISSA_BITS)), _FLOATS)

    return _vector(x), _lanewise(build)


@intrinsic
def _decompose(_: Any, x: Any) -> Any:
    """`(m, n)` with `x = m · 2ⁿ` and `√½ ≤ m < √2`."""
    pair = types.UniTuple(_vector, 2)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], _INTS)
        exponent = builder.ashr(builder.sub(bits, _ints(_SQRT_HALF_BITS)), _ints(_MANTISSA_BITS))
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, _ints(_MANTISSA_BITS))), _FLOATS)
        return context.make_tuple(builder, pair, [mantissa, builder.sitofp(exponent, _FLOATS)])

    return pair(_vector), emit


@step
def _split_exponent(x: Vector) -> tuple[Vector, Vector]:
    """`(2ⁿ, f)` with `eˣ = 2ⁿ 2ᶠ` and `|f| ≤ ½`."""
    rounded = x * (1 / _LN2) + _ROUNDER
    return _from_exponent(rounded), x * (1 / _LN2) + (_ROUNDER - rounded)


@step
def exp(x: Vector) -> Vector:
    """By a minimax polynomial for 2ᶠ. Clamping x to ±80 keeps denormals away."""
    whole, f = _split_exponent(minimum(maximum(x, -80.0), 80.0))
    high = 0.055507337 + f * (0.0096715123 + f * 0.0013264727)
    return whole * (1.0 + f * (0.69314698 + f * (0.24022242 + f * high)))


@step
def rough_exp(x: Vector) -> Vector:
    """For the terms of a log-sum: x is at most 0, and the relative error is under 10⁻⁵."""
    whole, f = _split_exponent(maximum(x, -80.0))
    return whole * (1.0 + f * (0.69312419 + f * (0.24024098 + f * (0.055906427 + f * 0.0095828687))))


@step
def log(x: Vector) -> Vector:
    """`ln x = n ln 2 + 2 artanh((m − 1) / (m + 1))`, for x ≥ 0. Zero gives about −88."""
    mantissa, exponent = _decompose(x)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    square = s * s
    return exponent * _LN2 + s * (2.0 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7))))
