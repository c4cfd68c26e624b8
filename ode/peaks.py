"""The most infected at any moment of the ODE's path, and not only at the output times."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from epitwin.ode.stretch import Curve, Lookout, Reached, Stretch

CROWDED_AT_THE_ENDS = (1 - np.cos(np.linspace(0, np.pi, 33))) / 2  # of a step, from 0 to 1


class Peak:
    def __init__(self, infected: np.ndarray) -> None:
        self.infected, self.height = infected, 0.0
        self.log_scale = 0.0  # of the infected in the states that it is shown

    def note(self, total: float) -> None:
        self.height = max(self.height, float(total) * math.exp(self.log_scale))

    def seek(self, curve: Curve, early: float, late: float) -> None:
        """Within one step, by closing in on the highest sample unless it is at an end."""
        for _ in range(3):
            times = early + (late - early) * CROWDED_AT_THE_ENDS
            totals = curve(times)[self.infected].sum(axis=0)
            best = int(np.argmax(totals))
            self.note(totals[best])
            if best in (0, len(times) - 1):
                break
            early, late = times[best - 1], times[best + 1]

    def dash(self, stretch: Stretch, out_of_range: Callable[[np.ndarray], bool]) -> Reached:
        """Cross a stretch quickly, and then step by step only as far as the infected were high."""
        seen: list[tuple[float, float]] = []

        def drift(s: float, y: np.ndarray) -> Sequence[float]:
            seen.append((s, y[self.infected].sum()))
            return stretch.drift(s, y)

        reached = replace(stretch, drift=drift).dash(out_of_range)
        times, totals = np.array([pair for pair in seen if pair[0] <= reached.time]).T
        totals *= math.exp(self.log_scale)
        high = times[totals > 0.9 * max(totals.max(), self.height)]
        if len(high):
            until = times[times > high.max()].min(initial=reached.time)
            replace(stretch, span=until, outputs=np.array([])).watch(Lookout(passed=self.seek))
        return reached
