"""`extinction`: how likely and how soon the infection dies out, simulated and exact."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from epitwin.abm.ensemble import blocks, checked_seed
from epitwin.abm.extinctions import Extinctions
from epitwin.abm.task import Batch, Task
from epitwin.abm.workers import Workers
from epitwin.base import arguments, limits
from epitwin.base.errors import ModelError, Unavailable, whole
from epitwin.base.intervals import mean_interval, share_interval
from epitwin.base.progress import progress_bar
from epitwin.compare.budget import expected_events
from epitwin.compare.extinction.outbreaks import dividing_line, minor_threshold, up_to
from epitwin.compare.extinction.result import (
    CriticalSize,
    ExtinctBy,
    FinalSize,
    Imports,
    MeanTime,
    MinorOutbreak,
    QuasiStationary,
    Risk,
    RiskRow,
    Share,
)
from epitwin.engines import AGENTS, GILLESPIE, Engine, stochastic_engine
from epitwin.exact.branching import (
    extinction_chances,
    minor_outbreak_chance,
    require_staying_subcritical,
    time_to_decide,
)
from epitwin.exact.master.answers import MasterEquation
from epitwin.model.handle import Model, system_of
from epitwin.model.stages import staged
from epitwin.model.structure.arrivals import lost_to_rounding, warn_of_rounding, why_never_infected
from epitwin.model.system import System
from epitwin.model.trajectories import output_times
from epitwin.model.variants import at_sizes, memoryless, until, well_mixed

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
    handle, model = model, system_of(model)
    if not model.infected_names:
        raise ModelError(
            f'{model.name} names no infected compartments. Add infected = ["I"], or --infected I.'
        )
    if engine is None:
        engine = AGENTS if model.agent_features or staged(model).approximations else GILLESPIE
    else:
        engine = stochastic_engine(engine)
    engine.require(model)
    name, seed = engine.name, checked_seed(seed)
    times, exact = output_times(model, t_end, 2, 1), arguments.flag(exact, "exact")
    models, rows, end = at_sizes(model, sizes), [], float(times[-1])
    runs = None if runs is None else whole(runs, "runs", 1, limits.RUNS)
    for sized in models:
        why = _never(sized, engine, end)
        if why and not lost_to_rounding(sized, end):
            raise ModelError(f"{model.name}: {why}.")
        warn_of_rounding(sized, end)
    jobs = [(sized, engine, exact) for sized in models]
    plain = memoryless(well_mixed(models[0]))
    if (plain is not models[0] or engine.own_rules) and not _never(plain, GILLESPIE, end):
        jobs.append((plain, GILLESPIE, False))
    with progress_bar(progress, len(jobs)) as stage:
        for sized, runner, solved in jobs:
            counting = sized.counting_infections()
            task = runner.task(counting, times, seed, stop_at_extinction=True)
            tally = _Tally(task, minor_threshold(sized))
            if not _never(sized, runner, end):
                count = runs or _default_runs(sized, runner, end)
                tick = stage(f"size {sized.size:,.0f}", 1, count)
                for batch in blocks(task, count, workers, tick):
                    tally.add(batch)
            rows.append(_row(sized, tally, runner, solved))
    baseline = rows.pop() if len(rows) > len(models) else None
    settings = {"sizes": sizes, "runs": runs, "t_end": t_end, "engine": name}
    critical = _critical_size(rows)
    return Risk(model.name, name, seed, model.time_unit, rows, critical, baseline, handle, settings)


def _default_runs(model: System, engine: Engine, t_end: float) -> int:
    allowance = engine.allowance
    work = engine.work_per_run(staged(model), expected_events(staged(model), t_end), 1)
    runs = np.clip(allowance.work / 4 / work, 3 * allowance.fewest_runs, 10 * allowance.most_runs)
    return int(float(f"{runs:.0e}"))


def _never(model: System, engine: Engine, t_end: float) -> str:
    """Why no run can have a case. A user's own rules might bring one to any model."""
    return "" if engine.own_rules else why_never_infected(model, t_end)


