"""The parts of an expression that read the counts alone, or the time alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epitwin.exact.master.changing.budget import GENERATED_NODE_WORK, SCALAR_NODE_WORK, Budget
from epitwin.model.codegen import function
from epitwin.model.graph import TIME, Graph, operation
from epitwin.model.system import System

MOST_GENERATED_NODES = 500  # with more, it is quicker to pick out those that are needed


class Reading(NamedTuple):
    """What a node depends on, besides the parameters."""

    time: bool
    counts: bool


TIME_ALONE = Reading(time=True, counts=False)
COUNTS_ALONE = Reading(time=False, counts=True)


def readings(system: System, graph: Graph, roots: Sequence[int]) -> dict[int, Reading]:
    """For every node under the roots, arguments first."""
    nodes = graph.order(roots)
    return {
        node: Reading(time=TIME in read, counts=any(0 <= i < system.n for i in read))
        for node, read in zip(nodes, graph.reads(nodes), strict=True)
    }


def largest_terms(system: System, graph: Graph, roots: Sequence[int], kind: Reading) -> list[int]:
    """The nodes of one kind that are roots, or arguments of a node of another kind."""
    read = readings(system, graph, roots)
    used = [arg for node in read if read[node] != kind for arg in graph[node].args]
    return [node for node in dict.fromkeys([*roots, *used]) if read[node] == kind]


def with_terms_given(
    system: System, graph: Graph, roots: Sequence[int], terms: Sequence[int]
) -> list[int]:
    """The roots, reading the terms as further variables after the system's own."""
    places = enumerate(terms, len(system.names))
    return graph.rewrite(roots, {term: graph.var(place) for place, term in places})


class TimeTerms:
    """Computes some nodes that read no count, at one time after another."""

    def __init__(self, graph: Graph, roots: list[int]) -> None:
        self._graph = graph
        self._roots = roots
        self._nodes = len(graph.order(roots))
        self._generated = function(graph, roots) if self._nodes <= MOST_GENERATED_NODES else None

    def at(self, z: list[float], t: float, budget: Budget) -> list[float]:
        if self._generated:
            budget.spend(GENERATED_NODE_WORK * self._nodes)
            return self._generated(z, t)
        values = _needed_values(self._graph, self._roots, z, t)
        budget.spend(SCALAR_NODE_WORK * len(values))
        return [values[root] for root in self._roots]


def _needed_values(
    graph: Graph, roots: Sequence[int], z: list[float], t: float
) -> dict[int, float]:
    """Of the roots, and of the nodes that they need at this time.

    A `where` needs only the branch that it chooses, so a tree of them takes a binary search.
    """
    values: dict[int, float] = {}
    wanted = list(roots)
    with np.errstate(all="ignore"):
        while wanted:
            node = wanted[-1]
            op, args, value = graph[node]
            if op == "where":
                test, if_true, if_false = args
                args = (if_true if values[test] else if_false,) if test in values else (test,)
            missing = [arg for arg in args if arg not in values]
            if missing:
                wanted += missing
                continue
            wanted.pop()
            if op == "const":
                values[node] = np.float64(value)
            elif op == "var":
                values[node] = np.float64(t if value == TIME else z[value])
            elif op == "where":
                values[node] = values[args[0]]
            else:
                values[node] = operation(op).array(*(values[arg] for arg in args))
    return values
