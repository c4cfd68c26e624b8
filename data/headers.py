"""The header of a table: which column has a name, and which rows are under it."""

from collections.abc import Mapping, Sequence

from epitwin.base.errors import ModelError, brief, hint
from epitwin.data.cells import folded, is_number, unmarked
from epitwin.data.dates import is_date
from epitwin.data.labels import filled_down, rows_labelled
from epitwin.data.remarks import without_footnotes
from epitwin.data.tables import OtherTable, Row, Table, usual_width

HEADER_SEARCH_ROWS = 100  # the header must be among this many first rows


def likeliest_header(rows: list[Row]) -> list[str]:
    """Of the first rows, the one with the most words."""
    return max((row.cells for row in rows[:HEADER_SEARCH_ROWS]), key=_count_words)


def _count_words(cells: list[str]) -> int:
    return len([cell for cell in cells if not is_number(cell)])


def columns_headed(name: str, header: Sequence[str]) -> list[int]:
    """Those with exactly this name or, failing that, with it in any case and spacing."""
    exact = [column for column, cell in enumerate(header) if cell == name]
    if exact:
        return exact
    plain = folded(name)
    near = [column for column, cell in enumerate(header) if cell and folded(cell).startswith(plain)]
    alike = [column for column in near if folded(header[column]) == plain]
    return alike or [column for column in near if folded(unmarked(header[column])) == plain]


def only_column(name: str, header: list[str]) -> int:
    columns = columns_headed(name, header)
    if not columns:
        raise OtherTable(no_column(name, header))
    if len(columns) > 1:
        raise ModelError(f"{len(columns)} columns are headed '{name}'. Rename all but one.")
    return columns[0]


def no_column(name: str, header: list[str]) -> str:
    return f"there is no column '{name}'. {hint(name, [brief(cell) for cell in header if cell])}"


def header_and_rows(table: Table, position: int) -> tuple[list[str], list[Row]]:
    """With a heading for R's row names, and the rows each at least as wide as the header.

    Footnotes are left out, and so are rows that repeat the header.
    """
    header = table.rows[position].cells
    rows = [row for row in table.rows[position + 1 :] if row.cells != header]
    rows = without_footnotes(rows)
    if _has_unheaded_row_names(table, len(header), rows):
        header = ["", *header]
    width = len(header)
    for line, cells in rows:
        if len(cells) > width and any(map(is_number, cells[width:])):
            raise ModelError(
                f"line {line} has {len(cells)} cells under a header of {width}. "
                "If commas are decimal marks here, separate the cells with semicolons."
            )
    return header, [
        row
        if len(row.cells) >= width
        else Row(row.line, row.cells + [""] * (width - len(row.cells)))
        for row in rows
    ]


def _has_unheaded_row_names(table: Table, width: int, rows: list[Row]) -> bool:
    """Each row then has one cell too many, as it would with a decimal comma or a comment."""
    if not table.separator or usual_width(rows) != width + 1:
        return False
    if len({row.cells[0] for row in rows}) < len(rows):
        return False
    first = next(row.cells for row in rows if len(row.cells) == width + 1)
    if first[0].isdigit() and not is_number(first[1]) and is_date(first[1]):
        return is_number(first[-1]) or table.quotes_first_cells
    if table.separator == ",":
        return table.quotes_first_cells and first[0].isdigit()
    return is_number(first[-1]) or (table.quotes_first_cells and first[0].isdigit())


def rows_where(where: Mapping[str, str], header: list[str], rows: list[Row]) -> list[Row]:
    """Those that have the label that is asked for in each of some columns."""
    for name, label in where.items():
        column = only_column(name, header)
        texts = filled_down([row.cells[column] for row in rows])
        rows = [rows[row] for row in rows_labelled(label, texts, header[column])]
    return rows
