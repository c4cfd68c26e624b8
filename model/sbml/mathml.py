"""The nodes of a graph as MathML."""

from collections.abc import Callable, Sequence

from epitwin.model.bulk import Table, WeightedSum
from epitwin.model.graph import TIME, Graph, Op
from epitwin.model.operations import COMPARISONS

TIME_SYMBOL = (
    '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>'
)
LONGEST_TERM = 5000  # in characters; a longer one is written once, under a name of its own
_TAGS: dict[Op, str] = {  # any other operation has the same name in MathML
    "add": "plus",
    "sub": "minus",
    "mul": "times",
    "div": "divide",
    "pow": "power",
    "log": "ln",
    "sqrt": "root",
    "le": "leq",
}


def apply(tag: str, *operands: str) -> str:
    return f"<apply><{tag}/>{''.join(operands)}</apply>"


def identifier(sbml_id: str) -> str:
    return f"<ci>{sbml_id}</ci>"


def number(value: float) -> str:
    mantissa, _, exponent = repr(float(value)).partition("e")
    if exponent:
        return f'<cn type="e-notation">{mantissa}<sep/>{int(exponent)}</cn>'
    return f"<cn>{mantissa}</cn>"


def _piecewise(value: str, condition: str, otherwise: str) -> str:
    piece = f"<piece>{value}{condition}</piece>"
    return f"<piecewise>{piece}<otherwise>{otherwise}</otherwise></piecewise>"


class MathML:
    """Translates nodes. A graph's conditions are the numbers 1 and 0, but MathML's are not.

    `ids` are those of the variables, of which the first `n` are compartments.
    `define` takes the MathML of a long term, and returns an id that stands for it.
    """

    def __init__(
        self, graph: Graph, ids: Sequence[str], n: int, define: Callable[[str], str]
    ) -> None:
        self._graph = graph
        self._ids = ids
        self._time_and_counts = {TIME, *range(n)}
        self._define = define
        self._values: dict[int, str] = {}

    def translate(self, roots: Sequence[int]) -> None:
        """This must come before `value` or `condition` is asked for a node under the roots."""
        for node in self._graph.order(roots):
            text = self._translated(node)
            is_comparison = self._graph[node].op in COMPARISONS
            self._values[node] = text if is_comparison else self._shortened(text)

    def _shortened(self, text: str) -> str:
        return identifier(self._define(text)) if len(text) > LONGEST_TERM else text

    def value(self, node: int) -> str:
        """The node as a number."""
        return self._values[node]

    def condition(self, node: int) -> str:
        """The node as true or false."""
        op, args, _ = self._graph[node]
        if op in COMPARISONS:
            return apply(_TAGS.get(op, str(op)), *map(self.value, args))
        if op == "min":
            return apply("and", *map(self.condition, args))
        if op == "max":
            return apply("or", *map(self.condition, args))
        if op == "sub":  # `not x` is 1 - x
            return apply("not", self.condition(args[1]))
        return apply("gt", self.value(node), number(0))

    def _translated(self, node: int) -> str:
        op, args, value = self._graph[node]
        if op == "const":
            return number(value)
        if op == "var":
            return TIME_SYMBOL if value == TIME else identifier(self._ids[value])
        if isinstance(op, Table):
            return self._pieces(op, self.value(args[0]), 0, len(op.knots))
        if isinstance(op, WeightedSum):
            pairs = zip(map(number, op.weights), map(self.value, args), strict=True)
            return apply("plus", *(apply("times", *pair) for pair in pairs))
        if op in COMPARISONS:
            return _piecewise(number(1), self.condition(node), number(0))
        if op == "where":
            test, if_true, if_false = args
            return _piecewise(self.value(if_true), self.condition(test), self.value(if_false))
        if op == "div":
            return apply("divide", self.value(args[0]), self._divisor(args[1]))
        return apply(_TAGS.get(op, op), *map(self.value, args))

    def _pieces(self, table: Table, x: str, first: int, last: int) -> str:
        """A binary search among these pieces of a table. Piece i ends at knot i."""
        knots, heights = table.knots, table.heights
        if first < last:
            middle = (first + last) // 2
            before = self._pieces(table, x, first, middle)
            after = self._pieces(table, x, middle + 1, last)
            return self._shortened(_piecewise(before, apply("lt", x, number(knots[middle])), after))
        if first in (0, len(knots)):
            return number(heights[-1 if first else 0])
        slope = (heights[first] - heights[first - 1]) / (knots[first] - knots[first - 1])
        offset = apply("minus", x, number(knots[first - 1]))
        return apply("plus", number(heights[first - 1]), apply("times", number(slope), offset))

    def _divisor(self, node: int) -> str:
        """One that depends on t or on a count is written as 1 where it is 0, so that 0 / 0 is 0."""
        text = self.value(node)
        if self._time_and_counts.isdisjoint(self._graph.variables([node])):
            return text
        return _piecewise(number(1), apply("eq", text, number(0)), text)
