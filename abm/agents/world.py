"""The Mesa model that users hold and extend. One instance of it is called a world."""

import os
import secrets
from collections.abc import Callable
from functools import partial
from math import inf
from typing import Any

import mesa
import numpy as np

from epitwin.abm.agents.blueprint import blueprint
from epitwin.abm.agents.history import History
from epitwin.abm.agents.individual import Individual, PopulatedModel, Population, place_of
from epitwin.abm.agents.logbook import Logbook
from epitwin.abm.agents.simulation import Simulation
from epitwin.abm.agents.stepping import Stepper
from epitwin.base import arguments
from epitwin.base.errors import ModelError, brief, choose, number, positive, whole
from epitwin.base.files import PathLike
from epitwin.model.handle import Model, load, system_of
from epitwin.model.structure.arrivals import warn_of_rounding

NumpySeed = np.random.Generator | np.random.BitGenerator | np.random.SeedSequence
SEED_BYTES = 16


class AgentModel(PopulatedModel):
    """A `mesa.Model` with one agent for each individual, in continuous time.

    `step()` advances the time by `dt`, with every transition in between at its exact moment.
    For rules of your own, override `step` or `on_transition`, and act with `move` and `after`.
    A subclass can be the `engine` of `simulate` and the like, which call it as
    ``Subclass(model, rng=...)``.

    Parameters
    ----------
    model : Model, str or path
        The model, or what `load` takes: a name in the catalog, or a file.
    rng : int, numpy.random.Generator, BitGenerator or SeedSequence, optional
        Seeds both of Mesa's generators, `random` and `rng`. Without it, a seed is drawn.
    dt : float, default 1.0
        The length of a step.
    record : bool, optional
        Whether to keep histories. The default is the class's own `record`, which is False.
    **kwargs
        Values for the model's parameters, so that `mesa.batch_run` can vary them. `seed` is taken
        for `rng`, unless the model has a parameter of that name.

    Attributes
    ----------
    definition : Model
        The model that is run, with the parameters that were given.
    t : float
        The time. Mesa's `time` is the same.
    dt : float
        The length of a step.
    steps : int
        How many steps have begun.
    running : bool
        It turns False when a step reaches `t_end`. Set it False to end with the current step.
    extinction_time : float
        When the last infected agent went, if there is none now. It is inf while there is one, or
        if there never was.
    agents : mesa.agent.AgentSet
        Each living `Individual`, and any agents of your own.
    datacollector : mesa.DataCollector
        It holds `t` and each compartment's count, at the start and after each step.

    Raises
    ------
    ModelError
        If an argument is wrong, a transition is written with `change`, or the model has more
        individuals than the limit for agents.

    Notes
    -----
    Agents move by Sellke's construction (1983). On entering a compartment, each draws a threshold
    for each way out, and takes the way whose accumulated hazard first reaches its threshold. Rates
    that depend on time are thinned, which is exact. With exponential stays, and without traits or
    a network, the counts are exactly the Gillespie process.

    Examples
    --------
    >>> import epitwin as et
    >>> world = et.AgentModel(et.load("sir").with_size(200), rng=1, dt=0.5)
    >>> for _ in range(10):
    ...     world.step()
    >>> world.t, len(world.agents), sum(world.counts.values())
    (5.0, 200, 200)
    """

    record = False
    running: bool

    def __init__(
        self,
        model: Model | PathLike,
        rng: int | NumpySeed | None = None,
        *,
        dt: float = 1.0,
        record: bool | None = None,
        **kwargs: Any,  # SolaraViz insists on this name
    ) -> None:
        if isinstance(model, str | os.PathLike):
            model = load(model)
        parameters = system_of(model).parameters
        if "seed" in kwargs and "seed" not in parameters:  # Mesa's older name for rng
            rng = kwargs.pop("seed")
        seed = _integer_seed(rng)
        super().__init__(seed)
        self.t = self.time = 0.0
        self.dt = positive(dt, "dt")
        self.definition = model.with_parameters(**kwargs) if kwargs else model
        self.extinction_time = inf

        system = system_of(self.definition)
        shared = blueprint(system)
        recording = self.record if record is None else arguments.flag(record, "record")
        logbook = Logbook(system.infected_names, seed + 1) if recording else None
        self._epitwin_history: History | None = None  # made when it is first asked for
        self._epitwin_population = Population(self, shared, logbook)
        overridden = type(self).on_transition is not AgentModel.on_transition
        self._epitwin_simulation = Simulation(
            self, self._epitwin_population, calls_on_transition=overridden
        )
        self._epitwin_stepper = Stepper(self, self._epitwin_simulation)
        self._epitwin_stepper.take_over_from_mesa()
        self._epitwin_simulation.start()

        reporters = {name: partial(_count, i) for i, name in enumerate(system.compartments)}
        self.datacollector = mesa.DataCollector(model_reporters={"t": "t", **reporters})
        self._epitwin_own_collector = self.datacollector  # to tell whether a user has replaced it
        self.datacollector.collect(self)

    def step(self) -> None:
        """Advance the time by `dt`, and add a row to `datacollector`.

        An override must call ``super().step()``, so that time passes.

        Raises
        ------
        ModelError
            If a rate goes negative, an event gives an impossible value, or the population outgrows
            the limit for agents.
        """
        simulation = self._epitwin_simulation
        stepped_by_hand = simulation.horizon == inf
        if stepped_by_hand and self.t == 0:  # an engine's caller has been told already
            warn_of_rounding(simulation.population.blueprint.system, self.definition.t_end)
        self._epitwin_stepper.advance_to_step_end()
        end = self.definition.t_end if stepped_by_hand else simulation.horizon
        self.running = self.running and self.t < end
        self.datacollector.collect(self)

    def on_transition(self, agent: Individual, name: str) -> None:
        """Called after each transition, for a subclass to override. It does nothing here.

        It is not called for `move`, or for the events of the model file.

        Parameters
        ----------
        agent : Individual
            Who has just made it. For a transition with `replace`, this is the newborn.
        name : str
            The transition's name in the model file, without its stratum.

        Examples
        --------
        >>> import epitwin as et
        >>> class Isolation(et.AgentModel):
        ...     def on_transition(self, agent, name):
        ...         if name == "infection":
        ...             self.move(agent, "R")
        >>> runs = et.simulate(et.load("sir").with_start(I=5), Isolation, seed=1)
        >>> int(runs["I"].max())
        5
        """

    def move(self, agent: Individual, compartment: str | None) -> None:
        """Put an agent in another compartment now, or remove it.

        If an engine's `t_end` cuts the last step short, a move that is made after that step's
        ``super().step()`` is too late, and is dropped.

        Parameters
        ----------
        agent : Individual
            A living individual of this model.
        compartment : str or None
            Where it goes, with the stratum spelt out. None removes it. If it is there already,
            nothing happens.

        Raises
        ------
        ModelError
            If the agent is not a living individual of this model, or the compartment is unknown.

        Examples
        --------
        >>> import epitwin as et
        >>> world = et.AgentModel(et.load("sir").with_size(100).with_start(I=5), rng=1)
        >>> for case in world.agents.select(lambda agent: agent.compartment == "I"):
        ...     world.move(case, "R")
        >>> world.counts
        {'S': 95, 'I': 0, 'R': 5}
        """
        if not isinstance(agent, Individual):
            raise ModelError(f"only the model's own individuals can move, not '{brief(agent)}'.")
        source = place_of(agent)
        if agent.model is not self or source is None:
            raise ModelError(f"agent {agent.unique_id} is no longer in this model, so cannot move.")
        target = None
        if compartment is not None:
            names = self._epitwin_population.names
            target = names.index(choose(compartment, names, "compartment"))
            if target in self._epitwin_population.blueprint.system.continuous:
                raise ModelError(f"{compartment} is continuous, so no agent can be in it.")
        if target != source and not self._epitwin_stepper.cut_short:
            self._epitwin_simulation.move(agent, target)

    def after(self, delay: float, action: Callable[..., object], *args: object) -> None:
        """Call a function at an exact later time, whatever `dt` is.

        Parameters
        ----------
        delay : float
            How long from now. Actions that are due at one time are called in the order given.
        action : callable
            What to call.
        *args
            Its arguments.

        Raises
        ------
        ModelError
            If `action` cannot be called, or `delay` is negative or not a finite number.

        Examples
        --------
        >>> import epitwin as et
        >>> world = et.AgentModel("sir", rng=1)
        >>> world.after(0.25, lambda: print(world.t))
        >>> world.step()
        0.25
        """
        if not callable(action):
            raise ModelError(f"after needs a function to call, not '{brief(action)}'.")
        time = self.t + number(delay, "delay", 0)
        self._epitwin_simulation.schedule(time, partial(action, *args))

    @property
    def counts(self) -> dict[str, float]:
        """How many individuals are now in each compartment, or how much if it is continuous."""
        population = self._epitwin_population
        return population.blueprint.system.named_counts(population.z)

    @property
    def history(self) -> History:
        """The record of the run so far. Without ``record=True``, it raises a ModelError."""
        if self._epitwin_history is None:
            self._epitwin_history = History(self._epitwin_population.required_logbook())
        return self._epitwin_history

    def _advance_time(self, until: float) -> None:
        """Mesa's `run_for` and `run_until` call this, from 3.5."""
        self._epitwin_stepper.run_until(until)


def simulation_of(world: AgentModel) -> Simulation:
    """The event loop inside a world, for the engine to run and read."""
    return world._epitwin_simulation


def step_to_horizon(world: AgentModel) -> None:
    """As `run_model`, but steps that could change nothing, and that nobody sees, are skipped."""
    simulation = world._epitwin_simulation
    step_is_ours = type(world).step is AgentModel.step
    while world.running and world.t < simulation.horizon:
        steps_are_unseen = step_is_ours and world.datacollector is world._epitwin_own_collector
        if steps_are_unseen and simulation.is_finished():
            world._epitwin_stepper.skip_to_last_step()
        world._epitwin_stepper.step_onwards()


def _count(place: int, world: AgentModel) -> float:
    population = world._epitwin_population
    is_continuous = place in population.blueprint.system.continuous
    return population.z[place] if is_continuous else int(population.z[place])


def _integer_seed(rng: object) -> int:
    """One integer for both of Mesa's generators; given anything else, it seeds one with 31 bits."""
    if rng is None:
        return secrets.randbits(8 * SEED_BYTES)
    if isinstance(rng, NumpySeed):
        return int.from_bytes(np.random.default_rng(rng).bytes(SEED_BYTES))
    return whole(rng, "rng", 0)
