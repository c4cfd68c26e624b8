"""`sweep`: a model's outcome over a grid of one or two parameters, on any engine."""

import math
from collections.abc import Iterable, Mapping
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from epitwin.abm.ensemble import checked_seed
from epitwin.abm.workers import Workers, in_order, pool, width
from epitwin.base import limits
from epitwin.base.errors import ModelError, brief, choose, number, whole
from epitwin.base.progress import progress_bar
from epitwin.display.spreadsheets import apart
from epitwin.engines import Engine, EngineChoice, find_engine
from epitwin.model.handle import Model, system_of
from epitwin.model.system import System
from epitwin.model.trajectories import output_times
from epitwin.model.variants import with_parameters
from epitwin.scenarios.sweep.point import GridPoint, Outcome, PointResult
from epitwin.scenarios.sweep.present import Sweep
from epitwin.scenarios.sweep.result import SpreadNames

FEWEST_SHARED_POINTS = 100  # fewer ODEs than this are sooner solved than shared out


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
        Who shares the points of the grid. It does not change the result.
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

    settings = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    work = (GridPoint(system, values, chosen, times, runs, seed) for values in settings)
    results = _run(work, len(settings), chosen, workers, progress)

    outcomes, spreads = _arrays(results, [len(values) for values in grid.values()])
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
        outcomes=outcomes,
        start=starts[0] if has_one_start else None,
        _infected=system.infected_names,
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


def _run(
    work: Iterable[GridPoint], count: int, engine: Engine, workers: Workers, progress: bool
) -> list[PointResult]:
    """The results of so many points, in order."""
    is_quick = not engine.stochastic and count < FEWEST_SHARED_POINTS
    stays_here = is_quick and isinstance(workers, int)
    results: list[PointResult] = []
    with (
        pool(1 if stays_here else workers, agent_class=engine.agent_class) as executor,
        progress_bar(progress) as stage,
    ):
        tick = stage(f"{count:,} points", 1, count)
        for result in in_order(executor, work, ahead=3 * width(workers)):
            results.append(result)
            tick(len(results))
    return results


def _arrays(
    results: list[PointResult], shape: list[int]
) -> tuple[dict[str, np.ndarray], dict[str, SpreadNames]]:
    """Each figure over the grid, and the names under which each outcome's spread is found."""
    arrays: dict[str, np.ndarray] = {}
    spreads: dict[str, SpreadNames] = {}
    # R0 is missing at a point whose hidden stages are too many.
    fullest = max((result.outcomes for result in results), key=len)
    names = fullest.keys()
    for name, first in fullest.items():
        outcomes = [result.outcomes.get(name, Outcome(math.nan)) for result in results]
        arrays[name] = np.array([outcome.value for outcome in outcomes]).reshape(shape)
        if first.interval is None:
            continue
        spreads[name] = spread = SpreadNames(
            sd=None if first.sd is None else apart(f"{name}_sd", names),
            low=apart(f"{name}_low", names),
            high=apart(f"{name}_high", names),
        )
        if spread.sd is not None:
            arrays[spread.sd] = np.array([outcome.sd for outcome in outcomes]).reshape(shape)
        lows, highs = np.array([outcome.interval for outcome in outcomes]).T.copy()
        arrays[spread.low] = lows.reshape(shape)
        arrays[spread.high] = highs.reshape(shape)
    return arrays, spreads
