"""The solver's main loop: apply the events that are due, cross one smooth segment, and repeat.

A segment ends at an event, at a switch in a rate, or where a compartment empties or refills.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import Unavailable
from epitwin.base.progress import Tick, no_tick
from epitwin.model.structure.arrivals import imports
from epitwin.model.system import System
from epitwin.ode.flows import Flows
from epitwin.ode.integration.breakpoints import Breakpoints
from epitwin.ode.integration.conditions import StateConditions, Step
from epitwin.ode.integration.events import Triggers, after_event
from epitwin.ode.integration.negative_rates import NegativeRates
from epitwin.ode.integration.peaks import Peak
from epitwin.ode.integration.segment import (
    Curve,
    Drift,
    Monitor,
    Segment,
    SegmentEnd,
    SolverFailure,
)
from epitwin.ode.integration.tolerances import Tolerances
from epitwin.ode.integration.troughs import InfectedScale

# Lengths of a segment, as shares of the whole run.
NEGLIGIBLE_SPAN = 1e-30  # a shorter one is skipped
STALLED_SPAN = 1e-7  # too many shorter ones in a row mean that events trigger each other

FEWEST_STEPS = 16  # in a segment, if the rates or triggers depend on t
REFILLED = 10  # an empty compartment has refilled once it holds this many absolute tolerances
EVALUATIONS_PER_TICK = 100
EVALUATIONS_PER_ROW = 150  # added to a budget, since each row of a table is a fresh start


class Integration:
    """One run of the solver, from the system's start to the last of `times`."""

    def __init__(
        self,
        system: System,
        times: np.ndarray,
        rtol: float,
        budget: float = math.inf,
        tick: Tick = no_tick,
    ) -> None:
        self.system = system
        self.times = times
        self.end = float(times[-1])
        self.budget = budget  # how many evaluations of the rates are allowed
        self.tick = tick  # which is told the time reached
        self.evaluations = 0
        self.infected = np.array(system.infected, dtype=int)

        self.t = 0.0
        self.y = system.start.copy()  # with the infected in the units of `scale`
        self.scale = InfectedScale(self.infected)

        self.flows = Flows(system)
        self.breakpoints = Breakpoints(system, times[-1])
        self.tolerances = Tolerances(self.flows, rtol, times[-1])
        self.triggers = Triggers(system, self.end)
        self.conditions = StateConditions(system)
        self.negative_rates = NegativeRates(system, rtol, self.tolerances.atol)

        self.states = np.empty((len(times), len(self.y)))
        self.recorded = 0  # how many rows of `states` are filled
        self.event_times: list[list[float]] = [[] for _ in system.events]
        self.peak: Peak | None = None
        self.may_import: bool | None = None  # with the parameters as they are; None if not known

    def track_peak(self, node: int) -> Peak:
        """Call this before `run`, and read the height of the node's peak after it."""
        self.peak = Peak(self.system, node, self.scale)
        return self.peak

    def run(self) -> np.ndarray:
        """The state at each output time."""
        schedule = deque(self.system.schedule(self.times[-1]))
        stalls = 0
        while True:
            self._note_peak()
            self._apply_scheduled_events(schedule)
            self._apply_triggered_events()
            if self.negative_rates.any_at(self.y, self.t):
                raise self.system.rate_error(self.y, self.t, whole=False)
            self._record_present_state()
            if self.t >= self.end:
                return self.states

            before, rows_before = self.t, self.breakpoints.rows_passed
            next_event = schedule[0][0] if schedule else self.end
            self._advance(self.breakpoints.next(self.t, next_event, self.y.tolist()))
            stalled = self.t - before < STALLED_SPAN * self.end and self.t < next_event
            is_at_a_new_row = self.breakpoints.rows_passed > rows_before  # which come to an end
            stalls = stalls + 1 if stalled and not is_at_a_new_row else 0
            if stalls > limits.EVENT_CASCADE:
                raise self.system.cascade_error(self.t)

    def _apply_scheduled_events(self, schedule: deque[tuple[float, int]]) -> None:
        while schedule and schedule[0][0] <= self.t:
            _, number = schedule.popleft()
            self._apply_event(number)

    def _apply_triggered_events(self) -> None:
        """One event may trigger another, so this goes on until no trigger changes."""
        for _ in range(limits.EVENT_CASCADE):
            values = self.triggers.evaluate(self.y.tolist(), self.t)
            if values == self.triggers.last_values:
                return
            for number in self.triggers.update(values):
                self._apply_event(number)
        raise self.system.cascade_error(self.t)

    def _apply_event(self, number: int) -> None:
        self.y = self.flows.clamped(after_event(self.system, number, self.y, self.t))
        self.event_times[number].append(self.t)
        self.breakpoints.forget()
        self.may_import = None
        self.tolerances.restart_wait()
        self.scale.reset_if_seeded(self.y)
        self._note_peak()

    def _advance(self, stop: float) -> None:
        """Go to `stop`, or to the first thing on the way that needs a fresh start."""
        start = self.t
        if stop - start < NEGLIGIBLE_SPAN * self.end:
            self.t = stop
            return
        last = math.nextafter(stop, 0)  # rates are read no later, since they may switch at `stop`
        importing = self._is_importing(last)
        emptied = self.flows.emptied(self.y)
        self.scale.rescale(self.y, importing)
        self._note_peak()

        drift = self._drift_from_now(last, emptied)
        atol, stop = self.tolerances.for_segment(self.y, drift(0.0, self.y), start, stop, importing)
        segment = self._segment_to(stop, drift, atol)
        reached = self._cross(segment, last, emptied)

        self._record(reached.outputs)
        self.t = stop if reached.time >= segment.span else min(start + reached.time, stop)
        self.y = self.flows.clamped(reached.state)
        self._note_peak()
        self._apply_events_at_crossing(self.flows.clamped(reached.state_before))

    def _is_importing(self, last: float) -> bool:
        """From now until `last`. Most models never are, which is seen once for many segments."""
        if self.may_import is None:
            self.may_import = bool(imports(self.system, self.y, self.t, self.end))
        return self.may_import and bool(imports(self.system, self.y, self.t, last))

    def _drift_from_now(self, last: float, emptied: list[int]) -> Drift:
        """The right-hand side for a segment, whose time s counts from now."""
        start = self.t
        budget = self.budget + EVALUATIONS_PER_ROW * self.breakpoints.rows_passed

        def drift(s: float, y: np.ndarray) -> Sequence[float]:
            self.evaluations += 1
            if self.evaluations > budget:
                raise Unavailable("the ODE takes too long to follow")
            t = start + s
            if self.evaluations % EVALUATIONS_PER_TICK == 0:
                self.tick(t)
            return self.flows.drift(t if t < last else last, y, emptied)

        return drift

    def _segment_to(self, stop: float, drift: Drift, atol: np.ndarray) -> Segment:
        span = stop - self.t
        output_times = self.times[self.recorded : np.searchsorted(self.times, stop)]
        return Segment(
            drift=drift,
            start=self.y,
            span=span,
            outputs=output_times - self.t,
            rtol=self.tolerances.rtol,
            atol=atol,
            max_step=span / FEWEST_STEPS if self.system.timed else math.inf,
        )

    def _cross(self, segment: Segment, last: float, emptied: list[int]) -> SegmentEnd:
        """Step by step if there is something to watch for, and otherwise at one go."""
        try:
            if self.conditions.watched or self.negative_rates.doubtful or self.flows.exhaustible:
                return segment.cross_stepwise(self._monitor(last, emptied))
            if self.peak:
                return self.peak.cross(segment)
            return segment.cross(self.scale.out_of_range)
        except SolverFailure as failure:
            raise self.flows.runaway_error(failure.state, self.t + failure.time) from None

    def _monitor(self, last: float, emptied: list[int]) -> Monitor:
        """What a segment must watch for. Its time s counts from now."""
        start = self.t
        refilled = REFILLED * self.tolerances.atol
        levels = {i: refilled if i in emptied else 0.0 for i in self.flows.exhaustible}

        def clock(s: float) -> float:
            return min(start + s, last)

        def flags(s: float, y: np.ndarray) -> object:
            t = clock(s)
            z = self.flows.clamped(y)
            return (
                self.conditions.evaluate(z.tolist(), t),
                self.negative_rates.any_at(z, t),
                [y[i] > level for i, level in levels.items()],
                self.scale.out_of_range(y),
            )

        def extra_times(curve: Curve, early: float, late: float) -> list[float]:
            def path(times: np.ndarray) -> np.ndarray:
                return self.flows.clamped(curve(times).T)

            return self.conditions.changes_within(Step(path, early, late, clock))

        return Monitor(flags, extra_times, on_step=self.peak.search_step if self.peak else None)

    def _apply_events_at_crossing(self, just_before: np.ndarray) -> None:
        """Those whose triggers held in the instant between that state and the present one."""
        beyond = self.triggers.evaluate(self.y.tolist(), self.t)
        at_crossing = self.conditions.triggers_at_crossing(just_before, self.y, self.t)
        if at_crossing:
            self.triggers.ignore_flicker(at_crossing, self.t)
            for number in self.triggers.update(at_crossing):
                self._apply_event(number)
        self.triggers.ignore_flicker(beyond, self.t)

    def _record_present_state(self) -> None:
        """At each output time that has come, and has no state yet."""
        due = int(np.searchsorted(self.times, self.t, side="right"))
        missing = max(due - self.recorded, 0)
        self._record(np.tile(self.y, (missing, 1)))

    def _record(self, rows: np.ndarray) -> None:
        rows = self.flows.clamped(rows)
        rows[:, self.infected] *= self.scale.factor
        self.states[self.recorded : self.recorded + len(rows)] = rows
        self.recorded += len(rows)

    def _note_peak(self) -> None:
        if self.peak:
            self.peak.note(self.y)
