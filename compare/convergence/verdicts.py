"""The equivalence test, and a plain sentence for why a gap is what it is."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from epitwin.base.intervals import t_quantile
from epitwin.display.words import figure, percent

AGREES, DIFFERS, INCONCLUSIVE = "agrees", "differs", "inconclusive"
FEWEST_RUNS = 5  # fewer cannot show their own spread well enough to support a verdict


@dataclass(frozen=True)
class Gaps:
    """Means less the ODE's values, and the half-widths of their simultaneous 95% intervals.

    Both are relative to each compartment's scale, and have a last axis for compartments.
    """

    gap: np.ndarray
    half: np.ndarray
    runs: int

    @classmethod
    def of(cls, gap: np.ndarray, error: np.ndarray, unseen: np.ndarray, runs: int) -> "Gaps":
        """`unseen` allows for outcomes too rare to have shown in the spread of these runs."""
        if runs < FEWEST_RUNS:
            return cls(gap, np.full(gap.shape, np.inf), runs)
        return cls(gap, t_quantile(runs, gap.size) * error + unseen, runs)

    def verdict(self, tolerance: float) -> str:
        if (abs(self.gap) + self.half <= tolerance).all():
            return AGREES
        return DIFFERS if (abs(self.gap) - self.half > tolerance).any() else INCONCLUSIVE

    def worst(self, tolerance: float) -> tuple[int, ...]:
        """The place of the gap that does most to decide the verdict."""
        size, half = abs(self.gap), np.nan_to_num(self.half, posinf=0)
        score = {AGREES: size, DIFFERS: size - half, INCONCLUSIVE: size + half}[
            self.verdict(tolerance)
        ]
        return tuple(map(int, np.unravel_index(np.argmax(score), score.shape)))


def combined(verdicts: Iterable[str]) -> str:
    """Of several engines at one size. They estimate one truth, so the sharpest decides."""
    given = set(verdicts)
    return DIFFERS if DIFFERS in given else AGREES if AGREES in given else INCONCLUSIVE


def explain(
    gaps: Gaps, tolerance: float, subject: str, size: float, runs: int, cause: str | None
) -> str:
    """`subject` names the worst gap, and `cause` is its cause if it is known not to be bias."""
    place, verdict = gaps.worst(tolerance), gaps.verdict(tolerance)
    gap, half = float(gaps.gap[place]), float(gaps.half[place])
    if gaps.runs < FEWEST_RUNS:
        return f"{gaps.runs} run(s) are too few to judge by; it takes at least {FEWEST_RUNS}."
    opening = f"{subject} is off by {percent(gap, '+')} (± {percent(half)})"
    if abs(gap) <= half and (verdict == AGREES or not cause):
        sentence = f"{opening}, which is within sampling noise."
    elif cause:
        sentence = f"{opening}: {cause}."
    else:
        sentence = f"{opening}: finite-size bias, which shrinks as the size grows."
    if verdict == INCONCLUSIVE and abs(abs(gap) - tolerance) > 0.1 * tolerance:
        room = tolerance / 2 if abs(gap) <= half else abs(abs(gap) - tolerance)
        more = runs * max((half / room) ** 2, 2)
        sentence += f" About {figure(math.ceil(more), 2)} runs would settle it."
    elif verdict != AGREES and not cause and abs(gap) > half:
        sentence += (
            " It should be within the tolerance from a size of about "
            f"{figure(2 * size * abs(gap) / tolerance, 1)}."
        )
    return sentence
