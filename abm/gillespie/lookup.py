"""A long table in compiled code: its value and its range, each in a time of log(knots).

A table is packed into rows of a GraphTable's `code`, so that it goes wherever that does. Each row
holds the bits of two floats. For a table of n knots, counting from its first row:

    0           n
    1 to n - 1  the least and the greatest height in rows 2k and 2k + 1, where this is row k
    n to 2n - 1 a knot's height, twice: these are the leaves of that tree
    2n to 3n - 1 a knot, and its height
"""

import math

import numpy as np

from epitwin.abm.gillespie.intrinsics import U, from_bits
from epitwin.base.compiling import helper, inlined
from epitwin.model.bulk import Table
from epitwin.model.operations import Range, between_knots

HALF_OF_THE_BITS = U(32)


def packed(table: Table) -> np.ndarray:
    n = len(table.knots)
    least = [0.0] * n + table.heights.tolist()
    greatest = least.copy()
    for k in range(n - 1, 0, -1):
        least[k] = min(least[2 * k], least[2 * k + 1])
        greatest[k] = max(greatest[2 * k], greatest[2 * k + 1])
    least[0] = n
    pairs = [np.column_stack([least, greatest]), np.column_stack([table.knots, table.heights])]
    return np.concatenate(pairs).astype("<f8").view("<u4").astype(np.uint32)


@inlined
def _pair(code: np.ndarray, row: int) -> tuple[float, float]:
    first = U(code[row, 0]) | (U(code[row, 1]) << HALF_OF_THE_BITS)
    second = U(code[row, 2]) | (U(code[row, 3]) << HALF_OF_THE_BITS)
    return from_bits(first), from_bits(second)


@helper
def _knots_up_to(code: np.ndarray, first_knot: int, n: int, x: float) -> int:
    """How many are at or below x."""
    low, high = 0, n
    while low < high:
        middle = (low + high) // 2
        if _pair(code, first_knot + middle)[0] <= x:
            low = middle + 1
        else:
            high = middle
    return low


@helper
def look_up(code: np.ndarray, first_row: int, x: float) -> float:
    if math.isnan(x):
        return x
    n = int(_pair(code, first_row)[0])
    first_knot = first_row + 2 * n
    passed = _knots_up_to(code, first_knot, n, x)
    x0, y0 = _pair(code, first_knot + max(passed - 1, 0))
    if passed == 0 or passed == n:
        return y0
    x1, y1 = _pair(code, first_knot + passed)
    return between_knots(x, x0, y0, x1, y1)


@helper
def look_up_range(code: np.ndarray, first_row: int, x_low: float, x_high: float) -> Range:
    """From the two ends, and the fewest rows of the tree that cover the knots between them."""
    if not x_low <= x_high:  # an end is nan
        x_low, x_high = -math.inf, math.inf
    at_low, at_high = look_up(code, first_row, x_low), look_up(code, first_row, x_high)
    low, high = min(at_low, at_high), max(at_low, at_high)
    n = int(_pair(code, first_row)[0])
    left = n + _knots_up_to(code, first_row + 2 * n, n, x_low)
    right = n + _knots_up_to(code, first_row + 2 * n, n, x_high)  # one past the last
    while left < right:
        # A row is never wrong to take in, and one whose parent reaches further out is needed.
        for row in (left, right - 1):
            least, greatest = _pair(code, first_row + row)
            low, high = min(low, least), max(high, greatest)
        left, right = (left + 1) // 2, right // 2
    return low, high
