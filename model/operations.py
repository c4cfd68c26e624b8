"""The scalar operations of which every rate is made, and their ranges over intervals.

None of them raises: a fault gives nan or inf, which the engines report with its context.

A range function takes the low and the high end of each argument. It encloses every value that
the operation can take there (Moore's interval arithmetic).

Range functions are written in the subset of Python that numba compiles. They join conditions
with `|` and `&`, which unlike `or` and `and` need no branch.
"""

import math
import operator
from collections.abc import Callable
from math import inf, nan, pi
from typing import Any, NamedTuple

import numpy as np

Range = tuple[float, float]  # (low, high)

LARGEST_EXPONENT = 709.78  # just above this, math.exp raises OverflowError


def div(a: float, b: float) -> float:
    """a / b, where 0 / 0 is 0."""
    if b:
        return a / b
    return a * inf if a else 0.0


def power(a: float, b: float) -> float:
    with np.errstate(all="ignore"):
        return float(np.power(a, b))


def exp(a: float) -> float:
    return inf if a > LARGEST_EXPONENT else math.exp(a)


def log(a: float) -> float:
    if a > 0:
        return math.log(a)
    return -inf if a == 0 else nan


def sqrt(a: float) -> float:
    return math.sqrt(a) if a >= 0 else nan


def sin(a: float) -> float:
    return math.sin(a) if math.isfinite(a) else nan


def floor(a: float) -> float:
    return float(math.floor(a)) if math.isfinite(a) else a


def times(a: float, b: float) -> float:
    """a * b for ends of ranges, where an infinite end stands for any large number."""
    return 0.0 if (a == 0) | (b == 0) else a * b


def between_knots(x: float, x0: float, y0: float, x1: float, y1: float) -> float:
    """The line from (x0, y0) to (x1, y1). Rounding never takes it beyond its ends."""
    y = y0 + (y1 - y0) / (x1 - x0) * (x - x0)
    return min(y, y1) if y0 < y1 else max(y, y1)


def add_range(a_low: float, a_high: float, b_low: float, b_high: float) -> Range:
    return a_low + b_low, a_high + b_high


def sub_range(a_low: float, a_high: float, b_low: float, b_high: float) -> Range:
    return a_low - b_high, a_high - b_low


def mul_range(a_low: float, a_high: float, b_low: float, b_high: float) -> Range:
    """The least and the greatest of p, q, r and s, which are the products at the four corners."""
    p, q = times(a_low, b_low), times(a_low, b_high)
    r, s = times(a_high, b_low), times(a_high, b_high)
    return min(min(p, q), min(r, s)), max(max(p, q), max(r, s))


def div_range(a_low: float, a_high: float, b_low: float, b_high: float) -> Range:
    """From the four corners, unless the divisor can come up to zero from below."""
    p, q = div(a_low, b_low), div(a_low, b_high)
    r, s = div(a_high, b_low), div(a_high, b_high)
    has_pole = (b_low < 0) & (b_high >= 0) & ((a_low != 0) | (a_high != 0))
    low = -inf if has_pole else min(min(p, q), min(r, s))
    high = inf if has_pole else max(max(p, q), max(r, s))
    return low, high


def pow_range(a_low: float, a_high: float, b_low: float, b_high: float) -> Range:
    """From the four corners. A base that can be negative needs one whole exponent."""
    p, q = power(a_low, b_low), power(a_low, b_high)
    r, s = power(a_high, b_low), power(a_high, b_high)
    low = min(min(p, q), min(r, s))
    high = max(max(p, q), max(r, s))
    if a_low >= 0:
        return low, high
    if b_low != b_high or b_low != floor(b_low):
        return -inf, inf
    if (b_low < 0) & (a_high >= 0):  # a pole where the base is zero
        return -inf, inf
    if a_high >= 0:  # an even power is least where the base is zero
        return min(low, 0.0), high
    return low, high


def min_range(a_low: float, a_high: float, b_low: float, b_high: float) -> Range:
    return min(a_low, b_low), min(a_high, b_high)


def max_range(a_low: float, a_high: float, b_low: float, b_high: float) -> Range:
    return max(a_low, b_low), max(a_high, b_high)


