"""The event loop: it takes a population through continuous time, one firing after another."""

from collections.abc import Callable
from heapq import heappop, heappush
from math import inf, nextafter
from typing import TYPE_CHECKING, Protocol

from epitwin.abm.agents.appointments import NOBODY, Appointments
from epitwin.abm.agents.blueprint import check_headcount
from epitwin.abm.agents.gauges import Gauges, only_peak_of_infected
from epitwin.abm.agents.individual import Individual, Population, place_of
from epitwin.abm.agents.interventions import Interventions
from epitwin.model.changes import Transition

if TYPE_CHECKING:
    from epitwin.abm.agents.continuum import Continuum

CHECKPOINT_FIRINGS = 4096  # how many there are from one checkpoint to the next


class World(Protocol):
    """What the loop uses of an `AgentModel`. It keeps these up to date where users read them."""

    t: float
    time: float  # Mesa's copy of t; it is set only before a user's code is called
    extinction_time: float

    def on_transition(self, agent: Individual, name: str) -> None: ...


class Observer:
    """How an engine watches a run. This one does nothing, for a world that is stepped by hand."""

    next_time = inf  # `held_until` is called before anything happens later than this
    stop_at_extinction = False

    def held_until(self, z: list[float], t: float) -> None:
        """The state z has lasted until t, when it may change."""

    def checkpoint(self, z: list[float], t: float, firings: int) -> None:
        """Called now and then in a long run, which it may end by raising."""


