"""`fit`: parameters and starting counts from observed prevalence or incidence."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from epitwin.base import arguments
from epitwin.base.errors import ModelError, Unavailable, choose, located, number, warn, whole
from epitwin.base.files import PathLike
from epitwin.data.observations import TableOptions, read_observations
from epitwin.inference.fit.columns import usable_column
from epitwin.inference.fit.estimates import conclude
from epitwin.inference.fit.present import Fit, Move
from epitwin.inference.fit.problem import Problem
from epitwin.inference.fit.review import Review, review_of
from epitwin.inference.fit.search import Found, search, search_widely
from epitwin.inference.fit.values import FreeValues
from epitwin.inference.likelihood import LIKELIHOODS, NEGATIVE_BINOMIAL
from epitwin.model.handle import Model, model_of, system_of
from epitwin.model.system import System
from epitwin.model.variants import compartmental

if TYPE_CHECKING:
    import pandas as pd

MOST_STARTS = 1000
UNMOVED = 1e-10  # a relative change that is only rounding


def fit(
    model: Model,
    data: "PathLike | pd.DataFrame",
    *,
    free: Sequence[str],
    observe: Mapping[str, str],
    likelihood: str = "least-squares",
    bounds: Mapping[str, Sequence[float | None]] | None = None,
    starts: int = 6,
    period: float | None = None,
    seed: int = 0,
    time: str | None = None,
    origin: str | float | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Fit:
    """Fit a model's ODE to observed prevalence or incidence.

    Parameters
    ----------
    model : Model
        The model to fit. Its own values are the first guesses.
    data : str, path or pandas.DataFrame
        A table with a column of times or dates. A file may be CSV, TSV or xlsx.
        Empty cells are gaps.
    free : sequence of str
        What to fit: parameters that are single numbers, and compartments for their starting counts.
    observe : mapping of str to str
        The column of `data` for each observed compartment (prevalence) or transition (incidence).
        A name with strata means their total.
    likelihood : str, default "least-squares"
        "least-squares" is for measurements with errors of about one size. "poisson" is for counts.
        "negative-binomial" is for counts that scatter more, and its dispersion is fitted too.
    bounds : mapping of str to (float or None, float or None), optional
        The least and the most that a free value may be. The model's own bounds hold too.
    starts : int, default 6
        From how many points the search begins: the first guesses, and `starts - 1` around them.
    period : float, optional
        The time that each count of incidence covers. By default it is the time since the row
        before, or one usual step where regular rows are missing. 0 means the whole gap.
    seed : int, default 0
        For the starting points.
    time : str, optional
        The column of times. The default is the first.
    origin : str, float or date, optional
        The date or time that is t = 0. The default is the first date, or 0.
    dates : str, optional
        "day-first" or "month-first", for dates that could be either.
    decimal : str, optional
        The decimal mark, "." or ",", for numbers that could have either.
    sheet : str, optional
        The sheet of a workbook.

    Returns
    -------
    Fit
        The fitted values with their 95% intervals, and the model that has them.

    Raises
    ------
    ModelError
        If an argument is wrong, the data cannot be read or are too few, or the model cannot be
        run at the first guesses.

    Warns
    -----
    ModelWarning
        If the search does not converge, the curve misses the data, a value has no interval, or
        the data are in doubt. The result keeps these under `warnings`.

    Notes
    -----
    The search is by trust-region least squares, on deviance residuals for counts. If the fit is
    poor, or a value has no effect, it tries again from up to a million times above and below the
    first guesses.

    Intervals are Wald's, on a logarithmic scale for positive values. They assume that the model is
    right and that errors are independent. An outbreak's own randomness breaks that, so take them
    as the least uncertainty.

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
    observable = compartmental(system, "a fit").with_flows()
    free = arguments.names(free, "free")
    observe = arguments.mapping(observe, "observe", '{"I": "cases"}')
    headers = [arguments.text(observe[name], f"the column for {name}") for name in observe]
    if not free or not observe:
        raise ModelError(
            'a fit needs `free` and `observe`, as in free=["beta"], observe={"I": "cases"}.'
        )
    bounds = {} if bounds is None else arguments.mapping(bounds, "bounds", '{"beta": (0, 2)}')
    likelihood = choose(likelihood, LIKELIHOODS, "likelihood")
    starts = whole(starts, "starts", 1, MOST_STARTS)
    seed = whole(seed, "seed", 0)
    period = None if period is None else number(period, "period", 0)
    options = TableOptions(time=time, origin=origin, dates=dates, decimal=decimal, sheet=sheet)
    with located(system.name):
        for name in observe:
            choose(name, {**observable.groups, **observable.columns}, "compartment or transition")
        free_values = FreeValues(system, free, bounds)

    times, table = read_observations(data, headers, system.time_unit, options)
    data_notes: list[str] = []
    columns = [
        usable_column(system, name, times, values, period, likelihood, data_notes)
        for name, values in zip(observe, table.T, strict=True)
    ]
    problem = Problem(free_values, columns, likelihood)
    _check_solvable(problem)
    found, review = _best_fit(problem, starts, seed)
    return _result(problem, found, review, data_notes)


