"""Continuous quantities on every engine, against closed forms."""

import math
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import binom

import epitwin as et

# Every model here has an event, so that they all share one compilation of each kernel.
IDLE = [{"at": 1e6, "add": {"S": 1}}]


def level(start=0):
    return {"start": start, "continuous": True}


@pytest.fixture(params=["gillespie", "mesa", "tau"])
def stochastic(request):
    return request.param


@pytest.fixture
def water(build):
    """Somebody is there too, since runs need something that is left to chance."""

    def model(quantities, *lines, events=IDLE, **keys):
        return build({"S": 3, "R": 0} | quantities, "S -> R : S", *lines, events=events, **keys)

    return model


@pytest.fixture
def reservoir(cases):
    keys = tomllib.loads((cases / "reservoir.toml").read_text())
    keys["compartments"]["W"] = level()
    return keys | {"events": IDLE}


def test_it_is_not_rounded_and_not_counted(stochastic, water):
    model = water({"W": level(0.4)}, "W -> : 0.5 * W", " -> W : 0.01")
    assert model.size == 3
    runs = et.simulate(model, stochastic, runs=3, seed=1, t_end=20, points=41, flows=True)
    expected = 0.02 + 0.38 * np.exp(-0.5 * runs.t)
    assert np.allclose(runs["W"], expected, rtol=1e-7, atol=0)
    assert np.allclose(runs["W->"], 0.4 + 0.01 * runs.t - expected, rtol=1e-7)
    assert runs.start == {"S": 3, "R": 0, "W": 0.4}


def test_it_follows_the_counts_and_adds_no_noise_of_its_own(stochastic, water, has_mean):
    """W gains the time that each of three spends in S, which is exponential."""
    model = water({"W": level()}, " -> W : S")
    W = et.simulate(model, stochastic, runs=300, seed=1, t_end=40, points=2)["W"][:, -1]
    assert has_mean(W, 3) and has_mean((W - 3) ** 2, 3)


@pytest.mark.parametrize(("engine", "size"), [("gillespie", 50), ("mesa", 8), ("tau", 10**6)])
def test_a_hazard_follows_it(engine, size, build, has_mean):
    model = build({"S": size, "I": 0, "W": level(0.7)}, "S -> I : S * W", "W -> : W", events=IDLE)
    I = et.simulate(model, engine, runs=200, seed=1, t_end=2, points=2)["I"][:, -1]
    chance = 1 - math.exp(-0.7 * (1 - math.exp(-2)))
    assert has_mean(I, size * chance)
    assert has_mean((I - size * chance) ** 2, size * chance * (1 - chance))


def test_leaps_follow_an_epidemic_that_goes_through_it(reservoir, has_mean):
    model = et.Model(**reservoir).with_size(10**6)

    def drift(t, y):
        S, I, W = y
        return [-0.04 * S * W, 0.04 * S * W - 0.2 * I, 0.01 * I - W]

    expected = 1000 * solve_ivp(drift, (0, 50), [999, 1, 0], rtol=1e-10, atol=1e-12).y[:, -1]
    runs = et.simulate(model, "tau", runs=40, seed=1, t_end=50, points=2)
    assert all(has_mean(runs[name][:, -1], end) for name, end in zip("SIW", expected, strict=True))


def test_events_set_it_move_it_and_are_triggered_by_it(stochastic, water):
    events = [
        {"when": "W < 0.25", "once": True, "set": {"then": "t"}, "add": {"W": 0.35}},
        {"at": 1, "move": {"from": "W", "to": "V", "fraction": 0.5}},
        {"at": 2, "move": {"from": "V", "count": 0.01}},
    ]
    keys = {"parameters": {"then": 0}, "derived": {"fired": "then"}, "ratios": ["fired"]}
    model = water({"W": level(0.5), "V": level()}, "W -> : W", events=events, **keys)
    runs = et.simulate(model, stochastic, runs=2, seed=1, t_end=2, points=2)
    assert np.allclose(runs["fired"][:, -1], math.log(2), rtol=1e-7)
    assert np.allclose(runs["W"][:, -1], 0.6 * math.exp(-2), rtol=1e-7)
    assert np.allclose(runs["V"][:, -1], 0.6 * math.exp(-1) - 0.01, rtol=1e-7)


