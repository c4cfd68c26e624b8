"""Who can infect whom: a contact network for agents."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property


@dataclass(frozen=True, eq=False)
class Network:
    nodes: tuple[Hashable, ...]  # as the user named them
    contacts: tuple[tuple[int, ...], ...]  # for each node, the positions of those it can infect
    weights: tuple[tuple[float, ...], ...]  # of the edges in `contacts`
    mean_degree: float  # the mean, over nodes, of the sum of their weights

    @cached_property
    def reversed(self) -> "Network":
        """With each edge turned round, so that a node's contacts are those who can infect it."""
        arriving: list[dict[int, float]] = [{} for _ in self.nodes]
        for node, (ends, weights) in enumerate(zip(self.contacts, self.weights, strict=True)):
            for end, weight in zip(ends, weights, strict=True):
                arriving[end][node] = weight
        return self._of_edges(self.nodes, arriving)

    @classmethod
    def of(cls, given: object) -> "Network":
        """From a NetworkX graph, a contact list, or a graph that NetworkX has saved."""
        from epitwin.data.contacts.reading import read_contacts

        neighbours = read_contacts(given)
        return cls._of_edges(tuple(neighbours), list(neighbours.values()))

    @classmethod
    def _of_edges(cls, nodes: tuple[Hashable, ...], leaving: list[dict[int, float]]) -> "Network":
        """`leaving` has, for each node, the weight of its edge to each other position."""
        contacts = tuple(tuple(edges) for edges in leaving)
        # Nodes with the same weights share them, so that a run has less memory to read.
        shared: dict[tuple[float, ...], tuple[float, ...]] = {}
        each_node = (tuple(edges.values()) for edges in leaving)
        weights = tuple(shared.setdefault(own, own) for own in each_node)
        return cls(nodes, contacts, weights, mean_degree=sum(map(sum, weights)) / len(nodes))
