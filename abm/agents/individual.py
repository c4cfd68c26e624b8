"""One host or vector, and the population that creates and moves them.

They share a module because an individual's state is hidden from users, and only the population
may change it.
"""

import sys
from collections.abc import Hashable, Iterator

import mesa
import numpy as np

from epitwin.abm.agents.appointments import Appointments
from epitwin.abm.agents.blueprint import Blueprint, Update
from epitwin.abm.agents.clocks import NO_TICKET, Clocks, Waiter
from epitwin.abm.agents.contacts import Contacts
from epitwin.abm.agents.logbook import Entry, Logbook
from epitwin.abm.agents.routes import Route
from epitwin.base.errors import ModelError
from epitwin.model.network import Network

MESA_SHARES_ID_COUNTERS = hasattr(mesa.Agent, "_ids")  # up to 3.4.0


class PopulatedModel(mesa.Model):
    """The base of `AgentModel`: a Mesa model as its individuals know it."""

    # The prefix keeps our parts apart from the attributes of a user's subclass.
    _epitwin_population: "Population"

    def __init__(self, rng: int) -> None:
        super().__init__(rng=rng)
        self._epitwin_unique_ids = iter(range(1, sys.maxsize))  # unlike `count`, it can be copied

    if MESA_SHARES_ID_COUNTERS:

        def register_agent(self, agent: mesa.Agent) -> None:
            """Add an agent to `agents`. Mesa calls this whenever one is created.

            Parameters
            ----------
            agent : mesa.Agent
                An individual, or an agent of your own. No two get the same `unique_id`.
            """
            if agent._ids is mesa.Agent._ids:  # it is the user's own
                agent.unique_id = next(self._epitwin_unique_ids)
                agent._ids.pop(self, None)
            super().register_agent(agent)


class _IdCounters:
    """Stands in for Mesa 3.3's table of counters by model, which keeps every model alive."""

    def __getitem__(self, world: PopulatedModel) -> Iterator[int]:
        return world._epitwin_unique_ids


class _ReadOnly(property):
    """A property that answers an assignment with advice."""

    def __set__(self, agent: object, value: object) -> None:
        assert self.fget
        name = self.fget.__name__
        if name == "compartment":
            advice = "Use the model's move(agent, compartment)."
        else:
            advice = "Keep your own value under another name."
        raise ModelError(f"an agent's {name} cannot be assigned. {advice}")


class Individual(mesa.Agent, Waiter):
    """One host or one vector of an `AgentModel`, which creates them.

    Its properties can be read but not assigned. Change its compartment with `AgentModel.move`.
    You may give it attributes of your own.

    Attributes
    ----------
    unique_id : int
        Its number, which no other agent of the model has.
    model : AgentModel
        The model that it belongs to.
    infector : Individual or None
        Who last infected it. This is known only if the model records, or has a network.

    Examples
    --------
    >>> import epitwin as et
    >>> world = et.AgentModel(et.load("sir").with_start(I=1), rng=1)
    >>> [case] = world.agents.select(lambda agent: agent.compartment == "I")
    >>> case.infectiousness, case.infector, case.contacts
    (1.0, None, [])
    """

    model: PopulatedModel
    _ids = _IdCounters()

    # These defaults are on the class, so that an agent takes no room for those that it keeps.
    infector: "Individual | None" = None
    _susceptibility = 1.0
    _infectiousness = 1.0

    def __init__(self, model: PopulatedModel) -> None:
        # These are read at every move, and Python is quicker where the class has no default.
        self._place: int | None = None  # the number of its compartment; None once it has gone
        self._node = -1  # the number of its node, on a network
        self._ticket = NO_TICKET
        mesa.Agent.__init__(self, model)

    @_ReadOnly
    def compartment(self) -> str | None:
        """The name of its compartment, or None once it has died or been removed."""
        return None if self._place is None else self.model._epitwin_population.names[self._place]

    @_ReadOnly
    def susceptibility(self) -> float:
        """Its lifelong factor on the hazard of being infected. The mean is 1."""
        return self._susceptibility

    @_ReadOnly
    def infectiousness(self) -> float:
        """Its lifelong factor on the rate at which it infects others. The mean is 1."""
        return self._infectiousness

    @_ReadOnly
    def history(self) -> list[Entry]:
        """What has happened to it, in order. The model must have ``record=True``."""
        logbook = self.model._epitwin_population.required_logbook()
        return list(logbook.entries.get(self.unique_id, ()))

    @_ReadOnly
    def infectees(self) -> list["Individual"]:
        """Those still alive whom it has infected. The model must have ``record=True``."""
        logbook = self.model._epitwin_population.required_logbook()
        infectees = logbook.infectees.get(self.unique_id, ())
        return [agent for agent in infectees if agent._place is not None]

    @_ReadOnly
    def node(self) -> Hashable | None:
        """Its node, as the network names it. Without a network, it is None."""
        network = self.model._epitwin_population.network
        return network.nodes[self._node] if network else None

    @_ReadOnly
    def contacts(self) -> list["Individual"]:
        """The living neighbours that it can infect on the network. Without one, it has none."""
        population = self.model._epitwin_population
        if not population.network:
            return []
        neighbours = [population.at_node[node] for node in population.network.contacts[self._node]]
        return [agent for agent in neighbours if agent._place is not None]

    def remove(self) -> None:
        """Take it out of the model, as ``model.move(agent, None)`` does, unless it has gone."""
        if self._place is not None:
            self.model.move(self, None)

    def _hazard_factor(self, route: Route) -> float:
        if route.contact:
            contacts = self.model._epitwin_population.contacts
            return self._infectiousness * contacts.total_strength(self._node)
        return self._susceptibility if route.transition.infection else 1.0


