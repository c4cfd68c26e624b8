"""The agent engine's entry point: one world for each run."""

import gc
from bisect import bisect_left
from math import inf

import numpy as np

from epitwin.abm.agents.world import AgentModel, Observer
from epitwin.abm.runaway import Watchdog
from epitwin.abm.task import Batch, Task
from epitwin.base import limits
from epitwin.base.errors import warn
from epitwin.base.progress import Tick
from epitwin.model.handle import model_of
from epitwin.model.structure.arrivals import can_return


class _Recorder(Observer):
    def __init__(
        self, task: Task, states: np.ndarray, watchdog: Watchdog, tick: Tick, runs_done: int
    ) -> None:
        self.times, self.states = [*task.times.tolist(), inf], states
        self.watchdog, self.tick, self.stop_at_extinction = watchdog, tick, task.stops_early
        self.runs_done, self.done, self.next_time = runs_done, 0, self.times[0]

    def passing(self, world: AgentModel, t: float) -> None:
        due = bisect_left(self.times, t)
        if due > self.done:
            self.states[self.done : due] = world._z[: self.states.shape[1]]
            self.done, self.next_time = due, self.times[due]

    def checkpoint(self, world: AgentModel) -> None:
        self.watchdog.check(world._z[: self.states.shape[1]], world.t, world._rings)
        self.tick(self.runs_done + world.t / self.times[-2])


def run(task: Task, first: int, count: int, tick: Tick) -> Batch:
    batch = Batch.empty(task, count)
    advice = "use --engine gillespie or tau, or a smaller --size or --t-end"
    watchdog = Watchdog(task.system, task.times[-1], limits.AGENT_EVENTS, advice)
    # Our own worlds are taken apart by hand, which saves a quarter of the time. The cycle
    # collector is left on for a user's, which may make cycles or be kept.
    own, collecting = task.sampler.agent_class is None, gc.isenabled()
    try:
        if own:
            gc.disable()
        for i in range(count):
            world = _live(task, first + i, _Recorder(task, batch.states[i], watchdog, tick, i))
            if world._peak:
                batch.extinction_times[i] = world.extinction_time
            batch.infected_times[i], batch.peaks[i] = world._infected_time, world._peak
            batch.steps[i] = world._rings
            if own:
                world.__dict__.clear()
            tick(i + 1)
    finally:
        if collecting:
            gc.enable()
    return batch.finish(task)


def _live(task: Task, number: int, recorder: _Recorder) -> AgentModel:
    kind: type[AgentModel] = task.sampler.agent_class or AgentModel
    words = np.random.SeedSequence(task.seed, spawn_key=(number,)).generate_state(4)
    world = kind(model_of(task.system), rng=int.from_bytes(words.astype("<u4").tobytes()))
    world._observer, world._horizon = recorder, float(task.times[-1])
    if kind is AgentModel:  # nothing can tell whether it takes steps
        world._advance(world._horizon)
    else:
        world._step_to_horizon()
        if task.stop_at_extinction:
            _warn_of_unsure_extinction(task, world)
    recorder.passing(world, inf)
    return world


def _warn_of_unsure_extinction(task: Task, world: AgentModel) -> None:
    name = type(world).__name__
    if world._ill and world.t < world._horizon:
        warn(
            f"{name} set running = False in runs that still had the infection. They count as "
            "keeping it to t_end, so the chance of extinction is only a lower bound."
        )
    if world._came_back and not can_return(task.system, world._horizon):
        warn(
            f"{name} brings cases back after the infection has gone. A run counts as extinct if "
            "it has none at t_end, which is only an empty spell if more are to come. For imported "
            "cases, use a transition or an event."
        )
