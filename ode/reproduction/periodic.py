"""R0 under seasons and repeating events (Bacaër and Guernaoui, 2006).

It is the number by which every new infection must be divided for a trace of infection to come
back, after one period, to just what it was (Wang and Zhao, 2008). The trace is carried through
the period by matrix exponentials, in the fourth-order scheme of Blanes and Moan (2006).
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from epitwin.base.errors import Unavailable
from epitwin.model.structure.seasons import Seasons
from epitwin.ode.integration.breakpoints import Breakpoints
from epitwin.ode.integration.events import after_event
from epitwin.ode.reproduction.disease_free import PERIOD_RTOL, DiseaseFree
from epitwin.ode.reproduction.generations import NEVER_STOP, Generations, in_circulation
from epitwin.ode.solver import integrate

# The scheme reads the rates twice in each step, and blends them into two exponentials.
GAUSS_POINTS = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
BLEND = 0.25 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 6
MATRICES_PER_STEP = 4  # F and V for each exponential
MOST_VALUES = 20_000_000  # in the matrices of all the steps of a period
TAYLOR_TERMS = 12
NUDGE = 2.0**-27  # for a finite difference, as a share of the largest count

# The steps are cut ever finer, until R0 holds still.
STEPS_PER_SEASON = 16  # at first, in the quickest season
REFINEMENTS = (2, 4, 8, 16, 32, 64, 128, 256)
TOLERANCE = 3e-7
FINE_REFINEMENT = 64  # from which the looser tolerance will do
LOOSER_TOLERANCE = 1e-5

# The search for a bracket, in log R0.
FIRST_STEP = 0.5
FIRST_STEP_WHEN_REFINING = 1e-3
STEP_GROWTH = 4
LONGEST_STEP = 4.0
LOG_LIMIT = 30  # beyond this, R0 is taken as 0 or as unbounded
LOG_TOLERANCE = 1e-12


def periodic_R0_and_growth(
    seasons: Seasons, cycle: DiseaseFree, chosen: Sequence[int]
) -> tuple[float, float]:
    """R0, and the mean rate at which a trace grows."""
    R0 = _Period(seasons, cycle, chosen, refinement=1).reproduction_number(1.0, FIRST_STEP)
    for refinement in REFINEMENTS:
        coarser_R0 = R0
        period = _Period(seasons, cycle, chosen, refinement)
        guess = coarser_R0 if coarser_R0 else 1.0
        R0 = period.reproduction_number(guess, FIRST_STEP_WHEN_REFINING)
        tolerance = TOLERANCE if refinement < FINE_REFINEMENT else LOOSER_TOLERANCE
        if math.isclose(R0, coarser_R0, rel_tol=tolerance):
            return R0, period.growth()
    raise Unavailable("its seasons are too sharp for the periodic R0 to converge")


class _Period:
    """One period of the linear system, as a sequence of factors jump @ expm(F / R - V)."""

    def __init__(
        self, seasons: Seasons, cycle: DiseaseFree, chosen: Sequence[int], refinement: int
    ) -> None:
        self.system = seasons.system
        self.cycle = cycle
        self.chosen = list(chosen)
        self.length = seasons.period
        self.schedule = seasons.system.schedule(seasons.period)

        edges = self._edges(seasons.shortest / STEPS_PER_SEASON, refinement)
        if MATRICES_PER_STEP * len(edges) * len(chosen) ** 2 > MOST_VALUES:
            raise Unavailable("it has too many infected compartments or seasons to follow in time")
        self.F, self.V = self._matrices(edges)
        self.jumps = self._jumps(edges)
        links = abs(self.V).sum(axis=0) + sum(abs(jump) for jump in self.jumps.values())
        self.types = in_circulation(abs(self.F).sum(axis=0), links)

    def _states(self, times: np.ndarray) -> np.ndarray:
        """Of the disease-free cycle."""
        return integrate(self.cycle.system, np.append(0.0, times), PERIOD_RTOL)[1:]

    def _edges(self, longest_step: float, refinement: int) -> np.ndarray:
        """The ends of the steps, which stop at every event, switch and narrow pulse."""
        stops = np.unique([0.0, self.length, *(time for time, _ in self.schedule)])
        breakpoints = Breakpoints(self.system, self.length)
        states = [self.cycle.state, *self._states(stops[1:-1])]
        edges = [0.0]
        for (t, stop), z in zip(pairwise(stops.tolist()), states, strict=True):
            breakpoints.forget()
            while t < stop:
                smooth_until = breakpoints.next(t, stop, z.tolist())
                steps = refinement * math.ceil((smooth_until - t) / longest_step)
                edges += np.linspace(t, smooth_until, steps + 1)[1:].tolist()
                t = smooth_until
        return np.unique(edges)

    def _matrices(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """F and V for each factor in turn, multiplied by the time that it covers."""
        widths = np.diff(edges)
        times = (edges[:-1, None] + widths[:, None] * GAUSS_POINTS).ravel()
        generations = Generations(self.system, self.chosen)
        states = zip(self._states(times), times.tolist(), strict=True)
        readings = np.array([generations.matrices(z, t) for z, t in states])
        by_step = readings.reshape(len(widths), len(GAUSS_POINTS), -1)
        blended = (BLEND @ by_step * widths[:, None, None]).reshape(readings.shape)
        return blended[:, 0], blended[:, 1]

    def _jumps(self, edges: np.ndarray) -> dict[int, np.ndarray]:
        """What the events do, by the number of the factor that they follow."""
        jumps = {}
        for time in {time for time, _ in self.schedule}:
            steps_before = int(np.searchsorted(edges, time))
            jumps[len(BLEND) * steps_before - 1] = self._jump(time)
        return jumps

    def _jump(self, time: float) -> np.ndarray:
        """What the events at one time do to a trace, by a finite difference."""
        events = [number for when, number in self.schedule if when == time]

        def after(z: np.ndarray) -> np.ndarray:
            for number in events:
                z = after_event(self.system, number, z, time)
            return z[self.chosen]

        [before] = self._states(np.array([math.nextafter(time, 0)]))
        trace = NUDGE * (before[: self.system.n].max() or 1)
        nudged = before + trace * np.eye(len(before))[self.chosen]
        return np.transpose([after(z) - after(before) for z in nudged]) / trace

    def growth(self, divisor: float = 1.0) -> float:
        """The mean rate at which a trace grows, with new infections divided by `divisor`."""
        types = self.types if len(self.types) else np.arange(len(self.chosen))
        exponents = (self.F / divisor - self.V)[:, types[:, None], types]
        factors, log_scale = _exponentials(exponents)
        for number, jump in self.jumps.items():
            factors[number] = jump[np.ix_(types, types)] @ factors[number]

        monodromy = np.eye(len(types))  # with its scale kept apart, so as not to overflow
        for factor in factors:
            monodromy = factor @ monodromy
            size = abs(monodromy).max() or 1.0
            monodromy = monodromy / size
            log_scale += math.log(size)
        radius = abs(np.linalg.eigvals(monodromy)).max()
        if radius == 0:
            return -math.inf
        return float(log_scale + math.log(radius)) / self.length

    def reproduction_number(self, guess: float, step: float) -> float:
        """The divisor that leaves no growth. It is bracketed by ever longer steps in log R0."""
        if not len(self.types):
            return 0.0

        def growth_at(log_divisor: float) -> float:
            return self.growth(math.exp(log_divisor))

        grows_at_guess = self.growth(guess) > 0
        near = math.log(guess)
        while True:
            far = near + step if grows_at_guess else near - step
            if not abs(far) < LOG_LIMIT:
                break
            if (growth_at(far) > 0) != grows_at_guess:
                return math.exp(brentq(growth_at, near, far, xtol=LOG_TOLERANCE))
            near = far
            step = min(STEP_GROWTH * step, LONGEST_STEP)
        if grows_at_guess:
            raise Unavailable(NEVER_STOP)
        return 0.0


def _exponentials(matrices: np.ndarray) -> tuple[np.ndarray, float]:
    """Each one's exponential, scaled so as not to overflow, and the sum of the scales' logarithms.

    It scales and squares them all at once; SciPy's expm takes one at a time, and far longer.
    """
    norm = abs(matrices).sum(axis=1).max()
    squarings = math.ceil(math.log2(max(4 * norm, 1)))
    small = matrices / 2.0**squarings  # with norms of 1/4 at most

    identity = np.eye(matrices.shape[1])
    powers = identity + small / TAYLOR_TERMS
    for order in range(TAYLOR_TERMS - 1, 0, -1):  # Taylor's series, by Horner's rule
        powers = identity + small @ powers / order

    log_scales = np.zeros(len(matrices))
    for _ in range(squarings):
        powers = powers @ powers
        sizes = abs(powers).max(axis=(1, 2))
        powers = powers / sizes[:, None, None]
        log_scales = 2 * log_scales + np.log(sizes)
    return powers, float(log_scales.sum())
