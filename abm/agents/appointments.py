"""Who moves next on a network whose hazards are steady, by appointments that are made in advance.

An agent that enters a compartment draws when it will leave, and by which route. If it is now a
case, it draws when it would infect each susceptible neighbour. That becomes the neighbour's
appointment only if it comes before the case leaves, and before the one that the neighbour has. So
contacts that would come to nothing cost almost nothing, as in EoN (Miller and Ting, 2019).

Waiting for an infection has no memory, so it can be drawn anew at any time. That is done for an
agent that becomes susceptible, and for one whose infection turns out not to happen. This may be
because its infector has been moved, or because edges transmit at a bound that is then thinned.
"""

from heapq import heapify, heappop, heappush
from math import inf, log
from random import Random

from epitwin.abm.agents.steady import Spread, Steady
from epitwin.model.system import ROUNDING, System

# (time, node, route, infector's node, infector's exit). The infector is still the case that it
# was for as long as it has that same exit. An exit itself has no infector.
Appointment = tuple[float, int, int, int, object]
NOBODY = -1
NO_ROUTE = -1
NEVER: Appointment = (inf, NOBODY, NO_ROUTE, NOBODY, None)

# An event or a removal may change the hazard of an edge. If that leaves its bound, every infection
# is drawn anew. The new bound has room to spare, so that many small changes cost little.
SPARE = 1.1
LEAST_SHARE_OF_BOUND = 0.5
MOST_PER_NODE = 4  # of appointments in the heap, before the void ones are cleared out