class _Tally:
    """What the runs show, gathered as they finish."""

    def __init__(self, task: Task, threshold: int) -> None:
        self.times = Extinctions(task.system, float(task.times[-1]))
        self.threshold = threshold
        self.final_sizes: Counter[int] = Counter()
        self.unfinished: Counter[int] = Counter()  # the infections so far of the other runs

    def add(self, batch: Batch) -> None:
        infections, ends = batch.states[:, -1, -1], batch.extinction_times
        self.times.add(batch)
        self.final_sizes.update(infections[np.isfinite(ends)].astype(int).tolist())
        self.unfinished.update(infections[np.isinf(ends)].astype(int).tolist())


def _attempt(method: Callable[[], T]) -> tuple[T | None, str | None]:
    try:
        return method(), None
    except Unavailable as why:
        return None, str(why)


def _row(model: System, tally: _Tally, engine: Engine, exact: bool) -> RiskRow:
    times, never = tally.times, tally.times.runs - tally.times.infected
    row = RiskRow(
        size=round(model.size),
        runs=times.runs,
        seeded=times.infected > 0,
        start=model.named_whole_start,
        never_infected=Share.of(never, times.runs) if times.runs else None,
        imports=_imports(times),
        **_no_figures(times.t_end, tally.threshold, _why_no_extinction(model, times)),
    )
    return _with_figures(row, model, tally, engine, exact) if times.possible else row


def _imports(times: Extinctions) -> Imports | None:
    if not times.sources:
        return None
    without = times.time_without
    interval = mean_interval(without)
    return Imports(
        sources=times.sources,
        time_without_infection=Share(
            float(without.mean), interval and (interval[0], min(interval[1], 1.0))
        ),
        infected_at_the_end=Share.of(times.infected_at_the_end, times.runs),
    )


def _why_no_extinction(model: System, times: Extinctions) -> str:
    if not times.runs:
        return why_never_infected(model, times.t_end)
    if times.sources:
        return model.carriers or "cases keep arriving, so an empty spell is no extinction"
    return f"at size {model.size:,.0f} nobody was infected in any of {times.runs:,} runs"


def _no_figures(t_end: float, threshold: int, reason: str) -> dict[str, Any]:
    return {
        "extinct_by": ExtinctBy(t_end, reason=reason),
        "mean_time": MeanTime(reason=reason),
        "minor_outbreak": MinorOutbreak(threshold=threshold, reason=reason),
        "quasi_stationary": QuasiStationary(reason=reason),
        "final_size": FinalSize(reason=reason),
    }


def _with_figures(
    row: RiskRow, model: System, tally: _Tally, engine: Engine, exact: bool
) -> RiskRow:
    times = tally.times

    def applicable() -> System:
        if engine.own_rules:
            raise Unavailable(f"it cannot know what {engine.name} does to the agents")
        if not model.whole_start[list(model.infected)].any():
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
    extinct_by = ExtinctBy(times.t_end, chance, times.share, times.interval, lost, reason)

    law, reason = solve(MasterEquation.final_size)
    seen = dict(sorted(tally.final_sizes.items())) if _is_closed(model) else None
    final_size = FinalSize(law, seen, reason)

    steady, reason = solve(MasterEquation.quasi_stationary)
    means, sds, infected = steady or (None, None, None)
    return replace(
        row,
        extinct_by=extinct_by,
        mean_time=_mean_time(times, *solve(MasterEquation.log_mean_time)),
        minor_outbreak=_minor_outbreak(model, tally, law, applicable),
        quasi_stationary=QuasiStationary(means, sds, infected, reason),
        final_size=final_size,
        survival=times.survival(),
        exact_extinct=curve,
    )


