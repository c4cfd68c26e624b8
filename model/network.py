"""Who can infect whom: a contact network for agents."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from epitwin.base.errors import ModelError, brief, number
from epitwin.data.contacts import edge_list
from epitwin.data.tables import read_table


@dataclass(frozen=True, eq=False)
class Network:
    nodes: tuple[Any, ...]
    contacts: tuple[tuple[int, ...], ...]  # for each node, those that it can infect
    weights: tuple[tuple[float, ...], ...]
    mean_degree: float  # weighted

    @classmethod
    def of(cls, given: Any) -> "Network":
        """From a NetworkX graph, or from a file with two nodes, and perhaps a weight, to a row."""
        graph = given
        if isinstance(given, str) or hasattr(given, "__fspath__"):
            graph = read_table(Path(given), edge_list)
        if not hasattr(graph, "is_directed"):
            raise ModelError(f"a network is a NetworkX graph or a file, not '{brief(given)}'.")
        index = {node: i for i, node in enumerate(graph)}
        links: list[dict[int, float]] = [{} for _ in index]
        for u, v, given_weight in graph.edges(data="weight", default=1.0):
            weight = number(given_weight, f"the weight between {u} and {v}", 0)
            for a, b in [(u, v)] if graph.is_directed() else [(u, v), (v, u)]:
                if a != b and weight:
                    links[index[a]][index[b]] = links[index[a]].get(index[b], 0) + weight
        weights = tuple(tuple(link.values()) for link in links)
        if not any(weights):
            raise ModelError("the network has no edge between two different nodes.")
        mean_degree = sum(map(sum, weights)) / len(index)
        return cls(tuple(index), tuple(map(tuple, links)), weights, mean_degree)
