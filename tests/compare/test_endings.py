"""How an infection ends, in the runs and by branching along the ODE's path."""

import math

import pytest
from scipy.integrate import quad

import epitwin as et


def row(model, runs=1, **how):
    return et.extinction(model, runs=runs, seed=1, **{"exact": False} | how).rows[0]


def shares(found):
    return {name: ending.simulated for name, ending in vars(found.endings).items()}


def is_near(ending, chance):
    """Within about 4 standard errors."""
    return abs(ending.simulated - chance) < ending.ci[1] - ending.ci[0]


def seasonal_sis(size, cases, delay=0, **keys):
    return et.Model(
        extends="sis",
        parameters={"gamma": 1},
        derived={"beta": f"1.5 * (1 + 0.8 * cos(2 * pi * (t + {delay}) / 20))"},
        compartments={"S": size - cases, "I": cases},
        **keys,
    )


@pytest.mark.parametrize(
    ("size", "chance"),
    [(300_000, 0.9202), (1_000_000, 0.7578), (3_000_000, 0.4352), (10_000_000, 0.0625)],
)
def test_burn_out_before_the_second_wave(size, chance):
    found = row(et.load("sir-demography").with_size(size), 1000, t_end=50, engine="tau")
    assert found.extinct_by.approximate == pytest.approx(chance, abs=1e-4)
    assert found.extinct_by.method == "branching along the ODE's path"
    assert found.endings.burn_out.approximate == pytest.approx(chance, abs=1e-4)
    assert is_near(found.endings.burn_out, chance)
    assert found.endings.burn_out.simulated == found.extinct_by.simulated


def test_where_the_trough_holds_one_case_most_runs_still_die_out():
    found = row(et.load("sir-demography").with_size(280_000), 500, engine="tau")
    assert found.extinct_by.approximate == pytest.approx(0.925, abs=0.001)
    assert is_near(found.endings.burn_out, 0.925)


ARRIVALS = [(0, 0.434489), (5, 0.989121), (10, 0.957513), (15, 0.544747)]


@pytest.mark.parametrize(("time", "chance"), ARRIVALS)
def test_one_case_in_each_season(time, chance):
    shifted = seasonal_sis(10**9, 1, delay=time)
    arriving = seasonal_sis(10**9, 0, events=[{"at": time, "add": {"I": 1}}])
    for model in (shifted, arriving):
        found = row(model, t_end=80, engine="tau")
        assert found.minor_outbreak.branching == pytest.approx(chance, abs=1e-6)
        assert found.extinct_by.approximate == pytest.approx(chance, abs=2e-6)


def test_exact_approximate_and_simulated_under_seasons():
    found = row(seasonal_sis(100, 10), 4000, t_end=40, exact=True)
    assert found.extinct_by.exact == pytest.approx(0.978600, abs=1e-6)
    assert found.extinct_by.approximate == pytest.approx(0.9786, abs=0.005)
    assert is_near(found.endings.burn_out, 0.9786)


def test_a_lockdown_and_a_cull_against_kendalls_formula(build):
    events = [
        {"at": 1, "set": {"beta": 0.5}, "move": {"from": "I", "to": "R", "fraction": 0.4}},
        {"at": 3, "set": {"beta": 2}},
    ]
    lines = "S -> I : beta * S * I / 1e9", "I -> R : I"
    keys = {"parameters": {"beta": 2}, "events": events, "infected": ["I"]}
    model = build({"S": 1e9, "I": 2, "R": 0}, *lines, **keys)

    def mean(t):
        return math.exp(t) if t < 1 else 0.6 * math.exp(1 - (min(t, 3) - 1) / 2 + max(t - 3, 0))

    deaths = quad(lambda t: 1 / mean(t), 0, 50, points=[1, 3])[0] + 1 / mean(1) - 1 / math.e
    found = row(model, 4000, t_end=14, engine="tau")
    assert found.minor_outbreak.branching == pytest.approx((deaths / (1 + deaths)) ** 2, abs=1e-5)
    assert is_near(found.endings.fizzle, found.minor_outbreak.branching)


