"""A table with its times across the top, turned into one with a row for each time and label."""

from itertools import pairwise
from typing import NamedTuple

from epitwin.data.cells import is_number, unmarked
from epitwin.data.counts import is_value
from epitwin.data.labels import filled_down
from epitwin.data.periods import start_of_season
from epitwin.data.tables import Row
from epitwin.data.time_words import names_time
from epitwin.data.times import is_dated, unit_and_number

_FEWEST_TIMES = 3


class Lengthened(NamedTuple):
    header: list[str]  # the columns of labels, then the times, and then the values
    rows: list[Row]


def time_columns(header: list[str], next_row: list[str], may_be_numbers: bool) -> list[int]:
    """The columns that are headed by times, if this is the header of such a table."""
    columns = [column for column, cell in enumerate(header) if _is_plainly_a_time(cell)]
    if not columns and may_be_numbers:
        columns = [column for column, cell in enumerate(header) if is_number(cell)]
        if not _could_be_times([header[column] for column in columns]) or 0 in columns:
            return []
    if len(columns) < _FEWEST_TIMES or len(next_row) <= columns[0]:
        return []
    below = next_row[columns[0] : columns[-1] + 1]
    return columns if any(map(is_value, below)) else []


def _is_plainly_a_time(text: str) -> bool:
    return is_dated(text) or unit_and_number(unmarked(text))[0] is not None


def _could_be_times(texts: list[str]) -> bool:
    try:
        numbers = [float(text) for text in texts]
    except ValueError:
        return False
    return all(a < b for a, b in pairwise(numbers)) or start_of_season(numbers, 52) is not None


def lengthened(header: list[str], rows: list[Row], columns: list[int]) -> Lengthened:
    """What is headed by neither a time nor a label, such as a total on the right, is left out."""
    labels = list(range(columns[0]))
    rows = [row for row in rows if any(row.cells[column] for column in columns)]
    corner = header[labels[-1]] if labels else ""
    time_heading = corner if names_time(corner) else "time"
    headings = ["" if names_time(header[i]) and i == labels[-1] else header[i] for i in labels]
    filled = [filled_down([row.cells[column] for row in rows]) for column in labels if rows]
    long_rows = [
        Row(row.line, [*(texts[i] for texts in filled), header[column], row.cells[column]])
        for i, row in enumerate(rows)
        for column in columns
    ]
    return Lengthened([*headings, time_heading, ""], long_rows)
