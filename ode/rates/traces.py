"""Rates rewritten so that a trace of infection is not lost to rounding, as in 1 - exp(-I).

Each quantity is split into its value without the infected, and the change that they make. The
change has a formula with no cancellation, so it keeps its digits however few they are.
"""

from collections.abc import Sequence
from typing import NamedTuple

from epitwin.model.bulk import WeightedSum
from epitwin.model.graph import Graph, Op
from epitwin.model.structure.cancelling import NOISE, cancelling
from epitwin.model.system import System

TRACE = 1e-100  # so few infected that every rate is linear in them
GUARD = 2e-9  # a threshold on the infected below this, as in I > 1e-12, is meant as zero
SMALL = 1e-3  # below this, four terms of a series are closer than the function itself


class Split(NamedTuple):
    """Three nodes, with value = base + change."""

    value: int
    base: int  # without the infected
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
        self.graph = graph
        self.make = graph.make
        self.infected = infected
        self.fragile = fragile  # the nodes at which a trace could be lost

    def visit(self, node: int, args: list[Split]) -> Split:
        zero = self.graph.zero
        op, _, leaf = self.graph[node]
        if op == "var" and leaf in self.infected:
            return Split(node, base=zero, change=node)
        if all(arg.change == zero for arg in args):
            return Split(node, base=node, change=zero)
        value = self.make(op, *(arg.value for arg in args))
        base = self.make(op, *(arg.base for arg in args))
        change = self._change(op, args, base, plain=self.make("sub", value, base))
        split = Split(value, base, change)
        if node in self.fragile:
            return self._mended(split, first_operand=args[0].value)
        return split

    def _mended(self, split: Split, first_operand: int) -> Split:
        """With base + change as its value, and with a base that is only rounding error made 0."""
        make = self.make
        noise = make("mul", self.graph.const(NOISE), make("abs", first_operand))
        base = make("where", self._is_within(split.base, noise), self.graph.zero, split.base)
        careful = make("add", base, split.change)
        # It may mend only rounding: a base can be undefined where everyone is infected.
        is_close = self._is_within(make("sub", careful, split.value), noise)
        return Split(make("where", is_close, careful, split.value), base, split.change)

    def _change(self, op: Op, args: list[Split], base: int, plain: int) -> int:
        """`plain` is the difference of the value and the base, which will do when it is large."""
        make = self.make
        a, b = args[0], args[-1]
        match op:
            case "add" | "sub" | WeightedSum():
                return make(op, *(arg.change for arg in args))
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
                return self._change_in_power(a, b, base, plain)
            case "where" | "min" | "max":
                return self._change_in_choice(op, args, plain)
        return plain

    def _change_in_power(self, a: Split, b: Split, base: int, plain: int) -> int:
        """a ** b is its base times exp(b * log1p(a.change / a.base) + b.change * log(a.base))."""
        make = self.make
        ratio = make("div", a.change, a.base)
        exponent = make("mul", b.value, self._log1p(ratio))
        if b.change != self.graph.zero:
            exponent = make("add", exponent, make("mul", b.change, make("log", a.base)))
        careful = make("mul", base, self._expm1(exponent))
        return self._if_small([ratio, exponent], careful, plain)

    def _change_in_choice(self, op: Op, args: list[Split], plain: int) -> int:
        """The change in the argument that is chosen, if the base chooses the same one."""
        make = self.make
        first, second = args[-2:]
        if op == "where":
            value_takes_first = args[0].value
            base_takes_first = args[0].base
        else:
            low, high = (first, second) if op == "min" else (second, first)
            value_takes_first = make("le", low.value, high.value)
            base_takes_first = make("le", low.base, high.base)
        return make(
            "where",
            value_takes_first,
            make("where", base_takes_first, first.change, plain),
            make("where", base_takes_first, plain, second.change),
        )

    def _if_small(self, nodes: list[int], careful: int, plain: int) -> int:
        """`careful` where all the nodes are small, and otherwise `plain`."""
        for node in nodes:
            is_small = self._is_within(node, self.graph.const(SMALL))
            careful = self.make("where", is_small, careful, plain)
        return careful

    def _is_within(self, node: int, limit: int) -> int:
        return self.make("lt", self.make("abs", node), limit)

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
