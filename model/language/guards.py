"""Taking out of the rates the guards that change nothing, such as where(I > 0, beta * S * I, 0).

A guard hides from every method that a rate is smooth, and that it stops when its source is empty.
"""

import math

from epitwin.model.graph import TIME, Graph
from epitwin.model.operations import OPERATIONS, Range
from epitwin.model.system import HUGE, System, Transition

# Sets of compartments, such that a quantity is positive exactly when each set has somebody in it.
Support = list[frozenset[int]]


def unguarded(system: System) -> System:
    """The same system with plainer rates."""
    graph, rates, n = system.graph, system.rates, system.n
    nodes = graph.order(rates)
    if not any(graph[node].op in ("lt", "le", "min", "max") for node in nodes):
        return system
    if tests := _tests_for_emptiness(graph, nodes, n):
        rates = [_without_tests(graph, transition, tests, n) for transition in system.transitions]
    return system.with_rates(graph, _without_idle_choices(graph, rates, n))


def _any_value(variable: int, n: int) -> Range:
    is_parameter = variable >= n and variable != TIME
    return (-HUGE if is_parameter else 0.0), HUGE


def _tests_for_emptiness(graph: Graph, nodes: list[int], n: int) -> dict[int, tuple[Support, int]]:
    """Each `x > 0` and `x <= 0`, with the support of x and the test's value when x is positive."""

    def visit(node: int, args: list[Support | None]) -> Support | None:
        op, _, leaf = graph[node]
        known = [arg for arg in args if arg is not None]
        if op == "var":
            return [frozenset([leaf])] if 0 <= leaf < n else None
        if op == "const":
            return [] if leaf > 0 else None
        if len(known) < len(args):
            return None
        if op in ("abs", "sqrt", "div"):
            return known[0]
        if op in ("mul", "min"):
            return known[0] + known[1]
        if op in ("add", "max") and len(known[0]) == len(known[1]) == 1:
            return [known[0][0] | known[1][0]]
        return None

    tests = {}
    for node in nodes:
        op, args, _ = graph[node]
        if op in ("lt", "le"):
            zero, quantity = args if op == "lt" else args[::-1]
            if graph.is_zero(zero) and (support := graph.walk([quantity], visit)[0]):
                tests[node] = support, (graph.one if op == "lt" else graph.zero)
    return tests


def _without_tests(
    graph: Graph, transition: Transition, tests: dict[int, tuple[Support, int]], n: int
) -> int:
    """A test goes if, whenever it fails, the source is empty or the rate is zero anyway."""
    sources, rate = {i for i, _ in transition.needs}, transition.rate

    def vanish(rates: list[int], empty: frozenset[int]) -> bool:
        bounds = graph.ranges(rates, lambda i: (0.0, 0.0) if i in empty else _any_value(i, n))
        return all(low == high == 0 for low, high in bounds)

    for node in graph.order([rate]):
        if node in tests:
            support, usual = tests[node]
            [plainer] = graph.rewrite([rate], {node: usual})
            if all(sources & group or vanish([rate, plainer], group) for group in support):
                rate = plainer
    return rate


def _without_idle_choices(graph: Graph, rates: list[int], n: int) -> list[int]:
    """A comparison, min or max goes if it comes out the same way in every state."""

    def visit(node: int, args: list[tuple[int, Range]]) -> tuple[int, Range]:
        op, _, leaf = graph[node]
        if not args:
            return node, _any_value(leaf, n) if op == "var" else (leaf, leaf)
        low, high = OPERATIONS[op].range(*(end for _, bounds in args for end in bounds))
        if op in ("lt", "le") and low == high:
            return (graph.one if low else graph.zero), (low, high)
        if op in ("min", "max"):
            for lesser, greater in (args, args[::-1]):
                if lesser[1][1] <= greater[1][0]:
                    return lesser if op == "min" else greater
        if math.isnan(low) or math.isnan(high):
            low, high = -math.inf, math.inf
        return graph.make(op, *(arg for arg, _ in args)), (low, high)

    return [node for node, _ in graph.walk(rates, visit)]
