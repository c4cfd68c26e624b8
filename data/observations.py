"""A table of observations over time, whose first column is numbers or dates."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from numbers import Real
from typing import Any

import numpy as np

from epitwin.base import arguments
from epitwin.base.errors import ModelError, brief, choose, hint
from epitwin.data.tables import Row, Stored, Table, folded, is_missing, is_number, read_table

_DAYS = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
_ORDERS = {"day-first": ("%d %m %Y", "%d %m %y"), "month-first": ("%m %d %Y", "%m %d %y")}
_PLAIN = ("%Y %m %d", "%d %b %Y", "%b %d %Y", "%d %b %y", "%b %d %y", "%Y %b %d", "%a %d %b %Y")
_COARSE = ("%Y %m", "%m %Y", "%b %Y", "%G W%V %u")


@dataclass(frozen=True)
class Layout:
    """What a user may need to say about a table when it cannot be told from the table."""

    time: str | None = None  # the column of times; the default is the first
    origin: str | float | None = None  # the date or time that is t = 0
    dates: str | None = None  # day-first or month-first
    decimal: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        arguments.optional_text(self.time, "time")
        arguments.optional_text(self.sheet, "sheet")
        if arguments.optional_text(self.dates, "dates"):
            choose(self.dates, _ORDERS, "order of dates")
        if arguments.optional_text(self.decimal, "decimal"):
            choose(self.decimal, (".", ","), "decimal mark")
        if self.origin is not None and not _is_origin(self.origin):
            raise arguments.wrong_type(self.origin, "origin", "a finite number or a date")


def _is_origin(value: object) -> bool:
    """Text that is no number passes: only the table can tell what it should have been."""
    if isinstance(value, Real):
        return not isinstance(value, bool) and -1e308 < value < 1e308  # type: ignore[operator]
    try:
        return math.isfinite(float(str(value)))
    except ValueError:
        return isinstance(value, str) or _parse(str(value), _PLAIN[0]) is not None


def read_observations(
    data: Any, columns: Sequence[str], time_unit: str, layout: Layout
) -> tuple[np.ndarray, np.ndarray]:
    """Increasing model times, and a column of values (nan in gaps) for each name in `columns`."""

    def interpret(table: Table) -> tuple[np.ndarray, np.ndarray]:
        wanted = [*columns, layout.time] if layout.time else list(columns)
        header, rows, places = _body(table, wanted)
        clock = places.pop() if layout.time else _first_column(header, rows, places)
        if clock in places:
            raise ModelError("the first column must hold the times. Name theirs with --time.")
        rows = [row for row in rows if not _is_remark(row.cells, clock, places)]
        if not rows:
            raise ModelError("it has a header but no rows of data.")
        stamps = [(row.line, row.cells[clock]) for row in rows]
        cells = [(row.line, row.cells[i]) for row in rows for i in places]
        dated = not is_number(stamps[0][1]) or all(_is_compact_date(text) for _, text in stamps)
        numbers = table.numbers(cells + ([] if dated else stamps), layout.decimal)
        if dated:
            times = _from_dates(stamps, time_unit, layout)
        else:
            times = _from_numbers(numbers[len(cells) :], stamps, layout.origin)
        order = np.argsort(times, kind="stable")
        for repeat in np.flatnonzero(np.diff(times[order]) == 0)[:1]:
            line, text = stamps[order[repeat + 1]]
            raise ModelError(f"line {line} repeats the time '{text}'. Keep one row for each time.")
        if times.min() < 0:
            raise ModelError("it has times before t = 0. Give an earlier --origin.")
        return times[order], numbers[: len(cells)].reshape(len(rows), -1)[order]

    if hasattr(data, "to_csv") and getattr(data, "ndim", None) == 2:
        return interpret(_from_frame(data))
    path = arguments.path(data, "data", "a DataFrame or the path of a file")
    return read_table(path, interpret, layout.sheet)


def _from_frame(frame: Any) -> Table:
    def cell(value: Any) -> str:
        if isinstance(value, int | float) and np.isfinite(value):
            return Stored(value)
        return "" if str(value) in ("<NA>", "NaT") else str(value)

    if frame.index.name or frame.index.dtype.kind == "M":
        frame = frame.reset_index(allow_duplicates=True)
    rows = [list(map(str, frame.columns)), *(map(cell, r) for r in frame.astype(object).to_numpy())]
    return Table([Row(line, list(cells)) for line, cells in enumerate(rows, 1)])


def _body(table: Table, wanted: Sequence[str]) -> tuple[list[str], list[Row], list[int]]:
    """The header, the rows under it, all as wide as it, and where the wanted columns are."""

    def matches(name: str, cells: list[str]) -> list[int]:
        exact = [i for i, cell in enumerate(cells) if cell == name]
        return exact or [i for i, cell in enumerate(cells) if cell and folded(cell) == folded(name)]

    top = table.rows[:100]
    for start, (_, header) in enumerate(top, 1):
        found = [matches(name, header) for name in wanted]
        if len(header) < 2 or not all(found):
            continue
        for name, places in zip(wanted, found, strict=True):
            if len(places) > 1:
                raise ModelError(f"{len(places)} columns are headed '{name}'. Rename all but one.")
        rows = [row for row in table.rows[start:] if row.cells != header]
        for line, cells in rows:
            if any(map(is_number, cells[len(header) :])):
                raise ModelError(
                    f"line {line} has {len(cells)} cells under a header of {len(header)}. "
                    "If commas are decimal marks here, separate the cells with semicolons."
                )
        padded = [Row(line, cells + [""] * (len(header) - len(cells))) for line, cells in rows]
        return header, padded, [places[0] for places in found]
    header = max((row.cells for row in top), key=lambda cells: sum(not is_number(c) for c in cells))
    missing = next((name for name in wanted if not matches(name, header)), None)
    if missing is None:
        raise ModelError("it needs a column of times before its columns of values.")
    raise ModelError(f"there is no column '{missing}'. {hint(missing, map(brief, header))}")


def _first_column(header: list[str], rows: list[Row], observed: list[int]) -> int:
    """Passing over an empty margin, the row numbers that pandas and R add, and our own `run`."""
    for i, name in enumerate(header):
        cells = [row.cells[i] for row in rows]
        numbering = cells in ([str(n + first) for n in range(len(cells))] for first in (0, 1))
        counter = name == "run" or (not name and numbering)
        if i in observed:  # times may come after the values only if they are plainly dates
            later = (j for j, cell in enumerate(rows[0].cells if rows else ()) if _formats(cell))
            return next(later, i)
        if not rows or (any(cells) and not (counter and i + 1 not in observed)):
            return i
    return 0


def _is_remark(cells: list[str], clock: int, places: list[int]) -> bool:
    """A total, or a note such as the source, and not an observation or a gap."""
    stamp = cells[clock]
    empty = not any(is_number(cells[i]) for i in places)
    undated = not stamp[:1].isdigit() and (not re.search("[0-9]", stamp) or not _formats(stamp))
    return folded(stamp) in ("total", "totals", "sum") or (empty and undated)


def _from_numbers(times: np.ndarray, stamps: list[tuple[int, str]], origin: Any) -> np.ndarray:
    for line, text in stamps:
        if is_missing(text):
            raise ModelError(f"line {line} has a value but no time. Fill it in.")
    if origin is not None:
        try:
            return times - float(origin)
        except (TypeError, ValueError):
            raise ModelError(
                f"its times are numbers, so --origin '{origin}' must be one."
            ) from None
    if times.min() > 1000 and times.min() > 5 * np.ptp(times):
        raise ModelError(
            f"its times start at {times.min():g}, far from t = 0. Say which time the model "
            f"starts at, as in --origin {times.min():g}, or write them as dates."
        )
    return times


def _is_compact_date(text: str) -> bool:
    return bool(re.fullmatch(r"(19|20)[0-9]{2}[01][0-9][0-3][0-9]", text))


def _parse(text: str, form: str) -> datetime | None:
    """`text` as a date of the given form, whatever its punctuation and time of day."""
    clock = re.search(r"[T ]([0-9]{1,2}):([0-9]{2})[0-9:.]*\s?([AP]M)?(Z|[-+][0-9:]+)?$", text)
    day = text[: clock.start()] if clock else text
    day = f"{day[:4]} {day[4:6]} {day[6:]}" if _is_compact_date(day) else day
    day = re.sub(r"(?<=[0-9])(st|nd|rd|th)\b", "", day)
    day = re.sub(r"([^\W\d_]{3})[^\W\d_]*", r"\1", day)
    day = re.sub(r"^([0-9]{4})\W?[wW]([0-9]+)$", r"\1 W\2 1", day)
    with suppress(ValueError):
        date = datetime.strptime(re.sub(r"[\s,./-]+", " ", day).strip(), form)
        if not clock:
            return date
        hour = int(clock[1]) % 12 + 12 * (clock[3] == "PM") if clock[3] else int(clock[1])
        return date.replace(hour=hour, minute=int(clock[2]))
    return None


def _formats(text: str) -> list[str]:
    forms = (*_PLAIN, *_COARSE, *_ORDERS["day-first"], *_ORDERS["month-first"])
    return [form for form in forms if _parse(text, form)]


def _dates(stamps: list[tuple[int, str]], order: str | None) -> list[datetime]:
    if order is None and all(re.match(r"[0-9]{1,2}\.[0-9]{1,2}\.", text) for _, text in stamps):
        order = "day-first"  # nobody writes the month first with dots
    readings, faults = [], []
    for name in [choose(order, _ORDERS, "order of dates")] if order else _ORDERS:
        forms = (*_PLAIN, *_ORDERS[name], *_COARSE)
        dates = []
        for line, text in stamps:
            if not (date := next(filter(None, (_parse(text, form) for form in forms)), None)):
                faults.append((line, text))
                break
            dates.append(date)
        else:
            readings.append(dates)
    if not readings:
        line, text = max(faults)
        raise ModelError(
            f"line {line} has '{brief(text)}' where a time or a date should be. "
            "Write dates as 2015-01-31, or name the column of times with --time."
        )
    if readings[0] != readings[-1]:
        raise ModelError(
            f"dates such as '{stamps[-1][1]}' may have the day or the month first. "
            "Say which with --dates day-first or --dates month-first."
        )
    return readings[0]


def _from_dates(stamps: list[tuple[int, str]], time_unit: str, layout: Layout) -> np.ndarray:
    dates = _dates(stamps, layout.dates)
    unit = time_unit.casefold().removesuffix("s")
    if unit not in _DAYS:
        raise ModelError(
            f"it has dates, so the model needs a time_unit of {', '.join(_DAYS)}. "
            'Add one, as in time_unit = "day".'
        )
    origin: datetime | None = min(dates)
    if layout.origin is not None:
        origin = _parse(str(layout.origin), _PLAIN[0])
    if origin is None:
        raise ModelError(f"its times are dates, so write --origin '{layout.origin}' as 2015-01-31.")
    return np.array([(date - origin).total_seconds() / 86400 / _DAYS[unit] for date in dates])
