"""Adaptive tau-leaping (Cao, Gillespie and Petzold, 2006), in trapezoidal leaps.

A leap has two halves (Hu, Li and Min, 2011). The first fires at the rates of its start. The second
fires at rates extrapolated through the state that the first has reached. That is of second order
in the spread as well as the mean, so a leap may be a good part of the quickest time scale.

A transition that changes a small count is critical: it fires one at a time, at an exact time.
Where a leap would hold only a few firings, none is made and the exact method goes on.

The functions here use a Bounds as room to evaluate the graph, and so leave its bounds stale.
"""

import math
from typing import NamedTuple

import numpy as np

from epitwin.abm.gillespie.bounds import LONGEST_TIME, Bounds
from epitwin.abm.gillespie.leap_lengths import EPSILON, SHARE_OF_TIME_SCALE, WORTHWHILE
from epitwin.abm.gillespie.program import Program
from epitwin.abm.gillespie.randomness import exponential, poisson, uniform
from epitwin.abm.gillespie.tables import PackedLists, compute, enclose
from epitwin.base.compiling import helper, inlined, spliced
from epitwin.model.graph import TIME
from epitwin.model.system import ROUNDING

NEGLIGIBLE_FIRINGS = 0.01  # time may always change a rate by this many firings in a leap
PROBE = 1e-6  # the relative nudge to the counts by which their quickest time scale is measured
TRIGGER_MARGIN = 4  # standard deviations of a leap, within which no trigger may change
SMALL_COUNT = 20  # a count is small if it is less than this many firings' worth
LARGEST_MEAN = 1e300  # of a Poisson draw, which must be finite
NO_LEAP = -1.0  # in place of a leap's end


class Leaps(NamedTuple):
    matters: np.ndarray  # for each variable, whether a rate depends on it or it is infected
    timed: bool  # whether a rate depends on t, or on a quantity that moves with it
    triggered: bool  # whether the model has triggers
    critical_rates: np.ndarray  # the rate of each critical transition, and 0 for the others
    leaping_rates: np.ndarray  # and the reverse; both are those at the start of the leap
    # For each variable, what the transitions that are not critical do to it in unit time.
    drift: np.ndarray
    variance: np.ndarray
    outflow: np.ndarray
    stiffest: np.ndarray  # the relative disturbance of the counts that changes most quickly
    response: np.ndarray  # room for what that disturbance does to the drift
    before: np.ndarray  # the state at the start of a leap
    after: np.ndarray  # the state that the leap proposes

    @classmethod
    def of(cls, program: Program) -> "Leaps":
        system = program.system
        variables = len(system.names)
        read = program.graph.variables(program.rates)
        return cls(
            matters=np.array([i in read or i in system.infected for i in range(variables)]),
            timed=not read.isdisjoint([TIME, *system.moving]),
            triggered=bool(system.triggers),
            critical_rates=np.zeros(len(program.rates)),
            leaping_rates=np.zeros(len(program.rates)),
            drift=np.zeros(variables),
            variance=np.zeros(variables),
            outflow=np.zeros(variables),
            stiffest=np.zeros(variables),
            response=np.zeros(variables),
            before=np.zeros(variables),
            after=np.zeros(variables),
        )


