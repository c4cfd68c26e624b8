"""What the ODE says about one model at one size: the values that runs are held against."""

from functools import cached_property, lru_cache

import numpy as np

from epitwin.abm.costs import Workload
from epitwin.base.errors import Unavailable
from epitwin.compare.convergence.result import Trough
from epitwin.engines import workload
from epitwin.model.stages import staged
from epitwin.model.system import System
from epitwin.model.trajectories import output_times
from epitwin.model.variants import well_mixed
from epitwin.ode.course import NEGLIGIBLE, Course, course_of
from epitwin.ode.fate import EndemicState, seasons_of
from epitwin.ode.noise import Noise, path_noise
from epitwin.ode.solver import integrate

# Runs from an equilibrium are left for BURN_IN relaxation times, and averaged over WINDOW more.
BURN_IN = 4
WINDOW = 6

STEPS = 100  # even ones, at whose ends the runs are seen
STEPS_IN_A_PERIOD = 24  # further ones in the last period, if the model has seasons
FAR = 0.05  # of a peak: an interval in which a count moves further is cut in ten
REFINEMENTS = 4
MOST_REFINED = 200  # intervals, each time
FINE_VALUES = 2e6  # about the most numbers that the ODE's finer grid holds


@lru_cache(maxsize=4)
def solution_of(system: System, t_end: float) -> "Solution":
    """It is kept, for a user who asks again with another seed or tolerance."""
    return Solution(system, t_end)


