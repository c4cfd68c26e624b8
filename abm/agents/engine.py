"""The agent engine's entry point: one world for each run."""

from bisect import bisect_left
from math import inf

import numpy as np

from ...model import limits
from ...model.errors import ModelError
from ..runaway import Watchdog
from ..task import Batch, Task, Tick
from .world import AgentModel, Observer


class _Recorder(Observer):
    def __init__(self, task: Task, states: np.ndarray, watchdog: Watchdog, tick: Tick) -> None:
        self.times, self.states = [*task.times.tolist(), inf], states
        self.watchdog, self.tick, self.stop_at_extinction = watchdog, tick, task.stop_at_extinction
        self.done, self.next_time = 0, self.times[0]

    def passing(self, world: AgentModel, t: float) -> None:
        due = bisect_left(self.times, t)
        if due > self.done:
            self.states[self.done : due] = world._z[: self.states.shape[1]]
            self.done, self.next_time = due, self.times[due]

    def checkpoint(self, world: AgentModel) -> None:
        self.watchdog.check(world._z[: self.states.shape[1]], world.t, world._rings)
        self.tick(world.t / self.times[-2])


def run(task: Task, first: int, count: int, tick: Tick) -> Batch:
    kind = AgentModel if task.engine == "mesa" else task.engine
    batch, t_end = Batch.empty(task, count), float(task.times[-1])
    advice = "use --engine gillespie or tau, or a smaller --size or --t-end"
    watchdog = Watchdog(task.system, t_end, limits.AGENT_EVENTS, advice)
    for i in range(count):
        words = np.random.SeedSequence(task.seed, spawn_key=(first + i,)).generate_state(4)
        world = kind(task.model, rng=int.from_bytes(words.astype("<u4").tobytes()))
        recorder = _Recorder(task, batch.states[i], watchdog, lambda share, i=i: tick(i + share))  # type: ignore[misc]
        world._observer, world._horizon = recorder, t_end
        if kind.step is AgentModel.step:
            world._advance(t_end)
        while (before := world.t) < world._horizon:
            world.step()
            if world.t == before < world._horizon:
                raise ModelError(
                    f"{kind.__name__}.step must call super().step(), so that time passes."
                )
        recorder.passing(world, inf)
        batch.extinction_times[i], batch.steps[i] = world.extinction_time, world._rings
        tick(i + 1)
    return batch
