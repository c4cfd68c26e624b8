"""Who can be where: the routes between compartments, and the population before any infection."""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from epitwin.base.names import stem, visible
from epitwin.model.structure.infections import passages, reachable
from epitwin.model.system import HUGE, Event, System, Transition

Link = tuple[int, int]


def without(system: System, absent: Collection[int]) -> System:
    """The system with some compartments kept empty: nobody enters them, and rates read zero."""
    gone, graph = set(absent), system.graph.copy()
    zeros = dict.fromkeys(gone, graph.zero)
    emptied = system.with_rates(graph, graph.substitute(system.rates, zeros))

    def transition(old: Transition) -> Transition:
        touched = {old.source, old.target, *(i for i, _ in old.change)}
        if gone.isdisjoint(touched):
            return old
        return replace(old, change=(), replace=False, infection=False, source=None, target=None)

    def event(old: Event) -> Event:
        sets = tuple((i, node) for i, node in old.sets if i not in gone)
        moves = tuple(move for move in old.moves if gone.isdisjoint(move[:2]))
        return replace(old, sets=sets, moves=moves)

    return replace(
        emptied,
        start=np.where(np.isin(range(len(system.start)), list(gone)), 0.0, system.start),
        transitions=tuple(map(transition, emptied.transitions)),
        events=tuple(map(event, system.events)),
    )


def vacant(system: System) -> list[int]:
    """The compartments of the groups that have nobody in them, and that nobody can join.

    Events are left out. The infected may be absent only for now, so they make no group vacant.
    """
    everyone = set(range(system.n))
    links = [link for transition in system.transitions for link in passages(system, transition)]
    occupied = set(np.flatnonzero(system.start[: system.n]).tolist())
    if occupied != everyone:
        occupied |= set(np.flatnonzero(Routes(system).everyone_susceptible()).tolist())
    occupied = _spread(system, links, occupied)
    if occupied.isdisjoint(system.infected):
        occupied = _spread(system, links, occupied | set(system.infected))
    return sorted(everyone - occupied) if occupied else []


def _spread(system: System, links: list[Link], occupied: set[int]) -> set[int]:
    """With every compartment that moves and births can fill."""
    births = [t for t in system.transitions if t.source is None]
    while True:
        occupied = reachable(links, occupied)
        waiting = [t for t in births if any(i < system.n and i not in occupied for i in t.gains)]

        def box(i: int, occupied: set[int] = occupied) -> tuple[float, float]:
            return (0.0, 0.0) if 0 <= i < system.n and i not in occupied else (0.0, HUGE)

        bounds = system.graph.ranges([transition.rate for transition in waiting], box)
        born = {
            i
            for transition, (low, high) in zip(waiting, bounds, strict=True)
            if (low or high) and all(i in occupied for i, _ in transition.needs)
            for i in transition.gains
            if i < system.n
        }
        if not born:
            return occupied
        occupied |= born


