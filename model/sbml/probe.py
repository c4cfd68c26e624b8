"""Questions about the expressions of a model that is still being read."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from epitwin.base.errors import located
from epitwin.model.graph import TIME, Graph
from epitwin.model.language.arrays import Value
from epitwin.model.language.parameters import in_order
from epitwin.model.language.scope import Scope
from epitwin.model.language.spec import ModelSpec
from epitwin.model.operations import Range
from epitwin.model.sbml.quantities import Quantities
from epitwin.model.system import HUGE

_POSITIVE = (1 / HUGE, HUGE)
_NOT_NEGATIVE = (0.0, HUGE)
_ANY_NUMBER = (-HUGE, HUGE)


class Probe:
    """A graph in which every compartment and parameter is a variable, since a user may set it.

    `assignments` are the (name, new value) of all the events.
    """

    def __init__(self, quantities: Quantities, assignments: Collection[tuple[str, str]]) -> None:
        self._graph = Graph()
        self._scope = Scope(self._graph, ModelSpec())
        stored = {**quantities.parameters, **quantities.compartments}
        self._names = dict(enumerate(stored)) | {TIME: "t"}  # by the number of the variable
        for number, name in self._names.items():
            self._scope.names[name] = Value(self._graph.var(number))
        for name in in_order(quantities.derived, "derived"):
            with located(f'derived "{name}"'):
                self._scope.names[name] = self._scope.evaluate(quantities.derived[name], "its rule")

        self._growths: dict[int, dict[str, float]] = {}  # of the divisors, which rates share
        self.start = {"t": 0.0}
        for name in in_order(stored, "parameter"):
            with located(f'"{name}"'):
                self.start[name] = self.first_value(stored[name])
        self.compartments = set(quantities.compartments)
        self._varying = {"t", *self.compartments, *(name for name, _ in assignments)}

        # The range of each variable with the parameters as they are, and with any of their signs.
        self._signs = {name: self._same_sign(name) for name in self.start}
        self._ranges = {name: (value, value) for name, value in self.start.items()}
        self._ranges |= {name: self._signs[name] for name in self._varying}
        for name, (low, high) in self._ranges_under_events(assignments).items():
            self._ranges[name] = (low, high)
            if not low >= 0:
                self._signs[name] = _ANY_NUMBER

    def allow_negative(self, compartment: str) -> None:
        self._signs[compartment] = self._ranges[compartment] = _ANY_NUMBER

    def reads(self, expression: str) -> set[str]:
        """The compartments and parameters on which it depends, and t if it does."""
        return self._names_under(self._node(expression))

    def counts(self, expression: str) -> set[str]:
        """The compartments on which it depends."""
        return self.reads(expression) & self.compartments

    def is_constant(self, expression: str) -> bool:
        return self.reads(expression).isdisjoint(self._varying)

    def first_value(self, expression: float | str) -> float:
        return self.value(expression, self.start)

    def value(self, expression: float | str, state: Mapping[str, float]) -> float:
        return float(self._evaluate(self._node(expression), state))

    def range(self, expression: str) -> Range:
        """Bounds on it in a run."""
        return self._bounds(expression, self._ranges)

    def vanishes(self, expression: str, compartment: str) -> bool:
        """Whether it is 0 when the compartment is, for parameters of any size."""
        [factors] = self._graph.factors([self._node(expression)])
        if any(self._names[number] == compartment for number in factors):
            return True
        return self._bounds(expression, self._signs | {compartment: (0.0, 0.0)}) == (0, 0)

    def divisors(self, expression: str) -> list[dict[str, float]]:
        """For each divisor in it, how much that grows with one more in each of its compartments."""
        graph = self._graph
        nodes = [graph[node] for node in graph.order([self._node(expression)])]
        divisors = [node.args[1] for node in nodes if node.op == "div"]
        for divisor in divisors:
            if divisor not in self._growths:
                self._growths[divisor] = self._growth(divisor)
        return [self._growths[divisor] for divisor in divisors]

    def is_remainder(self, expression: str) -> bool:
        """Whether it falls by one with each individual elsewhere, as N - I - R does."""
        steps = [step for step in self._growth(self._node(expression)).values() if step < 0]
        return bool(steps) and all(math.isclose(step, -1) for step in steps)

    def _growth(self, node: int) -> dict[str, float]:
        state = {name: self.start[name] for name in self._names_under(node)}
        counts = sorted(state.keys() & self.compartments)
        # In the last of the trial states every count is 1. In each other, one of them is 2.
        trials = 1 + np.eye(len(counts), len(counts) + 1)
        values = np.atleast_1d(self._evaluate(node, state | dict(zip(counts, trials, strict=True))))
        with np.errstate(all="ignore"):
            return dict(zip(counts, (values[:-1] - values[-1]).tolist(), strict=True))

    def _same_sign(self, name: str) -> Range:
        if self.start[name] < 0:
            return _ANY_NUMBER
        return _NOT_NEGATIVE if self.start[name] == 0 or name in self._varying else _POSITIVE

    def _ranges_under_events(self, assignments: Iterable[tuple[str, str]]) -> dict[str, Range]:
        ranges: dict[str, Range] = {}
        for name, value in assignments:
            if name not in self.compartments:
                ends = (self.start[name], *ranges.get(name, ()), *self.range(value))
                ranges[name] = (min(ends), max(ends))
        return ranges

    def _bounds(self, expression: str, ranges: Mapping[str, Range]) -> Range:
        node = self._node(expression)
        with np.errstate(all="ignore"):
            [(low, high)] = self._graph.ranges([node], lambda number: ranges[self._names[number]])
        return (low, high) if low <= high else (-math.inf, math.inf)  # the second is for nan

    def _evaluate(self, node: int, state: Mapping[str, Any]) -> Any:
        values = {number: state[self._names[number]] for number in self._graph.variables([node])}
        return self._graph.evaluate([node], values, values.get(TIME, 0.0))[0]

    def _node(self, expression: float | str) -> int:
        return int(self._scope.evaluate(expression, "the formula").nodes(self._graph))

    def _names_under(self, node: int) -> set[str]:
        return {self._names[number] for number in self._graph.variables([node])}
