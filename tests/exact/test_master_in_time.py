"""The master equation under seasons and events, against dense solutions, closed forms and runs."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.stats import binom

import epitwin as et
from epitwin.base.errors import Unavailable
from epitwin.exact.master import answers, transient
from epitwin.exact.master.answers import MasterEquation
from epitwin.exact.master.changing.budget import MOST_WORK, Budget
from epitwin.model.handle import system_of

ACCURACY = 1e-8
SIZE = 12  # of the SIS model that is solved densely
INFECTED = np.arange(SIZE + 1.0)


def exact(model, times, t_end=None, **how):
    equation = MasterEquation(system_of(model), t_end or float(times[-1]), **how)
    return equation.extinct_by(np.array(times, dtype=float))


@pytest.fixture
def sis(build):
    """With a force of infection for each susceptible, and recovery at rate 1."""

    def model(force, infected=3, size=SIZE, **keys):
        counts = {"S": size - infected, "I": infected}
        return build(counts, f"S -> I : ({force}) * S", "I -> S : I", infected=["I"], **keys)

    return model


@pytest.fixture
def dying(build):
    """Cases that recover at rate 1, and infect nobody."""
    return lambda infected, **keys: build({"I": infected}, "I -> : I", infected=["I"], **keys)


def generator(force):
    up, down = force * (SIZE - INFECTED), INFECTED
    return np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)


def dense_sis(force, times, stops=()):
    """The chance that nobody is infected, by another solver that is told where to stop."""
    chances = np.eye(SIZE + 1)[3]
    curve = {0: 0.0}
    for start, end in pairwise(sorted({*times, *stops})):
        chances = solve_ivp(
            lambda t, p: p @ generator(force(t, INFECTED)),
            (start, end),
            chances,
            method="LSODA",
            rtol=1e-11,
            atol=1e-13,
        ).y[:, -1]
        curve[end] = chances[0]
    return [curve[t] for t in times]


def test_seasonal_sis(sis):
    model = sis("1.5 * (1 + 0.8 * cos(2 * pi * t / 20)) * I / (S + I)", infected=10, size=100)
    row = et.extinction(model, t_end=40, runs=10, seed=1).rows[0]
    assert row.extinct_by.exact == pytest.approx(0.978600, abs=5e-7)
    assert 0 < row.extinct_by.lost_probability < 1e-7
    assert len(row.exact_extinct) == len(row.survival.t)
    for figure in (row.mean_time, row.quasi_stationary, row.final_size):
        assert "constant rules" in figure.reason


@pytest.mark.parametrize(
    ("written", "force", "stops"),
    [
        ("(1 + sin(3 * t)) * I / 6", lambda t, i: (1 + np.sin(3 * t)) * i / 6, []),
        (
            "interp(t, [1, 2, 3], [0.1, 0.5, 0]) * I",
            lambda t, i: np.interp(t, [1, 2, 3], [0.1, 0.5, 0]) * i,
            [2, 3],
        ),
        ("where(t < 1.7, 0.3, 0.05) * I", lambda t, i: (0.3 if t < 1.7 else 0.05) * i, [1.7]),
        ("0.1 * floor(t) * I", lambda t, i: 0.1 * math.floor(t) * i, [2, 3]),
        ("0.2 * min(I, 1 + t)", lambda t, i: 0.2 * np.minimum(i, 1 + t), [2, 3]),
        ("exp(-t * I / 4) * I", lambda t, i: np.exp(-t * i / 4) * i, []),
        ("where(t < I, 0.3, 0.1) * I", lambda t, i: np.where(t < i, 0.3, 0.1) * i, [2, 3]),
    ],
)
def test_rates_against_a_dense_solution(sis, written, force, stops):
    times = [0, 0.3, 1, 2.5, 4]
    expected = dense_sis(force, times, stops)
    assert exact(sis(written), times).curve == pytest.approx(expected, abs=ACCURACY)


@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        ("where(abs(t - 1.3) < 1e-7, 1e6, 0)", 0.2),
        ("0.5 * exp(-((t - 1.3) / 1e-4) ** 2)", 0.5e-4 * math.sqrt(math.pi)),
        ("2 ** (-((t - 1.3) / 1e-4) ** 2)", 1e-4 * math.sqrt(math.pi / math.log(2))),
        ("max(0, 1 - 1e4 * abs(t - 1.3))", 1e-4),
        ("exp(1e8 * (cos(2 * pi * (t - 0.3)) - 1))", 3 / math.sqrt(2e8 * math.pi)),
        ("1e3 * exp(-((t - 1.3 * I) / 1e-4) ** 2)", 0.1 * math.sqrt(math.pi)),
        (
            "where(t > 1, 1e3 * exp(-((sqrt(t - 1) - 0.5) / 1e-4) ** 2), 0)",
            0.1 * math.sqrt(math.pi),
        ),
    ],
)
def test_no_pulse_is_stepped_over(build, pulse, area):
    model = build({"I": 1}, f"I -> : (0.3 * (1 + cos(t)) + {pulse}) * I", infected=["I"])
    hazard = 0.3 * (3 + math.sin(3)) + area
    assert exact(model, [0, 3]).chance == pytest.approx(-math.expm1(-hazard), abs=ACCURACY)


def test_a_long_table_of_rates(build):
    knots = np.linspace(0, 3, 61)
    rates = 0.5 + 0.4 * np.sin(knots**3)
    rate = f"interp(t, {knots.tolist()}, {rates.tolist()}) * I"
    found = exact(build({"I": 1}, f"I -> : {rate}", infected=["I"]), [0, 3])
    assert found.chance == pytest.approx(-math.expm1(-np.trapezoid(rates, knots)), abs=ACCURACY)


def test_an_open_population_against_kendalls_formula(build):
    model = build({"I": 2}, " -> I : (1.2 + cos(t)) * I", "I -> : I", infected=["I"])
    odds = solve_ivp(
        lambda t, _: [math.exp(-0.2 * t - math.sin(t))], (0, 5), [0], rtol=1e-12, atol=1e-14
    ).y[0, -1]
    shortfall = (odds / (1 + odds)) ** 2 - (found := exact(model, [0, 5])).chance
    assert -1e-10 < shortfall <= found.lost < 1e-7


def test_a_small_chance_keeps_its_digits_or_is_refused(build):
    def model(infected):
        return build({"I": infected}, "I -> : t * I", infected=["I"])

    assert exact(model(20), [0, 1]).chance == pytest.approx(
        (-math.expm1(-0.5)) ** 20, rel=1e-4, abs=0
    )
    with pytest.raises(Unavailable, match="too small to resolve"):
        exact(model(60), [0, 1])


def test_events_against_dense_matrices(sis):
    events = [
        {"at": 0, "add": {"I": 1, "S": -1}},
        {"every": 1, "move": {"from": "I", "to": "S", "fraction": "beta + I / 40"}},
        {"at": 2, "set": {"beta": "beta / 2", "I": "I / 2", "S": "S + floor(I / 2)"}},
    ]
    model = sis("beta * I", parameters={"beta": 0.3}, events=events)

    def treated(beta):
        return binom.pmf(INFECTED, INFECTED[:, None], 1 - beta - INFECTED[:, None] / 40)

    halved = np.eye(SIZE + 1)[(np.arange(SIZE + 1) + 1) // 2]  # a half is rounded up
    at_1 = expm(generator(0.3 * INFECTED))[4] @ treated(0.3)
    at_2 = at_1 @ expm(generator(0.3 * INFECTED)) @ treated(0.3) @ halved
    at_3 = at_2 @ expm(generator(0.15 * INFECTED)) @ treated(0.15)
    expected = [0, at_1[0], at_2[0], at_3[0]]
    assert exact(model, [0, 1, 2, 3]).curve == pytest.approx(expected, abs=ACCURACY)
    assert exact(model, [0, 1, 2], t_end=3).curve == pytest.approx(expected[:3], abs=ACCURACY)


@pytest.mark.parametrize(("together", "removed"), [(True, 0), (False, 0.5 * 0.8)])
def test_moves_in_turn_and_together(build, together, removed):
    moves = [{"from": "E", "to": "I", "fraction": 0.5}, {"from": "I", "to": "Q", "fraction": 0.8}]
    events = [{"at": 0, "move": moves, "together": together}]
    lines = "E -> : E", "I -> : 2 * I"
    model = build({"E": 3, "I": 0, "Q": 0}, *lines, infected=["E", "I"], events=events)
    left = 0.5 * math.exp(-1) + (0.5 - removed) * math.exp(-2)
    expected = [removed**3, (1 - left) ** 3]
    assert exact(model, [0, 1]).curve == pytest.approx(expected, abs=ACCURACY)


def test_an_event_that_removes_the_last_case(dying):
    found = exact(dying(2, events=[{"at": 1, "set": {"I": 0}}]), [0, 0.5, 1, 2])
    assert found.curve == pytest.approx([0, math.expm1(-0.5) ** 2, 1, 1], abs=ACCURACY)
    at_once = exact(dying(2, events=[{"at": 0, "set": {"I": 0}}]), [0, 1])
    assert at_once.curve == pytest.approx([1, 1])


def test_a_trigger_on_the_time_alone(build):
    def model(once):
        events = [{"when": "sin(t) > 0.5", "set": {"g": "2 * g"}, "once": once}]
        return build({"I": 1}, "I -> : g * I", infected=["I"], parameters={"g": 0.1}, events=events)

    first = math.pi / 6
    hazard = 0.1 * first + 0.2 * (8 - first)
    assert exact(model(True), [0, 8]).chance == pytest.approx(-math.expm1(-hazard), abs=ACCURACY)
    hazard += 0.2 * (8 - first - 2 * math.pi)
    assert exact(model(False), [0, 8]).chance == pytest.approx(-math.expm1(-hazard), abs=ACCURACY)


def test_an_empty_spell_before_a_sure_case_is_no_extinction(dying):
    found = exact(dying(1, events=[{"at": 2, "add": {"I": 1}}]), [0, 1, 2, 3])
    expected = [0, 0, 0, math.expm1(-3) * math.expm1(-1)]
    assert found.curve == pytest.approx(expected, abs=ACCURACY)


def test_imports_that_stop_against_a_poisson_process(build):
    """Cases that are there at t, or come later, are Poisson in number."""
    model = build({"I": 0}, " -> I : where(t < 2, 0.4, 0)", "I -> : I", infected=["I"])
    times = np.array([0, 0.5, 1.5, 2, 3])
    past = np.minimum(times, 2)
    remaining = 0.4 * (np.exp(past - times) - np.exp(-times) + 2 - past)
    never = math.exp(-0.8)
    expected = (np.exp(-remaining) - never) / (1 - never)
    assert exact(model, times).curve == pytest.approx(expected, abs=ACCURACY)
    assert exact(model, times[:3], t_end=3).curve == pytest.approx(expected[:3], abs=ACCURACY)


def test_a_first_case_that_may_not_come(build):
    events = [{"at": [1, 2], "move": {"from": "S", "to": "I", "fraction": 0.25}}]
    model = build({"S": 1, "I": 0}, "I -> : I", infected=["I"], events=events)
    first, second = np.array([0.25, 0.75 * 0.25]) / (1 - 0.75**2)
    expected = [0, 0, -first * math.expm1(-0.5), -first * math.expm1(-2) - second * math.expm1(-1)]
    assert exact(model, [0, 1, 1.5, 3]).curve == pytest.approx(expected, abs=ACCURACY)


def test_the_whole_curve_against_gillespie():
    """Hidden stages, seasons, imports, and cases that come back from a compartment of events."""
    model = et.Model(
        compartments={"S": 7, "I": 0, "R": 0, "V": 0},
        infected=["I"],
        transitions=[
            {"from": "S", "to": "I", "rate": "(0.3 * (1 + cos(t)) * I + 0.1 * (t < 1)) * S"},
            {"from": "I", "to": "R", "dwell": {"distribution": "gamma", "shape": 2, "mean": 0.7}},
        ],
        events=[
            {"at": 0.5, "move": {"from": "S", "to": "V", "fraction": 0.3}},
            {"at": 1.5, "set": {"I": "0.6 * I"}, "add": {"S": 2}},
            {"at": [2, 4], "move": {"from": "V", "to": "I", "fraction": 0.1}},
            {"at": 4, "move": {"from": "I", "to": "R", "fraction": 0.5}},
        ],
    )
    row = et.extinction(model, t_end=5, runs=200_000, seed=1, exact=False).rows[0]
    curve = exact(model, row.survival.t).curve
    infected_runs = row.runs * (1 - row.never_infected.simulated)
    # By Dvoretzky, Kiefer and Wolfowitz, the gap passes this once in 16,000.
    allowed = math.sqrt(math.log(2 * 16_000) / (2 * infected_runs))
    assert abs(1 - row.survival.share - curve).max() < allowed


@pytest.mark.parametrize(
    ("infected", "event", "reason"),
    [
        (3, {"when": "I < 2", "set": {"g": 2}}, "waits on the counts"),
        (3, {"at": 1, "set": {"g": "I"}}, "sets one from the counts"),
        (3, {"every": 1, "add": {"I": 1}}, "cases keep arriving"),
        (3, {"at": 1, "add": {"I": -2}}, "out of range"),
        (3, {"at": 1, "move": {"from": "I", "fraction": "I / 2"}}, "out of range"),
        (3, {"at": 1, "set": {"g": -1}}, "negative or not finite"),
        (3, {"every": 1e-4, "set": {"g": 2}}, "events would take too long"),
        (0, {"at": 1, "set": {"g": 2}}, "nobody is infected"),
        (0, {"at": 9, "add": {"I": 1}}, "nobody is infected"),
    ],
)
def test_what_is_refused(build, infected, event, reason):
    keys = {"infected": ["I"], "parameters": {"g": 1}, "events": [event]}
    with pytest.raises(Unavailable, match=reason):
        exact(build({"I": infected}, "I -> : g * I", **keys), [0, 2])


def test_hopeless_work_is_refused_early(sis, monkeypatch):
    works = []
    spend = Budget.spend
    monkeypatch.setattr(Budget, "spend", lambda *given: (works.append(given[1]), spend(*given)))
    for name in ("flu-basque", "host-vector-seasonal"):
        model = et.load(name)
        with pytest.raises(Unavailable, match="too long"):
            exact(model, [0, system_of(model).t_end])
    assert not works
    with pytest.raises(Unavailable, match="too long"):
        exact(sis("1e6 * (2 + cos(t)) * I"), [0, 100])
    assert sum(works) < MOST_WORK / 10


def test_most_states(sis, monkeypatch):
    model = et.load("sir-demography")
    monkeypatch.delattr(answers, "Elimination")
    assert exact(model, [0, 10], most_states=5050).chance == pytest.approx(0.977, abs=5e-4)
    with pytest.raises(Unavailable, match="more than 5,049 states"):
        MasterEquation(system_of(model), 10, most_states=5049)
    with pytest.raises(Unavailable, match="more than 5 states"):
        exact(sis("t * I"), [0, 1], most_states=5)


def test_one_method_answers_where_the_other_refuses(epidemic, monkeypatch):
    model = epidemic("sir", 60, 20, 2)
    late, early = exact(model, [0, 15]), exact(model, [0, 1.5])
    assert early.chance < 1e-4  # too small for the inversion
    with monkeypatch.context() as patch:
        patch.setattr(transient, "MOST_WORK", 1)
        assert exact(model, [0, 15]).chance == pytest.approx(late.chance, abs=2e-8)
    monkeypatch.setattr(answers, "INVERSION_STATES", 1)
    assert exact(model, [0, 1.5]).chance == early.chance
