"""Small inputs with known answers, on every engine and kernel."""

import math
from functools import cache

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import stats

import epitwin as et


def last(model, engine, column, runs, **how):
    return et.simulate(model, engine, runs=runs, seed=1, **{"points": 2, **how})[column][..., -1]


def test_one_infective_recovers(engine, build, has_mean):
    model = build({"I": 1, "R": 0}, "I -> R : I")
    assert has_mean(
        last(model, engine, "I", 5000 if engine == "mesa" else 400_000, t_end=0.1), 0.904837418
    )


@pytest.mark.parametrize("points", [2, 101])
def test_recovery_has_no_time_step_and_a_3_percent_error_would_show(
    engine, build, has_mean, points
):
    def remaining(rate):
        model = build({"I": 1000, "R": 0}, f"I -> R : {rate} * I")
        return last(model, engine, "I", 100, t_end=1, points=points) / 1000

    assert has_mean(remaining(2), 0.135335283)
    assert not has_mean(remaining(2.06), 0.135335283)


def test_a_rate_that_starts_at_zero(engine, build, has_mean):
    births = last(build({"X": 0}, " -> X : 2 * t"), engine, "X", 5000, t_end=3)
    assert has_mean(births, 9)
    assert engine == "ode" or has_mean((births - 9) ** 2, 9)


def test_an_event_stops_births(engine, build, has_mean):
    model = build({"X": 0}, " -> X : k", parameters={"k": 5}, events=[{"at": 2, "set": {"k": 0}}])
    X = et.simulate(model, engine, runs=5000, seed=1, t_end=10, points=6)["X"]
    assert (X[..., 1] == X[..., -1]).all()
    assert has_mean(X[..., -1], 10)


@pytest.mark.parametrize(
    "rate",
    [
        "where(t > 50 and t < 50.1, 100, 0)",
        "interp(t, [49.9, 50, 50.1], [0, 100, 0])",
        "10 / sqrt(pi) / 0.01 * exp(-((t - 50) / 0.01)^2)",
        "where(t - 10 * floor(t / 10) < 0.01, 100, 0)",
    ],
)
def test_a_short_pulse_is_not_stepped_over(engine, build, has_mean, rate):
    runs = 200 if engine == "mesa" else 5000
    assert has_mean(last(build({"X": 0}, f" -> X : {rate}"), engine, "X", runs, t_end=100), 10)


def test_a_seasonal_hazard(engine, build, has_mean):
    model = build({"I": 1000, "R": 0}, "I -> R : (1 + cos(5 * t)) * I")
    assert has_mean(last(model, engine, "I", 100, t_end=2), 1000 * math.exp(-2 - math.sin(10) / 5))


def test_an_empty_compartment_sends_nobody(engine, build):
    runs = et.simulate(build({"S": 5, "V": 0}, "S -> V : 10"), engine, runs=50, seed=1, t_end=100)
    assert runs.values.min() >= 0
    assert runs.values[:, -1] == pytest.approx(np.tile([0, 5], (len(runs.values), 1)))


def test_a_finished_run_returns_zeros(stochastic, build, has_mean):
    runs = et.simulate(
        build({"I": 3}, "I -> : I", infected=["I"]), stochastic, runs=8000, seed=1, t_end=1000
    )
    assert not runs["I"][:, 3:].any()
    assert has_mean(runs.extinction_times, 11 / 6)


def test_a_rate_of_minus_zero_is_zero(engine, build):
    assert not last(build({"X": 0}, " -> X : max(-X, 0)"), engine, "X", 2).any()


@pytest.mark.parametrize("order", [1, -1])
def test_competing_exits(engine, build, has_mean, order):
    model = build({"I": 1000, "R": 0, "D": 0}, *["I -> R : 3 * I", "I -> D : I"][::order])
    assert has_mean(last(model, engine, "D", 150, t_end=50), 250)


def test_flows_balance_the_counts(engine, build):
    model = build({"S": 990, "I": 10}, "S -> I : S * I / N", derived={"N": "S + I"})
    runs = et.simulate(model, engine, runs=30, seed=1, t_end=1, flows=True)
    if engine == "ode":
        assert runs["S->I"][-1] == pytest.approx(16.7236, abs=5e-5)
    else:
        assert (runs["S->I"] == runs["I"] - 10).all()
        assert (runs["I"] == et.simulate(model, engine, runs=30, seed=1, t_end=1)["I"]).all()


