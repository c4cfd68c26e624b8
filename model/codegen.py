"""The one generator of rate code, for Python and numba alike.

It writes only operators, numbers and names of its own making: no text of a model file.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

from epitwin.model.graph import TIME, Graph
from epitwin.model.operations import NAMESPACE, OPERATIONS


class Writer:
    """Collects straight-line assignments that compute nodes of a graph."""

    def __init__(
        self, graph: Graph, variable: str, inline_constants: bool, variable_top: str = ""
    ) -> None:
        """`variable` is the form of a variable's name, or of its lower bound if it has a top."""
        self.graph = graph
        self.lines: list[str] = []
        self.constants: list[float] = []  # the values of c0, c1, ... unless they are inlined
        self._variable, self._variable_top = variable, variable_top or variable
        self._inline = inline_constants
        self._constant_names: dict[int, str] = {}

    def values(self, roots: Sequence[int], t: str = "t") -> list[str]:
        """Write the roots at time `t`, and return the names that hold them."""
        return [low for low, _ in self.ranges(roots, t, t)]

    def ranges(self, roots: Sequence[int], start: str, end: str) -> list[tuple[str, str]]:
        """Write bounds on the roots between two times, and return (low, high) names."""

        def visit(node: int, args: list[tuple[str, str]]) -> tuple[str, str]:
            op, _, value = self.graph[node]
            if op == "var" and value == TIME:
                return start, end
            if op == "var":
                return self._variable.format(value), self._variable_top.format(value)
            if op == "const":
                return self._constant(node), self._constant(node)
            name = f"v{len(self.lines)}"
            if all(low == high for low, high in args):
                self.lines.append(f"{name} = {OPERATIONS[op].code.format(*(a for a, _ in args))}")
                return name, name
            ends = ", ".join(end for arg in args for end in arg)
            self.lines.append(f"{name}, {name}_top = {op}_range({ends})")
            return name, f"{name}_top"

        return self.graph.walk(roots, visit)

    def _constant(self, node: int) -> str:
        value = self.graph[node].value
        if self._inline or node in (self.graph.zero, self.graph.one):
            return f"({value!r})"
        if node not in self._constant_names:
            self._constant_names[node] = f"c{len(self.constants)}"
            self.constants.append(value)
        return self._constant_names[node]


def function(graph: Graph, roots: Sequence[int]) -> Callable[..., list[float]]:
    """A Python function of (z, t) that returns the roots' values; z is a list of floats."""
    writer = Writer(graph, "z[{}]", inline_constants=True)
    return _define("z, t", writer.values(roots), writer.lines)


def range_function(graph: Graph, roots: Sequence[int]) -> Callable[..., list[tuple[float, float]]]:
    """A Python function of (z, start, end) that bounds each root between the two times."""
    writer = Writer(graph, "z[{}]", inline_constants=True)
    pairs = [f"({low}, {high})" for low, high in writer.ranges(roots, "start", "end")]
    return _define("z, start, end", pairs, writer.lines)


def box_function(graph: Graph, roots: Sequence[int]) -> Callable[..., list[tuple[float, float]]]:
    """A Python function of (low, high, start, end) that bounds each root over a box of states."""
    writer = Writer(graph, "low[{}]", inline_constants=True, variable_top="high[{}]")
    pairs = [f"({low}, {high})" for low, high in writer.ranges(roots, "start", "end")]
    return _define("low, high, start, end", pairs, writer.lines)


def _define(arguments: str, results: list[str], lines: list[str]) -> Any:
    body = "\n    ".join([*lines, f"return [{', '.join(results)}]"])
    return _compiled(f"def generated({arguments}):\n    {body}")


@lru_cache(maxsize=256)
def _compiled(source: str) -> Any:
    namespace = dict(NAMESPACE)
    exec(source, namespace)
    return namespace["generated"]
