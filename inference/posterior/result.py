"""What `fit` finds on a stochastic engine. Every interval holds the middle 95%."""

from dataclasses import dataclass, field

import numpy as np

from epitwin.data.dates import Calendar
from epitwin.inference.fit.result import Estimate, Series
from epitwin.model.handle import Model


@dataclass(frozen=True)
class Marginal(Estimate):
    """The posterior of one free value.

    Attributes
    ----------
    value : float
        Its mean.
    ci : (float, float) or None
        Its 95% interval, if one can be given.
    reason : str or None
        Why there is no interval.
    sd, median : float
        Of its draws.
    r_hat : float
        How far the chains disagree. It should be under 1.01.
    ess : float
        How many independent draws they are worth. It should be 400 or more.
    prior : str
        What was assumed before the data, in words.
    prior_curve : (ndarray, ndarray)
        Values around the draws, and the prior's density at each.
    parameter : str or None
        The parameter of the fitted model that holds it. The dispersion has none.
    """

    sd: float
    median: float
    r_hat: float
    ess: float
    prior: str
    prior_curve: tuple[np.ndarray, np.ndarray] = field(repr=False)
    parameter: str | None = field(repr=False)


@dataclass(frozen=True)
class Predicted(Series):
    """One observed quantity, with each count as the posterior predicts it from the rows before.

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
        The median of each prediction.
    ci : ndarray
        Its interval, as (observations, 2).
    period : float or None
        The time that a count of incidence usually covers.
    """

    ci: np.ndarray
    period: float | None


@dataclass(frozen=True)
class Hidden:
    """The number in one compartment, or in several.

    Attributes
    ----------
    mean, median : float
        Over the posterior.
    ci : (float, float)
        Its interval.
    """

    mean: float
    median: float
    ci: tuple[float, float]


@dataclass(frozen=True)
class Now:
    """The hidden state at the last row of the data.

    Attributes
    ----------
    t : float
        The time of that row.
    date : str or None
        Its date, if the data have dates.
    over : float or None
        The chance that nobody is infected, and that no more cases can arrive. It is None if the
        model names no infected.
    clear : float or None
        The chance that nobody is infected, whether or not more can arrive.
    infected : Hidden or None
        All who are infected.
    state : dict of str to Hidden
        Each compartment.
    """

    t: float
    date: str | None
    over: float | None
    clear: float | None
    infected: Hidden | None
    state: dict[str, Hidden]


@dataclass(frozen=True)
class Band:
    """The counts that would be observed of one series, at each time of a forecast.

    Attributes
    ----------
    median, mean : ndarray
        Over the posterior, the outbreak's own chance and the reporting.
    ci : ndarray
        The interval, as (times, 2).
    quartiles : ndarray
        Likewise, the middle 50%.
    """

    median: np.ndarray
    mean: np.ndarray
    ci: np.ndarray
    quartiles: np.ndarray


@dataclass(frozen=True)
class Forecast:
    """What comes after the last row.

    Attributes
    ----------
    t : ndarray
        Its times, as far apart as the data's rows usually are.
    dates : list of str or None
        Their dates, if the data have dates.
    series : dict of str to Band
        Each one that is observed. A count of incidence covers as long as the data's usually do.
    over : ndarray or None
        The chance that the outbreak is over by each time.
    runs : int
        How many runs it is made from.
    """

    t: np.ndarray
    dates: list[str] | None
    series: dict[str, Band]
    over: np.ndarray | None
    runs: int


@dataclass(frozen=True, repr=False, eq=False)
class PosteriorData:
    """What the data say of the free values, of the outbreak now, and of what comes next.

    Attributes
    ----------
    parameters : dict of str to Marginal
        Each free parameter and starting count, and the dispersion if it is fitted.
    R0 : Estimate
        Its median and interval over the draws.
    now : Now or None
        The hidden state at the last row. It is None if the chains are far from agreeing.
    forecast : Forecast or None
        If one was asked for, and `now` is known.
    series : list of Predicted
        Each observed quantity, with its predictions.
    engine : str
        "gillespie" or "tau".
    method : str
        How the likelihood was found: "exact" or "particles".
    particles : int or None
        In each filter.
    likelihood : str
        "poisson", "negative-binomial", "binomial" or "exact".
    reporting : dict of str to float or str
        For each series, the chance that one is counted: a number, or the parameter that gives it.
    dispersion : float or None
        The negative binomial's k: as given, or else its median.
    converged : bool
        Whether every R-hat is under 1.01, and every effective sample is 400 or more.
    warnings : list of str
        About the data, the chains and the fit.
    seed : int
        It repeats the fit.
    start : dict of str to float
        Every count at t = 0, with the free values at their means.
    understood : str
        What was understood of the table, in one line.
    origin : str or None
        The date that is t = 0, if the data have dates.
    draws : dict of str to ndarray
        Of each free value, as (chains, draws). ArviZ reads this as it is.
    model : Model
        With the means as its parameters, the draws as its uncertainty, and the states to resume.
    calendar : Calendar or None
        For the dates on plots.

    Examples
    --------
    >>> import epitwin as et
    >>> import pandas as pd
    >>> model = et.load("sir").with_size(8).with_start(I=1).with_parameters(beta=2, gamma=1)
    >>> data = pd.DataFrame({"t": [1, 2], "ill": [3, 1]})
    >>> how = {"observe": {"I": "ill"}, "likelihood": "exact", "engine": "gillespie"}
    >>> found = et.fit(model, data, free=["gamma"], bounds={"gamma": (0, 10)}, **how)
    >>> found.method, found.converged, found.now.over
    ('exact', True, 0.0)
    >>> len(found.draws["gamma"])
    8
    """

    parameters: dict[str, Marginal]
    R0: Estimate
    now: Now | None
    forecast: Forecast | None
    series: list[Predicted]
    engine: str
    method: str
    particles: int | None
    likelihood: str
    reporting: dict[str, float | str]
    dispersion: float | None
    converged: bool
    warnings: list[str]
    seed: int
    start: dict[str, float]
    understood: str
    origin: str | None
    # These are kept out of `to_dict`.
    draws: dict[str, np.ndarray] = field(repr=False)
    model: Model = field(repr=False)
    calendar: Calendar | None = field(repr=False)
