"""Rates rewritten so that a trace of infection is not lost to rounding, as in 1 - exp(-I).

Each quantity is split into its value without the infected, and the change that they make. The
change has a formula with no cancellation, so it keeps its digits however few they are.
"""

from collections.abc import Sequence
from typing import NamedTuple

from epitwin.model.graph import Graph
from epitwin.model.structure.cancelling import NOISE, cancelling
from epitwin.model.system import System

SMALL = 1e-3  # below this, four terms of a series are closer than the function itself


class Split(NamedTuple):
    """Three nodes, with value = base + change."""

    value: int
    base: int
    change: int


def keeping_traces(graph: Graph, rates: list[int], system: System) -> list[int]:
    """The same rates, as new nodes of `graph` if they could lose a trace."""
    fragile = set(cancelling(system, graph, rates))
    if not fragile:
        return rates
    splitter = _Splitter(graph, set(system.infected), fragile)
    return [split.value for split in graph.walk(rates, splitter.visit)]


class _Splitter:
    def __init__(self, graph: Graph, infected: set[int], fragile: set[int]) -> None:
        self.graph, self.make, self.infected, self.fragile = graph, graph.make, infected, fragile

    def visit(self, node: int, args: list[Split]) -> Split:
        graph, make = self.graph, self.make
        op, _, leaf = graph[node]
        if op == "var" and leaf in self.infected:
            return Split(node, graph.zero, node)
        if all(arg.change == graph.zero for arg in args):
            return Split(node, node, graph.zero)
        value, base = make(op, *(a.value for a in args)), make(op, *(a.base for a in args))
        change = self._change(op, args, base, plain=make("sub", value, base))
        if node in self.fragile:
            noise = make("mul", graph.const(NOISE), make("abs", args[0].value))
            base = make("where", make("lt", make("abs", base), noise), graph.zero, base)
            careful = make("add", base, change)
            # It may mend only rounding: a base can be undefined where everyone is infected.
            is_close = make("lt", make("abs", make("sub", careful, value)), noise)
            value = make("where", is_close, careful, value)
        return Split(value, base, change)

    def _change(self, op: str, args: list[Split], base: int, plain: int) -> int:
        """`plain` is the difference of the value and the base, which will do when it is large."""
        make, a, b = self.make, args[0], args[-1]
        match op:
            case "add" | "sub":
                return make(op, a.change, b.change)
            case "mul":
                return make("add", make("mul", a.base, b.change), make("mul", a.change, b.value))
            case "div":
                return make("div", make("sub", a.change, make("mul", base, b.change)), b.value)
            case "exp":
                return self._if_small([a.change], make("mul", base, self._expm1(a.change)), plain)
            case "log":
                ratio = make("div", a.change, a.base)
                return self._if_small([ratio], self._log1p(ratio), plain)
            case "sqrt":
                return make("div", a.change, make("add", make(op, a.value), base))
            case "pow":
                ratio = make("div", a.change, a.base)
                exponent = make("mul", b.value, self._log1p(ratio))
                if b.change != self.graph.zero:
                    exponent = make("add", exponent, make("mul", b.change, make("log", a.base)))
                careful = make("mul", base, self._expm1(exponent))
                return self._if_small([ratio, exponent], careful, plain)
            case "where" | "min" | "max":
                return self._chosen(op, args, plain)
        return plain

    def _chosen(self, op: str, args: list[Split], plain: int) -> int:
        """The change in the argument that is chosen, if the base chooses the same one."""
        make, (first, second) = self.make, args[-2:]
        if op == "where":
            now, before = args[0].value, args[0].base
        else:
            low, high = (first, second) if op == "min" else (second, first)
            now, before = make("le", low.value, high.value), make("le", low.base, high.base)
        return make(
            "where",
            now,
            make("where", before, first.change, plain),
            make("where", before, plain, second.change),
        )

    def _if_small(self, nodes: list[int], careful: int, plain: int) -> int:
        for node in nodes:
            is_small = self.make("lt", self.make("abs", node), self.graph.const(SMALL))
            careful = self.make("where", is_small, careful, plain)
        return careful

    def _expm1(self, x: int) -> int:
        return self._series(x, [1, 1 / 2, 1 / 6, 1 / 24])

    def _log1p(self, x: int) -> int:
        return self._series(x, [1, -1 / 2, 1 / 3, -1 / 4])

    def _series(self, x: int, coefficients: Sequence[float]) -> int:
        """With the coefficients of x, x ** 2 and so on, by Horner's rule."""
        total = self.graph.zero
        for coefficient in reversed(coefficients):
            total = self.make("mul", x, self.make("add", self.graph.const(coefficient), total))
        return total
