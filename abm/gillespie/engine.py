"""The compiled engines' entry point: it picks a kernel, and turns faults into errors."""

from collections.abc import Iterable

from epitwin.abm.gillespie import lanes
from epitwin.abm.gillespie.interventions import BAD_RATE, CASCADE, FINE, TOO_MANY
from epitwin.abm.gillespie.program import Program, fits_lanes
from epitwin.abm.gillespie.status import Status
from epitwin.abm.runaway import Watchdog
from epitwin.abm.task import Batch, Task
from epitwin.base import limits
from epitwin.base.errors import ModelError
from epitwin.base.progress import Tick
from epitwin.model.handle import Model, system_of
from epitwin.model.system import System
from epitwin.model.variants import compartmental


def run(task: Task, first: int, count: int, tick: Tick) -> Batch:
    system, batch = task.system, Batch.empty(task, count)
    advice = "use --engine tau, or a smaller --size or --t-end"
    watchdog = Watchdog(system, task.times[-1], limits.GILLESPIE_EVENTS, advice)
    program = Program.of(system)
    if fits_lanes(program):
        statuses = lanes.run(task, program, first, batch)
    else:
        from epitwin.abm.gillespie import sparse

        statuses = sparse.run(task, program, first, batch)
    follow(system, statuses, tick, watchdog)
    return batch.finish(task)


def follow(
    system: System, statuses: Iterable[Status], tick: Tick, watchdog: Watchdog | None = None
) -> None:
    """Keep a kernel going to its end, and turn any fault that it reports into an error."""
    for status in statuses:
        if status.fault == BAD_RATE:
            raise system.rate_error(status.z, status.t, whole=True)
        if status.fault == CASCADE:
            raise system.cascade_error(status.t)
        if status.fault == TOO_MANY:
            raise ModelError(
                f"{system.name}: by t = {status.t:.6g} a count has passed {limits.COUNT:g} "
                f"({system.describe(status.z)}). Limit the model's growth, or end sooner."
            )
        if status.fault != FINE:
            raise system.event_error(status.fault, status.z, status.t)
        if watchdog:
            watchdog.check(status.z, status.t, status.steps)
        tick(status.done)


def kernel_source(model: Model) -> str:
    """The code that is generated and compiled for the model's Gillespie runs, for reading."""
    from epitwin.abm.gillespie import steps

    prepared = Program.of(compartmental(system_of(model), "the gillespie engine"))
    if not fits_lanes(prepared):
        return "# No code is generated: this model is large, and runs on the sparse kernel.\n"
    sweep, _, constants = steps.generate(prepared)
    return f"# c = {constants}\n{sweep}"