def lt_range(a_low: float, a_high: float, b_low: float, b_high: float) -> Range:
    always = 1.0 if a_high < b_low else 0.0
    sometimes = 1.0 if a_low < b_high else 0.0
    return always, sometimes


def le_range(a_low: float, a_high: float, b_low: float, b_high: float) -> Range:
    always = 1.0 if a_high <= b_low else 0.0
    sometimes = 1.0 if a_low <= b_high else 0.0
    return always, sometimes


def abs_range(a_low: float, a_high: float) -> Range:
    return max(max(a_low, -a_high), 0.0), max(-a_low, a_high)


def exp_range(a_low: float, a_high: float) -> Range:
    return exp(a_low), exp(a_high)


def log_range(a_low: float, a_high: float) -> Range:
    low = -inf if a_low < 0 else log(a_low)
    high = inf if a_low < 0 else log(a_high)
    return low, high


def sqrt_range(a_low: float, a_high: float) -> Range:
    low = -inf if a_low < 0 else sqrt(a_low)
    high = inf if a_low < 0 else sqrt(a_high)
    return low, high


def floor_range(a_low: float, a_high: float) -> Range:
    return floor(a_low), floor(a_high)


def sin_range(a_low: float, a_high: float) -> Range:
    """From the two ends, unless a crest (1/4 of a turn) or a trough (3/4) lies between them."""
    turns_low = a_low * (0.5 / pi)
    turns_high = a_high * (0.5 / pi)
    whole_turn = not a_high - a_low < 2 * pi  # true for nan too
    has_crest = whole_turn | (floor(turns_low - 0.25) != floor(turns_high - 0.25))
    has_trough = whole_turn | (floor(turns_low - 0.75) != floor(turns_high - 0.75))
    p, q = sin(a_low), sin(a_high)
    low = -1.0 if has_trough else min(p, q)
    high = 1.0 if has_crest else max(p, q)
    return low, high


def where_range(
    test_low: float, test_high: float, a_low: float, a_high: float, b_low: float, b_high: float
) -> Range:
    """Of `a if test else b`."""
    if test_low > 0:
        return a_low, a_high
    if test_high == 0:
        return b_low, b_high
    return min(a_low, b_low), max(a_high, b_high)


class Operation(NamedTuple):
    code: str  # its Python source, with {0}, {1}, {2} for the arguments
    array: Callable[..., Any]  # the same on NumPy arrays
    range: Callable[..., Range]  # its range function


def _div_arrays(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.where(a == 0, 0.0, np.divide(a, b))


def _lt_arrays(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a < b).astype(float)


def _le_arrays(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a <= b).astype(float)


# The compiled interpreter of rates numbers the operations in this order.
OPERATIONS = {
    "add": Operation("{0} + {1}", operator.add, add_range),
    "sub": Operation("{0} - {1}", operator.sub, sub_range),
    "mul": Operation("{0} * {1}", operator.mul, mul_range),
    "div": Operation("div({0}, {1})", _div_arrays, div_range),
    "pow": Operation("power({0}, {1})", np.power, pow_range),
    "min": Operation("{1} if {1} < {0} else {0}", np.minimum, min_range),
    "max": Operation("{1} if {1} > {0} else {0}", np.maximum, max_range),
    "lt": Operation("1.0 if {0} < {1} else 0.0", _lt_arrays, lt_range),
    "le": Operation("1.0 if {0} <= {1} else 0.0", _le_arrays, le_range),
    "abs": Operation("abs({0})", np.abs, abs_range),
    "exp": Operation("exp({0})", np.exp, exp_range),
    "log": Operation("log({0})", np.log, log_range),
    "sqrt": Operation("sqrt({0})", np.sqrt, sqrt_range),
    "sin": Operation("sin({0})", np.sin, sin_range),
    "floor": Operation("floor({0})", np.floor, floor_range),
    "where": Operation("{1} if {0} else {2}", np.where, where_range),
}

COMPARISONS = ("lt", "le")
SWITCHES = (*COMPARISONS, "floor")  # whose values jump, and stay as they are in between

# Every name that generated code may use.
NAMESPACE: dict[str, object] = {
    "inf": inf,
    "nan": nan,
    **{function.__name__: function for function in (div, power, exp, log, sqrt, sin, floor)},
    **{operation.range.__name__: operation.range for operation in OPERATIONS.values()},
}
