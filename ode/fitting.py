"""`fit`: parameters and starting counts from observed prevalence or incidence."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from scipy.optimize import least_squares

from ..model.definition import Model, checked
from ..model.errors import ModelError, Unavailable, brief, choose, located, number, warn, whole
from ..model.observations import Layout, read_observations
from . import likelihood as measures
from .fitted import Estimate, Fit, Series
from .solver import integrate


@dataclass(frozen=True)
class _Unknown:
    """A fitted value, which the search sees as its logarithm if it is positive."""

    name: str
    is_count: bool
    guess: float
    low: float
    high: float

    @property
    def logged(self) -> bool:
        return self.low >= 0 and self.guess > 0

    def coordinate(self, value: float) -> float:
        if self.logged:  # measured from the guess, so that one step size suits all
            return math.log(value / self.guess) + 1 if value > 0 else -math.inf
        return value / (abs(self.guess) or 1)

    def value(self, u: float) -> float:
        value = (
            self.guess * math.exp(min(u - 1, 600)) if self.logged else u * (abs(self.guess) or 1)
        )
        return float(min(max(value, self.low), self.high))


def _unknown(model: Model, name: str, bounds: Sequence[float | None]) -> _Unknown:
    known = {**model.start, **model.parameters}
    guess, is_count = known[choose(name, known, "parameter or compartment")], name in model.start
    if np.ndim(guess):
        raise ModelError(
            f"{name} is an array. Write its entries with single parameters, and fit those."
        )
    entry = {"min": 0} if is_count else model._spec["parameters"][name]
    low = entry.get("min", 0 if guess >= 0 else -math.inf)
    high = entry.get("max", math.inf)
    if bounds[0] is not None:
        low = max(entry.get("min", -math.inf), number(bounds[0], f"the lower bound of {name}"))
    if bounds[1] is not None and bounds[1] != math.inf:
        high = min(high, number(bounds[1], f"the upper bound of {name}"))
    if low >= high:
        raise ModelError(f"the bounds of {name} leave no room: {low:g} to {high:g}. Widen them.")
    if not low < guess < high and guess:
        guess = (
            (low + high) / 2
            if math.isfinite(low + high)
            else 1.1 * float(np.clip(guess, low, high))
        )
    return _Unknown(name, is_count, float(np.clip(guess, low, high)), low, high)


def _intervals(times: np.ndarray, period: float | None, notes: list[str]) -> np.ndarray:
    """When the count of incidence in each row began."""
    steps = np.diff(times)
    if period:
        return times - period
    usual = float(np.quantile(steps, 0.5, method="lower")) if len(steps) else float(times[0])
    regular = period is None and 2 * np.sum(abs(steps - usual) <= 0.11 * usual) > len(steps)
    missing = regular & (steps > 1.5 * usual)
    if missing.any():
        notes.append(
            f"rows seem to be missing, so a count after a gap is taken to cover {usual:g}, like "
            "the others. If it covers the whole gap, give --period 0."
        )
    first = times[0] - usual if regular and times[0] > usual else 0 if times[0] else -1
    return np.append(first, np.where(missing, times[1:] - usual, times[:-1]))


class _Problem:
    def __init__(self, model: Model, unknowns: list[_Unknown], kind: str) -> None:
        self.model, self.unknowns, self.kind = model, unknowns, kind
        self.notes: list[str] = []
        self.parts: list[tuple[str, np.ndarray, np.ndarray | None, np.ndarray]] = []

    def observe(
        self, name: str, times: np.ndarray, values: np.ndarray, period: float | None
    ) -> None:
        system, known = self.model._staged, np.isfinite(values)
        starts = None
        if name not in system.columns and name not in system.groups:
            starts = _intervals(times, period, self.notes)
            if (known & (starts < -1e-9) & (values > 0)).any():
                self.notes.append(
                    f"the first count of {name} began before t = 0, and is left out. "
                    "To use it, start the model a period earlier with --origin."
                )
            known &= starts >= -1e-9
            starts = np.maximum(starts[known], 0)
        if not known.any():
            raise ModelError(f"the column for {name} has no values to fit.")
        if self.kind != "least-squares" and values[known].min() < 0:
            raise ModelError(
                f"the column for {name} has a negative count. Mend it, or use least-squares."
            )
        if self.kind != "least-squares" and (values[known] % 1).any():
            self.notes.append(
                f"the values for {name} are not whole counts, which {self.kind} assumes."
            )
        self.parts.append((name, times[known], starts, values[known]))
        self.seen = np.concatenate([part[3] for part in self.parts])
        ends = [when for part in self.parts for when in part[1:3] if when is not None]
        self.times = np.unique(np.concatenate([[0], *ends]))

    def at(self, u: np.ndarray) -> Model:
        keys: dict[str, dict[str, float]] = {}
        for unknown, coordinate in zip(self.unknowns, u, strict=True):
            keys.setdefault("start" if unknown.is_count else "parameters", {})[unknown.name] = (
                unknown.value(coordinate)
            )
        return self.model._with(**keys)

    def predictions(self, u: np.ndarray) -> list[np.ndarray]:
        system = self.at(u)._staged.with_flows()
        states = integrate(system, self.times, budget=100_000)
        columns = dict(zip(system.columns, system.read(states, self.times).T, strict=True))
        found = []
        for name, ends, starts, _ in self.parts:
            curve = np.sum([columns[part] for part in system.groups.get(name, [name])], axis=0)
            before = 0 if starts is None else curve[np.searchsorted(self.times, starts)]
            found.append(curve[np.searchsorted(self.times, ends)] - before)
        return found

    def mean(self, u: np.ndarray) -> np.ndarray:
        """Absurdly large where the model cannot be run, which turns the search back."""
        try:
            return np.concatenate(self.predictions(u))
        except (ModelError, Unavailable):
            return np.full(len(self.seen), 1e6 * (1 + abs(self.seen).max()))

    def descend(self, u: np.ndarray, bounds: np.ndarray) -> tuple[float, np.ndarray, float]:
        """(cost, coordinates, dispersion) at the minimum that is nearest to u."""
        k = 10.0
        for _ in range(6):
            best = least_squares(
                lambda v, k=k: measures.residuals(self.kind, self.seen, self.mean(v), k),
                u,
                jac=lambda v, k=k: self.slopes(
                    v, bounds, lambda m: measures.residuals(self.kind, self.seen, m, k), False
                ),
                bounds=tuple(bounds),
                max_nfev=60,
                xtol=1e-9,
                gtol=1e-13,
            )
            u, cost, before = best.x, 2 * best.cost, k
            if self.kind != "negative-binomial":
                break
            k, cost = measures.best_dispersion(self.seen, self.mean(u))
            if math.isclose(k, before, rel_tol=0.01):
                break
        return float(cost), u, k

    def slopes(self, u: np.ndarray, bounds: np.ndarray, of: Any, central: bool) -> np.ndarray:
        """By differences, with steps well above the solver's error and inside the bounds."""
        columns, here = [], None if central else of(self.mean(u))
        for step in (1e-4 if central else 1e-6) * np.eye(len(u)):
            low = np.maximum(u - step, bounds[0])
            high = np.minimum(u + step, bounds[1])
            if central:
                columns.append((of(self.mean(high)) - of(self.mean(low))) / (high - low).sum())
            else:
                other = high if (high - u).sum() >= (u - low).sum() / 2 else low
                columns.append((of(self.mean(other)) - here) / (other - u).sum())
        return np.column_stack(columns)


