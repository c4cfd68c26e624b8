"""The warning that an outbreak is too small for the ODE's intervals.

They allow for errors of observation, but not for the outbreak's own chance. While n are infected,
that changes all that follows by a share of about 1 / sqrt(n).
"""

import numpy as np

from epitwin.display.words import figure
from epitwin.inference.fit.problem import Problem
from epitwin.inference.fit.result import Series
from epitwin.model.own_values import sets_the_start
from epitwin.model.stages import staged
from epitwin.model.system import System
from epitwin.ode.solver import integrate

FEW = 100  # infected, with whom that share is a tenth or more
VERY_FEW = 10
POINTS = 201
TOO_SMOOTH = 0.1  # counts that scatter less than this, beside Poisson's, are a rounded curve


def small_counts_warning(problem: Problem, fitted: System, series: list[Series]) -> str | None:
    if (problem.observed % 1).any():
        return None  # they are no counts
    fewest = problem.observed.max()
    why = f"the largest is {fewest:,.0f}"
    if fitted.infected:
        stages = staged(fitted)
        times = np.linspace(0, problem.times[-1], POINTS)
        infected = integrate(stages, times)[:, list(stages.cases)].sum(axis=1)
        fewest = infected.max()
        why = f"no more than {figure(fewest, 2)} are infected at once"
        names = [unknown.name for unknown in problem.free.unknowns]
        # A free start takes up the chance of the first few cases.
        has_free_start = not set(names).isdisjoint(fitted.infected_names)
        if fewest >= FEW and not has_free_start and not sets_the_start(fitted, names):
            rise = infected[: infected.argmax() + 1]
            fewest = rise[rise > 0].min()
            why = f"the outbreak grows from only {figure(fewest, 2)} infected"
    if fewest >= FEW or (fewest >= VERY_FEW and _is_a_rounded_curve(series)):
        return None
    return (
        f"the counts are too small for the ODE's intervals to be believed: {why}, and they leave "
        "out the outbreak's own chance. Use --engine gillespie."
    )


def _is_a_rounded_curve(series: list[Series]) -> bool:
    observed = np.concatenate([one.observed for one in series])
    fitted = np.concatenate([one.fitted for one in series])
    return bool(np.square(observed - fitted).sum() < TOO_SMOOTH * fitted.sum())
