"""What only agents can do, and Mesa's habits."""

import copy
import gc
import pickle
import tomllib
import weakref

import cloudpickle
import mesa
import networkx as nx
import numpy as np
import pytest
from scipy import optimize, stats

import epitwin as et
from epitwin.abm.agents.individual import Individual


def sir(size=300, **stay):
    recovery = {"dwell": {"mean": 10, **stay}} if stay else {"rate": "gamma * I"}
    transitions = [{"name": "recovery", "from": "I", "to": "R", **recovery}]
    model = et.Model(extends="sir", t_end=2000, parameters={"beta": 0.2}, transitions=transitions)
    return model.with_size(size).with_start(I=1)


def finished(model, **how):
    world = et.AgentModel(model, rng=1, dt=model.t_end, **how)
    world.step()
    return world


def minor_outbreaks(model):
    class StopsWhenMajor(et.AgentModel):
        """Keeps the tests of minor outbreaks quick."""

        def on_transition(self, agent, name):
            if self.counts["I"] >= 30:
                for case in self.agents.select(lambda a: a.compartment == "I"):
                    self.move(case, "R")

    return (
        et.simulate(model, StopsWhenMajor, runs=1500, seed=1, points=2, workers=2)["R"][:, -1] < 30
    )


def brief(model):
    """`extinction` follows the ODE far beyond the model's end, which many stages make slow."""
    return et.Model(**tomllib.loads(model.to_toml()) | {"t_end": 40})


def branching(model):
    return et.extinction(brief(model), runs=1, seed=1, exact=False).rows[0].minor_outbreak.branching


@pytest.mark.parametrize(
    ("stay", "chance"),
    [
        ({}, 0.5),
        ({"distribution": "gamma", "shape": 2}, 0.381966),
        ({"distribution": "fixed"}, 0.203188),
    ],
)
@pytest.mark.slow
def test_stays_change_the_chance_of_a_minor_outbreak(has_mean, stay, chance):
    assert branching(sir(**stay)) == pytest.approx(chance, abs=1e-6)
    assert has_mean(minor_outbreaks(sir(**stay)), chance)


@pytest.mark.parametrize("shape", [0.2, 3])
def test_superspreading_gives_negative_binomial_offspring(has_mean, shape):
    model = sir(distribution="fixed").with_individuals(
        infectiousness={"distribution": "gamma", "shape": shape}
    )
    chance = optimize.brentq(lambda q: (1 + 2 * (1 - q) / shape) ** -shape - q, 0, 0.99)
    assert branching(model) == pytest.approx(chance, abs=1e-7)
    assert has_mean(minor_outbreaks(model), chance)


@pytest.mark.parametrize(
    ("stay", "law"),
    [
        ({"distribution": "gamma", "shape": 2.5}, stats.gamma(2.5, scale=4)),
        (
            {"distribution": "lognormal", "sd": 5},
            stats.lognorm(np.log(1.25) ** 0.5, scale=10 / 1.25**0.5),
        ),
    ],
)
def test_agents_draw_stays_exactly_and_the_others_say_that_they_do_not(stay, law):
    model = sir(5000, **stay).with_start(I=5000)
    events = finished(model, record=True).history.events()
    assert stats.kstest(events.t[events.event == "recovery"], law.cdf).pvalue > 1e-4
    with pytest.warns(et.ModelWarning, match="approximated by"):
        et.solve(model)
    chance = optimize.brentq(lambda q: law.expect(lambda x: np.exp(-0.2 * x * (1 - q))) - q, 0, 0.9)
    assert branching(sir(**stay)) == pytest.approx(chance, abs=1e-6)


def test_a_whole_shape_is_exact_in_every_engine(engine, has_mean):
    model = sir(1000, distribution="gamma", shape=4).with_start(I=1000)
    runs = et.simulate(model, engine, runs=60, seed=1, t_end=12, points=2, flows=True)
    assert runs.columns == ("S", "I", "R", "infection", "recovery")
    assert has_mean(runs["recovery"][..., -1], 1000 * stats.gamma(4, scale=2.5).cdf(12))
    assert pytest.approx(2) == et.analyze(model).R0


