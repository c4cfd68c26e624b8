"""The operations of a rate in compiled code, without branches or calls so that they vectorise.

exp, sin and the logarithm of a uniform draw are Taylor series after range reduction. Every
kernel uses these same functions, so a run has the same path in a vector lane and on its own.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from epitwin.base.compiling import OPTIONS, inlined
from epitwin.model import operations

LN2, LN2_REST = 0.6931471805599453, 2.3190468138462996e-17
PI_REST = 1.2246467991473532e-16
ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_EXP = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_SIN = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1))
_ATANH = tuple(2 / (2 * n + 1) for n in range(9, -1, -1))
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)
U = np.uint64


def _llvm(name: str, arguments: int) -> Any:
    def call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * arguments)
        return builder.call(builder.module.declare_intrinsic(name, [ir.DoubleType()], kind), args)

    return types.float64(*[types.float64] * arguments), call


@intrinsic
def fma(context: Any, a: Any, b: Any, c: Any) -> Any:
    return _llvm("llvm.fmuladd", 3)


@intrinsic
def bits(context: Any, x: Any) -> Any:
    return types.uint64(types.float64), lambda c, b, s, args: b.bitcast(args[0], ir.IntType(64))


@intrinsic
def from_bits(context: Any, x: Any) -> Any:
    return types.float64(types.uint64), lambda c, b, s, args: b.bitcast(args[0], ir.DoubleType())


@intrinsic
def prefer_wide_vectors(context: Any) -> Any:
    """LLVM keeps to 256 bits on Intel processors that have 512 unless it is told otherwise."""

    def mark(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return types.none(), mark


def _series(coefficients: tuple[float, ...]) -> Any:
    """A polynomial as an intrinsic, in two Horner chains that the processor can overlap."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def fused(*operands: Any) -> Any:
            return _llvm("llvm.fmuladd", 3)[1](context, builder, signature, operands)

        square = builder.fmul(args[0], args[0])
        terms = [ir.DoubleType()(c) for c in coefficients]
        chains = terms[:2]
        for term in terms[2:]:
            chains = [chains[1], fused(chains[0], square, term)]
        return fused(chains[0], args[0], chains[1])

    return intrinsic(lambda context, x: (types.float64(types.float64), build))


_exp_series, _sin_series, _atanh_series = map(_series, (_EXP, _SIN, _ATANH))


@inlined
def log_of_normal(x: float) -> float:
    """For a positive normal float m * 2^e: 2 atanh((m - 1) / (m + 1)) + e log 2."""
    shifted = bits(x) + (bits(1.0) - _ROOT_HALF)
    exponent = from_bits((shifted >> U(52)) | bits(2.0**52)) - (2.0**52 + 1023)
    mantissa = from_bits((shifted & U(2**52 - 1)) + _ROOT_HALF)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return fma(exponent, LN2, s * _atanh_series(s * s))


def exp(a: float) -> float:
    x = -746.0 if a < -746.0 else 710.0 if a > 710.0 else a
    k = fma(x, 1 / LN2, ROUNDER) - ROUNDER
    series = _exp_series(fma(-k, LN2_REST, fma(-k, LN2, x)))
    half = fma(k, 0.5, ROUNDER)  # 2^k in two halves, since it may not be a float itself
    rest = k - (half - ROUNDER) + ROUNDER
    return (
        series
        * from_bits((bits(half) + U(1023)) << U(52))
        * from_bits((bits(rest) + U(1023)) << U(52))
    )


def sin(a: float) -> float:
    turns = fma(a, 1 / math.pi, ROUNDER)
    k = turns - ROUNDER
    r = fma(-k, PI_REST, fma(-k, math.pi, a))
    value = from_bits(bits(r * _sin_series(r * r)) ^ (bits(turns) << U(63)))
    return 1.0 if value > 1.0 else -1.0 if value < -1.0 else value


def div(a: float, b: float) -> float:
    quotient = a / b
    return 0.0 if a == 0 else quotient


def power(a: float, b: float) -> float:
    return math.pow(a, b)


def log(a: float) -> float:
    return math.log(a)


def sqrt(a: float) -> float:
    return math.sqrt(a)


def floor(a: float) -> float:
    return np.floor(a)


def _register() -> None:
    """Make the names of generated code mean these functions inside kernels."""
    for function in (exp, sin, div, power, log, sqrt, floor):
        target = getattr(operations, function.__name__)
        overload(target, {"forceinline": True, **OPTIONS}, strict=False)(lambda *_, f=function: f)
    inlined(operations.times)
    for operation in operations.OPERATIONS.values():
        inlined(operation.range)


_register()
