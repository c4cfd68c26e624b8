"""One smooth segment of an ODE's path, by LSODA, which switches to a stiff method when it must."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.integrate import LSODA, odeint

from epitwin.base.threads import LSODA_LOCK

LSODA_WARNINGS = "lsoda: |.*Run with full_output"
MOST_STEPS = 5_000_000
RANGE_CHECK_INTERVAL = 16  # in evaluations of the drift
READINGS_PER_STEP = 3  # of a monitor's flags, at even times
TIME_RESOLUTION = 4e-16  # relative: about two floats apart

Drift = Callable[[float, np.ndarray], Sequence[float]]  # (time, state) to the state's derivative
Curve = Callable[[np.ndarray | float], np.ndarray]  # times to states, with time as the last axis


@contextmanager
def using_lsoda() -> Iterator[None]:
    """For one thread at a time, and without LSODA's own warnings, since its status is read.

    The filter is narrow and is left in place, as catch_warnings is not safe among threads.
    """
    patterns = (pattern for _, pattern, *_ in warnings.filters)
    if not any(pattern and pattern.pattern == LSODA_WARNINGS for pattern in patterns):
        warnings.filterwarnings("ignore", LSODA_WARNINGS, module="epitwin|scipy")
    with LSODA_LOCK, np.errstate(all="ignore"):
        yield


class SegmentEnd(NamedTuple):
    """Where the solver stopped, which may be short of the segment's whole span."""

    time: float
    state: np.ndarray
    state_before: np.ndarray  # an instant earlier, if it stopped for a change of flags
    outputs: np.ndarray  # the states at the output times on the way


class Monitor(NamedTuple):
    """What to watch for, step by step. The segment ends as soon as the flags change."""

    # Of (time, state). They are read at a few even times in each step.
    flags: Callable[[float, np.ndarray], object] = lambda time, state: ()
    # More times at which to read them, within the step from `early` to `late`.
    extra_times: Callable[[Curve, float, float], list[float]] = lambda curve, early, late: []
    # Called with (curve, early, late) for each step that is taken.
    on_step: Callable[[Curve, float, float], None] | None = None


class SolverFailure(Exception):
    """LSODA could not go on from this time within the segment, and this state."""

    def __init__(self, time: float, state: np.ndarray) -> None:
        super().__init__(time, state)
        self.time = time
        self.state = state


class _OutOfRange(Exception):
    """Breaks out of `odeint`, which has no other way to stop early."""

    def __init__(self, time: float) -> None:
        super().__init__(time)
        self.time = time


@dataclass(kw_only=True)
class Segment:
    """Its time runs from 0, so that steps can be finer than the last digit of t."""

    drift: Drift
    start: np.ndarray
    span: float
    outputs: np.ndarray  # times inside (0, span)
    rtol: float
    atol: np.ndarray
    max_step: float

    def cross(self, out_of_range: Callable[[np.ndarray], bool]) -> SegmentEnd:
        """Cross it in compiled code, or stop early near where the state leaves its range."""
        calls = 0

        def checked_drift(s: float, y: np.ndarray) -> Sequence[float]:
            nonlocal calls
            calls += 1
            if calls % RANGE_CHECK_INTERVAL == 0 and s > 0 and out_of_range(y):
                raise _OutOfRange(min(s, self.span))
            return self.drift(s, y)

        try:
            return self._odeint(checked_drift, self.span)
        except _OutOfRange as left:
            return self._odeint(self.drift, left.time)

    def _odeint(self, drift: Drift, span: float) -> SegmentEnd:
        times = np.concatenate([[0], self.outputs[self.outputs < span], [span]])
        with using_lsoda():
            states, report = odeint(
                drift,
                self.start,
                times,
                tfirst=True,
                rtol=self.rtol,
                atol=self.atol,
                tcrit=[span],
                hmax=self.max_step if self.max_step < math.inf else 0,  # 0 is no limit
                mxstep=MOST_STEPS,
                full_output=True,
            )
        if report["message"] != "Integration successful.":
            return self.cross_stepwise(Monitor())  # which can tell where it failed
        return SegmentEnd(span, states[-1], state_before=states[-1], outputs=states[1:-1])

    def cross_stepwise(self, monitor: Monitor) -> SegmentEnd:
        """Cross it one step at a time, and stop just after the monitor's flags first change."""
        first_flags = monitor.flags(0.0, self.start)
        rows = [np.empty((0, len(self.start)))]
        recorded = 0
        with using_lsoda():
            solver = self._stepper()
            for _ in range(MOST_STEPS):
                solver.step()
                if solver.status == "failed":
                    break
                curve = solver.dense_output()
                change = _first_change(monitor, first_flags, curve, solver.t_old, solver.t)
                before, reached = change if change else (solver.t, solver.t)
                if monitor.on_step:
                    monitor.on_step(curve, solver.t_old, reached)
                due = int(np.searchsorted(self.outputs, reached))
                if due > recorded:
                    rows.append(curve(self.outputs[recorded:due]).T)
                    recorded = due
                if change or solver.status == "finished":
                    return SegmentEnd(reached, curve(reached), curve(before), np.concatenate(rows))
        raise SolverFailure(solver.t, solver.y)

    def _stepper(self) -> LSODA:
        return LSODA(
            self.drift,
            t0=0.0,
            y0=self.start,
            t_bound=self.span,
            rtol=self.rtol,
            atol=self.atol,
            max_step=self.max_step,
        )


def _first_change(
    monitor: Monitor, first_flags: object, curve: Curve, early: float, late: float
) -> tuple[float, float] | None:
    """The times just before and just after the flags change, if they do within one step."""
    even_times = np.linspace(early, late, READINGS_PER_STEP + 1)[1:].tolist()
    times = sorted(even_times + monitor.extra_times(curve, early, late))
    for time, state in zip(times, curve(np.array(times)).T, strict=True):
        if monitor.flags(time, state) != first_flags:
            return _bisect(monitor, first_flags, curve, early, time)
        early = time
    return None


def _bisect(
    monitor: Monitor, first_flags: object, curve: Curve, early: float, late: float
) -> tuple[float, float]:
    """Close in on a change of the flags, which has come by `late` and not by `early`."""
    while late - early > TIME_RESOLUTION * late:
        middle = (early + late) / 2
        if not early < middle < late:
            break
        if monitor.flags(middle, curve(middle)) == first_flags:
            early = middle
        else:
            late = middle
    return early, late
