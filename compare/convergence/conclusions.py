"""From the rows of every engine and size to the conclusion on each question."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epitwin.base.intervals import Interval, t_quantile
from epitwin.compare.convergence import notes
from epitwin.compare.convergence.reference import EndemicState
from epitwin.compare.convergence.result import (
    AGREES,
    DIFFERS,
    END_OF_THE_PATH,
    ENDEMIC,
    Equilibria,
    EquilibriumRow,
    PathRow,
    Paths,
    Trough,
)
from epitwin.compare.convergence.trial import Trial
from epitwin.compare.convergence.verdicts import combined

MOST_EXTINCT_EARLY = 0.02  # a size at which more runs die out early is left out of the slope


def judged_engines(trials: list[Trial], has_agent_features: bool) -> set[str]:
    """The names of the engines whose rows decide the verdicts.

    Where agents do more than the other engines can, it is they that are being asked about.
    """
    engines = {trial.engine for trial in trials}
    doing_more = [
        engine
        for engine in engines
        if engine.own_rules or (engine.individuals and has_agent_features)
    ]
    return {engine.name for engine in doing_more or engines}


def on_equilibrium(
    trials: list[Trial], rows: list[EquilibriumRow], judged: set[str], endemic: EndemicState | None
) -> Equilibria:
    """`endemic` is the equilibrium at the smallest size, or None if the runs' ends were judged."""
    deciding = [row for row in rows if row.engine in judged and row.runs]
    size = max((row.size for row in deciding), default=trials[0].size)
    verdict = combined(row.verdict for row in deciding if row.size == size)

    largest = next(trial for trial in trials if trial.size == size)
    if endemic:
        ode = largest.target_equilibrium()
        # The mean of a few survivors may agree, but that is no ground for trusting the ODE.
        telling = [
            row
            for row in deciding
            if row.verdict == DIFFERS or (row.extinct or 0) <= largest.tolerance
        ]
    else:
        ode = largest.target_end()
        telling = deciding
    return Equilibria(
        kind=ENDEMIC if endemic else END_OF_THE_PATH,
        ode=largest.at_written_size(ode),
        relaxation_time=endemic.relaxation_time if endemic else None,
        size=size,
        verdict=verdict,
        trusted_from=_trusted_from(telling),
        rows=rows,
    )


def on_path(
    trials: list[Trial], rows: list[PathRow], judged: set[str], trough: Trough | None
) -> Paths:
    slopes = {
        engine: _slope([row for row in rows if row.engine == engine])
        for engine in dict.fromkeys(trial.engine.name for trial in trials)
    }
    return Paths(
        slope={engine: slope.value for engine, slope in slopes.items()},
        slope_ci={engine: slope.ci for engine, slope in slopes.items()},
        slope_note={engine: slope.note for engine, slope in slopes.items()},
        trough=trough,
        trusted_from=_trusted_from([row for row in rows if row.engine in judged]),
        rows=rows,
    )


def trusted_for_both(equilibrium: Equilibria, path: Paths) -> int | None:
    if equilibrium.trusted_from and path.trusted_from:
        return max(equilibrium.trusted_from, path.trusted_from)
    return None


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
