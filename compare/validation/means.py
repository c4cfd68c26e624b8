"""The test of equivalence: is every mean of the table within the tolerance of the exact one?"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epitwin.base.intervals import t_quantile
from epitwin.compare.equivalence import FEWEST_RUNS, RULE_OF_THREE

USUAL_ERRORS = 2.5  # by chance, the largest gap is seldom more standard errors than this
ROUND_NUMBERS = [digit * 10**power for power in range(1, 10) for digit in (1, 2, 3, 5, 7)]


@dataclass(frozen=True, eq=False, kw_only=True)
class Means:
    """The table's means beside the exact ones, each as (times, columns), after the start."""

    times: np.ndarray
    runs: int
    mean: np.ndarray
    sd: np.ndarray
    exact_runs: int
    exact_mean: np.ndarray
    exact_sd: np.ndarray
    peaks: np.ndarray  # of each column's exact mean

    @cached_property
    def scale(self) -> np.ndarray:
        """A column that is always empty has its gap in individuals."""
        return np.where(self.peaks > 0, self.peaks, 1)

    @cached_property
    def gap(self) -> np.ndarray:
        return (self.mean - self.exact_mean) / self.scale

    @cached_property
    def half_width(self) -> np.ndarray:
        """Of the gaps' simultaneous 95% intervals."""
        if self.runs < FEWEST_RUNS:
            return np.full(self.gap.shape, np.inf)
        return self._reach(t_quantile(self.runs, self.gap.size), self.runs, self.exact_runs)

    def _reach(self, errors: float, runs: int, exact_runs: int) -> np.ndarray:
        """So many standard errors of each gap, and one individual in runs too rare to be seen."""
        # A few runs may all have missed a minor outbreak, which the exact runs' spread includes.
        sd = np.maximum(self.sd, self.exact_sd)
        error = np.sqrt(sd**2 / runs + self.exact_sd**2 / exact_runs)
        unseen = np.where(sd > 0, RULE_OF_THREE / runs, 0)
        return (errors * error + unseen) / self.scale

    def bound(self) -> float:
        """What every gap is shown to be within."""
        return float((abs(self.gap) + self.half_width).max())

    def largest(self) -> tuple[int, int]:
        """The time and the column of the largest gap."""
        time, column = np.unravel_index(np.argmax(abs(self.gap)), self.gap.shape)
        return int(time), int(column)

    def runs_needed(self, tolerance: float) -> int | None:
        """A round number of runs that should show a right simulator to be within the tolerance."""
        for runs in ROUND_NUMBERS:
            if runs > self.runs:
                errors = t_quantile(runs, self.gap.size) + USUAL_ERRORS
                if self._reach(errors, runs, max(runs, self.exact_runs)).max() <= tolerance:
                    return runs
        return None
