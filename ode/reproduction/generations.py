"""The first few cases as a linear system: new infections F, and everything else V."""

from collections.abc import Sequence

import numpy as np

from epitwin.base.errors import Unavailable
from epitwin.model.structure.infections import reachable
from epitwin.model.system import System
from epitwin.ode.flows import Flows, for_products
from epitwin.ode.rates.traces import GUARD

NEVER_STOP = "it is unbounded, since the infected never stop infecting"
UNCOUNTED = "the infection grows through transitions that are not counted as infections"

UNBOUNDED = 1e9  # an F this many times V comes of a rate with no finite slope, as sqrt(I) has
SMALLEST_UNIT = 1e-18  # the least of a continuous quantity that may be as infectious as a case
ZERO_EIGENVALUE = 1e-13  # of V, as a share of the largest entry on its diagonal
CLEARLY_NEGATIVE = -1e3  # an eigenvalue, as a multiple of that

# A rate that is written as a shortfall, such as N - S, is about zero but has a large slope.
LEAST_SENSITIVITY = 1e-9  # as a share of the turnover of cases
RATE_NEAR_ZERO = 1e-6  # as a share of that sensitivity


def makes_new_cases(system: System, chosen: Sequence[int]) -> list[bool]:
    """For each transition, whether it counts towards F.

    Infections into the chosen compartments do. If there are none, and the chosen are not all
    infected, every arrival does, but for progress through hidden stages.
    """
    compartments = set(chosen)
    infections = []
    arrivals = []
    for transition in system.transitions:
        enters = not compartments.isdisjoint(transition.gains)
        infections.append(enters and transition.infection)
        arrivals.append(enters and bool(transition.name))
    if any(infections) or compartments <= set(system.infected):
        return infections
    return arrivals


class Generations:
    """dx/dt = (F - V) x, for a trace x in the chosen compartments."""

    def __init__(self, system: System, chosen: Sequence[int]) -> None:
        self._system = system
        self._chosen = list(chosen)
        self._flows = Flows(system)
        self._change = system.stoichiometry[self._chosen]
        self._new_cases = new_cases(system, self._chosen)
        self._gains = for_products(self._new_cases)
        self._losses = for_products(self._new_cases - self._change)
        self._infections = np.flatnonzero(self._new_cases.any(axis=0))
        self._units = np.where(np.isin(self._chosen, system.continuous), SMALLEST_UNIT, 1)
        self._comparisons = self._flows.differentiator.comparisons
        self._has_switch = not system.graph.variables(self._comparisons).isdisjoint(chosen)
        self._is_exhaustible = not set(chosen).isdisjoint(self._flows.exhaustible)

    def matrices(self, z: np.ndarray, t: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """F and V at a state in which the chosen compartments are empty."""
        if self._is_exhaustible:
            self._require_proportional_removal(z, t)
        if self._has_switch:
            self._require_no_switch(z, t)
        slopes = self._flows.slopes(z, t)
        if (slopes[self._infections] < 0).any():
            self._require_cases_as_cause(z, t, slopes)
        slopes = slopes[:, self._chosen]
        F = self._gains @ slopes
        V = self._losses @ slopes
        if (F * self._units).max() > UNBOUNDED * (abs(V).max() or 1):
            raise Unavailable("infection is not linear in the first few cases, but unbounded")
        return F, V

    def _require_proportional_removal(self, z: np.ndarray, t: float) -> None:
        """Refuse a transition that would remove cases even though there are none."""
        removes_cases = (self._change < 0).any(axis=0)
        culprits = np.flatnonzero(removes_cases & (self._flows.rates(z, t) > 0))
        if len(culprits):
            name = self._system.transitions[culprits[0]].group
            raise Unavailable(
                f'"{name}" removes cases at a rate that does not fall '
                "with their number, so a first few are gone at once"
            )

    def _require_no_switch(self, z: np.ndarray, t: float) -> None:
        """Refuse a condition such as I >= 1, which gives a trace other rates than one case has."""
        trace = GUARD * self._system.k
        one_case = min(1.0, z[: self._system.n].sum() / 100)  # unless the counts are really shares
        if one_case > trace and (self._compare(z, t, trace) != self._compare(z, t, one_case)).any():
            raise Unavailable(
                "a condition in a rate switches between a trace of infection and one case. "
                "If it is only a guard, write it as I > 0, or leave it out"
            )

    def _compare(self, z: np.ndarray, t: float, cases: float) -> np.ndarray:
        """The comparisons in the rates, with so many cases in each chosen compartment in turn."""
        states = np.tile(z, (len(self._chosen), 1))
        states[range(len(self._chosen)), self._chosen] = cases
        return np.hstack(self._system.graph.evaluate(self._comparisons, states.T, t))

    def _require_cases_as_cause(self, z: np.ndarray, t: float, slopes: np.ndarray) -> None:
        """Refuse an infection that starts when the uninfected fall short of a number, as N - S."""
        counts = z[: self._system.n]
        rates = self._flows.rates(z, t)
        turnover = abs(self._change @ slopes[:, self._chosen]).max() * counts.max()
        for j in self._infections:
            sensitivity = -(slopes[j] * counts).min()  # how the rate rises as a count falls
            is_sensitive = sensitivity > LEAST_SENSITIVITY * turnover
            if is_sensitive and abs(rates[j]) < RATE_NEAR_ZERO * sensitivity:
                raise Unavailable(
                    f'the rate of "{self._system.transitions[j].group}" counts the cases as what '
                    "the uninfected fall short of. Write it with the infected compartments"
                )


def new_cases(system: System, chosen: list[int]) -> np.ndarray:
    """How many new cases each transition (columns) puts in each chosen compartment (rows)."""
    cases = np.maximum(system.stoichiometry[chosen], 0)
    is_counted = makes_new_cases(system, chosen)
    for j, transition in enumerate(system.transitions):
        if not is_counted[j]:
            cases[:, j] = 0
        elif transition.replace and transition.target in chosen:
            cases[chosen.index(transition.target), j] = 1
    return cases


def in_circulation(F: np.ndarray, V: np.ndarray) -> np.ndarray:
    """The types that new cases can become, and that can go on to cause more."""
    onward = [(int(source), int(target)) for target, source in np.argwhere(V)]
    backward = [(target, source) for source, target in onward]
    newly_infected = np.flatnonzero(F.any(axis=1)).tolist()
    infectious = np.flatnonzero(F.any(axis=0)).tolist()
    types = reachable(onward, newly_infected) & reachable(backward, infectious)
    return np.array(sorted(types), dtype=int)


def spectral_radius(F: np.ndarray, V: np.ndarray) -> float:
    """Of the next-generation matrix F V^-1 (van den Driessche and Watmough, 2002)."""
    zero = ZERO_EIGENVALUE * (abs(np.diag(V)).max() or abs(V).max())
    if np.linalg.eigvals(V).real.min() < CLEARLY_NEGATIVE * zero:
        raise Unavailable(UNCOUNTED)
    types = in_circulation(F, V)
    if not len(types):
        return 0.0
    circulating = np.ix_(types, types)
    F, V = F[circulating], V[circulating]
    if np.linalg.eigvals(V).real.min() <= zero:
        raise Unavailable(NEVER_STOP)
    next_generation_matrix = F @ np.linalg.inv(V)
    return float(abs(np.linalg.eigvals(next_generation_matrix)).max())
