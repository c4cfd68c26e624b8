"""The Gillespie engine's entry point: it picks a kernel, and turns faults into errors."""

from collections.abc import Iterable

import numpy as np

from epitwin.abm.gillespie import lanes, loops
from epitwin.abm.gillespie.program import Program, fits_lanes
from epitwin.abm.gillespie.status import BAD_RATE, CASCADE, FINE, STUCK, TOO_MANY, Status
from epitwin.abm.particles import Particles
from epitwin.abm.runaway import Watchdog
from epitwin.abm.task import Task
from epitwin.base import limits
from epitwin.base.errors import ModelError
from epitwin.base.progress import Tick
from epitwin.model.handle import Model, system_of
from epitwin.model.system import System
from epitwin.model.variants import compartmental


def advance(task: Task, particles: Particles, states: np.ndarray, tick: Tick) -> None:
    system = task.system
    advice = "use --engine tau, or a smaller --size or --t-end"
    watchdog = Watchdog(system, task.t_end, limits.GILLESPIE_EVENTS, advice)
    program = Program.of(system)
    if fits_lanes(program):
        statuses = lanes.run(task, program, particles, states)
    else:
        from epitwin.abm.gillespie import sparse

        statuses = sparse.run(task, program, particles, states)
    follow(system, statuses, tick, watchdog)


def follow(
    system: System, statuses: Iterable[Status], tick: Tick, watchdog: Watchdog | None = None
) -> None:
    """Keep a kernel going to its end, and raise any fault that it reports."""
    for status in statuses:
        if status.fault != FINE:
            raise _error_for(system, status)
        if watchdog:
            watchdog.check(status.z, status.t, status.steps)
        tick(status.done)


def _error_for(system: System, status: Status) -> ModelError:
    if status.fault == BAD_RATE:
        return system.rate_error(status.z, status.t, whole=True)
    if status.fault == CASCADE:
        return system.cascade_error(status.t)
    if status.fault == STUCK:
        return system.stuck_error(status.z, status.t)
    if status.fault == TOO_MANY:
        return ModelError(
            f"{system.name}: by t = {status.t:.6g} a count has passed {limits.COUNT:g} "
            f"({system.describe(status.z)}). Limit the model's growth, or end sooner."
        )
    return system.event_error(status.fault, status.z, status.t)


def kernel_source(model: Model) -> str:
    """The code that is generated and compiled for a model's Gillespie runs, for reading.

    Parameters
    ----------
    model : Model
        The model, at the size and with the parameters at which it would be run.

    Returns
    -------
    str
        A comment with the values of the constants, and then the Python source of `sweep`. A
        large model has no code of its own, and gives only a comment that says so.

    Raises
    ------
    ModelError
        If the model has individual traits or a network, which only agents can honour.

    Notes
    -----
    `sweep` makes one step of the direct method (Gillespie, 1977) in each of 64 runs, which lie
    side by side. Their states go from the array `now` to `other`, and `w` has all else about them.
    Rates that depend on time are thinned (Lewis and Shedler, 1979).

    The code holds no text of the model's. Its variables are `x0`, `x1`, ..., and its constants
    are `c0`, `c1`, ... . The constants are read when it runs, so other parameter values do not
    need another compilation.

    A model is large if it has more than 48 transitions, counting those of strata and hidden
    stages, or if its rates and triggers take more than about 500 operations. One with continuous
    quantities is run as a large one is.

    Examples
    --------
    >>> import epitwin as et
    >>> source = et.kernel_source(et.load("sir"))
    >>> print(source)
    # c = [0.1, 0.0003]
    def sweep(w, c, now, other, _):
    ...
        return halted
    """
    stages = compartmental(system_of(model), "the gillespie engine")
    program = Program.of(stages)
    if not fits_lanes(program):
        return "# No code is generated: this model runs on the sparse kernel, as large ones do.\n"
    code = loops.generate(program)
    return f"# c = {code.constants}\n{code.sweep}"
