"""The weighted sums of a graph, gathered into matrix products or else spelt out as scalars."""

from collections.abc import Sequence

import numpy as np

from epitwin.model.bulk import WeightedSum
from epitwin.model.graph import Graph

NODES_PER_TERM = 3  # of a sum that is spelt out: a constant, a multiplication and an addition


class Product:
    """Weighted sums that are computed together: `nodes` = `matrix` @ `inputs`.

    The matrix is sparse, so that an undefined input spoils only the sums that it is in.
    """

    def __init__(self, graph: Graph, sums: dict[int, WeightedSum]) -> None:
        from scipy.sparse import csr_array

        self.nodes = list(sums)
        terms = np.concatenate([graph[node].args for node in sums])
        inputs, columns = np.unique(terms, return_inverse=True)
        self.inputs: list[int] = inputs.tolist()
        rows = [each.weights for each in sums.values()]
        starts = np.cumsum([0, *map(len, rows)])
        self.matrix = csr_array((np.concatenate(rows), columns, starts), (len(rows), len(inputs)))

    def __call__(self, inputs: list[float]) -> list[float]:
        return list((self.matrix @ np.array(inputs, dtype=float)).tolist())


def steps(graph: Graph, roots: Sequence[int]) -> list[int | Product]:
    """The nodes under `roots`, arguments first, with the weighted sums in a few products."""
    nodes = graph.order(roots)
    if not any(isinstance(graph[node].op, WeightedSum) for node in nodes):
        return list(nodes)

    depths: dict[int, int] = {}  # the most sums on a way down from each node, itself among them
    sums: dict[int, dict[int, WeightedSum]] = {}  # by depth
    scalars: dict[int, list[int]] = {}
    for node in nodes:
        op, args, _ = graph[node]
        depth = max(map(depths.__getitem__, args), default=0)
        if isinstance(op, WeightedSum):
            depth += 1
            sums.setdefault(depth, {})[node] = op
        else:
            scalars.setdefault(depth, []).append(node)
        depths[node] = depth

    in_order: list[int | Product] = list(scalars[0])
    for depth in sorted(sums):
        in_order += [Product(graph, sums[depth]), *scalars.get(depth, [])]
    return in_order


def scalar_sum(graph: Graph, weights: np.ndarray, terms: Sequence[int]) -> int:
    """A weighted sum, as multiplications and additions."""
    pairs = zip(weights.tolist(), terms, strict=True)
    return graph.total([graph.make("mul", graph.const(weight), term) for weight, term in pairs])


def spelt_out(graph: Graph, roots: Sequence[int]) -> list[int]:
    """The roots, with scalar operations in place of each weighted sum."""
    nodes = (graph[node] for node in graph.order(roots))
    terms = sum(len(args) for op, args, _ in nodes if isinstance(op, WeightedSum))
    if not terms:
        return list(roots)
    graph.reserve(NODES_PER_TERM * terms)

    def visit(node: int, args: list[int]) -> int:
        op = graph[node].op
        if isinstance(op, WeightedSum):
            return scalar_sum(graph, op.weights, args)
        return graph.make(op, *args) if args else node

    return graph.walk(roots, visit)
