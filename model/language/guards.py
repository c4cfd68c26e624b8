"""Taking out of the rates the guards that change nothing, such as where(I > 0, beta * S * I, 0).

A guard hides from every method that a rate is smooth, and that it stops when its source is empty.
"""

import math
from typing import NamedTuple

import numpy as np

from epitwin.model.bulk import WeightedSum
from epitwin.model.changes import Transition
from epitwin.model.graph import TIME, Graph, operation
from epitwin.model.operations import Range
from epitwin.model.system import HUGE, System

# Sets of compartments, such that a quantity is positive exactly when each set has somebody in it.
# That of S * (E + I) is [{S}, {E, I}].
Support = list[frozenset[int]]
Bounded = tuple[int, Range]  # a node, and the range of its values over all states


class _EmptinessTest(NamedTuple):
    """A comparison x > 0 or x <= 0."""

    support: Support  # of x
    if_positive: int  # the node of the comparison's value when x is positive


def unguarded(system: System) -> System:
    """The same system with plainer rates."""
    graph = system.graph
    nodes = graph.order(system.rates)
    if not any(graph[node].op in ("lt", "le", "min", "max") for node in nodes):
        return system
    rates = system.rates
    tests = _emptiness_tests(system, nodes)
    if tests:
        pairs = zip(system.transitions, _lasting(system, tests), strict=True)
        rates = [_without_tests(system, each, tests, lasting) for each, lasting in pairs]
    return system.with_rates(graph, _without_idle_choices(system, rates))


def _any_value(variable: int, compartments: int) -> Range:
    """Counts and the time are never negative, but a parameter may be."""
    is_parameter = variable >= compartments and variable != TIME
    return (-HUGE, HUGE) if is_parameter else (0.0, HUGE)


def _emptiness_tests(system: System, nodes: list[int]) -> dict[int, _EmptinessTest]:
    """Those of the nodes that ask whether some compartments are empty."""
    graph = system.graph
    tests = {}
    for node in nodes:
        op, args, _ = graph[node]
        if op == "lt":  # perhaps 0 < x
            bound, quantity = args
            if_positive = graph.one
        elif op == "le":  # perhaps x <= 0
            quantity, bound = args
            if_positive = graph.zero
        else:
            continue
        if graph.is_zero(bound):
            support = _support(graph, quantity, system.n)
            if support:
                tests[node] = _EmptinessTest(support, if_positive)
    return tests


def _support(graph: Graph, quantity: int, compartments: int) -> Support | None:
    """None if the quantity's form does not show it."""

    def visit(node: int, args: list[Support | None]) -> Support | None:
        op, _, value = graph[node]
        if op == "var":
            return [frozenset([value])] if 0 <= value < compartments else None
        if op == "const":
            return [] if value > 0 else None
        known = [arg for arg in args if arg is not None]
        if len(known) < len(args):
            return None
        if op in ("abs", "sqrt", "div"):
            return known[0]
        if op in ("mul", "min"):
            return known[0] + known[1]
        is_sum = op in ("add", "max") or isinstance(op, WeightedSum)
        if is_sum and all(len(support) == 1 for support in known):
            return [frozenset().union(*(members for [members] in known))]
        return None

    return graph.walk([quantity], visit)[0]


def _lasting(system: System, tests: dict[int, _EmptinessTest]) -> list[set[frozenset[int]]]:
    """For each rate, sets of compartments that are seen to be empty in a state where it is not 0.

    One look at all of them spares a proof for each, where a rate has a test for every patch.
    """
    sets = list({empty for test in tests.values() for empty in test.support})
    states = np.ones((len(system.names), len(sets)))
    for k, empty in enumerate(sets):
        states[list(empty), k] = 0
    rates = system.graph.evaluate(system.rates, states)
    are_going = (np.broadcast_to(abs(rate) > 0, len(sets)) for rate in rates)
    return [{sets[k] for k in np.flatnonzero(is_going)} for is_going in are_going]


def _without_tests(
    system: System,
    transition: Transition,
    tests: dict[int, _EmptinessTest],
    lasting: set[frozenset[int]],
) -> int:
    """The transition's rate, without the tests that it does not need.

    A test goes if, whenever it fails, the source is empty or the rate is zero anyway.
    """
    graph = system.graph
    sources = {i for i, _ in transition.needs}
    rate = transition.rate
    for node in graph.order([transition.rate]):
        if node not in tests:
            continue
        to_prove = [empty for empty in tests[node].support if sources.isdisjoint(empty)]
        if not lasting.isdisjoint(to_prove):
            continue
        [plainer] = graph.rewrite([rate], {node: tests[node].if_positive})
        if all(_all_vanish(system, [rate, plainer], empty) for empty in to_prove):
            rate = plainer
    return rate


def _all_vanish(system: System, rates: list[int], empty: frozenset[int]) -> bool:
    """Whether the rates are 0 in every state in which these compartments are empty."""

    def box(variable: int) -> Range:
        return (0.0, 0.0) if variable in empty else _any_value(variable, system.n)

    return all(low == high == 0 for low, high in system.graph.ranges(rates, box))


def _without_idle_choices(system: System, rates: list[int]) -> list[int]:
    """A comparison, min or max goes if it comes out the same way in every state."""
    graph = system.graph

    def visit(node: int, args: list[Bounded]) -> Bounded:
        op, _, value = graph[node]
        if op == "var":
            return node, _any_value(value, system.n)
        if op == "const":
            return node, (value, value)
        low, high = operation(op).range(*[end for _, bounds in args for end in bounds])
        if op in ("lt", "le") and low == high:
            outcome = graph.one if low else graph.zero
            return outcome, (low, high)
        if op in ("min", "max"):
            first, second = args
            if _never_above(first, second):
                return first if op == "min" else second
            if _never_above(second, first):
                return second if op == "min" else first
        if math.isnan(low) or math.isnan(high):
            low, high = -math.inf, math.inf
        return graph.make(op, *(arg for arg, _ in args)), (low, high)

    return [node for node, _ in graph.walk(rates, visit)]


def _never_above(first: Bounded, second: Bounded) -> bool:
    _, (_, first_high) = first
    _, (second_low, _) = second
    return first_high <= second_low
