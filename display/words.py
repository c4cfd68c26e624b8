"""Numbers, times and states as a reader wants them, in sentences and in text tables."""

import math
from collections.abc import Iterable, Mapping, Sequence

from epitwin.base.names import stem


def figure(value: float | None, digits: int = 4) -> str:
    """A number for reading: 0.00035, 6.082, 280,000, 2.325e+187."""
    if value is None or math.isnan(value):
        return "-"
    if 10**digits <= abs(value) < 1e12 or 1000 <= abs(value) < 10**digits:
        return f"{float(f'{value:.{max(digits, 1)}g}'):,.{max(digits, 12)}g}"
    return f"{value + 0.0:.{digits}g}"


def percent(share: float | None, sign: str = "") -> str:
    """A share, never rounded to 0% or 100% unless it is that."""
    if share is None or math.isnan(share):
        return "-"
    if not sign and 0 < min(share, 1 - share) < 1e-6:
        return "under 0.0001%" if share < 0.5 else "over 99.9999%"
    if not sign and 0.999 < share < 1:
        return f"{100 * share:.{-2 - math.floor(math.log10(1 - share))}f}%"
    if abs(share) >= 9.995:
        return f"{float(f'{100 * share:.3g}'):{sign},.12g}%"
    return f"{100 * share:{sign}.{3 if abs(share) >= 0.1 else 2}g}%"


def counts_in_words(counts: Mapping[str, float], most: int = 12) -> str:
    """A state for reading. A large one is added up over its strata."""
    if len(counts) > most:
        totals: dict[str, float] = {}
        for name, count in counts.items():
            whole = f"all {stem(name)}" if stem(name) != name else name
            totals[whole] = totals.get(whole, 0) + count
        counts = totals
    shown = [f"{name} = {figure(x, 7 if x % 1 else 12)}" for name, x in counts.items()]
    return ", ".join([*shown[:most], "..."] if len(shown) > most else shown)


def moment(t: float, unit: str) -> str:
    return f"{unit} {t:,g}" if unit else f"t = {t:,g}"


def plural(unit: str) -> str:
    return unit.removesuffix("s") + "s" if unit else "time units"


def text_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, *rows]
    widths = [max(len(line[i]) for line in lines) for i in range(len(header))]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
