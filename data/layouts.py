"""Where a table of observations has its header, and the values of each series that is wanted."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from epitwin.base.errors import ModelError, hint
from epitwin.data import wide
from epitwin.data.counts import is_value
from epitwin.data.headers import (
    HEADER_SEARCH_ROWS,
    columns_headed,
    header_and_rows,
    likeliest_header,
    no_column,
    only_column,
)
from epitwin.data.labels import Strata, columns_of_strata, label_key
from epitwin.data.tables import OtherTable, Row, Table
from epitwin.data.times import is_dated


@dataclass(frozen=True)
class Wanted:
    """A series to look for."""

    name: str  # in the model
    heading: str  # in the table
    meaning: str  # for the user, as in "new cases"
    is_incidence: bool = False
    strata: Strata = field(default_factory=Strata)


@dataclass(frozen=True)
class Source:
    """Where the values of a series are."""

    wanted: Wanted
    column: int
    strata: tuple[str, ...] = ()  # those that it holds, if the series has a column for each
    row_label: tuple[int, str] | None = None  # in a wide table, the column and label of its row


@dataclass(frozen=True)
class Layout:
    """A table with a row for each time, or for each time and label."""

    header: list[str]
    rows: list[Row]
    sources: list[Source]
    was_wide: bool = False


def find_layout(table: Table, wanted: Sequence[Wanted], time: str | None) -> Layout:
    """`time` is the user's --time, which for a wide table is the unit."""
    top = table.rows[:HEADER_SEARCH_ROWS]
    fitting = [i for i, row in enumerate(top) if all(_is_in(each, row.cells) for each in wanted)]
    for position, row in enumerate(top[: fitting[0] + 1] if fitting else top):
        following = table.rows[position + 1].cells if position + 1 < len(table.rows) else []
        is_widest_yet = all(len(earlier.cells) < len(row.cells) for earlier in top[:position])
        has_no_rival = is_widest_yet and position not in fitting and not _is_a_header(top, fitting)
        if columns := wide.time_columns(row.cells, following, has_no_rival):
            return _wide_layout(table, position, columns, wanted, time)
    if not fitting:
        raise _not_found(table, wanted)
    header, rows = header_and_rows(table, _one_header(table.rows, fitting, wanted))
    return Layout(header, rows, [source for each in wanted for source in _sources(each, header)])


def _is_a_header(rows: list[Row], fitting: list[int]) -> bool:
    """Whether a row with the wanted names is all headings, unlike "North, 0, 43"."""
    return any(not any(map(is_value, rows[position].cells)) for position in fitting)


def _is_in(wanted: Wanted, cells: list[str]) -> bool:
    if columns_headed(wanted.heading, cells):
        return True
    return len(wanted.strata.labels) > 1 and bool(_by_stratum(wanted, cells))


def _by_stratum(wanted: Wanted, header: list[str]) -> dict[tuple[str, ...], int]:
    return columns_of_strata(wanted.strata, wanted.heading, header)


def _sources(wanted: Wanted, header: list[str]) -> list[Source]:
    if columns_headed(wanted.heading, header):
        return [Source(wanted, only_column(wanted.heading, header))]
    return [Source(wanted, column, names) for names, column in _by_stratum(wanted, header).items()]


def _one_header(rows: list[Row], fitting: list[int], wanted: Sequence[Wanted]) -> int:
    """Of the rows that have the wanted names, the one with values under them. A title has none."""
    if len(fitting) == 1:
        return fitting[0]
    with_values = []
    for position, end in zip(fitting, [*fitting[1:], HEADER_SEARCH_ROWS + 1], strict=True):
        column = _sources(wanted[0], rows[position].cells)[0].column
        below = [row.cells[column] for row in rows[position + 1 : end] if len(row.cells) > column]
        if sum(is_value(text) or is_dated(text) for text in below) > 1:
            with_values.append((position, column))
    if not with_values:
        return max(fitting, key=lambda position: len(rows[position].cells))
    (first, column), *others = with_values
    for other, other_column in others:
        if other_column != column:
            raise ModelError(
                f"lines {rows[first].line} and {rows[other].line} each begin a table that could be "
                "meant. Keep one."
            )
    return first


def _not_found(table: Table, wanted: Sequence[Wanted]) -> OtherTable:
    header = likeliest_header(table.rows)
    absent = next((each for each in wanted if not _is_in(each, header)), wanted[0])
    message = no_column(absent.heading, header)
    if absent.is_incidence:
        below = [row.cells for row in table.rows[:HEADER_SEARCH_ROWS] if row.cells != header]
        for column, heading in enumerate(header):
            dates = [cells[column] for cells in below if cells[column:] and is_dated(cells[column])]
            if len(set(dates)) < len(dates):
                counting = f"If each row is one case, give --observe {absent.name}={heading}."
                return OtherTable(f"{message} {counting}")
    return OtherTable(message)


def _wide_layout(
    table: Table, position: int, columns: list[int], wanted: Sequence[Wanted], time: str | None
) -> Layout:
    """A series is the row that has its name. Without such a row, the cells need no name."""
    header, rows = header_and_rows(table, position)
    shift = len(header) - len(table.rows[position].cells)  # for R's row names
    header, rows = wide.lengthened(header, rows, [column + shift for column in columns], time)
    *label_columns, _, value_column = range(len(header))
    labels = {
        label_key(label): (column, label)
        for column in label_columns
        for label in dict.fromkeys(row.cells[column] for row in rows)
    }
    sources = []
    for each in wanted:
        source = Source(each, value_column)
        if label_key(each.heading) in labels:
            source = replace(source, row_label=labels[label_key(each.heading)])
        elif len({other.heading for other in wanted}) > 1:
            known = [label for _, label in labels.values()]
            raise OtherTable(f"there is no row '{each.heading}'. {hint(each.heading, known)}")
        sources.append(source)
    return Layout(header, rows, sources, was_wide=True)
