"""The user's runs, read with the model's names and held against what the model allows."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from epitwin.base import arguments, limits
from epitwin.base.errors import ModelError, brief, choose, located
from epitwin.data.describing import some_of
from epitwin.data.options import TableOptions
from epitwin.data.run_columns import Wanted
from epitwin.data.runs import TIME_DIGITS, Runs, read_runs
from epitwin.data.tables import is_frame
from epitwin.display.spreadsheets import apart
from epitwin.display.words import counts_in_words, moment, plural
from epitwin.model.structure.arrivals import can_return
from epitwin.model.system import System
from epitwin.model.trajectories import Result

if TYPE_CHECKING:
    import pandas as pd


def table_source(runs: object) -> "Path | pd.DataFrame":
    if isinstance(runs, Result):
        return runs.to_frame()
    if is_frame(runs):
        return runs
    expected = "a DataFrame, the path of a file, or the runs from simulate"
    return arguments.path(runs, "runs", expected)


def place_of(source: "Path | pd.DataFrame") -> str:
    """What a message calls the table."""
    return source.name if isinstance(source, Path) else "the table of runs"


def countable(system: System) -> dict[str, tuple[str, ...]]:
    """What a column may be, and the compartments that it adds up: one, or all of a name's.

    Continuous quantities are left out, since two solvers would differ in their last digits.
    """
    compartments = set(system.compartments) - {system.names[i] for i in system.continuous}
    parts: dict[str, tuple[str, ...]] = {}
    for group, strata in system.groups.items():
        if compartments.issuperset(strata):
            parts[group] = strata
            parts |= {name: (name,) for name in strata}
    return parts


def read(
    system: System, source: "Path | pd.DataFrame", observe: Mapping[str, str], options: TableOptions
) -> Runs:
    wanted = _wanted(system, observe, options.time)
    if isinstance(source, Path):  # whose reader names it in each message
        runs = read_runs(source, wanted, system.time_unit, options)
    else:
        with located(place_of(source)):
            runs = read_runs(source, wanted, system.time_unit, options)
    with located(place_of(source)):
        if len(runs.times) * len(system.names) > limits.RUN_VALUES:
            raise ModelError(
                f"its {len(runs.times):,} times are too many for this model, since one run may "
                f"hold {limits.RUN_VALUES:,} values. Keep fewer times."
            )
        _check_early_stops(system, runs)
    return replace(runs, times=_on_events(system, runs.times))


def what_was_read(system: System, source: "Path | pd.DataFrame", runs: Runs) -> tuple[str, str]:
    """The table's name, and what was understood of it."""
    when = moment(runs.times[-1], system.time_unit)
    if len(runs.times) > 1:
        when = f"{len(runs.times):,} times from {moment(runs.times[0], system.time_unit)} to {when}"
    line = f"{len(runs.labels):,} runs of {some_of(runs.names)}, at {when}"
    if runs.passed_over:
        line += f" (passed over {some_of(runs.passed_over)})"
    return place_of(source) + (f", sheet {runs.sheet}" if runs.sheet else ""), line


def _wanted(system: System, observe: Mapping[str, str], time: str | None) -> Wanted:
    compartments = countable(system)
    with_flows = system.with_flows()
    run = apart("run", system.columns)
    with located(system.name):
        for name in observe:
            choose(name, [*compartments, run, "t"], "compartment")
    if time and observe.get("t", time) != time:
        raise ModelError("--time and --observe name different columns of times. Keep one.")
    time = time or observe.get("t")
    usual_times = ["t", "time", "date", system.time_unit, plural(system.time_unit)]
    return Wanted(
        run=observe.get(run, run),
        time=[time] if time else [name for name in usual_times if name not in ("", *compartments)],
        compartments=list(compartments),
        renamed={name: heading for name, heading in observe.items() if name in compartments},
        others={*with_flows.columns, *with_flows.groups},
    )


def _on_events(system: System, times: np.ndarray) -> np.ndarray:
    """A time that is an event's but for rounding becomes the event's, so that it sees the event."""
    reach = times[-1] * 10.0 ** (1 - TIME_DIGITS) / 2
    moved = times.copy()
    for time, _ in system.schedule(times[-1] + reach):
        nearest = np.searchsorted(times, time - reach)
        if nearest < len(times) and 0 < times[nearest] < time:
            moved[nearest] = time
    return moved


def _check_early_stops(system: System, runs: Runs) -> None:
    """A run may stop only where nothing in the table could change again."""
    stopped = np.flatnonzero(runs.lengths < len(runs.times))
    if len(stopped) == 0:
        return
    parts = countable(system)
    can_rest = _rests_without_infection(system, runs)
    for run in stopped:
        last = dict(zip(runs.names, runs.counts[run, -1].tolist(), strict=True))
        empty = {part for name, count in last.items() if count == 0 for part in parts[name]}
        if not (can_rest and empty.issuperset(system.infected_names)):
            when = moment(runs.times[runs.lengths[run] - 1], system.time_unit)
            end = moment(runs.times[-1], system.time_unit)
            raise ModelError(
                f"run {brief(runs.labels[run])} stops at {when}, with {counts_in_words(last)}, "
                f"which could still change. Others go on to {end}, and leaving it out would bias "
                "the test. Record every run to the same end."
            )


def _rests_without_infection(system: System, runs: Runs) -> bool:
    """Whether the table's columns are sure to stay as they are once nobody is infected."""
    if not system.infected or system.events or can_return(system, runs.times[-1]):
        return False
    parts = countable(system)
    seen = {part for name in runs.names for part in parts[name]}
    infected = set(system.infected)
    for transition in system.transitions:
        changed = {i for i, amount in transition.change if amount}
        if any(system.names[i] in seen for i in changed) and not changed & infected:
            return False
    return True


def start_of(system: System, runs: Runs) -> np.ndarray:
    """The model's start, for each of the table's columns."""
    parts = countable(system)
    start = system.named_whole_start
    return np.array([sum(start[part] for part in parts[name]) for name in runs.names], dtype=float)


def check_start(system: System, runs: Runs, is_checked: np.ndarray | bool = True) -> None:
    """Refuse a row at t = 0 that is not the model's start, in the columns that are checked."""
    if runs.times[0] > 0:
        return
    start = start_of(system, runs)
    is_wrong = (runs.counts[:, 0] != start) & is_checked
    if not is_wrong.any():
        return
    run = int(np.argmax(is_wrong.any(axis=1)))
    wrong = np.flatnonzero(is_wrong[run])
    theirs = counts_in_words({runs.names[i]: runs.counts[run, 0, i] for i in wrong})
    ours = counts_in_words({runs.names[i]: start[i] for i in wrong})
    if (runs.counts[:, 0] == runs.counts[0, 0]).all():
        advice = "Give the model the same start, with --size and --start."
    else:
        advice = "Start every run there, and record it before the first step."
    raise ModelError(
        f"run {brief(runs.labels[run])} starts with {theirs}, but {system.name} starts with "
        f"{ours}. {advice}"
    )
