"""Observed values as agencies write them: 43, 6* with a footnote, or <5 where one is suppressed."""

import re
from typing import NamedTuple

import numpy as np

from epitwin.base.errors import ModelError, brief
from epitwin.data.cells import Cell, StoredNumber, is_number, read_numbers, unmarked

_END = r"[0-9][0-9.,]*"
_RANGES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?:<=|=<|≤|⩽)\s*(?P<high>{_END})",
        rf"(?P<below><|under|less than|fewer than)\s*(?P<high>{_END})",
        rf"(?P<low>{_END})\s*(?:-|\N{{EN DASH}}|to)\s*(?P<high>{_END})",
    )
]
_WITHHELD = re.compile(r"\*+|[cxs]|\[[cxs]\]|suppressed|supp|censored|masked", re.IGNORECASE)


class Range(NamedTuple):
    low: str
    high: str
    is_below_high: bool  # or else it may equal it


def _range(text: str) -> Range | None:
    for pattern in _RANGES:
        if match := pattern.fullmatch(text):
            parts = match.groupdict()
            return Range(parts.get("low", "0"), parts["high"], "below" in parts)
    return None


def is_value(text: str) -> bool:
    return is_number(text) or is_number(text := unmarked(text)) or _range(text) is not None


def written_numbers(cells: list[Cell]) -> list[Cell]:
    """The numbers in the cells that may show their decimal mark."""
    found = []
    for line, text in cells:
        if not (isinstance(text, StoredNumber) or text.isdigit()):  # which suit either mark
            ends = _range(text := unmarked(text))
            found += [(line, end) for end in (ends[:2] if ends else [text]) if is_number(end)]
    return found


def read_values(cells: list[Cell], decimal: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that each may be. They differ only for a range, and a gap is nan."""
    plain = []
    ranges: dict[int, Range] = {}
    for row, (line, text) in enumerate(cells):
        if not is_number(text):
            text = unmarked(text)
            if _WITHHELD.fullmatch(text):
                raise ModelError(
                    f"line {line} has '{text}' where a number should be. If it is suppressed, "
                    "write what it may be, as in <5 or 1-4. If it is unknown, leave it empty."
                )
            if ends := _range(text):
                ranges[row] = ends
                text = ends.low
        plain.append((line, text))
    lows = read_numbers(plain, decimal, "")
    if not ranges:
        return lows, lows

    highs = lows.copy()
    ends_written = [(cells[row][0], ends.high) for row, ends in ranges.items()]
    highs[list(ranges)] = read_numbers(ends_written, decimal, "")
    if not np.nansum(highs % 1):  # among whole counts, <5 is at most 4
        highs[[row for row, ends in ranges.items() if ends.is_below_high]] -= 1
    for row in np.flatnonzero(highs < lows)[:1]:
        line, text = cells[row]
        raise ModelError(f"line {line} has '{brief(text)}', which no count can be. Mend it.")
    return lows, highs
