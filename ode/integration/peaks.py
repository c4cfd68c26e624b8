"""The greatest value of an expression on the ODE's path, and not only at the output times."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epitwin.model.system import System
from epitwin.ode.integration.segment import Curve, Monitor, Segment, SegmentEnd
from epitwin.ode.integration.troughs import InfectedScale

# Where a step is sampled, from 0 to 1. The points crowd at its ends.
SAMPLE_POINTS = (1 - np.cos(np.linspace(0, np.pi, 33))) / 2
SAMPLING_ROUNDS = 3
NEAR_THE_PEAK = 0.1  # how far below the greatest value so far, as a share of it


class Peak:
    def __init__(self, system: System, node: int, scale: InfectedScale) -> None:
        self.height = -math.inf
        self._system = system
        self._node = node
        self._scale = scale
        self._infected = np.array(system.infected, dtype=int)
        self._cases = np.array(system.cases, dtype=int)
        self._is_total_infected = system.is_total_infected(node)

    def _values(self, states: np.ndarray) -> np.ndarray:
        """The expression at states of the solver, which are (variables, points)."""
        if self._is_total_infected:  # the usual case, which every step of a sweep asks for
            return np.asarray(states[self._cases].sum(axis=0) * self._scale.factor)
        counts = states.copy()
        counts[: self._system.n] = counts[: self._system.n].clip(min=0)
        counts[self._infected] *= self._scale.factor
        [values] = self._system.graph.evaluate([self._node], counts)
        return np.broadcast_to(values, states.shape[1:])

    def note(self, y: np.ndarray) -> None:
        """Take in one state of the solver."""
        self.height = max(self.height, float(self._values(y)))

    def search_step(self, curve: Curve, early: float, late: float) -> None:
        """Close in on the highest sample within one step, unless it is at an end."""
        for _ in range(SAMPLING_ROUNDS):
            times = early + (late - early) * SAMPLE_POINTS
            values = self._values(curve(times))
            best = int(np.argmax(values))
            self.height = max(self.height, float(values[best]))
            if best in (0, len(times) - 1):
                break
            early, late = times[best - 1], times[best + 1]

    def cross(self, segment: Segment) -> SegmentEnd:
        """Cross a segment quickly, and then step by step only as far as the value was high."""
        seen: list[tuple[float, np.ndarray]] = []

        def recording_drift(s: float, y: np.ndarray) -> Sequence[float]:
            seen.append((s, y.copy()))
            return segment.drift(s, y)

        reached = replace(segment, drift=recording_drift).cross(self._scale.out_of_range)
        times = np.array([s for s, _ in seen if s <= reached.time])
        values = self._values(np.array([y for s, y in seen if s <= reached.time]).T)
        greatest = max(values.max(), self.height)
        high_times = times[values > greatest - NEAR_THE_PEAK * abs(greatest)]
        if len(high_times):
            until = times[times > high_times.max()].min(initial=reached.time)
            first_part = replace(segment, span=until, outputs=np.array([]))
            first_part.cross_stepwise(Monitor(on_step=self.search_step))
        return reached
