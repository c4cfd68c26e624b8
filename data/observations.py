"""A table of observations over time, in which one column has the times, as numbers or dates."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real

import numpy as np

from epitwin.base import arguments
from epitwin.base.errors import ModelError, brief, choose, hint, is_finite
from epitwin.data.cells import (
    DECIMAL_MARKS,
    Cell,
    folded,
    is_missing,
    is_number,
    is_numbering,
    read_numbers,
)
from epitwin.data.dates import ORDERS, holds_dates, is_date, model_times, origin_date, read_dates
from epitwin.data.tables import Row, Table, frame_table, read_table

_HEADER_SEARCH_ROWS = 100  # the header must be among this many first rows
_TOTALS = ("total", "totals", "sum")
# Times that begin later than both of these, such as years or Excel's day numbers, need an origin.
_LATEST_START = 1000
_LATEST_START_IN_SPANS = 5  # a span is the time from the first row to the last


@dataclass(frozen=True)
class TableOptions:
    """What a user may need to say about a table when it cannot be told from the table."""

    time: str | None = None  # the column of times; the default is the first
    origin: str | float | None = None  # the date or time that is t = 0
    dates: str | None = None  # day-first or month-first
    decimal: str | None = None  # the decimal mark
    sheet: str | None = None  # of a workbook

    def __post_init__(self) -> None:
        arguments.optional_text(self.time, "time")
        arguments.optional_text(self.sheet, "sheet")
        if arguments.optional_text(self.dates, "dates"):
            choose(self.dates, ORDERS, "order of dates")
        if arguments.optional_text(self.decimal, "decimal"):
            choose(self.decimal, DECIMAL_MARKS, "decimal mark")
        if self.origin is not None and not _is_origin(self.origin):
            raise arguments.wrong_type(self.origin, "origin", "a finite number or a date")


def _is_origin(value: object) -> bool:
    """Text that is no number passes: only the table can tell what it should have been."""
    if isinstance(value, Real):
        return not isinstance(value, bool) and is_finite(value)
    try:
        return math.isfinite(float(str(value)))
    except ValueError:
        return isinstance(value, str) or origin_date(value) is not None


def read_observations(
    data: object, columns: Sequence[str], time_unit: str, options: TableOptions
) -> tuple[np.ndarray, np.ndarray]:
    """Increasing model times, and a column of values (nan in gaps) for each name in `columns`.

    `data` is a DataFrame or the path of a file.
    """
    interpret = partial(_observations, names=columns, time_unit=time_unit, options=options)
    is_frame = hasattr(data, "to_csv") and getattr(data, "ndim", None) == 2  # pandas is not loaded
    if is_frame:
        return interpret(frame_table(data))
    path = arguments.path(data, "data", "a DataFrame or the path of a file")
    return read_table(path, interpret, options.sheet)


def _observations(
    table: Table, names: Sequence[str], time_unit: str, options: TableOptions
) -> tuple[np.ndarray, np.ndarray]:
    time_cells, value_cells = _observed_cells(table, names, options.time)
    if holds_dates(time_cells):
        values = read_numbers(value_cells, options.decimal, table.separator)
        dates = read_dates(time_cells, options.dates)
        times = model_times(dates, time_unit, options.origin)
    else:
        # Together, since the times and the values share a decimal mark.
        numbers = read_numbers(value_cells + time_cells, options.decimal, table.separator)
        values, written_times = np.split(numbers, [len(value_cells)])
        _check_filled(time_cells)
        times = _from_origin(written_times, options.origin)
    order = _time_order(times, time_cells)
    if times.min() < 0:
        raise ModelError("it has times before t = 0. Give an earlier --origin.")
    return times[order], values.reshape(len(times), -1)[order]


def _observed_cells(
    table: Table, names: Sequence[str], time_name: str | None
) -> tuple[list[Cell], list[Cell]]:
    """The cells with the times, and those with the values, row by row."""
    wanted = [*names, time_name] if time_name else names
    position = _find_header(table.rows, wanted)
    header = table.rows[position].cells
    value_columns = [_only_column(name, header) for name in names]
    time_column = _only_column(time_name, header) if time_name else None
    rows = _fitted_to_header(table.rows[position + 1 :], header)

    if time_column is None:
        time_column = _likely_time_column(header, rows, value_columns)
    if time_column in value_columns:
        raise ModelError("the first column must hold the times. Name theirs with --time.")

    rows = [row for row in rows if not _is_remark(row.cells, time_column, value_columns)]
    if not rows:
        raise ModelError("it has a header but no rows of data.")
    time_cells = [(row.line, row.cells[time_column]) for row in rows]
    value_cells = [(row.line, row.cells[column]) for row in rows for column in value_columns]
    return time_cells, value_cells


def _find_header(rows: list[Row], wanted: Sequence[str]) -> int:
    """The position of the first row that has all the wanted names, and at least two cells."""
    candidates = [row.cells for row in rows[:_HEADER_SEARCH_ROWS]]
    for position, cells in enumerate(candidates):
        if len(cells) >= 2 and all(_columns_headed(name, cells) for name in wanted):
            return position

    likeliest = max(candidates, key=_count_words)
    for name in wanted:
        if not _columns_headed(name, likeliest):
            raise ModelError(f"there is no column '{name}'. {hint(name, map(brief, likeliest))}")
    raise ModelError("it needs a column of times before its columns of values.")


def _count_words(cells: list[str]) -> int:
    return len([cell for cell in cells if not is_number(cell)])


def _columns_headed(name: str, header: list[str]) -> list[int]:
    """Those with exactly this name or, failing that, with it in any case and spacing."""
    exact = [column for column, cell in enumerate(header) if cell == name]
    if exact:
        return exact
    return [column for column, cell in enumerate(header) if cell and folded(cell) == folded(name)]


def _only_column(name: str, header: list[str]) -> int:
    columns = _columns_headed(name, header)
    if len(columns) > 1:
        raise ModelError(f"{len(columns)} columns are headed '{name}'. Rename all but one.")
    return columns[0]


def _fitted_to_header(rows: list[Row], header: list[str]) -> list[Row]:
    """The rows, each at least as wide as the header, and without any that repeat it."""
    width = len(header)
    fitted = []
    for line, cells in rows:
        if cells == header:
            continue
        if any(map(is_number, cells[width:])):
            raise ModelError(
                f"line {line} has {len(cells)} cells under a header of {width}. "
                "If commas are decimal marks here, separate the cells with semicolons."
            )
        padding = [""] * (width - len(cells))
        fitted.append(Row(line, cells + padding))
    return fitted


def _likely_time_column(header: list[str], rows: list[Row], value_columns: list[int]) -> int:
    """The first column that is neither empty nor a count of rows or runs.

    A count is taken if the values come right after it. With no column of times to be found, the
    answer may be a column of values, which the caller refuses.
    """
    if not rows:
        return 0
    for column, name in enumerate(header):
        if column in value_columns:
            # Times may come after the values only if they are plainly dates.
            dated = (other for other, cell in enumerate(rows[0].cells) if is_date(cell))
            return next(dated, column)
        cells = [row.cells[column] for row in rows]
        if not any(cells):
            continue
        is_last_before_values = column + 1 in value_columns
        if is_last_before_values or not _is_counter(name, cells):
            return column
    return 0


def _is_counter(name: str, cells: list[str]) -> bool:
    """Our own `run` column, or the row numbers that pandas and R add without a name."""
    return name == "run" or (name == "" and is_numbering(cells))


def _is_remark(cells: list[str], time_column: int, value_columns: list[int]) -> bool:
    """A total, or a note such as the source, and not an observation or a gap."""
    time = cells[time_column]
    if folded(time) in _TOTALS:
        return True
    has_value = any(is_number(cells[column]) for column in value_columns)
    return not has_value and not _could_be_time(time)


def _could_be_time(text: str) -> bool:
    if text and text[0].isdigit():
        return True
    has_digit = re.search("[0-9]", text) is not None
    return has_digit and is_date(text)


def _check_filled(time_cells: list[Cell]) -> None:
    for line, text in time_cells:
        if is_missing(text):
            raise ModelError(f"line {line} has a value but no time. Fill it in.")


def _from_origin(times: np.ndarray, origin: str | float | None) -> np.ndarray:
    """Model times from those that a table has as numbers."""
    if origin is not None:
        try:
            return times - float(origin)
        except (TypeError, ValueError):
            raise ModelError(
                f"its times are numbers, so --origin '{origin}' must be one."
            ) from None
    start = times.min()
    if start > _LATEST_START and start > _LATEST_START_IN_SPANS * np.ptp(times):
        raise ModelError(
            f"its times start at {start:g}, far from t = 0. Say which time the model "
            f"starts at, as in --origin {start:g}, or write them as dates."
        )
    return times


def _time_order(times: np.ndarray, time_cells: list[Cell]) -> np.ndarray:
    """The rows from the earliest to the latest. No two may have the same time."""
    order = np.argsort(times, kind="stable")
    ties = np.flatnonzero(np.diff(times[order]) == 0)
    if len(ties) > 0:
        second_of_tie = order[ties[0] + 1]
        line, text = time_cells[second_of_tie]
        raise ModelError(f"line {line} repeats the time '{text}'. Keep one row for each time.")
    return order
