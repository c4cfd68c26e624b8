"""Refusing counts that need more individuals than the model has, whatever its rates."""

import math
from functools import lru_cache

import numpy as np
from scipy import special
from scipy.optimize import linprog

from epitwin.base.errors import ModelError
from epitwin.inference.observations.columns import Column
from epitwin.inference.observations.counts import NEGATIVE_BINOMIAL, OF_INDIVIDUALS
from epitwin.inference.observations.reading import Observations
from epitwin.model.changes import movement
from epitwin.model.language.observed import count_column
from epitwin.model.outcomes import summed_variables
from epitwin.model.system import System

BEYOND_NOISE = 1e-6  # a count this unlikely, even if everybody is a case, is taken as impossible
OVERDISPERSION = 2  # the factor by which a negative binomial's mean is allowed to be out
SLACK = 1e-6


def check_possible(system: System, observations: Observations) -> None:
    """Of an observed system whose start is known. Only plain sums of counts are checked."""
    for column in observations.columns:
        variables = summed_variables(system.graph, system.columns[count_column(column.name)])
        if not variables:
            continue
        is_adding_up = column.since is not None and (column.since[1:] >= column.t[:-1]).all()
        totals = column.values.cumsum() if is_adding_up else column.values
        if totals.max() <= system.whole_start[variables].sum():
            continue
        most = _most(system, variables)
        for row in np.flatnonzero(_is_beyond(observations.likelihood, totals, most))[:1]:
            raise ModelError(_too_many(system, column, row, totals[row], most))


def _most(system: System, variables: list[int]) -> float:
    """That their sum can reach by any firings and moves, if no count may end below 0."""
    if any(i < system.n for i in system.set_by_events):
        return math.inf
    changes = [system.stoichiometry]
    for source, target, _ in (move for event in system.events for move in event.moves):
        changes.append(np.zeros((len(system.names), 1)))
        for i, amount in movement(source, target):
            changes[-1][i] = amount
    change = tuple(map(tuple, np.hstack(changes).tolist()))
    start = np.maximum(system.whole_start, system.start)  # for the runs, and for the ODE
    counts = tuple(start[: system.n].tolist())
    gain = _greatest_gain(change, counts, tuple(variables))
    return math.floor(start[variables].sum() + gain + SLACK) if math.isfinite(gain) else gain


@lru_cache(maxsize=16)  # a user's sampler asks again for each of its parameters
def _greatest_gain(
    change: tuple[tuple[float, ...], ...], counts: tuple[float, ...], variables: tuple[int, ...]
) -> float:
    """`change` has a row for each variable, of which the first are the counts."""
    matrix = np.array(change)
    best = linprog(-matrix[list(variables)].sum(axis=0), A_ub=-matrix[: len(counts)], b_ub=counts)
    return -best.fun if best.success else math.inf


def _is_beyond(likelihood: str, totals: np.ndarray, most: float) -> np.ndarray:
    if likelihood in OF_INDIVIDUALS or math.isinf(most):
        return totals > most
    mean = OVERDISPERSION * most if likelihood == NEGATIVE_BINOMIAL else most
    return (totals > most) & (special.pdtrc(totals - 1, mean) < BEYOND_NOISE)


def _too_many(system: System, column: Column, row: int, total: float, most: float) -> str:
    value = column.values[row]
    if value > most or total == value:
        fault = f"has {value:,.0f} for {column.name}"
        advice = "Mend the row, or give a larger --size."
    else:
        fault = f"brings the counts of {column.name} to {total:,.0f} in all"
        advice = "If they are cumulative, give --cumulative; otherwise give a larger --size."
    return (
        f"{column.places[row]} {fault}, but {system.name} allows at most {most:,.0f} among its "
        f"{system.size:,.0f} individuals. {advice}"
    )
