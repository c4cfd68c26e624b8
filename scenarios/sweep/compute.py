"""`sweep`: a model's outcome over a grid of one or two parameters, on any engine."""

import math
from collections.abc import Mapping
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from epitwin.abm.ensemble import checked_seed
from epitwin.abm.workers import Workers, in_order, pool, width
from epitwin.base import limits
from epitwin.base.errors import ModelError, brief, choose, number, whole
from epitwin.base.intervals import proportion_interval, t_quantile
from epitwin.base.progress import progress_bar
from epitwin.display.spreadsheets import apart
from epitwin.engines import EngineChoice, find_engine
from epitwin.model.handle import Model, system_of
from epitwin.model.own_values import Values, groups, sets_the_start
from epitwin.model.structure.arrivals import warn_of_rounding
from epitwin.model.system import System
from epitwin.model.trajectories import output_times
from epitwin.model.variants import with_parameters
from epitwin.ode.reproduction.many import reproduction_numbers
from epitwin.ode.reproduction.number import R0_of, R0Finding
from epitwin.scenarios.ensembles import Ensemble
from epitwin.scenarios.sweep.point import GridPoint, PointResult, has_R0
from epitwin.scenarios.sweep.present import Sweep
from epitwin.scenarios.sweep.result import SpreadNames
from epitwin.scenarios.sweep.runs import (
    CASES_KEEP_ARRIVING,
    HAD_INFECTION,
    LOST_IT,
    PEAK,
    moments_by_point,
)

FEWEST_SHARED_POINTS = 100  # fewer are sooner solved than shared out


def sweep(
    model: Model,
    vary: Mapping[str, ArrayLike],
    *,
    engine: EngineChoice = "ode",
    runs: int = 100,
    seed: int | None = None,
    t_end: float | None = None,
    points: int = 1001,
    workers: Workers = 1,
    progress: bool = False,
) -> Sweep:
    """The state at `t_end`, R0, and the peak of the infected, on a grid of parameter values.

    Parameters
    ----------
    model : Model
        The model to vary.
    vary : mapping of str to array_like
        The values of one or two parameters. With two, every pair of values is a point.
    engine : str or type, default "ode"
        "ode", or any engine that `simulate` takes.
    runs : int, default 100
        How many runs a stochastic engine makes at each point.
    seed : int, optional
        Every point uses this same seed. Without it, a seed is drawn and kept in the result.
    t_end : float, optional
        When the state is read. The default is the model's own.
    points : int, default 1001
        It matters only to tau-leaping, whose leaps stop at so many even times.
    workers : int or concurrent.futures.Executor, default 1
        Who shares the work. It does not change the result.
    progress : bool, default False
        Whether to show a progress bar on standard error.

    Returns
    -------
    Sweep
        Each outcome as an array, with an axis for each parameter. A stochastic engine gives means
        with 95% intervals, and the share extinct of the runs that had the infection.

    Raises
    ------
    ModelError
        If an argument is wrong, a value breaks a condition of the model, or the engine cannot
        honour the model.

    Notes
    -----
    The peak is that of the total of the infected compartments. It is the true one on every
    engine, and is not read off output times. R0 is not given where the model has individual
    traits, a network, or more than 500 compartments with its hidden stages. A mean has Student's
    interval, and the share extinct has Clopper and Pearson's.

    Examples
    --------
    >>> import epitwin as et
    >>> swept = et.sweep(et.load("sir"), {"beta": [0.05, 0.2, 0.4]})
    >>> swept["R0"].round(2).tolist()
    [0.5, 2.0, 4.0]
    >>> swept["peak"].round().tolist()
    [10.0, 158.0, 406.0]
    """
    system = system_of(model)
    grid = _checked_grid(system, vary)
    chosen = find_engine(engine)
    chosen.require(system)
    seed = checked_seed(seed)
    runs = whole(runs, "runs", 1, limits.RUNS)
    times = output_times(system, t_end, points, len(system.compartments))
    if chosen.exact:  # its path does not depend on when it is seen
        times = times[[0, -1]]
    _check_corners(system, grid)

    settings = dict(zip(grid, np.array(list(product(*grid.values()))).T.copy(), strict=True))
    end = float(times[-1])
    if chosen.stochastic:
        ensemble = Ensemble.of(system, chosen, times, seed, settings, peaks=True)
        results = _stochastic_points(ensemble, settings, workers, progress)
        outcomes, spreads = _from_runs(ensemble, settings, runs, workers, progress)
    else:
        work = [GridPoint(system, values, end, stochastic=False) for values in _rows(settings)]
        results = _points(work, workers, progress)
        outcomes, spreads = _from_ode(system, results), {}
    if any(result.R0 is not None for result in results):  # it is not, where stages are too many
        R0 = np.array([result.R0 for result in results], dtype=float)
        outcomes = {apart("R0", system.compartments): R0, **outcomes}
    shape = [len(values) for values in grid.values()]
    starts = [dict(result.start) for result in results]
    has_one_start = all(start == starts[0] for start in starts)
    return Sweep(
        model=system.name,
        engine=chosen.name,
        seed=seed if chosen.stochastic else None,
        runs=runs if chosen.stochastic else None,
        t_end=times[-1],
        time_unit=system.time_unit,
        vary=grid,
        compartments=system.compartments,
        outcomes={name: values.reshape(shape) for name, values in outcomes.items()},
        start=starts[0] if has_one_start else None,
        _infected=tuple(system.names[i] for i in system.cases),
        _starts=starts,
        _spreads=spreads,
    )


