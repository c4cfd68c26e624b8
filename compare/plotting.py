"""The axes that the charts of `convergence` and `extinction` share."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeVar

from epitwin.display.words import figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

T = TypeVar("T")
MARKERS = "os^Dv"
MOST_TICKS = 6
WIDE_RANGE = 20  # a larger ratio between the ends of an axis is better shown in decades


def marker(i: int) -> str:
    return MARKERS[i % len(MARKERS)]


def thinned(items: list[T], most: int) -> list[T]:
    """No more than so many of the items, evenly spread from the first."""
    step = 1 + len(items) // most
    return items[::step]


def size_axis(ax: "Axes", sizes: Sequence[int]) -> None:
    """Make the x axis logarithmic. Its ticks are at these sizes or, if far apart, at decades."""
    ticks = sorted(set(sizes))
    margin = max((ticks[-1] / ticks[0]) ** 0.05, 1.5)
    ax.set_xlim(ticks[0] / margin, ticks[-1] * margin)
    ax.set_xscale("log")
    if ticks[-1] >= WIDE_RANGE * ticks[0]:
        decades = range(math.ceil(math.log10(ticks[0])), math.floor(math.log10(ticks[-1])) + 1)
        ticks = [10**decade for decade in decades]
    ticks = thinned(ticks, MOST_TICKS)
    ax.set_xticks(ticks, [_size_label(size) for size in ticks], minor=False)
    ax.set_xticks([], minor=True)


def _size_label(size: int) -> str:
    """In words where the digits would crowd the next label."""
    for unit, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if size >= unit:
            return f"{figure(size / unit, 3)} {word}"
    return f"{size:,}"


def percent_axis(ax: "Axes") -> None:
    """Label the shares on the y axis as percentages."""
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
