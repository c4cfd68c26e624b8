"""Who can infect whom: a contact network for agents."""

from collections.abc import Hashable
from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class Network:
    nodes: tuple[Hashable, ...]  # as the user named them
    contacts: tuple[tuple[int, ...], ...]  # for each node, the positions of those it can infect
    weights: tuple[tuple[float, ...], ...]  # of the edges in `contacts`
    mean_degree: float  # the mean, over nodes, of the sum of their weights

    @classmethod
    def of(cls, given: object) -> "Network":
        """From a NetworkX graph, a contact list, or a graph that NetworkX has saved."""
        from epitwin.data.contacts.reading import read_contacts

        neighbours = read_contacts(given)
        weights = tuple(tuple(edges.values()) for edges in neighbours.values())
        return cls(
            nodes=tuple(neighbours),
            contacts=tuple(tuple(edges) for edges in neighbours.values()),
            weights=weights,
            mean_degree=sum(map(sum, weights)) / len(neighbours),
        )
