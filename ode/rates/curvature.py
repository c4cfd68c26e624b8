"""The second derivatives of the rates, by which fluctuations shift a mean."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from epitwin.base.errors import Unavailable
from epitwin.model.bulk import WeightedSum
from epitwin.model.codegen import function
from epitwin.model.graph import Graph, Op
from epitwin.model.system import System

MOST_WORK = 3_000_000  # compartments times operations in the rates


class Curvature:
    """Holds one generated function: each rate's second derivative along two given directions."""

    def __init__(self, system: System) -> None:
        if system.n * len(system.graph.order(system.rates)) > MOST_WORK:
            raise Unavailable("the model is too large for the 1/N correction")
        self._changes = system.stoichiometry[: system.n]
        self._directions = np.eye(system.n).tolist()
        # The directions are further variables, which follow those of the state.
        graph = system.graph.copy()
        first = len(system.names)
        slopes = _along(graph, system.rates, first, system.n)
        self._compiled = function(graph, _along(graph, slopes, first + system.n, system.n))

    def mean_drift(self, z: np.ndarray, t: float, covariance: np.ndarray) -> np.ndarray:
        """What a spread about z adds to the drift f: half the sum of C[k, l] d2f / dz[k] dz[l]."""
        state = z.tolist()
        terms = [
            self._compiled(state + direction + row, t)
            for direction, row in zip(self._directions, covariance.tolist(), strict=True)
        ]
        defined = np.where(np.isfinite(terms), terms, 0.0)  # as 0 / 0 is not, in an empty group
        return np.asarray(self._changes @ defined.sum(axis=0) / 2)


def _along(graph: Graph, roots: Sequence[int], direction: int, compartments: int) -> list[int]:
    """The roots' derivatives, where compartment i's speed is the variable `direction` + i."""

    def visit(node: int, speeds: list[int]) -> int:
        op, args, variable = graph[node]
        if op == "var" and 0 <= variable < compartments:
            return graph.var(direction + variable)
        if all(speed == graph.zero for speed in speeds):
            return graph.zero
        if op == "where":  # not a sum, since the choice that is not taken may be undefined
            return graph.make("where", args[0], *speeds[1:])
        if isinstance(op, WeightedSum):
            return graph.make(op, *speeds)
        terms = [
            graph.make("mul", partial, speed)
            for partial, speed in zip(_partials(graph, node), speeds, strict=True)
            if graph.zero not in (partial, speed)
        ]
        return graph.total(terms)

    return graph.walk(roots, visit)


def _partials(graph: Graph, node: int) -> list[int]:
    """The nodes of an operation's derivatives by each of its arguments."""
    op, args, _ = graph[node]
    make = graph.make
    one = graph.one

    def minus(value: int) -> int:
        return make("sub", graph.zero, value)

    rules: dict[Op, Callable[..., list[int]]] = {
        "add": lambda a, b: [one, one],
        "sub": lambda a, b: [one, minus(one)],
        "mul": lambda a, b: [b, a],
        "div": lambda a, b: [make("div", one, b), minus(make("div", node, b))],
        "pow": lambda a, b: [
            make("mul", b, make("pow", a, make("sub", b, one))),
            make("mul", node, make("log", a)),
        ],
        "min": lambda a, b: [make("le", a, b), make("lt", b, a)],
        "max": lambda a, b: [make("le", b, a), make("lt", a, b)],
        "abs": lambda a: [make("where", make("lt", a, graph.zero), minus(one), one)],
        "exp": lambda a: [node],
        "log": lambda a: [make("div", one, a)],
        "sqrt": lambda a: [make("div", graph.const(0.5), node)],
        "sin": lambda a: [make("sin", make("add", a, graph.const(math.pi / 2)))],
    }
    return rules[op](*args) if op in rules else [graph.zero] * len(args)
