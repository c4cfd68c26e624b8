"""Whether a fitted curve misses the data.

The likelihood cannot tell: least squares and the negative binomial take any miss for more noise.
So a miss must be large enough to matter, and be one that independent noise does not explain.
The thresholds were set by simulation; docs/fit.md gives their rate of false alarms.
"""

from typing import NamedTuple

import numpy as np

from epitwin.inference.fit.noise import chance_from_noise
from epitwin.inference.fit.result import Series
from epitwin.inference.observations.counts import LEAST_SQUARES

TINY = 1e-300  # added to a divisor that may be 0
RANK_TOLERANCE = 2e-5  # a singular value of the unit slopes below this counts as 0
FEWEST_POINTS = 3  # for the tests of noise
MOST_POINTS = 250  # a longer series is averaged in blocks, as the cost grows with the cube
PULL_IN_SDS = 3  # a miss within this is put down to the noise in other series
AS_NEAR_AS_FLAT = 0.99  # of the data's standard deviation

# A miss is the root mean square of the residuals, and the level is that of the data.
# To matter, a miss must pass each of these:
SHARE_OF_SD = 0.15
SHARE_OF_LEVEL = 0.02
LEAST_MISS = 1e-9

TOTALS_RATIO = 4  # totals that differ by more than this factor need no other evidence
TOTALS_SLACK = 10  # but those of counts must also differ by so many more

# As shares of the level:
HUGE_MISS = 0.5
LARGE_MISS = 0.15
LARGE_MISS_FOR_COUNT_LIKELIHOODS = 0.25  # which give the peak less weight


class _Evidence(NamedTuple):
    """Either of these is enough to say that the curve misses."""

    chance_below: float  # that noise would give so large a miss
    one_sidedness_above: float


WEAK = _Evidence(0.1, 2.5)
MODERATE = _Evidence(0.025, 3)
STRONG = _Evidence(0.005, 3.5)


def missed_series(
    series: list[Series], likelihood: str, slopes: np.ndarray, sd: np.ndarray
) -> list[Series]:
    """The series that the curve misses, and not merely because noise in the others pulls it off.

    `slopes` are those of every fitted point by every free value, in units of the point's `sd`.
    """
    suspects = [i for i, one in enumerate(series) if _misses(one, likelihood)]
    series_of_point = np.repeat(np.arange(len(series)), [len(one.t) for one in series])
    residuals = np.concatenate([one.observed - one.fitted for one in series])
    others_noise = np.where(np.isin(series_of_point, suspects), 0, residuals / sd)
    # How far each point's noise pulls each free value, and so each point of the curve.
    pulls = np.linalg.pinv(slopes, rcond=RANK_TOLERANCE) * others_noise
    pulled_variance = sd**2 * np.sum((slopes @ (pulls @ pulls.T)) * slopes, axis=1)
    missed = []
    for i in suspects:
        own = series_of_point == i
        if np.square(residuals[own]).sum() > PULL_IN_SDS**2 * pulled_variance[own].sum():
            missed.append(series[i])
    return missed


def is_no_better_than_flat(series: Series) -> bool:
    """Whether a flat line would be as near to the data."""
    return bool(_miss(series) >= AS_NEAR_AS_FLAT * series.observed.std())


def _misses(series: Series, likelihood: str) -> bool:
    are_counts = not (series.observed % 1).any()
    if _is_too_small_to_matter(series, are_counts):
        return False
    if _totals_are_far_apart(series, are_counts):
        return True
    # A range that the curve meets shows no noise, and would make the data seem smooth.
    is_met = np.isin(series.t, [each.t for each in series.censored])
    is_met &= abs(series.observed - series.fitted) <= (0.5 if are_counts else 0)
    if np.count_nonzero(~is_met) < FEWEST_POINTS:
        return False

    t = _in_blocks(series.t[~is_met])
    observed = _in_blocks(series.observed[~is_met])
    fitted = _in_blocks(series.fitted[~is_met])
    if likelihood == LEAST_SQUARES:  # judge a fit by what it tried to make small
        weights = np.ones(len(observed))
    else:
        weights = 1 / (1 + np.maximum((observed + fitted) / 2, 0))
    chance = chance_from_noise(t, observed, fitted, weights, are_counts)
    one_sidedness = _one_sidedness(observed - fitted)
    needed = _evidence_needed(series, likelihood, are_counts)
    return chance < needed.chance_below or one_sidedness > needed.one_sidedness_above


def _is_too_small_to_matter(series: Series, are_counts: bool) -> bool:
    miss = _miss(series)
    observed = series.observed
    if miss <= max(SHARE_OF_SD * observed.std(), SHARE_OF_LEVEL * _rms(observed), LEAST_MISS):
        return True
    if not are_counts:
        return False
    poisson_variance = abs(series.fitted).mean()
    one_count_out_by_two = 2**2 / len(observed)
    return bool(miss**2 <= poisson_variance + one_count_out_by_two)


def _totals_are_far_apart(series: Series, are_counts: bool) -> bool:
    if series.observed.min() < 0:
        return False
    smaller, larger = sorted([series.observed.sum(), series.fitted.sum()])
    slack = TOTALS_SLACK if are_counts else 0
    return bool(larger > TOTALS_RATIO * smaller + slack)


def _evidence_needed(series: Series, likelihood: str, are_counts: bool) -> _Evidence:
    """The larger the miss, the less it needs. But overdispersed counts often miss by half."""
    miss = _miss(series)
    level = _rms(series.observed)
    if miss > HUGE_MISS * level and not are_counts:
        return WEAK
    large = LARGE_MISS if likelihood == LEAST_SQUARES else LARGE_MISS_FOR_COUNT_LIKELIHOODS
    if miss > large * level:
        return MODERATE
    return STRONG


def _in_blocks(values: np.ndarray) -> np.ndarray:
    """The means of at most MOST_POINTS runs of neighbours."""
    blocks = np.array_split(np.arange(len(values)), min(len(values), MOST_POINTS))
    return np.array([values[block].mean() for block in blocks])


def _one_sidedness(residuals: np.ndarray) -> float:
    """How far near residuals agree in sign, in standard deviations of what random signs give."""
    longest_lag = max(2, round(len(residuals) / 5))
    by_lag = []
    for lag in range(1, longest_lag + 1):
        weight = 1 - lag / (longest_lag + 1)
        by_lag.append(weight * residuals[lag:] * residuals[:-lag])
    products = np.concatenate(by_lag)
    return float(products.sum() / (np.linalg.norm(products) + TINY))


def _miss(series: Series) -> float:
    return _rms(series.observed - series.fitted)


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.square(values).mean()))