class Routes:
    """The ways in which individuals move, and what they tell of who is fully susceptible."""

    def __init__(self, system: System) -> None:
        self.system, self.infected = system, set(system.infected)
        self.start = system.start[: system.n]
        bounds = system.graph.ranges(system.rates, lambda i: (0.0, HUGE))
        self.links: list[Link] = []
        self.entries: dict[int, set[int]] = {}  # who is at risk, to where infection takes them
        for transition, (low, high) in zip(system.transitions, bounds, strict=True):
            for source, target in passages(system, transition):
                catches = self._catches(source, target) and not transition.replace
                if catches:
                    self.entries.setdefault(source, set()).add(target)
                if catches or low or high:
                    self.links.append((source, target))
        self.healthy_links = [link for link in self.links if self.infected.isdisjoint(link)]

    def _catches(self, source: int, target: int) -> bool:
        return source not in self.infected and target in self.infected

    def _matrix(self, links: list[Link]) -> csr_array:
        ends = np.array(links, dtype=np.int32).reshape(-1, 2).T
        return csr_array((np.ones(len(links)), tuple(ends)), shape=(self.system.n,) * 2)

    @cached_property
    def groups(self) -> list[np.ndarray]:
        """The sets of compartments between which nobody moves, such as hosts and vectors."""
        count, labels = connected_components(self._matrix(self.links), directed=False)
        return [np.flatnonzero(labels == label) for label in range(count)]

    @cached_property
    def _risks(self) -> np.ndarray:
        """Each compartment's rate of infection, when all compartments are alike in size."""
        system = self.system
        probe = system.start.copy()
        probe[: system.n] = self.start.max() or 1.0
        risks = np.zeros(system.n)
        rates = system.graph.evaluate(system.rates, probe)
        for transition, rate in zip(system.transitions, rates, strict=True):
            for source, target in passages(system, transition):
                if self._catches(source, target):
                    risks[source] += rate
        return risks

    @cached_property
    def _successions(self) -> dict[Link, bool | None]:
        """For each two at risk, of which only infection leads from the first to the second:
        whether the second is a state of immunity, or None if their form cannot tell."""
        at_risk = sorted(self.entries)
        if len({self._compartment(i) for i in at_risk}) < 2:
            return {}
        leads, leads_healthy = (
            np.isfinite(dijkstra(self._matrix(links), indices=at_risk, unweighted=True))[:, at_risk]
            for links in (self.links, self.healthy_links)
        )
        return {
            (at_risk[i], at_risk[j]): self._is_immunity(at_risk[i], at_risk[j], bool(leads[j, i]))
            for i, j in np.argwhere(leads & ~leads_healthy).tolist()
        }

    def _compartment(self, i: int) -> str:
        return stem(visible(self.system.names[i]))

    def _is_immunity(self, first: int, later: int, mutual: bool) -> bool | None:
        if self._compartment(first) == self._compartment(later):
            return False
        safer = self._risks[later] < self._risks[first] * (1 - 1e-9)
        same_entry = not self.entries[first].isdisjoint(self.entries[later])
        if mutual:
            return bool(safer) and same_entry
        if safer or later not in reachable(self.links, self.entries[later]):
            return True
        # It is at least as much at risk, again and again. Either infection enhances the risk, or
        # it is the susceptibles, and `first` is a protected group whose cases end up among them.
        by_waning = any(target == later != source for source, target in self.healthy_links)
        if by_waning or not same_entry:
            return False
        return None if self.start[later] else True

    @cached_property
    def susceptible(self) -> list[int]:
        """Those at risk, less those who have got there only by having been infected."""
        recovered = {
            later
            for (first, later), immune in self._successions.items()
            if immune or (immune is None and first < later)
        }
        return sorted(self.entries.keys() - recovered or self.entries)

    def guesses(self) -> set[tuple[str, str]]:
        """The pairs of compartments that `susceptible` could tell apart only by their order."""
        pairs = (pair for pair, immune in self._successions.items() if immune is None)
        return {(self._compartment(first), self._compartment(later)) for first, later in pairs}

    def everyone_susceptible(self) -> np.ndarray:
        """The start, with everyone moved back to the susceptible compartments they came from."""
        x, homes = self.start.copy(), self.susceptible
        if homes:
            steps = dijkstra(self._matrix(self.links), indices=homes, unweighted=True)
            peopled = reachable(self.healthy_links, [i for i in homes if x[i]])
            steps[[i not in peopled for i in homes]] += len(x)  # as a ward that only cases enter
            nearest = np.isfinite(steps) & (steps == steps.min(axis=0))
            counted = np.isin(range(len(x)), self.system.population)
            nearest &= counted[homes, None] == counted  # the dead do not come back
            shares = nearest * (x[homes, None] + 1e-300)
            linked = nearest.any(axis=0)
            returned = (shares[:, linked] / shares[:, linked].sum(axis=0)) @ x[linked]
            x[linked] = 0.0
            x[homes] = returned
        x[[*self.infected, *self._immune_among_unwritten]] = 0.0
        return x

    @cached_property
    def _immune_among_unwritten(self) -> list[int]:
        """Where the susceptibles are no compartment but a remainder, as 1000 - I - R: its R."""
        system = self.system
        written = {i for group in self.groups if self.entries.keys() & set(group) for i in group}
        born = {i for t in system.transitions if t.source is None for i in t.gains}
        recovered = reachable(self.links, self.infected) - self.infected - written - born
        infections = [transition.rate for transition in system.transitions if transition.infection]

        def new_cases(emptied: list[int]) -> float:
            z = system.start.copy()
            z[list(self.infected)], z[emptied] = 1e-6 * self.start.max(), 0.0
            return float(sum(system.graph.evaluate(infections, z)))

        return [i for i in recovered if self.start[i] and new_cases([i]) > new_cases([])]

    def dead_ends(self, group: np.ndarray) -> set[int]:
        """Where a group's susceptibles can go without infection, never to be at risk again."""
        origins = [i for i in self.susceptible if i in group]
        returning = reachable([link[::-1] for link in self.healthy_links], self.entries)
        return reachable(self.healthy_links, origins) - returning
