"""Arithmetic on arrays of numbers or of graph nodes, with NumPy's rules for shapes."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from epitwin.base import limits
from epitwin.base.errors import ModelError
from epitwin.model.graph import Graph
from epitwin.model.operations import OPERATIONS

# For each way to reduce an array: NumPy's function, and the operation that joins two nodes.
_REDUCTIONS: dict[str, tuple[Callable[[np.ndarray], float], str]] = {
    "sum": (np.sum, "add"),
    "min": (np.min, "min"),
    "max": (np.max, "max"),
}
_NODES_PER_PRODUCT = 3  # in a matrix product: a constant, a multiplication and an addition
_NODES_PER_KNOT = 12  # the room kept for each point of an interpolation


class Value:
    """An array of plain numbers (float), or of graph nodes (int) if it can vary in a run."""

    def __init__(
        self, array: ArrayLike, stratum: str | None = None, is_boolean: bool = False
    ) -> None:
        self.array = np.asarray(array)
        self.stratum = stratum  # whose labels index it, if that is known
        self.is_boolean = is_boolean  # known to be 0 or 1
        self.is_constant = self.array.dtype.kind == "f"
        self.shape = self.array.shape
        self._nodes = None if self.is_constant else self.array

    def nodes(self, graph: Graph) -> np.ndarray:
        """As an array of nodes. A constant's are made when they are first asked for."""
        if self._nodes is None:
            graph.reserve(self.array.size)
            made = [graph.const(value) for value in self.array.flat]
            self._nodes = np.array(made, dtype=int).reshape(self.shape)
        return self._nodes

    def may_be_nonzero(self) -> np.ndarray:
        """A mask that leaves out the elements which are always 0."""
        if self.is_constant:
            return self.array != 0
        return np.ones(self.shape, dtype=bool)

    def for_each(self, count: int, what: str) -> "Value":
        """With one element for each of `count` strata. A single number serves them all."""
        if self.shape in ((), (1,), (count,)):
            return Value(np.broadcast_to(self.array, count))
        message = f"{what} is {describe_shape(self.shape)}, but must be a single number"
        if count > 1:
            raise ModelError(f"{message} or a list of {count}.")
        if self.is_constant:
            raise ModelError(f"{message}.")
        raise ModelError(f"{message}. Add the strata up with sum(...).")


def describe_shape(shape: Sequence[int]) -> str:
    if len(shape) == 0:
        return "a single number"
    if len(shape) == 1:
        return f"a list of {shape[0]}"
    return f"a {' x '.join(map(str, shape))} matrix"


