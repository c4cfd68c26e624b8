"""What is read from a table of observations."""

from dataclasses import dataclass

import numpy as np

from epitwin.data.cells import Cell
from epitwin.data.dates import Calendar
from epitwin.data.layouts import Wanted


@dataclass(frozen=True, eq=False)
class Observed:
    """One series, in order of time."""

    wanted: Wanted
    strata: tuple[str, ...]  # those whose sum it is, if the table gives the wanted one by stratum
    times: np.ndarray  # the model's
    values: np.ndarray  # nan in a gap. For a range such as 1-4, its lower end
    highs: np.ndarray  # the upper end of a range, and otherwise the value
    rows: list[Cell]  # the line of each, and its time as it is written
    since: np.ndarray | None = None  # when each count began, if the table itself shows that


@dataclass(frozen=True, eq=False)
class Reading:
    series: list[Observed]
    calendar: Calendar | None  # if the times are written as dates
    understood: str  # in one line
    notes: list[str]  # doubts, to warn of
