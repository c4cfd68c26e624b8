"""From the rows of every engine and size to the conclusion on each question."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epitwin.base import limits
from epitwin.base.intervals import Interval, t_quantile
from epitwin.compare.convergence import notes
from epitwin.compare.convergence.planner import Planner
from epitwin.compare.convergence.result import (
    BY_RUNS,
    BY_THEORY,
    END_OF_THE_PATH,
    ENDEMIC,
    LAST_PERIOD,
    Equilibria,
    EquilibriumRow,
    PathRow,
    Paths,
)
from epitwin.compare.convergence.trial import Outcome
from epitwin.compare.convergence.verdicts import combined, rounded_up
from epitwin.compare.equivalence import AGREES, DIFFERS
from epitwin.engines import Engine

MOST_EXTINCT_EARLY = 0.02  # a size at which more runs die out early is left out of the slope


@dataclass(frozen=True)
class Trust:
    """From what size something holds."""

    size: int | None
    by: str | None
    by_runs: int | None  # the smallest at which runs show it, whatever theory says


def judged(outcomes: list[Outcome], has_agent_features: bool) -> list[Outcome]:
    """Those that decide the verdicts.

    Where agents do more than the other engines can, it is they that are being asked about.
    """

    def does_more(engine: Engine) -> bool:
        return engine.own_rules or (engine.individuals and has_agent_features)

    return [outcome for outcome in outcomes if does_more(outcome.trial.engine)] or outcomes


def trust(
    rows: Sequence[EquilibriumRow | PathRow], leapers: set[str], predicted: float | None
) -> Trust:
    """By runs if they show a size, and otherwise by theory, unless any runs refute it.

    The `leapers` came only to try the predicted size, so they do not take its place.
    """
    by_runs = _trusted_from(rows)
    if predicted and predicted < (by_runs or limits.COUNT):
        size = rounded_up(predicted)
        is_refuted = any(row.verdict == DIFFERS and row.size >= size for row in rows)
        exact = [row for row in rows if row.engine not in leapers]
        # Runs that only lacked the numbers to agree would make their size too large.
        sizes_between = {row.size for row in exact if size <= row.size < (by_runs or 0)}
        is_shown = by_runs and _trusted_from(exact) == by_runs and not sizes_between
        if not is_refuted and not is_shown and size != by_runs:
            return Trust(size, BY_THEORY, by_runs)
    return Trust(by_runs, BY_RUNS if by_runs else None, by_runs)


def trust_in_the_long_run(
    deciding: list[Outcome], leapers: set[str], predicted: float | None
) -> Trust:
    """A size at which the mean agrees but too many runs die out counts against a prediction."""
    rows = []
    for outcome in deciding:
        row = outcome.long_run
        if outcome.answers_long_run and row.runs:
            dies_out = outcome.trial.from_equilibrium and outcome.dying_out == DIFFERS
            if dies_out:
                rows.append(replace(row, verdict=DIFFERS))
            elif outcome.long_run_holds or row.verdict != AGREES:
                rows.append(row)
    return trust(rows, leapers, predicted)


def on_equilibrium(
    planner: Planner, outcomes: list[Outcome], deciding: list[Outcome], trusted: Trust
) -> Equilibria:
    """A size that was beyond an engine's budget has a row only for the first engine."""
    answers = [each for each in outcomes if each.answers_long_run]
    first_engine = answers[0].trial.engine
    with_runs = [each for each in deciding if each.answers_long_run and each.long_run.runs]
    largest = max(with_runs or answers[:1], key=lambda each: each.trial.size).trial
    verdicts = [each.long_run.verdict for each in with_runs if each.trial.size == largest.size]
    endemic = planner.own.ode.endemic if largest.from_equilibrium else None
    if endemic:
        kind, ode = ENDEMIC, largest.target_equilibrium()
    else:
        kind = LAST_PERIOD if largest.ode.solution.period else END_OF_THE_PATH
        ode = largest.target_end()
    return Equilibria(
        kind=kind,
        ode=largest.at_written_size(ode),
        relaxation_time=endemic.relaxation_time if endemic else None,
        size=largest.size,
        verdict=combined(verdicts),
        trusted_from=trusted.size,
        trusted_by=trusted.by,
        rows=[
            each.long_run
            for each in answers
            if each.trial.looks or each.trial.engine == first_engine
        ],
    )


def on_path(planner: Planner, outcomes: list[Outcome], trusted: Trust) -> Paths:
    rows = [outcome.path for outcome in outcomes if outcome.path]
    slopes = {
        engine: _slope([row for row in rows if row.engine == engine])
        for engine in dict.fromkeys(outcome.trial.engine.name for outcome in outcomes)
    }
    return Paths(
        slope={engine: slope.value for engine, slope in slopes.items()},
        slope_ci={engine: slope.ci for engine, slope in slopes.items()},
        slope_note={engine: slope.note for engine, slope in slopes.items()},
        trough=planner.smallest.ode.trough,
        trusted_from=trusted.size,
        trusted_by=trusted.by,
        rows=rows,
    )


def _trusted_from(rows: Sequence[EquilibriumRow | PathRow]) -> int | None:
    """The smallest size that agrees, with none above it that differs."""
    trusted = None
    for size in sorted({row.size for row in rows}):
        verdict = combined(row.verdict for row in rows if row.size == size)
        if verdict == DIFFERS:
            trusted = None
        elif not trusted:
            trusted = size if verdict == AGREES else None
    return trusted


@dataclass(frozen=True)
class _Slope:
    value: float | None
    ci: Interval | None
    note: str | None


def _slope(rows: list[PathRow]) -> _Slope:
    """Of one engine, over the sizes at which hardly any run died out early, if there are two."""
    rows = [row for row in rows if row.rms > 0 and row.rms_ci]
    lasting = [row for row in rows if row.extinct_early <= MOST_EXTINCT_EARLY]
    note = None
    if len(lasting) < 2:
        note = notes.SLOPE_HAS_EXTINCTIONS
    elif len(lasting) < len(rows):
        rows = lasting
        note = notes.slope_taken_from(lasting[0].size)
    if len({row.size for row in rows}) < 2:
        return _Slope(None, None, notes.SLOPE_NEEDS_TWO_SIZES)
    slope, half_width = _least_squares(rows)
    return _Slope(slope, (slope - half_width, slope + half_width), note)


def _least_squares(rows: list[PathRow]) -> tuple[float, float]:
    """The slope of log(distance) on log(size), and the half-width of its 95% interval.

    Each size is weighted by its runs.
    """
    runs = np.array([row.runs for row in rows])
    x = np.log([row.size for row in rows])
    x -= np.average(x, weights=runs)
    y = np.log([row.rms for row in rows])
    # The standard error of a logarithm is the relative standard error of the distance.
    y_errors = [(row.rms_ci[1] / row.rms - 1) / t_quantile(row.runs) for row in rows if row.rms_ci]
    weights = runs * x / (runs @ x**2)
    error = float(np.linalg.norm(weights * y_errors))
    return float(weights @ y), t_quantile(min(row.runs for row in rows)) * error