def _checked_grid(system: System, vary: object) -> dict[str, np.ndarray]:
    """The values of each parameter, as floats. The grid's size is checked before its numbers."""
    if not isinstance(vary, Mapping) or not 1 <= len(vary) <= 2:
        raise ModelError(
            f"vary must give the values of one or two parameters, not '{brief(vary)}'."
        )
    given = {}
    for name, values in vary.items():
        flat = np.array(values, dtype=object).ravel()
        choose(name, system.parameters, "parameter")
        whole(len(flat), f"the number of values of {name}")
        given[name] = flat
    count = math.prod(len(values) for values in given.values())
    whole(count, "the number of points in the grid", 1, limits.SWEEP_POINTS)
    return {name: np.array([number(v, name) for v in values]) for name, values in given.items()}


def _check_corners(system: System, grid: dict[str, np.ndarray]) -> None:
    """Refuse values that break the model's conditions, before any work is done."""
    extremes = [(values.min(), values.max()) for values in grid.values()]
    for corner in product(*extremes):
        with_parameters(system, dict(zip(grid, corner, strict=True)))


def _rows(settings: Values) -> list[dict[str, float]]:
    """The values at each point."""
    columns = [column.tolist() for column in settings.values()]
    return [dict(zip(settings, row, strict=True)) for row in zip(*columns, strict=True)]


def _points(work: list[GridPoint], workers: Workers, progress: bool) -> list[PointResult]:
    stays_here = len(work) < FEWEST_SHARED_POINTS and isinstance(workers, int)
    ahead = 3 * width(workers)
    results: list[PointResult] = []
    with pool(1 if stays_here else workers) as executor, progress_bar(progress) as stage:
        tick = stage(f"{len(work):,} points", 1, len(work))
        for result in in_order(executor, work, ahead):
            results.append(result)
            tick(len(results))
    return results


def _stochastic_points(
    ensemble: Ensemble, settings: Values, workers: Workers, progress: bool
) -> list[PointResult]:
    """The start and R0 at each point. Those that can be had all at once are."""
    system = ensemble.system
    t_end = float(ensemble.times[-1])
    rows = _rows(settings)
    known: dict[int, PointResult] = {}
    if ensemble.carries and not sets_the_start(system, settings):
        first = with_parameters(system, rows[0])
        warn_of_rounding(first, t_end)
        start = first.named_whole_start
        if not has_R0(first):
            return [PointResult(start, None)] * len(rows)

        def find_one(row: int) -> R0Finding:
            return R0_of(with_parameters(system, rows[row]) if row else first)

        [group] = groups(system, settings, len(rows), carry=True)
        R0 = reproduction_numbers(group.system, group.own, find_one).tolist()
        known = {i: PointResult(start, R0[i]) for i in range(len(rows)) if not math.isnan(R0[i])}
    others = [i for i in range(len(rows)) if i not in known]
    work = [GridPoint(system, rows[i], t_end, stochastic=True) for i in others]
    known |= zip(others, _points(work, workers, progress), strict=True)
    return [known[i] for i in range(len(rows))]


def _from_ode(system: System, results: list[PointResult]) -> dict[str, np.ndarray]:
    *counts, peaks = np.array([result.ode for result in results]).T.copy()
    outcomes = dict(zip(system.compartments, counts, strict=True))
    if system.infected:
        outcomes[apart("peak", system.compartments)] = peaks
    return outcomes


def _from_runs(
    ensemble: Ensemble, settings: Values, runs: int, workers: Workers, progress: bool
) -> tuple[dict[str, np.ndarray], dict[str, SpreadNames]]:
    """Each figure at each point, and the names under which each outcome's spread is found."""
    system = ensemble.system
    [points] = {len(column) for column in settings.values()}
    with progress_bar(progress) as stage:
        tick = stage(f"{runs:,} runs at {points:,} points", 1, points * runs)
        moments = moments_by_point(ensemble, settings, runs, workers, tick)
    means, sds = moments.means.T.copy(), moments.sds.T.copy()

    extinct = apart("extinct", system.compartments)
    columns = {name: i for i, name in enumerate(system.compartments)}
    arrays: dict[str, np.ndarray] = {}
    spreads: dict[str, SpreadNames] = {}
    if system.infected:
        columns[apart("peak", system.compartments)] = PEAK
        low, high = (apart(f"{extinct}_{end}", columns) for end in ("low", "high"))
        spreads[extinct] = SpreadNames(None, low, high)
        arrays[extinct], arrays[low], arrays[high] = _shares_extinct(means, runs)
    for name, column in columns.items():
        sd, low, high = (apart(f"{name}_{part}", columns) for part in ("sd", "low", "high"))
        spreads[name] = SpreadNames(sd, low, high)
        half_width = t_quantile(runs) * sds[column] / runs**0.5  # Student's
        arrays[name], arrays[sd] = means[column], sds[column]
        arrays[low], arrays[high] = means[column] - half_width, means[column] + half_width
    return arrays, spreads


def _shares_extinct(means: np.ndarray, runs: int) -> np.ndarray:
    """Of the runs that had the infection, and the ends of its interval. nan if none can lose it."""
    had, lost = (means[[HAD_INFECTION, LOST_IT]] * runs).round()
    is_possible = (had > 0) & (means[CASES_KEEP_ARRIVING] < 1)
    had = np.maximum(had, 1)
    return np.where(is_possible, [lost / had, *proportion_interval(lost, had)], np.nan)
