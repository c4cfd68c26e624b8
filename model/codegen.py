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
from types import CodeType
from typing import Any

from epitwin.model.bulk import Table
from epitwin.model.graph import TIME, Graph
from epitwin.model.operations import NAMESPACE, OPERATIONS, Range
from epitwin.model.products import Product, steps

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
        self.called: dict[str, object] = {}  # the tables and products that the lines call, by name
        self._variable_low = variable
        self._variable_high = variable_top or variable
        self._inline_constants = inline_constants
        self._constant_names: dict[int, str] = {}

    def values(self, roots: Sequence[int], t: str = "t") -> list[str]:
        """Write the roots at time `t`, and return the names that hold them."""
        return [low for low, _ in self.ranges(roots, t, t)]

    def ranges(self, roots: Sequence[int], start: str, end: str) -> list[Ends]:
        """Write bounds on the roots between two times, and return (low, high) names."""
        ends: dict[int, Ends] = {}
        for step in steps(self.graph, roots):
            if isinstance(step, Product):
                sums = self._product(step, [ends[node] for node in step.inputs])
                ends.update(zip(step.nodes, sums, strict=True))
            else:
                args = [ends[arg] for arg in self.graph[step].args]
                ends[step] = self._node(step, args, time=(start, end))
        return [ends[root] for root in roots]

    def _node(self, node: int, args: list[Ends], time: Ends) -> Ends:
        op, _, value = self.graph[node]
        if op == "var" and value == TIME:
            return time
        if op == "var":
            return self._variable_low.format(value), self._variable_high.format(value)
        if op == "const":
            constant = self._constant(node)
            return constant, constant
        if isinstance(op, Table):
            return self._table(op, *args)
        assert isinstance(op, str), "weighted sums come in products"
        if op == "div" and self._is_plain_divisor(self.graph[node].args[1]):
            return self._operation(op, args, code="{0} / {1}")
        return self._operation(op, args, OPERATIONS[op].code)

    def _is_plain_divisor(self, node: int) -> bool:
        """Whether it is a number other than 0, which spares the call that makes 0 / 0 be 0."""
        op, _, value = self.graph[node]
        return self._inline_constants and op == "const" and value != 0

    def _operation(self, op: str, args: list[Ends], code: str) -> Ends:
        """Write one line: the operation if its arguments are exact, or else its range function."""
        name = f"v{len(self.lines)}"
        if all(low == high for low, high in args):
            expression = code.format(*(low for low, _ in args))
            self.lines.append(f"{name} = {expression}")
            return name, name
        ends = ", ".join(end for arg in args for end in arg)
        self.lines.append(f"{name}, {name}_top = {op}_range({ends})")
        return name, f"{name}_top"

    def _table(self, table: Table, x: Ends) -> Ends:
        name = f"v{len(self.lines)}"
        self.called[f"{name}_table"] = table
        low, high = x
        if low == high:
            self.lines.append(f"{name} = {name}_table.at({low})")
            return name, name
        self.lines.append(f"{name}, {name}_top = {name}_table.range({low}, {high})")
        return name, f"{name}_top"

    def _product(self, product: Product, inputs: list[Ends]) -> list[Ends]:
        """Its weights are positive, so the low ends give the low ends, and the high the high."""
        name = top = f"v{len(self.lines)}"
        self.called[f"{name}_product"] = product
        lows, highs = zip(*inputs, strict=True)
        self.lines.append(f"{name} = {name}_product([{', '.join(lows)}])")
        if lows != highs:
            top = f"{name}_top"
            self.lines.append(f"{top} = {name}_product([{', '.join(highs)}])")
        return [(f"{name}[{row}]", f"{top}[{row}]") for row in range(len(product.nodes))]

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
    return _define("z, t", writer, results)


def range_function(graph: Graph, roots: Sequence[int]) -> Callable[..., list[Range]]:
    """A Python function of (z, start, end) that bounds each root between the two times."""
    writer = Writer(graph, "z[{}]", inline_constants=True)
    results = [f"({low}, {high})" for low, high in writer.ranges(roots, "start", "end")]
    return _define("z, start, end", writer, results)


def box_function(graph: Graph, roots: Sequence[int]) -> Callable[..., list[Range]]:
    """A Python function of (low, high, start, end) that bounds each root over a box of states."""
    writer = Writer(graph, "low[{}]", inline_constants=True, variable_top="high[{}]")
    results = [f"({low}, {high})" for low, high in writer.ranges(roots, "start", "end")]
    return _define("low, high, start, end", writer, results)


def _define(arguments: str, writer: Writer, results: list[str]) -> Callable[..., list[Any]]:
    """A function that runs the writer's lines, and returns the results in a list."""
    body = "\n    ".join([*writer.lines, f"return [{', '.join(results)}]"])
    namespace: dict[str, Any] = NAMESPACE | writer.called
    exec(_compiled(f"def generated({arguments}):\n    {body}"), namespace)
    return namespace["generated"]


@lru_cache(maxsize=256)
def _compiled(source: str) -> CodeType:
    return compile(source, "<string>", "exec")
