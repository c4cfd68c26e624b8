"""`validate`: whether another simulator's runs are those of the exact process."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from epitwin.abm.ensemble import checked_seed
from epitwin.abm.workers import Workers, width
from epitwin.base import arguments
from epitwin.base.errors import located, number, positive
from epitwin.base.files import PathLike
from epitwin.base.telling import tell
from epitwin.compare.equivalence import AGREES, DIFFERS, INCONCLUSIVE
from epitwin.compare.validation.copies import excess_repeats
from epitwin.compare.validation.law import FALSE_ALARM, sharpest_splits
from epitwin.compare.validation.means import Means
from epitwin.compare.validation.present import Validation
from epitwin.compare.validation.reference import Reference, exact_runs
from epitwin.compare.validation.result import Evidence, Gap
from epitwin.compare.validation.table import (
    check_start,
    countable,
    place_of,
    read,
    start_of,
    table_source,
    what_was_read,
)
from epitwin.data.options import TableOptions, checked_where
from epitwin.data.runs import Runs
from epitwin.model.handle import Model, system_of
from epitwin.model.structure.arrivals import warn_of_rounding
from epitwin.model.system import System
from epitwin.model.trajectories import Result

if TYPE_CHECKING:
    import pandas as pd


def validate(
    model: Model,
    runs: "PathLike | pd.DataFrame | Result",
    *,
    tolerance: float = 0.05,
    observe: Mapping[str, str] | None = None,
    time: str | None = None,
    origin: str | float | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    where: Mapping[str, str | float] | None = None,
    seed: int | None = None,
    workers: Workers = 1,
    progress: bool = False,
) -> Validation:
    """Test another simulator's runs against the exact process.

    Parameters
    ----------
    model : Model
        What the simulator is meant to follow, with the same size and start.
    runs : str, path, pandas.DataFrame or Result
        A table with a row for each run and time, and the columns `run`, `t` and any of the
        compartments. A name with strata means their total. A file may be CSV, TSV or xlsx.
        The runs must be independent, and seen at the same times.
    tolerance : float, default 0.05
        The gap allowed in a mean, as a share of its compartment's peak.
    observe : mapping of str to str, optional
        The column for a compartment, or for "run", where the table has another header.
    time : str, optional
        The column of times. The default is `t`, or else `time`, `date` or the model's unit.
    origin : str, float or date, optional
        The date or time that is t = 0. The default is the first date, or 0.
    dates : str, optional
        How to read dates that are in doubt, as for `fit`.
    decimal : str, optional
        The decimal mark, "." or ",", for numbers that could have either.
    sheet : str, optional
        The sheet of a workbook.
    where : mapping of str to str, optional
        Keep the rows with these labels, as in {"scenario": "baseline"}.
    seed : int, optional
        For the exact runs. Without it, a seed is drawn and kept in the result.
    workers : int or concurrent.futures.Executor, default 1
        Who shares the exact runs. It does not change the result.
    progress : bool, default False
        Whether to show a progress bar on standard error.

    Returns
    -------
    Validation
        The verdict, "differs", "agrees" or "inconclusive", with its p-value and the largest gap.

    Raises
    ------
    ModelError
        If an argument is wrong or the table cannot be read. Also if it has one run, copied runs,
        unknown columns of counts, counts that are missing or not whole, or another start.

    Notes
    -----
    The exact runs are Gillespie's, or agents' if only they are exact for the model. The two sets
    are compared in their counts, spreads and changes at each time, and in the drift and noise of
    whole runs. Each comparison is Fisher's exact test, and Bonferroni's bound joins them, so a
    right simulator "differs" at most 1 time in 1,000, however few its runs.

    "agrees" also needs the simultaneous 95% intervals of all the means' gaps to lie within the
    tolerance. Enough runs show any approximation to differ, however small its gaps.
    docs/validate.md has the whole method.

    Examples
    --------
    A simulator whose infection rate is 10% too high is caught.

    >>> import epitwin as et
    >>> sir = et.load("sir")
    >>> right = et.simulate(sir, runs=500, seed=1, t_end=60, points=13).to_frame()
    >>> et.validate(sir, right, seed=1).verdict
    'agrees'
    >>> wrong = et.simulate(sir.with_parameters(beta=0.33), runs=500, seed=1, t_end=60, points=13)
    >>> et.validate(sir, wrong, seed=1).verdict
    'differs'
    """
    system = system_of(model)
    source = table_source(runs)
    tolerance = number(positive(tolerance, "tolerance"), "tolerance", 0, 1)
    headers = _checked_headers(observe)
    options = TableOptions(time, origin, dates, decimal, sheet, checked_where(where))
    seed = checked_seed(seed)
    width(workers)  # for its refusal, before a long table is read
    progress = arguments.flag(progress, "progress")

    table = read(system, source, headers, options)
    place, understood = what_was_read(system, source, table)
    tell(place, understood)
    if not system.events:
        with located(place_of(source)):
            check_start(system, table)
    warn_of_rounding(system, table.times[-1])
    reference = exact_runs(system, table, seed, workers, progress)
    with located(place_of(source)):
        # Only the exact runs show which counts an event changes at t = 0.
        check_start(system, table, is_checked=reference.mean[0] == start_of(system, table))
        evidence = _evidence(system, table, reference)

    p_value = min((split.p_value for split in evidence.splits), default=1.0)
    verdict = _verdict(p_value, evidence, tolerance)
    needs_more_runs = verdict == INCONCLUSIVE and not evidence.repeats
    return Validation(
        verdict=verdict,
        p_value=p_value,
        runs=len(table.labels),
        runs_needed=evidence.means.runs_needed(tolerance) if needs_more_runs else None,
        largest_gap=_largest_gap(evidence.means, table.names),
        tolerance=tolerance,
        compartments=table.names,
        passed_over=table.passed_over,
        understood=f"{place}: {understood}",
        model=system.name,
        time_unit=system.time_unit,
        engine=reference.engine.name,
        exact_runs=reference.runs,
        seed=seed,
        _evidence=evidence,
    )


def _checked_headers(observe: Mapping[str, str] | None) -> dict[str, str]:
    given = {} if observe is None else arguments.mapping(observe, "observe", '{"I": "Infected"}')
    return {name: arguments.text(given[name], f"the column for {name}") for name in given}


def _evidence(system: System, table: Runs, reference: Reference) -> Evidence:
    theirs = table.counts[:, reference.kept]
    repeats = excess_repeats(theirs, reference.counts, table.labels)
    totals = _totals(system, table.names)
    splits = sharpest_splits(_with_totals(theirs, totals), _with_totals(reference.counts, totals))
    later = table.times > 0
    means = Means(
        times=table.times[later],
        runs=len(table.labels),
        mean=table.counts.mean(axis=0)[later],
        sd=table.counts.std(axis=0, ddof=1)[later],
        exact_runs=reference.runs,
        exact_mean=reference.mean[later],
        exact_sd=reference.sd[later],
        peaks=reference.peaks,
    )
    return Evidence(
        means=means,
        splits=splits,
        tested_times=table.times[reference.kept],
        tested_names=(*table.names, *totals),
        repeats=repeats,
        times=table.times,
        stopped_early=int((table.lengths < len(table.times)).sum()),
    )


def _totals(system: System, names: tuple[str, ...]) -> dict[str, list[int]]:
    """The columns of each name that the table has only by stratum, and then all the columns.

    A small fault in every stratum shows best in their total, and one lost individual in the sum.
    """
    position = {name: i for i, name in enumerate(names)}
    totals = {
        name: [position[part] for part in parts]
        for name, parts in countable(system).items()
        if len(parts) > 1 and name not in position and position.keys() >= set(parts)
    }
    if len(names) > 1:
        totals["the sum of the columns"] = list(range(len(names)))
    return totals


def _with_totals(counts: np.ndarray, totals: Mapping[str, list[int]]) -> np.ndarray:
    sums = [counts[..., columns].sum(axis=-1, keepdims=True) for columns in totals.values()]
    return np.concatenate([counts, *sums], axis=-1) if sums else counts


def _verdict(p_value: float, evidence: Evidence, tolerance: float) -> str:
    if p_value <= FALSE_ALARM:
        return DIFFERS
    if evidence.means.bound() <= tolerance and not evidence.repeats:
        return AGREES
    return INCONCLUSIVE


def _largest_gap(means: Means, names: tuple[str, ...]) -> Gap:
    time, column = means.largest()
    gap = float(means.gap[time, column])
    half_width = float(means.half_width[time, column])
    return Gap(
        compartment=names[column],
        t=float(means.times[time]),
        mean=float(means.mean[time, column]),
        exact=float(means.exact_mean[time, column]),
        gap=gap,
        ci=(gap - half_width, gap + half_width) if np.isfinite(half_width) else None,
    )
