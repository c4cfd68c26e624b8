"""The exact derivatives of the rates, by forward differentiation of their graph."""

import math
from collections.abc import Callable

import numpy as np

from epitwin.model import operations
from epitwin.model.codegen import function
from epitwin.model.graph import TIME
from epitwin.model.operations import COMPARISONS
from epitwin.model.system import System
from epitwin.ode.rates.traces import GUARD, TRACE

NEGLIGIBLE = 1e-60  # anything smaller is zero, but for the TRACE that stands in for no infected
CANCELLED = 1e-14  # a sum that is a smaller share of its last term is zero, but for rounding

Gradient = dict[int, float]  # compartment to derivative; one that is missing has 0
Partials = tuple[float, ...]  # with respect to each argument; empty if they are all 0


class Differentiator:
    def __init__(self, system: System) -> None:
        graph = system.graph
        self._system = system
        self._healthy = set(range(system.n)) - set(system.infected)
        self._nodes = {node: graph[node] for node in graph.order(system.rates)}
        self.comparisons = [node for node in self._nodes if graph[node].op in COMPARISONS]
        self._compare = function(graph, self.comparisons)

    def slopes(self, z: list[float], t: float) -> np.ndarray:
        """d rate / d compartment, with a row for each transition. An undefined one is 0."""
        gradients = self._gradients(z, t)
        matrix = np.zeros((len(self._system.rates), self._system.n))
        for j, rate in enumerate(self._system.rates):
            matrix[j, list(gradients[rate])] = list(gradients[rate].values())
        matrix[~np.isfinite(matrix)] = 0.0
        matrix[abs(matrix) < NEGLIGIBLE] = 0.0
        return matrix

    def _gradients(self, z: list[float], t: float) -> dict[int, Gradient]:
        """For every node. With no infected, the derivative that matters is the one from above."""
        past_guards = self._with_some_infected(z, GUARD * self._system.k)
        values = dict(zip(self.comparisons, self._compare(past_guards, t), strict=True))
        z = self._with_some_infected(z, TRACE)

        gradients: dict[int, Gradient] = {}
        for node, (op, args, leaf) in self._nodes.items():
            gradient: Gradient = {}
            if op == "const":
                values[node] = leaf
            elif op == "var":
                values[node] = t if leaf == TIME else z[leaf]
                if 0 <= leaf < self._system.n:
                    gradient = {leaf: 1.0}
            elif op in COMPARISONS:
                pass  # it has its value, and no slope
            elif op == "div" and self._is_empty_group(values[args[1]], gradients[args[1]]):
                values[node] = 0.0
            else:
                values[node], partials = _RULES[op](*[values[arg] for arg in args])
                gradient = _chain_rule(args, partials, gradients)
            gradients[node] = gradient
        return gradients

    def _with_some_infected(self, z: list[float], level: float) -> list[float]:
        """A copy in which each infected compartment that was empty is at `level`."""
        z = z.copy()
        for i in self._system.infected:
            if not z[i]:
                z[i] = level
        return z

    def _is_empty_group(self, divisor: float, gradient: Gradient) -> bool:
        """As in I / (S + I) for a group with nobody in it, which is 0 / 0."""
        return abs(divisor) < NEGLIGIBLE and not self._healthy.isdisjoint(gradient)


def _chain_rule(
    args: tuple[int, ...], partials: Partials, gradients: dict[int, Gradient]
) -> Gradient:
    total: Gradient = {}
    for arg, partial in zip(args, partials, strict=False):
        if not partial:
            continue
        for i, slope in gradients[arg].items():
            term = partial * slope
            summed = total.get(i, 0.0) + term
            total[i] = 0.0 if abs(summed) < CANCELLED * abs(term) else summed
    return total


def _quotient(a: float, b: float) -> tuple[float, Partials]:
    if not b:
        return operations.div(a, b), ()
    return a / b, (1 / b, -a / b / b)


def _power(a: float, b: float) -> tuple[float, Partials]:
    value = operations.power(a, b)
    by_base = b * operations.power(a, b - 1)
    by_exponent = value * math.log(a) if a > 0 else 0.0
    return value, (by_base, by_exponent)


# Each takes the values of an operation's arguments, and gives its own value and its partials.
_RULES: dict[str, Callable[..., tuple[float, Partials]]] = {
    "add": lambda a, b: (a + b, (1, 1)),
    "sub": lambda a, b: (a - b, (1, -1)),
    "mul": lambda a, b: (a * b, (b, a)),
    "div": _quotient,
    "pow": _power,
    "min": lambda a, b: (b, (0, 1)) if b < a else (a, (1, 0)),
    "max": lambda a, b: (b, (0, 1)) if b > a else (a, (1, 0)),
    "abs": lambda a: (abs(a), (math.copysign(1, a),)),
    "exp": lambda a: (operations.exp(a), (operations.exp(a),)),
    "log": lambda a: (operations.log(a), (operations.div(1, a),)),
    "sqrt": lambda a: (operations.sqrt(a), (operations.div(0.5, operations.sqrt(a)),)),
    "sin": lambda a: (operations.sin(a), (operations.sin(a + math.pi / 2),)),
    "floor": lambda a: (operations.floor(a), ()),
    "where": lambda c, a, b: (a, (0, 1, 0)) if c else (b, (0, 0, 1)),
}
