"""Which column of a table has the times, or which columns have them together.

Every column that could is listed. The first is taken, unless another shows that it is no time.
Where either could be meant, the user is asked.
"""

from dataclasses import dataclass

import numpy as np

from epitwin.base.errors import ModelError, brief
from epitwin.data.body import Body, Columns
from epitwin.data.calendars import MOST_IRREGULAR, Dated, irregular_share
from epitwin.data.dates import origin_date
from epitwin.data.headers import columns_headed, only_column
from epitwin.data.options import NUMBERS
from epitwin.data.tables import OtherTable
from epitwin.data.time_parts import PART, YEAR
from epitwin.data.time_words import (
    SEASON,
    mentions,
    names_rows,
    names_time,
    plainly_names_time,
    unit_of,
)
from epitwin.data.times import Numbered, Times, agree, model_times

_PARTS_OF_A_YEAR = (("month", "day"), ("week",), ("month",))  # in order of preference


def find_times(body: Body) -> tuple[Columns, list[str]]:
    """The columns, and any doubts about the choice."""
    first, *others = _named(body) if body.options.time else _candidates(body)
    notes: list[str] = []
    for other in others:
        if _gives_way(body.without_remarks(first), first, other, notes):
            first, notes = other, []
    return first, notes or _if_unsure(body, first)


def _named(body: Body) -> list[Columns]:
    """By --time. A column of weeks or months may still need its year."""
    name = str(body.options.time)
    if "," in name and not columns_headed(name, body.header):
        columns = [only_column(part.strip(), body.header) for part in name.split(",")]
        ranks = {SEASON: 0, "year": 0, "month": 1, "week": 1, "day": 2}
        if all(unit_of(body.header[column]) in ranks for column in columns):
            columns.sort(key=lambda column: ranks[str(unit_of(body.header[column]))])
        return [tuple(columns)]
    column = only_column(name, body.header)
    together = _year_and_parts(body)
    if together and together[-1] == column and body.options.dates != NUMBERS:
        return [(column,), together]
    return [(column,)]


def _candidates(body: Body) -> list[Columns]:
    """In the order of the header. Numbers under any heading will do, if they come first."""
    together = _year_and_parts(body)
    found: list[Columns] = []
    is_leading = True
    for column, heading in enumerate(body.header):
        if column in body.value_columns:
            is_leading = False
        elif column in together:
            if column == min(together):
                found += [(column,), together] if column == together[-1] else [together]
            is_leading = False
        elif any(row.cells[column] for row in body.rows):
            spells_times = body.spells_times(column)
            could_be_meant = spells_times or is_leading or names_time(heading)
            if could_be_meant and unit_of(heading) != SEASON and body.mostly(column):
                found.append((column,))
            is_leading = is_leading and names_rows(heading) and not spells_times
    if found:
        return found
    for column, heading in enumerate(body.header):  # reading it will name the fault
        if column not in body.value_columns and names_time(heading):
            return [(column,)]
    raise OtherTable(
        f"no column of times was found among {brief(', '.join(filter(None, body.header)))}. "
        "Name it with --time, and write dates as 2015-01-31."
    )


def _year_and_parts(body: Body) -> Columns:
    by_unit: dict[str | None, int] = {}
    for column, heading in enumerate(body.header):
        unit = unit_of(heading)
        is_elapsed = mentions(heading, "since|after|from")
        if not unit or is_elapsed or column in body.value_columns or unit in by_unit:
            continue
        if body.mostly(column, YEAR if unit in ("year", SEASON) else PART):
            by_unit[unit] = column
    year = by_unit.get("year", by_unit.get(SEASON))
    for parts in _PARTS_OF_A_YEAR:
        if year is not None and all(part in by_unit for part in parts):
            return (year, *(by_unit[part] for part in parts))
    if body.header[:2] == ["", ""] and body.mostly(0, YEAR) and body.mostly(1, PART):
        return (0, 1)  # an index without names
    return ()


