"""Solving a model as an ODE, stopping at every event, switch and emptied compartment."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from epitwin.base import arguments, limits
from epitwin.base.errors import Unavailable
from epitwin.model.codegen import function
from epitwin.model.graph import TIME
from epitwin.model.handle import Model, system_of
from epitwin.model.structure.arrivals import imports
from epitwin.model.system import ROUNDING, System
from epitwin.model.trajectories import Result, output_times
from epitwin.model.variants import compartmental
from epitwin.ode.corners import Corners
from epitwin.ode.flows import TRACE, Flows
from epitwin.ode.peaks import Peak
from epitwin.ode.stretch import Curve, Lookout, Stretch, Stuck
from epitwin.ode.thresholds import Thresholds

# While the infected are this few their equations are linear, so they can be held at this level
# with the true scale kept apart as a logarithm. A trough may then be far deeper than a float.
FEW = 1e-150
DEEPEST = -7000.0  # about 1e-3200, below which the infection is taken to be gone


def solve(
    model: Model, *, t_end: float | None = None, points: int = 101, flows: bool = False
) -> Result:
    """The ODE's solution at `points` times from 0 to `t_end`; `flows` adds cumulative counts."""
    system = compartmental(system_of(model), "the ODE")
    system = system.with_flows() if arguments.flag(flows, "flows") else system
    times = output_times(system, t_end, points, len(system.names))
    values = system.read(integrate(system, times), times)
    columns = tuple(system.columns)
    about = (model.name, "ode", None, model.time_unit, times, columns, system.groups, model.start)
    return Result(*about, values[None])


def integrate(
    system: System, times: np.ndarray, rtol: float = 1e-10, budget: float = math.inf
) -> np.ndarray:
    """The state z at each of `times`. Past `budget` evaluations of the rates it is Unavailable."""
    return _Integration(system, times, rtol, budget).run()


def integrate_with_peak(system: System, t_end: float) -> tuple[np.ndarray, float]:
    """The state z at `t_end`, and the most infected at any moment up to then."""
    integration = _Integration(system, np.array([0, t_end]), 1e-10, math.inf)
    integration.peak = peak = Peak(integration.infected)
    return integration.run()[-1], peak.height


def event_times(system: System, t_end: float) -> list[list[float]]:
    """The times at which each event happens."""
    integration = _Integration(system, np.array([0, t_end]), 1e-10, math.inf)
    integration.run()
    return integration.event_times


def after_event(system: System, number: int, before: np.ndarray, t: float) -> np.ndarray:
    """The state just after an event."""
    event, y = system.events[number], before.copy()
    values = system.graph.evaluate(event.nodes, before, t)
    fractions = values[len(event.sets) :]
    y[[i for i, _ in event.sets]] = values[: len(event.sets)]
    valid = np.isfinite(y).all() and y[: system.n].min() >= -ROUNDING
    if not (valid and all(0 <= fraction <= 1 for fraction in fractions)):
        raise system.event_error(number, before, t)
    held_back = np.zeros(len(y))
    arrivals = held_back if event.together else y
    for (source, target, _), fraction in zip(event.moves, fractions, strict=True):
        moved = y[source] * fraction
        y[source] -= moved
        if target is not None:
            arrivals[target] += moved
    return y + held_back


