"""Steps of Dormand and Prince's method of order 8, over one smooth span after another."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.integrate import DOP853

from epitwin.base.errors import Unavailable

Derivative = Callable[[float, np.ndarray], np.ndarray]


class Stepper:
    """It carries the length of a step from one span to the next."""

    def __init__(self, rtol: float, atol: float) -> None:
        self._rtol = rtol
        self._atol = atol
        self._length = math.inf

    def steps(
        self, derivative: Derivative, y: np.ndarray, start: float, stop: float
    ) -> Iterator[DOP853]:
        """The solver after each step. `stop` may be before `start`."""
        # A rate that jumps at the span's later end has its next value there already.
        latest = math.nextafter(max(start, stop), -math.inf)
        solver = DOP853(
            lambda t, y: derivative(min(float(t), latest), y),
            start,
            y,
            stop,
            rtol=self._rtol,
            atol=self._atol,
            first_step=min(self._length, abs(stop - start)),
        )
        while solver.status == "running":
            with np.errstate(all="ignore"):  # a step that overflows is tried again, shorter
                solver.step()
            if solver.status == "failed":
                raise Unavailable(f"its rates change too sharply to follow at t = {solver.t:.6g}")
            if solver.status == "running":
                self._length = solver.step_size
            else:  # the last step may have been cut short
                self._length = max(self._length, 2 * solver.step_size)
            yield solver
