"""`fit`: parameters and starting counts from observed prevalence or incidence."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from epitwin.abm.ensemble import checked_seed
from epitwin.abm.workers import Workers, width
from epitwin.base import arguments
from epitwin.base.errors import ModelError, choose, located, number, positive, whole
from epitwin.base.files import PathLike
from epitwin.data.options import TableOptions, checked_where
from epitwin.engines import ENGINES, Engine, EngineChoice, find_engine
from epitwin.inference.fit.curve import fit_curve
from epitwin.inference.fit.present import Fit
from epitwin.inference.fit.values import FreeValues, Unknown
from epitwin.inference.observations.counts import LEAST_SQUARES, OF_INDIVIDUALS
from epitwin.inference.observations.possible import check_possible
from epitwin.inference.observations.reading import (
    Reporting,
    checked_scheme,
    observed_system,
    read_data,
    with_free_reporting,
)
from epitwin.inference.posterior.plan import METHODS, Plan
from epitwin.model.handle import Model, system_of
from epitwin.model.own_values import sets_the_start
from epitwin.model.system import System
from epitwin.model.variants import compartmental

if TYPE_CHECKING:
    import pandas as pd

    from epitwin.inference.posterior.present import Posterior

MOST_STARTS = 1000
EFFORTS = (0.01, 10_000)


class _Unchosen(str):
    """The ODE's usual likelihood, as a default that can be told from a user's choice."""


_USUAL = _Unchosen(LEAST_SQUARES)


def fit(
    model: Model,
    data: "PathLike | pd.DataFrame | pd.Series",
    *,
    free: Sequence[str],
    observe: Mapping[str, str],
    engine: EngineChoice = "ode",
    likelihood: str = _USUAL,
    reporting: Reporting = None,
    dispersion: float | None = None,
    bounds: Mapping[str, Sequence[float | None]] | None = None,
    forecast: float | None = None,
    method: str | None = None,
    effort: float = 1,
    starts: int = 6,
    period: float | None = None,
    seed: int | None = 0,
    time: str | None = None,
    origin: str | float | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    where: Mapping[str, str | float] | None = None,
    cumulative: bool | None = None,
    workers: Workers = 1,
    progress: bool = False,
) -> "Fit | Posterior":
    """Fit a model's ODE, or its stochastic process, to observed prevalence or incidence.

    Parameters
    ----------
    model : Model
        Its own values are the first guesses, and its `uncertainty` has any priors.
    data : str, path, pandas.DataFrame or pandas.Series
        A table of values by time, or a list of cases. A file may be CSV, TSV or xlsx. Empty cells
        are gaps, and those like "<5" are censored. docs/data.md has the shapes that are read.
    free : sequence of str
        What to fit: parameters that are single numbers, and compartments for their starting counts.
    observe : mapping of str to str
        The column of `data` for each observed compartment (prevalence), transition (incidence) or
        expression of them, such as "I + R". A name with strata means their total, unless the table
        has their labels. A column of dates means that each row is one case.
    engine : str, default "ode"
        "ode" gives the best curve. "gillespie" gives a posterior, which allows for the outbreak's
        own chance. "tau" approximates that, and is quicker in a large population.
    likelihood : str, optional
        "least-squares" is for measurements with errors of about one size, and is the ODE's
        default. The others are for counts: "poisson"; "negative-binomial", if they scatter more;
        "binomial", if each case is reported or not; and "exact". A posterior's default is
        "binomial" if there is a `reporting`, and otherwise "poisson".
    reporting : float, str or mapping, optional
        The chance that one is counted: a number or a parameter, or one for each series by name.
        A name that is `free`, and not in the model, becomes a parameter.
    dispersion : float, optional
        The negative binomial's k. By default it is fitted.
    bounds : mapping of str to (float or None, float or None), optional
        The least and the most that a free value may be. The model's own bounds hold too.
    forecast : float, optional
        For a posterior: how long to go on past the last row, in the model's unit of time.
    method : str, optional
        For a posterior: "exact" or "particles". The default is the quicker likelihood.
    effort : float, default 1
        For a posterior: how many times the usual limit of work it may spend.
    starts : int, default 6
        From how many points the ODE's search begins: the first guesses, and others around them.
    period : float, optional
        The time that each count of incidence covers. By default it is the time since the row
        before, or one usual step where regular rows are missing. 0 means the whole gap. A list of
        cases is counted by this period, or else by day.
    seed : int or None, default 0
        For the starting points, or for a posterior's draws. A posterior draws one for None.
    time : str, optional
        The column of times, or several as in "YEAR,WEEK". By default it is found.
    origin : str, float or date, optional
        The date or time that is t = 0. The default is the first date, or 0.
    dates : str, optional
        How to read times that are in doubt: "day-first", "month-first", "year-first", "iso-weeks",
        "cdc-weeks", "months", or "numbers" in the model's unit.
    decimal : str, optional
        The decimal mark, "." or ",", for numbers that could have either.
    sheet : str, optional
        The sheet of a workbook.
    where : mapping of str to str, optional
        Keep the rows with these labels, as in {"region": "North"}.
    cumulative : bool, optional
        Whether the counts of incidence are running totals. By default they are not, and a warning
        says if they look it.
    workers : int or concurrent.futures.Executor, default 1
        Who shares a posterior's chains. It does not change the result.
    progress : bool, default False
        Whether to show a progress bar on standard error.

    Returns
    -------
    Fit or Posterior
        The fitted values and R0 with their 95% intervals, and the model that has them. A posterior
        also has its draws, the hidden state now, and any forecast.

    Raises
    ------
    ModelError
        If an argument is wrong, the data cannot be read or are impossible, the model cannot be run
        at the first guesses, or a posterior would cost too much.

    Warns
    -----
    ModelWarning
        If the fit does not converge, the model misses the data, the data say little of a value,
        or the counts are too small for the ODE. The result keeps these under `warnings`.

    Notes
    -----
    The ODE is fitted by trust-region least squares, on deviance residuals for counts. Its intervals
    are Wald's, on a logarithmic scale for positive values. They assume that errors are independent.
    An outbreak's own randomness breaks that, so take them as the least uncertainty.

    A posterior is sampled by Metropolis and Hastings's method, with the likelihood of
    `log_likelihood`: exact, or from a particle filter (Andrieu, Doucet and Holenstein, 2010). It
    goes on until R-hat is under 1.01 and the effective sample is 400 (Vehtari and others, 2021).

    Examples
    --------
    >>> import epitwin as et
    >>> sir = et.load("sir")
    >>> data = et.solve(sir.with_parameters(beta=0.45), points=21).to_frame()
    >>> result = et.fit(sir, data, free=["beta"], observe={"I": "I"}, time="t", starts=1)
    >>> round(result.parameters["beta"].value, 4)
    0.45
    """
    system = system_of(model)
    chosen = _fitting_engine(engine, system)
    free = arguments.names(free, "free")
    observe = arguments.mapping(observe, "observe", '{"I": "cases"}')
    if not free or not observe:
        raise ModelError(
            'a fit needs `free` and `observe`, as in free=["beta"], observe={"I": "cases"}.'
        )
    asked = None if likelihood is _USUAL else arguments.text(likelihood, "likelihood")
    scheme = checked_scheme(observe, asked, reporting, dispersion, period, chosen.stochastic)
    bounds = {} if bounds is None else arguments.mapping(bounds, "bounds", '{"beta": (0, 2)}')
    starts = whole(starts, "starts", 1, MOST_STARTS)
    width(workers)
    plan = Plan(
        engine=chosen,
        method=None if method is None else choose(method, METHODS, "method"),
        effort=number(effort, "effort", *EFFORTS),
        forecast=None if forecast is None else positive(forecast, "forecast"),
        seed=checked_seed(seed) if chosen.stochastic else whole(seed, "seed", 0),
        workers=workers,
        progress=arguments.flag(progress, "progress"),
    )
    plan.check()
    options = TableOptions(time, origin, dates, decimal, sheet, checked_where(where), cumulative)

    system = with_free_reporting(system, scheme, free)
    observations = read_data(system, scheme, data, options)
    system = observed_system(system, observations.scheme)
    with located(system.name):
        free_values = FreeValues(system, free, bounds, chances=scheme.reporting.values())
    counts_individuals = chosen.stochastic or scheme.likelihood in OF_INDIVIDUALS
    if counts_individuals and _has_known_start(system, free_values.unknowns):
        check_possible(system, observations)
    if not chosen.stochastic:
        return fit_curve(free_values, observations, starts, plan.seed, plan.progress)
    from epitwin.inference.posterior.compute import posterior  # which imports numba

    return posterior(free_values, observations, plan)


def _fitting_engine(given: EngineChoice, system: System) -> Engine:
    engine = find_engine(given)
    if engine.stochastic and not engine.compiled:
        able = [name for name, each in ENGINES.items() if each.compiled or not each.stochastic]
        raise ModelError(
            f"a fit must copy its runs, which {engine.title} cannot. Use one of {', '.join(able)}."
        )
    compartmental(system, "a fit")  # for its refusal and its warnings
    return engine


def _has_known_start(system: System, unknowns: list[Unknown]) -> bool:
    has_free_count = any(unknown.is_count for unknown in unknowns)
    return not has_free_count and not sets_the_start(system, [each.name for each in unknowns])
