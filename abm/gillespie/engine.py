"""The compiled engines' entry point: it picks a kernel, and turns faults into errors."""

from ...model import limits
from ...model.errors import ModelError
from ..runaway import Watchdog
from ..task import Batch, Task, Tick
from . import lanes
from .interventions import BAD_RATE, CASCADE, FINE, TOO_MANY
from .program import Program

# Every lane computes every rate at every step, which stops paying beyond about this much.
MOST_LANE_TRANSITIONS = 48
MOST_LANE_OPERATIONS = 500


def fits_lanes(program: Program) -> bool:
    """It depends on the rates alone, so that counting flows does not change a run's path."""
    roots = [*program.rates, program.signature]
    few = len(program.rates) <= MOST_LANE_TRANSITIONS
    return few and len(program.graph.order(roots)) <= MOST_LANE_OPERATIONS


def run(task: Task, first: int, count: int, tick: Tick) -> Batch:
    system, batch = task.system, Batch.empty(task, count)
    limit, advice = limits.GILLESPIE_EVENTS, "use --engine tau, or a smaller --size or --t-end"
    watchdog = None if task.engine == "tau" else Watchdog(system, task.times[-1], limit, advice)
    program = Program.of(system)
    if task.engine != "tau" and fits_lanes(program):
        statuses = lanes.run(task, program, first, batch)
    else:
        from . import sparse

        statuses = sparse.run(task, program, first, batch)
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
    return batch.finish(task)
