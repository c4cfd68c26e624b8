"""An infection's rate, split by the compartment whose members cause it."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from epitwin.model.graph import Graph
from epitwin.model.products import spelt_out


class Split(NamedTuple):
    """Nodes such that a rate is `outside` plus the sum, over infected i, of count i * factor i."""

    factors: dict[int, int]  # by infected compartment
    outside: int | None  # infection that no infected compartment causes, if there is any


def split_by_source(graph: Graph, rate: int, infected: Collection[int]) -> Split:
    """Split the node `rate`, adding to the graph the nodes that this takes.

    A count is a source where it multiplies the rate, as I does in beta * S * I / N. It is not one
    where it divides, or where it sits inside a function.
    """

    def visit(node: int, parts: list[Split]) -> Split:
        op, _, value = graph[node]
        if op == "var" and value in infected:
            return Split({value: graph.one}, None)
        if op == "const" and value == 0:
            return Split({}, None)
        if op == "abs" and parts[0].outside is None:
            return parts[0]
        if op in ("add", "where"):
            return _split_sum_or_choice(graph, node, parts)
        if op in ("mul", "div"):
            return _split_product(graph, node, parts)
        return _all_outside(node)

    return graph.walk(spelt_out(graph, [rate]), visit)[0]


def per_member(graph: Graph, rate: int, compartment: int) -> int | None:
    """The rate for each member of a compartment. None unless their count is a factor of it."""
    factors, rest = split_by_source(graph, rate, {compartment})
    if rest is None:
        return factors.get(compartment, graph.zero)
    return graph.zero if graph.is_zero(rate) else None


def split_by_infector(
    graph: Graph, rate: int, at_risk: int | None, infected: Collection[int]
) -> Split:
    """As `split_by_source`, for those of the compartment `at_risk`, who may be infected already.

    In a reinfection at the rate L * I, the factor L counts those at risk, and not their infectors.
    """
    if at_risk is None or at_risk not in infected:
        return split_by_source(graph, rate, infected)
    hazard = per_member(graph, rate, at_risk)
    if hazard is None:
        return split_by_source(graph, rate, infected)
    count = graph.var(at_risk)
    factors, outside = split_by_source(graph, hazard, infected)
    return Split(
        {i: graph.make("mul", count, factor) for i, factor in factors.items()},
        None if outside is None else graph.make("mul", count, outside),
    )


def _all_outside(node: int) -> Split:
    return Split({}, node)


def _split_sum_or_choice(graph: Graph, node: int, parts: Sequence[Split]) -> Split:
    """For a + b, or where(condition, a, b): apply it to the parts of a and b, source by source."""
    op, operands, _ = graph[node]
    condition = operands[:-2]  # empty for a sum
    left, right = parts[-2:]
    if not left.factors and not right.factors:
        return _all_outside(node)

    def join(a: int | None, b: int | None) -> int:
        a = graph.zero if a is None else a
        b = graph.zero if b is None else b
        return graph.make(op, *condition, a, b)

    outside = None
    if left.outside is not None or right.outside is not None:
        outside = join(left.outside, right.outside)
    sources = left.factors | right.factors
    return Split({i: join(left.factors.get(i), right.factors.get(i)) for i in sources}, outside)


def _split_product(graph: Graph, node: int, parts: Sequence[Split]) -> Split:
    """For a * b, or a / b: scale the parts of the side that holds the sources by the other side."""
    op, operands, _ = graph[node]
    multiplying = (0, 1) if op == "mul" else (0,)
    sides = [side for side in multiplying if parts[side].factors]
    if not sides:
        return _all_outside(node)
    # Prefer a side that is made of sources alone: I rather than N, in I * N.
    pure_sides = [side for side in sides if parts[side].outside is None]
    side = pure_sides[0] if pure_sides else sides[0]
    split = parts[side]
    other = operands[1 - side]
    factors = {i: graph.make(op, factor, other) for i, factor in split.factors.items()}
    outside = None if split.outside is None else graph.make(op, split.outside, other)
    return Split(factors, outside)
