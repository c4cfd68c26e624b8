"""Tables as people save them: CSV, TSV and xlsx, in any usual encoding and number style."""

import csv
import io
import math
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeVar
from unicodedata import normalize

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import ModelError, brief, choose, located
from epitwin.base.files import decode, read_bytes

T = TypeVar("T")
_MISSING = {"", "na", "n/a", "nan", "null", "none", "-", "\N{EN DASH}", ".", "..", "#n/a"}
_STYLES = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other}\s'\u2019][0-9]{{3}})+)"
        rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}


class Stored(str):
    """A cell that a spreadsheet holds as a number, so that its decimal mark is not in doubt."""


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    rows: list[Row]  # none empty; without empty columns on the left or empty cells on the right
    separator: str = ""

    def numbers(self, cells: Sequence[tuple[int, str]], decimal: str | None) -> np.ndarray:
        """The (line, text) cells as numbers in one style, with nan for those that are missing."""
        marks = [choose(decimal, _STYLES, "decimal mark")] if decimal else list(_STYLES)
        texts = {text for _, text in cells if not (is_missing(text) or isinstance(text, Stored))}
        readings = {mark: {text: _number(text, mark) for text in texts} for mark in marks}
        fitting = [mark for mark in marks if None not in readings[mark].values()]
        if not fitting:
            best = min(readings.values(), key=lambda reading: list(reading.values()).count(None))
            line, text = next(cell for cell in cells if best.get(cell[1], 0) is None)
            raise ModelError(f"line {line} has '{brief(text)}' where a number should be. Mend it.")
        doubtful = sorted(t for t in texts if readings[fitting[0]][t] != readings[fitting[-1]][t])
        usual = "," if self.separator == ";" else "."
        if any(usual not in text for text in doubtful):
            raise ModelError(
                f"'{doubtful[0]}' may be a decimal or be in thousands. Name the decimal mark: "
                '--decimal . or --decimal , (in a model file, decimal = "," beside `file`).'
            )
        reading = readings[usual if usual in fitting else fitting[0]]
        return np.array(
            [float(t) if isinstance(t, Stored) else reading.get(t, np.nan) for _, t in cells],
            dtype=float,
        )


def _number(text: str, mark: str) -> float | None:
    text = text.replace("\N{MINUS SIGN}", "-")
    if not _STYLES[mark].fullmatch(text):
        return None
    value = float(re.sub(rf"[^0-9eE+\-{mark}]", "", text).replace(mark, "."))
    return value if math.isfinite(value) else None


def is_number(text: str) -> bool:
    return any(_number(text, mark) is not None for mark in _STYLES)


def is_missing(text: str) -> bool:
    return text.casefold() in _MISSING


def folded(header: str) -> str:
    """A header without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", header.casefold())


def read_table(path: Path, interpret: Callable[[Table], T], sheet: str | None = None) -> T:
    """What `interpret` makes of the file; in a workbook, of the one sheet that it can read."""
    data = read_bytes(path, limits.TABLE_FILE_BYTES)
    with located(path.name):
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise ModelError("it is an old or locked Excel file. Save it as .xlsx or .csv.")
        tables = _sheets(data) if data.startswith(b"PK\x03\x04") else {"": _split(decode(data))}
        if sheet is not None:
            tables = {sheet: tables[choose(sheet, tables, "sheet")]}
        results, errors = {}, []
        for name, table in tables.items():
            try:
                if table.rows:
                    results[name] = interpret(table)
            except ModelError as error:
                errors.append((len(table.rows), error))
        if len(results) > 1:
            raise ModelError(
                f"the sheets {', '.join(results)} could each be meant. Name one with --sheet "
                "(in a model file, `sheet` beside `file`), or save it alone."
            )
        if not results:
            raise max(errors, key=lambda e: e[0])[1] if errors else ModelError("it is empty.")
        return results.popitem()[1]


def _table(rows: Iterable[tuple[int, list[str]]], separator: str = "") -> Table:
    kept = []
    for line, cells in rows:
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept.append(Row(line, cells))
    margin = min((next(i for i, c in enumerate(row.cells) if c) for row in kept), default=0)
    return Table([Row(row.line, row.cells[margin:]) for row in kept], separator)


def _split(text: str) -> Table:
    """Split at the first of tab, semicolon, comma, bar and space that most lines have."""
    declared = re.match(r'"?sep=(.)"?\n', text)
    text = "\n" + text[declared.end() :] if declared else text
    lines = [line for line in text[:1_000_000].split("\n") if line.strip()][:500]
    unquoted = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in lines]
    common = [s for s in "\t;,| " if 2 * sum(s in line for line in unquoted) >= len(lines)]
    separator = declared[1] if declared else next(iter(common), "\t")
    try:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        rows = [
            (reader.line_num, [normalize("NFC", cell.strip()) for cell in cells])
            for cells in reader
        ]
    except (csv.Error, ValueError) as error:
        raise ModelError(f"it cannot be read as a table ({error}). Check its quotes.") from None
    for line, cells in rows:
        if any(cell.count("\n") > 1 for cell in cells):
            raise ModelError(f'a quote (") opens before line {line} and is not closed. Close it.')
    return _table(rows, separator)


def _sheets(data: bytes) -> dict[str, Table]:
    import openpyxl

    def cell(value: object) -> str:
        if isinstance(value, int | float) and not isinstance(value, bool):
            return Stored(int(value) if value % 1 == 0 and abs(value) < 1e15 else value)
        return "" if value is None else str(value).strip()

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked <= 4 * limits.TABLE_FILE_BYTES:
            # It warns of styles that it cannot keep, and catch_warnings is not safe among threads.
            warnings.filterwarnings("ignore", module=r"openpyxl\.(reader|styles|worksheet)")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            tables = {}
            for page in book.worksheets:
                page.reset_dimensions()  # some programs state them wrongly
                rows = (list(map(cell, row)) for row in page.iter_rows(values_only=True))
                tables[page.title] = _table(enumerate(rows, 1))
            return tables
    except Exception as error:  # a damaged archive fails in many ways
        raise ModelError(
            f"it is not a readable .xlsx file ({brief(error)}). Save it again."
        ) from None
    raise ModelError("the workbook is too large when unpacked. Save the sheet that you need alone.")
