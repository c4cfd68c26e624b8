"""The operations of a rate in compiled code, without branches or calls so that they vectorise.

exp, sin and the logarithm of a uniform draw are polynomials after range reduction. Every kernel
uses these same functions, so a run has the same path in a vector lane and on its own.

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
EXPONENT_MASK = U(0x7FF << 52)

LN2 = 0.6931471805599453
LN2_REST = 2.3190468138462996e-17  # what rounding to a float left out of log 2
PI_REST = 1.2246467991473532e-16  # and out of pi
ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
EXP_UNDERFLOW = -708.5  # from here down, exp is under 1e-307 and is taken for 0
EXP_OVERFLOW = 710.0  # from here up, it is inf
ROOT_HALF_BITS = np.float64(math.sqrt(0.5)).view(np.uint64)

# sin(x) / x, as Taylor's series in x^2.
_sin_series = polynomial([(-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1)])
# Chebyshev's series need fewer terms for the same error, which is that of a float's last place.
# These are 2 exp(x), for |x| up to log(2) / 2; and -2 atanh(x) / x in x^2, for |x| up to 0.1716.
_twice_exp = polynomial(
    [
        5.022975959217217e-08,
        5.526530433908131e-07,
        5.511444985470327e-06,
        4.960297089630131e-05,
        0.00039682539818501866,
        0.0027777777904694143,
        0.01666666666661902,
        0.08333333333297593,
        0.33333333333333404,
        1.0000000000000038,
        2.0,
        2.0,
    ]
)
_minus_atanh = polynomial(
    [
        -0.1683837827164921,
        -0.18121871032120354,
        -0.22223436645671826,
        -0.28571415989109156,
        -0.40000000061962143,
        -0.6666666666655235,
        -2.0000000000000004,
    ]
)


@inlined
def minus_log(x: float) -> float:
    """-log x, for an x that is positive, finite and not subnormal.

    With 2^e the nearest power of 2, log x is 2 atanh((x - 2^e) / (x + 2^e)) + e log 2.
    """
    rounded_up = bits(x) + (bits(1.0) - ROOT_HALF_BITS)
    nearest = from_bits(rounded_up & EXPONENT_MASK)
    # An integer in the low bits of 2^52 is added to it, which makes it a float without a cast.
    e = from_bits((rounded_up >> MANTISSA_BITS) | bits(2.0**52)) - (2.0**52 + EXPONENT_BIAS)
    s = (x - nearest) / (x + nearest)
    return fma(e, -LN2, s * _minus_atanh(s * s))


def exp(a: float) -> float:
    """With a = k log 2 + r, it is 2 exp(r) 2^(k - 1). 2^k itself may be too large for a float."""
    x = EXP_OVERFLOW if a > EXP_OVERFLOW else a  # nan passes through both
    x = EXP_UNDERFLOW if x < EXP_UNDERFLOW else x
    exponent_in_low_bits = fma(x, 1 / LN2, ROUNDER + EXPONENT_BIAS - 1)
    k = exponent_in_low_bits - (ROUNDER + EXPONENT_BIAS - 1)
    r = fma(k, -LN2_REST, fma(k, -LN2, x))
    return _twice_exp(r) * from_bits(bits(exponent_in_low_bits) << MANTISSA_BITS)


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


# What kernels call in place of each operation of the same name.
VERSIONS = {getattr(operations, f.__name__): f for f in (exp, sin, div, power, log, sqrt, floor)}


def _use_in_kernels(operation: Callable[..., float], version: Callable[..., float]) -> None:
    register = overload(operation, {"forceinline": True, **OPTIONS}, strict=False)
    register(lambda *argument_types: version)


def _register() -> None:
    for operation, version in VERSIONS.items():
        _use_in_kernels(operation, version)
    # The functions for ranges are compiled as they are written.
    inlined(operations.times)
    inlined(operations.between_knots)
    for each in operations.OPERATIONS.values():
        inlined(each.range)


_register()
