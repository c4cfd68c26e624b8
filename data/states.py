"""A table of states from which runs go on: one a row, under the names of the model's variables."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from epitwin.base.errors import ModelError, brief
from epitwin.data.cells import is_number
from epitwin.data.draws import numbers_under, told, with_row_names_headed
from epitwin.data.tables import Table, frame_table, read_table

if TYPE_CHECKING:
    import pandas as pd


def read_states(
    path: Path, sheet: str | None = None, decimal: str | None = None
) -> dict[str, np.ndarray]:
    """Every column that has a heading."""

    def interpret(table: Table) -> tuple[str, dict[str, np.ndarray]]:
        return table.place(path.name), _states(table, decimal)

    return told(*read_table(path, interpret, sheet), "state")


def frame_states(frame: "pd.DataFrame") -> dict[str, np.ndarray]:
    return told("the table", _states(frame_table(frame), decimal=None), "state")


def _states(table: Table, decimal: str | None) -> dict[str, np.ndarray]:
    """The header is the row above the first number, so a title may come before it."""
    rows = [row for row in table.rows if row.cells and not row.cells[0].startswith("#")]
    first = next((i for i, row in enumerate(rows) if _has_a_number(row.cells)), None)
    if first is None:
        raise ModelError("it has no states under its header. Give one on each row.")
    if first == 0:
        raise ModelError("it has no header. Put the name of its variable above each column.")
    body = rows[first:]
    header = with_row_names_headed(rows[first - 1].cells, body)
    names = [name for name in header if name]
    for name in names:
        if names.count(name) > 1:
            raise ModelError(f"two columns are headed {brief(name)}. Delete one.")
    return numbers_under(names, header, body, decimal, table.separator)


def _has_a_number(cells: list[str]) -> bool:
    return any(map(is_number, cells))
