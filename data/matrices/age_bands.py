"""The ages that a label stands for, such as 0-4, [0,5), X0.4, 65+ or "elderly"."""

import math
import re
from typing import NamedTuple


class Band(NamedTuple):
    """Its ends as written. Whether they belong to it is seldom clear, so each may be a year out."""

    low: float
    high: float

    def agrees_with(self, other: "Band") -> bool:
        """The oldest band is often closed in one place and open in another: 75-80 and 75+."""
        overlap = max(self.low, other.low) < min(self.high, other.high) or self == other
        is_open = math.inf in (self.high, other.high)
        same_high = is_open or abs(self.high - other.high) <= 1
        return overlap and same_high and abs(self.low - other.low) <= 1


_LONGEST_LABEL = 200  # characters; the patterns are slow on long runs of spaces
_AGE = r"(?<![0-9])([0-9]{1,3})(?![0-9])"
_YEARS = r"\s*(?:years?|yrs?|y)?[\s_]*"
_OTHER_UNIT = re.compile(r"(?<![a-z])(?:m|mo|mos|months?|w|wks?|weeks?|d|days?)(?![a-z])")
_AGE_WITH_UNIT = re.compile(rf"(<)?\D*{_AGE}[^a-z]*(?:to[^a-z]*)?([dwmy])[a-z]*\W*")
_DAYS = {"d": 1, "w": 7, "m": 30.4, "y": 365.25}
_FROM_TO = [
    re.compile(rf"{_AGE}{_YEARS}(?:[-\u2010-\u2015\u2212_]|to)[\s_]*(?:<|under)?\s*y?{_AGE}"),
    re.compile(rf"[\[(]\s*{_AGE}\s*[,;]\s*{_AGE}\s*[\])]"),
    re.compile(rf"^x\.?{_AGE}\.{_AGE}\.?$"),  # what R makes of 0-4 or [0,5) as a column's name
]
_FROM = [
    re.compile(rf"{_AGE}{_YEARS}(?:\+|plus|p$|(?:and|or|&)[\s_]*(?:over|older|above|more|up))"),
    re.compile(rf"(?:>=?|\u2265|over|above|older than|(?<![a-z])ge)[\s_]*{_AGE}"),
    re.compile(rf"[\[(]\s*{_AGE}\s*[,;]\s*(?:inf|na|\u221e)"),
    re.compile(rf"^x{_AGE}\.$"),  # R's name for 65+
]
_UP_TO = [
    re.compile(rf"(?:<=?|\u2264|under|below|less than|up to|(?<![a-z])(?:lt|u))[\s_]*{_AGE}"),
    re.compile(rf"{_AGE}{_YEARS}(?:and|or|&)[\s_]*(?:under|younger|below|less)"),
]

# Everyday words for ages, from the youngest to the oldest.
_STAGES_OF_LIFE = (
    {"infant", "infants", "baby", "babies"},
    {"child", "children", "kid", "kids", "young", "younger", "youth", "juvenile", "juveniles"},
    {"teen", "teens", "teenagers", "adolescent", "adolescents"},
    {"adult", "adults", "middle", "mid"},
    {"old", "older", "elder", "elders", "elderly", "senior", "seniors"},
)


def age_band(label: str) -> Band | None:
    """The band of years that a label holds anywhere in it, if any."""
    text = label.casefold()
    if len(text) > _LONGEST_LABEL or _OTHER_UNIT.search(text):
        return None
    for pattern in _FROM_TO:
        if (found := pattern.search(text)) and int(found[1]) <= int(found[2]):
            return Band(int(found[1]), int(found[2]))
    for pattern in _FROM:
        if found := pattern.search(text):
            return Band(int(found[1]), math.inf)
    for pattern in _UP_TO:
        if found := pattern.search(text):
            return Band(0, int(found[1]))
    return None


def youngest_first(labels: list[str]) -> list[int] | None:
    """Their positions by age, if they are all different bands, or stages of life."""
    for measure in (age_band, _stage_of_life, _first_age_in_days):
        ages = [age for label in labels if (age := measure(label)) is not None]
        if len(set(ages)) == len(labels):
            return sorted(range(len(ages)), key=ages.__getitem__)
    return None


def _first_age_in_days(label: str) -> float | None:
    """Of a band with a unit, such as "6-11 months", "<1y" or "0-5m"."""
    found = _AGE_WITH_UNIT.fullmatch(label.casefold()) if len(label) <= _LONGEST_LABEL else None
    if not found:
        return None
    return 0 if found[1] else int(found[2]) * _DAYS[found[3]]


def _stage_of_life(label: str) -> int | None:
    word = label.casefold()
    return next((stage for stage, words in enumerate(_STAGES_OF_LIFE) if word in words), None)
