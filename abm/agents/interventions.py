"""A model's timed and triggered events, carried out on agents."""

import math
from collections.abc import Iterable, Mapping, Sequence

from epitwin.abm.agents.blueprint import check_headcount
from epitwin.abm.agents.individual import Individual, Population
from epitwin.base import limits
from epitwin.base.errors import ModelError
from epitwin.model.changes import Event
from epitwin.model.system import ROUNDING, rounded_time


class Interventions:
    """The events of the model file in one run. They are known by their numbers in the system."""

    def __init__(self, population: Population) -> None:
        self._population = population
        self._blueprint = population.blueprint
        self._system = population.blueprint.system
        events = self._system.events
        self._triggered = [number for number, event in enumerate(events) if event.when is not None]
        self._conditions = [0.0] * len(self._triggered)  # whether each held at the last look
        self._sorted_times = [sorted(event.at) for event in events]
        self._times_done = [0] * len(events)
        self.next_time, self._next_event = self._next_timed()

    def apply_due(self, t: float) -> None:
        """Apply the timed events that are due, and then the triggers that have turned true."""
        while self.next_time <= t:
            self._times_done[self._next_event] += 1
            self._apply(self._next_event, t)
            self.next_time, self._next_event = self._next_timed()

        for _ in range(limits.EVENT_CASCADE):  # since one event may trigger another
            before = self._conditions
            self._conditions = self._blueprint.triggers(self._population.z, t)
            if self._conditions == before:
                return
            for number, held, holds in zip(self._triggered, before, self._conditions, strict=True):
                if holds and not held:
                    self._apply(number, t)
        raise self._system.cascade_error(t)

    def _next_timed(self) -> tuple[float, int]:
        """The time and the number of the next timed event. If there is none, the time is inf."""
        upcoming = [(math.inf, 0)]
        for number, event in enumerate(self._system.events):
            done = self._times_done[number]
            if event.every:
                upcoming.append((rounded_time(event.at[0] + done * event.every), number))
            elif done < len(event.at):
                upcoming.append((self._sorted_times[number][done], number))
        return min(upcoming)

    def _apply(self, number: int, t: float) -> None:
        system = self._system
        event = system.events[number]
        z = self._population.z
        values = [float(value) for value in system.graph.evaluate(event.nodes, z, t)]
        assignments = {i: value for (i, _), value in zip(event.sets, values, strict=False)}
        amounts = values[len(event.sets) :]
        if not self._are_valid(event, assignments, amounts):
            raise system.event_error(number, z, t)

        for i, value in assignments.items():
            if i in system.continuous:
                z[i] = max(value, 0.0)
            elif i < system.n:
                self._set_count(i, math.floor(value + 0.5), event, t)
            else:
                z[i] = value
        if not self._population.clocks.stretch_stays(t):
            raise system.event_error(number, z, t)
        self._make_moves(event, amounts, t)
        self._population.update_hazards(self._blueprint.full_update(), t)

    def _are_valid(
        self, event: Event, assignments: Mapping[int, float], amounts: Sequence[float]
    ) -> bool:
        for i, value in assignments.items():
            is_count = i < self._system.n
            if not math.isfinite(value) or (is_count and value < -ROUNDING):
                return False
        pairs = zip(event.transfers, amounts, strict=True)
        return all(0 <= amount <= transfer.most for transfer, amount in pairs)

    def _set_count(self, place: int, count: int, event: Event, t: float) -> None:
        """Remove members of a compartment at random, or create some, until it has `count`."""
        population = self._population
        check_headcount(self._system.name, count)
        if population.network:
            raise ModelError(
                f"{self._system.name}, {event.name}: setting a count adds or removes individuals, "
                "which a fixed network cannot. Use `move`."
            )
        members = population.members(place)
        if len(members) > count:
            for agent in population.world.random.sample(members, len(members) - count):
                population.move(agent, None, t, event.name)
        else:
            for _ in range(count - len(members)):
                population.move(population.create(), place, t, event.name)

    def _make_moves(self, event: Event, amounts: Sequence[float], t: float) -> None:
        """Each member of a move's source goes with the chance that is its fraction.

        A count of them is drawn at random.
        """
        population = self._population
        random = population.world.random
        z = population.z
        moved: set[int] = set()  # by unique_id, those whom no later move may take
        arrived = dict.fromkeys(self._system.continuous, 0.0)  # and such amounts
        for transfer, amount in zip(event.transfers, amounts, strict=True):
            [(source, target)] = transfer.routes
            if source in arrived:
                present = max(z[source] - arrived[source], 0.0)
                taken = min(amount, present) if transfer.by_count else amount * present
                z[source] -= taken
                if target is not None:
                    z[target] += taken
                    arrived[target] += taken if event.together else 0.0
                continue
            members = [each for each in population.members(source) if each.unique_id not in moved]
            chosen: Iterable[Individual]
            if transfer.by_count:
                chosen = random.sample(members, min(math.floor(amount + 0.5), len(members)))
            else:
                chosen = (agent for agent in members if random.random() < amount)
            for agent in chosen:
                population.move(agent, target, t, event.name)
                if event.together:
                    moved.add(agent.unique_id)
