"""What an engine is asked to do, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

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
    stop_at_extinction: bool = False  # later outputs then repeat the state at that moment

    @property
    def agents(self) -> bool:
        return self.engine == "mesa" or isinstance(self.engine, type)

    @property
    def system(self) -> System:
        return self.model._system if self.agents else self.model._staged


class Batch(NamedTuple):
    states: np.ndarray  # (runs, times, variables)
    extinction_times: np.ndarray  # the first moment that the last infected went; inf if never
    steps: np.ndarray

    @classmethod
    def empty(cls, task: Task, runs: int) -> "Batch":
        shape = (runs, len(task.times), len(task.system.names))
        end = 0.0 if task.system.never_infected else np.inf
        return cls(np.empty(shape), np.full(runs, end), np.zeros(runs))
