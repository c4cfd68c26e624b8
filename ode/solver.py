"""Solving a model as an ODE: `solve` for users, and `integrate` and its kin for other code."""

import math

import numpy as np

from epitwin.base import arguments
from epitwin.base.progress import progress_bar
from epitwin.model.handle import Model, system_of
from epitwin.model.system import System
from epitwin.model.trajectories import Result, output_times
from epitwin.model.variants import compartmental
from epitwin.ode.integration.driver import Integration

RTOL = 1e-10  # the solver's relative tolerance, unless a caller asks for another


def solve(
    model: Model,
    *,
    t_end: float | None = None,
    points: int = 101,
    flows: bool = False,
    progress: bool = False,
) -> Result:
    """Solve a model as a system of ordinary differential equations.

    Parameters
    ----------
    model : Model
        The model to solve, from its own start.
    t_end : float, optional
        When the solution ends. The default is the model's own.
    points : int, default 101
        At how many even times from 0 to `t_end` the solution is given.
    flows : bool, default False
        Whether to add a column for each transition, with its cumulative count.
    progress : bool, default False
        Whether to show a progress bar on standard error.

    Returns
    -------
    Result
        The solution, as a result with one run. ``result["I"]`` has the shape (points,).

    Raises
    ------
    ModelError
        If an argument is wrong, or the model has individual traits or a contact network. Also if
        a rate goes negative, an event gives an impossible state, or the solution runs away.

    Warns
    -----
    ModelWarning
        If a stay can only be approximated by exponential stages.

    Notes
    -----
    SciPy's LSODA runs at a relative tolerance of 1e-10. It stops at each event, and wherever a
    comparison flips or a table has a row. Interval arithmetic finds narrow pulses and triggers, so
    that they are not stepped over.

    The infected have relative error only, through troughs as deep as 1e-3000. Below that they
    are taken to be gone. An empty compartment sends on no more than it receives.

    Examples
    --------
    >>> import epitwin as et
    >>> curve = et.solve(et.load("sis"), t_end=1000, points=11)
    >>> curve["I"].shape
    (11,)
    >>> round(float(curve["I"][-1]))
    667
    """
    system = system_of(model)
    stages = compartmental(system, "the ODE")
    if arguments.flag(flows, "flows"):
        stages = stages.with_flows()
    times = output_times(stages, t_end, points, len(stages.names))
    with progress_bar(progress) as stage:
        tick = stage("the ODE", 1, 1)
        states = Integration(stages, times, RTOL, tick=lambda t: tick(t / times[-1])).run()
    values = stages.column_values(states, times)
    return Result(
        model=system.name,
        engine="ode",
        seed=None,
        time_unit=system.time_unit,
        t=times,
        columns=tuple(stages.columns),
        groups=stages.groups,
        start=system.named_start,
        values=values[np.newaxis],
    )


def integrate(
    system: System, times: np.ndarray, rtol: float = RTOL, budget: float = math.inf
) -> np.ndarray:
    """The state z at each of `times`.

    It is Unavailable past `budget` evaluations of the rates, and some for each row of a table.
    """
    return Integration(system, times, rtol, budget).run()


def integrate_with_peak(system: System, node: int, t_end: float) -> tuple[np.ndarray, float]:
    """The state z at `t_end`, and the greatest value of a node at any moment up to then."""
    integration = Integration(system, np.array([0, t_end]), RTOL)
    peak = integration.track_peak(node)
    states = integration.run()
    return states[-1], peak.height


def event_times(system: System, t_end: float) -> list[list[float]]:
    """The times at which each event happens."""
    integration = Integration(system, np.array([0, t_end]), RTOL)
    integration.run()
    return integration.event_times
