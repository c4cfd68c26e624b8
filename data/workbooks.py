"""The sheets of an .xlsx file, as rows of text."""

import io
import re
import warnings
import zipfile
from typing import Any, NamedTuple

from epitwin.base import limits
from epitwin.base.errors import ModelError, brief
from epitwin.data.cells import StoredNumber

_MOST_UNPACKED_BYTES = 4 * limits.TABLE_FILE_BYTES
_LARGEST_WHOLE = 1e15  # floats count exactly up to 9e15
_FORMULA_TAG = re.compile(rb"<(?:\w+:)?f[ >]")
# The start of a raised run of rich text, up to its text, and then that text.
_RAISED_RUN = re.compile(
    rb'(vertAlign val="superscript"(?:[^<]{0,99}<){1,9}?(?:\w+:)?t(?: [^<>]{0,99})?>)([^<&]*)'
)
_RAISED_DIGITS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


class Sheet(NamedTuple):
    name: str
    is_hidden: bool
    rows: list[list[str]]  # a formula that has no stored value is its own text, such as =A1+7


def read_workbook(data: bytes) -> list[Sheet]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) <= _MOST_UNPACKED_BYTES:
                return _sheets(_with_raised_digits(data, archive), archive)
    except Exception as error:  # a damaged archive fails in many ways
        raise ModelError(
            f"it is not a readable .xlsx file ({brief(error)}). Save it again."
        ) from None
    raise ModelError("the workbook is too large when unpacked. Save the sheet that you need alone.")


def _with_raised_digits(data: bytes, archive: zipfile.ZipFile) -> bytes:
    """openpyxl drops the format of rich text, so that 25 with a footnote's 1 would be 251."""

    def raised(run: re.Match[bytes]) -> bytes:
        return run[1] + run[2].decode().translate(_RAISED_DIGITS).encode()

    parts = [part for part in archive.namelist() if part.endswith(".xml")]
    if not any(_RAISED_RUN.search(archive.read(part)) for part in parts):
        return data
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as rewritten:
        for part in archive.namelist():
            rewritten.writestr(part, _RAISED_RUN.sub(raised, archive.read(part)))
    return copy.getvalue()


def _sheets(data: bytes, archive: zipfile.ZipFile) -> list[Sheet]:
    stored = _worksheets(data, with_formulas=False)
    sheets = [Sheet(sheet.title, sheet.sheet_state != "visible", _texts(sheet)) for sheet in stored]
    parts = archive.namelist()
    if any(_FORMULA_TAG.search(archive.read(part)) for part in parts if "worksheets/" in part):
        settings = b"".join(archive.read(part) for part in parts if part.endswith("workbook.xml"))
        awaits_computing = b'fullCalcOnLoad="1"' in settings
        written = _worksheets(data, with_formulas=True)
        for sheet, values, formulas in zip(sheets, stored, written, strict=True):
            for row, column, text in _uncomputed(values, formulas, awaits_computing):
                sheet.rows[row][column] = text
    return sheets


def _worksheets(data: bytes, with_formulas: bool) -> list[Any]:
    """openpyxl's, which give either the formulas or their stored values."""
    import openpyxl

    # It warns of styles that it cannot keep, and catch_warnings is not safe among threads.
    warnings.filterwarnings("ignore", module=r"openpyxl\.(reader|styles|worksheet)")
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=not with_formulas)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state them wrongly
    return book.worksheets


def _texts(sheet: Any) -> list[list[str]]:
    return [list(map(_text, row)) for row in sheet.iter_rows(values_only=True)]


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip()
    if value % 1 == 0 and abs(value) < _LARGEST_WHOLE:
        return StoredNumber(int(value))  # as a label, it must read 3 and not 3.0
    return StoredNumber(value)


def _uncomputed(values: Any, formulas: Any, awaits_computing: bool) -> list[tuple[int, int, str]]:
    """(row, column, formula) for each formula of a sheet that was never computed."""
    found = []
    for row, pair in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True)):
        for column, (stored, written) in enumerate(zip(*pair, strict=True)):
            if written.data_type == "f":
                text = written.value if isinstance(written.value, str) else "=..."
                found.append((stored, (row, column, text)))
    if awaits_computing and all(stored.value == 0 for stored, _ in found):
        return [place for _, place in found]  # XlsxWriter stores 0 for every formula
    # One that gave empty text has no value either, but has that type.
    return [place for stored, place in found if stored.value is None and stored.data_type == "n"]
