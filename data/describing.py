"""What was understood of a table of observations, in words."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta

import numpy as np

from epitwin.base.errors import brief
from epitwin.data.calendars import STEP_TOLERANCE, Dated, irregular_share, usual_step
from epitwin.data.dates import DAYS_PER_UNIT, ORDERS, date_in_words, unit_name
from epitwin.data.periods import CDC_WEEKS, ISO_WEEKS, MONTHS, WEEKS
from epitwin.data.series import Observed
from epitwin.data.times import Numbered, Times, unit_and_number

_EVERY = {"hour": "hourly", "day": "daily", "week": "weekly", "month": "monthly", "year": "yearly"}
_WAYS = {ISO_WEEKS: "ISO weeks", CDC_WEEKS: "CDC weeks", MONTHS: "months"}
_MOST_IRREGULAR = 0.5
_MOST_NAMED = 4


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def some_of(names: Sequence[str]) -> str:
    """As in "a, b and c", or "a, b, c, d and 7 more"."""
    shown = [brief(name, 40) for name in names]
    if len(shown) > _MOST_NAMED + 1:
        shown[_MOST_NAMED:] = [f"{len(shown) - _MOST_NAMED:,} more"]
    *others, last = shown
    return f"{', '.join(others)} and {last}" if others else last


def columns_in_words(headings: Sequence[str]) -> str:
    if not any(headings):
        return "the column with no heading"
    return f"column{'s' if len(headings) > 1 else ''} {some_of(headings)}"


def counts_in_words(series: Sequence[Observed], time_unit: str, is_cumulative: bool) -> str:
    """As in "13 weekly counts of new cases". They are all of one thing that is wanted."""
    wanted = series[0].wanted
    values = np.concatenate([each.values for each in series])
    values = values[~np.isnan(values)]
    noun = "value" if (values % 1).any() else "count"
    if is_cumulative and wanted.is_incidence:
        noun = "running total"
    first = series[0]
    times = first.times if first.since is None else np.append(first.since[:1], first.times[:1])
    every = _how_often(times, time_unit)
    return f"{counted(len(values), f'{every} {noun}'.strip())} of {wanted.meaning}"


def _how_often(times: np.ndarray, time_unit: str) -> str:
    days = usual_step(times) * DAYS_PER_UNIT.get(unit_name(time_unit), math.nan)
    for unit, word in _EVERY.items():
        if abs(days / DAYS_PER_UNIT[unit] - 1) <= STEP_TOLERANCE:
            return word if irregular_share(times) <= _MOST_IRREGULAR else ""
    return ""


def span_in_words(times: Times, time_unit: str) -> str:
    """As in "16 Nov 2025 to 14 Feb 2026". A week ends on its last day."""
    reading = times.reading
    if isinstance(reading, Dated):
        first, last = min(reading.dates), max(reading.dates)
        if reading.ways[0] == MONTHS:
            return f"{first:%b %Y} to {last:%b %Y}"
        if reading.ways[0] in WEEKS and last.year < datetime.max.year:
            last += timedelta(days=6)
        return f"{date_in_words(first)} to {date_in_words(last)}"
    numbers = reading.numbers
    ends = [numbers.min(), numbers.max()]
    if reading.per_year:  # as they are written
        texts = [times.distinct[row][1] for row in (numbers.argmin(), numbers.argmax())]
        return f"{reading.unit} " + " to ".join(unit_and_number(text)[1] for text in texts)
    return f"{reading.unit or unit_name(time_unit) or 't ='} {ends[0]:g} to {ends[1]:g}"


def times_in_words(times: Times, place: str, model_times: np.ndarray, time_unit: str) -> str:
    """As in "CDC weeks in columns YEAR and WEEK", with how they become the model's."""
    reading = times.reading
    if isinstance(reading, Numbered):
        if reading.is_as_written:
            return f"times in {place}"
        passing = " through the new year" if reading.per_year else ""
        unit = unit_name(time_unit) or "t ="
        span = f"{unit} {model_times.min():g} to {model_times.max():g}"
        return f"{reading.unit}s{passing} in {place}, taken as {span}"
    if reading.are_periods:
        either = ", or CDC weeks with the same steps," if len(reading.ways) > 1 else ""
        return f"{_WAYS[reading.ways[0]]}{either} in {place}"
    is_plain = len(reading.ways) == len(ORDERS) or times.distinct[0][1][:4].isdigit()
    is_plain = is_plain or any(map(str.isalpha, times.distinct[0][1][:7]))
    return f"dates in {place}" if is_plain else f"{reading.ways[0]} dates in {place}"


def gaps_in_words(series: Sequence[Observed]) -> list[str]:
    ranges = sum(int((each.highs > each.values).sum()) for each in series)
    gaps = sum(int(np.isnan(each.values).sum()) for each in series)
    found = [f"{ranges:,} known only within a range"] if ranges else []
    return [*found, counted(gaps, "gap")] if gaps else found


def in_one_line(phrases: list[str], where: Mapping[str, str], span: str, remarks: list[str]) -> str:
    chosen = [f"{column} is {label}" for column, label in where.items()]
    among = f" where {' and '.join(chosen)}" if chosen else ""
    return f"{' and '.join(phrases)}{among}, {span} ({'; '.join(remarks)})"
