"""The search for the best fit, which knows whether it arrived."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from epitwin.inference.fit.problem import Problem
from epitwin.inference.fit.residuals import best_dispersion, best_sd, residuals, variance
from epitwin.inference.fit.values import FreeValues
from epitwin.inference.observations.counts import LEAST_SQUARES, NEGATIVE_BINOMIAL

# Where the search starts:
SCATTER = 2.3  # how far a coordinate is scattered; on a logarithmic scale, tenfold
SCATTERED_PER_START = 10
FAR_DECADES = (0.25, 0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6)  # the powers of 10 of a wide search
FAR_STARTS = 3

# How long it goes on:
FIRST_STEPS = 60  # from each starting point
MORE_STEPS = 150  # in each round from the best of them
MORE_ROUNDS = 8  # at most, until it converges

FIRST_DISPERSION = 10.0
FIRST_SD = 0.01  # of normal errors beside ranges, as a share of the largest value
DISPERSION_ROUNDS = 6
DISPERSION_SETTLED = 0.01  # the most by which a round may change each variance, as a share

SLOPE_STEP = 1e-6  # well above the solver's error
NEIGHBOUR_STEPS = (0.01, 0.3)
BOUND_MARGIN = 1e-8  # a descent begins at least this far inside the bounds, relatively


@dataclass(frozen=True)
class Found:
    """Where a search stopped."""

    point: np.ndarray
    cost: float  # the sum of squares, or -2 log likelihood up to a constant
    dispersion: float
    unfinished: str | None  # why this may not be a minimum


def search(problem: Problem, starts: int, seed: int) -> Found:
    """The best minimum from the guess and from `starts - 1` points within tenfold of it."""
    free = problem.free
    guess = free.first_point()
    low = np.maximum(free.low, guess - SCATTER)
    high = np.minimum(free.high, guess + SCATTER)
    count = SCATTERED_PER_START * (starts - 1)
    scattered = np.random.default_rng(seed).uniform(low, high, (count, len(guess)))
    # Most scattered points give no epidemic at all, where the search has no slope to follow.
    return _best_from(problem, [guess, *_most_promising(problem, scattered, starts - 1)])


def search_widely(problem: Problem, found: Found) -> Found:
    """A way off a plateau or out of a local minimum, or else `found` itself."""
    origins = _most_promising(problem, _far_points(problem.free), FAR_STARTS)
    if not origins:
        return found
    to_beat = found.cost - _negligible_gain(problem, found)
    other = _best_from(problem, origins, to_beat)
    return other if other.cost < to_beat else found


def _far_points(free: FreeValues) -> np.ndarray:
    """With each value alone, and with all together, at up to a million times more or less."""
    guesses = np.array([unknown.guess for unknown in free.unknowns])
    guesses[guesses == 0] = 1
    points = []
    for factor in 10 ** np.array(FAR_DECADES):
        for values in (guesses * factor, guesses / factor):
            pairs = zip(free.unknowns, values, strict=True)
            all_far = np.array([unknown.coordinate(value) for unknown, value in pairs])
            points.append(all_far)
            for i, coordinate in enumerate(all_far):
                one_far = free.first_point()
                one_far[i] = coordinate
                points.append(one_far)
    return np.unique(np.clip(points, free.low, free.high), axis=0)


def _most_promising(problem: Problem, points: np.ndarray, count: int) -> list[np.ndarray]:
    """Up to so many of the rows of `points`, at which the model can be run and fits best."""
    dispersion = _first_dispersion(problem)
    costs = np.array([_sum_of_squares(problem, point, dispersion) for point in points])
    return [points[i] for i in np.argsort(costs)[:count] if np.isfinite(costs[i])]


def _first_dispersion(problem: Problem) -> float:
    if problem.likelihood == LEAST_SQUARES and problem.ranges:
        return FIRST_SD * max(abs(problem.observed).max(), problem.ranges.highs.max())
    return problem.known_dispersion or FIRST_DISPERSION


def _best_from(problem: Problem, origins: list[np.ndarray], to_beat: float = math.inf) -> Found:
    """Descend a little from every origin. Go on to the end from the best, if it is good enough."""
    dispersion = _first_dispersion(problem)
    tries = [_descend(problem, origin, dispersion, FIRST_STEPS) for origin in origins]
    best = min(tries, key=lambda found: found.cost)
    if best.cost > to_beat:
        return best
    for _ in range(MORE_ROUNDS):
        onward = best.point if best.unfinished else _better_neighbour(problem, best)
        if onward is None:
            return best
        best = _descend(problem, onward, best.dispersion, MORE_STEPS)
    if not best.unfinished and _better_neighbour(problem, best) is not None:
        return replace(best, unfinished="it stalled where the fit still improves")
    return best


def _negligible_gain(problem: Problem, found: Found) -> float:
    """A fall in cost that is small beside the noise, or that the solver's error could give."""
    if problem.likelihood == LEAST_SQUARES:
        beside_noise = 0.01 * found.cost / len(problem.observed)
        from_solver = 1e-16 * float(np.square(problem.observed).sum())
    else:
        beside_noise = 0.01
        from_solver = 1e-9 * abs(found.cost)
    return beside_noise + from_solver


