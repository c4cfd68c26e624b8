"""`extinction`: how likely and how soon the infection dies out, simulated and exact."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from ..abm.ensemble import blocks, checked_engine, checked_seed
from ..abm.task import Task, Tick
from ..abm.workers import Workers
from ..model import limits
from ..model.definition import Model, checked
from ..model.errors import ModelError, Unavailable, whole
from . import budget
from .branching import extinction_chances, minor_outbreak_chance
from .master.answers import MasterEquation
from .progress import progress_bar
from .risk import (
    CriticalSize,
    ExtinctBy,
    FinalSize,
    MeanTime,
    MinorOutbreak,
    QuasiStationary,
    Risk,
    RiskRow,
)
from .statistics import Extinctions, mean_interval, share_interval

T = TypeVar("T")


def extinction(
    model: Model,
    *,
    sizes: Sequence[int] | None = None,
    runs: int | None = None,
    engine: Any = None,
    seed: int | None = None,
    t_end: float | None = None,
    exact: bool = True,
    workers: Workers = 1,
    progress: bool = False,
) -> Risk:
    """The risk of extinction at each of `sizes`, or at the model's own.

    By default the engine is Gillespie, or agents if only they are exact for the model, and
    `runs` is up to 10,000, as the model's cost allows. `exact=False` skips the master equation.
    """
    if not checked(model).infected:
        raise ModelError(
            f'{model.name} names no infected compartments. Add infected = ["I"], or --infected I.'
        )
    if engine is None:
        engine = "mesa" if model._agent_features or model._staged.approximations else "gillespie"
    name, seed = checked_engine(engine, model), checked_seed(seed)
    times = model._times(t_end, 2, 1)
    models, rows = at_sizes(model, sizes), []
    jobs = [(sized, engine, exact) for sized in models]
    plain = models[0]._well_mixed()._memoryless()
    if plain is not models[0] or isinstance(engine, type):
        jobs.append((plain, "gillespie", False))
    with progress_bar(progress, len(jobs)) as stage:
        for sized, runner, solved in jobs:
            count = _default_runs(sized, runner, times[-1]) if runs is None else runs
            count = whole(count, "runs", 1, limits.RUNS)
            counting = sized._running(sized._system.counting_infections())
            task = Task(counting, times, seed, runner, stop_at_extinction=True)
            tally = _Tally(task, count, workers, stage(f"size {sized.size:,.0f}", 1, count))
            rows.append(_row(sized, tally, runner, solved))
    baseline = rows.pop() if len(rows) > len(models) else None
    settings = {"sizes": sizes, "runs": runs, "t_end": t_end, "engine": name}
    critical = _critical_size(rows)
    return Risk(model.name, name, seed, model.time_unit, rows, critical, baseline, model, settings)


def at_sizes(model: Model, sizes: Sequence[int] | None) -> list[Model]:
    if sizes is None:
        return [model]
    chosen = sorted({whole(size, "each size") for size in np.ravel(np.array(sizes, dtype=object))})
    if not chosen:
        raise ModelError("sizes is empty. Give at least one, or leave it out.")
    return [model if size == model.size else model.with_size(size) for size in chosen]


def _default_runs(model: Model, engine: Any, t_end: float) -> int:
    allowance = budget.allowance(engine)
    work = budget.work_per_run(model, engine, budget.expected_events(model._staged, t_end))
    runs = np.clip(allowance.work / 4 / work, 3 * allowance.fewest_runs, 10 * allowance.most_runs)
    return int(float(f"{runs:.0e}"))


class _Tally:
    """What the runs show, gathered as they finish."""

    def __init__(self, task: Task, runs: int, workers: Workers, tick: Tick) -> None:
        system = task.system
        start = system.whole_start
        if system.never_infected and not system.start[list(system.infected)].any():
            raise ModelError(
                f"{system.name}: nobody is infected at the start. "
                f"Give a count, as in --start {task.model.infected[-1]}=1."
            )
        self.threshold = math.ceil(2 * math.sqrt(start[system.exposed].sum() or task.model.size))
        self.times, self.undecided = Extinctions(float(task.times[-1])), 0
        self.final_sizes: Counter[int] = Counter()
        for batch in blocks(task, runs, workers, tick):
            infections, ended = batch.states[:, -1, -1], batch.extinction_times < math.inf
            self.times.add(batch.extinction_times)
            self.final_sizes.update(infections[ended].astype(int).tolist())
            self.undecided += int((infections[~ended] <= self.threshold).sum())


def _attempt(method: Callable[[], T]) -> tuple[T | None, str | None]:
    try:
        return method(), None
    except Unavailable as why:
        return None, str(why)


def _row(model: Model, tally: _Tally, engine: Any, exact: bool) -> RiskRow:
    times, runs = tally.times, tally.times.runs

    def applicable() -> Model:
        if isinstance(engine, type):
            raise Unavailable(f"it cannot know what {engine.__name__} does to the agents")
        if not model._system.whole_start[list(model._system.infected)].any():
            raise Unavailable("nobody is infected at the start")
        return model

    def equation() -> MasterEquation:
        if not exact:
            raise Unavailable("it was not asked for")
        return MasterEquation(applicable(), times.t_end)

    master, why_not = _attempt(equation)

    def solve(question: Callable[[MasterEquation], T]) -> tuple[T | None, str | None]:
        return _attempt(lambda: question(master)) if master else (None, why_not)

    transient, reason = solve(lambda m: m.extinct_by(times.grid))
    chance, lost, curve = transient or (None, None, None)
    dead = times.by(times.t_end)
    extinct_by = ExtinctBy(
        times.t_end, chance, dead / runs, share_interval(dead, runs), lost, reason
    )

    log_time, reason = solve(MasterEquation.log_mean_time)
    if log_time is not None and log_time > 709:
        reason = "it is too large for a float: see log10_exact"
    mean, interval = float(times.durations.mean), mean_interval(times.durations)
    mean_time = MeanTime(
        exact=None if log_time is None or reason else math.exp(log_time),
        log10_exact=None if log_time is None else log_time / math.log(10),
        simulated=mean if dead == runs else None,
        ci=interval if dead == runs else None,
        censored=runs - dead,
        restricted=mean,
        restricted_ci=interval,
        reason=reason
        or ("some runs outlast t_end, so only `restricted` is simulated" if dead < runs else None),
    )

    law, reason = solve(MasterEquation.final_size)
    final_size = FinalSize(
        law, dict(sorted(tally.final_sizes.items())) if _is_closed(model) else None, reason
    )
    steady, reason = solve(MasterEquation.quasi_stationary)
    means, sds, infected = steady or (None, None, None)
    quasi_stationary = QuasiStationary(means, sds, infected, reason)

    chances, reason = _attempt(lambda: extinction_chances(applicable()))
    minor = sum(count for size, count in tally.final_sizes.items() if size <= tally.threshold)
    settled = tally.undecided <= 0.01 * runs
    minor_outbreak = MinorOutbreak(
        branching=None if chances is None else minor_outbreak_chance(model, chances),
        exact=None if law is None else float(min(law[: tally.threshold + 1].sum(), 1)),
        simulated=minor / runs if settled else None,
        ci=(share_interval(minor, runs)[0], share_interval(minor + tally.undecided, runs)[1]),
        threshold=tally.threshold,
        undecided=tally.undecided,
        by_compartment=chances,
        reason=reason or (None if settled else "many runs were still small outbreaks at t_end"),
    )
    size = round(model.size)
    parts = (extinct_by, mean_time, minor_outbreak, quasi_stationary, final_size)
    return RiskRow(size, runs, not model._system.never_infected, *parts, times.survival(), curve)


def _is_closed(model: Model) -> bool:
    """Whether nobody can be infected twice, or be born to be infected."""
    system = model._system
    sources: set[int | None] = set(system.exposed)
    feeders = [(t.source, i) for t in system.transitions for i, a in t.change if a > 0]
    for _ in system.names:
        grown = sources | {source for source, target in feeders if target in sources}
        if grown == sources:
            break
        sources = grown
    return bool(sources) and None not in sources and sources.isdisjoint(system.infected)


def _critical_size(rows: list[RiskRow]) -> CriticalSize:
    """Where half of the runs persist, by interpolation in the logarithm of size."""
    rows = [row for row in rows if row.seeded] or rows[:1]
    logs = np.log([max(row.size, 1) for row in rows])

    def crossing(extinct: list[float]) -> float | None:
        i = max((i for i, share in enumerate(extinct) if share > 0.5), default=len(rows) - 1)
        if i == len(rows) - 1:
            return None
        return math.exp(np.interp(0.5, [extinct[i + 1], extinct[i]], logs[[i + 1, i]]))

    shares = [row.extinct_by.simulated for row in rows]
    if (size := crossing(shares)) is None:
        side = (
            "most runs lose the infection at the largest size"
            if shares[-1] > 0.5
            else "most runs persist at every size"
        )
        return CriticalSize(
            None, None, None, side if rows[1:] else "it needs several sizes: give --sizes"
        )
    low, high = (crossing([row.extinct_by.ci[end] for row in rows]) for end in (0, 1))
    between = (
        max(r.size for r in rows if r.size < size),
        min(r.size for r in rows if r.size >= size - 1e-6),
    )
    return CriticalSize(size, (low, high), between, None)
