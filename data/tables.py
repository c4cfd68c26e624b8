"""Tables as people save them, as rows of text: CSV, TSV, xlsx and DataFrames."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar
from unicodedata import normalize

from epitwin.base import limits
from epitwin.base.errors import ModelError, choose, collected, is_finite, located, warn
from epitwin.base.files import decode, read_bytes
from epitwin.data.cells import StoredNumber
from epitwin.data.time_words import names_time
from epitwin.data.workbooks import read_workbook

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")

_OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"  # of .xls, and of .xlsx with a password
_ZIP_SIGNATURE = b"PK\x03\x04"  # an .xlsx file is a ZIP archive

_SEPARATORS = ("\t", ";", ",", "|", " ")  # in order of preference
_SAMPLE_CHARACTERS = 1_000_000  # how much of a file is looked at for its separator
_SAMPLE_LINES = 500


class Row(NamedTuple):
    line: int  # in the file, from 1
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """From a file, it has no empty row, no empty column on the left, and no row that ends empty."""

    rows: list[Row]
    separator: str = ""  # between the cells, if it came from text
    sheet: str = ""  # its name, if it came from a workbook
    is_hidden: bool = False
    quotes_first_cells: bool = False  # as R does with its row names

    def place(self, file: str) -> str:
        """As in "flu.xlsx, sheet 2024"."""
        return f"{file}, sheet {self.sheet}" if self.sheet else file


class OtherTable(ModelError):
    """A table is not of the kind that is looked for, as a sheet of notes is not."""


class GroupedTable(OtherTable):
    """A table has several rows for each time, as a sheet by region has beside the totals."""


def usual_width(rows: Iterable[Row]) -> int:
    """The commonest number of cells in a row; of equals, the first to come. Without rows, 0."""
    rows_by_width = Counter(len(row.cells) for row in rows)
    return max(rows_by_width, key=lambda width: rows_by_width[width], default=0)


def read_table(
    path: Path,
    interpret: Callable[[Table], T],
    sheet: str | None = None,
    unrelated: type[ModelError] = ModelError,
) -> T:
    """What `interpret` makes of the file; in a workbook, of the one sheet that could be meant.

    `interpret` raises `unrelated` for a sheet that holds something else. After any other error the
    sheet could still be the one that is meant, so no other is taken in its place.
    """
    data = read_bytes(path, limits.TABLE_FILE_BYTES)
    with located(path.name):
        sheets = _sheets(data)
        if sheet is not None:
            by_name = {table.sheet: table for table in sheets}
            sheets = [replace(by_name[choose(sheet, by_name, "sheet")], is_hidden=False)]
        return _interpret_one(sheets, interpret, unrelated)


def _sheets(data: bytes) -> list[Table]:
    """A text file is one sheet without a name."""
    if data.startswith(_OLD_EXCEL_SIGNATURE):
        raise ModelError("it is an old or locked Excel file. Save it as .xlsx or .csv.")
    if not data.startswith(_ZIP_SIGNATURE):
        return [_text_table(decode(data))]
    return [
        Table(_trimmed(enumerate(sheet.rows, 1)), sheet=sheet.name, is_hidden=sheet.is_hidden)
        for sheet in read_workbook(data)
    ]


@dataclass(frozen=True)
class _Attempt(Generic[T]):
    table: Table
    outcome: T | ModelError
    warnings: list[str]


def _interpret_one(
    sheets: list[Table], interpret: Callable[[Table], T], unrelated: type[ModelError]
) -> T:
    """If no sheet could be meant, the longest one's error is raised."""
    attempts = [_attempt(table, interpret) for table in _without_copies(sheets) if table.rows]
    if not attempts:
        raise ModelError("it is empty.")
    related = [each for each in attempts if not isinstance(each.outcome, unrelated)]
    related = [each for each in related if not each.table.is_hidden] or related
    if len(related) > 1:
        raise _which_sheet(related)
    grouped = [each for each in attempts if isinstance(each.outcome, GroupedTable)]
    taken = max(related or grouped or attempts, key=lambda each: len(each.table.rows))
    if isinstance(taken.outcome, ModelError):
        if len(sheets) == 1:
            raise taken.outcome
        with located(f"sheet {taken.table.sheet}"):
            raise taken.outcome
    if taken.table.is_hidden:
        warn(
            f"the sheet {taken.table.sheet} is hidden, but is read since no other fits. "
            "If it is meant, name it with --sheet (in a model file, `sheet` beside `file`)."
        )
    for other in grouped:
        warn(
            f"the sheet {taken.table.sheet} is read, and not {other.table.sheet}, which has "
            "several rows for each time. Name the one that is meant with --sheet."
        )
    for message in taken.warnings:
        warn(message)
    return taken.outcome


def _without_copies(sheets: list[Table]) -> list[Table]:
    kept: list[Table] = []
    for table in sorted(sheets, key=lambda table: table.is_hidden):
        if all(table.rows != other.rows for other in kept):
            kept.append(table)
    return kept


def _attempt(table: Table, interpret: Callable[[Table], T]) -> _Attempt[T]:
    with collected() as warnings:
        try:
            return _Attempt(table, interpret(table), warnings)
        except ModelError as error:
            return _Attempt(table, error, warnings)


