"""The critical community size: where half of the runs keep the infection to the end."""

import math

import numpy as np

from epitwin.compare.extinction.result import CriticalSize, ExtinctionRow

ROUNDING = 1e-6  # by which exp(log(size)) may exceed a size


def critical_size(rows: list[ExtinctionRow]) -> CriticalSize:
    """By interpolation in the logarithm of size. The rows go from the smallest."""
    measured = [row for row in rows if row.extinct_by.ci]
    if len(rows) > 1 and not measured:
        return _unknown(rows[-1].extinct_by.reason)
    if len(rows) > 1 and len(measured) == 1:
        return _unknown("only one of them has a figure")
    if len(measured) < 2:
        return _unknown("it needs several sizes: give --sizes")

    sizes = np.array([row.size for row in measured], dtype=float)
    extinct = np.array([row.extinct_by.simulated for row in measured], dtype=float)
    lows, highs = np.array([row.extinct_by.ci for row in measured], dtype=float).T
    size = _size_at_one_half(sizes, extinct)
    if size is None:
        if extinct[-1] > 0.5:
            return _unknown("most runs lose the infection at the largest size")
        return _unknown("most runs persist at every size")
    below = int(sizes[sizes < size].max())
    above = int(sizes[sizes >= size - ROUNDING].min())
    return CriticalSize(
        size=size,
        ci=(_size_at_one_half(sizes, lows), _size_at_one_half(sizes, highs)),
        between=(below, above),
        reason=None,
    )


def _unknown(reason: str | None) -> CriticalSize:
    return CriticalSize(size=None, ci=None, between=None, reason=reason)


def _size_at_one_half(sizes: np.ndarray, extinct: np.ndarray) -> float | None:
    """Where the share extinct falls through one half for the last time, if it does."""
    mostly_extinct = np.flatnonzero(extinct > 0.5)
    if len(mostly_extinct) == 0 or mostly_extinct[-1] == len(sizes) - 1:
        return None
    last = mostly_extinct[-1]
    pair = [last + 1, last]  # in the order in which the share rises
    log_sizes = np.log(np.maximum(sizes, 1))
    return math.exp(np.interp(0.5, extinct[pair], log_sizes[pair]))