def _mean_time(times: Extinctions, log_time: float | None, reason: str | None) -> MeanTime:
    if log_time is not None and log_time > 709:
        reason = "it is too large for a float: see log10_exact"
    exact = None if log_time is None or reason else math.exp(log_time)
    censored = times.infected - times.by(times.t_end)
    if censored and not reason:
        reason = "some runs outlast t_end, so only `restricted` is simulated"
    mean, interval = float(times.durations.mean), mean_interval(times.durations)
    return MeanTime(
        exact=exact,
        log10_exact=None if log_time is None else log_time / math.log(10),
        simulated=None if censored else mean,
        ci=None if censored else interval,
        censored=censored,
        restricted=mean,
        restricted_ci=interval,
        reason=reason,
    )


def _minor_outbreak(
    model: System, tally: _Tally, law: np.ndarray | None, applicable: Callable[[], System]
) -> MinorOutbreak:
    runs, t_end = tally.times.infected, tally.times.t_end
    settled = up_to(tally.threshold, tally.unfinished) <= 0.01 * runs

    def branching() -> dict[str, float]:
        in_force = applicable()
        if in_force.events:  # those that come after the outcome is decided do not matter
            horizon = t_end if settled else max(t_end, time_to_decide(staged(in_force)))
            in_force = until(in_force, horizon)
        chances = extinction_chances(in_force)
        if min(chances.values()) == 1:
            require_staying_subcritical(staged(in_force))
        return chances

    chances, reason = _attempt(branching)
    expected = None if chances is None else minor_outbreak_chance(model, chances)
    line, why = dividing_line(model, t_end, expected, tally.final_sizes, tally.unfinished)
    minor, undecided = up_to(line, tally.final_sizes), up_to(line, tally.unfinished)
    found = MinorOutbreak(
        branching=expected, threshold=line, undecided=undecided, by_compartment=chances
    )
    if why:
        return replace(found, reason=why)
    decided = undecided <= 0.01 * runs
    return replace(
        found,
        exact=None if law is None else float(min(law[: line + 1].sum(), 1)),
        simulated=minor / runs if decided else None,
        ci=(share_interval(minor, runs)[0], share_interval(minor + undecided, runs)[1]),
        reason=reason or (None if decided else "many runs were still small outbreaks at t_end"),
    )


def _is_closed(model: System) -> bool:
    """Whether nobody can be infected twice, or be born to be infected."""
    system = model
    sources: set[int | None] = set(system.susceptible)
    feeders = [(t.source, i) for t in system.transitions for i, a in t.change if a > 0]
    for _ in system.names:
        grown = sources | {source for source, target in feeders if target in sources}
        if grown == sources:
            break
        sources = grown
    return bool(sources) and None not in sources and sources.isdisjoint(system.infected)


def _critical_size(rows: list[RiskRow]) -> CriticalSize:
    """Where half of the runs persist, by interpolation in the logarithm of size."""
    if len(rows) > 1 and all(row.extinct_by.ci is None for row in rows):
        return CriticalSize(None, None, None, rows[-1].extinct_by.reason)
    measured = [
        (row.size, row.extinct_by.simulated, *row.extinct_by.ci)
        for row in rows
        if row.extinct_by.ci
    ]
    if len(measured) < 2:
        return CriticalSize(None, None, None, "it needs several sizes: give --sizes")
    sizes, shares, lows, highs = np.array(measured, dtype=float).T
    logs = np.log(np.maximum(sizes, 1))

    def crossing(extinct: np.ndarray) -> float | None:
        i = max(np.flatnonzero(extinct > 0.5), default=len(sizes) - 1)
        if i == len(sizes) - 1:
            return None
        return math.exp(np.interp(0.5, [extinct[i + 1], extinct[i]], logs[[i + 1, i]]))

    if (size := crossing(shares)) is None:
        side = "most runs persist at every size"
        if shares[-1] > 0.5:
            side = "most runs lose the infection at the largest size"
        return CriticalSize(None, None, None, side)
    between = int(sizes[sizes < size].max()), int(sizes[sizes >= size - 1e-6].min())
    return CriticalSize(size, (crossing(lows), crossing(highs)), between, None)
