"""Scalar expressions as one shared graph: the form in which every engine gets its rates."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import ModelError
from epitwin.model.operations import OPERATIONS, Range

TIME = -1  # the variable number of t


class Node(NamedTuple):
    op: str  # "const", "var" or a key of OPERATIONS
    args: tuple[int, ...] = ()
    value: Any = None  # a constant's float, or a variable's number


class Graph:
    """Nodes are numbered as they are made, and an operation on the same nodes is made once.

    Constants of equal value are not merged, so the shape of the graph, and with it the
    compiled kernel, does not change when two parameters happen to coincide in a sweep.
    """

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._made: dict[Node, int] = {}
        self.zero, self.one = self.const(0.0), self.const(1.0)

    def __getitem__(self, node: int) -> Node:
        return self.nodes[node]

    def copy(self) -> "Graph":
        twin = Graph()
        twin.nodes, twin._made = list(self.nodes), dict(self._made)
        return twin

    def reserve(self, count: int) -> None:
        if len(self.nodes) + count > limits.OPERATIONS:
            raise ModelError(
                f"the rates expand to more than {limits.OPERATIONS:,} operations. "
                "Use fewer strata, or matrices with more zeros."
            )

    def const(self, value: float) -> int:
        self.nodes.append(Node("const", (), float(value)))
        return len(self.nodes) - 1

    def var(self, number: int) -> int:
        return self._intern(Node("var", (), number))

    def make(self, op: str, *args: int) -> int:
        nodes = self.nodes
        if nodes[args[0]].op == "const":
            if op == "where":
                return args[1] if nodes[args[0]].value else args[2]
            if all(nodes[a].op == "const" for a in args):
                with np.errstate(all="ignore"):
                    values = (np.float64(nodes[a].value) for a in args)
                    return self.const(OPERATIONS[op].array(*values))
        if op == "mul" and self.one in args:
            return args[0] if args[1] == self.one else args[1]
        return self._intern(Node(op, args))

    def _intern(self, node: Node) -> int:
        number = self._made.setdefault(node, len(self.nodes))
        if number == len(self.nodes):
            self.nodes.append(node)
        return number

    def total(self, terms: Iterable[int], op: str = "add") -> int:
        """The terms joined as a balanced tree, so that changing one touches few nodes."""
        level = list(terms) or [self.zero]
        while len(level) > 1:
            pairs = [self.make(op, a, b) for a, b in zip(level[::2], level[1::2], strict=False)]
            level = pairs + level[2 * len(pairs) :]
        return level[0]

    def order(self, roots: Iterable[int]) -> list[int]:
        """The nodes under `roots`, arguments first, in an order that depends on shape alone."""
        done: dict[int, None] = {}
        stack = [(root, False) for root in roots][::-1]
        while stack:
            node, ready = stack.pop()
            if ready:
                done[node] = None
            elif node not in done:
                stack.append((node, True))
                stack.extend((arg, False) for arg in self.nodes[node].args[::-1])
        return list(done)

    def walk(self, roots: Sequence[int], visit: Callable[[int, list[Any]], Any]) -> list[Any]:
        """Fold `visit(node, results for its arguments)` up to each root."""
        results: dict[int, Any] = {}
        for node in self.order(roots):
            results[node] = visit(node, [results[arg] for arg in self.nodes[node].args])
        return [results[root] for root in roots]

    def reads(self, roots: Sequence[int]) -> list[frozenset[int]]:
        """For each root, the variables on which it depends, TIME among them."""

        def visit(node: int, args: list[frozenset[int]]) -> frozenset[int]:
            op, _, value = self.nodes[node]
            return frozenset([value] if op == "var" else ()).union(*args)

        return self.walk(roots, visit)

    def variables(self, roots: Iterable[int]) -> set[int]:
        return {self.nodes[n].value for n in self.order(roots) if self.nodes[n].op == "var"}

    def is_zero(self, node: int) -> bool:
        return self.nodes[node].op == "const" and self.nodes[node].value == 0

    def factors(self, roots: Sequence[int]) -> list[frozenset[int]]:
        """For each root, the variables any one of which makes it zero by being zero."""

        def visit(node: int, args: list[frozenset[int]]) -> frozenset[int]:
            op, operands, value = self.nodes[node]
            if op == "var":
                return frozenset([value])
            if op == "mul":
                return args[0] | args[1]
            if op in ("add", "sub", "min", "max", "where"):
                if self.is_zero(operands[-2]) or self.is_zero(operands[-1]):
                    return args[-2] | args[-1]
                return args[-2] & args[-1]
            power = op == "pow" and self.nodes[operands[1]]
            if op in ("div", "sqrt", "abs") or (power and power.op == "const" and power.value > 0):
                return args[0]
            return frozenset()

        return self.walk(roots, visit)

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
            op, _, value = self.nodes[node]
            if op == "var":
                return variables.get(value, node)
            return self.make(op, *args) if args else node

        return self.walk(roots, visit)

    def evaluate(self, roots: Sequence[int], z: Any, t: Any = 0.0) -> list[Any]:
        """The roots' values, where each `z[i]`, and `t`, is a number or an array."""

        def visit(node: int, args: list[Any]) -> Any:
            op, _, value = self.nodes[node]
            if op == "var":
                return np.asarray(t if value == TIME else z[value], dtype=float)
            return OPERATIONS[op].array(*args) if args else np.float64(value)

        with np.errstate(all="ignore"):
            return self.walk(roots, visit)

    def ranges(self, roots: Sequence[int], box: Callable[[int], Range]) -> list[Range]:
        """Bounds on the roots while each variable i stays within `box(i)`."""

        def visit(node: int, args: list[Range]) -> Range:
            op, _, value = self.nodes[node]
            if args:
                return OPERATIONS[op].range(*(end for arg in args for end in arg))
            return box(value) if op == "var" else (value, value)

        return self.walk(roots, visit)
