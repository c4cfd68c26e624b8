"""R0 for many values of some parameters at once, where the model's form makes that safe."""

from collections.abc import Callable

import numpy as np

from epitwin.model.bulk import WeightedSum
from epitwin.model.own_values import Values
from epitwin.model.system import HUGE, System
from epitwin.ode.reproduction.generations import in_circulation, new_cases
from epitwin.ode.reproduction.number import R0Finding

TRACE = 2.0**-200  # of infection. A ratio of polynomials is linear there, to rounding.
MOST_ENTRIES = 5_000_000  # of the slopes of all rates, at all the values
CLEARLY_POSITIVE = 1e-9  # an eigenvalue of V, as a share of its largest entry
SAME_R0 = 1e-9  # relative


def reproduction_numbers(
    stages: System, own: Values, find_one: Callable[[int], R0Finding]
) -> np.ndarray:
    """For each row of the system's own values: R0, or nan if it must be found on its own.

    Rows with zeros in the same places are of one kind. `find_one`, which takes a row, gives each
    kind its disease-free state, and must confirm the R0 found here.
    """
    [count] = {len(column) for column in own.values()}
    found = np.full(count, np.nan)
    entries = count * len(stages.rates) * len(stages.infected)
    if entries > MOST_ENTRIES or not _is_plain(stages):
        return found
    zeros = np.column_stack([column == 0 for column in own.values()])
    for rows in _kinds(zeros):
        first = find_one(int(rows[0]))
        if first.R0 is None or first.disease_free is None:
            continue
        z: dict[int, float | np.ndarray] = dict(enumerate(stages.start))
        z |= dict(enumerate(stages.without_infected(first.disease_free.state)[: stages.n]))
        z |= {stages.names.index(name): column[rows] for name, column in own.items()}
        values = _spectral_radii(*_matrices(stages, z, len(rows)))
        if np.isclose(values[0], first.R0, rtol=SAME_R0, atol=0):
            found[rows] = values
    return found


def _is_plain(stages: System) -> bool:
    """Whether the values leave the disease-free state alone, and the infected enter plainly."""
    if not stages.autonomous:
        return False
    graph = stages.graph
    infected = set(stages.infected)
    nodes = graph.order(stages.rates)
    for node, variables in zip(nodes, graph.reads(nodes), strict=True):
        op = graph[node].op
        is_rational = op in ("var", "add", "mul", "div") or isinstance(op, WeightedSum)
        if not is_rational and not variables.isdisjoint(infected):
            return False

    def without_cases(i: int) -> tuple[float, float]:
        return (0.0, 0.0) if i in infected else stages.own_ranges.get(i, (0.0, HUGE))

    ranges = graph.ranges(stages.rates, without_cases)
    going_on = [each for each, ends in zip(stages.transitions, ranges, strict=True) if any(ends)]
    if any(i in infected for transition in going_on for i, _ in transition.change):
        return False
    return graph.variables(each.rate for each in going_on).isdisjoint(stages.own_ranges)


def _kinds(patterns: np.ndarray) -> list[np.ndarray]:
    """The rows of each distinct row of true and false."""
    if (patterns == patterns[0]).all():
        return [np.arange(len(patterns))]
    _, kind = np.unique(patterns, axis=0, return_inverse=True)
    return [np.flatnonzero(kind == each) for each in range(kind.max() + 1)]


def _matrices(
    stages: System, z: dict[int, float | np.ndarray], count: int
) -> tuple[np.ndarray, np.ndarray]:
    """F and V, each as (rows, infected, infected)."""
    infected = list(stages.infected)
    slopes = np.empty((count, len(stages.rates), len(infected)))
    for column, i in enumerate(infected):
        for j, rate in enumerate(stages.graph.evaluate(stages.rates, z | {i: TRACE})):
            slopes[:, j, column] = rate / TRACE
    cases = new_cases(stages, infected)
    return cases @ slopes, (cases - stages.stoichiometry[infected]) @ slopes


def _spectral_radii(F: np.ndarray, V: np.ndarray) -> np.ndarray:
    """nan for a row that is at all unusual, or that has zeros where the first has none."""
    radii = np.full(len(F), np.nan)
    both = np.concatenate([F, V], axis=1)
    usual = (np.isfinite(both) & (np.sign(both) == np.sign(both[0]))).all(axis=(1, 2))
    F, V = F[usual], V[usual]
    if not usual[0] or not len(types := in_circulation(F[0], V[0])):
        return radii
    slowest = np.linalg.eigvals(V).real.min(axis=1)
    stable = slowest > CLEARLY_POSITIVE * abs(V).max(axis=(1, 2))
    F, V = (matrix[stable][:, types][:, :, types] for matrix in (F, V))
    rows = np.flatnonzero(usual)[stable]
    radii[rows] = abs(np.linalg.eigvals(F @ np.linalg.inv(V))).max(axis=1, initial=0)
    return radii
