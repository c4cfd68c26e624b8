"""What a heading says about the times under it."""

import re
from functools import lru_cache

from epitwin.data.cells import folded, unmarked

SEASON = "season"
_LONGEST_HEADING = 100  # characters that are looked at
WEEK_WORDS = "week|wk|woche|semana|semaine|settimana|yyyyww|^kw|^ew$"
MONTH_WORDS = "month|monat|mois|^mes$|^mese$|yyyymm"

# In the order in which they are tried, so that "day of year" is a day.
_UNIT_WORDS = {
    "hour": "hour|^hr",
    "day": "day|^tag|^jour|^d[ií]a|^giorno",
    "week": WEEK_WORDS,
    "month": MONTH_WORDS,
    "year": "year|^yr|jahr|^a[nñ]n?o|^ann[ée]e",
    SEASON: "season|saison|temporada",
}
_AFTER_A_UNIT = "s?(?:no|nr|num|number|id|index|iso|cdc|mmwr|epi[a-zó]*|(?:of|since|after|from).+)?"
# Headings such as "cases per week" and "day of week" hold something else.
_NO_TIME = re.compile(
    r"per(?:hour|day|week|month|year)|this|last|prev|cases|deaths|ofweek|weekday|holiday|birth|^age"
    r"|^[a-z]*[0-9]"
)
_TIME = re.compile(r"t|times?|timesteps?|timepoint|steps?|date|datum|fecha|elapsed(?:time)?")
# What may come before a unit in a heading that is plainly the time, unlike "bed days".
_BEFORE_A_UNIT = (
    "t|time(?:in)?|elapsed|iso|cdc|mmwr|epi[a-z]*|calendar|kalender|melde|year|report(?:ing)?"
    "|onset|study|survey|sampl(?:e|ing)|sim(?:ulation)?|model|outbreak"
)
_ROW_NAME = re.compile(
    r"|unnamed[0-9]+|level0|1|index|idx|obs|nr?|no|num|number|serial|sno|run|case|entry|key"
    r"|(?:row|line|record|object|case|f|u)?(?:id|no|num|number|names?)?"
)


@lru_cache(maxsize=256)
def unit_of(heading: str) -> str | None:
    """The unit that it counts in, or SEASON, as in "MMWR week" or "days since onset"."""
    name = folded(unmarked(heading))[:_LONGEST_HEADING]
    for unit, words in _UNIT_WORDS.items():
        if found := re.search(f"(?:{words}){_AFTER_A_UNIT}$", name):
            counted = re.split("since|after|from", name[found.start() :])[0]
            return None if _NO_TIME.search(name[: found.start()] + counted) else unit
    return None


def names_time(heading: str) -> bool:
    return _TIME.fullmatch(folded(heading)) is not None or unit_of(heading) is not None


def plainly_names_time(heading: str) -> bool:
    """Whether it is the time itself, and could not be an amount of time, as "bed days" is."""
    name = folded(heading)
    if unit := unit_of(heading):
        return re.match(f"(?:{_BEFORE_A_UNIT})?(?:{_UNIT_WORDS[unit]})", name) is not None
    return names_time(heading)


def names_rows(heading: str) -> bool:
    """Whether it is what R, pandas or a database would put above the numbers of the rows."""
    return _ROW_NAME.fullmatch(folded(heading)) is not None or heading.lower().endswith("_id")


def mentions(heading: str, words: str) -> bool:
    """`words` is a regular expression."""
    return any(re.search(words, folded(part)) for part in [heading, *heading.split()])
