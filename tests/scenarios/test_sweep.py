"""True peaks, and a user's names beside ours."""

import math
from functools import cache

import numpy as np
import pytest

import epitwin as et


@pytest.mark.parametrize(("beta", "t_end"), [(3, 1000), (0.3, 200), (30, 1e5)])
def test_the_peak_of_the_ode_is_not_read_off_the_output_times(beta, t_end):
    R0 = beta / 0.1
    peak = et.sweep(et.load("sir"), {"beta": [beta]}, t_end=t_end, points=2)["peak"]
    assert peak == pytest.approx([1000 - 1000 / R0 * (1 + math.log(0.99 * R0))], rel=1e-7)


def test_nor_is_the_peak_of_a_run(stochastic, epidemic):
    @cache
    def peak(s, i, most):  # by first-step analysis
        if i == 0:
            return most
        p = 2 * s / 20 / (2 * s / 20 + 1)
        rise = p * peak(s - 1, i + 1, max(most, i + 1)) if s else 0
        return rise + (1 - p) * peak(s, i - 1, most)

    runs = 2000 if stochastic == "mesa" else 100_000
    how = {"engine": stochastic, "runs": runs, "seed": 1, "points": 2}
    swept = et.sweep(epidemic("sir", 20, 1, 2), {"beta": [2]}, **how)
    assert abs(swept["peak"] - peak(19, 1, 1)) < 4 * swept["peak_sd"] / runs**0.5


@pytest.mark.parametrize(
    ("event", "peak"),
    [({"when": "I >= 30", "set": {"I": 0}}, 30), ({"at": 100, "set": {"I": 900}}, 900)],
)
def test_a_peak_at_an_event(engine, build, event, peak):
    model = build({"I": 1}, " -> I : k", parameters={"k": 1}, infected=["I"], events=[event])
    assert et.sweep(model, {"k": [1]}, engine=engine, runs=9, seed=1)["peak"] == pytest.approx(peak)


@pytest.mark.parametrize("engine", ["ode", "gillespie"])
def test_a_users_names_never_collide_with_ours(build, engine):
    counts = {"R0": 990, "peak": 10, "extinct": 0, "R0_sd": 7}
    lines = "R0 -> peak : beta_low * R0 * peak / 1000", "peak -> extinct : peak_high * peak"
    model = build(counts, *lines, parameters={"beta_low": 0, "peak_high": 1}, infected=["peak"])
    swept = et.sweep(model, {"beta_low": [0, 3], "peak_high": [1]}, engine=engine, seed=1)
    assert swept["(R0)"].ravel() == pytest.approx([0, 3])
    at_rest = [swept[name][0, 0] for name in ("R0", "(peak)", "extinct", "R0_sd")]
    assert at_rest == pytest.approx([990, 10, 10, 7])
    frame = swept.to_frame()
    assert frame.columns.is_unique and frame["peak_high"].tolist() == [1, 1]
    assert str(swept).splitlines()[1].split()[:3] == ["beta_low", "peak_high", "(R0)"]
    assert "R0_sd" in str(swept)


def test_a_parameter_may_be_named_R0():
    swept = et.sweep(et.Model(extends="sir", parameters={"R0": 1, "beta": "R0 / 5"}), {"R0": [2]})
    assert swept["R0"] == pytest.approx([4])
    assert [(row["R0"], row["(R0)"]) for row in swept.to_dict()["rows"]] == [(2, pytest.approx(4))]


def test_our_columns_give_way_in_every_table(build):
    model = build({"run": 9, "kind": 1, "stable": 0}, "run -> stable : run")
    assert list(et.solve(model).to_frame()) == ["(run)", "t", "run", "kind", "stable"]
    assert list(et.analyze(model).to_frame()) == ["(kind)", "(stable)", "run", "kind", "stable"]


def test_a_start_that_follows_what_is_varied_is_shown():
    swept = et.sweep(
        et.Model(extends="sir", parameters={"n": 1}, compartments={"I": "n"}), {"n": [1, 5]}
    )
    assert swept.start is None and "from S = 990, I = 1, R = 0 to S = 990, I = 5" in str(swept)


def test_a_point_with_too_many_stages_has_no_R0():
    stay = {"distribution": "gamma", "mean": 10, "shape": "k"}
    recovery = {"name": "recovery", "from": "I", "to": "R", "dwell": stay}
    model = et.Model(extends="sir", parameters={"k": 1}, transitions=[recovery])
    R0 = et.sweep(model, {"k": [501, 1, 502]}, t_end=0.01)["R0"]
    assert R0.tolist() == pytest.approx([np.nan, 3, np.nan], nan_ok=True)
