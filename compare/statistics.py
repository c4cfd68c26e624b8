"""Intervals for what independent runs show, and the times at which they lose the infection."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..abm.summaries import Moments
from ..abm.task import Batch
from ..model.arrivals import lasting_sources, still_open
from ..model.system import System

Interval = tuple[float, float]


def proportion_interval(hits: np.ndarray | int, runs: int) -> tuple[np.ndarray, np.ndarray]:
    """Clopper and Pearson's 95% interval, which covers at least that often, even at 0 hits."""
    k = np.asarray(hits, dtype=float)
    low = special.betaincinv(np.maximum(k, 1), runs - k + 1, 0.025)
    high = special.betaincinv(k + 1, np.maximum(runs - k, 1), 0.975)
    return np.where(k > 0, low, 0.0), np.where(k < runs, high, 1.0)


def share_interval(hits: int, runs: int) -> Interval:
    low, high = proportion_interval(hits, runs)
    return float(low), float(high)


def t_quantile(runs: int, intervals: int = 1) -> float:
    """For so many simultaneous 95% intervals of means, by Bonferroni's bound."""
    return float(special.stdtrit(runs - 1, 1 - 0.025 / intervals)) if runs > 1 else np.inf


def mean_interval(moments: Moments) -> Interval | None:
    if moments.count < 2:
        return None
    half = t_quantile(moments.count) * float(moments.sd) / moments.count**0.5
    return max(float(moments.mean) - half, 0.0), float(moments.mean) + half


class RatioOfSums:
    """Estimates E[a] / E[n] from independent runs, with the delta method's standard error."""

    def __init__(self) -> None:
        self.contributors = 0
        self._sums = np.zeros((5, 1))

    def add(self, a: np.ndarray, n: np.ndarray) -> None:
        """`a` is (runs, columns), and `n` is (runs,)."""
        weight = np.broadcast_to(n[:, None], a.shape)
        self._sums = self._sums + np.sum([a, weight, a * a, a * weight, weight * weight], axis=1)
        self.contributors += int(np.count_nonzero(n))

    @property
    def value(self) -> np.ndarray:
        return np.asarray(self._sums[0] / self._sums[1])

    @property
    def error(self) -> np.ndarray:
        _, n, aa, an, nn = self._sums
        squares = np.maximum(aa - 2 * self.value * an + self.value**2 * nn, 0)
        return np.asarray(np.sqrt(squares * self.contributors / (self.contributors - 1)) / n)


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
