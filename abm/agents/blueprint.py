"""What every run of one system shares: the routes that agents can take, and the code for rates.

It does not import Mesa, so a system can be checked before that slow import.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

from epitwin.abm.agents.routes import Route
from epitwin.abm.agents.sources import Split, split_by_infector
from epitwin.abm.agents.steady import steady_hazards
from epitwin.abm.curves import along_curves, curve_numbers
from epitwin.base import limits
from epitwin.base.errors import ModelError, warn
from epitwin.model.changes import Transition
from epitwin.model.codegen import function, range_function
from epitwin.model.graph import TIME
from epitwin.model.network import Network
from epitwin.model.structure.population import require_individuals
from epitwin.model.system import System


class Update(NamedTuple):
    """The routes whose hazards some change affects, and the code for their rates."""

    routes: tuple[int, ...]
    # If nothing in the system depends on t, rates(z, t) gives a number for each route.
    # Otherwise, rates(z, start, end) gives each one's (low, high) between those times.
    rates: Callable[..., list[Any]]


class _Shares(NamedTuple):
    """The code for an infection's `Split`."""

    compartments: list[int]
    evaluate: Callable[..., list[float]]  # gives each compartment's factor, and then the outside


class Blueprint:
    """The routes of a system. Code for their rates is generated when it is first needed.

    A run's state z holds the system's variables, and then room for the total infectiousness of
    each compartment. That of compartment i is `z[i + infectiousness_offset]`. If agents do not
    differ in infectiousness, the total is the count, so the offset is 0. Last come the numbers
    of the curves that any continuous quantities follow.
    """

    def __init__(self, system: System) -> None:
        _check_supported(system)
        self.system = system
        self.graph = system.graph.copy()
        self.is_infected = [i in system.cases for i in range(system.n)]
        self.infectiousness_offset = len(system.names) if "infectiousness" in system.traits else 0

        self.timed = system.timed or bool(system.smooth)
        first_of_curves = len(system.names) + system.n
        self.variables = first_of_curves + curve_numbers(system)  # how many z holds
        curves = [self.graph.var(i) for i in range(first_of_curves, self.variables)]

        routes = [route for j in system.firing for route in self._routes_of(system.transitions[j])]
        rates = along_curves(self.graph, system, [route.rate for route in routes], curves)
        routes = [replace(route, rate=rate) for route, rate in zip(routes, rates, strict=True)]
        variables_read = self.graph.reads([route.rate for route in routes])
        self.routes = [
            _classified(route, system, timed=TIME in variables)
            for route, variables in zip(routes, variables_read, strict=True)
        ]
        self.routes_from: list[list[int]] = [[] for _ in range(system.n)]  # by compartment
        self._dependents: dict[int, set[int]] = {}  # the routes that each variable affects
        for r, route in enumerate(routes):
            variables = set(variables_read[r])
            if route.compartment is not None:
                self.routes_from[route.compartment].append(r)
                variables.add(route.compartment)
            for i in variables:
                self._dependents.setdefault(i, set()).add(r)

        self.steady = steady_hazards(self.graph, system, self.routes)
        self.triggers = function(self.graph, system.triggers)
        self.trigger_bounds = range_function(
            self.graph, along_curves(self.graph, system, system.triggers, curves)
        )
        self._updates: dict[tuple[int, ...], Update] = {}  # by their routes
        self._exact_rates: dict[int, Callable[..., list[float]]] = {}  # by route
        self._shares: dict[str, _Shares] = {}  # by the name of the infection

    def _routes_of(self, transition: Transition) -> list[Route]:
        graph = self.graph
        network = self.system.network
        if transition.dwell:
            return [Route(transition, transition.source, graph.one, rate_is_total=False)]
        infector_matters = network or self.infectiousness_offset
        if not (transition.infection and infector_matters):
            if infector_matters:
                self._warn_if_reinfection(transition)
            return [Route(transition, transition.source, transition.rate)]

        split = self._split(transition)
        others = set(self.system.cases) - {transition.source}
        if not split.factors and graph.variables([transition.rate]) & others:
            raise ModelError(
                f'{self.system.name}, transition "{transition.name}": who infects cannot be told '
                "from its rate. For a network or individual infectiousness, write the rate as the "
                "infected count times the rest, as in beta * S * I / N."
            )
        if network and transition.source is not None:
            return self._network_routes(transition, split, network)
        return [Route(transition, transition.source, self._weighted_rate(split))]

    def _warn_if_reinfection(self, transition: Transition) -> None:
        """A move among the infected is no infection unless the file says so, whatever its rate."""
        cases = self.system.cases
        is_among_cases = transition.source in cases and transition.target in cases
        if is_among_cases and self._split(transition).factors:
            warn(
                f'{self.system.name}, transition "{transition.group}": its rate grows with the '
                "infected, but it is not counted as an infection, so it ignores any network and "
                "individual infectiousness. If it is a reinfection, give it infection = true."
            )

    def _split(self, infection: Transition) -> Split:
        cases = set(self.system.cases)
        return split_by_infector(self.graph, infection.rate, infection.source, cases)

    def _weighted_rate(self, split: Split) -> int:
        """The rate with each source's total infectiousness in place of its count."""
        graph = self.graph
        terms = [
            graph.make("mul", graph.var(i + self.infectiousness_offset), factor)
            for i, factor in split.factors.items()
        ]
        if split.outside is not None:
            terms.append(split.outside)
        return graph.total(terms)

    def _network_routes(self, infection: Transition, split: Split, network: Network) -> list[Route]:
        assert infection.source is not None
        graph = self.graph
        # What a case spreads over everybody else in a mixed population goes to its contacts alone.
        others_per_contact = graph.const((len(network.nodes) - 1) / network.mean_degree)
        routes = []
        if split.outside is not None:
            routes.append(Route(infection, infection.source, split.outside))
        for i, factor in split.factors.items():
            pair_rate = graph.make("div", factor, graph.var(infection.source))
            edge_rate = graph.make("mul", others_per_contact, pair_rate)
            undivided = graph.make("mul", others_per_contact, factor)
            routes.append(
                Route(
                    infection,
                    i,
                    edge_rate,
                    rate_is_total=False,
                    contact=True,
                    rate_times_source=undivided,
                )
            )
        return routes

    def full_update(self) -> Update:
        return self._update_of(range(len(self.routes)))

    def update_for(self, variables: Iterable[int]) -> Update:
        """For a change in these variables, of which TIME may be one."""
        return self._update_of(self._affected_by(variables))

    def update_after(self, r: int) -> Update:
        """For when route r has fired. It is always among them, since it has lost a threshold."""
        changed = [i for i, _ in self.routes[r].transition.change]
        return self._update_of(self._affected_by(changed) | {r})

    def _affected_by(self, variables: Iterable[int]) -> set[int]:
        routes: set[int] = set()
        for i in variables:
            routes.update(self._dependents.get(i, ()))
            if self.infectiousness_offset and i != TIME:
                routes.update(self._dependents.get(i + self.infectiousness_offset, ()))
        return routes

    def _update_of(self, routes: Iterable[int]) -> Update:
        in_order = tuple(sorted(routes))
        if in_order not in self._updates:
            generate = range_function if self.timed else function
            rates = generate(self.graph, [self.routes[r].rate for r in in_order])
            self._updates[in_order] = Update(in_order, rates)
        return self._updates[in_order]

    def exact_rate(self, r: int, z: list[float], t: float) -> float:
        """The rate of route r at one moment, where an `Update` may give only bounds."""
        if r not in self._exact_rates:
            self._exact_rates[r] = function(self.graph, [self.routes[r].rate])
        return self._exact_rates[r](z, t)[0]

    def shares(self, infection: Transition, z: list[float], t: float) -> dict[str | None, float]:
        """How much of an infection's rate is due to each compartment, and to the outside (None)."""
        if infection.name not in self._shares:
            split = self._split(infection)
            outside_node = self.graph.zero if split.outside is None else split.outside
            code = function(self.graph, [*split.factors.values(), outside_node])
            self._shares[infection.name] = _Shares(list(split.factors), code)
        compartments, evaluate = self._shares[infection.name]
        *factors, outside = evaluate(z, t)
        shares: dict[str | None, float] = {None: outside}
        for i, factor in zip(compartments, factors, strict=True):
            shares[self.system.names[i]] = factor * z[i + self.infectiousness_offset]
        return {name: share for name, share in shares.items() if 0 < share < math.inf}


