"""Rates with conserved sums made constants, and the constants of a product gathered.

beta * S * I / N then needs no division, at any size. Differences and comparisons are left as
written, since another rounding there could change a sign.
"""

from collections import Counter
from typing import NamedTuple

from epitwin.model.changes import movement
from epitwin.model.graph import TIME, Graph, Op
from epitwin.model.products import spelt_out
from epitwin.model.system import System

Terms = Counter[int]  # a sum of variables: how many times it holds each
Change = dict[int, int]  # the amount that is added to each variable

LEFT_AS_WRITTEN = ("sub", "lt", "le", "floor")


def simplified_rates(graph: Graph, system: System) -> list[int]:
    """The system's rates, as nodes that are added to `graph`, a copy of its own."""
    simplifier = _Simplifier(graph, system)
    factored = graph.walk(spelt_out(graph, system.rates), simplifier.factorise)
    return [simplifier.joined(rate) for rate in factored]


class _Factored(NamedTuple):
    """An expression as the product of two nodes, either of which may be `graph.one`."""

    constant: int
    rest: int
    terms: Terms | None = None  # those of `rest`, if it is a plain sum of variables


class _Simplifier:
    def __init__(self, graph: Graph, system: System) -> None:
        self.graph = graph
        self.start = system.whole_start
        self.unknown = {*system.set_by_events, *system.own_ranges}  # their start is no guide
        if system.has_own_starts:
            self.unknown.update(range(system.n))
        self.changes_to = _changes_by_variable(system)

    def joined(self, factored: _Factored) -> int:
        return self.graph.make("mul", factored.constant, factored.rest)

    def factorise(self, node: int, args: list[_Factored]) -> _Factored:
        """The node, given its arguments in factored form."""
        graph = self.graph
        op, _, value = graph[node]
        if op == "const":
            return _Factored(node, graph.one)
        if op == "var":
            return _Factored(graph.one, node, None if value == TIME else Counter([value]))
        if op in LEFT_AS_WRITTEN:
            return _Factored(graph.one, node)
        if op == "mul" or (op == "div" and not graph.is_zero(args[1].constant)):
            return self._product(op, args[0], args[1])
        if op == "add":
            total = self._plain_sum(args[0], args[1])
            if total is not None:
                return total
        made = graph.make(op, *map(self.joined, args))
        if graph[made].op == "const":
            return _Factored(made, graph.one)
        return _Factored(graph.one, made)

    def _product(self, op: Op, left: _Factored, right: _Factored) -> _Factored:
        """`op` is "mul" or "div". It is applied to the constants and to the rest apart."""
        graph = self.graph
        constant = left.constant
        if right.constant != graph.one:
            constant = graph.make(op, left.constant, right.constant)
        if right.rest == graph.one:
            return _Factored(constant, left.rest, left.terms)
        if op == "mul" and left.rest == graph.one:
            return _Factored(constant, right.rest, right.terms)
        return _Factored(constant, graph.make(op, left.rest, right.rest))

    def _plain_sum(self, left: _Factored, right: _Factored) -> _Factored | None:
        """The sum, if both sides are sums of variables and their constants are equal."""
        graph = self.graph
        same_constant = graph[left.constant].value == graph[right.constant].value
        if not (same_constant and left.terms and right.terms):
            return None
        terms = left.terms + right.terms
        if self._is_conserved(terms):
            total = sum(self.start[variable] * count for variable, count in terms.items())
            return _Factored(graph.make("mul", left.constant, graph.const(total)), graph.one)
        return _Factored(left.constant, graph.make("add", left.rest, right.rest), terms)

    def _is_conserved(self, terms: Terms) -> bool:
        """Whether this sum is the same in every run, and at every time."""
        if not self.unknown.isdisjoint(terms):
            return False
        changes = (change for variable in terms for change in self.changes_to.get(variable, ()))
        return all(
            sum(terms[variable] * amount for variable, amount in change.items()) == 0
            for change in changes
        )


def _changes_by_variable(system: System) -> dict[int, list[Change]]:
    """For each variable, the changes that touch it: those of transitions and of events' moves."""
    changes = [dict(transition.change) for transition in system.transitions]
    for event in system.events:
        changes += [dict(movement(source, target)) for source, target, _ in event.moves]
    by_variable: dict[int, list[Change]] = {}
    for change in changes:
        for variable in change:
            by_variable.setdefault(variable, []).append(change)
    return by_variable
