"""Mesa's steps, clock, events and ids, on the model's own time, from Mesa 3.3 to 3.5."""

import inspect
from collections.abc import Callable
from functools import partial
from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import Any

import mesa

from epitwin.base.errors import ModelError, brief, number, positive
from epitwin.model.system import tidy

MESA_SHARES_ID_COUNTERS = hasattr(mesa.Agent, "_ids")  # up to 3.4.0
MESA_HAS_EVENTS = hasattr(mesa.Model, "schedule_event")  # from 3.5


class Stepped(mesa.Model):
    """A model in continuous time `t`, which Mesa knows as `time`, with a step every `dt`.

    Mesa would add 1 to its clock for each step, so its own way of stepping is replaced.
    """

    running: bool
    steps: int

    def __init__(self, rng: int, dt: float) -> None:
        super().__init__(rng=rng)
        self.t = self.time = 0.0
        self.dt = positive(dt, "dt")
        self._serials = count(1)
        self._agenda: list[tuple[float, int, Callable[[], object]]] = []
        self._agenda_order = count()
        self._pause = 0.0  # transitions go on undisturbed until then
        self._stepped_to, self._in_step = 0.0, False
        self.step = self._step_from_outside  # type: ignore[method-assign]
        if MESA_HAS_EVENTS:
            self._default_schedule.stop()
            self._event_list.add_event = self._add_mesa_event

    def step(self) -> None:
        """Advance to `_step_end`, and note it in `_stepped_to`."""
        raise NotImplementedError

    def after(self, delay: float, action: Callable[..., object], *args: Any) -> None:
        """Call `action(*args)` when `delay` has passed."""
        if not callable(action):
            raise ModelError(f"after needs a function to call, not '{brief(action)}'.")
        self._put_on_agenda(self.t + number(delay, "delay", 0), partial(action, *args))

    def register_agent(self, agent: mesa.Agent) -> None:
        if MESA_SHARES_ID_COUNTERS and agent._ids is mesa.Agent._ids:  # it is the user's own
            agent.unique_id = next(self._serials)
            agent._ids.pop(self, None)
        super().register_agent(agent)

    def _advance(self, until: float) -> None:
        """Let everything happen up to and at this time."""
        raise NotImplementedError

    @property
    def _step_end(self) -> float:
        return max(tidy(self._stepped_to + self.dt), self.t)

    def _step_from_outside(self, *args: Any, **kwargs: Any) -> None:
        """What `world.step()` does. After `run_for(0.5)`, it also runs on into the next step."""
        lead, until = self.t - self._stepped_to, tidy(self.t + self.dt)
        self._take_step(*args, **kwargs)
        if lead and until > self.t:
            self._advance(until)
        if not self.running:
            self._show_last_row_to_batch_run()

    def _take_step(self, *args: Any, **kwargs: Any) -> None:
        self.steps += 1
        self._in_step = True
        try:
            type(self).step(self, *args, **kwargs)
        finally:
            self._in_step = False

    def _step_onwards(self) -> None:
        """Take a step, in a loop that would never end if no time passed."""
        before = (self.t, self._stepped_to)
        self._take_step()
        if self.running and (self.t, self._stepped_to) == before:
            raise ModelError(
                f"{type(self).__name__}.step must call super().step(), so that time passes."
            )

    def _advance_time(self, until: float) -> None:
        """Behind Mesa's `run_for` and `run_until`: the steps that end by then, and the rest."""
        until = number(until, "the time to run until", self.t)
        while not self._in_step and self._step_end <= tidy(until):
            before = self._step_end
            self._step_onwards()
            if self._step_end == before:  # it has stopped, and no longer calls super().step()
                break
        self._advance(max(until, self.t))

    def _put_on_agenda(self, time: float, action: Callable[[], object]) -> None:
        heappush(self._agenda, (time, next(self._agenda_order), action))
        self._pause = min(self._pause, time)

    def _run_agenda(self) -> None:
        """Bring Mesa's clock up to date, and carry out the actions that are due."""
        self.time = self.t
        while self._agenda and self._agenda[0][0] <= self.t:
            heappop(self._agenda)[2]()

    def _add_mesa_event(self, event: Any) -> None:
        """Mesa's list still holds it, and so settles priorities and cancellations."""
        time = number(event.time, "an event's time") if event.time != inf else inf
        type(self._event_list).add_event(self._event_list, event)
        self._put_on_agenda(max(time, self.t), self._run_mesa_event)

    def _run_mesa_event(self) -> None:
        try:
            event = self._event_list.pop_event()
        except IndexError:  # this turn was that of an event since cancelled
            return
        if event.time <= self.t:
            event.execute()
        else:
            type(self._event_list).add_event(self._event_list, event)

    def _show_last_row_to_batch_run(self) -> None:
        """Mesa's `batch_run` up to 3.4.0 reports rows 0 to `steps - 1`, and so would omit the end.

        Nobody else should see a step that was not taken, hence the look at who is calling.
        """
        collector = getattr(self, "datacollector", None)
        if collector is None or hasattr(collector, "_collection_steps"):
            return
        frame = inspect.currentframe()
        while frame and frame.f_globals.get("__name__") == __name__:
            frame = frame.f_back
        if not frame or frame.f_globals.get("__name__") != "mesa.batchrunner":
            return
        rows = min(map(len, collector.model_vars.values()), default=0)
        if rows > self.steps and self.steps <= frame.f_locals["max_steps"]:
            self.steps += 1
