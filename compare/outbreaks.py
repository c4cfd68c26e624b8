"""Whether outbreaks fall into two kinds, minor and major, and where the line between them is."""

import math

import numpy as np

from ..model.definition import Model
from ..model.errors import ModelError, Unavailable
from ..model.presentation import figure
from ..model.system import System
from ..ode.solver import integrate


def _at_risk(system: System) -> float:
    return float(system.whole_start[system.exposed].sum())


def minor_threshold(model: Model) -> int:
    """The most further infections that a minor outbreak has."""
    return math.ceil(2 * math.sqrt(_at_risk(model._system) or model.size))


def why_no_split(model: Model, t_end: float, can_take_off: bool) -> str | None:
    """Why the threshold does not lie in a gap between two kinds of outbreak, if it does not.

    Among n susceptibles, chance alone takes a critical outbreak to about n^(2/3) cases
    (Martin-Löf, 1998), so a major one stands apart only if it is well beyond that.
    """
    at_risk, threshold = _at_risk(model._system), minor_threshold(model)
    if not at_risk:
        return "no compartment at the start holds those at risk, whose number sets the line"
    clear = 2 * at_risk ** (2 / 3)
    if at_risk < clear:
        return f"with {at_risk:,.0f} at risk, outbreaks do not fall into minor and major ones"
    expected = _infections(model, t_end, clear)
    if expected >= clear and can_take_off:
        return None
    if expected <= threshold / 10:  # then nearly all are minor, wherever the line is drawn
        return None
    if not can_take_off:
        return "no outbreak can take off, so they do not fall into minor and major ones"
    return (
        f"the ODE's outbreak, of {figure(expected, 3)} infections, is too small to be told from "
        "a minor one"
    )


def _infections(model: Model, t_end: float, enough: float) -> float:
    """In the ODE from the runs' start, followed past `t_end` until there are enough or no more."""
    system = model._staged.counting_infections()
    system, count = system.starting_at(system.whole_start), 0.0
    for horizon in max(t_end, model.t_end) * 20.0 ** np.arange(5):
        try:
            end = integrate(system, np.array([0, horizon]), rtol=1e-6, budget=50_000)[-1]
        except (ModelError, Unavailable):
            return count or enough  # an ODE that cannot be followed is no evidence against a split
        count = float(end[-1])
        if count >= enough or end[list(system.infected)].sum() < 1e-6:
            break
    return count
