"""The solver's hard cases, and the analysis against closed forms."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epitwin as et


@pytest.mark.parametrize("depth", [20, 400, 3000])
def test_the_infection_returns_from_any_trough(build, depth):
    lines = " -> I : where(t > T, I, 0)", "I -> : where(t > T, 0, I)"
    model = build({"I": 5}, *lines, parameters={"T": depth}, infected=["I"])
    assert et.solve(model, t_end=2 * depth, points=2)["I"][-1] == pytest.approx(5, rel=1e-4)


def test_dengue_comes_back_after_decades_at_the_right_time():
    def drift(t, y):  # for log I, which no trough can upset
        S, I = y[0], math.exp(y[1])
        return [(5000 - S) / 27375 - 0.3 * S * I / 5000, 0.3 * S / 5000 - 1 / 7 - 1 / 27375]

    curve = et.solve(et.load("dengue-reduced"), t_end=30_000, points=301)
    other = solve_ivp(
        drift,
        (0, 30_000),
        [4990, math.log(10)],
        "DOP853",
        curve.t,
        rtol=1e-12,
        atol=1e-12,
        max_step=20,
    )
    assert curve["I"].min() < 1e-150
    assert np.log(curve["I"]) == pytest.approx(other.y[1], abs=1e-3)


def test_an_empty_compartment_shares_out_what_flows_in(build):
    model = build(
        {"A": 0, "B": 0, "C": 0},
        " -> A : 2",
        "A -> B : 3",
        "A -> C : where(t < 10, 9, 0)",
        "B -> C : 0",
    )
    assert et.solve(model, t_end=12, points=7).values[0, -2:] == pytest.approx(
        np.array([[0, 5, 15], [0, 9, 15]])
    )


def test_a_switch_can_hold_the_state_on_its_threshold(build):
    assert et.solve(build({"X": 0}, " -> X : where(X < 20, 3, 0)", "X -> : 1"))["X"][
        -1
    ] == pytest.approx(20)


def test_a_backward_bifurcation_has_two_endemic_states(build):
    model = build(
        {"S": 90, "I": 10}, "S -> I : 5 * S * I * I / 100^2", "I -> S : I", infected=["I"]
    )
    found = {round(e.state["I"], 5): e.stable for e in et.analyze(model).equilibria}
    assert found == {0: True, round(50 - 500**0.5, 5): False, round(50 + 500**0.5, 5): True}


def test_elasticities_and_eigenvalues():
    result = et.analyze(et.load("sir-demography"), critical="beta")
    assert result.elasticities == pytest.approx(
        {"beta": 1, "gamma": -1 / 1.01, "mu": -0.01 / 1.01}, abs=1e-5
    )
    assert result.critical.value == pytest.approx(0.0101)
    a = 0.01 * result.R0
    assert result.equilibria[-1].eigenvalues[0] == pytest.approx(
        (-a / 2, (1.01 * (a - 0.01) - a * a / 4) ** 0.5)
    )
    assert "dI/dt = beta * S * I - gamma * I - mu * I" in result.equations
    assert "t = 0" in et.analyze(et.load("flu-basque")).notes[0]
    assert et.analyze(et.load("sir-proportional-vaccination"), critical="p").critical.value is None


def test_a_population_whose_births_balance_its_deaths_is_conserved(build):
    lines = (
        " -> S : 0.1 * (S + I)",
        "S -> : 0.1 * S",
        "I -> : 0.1 * I",
        "S -> I : 0.4 * S * I / (S + I)",
    )
    result = et.analyze(build({"S": 95, "I": 5}, *lines, infected=["I"]))
    assert pytest.approx(4) == result.R0
    assert [(e.state["I"], e.stable) for e in result.equilibria] == [
        (0, False),
        (pytest.approx(75), True),
    ]


@pytest.mark.parametrize("engine", ["ode", "gillespie"])
def test_a_sweep_matches_the_closed_form(engine):
    grid = {"beta": [0.2, 0.4, 0.8], "gamma": [0.05, 0.1]}
    result = et.sweep(et.load("sis"), grid, engine=engine, seed=1, points=11)
    R0 = np.divide.outer(*grid.values())
    assert result["R0"] == pytest.approx(R0)
    assert result["I"] == pytest.approx(1000 * (1 - 1 / R0), abs=1e-3 if engine == "ode" else 10)
    assert len(result.to_frame()) == 6


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("counts", "infections", "R0"),
    [
        ({"S": 985, "R": 5}, ["R -> I : 0.03 * R * I / 1000", "S -> I : 0.3 * S * I / 1000"], 3),
        (
            {"A": 792, "B": 198, "R": 0},
            ["A -> I : 0.2 * A * I / 1000", "B -> I : 0.7 * B * I / 1000"],
            3,
        ),
    ],
)
def test_who_is_susceptible_does_not_depend_on_the_order_written(
    build, order, counts, infections, R0
):
    model = build(counts | {"I": 10}, *infections[::order], "I -> R : 0.1 * I", infected=["I"])
    assert pytest.approx(R0) == et.analyze(model).R0


def test_a_tally_does_not_hide_the_equilibria(build):
    lines = " -> S : 10", "S -> D : 0.01 * S", "S -> I : 0.0003 * S * I", "I -> D : 0.1 * I"
    result = et.analyze(build({"S": 500, "I": 10, "D": 0}, *lines, infected=["I"]))
    assert pytest.approx(3) == result.R0
    assert result.to_dict()["equilibria"][-1]["state"] == pytest.approx(
        {"S": 1000 / 3, "I": 200 / 3, "D": None}
    )


def test_no_threshold_is_given_where_it_would_be_wrong(build):
    with pytest.warns(et.ModelWarning, match="E passes cases on"):
        forgetful = et.Model(extends="seir", infected=["I"])
    root = build({"S": 99, "I": 1}, "S -> I : S * sqrt(I)", "I -> S : I", infected=["I"])
    assert et.analyze(forgetful).R0 is et.analyze(root).R0 is None
    with pytest.raises(et.ModelError, match="the rate is inf"):
        et.analyze(build({"S": 9, "I": 1}, "S -> I : S * I / 0", infected=["I"]))
