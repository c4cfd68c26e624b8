"""The conditions on the state that a solver must not step over, however briefly they hold."""

import math
from collections.abc import Callable

import numpy as np

from epitwin.model.codegen import box_function, function
from epitwin.model.operations import COMPARISONS
from epitwin.model.system import System

SAMPLES = 5  # of the path, from which its box over a piece of a step is drawn
MOST_PIECES = 4  # that are halved at once: those that come closest to the threshold
MOST_HALVINGS = 30  # after which a piece is narrower than the solver's own error

Path = Callable[[np.ndarray], np.ndarray]  # times to states, with time as the first axis


class Thresholds:
    """Every comparison in the rates and triggers, and every zero of an abs(...) in a trigger."""

    def __init__(self, system: System) -> None:
        self.system, self.graph = system, system.graph.copy()
        graph = self.graph
        kinks = (*COMPARISONS, "abs")
        in_triggers = [n for n in graph.order(system.triggers) if graph[n].op in kinks]
        in_rates = [n for n in graph.order(system.rates) if graph[n].op in COMPARISONS]
        self.ties = {node: self._sides_of(node) for node in in_triggers}
        self._tie_sides = function(graph, [side for pair in self.ties.values() for side in pair])

        # Conditions on t alone are left to Corners, which finds their times in advance.
        nodes = list(dict.fromkeys(in_triggers + in_rates))
        reads = zip(nodes, graph.reads(nodes), strict=True)
        self.watched = [node for node, used in reads if any(0 <= i < system.n for i in used)]
        self._tests = [self._test(node) for node in self.watched]
        self.sides = function(graph, self._tests)
        self._bounds = box_function(graph, self._tests)
        self._single: dict[int, tuple[Callable[..., list], Callable[..., list]]] = {}

    def _sides_of(self, node: int) -> tuple[int, int]:
        op, args, _ = self.graph[node]
        return (args[0], self.graph.zero) if op == "abs" else (args[0], args[1])

    def _test(self, node: int) -> int:
        is_abs = self.graph[node].op == "abs"
        return self.graph.make("lt", *self._sides_of(node)) if is_abs else node

    def suspects(
        self, path: Path, early: float, late: float, clock: Callable[[float], float]
    ) -> list[float]:
        """Times within a step at which a condition is not what it was at the step's start.

        Interval arithmetic clears most steps at once. `clock` turns the path's times into t.
        """
        if not self.watched:
            return []
        states = path(np.linspace(early, late, SAMPLES))
        bounds = self._bounds(*_box(states), clock(early), clock(late))
        doubtful = [self._tests[k] for k, (low, high) in enumerate(bounds) if low != high]
        found = (self._search(test, path, early, late, clock) for test in doubtful)
        return [time for time in found if time is not None]

    def _search(
        self, test: int, path: Path, early: float, late: float, clock: Callable[[float], float]
    ) -> float | None:
        """The earliest time found at which one test has changed, by halving doubtful pieces."""
        if test not in self._single:
            graph = self.graph
            difference = graph.make("sub", *graph[test].args)
            self._single[test] = function(graph, [test, difference]), box_function(graph, [test])
        evaluate, bound = self._single[test]
        usual, _ = evaluate(path(np.array([early]))[0].tolist(), clock(early))
        starts, width, changed = [early], late - early, None
        for _ in range(MOST_HALVINGS):
            width /= 2
            halves = np.add.outer(starts, [0, width]).ravel()
            times = np.add.outer(halves, np.linspace(0, width, SAMPLES))
            samples = path(times.ravel()).reshape(*times.shape, -1)
            doubtful = []
            for start, states in zip(halves.tolist(), samples, strict=True):
                end = min(start + width, late)
                value, margin = evaluate(states[-1].tolist(), clock(end))
                if value != usual:
                    changed = end  # an earlier change may still hide in this piece
                [(low, high)] = bound(*_box(states), clock(start), clock(end))
                if low != high:
                    doubtful.append((abs(margin), start))
                if value != usual:
                    break
            starts = sorted(start for _, start in sorted(doubtful)[:MOST_PIECES])
            if not starts:
                break
        return changed

    def triggers_on_the_line(self, before: np.ndarray, after: np.ndarray, t: float) -> list[float]:
        """The triggers at the instant between two states, where two sides were exactly equal.

        No float need make `I == 100` true, but a path that crosses 100 does. It gives an empty
        list if nothing was crossed.
        """
        graph = self.graph
        earlier = np.reshape(self._tie_sides(before.tolist(), math.nextafter(t, 0)), (-1, 2))
        later = np.reshape(self._tie_sides(after.tolist(), t), (-1, 2))
        ties = {}
        for node, (a, b), (c, d) in zip(self.ties, earlier.tolist(), later.tolist(), strict=True):
            crossed = (a < b and c >= d) or (a > b and c <= d)
            jumped = abs((a - b) - (c - d)) > 1e-6 * (abs(a) + abs(b) + 1)  # as floor() does
            if crossed and not jumped:
                ties[node] = graph.one if graph[node].op == "le" else graph.zero
        if not ties:
            return []
        tied = graph.rewrite(self.system.triggers, ties)
        return [float(value) for value in graph.evaluate(tied, after, t)]


def _box(states: np.ndarray) -> tuple[list[float], list[float]]:
    """Bounds on a smooth path, from even samples of it: its bend limits what lies between them."""
    slack = abs(np.diff(states, 2, axis=0)).max(axis=0) / 4
    return (states.min(axis=0) - slack).tolist(), (states.max(axis=0) + slack).tolist()
