"""Telling a rate that is truly negative from one that only the solver's error makes so."""

import numpy as np

from epitwin.model.codegen import function
from epitwin.model.graph import TIME
from epitwin.model.system import ROUNDING, System

ERROR_MARGIN = 1000  # the state may be wrong by this many times the solver's tolerance


class NegativeRates:
    def __init__(self, system: System, rtol: float, atol: float) -> None:
        self._system = system
        self._rtol = rtol
        self._atol = atol
        # The transitions whose form does not rule out a negative rate.
        self.doubtful = [j for j, safe in enumerate(system.never_negative) if not safe]
        self._rates = function(system.graph, [system.rates[j] for j in self.doubtful])

    def any_at(self, y: np.ndarray, t: float) -> bool:
        """Whether a transition that can happen has a negative rate, at y and all around it."""
        for j, rate in zip(self.doubtful, self._rates(y.tolist(), t), strict=True):
            transition = self._system.transitions[j]
            looks_negative = rate < -ROUNDING and all(y[i] > 0 for i, _ in transition.needs)
            if looks_negative and self._highest_near(transition.rate, y, t) < -ROUNDING:
                return True
        return False

    def _highest_near(self, rate: int, y: np.ndarray, t: float) -> float:
        """An upper bound on a rate, over the states that the solver cannot tell from y."""

        def box(i: int) -> tuple[float, float]:
            if i == TIME:
                return t, t
            value = float(y[i])
            slack = ERROR_MARGIN * (self._rtol * abs(value) + self._atol)
            return value - slack, value + slack

        [(_, high)] = self._system.graph.ranges([rate], box)
        return high
