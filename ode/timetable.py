"""Events that come round at fixed times without saying `every`, rewritten so that they do."""

from dataclasses import replace

import numpy as np

from epitwin.base.errors import ModelError, Unavailable
from epitwin.model.graph import TIME
from epitwin.model.system import Event, System
from epitwin.ode.solver import event_times

MOST_TIMES = 1000  # of all the events, past which they are followed no further


def with_every(system: System) -> System:
    """An event that comes several times in its period becomes several events of one name."""
    repeated = _from_triggers(system) | _from_lists(system)
    events = (repeated.get(number) or [event] for number, event in enumerate(system.events))
    return replace(system, events=tuple(event for group in events for event in group))


def _from_lists(system: System) -> dict[int, list[Event]]:
    """The times of `at` that come again one period later are taken to do so for ever.

    So is a time too late to come again by `t_end`, if it sets what a repeating event sets.
    """
    if not (period := system.period):
        return {}
    listed = {i: e for i, e in enumerate(system.events) if e.at and not e.every}
    firsts = {}
    for number, event in listed.items():
        times = np.array(event.at)
        follows = np.isclose(times[:, None], times + period, rtol=1e-9, atol=0)
        firsts[number] = times[follows.any(axis=0) & ~follows.any(axis=1)].tolist()
    seasonal = {i for number, e in listed.items() if firsts[number] for i, _ in e.sets}
    for number, event in listed.items():
        if not firsts[number] and any(i in seasonal for i, _ in event.sets):
            firsts[number] = [t for t in event.at if system.t_end - period <= t <= period]
    return {
        number: [replace(event, at=(first,), every=period) for first in firsts[number]]
        for number, event in listed.items()
    }


def _from_triggers(system: System) -> dict[int, list[Event]]:
    """Each `when` that reads the time and no compartment is followed until it shows a period."""
    clockwork = {}
    for number, event in enumerate(system.events):
        read = set() if event.when is None else system.graph.variables([event.when])
        if TIME in read and read.isdisjoint(range(system.n)):
            clockwork[number] = event
    if not clockwork:
        return {}
    on_parameters = tuple(
        replace(event, sets=tuple((i, node) for i, node in event.sets if i >= system.n), moves=())
        for event in clockwork.values()
    )
    clock = replace(system, transitions=(), events=on_parameters, infected=())
    found: dict[int, list[Event]] = {}
    for horizon in (system.t_end * 3.0 ** np.arange(7)).tolist():
        try:
            times = event_times(clock, horizon)
        except (ModelError, Unavailable):  # as when it doubles a parameter until that overflows
            break
        for (number, event), its_times in zip(clockwork.items(), times, strict=True):
            found[number] = _repeating(event, np.array(its_times), horizon)
        if all(found.values()) or sum(map(len, times)) > MOST_TIMES:
            break
    return found


def _repeating(event: Event, times: np.ndarray, horizon: float) -> list[Event]:
    """Empty unless the later half of the times go round four times, right up to the horizon."""
    late = times[len(times) // 2 :]
    for count in range(1, len(late) // 4 + 1):
        gaps = late[count:] - late[:-count]
        if np.allclose(gaps, gaps[0], rtol=1e-9, atol=0) and horizon - late[-1] < 1.001 * gaps[0]:
            period = float(f"{gaps.mean():.11g}")
            rounds = (late[:count] - times[0]) // period
            firsts = ((late[:count] / period - rounds).round(9) * period).tolist()
            return [replace(event, when=None, at=(first,), every=period) for first in firsts]
    return []
