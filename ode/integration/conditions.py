"""The conditions on the state that a solver must not step over, however briefly they hold."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from epitwin.model.codegen import box_function, function
from epitwin.model.operations import COMPARISONS, Range
from epitwin.model.system import System

SAMPLES = 5  # of the path, from which its box over a piece of a step is drawn
MOST_PIECES = 4  # that are halved at once: those that come closest to the threshold
MOST_HALVINGS = 30  # after which a piece is narrower than the solver's own error
JUMP = 1e-6  # a larger relative change in one instant is a jump, as floor() makes

Path = Callable[[np.ndarray], np.ndarray]  # times to states, with time as the first axis


class Step(NamedTuple):
    """One step of the solver, in the time of its segment."""

    path: Path
    early: float
    late: float
    clock: Callable[[float], float]  # the segment's time to t


class _CompiledTest(NamedTuple):
    value_and_margin: Callable[..., list[float]]  # the margin is one side less the other
    bounds: Callable[..., list[Range]]


class StateConditions:
    """Every comparison in the rates and triggers, and every zero of an abs(...) in a trigger."""

    def __init__(self, system: System) -> None:
        graph = system.graph.copy()
        self._system = system
        self._graph = graph
        kinks = (*COMPARISONS, "abs")
        in_triggers = [node for node in graph.order(system.triggers) if graph[node].op in kinks]
        in_rates = [node for node in graph.order(system.rates) if graph[node].op in COMPARISONS]
        self._in_triggers = in_triggers
        sides = [side for node in in_triggers for side in self._sides_of(node)]
        self._sides_in_triggers = function(graph, sides)

        # Conditions on t alone are left to Breakpoints, which finds their times in advance.
        nodes = list(dict.fromkeys(in_triggers + in_rates))
        reads = zip(nodes, graph.reads(nodes), strict=True)
        self.watched = [node for node, used in reads if any(0 <= i < system.n for i in used)]
        self._tests = [self._as_test(node) for node in self.watched]
        self.evaluate = function(graph, self._tests)  # of (z, t)
        self._bounds = box_function(graph, self._tests)
        self._compiled_tests: dict[int, _CompiledTest] = {}

    def _sides_of(self, node: int) -> tuple[int, int]:
        op, args, _ = self._graph[node]
        if op == "abs":
            return args[0], self._graph.zero
        return args[0], args[1]

    def _as_test(self, node: int) -> int:
        """A comparison stays as it is, and abs(x) becomes x < 0."""
        if self._graph[node].op == "abs":
            return self._graph.make("lt", *self._sides_of(node))
        return node

    def changes_within(self, step: Step) -> list[float]:
        """Times within a step at which a condition is not what it was at the step's start.

        Interval arithmetic clears most steps at once.
        """
        if not self.watched:
            return []
        states = step.path(np.linspace(step.early, step.late, SAMPLES))
        bounds = self._bounds(*_box(states), step.clock(step.early), step.clock(step.late))
        doubtful = [self._tests[k] for k, (low, high) in enumerate(bounds) if low != high]
        times = (_earliest_change(self._compiled(test), step) for test in doubtful)
        return [time for time in times if time is not None]

    def _compiled(self, test: int) -> _CompiledTest:
        if test not in self._compiled_tests:
            graph = self._graph
            margin = graph.make("sub", *graph[test].args)
            self._compiled_tests[test] = _CompiledTest(
                value_and_margin=function(graph, [test, margin]),
                bounds=box_function(graph, [test]),
            )
        return self._compiled_tests[test]

    def triggers_at_crossing(self, before: np.ndarray, after: np.ndarray, t: float) -> list[float]:
        """The triggers at the instant between two states, where two sides were exactly equal.

        No float need make `I == 100` true, but a path that crosses 100 does. It gives an empty
        list if nothing was crossed.
        """
        graph = self._graph
        earlier = self._pairs_of_sides(before, math.nextafter(t, 0))
        later = self._pairs_of_sides(after, t)
        with_equal_sides = {}
        for node, was, now in zip(self._in_triggers, earlier, later, strict=True):
            if _passed_through_equality(was, now):
                with_equal_sides[node] = graph.one if graph[node].op == "le" else graph.zero
        if not with_equal_sides:
            return []
        triggers = graph.rewrite(self._system.triggers, with_equal_sides)
        return [float(value) for value in graph.evaluate(triggers, after, t)]

    def _pairs_of_sides(self, z: np.ndarray, t: float) -> list[list[float]]:
        return np.reshape(self._sides_in_triggers(z.tolist(), t), (-1, 2)).tolist()


def _earliest_change(test: _CompiledTest, step: Step) -> float | None:
    """The earliest time found at which one test has changed, by halving doubtful pieces."""
    [first_state] = step.path(np.array([step.early]))
    first_value, _ = test.value_and_margin(first_state.tolist(), step.clock(step.early))
    starts = [step.early]
    width = step.late - step.early
    changed_at = None
    for _ in range(MOST_HALVINGS):
        width /= 2
        doubtful = []
        for start, states in _halves(step.path, starts, width):
            end = min(start + width, step.late)
            value, margin = test.value_and_margin(states[-1].tolist(), step.clock(end))
            [(low, high)] = test.bounds(*_box(states), step.clock(start), step.clock(end))
            if low != high:
                doubtful.append((abs(margin), start))
            if value != first_value:
                changed_at = end  # an earlier change may still hide in this piece
                break
        closest = sorted(doubtful)[:MOST_PIECES]
        starts = sorted(start for _, start in closest)
        if not starts:
            break
    return changed_at


def _halves(path: Path, starts: list[float], width: float) -> Iterator[tuple[float, np.ndarray]]:
    """Each piece as two of this `width`: where each begins, and even samples of the path in it."""
    halves = np.add.outer(starts, [0, width]).ravel()
    times = np.add.outer(halves, np.linspace(0, width, SAMPLES))
    samples = path(times.ravel()).reshape(*times.shape, -1)
    return zip(halves.tolist(), samples, strict=True)


def _passed_through_equality(sides_before: list[float], sides_after: list[float]) -> bool:
    a, b = sides_before
    c, d = sides_after
    crossed = (a < b and c >= d) or (a > b and c <= d)
    jumped = abs((a - b) - (c - d)) > JUMP * (abs(a) + abs(b) + 1)
    return crossed and not jumped


def _box(states: np.ndarray) -> tuple[list[float], list[float]]:
    """Bounds on a smooth path, from even samples of it: its bend limits what lies between them."""
    slack = abs(np.diff(states, 2, axis=0)).max(axis=0) / 4
    return (states.min(axis=0) - slack).tolist(), (states.max(axis=0) + slack).tolist()