def test_an_empty_one_sends_on_only_what_it_receives(stochastic, water):
    quantities = {"A": level(1), "B": level(), "C": level()}
    model = water(quantities, " -> A : 0.25", "A -> B : 0.75", "B -> C : 2")
    runs = et.simulate(model, stochastic, seed=1, t_end=4, points=5)
    assert np.allclose(runs["A"], [1, 0.5, 0, 0, 0], atol=1e-7) and not runs["B"].any()
    assert np.allclose(runs["C"], [0, 0.75, 1.5, 1.75, 2], atol=1e-7)


def test_a_narrow_pulse_is_not_stepped_over(stochastic, water):
    pulses = "where(50 < t < 50.01, 100, 0) + exp(-((t - 80) / 0.02) ** 2)"
    runs = et.simulate(water({"W": level(1)}, f" -> W : {pulses}"), stochastic, seed=1, points=2)
    assert runs["W"][0, -1] == pytest.approx(2 + 0.02 * math.pi**0.5, rel=1e-6)


def test_peaks_and_integrals_follow_it_between_firings(stochastic, water):
    """V is t exp(-t), which is above 0.3 from 0.489402 to 1.781337."""
    model = water({"W": level(1), "V": level()}, "W -> V : W", "V -> : V", t_end=30)
    outcomes = {"top": "peak(V)", "area": "integral(V)", "long": "integral(V > 0.3)"}
    [row] = et.risk(model, outcomes=outcomes, engine=stochastic, runs=4, seed=1).rows
    found = [row.outcomes[name].mean for name in outcomes]
    assert found == pytest.approx([1 / math.e, 1, 1.781337 - 0.489402], rel=2e-5)


@pytest.mark.parametrize("engine", ["gillespie", "mesa"])
def test_a_run_owes_nothing_to_its_output_times(engine, reservoir):
    model = et.Model(**reservoir).with_start(I=20)
    few, many = (et.simulate(model, engine, runs=2, seed=1, t_end=9, points=n) for n in (2, 58))
    assert np.array_equal(few.values[:, -1], many.values[:, -1]) and few["R"][:, -1].all()


def test_an_infection_is_gone_with_the_last_case_that_it_causes(build, has_mean):
    """Nearly all of the water's hazard of 0.6 comes after t_end."""
    counts = {"S": 100, "I": 0, "W": level(0.6)}
    lines = "S -> I : 0.0001 * S * W", "I -> : 1000 * I", "W -> : 0.01 * W"
    model = build(counts, *lines, infected=["I", "W"], events=IDLE)
    times = et.simulate(model, runs=2000, seed=1, t_end=0.01, points=2).extinction_times
    assert has_mean(times == 0, math.exp(-0.6)) and has_mean(np.isinf(times), 1 - math.exp(-0.6))


def test_half_of_the_outbreaks_through_water_are_minor(reservoir):
    """A case infects in proportion to its time, so its offspring are geometric, with mean 2."""
    [row] = et.extinction(et.Model(**reservoir), runs=600, seed=1, t_end=150).rows
    assert row.minor_outbreak.branching == pytest.approx(1 / 1.998)
    assert abs(row.minor_outbreak.simulated - 1 / 1.998) < 4 * 0.5 / 600**0.5
    assert "continuous" in row.extinct_by.reason


