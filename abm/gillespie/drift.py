"""Continuous quantities, which follow their own ODE while the counts stand still.

With them a run is a piecewise-deterministic process (Davis, 1984). A step of Dormand and Prince's
method (1980) gives each quantity as a polynomial in t, which is called its *curve*. The curves hold
until the step ends or the rest of the state changes, and are then planned anew. Meanwhile the rates
that read them simply depend on t, and are thinned like any others.
"""

import math
from typing import NamedTuple

import numpy as np

from epitwin.abm.curves import COEFFICIENTS
from epitwin.abm.gillespie.tables import GraphTable, PackedLists, compute, enclose
from epitwin.base.compiling import helper, inlined, spliced
from epitwin.model.graph import TIME
from epitwin.model.system import ROUNDING, System

TOLERANCE = 1e-8  # of a step's error, relative to each quantity, whose unit may be of any size
SMALLEST_SCALE = 1e-4  # or to this share of the most that it has been, if that is more
NEGLIGIBLE = 1e-200  # a quantity that has dwindled to less is 0
FIRST_STEP = 0.1
SHORTEST_STEP = 1e-12  # times 1 + t. One so short is taken whatever its error, as across a switch.
LONGEST_STEP = 1e12
# A step's stages could miss a narrow pulse in a rate. So over a step, a rate's bounds may be only
# so much wider than the gap between its ends, unless the step is short.
WIDEST_BOUNDS = 4.0
UNSEEN_SHARE = 1e-3  # of the rate, which is allowed besides
SHORT_STEP = 1e-6  # times 1 + t
MOST_SHORT_STEPS = 200_000  # with which a run is given up; a longer step makes up for ten

# The entries of Drift.step.
START = 0  # of the curves
END = 1
NEXT_LENGTH = 2  # to try
SHORT_STEPS = 3  # how many there have been of late


class Drift(NamedTuple):
    moving: np.ndarray  # the variables that smooth transitions change, counters among them
    quantities: int  # how many of those are compartments, which come first
    curves: np.ndarray  # for each, the coefficients of the powers of the time since START
    highest: np.ndarray  # the most that each has been in this run
    step: np.ndarray
    inputs: np.ndarray  # the variables on which the curves depend
    seen: np.ndarray  # the state for which they hold, as far as it has been moved along them
    # The smooth transitions.
    rate_slots: np.ndarray
    changed: PackedLists  # the places in `moving` that each changes
    amounts: np.ndarray  # by how much, for each of changed.items
    timed_slots: np.ndarray  # of the rates that depend on t
    switch_slots: np.ndarray  # of the switches in them that do
    # A GraphTable's parts, and room for bounds.
    code: np.ndarray
    values: np.ndarray
    low: np.ndarray
    high: np.ndarray
    first_operation: int
    # The method's weights: of earlier stages in each stage, and in the error and the coefficients.
    stage_weights: np.ndarray
    error_weights: np.ndarray
    curve_weights: np.ndarray
    # Room to work in.
    slopes: np.ndarray  # (stages, moving)
    rates: np.ndarray
    earlier_rates: np.ndarray
    inflows: np.ndarray
    outflows: np.ndarray

    @property
    def is_stuck(self) -> bool:
        return bool(self.step[SHORT_STEPS] >= MOST_SHORT_STEPS)

    @classmethod
    def of(cls, system: System) -> "Drift":
        from scipy.integrate import RK45

        graph = system.graph.copy()
        smooth = [system.transitions[j] for j in system.smooth]
        rates = [transition.rate for transition in smooth]
        switches = graph.switches(graph.order(rates))
        table = GraphTable(graph, rates + switches, len(system.names))

        def slots_that_read_t(nodes: list[int]) -> np.ndarray:
            pairs = zip(nodes, graph.reads(nodes), strict=True)
            return np.array([table.slot_of[node] for node, read in pairs if TIME in read], np.int64)

        place = {i: k for k, i in enumerate(system.moving)}
        stage_weights = np.zeros((len(RK45.E), len(RK45.B)))
        stage_weights[:-1, :-1] = RK45.A
        stage_weights[-1] = RK45.B
        return cls(
            moving=np.array(system.moving, np.int64),
            quantities=sum(i < system.n for i in place),
            curves=np.zeros((len(place), COEFFICIENTS)),
            highest=np.zeros(len(place)),
            step=np.array([0.0, -math.inf, FIRST_STEP, 0.0]),
            inputs=np.array(sorted({*graph.variables(rates), *place} - {TIME}), np.int64),
            seen=np.zeros(len(system.names)),
            rate_slots=np.array([table.slot_of[rate] for rate in rates], np.int64),
            changed=PackedLists.of([[place[i] for i, _ in each.change] for each in smooth]),
            amounts=np.array([amount for each in smooth for _, amount in each.change], float),
            timed_slots=slots_that_read_t(rates),
            switch_slots=slots_that_read_t(switches),
            code=table.code,
            values=table.values,
            low=table.values.copy(),
            high=table.values.copy(),
            first_operation=table.first_operation,
            stage_weights=stage_weights,
            error_weights=np.array(RK45.E),
            curve_weights=np.array(RK45.P),
            slopes=np.zeros((len(RK45.E), len(place))),
            rates=np.zeros(len(rates)),
            earlier_rates=np.zeros(len(rates)),
            inflows=np.zeros(len(place)),
            outflows=np.zeros(len(place)),
        )


