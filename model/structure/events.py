"""What can be told of a model's events before it is run."""

import math

from epitwin.model.graph import TIME
from epitwin.model.operations import Range
from epitwin.model.system import HUGE, Event, System


def parameter_ranges(system: System, events: list[Event]) -> dict[int, Range]:
    """Bounds on each variable that is no compartment, if only these events happen."""
    graph = system.graph
    bounds = {i: (system.start[i], system.start[i]) for i in range(system.n, len(system.names))}
    for event in events:
        for i, node in event.sets:
            if i in bounds and graph[node].op == "const":
                values = (*bounds[i], graph[node].value)
                bounds[i] = min(values), max(values)
            elif i in bounds:
                bounds[i] = -HUGE, HUGE
    return {i: (float(low), float(high)) for i, (low, high) in bounds.items()}


def idle_events(system: System, t_end: float) -> set[int]:
    """The numbers of the events that are sure not to happen by `t_end`."""
    happening = [e for e in system.events if e.when is None and min(e.at) <= t_end]
    waiting = [e for e in system.events if e.when is not None]
    while woken := [e for e in waiting if _can_hold(system, e, happening, t_end)]:
        happening += woken
        waiting = [event for event in waiting if event not in woken]
    return {number for number, event in enumerate(system.events) if event not in happening}


def first_left_out(system: System, t_end: float) -> float:
    """The earliest time at which an event that is idle until `t_end` might happen."""
    later = idle_events(system, t_end) - idle_events(system, HUGE)
    return min((min(system.events[i].at, default=t_end) for i in later), default=math.inf)


def _can_hold(system: System, event: Event, others: list[Event], t_end: float) -> bool:
    """Whether an event's `when` may be true by `t_end`, if only the `others` happen before."""
    grows = any(i < system.n for other in others for i, _ in other.sets) or any(
        sum(amount for i, amount in transition.change if i < system.n) > 0
        for transition in system.transitions
    )
    everyone = HUGE if grows else float(system.start[: system.n].sum()) + system.n  # with rounding
    bounds = parameter_ranges(system, others) | {TIME: (0.0, t_end)}
    assert event.when is not None
    [(_, high)] = system.graph.ranges([event.when], lambda i: bounds.get(i, (0.0, everyone)))
    return high != 0
