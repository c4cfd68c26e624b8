"""What runs from the model's own start show, gathered as they finish."""

from dataclasses import dataclass

import numpy as np

from epitwin.abm.extinctions import ExtinctionTally
from epitwin.abm.summaries import Summariser
from epitwin.abm.task import Batch, Task
from epitwin.base.moments import Moments
from epitwin.compare.convergence.trial import Trial
from epitwin.compare.endings import EndingTally
from epitwin.compare.outbreaks import Outbreaks

DRAWN_RUNS = 40
# To tell timing from bias, each run is matched with the ODE at one of these lags, either way.
LAGS = np.geomspace(1e-6, 0.25, 60)  # as shares of the whole time
MOST_LAGGED_VALUES = 4e6


@dataclass(frozen=True)
class Curve:
    """The target ODE at the times at which the runs are seen."""

    times: np.ndarray
    is_even: np.ndarray  # distances and spreads are averaged over the evenly spaced times alone
    long_run_weights: np.ndarray  # of each time
    values: np.ndarray  # (times, compartments)
    peaks: np.ndarray

    @classmethod
    def of(cls, trial: Trial) -> "Curve":
        solution = trial.ode.solution
        return cls(
            times=solution.times,
            is_even=solution.is_even,
            long_run_weights=solution.long_run_weights,
            values=trial.target.path[:, trial.target_columns],
            peaks=trial.target_peaks(),
        )

    def distances(self, runs: np.ndarray) -> np.ndarray:
        """Each run's root-mean-square distance from it, relative to the peaks."""
        relative = (runs - self.values)[:, self.is_even] / self.peaks
        return np.sqrt(np.square(relative).mean(axis=(1, 2)))

    def spread(self, sd: np.ndarray) -> float:
        """The root mean square of standard deviations, relative to the peaks."""
        relative = sd[self.is_even] / self.peaks
        return float(np.sqrt(np.square(relative).mean()))


class PathTally:
    """The task's last variable counts infections."""

    def __init__(self, trial: Trial, task: Task, curve: Curve) -> None:
        self._trial = trial
        self._task = task
        self._curve = curve
        self._lagged = _lagged_curves(trial, curve)
        self.values = Moments()
        self.long_run = Moments()
        self.distances = Moments()
        self.totals = Summariser()
        self.drawn: np.ndarray | None = None  # the totals of the first few runs
        self.extinctions = ExtinctionTally(task.system, task.times[-1])
        self.outbreaks = Outbreaks()
        self.endings = EndingTally(trial.ode.solution.course, trial.ode.growth)
        # Of the runs that stay with the ODE: their gaps, as they are and once lags are allowed for.
        self.lasting_gaps = Moments()
        self.gaps_after_lags = Moments()

    def add(self, batch: Batch) -> None:
        trial = self._trial
        values = self._task.system.column_values(batch.states, self._task.times)[..., trial.columns]
        totals = trial.totals(values)
        self.values.add(values)
        self.long_run.add(self._curve.long_run_weights @ values)
        self.distances.add(self._curve.distances(values))
        self.totals.add(totals)
        if self.drawn is None:
            self.drawn = totals[:DRAWN_RUNS].copy()
        self.extinctions.add(batch)
        self.outbreaks.add(batch)
        self.endings.add(batch)
        trial.keep_features(values, batch.extinction_times)
        self._add_lasting(values[self.endings.stay_with_the_ode(batch)] / self._curve.peaks)

    def _add_lasting(self, runs: np.ndarray) -> None:
        """`runs` are relative to the peaks."""
        if not len(runs):
            return
        self.lasting_gaps.add(runs - self._curve.values / self._curve.peaks)
        lagged = self._lagged.reshape(len(self._lagged), -1)
        # The squared distance from each lagged curve, but for a term that they share.
        distances = np.square(lagged).sum(axis=1) - 2 * runs.reshape(len(runs), -1) @ lagged.T
        self.gaps_after_lags.add(runs - self._lagged[distances.argmin(axis=1)])


def _lagged_curves(trial: Trial, curve: Curve) -> np.ndarray:
    """The target at each lag, relative to its peaks: (lags, times, compartments)."""
    every = 1 + int(2 * len(LAGS) * curve.values.size / MOST_LAGGED_VALUES)
    lags = np.concatenate([-LAGS[::every], [0], LAGS[::every]])
    solution = trial.target.solution
    times = solution.fine_times
    places = np.interp(curve.times - times[-1] * lags[:, None], times, np.arange(len(times)))
    below = np.minimum(places.astype(int), len(times) - 2)
    share = (places - below)[..., None]
    path = trial.target.fine_path[:, trial.target_columns] / curve.peaks
    return np.asarray((1 - share) * path[below] + share * path[below + 1])