def _is_unnamed(body: Body, columns: Columns) -> bool:
    """Whether nothing but its place speaks for a column."""
    is_named = len(columns) > 1 or body.options.time or names_time(body.heading(columns))
    return not (is_named or body.spells_times(columns[0]))


def _is_plain(body: Body, columns: Columns) -> bool:
    """Whether its cells or its heading leave no doubt that it holds times."""
    is_named = len(columns) > 1 or plainly_names_time(body.heading(columns))
    return is_named or body.spells_times(columns[0])


@dataclass(frozen=True)
class _Candidate:
    """Columns that can be read as times, and what speaks for them or against."""

    times: Times
    elapsed: np.ndarray  # at each row, in the model's unit
    is_unnamed: bool
    has_heading_of_rows: bool

    @classmethod
    def of(cls, body: Body, columns: Columns) -> "_Candidate":
        times = body.times(columns)
        is_unnamed = _is_unnamed(body, columns)
        has_heading_of_rows = is_unnamed and names_rows(body.heading(columns))
        return cls(times, times.elapsed(body.time_unit), is_unnamed, has_heading_of_rows)

    @property
    def count(self) -> int:
        return len(self.times.distinct)

    @property
    def has_dates(self) -> bool:
        return isinstance(self.times.reading, Dated)

    @property
    def has_days(self) -> bool:
        return self.has_dates and not self.times.reading.are_periods

    @property
    def is_converted(self) -> bool:
        """Whether they are numbers that are not the model's times as they stand."""
        return isinstance(self.times.reading, Numbered) and not self.times.reading.is_as_written

    @property
    def passes_new_year(self) -> bool:
        return isinstance(self.times.reading, Numbered) and bool(self.times.reading.per_year)

    @property
    def is_consecutive(self) -> bool:
        return bool((np.diff(np.sort(self.elapsed)) == 1).all())

    @property
    def is_regular(self) -> bool:
        return irregular_share(self.elapsed) <= MOST_IRREGULAR

    @property
    def goes_up_and_down(self) -> bool:
        steps = np.diff(self.elapsed)
        return bool((steps < 0).any() and (steps > 0).any())


def _gives_way(body: Body, first: Columns, other: Columns, notes: list[str]) -> bool:
    """Whether `other` has the times, and not `first`."""
    is_a_part = first[0] in other  # as a week is, of a year and a week
    try:
        ours = _Candidate.of(body, first)
    except ModelError:
        has_day_month_and_year = len(other) == 3  # whose order is in no doubt
        is_dated_too = len(first) > 1 and _dates_each(body, first, other)
        return is_a_part or has_day_month_and_year or is_dated_too or _is_unnamed(body, first)
    is_before_the_values = other[0] < min(body.value_columns)
    try:
        theirs = _Candidate.of(body, other)
    except ModelError:  # if it is the better one, reading it again will name the fault
        if ours.is_unnamed and not ours.has_heading_of_rows:
            notes.append(_doubt(body, first, other))
        is_wanted = ours.has_heading_of_rows and (is_before_the_values or ours.is_consecutive)
        return (is_a_part and ours.is_converted) or (is_wanted and _is_plain(body, other))

    if ours.is_unnamed and not _is_plain(body, other):
        is_a_rival = ours.has_heading_of_rows or theirs.count >= ours.count
        if is_a_rival and not agree(ours.elapsed, theirs.elapsed):
            notes.append(_doubt(body, first, other))
        return False
    if ours.has_heading_of_rows and _are_row_names(body, ours, theirs, is_before_the_values):
        return True
    if agree(ours.elapsed, theirs.elapsed):
        return theirs.has_dates and _needs_dates(ours, body.options.origin)
    if is_a_part:  # unless they count on through the new year
        return ours.count < theirs.count or ours.goes_up_and_down or ours.passes_new_year
    if not _could_be_the_models(body, theirs):
        return False
    if _is_no_time(ours, theirs, is_before_the_values):
        return True
    if theirs.count == ours.count and (theirs.has_dates or ours.is_unnamed):
        is_first_column = all(map(names_rows, body.header[: first[0]]))
        if not is_first_column or _are_in_proportion(ours, theirs):
            raise ModelError(
                f"the times may be under '{body.heading(first)}' or '{body.heading(other)}', "
                "which disagree. Name their column with --time."
            )
        notes.append(_doubt(body, first, other))
    return False


