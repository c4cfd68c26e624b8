"""The plots of comparisons and risks. Each draws on given axes, or on new ones."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.ticker import LogLocator

from epitwin.abm.extinctions import Survival
from epitwin.display.plots import COLOURS, axes, legend, literal, style
from epitwin.display.words import plural

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from epitwin.compare.convergence.result import Equilibria, PathRow, Paths
    from epitwin.compare.extinction.result import RiskRow

_MARKERS = "os^Dv"


def _size_axis(ax: "Axes", sizes: Sequence[int]) -> None:
    ax.set_xscale("log")
    ticks = sorted(set(sizes))
    ticks = ticks[:: 1 + len(ticks) // 6]
    ax.set_xticks(ticks, [f"{size:,}" for size in ticks], minor=False)
    ax.set_xticks([], minor=True)


def _as_percent(ax: "Axes") -> None:
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")


def bands(ax: "Axes | None", rows: Sequence["PathRow"], column: int, time_unit: str) -> "Axes":
    """One compartment at one size: the ODE over the first engine's band, and each engine's mean."""
    first = rows[0].bands
    title = f"{first.names[column]} at size {rows[0].size:,}"
    ax = axes(ax, f"time ({plural(time_unit)})", "individuals", title)
    low, high = (first.statistics[name][:, column] for name in ("q025", "q975"))
    label = f"95% of {rows[0].engine} runs"
    ax.fill_between(first.t, low, high, color=COLOURS[0], alpha=0.2, linewidth=0, label=label)
    for i, row in enumerate(rows):
        mean = row.bands.statistics["mean"][:, column]
        ax.plot(first.t, mean, label=f"{row.engine} mean", linewidth=2.4 - i, **style(i))
    ax.plot(first.ode_t, first.ode[:, column], "k--", linewidth=1, label="ODE")
    return legend(ax)


def error_against_size(ax: "Axes | None", paths: "Paths") -> "Axes":
    ax = axes(
        ax, "size (individuals)", "RMS distance (share of peak)", "Single runs against the ODE"
    )
    for i, engine in enumerate(paths.slope):
        rows = [row for row in paths.rows if row.engine == engine and row.rms > 0]
        errors = [row.rms_ci[1] - row.rms if row.rms_ci else 0 for row in rows]
        if rows:
            x, y = [row.size for row in rows], [row.rms for row in rows]
            ax.errorbar(x, y, errors, marker=_MARKERS[i % 5], label=engine, **style(i))
    if rows := [row for row in paths.rows if row.rms > 0 and row.size]:
        top = max(rows, key=lambda row: row.size)
        sizes = np.array([row.size for row in rows])
        ends = np.array([sizes.min(), top.size])
        ax.plot(ends, top.rms * (ends / top.size) ** -0.5, "k:", label="slope -1/2")
        ax.set_yscale("log")
        ax.yaxis.set_minor_formatter("")
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        _as_percent(ax)
        _size_axis(ax, sizes.tolist())
    return legend(ax)


def equilibrium_gaps(
    ax: "Axes | None", question: "Equilibria", name: str, tolerance: float
) -> "Axes":
    ax = axes(ax, "size (individuals)", "gap from the ODE", f"Mean {name}, with 95% intervals")
    ax.axhspan(-tolerance, tolerance, color=COLOURS[2], alpha=0.15, linewidth=0, label="tolerance")
    ax.axhline(0, color="k", linewidth=0.8)
    rows = [(row, row.gap[name]) for row in question.rows if row.gap and row.size]
    for i, engine in enumerate(dict.fromkeys(row.engine for row, _ in rows)):
        x, y, half = np.array([(row.size, *gap) for row, gap in rows if row.engine == engine]).T
        half[~np.isfinite(half)] = np.nan
        ax.errorbar(
            x * 1.1**i,
            y,
            half,
            fmt=_MARKERS[i % 5],
            color=style(i)["color"],
            capsize=3,
            label=engine,
        )
    if rows:
        _size_axis(ax, [row.size for row, _ in rows])
    _as_percent(ax)
    return legend(ax)


def survival_curves(
    ax: "Axes | None", curves: Mapping[str, tuple[Survival, np.ndarray | None]], time_unit: str
) -> "Axes":
    """Each label has a simulated curve, and perhaps the exact chance of extinction by its times."""
    ax = axes(ax, f"time ({plural(time_unit)})", "runs still infected", "Survival of the infection")
    exact_label, lives = "exact", []
    for i, (label, (curve, exact)) in enumerate(curves.items()):
        ax.step(curve.t, curve.share, where="post", label=literal(label), **style(i))
        ax.fill_between(
            curve.t, curve.low, curve.high, color=style(i)["color"], alpha=0.2, linewidth=0
        )
        if exact is not None:
            ax.plot(curve.t, 1 - exact, "k:", linewidth=1.2, label=exact_label)
            exact_label = ""
        lives.append(curve.t[np.count_nonzero(curve.share[:-1] > 0.002)])
    if lives and max(lives) > 20 * min(lives) > 0:
        ax.set(xscale="log", xlim=(min(lives) / 20, max(lives)))
    elif lives and max(lives):
        ax.set_xlim(0, max(lives))
    ax.set_ylim(-0.02, 1.02)
    _as_percent(ax)
    return legend(ax)


def standing(ax: "Axes | None", rows: Sequence["RiskRow"], when: str) -> "Axes":
    """How the runs stand at the end, where there is no extinction to draw."""
    ax = axes(ax, "size (individuals)", "share of runs", f"The runs at {when}")
    never = np.array([row.never_infected.simulated if row.never_infected else 1 for row in rows])
    ill = np.array(
        [row.imports.infected_at_the_end.simulated if row.imports else 0 for row in rows]
    )
    shares = {"infected": ill, "between outbreaks": 1 - never - ill, "never infected": never}
    sizes, below = [f"{row.size:,}" for row in rows], np.zeros(len(rows))
    for (label, share), colour in zip(shares.items(), (1, 5, 7), strict=True):
        ax.bar(sizes, share, 0.6, bottom=below, label=label, color=COLOURS[colour])
        below += share
    ax.set(xlim=(-0.6, 1.6 * len(rows)), ylim=(0, 1.02))  # with room for the legend
    _as_percent(ax)
    return legend(ax)


def final_sizes(ax: "Axes | None", row: "RiskRow") -> "Axes":
    law, seen = row.final_size.exact, row.final_size.simulated or {}
    likely = [] if law is None else np.flatnonzero(law > 1e-4 * law.max()).tolist()
    low, high = min([*seen, *likely]), max([*seen, *likely]) + 1
    width = -(-(high - low) // 60)
    edges = np.arange(low, high + width, width) - 0.5
    share = "share of runs" + f" in each {width:,}" * (width > 1)
    ax = axes(ax, "further infections", share, f"Final size at size {row.size:,}")
    infected = sum(seen.values()) + row.mean_time.censored
    heights = np.histogram(list(seen), edges, weights=list(seen.values()))[0] / infected
    ax.stairs(heights, edges, fill=True, color=COLOURS[5], label="simulated")
    if law is not None:
        exact = np.histogram(np.arange(len(law)), edges, weights=law)[0]
        ax.stairs(exact, edges, color="k", label="exact")
    _as_percent(ax)
    return legend(ax)


def risk_against_size(ax: "Axes | None", points: Sequence[tuple], when: str) -> "Axes":
    """Each point is (engine, size, share extinct, its interval, the exact chance or None)."""
    ax = axes(ax, "size (individuals)", "chance of extinction", f"Extinct by {when}")
    for i, engine in enumerate(dict.fromkeys(point[0] for point in points)):
        x, y, low, high = np.array([(p[1], p[2], *p[3]) for p in points if p[0] == engine]).T
        ax.errorbar(
            x, y, [y - low, high - y], marker=_MARKERS[i % 5], capsize=3, label=engine, **style(i)
        )
    if exact := [(point[1], point[4]) for point in points if point[4] is not None]:
        ax.plot(*zip(*exact, strict=True), "kx", markersize=9, label="exact")
    _size_axis(ax, [max(point[1], 1) for point in points])
    ax.set_ylim(-0.03, 1.03)
    _as_percent(ax)
    return legend(ax)
