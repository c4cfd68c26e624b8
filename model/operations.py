"""The scalar operations of which every rate is made, and their ranges over intervals.

None of them raises: a fault gives nan or inf, which the engines report with its context.
A range function takes the (low, high) of each argument and encloses every value that the
operation can take there (Moore's interval arithmetic). They are written in the subset of
Python that numba compiles.
"""

import math
import operator
from collections.abc import Callable
from math import inf, nan, pi
from typing import Any, NamedTuple

import numpy as np

Range = tuple[float, float]


def div(a: float, b: float) -> float:
    """a / b, where 0 / 0 is 0."""
    return a / b if b else a * inf if a else 0.0


def power(a: float, b: float) -> float:
    with np.errstate(all="ignore"):
        return float(np.power(a, b))


def exp(a: float) -> float:
    return inf if a > 709.78 else math.exp(a)


def log(a: float) -> float:
    return math.log(a) if a > 0 else -inf if a == 0 else nan


def sqrt(a: float) -> float:
    return math.sqrt(a) if a >= 0 else nan


def sin(a: float) -> float:
    return math.sin(a) if math.isfinite(a) else nan


def floor(a: float) -> float:
    return float(math.floor(a)) if math.isfinite(a) else a


def times(a: float, b: float) -> float:
    """a * b for ends of ranges, where an infinite end stands for any large number."""
    return 0.0 if (a == 0) | (b == 0) else a * b


def add_range(a: float, A: float, b: float, B: float) -> Range:
    return a + b, A + B


def sub_range(a: float, A: float, b: float, B: float) -> Range:
    return a - B, A - b


def mul_range(a: float, A: float, b: float, B: float) -> Range:
    p, q, r, s = times(a, b), times(a, B), times(A, b), times(A, B)
    return min(min(p, q), min(r, s)), max(max(p, q), max(r, s))


def div_range(a: float, A: float, b: float, B: float) -> Range:
    p, q, r, s = div(a, b), div(a, B), div(A, b), div(A, B)
    pole = (b < 0) & (B >= 0) & ((a != 0) | (A != 0))
    return -inf if pole else min(min(p, q), min(r, s)), inf if pole else max(max(p, q), max(r, s))


def pow_range(a: float, A: float, b: float, B: float) -> Range:
    p, q, r, s = power(a, b), power(a, B), power(A, b), power(A, B)
    low, high = min(min(p, q), min(r, s)), max(max(p, q), max(r, s))
    if a >= 0:
        return low, high
    if b != B or b != floor(b) or (b < 0 <= A):
        return -inf, inf
    return min(low, 0.0) if A >= 0 else low, high


def min_range(a: float, A: float, b: float, B: float) -> Range:
    return min(a, b), min(A, B)


def max_range(a: float, A: float, b: float, B: float) -> Range:
    return max(a, b), max(A, B)


def lt_range(a: float, A: float, b: float, B: float) -> Range:
    return 1.0 if b > A else 0.0, 1.0 if a < B else 0.0


def le_range(a: float, A: float, b: float, B: float) -> Range:
    return 1.0 if b >= A else 0.0, 1.0 if a <= B else 0.0


def abs_range(a: float, A: float) -> Range:
    return max(max(a, -A), 0.0), max(-a, A)


def exp_range(a: float, A: float) -> Range:
    return exp(a), exp(A)


def log_range(a: float, A: float) -> Range:
    return -inf if a < 0 else log(a), inf if a < 0 else log(A)


def sqrt_range(a: float, A: float) -> Range:
    return -inf if a < 0 else sqrt(a), inf if a < 0 else sqrt(A)


def floor_range(a: float, A: float) -> Range:
    return floor(a), floor(A)


def sin_range(a: float, A: float) -> Range:
    first, last, wide = a * (0.5 / pi), A * (0.5 / pi), not A - a < 2 * pi
    crest = wide | (floor(first - 0.25) != floor(last - 0.25))
    trough = wide | (floor(first - 0.75) != floor(last - 0.75))
    p, q = sin(a), sin(A)
    return -1.0 if trough else min(p, q), 1.0 if crest else max(p, q)


def where_range(c: float, C: float, a: float, A: float, b: float, B: float) -> Range:
    low = a if c > 0 else b if C == 0 else min(a, b)
    return low, A if c > 0 else B if C == 0 else max(A, B)


class Operation(NamedTuple):
    code: str  # its Python source, with {0}, {1}, {2} for the arguments
    array: Callable[..., Any]  # the same on NumPy arrays
    range: Callable[..., Range]


def _divide_arrays(a: Any, b: Any) -> Any:
    return np.where(a == 0, 0.0, np.divide(a, b))


OPERATIONS = {
    "add": Operation("{0} + {1}", operator.add, add_range),
    "sub": Operation("{0} - {1}", operator.sub, sub_range),
    "mul": Operation("{0} * {1}", operator.mul, mul_range),
    "div": Operation("div({0}, {1})", _divide_arrays, div_range),
    "pow": Operation("power({0}, {1})", np.power, pow_range),
    "min": Operation("{1} if {1} < {0} else {0}", np.minimum, min_range),
    "max": Operation("{1} if {1} > {0} else {0}", np.maximum, max_range),
    "lt": Operation("1.0 if {0} < {1} else 0.0", lambda a, b: 1.0 * (a < b), lt_range),
    "le": Operation("1.0 if {0} <= {1} else 0.0", lambda a, b: 1.0 * (a <= b), le_range),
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
NAMESPACE: dict[str, Any] = {
    "inf": inf,
    "nan": nan,
    **{f.__name__: f for f in (div, power, exp, log, sqrt, sin, floor)},
    **{op.range.__name__: op.range for op in OPERATIONS.values()},
}
