"""What theory predicts of the gaps at any size, and so the size from which the ODE should hold.

There are two theories. Branching along the path gives the runs that die out, and the 1/N correction
gives the shift of a mean. Each overlaps the other, so the prediction is the larger of the two.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from epitwin.base.errors import ModelError, Unavailable
from epitwin.compare.convergence.reference import Reference
from epitwin.compare.convergence.result import ErrorCurve
from epitwin.exact.along_path import AlongPath, Peril
from epitwin.model.changes import Event
from epitwin.model.structure.population import kept_empty
from epitwin.ode.course import WITH_THE_ODE

MOST_BIAS = 0.3  # a first-order correction that is larger than this means nothing
LOG_GROWTHS = (-5.0, 690.0)  # between which a size is sought
RARE = 1e-4  # a peril this much less likely than the tolerance changes no gap
CURVE_POINTS = 200


class Theory:
    """Sizes are numbers of individuals, with the whole start of `ode` multiplied to match."""

    def __init__(self, ode: Reference, tolerance: float) -> None:
        self._ode = ode
        self._size = ode.system.size
        self._tolerance = tolerance

    # Runs that die out

    @cached_property
    def branching(self) -> AlongPath | None:
        try:
            return AlongPath(self._ode.solution.course)
        except Unavailable:
            return None

    def _chances_against_the_ode(self, size: float) -> list[tuple[Peril, float]]:
        if self.branching is None:
            return []
        pairs = zip(self.branching.perils, self.branching.chances(size / self._size), strict=True)
        return [(peril, chance) for peril, chance in pairs if peril.ending != WITH_THE_ODE]

    def lost(self, size: float) -> float | None:
        """The chance of a fizzle or a burn-out. It is too high if a trough is shallow."""
        if self.branching is None:
            return None
        return sum(chance for _, chance in self._chances_against_the_ode(size))

    def endings(self, size: float) -> dict[str, float] | None:
        """Those that it can tell apart, if it holds at this size."""
        try:
            return self.branching.distinct_endings(size / self._size) if self.branching else None
        except Unavailable:
            return None

    @cached_property
    def _gaps_of_the_lost(self) -> dict[Peril, np.ndarray]:
        """For each peril: the ODE with its infection ended there, less the ODE as it is."""
        gaps: dict[Peril, np.ndarray] = {}
        for peril, _ in self._chances_against_the_ode(self._size):
            if math.exp(peril.log_chance) > RARE * self._tolerance or not gaps:
                gaps[peril] = self._path_without_infection(peril.lowest_at) - self._ode.path
        return gaps

    def _path_without_infection(self, from_time: float) -> np.ndarray:
        solution = self._ode.solution
        stages = solution.stages
        if from_time:
            nobody = tuple((i, stages.graph.zero) for i in stages.infected)
            ended = replace(stages, events=(*stages.events, Event("", (from_time,), sets=nobody)))
        else:
            ended = kept_empty(stages, stages.infected)
        try:
            return solution.solve(ended, solution.times)
        except ModelError:  # then all that is known is that nobody is infected
            path = self._ode.path.copy()
            path[np.searchsorted(solution.times, from_time) :, list(self._ode.system.infected)] = 0
            return path

    def shift_by_extinction(self, size: float) -> np.ndarray:
        """Of each mean on the path, at the size of `ode`."""
        shift = np.zeros_like(self._ode.path)
        for peril, chance in self._chances_against_the_ode(size):
            shift += chance * self._gaps_of_the_lost.get(peril, 0.0)
        return shift

    # The largest gap, where the means are shifted

    def _on_the_path(self, shift: np.ndarray) -> float:
        return float(abs(shift / self._ode.peaks).max())

    def _at_the_end(self, shift: np.ndarray) -> float:
        weights = self._ode.solution.long_run_weights
        return float(abs(weights @ shift / self._ode.long_run_scale).max())

    @property
    def _bias(self) -> np.ndarray | None:
        noise = self._ode.noise
        if noise is None or noise.bias is None or not np.isfinite(noise.bias).all():
            return None
        return noise.bias

    @property
    def has_bias(self) -> bool:
        """If not, a predicted size is only the least that will do."""
        return self._bias is not None

    def gap_by_extinction(self, size: float) -> float | None:
        return self._on_the_path(self.shift_by_extinction(size)) if self.branching else None

    def gap_by_bias(self, size: float) -> float | None:
        if self._bias is None:
            return None
        gap = self._on_the_path(self._bias) * self._size / size
        return gap if gap <= MOST_BIAS else None

    def gap(self, size: float) -> float | None:
        """The largest on the path. There is none if a bias too large to compute might decide it."""
        by_extinction = self.gap_by_extinction(size) or 0.0
        by_bias = self.gap_by_bias(size)
        if by_bias is not None:
            return max(by_extinction, by_bias)
        return by_extinction if by_extinction > MOST_BIAS else None

    def curve(self, smallest: float, largest: float) -> ErrorCurve:
        sizes = np.geomspace(smallest, largest, CURVE_POINTS)
        return ErrorCurve(
            sizes=sizes,
            by_extinction=np.array([self.gap_by_extinction(size) for size in sizes], dtype=float),
            by_bias=np.array([self.gap_by_bias(size) for size in sizes], dtype=float),
        )

    # The sizes from which the ODE should hold

    @cached_property
    def size_for_the_path(self) -> float | None:
        return self._size_for(self._on_the_path)

    @cached_property
    def size_for_the_end(self) -> float | None:
        return self._size_for(self._at_the_end)

    @cached_property
    def size_to_survive(self) -> float | None:
        """At which no more than the tolerance's share of runs fizzles or burns out."""
        return self._size_within_tolerance(lambda size: self.lost(size) or 0.0)

    @cached_property
    def size_for_the_equilibrium(self) -> float | None:
        """At which its bias is within the tolerance, and its infection stands clear of noise."""
        endemic = self._ode.endemic
        if endemic is None or endemic.noise is None or endemic.noise.bias is None:
            return None
        scale = np.where(endemic.values > 0, endemic.values, self._ode.peaks)
        for_bias = abs(endemic.noise.bias / scale).max() / self._tolerance
        return float(self._size * max(for_bias, endemic.growth_to_last(self._ode.infected) or 0))

    @cached_property
    def size_for_a_quiet_equilibrium(self) -> float | None:
        """At which no count strays from it by more than the tolerance, so that few runs will do."""
        endemic = self._ode.endemic
        if endemic is None or endemic.noise is None:
            return None
        occupied = endemic.values > 0
        relative_noise = (endemic.noise.sd[occupied] / endemic.values[occupied]).max()
        return float(self._size * (relative_noise / self._tolerance) ** 2)

    def _size_for(self, largest_gap: Callable[[np.ndarray], float]) -> float | None:
        sizes = [
            self._size_within_tolerance(lambda size: largest_gap(self.shift_by_extinction(size)))
        ]
        if self._bias is not None:
            sizes.append(self._size * largest_gap(self._bias) / self._tolerance)
        return max((size for size in sizes if size), default=None)

    def _size_within_tolerance(self, gap_at: Callable[[float], float]) -> float | None:
        """For a gap that falls as the size grows. None if it is never beyond the tolerance."""

        def excess(log_growth: float) -> float:
            return gap_at(self._size * math.exp(log_growth)) - self._tolerance

        least, most = LOG_GROWTHS[0], LOG_GROWTHS[1] - math.log(self._size)
        if excess(least) <= 0:
            return None
        if excess(most) > 0:
            return math.inf
        return float(self._size * math.exp(brentq(excess, least, most, xtol=1e-4)))
