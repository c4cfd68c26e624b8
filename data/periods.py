"""Weeks and months by their numbers: in a year, in a season, or with neither.

ISO weeks begin on Monday, and the CDC's (MMWR) on Sunday. They differ in which years have 53.
"""

import re
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple

import epiweeks

ISO_WEEKS = "iso-weeks"
CDC_WEEKS = "cdc-weeks"
MONTHS = "months"
WEEKS = (ISO_WEEKS, CDC_WEEKS)
CALENDARS = (*WEEKS, MONTHS)
PERIODS_IN_A_YEAR = {"week": 52, "month": 12}  # and some years have one more week

_WEEK = "w|wk|week|kw|cw|ew|se|s|semana|semaine"
_YEAR = "(?P<year>[12][0-9]{3})"
_NUMBER = "(?P<number>[0-9]{1,2})"
_LETTERS = rf"(?:(?P<week>{_WEEK})|(?P<month>m))"
_GAP = r"[\s,./_-]"
_SPELLINGS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"X?{_YEAR}{_GAP}*{_LETTERS}{_GAP}*{_NUMBER}",  # 2015-W23, 2015 week 23, 2015m6
        rf"{_LETTERS}{_GAP}*{_NUMBER}(?:{_GAP}+| of ){_YEAR}",  # Week 23, 2015
        rf"X?{_YEAR}{_GAP}+{_NUMBER}",  # 2015-23
        rf"{_NUMBER}{_GAP}+{_YEAR}",  # 23/2015
        r"X?(?P<year>(?:19|20)[0-9]{2})(?P<number>[0-5]?[0-9])(?:\.0)?",  # 201523
    )
]


class Period(NamedTuple):
    year: int
    number: int
    calendars: tuple[str, ...]  # those that its spelling allows


def parse_period(text: str) -> Period | None:
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text):
            letters = match.groupdict()
            calendars: tuple[str, ...] = CALENDARS
            if letters.get("week"):
                calendars = WEEKS
            elif letters.get("month"):
                calendars = (MONTHS,)
            return Period(int(match["year"]), int(match["number"]), calendars)
    return None


def first_day(period: Period, calendar: str) -> datetime | None:
    """None if the calendar has no such period."""
    if calendar not in period.calendars:
        return None
    try:
        if calendar == MONTHS:
            return datetime(period.year, period.number, 1)
        system = "iso" if calendar == ISO_WEEKS else "cdc"
        day = epiweeks.Week(period.year, period.number, system).startdate()
    except ValueError:
        return None
    return datetime(day.year, day.month, day.day)


def start_of_season(numbers: Sequence[float], per_year: int) -> float | None:
    """The first number of a season that runs through the new year, if their order shows one.

    48, 50, 52, 2, 4 start at 48, and so they do if they are listed backwards.
    """
    distinct = list(dict.fromkeys(numbers))
    # Two numbers alone may as well be listed backwards.
    least_fall = per_year / 2 if len(distinct) > 2 else per_year * 0.8
    for order in (distinct, distinct[::-1]):
        falls = [before - after for before, after in pairwise(order) if after < before]
        if len(falls) == 1 and falls[0] > least_fall and order[-1] < order[0]:
            return order[0]
    return None


def after_the_break(numbers: Sequence[float], per_year: int) -> float | None:
    """The number that follows their longest gap, unless that gap is the one at the new year."""
    ordered = sorted(set(numbers))
    over_new_year = max(ordered[0] + per_year - ordered[-1], 1)
    gap, after = max(((b - a, b) for a, b in pairwise(ordered)), default=(0, None))
    return after if gap > over_new_year else None
