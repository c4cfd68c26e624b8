"""Writing the infected as themselves, where a rate has them as a difference such as N - S - R.

As written, rounding loses a small number of them, and their rate seems not to depend on them.
"""

import math

from epitwin.model.bulk import WeightedSum
from epitwin.model.changes import Change, movement
from epitwin.model.graph import Graph, Op
from epitwin.model.system import System

Terms = dict[int, float]  # a weighted sum of nodes; the weight of `graph.one` is its constant
_CANCELLING = 1e-13  # opposite weights that are this close, relative to their size, add up to 0


def without_differences(system: System) -> System:
    """With N = S + I, N - S becomes I and S < N becomes 0 < I.

    So too if N is a number that the total of a closed population always equals.
    """
    graph = system.graph
    nodes = [node for node in graph.order(system.rates) if graph[node].op in ("sub", "lt", "le")]
    if not nodes or not system.infected:
        return system
    infected = {graph.var(i) for i in system.infected}
    zero_sums = _zero_sums(system)
    differences = [graph.make("sub", *graph[node].args) for node in nodes]
    sums = graph.walk(differences, lambda node, args: _as_sum(graph, node, args))
    replacements = {}
    for node, written in zip(nodes, sums, strict=True):
        reduced = _without_one_uninfected(written, zero_sums, infected)
        remaining = {term: weight for term, weight in reduced.items() if weight}
        only_infected_remain = bool(remaining) and remaining.keys() <= infected
        if only_infected_remain and not written.keys() <= infected:
            replacements[node] = _rebuilt(graph, graph[node].op, remaining)
    if not replacements:
        return system
    return system.with_rates(graph, graph.rewrite(system.rates, replacements))


def _as_sum(graph: Graph, node: int, args: list[Terms]) -> Terms:
    """A node as a weighted sum, given those of its arguments.

    A term that has cancelled stays, with the weight 0.
    """
    op, operands, value = graph[node]
    if op == "const":
        return {graph.one: value}
    if op == "add":
        return _plus(args[0], args[1], times=1)
    if op == "sub":
        return _plus(args[0], args[1], times=-1)
    if isinstance(op, WeightedSum):
        total: Terms = {}
        for terms, weight in zip(args, op.weights.tolist(), strict=True):
            _add_to(total, terms, times=weight)
        return total
    if op in ("mul", "div"):
        left = graph[operands[0]]
        right = graph[operands[1]]
        if op == "mul" and left.op == "const":
            return _plus({}, args[1], times=left.value)
        if right.op == "const" and right.value != 0:
            factor = right.value if op == "mul" else 1 / right.value
            return _plus({}, args[0], times=factor)
    return {node: 1.0}


def _plus(first: Terms, second: Terms, times: float) -> Terms:
    """first + times * second."""
    total = dict(first)
    _add_to(total, second, times)
    return total


def _add_to(total: Terms, terms: Terms, times: float) -> None:
    for term, weight in terms.items():
        before = total.get(term, 0.0)
        more = times * weight
        total[term] = 0.0 if math.isclose(before, -more, rel_tol=_CANCELLING) else before + more


def _rebuilt(graph: Graph, op: Op, difference: Terms) -> int:
    """A subtraction or a comparison, from its left side less its right."""
    left = _side(graph, difference, sign=1)
    right = _side(graph, difference, sign=-1)
    if op == "sub" and right == graph.zero:
        return left
    return graph.make(op, left, right)


def _side(graph: Graph, terms: Terms, sign: int) -> int:
    """The sum of the terms whose weights have this sign, as a positive quantity."""
    chosen = [(term, sign * weight) for term, weight in terms.items() if sign * weight > 0]
    return graph.total(graph.make("mul", graph.const(weight), term) for term, weight in chosen)


def _zero_sums(system: System) -> list[Terms]:
    """For each set of compartments whose total nothing changes, that total less its start."""
    changes = _all_changes(system)
    unbalanced = set()  # one compartment of each change that alters a total
    for change in changes:
        if sum(amount for _, amount in change) != 0:
            compartment, _ = change[0]
            unbalanced.add(compartment)
    graph = system.graph
    sums = []
    for members in _linked_sets(system.n, changes):
        if members.isdisjoint(unbalanced):
            start = float(system.start[list(members)].sum())
            terms = {graph.var(i): 1.0 for i in sorted(members)}
            terms[graph.one] = -start
            sums.append(terms)
    return sums


def _all_changes(system: System) -> list[Change]:
    """What transitions and events do to the compartments. Setting one counts as adding to it."""
    changes = [transition.change for transition in system.transitions]
    for event in system.events:
        changes += [((i, 1),) for i, _ in event.sets if i < system.n]
        changes += [movement(source, target) for source, target, _ in event.moves]
    return [change for change in changes if change]


def _linked_sets(compartments: int, changes: list[Change]) -> list[set[int]]:
    """The compartments, with those that are in one change put in one set."""
    set_of = {i: {i} for i in range(compartments)}
    for change in changes:
        first, _ = change[0]
        for other, _ in change[1:]:
            smaller, larger = sorted((set_of[first], set_of[other]), key=len)
            if smaller is not larger:
                larger |= smaller
                set_of |= dict.fromkeys(smaller, larger)
    distinct = {id(members): members for members in set_of.values()}
    return list(distinct.values())


def _without_one_uninfected(terms: Terms, zero_sums: list[Terms], infected: set[int]) -> Terms:
    """The same sum, less the multiple of a zero sum that cancels one of the uninfected."""
    for zero_sum in zero_sums:
        for term, weight in terms.items():
            if weight and zero_sum.get(term) == 1 and term not in infected:
                return _plus(terms, zero_sum, times=-weight)
    return terms
