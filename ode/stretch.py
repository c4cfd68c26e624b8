"""One smooth stretch of an ODE, by LSODA, which switches to a stiff method when it must."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.integrate import LSODA, odeint

Reached = tuple[float, np.ndarray, np.ndarray]  # how far, the state there, the outputs on the way


class Stuck(Exception):
    """The solver could not go on from (time into the stretch, state)."""


class _OutOfRange(Exception):
    pass


@dataclass
class Stretch:
    """Time runs from 0 here, so that steps can be finer than the clock's last digit."""

    drift: Callable[[float, np.ndarray], Sequence[float]]
    start: np.ndarray
    span: float
    outputs: np.ndarray  # times inside (0, span)
    rtol: float
    atol: np.ndarray
    max_step: float

    def dash(self, out_of_range: Callable[[np.ndarray], bool]) -> Reached:
        """Cross it in compiled code, or stop early near where the state leaves its range."""
        calls = 0

        def guarded(s: float, y: np.ndarray) -> Sequence[float]:
            nonlocal calls
            calls += 1
            if calls % 16 == 0 and s > 0 and out_of_range(y):
                raise _OutOfRange(min(s, self.span))
            return self.drift(s, y)

        try:
            return self._odeint(guarded, self.span)
        except _OutOfRange as signal:
            return self._odeint(self.drift, signal.args[0])

    def _odeint(self, drift: Callable[..., Sequence[float]], span: float) -> Reached:
        times = np.concatenate([[0], self.outputs[self.outputs < span], [span]])
        with warnings.catch_warnings(action="ignore"):
            states, report = odeint(
                drift,
                self.start,
                times,
                tfirst=True,
                rtol=self.rtol,
                atol=self.atol,
                tcrit=[span],
                hmax=self.max_step if self.max_step < math.inf else 0,
                mxstep=5_000_000,
                full_output=True,
            )
        if report["message"] != "Integration successful.":
            return self.watch(lambda s, y: ())  # which can tell where it failed
        return span, states[-1], states[1:-1]

    def watch(self, flags: Callable[[float, np.ndarray], object]) -> Reached:
        """Step across it, and stop just after `flags` first changes."""
        tolerances = {"rtol": self.rtol, "atol": self.atol, "max_step": self.max_step}
        solver = LSODA(self.drift, 0.0, self.start, self.span, **tolerances)
        before = flags(0.0, self.start)
        rows = [np.empty((0, len(self.start)))]
        done = 0
        with warnings.catch_warnings(action="ignore"):
            for _ in range(5_000_000):
                solver.step()
                if solver.status == "failed":
                    break
                curve, reached = solver.dense_output(), solver.t
                probes = np.linspace(solver.t_old, reached, 4)
                states = zip(probes[1:].tolist(), curve(probes[1:]).T, strict=True)
                flip = next((i for i, (s, y) in enumerate(states) if flags(s, y) != before), None)
                if flip is not None:
                    low, reached = probes[flip : flip + 2].tolist()
                    while reached - low > 4e-16 * reached and low < (low + reached) / 2 < reached:
                        middle = (low + reached) / 2
                        same = flags(middle, curve(middle)) == before
                        low, reached = (middle, reached) if same else (low, middle)
                due = int(np.searchsorted(self.outputs, reached))
                if due > done:
                    rows.append(curve(self.outputs[done:due]).T)
                    done = due
                if flip is not None or solver.status == "finished":
                    return reached, curve(reached), np.concatenate(rows)
        raise Stuck(solver.t, solver.y)
