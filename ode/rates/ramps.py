"""Rates rewritten so that each condition on a compartment is a steep ramp, and not a step.

A rate that switches at a threshold can hold the state on it (Filippov's sliding motion).
A solver would chatter across a step there for ever; on a ramp it settles.
"""

from epitwin.model.graph import Graph
from epitwin.model.system import HUGE, System

RELATIVE_WIDTH = 1e-7  # over which a condition turns from false to true
LEAST_WIDTH = 1e-12


def with_ramps(graph: Graph, system: System, fading: set[int]) -> list[int]:
    """The system's rates, as new nodes of `graph`.

    The `fading` compartments shrink without ever reaching zero, so their ramps have no least width.
    """
    if not any(graph[node].op in ("lt", "le", "where") for node in graph.order(system.rates)):
        return system.rates
    return graph.walk(system.rates, _Rewriter(graph, system, fading).visit)


class _Rewriter:
    def __init__(self, graph: Graph, system: System, fading: set[int]) -> None:
        self.graph = graph
        self.system = system
        self.fading = fading
        self.on_state: set[int] = set()  # the visited nodes that depend on a compartment

    def visit(self, node: int, new_args: list[int]) -> int:
        graph = self.graph
        op, old_args, leaf = graph[node]
        if not old_args:
            if op == "var" and 0 <= leaf < self.system.n:
                self.on_state.add(node)
            return node
        if self.on_state.isdisjoint(old_args):
            return graph.make(op, *new_args)

        self.on_state.add(node)
        if op == "lt":
            return self._less_than(*new_args)
        if op == "le":
            a, b = new_args
            return graph.make("sub", graph.one, self._less_than(b, a))
        if op == "where" and old_args[0] in self.on_state:
            return self._blend(*new_args)
        return graph.make(op, *new_args)

    def _less_than(self, a: int, b: int) -> int:
        """(b - a) / width, kept between 0 and 1."""
        graph = self.graph
        make = graph.make
        size = make("add", make("abs", a), make("abs", b))
        width = make("mul", graph.const(RELATIVE_WIDTH), size)
        if not self._is_purely_relative(a, b):
            width = make("add", width, graph.const(LEAST_WIDTH))
        ramp = make("div", make("sub", b, a), width)
        return make("min", make("max", ramp, graph.zero), graph.one)

    def _is_purely_relative(self, a: int, b: int) -> bool:
        """Whether it is about the fading compartments, with no difference that could cancel."""

        def box(i: int) -> tuple[float, float]:
            if i < self.system.n:
                return 0.0, HUGE
            value = float(self.system.start[i])
            return value, value

        if self.graph.variables([a, b]).isdisjoint(self.fading):
            return False
        return all(low >= 0 for low, _ in self.graph.ranges([a, b], box))

    def _blend(self, share: int, if_true: int, if_false: int) -> int:
        """share * if_true + (1 - share) * if_false."""
        rest = self.graph.make("sub", self.graph.one, share)
        return self.graph.make("add", self._part(share, if_true), self._part(rest, if_false))

    def _part(self, share: int, value: int) -> int:
        """share * value, and 0 for a share of 0 even where the value is undefined."""
        graph = self.graph
        return graph.make("where", share, graph.make("mul", share, value), graph.zero)
