"""The exact rejection method for large models (Thanh, Priami and Zunino, 2014).

Candidates arrive at the upper bounds of the rates. Most are accepted on the lower bound alone,
so a firing costs the same however many patches there are. Tau-leaping is this kernel with leaps.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from epitwin.abm.gillespie.bounds import (
    DIRTY,
    Bounds,
    centre_box,
    exact_value,
    open_window,
    refresh,
    set_constant,
)
from epitwin.abm.gillespie.compiling import kernel
from epitwin.abm.gillespie.drift import END, START, Drift, flow, forget, is_outdated, plan, value_at
from epitwin.abm.gillespie.gauges import (
    Gauges,
    follow_curves,
    integrate,
    read_afresh,
    read_after_firing,
)
from epitwin.abm.gillespie.interventions import COUNT_LIMIT, Interventions, intervene
from epitwin.abm.gillespie.leaps import Leaps, propose_leap, start_leaping
from epitwin.abm.gillespie.presence import note_presence
from epitwin.abm.gillespie.program import Program
from epitwin.abm.gillespie.randomness import exponential, uniform
from epitwin.abm.gillespie.status import BAD_RATE, FINE, STUCK, TOO_MANY, Status
from epitwin.abm.gillespie.sum_tree import ROOT, choose
from epitwin.abm.gillespie.tables import PackedLists
from epitwin.abm.particles import Particles
from epitwin.abm.task import Task
from epitwin.base.compiling import spliced

# The kernel comes back to Python after this much work, where a plain step counts as 1.
WORK_PER_CALL = 200_000
SLOTS_PER_SIGNATURE_WORK = 8  # computing the signature counts as 1 more for this many slots
SLOTS_PER_REJECTION_WORK = 256  # and so does a rejection, for this many
WORK_PER_CURVE = 10  # and planning curves counts as this, with 1 more for each of their slots

LEAST_EXACT_STEPS = 100  # between a leap that was not made and the next try
LARGEST_COUNT = 4 * COUNT_LIMIT  # that a leap may reach

# The entries of Runs.cursor, which says where the kernel has got to.
RUN = 0  # the current run's row of the particles
OUTPUT = 1  # its next place in the output times, or NOT_STARTED
DUE = 2  # its next place in the schedule of timed events
SIGNATURE = 3  # the signature that was last acted on
CANDIDATES = 4  # how many there have been since the window was last resized
REJECTED = 5  # how many of those were rejected
EXACT_STEPS = 6  # how many to make before the next try at a leap
STALE = 7  # 1 if all the bounds must be made anew, as after an event or a try at a leap
NOT_STARTED = -1


class Runs(NamedTuple):
    """The runs to make, one after another. The current state and time are in a Bounds."""

    cursor: np.ndarray
    changed: PackedLists  # the variables that each transition changes
    amounts: np.ndarray  # by how much, for each of changed.items
    times: np.ndarray  # of the outputs, ending with inf
    stop_at_extinction: bool
    level: float  # the reading of the last gauge at which a run stops; nan for none
    timed: bool  # whether a rate or a trigger depends on t, or may do so through a curve

    @classmethod
    def of(cls, task: Task) -> "Runs":
        system = task.system
        changes = [transition.change for transition in system.transitions]
        cursor = np.zeros(STALE + 1, dtype=np.int64)
        cursor[OUTPUT] = NOT_STARTED
        return cls(
            cursor=cursor,
            changed=PackedLists.of([[i for i, _ in change] for change in changes]),
            amounts=np.array([amount for change in changes for _, amount in change], dtype=float),
            times=np.append(task.times, math.inf),
            stop_at_extinction=task.stops_early,
            level=math.nan if task.level is None else float(task.level),
            timed=system.timed or bool(system.smooth),
        )


def run(
    task: Task, program: Program, particles: Particles, states: np.ndarray, leaping: bool = False
) -> Iterator[Status]:
    """Advance the particles and fill in their states, yielding every few hundredths of a second."""
    t_end = task.t_end
    bounds = Bounds.of(program)
    runs = Runs.of(task)
    gauges = Gauges.of(program)
    events = Interventions.of(program, t_end)
    leaps = Leaps.of(program) if leaping else None
    drift = Drift.of(task.system) if task.system.smooth else None
    while runs.cursor[RUN] < particles.runs:
        fault = _advance(runs, bounds, gauges, events, leaps, drift, particles, states)
        if drift is not None and drift.is_stuck:
            fault = STUCK
        current = runs.cursor[RUN]
        z = bounds.values[: bounds.clock]
        t = bounds.values[bounds.clock]
        if runs.cursor[OUTPUT] == NOT_STARTED:  # a run has just ended
            yield Status(done=current, z=z, t=t, steps=0)
        else:
            steps = particles.steps[current]
            yield Status(done=current + t / t_end, z=z, t=t, steps=steps, fault=fault)


@kernel
def _advance(  # noqa: C901  (one loop, whose stages share its local variables)
    runs: Runs,
    bounds: Bounds,
    gauges: Gauges,
    events: Interventions | None,
    leaps: Leaps | None,
    drift: Drift | None,
    particles: Particles,
    states: np.ndarray,
) -> int:
    """Carry on with the runs, one after another, for a while. Returns FINE or a fault.

    numba compiles it apart for `events`, `leaps` or `drift` of None, and leaves their code out.
    """
    cursor = runs.cursor
    values = bounds.values
    clock = bounds.clock
    z = values[:clock]
    t_end = runs.times[len(runs.times) - 2]
    run = cursor[RUN]
    stream = particles.streams[run]
    readings = particles.readings[run]
    has_gauges = len(readings) > 0
    work = 0
    while work < WORK_PER_CALL:
        if cursor[OUTPUT] == NOT_STARTED:
            run = cursor[RUN]
            if run == len(states):
                break
            stream = particles.streams[run]
            readings = particles.readings[run]
            _start_run(runs, bounds, particles, states)
            read_afresh(gauges, z, values[clock], readings)
            if leaps is not None:
                start_leaping(leaps)
            if drift is not None:
                forget(drift)
        t = values[clock]
        if drift is not None:
            work += WORK_PER_CURVE + len(drift.values)
            if not _keep_up(runs, bounds, drift):
                return BAD_RATE

        # Act on what the last step has brought about: events, and the infection's coming or going.
        signature, cost = _current_signature(runs, bounds)
        work += cost
        event_time = math.inf
        if events is not None:
            if signature != cursor[SIGNATURE] or events.times[cursor[DUE]] <= t:
                cursor[DUE], signature, fault = intervene(
                    events, z, t, cursor[DUE], float(cursor[SIGNATURE]), stream
                )
                if fault != FINE:
                    return fault
                cursor[STALE] = 1
                read_afresh(gauges, z, t, readings)
                if drift is not None:  # noqa: SIM102  (numba must see this test on its own)
                    if not _keep_up(runs, bounds, drift):
                        return BAD_RATE
            event_time = events.times[cursor[DUE]]
        if drift is not None:
            event_time = min(event_time, drift.step[END])  # the curves' end is a stop like those
        died_out = note_presence(particles, run, t, cursor[SIGNATURE], signature)
        cursor[SIGNATURE] = int(signature)
        reached = has_gauges and readings[len(readings) - 1] >= runs.level
        stops = reached or (died_out and runs.stop_at_extinction)

        # Find when the next step ends, and whether it is a leap, a candidate or only a wait.
        end = math.inf
        is_leap = False
        is_candidate = False
        if not stops:
            if leaps is not None and cursor[EXACT_STEPS] <= 0:
                end = _try_leap(runs, bounds, leaps, event_time, stream)
                is_leap = end >= 0
            if not is_leap:
                if cursor[STALE] and not _renew_bounds(runs, bounds):
                    return BAD_RATE
                stop = min(event_time, bounds.high[clock])
                arrival = t + exponential(stream) / bounds.tree.weights[ROOT]
                is_candidate = arrival < stop
                end = min(arrival, stop)

        # Move the clock there. Half of a leap counts at the state before it, and half after.
        until = t if stops else min(end, t_end)
        span = until - t
        first_output = cursor[OUTPUT]
        _record_outputs(runs, bounds, states, end)
        is_integrated = not has_gauges
        if drift is not None:
            _record_curves(runs, drift, states, first_output, until)
            if not is_leap:
                follow_curves(gauges, drift, z, t, until, readings)
                is_integrated = True
        if not is_integrated:
            integrate(gauges, span / 2 if is_leap else span, readings)
        if runs.times[cursor[OUTPUT]] == math.inf:
            _end_run(runs, particles, until)
            continue
        values[clock] = end
        particles.steps[run] += 1

        # Change the state.
        if leaps is not None and is_leap:
            if not _take_leap(bounds, leaps):
                return TOO_MANY
            if drift is not None:  # noqa: SIM102
                if not _flow_through_leap(drift, z, t, end):
                    return BAD_RATE
            read_afresh(gauges, z, end, readings)
            integrate(gauges, span / 2, readings)
            continue
        cursor[EXACT_STEPS] -= 1
        if is_candidate:
            cursor[CANDIDATES] += 1
            transition, accepted = _draw_candidate(bounds, stream)
            if accepted:
                _fire(runs, bounds, transition)
                if has_gauges:
                    read_after_firing(gauges, transition, z, end, readings)
            else:
                cursor[REJECTED] += 1
                work += len(values) // SLOTS_PER_REJECTION_WORK

        # Keep the bounds valid.
        if runs.timed:
            _adapt_window(runs, bounds)
        if bounds.counts[DIRTY] and not refresh(bounds, False):
            return BAD_RATE
    return FINE


@spliced
def _start_run(runs: Runs, bounds: Bounds, particles: Particles, states: np.ndarray) -> None:
    cursor = runs.cursor
    clock = bounds.clock
    run = cursor[RUN]
    t = particles.t[run]
    for i in range(clock):
        bounds.values[i] = particles.z[run, i]
    bounds.values[clock] = bounds.low[clock] = t
    bounds.high[clock] = t + 1.0  # the first window
    cursor[OUTPUT] = cursor[EXACT_STEPS] = cursor[CANDIDATES] = cursor[REJECTED] = 0
    cursor[DUE] = particles.due[run]
    cursor[SIGNATURE] = int(particles.signatures[run])
    cursor[STALE] = 1
    _record_outputs(runs, bounds, states, t)


@spliced
def _end_run(runs: Runs, particles: Particles, t: float) -> None:
    """Leave in the particle all that it lacks but the state, which is its last output."""
    cursor = runs.cursor
    run = cursor[RUN]
    particles.t[run] = t
    particles.due[run] = cursor[DUE]
    particles.signatures[run] = cursor[SIGNATURE]
    cursor[RUN] = run + 1
    cursor[OUTPUT] = NOT_STARTED


@spliced
def _current_signature(runs: Runs, bounds: Bounds) -> tuple[float, int]:
    """The signature, and the work of a step that needs it. Its bounds usually settle it."""
    slot = bounds.roots[-1]
    if not runs.cursor[STALE] and bounds.low[slot] == bounds.high[slot]:
        return bounds.low[slot], 1
    signature = exact_value(bounds, len(bounds.roots) - 1)
    return signature, 1 + len(bounds.values) // SLOTS_PER_SIGNATURE_WORK


@spliced
def _try_leap(
    runs: Runs, bounds: Bounds, leaps: Leaps, event_time: float, stream: np.ndarray
) -> float:
    """Propose a leap that passes no output or timed event. Returns its end; negative for none."""
    cursor = runs.cursor
    output = cursor[OUTPUT]
    if runs.times[output] <= bounds.values[bounds.clock]:  # reached, but not yet recorded
        output += 1
    limit = min(runs.times[output], event_time)
    end = propose_leap(bounds, leaps, runs.changed, runs.amounts, limit, stream)
    cursor[STALE] = 1
    # A try costs a pass over every slot, so a larger model waits longer after one that fails.
    cursor[EXACT_STEPS] = 0 if end >= 0 else LEAST_EXACT_STEPS + len(bounds.values)
    return end


@spliced
def _take_leap(bounds: Bounds, leaps: Leaps) -> bool:
    """Move to the state that was proposed. False if a count is too large."""
    for i in range(bounds.clock):
        bounds.values[i] = leaps.after[i]
        if i < bounds.compartments and bounds.values[i] > LARGEST_COUNT:
            return False
    return True


@spliced
def _renew_bounds(runs: Runs, bounds: Bounds) -> bool:
    """Make every box and bound anew. False if a rate is negative or not finite."""
    clock = bounds.clock
    bounds.counts[DIRTY] = 0
    for i in range(clock):
        centre_box(bounds, i)
    width = bounds.high[clock] - bounds.low[clock] if runs.timed else math.inf
    open_window(bounds, width)
    runs.cursor[STALE] = 0
    return refresh(bounds, True)


@spliced
def _record_outputs(runs: Runs, bounds: Bounds, states: np.ndarray, until: float) -> None:
    """Give the present state to every output time before `until`."""
    cursor = runs.cursor
    while runs.times[cursor[OUTPUT]] < until:
        for i in range(bounds.clock):
            states[cursor[RUN], cursor[OUTPUT], i] = bounds.values[i]
        cursor[OUTPUT] += 1


@spliced
def _keep_up(runs: Runs, bounds: Bounds, drift: Drift) -> bool:
    """Plan new curves if they are needed, and give them to the bounds. False for a bad rate."""
    clock = bounds.clock
    z, t = bounds.values[:clock], bounds.values[clock]
    if not is_outdated(drift, z, t):
        return True
    if not plan(drift, z, t):
        return False
    set_constant(bounds, bounds.curve_slots[0], drift.step[START])
    for k, coefficient in enumerate(drift.curves.flat):
        set_constant(bounds, bounds.curve_slots[1 + k], coefficient)
    open_window(bounds, min(bounds.high[clock] - bounds.low[clock], drift.step[END] - t))
    if runs.cursor[STALE]:  # then they will all be made anew, if they are needed
        bounds.counts[DIRTY] = 0
    return refresh(bounds, False)


@spliced
def _record_curves(
    runs: Runs, drift: Drift, states: np.ndarray, first_output: int, until: float
) -> None:
    """In the outputs that have just been recorded, put what moves at its value for each time."""
    for output in range(first_output, runs.cursor[OUTPUT]):
        for k, i in enumerate(drift.moving):
            states[runs.cursor[RUN], output, i] = value_at(drift, k, min(runs.times[output], until))


@spliced
def _flow_through_leap(drift: Drift, z: np.ndarray, t: float, end: float) -> bool:
    """Half of it at the counts from before, and half at those in z. False for a bad rate."""
    middle = (t + end) / 2
    for k, i in enumerate(drift.moving):
        z[i] = max(z[i] - drift.seen[i] + value_at(drift, k, middle), 0.0)
    return flow(drift, z, middle, end)


@spliced
def _draw_candidate(bounds: Bounds, stream: np.ndarray) -> tuple[int, bool]:
    """A transition, in proportion to the upper bounds, and whether its true rate accepts it."""
    transition, upper_bound = choose(bounds.tree, uniform(stream))
    if upper_bound == 0:
        return transition, False
    slot = bounds.roots[transition]
    level = uniform(stream) * upper_bound
    accepted = level < bounds.low[slot] or level < exact_value(bounds, transition)
    return transition, accepted


@spliced
def _fire(runs: Runs, bounds: Bounds, transition: int) -> None:
    """Make a transition's changes, and give a new box to any variable that leaves its own."""
    changed = runs.changed
    for k in range(changed.starts[transition], changed.starts[transition + 1]):
        i = changed.items[k]
        bounds.values[i] += runs.amounts[k]
        if not bounds.low[i] <= bounds.values[i] <= bounds.high[i]:
            centre_box(bounds, i)


@spliced
def _adapt_window(runs: Runs, bounds: Bounds) -> None:
    """Open a new window when this one has run out, or has rejected over a third of its candidates.

    The new one is half as wide if over a quarter were rejected, and otherwise twice as wide. Each
    share has a margin, so that a few rejections decide nothing.
    """
    cursor = runs.cursor
    clock = bounds.clock
    has_run_out = bounds.values[clock] >= bounds.high[clock]
    if has_run_out or cursor[REJECTED] > 20 + cursor[CANDIDATES] // 3:
        wasteful = cursor[REJECTED] > 8 + cursor[CANDIDATES] // 4
        factor = 0.5 if wasteful else 2.0
        open_window(bounds, (bounds.high[clock] - bounds.low[clock]) * factor)
        cursor[CANDIDATES] = cursor[REJECTED] = 0
