"""A system made ready for the kernels: rates simplified and guarded, conditions in one number."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

from epitwin.abm.gillespie.simplify import simplified_rates
from epitwin.model.bulk import Table
from epitwin.model.changes import Transition
from epitwin.model.graph import Graph
from epitwin.model.outcomes import Gauge, reading
from epitwin.model.products import spelt_out
from epitwin.model.structure.population import require_individuals
from epitwin.model.system import System

# Every lane computes every rate at every step, which stops paying beyond about this much.
MOST_LANE_TRANSITIONS = 48
MOST_LANE_OPERATIONS = 500


@dataclass(frozen=True, eq=False)
class Program:
    """What the kernels evaluate, as nodes of a copy of the system's graph.

    The signature is a whole number. Its bit 0 says that somebody is infected, and its bit i that
    the i-th trigger holds. One comparison thus tells a kernel whether any of these has changed.
    """

    system: System
    graph: Graph
    rates: list[int]  # zero where a transition lacks the individuals that it needs, or is smooth
    signature: int
    gauges: list[Gauge]  # in these, the readings are variables that follow the system's own

    @classmethod
    @lru_cache(maxsize=4)
    def of(cls, system: System) -> "Program":
        require_individuals(system)
        graph = system.graph.copy()
        rates = simplified_rates(graph, system)
        each = zip(system.transitions, rates, graph.factors(rates), strict=True)
        guarded = [_guarded(graph, transition, rate, factors) for transition, rate, factors in each]
        for j in system.smooth:
            guarded[j] = graph.zero
        return cls(system, graph, guarded, _signature(graph, system), _gauges(graph, system))

    @cached_property
    def rate_operations(self) -> int:
        return len(self.graph.order(self.rates))

    @cached_property
    def operations(self) -> int:
        """How many nodes a step evaluates."""
        return len(self.graph.order([*self.rates, self.signature]))

    @cached_property
    def reads_a_table(self) -> bool:
        """Whether a step looks up a long table, which only the sparse kernel can."""
        nodes = self.graph.order([*self.rates, self.signature])
        return any(isinstance(self.graph[node].op, Table) for node in nodes)


def _guarded(graph: Graph, transition: Transition, rate: int, factors: frozenset[int]) -> int:
    """The rate, made zero where the transition lacks the individuals that it needs.

    `factors` are the variables that make the rate zero by being zero.
    """
    polynomial = all(
        graph[node].op in ("const", "var", "mul", "add") for node in graph.order([rate])
    )
    for compartment, least in transition.needs:
        if polynomial and least == 1 and compartment in factors:
            continue  # it is zero there already
        threshold = graph.one if least == 1 else graph.const(least)
        enough = graph.make("le", threshold, graph.var(compartment))
        rate = graph.make("where", enough, rate, graph.zero)
    return rate


def _signature(graph: Graph, system: System) -> int:
    infected = graph.total(map(graph.var, system.cases))
    signature = graph.make("lt", graph.zero, infected)
    for bit, trigger in enumerate(spelt_out(graph, system.triggers), 1):
        term = graph.make("mul", graph.const(2.0**bit), trigger)
        signature = graph.make("add", signature, term)
    return signature


def _gauges(graph: Graph, system: System) -> list[Gauge]:
    renumbered = {reading(k): graph.var(len(system.names) + k) for k in range(len(system.gauges))}
    nodes = spelt_out(graph, [gauge.node for gauge in system.gauges])
    nodes = graph.substitute(nodes, renumbered)
    return [gauge._replace(node=node) for gauge, node in zip(system.gauges, nodes, strict=True)]


def fits_lanes(program: Program) -> bool:
    """Whether the model is small enough for the direct method in vector lanes.

    Variables and gauges play no part, so that what is measured does not change a run's path.
    """
    if len(program.rates) > MOST_LANE_TRANSITIONS or program.system.smooth:
        return False
    return program.operations <= MOST_LANE_OPERATIONS and not program.reads_a_table
