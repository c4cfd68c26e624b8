"""The right-hand side of the ODE, and its derivatives."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from epitwin.base.errors import ModelError
from epitwin.model import operations
from epitwin.model.codegen import function
from epitwin.model.graph import TIME, Graph
from epitwin.model.system import HUGE, System
from epitwin.ode.traces import keeping_traces

RAMP = 1e-7  # the relative width over which a condition on the state turns from false to true
TRACE = 1e-100  # so few infected that every rate is linear in them
GUARD = 2e-9  # a threshold on the infected below this, as in I > 1e-12, is meant as zero
Slopes = dict[int, float]


class Flows:
    def __init__(self, system: System) -> None:
        self.system = system
        self.graph = graph = system.graph.copy()
        self._floor = np.where(np.arange(len(system.names)) < system.n, 0.0, -np.inf)
        entries = [(i, j, a) for j, t in enumerate(system.transitions) for i, a in t.change]
        self._rows, self._columns, self._amounts = np.array(entries, dtype=int).reshape(-1, 3).T
        factors = graph.factors(system.rates)
        # Compartments with an outflow that does not stop by itself when they are empty.
        outflows = [(i, j) for i, j, a in entries if a < 0 and not graph.is_zero(system.rates[j])]
        self.forced = sorted({i for i, j in outflows if i not in factors[j]})
        ramped = _ramped(graph, system, fading=set(system.infected) - set(self.forced))
        self._nodes = keeping_traces(graph, ramped, system)
        terms: list[list[int]] = [[] for _ in system.names]
        for i, j, amount in entries:
            factor = graph.one if amount == 1 else graph.const(amount)
            terms[i].append(graph.make("mul", factor, self._nodes[j]))
        self._drift = function(graph, [graph.total(flows) for flows in terms])

    @cached_property
    def _rates(self) -> Callable[..., list[float]]:
        return function(self.graph, self._nodes)

    def clamped(self, y: np.ndarray) -> np.ndarray:
        return np.maximum(y, self._floor)

    def rates(self, y: np.ndarray, t: float = 0.0) -> np.ndarray:
        """The rates as written, except that an empty source makes an undefined one zero."""
        z = self.clamped(y)
        rates = np.array(self._rates(z.tolist(), t))
        for j in np.flatnonzero(~np.isfinite(rates)):
            if any(z[i] == 0 for i, _ in self.system.transitions[j].needs):
                rates[j] = 0.0
        return rates

    def gross(self, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each variable's inflow and outflow."""
        moved, size = self._amounts * rates[self._columns], len(self._floor)
        inflow = np.bincount(self._rows, np.maximum(moved, 0), size)
        return inflow, np.bincount(self._rows, np.maximum(-moved, 0), size)

    def shares(self, rates: np.ndarray, empty: Sequence[int]) -> np.ndarray:
        """The share of each rate that flows when `empty` compartments send only what they get."""
        shares, pinned = np.ones(len(rates)), np.zeros(len(self._floor), dtype=bool)
        pinned[list(empty)] = True
        leaving = pinned[self._rows] & (self._amounts < 0)
        for _ in range(200):  # cutting one outflow may starve the next empty compartment
            inflow, outflow = self.gross(rates * shares)
            short = pinned & (outflow > inflow * (1 + 1e-14))
            if not short.any():
                break
            allowed, cut = np.ones(len(pinned)), np.ones(len(rates))
            allowed[short] = inflow[short] / outflow[short]
            np.minimum.at(cut, self._columns[leaving], allowed[self._rows[leaving]])
            shares *= cut
        return shares

    def empty(self, y: np.ndarray) -> list[int]:
        return [i for i in self.forced if y[i] <= 0]

    def actual(self, y: np.ndarray, t: float = 0.0) -> np.ndarray:
        """The rates under the rule that an empty compartment sends nobody."""
        rates = self.rates(y, t)
        return rates * self.shares(rates, self.empty(y)) if self.forced else rates

    def drift(self, t: float, y: np.ndarray, empty: Sequence[int] = ()) -> Sequence[float]:
        if not empty:
            drift = self._drift(np.maximum(y, self._floor).tolist(), t)
            if abs(sum(drift)) < 1e150:
                return drift
        rates = self.rates(y, t)
        if abs(y).max() > 1e50 and not abs(rates).max() < 1e150:
            raise self.runaway(y, t)
        if not np.isfinite(rates).all():
            raise self.system.rate_error(self.clamped(y), t, whole=False)
        inflow, outflow = self.gross(rates * self.shares(rates, empty))
        net = inflow - outflow
        for i in empty:
            net[i] *= net[i] > 1e-12 * inflow[i]
        return list(net)

    def runaway(self, y: np.ndarray, t: float) -> ModelError:
        system = self.system
        fastest = system.transitions[int(np.argmax(abs(self.rates(y, t))))]
        return ModelError(
            f'{system.name}, transition "{fastest.name}": the solution runs away or cannot be '
            f"followed past t = {t:.6g}, where {system.describe(y)}. Limit the rate, or end sooner."
        )

    @cached_property
    def _order(self) -> list[int]:
        return self.system.graph.order(self.system.rates)

    @cached_property
    def comparisons(self) -> list[int]:
        return [node for node in self._order if self.system.graph[node].op in ("lt", "le")]

    @cached_property
    def compare(self) -> Callable[..., list[float]]:
        """The value of each of the `comparisons`, as a function of (z, t)."""
        return function(self.system.graph, self.comparisons)

    def slopes(self, y: np.ndarray, t: float = 0.0) -> np.ndarray:
        """d rate / d compartment, exactly, by forward differentiation of the graph."""
        system, z = self.system, self.clamped(y).tolist()
        guarded = z.copy()
        for i in system.infected:  # at zero, the derivative that matters is the one from above
            z[i], guarded[i] = z[i] or TRACE, z[i] or GUARD * system.k
        healthy = set(range(system.n)) - set(system.infected)
        values = dict(zip(self.comparisons, self.compare(guarded, t), strict=True))
        slopes: dict[int, Slopes] = {}
        for node in self._order:
            op, args, leaf = system.graph[node]
            total: Slopes = {}
            if op in ("lt", "le"):
                pass  # it has its value, and no slope
            elif op == "div" and abs(values[args[1]]) < 1e-60 and healthy & slopes[args[1]].keys():
                values[node] = 0.0  # as in I / (S + I) for a group with nobody in it: 0 / 0
            elif args:
                values[node], partials = _PARTIALS[op](*(values[a] for a in args))
                for arg, partial in zip(args, partials, strict=False):
                    for i, slope in slopes[arg].items() if partial else ():
                        so_far, term = total.get(i, 0.0), partial * slope
                        cancels = abs(so_far + term) < 1e-14 * abs(term)  # but for rounding
                        total[i] = 0.0 if cancels else so_far + term
            else:
                values[node] = leaf if op == "const" else t if leaf == TIME else z[leaf]
                total = {leaf: 1.0} if op == "var" and 0 <= leaf < system.n else {}
            slopes[node] = total
        matrix = np.zeros((len(system.rates), system.n))
        for j, node in enumerate(system.rates):
            matrix[j, list(slopes[node])] = list(slopes[node].values())
        matrix[~np.isfinite(matrix)] = 0.0
        matrix[abs(matrix) < 1e-60] = 0.0
        if empty := self.empty(y):
            matrix *= self.shares(self.rates(y, t), empty)[:, None]
        return matrix

    def jacobian(self, y: np.ndarray, t: float = 0.0) -> np.ndarray:
        return np.asarray(self.system.stoichiometry[: self.system.n] @ self.slopes(y, t))


