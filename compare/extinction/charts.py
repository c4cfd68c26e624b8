"""The charts of `extinction`. Each draws on the axes that it is given, or else on new ones."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from epitwin.abm.extinctions import Survival
from epitwin.compare.endings import VERBS, by_name
from epitwin.compare.extinction.result import ExtinctionRow, FinalSize
from epitwin.compare.plotting import WIDE_RANGE, percent_axis, size_axis
from epitwin.display.plots import COLOURS, axes, legend, legend_below, style
from epitwin.display.words import plural
from epitwin.ode.course import BURN_OUT, FADE_OUT, FIZZLE, WITH_THE_ODE

MOST_BINS = 60
UNLIKELY = 1e-4  # an exact chance below this share of the greatest does not widen the histogram
INVISIBLE_SHARE = 0.002  # a survival curve that is this low counts as over
# Those against the ODE are warm.
ENDING_COLOURS = {
    FIZZLE: COLOURS[4],
    BURN_OUT: COLOURS[1],
    FADE_OUT: COLOURS[3],
    WITH_THE_ODE: COLOURS[0],
}


def endings(ax: Axes | None, rows: Sequence[ExtinctionRow], when: str) -> Axes:
    """A bar for each size, divided among the ways in which its runs ended."""
    ax = axes(ax, "share of runs", "size (individuals)", f"How the runs have ended by {when}")
    told = {f"{row.size:,}": by_name(row.endings) for row in rows if row.endings}
    before = np.zeros(len(told))
    for name, colour in ENDING_COLOURS.items():
        shares = np.array([each[name].simulated for each in told.values()])
        ax.barh(list(told), shares, height=0.6, left=before, color=colour, label=VERBS[name])
        before += shares
    ax.barh(list(told), 1 - before, height=0.6, left=before, color="#dddddd", label="not ended")
    margin = 1 if len(told) == 1 else 0.6
    ax.set(xlim=(0, 1), ylim=(len(told) - 1 + margin, -margin))
    ax.xaxis.set_major_formatter(lambda share, _: f"{100 * share:.0f}%")
    return legend_below(ax, columns=3)


def survival(ax: Axes | None, rows: Sequence[ExtinctionRow], time_unit: str) -> Axes:
    """The survival curve of each row that has one."""
    ax = axes(ax, f"time ({plural(time_unit)})", "runs still infected", "Survival of the infection")
    drawn = [(row, row.survival) for row in rows if row.survival]
    exact_label = "exact"
    for i, (row, curve) in enumerate(drawn):
        ax.step(curve.t, curve.share, where="post", label=f"size {row.size:,}", **style(i))
        colour = style(i)["color"]
        ax.fill_between(curve.t, curve.low, curve.high, color=colour, alpha=0.2, linewidth=0)
        if row.exact_extinct is not None:
            ax.plot(curve.t, 1 - row.exact_extinct, "k:", linewidth=1.2, label=exact_label)
            exact_label = ""  # one entry in the legend serves them all
    _fit_time_axis(ax, [curve for _, curve in drawn])
    ax.set_ylim(-0.02, 1.02)
    percent_axis(ax)
    return legend_below(ax, columns=3) if len(drawn) > 2 else legend(ax)


def _fit_time_axis(ax: Axes, curves: list[Survival]) -> None:
    """Show the time in which the curves fall, and not the empty time after."""
    lengths = [curve.t[np.count_nonzero(curve.share[:-1] > INVISIBLE_SHARE)] for curve in curves]
    shortest = min(lengths, default=0)
    longest = max(lengths, default=0)
    if shortest > 0 and longest > WIDE_RANGE * shortest:
        ax.set(xscale="log", xlim=(shortest / 20, longest))
    elif longest > 0:
        ax.set_xlim(0, longest)


def extinction_against_size(ax: Axes | None, rows: Sequence[ExtinctionRow], when: str) -> Axes:
    ax = axes(ax, "size (individuals)", "chance of extinction", f"Extinct by {when}")
    sizes = [max(row.size, 1) for row in rows]
    chances = [row.extinct_by for row in rows]
    shares = np.array([chance.simulated for chance in chances], dtype=float)
    lows, highs = np.array([chance.ci for chance in chances], dtype=float).T
    errors = [shares - lows, highs - shares]
    ax.errorbar(sizes, shares, errors, marker="o", capsize=3, label="runs", **style(0))
    theories = [
        ("exact", "kx", [chance.exact for chance in chances]),
        ("approximate", "k+", [chance.approximate for chance in chances]),
    ]
    for label, mark, values in theories:
        if any(value is not None for value in values):
            ax.plot(sizes, np.array(values, dtype=float), mark, markersize=9, label=label)
    size_axis(ax, sizes)
    ax.set_ylim(-0.03, 1.03)
    percent_axis(ax)
    return legend_below(ax, columns=3)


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
    x_label = f"further infections, in bins of {width:,}" if width > 1 else "further infections"
    ax = axes(ax, x_label, "share of runs", f"Outbreaks among {row.size:,} individuals")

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
