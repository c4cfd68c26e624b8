"""The observations of a fit, and what the model predicts for them."""

import numpy as np

from epitwin.base.errors import ModelError, Unavailable
from epitwin.inference.fit.columns import Column
from epitwin.inference.fit.result import INCIDENCE, PREVALENCE, Series
from epitwin.inference.fit.values import FreeValues
from epitwin.model.stages import staged
from epitwin.ode.solver import integrate

MOST_EVALUATIONS = 100_000  # of the rates, in one solution of the ODE
LARGEST_MEAN = 1e60  # so that the search can take powers of the means


class Problem:
    """The observations, and the model's value for each at any point of the search.

    A point has a coordinate for each free value; see `values.Unknown`.
    """

    def __init__(self, free: FreeValues, columns: list[Column], likelihood: str) -> None:
        self.free = free
        self.columns = columns
        self.likelihood = likelihood
        self.observed = np.concatenate([column.values for column in columns])
        ends = [column.t for column in columns]
        beginnings = [column.since for column in columns if column.since is not None]
        self.times = np.unique(np.concatenate([[0], *ends, *beginnings]))
        self.failure = ""  # why `mean` last could not run the model

    def series(self, point: np.ndarray) -> list[Series]:
        """Each column beside the model's values for it. Raises if the model cannot be run."""
        stages = staged(self.free.system_at(point)).with_flows()
        states = integrate(stages, self.times, budget=MOST_EVALUATIONS)
        curves = dict(zip(stages.columns, stages.column_values(states, self.times).T, strict=True))
        series = []
        for column in self.columns:
            parts = stages.groups.get(column.name, [column.name])
            total = np.sum([curves[part] for part in parts], axis=0)
            series.append(self._read_off(column, total))
        return series

    def _read_off(self, column: Column, curve: np.ndarray) -> Series:
        """For incidence, `curve` is the cumulative count."""
        at_ends = curve[np.searchsorted(self.times, column.t)]
        if column.since is None:
            return Series(column.name, PREVALENCE, column.t, column.values, at_ends)
        at_beginnings = curve[np.searchsorted(self.times, column.since)]
        return Series(column.name, INCIDENCE, column.t, column.values, at_ends - at_beginnings)

    def mean(self, point: np.ndarray) -> np.ndarray:
        """The model's value for each observation.

        They are all nan where the model cannot be run, which turns the search back.
        """
        try:
            mean = np.concatenate([series.fitted for series in self.series(point)])
        except (ModelError, Unavailable) as why:
            self.failure = str(why)
            return np.full(len(self.observed), np.nan)
        return np.clip(mean, -LARGEST_MEAN, LARGEST_MEAN)

    def neighbours(self, point: np.ndarray, i: int, step: float) -> tuple[np.ndarray, np.ndarray]:
        """The points a relative step above and below in coordinate i, or as far as bounds allow."""
        shift = np.zeros(len(point))
        shift[i] = step * max(1.0, abs(point[i]))
        return np.minimum(point + shift, self.free.high), np.maximum(point - shift, self.free.low)
