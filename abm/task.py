"""What an engine is asked to do, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..model.arrivals import can_return, still_open
from ..model.definition import Model
from ..model.system import System

# Called often with the number of runs done so far. It may raise, to stop the work.
Tick = Callable[[float], None]


@dataclass(frozen=True, eq=False)
class Task:
    """Runs of one model. Run r depends on (seed, r) and on nothing about how work is divided."""

    model: Model
    times: np.ndarray
    seed: int
    engine: Any  # a name in ENGINES, or a subclass of AgentModel
    stop_at_extinction: bool = False  # where it is final; later outputs then repeat that state
    peaks: bool = False  # whether the most infected at one time is wanted

    @property
    def agents(self) -> bool:
        return self.engine == "mesa" or isinstance(self.engine, type)

    @cached_property
    def stops_early(self) -> bool:
        """Whether a run ends when nobody is infected. A user's own rules might bring a case."""
        if not self.stop_at_extinction or isinstance(self.engine, type):
            return False
        return not can_return(self.system, float(self.times[-1]))

    @property
    def system(self) -> System:
        return self.model._system if self.agents else self.model._staged


class Batch(NamedTuple):
    """An engine notes each time that the infection goes or comes; `finish` does the rest."""

    states: np.ndarray  # (runs, times, variables)
    extinction_times: np.ndarray  # when it went for good; inf if it lasts, nan if it never came
    infected_times: np.ndarray  # how long it was there: each going, less each coming
    peaks: np.ndarray  # the most infected at one time, if the task asks for it
    steps: np.ndarray

    @classmethod
    def empty(cls, task: Task, runs: int) -> "Batch":
        system = task.system
        states = np.empty((runs, len(task.times), len(system.names)))
        present = system.whole_start[list(system.infected)].any()
        return cls(states, np.full(runs, np.inf if present else np.nan), *np.zeros((3, runs)))

    def finish(self, task: Task) -> "Batch":
        t_end = float(task.times[-1])
        self.infected_times[np.isinf(self.extinction_times)] += t_end
        empty_spells = still_open(task.system, self.states[:, -1], t_end)
        self.extinction_times[empty_spells & np.isfinite(self.extinction_times)] = np.inf
        return self
