"""Values that cannot be what a fit takes them for, or may not be."""

import re

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import ModelError
from epitwin.inference.observations.columns import Column
from epitwin.inference.observations.counts import OF_INDIVIDUALS

FEWEST_CUMULATIVE = 6  # rows, since a few may rise by chance
REVISIONS = 0.02  # the falls in running totals, as a share of their rises
_CUMULATIVE_HEADING = re.compile(r"(?<![a-z])(?:cum|kum|acum|total)|to.?date", re.IGNORECASE)
_CODE = re.compile(r"-(?:([789])\1+(?:\.9+)?|9+[0-8])")  # -99, -888, -99.9 or -998
_SHORT_CODES = (-1, -9)


def check_counts(column: Column, likelihood: str, is_stochastic: bool, notes: list[str]) -> None:
    """For any likelihood but least squares."""
    name = column.name
    for row in np.flatnonzero(column.values < 0)[:1]:
        raise _negative(column, row)
    for row in np.flatnonzero(column.highs > column.values):
        low, high = column.values[row], column.highs[row]
        if low % 1 or high % 1 or high - low >= limits.CENSORED_COUNTS:
            raise ModelError(
                f"{column.places[row]} has {low:,.10g} to {high:,.10g} for {name}, but "
                f"{likelihood} takes a range of up to {limits.CENSORED_COUNTS:,} whole counts. "
                "Leave the cell empty, or fit the ODE by least-squares."
            )
    for row in np.flatnonzero(column.values % 1)[:1]:
        if is_stochastic or likelihood in OF_INDIVIDUALS:
            raise ModelError(
                f"{column.places[row]} has {column.values[row]:.10g} for {name}, but {likelihood} "
                "needs whole counts. Give the counts themselves, or fit the ODE by least-squares."
            )
        notes.append(f"the values for {name} are not whole counts, which {likelihood} assumes.")


def check_measurements(column: Column, notes: list[str]) -> None:
    """For least squares. Noise and corrections go below 0, but a code for a gap never varies."""
    negatives = np.flatnonzero(column.values < 0)
    if len(negatives) == 0 or re.search("-(?!>)", re.sub(r"\[.*?\]", "", column.name)):
        return  # a difference may well be negative
    values = column.values[negatives]
    are_counts = not (column.values % 1).any()
    for row, value in zip(negatives.tolist(), values.tolist(), strict=True):
        is_far_below = value < 3 * max(values.max(), -0.1 * column.values.max())
        if _CODE.fullmatch(f"{value:g}") and is_far_below:
            raise _negative(column, row)
    first = values[0]
    is_no_correction = _CODE.fullmatch(f"{first:g}") or -first > column.values.max()
    if np.ptp(values) == 0 and (first in _SHORT_CODES or (are_counts and is_no_correction)):
        raise _negative(column, negatives[0])
    if are_counts:
        others = ", and other rows are below 0 too" if len(values) > 1 else ""
        notes.append(
            f"{column.places[negatives[0]]} has {first:g} for {column.name}{others}. A negative "
            "count is fitted as it is. If it is a code for a missing one, leave the cell empty."
        )


def _negative(column: Column, row: int) -> ModelError:
    return ModelError(
        f"{column.places[row]} has a negative count, {column.values[row]:g}, for {column.name}. "
        "Mend it, or leave the cell empty if it stands for a missing one."
    )


def looks_cumulative(values: np.ndarray, heading: str) -> bool:
    """Whether counts of incidence hardly ever fall. Those of a growing outbreak may not either."""
    steps = np.diff(values)
    fewest = 3 if _CUMULATIVE_HEADING.search(heading) else FEWEST_CUMULATIVE
    if len(values) < fewest or np.count_nonzero(steps > 0) < 2:
        return False
    return bool(-steps[steps < 0].sum() <= REVISIONS * steps[steps > 0].sum())
