"""Events that come round at fixed times without saying `every`, rewritten so that they do."""

from dataclasses import replace

import numpy as np

from ..model.errors import ModelError, Unavailable
from ..model.graph import TIME
from ..model.system import Event, System
from .solver import event_times

ENOUGH = 24  # times of an event, from whose later half its period is told
MOST = 1000  # times of all the events, past which they are followed no further


def with_every(system: System) -> System:
    """An event that comes several times in its period becomes several events of one name."""
    triggered, horizon = _times_of_triggers(system)
    events: list[Event] = []
    for number, event in enumerate(system.events):
        if number in triggered:
            events += _from_trigger(event, np.array(triggered[number]), horizon)
        elif system.period and event.at and not event.every:
            events += _from_list(event, system.period)
        else:
            events.append(event)
    return replace(system, events=tuple(events))


def _from_list(event: Event, period: float) -> list[Event]:
    """The times of `at` that come again one period later are taken to do so for ever."""
    times = np.array(event.at)
    follows = np.isclose(times[:, None], times + period, rtol=1e-9, atol=0)
    firsts = times[follows.any(axis=0) & ~follows.any(axis=1)]
    return [replace(event, at=(first,), every=period) for first in firsts.tolist()] or [event]


def _from_trigger(event: Event, times: np.ndarray, horizon: float) -> list[Event]:
    late = times[len(times) // 2 :]
    for count in range(1, len(late) // 3 + 1):
        gaps = late[count:] - late[:-count]
        if np.allclose(gaps, gaps[0], rtol=1e-9, atol=0) and horizon - late[-1] < 2 * gaps[0]:
            period = float(f"{gaps.mean():.11g}")
            rounds = (late[:count] - times[0]) // period
            firsts = ((late[:count] / period - rounds).round(9) * period).tolist()
            return [replace(event, when=None, at=(first,), every=period) for first in firsts]
    return [event]


def _times_of_triggers(system: System) -> tuple[dict[int, list[float]], float]:
    """When each `when` that reads the time and no compartment fires, and up to what time."""
    numbers = []
    for number, event in enumerate(system.events):
        read = set() if event.when is None else system.graph.variables([event.when])
        if TIME in read and read.isdisjoint(range(system.n)):
            numbers.append(number)
    if not numbers:
        return {}, 0.0
    clockwork = tuple(
        replace(event, sets=tuple((i, node) for i, node in event.sets if i >= system.n), moves=())
        for event in (system.events[number] for number in numbers)
    )
    clock = replace(system, transitions=(), events=clockwork, infected=())
    found: tuple[dict[int, list[float]], float] = {}, 0.0
    for horizon in (system.t_end * 4.0 ** np.arange(6)).tolist():
        try:
            times = event_times(clock, horizon)
        except (ModelError, Unavailable):  # as when it doubles a parameter until that overflows
            break
        found = dict(zip(numbers, times, strict=True)), horizon
        if min(map(len, times)) >= ENOUGH or sum(map(len, times)) > MOST:
            break
    return found
