"""The times at which runs lose the infection, and the survival curve that they make."""

from dataclasses import dataclass

import numpy as np

from epitwin.abm.task import Batch
from epitwin.base.intervals import Interval, proportion_interval, share_interval
from epitwin.base.moments import Moments
from epitwin.model.structure.arrivals import lasting_sources, still_open
from epitwin.model.system import System


@dataclass(frozen=True)
class Survival:
    """The Kaplan-Meier curve of the share of runs that still carry the infection."""

    t: np.ndarray
    share: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Extinctions:
    """Counts exact extinction times against a fine grid, so that memory does not grow with runs.

    Its shares are of the runs that had the infection. Every censored run is censored at t_end, so
    the Kaplan-Meier estimate at a grid time is the plain share of runs still going, and its
    interval is binomial.
    """

    def __init__(self, system: System, t_end: float) -> None:
        self.system, self.t_end = system, t_end
        self.runs = self.infected = self.infected_at_the_end = 0
        self.sources: list[str] | None = None  # of cases that keep arriving, if in every run
        decades = np.arange(np.floor(np.log10(t_end)) - 4, np.log10(t_end) + 1)
        rounded = [float(f"{digit}e{int(decade)}") for decade in decades for digit in (1, 2, 5)]
        self._round_times = [t for t in rounded if t < t_end] + [t_end]
        fine = np.concatenate([np.linspace(0, 1, 201), np.geomspace(1e-4, 1, 301)])
        self.grid = np.unique(np.concatenate([t_end * fine, self._round_times]))
        self._counts = np.zeros(len(self.grid) + 1, dtype=int)
        self.durations = Moments()  # with censored runs at t_end: the restricted mean
        self.time_without = Moments()  # each run's share of the time with nobody infected

    def add(self, batch: Batch) -> None:
        ends, times = batch.states[:, -1], batch.extinction_times
        times = times[~np.isnan(times)]
        self.runs += len(ends)
        self.infected += len(times)
        self.infected_at_the_end += int(ends[:, list(self.system.infected)].any(axis=1).sum())
        self._counts += np.bincount(np.searchsorted(self.grid, times), minlength=len(self._counts))
        self.durations.add(np.minimum(times, self.t_end))
        self.time_without.add(1 - batch.infected_times / self.t_end)
        if not still_open(self.system, ends, self.t_end).all():
            self.sources = []
        elif self.sources is None:
            self.sources = lasting_sources(self.system, ends[0], self.t_end)

    def by(self, t: float) -> int:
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
        return Survival(
            self.grid, alive / self.infected, *proportion_interval(alive, self.infected)
        )
