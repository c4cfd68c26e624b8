"""The observations of a fit, and what the model predicts for them."""

from typing import NamedTuple

import numpy as np

from epitwin.base.errors import ModelError, Unavailable
from epitwin.base.progress import Tick, no_tick
from epitwin.inference.fit.ranges import Ranges
from epitwin.inference.fit.result import Series, as_observed
from epitwin.inference.fit.values import FreeValues
from epitwin.inference.observations.columns import Column
from epitwin.inference.observations.reading import Observations
from epitwin.model.language.observed import chance_column, count_column, counters
from epitwin.model.stages import staged
from epitwin.model.system import System
from epitwin.ode.solver import integrate

MOST_EVALUATIONS = 100_000  # of the rates, in one solution of the ODE
USUAL_SOLUTIONS = 50  # for each free value, by which a search is about half done
LARGEST_MEAN = 1e60  # so that the search can take powers of the means


class Expected(NamedTuple):
    """Of one column, at each of its times."""

    means: np.ndarray  # of what is reported
    chances: np.ndarray  # that each one is


def expected(stages: System, column: Column, times: np.ndarray, states: np.ndarray) -> Expected:
    """From a solution at `times`, which include each start and end of the column's counts."""
    z = states[np.searchsorted(times, column.t)]
    if column.since is not None:
        counted = counters(stages)
        z[:, counted] -= states[np.searchsorted(times, column.since)][:, counted]
    nodes = [stages.columns[count_column(column.name)], stages.columns[chance_column(column.name)]]
    count, chance = stages.graph.evaluate(nodes, z.T, column.t)
    chances = np.broadcast_to(chance, column.t.shape)
    if not ((chances >= 0) & (chances <= 1)).all():
        raise ModelError(
            f"{stages.name}: the reporting of {column.name} must be from 0 to 1, as a chance is."
        )
    return Expected(chances * count, chances)


class Problem:
    """The observations, and the model's value for each at any point of the search.

    A point has a coordinate for each free value; see `values.Unknown`.
    """

    def __init__(self, free: FreeValues, observations: Observations, likelihood: str) -> None:
        """`free` makes observed systems."""
        self.free = free
        self.columns = columns = observations.columns
        self.likelihood = likelihood
        self.known_dispersion = observations.scheme.dispersion
        self.observed = np.concatenate([column.values for column in columns])
        self.ranges = Ranges.of(self.observed, np.concatenate([each.highs for each in columns]))
        self.uncensored = len(self.observed) - len(self.ranges)
        ends = [column.t for column in columns]
        beginnings = [column.since for column in columns if column.since is not None]
        self.times = np.unique(np.concatenate([[0], *ends, *beginnings]))
        self.failure = ""  # why `mean` last could not run the model
        self.tick: Tick = no_tick  # which is told roughly what share of a fit is done
        self._solutions = 0

    @property
    def has_enough_data(self) -> bool:
        return self.uncensored > len(self.free.unknowns) and self.times[-1] > 0

    def expected(self, point: np.ndarray) -> list[Expected]:
        """For each column. Raises if the model cannot be run."""
        self._solutions += 1
        usual = USUAL_SOLUTIONS * len(self.free.unknowns)
        self.tick(self._solutions / (self._solutions + usual))  # how many it takes is not known
        stages = staged(self.free.system_at(point))
        states = integrate(stages, self.times, budget=MOST_EVALUATIONS)
        return [expected(stages, column, self.times, states) for column in self.columns]

    def series(self, found: list[Expected]) -> list[Series]:
        """Each column beside the model's values for it. A range gives its nearest value."""
        series = []
        for column, (means, _) in zip(self.columns, found, strict=True):
            _, censored = as_observed(column)
            nearest = means.round() if self.ranges.are_whole else means
            observed = np.clip(nearest, column.values, column.highs)
            series.append(Series(column.name, column.kind, column.t, observed, censored, means))
        return series

    def check_first_guess(self) -> None:
        """A model that fails as it is given should say why."""
        try:
            self.expected(self.free.first_point())
        except Unavailable as why:
            raise ModelError(
                f"{self.free.system.name}: {why} over the span of the data. Check its time_unit."
            ) from None

    def mean(self, point: np.ndarray) -> np.ndarray:
        """The model's value for each observation.

        They are all nan where the model cannot be run, which turns the search back.
        """
        try:
            mean = np.concatenate([each.means for each in self.expected(point)])
        except (ModelError, Unavailable) as why:
            self.failure = str(why)
            return np.full(len(self.observed), np.nan)
        return np.clip(mean, -LARGEST_MEAN, LARGEST_MEAN)

    def neighbours(self, point: np.ndarray, i: int, step: float) -> tuple[np.ndarray, np.ndarray]:
        """The points a relative step above and below in coordinate i, or as far as bounds allow."""
        shift = np.zeros(len(point))
        shift[i] = step * max(1.0, abs(point[i]))
        return np.minimum(point + shift, self.free.high), np.maximum(point - shift, self.free.low)
