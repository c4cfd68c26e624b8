"""A column of times, as numbers or dates, and the model's times that it gives."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache
from itertools import pairwise

import numpy as np

from epitwin.base.errors import ModelError
from epitwin.data.calendars import Dated, fitting_readings, read_dates
from epitwin.data.cells import Cell, is_missing, is_number, read_numbers, unmarked
from epitwin.data.dates import (
    COMPACT,
    DAYS_PER_UNIT,
    ORDERS,
    Calendar,
    days_per_unit,
    is_date,
    origin_date,
    unit_name,
)
from epitwin.data.options import NUMBERS, TableOptions
from epitwin.data.periods import (
    CALENDARS,
    PERIODS_IN_A_YEAR,
    after_the_break,
    first_day,
    parse_period,
    start_of_season,
)
from epitwin.data.tables import OtherTable
from epitwin.data.time_words import WEEK_WORDS, mentions, unit_of

# Times that begin later than both of these, such as years or Excel's day numbers, need an origin.
_LATEST_START = 1000
_LATEST_START_IN_SPANS = 5  # a span is the time from the first row to the last
_LATEST_YEAR = 2100
_LARGEST_TIME = 1e100  # so that no change of unit overflows
_AGREEMENT = 0.11  # of a step, so that months agree with their numbers
_WITH_UNIT = re.compile(r"(?P<unit>[^\W\d_]+)[\s._-]?(?P<number>[0-9]+(?:\.[0-9]+)?)")  # Week 3
_SHORT_UNITS = {"w": "week", "d": "day"}
_SIX_DIGITS = re.compile(r"[0-9]{6}(?:\.0)?")
_WEEK_1_OR_10 = re.compile(r"[0-9]{4}[.,][1-5]")  # since a number loses its last 0


@dataclass(frozen=True)
class Numbered:
    """A column of numbers. Weeks or months that pass the new year count on, as 53, 54, ..."""

    numbers: np.ndarray
    unit: str | None = None  # that they count in, if the table says
    scale: float = 1.0  # from that to the model's unit
    per_year: int | None = None  # if they pass the new year
    notes: tuple[str, ...] = ()

    @property
    def is_as_written(self) -> bool:
        return self.scale == 1 and not self.per_year

    @property
    def are_periods(self) -> bool:
        """Whether they are names of weeks or months, as dates are, and not times since t = 0."""
        return self.unit in PERIODS_IN_A_YEAR and not self.is_as_written


@dataclass(frozen=True)
class Times:
    """Those of a table's rows."""

    distinct: list[Cell]  # each text, with the first line that has it
    reading: Dated | Numbered  # of those
    of_row: np.ndarray  # which of them each row has

    def elapsed(self, time_unit: str) -> np.ndarray:
        """In the model's unit, since the first row."""
        if isinstance(self.reading, Dated):
            times = self.reading.days / days_per_unit(time_unit)
        else:
            times = self.reading.numbers * self.reading.scale
        return (times - times[0])[self.of_row]


@lru_cache(maxsize=4096)  # a long table asks about each of its dates many times
def is_dated(text: str) -> bool:
    """Whether it is a date, or a week or month of some year, and not merely a number."""
    if is_number(text):
        return bool(COMPACT.match(text) or (_SIX_DIGITS.fullmatch(text) and parse_period(text)))
    text = unmarked(text)
    return any(map(str.isdigit, text)) and bool(parse_period(text) or is_date(text))


def unit_and_number(text: str) -> tuple[str | None, str]:
    """Of a cell such as "Week 3". Any other is returned whole, with no unit."""
    if match := _WITH_UNIT.fullmatch(text):
        unit = _SHORT_UNITS.get(match["unit"].lower()) or unit_of(match["unit"])
        if unit in DAYS_PER_UNIT:
            return unit, match["number"]
    return None, text


def is_time(text: str) -> bool:
    return is_number(text) or is_number(unit_and_number(unmarked(text))[1]) or is_dated(text)


