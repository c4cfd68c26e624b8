"""The offspring generating function of a model's multitype branching process.

A case's type is the place of its compartment in `system.infected`.
The transitions are linearised at the starting state with the infected set to zero.
Stays that are not exponential enter through their Laplace transforms.

A continuous quantity is no case. An amount w of it starts no chain that lasts with chance
exp(-w h), where its *potency* h solves a linear equation once the cases' chances are given.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epitwin.base.errors import Unavailable
from epitwin.model.changes import Transition
from epitwin.model.distributions import Distribution
from epitwin.model.system import System
from epitwin.ode.flows import Flows

NOT_SINGULAR = 1e-15  # added to the diagonal, since cases may go round their types for ever


def start_without_cases(system: System) -> np.ndarray:
    """The state at which the process is linearised."""
    return system.without_infected(system.whole_start)


@dataclass(frozen=True)
class _Progresses:
    """The same individual goes on as another type, and keeps its infectiousness."""

    next_type: int


@dataclass(frozen=True)
class _Ends:
    """The individual stops being a case."""

    cases_left: np.ndarray  # the new cases of each type that take its place, if any


_Fate = _Progresses | _Ends


@dataclass(frozen=True)
class _Birth:
    """A case gives rise to new cases, and stays as it is."""

    case_type: int
    rate: float
    new_cases: np.ndarray  # of each type
    is_infection: bool  # only then does the case's own infectiousness multiply the rate


@dataclass(frozen=True)
class _Exit:
    """A case leaves its type at a constant rate."""

    case_type: int
    rate: float
    fate: _Fate


@dataclass(frozen=True)
class _Stay:
    """A case leaves its type when a stay is over, unless an exit comes first."""

    length: Distribution
    fate: _Fate


class _Departure(NamedTuple):
    """A case leaves its type in one way, without having started a chain that lasts."""

    case_type: int
    chance: np.ndarray  # at each level of infectiousness
    fate: _Fate


class Offspring:
    """All that a case of each type can do."""

    def __init__(self, system: System) -> None:
        self._infected = list(system.infected)
        self._is_continuous = np.isin(self._infected, system.lingering)
        flows = Flows(system)
        start = start_without_cases(system)
        changes = system.stoichiometry[self._infected]  # (type, transition)
        rates_per_case = flows.slopes(start)[:, self._infected]  # (transition, type)
        if (flows.actual(start) @ np.maximum(changes, 0).T).any():
            raise Unavailable("the branching process assumes that no infection comes from outside")

        # Levels of infectiousness, and the weights that average over them.
        if trait := system.traits.get("infectiousness"):
            self._levels, self._weights = trait.quadrature()
        else:
            self._levels = np.ones(1)
            self._weights = np.ones(1)

        self._births: list[_Birth] = []
        self._exits: list[_Exit] = []
        self._stays: dict[int, _Stay] = {}  # by type
        # What one of each type (rows) adds to each continuous quantity (columns) in unit time.
        smooth = list(system.smooth)
        self._shedding = (changes[:, smooth] @ rates_per_case[smooth]).T[:, self._is_continuous]
        for j, transition in enumerate(system.transitions):
            if j in smooth:
                continue
            change = changes[:, j]
            self._add_stay(transition, change)
            if change.any() or transition.replace:
                for case_type in np.flatnonzero(rates_per_case[j]).tolist():
                    self._add_rate(transition, change, case_type, rates_per_case[j, case_type])

    def _add_stay(self, transition: Transition, change: np.ndarray) -> None:
        if not transition.dwell or transition.source not in self._infected:
            return
        case_type = self._infected.index(transition.source)
        if case_type in self._stays:
            raise Unavailable("the branching process allows one `dwell` to a compartment")
        self._stays[case_type] = _Stay(transition.dwell, self._fate(transition, change, case_type))

    def _add_rate(
        self, transition: Transition, change: np.ndarray, case_type: int, rate: float
    ) -> None:
        """Each case of this type makes the transition happen at this rate."""
        removes_other_cases = _cases_after(change, case_type).min() < 0
        only_infects = change.min() >= 0 and not change[self._is_continuous].any()
        if rate < 0 or removes_other_cases or (self._is_continuous[case_type] and not only_infects):
            raise Unavailable("the branching process assumes that cases act independently")
        if transition.source == self._infected[case_type] or change[case_type] < 0:
            self._exits.append(_Exit(case_type, rate, self._fate(transition, change, case_type)))
        else:
            self._births.append(_Birth(case_type, rate, change, transition.infection))

    def _fate(self, transition: Transition, change: np.ndarray, case_type: int) -> _Fate:
        is_same_individual = transition.source is not None and not transition.replace
        if is_same_individual and transition.target in self._infected:
            return _Progresses(self._infected.index(transition.target))
        return _Ends(_cases_after(change, case_type))

    def generating_function(self, q: np.ndarray) -> np.ndarray:
        """The chance that a case's chain dies out, if each new case's does with chance q."""
        types = len(q)
        levels = len(self._levels)
        dies_out = np.zeros((levels, types, 1))
        progresses = np.zeros((levels, types, types))
        potencies = self._potencies(q)
        for case_type, chance, fate in self._departures(self._hazard(q, potencies)):
            if isinstance(fate, _Progresses):
                progresses[:, case_type, fate.next_type] += chance
            else:
                dies_out[:, case_type, 0] += chance * self._all_die_out(
                    q, potencies, fate.cases_left
                )
        if progresses.any():  # follow each individual through its types, to its end
            dies_out[:] = np.linalg.solve((1 + NOT_SINGULAR) * np.eye(types) - progresses, dies_out)
        return np.asarray(self._weights @ dies_out[..., 0])

    def _potencies(self, q: np.ndarray) -> np.ndarray:
        """Of each continuous quantity: the lasting chains that one unit starts, on average."""
        is_continuous = self._is_continuous
        if not is_continuous.any():
            return np.zeros(0)
        turnover = -self._shedding[is_continuous]
        if np.linalg.eigvals(turnover).real.min() <= 0:
            raise Unavailable("the branching process needs continuous quantities that decay")
        lasting = np.zeros(len(q))  # the rate at which each type starts such chains
        for birth in self._births:
            lasting[birth.case_type] += birth.rate * (1 - np.prod(q**birth.new_cases))
        return np.asarray(np.linalg.solve(turnover, lasting[is_continuous]))

    def all_die_out(self, q: np.ndarray, cases: np.ndarray) -> float:
        """The chance of that for so many cases of each type, and so much of what is continuous."""
        return self._all_die_out(q, self._potencies(q), cases)

    def _all_die_out(self, q: np.ndarray, potencies: np.ndarray, cases: np.ndarray) -> float:
        of_cases = np.prod((q**cases)[~self._is_continuous])
        return float(of_cases * np.exp(-potencies @ cases[self._is_continuous]))

    def _departures(self, hazard: np.ndarray) -> list[_Departure]:
        mean_time = np.divide(1, hazard, out=np.zeros_like(hazard), where=hazard > 0)
        departures = []
        for case_type, stay in self._stays.items():
            log_completed = stay.length.log_laplace(hazard[:, case_type])
            mean_time[:, case_type] *= -np.expm1(log_completed)  # the stay's end cuts it short
            departures.append(_Departure(case_type, np.exp(log_completed), stay.fate))
        for way_out in self._exits:
            chance = way_out.rate * mean_time[:, way_out.case_type]
            departures.append(_Departure(way_out.case_type, chance, way_out.fate))
        return departures

    def _hazard(self, q: np.ndarray, potencies: np.ndarray) -> np.ndarray:
        """The rate of taking an exit or of starting a chain that lasts, by level and type."""
        hazard = np.tile(self._shedding @ potencies, (len(self._levels), 1))
        for birth in self._births:
            infectiousness = self._levels if birth.is_infection else 1
            lasts = 1 - self._all_die_out(q, potencies, birth.new_cases)
            hazard[:, birth.case_type] += birth.rate * infectiousness * lasts
        for way_out in self._exits:
            hazard[:, way_out.case_type] += way_out.rate
        return hazard


def _cases_after(change: np.ndarray, case_type: int) -> np.ndarray:
    """The cases of each type after a change, where there was one case of this type."""
    cases = change.copy()
    cases[case_type] += 1
    return cases