class Arithmetic:
    """Operations on values. Constants are worked out at once, and the rest become graph nodes.

    A `dry_run` only follows the shapes, and counts the nodes that the operations would make.
    """

    def __init__(self, graph: Graph, dry_run: bool = False) -> None:
        self.graph = graph
        self._dry_run = dry_run
        self._nodes_not_made = 0

    def _reserve(self, nodes: int) -> None:
        """Refuse so many more nodes if they would pass the limit."""
        self.graph.reserve(self._nodes_not_made + nodes)
        if self._dry_run:
            self._nodes_not_made += nodes

    def apply(self, op: str, *args: Value, is_boolean: bool = False) -> Value:
        """One of OPERATIONS, element by element."""
        try:
            shape = np.broadcast_shapes(*(arg.shape for arg in args))
        except ValueError:
            shapes = " and ".join(describe_shape(arg.shape) for arg in args if arg.shape)
            raise ModelError(f"{shapes} cannot be combined element by element.") from None
        elements = math.prod(shape)
        _check_size(elements)
        if all(arg.is_constant for arg in args):
            return Value(OPERATIONS[op].array(*(arg.array for arg in args)), is_boolean=is_boolean)

        has_constant_array = any(arg.is_constant and arg.shape for arg in args)
        self._reserve(2 * elements if has_constant_array else elements)  # constants are nodes too
        if self._dry_run:
            return Value(np.zeros(shape, dtype=int), is_boolean=is_boolean)
        operands = np.broadcast(*(arg.nodes(self.graph) for arg in args))
        made = [self.graph.make(op, *map(int, nodes)) for nodes in operands]
        return Value(np.array(made, dtype=int).reshape(shape), is_boolean=is_boolean)

    def boolean(self, value: Value) -> Value:
        """1 wherever the value is not 0."""
        if value.is_boolean:
            return value
        return self.apply("lt", Value(0.0), self.apply("abs", value), is_boolean=True)

    def logical_not(self, value: Value) -> Value:
        return self.apply("sub", Value(1.0), self.boolean(value), is_boolean=True)

    def logical_and(self, left: Value, right: Value) -> Value:
        return self.apply("min", self.boolean(left), self.boolean(right), is_boolean=True)

    def logical_or(self, left: Value, right: Value) -> Value:
        return self.apply("max", self.boolean(left), self.boolean(right), is_boolean=True)

    def equal(self, left: Value, right: Value) -> Value:
        at_most = self.apply("le", left, right, is_boolean=True)
        at_least = self.apply("le", right, left, is_boolean=True)
        return self.logical_and(at_most, at_least)

    def stack(self, items: list[Value]) -> Value:
        """Single numbers as a list, or rows as a matrix."""
        if len({item.shape for item in items}) > 1 or len(items[0].shape) > 1:
            raise ModelError("a list must hold single numbers, or rows of equal length.")
        _check_size(len(items) * items[0].array.size)
        if all(item.is_constant for item in items):
            return Value([item.array for item in items])
        if self._dry_run:  # a constant keeps its nodes, so it must not be given this graph's
            return Value(np.zeros((len(items), *items[0].shape), dtype=int))
        return Value([item.nodes(self.graph) for item in items])

    def reduce(self, name: str, value: Value) -> Value:
        """The "sum", "min" or "max" of all the elements."""
        of_numbers, op = _REDUCTIONS[name]
        if value.is_constant:
            return Value(of_numbers(value.array))
        self._reserve(value.array.size)
        if self._dry_run:
            return Value(self.graph.zero)
        return Value(self.graph.total(value.array.ravel().tolist(), op))

    def matmul(self, left: Value, right: Value) -> Value:
        """The matrix product. A constant 0 costs no node, so a sparse matrix is cheap."""
        if not left.shape or not right.shape or left.shape[-1] != right.shape[0]:
            raise ModelError(
                f"@ cannot multiply {describe_shape(left.shape)} by "
                f"{describe_shape(right.shape)}: the left needs as many columns as the right has "
                "rows."
            )
        shape = left.shape[:-1] + right.shape[1:]
        _check_size(math.prod(shape))
        if left.is_constant and right.is_constant:
            return Value(left.array @ right.array)

        inner = right.shape[0]
        rows = left.array.reshape(-1, inner)
        columns = right.array.reshape(inner, -1).T
        row_masks = left.may_be_nonzero().reshape(-1, inner)
        column_masks = right.may_be_nonzero().reshape(inner, -1).T
        products = int(row_masks.sum(axis=0) @ column_masks.sum(axis=0))
        self._reserve(_NODES_PER_PRODUCT * products + math.prod(shape))
        if self._dry_run:
            return Value(np.zeros(shape, dtype=int))

        graph = self.graph
        left_node = graph.const if left.is_constant else int
        right_node = graph.const if right.is_constant else int
        sums = []
        for row, row_mask in zip(rows, row_masks, strict=True):
            for column, column_mask in zip(columns, column_masks, strict=True):
                used = np.flatnonzero(row_mask & column_mask)
                terms = [graph.make("mul", left_node(row[i]), right_node(column[i])) for i in used]
                sums.append(graph.total(terms))
        return Value(np.array(sums, dtype=int).reshape(shape))

    def interpolate(self, x: Value, times: Value, values: Value) -> Value:
        """Linear between the points and flat outside, as a binary search made of `where`."""
        if len(times.shape) != 1 or values.shape[:1] != times.shape:
            raise ModelError(
                "interp needs a list of times and as many values, not "
                f"{describe_shape(times.shape)} and {describe_shape(values.shape)}."
            )
        if not times.is_constant or not (np.diff(times.array) > 0).all():
            raise ModelError("the times of interp must be fixed numbers that increase.")
        self.graph.reserve(_NODES_PER_KNOT * values.array.size * x.array.size)
        knots = [Value(time) for time in times.array]
        heights = [Value(height) for height in values.array]
        apply = self.apply

        def piece(i: int) -> Value:
            """The straight line that ends at knot i. The first and last pieces are flat."""
            if i == 0:
                return heights[0]
            if i == len(knots):
                return heights[-1]
            width = apply("sub", knots[i], knots[i - 1])
            offset = apply("sub", x, knots[i - 1])
            offset = apply("min", apply("max", offset, Value(0.0)), width)
            slope = apply("div", apply("sub", heights[i], heights[i - 1]), width)
            return apply("add", heights[i - 1], apply("mul", slope, offset))

        def pieces(first: int, last: int) -> Value:
            if first == last:
                return piece(first)
            middle = (first + last) // 2
            is_before = apply("lt", x, knots[middle])
            return apply("where", is_before, pieces(first, middle), pieces(middle + 1, last))

        return pieces(0, len(knots))


def _check_size(elements: int) -> None:
    if elements > limits.ARRAY_ELEMENTS:
        raise ModelError(
            f"an array would hold {elements:,} numbers; the limit is "
            f"{limits.ARRAY_ELEMENTS:,}. Use fewer strata."
        )
