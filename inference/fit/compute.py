"""`fit`: parameters and starting counts from observed prevalence or incidence."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from epitwin.base import arguments
from epitwin.base.errors import ModelError, Unavailable, choose, located, number, warn, whole
from epitwin.data.observations import Layout, read_observations
from epitwin.inference import likelihood as measures
from epitwin.inference.fit import quality as fit_quality
from epitwin.inference.fit.problem import Problem, observed
from epitwin.inference.fit.result import Estimate, Fit, Series
from epitwin.inference.fit.search import Found, search, search_widely
from epitwin.inference.fit.values import FreeValues, Unknown
from epitwin.model.handle import Model, model_of, system_of
from epitwin.model.variants import compartmental

_AT_BOUND = "it is at one of its bounds"
_TIED = "it cannot be told apart from the others"


def fit(
    model: Model,
    data: Any,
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
    """Fit the ODE to `data`, a file or a DataFrame whose first column is times or dates.

    `free` names parameters and compartments (their starting counts). `observe` maps each observed
    compartment (prevalence) or transition (incidence over the `period` before each row) to its
    column. The search begins at the model's values and at `starts - 1` points around them.
    It warns if the search does not converge, or if the curve misses the data.
    """
    model = system_of(model)
    system = compartmental(model, "a fit").with_flows()
    names = arguments.names(free, "free")
    observe = arguments.mapping(observe, "observe", '{"I": "cases"}')
    headers = [arguments.text(observe[name], f"the column for {name}") for name in observe]
    if not names or not observe:
        raise ModelError(
            'a fit needs `free` and `observe`, as in free=["beta"], observe={"I": "cases"}.'
        )
    bounds = {} if bounds is None else arguments.mapping(bounds, "bounds", '{"beta": (0, 2)}')
    likelihood = choose(likelihood, measures.KINDS, "likelihood")
    starts, seed = whole(starts, "starts", 1, 1000), whole(seed, "seed", 0)
    period = None if period is None else number(period, "period", 0)
    layout = Layout(time, origin, dates, decimal, sheet)
    with located(model.name):
        for name in observe:
            choose(name, {**system.groups, **system.columns}, "compartment or transition")
        free_values = FreeValues(model, names, bounds)

    times, values = read_observations(data, headers, model.time_unit, layout)
    notes: list[str] = []
    columns = [
        observed(model, name, times, column, period, likelihood, notes)
        for name, column in zip(observe, values.T, strict=True)
    ]
    problem = Problem(free_values, columns, likelihood)
    if len(problem.seen) <= len(names) or problem.times[-1] == 0:
        raise ModelError(
            f"{len(problem.seen)} observation(s) cannot fix {len(names)} value(s). Free fewer."
        )
    try:
        problem.series(np.ones(len(names)))  # a model that fails as given should say why
    except Unavailable as why:
        raise ModelError(
            f"{model.name}: {why} over the span of the data. Check its time_unit."
        ) from None

    found = search(problem, starts, seed)
    review = _review(problem, found)
    if review.missed or review.idle.any():
        better = search_widely(problem, found)
        if better is not found:
            found, review = better, _review(problem, better)
    return _result(problem, found, review, notes)


@dataclass(frozen=True)
class _Review:
    """The curve where the search stopped, and how it answers to each coordinate."""

    series: list[Series]
    missed: list[Series]
    scatter: float  # Pearson's statistic for each degree of freedom
    errors: np.ndarray  # the standard error of each coordinate, if the scatter were 1
    inflation: np.ndarray  # how many times smaller it would be with the others fixed
    idle: np.ndarray  # whether it changes nothing
    loose: np.ndarray  # whether others can undo all that it changes
    blocked: str | None  # why the model cannot be run a step away


def _review(problem: Problem, found: Found) -> _Review:
    """Standard errors come from the Fisher information, on the scale that the search used."""
    u, series = found.u, problem.series(found.u)
    mean = np.concatenate([one.fitted for one in series])
    sd = np.sqrt(measures.variance(problem.likelihood, mean, found.dispersion))
    slopes, blocked = np.zeros((len(mean), len(u))), None
    for i in range(len(u)):
        above, below = problem.neighbours(u, i, 1e-4)
        slope = (problem.mean(above) - problem.mean(below)) / (above[i] - below[i]) / sd
        if np.isfinite(slope).all():
            slopes[:, i] = slope
        else:
            blocked = problem.failure
    norms = np.linalg.norm(slopes, axis=0) + 1e-300
    idle = norms <= 1e-6 * np.linalg.norm(mean / sd) + 1e-300
    _, sizes, directions = np.linalg.svd(np.where(idle, 0, slopes / norms), full_matrices=False)
    inflation = np.linalg.norm(directions[sizes >= 2e-5].T / sizes[sizes >= 2e-5], axis=1)
    return _Review(
        series=series,
        missed=fit_quality.missed(
            series, problem.likelihood, np.where(idle, 0, slopes / norms), sd
        ),
        scatter=float(np.square((problem.seen - mean) / sd).sum() / (len(mean) - len(u))),
        errors=np.where(idle, 0, inflation) / norms,
        inflation=inflation,
        idle=idle,
        loose=(np.linalg.norm(directions[sizes < 2e-5], axis=0) > 0.01) & ~idle,
        blocked=blocked,
    )


def _why_unconverged(found: Found, review: _Review) -> str | None:
    """A sentence with its remedy, unless the search reached a minimum."""
    remedy = "Try other first guesses, more --starts or fewer free values."
    if review.blocked:
        return (
            f"it stopped beside values at which the model cannot be run ({review.blocked}). "
            "Mend the model, or keep the search away from them with --bounds."
        )
    if found.unfinished:
        return f"{found.unfinished}. {remedy}"
    if review.missed and review.idle.all():
        return f"it stopped on a plateau, where no free value changes the curve. {remedy}"
    return None


def _estimates(problem: Problem, found: Found, review: _Review) -> dict[str, Estimate]:
    """Wald intervals."""
    kind, free, u = problem.likelihood, problem.free, found.u
    count, freedom = len(problem.seen), len(problem.seen) - len(u)
    factors = {"least-squares": review.scatter, "poisson": 1, "negative-binomial": count / freedom}
    reach = special.ndtri(0.975) if kind == "poisson" else special.stdtrit(freedom, 0.975)
    estimates = {}
    for i, x in enumerate(free.unknowns):
        half, reason = reach * math.sqrt(factors[kind]) * review.errors[i], None
        if review.idle[i]:
            reason = "it has no effect on what is observed"
        elif review.loose[i]:
            reason = _TIED
        elif min(u[i] - free.low[i], free.high[i] - u[i]) < 1e-6:
            reason = _AT_BOUND
        elif x.logged and half > math.log(1e6):
            reason = "the fit hardly changes with it"
        interval = None if reason else (x.value(u[i] - half), x.value(u[i] + half))
        estimates[x.name] = Estimate(x.value(u[i]), interval, reason)
    return estimates


def _interval_notes(
    unknowns: list[Unknown], estimates: dict[str, Estimate], review: _Review
) -> list[str]:
    notes = []
    doubtful = review.loose | ((review.inflation > 20) & ~review.idle)
    if tied := [x.name for x, is_tied in zip(unknowns, doubtful, strict=True) if is_tied]:
        notes.append(
            f"the data {'cannot' if review.loose.any() else 'can hardly'} tell "
            f"{' and '.join(tied)} apart. Fix one of them, or observe more."
        )
    for name, estimate in estimates.items():
        if estimate.reason not in (None, _TIED):
            notes.append(f"{name} has no interval: {estimate.reason}.")
    return notes


def _result(problem: Problem, found: Found, review: _Review, notes: list[str]) -> Fit:
    kind, free = problem.likelihood, problem.free
    model, estimates = free.at(found.u), _estimates(problem, found, review)
    bounded = [name for name, estimate in estimates.items() if estimate.reason == _AT_BOUND]
    unconverged, withheld = _why_unconverged(found, review), None
    if unconverged:
        withheld = "the search did not converge"
        notes.append(f"{withheld}, so the values are only where it stopped: {unconverged}")
    else:
        notes += _interval_notes(free.unknowns, estimates, review)
        if any(map(fit_quality.is_absurd, review.missed)):
            withheld = "the curve misses the data"
    if withheld:
        for name, estimate in estimates.items():
            reason = withheld if unconverged else estimate.reason or withheld
            estimates[name] = Estimate(estimate.value, None, reason)
    notes += [fit_quality.complaint(series, model, bounded) for series in review.missed]
    if kind == "poisson" and review.scatter > 2 and not (unconverged or review.missed):
        notes.append(
            f"the counts scatter {review.scatter:.3g} times as much as Poisson counts, so the "
            "intervals are too narrow. Use negative-binomial."
        )
    notes = list(dict.fromkeys(notes))
    for note in notes:
        warn(f"{model.name}: {note}")
    return Fit(
        parameters=estimates,
        rss=float(sum(np.square(one.observed - one.fitted).sum() for one in review.series)),
        likelihood=kind,
        dispersion=found.dispersion if kind == "negative-binomial" else None,
        series=review.series,
        warnings=notes,
        model=model_of(model),
        start=model.named_start,
        moved=free.moves(model),
        converged=not unconverged,
    )
