"""The equivalence test: is every gap between the means and the ODE within the tolerance?"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from epitwin.base.intervals import share_interval, t_quantile
from epitwin.compare.equivalence import AGREES, DIFFERS, FEWEST_RUNS, INCONCLUSIVE

FAR_BELOW = 0.1  # of the tolerance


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
        cls,
        gap: np.ndarray,
        error: np.ndarray,
        unseen: np.ndarray,
        *,
        scale: np.ndarray,
        runs: int,
        caution: float,
    ) -> "Gaps":
        """From gaps and their standard errors, in individuals.

        `unseen` allows for outcomes too rare to have shown in the spread of these runs.
        The chance of missing is divided by `caution`, since the runs may be looked at again.
        """
        if runs < FEWEST_RUNS:
            half_width = np.full(gap.shape, np.inf)
        else:
            half_width = t_quantile(runs, caution * gap.size) * (error / scale) + unseen / scale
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


def on_dying_out(
    lost: int, runs: int, tolerance: float, caution: float, expected: float | None
) -> str:
    """Whether no more than the tolerance's share of runs dies out.

    A few runs cannot show that alone, but they can if none did and the chance `expected` by theory
    is far below it.
    """
    if runs < FEWEST_RUNS:
        return INCONCLUSIVE
    low, high = share_interval(lost, runs, caution)
    if low > tolerance:
        return DIFFERS
    is_ruled_out = not lost and expected is not None and expected < FAR_BELOW * tolerance
    return AGREES if high <= tolerance or is_ruled_out else INCONCLUSIVE


def all_of(verdicts: Iterable[str]) -> str:
    """Of several things that must each hold."""
    given = set(verdicts)
    if DIFFERS in given:
        return DIFFERS
    return AGREES if given == {AGREES} else INCONCLUSIVE


def rounded_up(size: float) -> int:
    """A predicted size, to two significant figures."""
    unit = 10 ** max(math.floor(math.log10(size)) - 1, 0)
    return int(math.ceil(size / unit) * unit)


def combined(verdicts: Iterable[str]) -> str:
    """Of several engines at one size. They estimate one truth, so the sharpest decides."""
    given = set(verdicts)
    if DIFFERS in given:
        return DIFFERS
    if AGREES in given:
        return AGREES
    return INCONCLUSIVE
