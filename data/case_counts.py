"""The times of single cases, counted by period.

As in a table of counts, a date stands for the end of its day. So t = 0 is the end of the day before
the first case, and the first day's cases are counted.
"""

import math
from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import ModelError
from epitwin.data.calendars import Dated
from epitwin.data.cells import Cell
from epitwin.data.dates import Calendar, days_per_unit
from epitwin.data.periods import MONTHS
from epitwin.data.times import Numbered, Times, check_none_before_the_start, model_times

_ROUNDING = 1e-9  # of a period


class Cases(NamedTuple):
    """When each case came, and the periods in which they are counted."""

    times: list[np.ndarray]  # for each column of dates
    ends: np.ndarray  # of the periods. The last ends with the last case
    period: float
    calendar: Calendar | None

    @property
    def beginnings(self) -> np.ndarray:
        return np.append(0 if self.ends[0] else -self.period, self.ends[:-1])

    def counted(self, times: np.ndarray) -> np.ndarray:
        periods = np.searchsorted(self.ends, times - _ROUNDING * self.period)
        return np.bincount(periods, minlength=len(self.ends)).astype(float)

    def rows(self) -> list[Cell]:
        """A period is on no one line."""
        name = self.calendar.text if self.calendar else "{:g}".format
        return [(0, name(end)) for end in self.ends.tolist()]


def cases_in(columns: list[Times], time_unit: str, origin: object, period: float | None) -> Cases:
    """By default a period is the step in which the times are written: a day, a week, or 1."""
    dated = [times.reading for times in columns if isinstance(times.reading, Dated)]
    if dated and len(dated) < len(columns):
        raise ModelError("some columns of the cases have dates and others numbers. Use one kind.")
    if dated:
        days = _days_in_a_step(dated)
        step = days / days_per_unit(time_unit)
        has_hours = any(date.hour or date.minute for each in dated for date in each.dates)
        if has_hours and period and period < step:
            step = period
        else:
            columns = list(map(_without_hours, columns))
            _check_whole_steps(period, step)
        first = min(min(each.dates) for each in dated).replace(hour=0, minute=0)
        if origin is None and first.year > 1:  # no date comes before the year 1
            origin = first - timedelta(days=step * days_per_unit(time_unit))
    else:
        numbered = [times.reading for times in columns if isinstance(times.reading, Numbered)]
        step = numbered[0].scale
        if origin is None and numbered[0].are_periods:
            origin = min(each.numbers.min() for each in numbered) - 1
    found = [model_times(times, time_unit, origin) for times in columns]
    every = np.concatenate([times for times, _ in found])
    check_none_before_the_start(every)
    period = period or step
    return Cases([times for times, _ in found], _ends(every, period), period, found[0][1])


def _days_in_a_step(readings: list[Dated]) -> int:
    if any(MONTHS in reading.ways for reading in readings):
        raise ModelError("its cases have only months. Count them, and give a row for each month.")
    return 7 if any(reading.are_periods for reading in readings) else 1


def _without_hours(times: Times) -> Times:
    assert isinstance(times.reading, Dated)
    days = [date.replace(hour=0, minute=0) for date in times.reading.dates]
    return replace(times, reading=replace(times.reading, dates=days))


def _check_whole_steps(period: float | None, step: float) -> None:
    if period and not math.isclose(period / step, round(period / step), rel_tol=1e-3):
        raise ModelError(
            f"its cases are dated in steps of {step:.6g}, so --period {period:g} would divide them "
            "unevenly. Give a multiple of that."
        )


def _ends(times: np.ndarray, period: float) -> np.ndarray:
    """Cases at t = 0 have a period of their own, which lies before the start."""
    count = times.max() / period - _ROUNDING
    if count > limits.LINE_LIST_PERIODS:
        raise ModelError(
            f"its cases span more than {limits.LINE_LIST_PERIODS:,} periods. "
            "Check their dates, or give a longer --period."
        )
    ends = period * np.arange(1 if times.min() > 0 else 0, max(math.ceil(count), 1) + 1)
    return np.unique(np.minimum(ends, times.max()))
