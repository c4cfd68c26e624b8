"""Fitting the ODE's curve: the search, its review, and the result."""

from dataclasses import replace

import numpy as np

from epitwin.base.errors import ModelError, warn
from epitwin.base.progress import progress_bar
from epitwin.inference.fit.estimates import R0_estimate, conclude
from epitwin.inference.fit.present import Fit, Move
from epitwin.inference.fit.problem import Problem
from epitwin.inference.fit.result import Series, as_observed
from epitwin.inference.fit.review import Review, review_of
from epitwin.inference.fit.search import Found, search, search_widely
from epitwin.inference.fit.small_counts import small_counts_warning
from epitwin.inference.fit.values import FreeValues
from epitwin.inference.observations.columns import Column
from epitwin.inference.observations.counts import NEGATIVE_BINOMIAL
from epitwin.inference.observations.reading import Observations
from epitwin.model.handle import model_of
from epitwin.model.system import System
from epitwin.model.variants import unobserved

UNMOVED = 1e-10  # a relative change that is only rounding


def fit_curve(
    free: FreeValues, observations: Observations, starts: int, seed: int, progress: bool
) -> Fit:
    problem = Problem(free, observations, observations.likelihood)
    if not problem.has_enough_data:
        besides = f", besides {len(problem.ranges)} censored," if problem.ranges else ""
        raise ModelError(
            f"{problem.uncensored} observation(s){besides} cannot fix {len(free.unknowns)} "
            "value(s). Free fewer."
        )
    with progress_bar(progress) as stage:
        problem.tick = stage("fitting the ODE", 1, 1)
        problem.check_first_guess()
        found, review = _best_fit(problem, starts, seed)
        return _result(problem, observations, found, review)


def _best_fit(problem: Problem, starts: int, seed: int) -> tuple[Found, Review]:
    """Search near the guess, and then far from it if the answer looks wrong."""
    found = search(problem, starts, seed)
    review = review_of(problem, found)
    if review.missed or review.has_no_effect.any():
        better = search_widely(problem, found)
        if better is not found:
            return better, review_of(problem, better)
    return found, review


def _result(problem: Problem, observations: Observations, found: Found, review: Review) -> Fit:
    """Gives each note as a warning, once."""
    fitted = unobserved(problem.free.system_at(found.point))
    conclusion = conclude(problem, found, review, fitted.time_unit)
    notes = observations.notes + conclusion.notes
    too_small = small_counts_warning(problem, fitted, review.series)
    if too_small and not review.is_noiseless:  # whose own note has named the engine
        notes.append(too_small)
    calendar = observations.calendar
    for note in notes:
        warn(f"{fitted.name}: {note}")
    return Fit(
        parameters=conclusion.estimates,
        R0=R0_estimate(problem, found, review, conclusion.estimates),
        rss=float(sum(np.square(one.observed - one.fitted).sum() for one in review.series)),
        likelihood=problem.likelihood,
        reporting=observations.scheme.reporting,
        dispersion=found.dispersion if problem.likelihood == NEGATIVE_BINOMIAL else None,
        series=list(map(_as_given, review.series, observations.columns)),
        warnings=notes,
        model=model_of(fitted),
        start=fitted.named_start,
        moved=_moves(problem.free, fitted),
        converged=conclusion.converged,
        understood=observations.understood,
        origin=calendar.text(0) if calendar else None,
        calendar=calendar,
    )


def _as_given(series: Series, column: Column) -> Series:
    observed, _ = as_observed(column)
    return replace(series, observed=observed)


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
