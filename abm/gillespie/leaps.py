"""Adaptive tau-leaping (Cao, Gillespie and Petzold, 2006), with rates taken at the midpoint.

A transition that changes a small count is critical: it fires one at a time, at an exact time.
Where a leap would hold only a few firings, none is made and the exact method goes on.

The functions here use a Bounds as room to evaluate the graph, and so leave its bounds stale.
"""

import math
from typing import NamedTuple

import numpy as np

from epitwin.abm.gillespie.bounds import LONGEST_TIME, Bounds
from epitwin.abm.gillespie.program import Program
from epitwin.abm.gillespie.randomness import exponential, poisson, uniform
from epitwin.abm.gillespie.tables import PackedLists, compute, enclose
from epitwin.base.compiling import helper, spliced
from epitwin.model.graph import TIME
from epitwin.model.system import ROUNDING

EPSILON = 0.03  # the relative change in a rate that a leap may make
NEGLIGIBLE_FIRINGS = 0.01  # time may always change a rate by this many firings in a leap
TURNOVER = 3  # a leap's outflow from a count may be this many times the change that is allowed
TRIGGER_MARGIN = 4  # standard deviations of a leap, within which no trigger may change
SMALL_COUNT = 20  # a count is small if it is less than this many firings' worth
WORTHWHILE = 10  # firings in a leap
LARGEST_MEAN = 1e300  # of a Poisson draw, which must be finite
NO_LEAP = -1.0  # in place of a leap's end


class Leaps(NamedTuple):
    matters: np.ndarray  # for each variable, whether a rate depends on it or it is infected
    timed: bool  # whether a rate depends on t
    triggered: bool  # whether the model has triggers
    critical_rates: np.ndarray  # the rate of each critical transition, and 0 for the others
    # For each variable, what the transitions that are not critical do to it in unit time.
    drift: np.ndarray
    variance: np.ndarray
    outflow: np.ndarray
    before: np.ndarray  # room for the state at the start of a leap
    after: np.ndarray  # the state that the leap proposes

    @classmethod
    def of(cls, program: Program) -> "Leaps":
        system = program.system
        variables = len(system.names)
        read = program.graph.variables(program.rates)
        return cls(
            matters=np.array([i in read or i in system.infected for i in range(variables)]),
            timed=TIME in read,
            triggered=bool(system.triggers),
            critical_rates=np.zeros(len(program.rates)),
            drift=np.zeros(variables),
            variance=np.zeros(variables),
            outflow=np.zeros(variables),
            before=np.zeros(variables),
            after=np.zeros(variables),
        )


@helper
def propose_leap(
    bounds: Bounds,
    leaps: Leaps,
    changed: PackedLists,
    amounts: np.ndarray,
    limit: float,
    stream: np.ndarray,
) -> float:
    """Put the state after a leap in leaps.after, and return its time, which is at most `limit`.

    Returns NO_LEAP if a leap is not worth while, or if the one drawn makes a count negative.
    `changed` and `amounts` say what each transition does. The state itself is left as it was.
    """
    _evaluate(bounds)
    leaping_rate = _classify_transitions(bounds, leaps, changed, amounts)
    tau = _longest_leap(bounds, leaps)
    while tau * leaping_rate >= WORTHWHILE and not _is_steady(bounds, leaps, tau):
        tau /= 2
    if not tau * leaping_rate >= WORTHWHILE:
        return NO_LEAP

    # The leap ends early if a critical transition fires.
    values = bounds.values
    t = values[bounds.clock]
    tau = min(tau, limit - t)
    critical_rate = 0.0
    for j in range(len(leaps.critical_rates)):
        critical_rate += leaps.critical_rates[j]
    wait = exponential(stream) / critical_rate
    pick = uniform(stream) * critical_rate if wait < tau else math.inf
    tau = min(wait, tau)
    end = limit if tau == limit - t else min(t + tau, limit)

    # The others fire at their rates at the leap's expected midpoint.
    for i in range(bounds.clock):
        leaps.before[i] = leaps.after[i] = values[i]
        values[i] += leaps.drift[i] * tau / 2
    values[bounds.clock] = (t + end) / 2
    _evaluate(bounds)
    _draw_firings(bounds, leaps, changed, amounts, tau, pick, stream)

    # Come back from the midpoint, and refuse a count below zero.
    values[bounds.clock] = t
    for i in range(bounds.clock):
        values[i] = leaps.before[i]
        if i < bounds.compartments and leaps.after[i] < 0:
            end = NO_LEAP
    return end


