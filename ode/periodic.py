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
from epitwin.ode.corners import Corners
from epitwin.ode.disease_free import DiseaseFree
from epitwin.ode.generations import NEVER_STOP, Generations, in_circulation
from epitwin.ode.solver import after_event, integrate

MOST_VALUES = 20_000_000  # in the matrices of all the steps of a period
GAUSS = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6  # where in a step the rates are read
BLEND = 0.25 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 6  # each exponential's share of them


class Period:
    """One period of the linear system, as a sequence of factors jump @ expm(F / R - V)."""

    def __init__(
        self, forced: Seasons, cycle: DiseaseFree, chosen: Sequence[int], fineness: int
    ) -> None:
        self.system, self.free, self.rows = forced.system, cycle.system, list(chosen)
        self.length, self.schedule = forced.period, forced.system.schedule(forced.period)
        edges = self._edges(forced.shortest / 16, fineness)
        if 4 * len(edges) * len(chosen) ** 2 > MOST_VALUES:
            raise Unavailable("it has too many infected compartments or seasons to follow in time")
        widths = np.diff(edges)
        times = (edges[:-1, None] + widths[:, None] * GAUSS).ravel()
        generations = Generations(self.system, chosen)
        states = zip(self._states(times), times.tolist(), strict=True)
        pairs = np.array([generations.matrices(z, t) for z, t in states])
        steps = pairs.reshape(len(widths), 2, -1)
        blended = (BLEND @ steps * widths[:, None, None]).reshape(pairs.shape)
        self.F, self.V = blended[:, 0], blended[:, 1]
        self.jumps = {
            2 * int(np.searchsorted(edges, time)) - 1: self._jump(time)
            for time in {time for time, _ in self.schedule}
        }
        links = abs(self.V).sum(axis=0) + sum(abs(jump) for jump in self.jumps.values())
        self.types = in_circulation(abs(self.F).sum(axis=0), links)

    def _states(self, times: np.ndarray) -> np.ndarray:
        return integrate(self.free, np.append(0.0, times), rtol=1e-11)[1:]

    def _edges(self, longest: float, fineness: int) -> np.ndarray:
        """The ends of the steps, which stop at every event, switch and narrow pulse."""
        stops = np.unique([0.0, self.length, *(time for time, _ in self.schedule)])
        corners, edges = Corners(self.system, self.length), [0.0]
        states = [self.free.start, *self._states(stops[1:-1])]
        for (t, stop), z in zip(pairwise(stops.tolist()), states, strict=True):
            corners.forget()
            while t < stop:
                corner = corners.next(t, stop, z.tolist())
                count = fineness * math.ceil((corner - t) / longest)
                edges += np.linspace(t, corner, count + 1)[1:].tolist()
                t = corner
        return np.unique(edges)

    def _jump(self, time: float) -> np.ndarray:
        """What the events at one time do to a trace, by a finite difference."""

        def after(z: np.ndarray) -> np.ndarray:
            for number in [number for when, number in self.schedule if when == time]:
                z = after_event(self.system, number, z, time)
            return z[self.rows]

        [before] = self._states(np.array([math.nextafter(time, 0)]))
        trace = 2.0**-27 * (before[: self.system.n].max() or 1)
        nudged = before + trace * np.eye(len(before))[self.rows]
        return np.transpose([after(z) - after(before) for z in nudged]) / trace

    def growth(self, divisor: float = 1.0) -> float:
        """The mean rate at which a trace grows, with new infections divided by `divisor`."""
        types = self.types if len(self.types) else np.arange(len(self.rows))
        exponents = (self.F / divisor - self.V)[:, types[:, None], types]
        factors, logarithm = _exponentials(exponents)
        for step, jump in self.jumps.items():
            factors[step] = jump[np.ix_(types, types)] @ factors[step]
        product = np.eye(len(types))
        for factor in factors:
            product = factor @ product
            size = abs(product).max() or 1.0
            product, logarithm = product / size, logarithm + math.log(size)
        radius = abs(np.linalg.eigvals(product)).max()
        return float(logarithm + math.log(radius)) / self.length if radius else -math.inf

    def reproduction_number(self, guess: float, step: float) -> float:
        """Found from a guess, by widening a bracket of `step` in its logarithm."""
        if not len(self.types):
            return 0.0
        near = math.log(guess)
        rising = self.growth(guess) > 0
        while abs(far := near + (step if rising else -step)) < 30:
            if (self.growth(math.exp(far)) > 0) != rising:
                return math.exp(brentq(lambda x: self.growth(math.exp(x)), near, far, xtol=1e-12))
            near, step = far, min(4 * step, 4.0)
        if rising:
            raise Unavailable(NEVER_STOP)
        return 0.0


def _exponentials(matrices: np.ndarray) -> tuple[np.ndarray, float]:
    """Each one's exponential, scaled so as not to overflow, and the sum of the scales' logarithms.

    It scales and squares them all at once; SciPy's expm takes one at a time, and far longer.
    """
    squarings = math.ceil(math.log2(max(4 * abs(matrices).sum(axis=1).max(), 1)))
    small, identity = matrices / 2.0**squarings, np.eye(matrices.shape[1])
    powers, logarithms = identity + small / 12, np.zeros(len(matrices))
    for order in range(11, 0, -1):  # Taylor's series, by Horner's rule
        powers = identity + small @ powers / order
    for _ in range(squarings):
        powers = powers @ powers
        sizes = abs(powers).max(axis=(1, 2))
        powers, logarithms = powers / sizes[:, None, None], 2 * logarithms + np.log(sizes)
    return powers, float(logarithms.sum())


def periodic_number(
    forced: Seasons, cycle: DiseaseFree, chosen: Sequence[int]
) -> tuple[float, float]:
    """R0, and the mean rate at which a trace grows. The steps are halved until R0 holds still."""
    number = Period(forced, cycle, chosen, 1).reproduction_number(1.0, 0.5)
    for fineness in 2 ** np.arange(1, 9):
        period, before = Period(forced, cycle, chosen, int(fineness)), number
        number = period.reproduction_number(before or 1.0, 1e-3)
        if math.isclose(number, before, rel_tol=3e-7 if fineness < 64 else 1e-5):
            return number, period.growth()
    raise Unavailable("its seasons are too sharp for the periodic R0 to converge")