def _which_sheet(attempts: list[_Attempt[T]]) -> ModelError:
    names = ", ".join(each.table.sheet for each in attempts)
    faults = [
        f" In {each.table.sheet}, {each.outcome}"
        for each in attempts
        if isinstance(each.outcome, ModelError)
    ]
    return ModelError(
        f"the sheets {names} could each be meant. Name one with --sheet "
        f"(in a model file, `sheet` beside `file`), or save it alone.{faults[0] if faults else ''}"
    )


def _trimmed(rows: Iterable[tuple[int, list[str]]]) -> list[Row]:
    """(line, cells) without empty rows, empty cells on the right and empty columns on the left."""
    kept = []
    for line, cells in rows:
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept.append(Row(line, cells))
    margin = min((_first_filled(row.cells) for row in kept), default=0)
    return [Row(row.line, row.cells[margin:]) for row in kept]


def _first_filled(cells: list[str]) -> int:
    return next(column for column, cell in enumerate(cells) if cell)


def _text_table(text: str) -> Table:
    declaration = re.match(r'"?sep=(.)"?\n', text)  # Excel's way to name the separator
    if declaration:
        separator = declaration[1]
        text = "\n" + text[declaration.end() :]  # the other lines keep their numbers
    else:
        separator = _likely_separator(text)
    rows = _split(text, separator)
    for line, cells in rows:
        if any(cell.count("\n") > 1 for cell in cells):  # a heading may take two lines
            raise ModelError(f'a quote (") opens before line {line} and is not closed. Close it.')
    quoted_lines = text.count('\n"')
    table = _trimmed(rows)
    return Table(table, separator, quotes_first_cells=quoted_lines >= len(table) - 1)


def _likely_separator(text: str) -> str:
    """The first separator that at least half of the lines have outside quotes, or else a tab."""
    lines = [line for line in text[:_SAMPLE_CHARACTERS].split("\n") if line.strip()]
    unquoted = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in lines[:_SAMPLE_LINES]]
    usual = [
        separator
        for separator in _SEPARATORS
        if sum(separator in line for line in unquoted) >= len(unquoted) / 2
    ]
    if usual in ([], [" "]):  # as when a short table has more lines of notes
        usual = [each for each in _SEPARATORS[:-1] if _divides_a_header(each, unquoted)] or usual
    return usual[0] if usual else "\t"


def _divides_a_header(separator: str, lines: list[str]) -> bool:
    """Whether it follows a word with no space after it, and the next line has as many."""
    after_a_word = re.compile(rf"[^\W\d_]{re.escape(separator)}\S")
    return any(
        after_a_word.search(line) and line.count(separator) == following.count(separator)
        for line, following in pairwise(lines)
    )


def _split(text: str, separator: str) -> list[tuple[int, list[str]]]:
    """(line, cells) for each row. An accented letter is composed in one way, so names match."""
    try:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        return [
            (reader.line_num, [normalize("NFC", cell.strip()) for cell in cells])
            for cells in reader
        ]
    except (csv.Error, ValueError) as error:
        raise ModelError(f"it cannot be read as a table ({error}). Check its quotes.") from None


def is_frame(data: object) -> bool:
    """Whether it is a DataFrame, which is told without loading pandas."""
    return hasattr(data, "to_csv") and getattr(data, "ndim", None) == 2


def is_series(data: object) -> bool:
    return hasattr(data, "to_csv") and getattr(data, "ndim", None) == 1


def with_index_as_columns(frame: "pd.DataFrame") -> "pd.DataFrame":
    """An index is columns too, unless it is only whole numbers without a name."""
    index = frame.index
    if index.nlevels == 1 and index.name is None and index.dtype.kind in "iu":
        return frame
    names = ["" if name is None else str(name) for name in index.names]
    whole = frame.reset_index(names=names, allow_duplicates=True)
    # A first column such as `day` keeps its place, unless the index is plainly the times.
    is_plain = index.name is not None or index.dtype.kind == "M"  # NumPy's code for datetime64
    if is_plain or not any(map(names_time, frame_header(frame)[:1])):
        return whole
    levels = index.nlevels
    return whole.iloc[:, [levels, *range(levels), *range(levels + 1, whole.shape[1])]]


def frame_header(frame: "pd.DataFrame") -> list[str]:
    """The levels of a heading are joined, as in "cases North"."""
    levels = [name if isinstance(name, tuple) else [name] for name in frame.columns.tolist()]
    return [" ".join(map(frame_cell, parts)).strip() for parts in levels]


def frame_table(frame: "pd.DataFrame") -> Table:
    """A DataFrame under its column names."""
    frame = with_index_as_columns(frame)
    rows = [Row(1, frame_header(frame))]
    for line, values in enumerate(frame.to_numpy(dtype=object).tolist(), 2):
        rows.append(Row(line, list(map(frame_cell, values))))
    return Table(rows)


def frame_cell(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool) and is_finite(value):
        return StoredNumber(value)
    if isinstance(value, timedelta):
        return f"day {value / timedelta(days=1)}"
    text = str(getattr(value, "start_time", value))  # a period stands for its first day
    return "" if text in ("<NA>", "NaT") else text.strip()
