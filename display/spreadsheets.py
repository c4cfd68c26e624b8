"""Tables for other programs, in which a user's text stays text."""

from collections.abc import Collection
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


def apart(ours: str, theirs: Collection[str]) -> str:
    """Our name for a column, in brackets if one of the user's has it."""
    while ours in theirs:
        ours = f"({ours})"
    return ours


def inert(text: Any) -> Any:
    """Text that a spreadsheet would run as a formula, marked to stay text."""
    risky = isinstance(text, str) and text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if risky else text


def write_csv(frame: "pd.DataFrame", target: Path | IO[str], header: bool = True) -> None:
    safe = frame.copy(deep=False)
    for i, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "iufb":
            safe.isetitem(i, frame.iloc[:, i].map(inert))
    names = [inert(str(name)) for name in frame.columns] if header else False
    safe.to_csv(target, index=False, header=names, lineterminator="\n", encoding="utf-8")