@helper
def forget(drift: Drift) -> None:
    """Begin afresh, so that a run owes nothing to the one before."""
    drift.step[END] = -math.inf
    drift.step[NEXT_LENGTH] = FIRST_STEP
    drift.step[SHORT_STEPS] = 0
    for k in range(len(drift.highest)):
        drift.highest[k] = 0.0


@inlined
def is_outdated(drift: Drift, z: np.ndarray, t: float) -> bool:
    if t >= drift.step[END]:
        return True
    for i in drift.inputs:  # noqa: SIM110  (numba has no `any` of a generator)
        if z[i] != drift.seen[i]:
            return True
    return False


@inlined
def value_at(drift: Drift, k: int, t: float) -> float:
    """Of the k-th moving variable. It is rounded just as the nodes of `curves.py` are."""
    elapsed = t - drift.step[START]
    value = drift.curves[k, COEFFICIENTS - 1]
    for power in range(COEFFICIENTS - 2, -1, -1):
        value = drift.curves[k, power] + elapsed * value
    return max(value, 0.0)


@inlined
def move_to(drift: Drift, z: np.ndarray, t: float) -> None:
    """Put in z what the curves have at a time within their step."""
    for k, i in enumerate(drift.moving):
        z[i] = drift.seen[i] = value_at(drift, k, t)


@helper
def flow(drift: Drift, z: np.ndarray, t: float, until: float) -> bool:
    """Take z on from t through as many steps as it needs. False if a rate is bad."""
    while t < until:
        if not plan(drift, z, t):
            return False
        t = min(drift.step[END], until)
        move_to(drift, z, t)
    drift.step[END] = -math.inf
    return True


@helper
def plan(drift: Drift, z: np.ndarray, t: float) -> bool:
    """Make the curves that go on from z at t. False if a rate there is bad, or if it `is_stuck`."""
    for i in range(len(z)):
        drift.values[i] = drift.seen[i] = z[i]
    for k, i in enumerate(drift.moving):
        drift.curves[k, 0] = drift.values[i] = z[i] if z[i] > NEGLIGIBLE else 0.0
        drift.highest[k] = max(drift.highest[k], z[i])
    if not _find_slopes(drift, 0, t):
        return False

    shortest = SHORTEST_STEP * (1 + t)
    length = max(drift.step[NEXT_LENGTH], shortest)
    while len(drift.timed_slots) and length > shortest and _may_miss_something(drift, t, length):
        length = max(length / 2, shortest)
    while True:
        error = _try_step(drift, t, length)
        factor = min(max(0.9 * error**-0.2, 0.1), 5.0)  # the error goes as the fifth power
        if error <= 1 or length <= shortest:
            break
        length = max(length * factor, shortest)

    for k in range(len(drift.moving)):
        for power in range(1, COEFFICIENTS):
            total = 0.0
            for stage in range(len(drift.slopes)):
                total += drift.slopes[stage, k] * drift.curve_weights[stage, power - 1]
            drift.curves[k, power] = total / length ** (power - 1)
    drift.step[START] = t
    drift.step[END] = t + length
    drift.step[NEXT_LENGTH] = min(length * factor, LONGEST_STEP)
    is_short = length <= SHORT_STEP * (1 + t)
    drift.step[SHORT_STEPS] = max(drift.step[SHORT_STEPS] + (1 if is_short else -10), 0)
    return drift.step[SHORT_STEPS] < MOST_SHORT_STEPS