class Appointments:
    """Those of one run. Agents are known by their nodes. It reads the state z."""

    def __init__(self, system: System, steady: Steady, z: list[float], random: Random) -> None:
        network = system.network
        assert network
        self._system = system
        self._network = network
        self._z = z
        self._random = random
        self._spreads = steady.spreads
        self._exits_from = steady.exits
        self._edge_hazards = steady.edge_hazards
        places = range(system.n)
        self._spreads_from = [[s for s in steady.spreads if s.infectious == i] for i in places]
        self._spreads_to = [[s for s in steady.spreads if s.susceptible == i] for i in places]
        self._hazards = {spread.route: 0.0 for spread in steady.spreads}  # of an edge of weight 1
        self._bounds = dict(self._hazards)
        self._faulty: list[Spread] = []

        nodes = len(network.nodes)
        self._heap = [NEVER]
        self._most_in_heap = MOST_PER_NODE * nodes
        # Each of these is by node.
        self._places: list[int | None] = [None] * nodes
        self._exits = [NEVER] * nodes
        self._next = [NEVER] * nodes  # its exit, or an infection that comes sooner
        self._susceptibility = [1.0] * nodes
        self._infectiousness = [1.0] * nodes

    @property
    def next_time(self) -> float:
        """Nothing happens before it."""
        return self._heap[0][0]

    def set_traits(self, node: int, susceptibility: float, infectiousness: float) -> None:
        self._susceptibility[node] = susceptibility
        self._infectiousness[node] = infectiousness

    def enter(self, node: int, place: int | None, t: float) -> None:
        """Void a node's appointments, and make those of its new compartment, if it has one."""
        self._places[node] = place
        self._exits[node] = self._next[node] = NEVER
        if place is None:
            return
        if self._faulty:
            self._refuse_faulty(t)
        if self._exits_from[place] or self._spreads_from[place]:
            self._draw_exit(node, place, t)
            for spread in self._spreads_from[place]:
                self._draw_infections_by(node, spread, t)
        for spread in self._spreads_to[place]:
            if self._z[spread.infectious]:
                self._draw_infection_of(node, spread, t)

    def _draw_exit(self, node: int, place: int, t: float) -> None:
        """The first of its ways out. A case that has none still needs an exit of its own."""
        time, route = inf, NO_ROUTE
        for r, transition, hazard in self._exits_from[place]:
            if transition.dwell:
                end = t + transition.dwell.draw(self._random)
            else:
                if transition.infection:  # from outside
                    hazard *= self._susceptibility[node]
                end = t - log(1.0 - self._random.random()) / hazard if hazard else inf
            if end < time:
                time, route = end, r
        self._exits[node] = self._next[node] = own_exit = (time, node, route, NOBODY, None)
        heappush(self._heap, own_exit)
        if len(self._heap) > self._most_in_heap:
            self._clear_out()

    def _draw_infections_by(self, case: int, spread: Spread, t: float) -> None:
        """One exponential draw is carried from edge to edge, until one of them uses it up."""
        route, _, susceptible = spread
        places = self._places
        susceptibility = self._susceptibility
        own_exit = self._exits[case]
        duration = own_exit[0] - t
        rate = self._bounds[route] * self._infectiousness[case]
        left = -log(1.0 - self._random.random())
        weights = self._network.weights[case]
        for edge, node in enumerate(self._network.contacts[case]):
            if places[node] == susceptible:
                hazard = rate * weights[edge] * susceptibility[node]
                if not hazard:
                    continue
                if left >= hazard * duration:
                    left -= hazard * duration
                    continue
                time = t + left / hazard
                left = -log(1.0 - self._random.random())
                if time < self._next[node][0]:
                    self._next[node] = infection = (time, node, route, case, own_exit)
                    heappush(self._heap, infection)

    def _draw_infection_of(self, node: int, spread: Spread, t: float) -> None:
        route, infectious, _ = spread
        rate = self._bounds[route] * self._susceptibility[node]
        network = self._network.reversed
        for case, weight in zip(network.contacts[node], network.weights[node]):  # noqa: B905
            if self._places[case] == infectious:
                hazard = rate * weight * self._infectiousness[case]
                time = t - log(1.0 - self._random.random()) / hazard if hazard else inf
                if time < self._exits[case][0] and time < self._next[node][0]:
                    self._next[node] = infection = (time, node, route, case, self._exits[case])
                    heappush(self._heap, infection)

    def take(self, until: float) -> Appointment | None:
        """The next that is kept, if it is due by then."""
        heap = self._heap
        while heap[0][0] <= until:
            appointment = heappop(heap)
            t, node, route, case, its_exit = appointment
            if self._next[node] is not appointment:
                continue
            if case == NOBODY:
                return appointment
            if self._exits[case] is its_exit:
                hazard, bound = self._hazards[route], self._bounds[route]
                if hazard == bound or self._random.random() * bound < hazard:
                    return appointment
            self._draw_anew(node, t)
        return None

    def _draw_anew(self, node: int, t: float) -> None:
        """Its infection. Its exit is still in the heap."""
        place = self._places[node]
        if place is not None:
            self._next[node] = self._exits[node]
            for spread in self._spreads_to[place]:
                self._draw_infection_of(node, spread, t)

    def update_hazards(self, t: float) -> None:
        """At the start, and after anything but a transition has changed the state."""
        self._faulty = []
        is_outdated = False
        for spread, hazard in zip(self._spreads, self._edge_hazards(self._z, t), strict=True):
            if not 0 <= hazard < inf:
                if not -ROUNDING <= hazard < 0:
                    self._faulty.append(spread)
                hazard = 0.0
            bound = self._bounds[spread.route]
            self._hazards[spread.route] = hazard
            if not LEAST_SHARE_OF_BOUND * bound <= hazard <= bound:
                self._bounds[spread.route] = SPARE * hazard if 0 < bound < hazard else hazard
                is_outdated = True
        self._refuse_faulty(t)
        if is_outdated:
            self._next = self._exits.copy()
            for case, place in enumerate(self._places):
                for spread in () if place is None else self._spreads_from[place]:
                    self._draw_infections_by(case, spread, t)
            self._clear_out()

    def _refuse_faulty(self, t: float) -> None:
        """A hazard that is negative or not finite does no harm until somebody runs it."""
        for spread in self._faulty:
            if self._z[spread.infectious] and self._z[spread.susceptible]:
                raise self._system.rate_error(self._z, t, whole=True)

    def _clear_out(self) -> None:
        """Take every void appointment out of the heap."""
        exits = [each for each in self._exits if each[0] < inf]
        infections = [
            each for each, own in zip(self._next, self._exits, strict=True) if each is not own
        ]
        self._heap[:] = [NEVER, *exits, *infections]
        heapify(self._heap)
