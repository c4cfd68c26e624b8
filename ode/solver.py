"""Solving a model as an ODE, stopping at every event, switch and emptied compartment."""

import math
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from ..model import limits
from ..model.codegen import function
from ..model.definition import Model, checked
from ..model.errors import Unavailable
from ..model.graph import TIME
from ..model.results import Result
from ..model.system import ROUNDING, System
from .corners import Corners
from .flows import Flows
from .stretch import Stretch, Stuck

# While the infected are this few their equations are linear, so they can be held at this level
# with the true scale kept apart as a logarithm. A trough may then be far deeper than a float.
FEW = 1e-150
DEEPEST = -7000.0  # about 1e-3200, below which the infection is taken to be gone


def solve(
    model: Model, *, t_end: float | None = None, points: int = 101, flows: bool = False
) -> Result:
    """The ODE's solution at `points` times from 0 to `t_end`; `flows` adds cumulative counts."""
    system = checked(model)._compartmental("the ODE")
    system = system.with_flows() if flows else system
    times = model._times(t_end, points, len(system.names))
    values = system.read(integrate(system, times), times)
    columns = tuple(system.columns)
    return Result(
        model.name, "ode", None, model.time_unit, times, columns, system.groups, values[None]
    )


def integrate(
    system: System, times: np.ndarray, rtol: float = 1e-10, budget: float = math.inf
) -> np.ndarray:
    """The state z at each of `times`. Past `budget` evaluations of the rates it is Unavailable."""
    return _Integration(system, times, rtol, budget).run()


class _Integration:
    def __init__(self, system: System, times: np.ndarray, rtol: float, budget: float) -> None:
        self.system, self.times, self.rtol, self.budget = system, times, rtol, budget
        self.flows, self.corners = Flows(system), Corners(system, times[-1])
        self.t, self.y, self.log_scale = 0.0, system.start.copy(), 0.0
        self.states, self.done = np.empty((len(times), len(self.y))), 0
        self.infected = np.array(system.infected, dtype=int)
        self.atol = 0.01 * rtol * min(1.0, system.start[: system.n].sum() or 1.0)
        self.arrived, self.patience = self.y > 0, 1e-4 * times[-1]
        graph = system.graph
        self.triggers = function(graph, system.triggers)
        self.fired = [0.0] * len(system.triggers)
        tests = [
            n for n in graph.order(system.rates + system.triggers) if graph[n].op in ("lt", "le")
        ]
        reads = zip(tests, graph.reads(tests), strict=True)
        self.tests = [node for node, used in reads if any(0 <= i < system.n for i in used)]
        self.doubtful = [j for j, safe in enumerate(system.never_negative) if not safe]
        self.watched = function(graph, self.tests + [system.rates[j] for j in self.doubtful])

    def run(self) -> np.ndarray:
        schedule = deque(self.system.schedule(self.times[-1]))
        end = float(self.times[-1])
        stalls = 0
        while True:
            while schedule and schedule[0][0] <= self.t:
                self.apply(schedule.popleft()[1])
            self.fire_triggers()
            if self.negative(self.watched(self.y.tolist(), self.t), self.y, self.t):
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
        numbers = [i for i, event in enumerate(self.system.events) if event.when is not None]
        for _ in range(limits.EVENT_CASCADE):
            before, self.fired = self.fired, self.triggers(self.y.tolist(), self.t)
            if self.fired == before:
                return
            for number, was, now in zip(numbers, before, self.fired, strict=True):
                if now and not was:
                    self.apply(number)
        raise self.system.cascade_error(self.t)

    def apply(self, number: int) -> None:
        system, event, y = self.system, self.system.events[number], self.y.copy()
        nodes = [node for _, node in event.sets] + [node for *_, node in event.moves]
        values = system.graph.evaluate(nodes, self.y, self.t)
        fractions = values[len(event.sets) :]
        y[[i for i, _ in event.sets]] = values[: len(event.sets)]
        valid = np.isfinite(y).all() and y[: system.n].min() >= -ROUNDING
        if not (valid and all(0 <= fraction <= 1 for fraction in fractions)):
            raise system.event_error(number, self.y, self.t)
        for (source, target, _), fraction in zip(event.moves, fractions, strict=True):
            moved = y[source] * fraction
            y[source] -= moved
            if target is not None:
                y[target] += moved
        self.y = self.flows.clamped(y)
        self.corners.forget()
        self.patience = 1e-4 * self.times[-1]
        if y[self.infected].sum() > 1e-30:
            self.log_scale = 0.0

    def negative(self, watched: list[float], y: np.ndarray, t: float) -> bool:
        """Whether a rate is below zero by more than the solver's own error can explain."""

        def box(i: int) -> tuple[float, float]:
            value = t if i == TIME else float(y[i])
            slack = 0.0 if i == TIME else 1000 * (self.rtol * abs(value) + self.atol)
            return value - slack, value + slack

        for j, rate in zip(self.doubtful, watched[len(self.tests) :], strict=True):
            transition = self.system.transitions[j]
            if rate < -ROUNDING and all(y[i] > 0 for i, _ in transition.needs):
                [(_, high)] = self.system.graph.ranges([transition.rate], box)
                if high < -ROUNDING:
                    return True
        return False

    def rescale(self, imports: bool) -> None:
        total = self.y[self.infected].sum()
        if total > 0 and (total < FEW or self.log_scale):
            level = math.log(total) + self.log_scale
            self.log_scale = 0.0 if imports else min(0.0, level - math.log(FEW))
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
        probe[self.infected] = 1e-100
        turnover = self.flows.gross(self.flows.rates(probe, self.t))[1][self.infected] / 1e-100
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
        imports = self.system.imports(self.y, start, last)
        empty = self.flows.empty(self.y)
        self.rescale(imports)

        def drift(s: float, y: np.ndarray) -> Sequence[float]:
            self.budget -= 1
            if self.budget < 0:
                raise Unavailable("the ODE takes too long to follow")
            return self.flows.drift(start + s if start + s < last else last, y, empty)

        atol, waiting = self.tolerances(stop - start, drift(0.0, self.y))
        if imports:
            atol[self.infected] = 1e-6 * self.atol
        elif waiting:
            stop, self.patience = min(stop, start + self.patience), 8 * self.patience
        span = stop - start
        outputs = self.times[self.done : np.searchsorted(self.times, stop)] - start
        max_step = span / 16 if self.system.timed else math.inf
        stretch = Stretch(drift, self.y, span, outputs, self.rtol, atol, max_step)
        try:
            if self.tests or self.doubtful or self.flows.forced:
                reached, y, rows = stretch.watch(self.flags(last, empty))
            else:
                reached, y, rows = stretch.dash(self.out_of_range)
        except Stuck as stuck:
            raise self.flows.runaway(stuck.args[1], start + stuck.args[0]) from None
        self.record(rows)
        self.t = stop if reached >= span else min(start + reached, stop)
        self.y = self.flows.clamped(y)

    def flags(self, last: float, empty: list[int]) -> Callable[[float, np.ndarray], object]:
        start, forced = self.t, self.flows.forced
        levels = [10 * self.atol if i in empty else 0.0 for i in forced]

        def flags(s: float, y: np.ndarray) -> object:
            t, z = min(start + s, last), self.flows.clamped(y)
            watched = self.watched(z.tolist(), t)
            return (
                watched[: len(self.tests)],
                self.negative(watched, z, t),
                [y[i] > level for i, level in zip(forced, levels, strict=True)],
                self.out_of_range(y),
            )

        return flags