@spliced
def _try_step(drift: Drift, t: float, length: float) -> float:
    """Find the slopes of the later stages. Returns the error, in tolerances; inf for a bad rate."""
    slopes = drift.slopes
    is_sound = True
    for stage in range(1, len(slopes)):
        weights = drift.stage_weights[stage]
        share_of_step = 0.0
        for earlier in range(stage):
            share_of_step += weights[earlier]
        for k, i in enumerate(drift.moving):
            slope = 0.0
            for earlier in range(stage):
                slope += weights[earlier] * slopes[earlier, k]
            drift.values[i] = max(drift.curves[k, 0] + length * slope, 0.0)
        is_sound &= _find_slopes(drift, stage, t + share_of_step * length)

    worst = 0.0
    for k, i in enumerate(drift.moving):  # the last stage is at the step's end
        error = 0.0
        for stage in range(len(slopes)):
            error += length * drift.error_weights[stage] * slopes[stage, k]
        scale = max(drift.curves[k, 0], drift.values[i], SMALLEST_SCALE * drift.highest[k])
        allowed = TOLERANCE * max(scale, NEGLIGIBLE)
        worst = max(worst, abs(error) / allowed)
    return worst if is_sound else math.inf


@inlined
def _evaluate(drift: Drift, t: float) -> None:
    drift.values[len(drift.seen)] = t
    for slot in range(drift.first_operation, len(drift.values)):
        drift.values[slot] = compute(drift.code, drift.values, slot)


@helper
def _find_slopes(drift: Drift, stage: int, t: float) -> bool:
    """At the state in drift.values. False if a rate is bad, which then counts as 0."""
    _evaluate(drift, t)
    is_sound = True
    for j, slot in enumerate(drift.rate_slots):
        rate = drift.values[slot]
        is_sound &= -ROUNDING <= rate < math.inf
        drift.rates[j] = rate if 0 < rate < math.inf else 0.0
    _add_up_flows(drift)
    for _ in range(drift.quantities):  # since one that is cut may leave the next one short
        if not _cut_outflows(drift):
            break
        _add_up_flows(drift)
    for k, i in enumerate(drift.moving):
        slope = drift.inflows[k] - drift.outflows[k]
        stays_empty = drift.values[i] <= 0 and slope < ROUNDING * drift.inflows[k]
        drift.slopes[stage, k] = 0.0 if stays_empty else slope
    return is_sound


@inlined
def _add_up_flows(drift: Drift) -> None:
    changed = drift.changed
    for k in range(len(drift.moving)):
        drift.inflows[k] = drift.outflows[k] = 0.0
    for j, rate in enumerate(drift.rates):
        for entry in range(changed.starts[j], changed.starts[j + 1]):
            amount = drift.amounts[entry]
            totals = drift.inflows if amount > 0 else drift.outflows
            totals[changed.items[entry]] += abs(amount) * rate


@spliced
def _cut_outflows(drift: Drift) -> bool:
    """A quantity that is empty sends on no more than it receives. Returns whether any did."""
    changed = drift.changed
    has_cut = False
    for j in range(len(drift.rates)):
        share = 1.0
        for entry in range(changed.starts[j], changed.starts[j + 1]):
            k = changed.items[entry]
            is_short = drift.values[drift.moving[k]] <= 0 and drift.inflows[k] < drift.outflows[k]
            if is_short and drift.amounts[entry] < 0:
                share = min(share, drift.inflows[k] / drift.outflows[k])
        drift.rates[j] *= share
        has_cut |= share < 1
    return has_cut


@spliced
def _may_miss_something(drift: Drift, t: float, length: float) -> bool:
    """Whether t alone may throw a switch in a step so long, or bring a pulse in a rate."""
    clock = len(drift.seen)
    low, high = drift.low, drift.high
    for i in range(clock):
        low[i] = high[i] = drift.values[i]
    low[clock], high[clock] = t, t + length
    for slot in range(drift.first_operation, len(low)):
        enclose(drift.code, low, high, slot)
    for slot in drift.switch_slots:
        if low[slot] != high[slot]:
            return True
    if length <= SHORT_STEP * (1 + t):
        return False

    _evaluate(drift, t)
    for j, slot in enumerate(drift.timed_slots):
        drift.earlier_rates[j] = drift.values[slot]
    _evaluate(drift, t + length)
    for j, slot in enumerate(drift.timed_slots):
        gap = abs(drift.values[slot] - drift.earlier_rates[j])
        if not high[slot] - low[slot] <= WIDEST_BOUNDS * gap + UNSEEN_SHARE * drift.values[slot]:
            return True
    return False
