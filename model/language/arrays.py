"""Arithmetic on arrays of numbers or of graph nodes, with NumPy's rules for shapes."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from epitwin.base import limits
from epitwin.base.errors import ModelError
from epitwin.model.bulk import Table, WeightedSum
from epitwin.model.graph import TIME, Graph
from epitwin.model.language.axes import Axes, Strata, by_position, in_words
from epitwin.model.operations import OPERATIONS
from epitwin.model.products import NODES_PER_TERM, scalar_sum

# For each way to reduce an array: NumPy's function, and the operation that joins two nodes.
_REDUCTIONS: dict[str, tuple[Callable[..., np.ndarray], str]] = {
    "sum": (np.sum, "add"),
    "min": (np.min, "min"),
    "max": (np.max, "max"),
}
_NODES_PER_KNOT = 12  # the room kept for each point of an interpolation

# Up to these sizes, sums and tables are made of scalar operations, which vector lanes can run.
_MOST_SCALAR_TERMS = 24  # in a row of a matrix
_MOST_SCALAR_KNOTS = 48  # in a table
_MOST_SCALAR_HEIGHTS = 1_000  # in the tables of all its strata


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


class Deferred(Value):
    """An operation such as beta * C, on a long array of numbers and something that can vary.

    Its nodes are made only when they are asked for. `@` and `interp` seldom do that: they are
    linear, so they can take the numbers first, and apply the operation to their result.
    """

    def __init__(
        self,
        op: str,
        operands: tuple[Value, ...],
        shape: tuple[int, ...],
        axes: Axes,
        make: Callable[[], np.ndarray],
    ) -> None:
        self.op = op
        self.operands = operands
        self.shape = shape
        self.axes = axes or (None,) * len(shape)
        self.is_boolean = self.is_constant = False
        self._make_nodes = make

    @cached_property
    def array(self) -> np.ndarray:  # type: ignore[override]
        return self._make_nodes()

    def nodes(self, graph: Graph) -> np.ndarray:
        return self.array

    def is_long(self, operand: Value) -> bool:
        """Whether an operand is the long array, and not what it is scaled or shifted by."""
        return operand.shape == self.shape


def _can_defer(op: str, args: tuple[Value, ...], shape: tuple[int, ...]) -> bool:
    """Whether it is linear in long arrays of numbers, beside a number or a list by column."""
    if op not in ("add", "sub", "mul", "div") or max(shape, default=0) <= _MOST_SCALAR_TERMS:
        return False
    left, right = (
        arg.shape == shape and (arg.is_constant or isinstance(arg, Deferred)) for arg in args
    )
    if left and right:
        return op in ("add", "sub")
    other = args[1] if left else args[0]
    is_short = other.shape == () or (len(shape) == 2 and other.shape == shape[1:])
    return is_short and (left or (right and op != "div"))


def describe_shape(shape: Sequence[int]) -> str:
    if len(shape) == 0:
        return "a single number"
    if len(shape) == 1:
        return f"a list of {shape[0]}"
    return f"a {' x '.join(map(str, shape))} {'matrix' if len(shape) == 2 else 'array'}"


class Arithmetic:
    """Operations on values. Constants are worked out at once, and the rest become graph nodes.

    A `dry_run` only follows the shapes, and counts the nodes that the operations would make.
    The first `compartments` variables of the graph are counts.
    """

    def __init__(
        self, graph: Graph, strata: Strata, dry_run: bool = False, compartments: int = 0
    ) -> None:
        self.graph = graph
        self._compartments = compartments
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
        shape, axes, args = self._broadcast(args)
        if all(arg.is_constant for arg in args):
            return Value(OPERATIONS[op].array(*(arg.array for arg in args)), axes, is_boolean)
        make = partial(self._elementwise, op, args, shape)
        if not is_boolean and _can_defer(op, args, shape):
            return Deferred(op, args, shape, axes, make)
        return Value(make(), axes, is_boolean)

    def _elementwise(self, op: str, args: tuple[Value, ...], shape: tuple[int, ...]) -> np.ndarray:
        elements = math.prod(shape)
        has_constant_array = any(arg.is_constant and arg.shape for arg in args)
        self._reserve(2 * elements if has_constant_array else elements)  # constants are nodes too
        if self._dry_run:
            return np.zeros(shape, dtype=int)
        operands = np.broadcast(*(arg.nodes(self.graph) for arg in args))
        made = [self.graph.make(op, *map(int, nodes)) for nodes in operands]
        return np.array(made, dtype=int).reshape(shape)

    def _broadcast(
        self, args: tuple[Value, ...]
    ) -> tuple[tuple[int, ...], Axes, tuple[Value, ...]]:
        """The shape of their result, and then all that `_lined_up` gives."""
        axes, args = self._lined_up(args)
        try:
            shape = np.broadcast_shapes(*(arg.shape for arg in args))
        except ValueError:
            shapes = " and ".join(describe_shape(arg.shape) for arg in args if arg.shape)
            message = f"{shapes} cannot be combined element by element."
            if self._strata.crossed:
                message += " To match a parameter by its strata, name them in its `shape`."
            raise ModelError(message) from None
        _check_size(math.prod(shape))
        return shape, axes, args

    def _lined_up(self, args: tuple[Value, ...]) -> tuple[Axes, tuple[Value, ...]]:
        """The axes of their result, and the values arranged so that NumPy's rule gives those."""
        operands = [arg.axes for arg in args]
        axes = by_position(operands)
        if axes is not None:
            for arg in args:
                if arg.axes == (None,):
                    self._strata.note_plain_list(axes, arg.shape[0])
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

    def transposed(self, value: Value) -> Value:
        if isinstance(value, Deferred) and all(
            value.is_long(operand) or not operand.shape for operand in value.operands
        ):
            operands = tuple(
                self.transposed(each) if each.shape else each for each in value.operands
            )
            shape, axes = value.shape[::-1], value.axes[::-1]
            return Deferred(value.op, operands, shape, axes, lambda: value.array.T)
        return Value(value.array.T, value.axes[::-1])

    def matmul(self, left: Value, right: Value) -> Value:
        """The matrix product. Among several strata, it runs over the one that both sides name."""
        if len(left.shape) <= 2 and left.axes and self._has_crossed(right, left.axes[-1]):
            return self._product_over(right.axes.index(left.axes[-1]), left, right)
        if len(right.shape) <= 2 and right.axes and self._has_crossed(left, right.axes[0]):
            return self._product_over(left.axes.index(right.axes[0]), self.transposed(right), left)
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
        return Value(self._product_nodes(left, right).reshape(shape), axes)

    def _product_nodes(self, left: Value, right: Value) -> np.ndarray:
        """With a row for each of the left's rows, and a column for each of the right's columns."""
        inner = right.shape[0]
        if inner > _MOST_SCALAR_TERMS:
            if _is_of_numbers(left) and not right.is_constant:
                return self._weighted(left, right.array.reshape(inner, -1))
            if _is_of_numbers(right) and not left.is_constant and len(right.shape) <= 2:
                return self._weighted(self.transposed(right), left.array.reshape(-1, inner).T).T
        return self._scalar_product(left, right)

    def _weighted(self, matrix: Value, columns: np.ndarray) -> np.ndarray:
        """The nodes of `matrix @ columns`, where the columns are nodes."""
        if matrix.is_constant and np.isfinite(matrix.array).all():
            return self._weighted_sums(matrix.array.reshape(-1, len(columns)), columns)
        if not isinstance(matrix, Deferred):
            return self._scalar_product(matrix, Value(columns))

        def applied(*operands: np.ndarray | Value) -> np.ndarray:
            values = [each if isinstance(each, Value) else Value(each) for each in operands]
            return self.apply(matrix.op, *values).array

        first, second = matrix.operands
        if matrix.is_long(first) and matrix.is_long(second):  # (A + B) @ x is A @ x + B @ x
            return applied(self._weighted(first, columns), self._weighted(second, columns))
        if matrix.op in ("add", "sub"):
            return self._scalar_product(matrix, Value(columns))
        long, factor = (first, second) if matrix.is_long(first) else (second, first)
        if factor.shape:  # (C / N) @ x is C @ (x / N)
            return self._weighted(long, applied(columns, factor.array[:, None]))
        return applied(self._weighted(long, columns), factor)

    def _weighted_sums(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The nodes of `rows @ columns`, where the rows are numbers. A 0 costs nothing."""
        terms = np.count_nonzero(rows, axis=1)
        costs = np.where(terms > _MOST_SCALAR_TERMS, terms, NODES_PER_TERM * terms) + 1
        self._reserve(int(costs.sum()) * columns.shape[1])
        sums = np.zeros((len(rows), columns.shape[1]), dtype=int)
        if not self._dry_run:
            terms_by_column = columns.T.astype(object)  # so that the sums share each term's number
            for i, j in np.ndindex(sums.shape):
                sums[i, j] = _weighted_sum(self.graph, rows[i], terms_by_column[j])
        return sums

    def _scalar_product(self, left: Value, right: Value) -> np.ndarray:
        """As `_product_nodes`, with a multiplication for each pair of elements."""
        inner = right.shape[0]
        rows = left.array.reshape(-1, inner)
        columns = right.array.reshape(inner, -1).T
        row_masks = left.may_be_nonzero().reshape(-1, inner)
        column_masks = right.may_be_nonzero().reshape(inner, -1).T
        products = int(row_masks.sum(axis=0) @ column_masks.sum(axis=0))
        shape = (len(rows), len(columns))
        self._reserve(NODES_PER_TERM * products + math.prod(shape))
        if self._dry_run:
            return np.zeros(shape, dtype=int)

        graph = self.graph
        left_node = graph.const if left.is_constant else int
        right_node = graph.const if right.is_constant else int
        sums = []
        for row, row_mask in zip(rows, row_masks, strict=True):
            for column, column_mask in zip(columns, column_masks, strict=True):
                used = np.flatnonzero(row_mask & column_mask)
                terms = [graph.make("mul", left_node(row[i]), right_node(column[i])) for i in used]
                sums.append(graph.total(terms))
        return np.array(sums, dtype=int).reshape(shape)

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
        """Linear between the points, and flat outside them."""
        if len(times.shape) != 1 or values.shape[:1] != times.shape:
            raise ModelError(
                "interp needs a list of times and as many values, not "
                f"{describe_shape(times.shape)} and {describe_shape(values.shape)}."
            )
        if not times.is_constant or not (np.diff(times.array) > 0).all():
            raise ModelError("the times of interp must be fixed numbers that increase.")
        knots = times.shape[0]
        heights = math.prod(values.shape) * math.prod(x.shape)
        is_long = knots > _MOST_SCALAR_KNOTS or (knots > 1 and heights > _MOST_SCALAR_HEIGHTS)
        if is_long and self._is_a_time(x):
            return self._from_tables(x, times, values, by=values.axes[1:])
        return self._by_search(x, times, values)

    def _is_a_time(self, x: Value) -> bool:
        """Whether each element reads t, and no count. A dry run cannot tell, and takes it to."""
        if x.is_constant or self._dry_run:
            return not x.is_constant
        return all(
            TIME in read and not any(0 <= i < self._compartments for i in read)
            for read in self.graph.reads(x.array.ravel().tolist())
        )

    def _from_tables(self, x: Value, times: Value, values: Value, by: Axes) -> Value:
        """With one node for each column of numbers. `by` are the strata of the columns."""
        if isinstance(values, Deferred):  # interp(t, days, a * y) is a * interp(t, days, y)
            operands = []
            for operand in values.operands:
                if values.is_long(operand):
                    operands.append(self._from_tables(x, times, operand, by))
                else:
                    operands.append(Value(operand.array, by) if operand.shape else operand)
            return self.apply(values.op, *operands)
        if not (values.is_constant and np.isfinite(values.array).all()):
            return self._by_search(x, times, Value(values.array, (None, *by)))

        columns = values.array.reshape(values.shape[0], -1).T
        tables = [Table(times.array, column) for column in columns]
        numbers = np.arange(len(tables), dtype=float).reshape(values.shape[1:])
        shape, axes, (x, chosen) = self._broadcast((x, Value(numbers, by)))
        self._reserve(math.prod(shape))
        if self._dry_run:
            return Value(np.zeros(shape, dtype=int), axes)
        pairs = np.broadcast(chosen.array, x.array)
        made = [self.graph.make(tables[int(number)], int(node)) for number, node in pairs]
        return Value(np.reshape(made, shape), axes)

    def _by_search(self, x: Value, times: Value, values: Value) -> Value:
        """As a binary search made of `where`."""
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


def _is_of_numbers(value: Value) -> bool:
    return value.is_constant or isinstance(value, Deferred)


def _weighted_sum(graph: Graph, weights: np.ndarray, terms: np.ndarray) -> int:
    """One node for the positive weights and one for the negative, if they are many."""

    def part(chosen: np.ndarray, sign: int) -> int:
        if np.count_nonzero(chosen) <= _MOST_SCALAR_TERMS:
            return scalar_sum(graph, sign * weights[chosen], terms[chosen].tolist())
        return graph.make(WeightedSum(sign * weights[chosen]), *terms[chosen])

    if np.count_nonzero(weights) <= _MOST_SCALAR_TERMS or weights.min() >= 0:
        return part(weights != 0, sign=1)
    return graph.make("sub", part(weights > 0, sign=1), part(weights < 0, sign=-1))


def _is_unnamed_square(value: Value) -> bool:
    return value.axes == (None, None) and value.shape[0] == value.shape[1]


def _check_size(elements: int) -> None:
    if elements > limits.ARRAY_ELEMENTS:
        raise ModelError(
            f"an array would hold {elements:,} numbers; the limit is "
            f"{limits.ARRAY_ELEMENTS:,}. Use fewer strata."
        )
