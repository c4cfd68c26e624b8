"""Arithmetic on arrays of numbers or of graph nodes, with NumPy's rules for shapes."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from epitwin.base import limits
from epitwin.base.errors import ModelError
from epitwin.model.graph import Graph
from epitwin.model.language.axes import Axes, Strata, by_position, in_words
from epitwin.model.operations import OPERATIONS

# For each way to reduce an array: NumPy's function, and the operation that joins two nodes.
_REDUCTIONS: dict[str, tuple[Callable[..., np.ndarray], str]] = {
    "sum": (np.sum, "add"),
    "min": (np.min, "min"),
    "max": (np.max, "max"),
}
_NODES_PER_PRODUCT = 3  # in a matrix product: a constant, a multiplication and an addition
_NODES_PER_KNOT = 12  # the room kept for each point of an interpolation


class Value:
    """An array of plain numbers (float), or of graph nodes (int) if it can vary in a run."""

    def __init__(self, array: ArrayLike, axes: Axes = (), is_boolean: bool = False) -> None:
        self.array = np.asarray(array)
        self.axes = axes or (None,) * self.array.ndim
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

    def arranged(self, axes: Axes) -> "Value":
        """With its own axes in this order, and an axis of length 1 for each that it lacks."""
        order = [self.axes.index(axis) for axis in axes if axis in self.axes]
        shape = [self.shape[self.axes.index(axis)] if axis in self.axes else 1 for axis in axes]
        return Value(self.array.transpose(order).reshape(shape), axes)


def describe_shape(shape: Sequence[int]) -> str:
    if len(shape) == 0:
        return "a single number"
    if len(shape) == 1:
        return f"a list of {shape[0]}"
    return f"a {' x '.join(map(str, shape))} {'matrix' if len(shape) == 2 else 'array'}"


class Arithmetic:
    """Operations on values. Constants are worked out at once, and the rest become graph nodes.

    A `dry_run` only follows the shapes, and counts the nodes that the operations would make.
    """

    def __init__(self, graph: Graph, strata: Strata, dry_run: bool = False) -> None:
        self.graph = graph
        self._strata = strata
        self._dry_run = dry_run
        self._nodes_not_made = 0

    def _reserve(self, nodes: int) -> None:
        """Refuse so many more nodes if they would pass the limit."""
        self.graph.reserve(self._nodes_not_made + nodes)
        if self._dry_run:
            self._nodes_not_made += nodes

    def apply(self, op: str, *args: Value, is_boolean: bool = False) -> Value:
        """One of OPERATIONS, element by element."""
        axes, args = self._lined_up(args)
        try:
            shape = np.broadcast_shapes(*(arg.shape for arg in args))
        except ValueError:
            shapes = " and ".join(describe_shape(arg.shape) for arg in args if arg.shape)
            message = f"{shapes} cannot be combined element by element."
            if self._strata.crossed:
                message += " To match a parameter by its strata, name them in its `shape`."
            raise ModelError(message) from None
        elements = math.prod(shape)
        _check_size(elements)
        if all(arg.is_constant for arg in args):
            return Value(OPERATIONS[op].array(*(arg.array for arg in args)), axes, is_boolean)

        has_constant_array = any(arg.is_constant and arg.shape for arg in args)
        self._reserve(2 * elements if has_constant_array else elements)  # constants are nodes too
        if self._dry_run:
            return Value(np.zeros(shape, dtype=int), axes, is_boolean)
        operands = np.broadcast(*(arg.nodes(self.graph) for arg in args))
        made = [self.graph.make(op, *map(int, nodes)) for nodes in operands]
        return Value(np.array(made, dtype=int).reshape(shape), axes, is_boolean)

    def _lined_up(self, args: tuple[Value, ...]) -> tuple[Axes, tuple[Value, ...]]:
        """The axes of their result, and the values arranged so that NumPy's rule gives those."""
        operands = [arg.axes for arg in args]
        axes = by_position(operands)
        if axes is not None:
            for arg in args:
                if arg.axes == (None,):
                    self._strata.note_plain_list(axes, arg.array.size)
            return axes, args
        axes = self._strata.by_name(operands)
        if axes is not None:
            return axes, tuple(arg.arranged(axes) for arg in args)
        if any(len(own) > 1 and self._strata.by_name([own]) for own in operands):
            split = " and one by ".join(in_words(own) for own in operands if own)
            raise ModelError(f"an array by {split} cannot be combined element by element.")
        return (), args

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
        if len({item.shape for item in items}) > 1 or len(items[0].shape) >= limits.AXES:
            raise ModelError("a list must hold single numbers, or rows of equal length.")
        _check_size(len(items) * items[0].array.size)
        axes = (None, *items[0].axes) if len({item.axes for item in items}) == 1 else ()
        if all(item.is_constant for item in items):
            return Value([item.array for item in items], axes)
        if self._dry_run:  # a constant keeps its nodes, so it must not be given this graph's
            return Value(np.zeros((len(items), *items[0].shape), dtype=int), axes)
        return Value([item.nodes(self.graph) for item in items], axes)

    def reduce(self, name: str, value: Value, axis: int | None = None) -> Value:
        """The "sum", "min" or "max" along one axis, or else of all the elements."""
        of_numbers, op = _REDUCTIONS[name]
        if axis is None:
            lines = value.array.ravel()
            axes: Axes = ()
        else:
            lines = np.moveaxis(value.array, axis, -1)
            axes = value.axes[:axis] + value.axes[axis + 1 :]
        if value.is_constant:
            return Value(of_numbers(value.array, axis), axes)
        self._reserve(value.array.size)
        if self._dry_run:
            return Value(np.zeros(lines.shape[:-1], dtype=int), axes)
        made = [self.graph.total(line, op) for line in lines.reshape(-1, lines.shape[-1]).tolist()]
        return Value(np.reshape(made, lines.shape[:-1]), axes)

    def matmul(self, left: Value, right: Value) -> Value:
        """The matrix product. Among several strata, it runs over the one that both sides name."""
        if len(left.shape) <= 2 and left.axes and self._has_crossed(right, left.axes[-1]):
            return self._product_over(right.axes.index(left.axes[-1]), left, right)
        if len(right.shape) <= 2 and right.axes and self._has_crossed(left, right.axes[0]):
            transposed = Value(right.array.T, right.axes[::-1])
            return self._product_over(left.axes.index(right.axes[0]), transposed, left)
        if len(right.shape) > 2 and len(left.shape) <= 2:  # as in NumPy, a stack of matrices
            return self._product_over(len(right.shape) - 2, left, right)
        if len(right.shape) > 2:
            raise ModelError("one side of @ must be a list or a matrix.")
        return self._product(left, right)

    def _has_crossed(self, value: Value, stratum: str | None) -> bool:
        is_crossed = len(value.shape) > 1 and self._strata.by_name([value.axes])
        return bool(is_crossed) and stratum in value.axes

    def _product_over(self, axis: int, matrix: Value, value: Value) -> Value:
        """`matrix @ value`, along one axis of the value. The matrix's rows take its place."""
        others = value.axes[:axis] + value.axes[axis + 1 :]
        product = self._product(
            matrix, Value(np.moveaxis(value.array, axis, 0), (value.axes[axis], *others))
        )
        if len(matrix.shape) < 2:
            return product
        axes = (*others[:axis], product.axes[0], *others[axis:])
        return Value(np.moveaxis(product.array, 0, axis), axes)

    def _product(self, left: Value, right: Value) -> Value:
        """Over the left's last axis and the right's first. A constant 0 costs no node."""
        if not left.shape or not right.shape or left.shape[-1] != right.shape[0]:
            raise ModelError(
                f"@ cannot multiply {describe_shape(left.shape)} by "
                f"{describe_shape(right.shape)}: the left needs as many columns as the right has "
                "rows."
            )
        shape = left.shape[:-1] + right.shape[1:]
        axes = self._axes_of_product(left, right)
        _check_size(math.prod(shape))
        if left.is_constant and right.is_constant:
            if len(right.shape) > 2:
                return Value(np.tensordot(left.array, right.array, 1), axes)
            return Value(left.array @ right.array, axes)

        inner = right.shape[0]
        rows = left.array.reshape(-1, inner)
        columns = right.array.reshape(inner, -1).T
        row_masks = left.may_be_nonzero().reshape(-1, inner)
        column_masks = right.may_be_nonzero().reshape(inner, -1).T
        products = int(row_masks.sum(axis=0) @ column_masks.sum(axis=0))
        self._reserve(_NODES_PER_PRODUCT * products + math.prod(shape))
        if self._dry_run:
            return Value(np.zeros(shape, dtype=int), axes)

        graph = self.graph
        left_node = graph.const if left.is_constant else int
        right_node = graph.const if right.is_constant else int
        sums = []
        for row, row_mask in zip(rows, row_masks, strict=True):
            for column, column_mask in zip(columns, column_masks, strict=True):
                used = np.flatnonzero(row_mask & column_mask)
                terms = [graph.make("mul", left_node(row[i]), right_node(column[i])) for i in used]
                sums.append(graph.total(terms))
        return Value(np.array(sums, dtype=int).reshape(shape), axes)

    def _axes_of_product(self, left: Value, right: Value) -> Axes:
        """A square matrix whose strata are not known keeps the one that it runs over."""
        inner = by_position([left.axes[-1:], right.axes[:1]])
        if inner is None and self._strata.by_name([left.axes[-1:], right.axes[:1]]):
            raise ModelError(f"@ cannot multiply {left.axes[-1]} by {right.axes[0]}.")
        outer_left, outer_right = left.axes[:-1], right.axes[1:]
        if inner and _is_unnamed_square(left):
            outer_left = inner
        if inner and _is_unnamed_square(right):
            outer_right = inner
        return outer_left + outer_right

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
        heights = [Value(height, values.axes[1:]) for height in values.array]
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


def _is_unnamed_square(value: Value) -> bool:
    return value.axes == (None, None) and value.shape[0] == value.shape[1]


def _check_size(elements: int) -> None:
    if elements > limits.ARRAY_ELEMENTS:
        raise ModelError(
            f"an array would hold {elements:,} numbers; the limit is "
            f"{limits.ARRAY_ELEMENTS:,}. Use fewer strata."
        )
