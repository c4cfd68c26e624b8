"""The chance of a minor outbreak, from the multitype branching process (Whittle, 1955).

The transitions are linearised at the starting state with the infected set to zero. q[i] is the
chance that the chain started by one case in compartment i dies out: the least fixed point of
the offspring generating function. Stays enter through their Laplace transforms.
"""

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import ModelError, Unavailable
from epitwin.base.names import visible
from epitwin.model.distributions import Distribution
from epitwin.model.stages import staged
from epitwin.model.structure.population import without
from epitwin.model.system import HUGE, System, Transition
from epitwin.ode.flows import Flows
from epitwin.ode.generations import Generations, in_circulation
from epitwin.ode.solver import integrate


def require_autonomous(system: System, method: str) -> None:
    if not system.autonomous:
        broken = "has events" if system.events else "has rates that depend on t"
        raise Unavailable(f"{method} assumes constant rules, but this model {broken}")


def _first_state(system: System) -> np.ndarray:
    return system.without_infected(system.whole_start)


class _Process:
    def __init__(self, system: System) -> None:
        self.types = types = list(system.infected)
        flows, z = Flows(system), _first_state(system)
        change, slopes = system.stoichiometry[types], flows.slopes(z)[:, types]
        if (flows.actual(z) @ np.maximum(change, 0).T).any():
            raise Unavailable("the branching process assumes that no infection comes from outside")
        trait = system.traits.get("infectiousness")
        self.w, self.weights = trait.quadrature() if trait else (np.ones(1), np.ones(1))
        # What a case of each type can do: (type, rate or stay, new cases, its own next type).
        self.births, self.exits = [], []
        self.stays: dict[int, tuple[Distribution, np.ndarray | int]] = {}
        for j, transition in enumerate(system.transitions):
            if transition.dwell and transition.source in types:
                if transition.source in self.stays:
                    raise Unavailable("the branching process allows one `dwell` to a compartment")
                self.stays[transition.source] = (
                    transition.dwell,
                    self._outcome(transition, change[:, j], types.index(transition.source)),
                )
            matters = change[:, j].any() or transition.replace
            for i in np.flatnonzero(slopes[j] * matters).tolist():
                if slopes[j, i] < 0 or (change[:, j] + (np.arange(len(types)) == i)).min() < 0:
                    raise Unavailable("the branching process assumes that cases act independently")
                if transition.source == types[i] or change[i, j] < 0:
                    self.exits.append((i, slopes[j, i], self._outcome(transition, change[:, j], i)))
                else:
                    self.births.append((i, slopes[j, i], change[:, j], transition.infection))

    def _outcome(self, transition: Transition, change: np.ndarray, i: int) -> np.ndarray | int:
        """The case's next type if it is still the same individual, or else the cases left."""
        if (
            transition.source is not None
            and transition.target in self.types
            and not transition.replace
        ):
            return self.types.index(transition.target)
        return change + (np.arange(len(change)) == i)

    def generate(self, q: np.ndarray) -> np.ndarray:
        """The chance that a case's chain dies out, if each new case's does with chance q."""
        n, points = len(q), len(self.w)
        hazard = np.zeros((points, n))  # of leaving, or of starting a chain that lasts
        for i, rate, cases, infection in self.births:
            hazard[:, i] += rate * (self.w if infection else 1) * (1 - np.prod(q**cases))
        for i, rate, _ in self.exits:
            hazard[:, i] += rate
        time = np.divide(1, hazard, out=np.zeros_like(hazard), where=hazard > 0)
        ways = []
        for source, (stay, outcome) in self.stays.items():
            log_lasts = stay.log_laplace(hazard[:, i := self.types.index(source)])
            time[:, i] *= -np.expm1(log_lasts)
            ways.append((i, np.exp(log_lasts), outcome))
        ways += [(i, rate * time[:, i], outcome) for i, rate, outcome in self.exits]
        ended, onward = np.zeros((points, n, 1)), np.zeros((points, n, n))
        for i, chance, outcome in ways:
            if isinstance(outcome, int):
                onward[:, i, outcome] += chance
            else:
                ended[:, i, 0] += chance * np.prod(q**outcome)
        if onward.any():
            ended[:] = np.linalg.solve((1 + 1e-15) * np.eye(n) - onward, ended)
        return np.asarray(self.weights @ ended[..., 0])


def extinction_chances(model: System) -> dict[str, float]:
    """For each infected compartment, the chance that one case there starts no major outbreak."""
    system = model
    require_autonomous(system, "the branching process")
    if system.carriers:
        raise Unavailable(system.carriers)
    if model.network:
        raise Unavailable("the branching process assumes even mixing, but this model has a network")
    if system.n > limits.ANALYSED_COMPARTMENTS:
        raise Unavailable(f"there are more than {limits.ANALYSED_COMPARTMENTS:,} compartments")
    stages = staged(model)
    Generations(stages, stages.infected).matrices(_first_state(stages))  # is it linear in cases?
    if any(system.continued(t.source, t.target) for t in system.transitions):
        if stages.approximations:
            raise Unavailable("the branching process cannot follow this stay among strata")
        system = stages
    process, q = _Process(system), np.zeros(len(system.infected))
    for step in range(260):
        image = process.generate(q)
        if abs(image - q).max() < 1e-14:
            break
        if step >= 200:  # near R0 = 1 iteration crawls; Newton's method also climbs from below
            nudges = 1e-8 * np.eye(len(q))
            slopes = np.array([process.generate(q + nudge) - image for nudge in nudges]).T / 1e-8
            image = q + np.linalg.lstsq(np.eye(len(q)) - slopes, image - q)[0]
        q = np.clip(image, 0, 1)
    chances: dict[str, float] = {}
    for i, chance in zip(system.infected, q.tolist(), strict=True):  # a case begins in stage 1
        chances.setdefault(visible(system.names[i]), 1.0 if chance > 1 - 1e-6 else chance)
    return chances


def minor_outbreak_chance(model: System, chances: dict[str, float]) -> float:
    start = model.whole_start[list(model.infected)]
    return float(np.prod(np.array(list(chances.values())) ** start))


def time_to_decide(system: System) -> float:
    """By when a chain has died out or taken off: 50 times the longest stay of the infected."""
    if system.n > limits.ANALYSED_COMPARTMENTS:
        return HUGE
    _, V = Generations(system, system.infected).matrices(_first_state(system))
    return 50 / max(float(np.linalg.eigvals(V).real.min()), 1 / HUGE)


def require_staying_subcritical(system: System) -> None:
    """The process holds the susceptibles fixed. If it rules out a major outbreak, they must not
    recover or move so fast that the infection turns to growth while its first cases last."""
    generations, z = Generations(system, system.infected), _first_state(system)

    def growth(z: np.ndarray) -> float:
        F, V = generations.matrices(z)
        types = in_circulation(F, V)
        return float(np.linalg.eigvals((F - V)[np.ix_(types, types)]).real.max(initial=-np.inf))

    if not -np.inf < (decay := growth(z)) < -1e-12:
        return
    free = without(system, system.infected).starting_at(z)
    try:
        later = integrate(free, np.linspace(0, -5 / decay, 6), rtol=1e-6, budget=50_000)
    except (ModelError, Unavailable):
        return
    if any(growth(state) > 0 for state in later[1:]):
        raise Unavailable(
            "the branching process holds the susceptibles fixed, but here they change enough to "
            "let the first cases take off"
        )
