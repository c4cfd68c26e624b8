"""The pictures of `risk`. Those of an outcome take the rows of one size."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from epitwin.base.errors import brief
from epitwin.display.plots import COLOURS, axes, legend_below, literal, style
from epitwin.display.words import figure
from epitwin.scenarios.risk import numbers
from epitwin.scenarios.risk.result import RiskRow, Target

ROW_HEIGHT = 0.8  # of the tallest bar of a histogram, where the scenarios are 1 apart
LOG_SCALE_BELOW = 1e-3  # chances
LONGEST_LABEL = 24


def _title(text: str, rows: list[RiskRow]) -> str:
    return f"{brief(text, 40)}, size {rows[0].size:,.0f}"


def _label(row: RiskRow) -> str:
    return literal(brief(row.scenario, LONGEST_LABEL))


def _one_line_each(ax: Axes, rows: list[RiskRow], offset: float = 0.0) -> list[int]:
    """Name the scenarios down the y axis, and return the height of each."""
    heights = list(range(len(rows)))[::-1]
    ax.set_yticks([height + offset for height in heights], [_label(row) for row in rows])
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="y", visible=False)
    return heights


def histograms(ax: Axes | None, rows: list[RiskRow], name: str) -> Axes:
    """One above another, each scaled to its tallest bar, with its mean and the ODE's one value."""
    ax = axes(ax, name, "", _title(f"{name}, from run to run", rows))
    for i, (row, floor) in enumerate(zip(rows, _one_line_each(ax, rows, 0.3), strict=True)):
        estimate = row.outcomes[name]
        edges, shares = estimate.distribution
        tops = floor + ROW_HEIGHT * shares / shares.max()
        ax.stairs(tops, edges, baseline=floor, fill=True, color=style(i)["color"], alpha=0.75)
        ax.axhline(floor, color="0.6", linewidth=0.6)
        marks: dict[str, Any] = {"clip_on": False, "zorder": 3, "color": "black"}
        ax.plot(
            estimate.mean, floor, "o", mfc="white", label=None if i else "mean of runs", **marks
        )
        if estimate.ode is not None:
            line = [estimate.ode] * 2, [floor, floor + ROW_HEIGHT]
            ax.plot(*line, "--", linewidth=1.3, label=None if i else "ODE", **marks)
    ax.set_ylim(-0.1, len(rows))
    return legend_below(ax, 2)


def exceedance(ax: Axes | None, rows: list[RiskRow], name: str) -> Axes:
    ax = axes(ax, name, "chance of at least this", _title(f"How high {name} could go", rows))
    for i, row in enumerate(rows):
        edges, shares = row.outcomes[name].distribution
        is_whole = (edges % 1 == 0.5).all()  # then each bar begins at the next whole number
        ax.plot(
            np.ceil(edges) if is_whole else edges,
            np.append(shares[::-1].cumsum()[::-1], 0),
            label=_label(row),
            **style(i),
        )
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_ylim(0, 1.02)
    return legend_below(ax, 3) if len(rows) > 1 else ax


def chances(ax: Axes | None, rows: list[RiskRow], name: str) -> Axes:
    """A chance that was never seen is an arrow down from its bound."""
    estimates = [row.outcomes[name] for row in rows]
    ax = axes(ax, "chance, with its 95% interval", "", _title(f'The chance of "{name}"', rows))
    is_log = max(estimate.ci[1] for estimate in estimates) < 10 * LOG_SCALE_BELOW or any(
        0 < estimate.mean < LOG_SCALE_BELOW for estimate in estimates
    )
    for i, (estimate, y) in enumerate(zip(estimates, _one_line_each(ax, rows), strict=True)):
        colour = style(i)["color"]
        if estimate.at_most is not None:
            ax.plot(estimate.at_most, y, "<", color=colour, clip_on=False)
        else:
            ax.plot(estimate.ci, [y, y], color=colour, linewidth=2)
            ax.plot(estimate.mean, y, "o", color=colour, clip_on=False)
        if not is_log:
            ax.barh(y, estimate.mean, height=0.5, color=colour, alpha=0.3)
        if estimate.ode is not None:
            place = ax.get_yaxis_transform()
            says = f"ODE: {numbers.ode(estimate.ode, is_chance=True)}"
            ax.text(1.02, y, says, transform=place, va="center", fontsize="small")
    if is_log:
        ax.set_xscale("log")
        ends = [end for estimate in estimates for end in estimate.ci if end]
        ax.set_xlim(min(ends) / 10, min(max(ends) * 10, 1))
    else:
        ax.set_xlim(0, 1)
        ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set_ylim(-0.7, len(rows) - 0.3)
    return ax


def target_curve(ax: Axes | None, target: Target, is_chance: bool) -> Axes:
    height = f"{'chance' if is_chance else 'mean'} of {target.outcome}"
    title = f"The effect of {target.parameter}, size {target.size:,.0f}"
    ax = axes(ax, target.parameter, height, title)
    values = [point.value for point in target.curve]
    means = np.array([point.mean for point in target.curve])
    lows, highs = np.array([point.ci for point in target.curve]).T
    if is_chance and target.bound < LOG_SCALE_BELOW:
        ax.set_yscale("log")
        ax.set_ylim(target.bound / 100, min(2 * highs.max(), 1.5))
        means[means == 0] = np.nan
    elif is_chance:
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.fill_between(values, lows, highs, color=COLOURS[0], alpha=0.25, linewidth=0)
    ax.plot(values, means, marker=".", color=COLOURS[0], label="runs")
    ax.axhline(target.bound, color=COLOURS[1], linewidth=1, label="target")
    if target.value is not None and target.ci is not None:
        ax.axvspan(*target.ci, color=COLOURS[2], alpha=0.25, linewidth=0)
        needed = f"{target.side} {figure(target.value, 3)}"
        ax.axvline(target.value, color=COLOURS[2], linewidth=1, label=needed)
    if not is_chance:
        odes = np.array([point.ode for point in target.curve], dtype=float)
        ax.plot(values, odes, "--", color="black", linewidth=1, label="ODE")
    elif target.ode is not None:
        label = f"ODE's threshold, {figure(target.ode, 3)}"
        ax.axvline(target.ode, color="black", linestyle="--", linewidth=1, label=label)
    return legend_below(ax, 2)