def _power(a: float, b: float) -> tuple[float, tuple[float, float]]:
    value = operations.power(a, b)
    return value, (b * operations.power(a, b - 1), value * math.log(a) if a > 0 else 0.0)


# Each gives the value, and the partial derivative with respect to each argument.
_PARTIALS: dict[str, Callable[..., tuple[float, tuple[float, ...]]]] = {
    "add": lambda a, b: (a + b, (1, 1)),
    "sub": lambda a, b: (a - b, (1, -1)),
    "mul": lambda a, b: (a * b, (b, a)),
    "div": lambda a, b: (a / b, (1 / b, -a / b / b)) if b else (operations.div(a, b), ()),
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


def _ramped(graph: Graph, system: System, fading: set[int]) -> list[int]:
    """The rates with each condition on a compartment made a steep ramp.

    A rate that switches at a threshold can hold the state on it (Filippov's sliding motion).
    A solver would chatter across a step there for ever; on a ramp it settles. The `fading`
    compartments shrink without ever reaching zero, so their ramps must have no least width.
    """
    make, rates, n = graph.make, system.rates, system.n

    def below(a: int, b: int) -> int:
        width = make("mul", graph.const(RAMP), make("add", make("abs", a), make("abs", b)))
        if not purely_relative(a, b):
            width = make("add", width, graph.const(1e-12))
        return make(
            "min", make("max", make("div", make("sub", b, a), width), graph.zero), graph.one
        )

    def purely_relative(a: int, b: int) -> bool:
        """Whether it is about the fading compartments, with no difference that could cancel."""

        def box(i: int) -> tuple[float, float]:
            return (float(system.start[i]), float(system.start[i])) if i >= n else (0.0, HUGE)

        if graph.variables([a, b]).isdisjoint(fading):
            return False
        return all(low >= 0 for low, _ in graph.ranges([a, b], box))

    def visit(node: int, args: list[tuple[int, bool]]) -> tuple[int, bool]:
        op, _, leaf = graph[node]
        if not args:
            return node, op == "var" and 0 <= leaf < n
        new, moving = [arg for arg, _ in args], any(state for _, state in args)
        if op in ("lt", "le") and moving:
            return below(*new) if op == "lt" else make("sub", graph.one, below(*new[::-1])), True
        if op == "where" and args[0][1]:
            share, rest = new[0], make("sub", graph.one, new[0])
            first = make("where", share, make("mul", share, new[1]), graph.zero)
            return make(
                "add", first, make("where", rest, make("mul", rest, new[2]), graph.zero)
            ), True
        return make(op, *new), moving

    return [node for node, _ in graph.walk(rates, visit)]
