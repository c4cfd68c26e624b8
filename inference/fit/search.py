"""The search for the best fit, which knows whether it arrived."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from epitwin.inference import likelihood as measures
from epitwin.inference.fit.problem import Problem

FIRST_STEPS = 60  # from each starting point
MORE_STEPS, MORE_ROUNDS = 150, 8  # from the best of them, until it converges
DISPERSION_ROUNDS = 6
FIRST_DISPERSION = 10.0


@dataclass(frozen=True)
class Found:
    u: np.ndarray
    cost: float  # the sum of squares, or -2 log likelihood up to a constant
    dispersion: float
    unfinished: str | None  # why this may not be a minimum


def search(problem: Problem, starts: int, seed: int) -> Found:
    """The best minimum from the guess and from `starts - 1` points within tenfold of it."""
    free = problem.free
    guess = np.ones(len(free.unknowns))
    near = np.maximum(free.low, guess - 2.3), np.minimum(free.high, guess + 2.3)
    scattered = np.random.default_rng(seed).uniform(*near, (10 * (starts - 1), len(guess)))
    # Most scattered points give no epidemic at all, where the search has no slope to follow.
    return _best_from(problem, [guess, *_most_promising(problem, list(scattered), starts - 1)])


def search_widely(problem: Problem, found: Found) -> Found:
    """A way off a plateau or out of a local minimum, if there is one.

    It tries each value, and then all together, at up to a million times more or less.
    """
    free = problem.free
    guess = np.array([x.guess for x in free.unknowns])
    points = []
    for factor in 10 ** np.array([0.25, 0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6]):
        for values in (np.where(guess, guess, 1) * factor, np.where(guess, guess, 1) / factor):
            far = np.array([x.coordinate(v) for x, v in zip(free.unknowns, values, strict=True)])
            points += [far, *(np.where(alone, far, 1.0) for alone in np.eye(len(far)))]
    distinct = np.unique(np.clip(points, free.low, free.high), axis=0)
    origins = _most_promising(problem, list(distinct), 3)
    if not origins:
        return found
    other = _best_from(problem, origins, to_beat=found.cost - _negligible(problem, found))
    return other if other.cost < found.cost - _negligible(problem, found) else found


def _most_promising(problem: Problem, points: list[np.ndarray], count: int) -> list[np.ndarray]:
    costs = np.array([np.square(_residuals(u, problem, FIRST_DISPERSION)).sum() for u in points])
    return [points[i] for i in np.argsort(costs)[:count] if np.isfinite(costs[i])]


def _best_from(problem: Problem, origins: list[np.ndarray], to_beat: float = math.inf) -> Found:
    """Descend a little from every origin, and then to the end from the best."""
    best = min(
        (_descend(problem, u, FIRST_DISPERSION, FIRST_STEPS) for u in origins),
        key=lambda found: found.cost,
    )
    if best.cost > to_beat:
        return best
    for _ in range(MORE_ROUNDS):
        onward = best.u if best.unfinished else _better_neighbour(problem, best)
        if onward is None:
            return best
        best = _descend(problem, onward, best.dispersion, MORE_STEPS)
    if not best.unfinished and _better_neighbour(problem, best) is not None:
        return replace(best, unfinished="it stalled where the fit still improves")
    return best


def _negligible(problem: Problem, found: Found) -> float:
    """A gain in cost that is small beside the noise, or that the solver's error could give."""
    if problem.likelihood != "least-squares":
        return 0.01 + 1e-9 * abs(found.cost)
    return 0.01 * found.cost / len(problem.seen) + 1e-16 * float(np.square(problem.seen).sum())


def _better_neighbour(problem: Problem, found: Found) -> np.ndarray | None:
    """Small steps can mean a plateau or a kink as well as a minimum, so try some larger ones."""
    u = found.u
    points = [
        point
        for i in range(len(u))
        for step in (0.01, 0.3)
        for point in problem.neighbours(u, i, step)
    ]
    here, *costs = (np.square(_residuals(v, problem, found.dispersion)).sum() for v in [u, *points])
    best = np.argsort(costs)[0]  # which puts nan last
    return points[best] if costs[best] < here - _negligible(problem, found) else None


def _descend(problem: Problem, u: np.ndarray, dispersion: float, steps: int) -> Found:
    """Trust-region least squares, in turns with the negative binomial's dispersion."""
    free, kind = problem.free, problem.likelihood
    for _ in range(DISPERSION_ROUNDS):
        margin = np.minimum(1e-8 * np.maximum(1, abs(u)), (free.high - free.low) / 4)
        inside = np.clip(u, free.low + margin, free.high - margin)
        if np.isnan(problem.mean(inside)).any():
            return Found(u, math.inf, dispersion, "the model cannot be run around its start")
        with np.errstate(all="ignore"):  # SciPy divides by the slope of a plateau
            result = least_squares(
                _residuals,
                inside,
                jac=_slopes,
                args=(problem, dispersion),
                bounds=(free.low, free.high),
                max_nfev=steps,
                xtol=1e-9,
                gtol=1e-13,
            )
        u, unfinished = result.x, None if result.success else "it ran out of steps"
        if kind != "negative-binomial":
            return Found(u, 2 * float(result.cost), dispersion, unfinished)
        mean = problem.mean(u)
        assumed = measures.variance(kind, mean, dispersion)
        dispersion, cost = measures.best_dispersion(problem.seen, mean)
        if unfinished or np.allclose(measures.variance(kind, mean, dispersion), assumed, 0.01, 0):
            return Found(u, cost, dispersion, unfinished)
    return Found(u, cost, dispersion, "the dispersion did not settle")


def _residuals(u: np.ndarray, problem: Problem, dispersion: float) -> np.ndarray:
    return measures.residuals(problem.likelihood, problem.seen, problem.mean(u), dispersion)


def _slopes(u: np.ndarray, problem: Problem, dispersion: float) -> np.ndarray:
    """By a step well above the solver's error, to a side where the model can be run."""
    here = _residuals(u, problem, dispersion)
    slopes = np.zeros((len(here), len(u)))
    for i in range(len(u)):
        above, below = problem.neighbours(u, i, 1e-6)
        has_room = above[i] - u[i] >= (u[i] - below[i]) / 2
        for other in (above, below) if has_room else (below, above):
            slope = (_residuals(other, problem, dispersion) - here) / (other[i] - u[i])
            if np.isfinite(slope).all():
                slopes[:, i] = slope
                break
    return slopes
