"""A vector of float32 lanes for numba, one lane to a frame.

Numba keeps a loop's accumulators in memory. A matrix product needs them in registers, so this module
gives kernels LLVM's own vector type, which LLVM maps to whatever SIMD the processor has.
"""

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic, models, register_model

_CPU_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
LANES = 32 if "+avx512f" in _CPU_FEATURES else 16  # four such vectors fit in the registers
TILE = 8  # the side of the squares that `transpose` moves

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTS = ir.VectorType(ir.IntType(32), LANES)
_EXP_FLOOR = -50.0  # below this exp gives zero: products of smaller values would be slow denormals


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(f"Lanes{LANES}")


_lanes = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _floats(value: float) -> Any:
    return ir.Constant(_FLOATS, [value] * LANES)


def _ints(value: int) -> Any:
    return ir.Constant(_INTS, [value] * LANES)


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    function_type = ir.FunctionType(_FLOATS, [_FLOATS] * len(vectors))
    function = cgutils.get_or_insert_function(builder.module, function_type, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, vectors)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    total = _floats(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = _call(builder, "fmuladd", total, x, _floats(coefficient))
    return total


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    index = [context.cast(builder, arguments[i], signature.args[i], types.intp) for i in (1, 2)]
    item = cgutils.get_item_pointer(context, builder, signature.args[0], array, index)
    return builder.bitcast(item, _FLOATS.as_pointer())


@intrinsic
def load(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """`matrix[row, column : column + LANES]` of a C-ordered float32 matrix."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=4)

    return _lanes(matrix, row, column), generate


@intrinsic
def store(typing: Any, matrix: Any, row: Any, column: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _pointer(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return types.none(matrix, row, column, vector), generate


@intrinsic
def prefetch(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """Starts to fetch `matrix[row, column]` into the processor's cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(_pointer(context, builder, signature, arguments), cgutils.voidptr_t)
        function_type = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
        builder.call(function, [address, *map(cgutils.int32_t, (0, 3, 1))])  # to read, to keep, as data
        return context.get_dummy_value()

    return types.none(matrix, row, column), generate


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """One number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = context.cast(builder, arguments[0], signature.args[0], types.float32)
        first = builder.insert_element(ir.Constant(_FLOATS, ir.Undefined), number, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _ints(0))

    return _lanes(value), generate


@intrinsic
def transpose(
    typing: Any, source: Any, rows: Any, first: Any, left: Any, target: Any, top: Any, column: Any
) -> Any:
    """`target[top + i, column + j] = source[rows[first + j], left + i]` for i and j below TILE.

    Past its end, `rows` repeats its last entry. Both matrices are C-ordered float32.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def integer(place: int, plus: int = 0) -> Any:
            value = context.cast(builder, arguments[place], signature.args[place], types.intp)
            return builder.add(value, value.type(plus))

        def pointer(place: int, *index: Any) -> Any:
            array = context.make_array(signature.args[place])(context, builder, arguments[place])
            return cgutils.get_item_pointer(context, builder, signature.args[place], array, index)

        tile_row = ir.VectorType(ir.FloatType(), TILE).as_pointer()
        count = context.make_array(signature.args[1])(context, builder, arguments[1]).nitems
        last, vectors = builder.sub(count, count.type(1)), []
        for j in range(TILE):
            place = builder.select(builder.icmp_signed("<", integer(2, j), last), integer(2, j), last)
            row = context.cast(builder, builder.load(pointer(1, place)), signature.args[1].dtype, types.intp)
            vectors.append(builder.load(builder.bitcast(pointer(0, row, integer(3)), tile_row), align=4))
        for i, vector in enumerate(_transposed(builder, vectors)):
            builder.store(vector, builder.bitcast(pointer(4, integer(5, i), integer(6)), tile_row), align=4)
        return context.get_dummy_value()

    return types.none(source, rows, first, left, target, top, column), generate


def _transposed(builder: Any, vectors: list[Any]) -> list[Any]:
    """Swaps the corners of squares of side 2, then 4, then 8."""
    for half in (1, 2, 4):
        upper = [TILE + lane - half if lane & half else lane for lane in range(TILE)]
        masks = [
            ir.Constant(ir.VectorType(ir.IntType(32), TILE), [lane + shift for lane in upper])
            for shift in (0, half)
        ]
        vectors = [
            builder.shuffle_vector(vectors[row & ~half], vectors[row | half], masks[bool(row & half)])
            for row in range(TILE)
        ]
    return vectors


def _operation(build: Callable[..., Any], operands: int) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return build(builder, *arguments)

    signature = _lanes(*[_lanes] * operands), generate
    typers: list[Any] = [lambda _, a: signature, lambda _, a, b: signature, lambda _, a, b, c: signature]
    return intrinsic(typers[operands - 1])


def _exp(builder: Any, x: Any) -> Any:
    """For x <= 0: a power of two times a Taylor series of what is left."""
    inside = builder.fcmp_ordered(">", x, _floats(_EXP_FLOOR))
    x = builder.select(inside, x, _floats(_EXP_FLOOR))
    power = _call(builder, "rint", builder.fmul(x, _floats(1 / math.log(2))))
    rest = _call(builder, "fmuladd", power, _floats(-math.log(2)), x)
    series = _polynomial(builder, rest, [1 / math.factorial(n) for n in range(7)])
    shift = builder.shl(builder.fptosi(power, _INTS), _ints(23))
    result = builder.bitcast(builder.add(builder.bitcast(series, _INTS), shift), _FLOATS)
    return builder.select(inside, result, _floats(0))


def _log(builder: Any, x: Any) -> Any:
    """For x > 0: the exponent's share, plus an atanh series of the mantissa."""
    bits = builder.bitcast(x, _INTS)
    power = builder.ashr(builder.sub(bits, _ints(0x3F3504F3)), _ints(23))  # the bits of sqrt(1/2)
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(power, _ints(23))), _FLOATS)
    ratio = builder.fdiv(builder.fsub(mantissa, _floats(1)), builder.fadd(mantissa, _floats(1)))
    series = _polynomial(builder, builder.fmul(ratio, ratio), [2 / (2 * n + 1) for n in range(5)])
    rest = builder.fmul(series, ratio)
    return _call(builder, "fmuladd", builder.sitofp(power, _FLOATS), _floats(math.log(2)), rest)


add = _operation(lambda builder, a, b: builder.fadd(a, b), 2)
subtract = _operation(lambda builder, a, b: builder.fsub(a, b), 2)
multiply = _operation(lambda builder, a, b: builder.fmul(a, b), 2)
divide = _operation(lambda builder, a, b: builder.fdiv(a, b), 2)
maximum = _operation(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b), 2)
multiply_add = _operation(lambda builder, a, b, c: _call(builder, "fmuladd", a, b, c), 3)
exp = _operation(_exp, 1)
log = _operation(_log, 1)
