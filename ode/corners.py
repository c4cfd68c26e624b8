"""The times that a solver must not step over, found by interval arithmetic on the rates."""

import math
from collections.abc import Callable

import numpy as np

from epitwin.model.codegen import function, range_function
from epitwin.model.graph import TIME
from epitwin.model.operations import SWITCHES
from epitwin.model.system import System


class Corners:
    """Watches the parts of the rates and triggers that depend on t but on no compartment."""

    def __init__(self, system: System, end: float) -> None:
        graph, self.end = system.graph, end
        nodes = graph.order(system.rates + system.triggers) if system.timed else []
        clocks = {
            node: None
            for node, reads in zip(nodes, graph.reads(nodes), strict=True)
            if TIME in reads and all(i == TIME or i >= system.n for i in reads)
        }
        switches = [node for node in clocks if graph[node].op in SWITCHES]
        self._switches = [range_function(graph, [node]) for node in switches]
        self._flips = [-1.0] * len(switches)
        users = [node for node in nodes if node not in clocks]
        outermost = {*system.rates, *(arg for node in users for arg in graph[node].args)}
        drivers = [node for node in clocks if node in outermost]
        self._values = function(graph, drivers) if drivers else None
        self._bounds = range_function(graph, drivers)

    def forget(self) -> None:
        """An event may have changed a parameter on which the times depend."""
        self._flips = [-1.0] * len(self._flips)

    def next(self, t: float, stop: float, z: list[float]) -> float:
        """How far from t, up to `stop`, no switch flips and no pulse hides."""
        for i, bounds in enumerate(self._switches):
            if self._flips[i] <= t:
                self._flips[i] = _first_flip(bounds, z, t, self.end)
        stop = min([stop, *self._flips])
        while stop - t > 1e-9 * self.end and self._hides_pulse(t, stop, z):
            stop = (t + stop) / 2
        return stop

    def _hides_pulse(self, t: float, stop: float, z: list[float]) -> bool:
        """Whether a part may go far beyond the values that a coarse sample of it shows."""
        if self._values is None:
            return False
        last = math.nextafter(stop, t)
        samples = np.sort([self._values(z, s) for s in np.linspace(t, last, 17).tolist()], axis=0)
        with np.errstate(invalid="ignore"):
            possible = np.diff(self._bounds(z, t, last))[:, 0]
            overall = np.nan_to_num(np.diff(self._bounds(z, 0.0, self.end))[:, 0], posinf=0)
            # Bounds are loose over long stretches, so only a stark excess shortens a short one.
            excess = 4 if stop - t > self.end / 256 else 100
            seen = excess * (samples[-2] - samples[1]) + 1e-3 * abs(samples[8]) + 1e-9 * overall
            return bool((possible > seen).any())


def _first_flip(bounds: Callable[..., list], z: list[float], t: float, end: float) -> float:
    """The first float after t at which a switch has another value."""
    now, width = bounds(z, t, t)[0], end - t
    for _ in range(100_000):
        if t >= end:
            return math.inf
        step = math.nextafter(t, math.inf)
        later = min(max(t + width, step), end)
        if bounds(z, t, later)[0] == now:
            t, width = later, 2 * (later - t)
        elif later > step:
            width = (later - t) / 2
        elif bounds(z, later, later)[0] != now:
            return later
        else:
            t = later
    return t