def test_uneven_susceptibility_follows_its_final_size_law(has_mean):
    model = (
        sir(2000)
        .with_start(I=100)
        .with_individuals(susceptibility={"distribution": "gamma", "shape": 0.5})
    )
    total = optimize.brentq(lambda r: 2000 - 1900 * (1 + 2 * r / 2000 / 0.5) ** -0.5 - r, 1, 2000)
    assert has_mean(et.simulate(model, "mesa", runs=60, seed=1, points=2)["R"][:, -1], total)


def test_a_complete_graph_is_the_well_mixed_model():
    model = sir(12)
    law = et.extinction(model, runs=1, seed=1).rows[0].final_size.exact
    ends = et.simulate(
        model.with_network(nx.complete_graph(12)), "mesa", runs=8000, seed=1, points=2
    )["R"][:, -1]
    assert stats.chisquare(np.bincount(ends.astype(int) - 1), 8000 * law).pvalue > 1e-4


def test_a_regular_graph_matches_percolation(has_mean):
    degree, crossing, seeded = 4, 0.1 / (0.1 + 0.1), 0.05
    model = (
        sir(4000)
        .with_parameters(beta=0.4)
        .with_start(I=200)
        .with_network(nx.random_regular_graph(degree, 4000, seed=1))
    )
    safe = optimize.brentq(
        lambda u: 1 - crossing + crossing * (1 - seeded) * u ** (degree - 1) - u, 0, 0.99
    )
    ends = et.simulate(model, "mesa", runs=30, seed=1, points=2)["S"][:, -1]
    assert has_mean(ends, 4000 * (1 - seeded) * safe**degree)


def test_infection_keeps_to_the_edges():
    graph = nx.watts_strogatz_graph(200, 4, 0.1, seed=1)
    world = finished(sir(200).with_parameters(beta=2).with_start(I=3).with_network(graph))
    infected = [agent for agent in world.agents if agent.infector]
    assert len(infected) > 100
    assert all(
        graph.has_edge(a.node, a.infector.node) and a.infector in a.contacts for a in infected
    )


@pytest.mark.parametrize(
    "method", [et.solve, et.analyze, et.simulate, lambda m: et.simulate(m, "tau")]
)
def test_a_feature_is_never_ignored(method):
    with pytest.raises(et.ModelError, match=r"a contact network.*--engine mesa"):
        method(sir(10).with_network(nx.path_graph(10)))


def test_vectors_cannot_be_on_a_network():
    with pytest.raises(et.ModelError, match="directly transmitted"):
        et.load("ross-macdonald").with_network(nx.path_graph(100))


def test_extinction_shows_what_a_stay_changes():
    result = et.extinction(sir(distribution="fixed"), runs=10, seed=1)
    assert result.engine == "mesa" and "exponential stays" in str(result)
    assert result.baseline.minor_outbreak.branching == pytest.approx(0.5)


def test_compare_shows_what_a_network_changes():
    model = sir(300).with_start(I=15).with_network(nx.cycle_graph(300))
    result = et.convergence(model, runs=40, seed=1, t_end=300)
    assert result.verdict == "differs" and "the agents have a contact network" in str(result)
    assert result.at_size.cause == "structure"


def test_the_tree_goes_from_host_to_vector_to_host():
    model = et.Model(extends="ross-macdonald", t_end=40).with_size(200)
    world = finished(model, record=True)
    cases, tree = world.history.infections(), world.history.tree()
    assert nx.is_branching(tree) and tree.number_of_edges() == len(cases) - 4 > 100
    assert all(tree.nodes[a]["compartment"] != tree.nodes[b]["compartment"] for a, b in tree.edges)
    assert cases.secondary_cases.sum() == tree.number_of_edges()
    assert all(agent.history[-1].target == agent.compartment for agent in world.agents)
    assert world.counts == finished(model).counts
    with pytest.raises(et.ModelError, match="record=True"):
        finished(model).history.events()


def test_the_first_cases_have_R0_offspring_in_proportion_to_their_infectiousness(has_mean):
    model = et.Model(
        t_end=20,
        infected=["I"],
        compartments={"S": 10_000, "I": 1000, "R": 0},
        individuals={"infectiousness": {"distribution": "gamma", "shape": 1}},
        transitions=[
            {"from": "S", "to": "R", "rate": "0.2 * I", "infection": True},
            {"from": "I", "to": "R", "dwell": {"distribution": "fixed", "mean": 10}},
        ],
    )
    cases = finished(model, record=True).history.infections()
    first = cases[cases.generation == 0].secondary_cases
    assert has_mean(first, 2) and has_mean(first == 0, 1 / 3)
    assert has_mean(cases.generation_time.dropna(), 5)


