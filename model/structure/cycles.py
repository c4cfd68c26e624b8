"""Which parts of an expression repeat in time, told from their mean slopes.

A node's slope is its mean rate of change with t. It repeats if that is zero.
So t has the slope 1, floor(t / 365) has 1 / 365, and t - 365 * floor(t / 365) repeats.
"""

import math
from typing import NamedTuple

from epitwin.model.graph import TIME, Graph, Op
from epitwin.model.operations import COMPARISONS

SAME_SLOPE = 1e-12  # two slopes whose relative difference is below this cancel
CYCLE_LENGTHS: dict[Op, float] = {"sin": 2 * math.pi, "floor": 1.0}  # in units of the argument


class _Part(NamedTuple):
    node: int
    slope: float


class Cycles:
    """Takes the trends out of expressions, and notes the periods of what is left."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.periods: dict[int, float] = {}  # by node, of each sin and floor of a time
        self.trend = False  # whether anything has been held at t = 0

    def repeating_part(self, roots: list[int]) -> list[int]:
        """The roots, with whatever depends on t but does not repeat held at t = 0."""
        return [self._without_trend(part) for part in self.graph.walk(roots, self._visit)]

    def _without_trend(self, part: _Part) -> int:
        """The node if it repeats, and otherwise its value at t = 0."""
        if part.slope == 0:
            return part.node
        self.trend = True
        return self.graph.substitute([part.node], {TIME: self.graph.zero})[0]

    def _visit(self, node: int, args: list[_Part]) -> _Part:
        graph = self.graph
        op, _, value = graph[node]
        if not args:
            is_time = op == "var" and value == TIME
            return _Part(node, 1.0 if is_time else 0.0)
        operands = [arg.node for arg in args]
        if op == "mul" and any(map(graph.is_zero, operands)):  # as a season with no amplitude
            return _Part(graph.zero, 0.0)
        slope = self._slope(op, args)
        if slope is None:
            held = [self._without_trend(arg) for arg in args]
            return _Part(graph.make(op, *held), 0.0)
        made = graph.make(op, *operands)
        if op in CYCLE_LENGTHS and args[0].slope != 0:
            self.periods[made] = CYCLE_LENGTHS[op] / abs(args[0].slope)
        return _Part(made, slope)

    def _slope(self, op: Op, args: list[_Part]) -> float | None:
        """The slope of an operation's result; None if it has no steady one."""
        if not any(arg.slope for arg in args) or op == "sin":
            return 0.0
        if op == "floor":
            return args[0].slope
        if op == "add":
            return _sum_of_slopes(args[0].slope, args[1].slope)
        if op == "sub":
            return _sum_of_slopes(args[0].slope, -args[1].slope)
        if op in COMPARISONS:  # it repeats if its two sides keep pace
            keep_pace = math.isclose(args[0].slope, args[1].slope, rel_tol=SAME_SLOPE)
            return 0.0 if keep_pace else None
        if op in ("mul", "div"):
            return self._scaled_slope(op, args[0], args[1])
        return None

    def _scaled_slope(self, op: Op, left: _Part, right: _Part) -> float | None:
        """A product or a quotient has a steady slope only if it scales by a constant."""
        left_node = self.graph[left.node]
        right_node = self.graph[right.node]
        if op == "mul" and left_node.op == "const":
            return left_node.value * right.slope
        if right_node.op != "const" or right_node.value == 0:
            return None
        return left.slope * right_node.value if op == "mul" else left.slope / right_node.value


def _sum_of_slopes(first: float, second: float) -> float:
    cancel = math.isclose(first, -second, rel_tol=SAME_SLOPE)
    return 0.0 if cancel else first + second