def test_awkward_names(engine, build):
    def run(S, E, I, Sa, N, a, b, c):
        lines = (
            f"{S} -> {E} : {b} * {S} * {I} / {N}",
            f"{E} -> {I} : {a} * {E}",
            f"{I} -> {Sa} : {c} * {I}",
        )
        keys = {"parameters": {a: 0.2, b: 0.5, c: 0.1}, "derived": {N: f"{S} + {E} + {I} + {Sa}"}}
        return et.simulate(
            build({S: 95, E: 0, I: 5, Sa: 0}, *lines, **keys), engine, runs=3, seed=1
        ).values

    assert (run("S", "E", "I", "Sa", "N", "lambda", "β", "gamma") == run(*"abcdefgh")).all()


@pytest.mark.parametrize("name", ["sir", "host-vector-seasonal", "host-vector-impulsive"])
def test_a_run_depends_on_the_seed_and_its_number_alone(exact, name):
    model = et.load(name).with_size(100)
    many = et.simulate(
        model, exact, runs=30 if exact == "mesa" else 100, seed=7, t_end=30, points=101
    )
    few = et.simulate(model, exact, runs=10, seed=7, t_end=30, points=11, workers=2)
    assert (few.values == many.values[:10, ::10]).all()
    assert (few.extinction_times == many.extinction_times[:10]).all()
    lasting = [
        run.tobytes()
        for run, end in zip(many.values, many.extinction_times, strict=True)
        if end > 20
    ]
    assert len(set(lasting)) == len(lasting) > 5


def test_explosive_growth_stops_with_a_message(engine, build):
    with pytest.raises(et.ModelError, match=r"runs away|without bound|has passed"):
        et.simulate(build({"X": 1}, " -> X : X * X"), engine, seed=1)


@pytest.mark.parametrize(("start", "rate"), [(7, "5 - X"), (0, "1 / X"), (1, "sqrt(-X)")])
def test_a_bad_rate_is_named_with_the_time_and_state(engine, build, start, rate):
    with pytest.raises(et.ModelError, match=rf'"->X": the rate is .* at t = 0, where X = {start}'):
        et.simulate(build({"X": start}, f" -> X : {rate}"), engine, seed=1)


@pytest.mark.parametrize("lines", [[" -> X : 5 - t"], [" -> X : 1", " -> X : 3.5 - X"]])
def test_a_rate_that_turns_negative_later(engine, build, lines):
    with pytest.raises(et.ModelError, match=r"the rate is -.* at t = [0-9]"):
        et.simulate(build({"X": 0}, *lines), engine, seed=1, points=2)


def test_three_billion(engine, build):
    model = build({"S": 3_000_000_000, "I": 0}, "S -> I : 1e-7 * S")
    if engine == "mesa":
        with pytest.raises(et.ModelError, match=r"limit of 5,000,000 agents.*--engine"):
            et.simulate(model, engine)
        return
    end = et.simulate(model, engine, seed=1, t_end=10).values[0, -1]
    assert end.sum() == pytest.approx(3e9, abs=1e-3)
    assert end[1] == pytest.approx(3000, abs=220)


def test_the_final_size_distribution(stochastic, epidemic):
    @cache
    def law(s, i):  # of the further infections, by first-step analysis
        if i == 0 or s == 0:
            return np.eye(20)[0]
        p = 2 * s / 20 / (2 * s / 20 + 1)
        return p * np.roll(law(s - 1, i + 1), 1) + (1 - p) * law(s, i - 1)

    runs = 20_000 if stochastic == "mesa" else 200_000
    seen = np.bincount(last(epidemic("sir", 20, 1, 2), stochastic, "R", runs).astype(int) - 1)
    assert stats.chisquare(seen, runs * law(19, 1)).pvalue > 1e-4


def test_a_move_is_binomial_and_shows_at_its_own_time(engine, build, has_mean):
    move = {"from": "S", "to": "W", "fraction": 0.3}
    model = build(
        {"S": 200, "W": 0}, "W -> S : 0", events=[{"every": 0.1, "first": 0.3, "move": move}]
    )
    S = et.simulate(model, engine, runs=1000, seed=1, t_end=0.5, points=6)["S"]
    assert (S[..., 2] == 200).all()
    assert has_mean(S[..., 3], 140) and has_mean(S[..., 5], 200 * 0.7**3)
    assert engine == "ode" or has_mean((S[:, 3] - 140) ** 2, 42)