class _Integration:
    def __init__(self, system: System, times: np.ndarray, rtol: float, budget: float) -> None:
        self.system, self.times, self.rtol, self.budget = system, times, rtol, budget
        self.flows, self.corners = Flows(system), Corners(system, times[-1])
        self.t, self.y, self.log_scale = 0.0, system.start.copy(), 0.0
        self.states, self.done = np.empty((len(times), len(self.y))), 0
        self.peak: Peak | None = None
        self.event_times: list[list[float]] = [[] for _ in system.events]
        self.infected = np.array(system.infected, dtype=int)
        self.atol = 0.01 * rtol * min(1.0, system.start[: system.n].sum() or 1.0)
        self.arrived, self.patience = self.y > 0, 1e-4 * times[-1]
        graph = system.graph
        self.triggers = function(graph, system.triggers)
        self.fired = [0.0] * len(system.triggers)
        self.lapsed = [-math.inf] * len(system.triggers)  # when the flow last made each false
        self.thresholds = Thresholds(system)
        self.doubtful = [j for j, safe in enumerate(system.never_negative) if not safe]
        self.doubtful_rates = function(graph, [system.rates[j] for j in self.doubtful])

    def run(self) -> np.ndarray:
        schedule = deque(self.system.schedule(self.times[-1]))
        end = float(self.times[-1])
        stalls = 0
        while True:
            self.note_peak()
            while schedule and schedule[0][0] <= self.t:
                self.apply(schedule.popleft()[1])
            self.fire_triggers()
            if self.negative(self.y, self.t):
                raise self.system.rate_error(self.y, self.t, whole=False)
            due = int(np.searchsorted(self.times, self.t, side="right"))
            self.record(np.tile(self.y, (max(due - self.done, 0), 1)))
            if self.t >= end:
                return self.states
            before, stop = self.t, schedule[0][0] if schedule else end
            self.advance(self.corners.next(self.t, stop, self.y.tolist()))
            stalls = stalls + 1 if self.t - before < 1e-7 * end and self.t < stop else 0
            if stalls > limits.EVENT_CASCADE:
                raise self.system.cascade_error(self.t)

    def record(self, rows: np.ndarray) -> None:
        rows = self.flows.clamped(rows)
        rows[:, self.infected] *= math.exp(self.log_scale)
        self.states[self.done : self.done + len(rows)] = rows
        self.done += len(rows)

    def fire_triggers(self) -> None:
        for _ in range(limits.EVENT_CASCADE):
            holding = self.triggers(self.y.tolist(), self.t)
            if holding == self.fired:
                return
            self.fire(holding)
        raise self.system.cascade_error(self.t)

    def fire(self, holding: list[float]) -> None:
        """Apply the events whose triggers hold now, and did not before."""
        numbers = [i for i, event in enumerate(self.system.events) if event.when is not None]
        before, self.fired = self.fired, holding
        for number, was, now in zip(numbers, before, holding, strict=True):
            if now and not was:
                self.apply(number)

    def apply(self, number: int) -> None:
        self.y = y = self.flows.clamped(after_event(self.system, number, self.y, self.t))
        self.event_times[number].append(self.t)
        self.corners.forget()
        self.patience = 1e-4 * self.times[-1]
        if y[self.infected].sum() > 1e-30:
            self.log_scale = 0.0
        self.note_peak()

    def note_peak(self) -> None:
        if self.peak:
            self.peak.log_scale = self.log_scale
            self.peak.note(self.y[self.infected].sum())

    def negative(self, y: np.ndarray, t: float) -> bool:
        """Whether a rate is below zero by more than the solver's own error can explain."""

        def box(i: int) -> tuple[float, float]:
            value = t if i == TIME else float(y[i])
            slack = 0.0 if i == TIME else 1000 * (self.rtol * abs(value) + self.atol)
            return value - slack, value + slack

        for j, rate in zip(self.doubtful, self.doubtful_rates(y.tolist(), t), strict=True):
            transition = self.system.transitions[j]
            if rate < -ROUNDING and all(y[i] > 0 for i, _ in transition.needs):
                [(_, high)] = self.system.graph.ranges([transition.rate], box)
                if high < -ROUNDING:
                    return True
        return False

    def rescale(self, importing: bool) -> None:
        total = self.y[self.infected].sum()
        if total > 0 and (total < FEW or self.log_scale):
            level = math.log(total) + self.log_scale
            self.log_scale = 0.0 if importing else min(0.0, level - math.log(FEW))
            self.y[self.infected] /= total
            self.y[self.infected] *= math.exp(level - self.log_scale) * (level > DEEPEST)

    def out_of_range(self, y: np.ndarray) -> bool:
        total = y[self.infected].sum()
        return bool(0 < total < FEW * 1e-70 or (self.log_scale and total > FEW * 1e70))

    def tolerances(self, span: float, drift: Sequence[float]) -> tuple[np.ndarray, bool]:
        """Absolute tolerances that leave only relative error in the infected, and whether one
        of them must still grow from nothing before it can have such a tolerance."""
        atol, y = np.full(len(self.y), self.atol), self.y
        probe = y.copy()
        probe[self.infected] = TRACE
        turnover = self.flows.gross(self.flows.rates(probe, self.t))[1][self.infected] / TRACE
        free = self.infected[turnover * span < 1e7]  # the others can reach 0 in a finite time
        total = min(y[self.infected].sum(), 1.0)
        self.arrived |= y > 1e-8 * total
        self.arrived &= y > 1e-20 * span * np.abs(drift)
        if total:
            atol[free] = np.where(self.arrived[free], 1e-280, max(1e-14 * total, 1e-280))
        return atol, bool(total) and not self.arrived[free].all()

    def advance(self, stop: float) -> None:
        """Go to `stop`, or to the first thing on the way that needs a fresh start."""
        start, last = self.t, math.nextafter(stop, 0)
        if stop - start < 1e-30 * self.times[-1]:
            self.t = stop
            return
        importing = bool(imports(self.system, self.y, start, last))
        empty = self.flows.empty(self.y)
        self.rescale(importing)
        self.note_peak()

        def drift(s: float, y: np.ndarray) -> Sequence[float]:
            self.budget -= 1
            if self.budget < 0:
                raise Unavailable("the ODE takes too long to follow")
            return self.flows.drift(start + s if start + s < last else last, y, empty)

        atol, waiting = self.tolerances(stop - start, drift(0.0, self.y))
        if importing:
            atol[self.infected] = 1e-6 * self.atol
        elif waiting:
            stop, self.patience = min(stop, start + self.patience), 8 * self.patience
        span = stop - start
        outputs = self.times[self.done : np.searchsorted(self.times, stop)] - start
        max_step = span / 16 if self.system.timed else math.inf
        stretch = Stretch(drift, self.y, span, outputs, self.rtol, atol, max_step)
        try:
            if self.thresholds.watched or self.doubtful or self.flows.forced:
                reached = stretch.watch(self.lookout(last, empty))
            elif self.peak:
                reached = self.peak.dash(stretch, self.out_of_range)
            else:
                reached = stretch.dash(self.out_of_range)
        except Stuck as stuck:
            raise self.flows.runaway(stuck.args[1], start + stuck.args[0]) from None
        self.record(reached.outputs)
        self.t = stop if reached.time >= span else min(start + reached.time, stop)
        self.y = self.flows.clamped(reached.state)
        self.note_peak()
        before = self.flows.clamped(reached.state_before)
        beyond = self.triggers(self.y.tolist(), self.t)
        if on_the_line := self.thresholds.triggers_on_the_line(before, self.y, self.t):
            self.ignore_flicker(on_the_line)
            self.fire(on_the_line)
        self.ignore_flicker(beyond)

    def ignore_flicker(self, holding: list[float]) -> None:
        """On a threshold, rounding can turn a trigger off and on again. That is not a new rise."""
        for k, now in enumerate(holding):
            if self.fired[k] and not now:
                self.lapsed[k] = self.t
            elif now and self.t - self.lapsed[k] < 1e-9 * self.times[-1]:
                self.fired[k] = now

    def lookout(self, last: float, empty: list[int]) -> Lookout:
        """What a stretch from now must watch for. Its times count from now."""
        start, forced = self.t, self.flows.forced
        levels = [10 * self.atol if i in empty else 0.0 for i in forced]

        def flags(s: float, y: np.ndarray) -> object:
            t, z = min(start + s, last), self.flows.clamped(y)
            return (
                self.thresholds.sides(z.tolist(), t),
                self.negative(z, t),
                [y[i] > level for i, level in zip(forced, levels, strict=True)],
                self.out_of_range(y),
            )

        def suspects(curve: Curve, early: float, late: float) -> list[float]:
            def path(times: np.ndarray) -> np.ndarray:
                return self.flows.clamped(curve(times).T)

            return self.thresholds.suspects(path, early, late, lambda s: min(start + s, last))

        return Lookout(flags, suspects, self.peak.seek if self.peak else None)
