"""What a user may need to say about a table, when it cannot be told from the table."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real

from epitwin.base import arguments
from epitwin.base.errors import choose, is_finite
from epitwin.data.cells import DECIMAL_MARKS
from epitwin.data.dates import ORDERS, origin_date
from epitwin.data.periods import CALENDARS

NUMBERS = "numbers"  # the times are in the model's unit, whatever they look like
DATE_READINGS = (*ORDERS, *CALENDARS, NUMBERS)


@dataclass(frozen=True)
class TableOptions:
    time: str | None = None  # the column of times, or several as in "YEAR,WEEK"
    origin: str | float | None = None  # the date or time that is t = 0
    dates: str | None = None  # one of DATE_READINGS
    decimal: str | None = None  # the decimal mark
    sheet: str | None = None  # of a workbook
    where: Mapping[str, str] = field(default_factory=dict)  # the label to keep in some columns
    cumulative: bool | None = None  # whether counts of incidence are running totals, if known

    def __post_init__(self) -> None:
        arguments.optional_text(self.time, "time")
        arguments.optional_text(self.sheet, "sheet")
        if arguments.optional_text(self.dates, "dates"):
            choose(self.dates, DATE_READINGS, "reading of dates")
        if arguments.optional_text(self.decimal, "decimal"):
            choose(self.decimal, DECIMAL_MARKS, "decimal mark")
        if self.origin is not None and not _is_origin(self.origin):
            raise arguments.wrong_type(self.origin, "origin", "a finite number or a date")
        arguments.flag(self.cumulative, "cumulative")


def checked_where(where: object) -> dict[str, str]:
    """A user's `where`, with each label as text."""
    given = {} if where is None else arguments.mapping(where, "where", '{"region": "North"}')
    for column, label in given.items():
        if not isinstance(label, str | Real):
            raise arguments.wrong_type(label, f"the label for {column}", "text or a number")
    return {column: str(label) for column, label in given.items()}


def _is_origin(value: object) -> bool:
    """Text that is no number passes: only the table can tell what it should have been."""
    if isinstance(value, Real):
        return not isinstance(value, bool) and is_finite(value)
    try:
        return math.isfinite(float(str(value)))
    except ValueError:
        return isinstance(value, str) or origin_date(value) is not None
