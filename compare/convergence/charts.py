"""A comparison's charts. Each draws on the axes that it is given, or else on new ones."""

from collections import Counter

import numpy as np
from matplotlib.axes import Axes

from epitwin.base.names import stem
from epitwin.compare.convergence.result import Bands, ComparisonData, PathRow, Story
from epitwin.compare.convergence.wording import title
from epitwin.compare.plotting import marker, percent_axis, size_axis
from epitwin.display.plots import COLOURS, axes, count_axis, legend, legend_below, literal
from epitwin.display.words import listed, percent, plural
from epitwin.engines import stochastic_names
from epitwin.model.handle import system_of
from epitwin.ode.course import BURN_OUT

SHOWN_MOVEMENT = (
    0.97  # the time axis ends soon after the curves have made this share of their moves
)
TIME_MARGIN = 1.3
VISIBLE = 0.03  # of the peak, for a later wave to show on a plain axis
FEWEST_DRAWN = 1e-4  # individuals, on a logarithmic one
MOST_NAMES = 3  # in the label of a sum
LEAST_ERROR = 0.02  # the error axis goes down to this share of the tolerance, at most
ENGINE_OFFSET = 0.012  # of the size axis, between points at one size, so that all show
ENGINE_COLOURS = (COLOURS[0], COLOURS[3], COLOURS[1], COLOURS[4])
THEORY_COLOUR = "#444444"


def ode_over_runs(ax: Axes | None, found: ComparisonData, story: Story) -> Axes:
    """At the user's size: the infected, or the compartment whose gap is what is wrong."""
    row = story.own_runs
    assert row
    bands = row.bands
    columns, name = _drawn_columns(found, story, bands)
    heading = f"{name}, with {row.size:,} individuals"
    ax = axes(ax, f"time ({plural(found.time_unit)})", "individuals", heading)
    runs = bands.runs[..., columns].sum(axis=-1)
    mean = bands.statistics["mean"][:, columns].sum(axis=-1)
    ode = bands.ode[:, columns].sum(axis=-1)
    lines = ax.plot(bands.t, runs.T, color=COLOURS[5], alpha=0.45, linewidth=0.6)
    lines[0].set_label(f"{len(runs)} single runs")
    ax.plot(bands.t, mean, color=COLOURS[0], linewidth=2.2, label=f"mean of {row.runs:,} runs")
    ax.plot(bands.ode_t, ode, color=COLOURS[1], linewidth=1.6, label="ODE")
    busy_until = max(_busy_until(bands.ode_t, ode), _busy_until(bands.t, mean))
    ax.set_xlim(0, min(TIME_MARGIN * busy_until, found.t_end) or found.t_end)
    if found.at_size.cause == BURN_OUT and not _shows_a_later_wave(ode):
        _show_the_trough(ax, ode, found.t_end)
    count_axis(ax)
    return legend(ax)


def _shows_a_later_wave(ode: np.ndarray) -> bool:
    after_the_peak = ode[ode.argmax() :]
    rise = after_the_peak - np.minimum.accumulate(after_the_peak)
    return bool(rise.max() > VISIBLE * ode.max())


def _show_the_trough(ax: Axes, ode: np.ndarray, t_end: float) -> None:
    """Only a logarithmic axis shows that the ODE goes on where the runs cannot."""
    ax.set_yscale("log")
    ax.axhline(1, color=THEORY_COLOUR, linestyle=":", linewidth=1, label="one individual")
    ax.set(xlim=(0, t_end), ylim=(np.clip(ode.min() / 2, FEWEST_DRAWN, 0.1), 3 * ode.max()))


def _drawn_columns(found: ComparisonData, story: Story, bands: Bands) -> tuple[list[int], str]:
    """Those to add up, and the name of their sum."""
    system = system_of(found.definition)
    people = sorted(set(system.infected) & set(system.population)) or system.infected
    wanted = {system.names[i] for i in people}
    if story.worst_compartment:
        wanted = {story.worst_compartment}
    wanted |= {stem(name) for name in wanted}  # as the bands have them, if they are added up
    columns = [i for i, name in enumerate(bands.names) if name in wanted] or [0]
    names = [bands.names[i] for i in columns]
    if story.worst_compartment or not system.infected:
        return columns, names[0]
    if len(names) > MOST_NAMES:
        names = list(dict.fromkeys(map(stem, names)))
    return columns, f"The infected ({listed(names)})" if len(
        names
    ) <= MOST_NAMES else "The infected"


def _busy_until(t: np.ndarray, values: np.ndarray) -> float:
    moved = np.abs(np.diff(values, prepend=values[0])).cumsum()
    return float(t[np.searchsorted(moved, SHOWN_MOVEMENT * moved[-1])])


def error_against_size(ax: Axes | None, found: ComparisonData, story: Story) -> Axes:
    """The mean's largest gap on logarithmic axes: theory as lines, and runs as points."""
    ax = axes(ax, "size (individuals)", "error (share of peak)", "The ODE's error against size")
    rows = [row for row in found.path.rows if row.size and row.gap]
    if not rows:
        return ax
    ax.set_yscale("log")
    sizes = [row.size for row in rows]
    errors = [abs(row.gap) for row in rows]
    floor = max(min(*errors, found.tolerance) / 4, LEAST_ERROR * found.tolerance)
    if curve := story.curve:
        sizes.append(max(found.path.trusted_from or 0, min(sizes)))
        theories = [
            (curve.by_extinction, "-", "theory: dying out (approximate)"),
            (curve.by_bias, "--", "theory: 1/N bias (approximate)"),
        ]
        for gaps, dashes, label in theories:
            if (gaps > floor).any():
                ax.plot(curve.sizes, gaps, dashes, color=THEORY_COLOUR, linewidth=1.2, label=label)
    _draw_runs(ax, rows, floor, spread=max(sizes) / min(sizes))
    label = f"within {percent(found.tolerance)}"
    ax.axhspan(floor / 2, found.tolerance, color=COLOURS[2], alpha=0.12, linewidth=0, label=label)
    ax.set_ylim(0.8 * floor, 2 * max(*errors, found.tolerance))
    size_axis(ax, sizes)
    percent_axis(ax)
    return legend_below(ax, columns=2)


def _draw_runs(ax: Axes, rows: list[PathRow], floor: float, spread: float) -> None:
    """A gap that is below the axis is drawn at its foot."""
    engines = dict.fromkeys([*stochastic_names(), *(row.engine for row in rows)])
    drawn: Counter[int] = Counter()  # how many points each size has so far
    for i, engine in enumerate(engines):  # so that an engine has the same mark in every report
        own = [row for row in rows if row.engine == engine]
        if not own:
            continue
        sizes = [row.size * spread ** (ENGINE_OFFSET * drawn[row.size]) for row in own]
        drawn.update(row.size for row in own)
        errors = np.maximum([abs(row.gap) for row in own], floor)
        half_widths = np.nan_to_num([row.gap_half_width for row in own], posinf=np.nan)
        bars = [np.minimum(half_widths, errors - floor / 2), half_widths]
        ax.errorbar(
            sizes,
            errors,
            bars,
            fmt=marker(i),
            color=ENGINE_COLOURS[i % len(ENGINE_COLOURS)],
            markersize=5,
            elinewidth=0.8,
            label=literal(title(engine)),
        )
