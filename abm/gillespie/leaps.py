"""Adaptive tau-leaping (Cao, Gillespie and Petzold, 2006), with rates taken at the midpoint.

A transition that changes a small count is critical: it fires one at a time, at an exact time.
Where a leap would hold only a few events, none is made and the exact method goes on.
"""

import math
from typing import NamedTuple

import numpy as np

from epitwin.abm.gillespie.bounds import Bounds
from epitwin.abm.gillespie.program import Program
from epitwin.abm.gillespie.randomness import exponential, poisson, uniform
from epitwin.abm.gillespie.tape import Lists, compute, enclose
from epitwin.base.compiling import helper
from epitwin.model.graph import TIME
from epitwin.model.system import ROUNDING

EPSILON = 0.03  # the relative change in a rate that a leap may make
SMALL_COUNT = 20
WORTHWHILE = 10  # events in a leap


class Leaps(NamedTuple):
    read: np.ndarray  # whether any rate depends on each variable
    timed: bool
    triggered: bool
    critical: np.ndarray  # the rate of each critical transition, and 0 for the others
    drift: np.ndarray
    variance: np.ndarray
    outflow: np.ndarray
    before: np.ndarray
    after: np.ndarray  # the state that the leap proposes

    @classmethod
    def of(cls, program: Program) -> "Leaps":
        system, read = program.system, program.graph.variables(program.rates)
        return cls(
            np.array([i in read or i in system.infected for i in range(len(system.names))]),
            TIME in read,
            bool(system.triggers),
            np.zeros(len(program.rates)),
            *np.zeros((5, len(system.names))),
        )


@helper
def evaluate(b: Bounds) -> None:
    for slot in range(b.first_step, len(b.values)):
        b.values[slot] = compute(b.code, b.values, slot)


@helper
def _step_size(b: Bounds, leaps: Leaps, changed: Lists, amounts: np.ndarray) -> tuple[float, float]:
    """The longest leap that keeps the rates steady, and the total rate of what would leap."""
    total = 0.0
    for i in range(b.clock):
        leaps.drift[i] = leaps.variance[i] = leaps.outflow[i] = 0.0
    for j in range(len(leaps.critical)):
        rate, critical = b.values[b.roots[j]], False
        if not -ROUNDING <= rate < math.inf:
            return 0.0, 0.0  # the exact method reports it
        for k in range(changed.starts[j], changed.starts[j + 1]):
            i = changed.items[k]
            critical |= (leaps.read[i] or amounts[k] < 0) and b.values[i] < SMALL_COUNT * abs(
                amounts[k]
            )
        leaps.critical[j] = rate if critical else 0.0
        if rate > 0 and not critical:
            total += rate
            for k in range(changed.starts[j], changed.starts[j + 1]):
                leaps.drift[changed.items[k]] += amounts[k] * rate
                leaps.variance[changed.items[k]] += amounts[k] ** 2 * rate
                leaps.outflow[changed.items[k]] += max(-amounts[k], 0.0) * rate
    tau = 1e300
    for i in range(b.compartments):
        if leaps.read[i] or leaps.outflow[i]:
            allowed = max(EPSILON / 2 * b.values[i], 1.0)
            tau = min(tau, min(allowed / abs(leaps.drift[i]), allowed**2 / leaps.variance[i]))
            # At an equilibrium the drift is nil, and only the turnover keeps the spread right.
            tau = min(tau, 3 * allowed / leaps.outflow[i])
    return tau, total


@helper
def _calm(b: Bounds, leaps: Leaps, tau: float, moving: bool) -> bool:
    """Whether in this time the rates stay steady or, with the state `moving`, no trigger flips."""
    for i in range(b.clock):
        reach = (
            abs(leaps.drift[i]) * tau + 4 * math.sqrt(leaps.variance[i] * tau) if moving else 0.0
        )
        b.low[i], b.high[i] = b.values[i] - reach, b.values[i] + reach
    b.low[b.clock], b.high[b.clock] = b.values[b.clock], b.values[b.clock] + tau
    for slot in range(b.first_step, len(b.values)):
        enclose(b.code, b.low, b.high, slot)
    if moving:
        return b.low[b.roots[-1]] == b.high[b.roots[-1]]
    for j in range(len(leaps.critical)):
        low, high = b.low[b.roots[j]], b.high[b.roots[j]]
        if not high - low <= max(EPSILON * low, 0.01 / tau):
            return False
    return True


@helper
def propose(
    b: Bounds, leaps: Leaps, changed: Lists, amounts: np.ndarray, limit: float, stream: np.ndarray
) -> float:
    """Put a leap's end in leaps.after and return its time, up to `limit`; -1 for no leap."""
    evaluate(b)
    t, values = b.values[b.clock], b.values
    tau, total = _step_size(b, leaps, changed, amounts)
    while tau * total >= WORTHWHILE and (
        (leaps.timed and not _calm(b, leaps, tau, False))
        or (leaps.triggered and not _calm(b, leaps, tau, True))
    ):
        tau /= 2
    if not tau * total >= WORTHWHILE:
        return -1.0
    critical = 0.0
    for j in range(len(leaps.critical)):
        critical += leaps.critical[j]
    wait, tau = exponential(stream) / critical, min(tau, limit - t)
    pick = uniform(stream) * critical if wait < tau else math.inf
    tau = min(wait, tau)
    end = limit if tau == limit - t else min(t + tau, limit)
    for i in range(b.clock):
        leaps.before[i] = leaps.after[i] = values[i]
        values[i] += leaps.drift[i] * tau / 2
    values[b.clock] = (t + end) / 2
    evaluate(b)
    for j in range(len(leaps.critical)):
        if leaps.critical[j]:
            count = 1.0 if 0 <= pick < leaps.critical[j] else 0.0
            pick -= leaps.critical[j]
        else:
            count = poisson(stream, min(values[b.roots[j]] * tau, 1e300))
        for k in range(changed.starts[j], changed.starts[j + 1]):
            leaps.after[changed.items[k]] += amounts[k] * count
    values[b.clock] = t
    for i in range(b.clock):
        values[i] = leaps.before[i]
        if i < b.compartments and leaps.after[i] < 0:
            end = -1.0
    return end
