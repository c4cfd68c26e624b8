"""A system made ready for the kernels: rates simplified and guarded, conditions in one number."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

from epitwin.model.graph import TIME, Graph
from epitwin.model.system import System

Linear = Counter[int]  # variable to whole coefficient


@dataclass(frozen=True, eq=False)
class Program:
    system: System
    graph: Graph
    rates: list[int]  # zero where a transition lacks the individuals that it needs
    signature: int  # bit 0: anyone is infected; bit i: the i-th trigger holds

    @classmethod
    @lru_cache(maxsize=4)
    def of(cls, system: System) -> "Program":
        graph = system.graph.copy()
        make = graph.make
        rates = _simplified(graph, system)
        factors = graph.factors(rates)
        for j, transition in enumerate(system.transitions):
            plain = all(
                graph[n].op in ("const", "var", "mul", "add") for n in graph.order([rates[j]])
            )
            for i, least in transition.needs:
                if not (plain and least == 1 and i in factors[j]):
                    enough = make(
                        "le", graph.one if least == 1 else graph.const(least), graph.var(i)
                    )
                    rates[j] = make("where", enough, rates[j], graph.zero)
        signature = make("lt", graph.zero, graph.total(map(graph.var, system.infected)))
        for bit, trigger in enumerate(system.triggers, 1):
            signature = make("add", signature, make("mul", graph.const(2.0**bit), trigger))
        return cls(system, graph, rates, signature)


def _conservation_test(system: System) -> Callable[[Linear], bool]:
    """Whether no transition and no event changes a sum of variables."""
    disturbed = {i for event in system.events for i, _ in event.sets}
    changes = [dict(transition.change) for transition in system.transitions]
    moves = [move for event in system.events for move in event.moves]
    changes += [{i: -1} if j is None else {i: -1, j: 1} for i, j, _ in moves if i != j]
    touching: dict[int, list[dict[int, int]]] = {}
    for change in changes:
        for i in change:
            touching.setdefault(i, []).append(change)

    def conserved(terms: Linear) -> bool:
        return disturbed.isdisjoint(terms) and not any(
            sum(terms[j] * amount for j, amount in change.items())
            for i in terms
            for change in touching.get(i, ())
        )

    return conserved


def _simplified(graph: Graph, system: System) -> list[int]:
    """The rates with conserved sums made constants, and the constants of a product gathered.

    beta * S * I / N then needs no division, at any size. Differences and comparisons are left
    as written, since another rounding there could change a sign.
    """
    make, start = graph.make, system.whole_start
    conserved = _conservation_test(system)

    def whole(factor: int, core: int) -> int:
        return make("mul", factor, core)

    def visit(node: int, args: list) -> tuple[int, int, Linear | None]:
        """The node as (constant, the rest), and the rest's terms if it is a plain sum."""
        op, _, leaf = graph[node]
        if op == "const":
            return node, graph.one, None
        if op == "var":
            return graph.one, node, None if leaf == TIME else Counter([leaf])
        if op in ("mul", "div"):
            (a, x, first), (b, y, second) = args
            if op == "mul" or graph[b].value:
                factor = a if b == graph.one else make(op, a, b)
                if y == graph.one:
                    return factor, x, first
                return factor, make(op, x, y), second if op == "mul" and x == graph.one else None
        if op == "add" and graph[args[0][0]].value == graph[args[1][0]].value:
            (a, x, first), (_, y, second) = args
            terms = first + second if first and second else None
            if terms and conserved(terms):
                total = sum(start[i] * count for i, count in terms.items())
                return make("mul", a, graph.const(total)), graph.one, None
            if terms:
                return a, make("add", x, y), terms
        if op in ("sub", "lt", "le", "floor"):
            return graph.one, node, None
        made = make(op, *(whole(factor, core) for factor, core, _ in args))
        return (made, graph.one, None) if graph[made].op == "const" else (graph.one, made, None)

    return [whole(factor, core) for factor, core, _ in graph.walk(system.rates, visit)]


# Every lane computes every rate at every step, which stops paying beyond about this much.
MOST_LANE_TRANSITIONS = 48
MOST_LANE_OPERATIONS = 500


def fits_lanes(program: Program) -> bool:
    """It depends on the rates alone, so that counting flows does not change a run's path."""
    roots = [*program.rates, program.signature]
    few = len(program.rates) <= MOST_LANE_TRANSITIONS
    return few and len(program.graph.order(roots)) <= MOST_LANE_OPERATIONS