def _dates_each(body: Body, parts: Columns, other: Columns) -> bool:
    """Whether `other` has a date for each year and week, or each year and month."""
    periods = {tuple(row.cells[column] for column in parts) for row in body.rows}
    dates = {row.cells[other[0]] for row in body.rows}
    return body.has_dates(other[0]) and len(dates) >= len(periods)


def _are_row_names(body: Body, ours: _Candidate, theirs: _Candidate, is_before: bool) -> bool:
    """Under a heading such as "id", or none. `is_before` is whether theirs precede the values."""
    assert isinstance(ours.times.reading, Numbered)
    counts_the_rows = ours.is_consecutive and ours.times.reading.numbers.min() <= 1
    is_as_fine = theirs.count >= ours.count
    needs_no_change = theirs.has_dates or not theirs.is_converted
    is_fit = is_as_fine or (needs_no_change and theirs.count > 1)
    return is_fit and _could_be_the_models(body, theirs) and (is_before or counts_the_rows)


def _could_be_the_models(body: Body, candidate: _Candidate) -> bool:
    """Years cannot without an origin, nor dates with one that is a number."""
    try:
        return bool(model_times(candidate.times, body.time_unit, body.options.origin)[0].min() >= 0)
    except ModelError:
        return False


def _needs_dates(ours: _Candidate, origin: object) -> bool:
    """Whether they are numbers that only stand for dates."""
    if origin is None:
        return ours.is_converted
    return not ours.has_dates and origin_date(origin) is not None


def _is_no_time(ours: _Candidate, theirs: _Candidate, is_before: bool) -> bool:
    """Whether ours are a measurement, number the rows, or name spans that theirs divide."""
    if ours.count < theirs.count:
        if ours.has_days:  # one date throughout is that of the table's making
            return ours.count == 1
        return ours.is_unnamed or theirs.has_dates
    if ours.has_dates:
        return False
    if ours.goes_up_and_down and not theirs.goes_up_and_down and theirs.count == ours.count:
        return ours.is_unnamed or theirs.has_dates
    if not ours.is_unnamed or theirs.count == 1:
        return False
    if ours.is_consecutive:
        return is_before and (theirs.has_days or theirs.count == ours.count)
    return theirs.count == ours.count and theirs.is_regular and not ours.is_regular


def _are_in_proportion(ours: _Candidate, theirs: _Candidate) -> bool:
    """As the same times are in two units."""
    if ours.has_dates or ours.count < 3 or not np.ptp(theirs.elapsed):
        return False
    ratio = np.ptp(ours.elapsed) / np.ptp(theirs.elapsed)
    return not 0.5 < ratio < 2 and agree(ours.elapsed, ratio * theirs.elapsed)


def _doubt(body: Body, first: Columns, other: Columns) -> str:
    taken, left = (
        f"'{heading}'" if heading else "the column with no heading"
        for heading in map(body.heading, (first, other))
    )
    return f"the times are taken from {taken}, and not from {left}. Name their column with --time."


def _if_unsure(body: Body, columns: Columns) -> list[str]:
    """A note, if an unnamed column looks more like a measurement or the numbers of the rows."""
    if not _is_unnamed(body, columns):
        return []
    try:
        taken = _Candidate.of(body.without_remarks(columns), columns)
    except ModelError:
        return []
    heading = body.heading(columns)
    is_like_a_measurement = not taken.is_regular and (taken.goes_up_and_down or columns[0] > 0)
    if is_like_a_measurement or (taken.has_heading_of_rows and heading):
        return [f"the column '{heading}' is taken for the times. If it is not, give --time."]
    return []