def place_of(agent: Individual) -> int | None:
    """The number of the agent's compartment, or None if it is in none."""
    return agent._place


class Population:
    """The individuals of one world. As they move, it keeps counts, clocks and logbook in step."""

    # On a network, `populate` sets these.
    at_node: list[Individual]
    contacts: Contacts

    def __init__(
        self, world: PopulatedModel, blueprint: Blueprint, logbook: Logbook | None
    ) -> None:
        system = blueprint.system
        self.world = world
        self.blueprint = blueprint
        self.logbook = logbook
        self.names = system.compartments
        self.network = system.network
        self.infected = 0  # how many are in the infected compartments

        self.z = [0.0] * blueprint.variables  # laid out as `Blueprint` says
        for i in (*system.continuous, *range(system.n, len(system.names))):
            self.z[i] = float(system.start[i])
        self.clocks = Clocks(blueprint, self.z, world.random)
        self.appointments: Appointments | None = None  # if so, nobody waits for the clocks
        if blueprint.steady:
            self.appointments = Appointments(system, blueprint.steady, self.z, world.random)
        self._is_infected = blueprint.is_infected
        self._infectiousness_offset = blueprint.infectiousness_offset
        self._trait_attributes = [(f"_{trait}", law) for trait, law in system.traits.items()]

    def populate(self, t: float) -> None:
        """Create the individuals of the system's start."""
        system = self.blueprint.system
        counts = system.whole_start[: system.n].astype(int)
        counts[list(system.continuous)] = 0
        places = np.repeat(np.arange(system.n), counts).tolist()
        agents = [self.create() for _ in places]
        if self.network:
            self._place_on_network(self.network, agents)
        for agent, place in zip(agents, places, strict=True):
            self.move(agent, place, t, "start")

    def _place_on_network(self, network: Network, agents: list[Individual]) -> None:
        self.at_node = [agents[i] for i in self.world.rng.permutation(len(agents)).tolist()]
        for node, agent in enumerate(self.at_node):
            agent._node = node
        if not self.appointments:
            self.contacts = Contacts(network, [agent._susceptibility for agent in self.at_node])
        elif self._trait_attributes:
            for node, agent in enumerate(self.at_node):
                self.appointments.set_traits(node, agent._susceptibility, agent._infectiousness)

    def update_hazards(self, update: Update, t: float) -> None:
        """After anything but a transition has changed the state."""
        if self.appointments:
            self.appointments.update_hazards(t)
        else:
            self.clocks.update_hazards(update, t)

    def create(self) -> Individual:
        """A new individual with its traits drawn. It is in no compartment yet."""
        agent = Individual(self.world)
        for attribute, law in self._trait_attributes:
            setattr(agent, attribute, law.draw(self.world.random))
        return agent

    def replace(self, dead: Individual, t: float, event: str) -> Individual:
        """Remove an individual, and create the one who takes over its node."""
        self.move(dead, None, t, event)
        newborn = self.create()
        if self.network:
            newborn._node = dead._node
            newborn._susceptibility = dead._susceptibility  # `Contacts` counts on it staying
            self.at_node[dead._node] = newborn
        if self.appointments:
            self.appointments.set_traits(dead._node, dead._susceptibility, newborn._infectiousness)
        return newborn

    def move(
        self, agent: Individual, target: int | None, t: float, event: str, infection: bool = False
    ) -> None:
        """Put an agent in a compartment, or remove it. The caller must then update the hazards."""
        z = self.z
        offset = self._infectiousness_offset
        source = agent._place
        if source is not None:
            z[source] -= 1.0
            if self._is_infected[source]:
                self.infected -= 1
            if offset:  # rounding must not leave a total below 0, or any in an empty compartment
                remaining = max(z[source + offset] - agent._infectiousness, 0.0)
                z[source + offset] = remaining if z[source] else 0.0

        agent._place = target
        if target is None:
            mesa.Agent.remove(agent)
        else:
            z[target] += 1.0
            if self._is_infected[target]:
                self.infected += 1
            if offset:
                z[target + offset] += agent._infectiousness

        if self.appointments:
            self.appointments.enter(agent._node, target, t)
        elif target is None:
            self.clocks.leave(agent)
        else:
            self.clocks.enter(agent, source, target, t)

        if self.logbook:
            left = None if source is None else self.names[source]
            infector = agent.infector.unique_id if infection and agent.infector else None
            entry = Entry(t, agent.unique_id, event, left, agent.compartment, infector)
            self.logbook.note(entry, agent, infection)

    def draw_contact(self, case: Individual, place: int | None) -> Individual | None:
        """The neighbour that a case meets, or None if that one is not in compartment `place`."""
        neighbour = self.at_node[self.contacts.draw_neighbour(case._node, self.world.random)]
        return neighbour if neighbour._place == place else None

    def members(self, place: int) -> list[Individual]:
        """Those in a compartment, in Mesa's order. A user's own agents are in none."""
        agents = self.world.agents
        return [each for each in agents if isinstance(each, Individual) and each._place == place]

    def required_logbook(self) -> Logbook:
        if self.logbook is None:
            raise ModelError("histories are kept only by AgentModel(model, record=True).")
        return self.logbook
