"""The fitted values with their Wald intervals, and whether those can be trusted."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from epitwin.base.errors import ModelError
from epitwin.inference.fit.causes import poor_fit_warning
from epitwin.inference.fit.problem import Problem
from epitwin.inference.fit.quality import is_no_better_than_flat
from epitwin.inference.fit.result import Estimate
from epitwin.inference.fit.review import Review
from epitwin.inference.fit.search import Found
from epitwin.inference.observations.counts import BINOMIAL, LEAST_SQUARES, POISSON
from epitwin.model.variants import unobserved
from epitwin.ode.reproduction.number import R0_of

# Why a value may have no interval:
NO_EFFECT = "it has no effect on what is observed"
TIED = "it cannot be told apart from the others"
AT_BOUND = "it is at one of its bounds"
TOO_WIDE = "the fit hardly changes with it"
NOT_CONVERGED = "the search did not converge"
MISSES = "the curve misses the data"
NOISELESS = (
    "exact counts differ from a curve only by the outbreak's own chance, which the ODE lacks"
)

UPPER_QUANTILE = 0.975  # of a 95% interval
NEAR_BOUND = 1e-6  # in the coordinates of the search
WIDEST_FACTOR = 1e6  # from a value to the end of its interval
HARDLY_APART = 20  # a standard error that the other values inflate more than this
OVERDISPERSED = 2  # a scatter of more than this is too much for Poisson or binomial counts
R0_STEP = 1e-4
UNMOVED = 1e-5  # a slope of the logarithm of R0 that is only rounding


@dataclass(frozen=True)
class Conclusion:
    estimates: dict[str, Estimate]
    notes: list[str]  # to warn of
    converged: bool


def conclude(problem: Problem, found: Found, review: Review, time_unit: str) -> Conclusion:
    """The estimates, with no intervals if the search or the fit has failed."""
    estimates = _estimates(problem, found, review)
    at_bounds = [name for name, estimate in estimates.items() if estimate.reason == AT_BOUND]
    poor_fits = [poor_fit_warning(series, time_unit, at_bounds) for series in review.missed]

    if why := _why_not_converged(found, review):
        stopped = f"{NOT_CONVERGED}, so the values are only where it stopped: {why}"
        for name, estimate in estimates.items():
            estimates[name] = Estimate(estimate.value, None, NOT_CONVERGED)
        return Conclusion(estimates, [stopped, *poor_fits], converged=False)

    notes = _interval_notes(estimates, review) + poor_fits
    if any(is_no_better_than_flat(series) for series in review.missed):
        for name, estimate in estimates.items():
            if estimate.ci is not None:
                estimates[name] = Estimate(estimate.value, None, MISSES)
    law = {POISSON: "Poisson", BINOMIAL: "binomial"}.get(problem.likelihood)
    if law and review.scatter > OVERDISPERSED and not (review.missed or review.is_noiseless):
        notes.append(
            f"the counts scatter {review.scatter:.3g} times as much as {law} counts, so the "
            "intervals are too narrow. Use negative-binomial."
        )
    return Conclusion(estimates, notes, converged=True)


def _why_not_converged(found: Found, review: Review) -> str | None:
    """A sentence with its remedy, unless the search reached a minimum."""
    remedy = "Try other first guesses, more --starts or fewer free values."
    if review.blocked:
        return (
            f"it stopped beside values at which the model cannot be run ({review.blocked}). "
            "Mend the model, or keep the search away from them with --bounds."
        )
    if found.unfinished:
        return f"{found.unfinished}. {remedy}"
    if review.missed and review.has_no_effect.all():
        return f"it stopped on a plateau, where no free value changes the curve. {remedy}"
    return None


def _estimates(problem: Problem, found: Found, review: Review) -> dict[str, Estimate]:
    """Each interval is symmetric in the coordinate of the search."""
    free = problem.free
    half_widths = _errors_in_half_width(problem, review) * review.errors
    estimates = {}
    for i, unknown in enumerate(free.unknowns):
        centre = found.point[i]
        half_width = half_widths[i]
        interval = None
        reason = None
        if review.is_noiseless:
            reason = NOISELESS
        elif review.has_no_effect[i]:
            reason = NO_EFFECT
        elif review.is_tied[i]:
            reason = TIED
        elif min(centre - free.low[i], free.high[i] - centre) < NEAR_BOUND:
            reason = AT_BOUND
        elif unknown.is_logarithmic and half_width > math.log(WIDEST_FACTOR):
            reason = TOO_WIDE
        else:
            interval = (unknown.value(centre - half_width), unknown.value(centre + half_width))
        estimates[unknown.name] = Estimate(unknown.value(centre), interval, reason)
    return estimates


def R0_estimate(
    problem: Problem, found: Found, review: Review, estimates: dict[str, Estimate]
) -> Estimate:
    """Its interval is by the delta method, on a logarithmic scale."""
    free = problem.free
    finding = R0_of(unobserved(free.system_at(found.point)))
    if not finding.R0:
        return Estimate(math.nan if finding.reason else 0.0, None, finding.reason or "it is 0")
    slopes = np.zeros(len(estimates))
    for i, (name, estimate) in enumerate(estimates.items()):
        near = max(
            problem.neighbours(found.point, i, R0_STEP), key=lambda p: abs(p - found.point)[i]
        )
        try:
            there = R0_of(unobserved(free.system_at(near))).R0
        except ModelError:
            there = None
        if not there:
            return Estimate(finding.R0, None, f"it has no value a step away in {name}")
        slopes[i] = math.log(there / finding.R0) / (near - found.point)[i]
        if abs(slopes[i]) > UNMOVED and estimate.ci is None:
            return Estimate(finding.R0, None, f"it depends on {name}, which has none")
    if abs(slopes).max() <= UNMOVED:
        return Estimate(finding.R0, None, "it does not depend on what was fitted")
    half_width = _errors_in_half_width(problem, review) * np.linalg.norm(slopes @ review.influence)
    if half_width > math.log(WIDEST_FACTOR):
        return Estimate(finding.R0, None, TOO_WIDE)
    factor = math.exp(half_width)
    return Estimate(finding.R0, (finding.R0 / factor, finding.R0 * factor), None)


def _errors_in_half_width(problem: Problem, review: Review) -> float:
    """How many of the review's standard errors reach from a value to the end of its interval."""
    if problem.likelihood in (POISSON, BINOMIAL) or problem.known_dispersion:  # a known variance
        return special.ndtri(UPPER_QUANTILE)
    count = problem.uncensored
    freedom = count - len(problem.free.unknowns)
    variance_factor = review.scatter if problem.likelihood == LEAST_SQUARES else count / freedom
    return special.stdtrit(freedom, UPPER_QUANTILE) * math.sqrt(variance_factor)


def _interval_notes(estimates: dict[str, Estimate], review: Review) -> list[str]:
    notes = []
    is_nearly_tied = (review.inflation > HARDLY_APART) & ~review.has_no_effect
    tied = [name for i, name in enumerate(estimates) if review.is_tied[i] or is_nearly_tied[i]]
    if tied:
        verb = "cannot" if review.is_tied.any() else "can hardly"
        notes.append(
            f"the data {verb} tell {' and '.join(tied)} apart. Fix one of them, or observe more."
        )
    if review.is_noiseless:
        return [*notes, f"there are no intervals: {NOISELESS}. Use --engine gillespie."]
    for name, estimate in estimates.items():
        if estimate.reason not in (None, TIED):
            notes.append(f"{name} has no interval: {estimate.reason}.")
    return notes