@spliced
def start_leaping(leaps: Leaps) -> None:
    """Forget the last run. Any disturbance will do at first, if it has no pattern."""
    for i in range(len(leaps.stiffest)):
        leaps.stiffest[i] = math.sin(i + 1.0)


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
    values = bounds.values
    for i in range(bounds.clock):
        leaps.before[i] = leaps.after[i] = values[i]
    _evaluate(bounds)
    leaping_rate = _classify_transitions(bounds, leaps, changed, amounts)
    tau = _longest_leap(bounds, leaps)
    if tau * leaping_rate >= WORTHWHILE:
        tau = min(tau, SHARE_OF_TIME_SCALE / _stiffness(bounds, leaps, changed, amounts))
    while tau * leaping_rate >= WORTHWHILE and not _is_steady(bounds, leaps, tau):
        tau /= 2
    if not tau * leaping_rate >= WORTHWHILE:
        return NO_LEAP

    # The leap ends early if a critical transition fires.
    t = values[bounds.clock]
    tau = min(tau, limit - t)
    critical_rate = 0.0
    for j in range(len(leaps.critical_rates)):
        critical_rate += leaps.critical_rates[j]
    wait = exponential(stream) / critical_rate
    pick = uniform(stream) * critical_rate if wait < tau else math.inf
    tau = min(wait, tau)
    end = limit if tau == limit - t else min(t + tau, limit)

    # The others fire in two halves, and the rates are read again at the midpoint.
    _fire_first_half(leaps, changed, amounts, tau / 2, stream)
    for i in range(bounds.clock):
        values[i] = leaps.after[i]
    values[bounds.clock] = (t + end) / 2
    _evaluate(bounds)
    _fire_second_half(bounds, leaps, changed, amounts, tau / 2, pick, stream)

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
    """Fill in the rates of both kinds, and the leaping ones' drift, variance and outflow.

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
        leaps.leaping_rates[j] = 0.0 if critical else rate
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
            tau = min(tau, SHARE_OF_TIME_SCALE * max(bounds.values[i], 1.0) / leaps.outflow[i])
    return tau


@spliced
def _stiffness(bounds: Bounds, leaps: Leaps, changed: PackedLists, amounts: np.ndarray) -> float:
    """The quickest rate at which a disturbance of the counts changes.

    It can be far above their turnover, as in a logistic birth near its ceiling. Each leap makes one
    step of the power method on the Jacobian, which thus follows its largest eigenvalue.
    """
    values = bounds.values
    for i in range(bounds.compartments):
        leaps.response[i] = -leaps.drift[i]
        if leaps.variance[i]:
            values[i] *= 1 + PROBE * leaps.stiffest[i]
    _evaluate(bounds)
    for j in range(len(leaps.leaping_rates)):
        if leaps.leaping_rates[j] > 0:
            for k in range(changed.starts[j], changed.starts[j + 1]):
                leaps.response[changed.items[k]] += amounts[k] * values[bounds.roots[j]]

    largest = 0.0
    for i in range(bounds.compartments):
        values[i] = leaps.before[i]
        leaps.response[i] = leaps.response[i] / (PROBE * values[i]) if leaps.matters[i] else 0.0
        if not abs(leaps.response[i]) < math.inf:  # as for a count of zero
            leaps.response[i] = 0.0
        largest = max(largest, abs(leaps.response[i]))
    if largest > 0:
        for i in range(bounds.compartments):
            # A little of every count is kept in, in case it should become the quickest.
            leaps.stiffest[i] = leaps.response[i] / largest + 0.01
    return largest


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
def _fire_first_half(
    leaps: Leaps, changed: PackedLists, amounts: np.ndarray, span: float, stream: np.ndarray
) -> None:
    for j in range(len(leaps.leaping_rates)):
        firings = poisson(stream, min(leaps.leaping_rates[j] * span, LARGEST_MEAN))
        _add_firings(leaps, changed, amounts, j, firings)


@spliced
def _fire_second_half(
    bounds: Bounds,
    leaps: Leaps,
    changed: PackedLists,
    amounts: np.ndarray,
    span: float,
    pick: float,
    stream: np.ndarray,
) -> None:
    """`bounds` has the rates at the midpoint.

    The critical transition that fires is the one at `pick` along their rates. With inf, none does.
    """
    remaining = pick
    for j in range(len(leaps.critical_rates)):
        if leaps.critical_rates[j]:
            firings = 1.0 if 0 <= remaining < leaps.critical_rates[j] else 0.0
            remaining -= leaps.critical_rates[j]
        else:
            rate = 2 * bounds.values[bounds.roots[j]] - leaps.leaping_rates[j]
            firings = poisson(stream, min(rate * span, LARGEST_MEAN))
        _add_firings(leaps, changed, amounts, j, firings)


@inlined
def _add_firings(
    leaps: Leaps, changed: PackedLists, amounts: np.ndarray, transition: int, firings: float
) -> None:
    for k in range(changed.starts[transition], changed.starts[transition + 1]):
        leaps.after[changed.items[k]] += amounts[k] * firings
