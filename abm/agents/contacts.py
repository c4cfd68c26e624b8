"""How often a case on a network makes a contact, and with which neighbour."""

from bisect import bisect
from itertools import accumulate
from random import Random

from epitwin.model.network import Network


class Contacts:
    """An edge's strength is its weight times the susceptibility of the node that it leads to.

    Nodes are given by number. Each keeps its susceptibility for the whole run.
    """

    def __init__(self, network: Network, susceptibility: list[float]) -> None:
        self._network = network
        self._susceptibility = susceptibility
        # For each node, the running total of its edges' strengths, from 0. It is empty until the
        # node has a case.
        self._running_totals: list[tuple[float, ...]] = [()] * len(susceptibility)

    def total_strength(self, node: int) -> float:
        """The sum over the node's edges."""
        if not self._running_totals[node]:
            self._running_totals[node] = (0.0, *accumulate(self._strengths(node)))
        return self._running_totals[node][-1]

    def _strengths(self, node: int) -> list[float]:
        susceptibility = self._susceptibility
        edges = zip(self._network.contacts[node], self._network.weights[node], strict=True)
        return [weight * susceptibility[neighbour] for neighbour, weight in edges]

    def draw_neighbour(self, node: int, random: Random) -> int:
        """One in proportion to its edge's strength. `total_strength` must have been asked first."""
        totals = self._running_totals[node]
        point = random.random() * totals[-1]
        edge = bisect(totals, point, 1, len(totals) - 1) - 1
        return self._network.contacts[node][edge]
