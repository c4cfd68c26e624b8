"""A table with its times across the top, turned into one with a row for each time and label."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from epitwin.data.cells import is_number, unmarked
from epitwin.data.counts import is_value
from epitwin.data.labels import filled_down
from epitwin.data.periods import start_of_season
from epitwin.data.remarks import is_total
from epitwin.data.tables import Row
from epitwin.data.time_words import names_time
from epitwin.data.times import is_dated, is_time, unit_and_number


class Lengthened(NamedTuple):
    header: list[str]  # the columns of labels, then the times, and then the values
    rows: list[Row]


def time_columns(header: list[str], next_row: list[str], has_no_rival: bool) -> list[int]:
    """The columns that are headed by times, if this is the header of such a table.

    Two dates, or any plain numbers, will do only if no other row could be the header.
    """
    columns = [column for column, cell in enumerate(header) if _is_plainly_a_time(cell)]
    fewest = 2 if has_no_rival and columns and columns[0] > 0 else 3
    if not columns and has_no_rival:
        columns = [column for column, cell in enumerate(header) if is_number(cell)]
        if not _could_be_times([header[column] for column in columns]) or 0 in columns:
            return []
    if len(columns) < fewest or not any(map(is_value, next_row[columns[0] : columns[-1] + 1])):
        return []
    # One that is misspelt is kept, so that it is refused and not lost.
    later = range(columns[0], len(header))
    return [
        column
        for column in later
        if _is_plainly_a_time(header[column])
        or (header[column][:1].isdigit() and not is_total(header[column]))
    ]


def _is_plainly_a_time(text: str) -> bool:
    return is_dated(text) or unit_and_number(unmarked(text))[0] is not None


def _could_be_times(texts: list[str]) -> bool:
    try:
        numbers = [float(text) for text in texts]
    except ValueError:
        return False
    return all(a < b for a, b in pairwise(numbers)) or start_of_season(numbers, 52) is not None


def lengthened(
    header: list[str], rows: list[Row], columns: list[int], unit: str | None
) -> Lengthened:
    """What is headed by neither a time nor a label, such as a total on the right, is left out.

    `unit` is that of the times, if the user has named it.
    """
    rows = [row for row in rows if any(row.cells[column] for column in columns)]
    headings = header[: columns[0]]
    labels: list[Sequence[str]] = [[row.cells[i] for row in rows] for i in range(columns[0])]
    if len(set(zip(*labels, strict=True))) < len(rows):  # so an empty one means that above it
        labels = list(map(filled_down, labels))

    times = [header[column] for column in columns]
    if headings and names_time(headings[-1]) and not any(map(is_time, labels[-1])):
        unit = unit or headings[-1]  # the corner names what is across, and not what is down
        headings[-1] = ""
    elif all(re.fullmatch("[0-9]{1,2}", time) for time in times) and int(times[-1]) < int(times[0]):
        unit = unit or "week"  # since they pass the new year
    long_rows = [
        Row(row.line, [*(texts[i] for texts in labels), header[column], row.cells[column]])
        for i, row in enumerate(rows)
        for column in columns
    ]
    return Lengthened([*headings, unit or "", ""], long_rows)
