"""Operations that carry many numbers of their own: a long table, and a long weighted sum.

Each is one node of a graph, where scalar operations would take several for every number. Like an
`Operation`, each has an `array` function and a `range` function, and neither raises.
"""

from bisect import bisect_right
from functools import cached_property, lru_cache
from math import inf
from operator import mul
from typing import Any

import numpy as np

from epitwin.model.operations import Range, between_knots


class Table:
    """Of one argument: linear between the knots, and flat outside them.

    Its argument reads t and no compartment, so nothing needs its derivative.
    """

    def __init__(self, knots: np.ndarray, heights: np.ndarray) -> None:
        self.knots = np.ascontiguousarray(knots, dtype=float)
        self.heights = np.ascontiguousarray(heights, dtype=float)
        # For one number at a time, a list is much quicker than an array.
        self._knots: list[float] = self.knots.tolist()
        self._heights: list[float] = self.heights.tolist()

    def at(self, x: float) -> float:
        knots, heights = self._knots, self._heights
        if knots[0] < x < knots[-1]:
            i = bisect_right(knots, x)
            return between_knots(x, knots[i - 1], heights[i - 1], knots[i], heights[i])
        if x <= knots[0]:
            return heights[0]
        return heights[-1] if x >= knots[-1] else x  # which is nan

    def array(self, x: Any) -> Any:
        """As `at`, to the last digit."""
        x = np.clip(x, self.knots[0], self.knots[-1])
        i = np.searchsorted(self.knots[:-1], x, side="right")
        before, after = self.heights[i - 1], self.heights[i]
        slope = (after - before) / (self.knots[i] - self.knots[i - 1])
        line = np.where(x == self.knots[-1], after, before + slope * (x - self.knots[i - 1]))
        return np.clip(line, np.minimum(before, after), np.maximum(before, after))

    def range(self, x_low: float, x_high: float) -> Range:
        """From the two ends, and the knots between them."""
        if not x_low <= x_high:  # an end is nan
            x_low, x_high = -inf, inf
        values = [self.at(x_low), self.at(x_high)]
        first, last = bisect_right(self._knots, x_low), bisect_right(self._knots, x_high)
        if last - first > _FEW_KNOTS:
            inside = self.heights[first:last]
            values += [float(inside.min()), float(inside.max())]
        else:
            values += self._heights[first:last]
        return min(values), max(values)

    @cached_property
    def position(self) -> "Table":
        """One that passes a whole number at each knot. Tables with the same knots share it."""
        return _position(self.knots.tobytes())


_FEW_KNOTS = 50  # among so many, Python finds the extremes sooner than NumPy does


@lru_cache(maxsize=16)
def _position(knots_as_bytes: bytes) -> Table:
    knots = np.frombuffer(knots_as_bytes)
    lead_in = knots[0] - (knots[-1] - knots[0])  # so that the first knot is passed like the rest
    return Table(np.append(lead_in, knots), np.arange(len(knots) + 1))


class WeightedSum:
    """Of as many arguments as it has weights: a row of a matrix, times a list.

    The weights are positive, so it rises with every argument, as a plain sum does.
    """

    def __init__(self, weights: np.ndarray) -> None:
        self.weights = weights
        self._weights: list[float] = weights.tolist()

    def array(self, *terms: Any) -> Any:
        try:
            stacked = np.array(terms)
        except ValueError:  # their shapes differ
            stacked = np.array(np.broadcast_arrays(*terms))
        # Unlike `sum` and `dot`, this adds in the same order whatever the terms' shape.
        return np.cumsum(stacked.T * self.weights, axis=-1).T[-1].copy()

    def range(self, *ends: float) -> Range:
        return sum(map(mul, self._weights, ends[::2])), sum(map(mul, self._weights, ends[1::2]))
