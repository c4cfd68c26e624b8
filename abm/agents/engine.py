"""The agent engine's entry point: one world for each run."""

import gc
from bisect import bisect_left
from math import inf

import numpy as np

from epitwin.abm.agents.gauges import only_peak_of_infected
from epitwin.abm.agents.simulation import Observer
from epitwin.abm.agents.world import AgentModel, simulation_of, step_to_horizon
from epitwin.abm.particles import Particles
from epitwin.abm.runaway import Watchdog
from epitwin.abm.task import Task
from epitwin.base import limits
from epitwin.base.errors import ModelError, warn
from epitwin.base.progress import Tick
from epitwin.model.handle import model_of
from epitwin.model.structure.arrivals import can_return


class _Recorder(Observer):
    """Writes one run's state at each output time. It also reports progress, and stops a runaway."""

    def __init__(
        self, task: Task, states: np.ndarray, watchdog: Watchdog, tick: Tick, runs_done: int
    ) -> None:
        self._times = [*task.times.tolist(), inf]  # inf is the next time once all are written
        self._t_end = self._times[-2]
        self._states = states
        self._variables = len(task.system.names)  # z has more, which are the agents' own
        self._written = 0
        self._watchdog = watchdog
        self._tick = tick
        self._runs_done = runs_done
        self.next_time = self._times[0]
        self.stop_at_extinction = task.stops_early

    def held_until(self, z: list[float], t: float) -> None:
        passed = bisect_left(self._times, t)
        if passed > self._written:
            self._states[self._written : passed] = z[: self._variables]
            self._written = passed
            self.next_time = self._times[passed]

    def checkpoint(self, z: list[float], t: float, firings: int) -> None:
        self._watchdog.check(np.array(z[: self._variables]), t, firings)
        self._tick(self._runs_done + t / self._t_end)


def advance(task: Task, particles: Particles, states: np.ndarray, tick: Tick) -> None:
    """A particle cannot hold a world of agents, so each must be at its start."""
    assert not particles.t.any() and not task.system.own
    advice = "use --engine gillespie or tau, or a smaller --size or --t-end"
    watchdog = Watchdog(task.system, task.t_end, limits.AGENT_EVENTS, advice)
    # Our own worlds are taken apart by hand, which saves a quarter of the time. The cycle
    # collector is left on for a user's, which may make cycles or be kept.
    worlds_are_ours = task.sampler.agent_class is None
    was_collecting = gc.isenabled()
    try:
        if worlds_are_ours and not task.system.smooth:  # which may compile, and leave much garbage
            gc.disable()
        for i, number in enumerate(particles.numbers.tolist()):
            world = _new_world(task, number)
            _run_world(task, world, _Recorder(task, states[i], watchdog, tick, runs_done=i))
            _store_outcome(task, world, particles, i)
            if worlds_are_ours:
                # This frees it all, as long as every cycle among its parts passes through it.
                world.__dict__.clear()
            tick(i + 1)
    finally:
        if was_collecting:
            gc.enable()


def _new_world(task: Task, run_number: int) -> AgentModel:
    """A world whose seed depends on the task's seed and the run's number alone."""
    words = np.random.SeedSequence(task.seed, spawn_key=(run_number,)).generate_state(4)
    seed = int.from_bytes(words.astype("<u4").tobytes())
    kind = task.sampler.agent_class or AgentModel
    world = kind(model_of(task.system), rng=seed)
    if task.system.outcomes and not simulation_of(world).population.blueprint.system.outcomes:
        raise ModelError(
            f"{kind.__name__} does not pass the model that it is given on to AgentModel, so its "
            "outcomes cannot be measured. Call super().__init__(model, rng)."
        )
    return world


def _run_world(task: Task, world: AgentModel, recorder: _Recorder) -> None:
    simulation = simulation_of(world)
    simulation.observer = recorder
    simulation.horizon = task.t_end
    if type(world) is AgentModel:  # nothing can tell whether it takes steps
        simulation.advance(simulation.horizon)
    else:
        step_to_horizon(world)
        if task.stop_at_extinction:
            _warn_of_unsure_extinction(task, world)
    recorder.held_until(simulation.population.z, inf)


def _store_outcome(task: Task, world: AgentModel, particles: Particles, row: int) -> None:
    simulation = simulation_of(world)
    if simulation.peak:  # otherwise the infection never came
        particles.extinction_times[row] = world.extinction_time
    particles.infected_times[row] = simulation.infected_time
    particles.steps[row] = simulation.firings
    particles.t[row] = task.t_end
    if simulation.gauges:
        simulation.gauges.read(task.t_end)
        particles.readings[row] = simulation.gauges.readings
    elif only_peak_of_infected(task.system):
        particles.readings[row] = simulation.peak


def _warn_of_unsure_extinction(task: Task, world: AgentModel) -> None:
    name = type(world).__name__
    simulation = simulation_of(world)
    if simulation.population.infected and world.t < simulation.horizon:
        warn(
            f"{name} set running = False in runs that still had the infection. They count as "
            "keeping it to t_end, so the chance of extinction is only a lower bound."
        )
    if simulation.came_back and not can_return(task.system, simulation.horizon):
        warn(
            f"{name} brings cases back after the infection has gone. A run counts as extinct if "
            "it has none at t_end, which is only an empty spell if more are to come. For imported "
            "cases, use a transition or an event."
        )
