"""A column of dates, weeks or months: the ways in which it can be read, and the one to take.

Every reading that fits all the cells is listed. The user's --dates, the heading, and then the
regularity of the steps each narrow the list. What is left must agree, or the user is asked.
"""

import re
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from epitwin.base.errors import ModelError, brief
from epitwin.data.cells import Cell, remedy
from epitwin.data.dates import (
    DAY_FIRST,
    MONTH_FIRST,
    ORDERS,
    SPELLINGS,
    YEAR_FIRST,
    origin_date,
    parse_date,
    unit_name,
)
from epitwin.data.options import TableOptions
from epitwin.data.periods import (
    CALENDARS,
    CDC_WEEKS,
    ISO_WEEKS,
    MONTHS,
    WEEKS,
    first_day,
    parse_period,
    start_of_season,
)
from epitwin.data.time_words import MONTH_WORDS, WEEK_WORDS, mentions

STEP_TOLERANCE = 0.11  # a step within this share of the usual one is regular, as months are
MOST_IRREGULAR = 1 / 3  # the share of irregular steps with which a reading can still be preferred
_MUCH_SHORTER = 5  # times
_DOTTED = re.compile(r"[0-9]{1,2}\.[0-9]{1,2}\.")  # the start of 1.6.2015
_ISO_WEEK = re.compile(r"[0-9]{4}\W?[wW][0-9]+")  # as ISO 8601 writes one
_SPELLINGS_BY_ORDER = {
    order: [spelling for own in (order, None) for spelling in SPELLINGS if spelling.order == own]
    for order in ORDERS
}


@dataclass(frozen=True)
class Dated:
    """One reading of a column."""

    dates: list[datetime]  # a week or a month stands for its first day
    ways: tuple[str, ...]  # each of ORDERS or CALENDARS that gives these steps; the first is used
    notes: tuple[str, ...] = ()  # doubts, to warn of

    @property
    def days(self) -> np.ndarray:
        """Since the first cell's date."""
        return np.array([(date - self.dates[0]) / timedelta(days=1) for date in self.dates])

    @property
    def are_periods(self) -> bool:
        return self.ways[0] in CALENDARS


def read_dates(cells: list[Cell], heading: str, time_unit: str, options: TableOptions) -> Dated:
    """No two of the cells have the same text."""
    readings = fitting_readings(cells, heading, options.dates)
    if not readings[0].are_periods:
        plausible = _plausible_orders(readings, cells, time_unit)
        return _one_order(_most_regular(_merged(plausible)), cells)
    if options.dates is None and _calendars_under(heading) == list(CALENDARS):
        _check_no_short_dates(cells)
    if readings[-1].ways == (MONTHS,):
        return _as_months(readings, cells)
    _check_years_of_weeks(cells)
    return _one_calendar_of_weeks(_most_regular(_merged(readings)), cells, options.origin)


def fitting_readings(cells: list[Cell], heading: str, named: str | None) -> list[Dated]:
    """All that fit every cell, of those that the user and the heading allow."""
    if parse_period(cells[0][1]) and not (named in ORDERS and cells[0][1].isdigit()):
        ways = [named] if named in CALENDARS else _calendars_under(heading)
    else:
        ways = [named] if named in ORDERS else list(ORDERS)
    readings: list[Dated] = []
    furthest = 0
    for way in ways:
        dates = _dates_until_fault(cells, way)
        furthest = max(furthest, len(dates))
        if len(dates) == len(cells):
            readings.append(Dated(dates, (way,)))
    if not readings:
        raise _no_date(*cells[furthest], ways)
    return readings


def _calendars_under(heading: str) -> list[str]:
    says_weeks = mentions(heading, WEEK_WORDS)
    if mentions(heading, MONTH_WORDS) and not says_weeks:
        return [MONTHS]
    if mentions(heading, "mmwr|cdc"):
        return [CDC_WEEKS]
    if says_weeks:
        return [ISO_WEEKS] if mentions(heading, "^iso|iso(?:week|year|$)") else list(WEEKS)
    return list(CALENDARS)


def _dates_until_fault(cells: list[Cell], way: str) -> list[datetime]:
    dates = []
    for _, text in cells:
        if way in ORDERS:
            date = parse_date(text, _SPELLINGS_BY_ORDER[way])
        else:
            period = parse_period(text)
            date = first_day(period, way) if period else None
        if date is None:
            break
        dates.append(date)
    return dates


def _no_date(line: int, text: str, ways: list[str]) -> ModelError:
    if ways[0] in CALENDARS and parse_period(text):
        return ModelError(
            f"line {line} has '{text}', which is none of the {' or '.join(ways)} of that year. "
            f"Mend it, or name the calendar with --dates: {', '.join(CALENDARS)}."
        )
    usual = "Write dates as 2015-01-31, or name the column of times with --time."
    return ModelError(
        f"line {line} has '{brief(text)}' where a time or a date should be. {remedy(text, usual)}"
    )


