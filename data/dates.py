"""How dates are spelt, and the calendar that turns them into a model's times.

A date is read in three steps:

1. A time of day, if there is one, is taken off its end.
2. `_REWRITES` bring the rest to a plain form: "June 1st, 2015" becomes "Jun 1 2015".
3. The first of `SPELLINGS` that fits the plain form gives the date.

To accept a new spelling, add a row to `SPELLINGS`. The tests read each row's example. If
`strptime` has no pattern for it, add a row to `_REWRITES` that turns it into one that it has.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property, partial

import numpy as np

from epitwin.base.errors import ModelError

DAY_FIRST = "day-first"
MONTH_FIRST = "month-first"
YEAR_FIRST = "year-first"
ORDERS = (DAY_FIRST, MONTH_FIRST, YEAR_FIRST)


@dataclass(frozen=True)
class Spelling:
    pattern: str  # for `strptime`, of the plain form, which has spaces for all punctuation
    example: str  # Monday 1 June 2015, as somebody would write it
    order: str | None = None  # one of ORDERS, if it could be taken for another

    @cached_property
    def shape(self) -> str:
        return "".join(_SHAPES[field] for field in self.pattern.split())


# What each field of a pattern looks like: a long number, a short one, or a word.
_SHAPES = {"%Y": "N", "%y": "n", "%m": "n", "%d": "n", "%b": "w", "%a": "w"}
_SHAPES |= {"%G": "N", "W%V": "w", "%u": "n"}

ISO = Spelling("%Y %m %d", "2015-06-01")
SPELLINGS = (
    ISO,
    Spelling("%d %b %Y", "1 June 2015"),
    Spelling("%b %d %Y", "June 1st, 2015"),
    Spelling("%d %b %y", "01-Jun-15"),
    Spelling("%b %d %y", "Jun 1, 15"),
    Spelling("%Y %b %d", "2015 Jun 1"),
    Spelling("%a %d %b %Y", "Monday, 1 June 2015"),
    Spelling("%d %m %Y", "01/06/2015", DAY_FIRST),
    Spelling("%d %m %y", "1.6.15", DAY_FIRST),
    Spelling("%m %d %Y", "06/01/2015", MONTH_FIRST),
    Spelling("%m %d %y", "6/1/15", MONTH_FIRST),
    Spelling("%y %m %d", "15-06-01", YEAR_FIRST),
    Spelling("%y %b %d", "15-Jun-01", YEAR_FIRST),
    Spelling("%G W%V %u", "2015-W23-1"),
    # A month stands for its first day. Those like 2015-06 may be weeks, and are in periods.py.
    Spelling("%b %Y", "June 2015"),
    Spelling("%Y %b", "2015 Jun"),
)

_ISO_DAY = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
COMPACT = re.compile(r"\A((?:19|20)[0-9]{2})([01][0-9])([0-3][0-9])\Z")
# (regular expression, replacement), each applied in turn.
_REWRITES = (
    (COMPACT, r"\1 \2 \3"),  # 20150601 to 2015 06 01
    (re.compile(r"^([0-9]{2})([0-9]{2})([0-9]{2})$"), r"\1 \2 \3"),  # 150601 to 15 06 01
    (re.compile(r"^X(?=[0-9])"), ""),  # X2015.06.01, as R writes a heading
    (re.compile(r"^([0-9-]{10})(/| to | - )[0-9-]{10}$"), r"\1"),  # a span to its first day
    (re.compile(r"^([0-9]{1,2})([A-Za-z]{3})([0-9]+)$"), r"\1 \2 \3"),  # SAS's 01JUN2015
    (re.compile(r"(?<=[0-9])(st|nd|rd|th)\b"), ""),  # 1st to 1
    (re.compile(r"([^\W\d_]{3})[^\W\d_]*"), r"\1"),  # June to Jun: a word to its first 3 letters
    (re.compile(r"[\s,./_-]+"), " "),  # punctuation to one space
)
_LONGEST_DATE = 80  # characters

_TIME_OF_DAY = re.compile(
    r"(?:[T ]|(?<=[A-Za-z][0-9]{4}):)(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})"
    r"[0-9:.]*"  # seconds, which are ignored
    r"\s?(?P<half>[AP]M)?"
    r"(Z|[-+][0-9:]+)?$"  # a time zone, which is ignored
)

_SECONDS_PER_DAY = 86_400
DAYS_PER_UNIT = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}


def parse_date(text: str, spellings: Sequence[Spelling] = SPELLINGS) -> datetime | None:
    """`text` as a date, by the first of the spellings that fits it."""
    if len(text) > _LONGEST_DATE:
        return None
    time_of_day = _TIME_OF_DAY.search(text)
    if time_of_day:
        text = text[: time_of_day.start()]
    if _ISO_DAY.fullmatch(text):  # the commonest, read without the slow steps
        readers = [partial(datetime.fromisoformat, text)] if ISO in spellings else []
    else:
        plain = _plain_form(text)
        shape = "".join(map(_shape, plain.split()))
        patterns = [spelling.pattern for spelling in spellings if spelling.shape == shape]
        readers = [partial(datetime.strptime, plain, pattern) for pattern in patterns]
    for read in readers:
        try:
            date = read()
            return _at_time_of_day(date, time_of_day) if time_of_day else date
        except ValueError:
            continue
    return None


def _plain_form(text: str) -> str:
    for expression, replacement in _REWRITES:
        text = expression.sub(replacement, text)
    return text.strip()


def _shape(field: str) -> str:
    if not field.isdigit():
        return "w"
    return "N" if len(field) > 2 else "n"


def _at_time_of_day(date: datetime, time_of_day: re.Match[str]) -> datetime:
    hour = int(time_of_day["hour"])
    if time_of_day["half"] == "AM":
        hour = hour % 12
    elif time_of_day["half"] == "PM":
        hour = hour % 12 + 12
    return date.replace(hour=hour, minute=int(time_of_day["minute"]))


def is_date(text: str) -> bool:
    return parse_date(text) is not None


def origin_date(origin: object) -> datetime | None:
    """The date that a user gives for t = 0, which must be spelt year, month, day."""
    return parse_date(str(origin), [ISO])


def date_in_words(date: datetime) -> str:
    """As in 1 Jun 2015."""
    return f"{date.day} {date:%b} {date.year}"


@dataclass(frozen=True)
class Calendar:
    """Turns dates into a model's times, and back.

    Attributes
    ----------
    origin : datetime
        The moment that is t = 0.
    days_per_unit : float
        The length of the model's unit of time.
    """

    origin: datetime
    days_per_unit: float

    def times(self, dates: Sequence[datetime]) -> np.ndarray:
        seconds = np.array([(date - self.origin).total_seconds() for date in dates])
        return seconds / _SECONDS_PER_DAY / self.days_per_unit

    def dates(self, times: np.ndarray | float) -> np.ndarray:
        """To the minute."""
        minutes = np.round(np.multiply(times, self.days_per_unit * _SECONDS_PER_DAY / 60))
        return np.datetime64(self.origin, "m") + minutes.astype("timedelta64[m]")

    def text(self, t: float) -> str:
        """As in 2015-06-01, with the time of day only if the unit is less than a day."""
        return str(np.datetime_as_string(self.dates(t), "m" if self.days_per_unit < 1 else "D"))


def unit_name(time_unit: str) -> str:
    """A model's unit of time as DAYS_PER_UNIT would have it."""
    return time_unit.casefold().removesuffix("s")


def days_per_unit(time_unit: str) -> float:
    if unit_name(time_unit) not in DAYS_PER_UNIT:
        raise ModelError(
            f"it has dates, so the model needs a time_unit of {', '.join(DAYS_PER_UNIT)}. "
            'Add one, as in time_unit = "day".'
        )
    return DAYS_PER_UNIT[unit_name(time_unit)]