def test_a_closed_epidemic_leads_with_taking_off(epidemic):
    result = et.extinction(epidemic("sir", 100, 1, 2), runs=4000, seed=1)
    found = result.rows[0]
    assert is_near(found.endings.fizzle, 0.520637)
    minor = found.minor_outbreak.simulated
    assert list(shares(found).values()) == pytest.approx([minor, 0, 0, 1 - minor])
    first_line = str(result).splitlines()[0]
    assert "an outbreak takes off" in first_line and "exactly 47.9%" in first_line


def test_fade_out_gets_no_approximation(epidemic):
    found = row(epidemic("sis", 40, 13, 1.5), 1000, t_end=30)
    assert shares(found)["fade_out"] == found.extinct_by.simulated > 0.3
    assert found.extinct_by.approximate is found.extinct_by.method is None
    assert "fade out" in found.extinct_by.approximate_reason


def test_fizzle_and_fade_out_in_one_model(epidemic):
    found = row(epidemic("sis", 100, 1, 1.6), 4000, t_end=2000)
    assert found.endings.fizzle.simulated == pytest.approx(1 / 1.6, abs=0.05)
    assert shares(found)["fade_out"] > 0.02 and shares(found)["burn_out"] == 0


def test_below_the_threshold_every_run_ends_with_the_ode(case):
    assert shares(row(case("dying"), 200, t_end=3000))["with_the_ode"] == 1


@pytest.mark.parametrize("events", [[], [{"at": 2, "set": {"beta": 0.045}}]])
def test_a_trough_after_t_end_still_makes_it_a_burn_out(events):
    found = row(et.Model(extends="sir-demography", events=events), 500, t_end=6)
    assert shares(found)["burn_out"] == found.extinct_by.simulated > 0.3


def test_endings_are_shares_of_all_runs(build):
    lines = " -> I : where(t < 1, 1, 0)", "I -> : I"
    found = row(build({"I": 0, "S": 10}, *lines, infected=["I"]), 500, t_end=50)
    assert sum(shares(found).values()) == pytest.approx(1 - found.never_infected.simulated)
    assert "from outside" in found.extinct_by.approximate_reason


def test_a_start_at_the_equilibrium_is_no_critical_branching_process(epidemic):
    found = row(epidemic("sis", 2000, 1000, 2), t_end=1000)
    assert found.extinct_by.approximate < 1e-6


def test_ripples_do_not_hide_a_fade_out_from_the_theory():
    pulses = [{"every": 30, "move": {"from": "S", "to": "R", "fraction": 0.5}}]
    rates = {"beta": 0.6, "gamma": 0.2, "omega": 0.02}
    model = et.Model(extends="sirs", parameters=rates, events=pulses, size=2000)
    found = row(model, 400, t_end=400)
    assert found.extinct_by.simulated > 0.02 and found.extinct_by.approximate is None


def test_outbreaks_that_a_lockdown_ends_are_not_minor_by_branching():
    events = [{"at": 10, "set": {"beta": 0.05}}, {"at": 50, "set": {"beta": 0.5}}]
    keys = {"parameters": {"beta": 0.5, "gamma": 0.2}, "compartments": {"S": 9990, "I": 10}}
    found = row(et.Model(extends="sir", events=events, **keys), 400)
    assert found.minor_outbreak.branching is found.endings.fizzle.approximate is None
    assert shares(found)["burn_out"] > 0.5


def test_a_run_that_never_reached_the_endemic_state_did_not_fade_out_of_it(build):
    lines = "S -> I : 6.25 * S * (I / 100) ** 2", "I -> S : I"
    found = row(build({"S": 78, "I": 22}, *lines, infected=["I"], t_end=50), 400)
    assert shares(found)["fizzle"] == found.extinct_by.simulated > 0.2


def test_an_end_before_the_outbreak_has_grown_still_shows_fizzles():
    found = row(et.Model(extends="sir", t_end=2, start={"I": 1}), 400)
    assert shares(found)["fizzle"] == found.extinct_by.simulated > 0.1