@lru_cache(maxsize=4)
def blueprint(system: System) -> Blueprint:
    """The system's blueprint, kept between runs. It refuses what agents cannot run."""
    return Blueprint(system)


def _classified(route: Route, system: System, timed: bool) -> Route:
    """The route with `timed`, `same_for_all` and `only_moves` filled in."""
    transition = route.transition
    by_susceptibility = transition.infection and "susceptibility" in system.traits
    is_birth = route.compartment is None
    is_counted = any(i >= system.n for i, _ in transition.change)
    return replace(
        route,
        timed=timed,
        same_for_all=not (route.contact or transition.dwell or by_susceptibility),
        only_moves=not (is_birth or timed or transition.replace or is_counted),
    )


def _check_supported(system: System) -> None:
    require_individuals(system)
    for j in system.firing:
        transition = system.transitions[j]
        if transition.source is None and transition.target is None:
            raise ModelError(
                f'{system.name}, transition "{transition.group}": agents move one at a time, so '
                "they cannot follow `change`. Write it with `from` and `to`, or use "
                "--engine gillespie."
            )
    check_headcount(system.name, system.headcount(system.start))


def check_headcount(name: str, count: float) -> None:
    if count > limits.AGENTS:
        raise ModelError(
            f"{name}: {count:,.0f} individuals are more than the limit of {limits.AGENTS:,} "
            "agents. Use a smaller --size, or --engine gillespie or tau."
        )
