"""What the text of a cell means: a number with a decimal point or comma, a gap, or a name."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

import numpy as np

from epitwin.base.errors import ModelError, brief, choose, warn

Cell = tuple[int, str]  # (line of the file, text)
_Reading = Mapping[str, float | None]  # with one decimal mark: each text's value, if it has one

DECIMAL_MARKS = (".", ",")
_MISSING = {"", "na", "n/a", "nan", "null", "none", "-", "\N{EN DASH}", ".", "..", "#n/a"}
_MISSING |= {"\N{EM DASH}", "...", "\N{HORIZONTAL ELLIPSIS}", ":"}
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0_]+[!?]|Err:[0-9]{3}")
_FOOTNOTE_MARKS = re.compile(
    r"(?:\s?(?:"
    r"[*†‡§¶#⁰¹²³⁴-⁹ᵃ-ᶻ]"
    r"|\[(?:note )?\w{1,2}\]"  # [1], [p] or [note 3]
    r"|\((?:[a-z*]|provisional|revised|estimated)\)"
    r"|(?<=[0-9]\s)[epr]"  # Eurostat's estimated, provisional and revised
    r")){1,4}\Z",
    re.IGNORECASE,
)
_WITH_A_THOUSAND = re.compile(r"[1-9][0-9]{0,2}\.[0-9]{3}")  # 1.370
_BELOW_A_THOUSAND = re.compile(r"-?[0-9]{1,3}")
# As a program writes it, with too few digits to be infinite.
_BARE_DECIMAL = re.compile(r"-?[0-9]{1,99}(?:\.[0-9]*)?(?:[eE][-+]?[0-9]{1,2})?")
_NAME_THE_MARK = (
    'Name the decimal mark: --decimal . or --decimal , (in a model file, decimal = "," beside '
    "`file`)."
)
_LONGEST_MARKS = 40  # characters
_LONGEST_PLAIN = 300  # digits that are sure to be a finite float


class StoredNumber(str):
    """A cell that a spreadsheet holds as a number, so that its decimal mark is not in doubt."""


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """Thousands may also be set apart by spaces or apostrophes."""
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{thousands}\s'\u2019][0-9]{{3}})+"  # 1,234,567
    with_whole_part = rf"(?:[0-9]+|{grouped})(?:[{decimal}][0-9]*)?"  # 12 or 12. or 12.5
    without_whole_part = rf"[{decimal}][0-9]+"  # .5
    exponent = r"[eE][-+]?[0-9]+"
    return re.compile(rf"[-+]?(?:{with_whole_part}|{without_whole_part})(?:{exponent})?")


_NUMBER_PATTERNS = {
    ".": _number_pattern(decimal=".", thousands=","),
    ",": _number_pattern(decimal=",", thousands="."),
}


def _number(text: str, mark: str) -> float | None:
    """The finite number that `text` is with this decimal mark, if any."""
    if _is_plain(text):
        return float(text)
    text = text.replace("\N{MINUS SIGN}", "-")
    if not _NUMBER_PATTERNS[mark].fullmatch(text):
        return None
    ungrouped = re.sub(rf"[^0-9eE+\-{mark}]", "", text)
    value = float(ungrouped.replace(mark, "."))
    return value if math.isfinite(value) else None


def is_number(text: str) -> bool:
    """Whether it is a number with either decimal mark."""
    return isinstance(text, StoredNumber) or _is_plain(text) or _is_written_number(text)


def _is_plain(text: str) -> bool:
    """Digits alone, as most cells are."""
    return text.isdigit() and text.isascii() and len(text) < _LONGEST_PLAIN


@lru_cache(maxsize=4096)  # a long table has each of its dates many times
def _is_written_number(text: str) -> bool:
    return any(_number(text, mark) is not None for mark in DECIMAL_MARKS)


def is_missing(text: str) -> bool:
    """Whether it is empty, or one of the usual signs for a gap."""
    return text.casefold() in _MISSING


def is_uncomputed(text: str) -> bool:
    """Whether it is a spreadsheet's error, or a formula that has no value."""
    return text.startswith("=") or _SPREADSHEET_ERROR.fullmatch(text) is not None


def unmarked(text: str) -> str:
    """Without the marks of footnotes, as in 6* or 6 [p]. A mark alone is kept."""
    if isinstance(text, StoredNumber) or "0" <= text[-1:] <= "9":
        return text
    marks = _FOOTNOTE_MARKS.search(text, max(len(text) - _LONGEST_MARKS, 0))
    return text[: marks.start()] if marks and marks.start() else text