@pytest.mark.parametrize(("once", "resets"), [(False, 3), (True, 1)])
def test_a_threshold_fires_each_time_it_is_reached(engine, build, once, resets):
    event = {"when": "X >= 10", "once": once, "set": {"X": "X - 10", "resets": "resets + 1"}}
    end = et.simulate(
        build({"S": 35, "X": 0, "resets": 0}, "S -> X : S", events=[event]), engine, runs=20, seed=1
    )
    assert end.values[:, -1, 1:] == pytest.approx(
        np.tile([35 - 10 * resets, resets], (len(end.values), 1)), abs=1e-6
    )


def test_an_event_can_set_the_time_of_another(engine, build, has_mean):
    events = [
        {"when": "t >= 2", "set": {"k": 10, "until": "t + 1.5"}},
        {"when": "t >= until", "set": {"k": 0}},
    ]
    model = build(
        {"X": 0},
        " -> X : double",
        parameters={"k": 0, "double": "2 * k", "until": 1e9},
        events=events,
    )
    assert has_mean(last(model, engine, "X", 500, t_end=10), 30)


def test_events_that_never_settle_are_refused(engine, build):
    events = [{"when": "a > 0", "set": {"a": 0}}, {"when": "a < 1", "set": {"a": 1}}]
    with pytest.raises(et.ModelError, match="keep triggering each other"):
        et.simulate(build({"X": 1}, "X -> : X", parameters={"a": 1}, events=events), engine, seed=1)


def test_an_event_cannot_make_a_count_negative(engine, build):
    with pytest.raises(et.ModelError, match="event 1: at t = 1, where X = 3"):
        et.simulate(
            build({"X": 3}, "X -> : 0", events=[{"at": 1, "set": {"X": "X - 5"}}]), engine, seed=1
        )


def test_routing_between_strata(engine, has_mean):
    model = et.Model(
        strata={"age": ["young", "middle", "old"]},
        compartments={"X": {"by": "age", "start": [1000, 0, 0]}},
        transitions=[
            {"from": "X", "to": "X", "rate": "X", "routing": [[0, 1, 0], [0, 0, 1], [0, 0, 0]]}
        ],
    )
    assert has_mean(last(model, engine, "X[middle]", 60, t_end=2), 2000 * math.exp(-2))


def test_the_general_form_needs_enough_individuals(engine):
    model = et.Model(
        compartments={"P": 5, "P2": 0}, transitions=[{"change": {"P": -2, "P2": 1}, "rate": "P"}]
    )
    if engine == "mesa":
        with pytest.raises(et.ModelError, match=r'"P->P2".*`change`'):
            et.simulate(model, engine)
    else:
        assert last(model, engine, "P2", 5) == pytest.approx(2.5 if engine == "ode" else 2)


def test_size_scales_rates_and_thresholds(engine, build):
    model = build({"S": 10, "X": 0}, "S -> X : where(X < 3, 5, 0)").with_size(70)
    assert last(model, engine, "X", 5, t_end=20) == pytest.approx(21, rel=1e-6)


def test_tau_leaping_keeps_the_spread_and_the_risk(epidemic, has_mean):
    I = last(epidemic("sis", 300_000, 200_000, 3), "tau", "I", 3000, t_end=5)
    assert has_mean(I, 200_000 - 0.5)
    assert I.std() == pytest.approx(
        100_000**0.5, rel=0.06
    )  # 4 standard errors, and the method's 1%
    minor = last(epidemic("sir", 10**8, 1, 2), "tau", "R", 3000, t_end=60) < 1e4
    assert has_mean(minor, 0.5)


def test_tau_leaping_keeps_the_spread_where_births_react_faster_than_the_count_turns_over(build):
    model = build({"I": 980_000}, " -> I : 50 * I * (1 - I / 1e6)", "I -> : I")
    I = et.simulate(model, "tau", runs=40, seed=1, t_end=20)["I"][:, 1:]
    assert I.std() == pytest.approx((1e6 / 50) ** 0.5, rel=0.055)  # as above


@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.tuples(*[st.integers(0, 40)] * 3), st.tuples(*[st.floats(0, 3)] * 3), st.integers(0, 2**70)
)
def test_closed_populations_stay_whole_and_conserved(stochastic, build, counts, rates, seed):
    lines = "S -> I : a * S * I / (1 + R)", "I -> R : b * sqrt(I)", "R -> S : c"
    model = build(
        dict(zip("SIR", counts, strict=True)),
        *lines,
        parameters=dict(zip("abc", rates, strict=True)),
    )
    values = et.simulate(model, stochastic, runs=3, seed=seed, t_end=5).values
    assert (values >= 0).all() and (values % 1 == 0).all()
    assert (values.sum(axis=2) == sum(counts)).all()
