"""Dates and weeks without a year, which would pass for plain numbers and be put in their order."""

import re
from itertools import pairwise

from epitwin.base.errors import ModelError
from epitwin.data.body import Body, Columns
from epitwin.data.dates import ORDERS
from epitwin.data.options import NUMBERS
from epitwin.data.time_parts import PART, number_of
from epitwin.data.time_words import mentions, unit_of
from epitwin.data.times import Numbered, Times

_DAY_AND_MONTH = re.compile(r"([0-9]{1,2})\.([0-9]{1,2})")
_IF_NUMBERS = f"If they are the model's times, give --dates {NUMBERS}."


def check_numbers(body: Body, columns: Columns, times: Times) -> list[str]:
    """Refuses those that are surely days of months. Returns any doubts about others."""
    if not isinstance(times.reading, Numbered) or body.options.dates == NUMBERS:
        return []
    _check_day_beside_month(body, columns[0])
    notes = _on_points(body, body.heading(columns), [text for _, text in times.distinct])
    numbers = times.reading.numbers[times.of_row].tolist()
    falls = {(before, after) for before, after in pairwise(numbers) if after < before}
    if len(falls) == 1 and numbers[-1] < numbers[0] and len(times.distinct) > 2:
        [(before, after)] = falls
        notes.append(
            f"the times fall back from {before:g} to {after:g}, and are sorted as numbers. If they "
            "are weeks, head their column 'week'. If they are days of a month or a year, write "
            f"them as dates. {_IF_NUMBERS}"
        )
    return notes


def _check_day_beside_month(body: Body, column: int) -> None:
    """Days that count on from t = 0 may have their months beside them too."""
    units = [None if i in body.value_columns else unit_of(x) for i, x in enumerate(body.header)]
    if units[column] not in ("day", "month") or not {"day", "month"} <= set(units):
        return
    day, month = (column if units[column] == x else units.index(x) for x in ("day", "month"))
    pairs = {(row.cells[day], row.cells[month]) for row in body.rows}
    if not all(d.isdecimal() and len(d) < 3 and m and PART.fullmatch(m) for d, m in pairs):
        return
    days, months = zip(*sorted((int(d), m) for d, m in pairs), strict=True)
    if days[0] < 1 or days[-1] > 31 or (column == month and len(set(months)) == len(days)):
        return
    changes = [(number_of(a), number_of(b)) for a, b in pairwise(months) if a != b]
    if len(changes) >= len(set(months)) or any(a and b and (b - a) % 12 > 1 for a, b in changes):
        raise ModelError(
            f"'{body.header[day]}' and '{body.header[month]}' give dates without a year. "
            f"Add a column of years, as 2015. {_IF_NUMBERS}"
        )


def _on_points(body: Body, heading: str, texts: list[str]) -> list[str]:
    """02.03 is a date, but 2.3 may well be a decimal."""
    matches = [match for text in texts if (match := _DAY_AND_MONTH.fullmatch(text))]
    parts = [sorted(map(int, match.groups())) for match in matches]
    if len(parts) < len(texts) or not all(1 <= low <= 12 and high <= 31 for low, high in parts):
        return []
    doubt = (
        f"times such as '{texts[0]}' seem to be dates without a year, and not decimals. "
        f"Write them as 2015-01-31. {_IF_NUMBERS}"
    )
    says_dates = mentions(heading, "^date|date$|datum|fecha")
    is_padded = all(len(match[2]) == 2 for match in matches)
    has_leading_zero = any(text.startswith("0") for text in texts)
    if body.options.dates in ORDERS or has_leading_zero or (says_dates and is_padded):
        raise ModelError(doubt)
    return [doubt] if says_dates else []
