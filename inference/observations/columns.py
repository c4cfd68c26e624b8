"""The columns of the data that a fit observes: their usable rows, and what each row covers."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from epitwin.base.errors import ModelError
from epitwin.data.calendars import STEP_TOLERANCE
from epitwin.data.series import Observed

PREVALENCE = "prevalence"
INCIDENCE = "incidence"

EARLIEST = -1e-9  # a count that begins between this and 0 begins at 0, but for rounding
BEFORE_THE_START = -1  # stands for when a count that ends at t = 0 began
GAP = 1.5  # a step of more than so many usual ones has rows missing


@dataclass(frozen=True)
class Column:
    """One column of the data, without its gaps."""

    name: str  # the compartment, transition or expression that it observes
    t: np.ndarray
    since: np.ndarray | None  # when each count of incidence began; None for prevalence
    values: np.ndarray  # for a range such as 1-4, its lower end
    highs: np.ndarray  # the upper end of a range, and otherwise the value
    places: list[str]  # where each value is, as in "line 5 (2015-06-01)"

    @property
    def kind(self) -> str:
        return PREVALENCE if self.since is None else INCIDENCE

    @property
    def period(self) -> float | None:
        """The time that a count of incidence usually covers."""
        if self.since is None:
            return None
        return float(np.quantile(self.t - self.since, 0.5, method="lower"))


def usable_column(
    name: str, series: Observed, has_dates: bool, period: float | None, notes: list[str]
) -> Column:
    """The usable rows of a series. Doubts about them are added to `notes`."""
    usable = np.isfinite(series.values)
    since = None
    if series.wanted.is_incidence:
        since = _beginnings(series.times, period, notes) if series.since is None else series.since
        too_early = since < EARLIEST
        if (usable & too_early & (series.values > 0)).any():
            notes.append(
                f"the first count of {series.wanted.name} began before t = 0, and is left out. "
                "To use it, start the model a period earlier with --origin."
            )
        usable &= ~too_early
        since = np.maximum(since[usable], 0)
    if not usable.any():
        raise ModelError(f"the column for {name} has no values to fit.")
    label = "" if has_dates else "time "
    places = [
        f"line {line} ({label}{time})" if line else f"the period that ends at {label}{time}"
        for line, time in compress(series.rows, usable)
    ]
    return Column(
        name, series.times[usable], since, series.values[usable], series.highs[usable], places
    )


def differences(series: Observed, notes: list[str]) -> Observed:
    """Of running totals. Each goes back to the last total that is known, or else to t = 0."""
    name = series.wanted.name
    is_known = series.values == series.highs
    if (series.highs > series.values).any():
        notes.append(f"running totals of {name} that are only ranges, such as <5, are left out.")
    times, totals = series.times[is_known], series.values[is_known]
    rows = list(compress(series.rows, is_known))
    if len(times) == 0:
        raise ModelError(f"the column for {name} has no values to fit.")
    counts = np.diff(totals, prepend=0)
    for row in np.flatnonzero(counts < 0)[:1]:
        raise ModelError(
            f"line {rows[row][0]} has a running total of {totals[row]:,.10g} for {name}, which is "
            f"less than {totals[row] - counts[row]:,.10g} before it. Mend the wrong total, or "
            "leave it empty. If they are not running totals, leave out --cumulative."
        )
    # A first total says nothing new if the table begins at t = 0, with or without a value there.
    first = 0 if series.times[0] > 0 else BEFORE_THE_START
    since = np.append(first, times[:-1])
    return replace(series, times=times, values=counts, highs=counts, rows=rows, since=since)


def _beginnings(times: np.ndarray, period: float | None, notes: list[str]) -> np.ndarray:
    """When the count of incidence in each row began.

    With a period above 0, every count covers that period.
    With a period of 0, every count goes back to the row before, or else to t = 0.
    With none it is the same, except that among regular rows a gap is not counted.
    """
    if period:
        return times - period
    first = 0 if times[0] > 0 else BEFORE_THE_START
    later = times[:-1]
    usual = _regular_step(times) if period is None else None
    if usual is not None:
        if times[0] > usual:
            first = times[0] - usual
        follows_gap = np.diff(times) > GAP * usual
        later = np.where(follows_gap, times[1:] - usual, later)
        if follows_gap.any():
            notes.append(
                f"rows seem to be missing, so a count after a gap is taken to cover {usual:g}, "
                "like the others. If it covers the whole gap, give --period 0."
            )
    return np.append(first, later)


def _regular_step(times: np.ndarray) -> float | None:
    """The median step between rows, if more than half of the steps are near to it."""
    steps = np.diff(times)
    if len(steps) == 0:
        return None
    usual = float(np.quantile(steps, 0.5, method="lower"))
    regular_steps = np.count_nonzero(abs(steps - usual) <= STEP_TOLERANCE * usual)
    return usual if regular_steps > len(steps) / 2 else None
