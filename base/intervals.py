"""95% confidence intervals for what independent runs show."""

import numpy as np
from scipy import special

from epitwin.base.moments import Moments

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
