"""What `fit` finds."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from epitwin.data.dates import Calendar
from epitwin.inference.observations.columns import Column
from epitwin.model.handle import Model


@dataclass(frozen=True)
class Estimate:
    """One fitted value, or R0.

    Attributes
    ----------
    value : float
        The best that the search found. In a posterior R0 is the median. It is nan if it has none.
    ci : (float, float) or None
        Its 95% interval, if one can be given.
    reason : str or None
        Why there is no interval.
    """

    value: float
    ci: tuple[float, float] | None
    reason: str | None


@dataclass(frozen=True)
class Censored:
    """An observation that is known only within a range, such as <5.

    Attributes
    ----------
    t : float
        Its time.
    low, high : float
        The least and the most that it may be.
    """

    t: float
    low: float
    high: float


def as_observed(column: Column) -> tuple[np.ndarray, list[Censored]]:
    """The `observed` and the `censored` of a Series."""
    is_range = column.highs > column.values
    ranges = np.column_stack([column.t, column.values, column.highs])[is_range]
    return np.where(is_range, np.nan, column.values), [Censored(*row) for row in ranges.tolist()]


@dataclass(frozen=True)
class Series:
    """One observed quantity, without its gaps.

    Attributes
    ----------
    name : str
        The compartment, transition or expression.
    kind : str
        "prevalence" or "incidence".
    t : ndarray
        The time of each observation. For incidence, it is the end of the period counted.
    observed : ndarray
        The data, with nan for each that is known only within a range.
    censored : list of Censored
        Those ranges.
    fitted : ndarray
        What the fitted model gives for each observation.
    """

    name: str
    kind: str
    t: np.ndarray
    observed: np.ndarray
    censored: list[Censored]
    fitted: np.ndarray


@dataclass(frozen=True)
class MoveData:
    """Something that was not free, but differs in the fitted model.

    Attributes
    ----------
    kind : str
        "parameter", "count", "size" or "scaling".
    name : str
        The parameter or compartment, or else what moved in words.
    before, after : float or list
        Its value in the given model and in the fitted one. An array is given as lists.
    reason : str
        Why it moved.
    """

    kind: str
    name: str
    before: float | list
    after: float | list
    reason: str


@dataclass(frozen=True, repr=False, eq=False)
class FitData:
    """The fitted values, the curve that they give, and whether to trust them.

    Attributes
    ----------
    parameters : dict of str to Estimate
        Each free parameter and starting count, with its interval.
    R0 : Estimate
        That of the fitted model.
    rss : float
        The residual sum of squares over all the series, whichever the likelihood. A censored
        observation adds the distance to its range.
    likelihood : str
        "least-squares", "poisson", "negative-binomial", "binomial" or "exact".
    reporting : dict of str to float or str
        For each series, the chance that one is counted: a number, or the parameter that gives it.
    dispersion : float or None
        The negative binomial's k: the variance is mean + mean^2 / k. None for the others.
    series : list of Series
        Each observed quantity, with its fitted values.
    warnings : list of str
        The warnings about the data, the search and the fit.
    model : Model
        The model with the fitted values.
    start : dict of str to float
        Every count at t = 0.
    moved : list of Move
        All that differs in the fitted model without being free.
    converged : bool
        Whether the search reached a minimum. If not, there are no intervals.
    understood : str
        What was understood of the table, in one line.
    origin : str or None
        The date that is t = 0, if the data have dates.
    calendar : Calendar or None
        For the dates on plots.

    Examples
    --------
    >>> import epitwin as et
    >>> sir = et.load("sir")
    >>> data = et.solve(sir.with_start(I=25), points=11).to_frame()
    >>> result = et.fit(sir, data, free=["I"], observe={"I": "I"}, time="t", starts=1)
    >>> result.converged, round(result.parameters["I"].value, 2)
    (True, 25.0)
    >>> print(result.moved[0])
    S from 990 to 975, to keep the size
    """

    parameters: dict[str, Estimate]
    R0: Estimate
    rss: float
    likelihood: str
    reporting: dict[str, float | str]
    dispersion: float | None
    series: list[Series]
    warnings: list[str]
    model: Model = field(repr=False)  # which keeps it out of `to_dict`
    start: dict[str, float]
    moved: Sequence[MoveData]
    converged: bool
    understood: str
    origin: str | None
    calendar: Calendar | None = field(repr=False)
