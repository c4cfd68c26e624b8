"""Arithmetic on arrays of numbers or of graph nodes, with NumPy's rules for shapes."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial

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
MOST_SCALAR_TERMS = 24  # in a row of a matrix; one with more becomes a single operation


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
    if op not in ("add", "sub", "mul", "div") or max(shape, default=0) <= MOST_SCALAR_TERMS:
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
    """

    def __init__(self, graph: Graph, strata: Strata, dry_run: bool = False) -> None:
        self.graph = graph
        self.strata = strata
        self.dry_run = dry_run
        self._nodes_not_made = 0

    def reserve(self, nodes: int) -> None:
        """Refuse so many more nodes if they would pass the limit."""
        self.graph.reserve(self._nodes_not_made + nodes)
        if self.dry_run:
            self._nodes_not_made += nodes

    def apply(self, op: str, *args: Value, is_boolean: bool = False) -> Value:
        """One of OPERATIONS, element by element."""
        shape, axes, args = self.broadcast(args)
        if all(arg.is_constant for arg in args):
            return Value(OPERATIONS[op].array(*(arg.array for arg in args)), axes, is_boolean)
        make = partial(self._elementwise, op, args, shape)
        if not is_boolean and _can_defer(op, args, shape):
            return Deferred(op, args, shape, axes, make)
        return Value(make(), axes, is_boolean)

    def _elementwise(self, op: str, args: tuple[Value, ...], shape: tuple[int, ...]) -> np.ndarray:
        elements = math.prod(shape)
        has_constant_array = any(arg.is_constant and arg.shape for arg in args)
        self.reserve(2 * elements if has_constant_array else elements)  # constants are nodes too
        if self.dry_run:
            return np.zeros(shape, dtype=int)
        operands = np.broadcast(*(arg.nodes(self.graph) for arg in args))
        made = [self.graph.make(op, *map(int, nodes)) for nodes in operands]
        return np.array(made, dtype=int).reshape(shape)

    def broadcast(self, args: tuple[Value, ...]) -> tuple[tuple[int, ...], Axes, tuple[Value, ...]]:
        """The shape of their result, and then all that `_lined_up` gives."""
        axes, args = self._lined_up(args)
        try:
            shape = np.broadcast_shapes(*(arg.shape for arg in args))
        except ValueError:
            shapes = " and ".join(describe_shape(arg.shape) for arg in args if arg.shape)
            message = f"{shapes} cannot be combined element by element."
            if self.strata.crossed:
                message += " To match a parameter by its strata, name them in its `shape`."
            raise ModelError(message) from None
        check_size(math.prod(shape))
        return shape, axes, args

    def _lined_up(self, args: tuple[Value, ...]) -> tuple[Axes, tuple[Value, ...]]:
        """The axes of their result, and the values arranged so that NumPy's rule gives those."""
        operands = [arg.axes for arg in args]
        axes = by_position(operands)
        if axes is not None:
            for arg in args:
                if arg.axes == (None,):
                    self.strata.note_plain_list(axes, arg.shape[0])
            return axes, args
        axes = self.strata.by_name(operands)
        if axes is not None:
            return axes, tuple(arg.arranged(axes) for arg in args)
        if any(len(own) > 1 and self.strata.by_name([own]) for own in operands):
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
        check_size(len(items) * items[0].array.size)
        axes = (None, *items[0].axes) if len({item.axes for item in items}) == 1 else ()
        if all(item.is_constant for item in items):
            return Value([item.array for item in items], axes)
        if self.dry_run:  # a constant keeps its nodes, so it must not be given this graph's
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
        self.reserve(value.array.size)
        if self.dry_run:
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


def check_size(elements: int) -> None:
    if elements > limits.ARRAY_ELEMENTS:
        raise ModelError(
            f"an array would hold {elements:,} numbers; the limit is "
            f"{limits.ARRAY_ELEMENTS:,}. Use fewer strata."
        )
