"""An infection's rate, split by the compartment whose members cause it."""

from collections.abc import Collection

from epitwin.model.graph import Graph

Split = tuple[dict[int, int], int | None]


def split_by_source(graph: Graph, rate: int, infected: Collection[int]) -> Split:
    """Nodes c_i and `rest` such that rate = sum of x_i * c_i over infected i, plus rest.

    A count is a source where it multiplies the rate, as I does in beta * S * I / N, and not
    where it divides or sits inside a function. `rest` is infection from outside, or None.
    """
    make = graph.make

    def visit(node: int, args: list[Split]) -> Split:
        op, operands, leaf = graph[node]
        if op == "var" and leaf in infected:
            return {leaf: graph.one}, None
        if node == graph.zero or (op == "const" and leaf == 0):
            return {}, None
        if op == "abs":
            return args[0] if args[0][1] is None else ({}, node)
        if op in ("add", "where") and (args[-2][0] or args[-1][0]):
            (left, left_rest), (right, right_rest) = args[-2:]

            def join(a: int | None, b: int | None) -> int:
                return make(op, *operands[:-2], a or graph.zero, b or graph.zero)

            outside = None if left_rest is right_rest is None else join(left_rest, right_rest)
            return {i: join(left.get(i), right.get(i)) for i in left | right}, outside
        sides = [s for s in {"mul": (0, 1), "div": (0,)}.get(op, ()) if args[s][0]]
        if not sides:
            return {}, node
        side = min(sides, key=lambda s: args[s][1] is not None)  # I rather than N in I * N
        (terms, rest), other = args[side], operands[1 - side]
        scaled = {i: make(op, term, other) for i, term in terms.items()}
        return scaled, None if rest is None else make(op, rest, other)

    return graph.walk([rate], visit)[0]
