"""The charts of `extinction`. Each draws on the axes that it is given, or else on new ones."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from epitwin.compare.extinction.result import ExtinctionRow, FinalSize
from epitwin.compare.plotting import SurvivalLines, percent_axis, survival_curves
from epitwin.display.plots import COLOURS, axes, legend

MOST_BINS = 60
UNLIKELY = 1e-4  # an exact chance below this share of the greatest does not widen the histogram


def survival(ax: Axes | None, rows: Sequence[ExtinctionRow], time_unit: str) -> Axes:
    """The survival curve of each row that has one."""
    curves = {
        row.size: SurvivalLines(row.survival, row.exact_extinct) for row in rows if row.survival
    }
    return survival_curves(ax, curves, time_unit)


def runs_at_the_end(ax: Axes | None, rows: Sequence[ExtinctionRow], when: str) -> Axes:
    """How the runs stand at the end, where there is no extinction to draw."""
    ax = axes(ax, "size (individuals)", "share of runs", f"The runs at {when}")
    never = np.array([row.never_infected.simulated if row.never_infected else 1 for row in rows])
    infected = np.array(
        [row.imports.infected_at_the_end.simulated if row.imports else 0 for row in rows]
    )
    layers = [
        ("infected", infected, COLOURS[1]),
        ("between outbreaks", 1 - never - infected, COLOURS[5]),
        ("never infected", never, COLOURS[7]),
    ]
    sizes = [f"{row.size:,}" for row in rows]
    below = np.zeros(len(rows))
    for label, shares, colour in layers:
        ax.bar(sizes, shares, width=0.6, bottom=below, label=label, color=colour)
        below += shares
    ax.set(xlim=(-0.6, 1.6 * len(rows)), ylim=(0, 1.02))  # with room for the legend
    percent_axis(ax)
    return legend(ax)


def final_sizes(ax: Axes | None, row: ExtinctionRow) -> Axes:
    """A histogram of the runs' further infections, under the exact distribution if it is known."""
    chances = row.final_size.exact
    runs_by_size = row.final_size.simulated or {}
    edges, width = _bins(row.final_size)
    y_label = f"share of runs in each {width:,}" if width > 1 else "share of runs"
    ax = axes(ax, "further infections", y_label, f"Final size at size {row.size:,}")

    infected_runs = sum(runs_by_size.values()) + row.mean_time.censored
    runs_by_bin, _ = np.histogram(list(runs_by_size), edges, weights=list(runs_by_size.values()))
    ax.stairs(runs_by_bin / infected_runs, edges, fill=True, color=COLOURS[5], label="simulated")
    if chances is not None:
        chances_by_bin, _ = np.histogram(np.arange(len(chances)), edges, weights=chances)
        ax.stairs(chances_by_bin, edges, color="k", label="exact")
    percent_axis(ax)
    return legend(ax)


def _bins(final_size: FinalSize) -> tuple[np.ndarray, int]:
    """The edges and the whole width of bins that cover every size that was seen or is likely."""
    sizes = list(final_size.simulated or {})
    if final_size.exact is not None:
        sizes += np.flatnonzero(final_size.exact > UNLIKELY * final_size.exact.max()).tolist()
    low = min(sizes)
    high = max(sizes) + 1
    width = math.ceil((high - low) / MOST_BINS)
    return np.arange(low, high + width, width) - 0.5, width
