"""The Mesa model: a population of agents that move between compartments in continuous time."""

import os
import secrets
from functools import partial
from heapq import heappop
from math import ceil, inf
from typing import Any

import mesa
import numpy as np

from epitwin.abm.agents.blueprint import Update, blueprint, check_headcount
from epitwin.abm.agents.clocks import Clocks
from epitwin.abm.agents.history import History
from epitwin.abm.agents.individual import Entry, Individual
from epitwin.abm.agents.interventions import Interventions
from epitwin.abm.agents.stepping import Stepped
from epitwin.base import arguments
from epitwin.base.errors import ModelError, brief, choose, whole
from epitwin.base.files import PathLike
from epitwin.model.handle import Model, load, system_of
from epitwin.model.structure.arrivals import warn_of_rounding
from epitwin.model.system import Transition, tidy


class Observer:
    """Whoever runs a world can watch it through these."""

    next_time = inf  # `passing` is called before anything happens later than this
    stop_at_extinction = False

    def passing(self, world: "AgentModel", t: float) -> None: ...

    def checkpoint(self, world: "AgentModel") -> None: ...


class AgentModel(Stepped):
    """One agent for each individual of `model`, which is a Model or the name or path of one.

    `step()` advances the time `t` by `dt`, with every event in between at its exact moment.
    `record` keeps histories. Other keywords set parameters, so that `batch_run` can vary them.
    A subclass can override `step` or `on_transition`, and act with `move` and `after`.
    """

    record = False

    def __init__(
        self,
        model: Model | PathLike,
        rng: Any = None,
        *,
        dt: float = 1.0,
        record: bool | None = None,
        **kwargs: Any,  # SolaraViz insists on this name
    ) -> None:
        model = load(model) if isinstance(model, str | os.PathLike) else model
        system_of(model)
        if "seed" in kwargs and "seed" not in model.parameters:  # Mesa's older name for rng
            rng = kwargs.pop("seed")
        entropy = _entropy(rng)
        super().__init__(entropy, dt)
        self.definition = model.with_parameters(**kwargs) if kwargs else model
        self.extinction_time = inf  # when the last infected agent went, if there is none now
        self._plan = plan = blueprint(system_of(self.definition))
        system = plan.system
        self._names = system.names[: system.n]
        self._infected = [int(i in system.infected) for i in range(system.n)]
        self._z = [0.0] * system.n + system.start[system.n :].tolist() + [0.0] * system.n
        self._clocks = Clocks(plan, self._z, self.random)
        recording = self.record if record is None else arguments.flag(record, "record")
        self._history = History(system.n, entropy + 1) if recording else None
        self._hooked = type(self).on_transition is not AgentModel.on_transition
        self._updates: list[Update | None] = [None] * len(plan.routes)
        self._observer = Observer()
        self._ill, self._rings, self._horizon = 0, 0, inf
        self._is_late = False  # at the end of a step that ends after the run, when no move counts
        self._came_back = False  # whether the infection has returned after an empty spell
        self._populate()
        self._was_ill, self._peak = self._ill > 0, self._ill
        self._infected_time = 0.0  # each time that the infection has gone, less each that it came
        self._interventions = Interventions(self) if system.events else None
        self._clocks.due[-1] = 1.0 if plan.timed else inf
        self._retime(None)
        self._settle()
        reporters = {name: partial(_count, i) for i, name in enumerate(self._names)}
        self.datacollector = mesa.DataCollector(model_reporters={"t": "t", **reporters})
        self._own_collector = self.datacollector
        self.datacollector.collect(self)

    def step(self) -> None:
        if not self.t and self._horizon == inf:  # an engine's caller has been told already
            warn_of_rounding(self._plan.system, self.definition.t_end)
        step_end = self._step_end
        self._advance(min(step_end, self._horizon))
        self._stepped_to = self.t
        self._is_late = self._horizon < step_end
        end = self.definition.t_end if self._horizon == inf else self._horizon
        self.running = self.running and self.t < end
        self.datacollector.collect(self)

    def on_transition(self, agent: Individual, name: str) -> None:
        """Called after each transition, with its name in the model file. It does nothing here."""

    def move(self, agent: Individual, compartment: str | None) -> None:
        """Put an agent in another compartment now, or remove it if that is None."""
        if not isinstance(agent, Individual):
            raise ModelError(f"only the model's own individuals can move, not '{brief(agent)}'.")
        if agent.model is not self or agent._place < 0:
            raise ModelError(f"agent {agent.unique_id} is no longer in this model, so cannot move.")
        names, source = self._names, agent._place
        target = (
            None if compartment is None else names.index(choose(compartment, names, "compartment"))
        )
        if target != source and not self._is_late:
            self._shift(agent, target, "move")
            self._retime([source] if target is None else [source, target])
            self._settle()

    @property
    def counts(self) -> dict[str, int]:
        return {name: int(x) for name, x in zip(self._names, self._z, strict=False)}

    @property
    def history(self) -> History:
        if self._history is None:
            raise ModelError("histories are kept only by AgentModel(model, record=True).")
        return self._history

    def _populate(self) -> None:
        system, network = self._plan.system, self._plan.network
        places = np.repeat(np.arange(system.n), system.whole_start[: system.n].astype(int)).tolist()
        agents = [self._create() for _ in places]
        if network:
            self._at_node = self.random.sample(agents, len(agents))
            self._node_susceptibility = [agent._susceptibility for agent in self._at_node]
            for node, agent in enumerate(self._at_node):
                agent._node = node
        for agent, place in zip(agents, places, strict=True):
            self._shift(agent, place, "start")

    def _create(self) -> Individual:
        agent = Individual(self)
        for trait, law in self._plan.traits:
            setattr(agent, trait, law.draw(self.random))
        return agent

    def _shift(
        self, agent: Individual, target: int | None, event: str, infection: bool = False
    ) -> None:
        """Move, add or remove an agent. The hazards must then be brought up to date."""
        z, source, weights = self._z, agent._place, self._plan.weights
        if source >= 0:
            z[source] -= 1.0
            self._ill -= self._infected[source]
            if weights:
                left = max(z[weights + source] - agent._infectiousness, 0.0)
                z[weights + source] = left if z[source] else 0.0
        if target is None:
            agent._place = agent._ticket = -1
            mesa.Agent.remove(agent)
        else:
            agent._place = target
            z[target] += 1.0
            self._ill += self._infected[target]
            if weights:
                z[weights + target] += agent._infectiousness
            self._clocks.enter(agent, self.t, source)
        if self._history:
            infector = agent.infector.unique_id if infection and agent.infector else None
            left_name = self._names[source] if source >= 0 else None
            entry = Entry(self.t, agent.unique_id, event, left_name, agent.compartment, infector)
            ill = target is not None and bool(self._infected[target])
            self._history._note(entry, agent, source, infection, ill)

    def _retime(self, variables: list[int] | None) -> None:
        self._clocks.retime(self._plan.update(variables), self.t)

    def _settle(self) -> None:
        """See to the events that are now due, and note whether the infection has come or gone."""
        if self._interventions:
            self._interventions.attend()
        self._peak = max(self._peak, self._ill)
        if self._ill and not self._was_ill:
            self._came_back |= self.extinction_time < self.t
            self.extinction_time = inf
            self._infected_time -= self.t
        elif self._was_ill and not self._ill:
            self.extinction_time = self.t
            self._infected_time += self.t
            if self._observer.stop_at_extinction:
                self._horizon = self._pause = self.t
        self._was_ill = self._ill > 0

    def _step_to_horizon(self) -> None:
        """As `run_model`, but steps in which nothing could happen any more are only counted."""
        plain_steps = type(self).step is AgentModel.step
        while self.running and self.t < self._horizon:
            if plain_steps and self.datacollector is self._own_collector and self._is_over():
                self.steps += max(ceil(tidy((self._horizon - self.t) / self.dt)) - 1, 0)
                self._stepped_to = self._horizon
            self._step_onwards()

    def _is_over(self) -> bool:
        scheduled = self._interventions.next_time if self._interventions else inf
        planned = self._agenda[0][0] if self._agenda else inf
        return min(scheduled, planned, *self._clocks.due) > self._horizon

    def _advance(self, until: float) -> None:
        due, observer, window = self._clocks.due, self._observer, len(self._clocks.all)
        while True:
            scheduled = self._interventions.next_time if self._interventions else inf
            self._pause = min(
                until, self._horizon, scheduled, self._agenda[0][0] if self._agenda else inf
            )
            while (t := min(due)) <= self._pause:
                if t > observer.next_time:
                    observer.passing(self, t)
                self.t, r = t, due.index(t)
                self._rings += 1
                if not self._rings & 4095:
                    check_headcount(self.definition.name, sum(self._z[: len(self._names)]))
                    observer.checkpoint(self)
                if r < window:
                    self._ring(r, t)
                else:
                    self._clocks.open_window(t, 2.0)
                    self._settle()
            observer.passing(self, self._pause)
            self.t = self._pause
            self._settle()
            self._run_agenda()
            if self.t >= min(until, self._horizon):
                return

    def _ring(self, r: int, t: float) -> None:
        """The first threshold on route r has been passed."""
        clocks = self._clocks
        clock = clocks.all[r]
        transition, agent = clock.transition, heappop(clock.heap)[2]
        if clock.plain and not self._history:
            self._shift(agent, transition.target, "")
        else:
            agent = self._carry_out(r, agent, t)
        update = self._updates[r]
        if update is None:
            update = self._updates[r] = self._plan.update((i for i, _ in transition.change), r)
        clocks.retime(update, t)
        if self._ill > self._peak:
            self._peak = self._ill
        if self._interventions or self._was_ill != (self._ill > 0):
            self._settle()
        if self._hooked and agent is not None:
            self.time = t
            self.on_transition(agent, transition.group)

    def _carry_out(self, r: int, holder: Any, t: float) -> Individual | None:
        """Any transition. Returns the agent that it moved, or None if nothing came of it."""
        clocks = self._clocks
        clock, agent, infector = clocks.all[r], holder, None
        route, transition = clock.route, clock.transition
        rejected = route.timed and not clocks.accepts(r, t)
        if rejected or route.contact or route.holder is None:
            clocks.wind(clock, holder, t)
        if rejected:
            if clocks.rejected > 4:
                clocks.open_window(t, 0.5)
            return None
        if route.contact:
            infector, agent = holder, holder._meet()
            if agent._place != transition.source:
                return None
        elif transition.infection and self._history:
            infector = self._history._blame(self._plan.sources(transition, self._z, t))
        if route.holder is None:
            agent = self._create()
        elif transition.replace:
            agent = self._succeed(agent, transition)
        if transition.infection:
            agent.infector = infector
        self._shift(agent, transition.target, transition.name, transition.infection)
        for i, amount in transition.change:
            if i >= len(self._names):
                self._z[i] += amount
        return agent

    def _succeed(self, dead: Individual, transition: Transition) -> Individual:
        self._shift(dead, None, transition.name)
        newborn = self._create()
        if self._plan.network:  # the neighbours' odds count on this node's susceptibility
            newborn._node, newborn._susceptibility = dead._node, dead._susceptibility
            self._at_node[dead._node] = newborn
        return newborn


def _count(place: int, world: AgentModel) -> int:
    return int(world._z[place])


def _entropy(rng: Any) -> int:
    """One integer for both of Mesa's generators; given anything else, it seeds one with 31 bits."""
    if rng is None:
        return secrets.randbits(128)
    if isinstance(rng, np.random.Generator | np.random.BitGenerator | np.random.SeedSequence):
        return int.from_bytes(np.random.default_rng(rng).bytes(16))
    return whole(rng, "rng", 0)