def test_steps_selection_and_collection():
    world = et.AgentModel(et.load("host-vector"), rng=2)
    world.datacollector = mesa.DataCollector(
        {"I": lambda w: w.counts["I"]}, {"state": "compartment"}
    )
    for _ in range(15):
        world.step()
    assert isinstance(world, mesa.Model) and (world.steps, world.t) == (15, 15)
    assert len(world.agents.select(lambda a: a.compartment == "I")) == world.counts["I"]
    assert (
        len(world.agents) == sum(world.counts.values()) == len({a.unique_id for a in world.agents})
    )
    assert world.datacollector.get_model_vars_dataframe().I.iloc[-1] == world.counts["I"]
    world.agents.select(at_most=1)[0].remove()
    assert len(world.agents) == sum(world.counts.values())


def test_both_of_mesas_generators_follow_the_seed():
    draws = [
        (w.random.random(), w.rng.random())
        for w in (et.AgentModel("sir", rng=s) for s in (1, 1, 2))
    ]
    assert draws[0] == draws[1] and not set(draws[0]) & set(draws[2])


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_batch_run():
    rows = mesa.batch_run(
        et.AgentModel,
        {"model": et.load("sis"), "beta": [0, 0.5]},
        max_steps=60,
        display_progress=False,
    )
    ends = {row["beta"]: row["I"] for row in rows}
    assert ends[0] < 5 and 700 < ends[0.5] < 900  # each far beyond 4 sd


def test_a_subclass_runs_through_extinction(has_mean):
    class Isolation(et.AgentModel):
        def __init__(self, model, rng):
            super().__init__(model, rng)
            for agent in self.agents.select(lambda a: a.compartment == "I"):
                self.on_transition(agent, "infection")

        def on_transition(self, agent, name):
            if name == "infection":
                self.after(2, self.move, agent, "R")

    model = sir(distribution="fixed").with_size(1000)
    assert has_mean(
        et.simulate(model, Isolation, runs=400, seed=1, points=2)["R"][:, -1], 1 / (1 - 0.4)
    )
    row = et.extinction(brief(model), engine=Isolation, runs=20, seed=1, workers=2).rows[0]
    assert row.minor_outbreak.simulated == 1 and "Isolation" in row.minor_outbreak.reason


def test_an_overridden_step_is_called():
    class Campaign(et.AgentModel):
        def step(self):
            super().step()
            self.move(self.agents.select(lambda a: a.compartment == "S", at_most=1)[0], "R")

    runs = et.simulate(
        sir(distribution="fixed").with_parameters(beta=0), Campaign, seed=1, t_end=5, points=6
    )
    assert runs["R"][0].tolist() == [0, 1, 2, 3, 4, 5]


@pytest.mark.slow
def test_ten_thousand_runs_leave_nothing_behind():
    alive = weakref.WeakSet()

    class Watched(et.AgentModel):
        def __init__(self, model, rng):
            super().__init__(model, rng)
            alive.add(self)

    assert len(et.simulate(sir(3), Watched, runs=10_000, seed=1, points=2).values) == 10_000
    gc.collect()
    assert not alive


def test_the_engines_own_worlds_are_freed_without_the_cycle_collector():
    def individuals():
        return sum(issubclass(type(thing), Individual) for thing in gc.get_objects())

    events = [{"at": 1, "move": [{"from": "S", "to": "R", "fraction": 0.1}]}]
    model = et.Model(extends="sir", events=events).with_network(nx.cycle_graph(20)).with_start(I=2)
    gc.collect()
    gc.disable()
    try:
        before = individuals()
        et.simulate(model, "mesa", runs=5, seed=1, points=2)
        assert individuals() == before
    finally:
        gc.enable()


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda w: pickle.loads(cloudpickle.dumps(w))])
def test_a_copy_of_a_world_goes_on_as_the_original_does(duplicate):
    original = et.AgentModel(sir(100).with_start(I=10), rng=1, record=True)
    original.step()
    other = duplicate(original)
    for _ in range(10):
        other.step()
    assert original.t == 1
    for _ in range(10):
        original.step()
    assert other.history.events().equals(original.history.events())
