"""The routes of a transition with a `routing` matrix: from which stratum to which, and how many."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from epitwin.base.errors import ModelError
from epitwin.model.language.arrays import Value, describe_shape
from epitwin.model.language.layout import Layout, Part


class Route(NamedTuple):
    source: int  # a position among the source's places
    target: int  # and among the target's
    share: Value  # the element of the matrix


def routes(layout: Layout, source: Part, target: Part, matrix: Value) -> list[Route]:
    """One for each element that may not be 0. Any other strata stay as they are on the way."""
    rows, columns = _positions(layout, source, target, matrix)
    return [
        Route(int(i), int(j), Value(matrix.array[row, column]))
        for row, column in np.argwhere(matrix.may_be_nonzero())
        for i, j in zip(rows[row], columns[column], strict=True)
    ]


def _positions(
    layout: Layout, source: Part, target: Part, matrix: Value
) -> tuple[np.ndarray, np.ndarray]:
    """For each row of the matrix its positions in the source, and for each column in the target."""
    sizes = (source.variables.size, target.variables.size)
    if matrix.shape == sizes:
        return np.arange(sizes[0])[:, None], np.arange(sizes[1])[:, None]
    pairs = list(_pairs_of_strata(source, target))
    fitting = [
        pair
        for pair in pairs
        if layout.strata.shape(pair) == matrix.shape
        and all(axis in (None, stratum) for axis, stratum in zip(matrix.axes, pair, strict=True))
    ]
    if len(fitting) > 1:
        leaving, entering = fitting[-1]
        raise ModelError(
            f"routing could be among {' or '.join(leaving for leaving, _ in fitting)}. Make it a "
            f'parameter that says which, as with shape = ["{leaving}", "{entering}"].'
        )
    if not fitting:
        shapes = dict.fromkeys([*map(layout.strata.shape, pairs), sizes])
        wanted = " or ".join(map(describe_shape, shapes))
        raise ModelError(f"routing is {describe_shape(matrix.shape)}, but must be {wanted}.")
    [(leaving, entering)] = fitting
    kept = [stratum for stratum in source.by if stratum != leaving]
    return _along(source, leaving, kept), _along(target, entering, kept)


def _pairs_of_strata(source: Part, target: Part) -> Iterator[tuple[str, str]]:
    """A stratum of each end, such that the rest of their strata are the same."""
    for leaving, entering in product(source.by, target.by):
        if set(source.by) - {leaving} == set(target.by) - {entering}:
            yield leaving, entering


def _along(part: Part, stratum: str, kept: list[str]) -> np.ndarray:
    positions = np.arange(part.variables.size).reshape(part.variables.shape)
    arranged = Value(positions, part.by).arranged((stratum, *kept)).array
    return arranged.reshape(len(arranged), -1)
