"""The exact derivatives of the rates, by forward differentiation of their graph."""

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from epitwin.model import operations
from epitwin.model.bulk import Table
from epitwin.model.codegen import function
from epitwin.model.graph import TIME, Op
from epitwin.model.operations import COMPARISONS
from epitwin.model.products import Product, steps
from epitwin.model.system import System
from epitwin.ode.rates.traces import GUARD, TRACE

NEGLIGIBLE = 1e-60  # anything smaller is zero, but for the TRACE that stands in for no infected
CANCELLED = 1e-14  # a sum that is a smaller share of its last term is zero, but for rounding

# Compartment to derivative; one that is missing has 0. From a matrix product on, where most
# compartments have one, it is an array.
Gradient = dict[int, float] | np.ndarray
Partials = tuple[float, ...]  # with respect to each argument; empty if they are all 0


class Differentiator:
    def __init__(self, system: System) -> None:
        graph = system.graph
        self._system = system
        self._healthy = set(range(system.n)) - set(system.infected)
        self._steps = steps(graph, system.rates)
        nodes = (step for step in self._steps if not isinstance(step, Product))
        self.comparisons = [node for node in nodes if graph[node].op in COMPARISONS]
        self._compare = function(graph, self.comparisons)

    def slopes(self, z: list[float], t: float) -> np.ndarray:
        """d rate / d compartment, with a row for each transition. An undefined one is 0."""
        with np.errstate(all="ignore"):
            gradients = self._gradients(z, t)
        matrix = self._as_rows([gradients[rate] for rate in self._system.rates])
        matrix[~np.isfinite(matrix)] = 0.0
        matrix[abs(matrix) < NEGLIGIBLE] = 0.0
        return matrix

    def _gradients(self, z: list[float], t: float) -> dict[int, Gradient]:
        """For every node. With no infected, the derivative that matters is the one from above."""
        past_guards = self._with_some_infected(z, GUARD * self._system.k)
        values = dict(zip(self.comparisons, self._compare(past_guards, t), strict=True))
        z = self._with_some_infected(z, TRACE)

        nodes = self._system.graph.nodes
        gradients: dict[int, Gradient] = {}
        for step in self._steps:
            if isinstance(step, Product):
                values.update(zip(step.nodes, step([values[i] for i in step.inputs]), strict=True))
                rows = self._through_product(step, [gradients[i] for i in step.inputs])
                gradients.update(zip(step.nodes, rows, strict=True))
                continue
            op, args, leaf = nodes[step]
            gradient: Gradient = {}
            if op == "const":
                values[step] = leaf
            elif op == "var":
                values[step] = t if leaf == TIME else z[leaf]
                if 0 <= leaf < self._system.n:
                    gradient = {leaf: 1.0}
            elif op in COMPARISONS:
                pass  # it has its value, and no slope
            elif isinstance(op, Table):
                values[step] = op.at(values[args[0]])
            elif op == "div" and self._is_empty_group(values[args[1]], gradients[args[1]]):
                values[step] = 0.0
            else:
                values[step], partials = _RULES[op](*[values[arg] for arg in args])
                gradient = self._chain_rule(args, partials, gradients)
            gradients[step] = gradient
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
        if not abs(divisor) < NEGLIGIBLE:
            return False
        read = gradient if isinstance(gradient, dict) else np.flatnonzero(gradient).tolist()
        return not self._healthy.isdisjoint(read)

    def _as_rows(self, gradients: list[Gradient]) -> np.ndarray:
        matrix = np.zeros((len(gradients), self._system.n))
        for j, gradient in enumerate(gradients):
            if isinstance(gradient, dict):
                matrix[j, list(gradient)] = list(gradient.values())
            else:
                matrix[j] = gradient
        return matrix

    def _through_product(self, product: Product, of_inputs: list[Gradient]) -> np.ndarray:
        """The gradient of each of its sums."""
        inputs = self._as_rows(of_inputs)
        # An input mostly reads a few compartments, and then a sparse product saves most work.
        is_sparse = all(isinstance(gradient, dict) for gradient in of_inputs)
        factor = csr_array(inputs) if is_sparse else inputs
        sums, sizes = product.matrix @ factor, product.matrix @ abs(factor)
        if is_sparse:
            sums, sizes = sums.toarray(), sizes.toarray()
        return np.where(abs(sums) < CANCELLED * sizes, 0.0, sums)

    def _chain_rule(
        self, args: tuple[int, ...], partials: Partials, gradients: dict[int, Gradient]
    ) -> Gradient:
        total: dict[int, float] = {}
        for arg, partial in zip(args, partials, strict=False):
            gradient = gradients[arg]
            if not partial:
                continue
            if not isinstance(gradient, dict):
                return self._chain_rule_in_arrays(partials, [gradients[i] for i in args])
            for i, slope in gradient.items():
                term = partial * slope
                summed = total.get(i, 0.0) + term
                total[i] = 0.0 if abs(summed) < CANCELLED * abs(term) else summed
        return total

    def _chain_rule_in_arrays(self, partials: Partials, of_args: list[Gradient]) -> np.ndarray:
        total = np.zeros(self._system.n)
        for partial, gradient in zip(partials, of_args, strict=True):
            if not partial or not len(gradient):
                continue
            row = self._as_rows([gradient])[0] if isinstance(gradient, dict) else gradient
            term = partial * row
            if not math.isfinite(partial):  # which says nothing of what its argument does not read
                term[row == 0] = 0.0
            total += term
            total[abs(total) < CANCELLED * abs(term)] = 0.0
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
_RULES: dict[Op, Callable[..., tuple[float, Partials]]] = {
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