class Simulation:
    """One run. Three things change its state, and at equal times they do so in this order.

    1. A clock fires or an appointment comes, and an agent makes a transition.
    2. An event of the model file is due, or is triggered.
    3. An action on the agenda is due: one from `AgentModel.after`, or one of Mesa's events.
    """

    def __init__(self, world: World, population: Population, calls_on_transition: bool) -> None:
        self.population = population
        self.observer = Observer()
        self.horizon = inf  # when an engine's run ends; a world that is stepped by hand has none
        self.firings = 0  # of clocks, and with them the ends of windows

        self.gauges: Gauges | Continuum | None = None

        # The course of the infection:
        self.peak = 0
        self.infected_time = 0.0  # each time that it has gone, less each time that it came
        self.came_back = False  # whether it has returned after an empty spell
        self._was_present = False

        self._world = world
        self._calls_on_transition = calls_on_transition
        self._blueprint = population.blueprint
        self._clocks = population.clocks
        self._interventions = Interventions(population) if self._blueprint.system.events else None
        self._continuum: Continuum | None = None
        self._agenda: list[tuple[float, int, Callable[[], object]]] = []  # a heap
        self._actions = 0  # how many there have been, so that those at one time keep their order
        self._pause = 0.0  # until then, nothing but clocks needs attention

    def start(self) -> None:
        """Create the agents, and apply the events that are due at once."""
        t = self._world.t
        self.population.populate(t)
        system = self._blueprint.system
        if system.smooth:
            from epitwin.abm.agents import continuum  # it needs numba, which is slow to import

            self._continuum = continuum.Continuum(self.population)
            self._continuum.keep_up()
        if system.gauges and not only_peak_of_infected(system):
            self.gauges = self._continuum or Gauges(system, self.population.z, t)
            self.gauges.read(t)
        self.peak = self.population.infected
        self._was_present = self.population.infected > 0
        self.population.update_hazards(self._blueprint.full_update(), t)
        self._settle(t)

    def move(self, agent: Individual, target: int | None) -> None:
        """A move that the user's code makes, now."""
        t = self._world.t
        changed = [place for place in (place_of(agent), target) if place is not None]
        self.population.move(agent, target, t, "move")
        self.population.update_hazards(self._blueprint.update_for(changed), t)
        if self.gauges:
            self.gauges.read(t)
        self._settle(t)

    def schedule(self, time: float, action: Callable[[], object]) -> None:
        """Put an action on the agenda."""
        self._actions += 1
        heappush(self._agenda, (time, self._actions, action))
        self._pause = min(self._pause, time)

    def is_finished(self) -> bool:
        """Whether nothing more is due by the horizon."""
        appointments = self.population.appointments
        next_firing = appointments.next_time if appointments else min(self._clocks.due)
        return min(self._next_scheduled(), next_firing) > self.horizon

    def advance(self, until: float) -> None:
        """Let everything happen up to and at this time, or the horizon if that is sooner."""
        world = self._world
        while True:
            self._pause = min(until, self.horizon, self._next_scheduled())
            if self.population.appointments:
                self._keep_until_pause(self.population.appointments)
            else:
                self._fire_until_pause()
            if self._continuum:
                self._flow_to(self._continuum, self._pause)
            self.observer.held_until(self.population.z, self._pause)
            world.t = self._pause
            self._settle(world.t)
            world.time = world.t
            while self._agenda and self._agenda[0][0] <= world.t:
                _, _, action = heappop(self._agenda)
                action()
            if world.t >= until or world.t >= self.horizon:
                return

    def _next_scheduled(self) -> float:
        """The time of the next timed event, or of the next action on the agenda."""
        time = self._interventions.next_time if self._interventions else inf
        if self._agenda:
            return min(time, self._agenda[0][0])
        return time

    def _fire_until_pause(self) -> None:
        """The inner loop. What happens in it may bring the pause forward."""
        world = self._world
        observer = self.observer
        due = self._clocks.due
        routes = len(self._clocks.by_route)
        continuum = self._continuum
        while True:
            t = min(due)
            if not t <= self._pause:
                return
            if continuum:
                self._flow_to(continuum, t)
            elif t > observer.next_time:
                observer.held_until(self.population.z, t)
            world.t = t
            self.firings += 1
            if self.firings % CHECKPOINT_FIRINGS == 0:
                self._checkpoint(t)
            r = due.index(t)
            if r < routes:
                self._fire(r, t)
            else:
                if continuum:
                    continuum.keep_up()
                self._clocks.open_next_window(t)
                self._settle(t)

    def _keep_until_pause(self, appointments: Appointments) -> None:
        """The inner loop where agents make appointments."""
        world = self._world
        observer = self.observer
        population = self.population
        at_node = population.at_node
        routes = self._blueprint.routes
        while kept := appointments.take(self._pause):
            t, node, r, case, _ = kept
            if t > observer.next_time:
                observer.held_until(population.z, t)
            world.t = t
            self.firings += 1
            if self.firings % CHECKPOINT_FIRINGS == 0:
                self._checkpoint(t)
            route = routes[r]
            transition = route.transition
            agent = at_node[node]
            infector = None if case == NOBODY else at_node[case]
            if route.only_moves and not population.logbook:
                if transition.infection:
                    agent.infector = infector
                population.move(agent, transition.target, t, "")
            else:
                agent = self._make_transition(transition, agent, infector, t)
            self._follow_up(transition, agent, t)

    def _flow_to(self, continuum: "Continuum", t: float) -> None:
        """Move the continuous quantities on, and let the observer see them on the way."""
        observer = self.observer
        while observer.next_time < t:
            continuum.move_to(observer.next_time)
            observer.held_until(self.population.z, nextafter(observer.next_time, inf))
        continuum.move_to(t)

    def _checkpoint(self, t: float) -> None:
        system = self._blueprint.system
        z = self.population.z
        check_headcount(system.name, system.headcount(z))
        self.observer.checkpoint(z, t, self.firings)

    def _fire(self, r: int, t: float) -> None:
        """The clock of route r has reached its lowest threshold."""
        population = self.population
        clock = self._clocks.by_route[r]
        _, _, agent = heappop(clock.thresholds)
        if clock.only_moves and not population.logbook:
            population.move(agent, clock.transition.target, t, "")
        else:
            agent = self._follow_route(r, agent, t)

        if clock.update_after is None:
            clock.update_after = self._blueprint.update_after(r)
        self._clocks.update_hazards(clock.update_after, t)
        self._follow_up(clock.transition, agent, t)

    def _follow_up(self, transition: Transition, agent: Individual | None, t: float) -> None:
        """Take note of a firing. `agent` is the one that it moved, if it moved any."""
        if self.gauges:
            self.gauges.read(t)

        # `_settle` is needed only with events or curves, or if the infection has come or gone.
        infected = self.population.infected
        if infected > self.peak:
            self.peak = infected
        if self._interventions or self._continuum or self._was_present != (infected > 0):
            self._settle(t)

        if self._calls_on_transition and agent is not None:
            self._world.time = t
            self._world.on_transition(agent, transition.group)

    def _follow_route(self, r: int, waiter: Individual, t: float) -> Individual | None:
        """A firing of any kind. Returns the agent that it moved, or None if nothing came of it.

        For a birth, `waiter` is only a stand-in.
        """
        clocks = self._clocks
        population = self.population
        clock = clocks.by_route[r]
        route = clock.route
        transition = clock.transition
        if route.timed and not clocks.accepts(r, t):
            clocks.draw_threshold(clock, waiter, t)
            clocks.note_rejection(t)
            return None

        if route.contact:
            clocks.draw_threshold(clock, waiter, t)  # for its next contact
            agent = population.draw_contact(waiter, transition.source)
            if agent is None:
                return None
            return self._make_transition(transition, agent, waiter, t)

        infector = None
        if transition.infection and population.logbook and not population.network:
            shares = self._blueprint.shares(transition, population.z, t)
            infector = population.logbook.draw_infector(shares)
        if route.compartment is None:
            clocks.draw_threshold(clock, waiter, t)  # for the next birth
            return self._make_transition(transition, None, infector, t)
        return self._make_transition(transition, waiter, infector, t)

    def _make_transition(
        self,
        transition: Transition,
        agent: Individual | None,
        infector: Individual | None,
        t: float,
    ) -> Individual:
        """Move the agent, or a newborn if it is None or is replaced. Returns the one that moved."""
        population = self.population
        if agent is None:
            agent = population.create()
        elif transition.replace:
            agent = population.replace(agent, t, transition.name)
        if transition.infection:
            agent.infector = infector
        population.move(agent, transition.target, t, transition.name, transition.infection)
        for i, amount in transition.change:
            if i >= len(population.names):  # a counter
                population.z[i] += amount
        return agent

    def _settle(self, t: float) -> None:
        """Apply the events that are now due, and note whether the infection has come or gone."""
        if self._interventions:
            self._interventions.apply_due(t)
            if self.gauges:
                self.gauges.read(t)
        if self._continuum:
            self._continuum.keep_up()
        infected = self.population.infected
        if infected > self.peak:
            self.peak = infected
        if infected and not self._was_present:
            self._note_arrival(t)
        elif self._was_present and not infected:
            self._note_extinction(t)

    def _note_arrival(self, t: float) -> None:
        if self._world.extinction_time < t:
            self.came_back = True
        self._world.extinction_time = inf
        self.infected_time -= t
        self._was_present = True

    def _note_extinction(self, t: float) -> None:
        self._world.extinction_time = t
        self.infected_time += t
        self._was_present = False
        if self.observer.stop_at_extinction:
            self.horizon = self._pause = t
