"""A matrix or a vector from a table, with or without labels."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from epitwin.base.errors import ModelError, brief
from epitwin.data.tables import Table, folded, is_missing, is_number, read_table


def read_matrix(
    path: Path, strata: Iterable[list[str]], decimal: str | None = None, sheet: str | None = None
) -> np.ndarray:
    """A matrix, or a vector if it has one row or column, without its title and labels.

    Rows or columns labelled with a stratum's labels are put in that stratum's order.
    """

    def order(labels: list[str]) -> list[int] | slice:
        have = [folded(label) for label in labels]
        for wanted in ([folded(label) for label in stratum] for stratum in strata):
            if sorted(wanted) == sorted(have) and len(set(have)) == len(have):
                return [have.index(label) for label in wanted]
        return slice(None)

    def interpret(table: Table) -> np.ndarray:
        rows, header = list(table.rows), []
        while rows and _is_heading(rows[0].cells):
            header = rows.pop(0).cells
        if not any(is_number(cell) for row in rows for cell in row.cells):
            raise ModelError("it holds no numbers.")
        words = not any(is_number(row.cells[0]) for row in rows)
        labelled = words or header[:1] == [""]
        if not labelled and len(header) == len(rows[0].cells) and any(map(is_number, header[1:])):
            if header[1:] != [row.cells[0] for row in rows]:
                raise ModelError(f"its first row has '{brief(header[0])}' among numbers. Mend it.")
            labelled = True
        width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
        for line, cells in rows:
            if len(cells) != width or any(map(is_missing, cells[labelled:])):
                raise ModelError(f"line {line} needs {width} filled cells. Write 0 for none.")
        values = [(row.line, text) for row in rows for text in row.cells[labelled:]]
        matrix = table.numbers(values, decimal).reshape(len(rows), -1)
        if labelled:
            matrix = matrix[order([row.cells[0] for row in rows])]
        if len(header) >= matrix.shape[1]:
            matrix = matrix[:, order(header[-matrix.shape[1] :])]
        return matrix.ravel() if 1 in matrix.shape else matrix

    return read_table(path, interpret, sheet)


def _is_heading(cells: list[str]) -> bool:
    """A title, a row of names, or labels that count 1, 2, 3 after a corner cell."""
    counting = [[str(i) for i in range(first, first + len(cells) - 1)] for first in (0, 1)]
    if not cells[0]:
        return all(cell.isdigit() or not is_number(cell) for cell in cells)
    if len(cells) > 2 and not is_number(cells[0]) and cells[1:] in counting:
        return True
    return not any(map(is_number, cells)) and any(map(str.isalpha, "".join(cells)))
