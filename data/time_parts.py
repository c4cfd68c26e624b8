"""Times that take several columns, such as a year or a season, and a week."""

import math
import re
from collections.abc import Sequence

from epitwin.base.errors import ModelError
from epitwin.data.cells import is_number, unmarked
from epitwin.data.labels import filled_down
from epitwin.data.periods import PERIODS_IN_A_YEAR, after_the_break, start_of_season
from epitwin.data.time_words import SEASON, unit_of

YEAR = re.compile(r"([12][0-9]{3})(?:\.0)?(\s?[-/\N{EN DASH}]\s?(?:[12][0-9])?[0-9]{2})?")
PART = re.compile(r"[^\W\d_]*\.?\s?(?:[0-9]{1,2}(?:\.0)?)?")  # 48, W48 or Nov


def joined(years: Sequence[str], parts: list[list[str]], headings: list[str]) -> list[str]:
    """As in 2019-48 or 2019-11-25, for each row."""
    bare = [[re.sub(r"\.0$", "", unmarked(text)) for text in filled] for filled in parts]
    if len(bare) > 1:
        bare[0] = list(filled_down(bare[0]))
    numbered = _years(
        filled_down(years), bare[0], unit_of(headings[1]), unit_of(headings[0]) == SEASON
    )
    return ["-".join(row) if all(row) else "" for row in zip(numbered, *bare, strict=True)]


def _years(
    labels: Sequence[str], parts: list[str], unit: str | None, are_seasons: bool
) -> list[str]:
    """The year of each row. In a season such as 2019/20, the early weeks are in the second."""
    matches = {label: YEAR.fullmatch(unmarked(label)) for label in set(labels)}
    years = [match[1] if (match := matches[label]) else label for label in labels]
    seasons: dict[str, dict[int, int]] = {}
    for row, label in enumerate(labels):
        if (match := matches[label]) and (match[2] or are_seasons):
            seasons.setdefault(label, {})[row] = number_of(parts[row])
    for label, numbers in seasons.items():
        start = _start(label, list(numbers.values()), PERIODS_IN_A_YEAR.get(unit or "week", 12))
        for row, number in numbers.items():
            years[row] = str(int(years[row]) + (number < start))
    return years


def number_of(part: str) -> int:
    """Of a week or a month. A name that is not known gives 0."""
    if digits := re.search("[0-9]{1,2}$", part):
        return int(digits[0])
    months = "jan feb mar apr may jun jul aug sep oct nov dec"
    return months.find(part[:3].lower()) // 4 + 1


def _start(season: str, numbers: list[int], per_year: int) -> float:
    """The number of the first week or month of a season."""
    start = start_of_season(numbers, per_year) or after_the_break(numbers, per_year)
    if start:
        return start
    if not is_number(season) and min(numbers) == 1 and max(numbers) >= per_year:
        raise ModelError(
            f"it does not show where the season {season} starts. List its rows in their order."
        )
    # They are all in one year: the first if they are late in it, or if it alone is named.
    is_in_the_first = min(numbers) + max(numbers) > per_year or is_number(season)
    return 0 if is_in_the_first else math.inf
