"""Which column of a table of runs has the runs' labels, the times, and each compartment."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from epitwin.base.errors import ModelError, brief, hint
from epitwin.data.headers import HEADER_SEARCH_ROWS, columns_headed, likeliest_header, only_column
from epitwin.data.tables import OtherTable, Row


@dataclass(frozen=True, kw_only=True)
class Wanted:
    """The headers to look for."""

    run: str
    time: Sequence[str]  # the first of these that the table has
    compartments: Sequence[str]  # any that the table has under their own names
    renamed: Mapping[str, str]  # the headers of those that the user has pointed out
    others: Collection[str]  # what else the model has a name for, such as its transitions


@dataclass(frozen=True)
class RunColumns:
    """Positions in the header."""

    run: int
    time: int
    counts: dict[str, int]  # by compartment, in the model's order
    unused: list[int]


def header_position(rows: list[Row], wanted: Wanted) -> int:
    """The first row that names the runs and the times, or else the likeliest to be meant."""
    for position, (_, cells) in enumerate(rows[:HEADER_SEARCH_ROWS]):
        has_times = any(columns_headed(name, cells) for name in wanted.time)
        if has_times and columns_headed(wanted.run, cells):
            return position
    return [row.cells for row in rows[:HEADER_SEARCH_ROWS]].index(likeliest_header(rows))


def find_columns(header: list[str], wanted: Wanted) -> RunColumns:
    """Each column serves once. One with a name of the model's is not taken for a similar name."""
    if not any(header):
        raise OtherTable("it is empty.")
    ours = {*wanted.compartments, *wanted.others}
    foreign = ["" if cell in ours else cell for cell in header]

    def find(name: str) -> int | None:
        among = header if name in header else foreign
        return only_column(name, among) if columns_headed(name, among) else None

    run = find(wanted.run)
    if run is None:
        raise OtherTable(
            f"there is no column '{wanted.run}' among {_listed(header)}. It takes many runs in "
            "one table, and a column that tells them apart. Name it, as in --observe run=RunId."
        )
    time = next((column for column in map(find, wanted.time) if column is not None), None)
    if time is None:
        raise OtherTable(
            f"there is no column '{wanted.time[0]}' among {_listed(header)}. "
            "Name the column of times with --time."
        )

    found = {}
    for name, heading in wanted.renamed.items():
        column = find(heading)
        if column is None:
            raise OtherTable(f"there is no column '{heading}'. {hint(heading, map(brief, header))}")
        found[name] = column
    taken = [run, time, *found.values()]
    for column in taken:
        if taken.count(column) > 1:
            raise ModelError(f"the column '{header[column]}' is given two meanings. Give it one.")
    found |= _under_their_own_names(header, wanted, taken)

    counts = {name: found[name] for name in wanted.compartments if name in found}
    used = {run, time, *counts.values()}
    unused = [column for column in range(len(header)) if column not in used]
    if not counts:
        example = header[unused[-1]] if unused else "COLUMN"
        raise OtherTable(
            f"none of its columns ({_listed(header)}) is a compartment of the model "
            f"({_listed(wanted.compartments)}). Say which is which, as in "
            f"--observe {wanted.compartments[-1]}={brief(example)}."
        )
    return RunColumns(run, time, counts, unused)


def _under_their_own_names(header: list[str], wanted: Wanted, taken: list[int]) -> dict[str, int]:
    """Exact names come first, since a model may have both S and s."""
    free = ["" if column in taken else cell for column, cell in enumerate(header)]
    sought = [name for name in wanted.compartments if name not in wanted.renamed]
    found = {name: only_column(name, free) for name in sought if name in free}

    ours = {*wanted.compartments, *wanted.others}
    foreign = {column: cell for column, cell in enumerate(free) if cell and cell not in ours}
    absent = [name for name in sought if name not in found]
    for column, cell in foreign.items():
        alike = [absent[position] for position in columns_headed(cell, absent)]
        if len(alike) == 1:
            if alike[0] in found:
                raise ModelError(f"2 columns are headed '{alike[0]}'. Rename all but one.")
            found[alike[0]] = column
    return found


def _listed(names: Sequence[str]) -> str:
    return brief(", ".join(name for name in names if name))
