"""Mesa's steps and events, on the model's own time, from Mesa 3.3 to 3.5.

Mesa would add 1 to its clock for each step, so its own way of stepping is replaced.
"""

import inspect
from math import ceil, inf
from typing import TYPE_CHECKING

import mesa

from epitwin.abm.agents.simulation import Simulation
from epitwin.base.errors import ModelError, number
from epitwin.model.system import rounded_time

if TYPE_CHECKING:
    from mesa.time import Event

MESA_HAS_EVENTS = hasattr(mesa.Model, "schedule_event")  # from 3.5


class Stepper:
    """Divides the time of an `AgentModel` into steps of its `dt`.

    To take a step is to count it and call the `step` of the world's class, which may be a user's.
    That calls `AgentModel.step`, which calls `advance_to_step_end`.
    """

    def __init__(self, world: mesa.Model, simulation: Simulation) -> None:
        self._world = world
        self._simulation = simulation
        self._last_end = 0.0  # of the latest step; after `run_for(0.5)`, t is beyond it
        self._in_step = False
        self.cut_short = False  # whether the latest step was to end after the horizon

    def take_over_from_mesa(self) -> None:
        """Have `world.step()` come here, and Mesa's events go on the simulation's agenda."""
        world = self._world
        world.step = self._step_from_outside
        if MESA_HAS_EVENTS:
            world._default_schedule.stop()
            world._event_list.add_event = self._add_mesa_event

    def advance_to_step_end(self) -> None:
        step_end = self._next_end()
        self._simulation.advance(step_end)
        self._last_end = self._world.t
        self.cut_short = self._simulation.horizon < step_end

    def step_onwards(self) -> None:
        """Take a step, in a loop that would never end if no time passed."""
        world = self._world
        before = (world.t, self._last_end)
        self._take_step()
        if world.running and (world.t, self._last_end) == before:
            raise ModelError(
                f"{type(world).__name__}.step must call super().step(), so that time passes."
            )

    def skip_to_last_step(self) -> None:
        """Count every step before the horizon but the last, without taking them."""
        world = self._world
        horizon = self._simulation.horizon
        steps_left = ceil(rounded_time((horizon - world.t) / world.dt))
        world.steps += max(steps_left - 1, 0)
        self._last_end = horizon

    def run_until(self, until: float) -> None:
        """Take the steps that end by then, and advance through the time that is left."""
        until = number(until, "the time to run until", self._world.t)
        while not self._in_step and self._next_end() <= rounded_time(until):
            step_end = self._next_end()
            self.step_onwards()
            if self._next_end() == step_end:  # it has stopped, and no longer calls super().step()
                break
        self._simulation.advance(max(until, self._world.t))

    def _next_end(self) -> float:
        return max(rounded_time(self._last_end + self._world.dt), self._world.t)

    def _step_from_outside(self, *args: object, **kwargs: object) -> None:
        """What `world.step()` does. After `run_for(0.5)`, it also runs on into the next step."""
        world = self._world
        began_within_a_step = world.t != self._last_end
        until = rounded_time(world.t + world.dt)
        self._take_step(*args, **kwargs)
        if began_within_a_step and until > world.t:
            self._simulation.advance(until)
        if not world.running:
            _show_last_row_to_batch_run(world)

    def _take_step(self, *args: object, **kwargs: object) -> None:
        world = self._world
        world.steps += 1
        self._in_step = True
        try:
            type(world).step(world, *args, **kwargs)
        finally:
            self._in_step = False

    def _add_mesa_event(self, event: "Event") -> None:
        """Give it a turn on the agenda. Mesa's list still settles priorities and cancellations."""
        time = inf if event.time == inf else number(event.time, "an event's time")
        self._add_to_mesas_list(event)
        self._simulation.schedule(max(time, self._world.t), self._run_mesa_event)

    def _run_mesa_event(self) -> None:
        """Run the first event in Mesa's list, unless this turn was that of one since cancelled."""
        try:
            event = self._world._event_list.pop_event()
        except IndexError:
            return
        if event.time <= self._world.t:
            event.execute()
        else:
            self._add_to_mesas_list(event)

    def _add_to_mesas_list(self, event: "Event") -> None:
        """Through the list's class, since the list's own `add_event` has been replaced."""
        events = self._world._event_list
        type(events).add_event(events, event)


def _show_last_row_to_batch_run(world: mesa.Model) -> None:
    """Mesa's `batch_run` up to 3.4.0 reports rows 0 to `steps - 1`, and so would omit the end.

    Nobody else should see a step that was not taken, hence the look at who is calling.
    """
    collector = getattr(world, "datacollector", None)
    if collector is None or hasattr(collector, "_collection_steps"):  # as in later versions
        return
    caller = inspect.currentframe()
    while caller and caller.f_globals.get("__name__") == __name__:
        caller = caller.f_back
    if not caller or caller.f_globals.get("__name__") != "mesa.batchrunner":
        return
    rows = min(map(len, collector.model_vars.values()), default=0)
    if rows > world.steps and world.steps <= caller.f_locals["max_steps"]:
        world.steps += 1
