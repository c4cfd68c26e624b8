"""A table of joint draws of parameters, as a sampler saves it: one a row, under their names."""

from collections.abc import Collection
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from epitwin.base.errors import ModelError, brief, hint, warn
from epitwin.base.telling import tell
from epitwin.data.cells import folded, is_number, read_numbers
from epitwin.data.describing import counted, some_of
from epitwin.data.tables import OtherTable, Row, Table, frame_table, read_table

if TYPE_CHECKING:
    import pandas as pd

# What samplers and data frames put beside the parameters. Stan's own columns end in __.
_BOOKKEEPING = {
    "",
    "chain",
    "draw",
    "iteration",
    "iter",
    "sample",
    "index",
    "row",
    "unnamed0",
    "lp",
}
_WEIGHTS = {"weight", "weights", "logweight", "logweights"}
_NEARLY_THE_SAME = 0.8  # difflib's ratio, above which a header is taken for a misspelt parameter


def read_draws(
    path: Path, parameters: Collection[str], sheet: str | None = None, decimal: str | None = None
) -> dict[str, np.ndarray]:
    """The column of each parameter that the file has."""

    def interpret(table: Table) -> tuple[str, dict[str, np.ndarray]]:
        return table.place(path.name), _draws(table, parameters, decimal)

    return told(*read_table(path, interpret, sheet, OtherTable), "draw")


def frame_draws(frame: "pd.DataFrame", parameters: Collection[str]) -> dict[str, np.ndarray]:
    return told("the table", _draws(frame_table(frame), parameters, decimal=None), "draw")


def told(place: str, columns: dict[str, np.ndarray], row: str) -> dict[str, np.ndarray]:
    """The columns, once the user has been told of them. `row` is what each row is."""
    for first in list(columns.values())[:1]:
        tell(place, f"{counted(len(first), row)} of {some_of(list(columns))}")
    return columns


def _draws(table: Table, parameters: Collection[str], decimal: str | None) -> dict[str, np.ndarray]:
    rows = [row for row in table.rows if not row.cells[0].startswith("#")]
    start = next((i for i, row in enumerate(rows) if set(row.cells) & set(parameters)), None)
    if start is None:
        cells = rows[0].cells if rows else [""]
        alike = [cell for cell in cells if folded(cell) in map(folded, parameters)]
        advice = hint((alike or cells)[0], parameters)
        found = brief(", ".join(cells))
        raise OtherTable(f"no column is headed by a parameter's name in '{found}'. {advice}")
    header, body = rows[start].cells, rows[start + 1 :]
    body = _after_warm_up(table, body)
    if not body:
        raise OtherTable("it has no draws under its header. Give one on each row.")
    if not any(is_number(cell) for row in body for cell in row.cells):
        raise OtherTable(
            f"it has no numbers under line {rows[start].line}. Give a draw on each row."
        )
    header = with_row_names_headed(header, body)
    _check_other_columns(header, parameters)
    names = [name for name in header if name in parameters]
    return numbers_under(names, header, body, decimal, table.separator)


def with_row_names_headed(header: list[str], body: list[Row]) -> list[str]:
    """The header, with a cell above every column. Rows that are otherwise too long are refused."""
    if _has_unheaded_row_names(header, body):
        header = ["", *header]
    for row in body:
        if len(row.cells) > len(header):
            raise ModelError(
                f"line {row.line} has {len(row.cells)} cells, but the header has {len(header)}. "
                "Check its separators and decimal marks."
            )
    return header


def numbers_under(
    names: list[str], header: list[str], body: list[Row], decimal: str | None, separator: str
) -> dict[str, np.ndarray]:
    """The columns with these names, in which no value may be missing."""
    places = {name: header.index(name) for name in names}
    texts = [
        (row.line, row.cells[place] if place < len(row.cells) else "")
        for row in body
        for place in places.values()
    ]
    values = read_numbers(texts, decimal, separator).reshape(len(body), len(places))
    for row, column in np.argwhere(np.isnan(values))[:1]:
        raise ModelError(
            f"line {body[row].line} has no value for {list(places)[column]}. "
            "Fill it in, or delete the line."
        )
    return {name: column.copy() for name, column in zip(places, values.T, strict=True)}


def _after_warm_up(table: Table, body: list[Row]) -> list[Row]:
    """Stan may save its warm-up, which it ends with a comment."""
    ends = [row.line for row in table.rows if row.cells[0].startswith("# Adaptation terminated")]
    kept = [row for row in body if not ends or row.line > ends[0]]
    if len(kept) < len(body):
        warn(f"the first {len(body) - len(kept):,} draws are Stan's warm-up, and are left out.")
    return kept


def _has_unheaded_row_names(header: list[str], body: list[Row]) -> bool:
    """As R writes them: each row has one more cell than the header, and begins with its name."""
    if any(len(row.cells) != len(header) + 1 for row in body):
        return False
    names = [row.cells[0] for row in body]
    return names == [str(i + 1) for i in range(len(body))] or not any(map(is_number, names))


def _check_other_columns(header: list[str], parameters: Collection[str]) -> None:
    """Refuse what would change the answer if it were ignored, and say what else is ignored."""
    missing = {name.casefold(): name for name in parameters if name not in header}
    ignored = []
    for name in header:
        if name in parameters:
            if header.count(name) > 1:
                raise ModelError(f"two columns are headed {name}. Delete one.")
        elif folded(name) in _WEIGHTS:
            raise ModelError(f"it has a column '{name}', but every row counts alike. Resample it.")
        elif close := get_close_matches(name.casefold(), missing, 1, _NEARLY_THE_SAME):
            raise ModelError(
                f"the column '{brief(name)}' is no parameter. Did you mean "
                f"'{missing[close[0]]}'? If not, delete the column."
            )
        elif folded(name) not in _BOOKKEEPING and not name.endswith("__"):
            ignored.append(name)
    if ignored:
        names = brief(", ".join(ignored))
        warn(f"these columns of the draws are no parameters, and are ignored: {names}.")