@helper
def _evaluate(bounds: Bounds) -> None:
    for slot in range(bounds.first_operation, len(bounds.values)):
        bounds.values[slot] = compute(bounds.code, bounds.values, slot)


@helper
def _classify_transitions(
    bounds: Bounds, leaps: Leaps, changed: PackedLists, amounts: np.ndarray
) -> float:
    """Fill in the critical rates, and the others' drift, variance and outflow.

    Returns the others' total rate. It is 0 if a rate is bad, which the exact method then reports.
    """
    for i in range(bounds.clock):
        leaps.drift[i] = leaps.variance[i] = leaps.outflow[i] = 0.0
    leaping_rate = 0.0
    for j in range(len(leaps.critical_rates)):
        rate = bounds.values[bounds.roots[j]]
        if not -ROUNDING <= rate < math.inf:
            return 0.0
        changes = range(changed.starts[j], changed.starts[j + 1])
        critical = False
        for k in changes:
            i = changed.items[k]
            is_small = bounds.values[i] < SMALL_COUNT * abs(amounts[k])
            if is_small and (leaps.matters[i] or amounts[k] < 0):
                critical = True
        leaps.critical_rates[j] = rate if critical else 0.0
        if rate > 0 and not critical:
            leaping_rate += rate
            for k in changes:
                i = changed.items[k]
                leaps.drift[i] += amounts[k] * rate
                leaps.variance[i] += amounts[k] ** 2 * rate
                leaps.outflow[i] += max(-amounts[k], 0.0) * rate
    return leaping_rate


@spliced
def _longest_leap(bounds: Bounds, leaps: Leaps) -> float:
    """The longest in which no count changes by enough to unsettle the rates."""
    tau = LONGEST_TIME
    for i in range(bounds.compartments):
        if leaps.matters[i] or leaps.outflow[i]:
            allowed = max(EPSILON / 2 * bounds.values[i], 1.0)
            tau = min(tau, min(allowed / abs(leaps.drift[i]), allowed**2 / leaps.variance[i]))
            # At an equilibrium the drift is nil, and only the turnover keeps the spread right.
            tau = min(tau, TURNOVER * allowed / leaps.outflow[i])
    return tau


@spliced
def _is_steady(bounds: Bounds, leaps: Leaps, tau: float) -> bool:
    """Whether in this long, time alone changes no rate by much, and no trigger can change."""
    if leaps.timed:
        _enclose_leap(bounds, leaps, tau, False)
        for j in range(len(leaps.critical_rates)):
            low, high = bounds.low[bounds.roots[j]], bounds.high[bounds.roots[j]]
            if not high - low <= max(EPSILON * low, NEGLIGIBLE_FIRINGS / tau):
                return False
    if leaps.triggered:
        _enclose_leap(bounds, leaps, tau, True)
        signature_slot = bounds.roots[-1]
        return bounds.low[signature_slot] == bounds.high[signature_slot]
    return True


@helper
def _enclose_leap(bounds: Bounds, leaps: Leaps, tau: float, state_moves: bool) -> None:
    """Bound every slot over the next `tau`, with the state either moving or held still."""
    values = bounds.values
    for i in range(bounds.clock):
        reach = 0.0
        if state_moves:
            reach = abs(leaps.drift[i]) * tau + TRIGGER_MARGIN * math.sqrt(leaps.variance[i] * tau)
        bounds.low[i] = values[i] - reach
        bounds.high[i] = values[i] + reach
    bounds.low[bounds.clock] = values[bounds.clock]
    bounds.high[bounds.clock] = values[bounds.clock] + tau
    for slot in range(bounds.first_operation, len(values)):
        enclose(bounds.code, bounds.low, bounds.high, slot)


@spliced
def _draw_firings(
    bounds: Bounds,
    leaps: Leaps,
    changed: PackedLists,
    amounts: np.ndarray,
    tau: float,
    pick: float,
    stream: np.ndarray,
) -> None:
    """Add a leap's firings to leaps.after.

    The critical transition that fires is the one at `pick` along their rates. With inf, none does.
    """
    remaining = pick
    for j in range(len(leaps.critical_rates)):
        if leaps.critical_rates[j]:
            firings = 1.0 if 0 <= remaining < leaps.critical_rates[j] else 0.0
            remaining -= leaps.critical_rates[j]
        else:
            firings = poisson(stream, min(bounds.values[bounds.roots[j]] * tau, LARGEST_MEAN))
        for k in range(changed.starts[j], changed.starts[j + 1]):
            leaps.after[changed.items[k]] += amounts[k] * firings
