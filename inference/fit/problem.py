"""What a fit observes, and what the model predicts for it."""

from dataclasses import dataclass

import numpy as np

from epitwin.base.errors import ModelError, Unavailable
from epitwin.inference.fit.result import Series
from epitwin.inference.fit.values import FreeValues
from epitwin.model.stages import staged
from epitwin.model.system import System
from epitwin.ode.solver import integrate


@dataclass(frozen=True)
class Observed:
    """One column of the data, without its gaps."""

    name: str
    t: np.ndarray
    since: np.ndarray | None  # when each count of incidence began; None for prevalence
    values: np.ndarray


def observed(
    model: System,
    name: str,
    times: np.ndarray,
    values: np.ndarray,
    period: float | None,
    likelihood: str,
    notes: list[str],
) -> Observed:
    """The usable rows of the column for `name`. Doubts about them are added to `notes`."""
    system, known = staged(model), np.isfinite(values)
    since = None
    if name not in system.columns and name not in system.groups:
        since = _beginnings(times, period, notes)
        if (known & (since < -1e-9) & (values > 0)).any():
            notes.append(
                f"the first count of {name} began before t = 0, and is left out. "
                "To use it, start the model a period earlier with --origin."
            )
        known &= since >= -1e-9
        since = np.maximum(since[known], 0)
    if not known.any():
        raise ModelError(f"the column for {name} has no values to fit.")
    if likelihood != "least-squares" and values[known].min() < 0:
        raise ModelError(
            f"the column for {name} has a negative count. Mend it, or use least-squares."
        )
    if likelihood != "least-squares" and (values[known] % 1).any():
        notes.append(f"the values for {name} are not whole counts, which {likelihood} assumes.")
    return Observed(name, times[known], since, values[known])


def _beginnings(times: np.ndarray, period: float | None, notes: list[str]) -> np.ndarray:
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


class Problem:
    """The observations, and the model's value for each at any coordinates u of the search."""

    def __init__(self, free: FreeValues, columns: list[Observed], likelihood: str) -> None:
        self.free, self.columns, self.likelihood = free, columns, likelihood
        self.seen = np.concatenate([column.values for column in columns])
        ends = [column.t for column in columns]
        beginnings = [column.since for column in columns if column.since is not None]
        self.times = np.unique(np.concatenate([[0], *ends, *beginnings]))
        self.failure = ""  # why the model last could not be run

    def series(self, u: np.ndarray) -> list[Series]:
        system = staged(self.free.at(u)).with_flows()
        states = integrate(system, self.times, budget=100_000)
        curves = dict(zip(system.columns, system.read(states, self.times).T, strict=True))
        found = []
        for column in self.columns:
            parts = system.groups.get(column.name, [column.name])
            curve = np.sum([curves[part] for part in parts], axis=0)
            kind, fitted = "prevalence", curve[np.searchsorted(self.times, column.t)]
            if column.since is not None:
                kind = "incidence"
                fitted = fitted - curve[np.searchsorted(self.times, column.since)]
            found.append(Series(column.name, kind, column.t, column.values, fitted))
        return found

    def mean(self, u: np.ndarray) -> np.ndarray:
        """All nan where the model cannot be run, which turns the search back."""
        try:
            mean = np.concatenate([series.fitted for series in self.series(u)])
        except (ModelError, Unavailable) as why:
            self.failure = str(why)
            return np.full(len(self.seen), np.nan)
        return np.clip(mean, -1e60, 1e60)  # so that the search can take their powers

    def neighbours(self, u: np.ndarray, i: int, step: float) -> list[np.ndarray]:
        """The points a step above and below u in coordinate i, or as far as the bounds allow."""
        shift = step * max(1.0, abs(u[i])) * np.eye(len(u))[i]
        return [np.minimum(u + shift, self.free.high), np.maximum(u - shift, self.free.low)]
