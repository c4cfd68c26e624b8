"""What kernels need and numba lacks, written in LLVM's instructions.

An intrinsic is called with the types of its arguments, after a context that the caller leaves
out. It returns its signature, and a function that emits its instructions.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

U = np.uint64  # numba keeps arithmetic on a word unsigned only if both sides are

_DOUBLE = ir.DoubleType()
_WORD = ir.IntType(64)


def _emit_fma(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, c: ir.Value) -> ir.Value:
    kind = ir.FunctionType(_DOUBLE, [_DOUBLE, _DOUBLE, _DOUBLE])
    function = builder.module.declare_intrinsic("llvm.fmuladd", [_DOUBLE], kind)
    return builder.call(function, [a, b, c])


@intrinsic
def fma(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, rounded once if the processor has a fused multiply-add."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _emit_fma(builder, *args)

    return types.float64(types.float64, types.float64, types.float64), emit


@intrinsic
def bits(typing_context: Any, x: Any) -> Any:
    """The 64 bits of a float, as an unsigned word."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], _WORD)

    return types.uint64(types.float64), emit


@intrinsic
def from_bits(typing_context: Any, word: Any) -> Any:
    """The float that has these 64 bits."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], _DOUBLE)

    return types.float64(types.uint64), emit


@intrinsic
def prefer_wide_vectors(typing_context: Any) -> Any:
    """LLVM keeps to 256 bits on Intel processors that have 512 unless it is told otherwise."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # The set's own `add` refuses an attribute that llvmlite does not know.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return types.none(), emit


def polynomial(coefficients: list[float]) -> Any:
    """An intrinsic for the polynomial with these coefficients, from the highest power down.

    It follows Horner's rule in x^2, in two chains that the processor can overlap: one for the odd
    powers, and one for the even.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x = args[0]
        square = builder.fmul(x, x)
        higher, lower, *rest = map(_DOUBLE, coefficients)
        for coefficient in rest:
            higher, lower = lower, _emit_fma(builder, higher, square, coefficient)
        return _emit_fma(builder, higher, x, lower)

    @intrinsic
    def evaluate(typing_context: Any, x: Any) -> Any:
        return types.float64(types.float64), emit

    return evaluate


@intrinsic
def call_generated(typing_context: Any, address: Any, rows: Any, constants: Any, lane: Any) -> Any:
    """Call a compiled `sweep` or `solo` by its address, with pointers to the two arrays' data.

    The caller is thus compiled once for all models.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address_value, rows_value, constants_value, lane_value = args
        rows_data = context.make_array(rows)(context, builder, rows_value).data
        constants_data = context.make_array(constants)(context, builder, constants_value).data
        kind = ir.FunctionType(_WORD, [rows_data.type, constants_data.type, _WORD])
        function = builder.inttoptr(address_value, kind.as_pointer())
        return builder.call(function, [rows_data, constants_data, lane_value])

    return types.uint64(types.int64, rows, constants, types.int64), emit
