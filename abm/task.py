"""What an engine is asked to do, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epitwin.abm.particles import Particles
from epitwin.model.outcomes import Ends
from epitwin.model.structure.arrivals import can_return, cases_keep_arriving, first_contamination
from epitwin.model.system import System


@dataclass(frozen=True)
class Sampler:
    """How an engine makes runs. It goes to the workers with each task."""

    # The name of a module with advance(task, particles, states, tick), which moves the particles on
    # and fills in their states at the task's times. It is imported only where runs are made, since
    # numba and Mesa are slow.
    module: str
    # If so, threads can share the work, and particles may have their own parameters and be advanced
    # again. If not it takes processes, and each run goes from the system's start to its end.
    compiled: bool
    check: Callable[[System], object] | None = None  # refuses what it cannot run
    agent_class: type | None = None  # a user's subclass of AgentModel


@dataclass(frozen=True, eq=False)
class Task:
    """Runs of one system. Run r depends on (seed, r) and on nothing about how work is divided.

    A run ends at the last of the times, or sooner for one of two reasons. Later outputs then
    repeat its last state.
    """

    system: System  # as the sampler takes it: with hidden stages, or with stays as written
    times: np.ndarray
    seed: int
    sampler: Sampler
    stop_at_extinction: bool = False  # where that is final. The gauges may miss its last state.
    level: float | None = None  # if compiled, it stops once its last gauge reads this much

    @property
    def t_end(self) -> float:
        return float(self.times[-1])

    @cached_property
    def stops_early(self) -> bool:
        """Whether a run ends when nobody is infected. A user's own rules might bring a case."""
        if not self.stop_at_extinction or self.sampler.agent_class or self.system.lingering:
            return False
        return not can_return(self.system, self.t_end)


@dataclass(frozen=True, eq=False)
class Batch:
    """Particles that have been advanced, and what was seen of them on the way."""

    task: Task
    states: np.ndarray  # (runs, times, variables). Times before a particle's start repeat that.
    particles: Particles

    @classmethod
    def joined(cls, parts: "Sequence[Batch]") -> "Batch":
        if len(parts) == 1:
            return parts[0]
        states = np.concatenate([part.states for part in parts])
        return cls(parts[0].task, states, Particles.joined([part.particles for part in parts]))

    @property
    def runs(self) -> int:
        return self.particles.runs

    @property
    def steps(self) -> np.ndarray:
        return self.particles.steps

    @property
    def peaks(self) -> np.ndarray:
        """The most infected at one time, if the task was made with `peaks`; otherwise 0."""
        return self.particles.readings[:, 0] if self.task.system.gauges else np.zeros(self.runs)

    @cached_property
    def extinction_times(self) -> np.ndarray:
        """When the infection went for good; inf if it lasts, nan if it never came.

        An empty spell is no extinction if cases will come.
        """
        times = self.particles.extinction_times.copy()
        if self.task.system.lingering:
            self._allow_for_lingering(times)
        empty = np.flatnonzero(np.isfinite(times))
        will_return = cases_keep_arriving(
            self.task.system, self.particles.z[empty], self.task.t_end
        )
        times[empty[will_return]] = np.inf
        return times

    def _allow_for_lingering(self, times: np.ndarray) -> None:
        """An infection in continuous quantities is gone with the last case that it ever causes."""
        from epitwin.abm.gillespie.lingering import has_more_cases

        system, particles = self.task.system, self.particles
        times[np.isnan(times)] = first_contamination(system, self.task.t_end)
        clear = np.flatnonzero(~np.isinf(times))
        z, streams = particles.z[clear], particles.streams[clear]
        goes_on = has_more_cases(system, z, self.task.t_end, streams)
        times[clear[goes_on]] = np.inf

    @property
    def infected_times(self) -> np.ndarray:
        """For how long the infection was there in all."""
        lasts = np.isinf(self.particles.extinction_times)
        return np.asarray(self.particles.infected_times + lasts * self.task.t_end)

    @property
    def ends(self) -> Ends:
        """What outcomes are made from. A run that never had the infection has a duration of 0."""
        t_end = self.task.t_end
        durations = np.nan_to_num(self.extinction_times, nan=0.0, posinf=t_end)
        return Ends(self.particles.z, self.particles.readings, durations, t_end)
