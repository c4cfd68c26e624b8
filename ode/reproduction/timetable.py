"""Events that come round at fixed times without saying `every`, rewritten so that they do."""

from dataclasses import replace

import numpy as np

from epitwin.base.errors import ModelError, Unavailable
from epitwin.model.changes import Event
from epitwin.model.graph import TIME
from epitwin.model.system import System
from epitwin.ode.solver import event_times

HORIZONS = 3.0 ** np.arange(7)  # how far triggers are followed, in turn, as multiples of t_end
MOST_TIMES = 1000  # of all the events, past which they are followed no further
LEAST_ROUNDS = 4  # that an event must make, to show a period
SAME_TIME = 1e-9  # relative
LONGEST_SILENCE = 1.001  # in periods: an event that does not come for longer has stopped
PERIOD_DIGITS = 11
PHASE_DECIMALS = 9


def with_every(system: System) -> System:
    """An event that comes several times in its period becomes several events of one name."""
    rewritten = _from_triggers(system) | _from_lists(system)
    events: list[Event] = []
    for number, event in enumerate(system.events):
        if rewritten.get(number):
            events += rewritten[number]
        else:
            events.append(event)
    return replace(system, events=tuple(events))


def _from_lists(system: System) -> dict[int, list[Event]]:
    """The times of `at` that come again one period later are taken to do so for ever.

    So is a time too late to come again by `t_end`, if it sets what a repeating event sets.
    """
    period = system.period
    if not period:
        return {}
    listed = {n: event for n, event in enumerate(system.events) if event.at and not event.every}
    firsts = {number: _first_of_each_series(event.at, period) for number, event in listed.items()}
    seasonal = {i for number, event in listed.items() if firsts[number] for i, _ in event.sets}
    for number, event in listed.items():
        if not firsts[number] and any(i in seasonal for i, _ in event.sets):
            firsts[number] = [t for t in event.at if system.t_end - period <= t <= period]
    return {
        number: [replace(event, at=(first,), every=period) for first in firsts[number]]
        for number, event in listed.items()
    }


def _first_of_each_series(at: tuple[float, ...], period: float) -> list[float]:
    """The times that are listed again one period later, and not one period earlier."""
    times = np.array(at)
    follows = np.isclose(times[:, None], times + period, rtol=SAME_TIME, atol=0)
    has_later = follows.any(axis=0)
    has_earlier = follows.any(axis=1)
    return times[has_later & ~has_earlier].tolist()


def _from_triggers(system: System) -> dict[int, list[Event]]:
    """Each `when` that reads the time and no compartment is followed until it shows a period."""
    timed = {n: event for n, event in enumerate(system.events) if _is_set_by_time(system, event)}
    if not timed:
        return {}
    events = tuple(_on_parameters_only(system, event) for event in timed.values())
    events_alone = replace(system, transitions=(), events=events, infected=())
    found: dict[int, list[Event]] = {}
    for horizon in (system.t_end * HORIZONS).tolist():
        try:
            times = event_times(events_alone, horizon)
        except (ModelError, Unavailable):  # as when it doubles a parameter until that overflows
            break
        for (number, event), its_times in zip(timed.items(), times, strict=True):
            found[number] = _as_repeating(event, np.array(its_times), horizon)
        if all(found.values()) or sum(map(len, times)) > MOST_TIMES:
            break
    return found


def _is_set_by_time(system: System, event: Event) -> bool:
    if event.when is None:
        return False
    read = system.graph.variables([event.when])
    return TIME in read and read.isdisjoint(range(system.n))


def _on_parameters_only(system: System, event: Event) -> Event:
    sets = tuple((i, node) for i, node in event.sets if i >= system.n)
    return replace(event, sets=sets, transfers=())


def _as_repeating(event: Event, times: np.ndarray, horizon: float) -> list[Event]:
    """Empty unless the later half of the times repeat a pattern, right up to the horizon."""
    late = times[len(times) // 2 :]
    for per_period in range(1, len(late) // LEAST_ROUNDS + 1):
        gaps = late[per_period:] - late[:-per_period]
        is_regular = np.allclose(gaps, gaps[0], rtol=SAME_TIME, atol=0)
        if is_regular and horizon - late[-1] < LONGEST_SILENCE * gaps[0]:
            period = float(f"{gaps.mean():.{PERIOD_DIGITS}g}")
            firsts = _in_first_period(late[:per_period], times[0], period)
            return [replace(event, when=None, at=(first,), every=period) for first in firsts]
    return []


def _in_first_period(times: np.ndarray, start: float, period: float) -> list[float]:
    """The times, each moved back by whole periods to within one period of `start`."""
    whole_periods = (times - start) // period
    phases = (times / period - whole_periods).round(PHASE_DECIMALS)
    return (phases * period).tolist()
