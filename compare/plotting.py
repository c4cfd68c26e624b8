"""The charts and axes that `convergence` and `extinction` share.

Each chart draws on the axes that it is given, or else on new ones.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from epitwin.abm.extinctions import Survival
from epitwin.base.intervals import Interval
from epitwin.display.plots import axes, legend, style
from epitwin.display.words import plural

if TYPE_CHECKING:
    from matplotlib.axes import Axes

T = TypeVar("T")
MARKERS = "os^Dv"
MOST_TICKS = 6
INVISIBLE_SHARE = 0.002  # a survival curve that is this low counts as over
WIDE_RANGE = 20  # curves whose lengths differ by more than this factor get a logarithmic axis


def marker(i: int) -> str:
    return MARKERS[i % len(MARKERS)]


def thinned(items: list[T], most: int) -> list[T]:
    """No more than so many of the items, evenly spread from the first."""
    step = 1 + len(items) // most
    return items[::step]


def size_axis(ax: "Axes", sizes: Sequence[int]) -> None:
    """Make the x axis logarithmic, with its ticks at these sizes."""
    ax.set_xscale("log")
    ticks = thinned(sorted(set(sizes)), MOST_TICKS)
    ax.set_xticks(ticks, [f"{size:,}" for size in ticks], minor=False)
    ax.set_xticks([], minor=True)


def percent_axis(ax: "Axes") -> None:
    """Label the shares on the y axis as percentages."""
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")


@dataclass(frozen=True)
class SurvivalLines:
    """What is drawn for one size."""

    simulated: Survival
    exact_extinct: np.ndarray | None = None  # the exact chance of extinction by each of its times


def survival_curves(
    ax: "Axes | None", by_size: Mapping[int, SurvivalLines], time_unit: str
) -> "Axes":
    ax = axes(ax, f"time ({plural(time_unit)})", "runs still infected", "Survival of the infection")
    exact_label = "exact"
    for i, (size, lines) in enumerate(by_size.items()):
        curve = lines.simulated
        ax.step(curve.t, curve.share, where="post", label=f"size {size:,}", **style(i))
        colour = style(i)["color"]
        ax.fill_between(curve.t, curve.low, curve.high, color=colour, alpha=0.2, linewidth=0)
        if lines.exact_extinct is not None:
            ax.plot(curve.t, 1 - lines.exact_extinct, "k:", linewidth=1.2, label=exact_label)
            exact_label = ""  # one entry in the legend serves them all
    _fit_time_axis(ax, [lines.simulated for lines in by_size.values()])
    ax.set_ylim(-0.02, 1.02)
    percent_axis(ax)
    return legend(ax)


def _fit_time_axis(ax: "Axes", curves: list[Survival]) -> None:
    """Show the time in which the curves fall, and not the empty time after."""
    lengths = [curve.t[np.count_nonzero(curve.share[:-1] > INVISIBLE_SHARE)] for curve in curves]
    shortest = min(lengths, default=0)
    longest = max(lengths, default=0)
    if shortest > 0 and longest > WIDE_RANGE * shortest:
        ax.set(xscale="log", xlim=(shortest / 20, longest))
    elif longest > 0:
        ax.set_xlim(0, longest)


@dataclass(frozen=True)
class ExtinctShare:
    """The share of one engine's runs at one size that lost the infection."""

    engine: str
    size: int
    share: float
    ci: Interval
    exact: float | None = None


def extinction_against_size(ax: "Axes | None", points: Sequence[ExtinctShare], when: str) -> "Axes":
    ax = axes(ax, "size (individuals)", "chance of extinction", f"Extinct by {when}")
    for i, engine in enumerate(dict.fromkeys(point.engine for point in points)):
        of_engine = [point for point in points if point.engine == engine]
        sizes = np.array([point.size for point in of_engine], dtype=float)
        shares = np.array([point.share for point in of_engine])
        lows, highs = np.array([point.ci for point in of_engine]).T
        errors = [shares - lows, highs - shares]
        ax.errorbar(sizes, shares, errors, marker=marker(i), capsize=3, label=engine, **style(i))
    exact_sizes = [point.size for point in points if point.exact is not None]
    exact_shares = [point.exact for point in points if point.exact is not None]
    if exact_sizes:
        ax.plot(exact_sizes, exact_shares, "kx", markersize=9, label="exact")
    size_axis(ax, [max(point.size, 1) for point in points])
    ax.set_ylim(-0.03, 1.03)
    percent_axis(ax)
    return legend(ax)
