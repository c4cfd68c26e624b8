"""The header of a table: which row it is, and which column has a name."""

from collections.abc import Sequence

from epitwin.base.errors import ModelError, brief, hint
from epitwin.data.cells import folded, is_number
from epitwin.data.tables import Row

HEADER_SEARCH_ROWS = 100  # the header must be among this many first rows


def find_header(rows: list[Row], wanted: Sequence[str]) -> int:
    """The position of the first row that has all the wanted names, and at least two cells."""
    for position, (_, cells) in enumerate(rows[:HEADER_SEARCH_ROWS]):
        if len(cells) >= 2 and all(columns_headed(name, cells) for name in wanted):
            return position

    likeliest = likeliest_header(rows)
    for name in wanted:
        if not columns_headed(name, likeliest):
            raise ModelError(f"there is no column '{name}'. {hint(name, map(brief, likeliest))}")
    raise ModelError("it needs a column of times before its columns of values.")


def likeliest_header(rows: list[Row]) -> list[str]:
    """Of the first rows, the one with the most words."""
    return max((row.cells for row in rows[:HEADER_SEARCH_ROWS]), key=_count_words)


def _count_words(cells: list[str]) -> int:
    return len([cell for cell in cells if not is_number(cell)])


def columns_headed(name: str, header: list[str]) -> list[int]:
    """Those with exactly this name or, failing that, with it in any case and spacing."""
    exact = [column for column, cell in enumerate(header) if cell == name]
    if exact:
        return exact
    return [column for column, cell in enumerate(header) if cell and folded(cell) == folded(name)]


def only_column(name: str, header: list[str]) -> int:
    columns = columns_headed(name, header)
    if len(columns) > 1:
        raise ModelError(f"{len(columns)} columns are headed '{name}'. Rename all but one.")
    return columns[0]


def fitted_to_header(rows: list[Row], header: list[str]) -> list[Row]:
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