def read_times(
    cells: list[Cell],
    heading: str,
    time_unit: str,
    options: TableOptions,
    is_one_series: Callable[[], bool] = lambda: False,
) -> Times:
    """`options` has the table's decimal mark. Only one series can go round the year twice."""
    if not cells:
        raise OtherTable("it has a header but no rows of data.")
    places: dict[str, int] = {}
    distinct: list[Cell] = []
    for line, text in cells:
        if text not in places:
            if is_missing(text):
                raise ModelError(f"line {line} has a value but no time. Fill it in.")
            places[text] = len(distinct)
            distinct.append((line, unmarked(text)))
    of_row = np.array([places[text] for _, text in cells])
    if _holds_dates(distinct, heading, time_unit, options):
        return Times(distinct, read_dates(distinct, heading, time_unit, options), of_row)

    plain = _numbered(distinct, heading, time_unit, options)
    if options.dates == NUMBERS or not _are_numbers_in_a_year(plain):
        return Times(distinct, plain, of_row)
    if (years := _year_after_year(plain, of_row)) and is_one_series():
        return Times(cells, years, np.arange(len(cells)))
    return Times(distinct, _through_the_new_year(plain), of_row)


def _holds_dates(cells: list[Cell], heading: str, time_unit: str, options: TableOptions) -> bool:
    """Those like 20150601 and 201523 are numbers too."""
    texts = [text for _, text in cells]
    if options.dates == NUMBERS:
        return False
    if not is_number(unit_and_number(texts[0])[1]) or all(map(COMPACT.match, texts)):
        return True
    are_six_digits = all(map(_SIX_DIGITS.fullmatch, texts))
    if are_six_digits and options.dates in ORDERS:
        return True
    if not all(map(parse_period, texts)):
        return False
    if options.dates in CALENDARS:
        return True
    if not are_six_digits:  # 20153 or 2015.23 may be weeks
        if not mentions(heading, WEEK_WORDS):
            return False
        for text in filter(_WEEK_1_OR_10.fullmatch, texts):
            raise ModelError(
                f"'{text}' may be week {text[-1]} or {text[-1]}0. Write weeks as 2015-W01, or "
                f"give --dates {NUMBERS} if they are none."
            )
        return options.origin is None or not texts[0].isdigit()
    if options.origin is None or not is_number(str(options.origin)):
        return True
    # From an origin such as 201500, they are plain numbers where that comes to the same.
    numbers = np.array([float(text) for text in texts])
    if (numbers // 100 != float(options.origin) // 100).any():
        return True
    if unit_name(time_unit) not in DAYS_PER_UNIT:
        return False
    readings = fitting_readings(cells, heading, None)
    scale = days_per_unit(time_unit)
    return not any(agree(numbers - numbers[0], each.days / scale) for each in readings)


def agree(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two readings of the time since the first row are the same."""
    steps = np.diff(np.unique(first))
    return bool(abs(first - second).max() <= _AGREEMENT * (steps.min() if len(steps) else 0))


def _numbered(cells: list[Cell], heading: str, time_unit: str, options: TableOptions) -> Numbered:
    own_unit, _ = unit_and_number(cells[0][1])
    if own_unit:
        pairs = [(line, text, *unit_and_number(text)) for line, text in cells]
        bare = [(line, number if unit == own_unit else text) for line, text, unit, number in pairs]
        numbers = read_numbers(bare, ".", "")
    else:
        numbers = read_numbers(cells, options.decimal, "")
    for row in np.flatnonzero(abs(numbers) > _LARGEST_TIME)[:1]:
        raise ModelError(f"line {cells[row][0]} has a number too large for a time. Mend it.")
    unit = own_unit or unit_of(heading)
    if options.dates == NUMBERS or unit is None or unit not in DAYS_PER_UNIT:
        return Numbered(numbers)
    model_days = DAYS_PER_UNIT.get(unit_name(time_unit), DAYS_PER_UNIT[unit])
    scale = DAYS_PER_UNIT[unit] / model_days
    steps = np.diff(np.unique(numbers))
    if scale > 1 and len(steps) and not own_unit and not (steps % scale).any():
        return Numbered(numbers)  # weeks 0, 7, 14 are already in days
    return Numbered(numbers, unit, scale)


def _are_numbers_in_a_year(plain: Numbered) -> bool:
    if plain.unit not in PERIODS_IN_A_YEAR:
        return False
    most = PERIODS_IN_A_YEAR[plain.unit] + (plain.unit == "week")
    return bool(np.isin(plain.numbers, range(1, most + 1)).all())


def _length_of_year(plain: Numbered) -> int:
    return max(PERIODS_IN_A_YEAR[str(plain.unit)], int(plain.numbers.max()))


def _year_after_year(plain: Numbered, of_row: np.ndarray) -> Numbered | None:
    """For each row, if some numbers come again and each row is the period after the last."""
    if len(of_row) == len(plain.numbers):
        return None
    usual = PERIODS_IN_A_YEAR[str(plain.unit)]
    written = plain.numbers[of_row]
    if all(b == a + 1 or (b == 1 and a >= usual) for a, b in pairwise(written.tolist())):
        return replace(plain, numbers=written[0] + np.arange(len(written)), per_year=usual)
    return None


def _through_the_new_year(plain: Numbered) -> Numbered:
    numbers, per_year = plain.numbers, _length_of_year(plain)
    start = start_of_season(numbers.tolist(), per_year)
    if start is not None:
        counted_on = np.where(numbers < start, numbers + per_year, numbers)
        return replace(plain, numbers=counted_on, per_year=per_year)
    start = after_the_break(numbers.tolist(), per_year)
    if start is None or np.ptp(numbers) < per_year - 1:
        return plain
    doubt = (
        f"the {plain.unit}s may be a season that starts at {start:g}, and not one year with a gap. "
        "List a season's rows in their order, or add a column of years."
    )
    if plain.scale != 1:
        raise ModelError(doubt)
    return replace(plain, notes=(doubt,))  # in the model's own unit, they are times as they stand


def model_times(times: Times, time_unit: str, origin: object) -> tuple[np.ndarray, Calendar | None]:
    """Of each row, from the user's `origin`. Without one, the first date or week is t = 0."""
    reading = times.reading
    if isinstance(reading, Numbered):
        return _from_origin(reading, origin)[times.of_row], None
    calendar = Calendar(_first_date(reading, origin), days_per_unit(time_unit))
    return calendar.times(reading.dates)[times.of_row], calendar


def _first_date(reading: Dated, origin: object) -> datetime:
    if origin is None:
        return min(reading.dates)
    if reading.are_periods and _WEEK_1_OR_10.fullmatch(str(origin)):
        raise ModelError(f"--origin {origin} may have lost a 0. Write it as 2015-W01 or 2015-01.")
    period = parse_period(str(origin)) if reading.are_periods else None
    start = first_day(period, reading.ways[0]) if period else origin_date(origin)
    if start is None:
        raise ModelError(f"its times are dates, so write --origin '{origin}' as 2015-01-31.")
    return start


def _from_origin(reading: Numbered, origin: object) -> np.ndarray:
    numbers = reading.numbers
    first = numbers.min()
    if origin is None:
        if first > _LATEST_START and first > _LATEST_START_IN_SPANS * np.ptp(numbers):
            together = " If they are years beside weeks, name both, as in --time YEAR,WEEK."
            raise ModelError(
                f"its times start at {first:g}, far from t = 0. Say which time the model "
                f"starts at, as in --origin {first:g}, or write them as dates."
                + (together if first <= _LATEST_YEAR else "")
            )
        start = first if reading.are_periods else 0
    else:
        try:
            start = float(origin)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            raise ModelError(
                f"its times are numbers, so --origin '{origin}' must be one."
            ) from None
    if abs(start) > _LARGEST_TIME:
        raise ModelError(f"--origin {start:g} is too large for a time. Mend it.")
    return (numbers - start) * reading.scale


def check_none_before_the_start(times: np.ndarray) -> None:
    if times.min() < 0:
        raise ModelError("it has times before t = 0. Give an earlier --origin.")