def fit(
    model: Model,
    data: Any,
    *,
    free: Sequence[str],
    observe: Mapping[str, str],
    likelihood: str = "least-squares",
    bounds: Mapping[str, Sequence[float | None]] | None = None,
    starts: int = 6,
    period: float | None = None,
    seed: int = 0,
    time: str | None = None,
    origin: str | float | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Fit:
    """Fit the ODE to `data`, a file or a DataFrame whose first column is times or dates.

    `free` names parameters and compartments (their starting counts). `observe` maps each observed
    compartment (prevalence) or transition (incidence over the `period` before each row) to its
    column. The search begins at the model's values and at `starts - 1` points around them.
    """
    system = checked(model)._compartmental("a fit").with_flows()
    names = list(dict.fromkeys([free] if isinstance(free, str) else free))
    bounds = dict(bounds or {})
    if not names or not isinstance(observe, Mapping) or not observe:
        raise ModelError(
            'a fit needs `free` and `observe`, as in free=["beta"], '
            f'observe={{"I": "cases"}}, not {brief(observe)}.'
        )
    with located(model.name):
        for name in bounds:
            choose(name, names, "free value")
        for name in observe:
            choose(name, {**system.groups, **system.columns}, "compartment or transition")
        unknowns = [_unknown(model, name, bounds.get(name, (None, None))) for name in names]
    problem = _Problem(model, unknowns, choose(likelihood, measures.KINDS, "likelihood"))
    layout = Layout(time, origin, dates, decimal, sheet)
    times, values = read_observations(data, list(observe.values()), model.time_unit, layout)
    for name, column in zip(observe, values.T, strict=True):
        problem.observe(
            name, times, column, None if period is None else number(period, "period", 0)
        )
    if len(problem.seen) <= len(names) or problem.times[-1] == 0:
        raise ModelError(
            f"{len(problem.seen)} observation(s) cannot fix {len(names)} value(s). Free fewer."
        )
    box = np.array([[x.coordinate(x.low), x.coordinate(x.high)] for x in unknowns]).T
    first = np.array([x.coordinate(x.guess) for x in unknowns])
    try:
        problem.predictions(first)  # a model that fails as given should say why
    except Unavailable as why:
        raise ModelError(
            f"{model.name}: {why} over the span of the data. Check its time_unit."
        ) from None
    rng = np.random.default_rng(whole(seed, "seed", 0))
    near = np.maximum(box[0], first - 2.3), np.minimum(box[1], first + 2.3)
    scattered = rng.uniform(*near, (10 * (whole(starts, "starts", 1, 1000) - 1), len(first)))
    # Most scattered points give no epidemic at all, where the search has no slope to follow.
    misfit = [
        np.square(measures.residuals(likelihood, problem.seen, problem.mean(u), 10)).sum()
        for u in scattered
    ]
    origins = [first, *scattered[np.argsort(misfit)[: int(starts) - 1]]]
    _, u, k = min((problem.descend(u, box) for u in origins), key=lambda found: found[0])
    return _result(problem, u, k, box)


def _result(problem: _Problem, u: np.ndarray, k: float, box: np.ndarray) -> Fit:
    """Wald intervals from the Fisher information, on the scale that the search used."""
    kind, notes, unknowns = problem.kind, problem.notes, problem.unknowns
    predictions = problem.predictions(u)
    mean, freedom = np.concatenate(predictions), len(problem.seen) - len(u)
    sd = np.sqrt(measures.variance(kind, mean, k))
    scatter = float(np.square((problem.seen - mean) / sd).sum() / freedom)
    if kind == "poisson" and scatter > 2:
        notes.append(
            f"the counts scatter {scatter:.3g} times as much as Poisson counts, so the "
            "intervals are too narrow. Use negative-binomial."
        )
    factors = {"least-squares": scatter, "poisson": 1, "negative-binomial": len(mean) / freedom}
    slopes = problem.slopes(u, box, lambda m: m / sd, central=True)
    norms = np.linalg.norm(slopes, axis=0)
    idle = norms <= 1e-6 * np.linalg.norm(mean / sd)
    _, sizes, directions = np.linalg.svd(
        np.where(idle, 0, slopes / (norms + 1e-300)), full_matrices=False
    )
    loose = np.linalg.norm(directions[sizes < 2e-5], axis=0) > 0.01
    root = directions[sizes >= 2e-5].T / sizes[sizes >= 2e-5]
    errors = np.linalg.norm(root, axis=1)
    tied = [
        x.name
        for x, is_loose, error, is_idle in zip(unknowns, loose, errors, idle, strict=True)
        if not is_idle and (is_loose or error > 20)
    ]
    if tied:
        notes.append(
            f"the data {'cannot' if (loose & ~idle).any() else 'can hardly'} tell "
            f"{' and '.join(tied)} apart. Fix one of them, or observe more."
        )
    reach = special.ndtri(0.975) if kind == "poisson" else special.stdtrit(freedom, 0.975)
    estimates = {}
    for i, x in enumerate(unknowns):
        half, reason = reach * math.sqrt(factors[kind]) * errors[i] / (norms[i] + 1e-300), None
        if idle[i]:
            reason = "it has no effect on what is observed"
        elif loose[i]:
            reason = "it cannot be told apart from the others"
        elif min(u[i] - box[0, i], box[1, i] - u[i]) < 1e-6:
            reason = "it is at one of its bounds"
        if reason and not (loose[i] and not idle[i]):
            notes.append(f"{x.name} has no interval: {reason}.")
        estimates[x.name] = Estimate(
            x.value(u[i]), None if reason else (x.value(u[i] - half), x.value(u[i] + half)), reason
        )
    for note in dict.fromkeys(notes):
        warn(f"{problem.model.name}: {note}")
    series = [
        Series(name, "prevalence" if starts is None else "incidence", ends, seen, fitted)
        for (name, ends, starts, seen), fitted in zip(problem.parts, predictions, strict=True)
    ]
    rss = float(np.square(problem.seen - mean).sum())
    dispersion = k if kind == "negative-binomial" else None
    return Fit(estimates, rss, kind, dispersion, series, list(dict.fromkeys(notes)), problem.at(u))
