"""Observations that are known only within a range, such as <5: censored ones.

Each adds the chance of its whole range to the likelihood. Under least squares the errors are taken
as normal, which is Tobin's (1958) model, and the `dispersion` is their standard deviation.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from epitwin.inference.observations.counts import LEAST_SQUARES, NEGATIVE_BINOMIAL

LEAST_MEAN = 1e-12  # of a count, so that its logarithm is finite
LOG_ROOT_OF_TWO_PI = np.log(2 * np.pi) / 2


class Within(NamedTuple):
    """For each range."""

    log_chance: np.ndarray
    variance: np.ndarray  # of an observation that is known to lie in it


@dataclass(frozen=True, eq=False)
class Ranges:
    rows: np.ndarray  # among all the observations
    lows: np.ndarray
    highs: np.ndarray
    are_whole: bool  # whether the data are whole counts

    @classmethod
    def of(cls, lows: np.ndarray, highs: np.ndarray) -> "Ranges":
        """From the two ends of every observation."""
        rows = np.flatnonzero(highs > lows)
        return cls(rows, lows[rows], highs[rows], not (highs % 1).any())

    def __len__(self) -> int:
        return len(self.rows)

    def within(self, likelihood: str, mean: np.ndarray, dispersion: float) -> Within:
        """`mean` is that of every observation."""
        if likelihood == LEAST_SQUARES:
            return self._of_normal(mean[self.rows], dispersion)
        mean = np.maximum(mean[self.rows], LEAST_MEAN)[:, np.newaxis]
        counts = self.lows[:, np.newaxis] + np.arange((self.highs - self.lows).max() + 1)
        if likelihood == NEGATIVE_BINOMIAL:
            k = dispersion
            ways = special.gammaln(counts + k) - special.gammaln(k)
            logs = ways - k * np.log1p(mean / k) + counts * np.log(mean / (mean + k))
        else:
            logs = counts * np.log(mean) - mean
        logs -= special.gammaln(counts + 1)
        logs[counts > self.highs[:, np.newaxis]] = -np.inf
        log_chance = np.logaddexp.reduce(logs, axis=1)
        shares = special.softmax(logs, axis=1)
        centre = (shares * counts).sum(axis=1, keepdims=True)
        return Within(log_chance, (shares * (counts - centre) ** 2).sum(axis=1))

    def _of_normal(self, mean: np.ndarray, sd: float) -> Within:
        """A whole count stands for all that rounds to it, and a range from 0 has no lower end."""
        margin = 0.5 if self.are_whole else 0
        low = (np.where(self.lows > 0, self.lows - margin, -np.inf) - mean) / sd
        high = (self.highs + margin - mean) / sd
        # By symmetry, in whichever tail keeps the digits.
        low, high = np.where(low > 0, (-high, -low), (low, high))
        below_high = special.log_ndtr(high)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            log_chance = below_high + np.log1p(-np.exp(special.log_ndtr(low) - below_high))
            at_low, at_high = np.exp(-np.square([low, high]) / 2 - LOG_ROOT_OF_TWO_PI - log_chance)
            second_moment = 1 + np.where(at_low > 0, low * at_low, 0) - high * at_high
            share = np.clip(np.nan_to_num(second_moment - (at_low - at_high) ** 2), 0, 1)
        return Within(log_chance, share * sd**2)

    def residuals(self, likelihood: str, mean: np.ndarray, dispersion: float) -> np.ndarray:
        """Their squares are -2 log likelihood, on the scale of the other residuals."""
        log_chance = self.within(likelihood, mean, dispersion).log_chance
        scale = dispersion if likelihood == LEAST_SQUARES else 1
        return np.asarray(scale * np.sqrt(np.maximum(-2 * log_chance, 0)))
