"""What `@` means, for arrays of numbers or of graph nodes."""

import math

import numpy as np

from epitwin.base.errors import ModelError
from epitwin.model.bulk import WeightedSum
from epitwin.model.graph import Graph
from epitwin.model.language.arrays import (
    MOST_SCALAR_TERMS,
    Arithmetic,
    Deferred,
    Value,
    check_size,
    describe_shape,
)
from epitwin.model.language.axes import Axes, by_position
from epitwin.model.products import NODES_PER_TERM, scalar_sum


class MatrixProducts:
    def __init__(self, arithmetic: Arithmetic) -> None:
        self._arithmetic = arithmetic
        self._graph = arithmetic.graph
        self._strata = arithmetic.strata

    def matmul(self, left: Value, right: Value) -> Value:
        """The matrix product. Among several strata, it runs over the one that both sides name."""
        if len(left.shape) <= 2 and left.axes and self._has_crossed(right, left.axes[-1]):
            return self._product_over(right.axes.index(left.axes[-1]), left, right)
        if len(right.shape) <= 2 and right.axes and self._has_crossed(left, right.axes[0]):
            return self._product_over(
                left.axes.index(right.axes[0]), self._arithmetic.transposed(right), left
            )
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
        check_size(math.prod(shape))
        if left.is_constant and right.is_constant:
            if len(right.shape) > 2:
                return Value(np.tensordot(left.array, right.array, 1), axes)
            return Value(left.array @ right.array, axes)
        return Value(self._product_nodes(left, right).reshape(shape), axes)

    def _product_nodes(self, left: Value, right: Value) -> np.ndarray:
        """With a row for each of the left's rows, and a column for each of the right's columns."""
        inner = right.shape[0]
        if inner > MOST_SCALAR_TERMS:
            if _is_of_numbers(left) and not right.is_constant:
                return self._weighted(left, right.array.reshape(inner, -1))
            if _is_of_numbers(right) and not left.is_constant and len(right.shape) <= 2:
                return self._weighted(
                    self._arithmetic.transposed(right), left.array.reshape(-1, inner).T
                ).T
        return self._scalar_product(left, right)

    def _weighted(self, matrix: Value, columns: np.ndarray) -> np.ndarray:
        """The nodes of `matrix @ columns`, where the columns are nodes."""
        if matrix.is_constant and np.isfinite(matrix.array).all():
            return self._weighted_sums(matrix.array.reshape(-1, len(columns)), columns)
        if not isinstance(matrix, Deferred):
            return self._scalar_product(matrix, Value(columns))

        def applied(*operands: np.ndarray | Value) -> np.ndarray:
            values = [each if isinstance(each, Value) else Value(each) for each in operands]
            return self._arithmetic.apply(matrix.op, *values).array

        first, second = matrix.operands
        # (A + B) @ x is A @ x + B @ x. A difference of products would hide who infects whom.
        if matrix.op == "add" and matrix.is_long(first) and matrix.is_long(second):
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
        costs = np.where(terms > MOST_SCALAR_TERMS, terms, NODES_PER_TERM * terms) + 1
        self._arithmetic.reserve(int(costs.sum()) * columns.shape[1])
        sums = np.zeros((len(rows), columns.shape[1]), dtype=int)
        if not self._arithmetic.dry_run:
            terms_by_column = columns.T.astype(object)  # so that the sums share each term's number
            for i, j in np.ndindex(sums.shape):
                sums[i, j] = _weighted_sum(self._graph, rows[i], terms_by_column[j])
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
        self._arithmetic.reserve(NODES_PER_TERM * products + math.prod(shape))
        if self._arithmetic.dry_run:
            return np.zeros(shape, dtype=int)

        graph = self._graph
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


def _is_of_numbers(value: Value) -> bool:
    return value.is_constant or isinstance(value, Deferred)


def _weighted_sum(graph: Graph, weights: np.ndarray, terms: np.ndarray) -> int:
    """One node for the positive weights and one for the negative, if they are many."""

    def part(chosen: np.ndarray, sign: int) -> int:
        if np.count_nonzero(chosen) <= MOST_SCALAR_TERMS:
            return scalar_sum(graph, sign * weights[chosen], terms[chosen].tolist())
        return graph.make(WeightedSum(sign * weights[chosen]), *terms[chosen])

    if np.count_nonzero(weights) <= MOST_SCALAR_TERMS or weights.min() >= 0:
        return part(weights != 0, sign=1)
    negative = graph.make("mul", graph.const(-1), part(weights < 0, sign=-1))
    return graph.make("add", part(weights > 0, sign=1), negative)


def _is_unnamed_square(value: Value) -> bool:
    return value.axes == (None, None) and value.shape[0] == value.shape[1]
