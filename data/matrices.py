"""A matrix or a vector from a table, with or without labels."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np

from epitwin.base.errors import ModelError, brief
from epitwin.data.cells import folded, is_missing, is_number, is_numbering, read_numbers
from epitwin.data.tables import Row, Table, read_table, usual_width


def read_matrix(
    path: Path, strata: Iterable[list[str]], decimal: str | None = None, sheet: str | None = None
) -> np.ndarray:
    """A matrix, or a vector if it has one row or column, without its title and labels.

    Rows or columns labelled with a stratum's labels are put in that stratum's order.
    """
    return read_table(path, partial(_matrix, strata=list(strata), decimal=decimal), sheet)


def _matrix(table: Table, strata: list[list[str]], decimal: str | None) -> np.ndarray:
    header, rows = _header_and_rows(table)
    if not any(is_number(cell) for row in rows for cell in row.cells):
        raise ModelError("it holds no numbers.")
    has_row_labels = _has_row_labels(header, rows)
    first_column = 1 if has_row_labels else 0
    _check_filled(rows, first_column)

    cells = [(row.line, text) for row in rows for text in row.cells[first_column:]]
    matrix = read_numbers(cells, decimal, table.separator).reshape(len(rows), -1)

    if has_row_labels:
        row_labels = [row.cells[0] for row in rows]
        matrix = matrix[_stratum_order(row_labels, strata)]
    width = matrix.shape[1]
    if len(header) >= width:
        column_labels = header[-width:]  # without the corner cell, if there is one
        matrix = matrix[:, _stratum_order(column_labels, strata)]
    return matrix.ravel() if 1 in matrix.shape else matrix


def _header_and_rows(table: Table) -> tuple[list[str], list[Row]]:
    """The last of the headings at the top, which is empty if there is none, and the rows below."""
    header: list[str] = []
    rows = list(table.rows)
    while rows and _is_heading(rows[0].cells):
        header = rows.pop(0).cells
    return header, rows


def _is_heading(cells: list[str]) -> bool:
    """A title, a row of names, or labels that count 1, 2, 3 after a corner cell."""
    corner, *labels = cells
    if corner == "":
        return all(label.isdigit() or not is_number(label) for label in labels)
    if len(labels) >= 2 and not is_number(corner) and is_numbering(labels):
        return True
    has_letter = any(map(str.isalpha, "".join(cells)))
    return has_letter and not any(map(is_number, cells))


def _has_row_labels(header: list[str], rows: list[Row]) -> bool:
    """Whether the first column labels the rows. If it holds numbers, a header must show it."""
    first_cells = [row.cells[0] for row in rows]
    if not any(map(is_number, first_cells)):
        return True
    if not header:
        return False
    corner, *labels = header
    if corner == "":
        return True
    if len(header) == len(rows[0].cells) and any(map(is_number, labels)):
        # Unless the rows have the same labels, the header may be a row of numbers with a slip.
        if labels != first_cells:
            raise ModelError(f"its first row has '{brief(corner)}' among numbers. Mend it.")
        return True
    return False


def _check_filled(rows: list[Row], first_column: int) -> None:
    """Each row must be as wide as most are, with no gap from `first_column` on."""
    width = usual_width(rows)
    for line, cells in rows:
        if len(cells) != width or any(map(is_missing, cells[first_column:])):
            raise ModelError(f"line {line} needs {width} filled cells. Write 0 for none.")


def _stratum_order(labels: list[str], strata: list[list[str]]) -> list[int] | slice:
    """An index that puts labels in the order of a stratum that has just these, if any has."""
    given = [folded(label) for label in labels]
    if len(set(given)) == len(given):
        for stratum in strata:
            wanted = [folded(label) for label in stratum]
            if sorted(wanted) == sorted(given):
                return [given.index(label) for label in wanted]
    return slice(None)
