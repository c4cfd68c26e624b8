"""What kernels need and Python lacks, written in LLVM's instructions.

An intrinsic is called with the types of its arguments, after a context that the caller leaves
out. It returns its signature, and a function that emits its instructions.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

U = np.uint64  # numba keeps arithmetic on a word unsigned only if both sides are

DOUBLE = ir.DoubleType()
WORD = ir.IntType(64)
TRUTH = ir.IntType(1)

# From a builder and the arguments, to the result. They are all single numbers, or all vectors.
Emitter = Callable[..., ir.Value]
EMITTERS: dict[object, Emitter] = {}  # of the intrinsics that generated code may call too


def shaped_like(element: ir.Type, value: ir.Value) -> ir.Type:
    """A vector of this element if the value is a vector, and otherwise the element."""
    if isinstance(value.type, ir.VectorType):
        return ir.VectorType(element, value.type.count)
    return element


def llvm_function(name: str) -> Emitter:
    """One of LLVM's own functions, such as "sqrt", whose arguments have the type of its result."""

    def emit(builder: ir.IRBuilder, *args: ir.Value) -> ir.Value:
        kind = args[0].type
        suffix = kind.intrinsic_name if kind in (DOUBLE, WORD) else _vector_name(kind)
        signature = ir.FunctionType(kind, [kind] * len(args))
        function = builder.module.declare_intrinsic(f"llvm.{name}.{suffix}", fnty=signature)
        return builder.call(function, args)

    return emit


def _vector_name(kind: ir.VectorType) -> str:
    return f"v{kind.count}{kind.element.intrinsic_name}"


def _emitting(emit: Emitter) -> Callable[[Callable[..., Any]], Any]:
    """Makes an intrinsic of a function that gives only its signature."""

    def define(typing: Callable[..., Any]) -> Any:
        @wraps(typing)
        def with_instructions(*args: Any) -> Any:
            return typing(*args), lambda context, builder, signature, args: emit(builder, *args)

        made = intrinsic(with_instructions)
        EMITTERS[made] = emit
        return made

    return define


_emit_fma = llvm_function("fmuladd")


@_emitting(_emit_fma)
def fma(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, rounded once if the processor has a fused multiply-add."""
    return types.float64(types.float64, types.float64, types.float64)


@_emitting(lambda builder, x: builder.bitcast(x, shaped_like(WORD, x)))
def bits(typing_context: Any, x: Any) -> Any:
    """The 64 bits of a float, as an unsigned word."""
    return types.uint64(types.float64)


@_emitting(lambda builder, word: builder.bitcast(word, shaped_like(DOUBLE, word)))
def from_bits(typing_context: Any, word: Any) -> Any:
    """The float that has these 64 bits."""
    return types.float64(types.uint64)


@_emitting(llvm_function("bswap"))
def reversed_bytes(typing_context: Any, word: Any) -> Any:
    """The word with its 8 bytes in the opposite order."""
    return types.uint64(types.uint64)


def polynomial(coefficients: list[float]) -> Any:
    """An intrinsic for the polynomial with these coefficients, from the highest power down.

    It follows Horner's rule in x^2, in two chains that the processor can overlap: one for the odd
    powers, and one for the even.
    """

    def emit(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
        square = builder.fmul(x, x)
        higher, lower, *rest = (ir.Constant(x.type, value) for value in coefficients)
        for coefficient in rest:
            higher, lower = lower, _emit_fma(builder, higher, square, coefficient)
        return _emit_fma(builder, higher, x, lower)

    @_emitting(emit)
    def evaluate(typing_context: Any, x: Any) -> Any:
        return types.float64(types.float64)

    return evaluate


@intrinsic
def call_generated(typing_context: Any, address: Any, arrays: Any, lane: Any) -> Any:
    """Call a compiled `sweep` or `solo` by its address, with pointers to a tuple of arrays' data.

    The caller is thus compiled once for all models.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address_value, arrays_value, lane_value = args
        pointers = [
            context.make_array(array)(context, builder, builder.extract_value(arrays_value, k)).data
            for k, array in enumerate(arrays)
        ]
        kind = ir.FunctionType(WORD, [*(pointer.type for pointer in pointers), WORD])
        function = builder.inttoptr(address_value, kind.as_pointer())
        return builder.call(function, [*pointers, lane_value])

    return types.uint64(types.int64, arrays, types.int64), emit
