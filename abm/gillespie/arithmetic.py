"""The operations of a rate in compiled code, without branches or calls so that they vectorise.

exp, sin and the logarithm of a uniform draw are Taylor series after range reduction. Every
kernel uses these same functions, so a run has the same path in a vector lane and on its own.

Importing this module makes the names in `model/operations.py` mean these functions in a kernel.
"""

import math
from collections.abc import Callable

import numpy as np
from numba.extending import overload

from epitwin.abm.gillespie.intrinsics import U, bits, fma, from_bits, polynomial
from epitwin.base.compiling import OPTIONS, inlined
from epitwin.model import operations

# The bits of a float are a sign, an exponent with a bias added, and a mantissa.
SIGN_BIT = U(63)
EXPONENT_BIAS = 1023
MANTISSA_BITS = U(52)
MANTISSA_MASK = U(2**52 - 1)

LN2 = 0.6931471805599453
LN2_REST = 2.3190468138462996e-17  # what rounding to a float left out of log 2
PI_REST = 1.2246467991473532e-16  # and out of pi
ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
EXP_UNDERFLOW = -746.0  # from here down, exp is 0
EXP_OVERFLOW = 710.0  # from here up, it is inf
ROOT_HALF_BITS = np.float64(math.sqrt(0.5)).view(np.uint64)

# exp(x); sin(x) / x as a series in x^2; and 2 atanh(x) / x as a series in x^2.
_exp_series = polynomial([1 / math.factorial(n) for n in range(13, -1, -1)])
_sin_series = polynomial([(-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1)])
_atanh_series = polynomial([2 / (2 * n + 1) for n in range(9, -1, -1)])


@inlined
def log_of_normal(x: float) -> float:
    """log x, for an x that is positive, finite and not subnormal.

    With x = m 2^e and m between sqrt(1/2) and sqrt(2), it is 2 atanh((m - 1) / (m + 1)) + e log 2.
    """
    shifted = bits(x) + (bits(1.0) - ROOT_HALF_BITS)
    # An integer in the low bits of 2^52 is added to it, which makes it a float without a cast.
    exponent = from_bits((shifted >> MANTISSA_BITS) | bits(2.0**52)) - (2.0**52 + EXPONENT_BIAS)
    mantissa = from_bits((shifted & MANTISSA_MASK) + ROOT_HALF_BITS)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return fma(exponent, LN2, s * _atanh_series(s * s))


def exp(a: float) -> float:
    """With a = k log 2 + r, it is exp(r) 2^k."""
    x = EXP_OVERFLOW if a > EXP_OVERFLOW else a  # nan passes through both
    x = EXP_UNDERFLOW if a < EXP_UNDERFLOW else x
    k = fma(x, 1 / LN2, ROUNDER) - ROUNDER
    r = fma(-k, LN2_REST, fma(-k, LN2, x))
    # 2^k is made in two halves, since it may not be a float itself. Each is in the low bits.
    half = fma(k, 0.5, ROUNDER)
    other_half = k - (half - ROUNDER) + ROUNDER
    power_of_half = from_bits((bits(half) + U(EXPONENT_BIAS)) << MANTISSA_BITS)
    power_of_other_half = from_bits((bits(other_half) + U(EXPONENT_BIAS)) << MANTISSA_BITS)
    return _exp_series(r) * power_of_half * power_of_other_half


def sin(a: float) -> float:
    """With a = k pi + r, it is sin(r) if k is even, and -sin(r) if k is odd."""
    k_in_low_bits = fma(a, 1 / math.pi, ROUNDER)
    k = k_in_low_bits - ROUNDER
    r = fma(-k, PI_REST, fma(-k, math.pi, a))
    sign = bits(k_in_low_bits) << SIGN_BIT
    value = from_bits(bits(r * _sin_series(r * r)) ^ sign)
    capped = 1.0 if value > 1.0 else value  # nan passes through both
    return -1.0 if value < -1.0 else capped


def div(a: float, b: float) -> float:
    quotient = a / b  # made in any case, so that the choice needs no branch
    return 0.0 if a == 0 else quotient


def power(a: float, b: float) -> float:
    return math.pow(a, b)


def log(a: float) -> float:
    return math.log(a)


def sqrt(a: float) -> float:
    return math.sqrt(a)


def floor(a: float) -> float:
    return np.floor(a)


def _use_in_kernels(function: Callable[..., float]) -> None:
    """Have kernels call this in place of the operation of the same name."""
    operation = getattr(operations, function.__name__)
    register = overload(operation, {"forceinline": True, **OPTIONS}, strict=False)
    register(lambda *argument_types: function)


def _register() -> None:
    for function in (exp, sin, div, power, log, sqrt, floor):
        _use_in_kernels(function)
    # The functions for ranges are compiled as they are written.
    inlined(operations.times)
    for operation in operations.OPERATIONS.values():
        inlined(operation.range)


_register()
