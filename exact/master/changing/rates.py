"""A system's transitions, made ready to be computed in many states at many times."""

from collections.abc import Callable

import numpy as np

from epitwin.exact.master.changing.budget import ARRAY_NODE_WORK, Budget
from epitwin.exact.master.changing.states import variables
from epitwin.exact.master.changing.terms import (
    COUNTS_ALONE,
    TIME_ALONE,
    TimeTerms,
    largest_terms,
    readings,
    with_terms_given,
)
from epitwin.exact.master.changing.timetable import Period
from epitwin.model.graph import TIME, Graph
from epitwin.model.system import HUGE, System


def followed_compartments(system: System) -> np.ndarray:
    """Whether each matters. One that nothing reads or takes from is left at its start."""
    event_nodes = [node for event in system.events for node in event.nodes]
    read = system.graph.variables(system.rates + event_nodes)
    needed = {i for transition in system.transitions for i, _ in transition.needs}
    moved = {source for event in system.events for source, _, _ in event.moves}
    return np.isin(np.arange(system.n), [*read, *needed, *moved, *system.infected])


def active_transitions(system: System, period: Period) -> tuple[int, ...]:
    """Those that change a state, and whose rates may be other than 0 in the period."""

    def box(variable: int) -> tuple[float, float]:
        if variable == TIME:
            return period.start, period.end
        return (0.0, HUGE) if variable < system.n else (period.z[variable], period.z[variable])

    changes = system.stoichiometry[: system.n][followed_compartments(system)].any(axis=0)
    bounds = system.graph.ranges(system.rates, box)
    return tuple(j for j, (low, high) in enumerate(bounds) if changes[j] and (low or high))


class Rates:
    """Each rate of these transitions is a *scale*, which reads no count, times a *shape*.

    Most shapes do not depend on t, and are computed once for a state. The others are `mixed`.
    """

    def __init__(self, system: System, transitions: tuple[int, ...]) -> None:
        self.system = system
        self._transitions = [system.transitions[j] for j in transitions]
        change = system.stoichiometry[: system.n, list(transitions)].T
        self.change = np.zeros((len(transitions), system.n + 1), dtype=np.int64)  # of a state
        self.change[:, : system.n] = change * followed_compartments(system)

        self._graph = graph = system.graph.copy()
        factors = _factors(system, graph, [transition.rate for transition in self._transitions])
        self._shapes = [shape for _, shape in factors]
        read = readings(system, graph, self._shapes)
        self.mixed = [j for j, shape in enumerate(self._shapes) if read[shape].time]

        mixed = [self._shapes[j] for j in self.mixed]
        self._count_terms = largest_terms(system, graph, mixed, COUNTS_ALONE)
        time_terms = largest_terms(system, graph, mixed, TIME_ALONE)
        self._time_terms = TimeTerms(graph, [scale for scale, _ in factors] + time_terms)
        terms = self._count_terms + time_terms
        self._mixed_shapes = with_terms_given(system, graph, mixed, terms)

        self._mixed_nodes = len(graph.order(self._mixed_shapes))
        self.shape_nodes = len(read)

    def shapes(self, states: np.ndarray, z: list[float]) -> np.ndarray:
        """(state, transition); 0 without the individuals that it needs, or else 1 if mixed."""
        values = self._graph.evaluate(self._shapes, variables(self.system, states, z))
        shapes = np.empty((len(states), len(values)))
        for j, transition in enumerate(self._transitions):
            shapes[:, j] = 1.0 if j in self.mixed else values[j]
            for i, least in transition.needs:
                shapes[states[:, i] < least, j] = 0.0
        return shapes

    def in_time(
        self, states: np.ndarray, z: list[float], budget: Budget
    ) -> Callable[[float], tuple[np.ndarray, list]]:
        """A function of t that gives the scales, and each mixed shape in these states."""
        graph = self._graph
        count_terms = graph.evaluate(self._count_terms, variables(self.system, states, z))
        mixed_work = self._mixed_nodes * (ARRAY_NODE_WORK + len(states))

        def at(t: float) -> tuple[np.ndarray, list]:
            values = self._time_terms.at(z, t, budget)  # the scales come first
            scales = np.array(values[: len(self._shapes)], dtype=float)
            if not self.mixed:
                return scales, []
            budget.spend(mixed_work)
            given = [*z, *count_terms, *values[len(scales) :]]
            return scales, graph.evaluate(self._mixed_shapes, given)

        return at


def _factors(system: System, graph: Graph, rates: list[int]) -> list[tuple[int, int]]:
    """The scale and the shape of each rate."""
    read = readings(system, graph, rates)

    def visit(node: int, args: list[tuple[int, int]]) -> tuple[int, int]:
        op = graph[node].op
        if read[node] == TIME_ALONE:
            return node, graph.one
        if read[node].time and op in ("mul", "div"):
            scales, shapes = zip(*args, strict=True)
            return graph.make(op, *scales), graph.make(op, *shapes)
        return graph.one, node

    return graph.walk(rates, visit)
