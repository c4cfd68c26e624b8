"""The times at which runs lose the infection, and the survival curve that they make."""

from dataclasses import dataclass

import numpy as np

from epitwin.abm.task import Batch
from epitwin.base.intervals import Interval, proportion_interval, share_interval
from epitwin.base.moments import Moments
from epitwin.model.structure.arrivals import cases_keep_arriving, lasting_sources
from epitwin.model.system import System


@dataclass(frozen=True)
class Survival:
    """The Kaplan-Meier curve of the share of runs that still carry the infection.

    Attributes
    ----------
    t : numpy.ndarray
        A fine grid of times from 0 to `t_end`.
    share : numpy.ndarray
        At each time, of the runs that had the infection.
    low, high : numpy.ndarray
        Clopper and Pearson's 95% interval of each share.
    """

    t: np.ndarray
    share: np.ndarray
    low: np.ndarray
    high: np.ndarray


class ExtinctionTally:
    """Counts exact extinction times against a fine grid, so that memory does not grow with runs.

    Its shares are of the runs that had the infection. Every censored run is censored at t_end, so
    the Kaplan-Meier estimate at a grid time is the plain share of runs still going, and its
    interval is binomial.
    """

    def __init__(self, system: System, t_end: float) -> None:
        self.system = system
        self.t_end = t_end
        self.runs = 0
        self.infected = 0  # the runs that had the infection at some time
        self.infected_at_the_end = 0
        self.sources: list[str] | None = None  # of cases that keep arriving, if in every run
        self.durations = Moments()  # with censored runs at t_end: the restricted mean
        self.time_without = Moments()  # each run's share of the time with nobody infected
        self._round_times = _round_times(t_end)
        even_and_early = np.concatenate([np.linspace(0, 1, 201), np.geomspace(1e-4, 1, 301)])
        self.grid = np.unique(np.concatenate([t_end * even_and_early, self._round_times]))
        # Of the runs that end after one time of the grid and by the next. The last never end.
        self._counts = np.zeros(len(self.grid) + 1, dtype=int)

    def add(self, batch: Batch) -> None:
        last_states = batch.states[:, -1]
        times = batch.extinction_times[~np.isnan(batch.extinction_times)]
        still_infected = last_states[:, list(self.system.cases)].any(axis=1)
        self.runs += batch.runs
        self.infected += len(times)
        self.infected_at_the_end += int(still_infected.sum())
        self._counts += np.bincount(np.searchsorted(self.grid, times), minlength=len(self._counts))
        self.durations.add(np.minimum(times, self.t_end))
        self.time_without.add(1 - batch.infected_times / self.t_end)
        if not cases_keep_arriving(self.system, last_states, self.t_end).all():
            self.sources = []
        elif self.sources is None:
            self.sources = lasting_sources(self.system, last_states[0], self.t_end)

    def by(self, t: float) -> int:
        """How many runs have lost the infection by a time of the grid."""
        return int(self._counts[: np.searchsorted(self.grid, t, side="right")].sum())

    @property
    def possible(self) -> bool:
        """Whether there were runs that had an infection and could lose it for good."""
        return bool(self.infected) and not self.sources

    @property
    def share(self) -> float | None:
        return self.by(self.t_end) / self.infected if self.possible else None

    @property
    def interval(self) -> Interval | None:
        return share_interval(self.by(self.t_end), self.infected) if self.possible else None

    def telling_time(self) -> float:
        """The first round time by which 95% of runs have lost the infection, or else t_end."""
        nearly_all = max(0.95 * self.infected, 1)
        return next((t for t in self._round_times if self.by(t) >= nearly_all), self.t_end)

    def survival(self) -> Survival | None:
        if not self.possible:
            return None
        alive = self.infected - self._counts.cumsum()[:-1]
        low, high = proportion_interval(alive, self.infected)
        return Survival(self.grid, alive / self.infected, low, high)


def _round_times(t_end: float) -> list[float]:
    """Those such as 1, 2, 5, 10 and 20, over the last four or five decades; and then t_end."""
    decades = np.arange(np.floor(np.log10(t_end)) - 4, np.log10(t_end) + 1)
    times = [float(f"{digit}e{int(decade)}") for decade in decades for digit in (1, 2, 5)]
    return [t for t in times if t < t_end] + [t_end]
