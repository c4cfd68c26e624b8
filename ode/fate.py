"""Where the ODE is heading, and whether its infection goes on for ever."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import Unavailable
from epitwin.model.graph import TIME
from epitwin.model.structure.seasons import Seasons, averaged, seasons
from epitwin.model.system import System
from epitwin.ode.equilibria import FrozenODE
from epitwin.ode.noise import Noise, stationary_noise
from epitwin.ode.reproduction.number import find_R0
from epitwin.ode.reproduction.timetable import with_every

CLEAR_OF_NOISE = 4.5  # an infection should last if its mean is this many standard deviations


@dataclass(frozen=True, eq=False)
class EndemicState:
    """The stable endemic equilibrium that the ODE reaches."""

    z: np.ndarray  # with any hidden stages
    values: np.ndarray  # of each compartment as written
    relaxation_time: float
    event_rate: float  # of all the transitions there
    noise: Noise | None

    def grown(self, growth: float) -> "EndemicState":
        """With every count multiplied."""
        return replace(
            self,
            z=growth * self.z,
            values=growth * self.values,
            event_rate=growth * self.event_rate,
            noise=self.noise.grown(growth) if self.noise else None,
        )

    def growth_to_last(self, infected: list[int]) -> float | None:
        """By what every count must be multiplied for the infected to stand clear of their noise."""
        if self.noise is None:
            return None
        # The mean grows as the size does, and the noise as its square root.
        relative_noise = self.noise.sd[infected].sum() / self.values[infected].sum()
        return float((CLEAR_OF_NOISE * relative_noise) ** 2)


class Limit:
    """The state to which a staged system's ODE is heading, where its rules are constant."""

    def __init__(self, stages: System, compartments: int) -> None:
        """`compartments` is how many the model has as written."""
        self._stages = stages
        self._compartments = compartments

    @cached_property
    def _frozen(self) -> FrozenODE | None:
        """None if its equilibria cannot be sought, or if a count only piles up."""
        if not self._stages.autonomous or self._stages.n > limits.ANALYSED_COMPARTMENTS:
            return None
        frozen = FrozenODE(self._stages)
        return None if frozen.tallies else frozen

    @cached_property
    def _state(self) -> np.ndarray | None:
        return _state_reached(self._frozen) if self._frozen else None

    @property
    def values(self) -> np.ndarray | None:
        """Of each compartment as written, if they are known."""
        if self._state is None:
            return None
        return self._stages.column_values(self._whole_state)[: self._compartments]

    @property
    def _whole_state(self) -> np.ndarray:
        """With the variables that are no compartments."""
        assert self._state is not None
        return np.append(self._state, self._stages.start[self._stages.n :])

    @property
    def has_infected(self) -> bool | None:
        """None if the limit is not known."""
        if self._state is None:
            return None
        return bool(self._state[list(self._stages.infected)].any())

    @cached_property
    def endemic(self) -> EndemicState | None:
        """None unless the limit has infected, has events going on, and is isolated and stable."""
        frozen, state, values = self._frozen, self._state, self.values
        if frozen is None or state is None or values is None or not self.has_infected:
            return None
        rates = frozen.flows.actual(state)
        growth_rates = frozen.eigenvalues(state, state > 0).real  # the greatest first
        is_stable = len(growth_rates) > 0 and growth_rates[0] < 0
        if not (rates.any() and frozen.isolated(state) and is_stable):
            return None
        try:
            noise = stationary_noise(frozen, state)
        except Unavailable:
            noise = None
        return EndemicState(
            z=self._whole_state,
            values=values,
            relaxation_time=float(-1 / growth_rates[0]),
            event_rate=float(rates.sum()),
            noise=noise,
        )


def _state_reached(frozen: FrozenODE) -> np.ndarray | None:
    settled = frozen.settle(frozen.start)
    if settled is not None:
        return settled
    # Oscillations may die down too slowly to follow. Then the one stable state is the limit.
    equilibria = frozen.equilibria(frozen.start)
    stable = [state.z for state in equilibria if state.stable and state.isolated]
    return stable[0] if len(stable) == 1 else None


def seasons_of(stages: System) -> Seasons | None:
    """What repeats in it, or None if nothing is found to."""
    if stages.autonomous:
        return None
    try:
        return seasons(with_every(stages))
    except Unavailable:
        return None


def constant_rules_from(stages: System, z: np.ndarray, t: float) -> System:
    """From the state z at a late time t: with the rules of then, averaged over any seasons."""
    later = stages.starting_at(z)
    forced = seasons_of(later)
    if forced:
        return averaged(forced)
    graph = later.graph.copy()
    rates = graph.substitute(later.rates, {TIME: graph.const(t)})
    return later.with_rates(graph, rates).frozen()


def seasons_let_it_spread(stages: System) -> bool:
    """False if the periodic R0 is known to be below 1, which the average of the rates may hide."""
    if not seasons_of(stages):
        return True
    R0 = find_R0(stages, stages.infected).R0
    return R0 is None or R0 > 1
