"""Rows of a table that are no data: totals, notes and sources."""

import re
from collections.abc import Collection, Sequence

from epitwin.data.cells import is_number, is_uncomputed
from epitwin.data.counts import is_value
from epitwin.data.tables import Row
from epitwin.data.times import is_dated, is_time

_TOTAL = re.compile(
    r"\b(?:(?:sub|grand)?total(?:s|e|es)?|sum|summe|(?:ins)?gesamt|totaal|overall)\b"
    r"|^(?:all\b|mean$|average$|median$)",
    re.IGNORECASE,
)
_MARKED_NOTE = re.compile(
    r"(?:[*†‡§¶©¹²³#]{1,4}|[\[(]\w[\])])\s*\S+\s"
    r"|(?:(?:data )?sources?|(?:foot)?notes?|quelle|fuente|fonte)\s*:"
    r"|(?:data |last )?(?:as of|as at|updated|extracted)\b",
    re.IGNORECASE,
)
_WORD = re.compile(r"[^\W\d_]{3,}")
_WORDS_IN_A_SENTENCE = 3


def is_total(label: str) -> bool:
    return _TOTAL.search(label) is not None


def without_footnotes(rows: list[Row]) -> list[Row]:
    """The notes under a table may hold separators and numbers, as in "Source: WHO, 2020"."""
    end = len(rows)
    while end and not _is_data(rows[end - 1].cells):
        end -= 1
    return rows[:end] + [row for row in rows[end:] if not _is_note(row.cells)]


def _is_data(cells: list[str]) -> bool:
    if not cells or _MARKED_NOTE.match(cells[0]):
        return False
    return any(map(is_time, cells[:-1])) or is_dated(cells[-1])


def _is_note(cells: list[str]) -> bool:
    first = cells[0] if cells else ""
    is_prose = len(_WORD.findall(first)) >= _WORDS_IN_A_SENTENCE or ": " in first
    return is_prose or first.startswith(("*", "†", "‡")) or _MARKED_NOTE.match(first) is not None


def is_remark(
    cells: list[str], time_columns: Sequence[int], value_columns: Collection[int]
) -> bool:
    """A total or a note, and not an observation or a gap."""
    times = [cells[column] for column in time_columns]
    time = times[-1]  # the finest, as the week is after the year
    if len(times) > 1 and any(map(is_total, times)):
        return True
    if is_number(time) or is_dated(time) or is_uncomputed(time):
        return False
    if is_total(time):
        return True
    if any(is_value(cells[column]) for column in value_columns):
        return not time and any(map(is_total, cells))
    if len(times) > 1:
        return not (time and any(map(is_time, times)))
    is_misspelt_time = time[:1].isdigit() and not _WORD.search(time)
    return not (is_misspelt_time or is_time(time))
