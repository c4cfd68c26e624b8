"""A table of observations over time, step by step.

1. `layouts` finds the header, and the values of each series. A wide table is made long.
2. `--where` keeps some rows.
3. `time_rows` reads a table with a row for each time, and `line_lists` one with a row for each
   case. Both divide the rows among strata, and say what was understood.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from epitwin.base import arguments
from epitwin.base.errors import ModelError
from epitwin.base.telling import tell
from epitwin.data.body import Body
from epitwin.data.headers import rows_where
from epitwin.data.layouts import Wanted, find_layout
from epitwin.data.line_lists import doubts_on_counts, is_a_line_list, read_cases
from epitwin.data.options import TableOptions
from epitwin.data.series import Reading
from epitwin.data.tables import OtherTable, Table, frame_table, is_frame, is_series, read_table
from epitwin.data.time_rows import read_rows

_FRAME = "the table"  # what the user is told that a DataFrame is called
_MOST_REMEMBERED_CELLS = 5000
_remembered: dict[tuple[object, ...], tuple[str, Reading]] = {}


@dataclass(frozen=True)
class Request:
    wanted: Sequence[Wanted]
    time_unit: str  # the model's
    options: TableOptions
    period: float | None = None  # by which a line list is counted


def read_observations(data: Any, request: Request) -> Reading:
    """`data` is a DataFrame, a Series or the path of a file."""
    if is_series(data):
        data = _as_frame(data, request.wanted[0].heading)
    if is_frame(data):
        place, reading = _recalled(frame_table(data), _FRAME, request)
    else:
        path = arguments.path(data, "data", "a DataFrame or the path of a file")
        interpret = partial(_recalled, file=path.name, request=request)
        place, reading = read_table(path, interpret, request.options.sheet, OtherTable)
    tell(place, reading.understood)
    return replace(reading, understood=f"{place}: {reading.understood}")


def _recalled(table: Table, file: str, request: Request) -> tuple[str, Reading]:
    """The last small table is remembered, since a user's sampler gives it again and again."""
    if sum(len(row.cells) for row in table.rows) > _MOST_REMEMBERED_CELLS:
        return _interpret(table, file, request)
    kinds = tuple(type(cell) for row in table.rows for cell in row.cells)
    key = (repr(table), kinds, file, repr(request))
    found = _remembered.get(key)
    if found is None:
        found = _interpret(table, file, request)
        _remembered.clear()
        _remembered[key] = found
    return found


def _as_frame(series: Any, heading: str) -> Any:
    """A Series has nothing but its index for its times, and needs no name."""
    index = series.index
    if index.nlevels == 1 and index.name is None and index.dtype.kind in "iu":
        if index.tolist() == list(range(len(index))):
            raise ModelError(
                "the Series has only the numbers of its rows for an index. Index it by its times, "
                'or say that these are the times with .rename_axis("t").'
            )
        series = series.rename_axis("t")
    return series.to_frame(heading if series.name is None else series.name)


def _interpret(table: Table, file: str, request: Request) -> tuple[str, Reading]:
    options = request.options
    layout = find_layout(table, request.wanted, options.time)
    if not layout.rows:
        raise OtherTable("it has a header but no rows of data.")
    rows = rows_where(options.where, layout.header, layout.rows)
    value_columns = {source.column for source in layout.sources}
    body = Body(layout.header, rows, value_columns, request.time_unit, options)
    if is_a_line_list(layout, body):
        reading = read_cases(layout, body, request.period)
    else:
        reading = read_rows(layout, body, table.separator)
        reading.notes.extend(doubts_on_counts(layout, body))
    return table.place(file), reading
