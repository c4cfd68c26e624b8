"""One smooth stretch of an ODE, by LSODA, which switches to a stiff method when it must."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.integrate import LSODA, odeint

from epitwin.base.threads import LSODA_LOCK

_NOISE = "lsoda: |.*Run with full_output"
Curve = Callable[[np.ndarray | float], np.ndarray]  # times to states, with time as the last axis


@contextmanager
def lsoda() -> Iterator[None]:
    """For one thread at a time, and without LSODA's own warnings, since its status is read.

    The filter is narrow and is left in place, as catch_warnings is not safe among threads.
    """
    if not any(pattern and pattern.pattern == _NOISE for _, pattern, *_ in warnings.filters):
        warnings.filterwarnings("ignore", _NOISE, module="epitwin|scipy")
    with LSODA_LOCK, np.errstate(all="ignore"):
        yield


class Reached(NamedTuple):
    time: float
    state: np.ndarray
    state_before: np.ndarray  # an instant earlier, if it stopped for a change of flags
    outputs: np.ndarray  # the states at the output times on the way


class Lookout(NamedTuple):
    """A stretch ends when `flags` change. They are read at a few times in each step, and at the
    times within it that `suspects` gives."""

    flags: Callable[[float, np.ndarray], object] = lambda time, state: ()
    suspects: Callable[[Curve, float, float], list[float]] = lambda curve, early, late: []
    passed: Callable[[Curve, float, float], None] | None = None  # is shown each step taken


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
        with lsoda():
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
            return self.watch(Lookout())  # which can tell where it failed
        return Reached(span, states[-1], states[-1], states[1:-1])

    def watch(self, lookout: Lookout) -> Reached:
        """Step across it, and stop just after the lookout's flags first change."""
        tolerances = {"rtol": self.rtol, "atol": self.atol, "max_step": self.max_step}
        usual = lookout.flags(0.0, self.start)
        rows = [np.empty((0, len(self.start)))]
        done = 0
        with lsoda():
            solver = LSODA(self.drift, 0.0, self.start, self.span, **tolerances)
            for _ in range(5_000_000):
                solver.step()
                if solver.status == "failed":
                    break
                curve = solver.dense_output()
                change = _first_change(lookout, usual, curve, solver.t_old, solver.t)
                before, reached = change or (solver.t, solver.t)
                if lookout.passed:
                    lookout.passed(curve, solver.t_old, reached)
                due = int(np.searchsorted(self.outputs, reached))
                if due > done:
                    rows.append(curve(self.outputs[done:due]).T)
                    done = due
                if change or solver.status == "finished":
                    return Reached(reached, curve(reached), curve(before), np.concatenate(rows))
        raise Stuck(solver.t, solver.y)


def _first_change(
    lookout: Lookout, usual: object, curve: Curve, early: float, late: float
) -> tuple[float, float] | None:
    """The times just before and just after the flags change, if they do within one step."""
    evenly = np.linspace(early, late, 4)[1:].tolist()
    probes = sorted(evenly + lookout.suspects(curve, early, late))
    for probe, state in zip(probes, curve(np.array(probes)).T, strict=True):
        if lookout.flags(probe, state) != usual:
            break
        early = probe
    else:
        return None
    late = probe
    while late - early > 4e-16 * late and early < (middle := (early + late) / 2) < late:
        if lookout.flags(middle, curve(middle)) == usual:
            early = middle
        else:
            late = middle
    return early, late
