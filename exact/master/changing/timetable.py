"""When each event happens and what the parameters are, which must be the same in every run."""

import math
from collections import deque
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import Unavailable
from epitwin.exact.master.changing.budget import Budget
from epitwin.exact.master.changing.turns import Marker
from epitwin.model.changes import Event
from epitwin.model.structure.arrivals import can_return, imports
from epitwin.model.system import System

MOST_EVENTS = 3_000


class Occurrence(NamedTuple):
    event: Event
    t: float
    z: list[float]  # with the parameters from before it


@dataclass(frozen=True)
class Period:
    """The events at one time, and the span from then until the next."""

    events: list[Occurrence]
    start: float
    end: float
    z: list[float]  # with the parameters from after the events; its counts mean nothing
    may_return: bool = False  # whether a case may come where there is none, at any later time


def timetable(system: System, idle: set[int], t_end: float, budget: Budget) -> list[Period]:
    """The last period begins and ends at `t_end`. The `idle` events are sure not to happen."""
    clock = _Clock(system, idle, t_end, budget)
    periods: list[Period] = []
    t = 0.0
    while not periods or periods[-1].start < t_end:
        events = clock.happen(t)
        end = clock.next_after(t)
        periods.append(Period(events=events, start=t, end=end, z=clock.z))
        t = end
    return _with_returns(system, periods) if can_return(system, t_end) else periods


def _with_returns(system: System, periods: list[Period]) -> list[Period]:
    """With `may_return` set, up to the last way in which a case can come."""
    count = len(periods) - 1
    while count and not _may_bring_a_case(system, periods[count - 1], periods[count].events):
        count -= 1
    return [replace(period, may_return=True) for period in periods[:count]] + periods[count:]


def _may_bring_a_case(system: System, period: Period, closing_events: list[Occurrence]) -> bool:
    if imports(system, np.array(period.z), period.start, period.end):
        return True
    for event, t, z in closing_events:
        once = replace(event, at=(t,), every=None, when=None)
        if can_return(replace(system, start=np.array(z), transitions=(), events=(once,)), t):
            return True
    return False


class _Clock:
    """Makes the events happen to the parameters, in the order in which the engines do."""

    def __init__(self, system: System, idle: set[int], t_end: float, budget: Budget) -> None:
        self.z: list[float] = system.whole_start.tolist()
        self._system = system
        self._t_end = t_end
        self._budget = budget
        self._schedule = deque(system.schedule(t_end))
        self._triggers: list[tuple[Event, Marker]] = []
        self._happened = 0
        graph = system.graph.copy()
        for number, event in enumerate(system.events):
            if number not in idle:
                _require_same_in_every_run(system, event)
                if event.when is not None:
                    self._triggers.append((event, Marker(system, graph, event.when)))
        self._held = [False] * len(self._triggers)

    def happen(self, t: float) -> list[Occurrence]:
        """The timed events at t, and then those whose triggers turn true."""
        events = []
        while self._schedule and self._schedule[0][0] <= t:
            _, number = self._schedule.popleft()
            events.append(self._occur(self._system.events[number], t))
        for _ in range(limits.EVENT_CASCADE):
            before = self._held
            self._held = [bool(trigger.value(self.z, t)) for _, trigger in self._triggers]
            each = zip(self._triggers, before, self._held, strict=True)
            turned_true = [event for (event, _), held, holds in each if holds and not held]
            if not turned_true:
                return events
            events += [self._occur(event, t) for event in turned_true]
        raise Unavailable(f"at t = {t:.6g} events keep triggering each other")

    def next_after(self, t: float) -> float:
        """The next time at which an event is due or a trigger flips, or else `t_end`."""
        end = self._schedule[0][0] if self._schedule else self._t_end
        for _, trigger in self._triggers:
            end = min(end, trigger.first_flip(self.z, t, end, self._budget))
        return end

    def _occur(self, event: Event, t: float) -> Occurrence:
        self._happened += 1
        if self._happened > MOST_EVENTS:
            raise Unavailable(f"following more than {MOST_EVENTS:,} events would take too long")
        before = self.z
        self.z = list(before)
        for i, node in event.sets:
            if i >= self._system.n:
                self.z[i] = float(self._system.graph.evaluate([node], before, t)[0])
                if not math.isfinite(self.z[i]):
                    raise Unavailable(f"{event.name} sets a value that is not finite")
        return Occurrence(event, t, before)


def _require_same_in_every_run(system: System, event: Event) -> None:
    def reads_a_count(nodes: list[int]) -> bool:
        return any(0 <= i < system.n for i in system.graph.variables(nodes))

    if event.when is not None and reads_a_count([event.when]):
        raise Unavailable(
            f"the master equation needs events at fixed times, but {event.name} waits on the counts"
        )
    if reads_a_count([node for i, node in event.sets if i >= system.n]):
        raise Unavailable(
            "the master equation needs the same parameters in every run, "
            f"but {event.name} sets one from the counts"
        )
