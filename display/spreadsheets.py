"""Tables for other programs, in which a user's text stays text."""

from collections.abc import Collection
from pathlib import Path
from typing import IO, TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@")
_NUMERIC_KINDS = "iufb"  # NumPy's codes for signed, unsigned, float and boolean


def apart(ours: str, theirs: Collection[str]) -> str:
    """Our name for a column, in brackets if one of the user's has it."""
    while ours in theirs:
        ours = f"({ours})"
    return ours


def inert(cell: object) -> object:
    """A cell that no spreadsheet will run. An apostrophe before a formula marks it as text."""
    if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return cell


def write_csv(frame: "pd.DataFrame", target: Path | IO[str], header: bool = True) -> None:
    """Write UTF-8 with Unix line ends and no index, with every cell and heading `inert`."""
    safe = frame.copy(deep=False)
    for column, dtype in enumerate(frame.dtypes):
        if dtype.kind not in _NUMERIC_KINDS:
            safe.isetitem(column, frame.iloc[:, column].map(inert))
    names = [inert(str(name)) for name in frame.columns] if header else False
    safe.to_csv(target, index=False, header=names, lineterminator="\n", encoding="utf-8")