def test_branching_in_time_gives_the_same_chance(reservoir):
    """Rules that change only in name, with 0.05 in the water: it causes 1.998 cases on average."""
    reservoir["compartments"]["W"] = level(0.05)
    reservoir["transitions"][-1]["rate"] = "W * (1 + 1e-9 * sin(t / 50))"
    [row] = et.extinction(et.Model(**reservoir), runs=8, seed=1).rows
    q = 1 / 1.998
    assert row.minor_outbreak.branching == pytest.approx(q * math.exp(-1.998 * (1 - q)), rel=1e-4)


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_its_unit_changes_no_answer(build, unit):
    """An event spills enough to cause 0.8 cases on average, and R0 is 2."""
    lines = f"S -> I : 0.04 * S * W / {unit}", "I -> : 0.2 * I", f" -> W : 0.01 * {unit} * I"
    counts = {"S": 1000, "I": 0, "W": level(0.02 * unit)}
    model = build(counts, *lines, "W -> : W", infected=["I", "W"], events=IDLE)
    assert pytest.approx(2) == et.analyze(model).R0
    [row] = et.extinction(model, runs=8, seed=1).rows
    assert row.minor_outbreak.branching == pytest.approx(math.exp(-0.4))


def test_a_spill_that_infects_nobody_is_an_infection_that_ends_at_once(water):
    events = [{"at": 5, "add": {"W": 0.01}}]
    model = water(
        {"I": 0, "W": level()}, "S -> I : 0 * W", "W -> : W", infected=["I", "W"], events=events
    )
    assert et.simulate(model, seed=1).extinction_times.tolist() == [5]


def test_one_that_rests_on_a_threshold_is_refused(water):
    with pytest.raises(et.ModelError, match="rests on a threshold"):
        et.simulate(water({"W": level()}, " -> W : 2 * (W < 1)", "W -> : 1"), seed=1)


def test_the_filter_follows_it_and_the_exact_likelihood_declines(build):
    """Each of 10 is infected by t with chance 1 - exp(-0.7 (1 - exp(-t)))."""
    model = build({"S": 10, "I": 0, "W": level(0.7)}, "S -> I : S * W", "W -> : W", events=IDLE)
    data = pd.DataFrame({"t": [1, 3], "cases": [3, 5]})
    how = {"observe": {"I": "cases"}, "likelihood": "exact"}
    left = np.exp(-0.7 * (1 - np.exp(-data["t"].to_numpy())))
    expected = binom.logpmf(3, 10, 1 - left[0]) + binom.logpmf(2, 7, 1 - left[1] / left[0])
    found = et.log_likelihood(model, data, particles=8000, seed=1, **how)
    assert abs(found - expected) < 4 * (6 / 8000) ** 0.5  # each row keeps about a quarter
    with pytest.raises(et.ModelError, match="W is continuous"):
        et.log_likelihood(model, data, particles=None, **how)


def test_validation_tests_the_counts_and_passes_over_it(water):
    model = water({"W": level(0.4)}, "W -> : W", t_end=2)
    result = et.validate(model, et.simulate(model, runs=60, seed=1, points=3), seed=2)
    assert result.verdict != "differs" and "passed over W" in result.understood


def test_a_coarse_quantity_brings_a_warning_until_it_is_declared(case, reservoir, build):
    with pytest.warns(et.ModelWarning, match="count W in whole units.*continuous = true"):
        case("reservoir")
    with pytest.warns(et.ModelWarning, match="its start is no whole number"):
        build({"S": 9, "I": 1, "A": 0.3}, "S -> I : A * S", "A -> : A")
    reservoir["compartments"]["W"] = {"start": 0, "continuous": False}
    assert et.Model(**reservoir).size == case("cholera").size


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"population": ["S", "W"]}, "W is continuous, so it holds no individuals"),
        ({"transitions": [{"from": "S", "to": "W", "rate": 1}]}, "no individual can come"),
        ({"transitions": [{"change": {"S": 1, "W": -1}, "rate": 1}]}, "no individual can come"),
        ({"events": [{"at": 1, "move": {"from": "S", "to": "W", "count": 1}}]}, "only one of"),
    ],
)
def test_it_is_kept_apart_from_individuals(reservoir, keys, message):
    with pytest.raises(et.ModelError, match=message):
        et.Model(**reservoir | keys)


def test_runs_with_nothing_left_to_chance_are_refused(stochastic, build):
    model = build({"S": level(9), "I": level(1)}, "S -> I : S * I", infected=["I"])
    with pytest.raises(et.ModelError, match="nothing is left to chance"):
        et.simulate(model, stochastic)
