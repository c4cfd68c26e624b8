"""The times at which a rate turns, so that the solver stops there and steps over nothing.

A solver's error control sees only the times that it samples, and it always samples a step's ends.
So each operation that can make a jump, a corner or a pulse has *markers*: expressions whose value
is constant but for a flip at that place. Interval arithmetic finds every flip. A pulse is thus met
however narrow it is, however low beside the rest of the rate, and even if its time depends on the
counts.
"""

import math
from collections.abc import Sequence

import numpy as np

from epitwin.exact.master.changing.budget import ARRAY_NODE_WORK, RANGE_NODE_WORK, Budget
from epitwin.exact.master.changing.states import variables
from epitwin.exact.master.changing.terms import (
    COUNTS_ALONE,
    Reading,
    largest_terms,
    readings,
    with_terms_given,
)
from epitwin.model.codegen import range_function
from epitwin.model.graph import TIME, Graph
from epitwin.model.system import HUGE, System

EXPONENTS = (-36, -8, -1, 1, 8, 36)  # that are marked: the feet, flanks and shoulders of a pulse
GENTLE_POWER = 4  # a higher power can be as steep as an exponential

MARKER_WORK = 150_000  # to generate its code
SORTING_WORK = 300  # for each state, to find the distinct values of a marker's terms
WATCH_WORK = 100  # to look at one marker's next flip


class Marker:
    """An expression that changes only by flips."""

    def __init__(self, system: System, graph: Graph, node: int) -> None:
        self.node = node
        self.terms = largest_terms(system, graph, [node], COUNTS_ALONE)
        given = with_terms_given(system, graph, [node], self.terms)
        self._bounds = range_function(graph, given)
        self._work = RANGE_NODE_WORK * (len(graph.order(given)) + 3)

    def value(self, z: list[float], t: float) -> float | None:
        """None where it is undefined. After the system's variables, z has those of `terms`."""
        [(low, high)] = self._bounds(z, t, t)
        return low if low == high else None

    def first_flip(self, z: list[float], start: float, end: float, budget: Budget) -> float:
        """The first float after `start`, and up to `end`, with another value; or else inf."""
        value = self.value(z, start)
        doubtful = [(start, end)]
        while doubtful:
            budget.spend_on_search(self._work)
            left, right = doubtful.pop()
            if self._bounds(z, left, right)[0] == (value, value):
                continue
            middle = (left + right) / 2
            if left < middle < right:
                doubtful += [(middle, right), (left, middle)]
            elif self.value(z, right) != value:
                return right
        return math.inf


class Markers:
    """Those of a system's rates."""

    def __init__(self, system: System, t_end: float, budget: Budget) -> None:
        self.system = system
        self.graph = graph = system.graph.copy()
        read = readings(system, graph, system.rates)
        nodes = [
            marker for node in read if read[node].time for marker in _markers(graph, node, read)
        ]

        def box(variable: int) -> tuple[float, float]:
            if variable == TIME:
                return 0.0, t_end
            return (0.0, HUGE) if variable < system.n else (-HUGE, HUGE)

        budget.spend_on_search(MARKER_WORK * len(set(nodes)))
        bounds = dict(zip(nodes, graph.ranges(nodes, box), strict=True))
        self.all = [
            Marker(system, graph, node) for node, (low, high) in bounds.items() if low != high
        ]


def _markers(graph: Graph, node: int, read: dict[int, Reading]) -> list[int]:
    """For one operation that depends on t."""
    op, args, _ = graph[node]
    timed = [arg for arg in args if read[arg].time]
    if switches := graph.switches([node]):
        return switches
    if op in ("min", "max"):
        return [graph.make("lt", *args)]
    if op == "sin":  # at its crests and troughs
        half_turns = graph.make("div", args[0], graph.const(math.pi))
        return [graph.make("floor", graph.make("add", half_turns, graph.const(0.5)))]
    if op == "exp":
        return _at_exponents(graph, args[0])
    if op == "pow":
        base, power = args
        signs = _at_zero(graph, [base] if base in timed else [])
        if graph[power].op == "const" and abs(graph[power].value) <= GENTLE_POWER:
            return signs
        log_base = graph.make("log", graph.make("abs", base))
        return signs + _at_exponents(graph, graph.make("mul", power, log_base))
    if op == "div":
        return _at_zero(graph, [args[1]] if args[1] in timed else [])
    if op in ("abs", "log", "sqrt") or (op == "mul" and len(timed) == 2):
        return _at_zero(graph, timed)
    return []


def _at_zero(graph: Graph, nodes: Sequence[int]) -> list[int]:
    return [graph.make("lt", node, graph.zero) for node in nodes]


def _at_exponents(graph: Graph, exponent: int) -> list[int]:
    return [graph.make("lt", exponent, graph.const(level)) for level in EXPONENTS]


Watch = tuple[Marker, tuple[float, ...]]  # a marker, with the values of its terms in some state


class Turns:
    """The flips of the markers up to `end`, while the parameters are those in z."""

    def __init__(self, markers: Markers, z: list[float], end: float, budget: Budget) -> None:
        self._markers = markers
        self._z = z
        self._end = end
        self._budget = budget
        self._next_flips: dict[Watch, float] = {}

    def watch(self, states: np.ndarray) -> None:
        """From now on, in these states."""
        watches: list[Watch] = []
        z = variables(self._markers.system, states, self._z)
        for marker in self._markers.all:
            if not marker.terms:
                watches.append((marker, ()))
                continue
            self._budget.spend(SORTING_WORK * len(states) + 10 * ARRAY_NODE_WORK)
            values = np.column_stack(self._markers.graph.evaluate(marker.terms, z))
            watches += [(marker, terms) for terms in set(map(tuple, values.tolist()))]
        self._next_flips = {watch: self._next_flips.get(watch, -math.inf) for watch in watches}

    def next_after(self, t: float) -> float:
        """Or `end`, if that comes first."""
        self._budget.spend(WATCH_WORK * len(self._next_flips))
        first = self._end
        for (marker, terms), flip in self._next_flips.items():
            if flip <= t:
                z = [*self._z, *terms]
                # As with sqrt(t - 5), another marker flips where this one comes to be defined.
                if marker.value(z, t) is None:
                    continue
                flip = marker.first_flip(z, t, self._end, self._budget)
                self._next_flips[marker, terms] = flip
            first = min(first, flip)
        return first