def _plausible_orders(readings: list[Dated], cells: list[Cell], time_unit: str) -> list[Dated]:
    """Few write a short year first, and nobody writes the month first with dots."""
    if all(_DOTTED.match(text) for _, text in cells):
        readings = [each for each in readings if each.ways != (MONTH_FIRST,)] or readings
    *usual, last = readings
    if not usual or last.ways != (YEAR_FIRST,):
        return readings
    # Days that are mistaken for years spread a few weeks over decades.
    is_far_shorter = _MUCH_SHORTER * np.ptp(last.days) < min(np.ptp(each.days) for each in usual)
    if last.dates == usual[0].dates or (is_far_shorter and unit_name(time_unit) != "year"):
        return readings
    return usual


def _merged(readings: list[Dated]) -> list[Dated]:
    """Those that give the same times are one."""
    merged: list[Dated] = []
    for reading in readings:
        for i, other in enumerate(merged):
            are_weeks = {reading.ways[0], other.ways[0]} == set(WEEKS)
            if other.dates == reading.dates or (are_weeks and (other.days == reading.days).all()):
                merged[i] = replace(other, ways=other.ways + reading.ways)
                break
        else:
            merged.append(reading)
    return merged


def _most_regular(readings: list[Dated]) -> list[Dated]:
    if len(readings) == 1:
        return readings
    shares = [irregular_share(reading.days) for reading in readings]
    if min(shares) > MOST_IRREGULAR:
        return readings
    return [each for each, share in zip(readings, shares, strict=True) if share == min(shares)]


def usual_step(times: np.ndarray) -> float:
    """The median step between those that differ, or 0 if none do."""
    steps = np.sort(np.diff(np.unique(times)))
    return float(steps[(len(steps) - 1) // 2]) if len(steps) else 0.0


def irregular_share(times: np.ndarray) -> float:
    """Of the steps between those that differ."""
    steps, usual = np.diff(np.unique(times)), usual_step(times)
    return float(np.mean(abs(steps - usual) > STEP_TOLERANCE * usual)) if usual else 0.0


def _one_order(readings: list[Dated], cells: list[Cell]) -> Dated:
    if len(readings) == 1:
        return readings[0]
    ways = [reading.ways[0] for reading in readings]
    parts = {DAY_FIRST: "the day", MONTH_FIRST: "the month", YEAR_FIRST: "the year"}
    raise ModelError(
        f"dates such as '{cells[-1][1]}' may have {' or '.join(parts[way] for way in ways)} first. "
        f"Say which with {' or '.join(f'--dates {way}' for way in ways)}."
    )


def _check_no_short_dates(cells: list[Cell]) -> None:
    spellings = _SPELLINGS_BY_ORDER[YEAR_FIRST]
    if all(text.isdigit() and parse_date(text, spellings) for _, text in cells):
        raise ModelError(
            f"times such as '{cells[-1][1]}' may be days, or the weeks or months of a year. "
            f"Say which with --dates: {', '.join([YEAR_FIRST, *CALENDARS])}."
        )


def _as_months(readings: list[Dated], cells: list[Cell]) -> Dated:
    """Numbers that never pass 12 are seldom weeks, unless they are all in one year."""
    *weeks, months = readings
    if not weeks or len({date.year for date in months.dates}) > 1:
        return months
    note = (
        f"times such as '{cells[-1][1]}' are taken for months. If they are weeks, give "
        f"--dates {ISO_WEEKS} or --dates {CDC_WEEKS}; if not, --dates {MONTHS}."
    )
    return replace(months, notes=(note,))


def _one_calendar_of_weeks(readings: list[Dated], cells: list[Cell], origin: object) -> Dated:
    example = cells[-1][1]
    taken = readings[0]
    # The calendars give a week different dates, which matters once t = 0 is a date.
    counts_from_a_date = origin is not None and origin_date(origin) is not None
    is_in_doubt = len(readings) > 1 or (len(taken.ways) > 1 and counts_from_a_date)
    if is_in_doubt and not _ISO_WEEK.fullmatch(example):
        raise ModelError(
            f"weeks such as '{example}' may be ISO's or the CDC's (MMWR), which give different "
            f"times here. Say which with --dates {ISO_WEEKS} or --dates {CDC_WEEKS}."
        )
    return replace(taken, ways=taken.ways[:1]) if is_in_doubt else taken


def _check_years_of_weeks(cells: list[Cell]) -> None:
    """A week that straddles the new year is often given the year of its first or last day."""
    periods = [(line, text, period) for line, text in cells if (period := parse_period(text))]
    if start_of_season([period.number for *_, period in periods], 52) is None:
        return  # the rows are in no order, or cover more than a year
    for (_, _, before), (line, text, after) in pairwise(periods):
        step = (after.year - before.year, before.number, after.number)
        if step in ((0, 52, 1), (0, 53, 1), (1, 51, 52)):
            raise ModelError(
                f"line {line} has '{text}' right after week {before.number} of {before.year}, "
                "so its year seems to be wrong. Give each week the year that it is numbered in."
            )
