"""Whether a network's hazards stay as they are from one transition to the next, and what they are.

`beta * S * I / N` and `gamma * I` are steady: an edge and a case each have a hazard that no
transition changes. Agents can then make `Appointments`, which is quicker than running `Clocks`.
"""

from collections.abc import Callable, Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from epitwin.abm.agents.routes import Route
from epitwin.abm.agents.sources import per_member
from epitwin.model.changes import Transition
from epitwin.model.codegen import function
from epitwin.model.graph import Graph
from epitwin.model.operations import OPERATIONS
from epitwin.model.system import System

# Appointments look at every edge of a case, and clocks only at the contacts that it makes.
MOST_EDGES_PER_NODE = 100


class Exit(NamedTuple):
    """A way out of a compartment that owes nothing to the neighbours."""

    route: int
    transition: Transition
    hazard: float  # of each member; 0 for a stay, which is drawn from its own distribution


class Spread(NamedTuple):
    """A way in which one compartment infects another along the edges."""

    route: int
    infectious: int
    susceptible: int


class Steady(NamedTuple):
    exits: list[list[Exit]]  # by compartment
    spreads: list[Spread]
    edge_hazards: Callable[..., list[float]]  # of (z, t): each spread's, on an edge of weight 1


def steady_hazards(graph: Graph, system: System, routes: Sequence[Route]) -> Steady | None:
    """None unless there is a sparse network, and every route is steady. The graph may grow."""
    network = system.network
    if not network or system.timed or system.smooth:
        return None
    if sum(map(len, network.contacts)) > MOST_EDGES_PER_NODE * len(network.nodes):
        return None
    exits: list[list[Exit]] = [[] for _ in range(system.n)]
    spreads, edge_rates = [], []
    for r, route in enumerate(routes):
        transition = route.transition
        source, compartment = transition.source, route.compartment
        if source is None or compartment is None:
            return None
        if transition.dwell:
            if transition.changing_mean or not transition.restarts:
                return None
            exits[source].append(Exit(r, transition, 0.0))
        elif route.contact:
            rate = per_member(graph, route.rate_times_source, source)
            if rate is None or compartment == source or not _is_unchanging(graph, system, rate):
                return None
            spreads.append(Spread(r, compartment, source))
            edge_rates.append(rate)
        else:
            hazard = per_member(graph, route.rate, source)
            if hazard is None or graph[hazard].op != "const" or not 0 <= graph[hazard].value < inf:
                return None
            exits[source].append(Exit(r, transition, graph[hazard].value))
    return Steady(exits, spreads, function(graph, edge_rates))


def _is_unchanging(graph: Graph, system: System, root: int) -> bool:
    """Whether no transition changes it, since it reads counts only in sums that they conserve."""
    unchanged = np.zeros(len(system.transitions))

    def changes(node: int, args: list[np.ndarray | None]) -> np.ndarray | None:
        """What each transition adds to the node. None if that depends on the state."""
        op, operands, value = graph[node]
        known = [arg for arg in args if arg is not None]
        if op == "var":
            return system.stoichiometry[value]
        if len(known) < len(args):
            return None
        if not any(arg.any() for arg in known):
            return unchanged
        if op in ("add", "sub"):
            return known[0] + known[1] if op == "add" else known[0] - known[1]
        if op == "mul" and graph[operands[0]].op == "const":
            return graph[operands[0]].value * known[1]
        if op in ("mul", "div") and graph[operands[1]].op == "const":
            return OPERATIONS[op].array(known[0], graph[operands[1]].value)
        return None

    with np.errstate(all="ignore"):
        [found] = graph.walk([root], changes)
    return found is not None and not found.any()
