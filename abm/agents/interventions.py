"""A model's timed and triggered events, carried out on agents."""

import math
from typing import TYPE_CHECKING

from epitwin.abm.agents.blueprint import check_headcount
from epitwin.base import limits
from epitwin.base.errors import ModelError
from epitwin.model.system import ROUNDING, tidy

if TYPE_CHECKING:
    from epitwin.abm.agents.individual import Individual
    from epitwin.abm.agents.world import AgentModel


class Interventions:
    def __init__(self, world: "AgentModel") -> None:
        self.world, self.system = world, world._plan.system
        events = self.system.events
        self.triggered = [number for number, event in enumerate(events) if event.when is not None]
        self.holding = [0.0] * len(self.triggered)
        self.times = [sorted(event.at) for event in events]
        self.done = [0] * len(events)
        self.next_time, self.next_event = self._upcoming()

    def _upcoming(self) -> tuple[float, int]:
        upcoming = [(math.inf, 0)]
        for number, (event, done) in enumerate(zip(self.system.events, self.done, strict=True)):
            if event.every:
                upcoming.append((tidy(event.at[0] + done * event.every), number))
            elif done < len(event.at):
                upcoming.append((self.times[number][done], number))
        return min(upcoming)

    def attend(self) -> None:
        """Apply the timed events that are due, and then the triggers that have turned true."""
        world = self.world
        while self.next_time <= world.t:
            self.done[self.next_event] += 1
            self._apply(self.next_event)
            self.next_time, self.next_event = self._upcoming()
        for _ in range(limits.EVENT_CASCADE):
            before, self.holding = self.holding, world._plan.triggers(world._z, world.t)
            if self.holding == before:
                return
            for number, was, now in zip(self.triggered, before, self.holding, strict=True):
                if now and not was:
                    self._apply(number)
        raise self.system.cascade_error(world.t)

    def _members(self, place: int) -> list["Individual"]:
        return [a for a in self.world.agents if getattr(a, "_place", None) == place]

    def _apply(self, number: int) -> None:
        world, system, event = self.world, self.system, self.system.events[number]
        values = [float(value) for value in system.graph.evaluate(event.nodes, world._z, world.t)]
        settings = {i: value for (i, _), value in zip(event.sets, values, strict=False)}
        fractions = values[len(event.sets) :]
        valid = all(
            math.isfinite(v) and (i >= system.n or v >= -ROUNDING) for i, v in settings.items()
        )
        if not (valid and all(0 <= fraction <= 1 for fraction in fractions)):
            raise system.event_error(number, world._z, world.t)
        for i, value in settings.items():
            if i >= system.n:
                world._z[i] = value
            else:
                self._set_count(i, math.floor(value + 0.5), event.name)
        moved: set[int] = set()  # by unique_id, those whom no later move may take
        for (source, target, _), fraction in zip(event.moves, fractions, strict=True):
            for agent in self._members(source):
                if agent.unique_id not in moved and world.random.random() < fraction:
                    world._shift(agent, target, event.name)
                    if event.together:
                        moved.add(agent.unique_id)
        world._retime(None)

    def _set_count(self, place: int, count: int, name: str) -> None:
        world, members = self.world, self._members(place)
        check_headcount(self.system.name, count)
        if world._plan.network:
            raise ModelError(
                f"{self.system.name}, {name}: setting a count adds or removes individuals, which "
                "a fixed network cannot. Use `move`."
            )
        for agent in world.random.sample(members, max(len(members) - count, 0)):
            world._shift(agent, None, name)
        for _ in range(count - len(members)):
            world._shift(world._create(), place, name)
