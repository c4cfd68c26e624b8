"""What `interp` means: a few scalar operations for each row, or one operation for a long table."""

import math

import numpy as np

from epitwin.base.errors import ModelError
from epitwin.model.bulk import Table
from epitwin.model.graph import TIME
from epitwin.model.language.arrays import Arithmetic, Deferred, Value, describe_shape
from epitwin.model.language.axes import Axes

_NODES_PER_KNOT = 12  # the room kept for each point, where it is made of scalar operations

# Up to these sizes a table is made of scalar operations, which vector lanes can run.
_MOST_SCALAR_KNOTS = 48
_MOST_SCALAR_HEIGHTS = 1_000  # in all its strata


class Interpolation:
    """The first `compartments` variables of the graph are counts."""

    def __init__(self, arithmetic: Arithmetic, compartments: int) -> None:
        self._arithmetic = arithmetic
        self._graph = arithmetic.graph
        self._compartments = compartments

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
        if x.is_constant or self._arithmetic.dry_run:
            return not x.is_constant
        return all(
            TIME in read and not any(0 <= i < self._compartments for i in read)
            for read in self._graph.reads(x.array.ravel().tolist())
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
            return self._arithmetic.apply(values.op, *operands)
        if not (values.is_constant and np.isfinite(values.array).all()):
            return self._by_search(x, times, Value(values.array, (None, *by)))

        columns = values.array.reshape(values.shape[0], -1).T
        tables = [Table(times.array, column) for column in columns]
        numbers = np.arange(len(tables), dtype=float).reshape(values.shape[1:])
        shape, axes, (x, chosen) = self._arithmetic.broadcast((x, Value(numbers, by)))
        self._arithmetic.reserve(math.prod(shape))
        if self._arithmetic.dry_run:
            return Value(np.zeros(shape, dtype=int), axes)
        pairs = np.broadcast(chosen.array, x.array)
        made = [self._graph.make(tables[int(number)], int(node)) for number, node in pairs]
        return Value(np.reshape(made, shape), axes)

    def _by_search(self, x: Value, times: Value, values: Value) -> Value:
        """As a binary search made of `where`."""
        self._graph.reserve(_NODES_PER_KNOT * values.array.size * x.array.size)
        knots = [Value(time) for time in times.array]
        heights = [Value(height, values.axes[1:]) for height in values.array]
        apply = self._arithmetic.apply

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
