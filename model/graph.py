"""Scalar expressions as one shared graph: the form in which every engine gets its rates.

An expression is the number of its node. The `roots` that a method takes are such numbers.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain, filterfalse
from typing import Any, NamedTuple, TypeVar

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import ModelError
from epitwin.model.bulk import Table, WeightedSum
from epitwin.model.operations import OPERATIONS, SWITCHES, Operation, Range

TIME = -1  # the variable number of t
Box = Callable[[int], Range]  # from a variable's number to the range in which it stays
Op = str | Table | WeightedSum  # "const", "var", a key of OPERATIONS, or an operation itself
T = TypeVar("T")


def operation(op: Op) -> Operation | Table | WeightedSum:
    """That of a node which has arguments."""
    return OPERATIONS[op] if isinstance(op, str) else op


class Node(NamedTuple):
    op: Op
    args: tuple[int, ...] = ()  # the numbers of other nodes
    value: Any = None  # a constant's float, or a variable's number


class Graph:
    """Nodes are numbered as they are made, and an operation on the same nodes is made once.

    Constants of equal value are not merged, so the shape of the graph, and with it the
    compiled kernel, does not change when two parameters happen to coincide in a sweep.
    """

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._numbers: dict[Node, int] = {}  # of every node but the constants
        # The same roots, such as all the rates, are often walked many times in a row.
        self._last_order: tuple[tuple[int, ...], list[int]] = ((), [])
        self.zero = self.const(0.0)
        self.one = self.const(1.0)

    def __getitem__(self, node: int) -> Node:
        return self.nodes[node]

    def copy(self) -> "Graph":
        """A graph with the same nodes under the same numbers, which can grow on its own."""
        copied = Graph()
        copied.nodes = list(self.nodes)
        copied._numbers = dict(self._numbers)
        copied._last_order = self._last_order
        return copied

    def reserve(self, count: int) -> None:
        """Refuse the model if there is no room for so many more nodes."""
        if len(self.nodes) + count > limits.OPERATIONS:
            raise ModelError(
                f"the rates expand to more than {limits.OPERATIONS:,} operations. "
                "Use fewer strata, or matrices with more zeros."
            )

    def const(self, value: float) -> int:
        self.nodes.append(Node("const", (), float(value)))
        return len(self.nodes) - 1

    def var(self, number: int) -> int:
        return self._find_or_add(Node("var", (), number))

    def make(self, op: Op, *args: int) -> int:
        """The node of an operation. Constants are folded, and a factor `one` is dropped."""
        nodes = self.nodes
        if nodes[args[0]].op == "const":
            if op == "where":
                test, if_true, if_false = args
                return if_true if nodes[test].value else if_false
            if all(nodes[arg].op == "const" for arg in args):
                with np.errstate(all="ignore"):
                    values = (np.float64(nodes[arg].value) for arg in args)
                    return self.const(operation(op).array(*values))
        if op == "mul" and self.one in args:
            return args[0] if args[1] == self.one else args[1]
        return self._find_or_add(Node(op, args))

    def _find_or_add(self, node: Node) -> int:
        number = self._numbers.setdefault(node, len(self.nodes))
        if number == len(self.nodes):
            self.nodes.append(node)
        return number

    def total(self, terms: Iterable[int], op: str = "add") -> int:
        """The terms joined as a balanced tree, so that changing one touches few nodes."""
        level = list(terms)
        if not level:
            return self.zero
        while len(level) > 1:
            joined = [self.make(op, a, b) for a, b in zip(level[::2], level[1::2], strict=False)]
            if len(level) % 2:
                joined.append(level[-1])
            level = joined
        return level[0]

    def order(self, roots: Iterable[int]) -> list[int]:
        """The nodes under `roots`, arguments first, in an order that depends on shape alone."""
        asked = tuple(roots)
        last_asked, last_order = self._last_order
        if asked != last_asked:
            last_order = self._ordered(asked)
            self._last_order = asked, last_order
        return list(last_order)

    def _ordered(self, roots: Sequence[int]) -> list[int]:
        done: dict[int, None] = {}  # a set that keeps its order
        nodes = self.nodes
        is_done = done.__contains__
        stack = list(roots[::-1])  # ~node, which is negative, lies under the node's arguments
        while stack:
            node = stack.pop()
            if node < 0:
                done[~node] = None
            elif node not in done:
                stack.append(~node)
                stack.extend(filterfalse(is_done, nodes[node].args[::-1]))
        return list(done)

    def walk(self, roots: Sequence[int], visit: Callable[[int, list[T]], T]) -> list[T]:
        """Call `visit(node, results for its arguments)` once a node; return the roots' results."""
        results: dict[int, T] = {}
        nodes = self.nodes
        result_of = results.__getitem__
        for node in self.order(roots):
            results[node] = visit(node, list(map(result_of, nodes[node].args)))
        return [results[root] for root in roots]

    def reads(self, roots: Sequence[int]) -> list[frozenset[int]]:
        """For each root, the variables on which it depends, TIME among them."""

        def visit(node: int, args: list[frozenset[int]]) -> frozenset[int]:
            op, _, value = self.nodes[node]
            own = frozenset([value] if op == "var" else ())
            return own.union(*args)

        return self.walk(roots, visit)

    def variables(self, roots: Iterable[int]) -> set[int]:
        """The variables on which any of the roots depends, TIME among them."""
        nodes = self.nodes
        return {nodes[node].value for node in self.order(roots) if nodes[node].op == "var"}

    def is_zero(self, node: int) -> bool:
        return self.nodes[node].op == "const" and self.nodes[node].value == 0

    def _is_positive_constant(self, node: int) -> bool:
        return self.nodes[node].op == "const" and self.nodes[node].value > 0

    def factors(self, roots: Sequence[int]) -> list[frozenset[int]]:
        """For each root, the variables any one of which makes it zero by being zero."""

        def visit(node: int, args: list[frozenset[int]]) -> frozenset[int]:
            op, operands, value = self.nodes[node]
            if op == "var":
                return frozenset([value])
            if op == "mul":
                return args[0] | args[1]
            if op in ("add", "sub", "min", "max", "where"):
                # It is zero if its last two operands both are. For `where` they are the choices.
                if self.is_zero(operands[-2]) or self.is_zero(operands[-1]):
                    return args[-2] | args[-1]
                return args[-2] & args[-1]
            if isinstance(op, WeightedSum):
                return self._common_factors(operands, args)
            if op in ("div", "sqrt", "abs"):
                return args[0]
            if op == "pow" and self._is_positive_constant(operands[1]):
                return args[0]
            return frozenset()

        return self.walk(roots, visit)

    def _common_factors(
        self, terms: Sequence[int], factors: list[frozenset[int]]
    ) -> frozenset[int]:
        """Of the terms that are not 0."""
        of_each = (own for term, own in zip(terms, factors, strict=True) if not self.is_zero(term))
        common = next(of_each)
        for own in of_each:
            common &= own
            if not common:
                break
        return common

    def switches(self, nodes: Iterable[int]) -> list[int]:
        """Those of the nodes whose values jump, and for each table one that jumps at its knots."""
        found = []
        for node in nodes:
            op, args, _ = self.nodes[node]
            if op in SWITCHES:
                found.append(node)
            elif isinstance(op, Table):
                found.append(self.make("floor", self.make(op.position, *args)))
        return list(dict.fromkeys(found))

    def rewrite(self, roots: Sequence[int], replacements: Mapping[int, int]) -> list[int]:
        """The roots with each node in `replacements` replaced by another."""

        def visit(node: int, args: list[int]) -> int:
            if node in replacements:
                return replacements[node]
            return self.make(self.nodes[node].op, *args) if args else node

        return self.walk(roots, visit)

    def substitute(self, roots: Sequence[int], variables: Mapping[int, int]) -> list[int]:
        """The roots with each variable in `variables` replaced by a node."""

        def visit(node: int, args: list[int]) -> int:
            op, old_args, value = self.nodes[node]
            if op == "var":
                return variables.get(value, node)
            return node if tuple(args) == old_args else self.make(op, *args)

        return self.walk(roots, visit)

    def evaluate(
        self,
        roots: Sequence[int],
        z: Sequence[float] | np.ndarray | Mapping[int, Any],
        t: float | np.ndarray = 0.0,
    ) -> list[Any]:
        """The roots' values. Each `z[i]`, `t` and each result is a number or an array."""

        def visit(node: int, args: list[Any]) -> Any:
            op, _, value = self.nodes[node]
            if op == "var":
                return np.asarray(t if value == TIME else z[value], dtype=float)
            if op == "const":
                return np.float64(value)
            return operation(op).array(*args)

        with np.errstate(all="ignore"):
            return self.walk(roots, visit)

    def ranges(self, roots: Sequence[int], box: Box) -> list[Range]:
        """Bounds on the roots while each variable i stays within `box(i)`."""

        def visit(node: int, args: list[Range]) -> Range:
            op, _, value = self.nodes[node]
            if args:
                return operation(op).range(*chain.from_iterable(args))
            return box(value) if op == "var" else (value, value)

        return self.walk(roots, visit)
