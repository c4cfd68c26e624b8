"""A forecast of the work from the ODE, so that a hopeless model is refused early.

It errs on the low side: it takes each count to be no more spread than a Poisson one.
"""

import numpy as np

from epitwin.base.errors import ModelError, Unavailable
from epitwin.exact.master.changing.rates import followed_compartments
from epitwin.exact.master.changing.region import SOLVER_WORK
from epitwin.exact.master.lattice import free_variables
from epitwin.model.system import System
from epitwin.ode.solver import integrate

# The time is cut into spans at these shares of it, finely at first for a quick outbreak.
CUTS = np.union1d(np.linspace(0, 1, 501), np.geomspace(1e-6, 1, 200))
MOST_EVALUATIONS = 10_000  # of the ODE's rates
MOST_NODES = 1_000  # in those rates; with more, the ODE is itself slow
WIDTH_IN_SDS = 8  # of the range of a count that is followed
DERIVATIVES_PER_JUMP = 3  # that the solver needs to be stable
SURELY_LASTING = 30  # with so many infected in the ODE, runs cannot all have died out


class Forecast:
    """If the ODE cannot be solved quickly, all it says is that the work is evenly spread."""

    def __init__(self, system: System, end: float) -> None:
        self._times = end * CUTS
        self._paces = np.ones(len(CUTS) - 1)  # work per unit of time, in each span
        self.least_work = 0.0
        if len(system.graph.order(system.rates)) > MOST_NODES:
            return
        counting = system.counting({f"({j})": [j] for j in range(len(system.transitions))})
        try:
            path = integrate(counting, self._times, rtol=1e-4, budget=MOST_EVALUATIONS)
        except (ModelError, Unavailable):
            return
        counts = np.maximum(path[:, : system.n], 0)
        made = np.maximum(path[:, len(system.names) :], 0)  # of each transition, so far
        change = system.stoichiometry[: system.n] * followed_compartments(system)[:, np.newaxis]
        is_made = (made[-1] >= 1) & change.any(axis=0)
        change = change[:, is_made]
        made = made[:, is_made]

        variances = np.minimum(counts, made @ abs(change).T)
        widths = 1 + WIDTH_IN_SDS * np.sqrt(variances)
        narrowest_first = np.argsort(widths.mean(axis=0))
        changing = narrowest_first[change[narrowest_first].any(axis=1)]
        states = widths[:-1, free_variables(change, changing)].prod(axis=1)
        jumps = np.maximum(np.diff(made.sum(axis=1)), 0)
        works = states * jumps * DERIVATIVES_PER_JUMP * (is_made.sum() + SOLVER_WORK)
        self._paces = works / np.diff(self._times) + 1 / end
        infected = counts[:-1, list(system.infected)].sum(axis=1)
        self.least_work = float(works[infected >= SURELY_LASTING].sum())

    def time_at_past_pace(self, t: float, until: float) -> float:
        """The time between these two. A span that looks lighter than those before t counts less."""
        past_pace = np.diff(np.minimum(self._times, t)) @ self._paces / t
        lengths = np.diff(np.clip(self._times, t, until))
        return float(lengths @ np.minimum(self._paces / past_pace, 1))
