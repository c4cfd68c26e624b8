"""Both ways of running a network, against a master equation that follows every node."""

from collections import Counter
from functools import reduce
from itertools import product

import networkx as nx
import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import epitwin as et
from epitwin.abm.agents import appointments, steady
from epitwin.abm.agents.blueprint import blueprint
from epitwin.model.handle import system_of

EDGES = [(0, 1, 3.0), (1, 0, 0.5), (1, 2, 1.0), (0, 2, 1.0), (2, 3, 2.0), (3, 0, 0.5), (3, 1, 2.0)]
GRAPH = nx.DiGraph()
GRAPH.add_weighted_edges_from(EDGES)
STATES = list(product("SIR", repeat=4))
RUNS = 4000


@pytest.fixture(params=["appointments", "clocks"])
def method(request, monkeypatch):
    monkeypatch.setattr(appointments, "MOST_PER_NODE", 1)  # so that the heap is often cleared out
    if request.param == "clocks":
        monkeypatch.setattr(steady, "MOST_EDGES_PER_NODE", 0)


def sirs(infection="beta * S * I / N", recovery="I", waning=1.0, imports=0.0, **more):
    return et.Model(
        compartments={"S": 2, "I": 2, "R": 0},
        parameters={"beta": 3.0},
        derived={"N": "S + I + R"},
        infected=["I"],
        transitions=[
            {"from": "S", "to": "I", "rate": f"{infection} + {imports} * S", "infection": True},
            {"name": "recovery", "from": "I", "to": "R", "rate": recovery},
            {"from": "R", "to": "S", "rate": f"{waning} * R"},
        ],
        **more,
    ).with_network(GRAPH)


def step(span, beta, waning=1.0, imports=0.0, counted="SIR"):
    """The chance of each state from each. N is the number of nodes that are in `counted`."""
    mean_degree = sum(weight for _, _, weight in EDGES) / 4
    rates = np.zeros((len(STATES), len(STATES)))
    for i, state in enumerate(STATES):
        for node, place in enumerate(state):
            exposure = sum(w for a, b, w in EDGES if b == node and state[a] == "I")
            if place == "S":
                people = sum(each in counted for each in state)
                target, rate = "I", beta * 3 / people * exposure / mean_degree + imports
            else:
                target, rate = ("R", 1.0) if place == "I" else ("S", waning)
            rates[i, STATES.index((*state[:node], target, *state[node + 1 :]))] += rate
            rates[i, i] -= rate
    return expm(rates * span)


def has_law(runs, steps):
    """Of the last numbers of S and I, from two cases on nodes that are chosen at random."""
    start = np.array([sorted(state) == list("IISS") for state in STATES]) / 6
    expected = Counter()
    for state, chance in zip(STATES, reduce(np.matmul, steps, start), strict=True):
        expected[state.count("S"), state.count("I")] += RUNS * chance
    seen = Counter(zip(runs["S"][:, -1], runs["I"][:, -1], strict=True))
    cells = [(seen[cell], count) for cell, count in expected.items() if count > 1e-9]
    return stats.chisquare(*zip(*cells, strict=True)).pvalue > 1e-4


@pytest.mark.usefixtures("method")
def test_reinfection_imports_and_events():
    events = [
        {"at": 0.2, "set": {"beta": 6}},
        {"at": 0.4, "set": {"beta": 3.5}},  # which is thinned
        {"at": 0.6, "move": {"from": "I", "to": "R", "fraction": 0.5}},
    ]
    model = sirs(imports=0.2, events=events, t_end=1.2)
    half_recover = reduce(np.kron, [np.array([[1, 0, 0], [0, 0.5, 0.5], [0, 0, 1]])] * 4)
    steps = [step(0.2, beta, imports=0.2) for beta in (3, 6, 3.5)]
    steps += [half_recover, step(0.6, 3.5, imports=0.2)]
    assert has_law(et.simulate(model, "mesa", runs=RUNS, seed=1, points=2), steps)


@pytest.mark.usefixtures("method")
def test_those_who_are_removed_leave_the_rest_a_higher_rate():
    class Fatal(et.AgentModel):
        def on_transition(self, agent, name):
            if name == "recovery":
                agent.remove()

    runs = et.simulate(sirs(waning=0.0, t_end=1), Fatal, runs=RUNS, seed=1, points=2)
    assert has_law(runs, [step(1, 3, waning=0, counted="SI")])
    assert not has_law(runs, [step(1, 3, waning=0)])


@pytest.mark.usefixtures("method")
def test_an_imported_case_has_no_infector():
    model = sirs(imports=2.0, t_end=200)
    world = et.AgentModel(model, rng=1, record=True)
    world.run_model()
    nodes = {agent.unique_id: agent.node for agent in world.agents}
    cases = world.history.infections().dropna(subset="infector")
    pairs = {(nodes[a], nodes[b]) for a, b in zip(cases["infector"], cases["agent"], strict=True)}
    assert pairs and pairs <= set(GRAPH.edges)


@pytest.mark.usefixtures("method")
def test_a_negative_rate_is_refused():
    model = sirs(recovery="0 * I", events=[{"at": 1e-6, "set": {"beta": -1}}])
    with pytest.raises(et.ModelError, match="the rate is -1 "):
        et.simulate(model, "mesa", seed=1)


@pytest.mark.parametrize(
    ("rates", "is_steady"),
    [
        ({}, True),
        ({"infection": "S * beta * I"}, True),
        ({"infection": "beta * S * I / (S + I)"}, False),
        ({"infection": "beta * S * S * I / N"}, False),
        ({"infection": "beta * S * I * exp(-R)"}, False),
        ({"infection": "beta * S * I * (1 + sin(t))"}, False),
        ({"recovery": "I / (1 + I)"}, False),
        ({"recovery": "min(I, 1)"}, False),
    ],
)
def test_only_steady_hazards_make_appointments(rates, is_steady):
    assert bool(blueprint(system_of(sirs(**rates))).steady) == is_steady


def reinfection(rate, **keys):
    return et.Model(
        compartments={"S": 0, "L": 49, "I": 1},
        infected=["L", "I"],
        t_end=5,
        transitions=[
            {"from": "S", "to": "L", "rate": "S * I / 50"},
            {"from": "L", "to": "I", "rate": rate, **keys},
        ],
    ).with_network(nx.cycle_graph(50))


@pytest.mark.usefixtures("method")
@pytest.mark.parametrize("rate", ["L * I / 50", "I * L / 50"])
def test_those_who_are_reinfected_are_not_the_infectors(has_mean, rate):
    runs = et.simulate(reinfection(rate, infection=True), "mesa", runs=200, seed=1, points=2)
    assert has_mean(runs["I"][:, -1], 1 + 2 * 0.49 * 5)  # two fronts go round the ring


def test_a_reinfection_that_would_ignore_the_network_brings_a_warning():
    with pytest.warns(et.ModelWarning, match="infection = true"):
        et.simulate(reinfection("L * I / 50"), "mesa", seed=1)
    assert et.simulate(reinfection("0.1 * L"), "mesa", seed=1)["I"][0, -1] > 1
