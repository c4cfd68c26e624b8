"""The priors, and first estimates from the ODE's fit, around which the posterior is looked for."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from epitwin.base.errors import located
from epitwin.display.spreadsheets import apart
from epitwin.display.words import listed
from epitwin.inference.fit.problem import Problem
from epitwin.inference.fit.quality import is_no_better_than_flat
from epitwin.inference.fit.review import review_of
from epitwin.inference.fit.search import FIRST_DISPERSION, search, search_widely
from epitwin.inference.fit.values import FreeValues, Unknown
from epitwin.inference.observations.counts import NEGATIVE_BINOMIAL, POISSON
from epitwin.inference.observations.reading import Observations
from epitwin.inference.posterior.priors import Prior, dispersion_prior, prior_of, within_prior
from epitwin.inference.posterior.starts import with_counts_as_parameters
from epitwin.model.language.parameters import names_behind
from epitwin.model.language.syntax import NAME, RESERVED
from epitwin.model.structure.events import idle_events
from epitwin.model.system import System
from epitwin.model.variants import with_parameters

ODE_STARTS = 2
LARGEST_ERROR = 1  # in the ODE's coordinates, of an estimate that is worth starting from


class Beginning(NamedTuple):
    system: System  # observed, with a parameter for each free count
    priors: list[Prior]
    points: np.ndarray  # the ODE's estimates, and then the first guesses
    notes: list[str]


def beginning(free: FreeValues, observations: Observations, seed: int) -> Beginning:
    system, unknowns = with_counts_as_parameters(free)
    held = _held(system, unknowns, max(column.t[-1] for column in observations.columns))
    notes = _on_uncertainty(system, unknowns, held)
    # To give a parameter its own value takes it out of [uncertainty].
    system = with_parameters(system, {name: system.spec.parameters[name].value for name in held})
    entries = {name: entry for name, entry in system.spec.uncertainty.items() if not entry.draws}
    with located(system.name):
        unknowns = {name: within_prior(each, entries.get(name)) for name, each in unknowns.items()}
        estimates = _ode_estimates(system, unknowns, observations, seed)
        priors = [
            prior_of(name, unknown, entries.get(name), estimates[name])
            for name, unknown in unknowns.items()
        ]
    starts = [(estimates[name], unknown.guess) for name, unknown in unknowns.items()]
    if observations.likelihood == NEGATIVE_BINOMIAL and observations.scheme.dispersion is None:
        priors.append(dispersion_prior(apart("dispersion", [prior.name for prior in priors])))
        starts.append((FIRST_DISPERSION, FIRST_DISPERSION))
    columns = [
        list(map(prior.coordinate, pair)) for prior, pair in zip(priors, starts, strict=True)
    ]
    return Beginning(system, priors, np.array(columns).T, notes)


def _ode_estimates(
    system: System, unknowns: dict[str, Unknown], observations: Observations, seed: int
) -> dict[str, float]:
    """A value that the ODE's fit says little about stays at its guess."""
    guesses = {name: unknown.guess for name, unknown in unknowns.items()}
    bounds = {name: (unknown.low, unknown.high) for name, unknown in unknowns.items()}
    free = FreeValues(with_parameters(system, guesses), list(unknowns), bounds)
    problem = Problem(free, observations, POISSON)
    if not problem.has_enough_data or np.isnan(problem.mean(free.first_point())).any():
        return guesses
    found = search(problem, ODE_STARTS, seed)
    review = review_of(problem, found)
    if review.has_no_effect.all() or any(map(is_no_better_than_flat, review.missed)):
        found = search_widely(problem, found)
        review = review_of(problem, found)
    is_known = (review.errors < LARGEST_ERROR) & ~review.has_no_effect & ~review.is_tied
    for unknown, coordinate, known in zip(free.unknowns, found.point, is_known, strict=True):
        if known:
            guesses[unknown.name] = unknown.value(coordinate)
    return guesses


def _held(system: System, free: Collection[str], now: float) -> list[str]:
    """The uncertain parameters that are not free, though the data may depend on them."""
    spec = system.spec
    idle = idle_events(system, now)
    used: list[object] = [*spec.start.values(), *spec.observed.values()]
    used += [name for text in spec.observed for name in NAME.findall(text) if name not in RESERVED]
    used += [compartment.start for compartment in spec.compartments.values()]
    for each in spec.transitions:
        used += [each.rate, each.routing]
        if each.dwell:
            used += [each.dwell.mean, each.dwell.spread]
    for number, event in enumerate(spec.events):
        if number not in idle:
            used += [event.at, event.every, event.first, event.when, *event.set.values()]
            used += event.add.values()
            used += [amount for move in event.move for amount in (move.fraction, move.count)]
    behind = names_behind(spec, used)
    return [name for name in spec.uncertain_parameters if name in behind and name not in free]


def _on_uncertainty(system: System, free: Collection[str], held: list[str]) -> list[str]:
    """What [uncertainty] says, and the fit does not use."""
    notes = []
    drawn = [name for entry in system.spec.uncertainty.values() for name in entry.draws]
    if with_draws := [name for name in free if name in drawn]:
        notes.append(
            f"a table of draws cannot be a prior, so that of {listed(with_draws)} is flat. "
            "For another, give a distribution in [uncertainty]."
        )
    if held:
        notes.append(
            f"[uncertainty] has {listed(held)}, which the fit holds at the written value, and so "
            "does the fitted model. To use that uncertainty, add the name to --free."
        )
    return notes
