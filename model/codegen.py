"""The one generator of rate code, for Python and numba alike.

It writes only operators, numbers and names of its own making: no text of a model file.
For the rate 0.3 * S * I, `function` compiles:

    def generated(z, t):
        v0 = (0.3) * z[0]
        v1 = v0 * z[1]
        return [v1]
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

from epitwin.model.graph import TIME, Graph
from epitwin.model.operations import NAMESPACE, OPERATIONS, Range

# The code for a node's low and high ends. They are the same where its value is known exactly.
Ends = tuple[str, str]


class Writer:
    """Collects straight-line assignments that compute nodes of a graph.

    `variable` is the pattern of a variable's name, such as "z[{}]". If the variables are known
    only within bounds, it is that of the lower bound, and `variable_top` is that of the upper.
    """

    def __init__(
        self, graph: Graph, variable: str, inline_constants: bool, variable_top: str = ""
    ) -> None:
        self.graph = graph
        self.lines: list[str] = []
        self.constants: list[float] = []  # the values of c0, c1, ... unless they are inlined
        self._variable_low = variable
        self._variable_high = variable_top or variable
        self._inline_constants = inline_constants
        self._constant_names: dict[int, str] = {}

    def values(self, roots: Sequence[int], t: str = "t") -> list[str]:
        """Write the roots at time `t`, and return the names that hold them."""
        return [low for low, _ in self.ranges(roots, t, t)]

    def ranges(self, roots: Sequence[int], start: str, end: str) -> list[Ends]:
        """Write bounds on the roots between two times, and return (low, high) names."""

        def visit(node: int, args: list[Ends]) -> Ends:
            op, _, value = self.graph[node]
            if op == "var" and value == TIME:
                return start, end
            if op == "var":
                return self._variable_low.format(value), self._variable_high.format(value)
            if op == "const":
                constant = self._constant(node)
                return constant, constant
            return self._operation(op, args)

        return self.graph.walk(roots, visit)

    def _operation(self, op: str, args: list[Ends]) -> Ends:
        """Write one line: the operation if its arguments are exact, or else its range function."""
        name = f"v{len(self.lines)}"
        if all(low == high for low, high in args):
            expression = OPERATIONS[op].code.format(*(low for low, _ in args))
            self.lines.append(f"{name} = {expression}")
            return name, name
        ends = ", ".join(end for arg in args for end in arg)
        self.lines.append(f"{name}, {name}_top = {op}_range({ends})")
        return name, f"{name}_top"

    def _constant(self, node: int) -> str:
        value = self.graph[node].value
        if self._inline_constants or node in (self.graph.zero, self.graph.one):
            return f"({value!r})"
        if node not in self._constant_names:
            self._constant_names[node] = f"c{len(self.constants)}"
            self.constants.append(value)
        return self._constant_names[node]


def function(graph: Graph, roots: Sequence[int]) -> Callable[..., list[float]]:
    """A Python function of (z, t) that returns the roots' values; z is a list of floats."""
    writer = Writer(graph, "z[{}]", inline_constants=True)
    results = writer.values(roots)
    return _define("z, t", writer.lines, results)


def range_function(graph: Graph, roots: Sequence[int]) -> Callable[..., list[Range]]:
    """A Python function of (z, start, end) that bounds each root between the two times."""
    writer = Writer(graph, "z[{}]", inline_constants=True)
    results = [f"({low}, {high})" for low, high in writer.ranges(roots, "start", "end")]
    return _define("z, start, end", writer.lines, results)


def box_function(graph: Graph, roots: Sequence[int]) -> Callable[..., list[Range]]:
    """A Python function of (low, high, start, end) that bounds each root over a box of states."""
    writer = Writer(graph, "low[{}]", inline_constants=True, variable_top="high[{}]")
    results = [f"({low}, {high})" for low, high in writer.ranges(roots, "start", "end")]
    return _define("low, high, start, end", writer.lines, results)


def _define(arguments: str, lines: list[str], results: list[str]) -> Callable[..., list[Any]]:
    """A function that runs the lines, and returns the results in a list."""
    body = "\n    ".join([*lines, f"return [{', '.join(results)}]"])
    return _compiled(f"def generated({arguments}):\n    {body}")


@lru_cache(maxsize=256)
def _compiled(source: str) -> Callable[..., list[Any]]:
    namespace: dict[str, Any] = dict(NAMESPACE)
    exec(source, namespace)
    return namespace["generated"]
