"""The equivalence test: is every gap between the means and the ODE within the tolerance?"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from epitwin.base.intervals import t_quantile
from epitwin.compare.convergence.result import AGREES, DIFFERS, INCONCLUSIVE

FEWEST_RUNS = 5  # fewer cannot show their own spread well enough to support a verdict
RULE_OF_THREE = 3  # what none of n tries shows has a chance below 3 / n, with 95% confidence


@dataclass(frozen=True)
class Gaps:
    """Means less the ODE's values, and the half-widths of their simultaneous 95% intervals.

    Both are relative to `scale`, and have a last axis for compartments.
    """

    gap: np.ndarray
    half_width: np.ndarray
    scale: np.ndarray  # of each compartment, in individuals
    runs: int

    @classmethod
    def of(
        cls, gap: np.ndarray, error: np.ndarray, unseen: np.ndarray, *, scale: np.ndarray, runs: int
    ) -> "Gaps":
        """From gaps and their standard errors, in individuals.

        `unseen` allows for outcomes too rare to have shown in the spread of these runs.
        """
        if runs < FEWEST_RUNS:
            half_width = np.full(gap.shape, np.inf)
        else:
            half_width = t_quantile(runs, gap.size) * (error / scale) + unseen / scale
        return cls(gap / scale, half_width, scale, runs)

    def verdict(self, tolerance: float) -> str:
        if (abs(self.gap) + self.half_width <= tolerance).all():
            return AGREES
        if (abs(self.gap) - self.half_width > tolerance).any():
            return DIFFERS
        return INCONCLUSIVE

    def worst(self, tolerance: float) -> tuple[int, ...]:
        """The index of the gap that does most to decide the verdict."""
        verdict = self.verdict(tolerance)
        half_width = np.nan_to_num(self.half_width, posinf=0)
        if verdict == AGREES:
            score = abs(self.gap)
        elif verdict == DIFFERS:
            score = abs(self.gap) - half_width
        else:
            score = abs(self.gap) + half_width
        return tuple(int(i) for i in np.unravel_index(np.argmax(score), score.shape))


def combined(verdicts: Iterable[str]) -> str:
    """Of several engines at one size. They estimate one truth, so the sharpest decides."""
    given = set(verdicts)
    if DIFFERS in given:
        return DIFFERS
    if AGREES in given:
        return AGREES
    return INCONCLUSIVE
