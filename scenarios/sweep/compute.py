"""`sweep`: a model's outcome over a grid of one or two parameters, on any engine."""

import math
from collections.abc import Mapping
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from epitwin.abm.ensemble import blocks, checked_seed
from epitwin.abm.extinctions import Extinctions
from epitwin.abm.workers import Workers, in_order, pool, width
from epitwin.base import limits
from epitwin.base.errors import ModelError, brief, choose, number, whole
from epitwin.base.intervals import t_quantile
from epitwin.base.moments import Moments
from epitwin.base.progress import progress_bar
from epitwin.display.spreadsheets import apart
from epitwin.engines import Engine, find_engine
from epitwin.model.handle import Model, system_of
from epitwin.model.stages import staged
from epitwin.model.structure.arrivals import warn_of_rounding
from epitwin.model.system import System
from epitwin.model.trajectories import output_times
from epitwin.model.variants import compartmental, with_parameters
from epitwin.ode.analysis.compute import basic_reproduction_number
from epitwin.ode.solver import integrate_with_peak
from epitwin.scenarios.sweep.result import Sweep


class _Outcome(NamedTuple):
    """At one point of the grid."""

    value: float
    spread: dict[str, float]  # over runs: any of "sd", "low" and "high"


class _Point(NamedTuple):
    start: Mapping[str, float]
    outcomes: dict[str, _Outcome]


def sweep(
    model: Model,
    vary: Mapping[str, Any],
    *,
    engine: Any = "ode",
    runs: int = 100,
    seed: int | None = None,
    t_end: float | None = None,
    points: int = 1001,
    workers: Workers = 1,
    progress: bool = False,
) -> Sweep:
    """The state at `t_end`, R0, and the true peak of the infected, on a grid.

    Stochastic engines give means with 95% intervals, and the share extinct of the runs that had
    the infection. Every point uses the same seed. `points` matters only to tau-leaping, whose
    leaps stop at so many times.
    """
    model = system_of(model)
    grid = _grid(model, vary)
    engine = find_engine(engine)
    name, exact = engine.name, not engine.stochastic
    if engine.stochastic:
        engine.require(model)
    seed, runs = checked_seed(seed), whole(runs, "runs", 1, limits.RUNS)
    times = output_times(model, t_end, points, len(model.compartments))
    if engine.exact:
        times = times[[0, -1]]
    if exact:
        compartmental(model, "the ODE")
    settings = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    for corner in product(*([values.min(), values.max()] for values in grid.values())):
        with_parameters(model, dict(zip(grid, corner, strict=True)))  # refuse before the work
    calls = (partial(_point, model, values, engine, times, runs, seed) for values in settings)
    found: list[_Point] = []
    quick = exact and len(settings) < 100 and isinstance(workers, int)  # sooner done than shared
    with (
        pool(1 if quick else workers, agent_class=engine.agent_class) as executor,
        progress_bar(progress) as stage,
    ):
        tick = stage(f"{len(settings):,} points", 1, len(settings))
        for point in in_order(executor, calls, 3 * width(workers)):
            found.append(point)
            tick(len(found))
    outcomes, spreads = _arrays(found, [len(values) for values in grid.values()])
    starts = [dict(point.start) for point in found]
    return Sweep(
        model=model.name,
        engine=name,
        seed=None if exact else seed,
        runs=None if exact else runs,
        t_end=times[-1],
        time_unit=model.time_unit,
        vary=grid,
        compartments=model.compartments,
        outcomes=outcomes,
        start=starts[0] if all(start == starts[0] for start in starts) else None,
        _infected=model.infected_names,
        _starts=starts,
        _spreads=spreads,
    )


def _grid(model: System, vary: Mapping[str, Any]) -> dict[str, np.ndarray]:
    if not isinstance(vary, Mapping) or not 1 <= len(vary) <= 2:
        raise ModelError(
            f"vary must give the values of one or two parameters, not '{brief(vary)}'."
        )
    given = {}
    for name, values in vary.items():
        given[choose(name, model.parameter_values, "parameter")] = np.array(
            values, dtype=object
        ).ravel()
        whole(len(given[name]), f"the number of values of {name}")
    count = math.prod(len(values) for values in given.values())
    whole(count, "the number of points in the grid", 1, limits.SWEEP_POINTS)
    return {name: np.array([number(v, name) for v in values]) for name, values in given.items()}


def _arrays(
    points: list[_Point], shape: list[int]
) -> tuple[dict[str, np.ndarray], dict[str, dict[str, str]]]:
    """Each figure over the grid, and the names that the spread of each outcome is given."""
    arrays, spreads = {}, {}
    names = points[0].outcomes
    for name in names:
        outcomes = [point.outcomes[name] for point in points]
        arrays[name] = np.reshape([outcome.value for outcome in outcomes], shape)
        spreads[name] = {part: apart(f"{name}_{part}", names) for part in outcomes[0].spread}
        for part, key in spreads[name].items():
            arrays[key] = np.reshape([outcome.spread[part] for outcome in outcomes], shape)
    return arrays, spreads


def _point(
    model: System, values: dict[str, float], engine: Engine, times: np.ndarray, runs: int, seed: int
) -> _Point:
    model = with_parameters(model, values)
    names, outcomes = model.compartments, {}
    if model.infected_names and staged(model).n <= 500 and not model.agent_features:
        R0 = basic_reproduction_number(model, model.infected_names)
        outcomes[apart("R0", names)] = _Outcome(R0, {})
    measured = [*names, apart("peak", names)] if model.infected_names else names
    if not engine.stochastic:
        z, peak = integrate_with_peak(staged(model), times[-1])
        ends = [*staged(model).read(z, times[-1])[: len(names)].tolist(), peak]
        outcomes |= {name: _Outcome(end, {}) for name, end in zip(measured, ends, strict=False)}
        return _Point(model.named_start, outcomes)

    warn_of_rounding(model, times[-1])
    task = engine.task(model, times, seed, peaks=True)
    moments, extinctions = Moments(), Extinctions(task.system, times[-1])
    for batch in blocks(task, runs, 1, lambda done: None):
        last = task.system.read(batch.states[:, -1], times[-1])[:, : len(names)]
        moments.add(np.column_stack([last, batch.peaks]))
        extinctions.add(batch)
    if model.infected_names:
        low, high = extinctions.interval or (math.nan, math.nan)
        share = math.nan if extinctions.share is None else extinctions.share
        outcomes[apart("extinct", names)] = _Outcome(share, {"low": low, "high": high})
    for name, mean, sd in zip(measured, moments.mean, moments.sd, strict=False):
        half = t_quantile(runs) * sd / runs**0.5
        outcomes[name] = _Outcome(mean, {"sd": sd, "low": mean - half, "high": mean + half})
    return _Point(model.named_whole_start, outcomes)
