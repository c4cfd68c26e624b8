"""A posterior, step by step."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epitwin.base.errors import located, warn
from epitwin.base.progress import Stage, progress_bar
from epitwin.inference.fit.values import FreeValues
from epitwin.inference.likelihood.stops import stops_of
from epitwin.inference.observations.reading import Observations
from epitwin.inference.posterior import fitted_model, marginals
from epitwin.inference.posterior.beginning import beginning
from epitwin.inference.posterior.chains import Budget, Sampled, refuse_if_unbounded, sample
from epitwin.inference.posterior.future import Horizon, forecast, state_now
from epitwin.inference.posterior.plan import EXACT_METHOD, PARTICLES, Plan
from epitwin.inference.posterior.predictions import checks_of, misfit_warning, predicted_series
from epitwin.inference.posterior.present import Posterior
from epitwin.inference.posterior.reproduction import R0_posterior
from epitwin.inference.posterior.target import Family
from epitwin.inference.posterior.tuning import Tuned, Tuner
from epitwin.inference.posterior.warm_up import warm_up
from epitwin.model.handle import model_of

WORST_SHORTAGE = 2.5  # with a filter any shorter of particles, the chains would hardly move
MISFIT_SHARE = 0.03  # of the allowance, for a model that has already been seen to miss the data
STATE_VALUES = 200  # that are kept for each draw
MOST_SAMPLES = 10


class _Chains(NamedTuple):
    tuned: Tuned
    sampled: Sampled


def posterior(free: FreeValues, observations: Observations, plan: Plan) -> Posterior:
    with located(free.system.name):
        stops = stops_of(observations)
        now = stops[-1].t
        horizon = Horizon.of(observations.columns, now, plan.forecast) if plan.forecast else None
    with progress_bar(plan.progress) as stage:
        stage("fitting the ODE, for a start", 0.03, 1)(0)
        system, priors, first_points, notes = beginning(free, observations, plan.seed)
        family = Family(system, priors, first_points[0])
        forecast_runs = horizon.affordable_runs(family.first, plan) if horizon else 0
        tuner = Tuner(family, stops, observations.scheme.dispersion, plan)
        tuned, sampled = _run_chains(tuner, first_points, plan, stage)

        target, draws = tuned.target, sampled.draws
        points = np.concatenate(draws.points)
        checks = checks_of(target, points, plan, stage("checking the fit", 0.04, 1))
        is_usable = marginals.are_usable(sampled)
        ahead = None
        if horizon and is_usable:
            tick = stage("forecasting", 0.03, 1)
            ahead = forecast(target, draws, observations, horizon, forecast_runs, plan, tick)
        values = {prior.name: prior.values(draws.points[..., i]) for i, prior in enumerate(priors)}
        found = {
            prior.name: marginals.marginal(prior, values[prior.name], mixing, is_usable)
            for prior, mixing in zip(priors, sampled.mixing, strict=True)
        }
        R0 = R0_posterior(family, points, found)

    fitted = fitted_model.at_the_means(family, points)
    notes = [*observations.notes, *notes, *filter(None, [misfit_warning(checks)])]
    notes += marginals.on_the_chains(sampled, priors)
    if is_usable:
        fitted = fitted_model.with_posterior(fitted, family, draws, now, plan.seed)
        notes += marginals.on_what_was_learnt(priors, found, points)
    for note in notes:
        warn(f"{system.name}: {note}")
    calendar = observations.calendar
    has_fitted_dispersion = priors[-1].parameter is None
    return Posterior(
        parameters=found,
        R0=R0,
        now=state_now(family, draws, now, calendar) if is_usable else None,
        forecast=ahead,
        series=predicted_series(observations, checks),
        engine=plan.engine.name,
        method=PARTICLES if tuned.particles else EXACT_METHOD,
        particles=tuned.particles,
        likelihood=observations.likelihood,
        reporting=observations.scheme.reporting,
        dispersion=found[priors[-1].name].median if has_fitted_dispersion else target.dispersion,
        converged=sampled.has_converged,
        warnings=notes,
        seed=plan.seed,
        start={name: float(count) for name, count in fitted.named_whole_start.items()},
        understood=observations.understood,
        origin=calendar.text(0) if calendar else None,
        draws=values,
        model=model_of(fitted),
        calendar=calendar,
    )


def _run_chains(tuner: Tuner, first_points: np.ndarray, plan: Plan, stage: Stage) -> _Chains:
    """Choose the likelihood, find the posterior, and sample it. One too costly is refused."""
    tuned = tuner.chosen(first_points[:1], plan.dear, stage("choosing the likelihood", 0.03, 1))
    tick = stage("finding the posterior", 0.12, 1)
    tuned, proposal, typical = warm_up(tuner, tuned, first_points, plan, tick)
    tuner.measure(tuned, typical)
    if tuner.work(tuned) > plan.dear:
        refuse_if_unbounded(tuned.target.family, typical)
    tuned = tuner.chosen(typical, plan.dear, tick)
    allowance = plan.allowance
    if tuner.work(tuned) * max(tuned.shortage, 1) > plan.dear:
        # A model that misses the data is costly to fit, and not worth it.
        if misfit_warning(checks_of(tuned.target, typical, plan, lambda _: tick(0))):
            allowance *= MISFIT_SHARE
        else:
            tuned = tuner.tuned(tuned, typical, plan.work_per_evaluation, tick)
            if tuned.particles and tuned.shortage > WORST_SHORTAGE:
                raise tuner.too_costly(tuned.shortage * tuned.particles)

    variables = len(tuned.target.family.stages.names)
    samples = int(np.clip(STATE_VALUES // variables, 1, MOST_SAMPLES))
    tuned = replace(tuned, target=replace(tuned.target, samples=samples))
    budget = Budget(allowance, tuner.work(tuned))
    return _Chains(tuned, sample(tuned.target, proposal, plan, budget, stage, 0.75))
