"""A matrix or a vector from a table or from pandas, in the order of a model's strata."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from epitwin.base.errors import ModelError, located, warn
from epitwin.base.telling import tell
from epitwin.data.cells import folded, is_number, is_uncomputed, read_numbers, unmarked
from epitwin.data.matrices.labels import only_count
from epitwin.data.matrices.layouts import layouts
from epitwin.data.matrices.ordering import Labelled, Side, Strata, Target
from epitwin.data.remarks import is_total
from epitwin.data.tables import OtherTable, Row, Table, frame_table, read_table

if TYPE_CHECKING:
    import pandas as pd


def read_matrix(
    path: Path,
    strata: Strata,
    axes: Sequence[str] = (),
    decimal: str | None = None,
    sheet: str | None = None,
) -> np.ndarray:
    """A matrix, or a vector if it has one row or column, without its titles, labels and totals.

    `axes` names what its rows and columns are, if the model says so.
    """
    target = Target(strata, axes)
    read_sheet = partial(_read_sheet, target=target, decimal=decimal)
    array, table = read_table(path, read_sheet, sheet, unrelated=OtherTable)
    source = table.place(path.name)
    with located(source):
        ordered = target.ordered(array)
    for doubt in ordered.doubts:
        warn(f"{source}: {doubt}.")
    tell(source, ordered.understood)
    return ordered.values


def _read_sheet(table: Table, target: Target, decimal: str | None) -> tuple[Labelled, Table]:
    """A sheet with a fault may still be the one meant, if it has formulas or a stratum's labels."""
    try:
        return _likeliest(table, target, decimal), table
    except ModelError as error:
        cells = {cell for row in table.rows for cell in row.cells}
        keys = set(map(folded, cells))
        is_labelled = any(
            keys.issuperset(map(folded, labels)) and not only_count(labels)
            for labels in target.strata.values()
        )
        if any(map(is_uncomputed, cells)) or (is_labelled and any(map(is_number, cells))):
            raise
        raise OtherTable(str(error)) from None


def _likeliest(table: Table, target: Target, decimal: str | None) -> Labelled:
    """Of the ways to read the table, the one that suits the model best; of equals, the usual."""
    numbers = partial(read_numbers, decimal=decimal, separator=table.separator)
    rows = [Row(line, list(map(_without_mark, cells))) for line, cells in table.rows]
    usual: list[Labelled] = []
    unusual: list[Labelled] = []
    errors = []
    for layout in sorted(layouts(rows), key=lambda layout: layout.needs_support):
        if layout.needs_support and target.axes and any(map(target.has_shape, usual)):
            break
        try:
            arrays = layout.arrays(numbers)
        except ModelError as error:
            errors.append(error)
            continue
        if layout.needs_support:
            unusual += filter(target.bears_out, arrays)
        else:
            usual.append(arrays[-1] if target.prefers(arrays[-1], arrays[0]) else arrays[0])
    if usual:
        best = max(usual, key=target.fit)
        if not any(target.prefers(array, best) for array in unusual):
            return best
    if not unusual:
        raise errors[0]
    best = max(unusual, key=target.fit)
    if any(rival.sides != best.sides and not target.prefers(best, rival) for rival in unusual):
        raise ModelError(
            "its first row or its first column may be labels. Put a header in words above it, "
            "or leave the labels out."
        )
    return best


def _without_mark(cell: str) -> str:
    """A number without the mark of a footnote, as in 8.5*."""
    bare = unmarked(cell)
    return bare if bare != cell and is_number(bare) else cell


def frame_array(
    frame: "pd.DataFrame | pd.Series", strata: Strata, axes: Sequence[str]
) -> np.ndarray:
    """Its values, put in order by its labels. It may also be laid out as a file may."""
    target = Target(strata, axes)
    array = _as_it_is(frame, is_vector=len(axes) == 1)
    has_totals = any(is_total(label) for side in array.sides for label in side.labels)
    is_plain = array.values.dtype.kind in "iuf" and frame.index.nlevels == 1 and not has_totals
    if not (is_plain and target.has_shape(array)):
        with suppress(ModelError):
            table = frame_table(frame if frame.ndim == 2 else frame.to_frame("value"))
            other = _likeliest(table, target, decimal=".")
            if target.prefers(other, array) and all(map(target.has_a_stratum, other.sides)):
                array = other
    ordered = target.ordered(array)
    for doubt in ordered.doubts:
        warn(f"{doubt}.")
    return ordered.values


def _as_it_is(frame: "pd.DataFrame | pd.Series", is_vector: bool) -> Labelled:
    sides = []
    for what, index in zip(("rows", "columns"), frame.axes, strict=False):
        is_default = index.name is None and index.tolist() == list(range(len(index)))
        labels = [] if is_default or index.nlevels > 1 else [str(label) for label in index]
        sides.append(Side(what, len(index), labels, "" if index.name is None else str(index.name)))
    array = Labelled(np.array(frame), tuple(sides))
    return array.squeezed() if is_vector else array
