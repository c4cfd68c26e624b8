"""One host or one vector."""

from bisect import bisect
from collections.abc import Iterator, Mapping
from itertools import accumulate
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import mesa

from epitwin.base.errors import ModelError

if TYPE_CHECKING:
    from epitwin.abm.agents.world import AgentModel


class Entry(NamedTuple):
    """A line of an agent's history. A birth has no `source`, and a death no `target`."""

    t: float
    agent: int
    event: str
    source: str | None
    target: str | None
    infector: int | None = None


class _Serials:
    def __getitem__(self, world: "AgentModel") -> Iterator[int]:
        return world._serials


class _ReadOnly(property):
    def __set__(self, agent: Any, value: Any) -> None:
        assert self.fget
        name = self.fget.__name__
        advice = "Keep your own value under another name."
        if name == "compartment":
            advice = "Use the model's move(agent, compartment)."
        raise ModelError(f"an agent's {name} cannot be assigned. {advice}")


class Individual(mesa.Agent):
    """An agent. Change its compartment with `AgentModel.move`."""

    model: "AgentModel"
    _ids: Any = _Serials()  # Mesa 3.3's own table of counters keeps every model alive for ever
    _susceptibility = _infectiousness = 1.0
    infector: "Individual | None" = None  # if the model records, or has a network
    _place = -1  # the number of its compartment; -1 once it has gone
    _ticket = 0  # marks its valid thresholds
    _node = -1
    _seat = -1  # its place in the list of its compartment's members
    _odds: list[float] | None = None
    _stay_ends: Mapping[str, float] = MappingProxyType({})  # of stays that go on among strata

    @_ReadOnly
    def compartment(self) -> str | None:
        return self.model._names[self._place] if self._place >= 0 else None

    @_ReadOnly
    def susceptibility(self) -> float:
        return self._susceptibility

    @_ReadOnly
    def infectiousness(self) -> float:
        return self._infectiousness

    @_ReadOnly
    def history(self) -> list[Entry]:
        return self.model.history._of(self.unique_id)

    @_ReadOnly
    def infectees(self) -> list["Individual"]:
        """Those still alive whom it has infected."""
        return [
            agent
            for agent in self.model.history._infectees.get(self.unique_id, ())
            if agent._place >= 0
        ]

    @_ReadOnly
    def node(self) -> Any:
        network = self.model._plan.network
        return network.nodes[self._node] if network else None

    @_ReadOnly
    def contacts(self) -> list["Individual"]:
        """Its neighbours on the network. Without one, it has none."""
        network = self.model._plan.network
        if not network:
            return []
        neighbours = (self.model._at_node[node] for node in network.contacts[self._node])
        return [agent for agent in neighbours if agent._place >= 0]

    def remove(self) -> None:
        if self._place >= 0:
            self.model.move(self, None)

    def _reach(self) -> float:
        """The sum over its edges of weight times the neighbour's susceptibility."""
        if self._odds is None:
            network, susceptibility = self.model._plan.network, self.model._node_susceptibility
            assert network
            edges = zip(network.contacts[self._node], network.weights[self._node], strict=True)
            self._odds = [0.0, *accumulate(weight * susceptibility[node] for node, weight in edges)]
        return self._odds[-1]

    def _meet(self) -> "Individual":
        network = self.model._plan.network
        assert network and self._odds
        edge = bisect(self._odds, self.random.random() * self._odds[-1], 1, len(self._odds) - 1) - 1
        return self.model._at_node[network.contacts[self._node][edge]]
