"""A comparison's charts. Each draws on the axes that it is given, or else on new ones."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from epitwin.compare.convergence.result import Equilibria, PathRow, Paths
from epitwin.compare.plotting import marker, percent_axis, size_axis
from epitwin.display.plots import COLOURS, axes, legend, style
from epitwin.display.words import plural

ENGINE_OFFSET = 1.1  # each engine's points stand this factor right of the last's, so that all show


def equilibrium_gaps(ax: Axes | None, question: Equilibria, name: str, tolerance: float) -> Axes:
    """One compartment's gap from the ODE against size, over the band of the tolerance."""
    ax = axes(ax, "size (individuals)", "gap from the ODE", f"Mean {name}, with 95% intervals")
    ax.axhspan(-tolerance, tolerance, color=COLOURS[2], alpha=0.15, linewidth=0, label="tolerance")
    ax.axhline(0, color="k", linewidth=0.8)
    measured = [row for row in question.rows if row.gap and row.size]
    for i, engine in enumerate(dict.fromkeys(row.engine for row in measured)):
        rows = [row for row in measured if row.engine == engine]
        sizes = np.array([row.size for row in rows]) * ENGINE_OFFSET**i
        gaps, half_widths = np.array([row.gap[name] for row in rows if row.gap]).T
        half_widths[~np.isfinite(half_widths)] = np.nan
        colour = style(i)["color"]
        ax.errorbar(sizes, gaps, half_widths, fmt=marker(i), color=colour, capsize=3, label=engine)
    if measured:
        size_axis(ax, [row.size for row in measured])
    percent_axis(ax)
    return legend(ax)


def bands(ax: Axes | None, rows: Sequence[PathRow], column: int, time_unit: str) -> Axes:
    """One compartment at one size: the ODE over the first engine's band, and each engine's mean."""
    first = rows[0].bands
    title = f"{first.names[column]} at size {rows[0].size:,}"
    ax = axes(ax, f"time ({plural(time_unit)})", "individuals", title)
    low = first.statistics["q025"][:, column]
    high = first.statistics["q975"][:, column]
    label = f"95% of {rows[0].engine} runs"
    ax.fill_between(first.t, low, high, color=COLOURS[0], alpha=0.2, linewidth=0, label=label)
    for i, row in enumerate(rows):
        mean = row.bands.statistics["mean"][:, column]
        ax.plot(first.t, mean, label=f"{row.engine} mean", linewidth=2.4 - i, **style(i))
    ax.plot(first.ode_t, first.ode[:, column], "k--", linewidth=1, label="ODE")
    return legend(ax)


def distance_against_size(ax: Axes | None, paths: Paths) -> Axes:
    """Single runs' distance from the ODE on logarithmic axes, beside the slope that is expected."""
    title = "Single runs against the ODE"
    ax = axes(ax, "size (individuals)", "RMS distance (share of peak)", title)
    for i, engine in enumerate(paths.slope):
        rows = [row for row in paths.rows if row.engine == engine and row.rms > 0]
        if rows:
            sizes = [row.size for row in rows]
            distances = [row.rms for row in rows]
            errors = [row.rms_ci[1] - row.rms if row.rms_ci else 0 for row in rows]
            ax.errorbar(sizes, distances, errors, marker=marker(i), label=engine, **style(i))
    positive = [row for row in paths.rows if row.rms > 0 and row.size]
    if positive:
        _expected_slope(ax, positive)
        ax.set_yscale("log")
        ax.yaxis.set_minor_formatter("")
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        percent_axis(ax)
        size_axis(ax, [row.size for row in positive])
    return legend(ax)


def _expected_slope(ax: Axes, rows: list[PathRow]) -> None:
    """A line of slope -1/2 through the point at the largest size."""
    largest = max(rows, key=lambda row: row.size)
    ends = np.array([min(row.size for row in rows), largest.size])
    ax.plot(ends, largest.rms * (ends / largest.size) ** -0.5, "k:", label="slope -1/2")
