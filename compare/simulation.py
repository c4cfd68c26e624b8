"""`simulate`: runs of a model on any engine, kept whole or summarised as they come."""

from concurrent.futures import Executor
from typing import Any, Literal, overload

import numpy as np

from ..abm.ensemble import ENGINES, blocks, checked_engine, checked_seed
from ..abm.summaries import Summariser
from ..abm.task import Task
from ..abm.workers import Workers
from ..model import arguments, limits
from ..model.arrivals import warn_of_rounding
from ..model.definition import Model, checked
from ..model.errors import ModelError, choose, number, whole
from ..model.results import Result, Summary, describe_runs
from .progress import progress_bar


def is_ode(engine: Any) -> bool:
    """Whether it names the ODE. A name that is no engine at all is refused."""
    return not isinstance(engine, type) and choose(engine, ["ode", *ENGINES], "engine") == "ode"


@overload
def simulate(
    model: Model, engine: Any = ..., *, summary: Literal[False] = ..., **options: Any
) -> Result: ...
@overload
def simulate(
    model: Model, engine: Any = ..., *, summary: Literal[True], **options: Any
) -> Summary: ...
def simulate(  # type: ignore[misc]
    model: Model,
    engine: Any = "gillespie",
    *,
    runs: int = 1,
    seed: int | None = None,
    t_end: float | None = None,
    points: int = 101,
    workers: Workers = 1,
    flows: bool = False,
    summary: bool = False,
    progress: bool = False,
) -> Result | Summary:
    """`runs` runs, each seen at `points` times from 0 to `t_end`.

    `engine` is "gillespie", "tau", "mesa", a subclass of AgentModel, or "ode" for its one curve.
    `workers` is a number or an Executor, and does not change the result. `flows` adds each
    transition's cumulative count. `summary` keeps only statistics, in constant memory.
    """
    runs, model = whole(runs, "runs", 1, limits.RUNS), checked(model)
    flows, summary = arguments.flag(flows, "flows"), arguments.flag(summary, "summary")
    if is_ode(engine):
        from ..ode.solver import solve

        _check_unused(seed, workers, progress)
        curve = solve(model, t_end=t_end, points=points, flows=flows)
        if not summary:
            return curve
        about = (model.name, "ode", None, model.time_unit, curve.t, curve.columns, curve.groups)
        statistics = describe_runs(curve.values) | {"sd": np.zeros_like(curve.values[0])}
        return Summary(*about, curve.start, 1, statistics)
    name, seed = checked_engine(engine, model), checked_seed(seed)
    model = model._running(model._system.with_flows()) if flows else model
    width = len(model._system.columns)
    times = model._times(t_end, points, len(model._system.names))
    if not summary and runs * len(times) * width > limits.OUTPUT_VALUES:
        raise ModelError(
            f"{runs:,} runs of {len(times):,} points and {width:,} columns are more than the "
            f"{limits.OUTPUT_VALUES:,} values that a result may hold. Use --summary "
            "(summary=True), or fewer --runs or --points."
        )
    warn_of_rounding(model._system, times[-1])
    task, kept = Task(model, times, seed, engine), 0 if summary else runs
    summariser = Summariser()
    values = np.empty((kept, len(times), width))
    ends = np.empty(kept)
    with progress_bar(progress) as stage:
        done = 0
        for batch in blocks(task, runs, workers, stage(f"{runs:,} {name} runs", 1, runs)):
            block = task.system.read(batch.states, times)
            rows = slice(done, done + len(batch.steps))
            if summary:
                summariser.add(block)
            else:
                values[rows], ends[rows], done = block, batch.extinction_times, rows.stop
    system = task.system
    head = (model.name, name, seed, model.time_unit, times, tuple(system.columns), system.groups)
    if summary:
        return Summary(*head, model._whole_start, runs, summariser.statistics())
    return Result(*head, model._whole_start, values, ends if system.infected else None)


def _check_unused(seed: int | None, workers: Workers, progress: bool) -> None:
    """The ODE has no use for these, so only their types matter."""
    arguments.flag(progress, "progress")
    if seed is not None:
        number(seed, "seed")
    if workers is not None and not isinstance(workers, Executor):
        number(workers, "workers")
