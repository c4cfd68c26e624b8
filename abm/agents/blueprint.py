"""What agents of one model have in common: the clocks that they carry, and the code for them."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

from epitwin.abm.agents.sources import split_by_source
from epitwin.base import limits
from epitwin.base.errors import ModelError
from epitwin.model.codegen import function, range_function
from epitwin.model.graph import TIME
from epitwin.model.system import System, Transition


@dataclass(frozen=True)
class Route:
    """A transition as a hazard that each member of one compartment runs."""

    transition: Transition
    holder: int | None  # that compartment; None for a birth
    rate: int  # the node of the total rate, or of the hazard itself if not `shared`
    shared: bool = True  # whether to divide the rate among the members
    contact: bool = False  # the holder infects a neighbour on the network
    timed: bool = False


class Update(NamedTuple):
    """The routes whose hazards change with some variables, and the code for their rates."""

    routes: tuple[int, ...]
    rates: Callable[..., list[Any]]  # of (z, t), or of (z, start, end) if any rate depends on t


class Blueprint:
    def __init__(self, model: System) -> None:
        self.system = system = model
        self.network, self.graph = model.network, system.graph.copy()
        _check(model)
        # Where agents differ in infectiousness, its sum in compartment i is variable weights + i.
        self.weights = len(system.names) if "infectiousness" in system.traits else 0
        self.routes = [route for t in system.transitions for route in self._routes(t)]
        self.exits: list[list[int]] = [[] for _ in range(system.n)]
        self._readers: dict[int, set[int]] = {}
        reads = self.graph.reads([route.rate for route in self.routes])
        for r, (route, used) in enumerate(zip(self.routes, reads, strict=True)):
            self.routes[r] = replace(route, timed=TIME in used)
            if route.holder is not None:
                self.exits[route.holder].append(r)
                used |= {route.holder}
            for i in used:
                self._readers.setdefault(i, set()).add(r)
        self.timed = system.timed
        self.traits = [(f"_{trait}", law) for trait, law in system.traits.items()]
        self.triggers = function(self.graph, system.triggers)
        self.trigger_bounds = range_function(self.graph, system.triggers)
        self._updates: dict[tuple[int, ...], Update] = {}
        self._exact: dict[int, Callable[..., list[float]]] = {}
        self._sources: dict[str, tuple[list[int], Callable[..., list[float]]]] = {}

    def _routes(self, transition: Transition) -> list[Route]:
        graph, make, system = self.graph, self.graph.make, self.system
        if transition.dwell:
            return [Route(transition, transition.source, graph.one, shared=False)]
        if not (transition.infection and (self.weights or self.network)):
            return [Route(transition, transition.source, transition.rate)]
        terms, rest = split_by_source(graph, transition.rate, set(system.infected))
        if not terms and graph.variables([transition.rate]) & set(system.infected):
            raise ModelError(
                f'{system.name}, transition "{transition.name}": who infects cannot be told from '
                "its rate. For a network or individual infectiousness, write the rate as the "
                "infected count times the rest, as in beta * S * I / N."
            )
        outside = [] if rest is None else [rest]
        if not self.network or transition.source is None:
            weighted = [make("mul", graph.var(self.weights + i), c) for i, c in terms.items()]
            return [Route(transition, transition.source, graph.total(weighted + outside))]
        # The rate for one pair in a mixed population is spread over the mean number of contacts.
        focus = graph.const((len(self.network.nodes) - 1) / self.network.mean_degree)
        pairs = {i: make("div", c, graph.var(transition.source)) for i, c in terms.items()}
        return [Route(transition, transition.source, rate) for rate in outside] + [
            Route(transition, i, make("mul", focus, pair), shared=False, contact=True)
            for i, pair in pairs.items()
        ]

    def update(self, variables: Iterable[int] | None, *also: int) -> Update:
        """For a change in these variables, or in all, and `also` for these routes."""
        routes: Iterable[int] = range(len(self.routes))
        if variables is not None:
            touched = {j for i in variables for j in (i, i + self.weights * (i != TIME))}
            routes = {r for i in touched for r in self._readers.get(i, ())} | {*also}
        key = tuple(sorted(routes))
        if key not in self._updates:
            make = range_function if self.timed else function
            self._updates[key] = Update(key, make(self.graph, [self.routes[r].rate for r in key]))
        return self._updates[key]

    def rate(self, route: int, z: list[float], t: float) -> float:
        if route not in self._exact:
            self._exact[route] = function(self.graph, [self.routes[route].rate])
        return self._exact[route](z, t)[0]

    def sources(self, transition: Transition, z: list[float], t: float) -> dict[int | None, float]:
        """How much of an infection's rate is due to each compartment, and to the outside (None)."""
        if transition.name not in self._sources:
            terms, rest = split_by_source(self.graph, transition.rate, set(self.system.infected))
            nodes = [*terms.values(), self.graph.zero if rest is None else rest]
            self._sources[transition.name] = (list(terms), function(self.graph, nodes))
        compartments, evaluate = self._sources[transition.name]
        *factors, outside = evaluate(z, t)
        shares: dict[int | None, float] = {None: outside}
        shares |= {i: c * z[self.weights + i] for i, c in zip(compartments, factors, strict=True)}
        return {i: share for i, share in shares.items() if 0 < share < math.inf}


@lru_cache(maxsize=4)
def blueprint(model: System) -> Blueprint:
    return Blueprint(model)


def _check(model: System) -> None:
    system = model
    for transition in system.transitions:
        if transition.source is transition.target is None:
            raise ModelError(
                f'{system.name}, transition "{transition.group}": agents move one at a time, so '
                "they cannot follow `change`. Write it with `from` and `to`, or use "
                "--engine gillespie."
            )
    check_headcount(system.name, system.start[: system.n].sum())


def check_headcount(name: str, count: float) -> None:
    if count > limits.AGENTS:
        raise ModelError(
            f"{name}: {count:,.0f} individuals are more than the limit of {limits.AGENTS:,} "
            "agents. Use a smaller --size, or --engine gillespie or tau."
        )
