"""The most infected at any moment of the ODE's path, and not only at the output times."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epitwin.ode.integration.segment import Curve, Monitor, Segment, SegmentEnd
from epitwin.ode.integration.troughs import InfectedScale

# Where a step is sampled, from 0 to 1. The points crowd at its ends.
SAMPLE_POINTS = (1 - np.cos(np.linspace(0, np.pi, 33))) / 2
SAMPLING_ROUNDS = 3
NEAR_THE_PEAK = 0.9  # of the most infected so far


class Peak:
    def __init__(self, infected: np.ndarray, scale: InfectedScale) -> None:
        self.height = 0.0
        self._infected = infected
        self._scale = scale

    def note(self, total: float) -> None:
        """Take in a total of the infected, as it stands in the solver's state."""
        self.height = max(self.height, float(total) * self._scale.factor)

    def search_step(self, curve: Curve, early: float, late: float) -> None:
        """Close in on the highest sample within one step, unless it is at an end."""
        for _ in range(SAMPLING_ROUNDS):
            times = early + (late - early) * SAMPLE_POINTS
            totals = curve(times)[self._infected].sum(axis=0)
            best = int(np.argmax(totals))
            self.note(totals[best])
            if best in (0, len(times) - 1):
                break
            early, late = times[best - 1], times[best + 1]

    def cross(self, segment: Segment) -> SegmentEnd:
        """Cross a segment quickly, and then step by step only as far as the infected were high."""
        seen: list[tuple[float, float]] = []

        def recording_drift(s: float, y: np.ndarray) -> Sequence[float]:
            seen.append((s, y[self._infected].sum()))
            return segment.drift(s, y)

        reached = replace(segment, drift=recording_drift).cross(self._scale.out_of_range)
        times, totals = np.array([(s, total) for s, total in seen if s <= reached.time]).T
        totals *= self._scale.factor
        high_times = times[totals > NEAR_THE_PEAK * max(totals.max(), self.height)]
        if len(high_times):
            until = times[times > high_times.max()].min(initial=reached.time)
            first_part = replace(segment, span=until, outputs=np.array([]))
            first_part.cross_stepwise(Monitor(on_step=self.search_step))
        return reached
