"""What an engine is asked to do, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epitwin.model.structure.arrivals import can_return, cases_keep_arriving
from epitwin.model.system import System


@dataclass(frozen=True)
class Sampler:
    """How an engine makes runs. It goes to the workers with each task."""

    # The name of a module with run(task, first, count, tick), which gives a Batch of the runs
    # from number `first`. It is imported only where runs are made, since numba and Mesa are slow.
    module: str
    compiled: bool  # if so, threads can share the work; if not, it takes processes
    check: Callable[[System], object] | None = None  # refuses what it cannot run
    agent_class: type | None = None  # a user's subclass of AgentModel


@dataclass(frozen=True, eq=False)
class Task:
    """Runs of one system. Run r depends on (seed, r) and on nothing about how work is divided."""

    system: System  # as the sampler takes it: with hidden stages, or with stays as written
    times: np.ndarray
    seed: int
    sampler: Sampler
    stop_at_extinction: bool = False  # where it is final; later outputs then repeat that state
    peaks: bool = False  # whether the most infected at one time is wanted

    @cached_property
    def stops_early(self) -> bool:
        """Whether a run ends when nobody is infected. A user's own rules might bring a case."""
        if not self.stop_at_extinction or self.sampler.agent_class:
            return False
        return not can_return(self.system, float(self.times[-1]))


class Batch(NamedTuple):
    """What runs give back. An engine starts from `empty`, fills it, and ends with `finish`.

    When the infection goes at time t, it sets the run's extinction time to t and adds t to its
    infected time. When the infection comes, it sets the first to inf and takes t from the second.
    """

    states: np.ndarray  # (runs, times, variables)
    extinction_times: np.ndarray  # when it went for good; inf if it lasts, nan if it never came
    infected_times: np.ndarray  # for how long it was there in all
    peaks: np.ndarray  # the most infected at one time, if the task asks for it
    steps: np.ndarray  # how many events or leaps it took

    @classmethod
    def empty(cls, task: Task, runs: int) -> "Batch":
        system = task.system
        states = np.empty((runs, len(task.times), len(system.names)))
        present = system.whole_start[list(system.infected)].any()
        return cls(
            states=states,
            extinction_times=np.full(runs, np.inf if present else np.nan),
            infected_times=np.zeros(runs),
            peaks=np.zeros(runs),
            steps=np.zeros(runs),
        )

    @classmethod
    def joined(cls, parts: "list[Batch]") -> "Batch":
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    @property
    def runs(self) -> int:
        return len(self.steps)

    def finish(self, task: Task) -> "Batch":
        """End the spells that last to t_end. An empty spell is no extinction if cases will come."""
        t_end = float(task.times[-1])
        self.infected_times[np.isinf(self.extinction_times)] += t_end
        empty_spells = cases_keep_arriving(task.system, self.states[:, -1], t_end)
        self.extinction_times[empty_spells & np.isfinite(self.extinction_times)] = np.inf
        return self
