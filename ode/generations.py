"""The first few cases as a linear system: new infections F, and everything else V."""

from collections.abc import Sequence

import numpy as np

from epitwin.base.errors import Unavailable
from epitwin.model.structure.infections import reachable
from epitwin.model.system import System
from epitwin.ode.flows import GUARD, Flows

NEVER_STOP = "it is unbounded, since the infected never stop infecting"
UNCOUNTED = "the infection grows through transitions that are not counted as infections"


def counted(system: System, chosen: Sequence[int]) -> list[bool]:
    """Which transitions make new cases. If no infection enters the chosen, every arrival does."""
    rows = set(chosen)
    entering = [not rows.isdisjoint(transition.gains) for transition in system.transitions]
    pairs = list(zip(system.transitions, entering, strict=True))
    infections = [enters and transition.infection for transition, enters in pairs]
    if any(infections) or rows <= set(system.infected):
        return infections
    return [enters and bool(transition.name) for transition, enters in pairs]


class Generations:
    """dx/dt = (F - V) x, for a trace x in the chosen compartments."""

    def __init__(self, system: System, chosen: Sequence[int]) -> None:
        self.system, self.rows, self.flows = system, list(chosen), Flows(system)
        self.change = system.stoichiometry[self.rows]
        self.new = np.maximum(self.change, 0)
        for j, transition in enumerate(system.transitions):
            if transition.replace and transition.target in self.rows:
                self.new[self.rows.index(transition.target), j] = 1
        self.new *= counted(system, chosen)
        self._infections = np.flatnonzero(self.new.any(axis=0))
        self._has_switch = not system.graph.variables(self.flows.comparisons).isdisjoint(chosen)

    def matrices(self, z: np.ndarray, t: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """F and V at a state in which the chosen compartments are empty."""
        if not set(self.rows).isdisjoint(self.flows.forced):
            self._require_proportion(z, t)
        if self._has_switch:
            self._require_no_switch(z, t)
        slopes = self.flows.slopes(z, t)
        if (slopes[self._infections] < 0).any():
            self._require_cases_as_cause(z, t, slopes)
        slopes = slopes[:, self.rows]
        F, V = self.new @ slopes, (self.new - self.change) @ slopes
        if F.max() > 1e9 * (abs(V).max() or 1):
            raise Unavailable("infection is not linear in the first few cases, but unbounded")
        return F, V

    def _require_cases_as_cause(self, z: np.ndarray, t: float, slopes: np.ndarray) -> None:
        """An infection that starts when the uninfected fall short of some number, as N - S does."""
        counts, rates = z[: self.system.n], self.flows.rates(z, t)
        turnover = abs(self.change @ slopes[:, self.rows]).max() * counts.max()
        for j in self._infections:
            pull = -(slopes[j] * counts).min()
            if pull > 1e-9 * turnover and abs(rates[j]) < 1e-6 * pull:
                raise Unavailable(
                    f'the rate of "{self.system.transitions[j].group}" counts the cases as what '
                    "the uninfected fall short of. Write it with the infected compartments"
                )

    def _require_no_switch(self, z: np.ndarray, t: float) -> None:
        """A condition such as I >= 1 gives a trace of infection other rates than one case has."""
        system, counts = self.system, np.tile(z, (len(self.rows), 1))
        one_case = min(1.0, z[: system.n].sum() / 100)  # unless the counts are really shares
        outcomes = []
        for level in (GUARD * system.k, one_case):
            counts[range(len(self.rows)), self.rows] = level
            outcomes.append(np.hstack(system.graph.evaluate(self.flows.comparisons, counts.T, t)))
        if one_case > GUARD * system.k and (outcomes[0] != outcomes[1]).any():
            raise Unavailable(
                "a condition in a rate switches between a trace of infection and one case. "
                "If it is only a guard, write it as I > 0, or leave it out"
            )

    def _require_proportion(self, z: np.ndarray, t: float) -> None:
        rates = self.flows.rates(z, t)
        for j in np.flatnonzero((rates > 0) & (self.change < 0).any(axis=0)):
            raise Unavailable(
                f'"{self.system.transitions[j].group}" removes cases at a rate that does not fall '
                "with their number, so a first few are gone at once"
            )


def in_circulation(F: np.ndarray, V: np.ndarray) -> np.ndarray:
    """The types that new cases can become, and that can go on to cause more."""
    onward = [(int(j), int(i)) for i, j in np.argwhere(V)]
    born = reachable(onward, np.flatnonzero(F.any(axis=1)).tolist())
    infectious = reachable([link[::-1] for link in onward], np.flatnonzero(F.any(axis=0)).tolist())
    return np.array(sorted(born & infectious), dtype=int)


def spectral_radius(F: np.ndarray, V: np.ndarray) -> float:
    """Of the next-generation matrix F V^-1 (van den Driessche and Watmough, 2002)."""
    tiny = 1e-13 * abs(V).max()
    if np.linalg.eigvals(V).real.min() < -1e3 * tiny:
        raise Unavailable(UNCOUNTED)
    types = in_circulation(F, V)
    if not len(types):
        return 0.0
    F, V = F[np.ix_(types, types)], V[np.ix_(types, types)]
    if np.linalg.eigvals(V).real.min() <= tiny:
        raise Unavailable(NEVER_STOP)
    return float(abs(np.linalg.eigvals(F @ np.linalg.inv(V))).max())
