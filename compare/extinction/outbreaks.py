"""Whether outbreaks fall into two kinds, minor and major, and where the line between them is."""

import math
from collections import Counter

import numpy as np

from epitwin.base.errors import ModelError, Unavailable
from epitwin.base.intervals import share_interval
from epitwin.display.words import figure, percent
from epitwin.model.stages import staged
from epitwin.model.system import System
from epitwin.ode.solver import integrate

MISFIT = 0.03  # how far a share of minor outbreaks may be from branching's and raise no doubt
FEWEST_RUNS = 100  # in whose sizes a gap can be believed


def _at_risk(system: System) -> float:
    return float(system.whole_start[system.susceptible].sum())


def minor_threshold(model: System) -> int:
    """The most further infections that a minor outbreak has."""
    return math.ceil(2 * math.sqrt(_at_risk(model) or model.size))


def up_to(line: float, sizes: Counter[int]) -> int:
    """How many of the outbreaks have at most so many infections."""
    return sum(count for size, count in sizes.items() if size <= line)


def dividing_line(
    model: System, t_end: float, branching: float | None, ended: Counter[int], going: Counter[int]
) -> tuple[int, str | None]:
    """The most infections of a minor outbreak, and why there is no such line, if there is none.

    `branching` is the chance of a minor one, and the runs' sizes are `ended` and still `going`.
    """
    line, exposed = minor_threshold(model), model.susceptible
    why = _why_no_split(model, t_end, can_take_off=branching != 1)
    if branching is None:
        return line, why
    by_branching = f"By branching, {percent(branching)} of outbreaks fade out early"
    if not exposed:
        return line, f"{why}. {by_branching}"
    if len(exposed) == 1 or branching == 1:
        return line, why

    # With vectors or unequal groups, the number at risk says little of how large either kind is.
    sizes = ended + going
    runs = sizes.total()

    def fits(line: float) -> bool:
        low = share_interval(up_to(line, ended), runs)[0]
        high = share_interval(up_to(line, sizes), runs)[1]
        return low - MISFIT <= branching <= high + MISFIT

    if not why and fits(line):
        return line, None
    if gaps := [gap for gap in _gaps(sizes) if fits(gap)]:
        return min(gaps, key=lambda gap: _near(gap, sizes)), None
    if why or (up_to(line, ended) <= 0.98 * runs and _near(line, ended) <= 0.05 * runs):
        return line, why
    return line, f"the sizes of the runs show no gap between minor and major ones. {by_branching}"


def _near(line: float, sizes: Counter[int]) -> int:
    return up_to(1.5 * line, sizes) - up_to(line / 1.5, sizes)


def _gaps(sizes: Counter[int]) -> list[int]:
    """Sizes that hardly any outbreak comes near, though many pass."""
    if sizes.total() < FEWEST_RUNS:
        return []
    lines = np.unique(np.geomspace(4, max(*sizes, 4), 60).round()).astype(int).tolist()
    return [
        line
        for line in lines
        if _near(line, sizes) <= 0.01 * sizes.total() and up_to(line, sizes) <= 0.98 * sizes.total()
    ]


def _why_no_split(model: System, t_end: float, can_take_off: bool) -> str | None:
    """Why the threshold does not lie in a gap between two kinds of outbreak, if it does not.

    Among n susceptibles, chance alone takes a critical outbreak to about n^(2/3) cases
    (Martin-Löf, 1998), so a major one stands apart only if it is well beyond that.
    """
    at_risk, threshold = _at_risk(model), minor_threshold(model)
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


def _infections(model: System, t_end: float, enough: float) -> float:
    """In the ODE from the runs' start, followed past `t_end` until there are enough or no more."""
    system = staged(model).counting_infections()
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