def _check_solvable(problem: Problem) -> None:
    observations = len(problem.observed)
    unknowns = len(problem.free.unknowns)
    if observations <= unknowns or problem.times[-1] == 0:
        raise ModelError(
            f"{observations} observation(s) cannot fix {unknowns} value(s). Free fewer."
        )
    try:
        problem.series(problem.free.first_point())  # a model that fails as given should say why
    except Unavailable as why:
        raise ModelError(
            f"{problem.free.system.name}: {why} over the span of the data. Check its time_unit."
        ) from None


def _best_fit(problem: Problem, starts: int, seed: int) -> tuple[Found, Review]:
    """Search near the guess, and then far from it if the answer looks wrong."""
    found = search(problem, starts, seed)
    review = review_of(problem, found)
    if review.missed or review.has_no_effect.any():
        better = search_widely(problem, found)
        if better is not found:
            return better, review_of(problem, better)
    return found, review


def _result(problem: Problem, found: Found, review: Review, data_notes: list[str]) -> Fit:
    """Gives each note as a warning, once."""
    fitted = problem.free.system_at(found.point)
    conclusion = conclude(problem, found, review, fitted.time_unit)
    notes = list(dict.fromkeys(data_notes + conclusion.notes))
    for note in notes:
        warn(f"{fitted.name}: {note}")
    return Fit(
        parameters=conclusion.estimates,
        rss=float(sum(np.square(one.observed - one.fitted).sum() for one in review.series)),
        likelihood=problem.likelihood,
        dispersion=found.dispersion if problem.likelihood == NEGATIVE_BINOMIAL else None,
        series=review.series,
        warnings=notes,
        model=model_of(fitted),
        start=fitted.named_start,
        moved=_moves(problem.free, fitted),
        converged=conclusion.converged,
    )


def _moves(free: FreeValues, fitted: System) -> list[Move]:
    """Whatever differs in the fitted model without being free."""
    given = free.system
    free_names = {unknown.name for unknown in free.unknowns}
    by_definition = "by the model's definition"
    candidates = []
    for name, value in given.parameters.items():
        if name not in free_names:
            new_value = fitted.parameters[name].tolist()
            candidates.append(Move("parameter", name, value.tolist(), new_value, by_definition))
    fitted_start = fitted.named_start
    for i, (name, count) in enumerate(given.named_start.items()):
        if name not in free_names:
            reason = "to keep the size" if free.is_donor(i) else by_definition
            candidates.append(Move("count", name, count, fitted_start[name], reason))
    candidates.append(Move("size", "the size", given.size, fitted.size, "with the counts"))
    candidates.append(Move("scaling", "the scaling of the rates", given.k, fitted.k, by_definition))
    return [
        move
        for move in candidates
        if not np.allclose(move.before, move.after, rtol=UNMOVED, atol=0)
    ]
