"""The routes between compartments, and what they tell of the population before any infection."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from epitwin.base.names import stem, visible
from epitwin.model.structure.infections import Link, passages, reachable, reversed_links
from epitwin.model.system import HUGE, System

if TYPE_CHECKING:  # SciPy is slow to import, and a plain run needs none of it
    from scipy.sparse import csr_array

SAME_RISK = 1e-9  # two risks whose relative difference is below this count as equal
FEW_CASES = 1e-6  # as a share of the largest compartment
LEAST_WEIGHT = 1e-300  # so that compartments which are all empty still get equal shares


class _Immunity(Enum):
    """Whether a compartment at risk holds those whom infection has made partly immune."""

    YES = auto()
    NO = auto()
    UNCLEAR = auto()  # the model's form cannot tell


@dataclass(frozen=True)
class _Succession:
    """Two compartments at risk, where only infection leads from the first to the later one."""

    first: int
    later: int
    immunity: _Immunity  # of the later one


class Routes:
    """The ways in which individuals move, and what they tell of who is fully susceptible.

    A compartment is at risk if a transition takes its members to the infected.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self.infected = set(system.infected)
        self.start = system.start[: system.n]
        self.links: list[Link] = []  # every infection, and every other move that can happen
        self.entries: dict[int, set[int]] = {}  # who is at risk, to where infection takes them
        bounds = system.graph.ranges(system.rates, lambda i: (0.0, HUGE))
        for transition, (low, high) in zip(system.transitions, bounds, strict=True):
            has_a_rate = low != 0 or high != 0
            for source, target in passages(system, transition):
                infects = self._enters_infected(source, target) and not transition.replace
                if infects:
                    self.entries.setdefault(source, set()).add(target)
                if infects or has_a_rate:
                    self.links.append((source, target))
        self.healthy_links = [link for link in self.links if self.infected.isdisjoint(link)]

    @cached_property
    def groups(self) -> list[np.ndarray]:
        """The sets of compartments between which nobody moves, such as hosts and vectors."""
        from scipy.sparse.csgraph import connected_components

        count, labels = connected_components(self._adjacency(self.links), directed=False)
        return [np.flatnonzero(labels == label) for label in range(count)]

    @cached_property
    def susceptible(self) -> list[int]:
        """Those at risk, less those who have got there only by having been infected.

        Where the model's form cannot tell, the one that is declared first is the susceptible one.
        If that would leave none, all those at risk are susceptible.
        """
        recovered = set()
        for pair in self._successions:
            guessed = pair.immunity is _Immunity.UNCLEAR and pair.first < pair.later
            if pair.immunity is _Immunity.YES or guessed:
                recovered.add(pair.later)
        never_infected = self.entries.keys() - recovered
        return sorted(never_infected) if never_infected else sorted(self.entries)

    def guesses(self) -> set[tuple[str, str]]:
        """The pairs of compartments that `susceptible` could tell apart only by their order."""
        return {
            (self._written_name(pair.first), self._written_name(pair.later))
            for pair in self._successions
            if pair.immunity is _Immunity.UNCLEAR
        }

    def everyone_susceptible(self) -> np.ndarray:
        """The start, with everyone moved back to the susceptible compartments they came from."""
        counts = self.start.copy()
        homes = self.susceptible
        if homes:
            nearest = self._nearest_homes(homes)
            # Those with several nearest homes are shared in proportion to the homes' counts.
            weights = np.where(nearest, counts[homes, None] + LEAST_WEIGHT, 0.0)
            has_home = nearest.any(axis=0)
            shares = weights[:, has_home] / weights[:, has_home].sum(axis=0)
            returned = shares @ counts[has_home]
            counts[has_home] = 0.0
            counts[homes] = returned
        counts[[*self.infected, *self._immune_without_susceptibles]] = 0.0
        return counts

    def dead_ends(self, group: np.ndarray) -> set[int]:
        """Where a group's susceptibles can go without infection, never to be at risk again."""
        origins = [i for i in self.susceptible if i in group]
        can_be_at_risk = reachable(reversed_links(self.healthy_links), self.entries)
        return reachable(self.healthy_links, origins) - can_be_at_risk

    def _enters_infected(self, source: int, target: int) -> bool:
        return source not in self.infected and target in self.infected

    def _written_name(self, i: int) -> str:
        """As in the model file, without a stratum or a hidden stage."""
        return stem(visible(self.system.names[i]))

    def _adjacency(self, links: list[Link]) -> "csr_array":
        from scipy.sparse import csr_array

        sources, targets = np.array(links, dtype=np.int32).reshape(-1, 2).T
        n = self.system.n
        return csr_array((np.ones(len(links)), (sources, targets)), shape=(n, n))

    def _steps(self, links: list[Link], origins: list[int]) -> np.ndarray:
        """The fewest links from each origin (rows) to each compartment; inf if none lead there."""
        from scipy.sparse.csgraph import dijkstra

        return dijkstra(self._adjacency(links), indices=origins, unweighted=True)

    def _nearest_homes(self, homes: list[int]) -> np.ndarray:
        """Whether each home (rows) is among the nearest that lead to each compartment."""
        n = self.system.n
        steps = self._steps(self.links, homes)
        # A home that is empty without infection, as a ward that only cases enter, comes last.
        peopled = reachable(self.healthy_links, [i for i in homes if self.start[i]])
        steps[[i not in peopled for i in homes]] += n
        nearest = np.isfinite(steps) & (steps == steps.min(axis=0))
        # Nobody returns from outside the population: the dead do not come back.
        in_population = np.isin(range(n), self.system.population)
        return nearest & (in_population[homes, None] == in_population)

    @cached_property
    def _risks(self) -> np.ndarray:
        """Each compartment's rate of infection, when all compartments are alike in size."""
        system = self.system
        alike = system.start.copy()
        alike[: system.n] = self.start.max() or 1.0
        risks = np.zeros(system.n)
        rates = system.graph.evaluate(system.rates, alike)
        for transition, rate in zip(system.transitions, rates, strict=True):
            for source, target in passages(system, transition):
                if self._enters_infected(source, target):
                    risks[source] += rate
        return risks

    @cached_property
    def _successions(self) -> list[_Succession]:
        at_risk = sorted(self.entries)
        if len({self._written_name(i) for i in at_risk}) < 2:
            return []
        leads = np.isfinite(self._steps(self.links, at_risk))[:, at_risk]
        leads_in_health = np.isfinite(self._steps(self.healthy_links, at_risk))[:, at_risk]
        successions = []
        for i, j in np.argwhere(leads & ~leads_in_health).tolist():
            immunity = self._immunity(at_risk[i], at_risk[j], leads_back=bool(leads[j, i]))
            successions.append(_Succession(at_risk[i], at_risk[j], immunity))
        return successions

    def _immunity(self, first: int, later: int, leads_back: bool) -> _Immunity:
        """Whether `later`, to which only infection leads from `first`, is a state of immunity."""
        if self._written_name(first) == self._written_name(later):
            return _Immunity.NO
        safer = self._risks[later] < self._risks[first] * (1 - SAME_RISK)
        same_entry = not self.entries[first].isdisjoint(self.entries[later])
        if leads_back:
            return _Immunity.YES if safer and same_entry else _Immunity.NO
        if safer or later not in reachable(self.links, self.entries[later]):
            return _Immunity.YES
        # `later` is at least as much at risk, and its cases come back to it. Either infection
        # enhances the risk, or `later` is the susceptibles and `first` is a protected group.
        reached_by_waning = any(
            target == later and source != later for source, target in self.healthy_links
        )
        if reached_by_waning or not same_entry:
            return _Immunity.NO
        return _Immunity.UNCLEAR if self.start[later] else _Immunity.YES

    @cached_property
    def _immune_without_susceptibles(self) -> list[int]:
        """The R of a model whose susceptibles are no compartment but a remainder, as 1000 - I - R.

        It is known by this: emptying it brings more infections.
        """
        system = self.system
        with_susceptibles: set[int] = set()
        for group in self.groups:
            if not self.entries.keys().isdisjoint(group):
                with_susceptibles.update(group)
        births = [transition for transition in system.transitions if transition.source is None]
        born_into = {i for birth in births for i in birth.gains}
        after_infection = reachable(self.links, self.infected) - self.infected
        candidates = after_infection - with_susceptibles - born_into
        return [
            i for i in candidates if self.start[i] and self._incidence([i]) > self._incidence([])
        ]

    def _incidence(self, emptied: list[int]) -> float:
        """The rate of new infections at the start, with few cases and some compartments emptied."""
        system = self.system
        z = system.start.copy()
        z[list(self.infected)] = FEW_CASES * self.start.max()
        z[emptied] = 0.0
        rates = [transition.rate for transition in system.transitions if transition.infection]
        return float(sum(system.graph.evaluate(rates, z)))