def _better_neighbour(problem: Problem, found: Found) -> np.ndarray | None:
    """Small steps can mean a plateau or a kink as well as a minimum, so try some larger ones."""
    neighbours: list[np.ndarray] = []
    for i in range(len(found.point)):
        for step in NEIGHBOUR_STEPS:
            neighbours += problem.neighbours(found.point, i, step)
    cost_here = _sum_of_squares(problem, found.point, found.dispersion)
    costs = [_sum_of_squares(problem, point, found.dispersion) for point in neighbours]
    best = np.argsort(costs)[0]  # which puts nan last
    if costs[best] < cost_here - _negligible_gain(problem, found):
        return neighbours[best]
    return None


def _descend(problem: Problem, point: np.ndarray, dispersion: float, steps: int) -> Found:
    """Least squares, in turns with any dispersion that the residuals depend on."""
    fits_k = problem.likelihood == NEGATIVE_BINOMIAL and not problem.known_dispersion
    fits_sd = problem.likelihood == LEAST_SQUARES and bool(problem.ranges)
    for _ in range(DISPERSION_ROUNDS):
        inside = _inside_bounds(problem.free, point)
        if np.isnan(problem.mean(inside)).any():
            return Found(point, math.inf, dispersion, "the model cannot be run around its start")
        result = _trust_region(problem, inside, dispersion, steps)
        point = result.x
        unfinished = None if result.success else "it ran out of steps"
        if not (fits_k or fits_sd):
            cost = 2 * float(result.cost)  # SciPy's is half of the sum of squares
            return Found(point, cost, dispersion, unfinished)

        mean = problem.mean(point)
        before = dispersion
        best = best_sd if fits_sd else best_dispersion
        dispersion, cost = best(problem.observed, problem.ranges, mean)
        old_variance, new_variance = (
            np.square(each) if fits_sd else variance(NEGATIVE_BINOMIAL, mean, each)
            for each in (before, dispersion)
        )
        if unfinished or np.allclose(new_variance, old_variance, rtol=DISPERSION_SETTLED, atol=0):
            return Found(point, cost, dispersion, unfinished)
    return Found(point, cost, dispersion, "the dispersion did not settle")


def _inside_bounds(free: FreeValues, point: np.ndarray) -> np.ndarray:
    margin = np.minimum(BOUND_MARGIN * np.maximum(1, abs(point)), (free.high - free.low) / 4)
    return np.clip(point, free.low + margin, free.high - margin)


def _trust_region(
    problem: Problem, origin: np.ndarray, dispersion: float, steps: int
) -> OptimizeResult:
    with np.errstate(all="ignore"):  # SciPy divides by the slope of a plateau
        return least_squares(
            lambda point: _residuals(problem, point, dispersion),
            origin,
            jac=lambda point: _slopes(problem, point, dispersion),
            bounds=(problem.free.low, problem.free.high),
            max_nfev=steps,
            xtol=1e-9,
            gtol=1e-13,
        )


def _residuals(problem: Problem, point: np.ndarray, dispersion: float) -> np.ndarray:
    mean = problem.mean(point)
    found = residuals(problem.likelihood, problem.observed, mean, dispersion)
    if problem.ranges:
        found[problem.ranges.rows] = problem.ranges.residuals(problem.likelihood, mean, dispersion)
    return found


def _sum_of_squares(problem: Problem, point: np.ndarray, dispersion: float) -> float:
    return np.square(_residuals(problem, point, dispersion)).sum()


def _slopes(problem: Problem, point: np.ndarray, dispersion: float) -> np.ndarray:
    """Of each residual by each coordinate, from a step to a side where the model can be run."""
    here = _residuals(problem, point, dispersion)
    slopes = np.zeros((len(here), len(point)))
    for i in range(len(point)):
        above, below = problem.neighbours(point, i, SLOPE_STEP)
        has_room_above = above[i] - point[i] >= (point[i] - below[i]) / 2
        sides = (above, below) if has_room_above else (below, above)
        for side in sides:
            slope = (_residuals(problem, side, dispersion) - here) / (side[i] - point[i])
            if np.isfinite(slope).all():
                slopes[:, i] = slope
                break
    return slopes
