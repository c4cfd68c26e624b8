"""The fit where the search stopped: how well the curve fits, and how well each value is fixed.

Standard errors come from the Fisher information, in the coordinates of the search.
"""

from dataclasses import dataclass

import numpy as np

from epitwin.inference.fit.problem import Problem
from epitwin.inference.fit.quality import RANK_TOLERANCE, TINY, missed_series
from epitwin.inference.fit.residuals import variance
from epitwin.inference.fit.result import Series
from epitwin.inference.fit.search import Found
from epitwin.inference.observations.counts import LEAST_SQUARES, OF_INDIVIDUALS

CENTRAL_STEP = 1e-4
LEAST_INFORMATION = 1e-12
NO_EFFECT = 1e-6  # a slope that is no more than this share of the curve itself
PART_IN_A_TIE = 0.01  # a coordinate's least part in the directions that change nothing


@dataclass(frozen=True)
class Review:
    """Each array has a row for each coordinate."""

    series: list[Series]
    missed: list[Series]  # those that the curve misses
    scatter: float  # Pearson's statistic for each degree of freedom
    influence: np.ndarray  # how far it moves with one sd of each observation, if the scatter is 1
    inflation: np.ndarray  # how many times smaller its error would be with the others fixed
    has_no_effect: np.ndarray
    is_tied: np.ndarray  # whether others can undo all that it changes
    blocked: str | None  # why the model cannot be run a step away
    is_noiseless: bool  # whether the likelihood allows the observations no error

    @property
    def errors(self) -> np.ndarray:
        """The standard errors, if the scatter were 1."""
        return np.linalg.norm(self.influence, axis=1)


def review_of(problem: Problem, found: Found) -> Review:
    expected = problem.expected(found.point)
    series = problem.series(expected)
    mean = np.concatenate([one.fitted for one in series])
    sd = np.sqrt(variance(problem.likelihood, mean, found.dispersion))
    misses = np.delete((problem.observed - mean) / sd, problem.ranges.rows)
    if problem.ranges:
        sd[problem.ranges.rows] /= np.sqrt(_information_shares(problem, mean, found.dispersion))
    slopes, blocked = _central_slopes(problem, found.point, sd)

    lengths = np.linalg.norm(slopes, axis=0) + TINY
    has_no_effect = lengths <= NO_EFFECT * np.linalg.norm(mean / sd) + TINY
    unit_slopes = np.where(has_no_effect, 0, slopes / lengths)
    inverse, is_undetermined = _inverted(unit_slopes)

    # Binomial counts vary less than the Poisson counts as which they were weighed.
    noise_shares = np.ones(len(mean))
    if problem.likelihood in OF_INDIVIDUALS:
        noise_shares -= np.concatenate([each.chances for each in expected])
    pearson = np.square(misses).sum() / (noise_shares.mean() or 1)
    if problem.likelihood == LEAST_SQUARES and problem.ranges:
        pearson = len(misses) * found.dispersion**2
    influence = inverse * np.sqrt(noise_shares) / lengths[:, np.newaxis]
    freedom = problem.uncensored - len(found.point)
    return Review(
        series=series,
        missed=missed_series(series, problem.likelihood, unit_slopes, sd),
        scatter=float(pearson / freedom),
        influence=np.where(has_no_effect[:, np.newaxis], 0, influence),
        inflation=np.linalg.norm(inverse, axis=1),
        has_no_effect=has_no_effect,
        is_tied=is_undetermined & ~has_no_effect,
        blocked=blocked,
        is_noiseless=not noise_shares.any(),
    )


def _information_shares(problem: Problem, mean: np.ndarray, dispersion: float) -> np.ndarray:
    """How much each range tells of its mean, beside what the value itself would (Louis, 1982)."""
    whole = variance(problem.likelihood, mean[problem.ranges.rows], dispersion)
    if problem.likelihood == LEAST_SQUARES:
        whole *= dispersion**2
    hidden = problem.ranges.within(problem.likelihood, mean, dispersion).variance
    return np.maximum(1 - hidden / whole, LEAST_INFORMATION)


def _central_slopes(
    problem: Problem, point: np.ndarray, sd: np.ndarray
) -> tuple[np.ndarray, str | None]:
    """Of each mean, in units of its sd, by each coordinate.

    Where the model cannot be run a step away, they are 0, and the reason is returned too.
    """
    slopes = np.zeros((len(sd), len(point)))
    blocked = None
    for i in range(len(point)):
        above, below = problem.neighbours(point, i, CENTRAL_STEP)
        slope = (problem.mean(above) - problem.mean(below)) / (above[i] - below[i]) / sd
        if np.isfinite(slope).all():
            slopes[:, i] = slope
        else:
            blocked = problem.failure
    return slopes, blocked


def _inverted(unit_slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Their pseudo-inverse, and whether each coordinate is part of a move that changes nothing."""
    patterns, singular_values, directions = np.linalg.svd(unit_slopes, full_matrices=False)
    is_flat = singular_values < RANK_TOLERANCE
    inverse = directions[~is_flat].T / singular_values[~is_flat] @ patterns[:, ~is_flat].T
    is_undetermined = np.linalg.norm(directions[is_flat], axis=0) > PART_IN_A_TIE
    return inverse, is_undetermined
