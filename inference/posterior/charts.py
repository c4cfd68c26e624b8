"""The plots of a posterior."""

from typing import TYPE_CHECKING

import numpy as np

from epitwin.base.errors import ModelError, choose
from epitwin.display.plots import COLOURS, axes, legend, style
from epitwin.display.words import figure
from epitwin.inference.fit.charts import draw_observed
from epitwin.inference.posterior.result import PosteriorData
from epitwin.inference.time_axes import time_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BINS = 30
BAND_ALPHA = 0.2
HEADROOM = 1.3  # for the legend


def predictions(found: PosteriorData, ax: "Axes | None") -> "Axes":
    title = "The data, and what the rows before each predict"
    ax, along = time_axes(ax, found.calendar, found.model.time_unit, "count", title)
    for i, series in enumerate(found.series):
        colour = style(i)["color"]
        draw_observed(ax, along, series, colour)
        label = "predicted: median and 95%" if i == len(found.series) - 1 else None
        _band(ax, along(series.t), series.fitted, [series.ci], colour, label)
    return _with_legend(ax)


def forecast(found: PosteriorData, ax: "Axes | None") -> "Axes":
    ahead, now = found.forecast, found.now
    if ahead is None or now is None:
        raise ModelError("this fit has no forecast. Ask for one, as in forecast=14.")
    ax, along = time_axes(ax, found.calendar, found.model.time_unit, "count", "Forecast")
    for i, series in enumerate(found.series):
        colour = style(i)["color"]
        draw_observed(ax, along, series, colour)
        band = ahead.series[series.name]
        label = "forecast: median, 50% and 95%" if i == len(found.series) - 1 else None
        _band(ax, along(ahead.t), band.median, [band.ci, band.quartiles], colour, label)
    ax.axvline(along(np.array([now.t]))[0], color=COLOURS[-1], linewidth=0.8, linestyle=":")
    return _with_legend(ax)


def chance_over(found: PosteriorData, ax: "Axes | None") -> "Axes":
    ahead, now = found.forecast, found.now
    assert ahead and now and ahead.over is not None and now.over is not None
    title = "The chance that the outbreak is over"
    ax, along = time_axes(ax, found.calendar, found.model.time_unit, "chance", title)
    ax.plot(
        along(np.append(now.t, ahead.t)), np.append(now.over, ahead.over), ".-", color=COLOURS[0]
    )
    ax.set_ylim(-0.02, 1.02)
    ax.yaxis.set_major_formatter("{x:.0%}")
    return ax


def marginal(found: PosteriorData, name: str, ax: "Axes | None") -> "Axes":
    estimate = found.parameters[choose(name, found.parameters, "fitted value")]
    title = name
    if estimate.ci:
        low, high = estimate.ci
        title += f" = {figure(estimate.value, 3)} ({figure(low, 3)} to {figure(high, 3)})"
    ax = axes(ax, name, "density", title)
    draws = found.draws[name].ravel()
    values, prior = estimate.prior_curve
    edges = np.linspace(values[0], values[-1], BINS + 1)
    if name in found.start:  # a count, whose bins must each hold as many whole numbers
        width = np.ceil(edges[1] - edges[0])
        edges = np.arange(np.ceil(values[0]) - 0.5, values[-1] + width, width)
    heights = np.histogram(draws, edges)[0] / len(draws) / np.diff(edges)
    ax.stairs(heights, edges, fill=True, alpha=0.6, label="posterior", color=COLOURS[0])
    ax.plot(values, prior, color=COLOURS[1], label="prior")
    ax.locator_params(axis="x", nbins=6)
    ax.set_ylim(0, HEADROOM * (heights.max() or 1))
    return legend(ax)


def _band(
    ax: "Axes",
    x: np.ndarray,
    median: np.ndarray,
    intervals: list[np.ndarray],
    colour: str,
    label: str | None,
) -> None:
    """At one time alone, a band would have no width, so it is a bar."""
    for low, high in (interval.T for interval in intervals):
        if len(x) == 1:
            ax.vlines(x, low, high, color=colour, alpha=BAND_ALPHA, linewidth=8)
        else:
            ax.fill_between(x, low, high, color=colour, alpha=BAND_ALPHA, linewidth=0)
    ax.plot(x, median, "_" if len(x) == 1 else "-", color=colour, linewidth=1.2, label=label)


def _with_legend(ax: "Axes") -> "Axes":
    from matplotlib.ticker import MaxNLocator

    ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    _, top = ax.get_ylim()
    ax.set_ylim(-0.03 * top, HEADROOM * top)
    return legend(ax)
