"""The solver's absolute tolerances, which leave only relative error in the infected.

An infected compartment that is still empty cannot be held to a relative error. It has a looser
tolerance, and the segments are kept short, until it is established.
"""

from collections.abc import Sequence

import numpy as np

from epitwin.ode.flows import Flows
from epitwin.ode.rates.traces import TRACE

ATOL_PER_RTOL = 0.01  # the usual absolute tolerance, where the counts add up to 1 or more
NO_ATOL = 1e-280  # so small that only the relative tolerance counts
UNESTABLISHED_ATOL = 1e-14  # as a share of the infected
IMPORTING_ATOL = 1e-6  # for the infected while cases are imported, as a share of the usual one

# An established compartment has once held a share of the infected, and it still holds a share of
# what its present drift would move in one segment.
ESTABLISHED_SHARE = 1e-8
ESTABLISHED_SHARE_OF_DRIFT = 1e-20

MOST_TURNOVER = 1e7  # of a trace in one segment; a quicker outflow can reach 0 in a finite time
FIRST_WAIT = 1e-4  # the first short segment, as a share of the whole run
WAIT_GROWTH = 8  # each later one is this many times longer


class Tolerances:
    def __init__(self, flows: Flows, rtol: float, end: float) -> None:
        system = flows.system
        total = system.start[: system.n].sum()
        self.rtol = rtol
        self.atol = ATOL_PER_RTOL * rtol * min(1.0, total or 1.0)
        self._flows = flows
        self._infected = np.array(system.infected, dtype=int)
        self._established = system.start > 0
        self._first_wait = FIRST_WAIT * end
        self._wait = self._first_wait

    def restart_wait(self) -> None:
        """An event may have seeded the infection anew."""
        self._wait = self._first_wait

    def for_segment(
        self, y: np.ndarray, drift: Sequence[float], start: float, stop: float, importing: bool
    ) -> tuple[np.ndarray, float]:
        """Each variable's absolute tolerance from `start`, and until when, by `stop`, it holds."""
        span = stop - start
        fading = self._fading(y, start, span)
        cases = min(y[self._infected].sum(), 1.0)
        self._established |= y > ESTABLISHED_SHARE * cases
        self._established &= y > ESTABLISHED_SHARE_OF_DRIFT * span * np.abs(drift)

        atol = np.full(len(y), self.atol)
        if importing:
            atol[self._infected] = IMPORTING_ATOL * self.atol
        elif cases:
            established = self._established[fading]
            atol[fading] = np.where(established, NO_ATOL, max(UNESTABLISHED_ATOL * cases, NO_ATOL))
            if not established.all():
                stop = min(stop, start + self._wait)
                self._wait *= WAIT_GROWTH
        return atol, stop

    def _fading(self, y: np.ndarray, t: float, span: float) -> np.ndarray:
        """The infected compartments that shrink without ever reaching zero."""
        probe = y.copy()
        probe[self._infected] = TRACE
        _, outflow = self._flows.gross(self._flows.rates(probe, t))
        turnover = outflow[self._infected] / TRACE
        return self._infected[turnover * span < MOST_TURNOVER]
