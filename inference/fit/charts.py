"""The plots of a fit."""

from typing import TYPE_CHECKING, Any

import numpy as np

from epitwin.display.plots import legend, literal, style
from epitwin.inference.fit.problem import expected
from epitwin.inference.fit.result import FitData, Series
from epitwin.inference.observations.columns import PREVALENCE, Column
from epitwin.inference.time_axes import Along, time_axes
from epitwin.model.handle import system_of
from epitwin.model.stages import staged
from epitwin.model.system import System
from epitwin.model.variants import observing
from epitwin.ode.flows import Flows
from epitwin.ode.solver import integrate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CURVE_POINTS = 401
TINY = 1e-300  # in place of a divisor of 0


def fitted_curves(fit: FitData, ax: "Axes | None") -> "Axes":
    """Prevalence is drawn as a smooth curve, and incidence through the times of its counts."""
    stages = staged(observing(system_of(fit.model), fit.reporting))
    title = f"{fit.model.name}, by {fit.likelihood}"
    ax, along = time_axes(ax, fit.calendar, fit.model.time_unit, "individuals", title)
    times = _curve_times(fit)
    states = integrate(stages, times)
    for i, series in enumerate(fit.series):
        name = literal(series.name)
        draw_observed(ax, along, series, style(i)["color"])
        t, curve = series.t, series.fitted
        if series.kind == PREVALENCE:
            at_all_times = Column(
                series.name, times, since=None, values=times, highs=times, places=[]
            )
            t, curve = times, expected(stages, at_all_times, times, states).means
        ax.plot(along(t), curve, label=f"{name}, fitted", **style(i))
    return legend(ax)


def draw_observed(ax: "Axes", along: Along, series: Series, colour: str) -> None:
    """A value is a dot. A range is a bar, with a hollow mark so that a short one shows."""
    name = literal(series.name)
    how: dict[str, Any] = {"color": colour, "markersize": 4, "zorder": 3}
    ax.plot(along(series.t), series.observed, "o", label=f"{name}, observed", **how)
    if series.censored:
        t, low, high = np.array([(each.t, each.low, each.high) for each in series.censored]).T
        ax.vlines(along(t), low, high, color=colour, linewidth=1.2, zorder=3)
        label = f"{name}, within a range"
        ax.plot(along(t), high, "v", markerfacecolor="white", label=label, **how)


def force_of_infection(fit: FitData, ax: "Axes | None") -> "Axes":
    """A line for each infection in the model file, over all its strata."""
    stages = staged(system_of(fit.model))
    unit = fit.model.time_unit or "unit time"
    label = f"per susceptible per {unit}"
    ax, along = time_axes(ax, fit.calendar, fit.model.time_unit, label, "Force of infection")
    times = _curve_times(fit)
    states = integrate(stages, times)
    flows = Flows(stages)
    rates = np.array([flows.actual(z, t) for z, t in zip(states, times.tolist(), strict=True)])
    for i, (name, members) in enumerate(_infections_by_name(stages).items()):
        sources = {source for j in members for source, _ in stages.transitions[j].needs}
        susceptibles = states[:, sorted(sources)].sum(axis=1)
        force = rates[:, members].sum(axis=1) / np.maximum(susceptibles, TINY)
        ax.plot(along(times), force, label=literal(name), **style(i))
    return legend(ax)


def _infections_by_name(stages: System) -> dict[str, list[int]]:
    """The transitions that infect the members of some compartment."""
    groups: dict[str, list[int]] = {}
    for j, transition in enumerate(stages.transitions):
        if transition.infection and transition.source is not None:
            groups.setdefault(transition.group, []).append(j)
    return groups


def _curve_times(fit: FitData) -> np.ndarray:
    return np.linspace(0, max(series.t[-1] for series in fit.series), CURVE_POINTS)
