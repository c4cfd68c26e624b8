"""Other simulators, each set up once and used in its fastest exact way.

Each gives a function of the number of runs, whose results have one entry to a run, and a
function that turns an entry into an array of (species, times), which is not timed.
"""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mesa
import networkx as nx
import numpy as np
from workloads import Workload

Peer = tuple[Callable[[int], Any], Callable[[Any], Any]]


def rebop(work: Workload) -> Peer:
    """Its compiled core, without the xarray wrapper, and sparse for many species."""
    from rebop import _lib

    system, start = _lib.Gillespie(), work.start
    for reaction in work.reactions:
        system.add_reaction(*reaction, None)
    system.set_init(start)
    how = {"params": {}, "sparse": len(start) > 20, "var_names": None}
    return (
        lambda runs: [system.run(work.model.t_end, 100, seed=i, **how)[1] for i in range(runs)],
        lambda run: [run[name] for name in start],
    )


def roadrunner(work: Workload) -> Peer:
    import libsbml
    import roadrunner

    document = libsbml.SBMLDocument(2, 4)
    model = document.createModel()
    space = model.createCompartment()
    space.setId("world"), space.setSize(1)
    for name, count in work.start.items():
        species = model.createSpecies()
        species.setId(name), species.setCompartment("world"), species.setInitialAmount(count)
        species.setHasOnlySubstanceUnits(True)
    for i, (rate, reactants, products) in enumerate(work.reactions):
        reaction = model.createReaction()
        reaction.setId(f"r{i}"), reaction.setReversible(False)
        for names, create in (
            (reactants, reaction.createReactant),
            (products, reaction.createProduct),
        ):
            for name in names:
                create().setSpecies(name)
        law = rate if isinstance(rate, str) else " * ".join([repr(rate), *reactants])
        reaction.createKineticLaw().setMath(libsbml.parseL3Formula(law))
    runner = roadrunner.RoadRunner(libsbml.writeSBMLToString(document))
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size, runner.integrator.seed = False, 1
    runner.timeCourseSelections = list(work.start)

    def once() -> np.ndarray:
        runner.reset()
        return np.array(runner.simulate(0, work.model.t_end, 101))

    return lambda runs: [once() for _ in range(runs)], np.transpose


def gillespy2(work: Workload) -> Peer:
    """Its C++ solver."""
    import gillespy2

    os.environ["PATH"] += os.pathsep + str(Path(sys.executable).parent)  # where its builder is
    model = gillespy2.Model(name="benchmark")
    for name, count in work.start.items():
        model.add_species(gillespy2.Species(name=name, initial_value=count, mode="discrete"))
    for i, (rate, *sides) in enumerate(work.reactions):
        reactants, products = ({name: side.count(name) for name in side} for side in sides)
        law: dict[str, Any] = {"propensity_function": rate}
        if not isinstance(rate, str):
            law = {"rate": model.add_parameter(gillespy2.Parameter(name=f"k{i}", expression=rate))}
        model.add_reaction(gillespy2.Reaction(f"r{i}", reactants, products, **law))
    model.timespan(np.linspace(0, work.model.t_end, 101))
    solver = gillespy2.SSACSolver(model=model)
    return (
        lambda runs: solver.run(number_of_trajectories=runs, seed=1),
        lambda run: [run[name] for name in work.start],
    )


PEERS = {"rebop": rebop, "libRoadRunner": roadrunner, "GillesPy2": gillespy2}


def eon(graph: nx.Graph) -> Peer:
    """`sir` on a regular graph by `fast_SIR`, with the rate that epitwin gives an edge."""
    import EoN

    nodes = len(graph)
    edge_rate = 0.3 * (nodes - 1) / nodes / graph.degree[0]
    rng = np.random.default_rng(1)

    def once() -> tuple[np.ndarray, ...]:
        return EoN.fast_SIR(graph, edge_rate, 0.1, rho=0.01, tmax=200, rng=rng)

    def at_even_times(run: tuple[np.ndarray, ...]) -> np.ndarray:
        times, *counts = run
        return np.array(counts)[:, np.searchsorted(times, np.linspace(0, 200, 101), "right") - 1]

    return lambda runs: [once() for _ in range(runs)], at_even_times


class Person(mesa.Agent):
    state = "S"

    def step(self) -> None:
        if self.state == "S" and self.random.random() < self.model.infection:
            self.state = "I"
        elif self.state == "I" and self.random.random() < self.model.recovery:
            self.state = "R"


class SteppedSIR(mesa.Model):
    """The conventional way: every agent is stepped, in random order, each 0.1 day."""

    def __init__(self, size: int, seed: int) -> None:
        super().__init__(rng=seed)
        self.recovery = 1 - np.exp(-0.1 * 0.1).item()
        for i in range(size):
            Person(self).state = "I" if i < size // 100 else "S"

    def step(self) -> None:
        infected = sum(agent.state == "I" for agent in self.agents)
        self.infection = 1 - np.exp(-0.1 * 0.3 * infected / len(self.agents)).item()
        self.agents.shuffle_do("step")


def stepped_mesa(size: int, seed: int) -> np.ndarray:
    """One run, as (times, S I R)."""
    world, rows = SteppedSIR(size, seed), []
    for step in range(2001):
        if step % 20 == 0:
            states = world.agents.get("state")
            rows.append([states.count(name) for name in "SIR"])
        if step < 2000:
            world.step()
    return np.array(rows)
