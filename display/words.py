"""Numbers, times and states as a reader wants them, in sentences and in text tables."""

import math
from collections.abc import Iterable, Mapping, Sequence

from epitwin.base.names import stem

_FULL_DIGITS = 15  # a number with no more digits than this before its point is written out


def figure(value: float | None, digits: int = 4) -> str:
    """A number to so many significant digits: 0.00035, 6.082, 280,000, 2.325e+187."""
    if value is None or math.isnan(value):
        return "-"
    # Python's "g" puts no commas in thousands, and takes to an exponent at 10**digits.
    written_digits = max(digits, _FULL_DIGITS)
    if min(1000, 10**digits) <= abs(value) < 10**written_digits:
        return f"{rounded(value, digits):,.{written_digits}g}"
    return f"{value + 0.0:.{digits}g}"  # adding 0.0 turns -0.0 into 0.0


def percent(share: float | None, sign: str = "") -> str:
    """A share, never rounded to 0% or 100% unless it is that.

    With `sign="+"` it is a change, such as +12.5%, which may round to 100%.
    """
    if share is None or math.isnan(share):
        return "-"
    if not sign:
        if 0 < share < 1e-6:
            return "under 0.0001%"
        if 0 < 1 - share < 1e-6:
            return "over 99.9999%"
        if 0.999 < share < 1:
            decimals = -math.floor(math.log10(1 - share)) - 2  # as far as the gap's first digit
            return f"{100 * share:.{decimals}f}%"
    if abs(share) >= 9.995:  # it rounds to 1,000% or more
        return f"{rounded(100 * share, 3):{sign},.{_FULL_DIGITS}g}%"
    digits = 3 if abs(share) >= 0.1 else 2
    return f"{100 * share:{sign}.{digits}g}%"


def percent_interval(ends: tuple[float, float] | None) -> str:
    return f"{percent(ends[0])} to {percent(ends[1])}" if ends else "-"


def rounded(value: float, digits: int) -> float:
    """To so many significant digits."""
    return float(f"{value:.{digits}g}")


def counts_in_words(counts: Mapping[str, float], most: int = 12) -> str:
    """A state, as in "S = 990, I = 10".

    With more than `most` counts, it is added up over its strata. If still too long, it is cut.
    """
    if len(counts) > most:
        counts = _totals_over_strata(counts)
    shown = []
    for name, count in counts.items():
        digits = _FULL_DIGITS if count % 1 == 0 else 7
        shown.append(f"{name} = {figure(count, digits)}")
    if len(shown) > most:
        shown = [*shown[:most], "..."]
    return ", ".join(shown)


def _totals_over_strata(counts: Mapping[str, float]) -> dict[str, float]:
    totals: dict[str, float] = {}
    for name, count in counts.items():
        label = name if stem(name) == name else f"all {stem(name)}"
        totals[label] = totals.get(label, 0) + count
    return totals


def listed(words: Sequence[str]) -> str:
    """As in "a, b and c"."""
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def moment(t: float, unit: str) -> str:
    """A point in time: "day 30" or, without a unit, "t = 30"."""
    return f"{unit} {figure(t, 6)}" if unit else f"t = {figure(t, 6)}"


def plural(unit: str) -> str:
    """A unit of time in the plural: "days" or, without one, "time units"."""
    if not unit:
        return "time units"
    return unit.removesuffix("s") + "s"


def text_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Columns aligned on the left, two spaces apart."""
    all_rows = [header, *rows]
    widths = [max(len(row[column]) for row in all_rows) for column in range(len(header))]
    lines = []
    for row in all_rows:
        cells = [cell.ljust(width) for cell, width in zip(row, widths, strict=False)]
        lines.append("  ".join(cells).rstrip())
    return "\n".join(lines)
