"""Events in the ODE: what one does to the state, and when a trigger fires."""

import math

import numpy as np

from epitwin.model.codegen import function
from epitwin.model.system import ROUNDING, System

FLICKER = 1e-9  # a trigger that is false for a smaller share of the run has only flickered


def after_event(system: System, number: int, before: np.ndarray, t: float) -> np.ndarray:
    """The state just after an event."""
    event = system.events[number]
    values = system.graph.evaluate(event.nodes, before, t)
    new_values = values[: len(event.sets)]
    amounts = list(zip(event.transfers, values[len(event.sets) :], strict=True))

    y = before.copy()
    y[[i for i, _ in event.sets]] = new_values
    is_possible = np.isfinite(y).all() and y[: system.n].min() >= -ROUNDING
    if not (is_possible and all(0 <= amount <= each.most for each, amount in amounts)):
        raise system.event_error(number, before, t)

    held_back = np.zeros(len(y))  # arrivals whom a later move must not move on
    arrivals = held_back if event.together else y
    for transfer, amount in amounts:
        present = sum(y[source] for source, _ in transfer.routes)
        leaving = []
        for source, _ in transfer.routes:
            if not transfer.by_count:
                leaving.append(y[source] * amount)
            else:
                leaving.append(y[source] if present <= amount else amount * (y[source] / present))
        for (source, target), moved in zip(transfer.routes, leaving, strict=True):
            y[source] -= moved
            if target is not None:
                arrivals[target] += moved
    return y + held_back


class Triggers:
    """The `when` conditions. An event fires as its condition turns from false (0) to true (1)."""

    def __init__(self, system: System, end: float) -> None:
        self.evaluate = function(system.graph, system.triggers)  # of (z, t)
        self.last_values = [0.0] * len(system.triggers)
        self._events = [i for i, event in enumerate(system.events) if event.when is not None]
        self._lapsed_at = [-math.inf] * len(system.triggers)  # when the flow last made each false
        self._flicker = FLICKER * end

    def update(self, values: list[float]) -> list[int]:
        """Note the triggers' new values, and give the numbers of the events that fire."""
        changes = zip(self._events, self.last_values, values, strict=True)
        firing = [number for number, was, now in changes if now and not was]
        self.last_values = values
        return firing

    def ignore_flicker(self, values: list[float], t: float) -> None:
        """On a threshold, rounding can turn a trigger off and on again. That must not fire it."""
        for k, now in enumerate(values):
            if self.last_values[k] and not now:
                self._lapsed_at[k] = t
            elif now and t - self._lapsed_at[k] < self._flicker:
                self.last_values[k] = now