def is_numbering(texts: list[str]) -> bool:
    """Whether they count 0, 1, 2, ... or 1, 2, 3, ..."""
    from_zero = [str(number) for number in range(len(texts))]
    from_one = [str(number + 1) for number in range(len(texts))]
    return texts in (from_zero, from_one)


@lru_cache(maxsize=4096)
def folded(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def read_numbers(cells: Sequence[Cell], decimal: str | None, separator: str) -> np.ndarray:
    """The cells as numbers, all with one decimal mark, and with nan for those that are missing.

    `decimal` is the mark, if the user has named it. `separator` is what divides the file's cells.
    """
    mark, reading = _only_reading(cells, decimal, separator)
    if separator and not decimal:
        for doubt in doubts_on_points(reading, mark):
            warn(doubt)
    values = [
        float(text) if isinstance(text, StoredNumber) else reading.get(text, np.nan)
        for _, text in cells
    ]
    return np.array(values, dtype=float)


def decimal_mark(cells: Sequence[Cell], decimal: str | None, separator: str) -> str:
    """The mark with which `read_numbers` would read these cells."""
    mark, _ = _only_reading(cells, decimal, separator)
    return mark


def doubts_on_points(texts: Iterable[str], mark: str) -> list[str]:
    """One, if the points that are taken for decimal marks may set thousands apart: 430, 1.370."""
    long = []
    has_short = False
    for text in filter(is_number, texts):
        if _BELOW_A_THOUSAND.fullmatch(text):
            has_short = True
        elif isinstance(text, StoredNumber) or not _WITH_A_THOUSAND.fullmatch(text):
            return []
        else:
            long.append(text)
    if mark != "." or not (long and has_short):
        return []
    return [f"'{min(long)}' is taken for a decimal, but may be in thousands. {_NAME_THE_MARK}"]


def _only_reading(
    cells: Sequence[Cell], decimal: str | None, separator: str
) -> tuple[str, _Reading]:
    marks = [choose(decimal, DECIMAL_MARKS, "decimal mark")] if decimal else DECIMAL_MARKS
    texts = {text for _, text in cells if not (isinstance(text, StoredNumber) or is_missing(text))}
    readings = {mark: _whole_reading(texts, mark) for mark in marks}

    fitting = {mark: reading for mark, reading in readings.items() if reading is not None}
    if not fitting:
        faulty = ({text: _number(text, mark) for text in texts} for mark in marks)
        raise _no_number(*_first_fault(cells, faulty))
    mark = next(iter(fitting)) if len(fitting) == 1 else _usual_mark(fitting, separator)
    return mark, fitting[mark]


def _whole_reading(texts: set[str], mark: str) -> _Reading | None:
    """None as soon as one is no number with this mark."""
    if mark == "." and all(map(_BARE_DECIMAL.fullmatch, texts)):  # as in most large matrices
        return dict(zip(texts, map(float, texts), strict=True))
    reading = {}
    for text in texts:
        reading[text] = _number(text, mark)
        if reading[text] is None:
            return None
    return reading


def _no_number(line: int, text: str) -> ModelError:
    return ModelError(
        f"line {line} has '{brief(text)}' where a number should be. {remedy(text, 'Mend it.')}"
    )


def remedy(text: str, usual: str) -> str:
    """What to do about a cell that cannot be read."""
    if text.startswith("="):
        return "It is a formula with no stored value: open the file in a spreadsheet, and save it."
    return "Mend the formula that gave this error." if is_uncomputed(text) else usual


def _first_fault(cells: Sequence[Cell], readings: Iterable[_Reading]) -> Cell:
    """The first cell that is no number, with the decimal mark that suits the most texts."""
    faults = [{text for text, value in reading.items() if value is None} for reading in readings]
    fewest = min(faults, key=len)
    return next((line, text) for line, text in cells if text in fewest)


def _usual_mark(readings: Mapping[str, _Reading], separator: str) -> str:
    """The decimal mark to take where either would do.

    Among semicolons the usual mark is a comma, and otherwise a point. So elsewhere 1.234 is a
    decimal, but 1,234 is refused, since it may be either.
    """
    usual = "," if separator == ";" else "."
    doubtful = sorted(text for text, value in readings["."].items() if value != readings[","][text])
    if any(usual not in text for text in doubtful):
        raise ModelError(f"'{doubtful[0]}' may be a decimal or be in thousands. {_NAME_THE_MARK}")
    return usual
