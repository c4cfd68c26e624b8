"""The nodes of a graph as MathML."""

from collections.abc import Callable, Sequence

from epitwin.model.graph import TIME, Graph
from epitwin.model.operations import COMPARISONS

TIME_SYMBOL = (
    '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>'
)
LONGEST_TERM = 5000  # in characters; a longer one is written once, under a name of its own
_TAGS = {  # any other operation has the same name in MathML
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
            if len(text) > LONGEST_TERM and self._graph[node].op not in COMPARISONS:
                text = identifier(self._define(text))
            self._values[node] = text

    def value(self, node: int) -> str:
        """The node as a number."""
        return self._values[node]

    def condition(self, node: int) -> str:
        """The node as true or false."""
        op, args, _ = self._graph[node]
        if op in COMPARISONS:
            return apply(_TAGS.get(op, op), *map(self.value, args))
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
        if op in COMPARISONS:
            return _piecewise(number(1), self.condition(node), number(0))
        if op == "where":
            test, if_true, if_false = args
            return _piecewise(self.value(if_true), self.condition(test), self.value(if_false))
        if op == "div":
            return apply("divide", self.value(args[0]), self._divisor(args[1]))
        return apply(_TAGS.get(op, op), *map(self.value, args))

    def _divisor(self, node: int) -> str:
        """One that depends on t or on a count is written as 1 where it is 0, so that 0 / 0 is 0."""
        text = self.value(node)
        if self._time_and_counts.isdisjoint(self._graph.variables([node])):
            return text
        return _piecewise(number(1), apply("eq", text, number(0)), text)
