"""Measures of fit, each as residuals whose sum of squares is least at the best fit.

The `dispersion` is the negative binomial's k, with which the variance is mean + mean^2 / k.
The other likelihoods ignore it, but see ranges.py. A curve has no whole individuals to pick from,
so binomial and exact counts are weighed as Poisson ones are. That is their quasi-likelihood
(Wedderburn, 1974).
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.optimize import minimize_scalar

from epitwin.inference.fit.ranges import LEAST_MEAN, Ranges
from epitwin.inference.observations.counts import LEAST_SQUARES, NEGATIVE_BINOMIAL

LEAST_LOG_DISPERSION = -5
SD_REACH = (1e-9, 10)  # of the largest value or miss, within which normal errors' sd is sought
LARGEST_DISPERSION = 1e6  # beyond which the negative binomial is Poisson for any purpose


def residuals(
    likelihood: str, observed: np.ndarray, mean: np.ndarray, dispersion: float
) -> np.ndarray:
    """Plain differences, or deviance residuals for counts."""
    if likelihood == LEAST_SQUARES:
        return np.asarray(mean - observed)
    mean = np.maximum(mean, LEAST_MEAN)
    excess = mean - observed
    if likelihood == NEGATIVE_BINOMIAL:
        excess_term = (observed + dispersion) * np.log1p(excess / (observed + dispersion))
    else:
        excess_term = excess
    deviance = 2 * (special.xlogy(observed, observed / mean) + excess_term)
    return np.asarray(np.sign(excess) * np.sqrt(np.maximum(deviance, 0)))


def variance(likelihood: str, mean: np.ndarray, dispersion: float) -> np.ndarray:
    """Of each observation, up to a common factor for least squares."""
    if likelihood == LEAST_SQUARES:
        return np.ones(len(mean))
    mean = np.maximum(mean, LEAST_MEAN)
    if likelihood == NEGATIVE_BINOMIAL:
        return np.asarray(mean + mean**2 / dispersion)
    return mean


class BestDispersion(NamedTuple):
    dispersion: float
    cost: float  # -2 log likelihood, up to a constant


def best_dispersion(observed: np.ndarray, ranges: Ranges, mean: np.ndarray) -> BestDispersion:
    """The negative binomial's k of greatest likelihood."""
    counts, means = np.delete([observed, np.maximum(mean, LEAST_MEAN)], ranges.rows, axis=1)

    def cost(log_k: float) -> float:
        k = np.exp(log_k)
        log_coefficient = special.gammaln(counts + k) - special.gammaln(k)
        terms = log_coefficient - k * np.log1p(means / k) + counts * np.log(means / (means + k))
        of_ranges = ranges.within(NEGATIVE_BINOMIAL, mean, k).log_chance.sum() if ranges else 0
        return float(-2 * (np.sum(terms) + of_ranges))

    bounds = (LEAST_LOG_DISPERSION, np.log(LARGEST_DISPERSION))
    best = minimize_scalar(cost, bounds=bounds, method="bounded")
    return BestDispersion(float(np.exp(best.x)), float(best.fun))


def best_sd(observed: np.ndarray, ranges: Ranges, mean: np.ndarray) -> BestDispersion:
    """That of normal errors, of greatest likelihood.

    The cost is the sum of squares that would have the same likelihood without any ranges.
    """
    misses = np.delete(observed - mean, ranges.rows)
    count = len(misses)

    def cost(log_sd: float) -> float:
        sd = np.exp(log_sd)
        of_ranges = ranges.within(LEAST_SQUARES, mean, sd).log_chance.sum()
        return float(2 * count * log_sd + np.square(misses / sd).sum() - 2 * of_ranges)

    scale = max(abs(observed).max(), ranges.highs.max(), abs(observed - mean).max())
    best = minimize_scalar(cost, bounds=np.log(np.multiply(SD_REACH, scale)), method="bounded")
    return BestDispersion(float(np.exp(best.x)), count * float(np.exp(best.fun / count - 1)))