class Solution:
    """The ODE of a system, solved on a fine grid. The runs are seen at some of its times.

    Counts are individuals, with a last axis for the system's compartments.
    """

    def __init__(self, system: System, t_end: float, timed_like: "Solution | None" = None) -> None:
        """With `timed_like`, it takes its times from that one, so that the two can be compared."""
        self.system = system
        self.stages = staged(well_mixed(system))
        self.t_end = t_end
        self.course: Course = course_of(system, t_end)
        self._timed_like = timed_like
        points_per_step = int(np.clip(FINE_VALUES / len(self.stages.names) / STEPS, 2, 100))
        self._even_times: np.ndarray = output_times(system, t_end, points_per_step * STEPS + 1, 1)

    def solve(self, stages: System, times: np.ndarray) -> np.ndarray:
        """The compartments of these stages or of a variant, with hidden stages added up."""
        return stages.column_values(integrate(stages, times), times)[..., : self.system.n]

    @cached_property
    def _fine(self) -> tuple[np.ndarray, np.ndarray]:
        """Even times, and more within any interval in which the curve moves far; and the curve."""
        if self._timed_like:
            times = self._timed_like.fine_times
            return times, self.solve(self.stages, times)
        times = self._even_times
        path = self.solve(self.stages, times)
        for _ in range(REFINEMENTS):
            moves = _moves(path).max(axis=1)
            coarse = np.argsort(-moves)[: min(np.count_nonzero(moves > FAR), MOST_REFINED)]
            if not len(coarse):
                break
            inside = np.linspace(times[coarse], times[coarse + 1], 11)[1:-1]
            times = np.union1d(times, inside)
            path = self.solve(self.stages, times)
        return times, path

    @property
    def fine_times(self) -> np.ndarray:
        return self._fine[0]

    @property
    def fine_path(self) -> np.ndarray:
        return self._fine[1]

    @cached_property
    def period(self) -> float | None:
        """Of its seasons, if it has any and they come round by the end."""
        if self._timed_like:
            return self._timed_like.period
        forced = seasons_of(self.stages)
        return forced.period if forced and forced.period <= self.t_end else None

    def _nearest_after(self, times: np.ndarray) -> np.ndarray:
        """Places on the fine grid."""
        return np.unique(np.searchsorted(self.fine_times, times))

    @cached_property
    def _even(self) -> np.ndarray:
        even_times = (self._timed_like or self)._even_times
        return self._nearest_after(even_times[:: len(even_times) // STEPS])

    @cached_property
    def _long_run(self) -> np.ndarray:
        """The points of the fine grid that stand for the long run: the last period, or the end."""
        shares = np.arange(STEPS_IN_A_PERIOD) / STEPS_IN_A_PERIOD
        return self._nearest_after(self.fine_times[-1] - (self.period or 0) * shares)

    @cached_property
    def seen(self) -> np.ndarray:
        """The points of the fine grid at which the runs are seen.

        They are the even steps, and more where the curve moves fastest, so as to miss no brief
        epidemic.
        """
        if self._timed_like:
            return self._timed_like.seen
        usual = np.union1d(self._even, self._long_run)
        if self.stages.triggers:  # no run jumps at just the moment that the ODE does
            return usual
        travelled = _moves(self.fine_path).sum(axis=1).cumsum()
        milestones = travelled[-1] * np.linspace(0, 1, STEPS // 2)[:-1]
        return np.union1d(usual, np.searchsorted(travelled, milestones))

    @property
    def times(self) -> np.ndarray:
        """When the runs are seen."""
        return np.asarray(self.fine_times[self.seen])

    @property
    def is_even(self) -> np.ndarray:
        """Which of `times` are evenly spaced."""
        return np.isin(self.seen, self._even)

    @cached_property
    def long_run_weights(self) -> np.ndarray:
        """Of each of `times`, in the mean that stands for the long run."""
        return np.isin(self.seen, self._long_run) / len(self._long_run)

    @cached_property
    def noise(self) -> Noise | None:
        """The runs' spread and bias at `times`, if the linear noise approximation applies."""
        try:
            return path_noise(self.stages, self.times)
        except Unavailable:
            return None

    @cached_property
    def workload(self) -> Workload:
        return workload(self.stages, self.t_end)

    @cached_property
    def vanishing(self) -> np.ndarray:
        """Which compartments tend to zero."""
        limit = self.course.limit.values
        if limit is None:
            long_run = self.fine_path[self._long_run].mean(axis=0)
            return np.asarray(long_run < NEGLIGIBLE * self.fine_path.max(axis=0))
        return np.asarray(limit == 0)


def _moves(path: np.ndarray) -> np.ndarray:
    """Of each compartment in each interval, as a share of its peak."""
    return np.asarray(abs(np.diff(path, axis=0)) / (path.max(axis=0) + 1e-300))


class Reference:
    """The ODE of a system at its size: a solution, with every count multiplied by `growth`."""

    def __init__(self, system: System, solution: Solution, growth: float = 1.0) -> None:
        self.system = system
        self.stages = staged(well_mixed(system))
        self.names = system.compartments
        self.infected = list(system.cases)
        self.solution = solution
        self.growth = growth

    @property
    def fine_path(self) -> np.ndarray:
        return self.growth * self.solution.fine_path

    @cached_property
    def path(self) -> np.ndarray:
        """At the times at which the runs are seen."""
        return self.growth * self.solution.fine_path[self.solution.seen]

    @cached_property
    def peaks(self) -> np.ndarray:
        """As a scale for gaps, so one individual for a compartment that stays empty."""
        peaks = self.fine_path.max(axis=0)
        return np.where(peaks > 0, peaks, 1.0)

    @property
    def long_run(self) -> np.ndarray:
        """Where the path ends or, with seasons, its mean over the last period."""
        return np.asarray(self.solution.long_run_weights @ self.path)

    @property
    def long_run_scale(self) -> np.ndarray:
        """Each compartment's value in the long run or, where that tends to zero, its peak."""
        return np.where(self.solution.vanishing | (self.long_run == 0), self.peaks, self.long_run)

    @property
    def noise(self) -> Noise | None:
        noise = self.solution.noise
        return noise.grown(self.growth) if noise else None

    @cached_property
    def endemic(self) -> EndemicState | None:
        endemic = self.solution.course.limit.endemic
        return endemic.grown(self.growth) if endemic else None

    def workload(self, from_equilibrium: bool) -> Workload:
        """Of one run. It goes with `solution.stages`."""
        endemic = self.solution.course.limit.endemic
        if not (from_equilibrium and endemic):
            return self.solution.workload.grown(self.growth)
        span = endemic.relaxation_time * (BURN_IN + WINDOW)
        states = np.array([endemic.z, endemic.z])
        return Workload(endemic.event_rate * span, np.array([0, span]), states, self.growth)

    @cached_property
    def trough(self) -> Trough | None:
        """The lowest point that has more than twice as many infected both before and after it."""
        infected = self.fine_path[:, self.infected].sum(axis=1)
        most_before = np.maximum.accumulate(infected)
        most_after = np.maximum.accumulate(infected[::-1])[::-1]
        between_waves = 2 * infected < np.minimum(most_before, most_after)
        dips = np.flatnonzero(between_waves & (infected > 0))
        if len(dips) == 0:
            return None
        lowest = dips[np.argmin(infected[dips])]
        fewest = float(infected[lowest])
        return Trough(float(self.solution.fine_times[lowest]), fewest, self.system.size / fewest)
