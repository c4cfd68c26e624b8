"""Writing the infected as themselves, where a rate has them as a difference such as N - S - R.

As written, rounding loses a small number of them, and their rate seems not to depend on them.
"""

import math

from epitwin.model.graph import Graph
from epitwin.model.system import System, movement

Terms = dict[int, float]  # a weighted sum of nodes; the weight of `graph.one` is its constant


def without_differences(system: System) -> System:
    """With N = S + I, N - S becomes I and S < N becomes 0 < I.

    So too if N is a number that the total of a closed population always equals.
    """
    graph = system.graph
    nodes = [node for node in graph.order(system.rates) if graph[node].op in ("sub", "lt", "le")]
    if not nodes or not system.infected:
        return system
    infected, totals = {graph.var(i) for i in system.infected}, _constant_totals(system)
    differences = [graph.make("sub", *graph[node].args) for node in nodes]
    sums = graph.walk(differences, lambda node, args: _terms(graph, node, args))
    plainer = {}
    for node, terms in zip(nodes, sums, strict=True):
        left = _less_a_total(terms, totals, infected)
        left = {term: weight for term, weight in left.items() if weight}
        if left and left.keys() <= infected and not terms.keys() <= infected:
            added, taken = (_side(graph, left, sign) for sign in (1, -1))
            is_sum = graph[node].op == "sub" and taken == graph.zero
            plainer[node] = added if is_sum else graph.make(graph[node].op, added, taken)
    if not plainer:
        return system
    return system.with_rates(graph, graph.rewrite(system.rates, plainer))


def _terms(graph: Graph, node: int, args: list[Terms]) -> Terms:
    """A term that has cancelled stays, with the weight 0."""
    op, operands, value = graph[node]
    numbers = [graph[arg].value if graph[arg].op == "const" else None for arg in operands]
    if op == "const":
        return {graph.one: value}
    if op in ("add", "sub"):
        return _plus(args[0], args[1], 1 if op == "add" else -1)
    if op == "mul" and numbers[0] is not None:
        return _plus({}, args[1], numbers[0])
    if op in ("mul", "div") and numbers[1]:
        return _plus({}, args[0], numbers[1] if op == "mul" else 1 / numbers[1])
    return {node: 1.0}


def _plus(first: Terms, second: Terms, times: float) -> Terms:
    total = dict(first)
    for term, weight in second.items():
        before, more = total.get(term, 0.0), times * weight
        total[term] = 0.0 if math.isclose(before, -more, rel_tol=1e-13) else before + more
    return total


def _side(graph: Graph, terms: Terms, sign: int) -> int:
    """The sum of the terms whose weights have this sign, as a positive quantity."""
    chosen = [(term, sign * weight) for term, weight in terms.items() if sign * weight > 0]
    return graph.total(graph.make("mul", graph.const(weight), term) for term, weight in chosen)


def _constant_totals(system: System) -> list[Terms]:
    """For each set of compartments whose total nothing changes, that total less its start."""
    group = {i: {i} for i in range(system.n)}
    changes = [transition.change for transition in system.transitions]
    for event in system.events:
        changes += [((i, 1),) for i, _ in event.sets if i < system.n]
        changes += [movement(source, target) for source, target, _ in event.moves]
    for change in changes:
        for i, _ in change[1:]:
            small, large = sorted((group[change[0][0]], group[i]), key=len)
            if small is not large:
                large |= small
                group |= dict.fromkeys(small, large)
    varying = {change[0][0] for change in changes if sum(amount for _, amount in change)}
    graph, totals = system.graph, []
    for members in {id(members): members for members in group.values()}.values():
        if members.isdisjoint(varying):
            start = float(system.start[list(members)].sum())
            totals.append({graph.var(i): 1.0 for i in sorted(members)} | {graph.one: -start})
    return totals


def _less_a_total(terms: Terms, totals: list[Terms], infected: set[int]) -> Terms:
    """The same sum, with a multiple of a total taken off so that one of the uninfected goes."""
    for total in totals:
        for term, weight in terms.items():
            if weight and total.get(term) == 1 and term not in infected:
                return _plus(terms, total, -weight)
    return terms
