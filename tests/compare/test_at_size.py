"""The verdict at the user's size, its cause, and the size that the ODE needs."""

import json

import numpy as np
import pytest
from scipy.linalg import expm

import epitwin as et
from epitwin.compare.convergence.verdicts import on_dying_out

GILLESPIE = {"engines": ["gillespie"], "seed": 1}


def at_own_size(model, **how):
    return et.convergence(model, sizes=[round(model.size)], **GILLESPIE | how)


def test_sir_demography_burns_out_and_needs_eleven_million():
    found = at_own_size(et.load("sir-demography"))
    own = found.at_size
    assert (own.size, own.verdict, own.cause) == (100, "differs", "burn-out")
    assert (found.path.trusted_from, found.path.trusted_by) == (11_000_000, "theory")
    assert (own.size_needed, own.needed_by) == (11_000_000, "theory")
    assert found.trusted_from is None  # which only runs can give
    assert "97.7% of outbreaks burn out by week 10 (exact)" in own.explanation


def test_the_correction_to_the_stationary_means():
    found = et.convergence(
        et.load("sir-demography"), sizes=[100, 30_000], questions="equilibrium", **GILLESPIE
    )
    tiny, row = found.equilibrium.rows
    ode = found.equilibrium.ode
    bias = [30_000 * (row.predicted[name] / ode[name] - 1) for name in "SI"]
    assert bias == pytest.approx([126.6, -32.0], abs=0.05)
    assert row.ci["S"][0] < row.predicted["S"] < row.ci["S"][1]
    assert tiny.predicted is None  # where it would more than double S


def test_the_correction_on_the_path_against_the_master_equation(epidemic):
    size = 400
    model = epidemic("sis", size, 40, 3)
    [row] = at_own_size(model, t_end=4, questions="path", runs=5).path.rows
    i = np.arange(size + 1)
    up, down = 3 * i * (size - i) / size, 1.0 * i
    step = expm(0.04 * (np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)))
    chances, means = np.eye(size + 1)[40], []
    for _ in range(101):
        means.append(chances @ i)
        chances = chances @ step
    ode = et.solve(model, t_end=4)["I"]
    assert row.predicted_gap == pytest.approx(abs(means - ode).max() / ode.max(), rel=0.04)


@pytest.mark.parametrize(
    ("kind", "size", "cases", "beta", "how", "cause"),
    [
        ("sir", 1000, 1, 3, {"t_end": 30}, "fizzle"),
        ("sis", 60, 20, 1.5, {}, "fade-out"),
        ("sis", 100, 33, 1.5, {"t_end": 2}, "bias"),
        ("sir", 10_000, 6, 3, {"t_end": 30}, "timing"),
        ("sis", 1000, 100, 3, {"t_end": 10}, None),
    ],
)
def test_each_cause(epidemic, kind, size, cases, beta, how, cause):
    own = at_own_size(epidemic(kind, size, cases, beta), **how).at_size
    assert (own.verdict, own.cause) == ("differs" if cause else "agrees", cause)
    assert own.size_needed > size if cause else own.size_needed == size


def test_another_ode_is_a_matter_of_structure_and_no_size_will_do():
    sis = et.load("sis")
    own = at_own_size(sis, against=sis.with_parameters(beta=0.375), runs=50).at_size
    assert (own.verdict, own.cause, own.size_needed) == ("differs", "structure", None)


def test_means_that_hold_do_not_excuse_runs_that_die_out():
    model = et.load("dengue-reduced").with_size(50_000)
    found = at_own_size(model, runs=100)
    assert found.path.rows[0].verdict == "agrees"
    assert (found.at_size.verdict, found.at_size.cause) == ("differs", "burn-out")
    assert "The curves alone already hold at your size." in str(found)


def test_a_few_runs_do_not_show_that_few_die_out_unless_theory_agrees():
    assert on_dying_out(0, 30, 0.05, caution=1, expected=None) == "inconclusive"
    assert on_dying_out(0, 30, 0.05, caution=1, expected=0.04) == "inconclusive"
    assert on_dying_out(0, 30, 0.05, caution=1, expected=1e-4) == "agrees"
    assert on_dying_out(0, 72, 0.05, caution=1, expected=None) == "agrees"
    assert on_dying_out(6, 30, 0.05, caution=1, expected=1e-4) == "differs"


def test_the_users_size_is_the_models_own_if_that_is_run():
    how = {"runs": 5, "t_end": 1, "questions": "path", **GILLESPIE}
    assert et.convergence(et.load("sis"), sizes=[300, 1000], **how).at_size.size == 1000
    assert et.convergence(et.load("sis"), sizes=[300, 3000], **how).at_size.size == 300


def test_imported_cases_never_count_as_dying_out(case):
    found = at_own_size(case("imports").with_size(20_000))
    assert found.at_size.verdict == "agrees" and found.path.rows[0].endings is None


def test_a_forced_model_is_compared_over_a_whole_period():
    beta = {"beta": "2 * (1 + 0.3 * cos(2 * pi * t / 5))"}
    keys = {"parameters": {"gamma": 1}, "compartments": {"S": 1000, "I": 1000}, "t_end": 20}
    model = et.Model(extends="sis", derived=beta, **keys)
    long_run = at_own_size(model, runs=100).equilibrium
    curve = et.solve(model, points=2001)["I"]
    assert (long_run.kind, long_run.verdict) == ("last period", "agrees")
    assert long_run.ode["I"] == pytest.approx(curve[-500:].mean(), rel=1e-4)
    assert abs(long_run.ode["I"] / curve[-1] - 1) > 0.05


def test_runs_go_on_only_while_the_question_is_open(epidemic):
    model = epidemic("sis", 100, 5, 3)  # whose largest gap is 7.19%
    runs = [
        at_own_size(model, t_end=5, questions="path", tolerance=tolerance).path.rows[0].runs
        for tolerance in (0.2, 0.08)
    ]
    assert runs[0] == 1000 < runs[1]


def test_tau_leaping_goes_where_gillespie_cannot_and_says_so():
    found = et.convergence(et.load("dengue-reduced"), questions="equilibrium", seed=1)
    top = found.equilibrium.rows[-1]
    assert (found.verdict, top.engine) == ("agrees", "tau") and top.size > 1e8
    assert "tau-leaping (approximate) reaches the ODE's equilibrium" in str(found)


def test_a_size_beyond_exact_runs_is_leapt_and_agents_are_checked_at_a_smaller_one():
    found = et.convergence(et.load("sir").with_size(10**9), seed=1)
    assert found.at_size.verdict == found.verdict == "agrees"
    assert {row.engine for row in found.path.rows} == {"tau"}
    [test] = found.engines
    assert test.size < 100_000 and test.verdict == "no difference found"


def test_tables_wait_for_verbose(cli):
    line = "compare sis --sizes 1000,500000 --engines tau --runs 8 --t-end 5 --seed 1"
    short, long = cli(line)[1], cli(f"{line} --verbose")[1]
    assert len(short.splitlines()) <= 5 and long.startswith(short)
    assert "500,000" in long[len(short) :] and "e+0" not in long
    assert json.loads(cli(f"{line} --verbose --json")[1])["at_size"]["size"] == 1000


@pytest.mark.parametrize(
    "events", [[], [{"at": 500, "move": {"from": "S", "to": "R", "fraction": 0.01}}]]
)
@pytest.mark.slow
def test_a_brief_epidemic_is_not_lost_in_a_very_long_time(events):
    model = et.Model(extends="sir", events=events, start={"I": 5})
    usual, long = (at_own_size(model, t_end=t_end, runs=2000) for t_end in (200, 1e6))
    assert abs(long.path.rows[0].gap) == pytest.approx(abs(usual.path.rows[0].gap), rel=0.1)
    assert long.at_size.cause == usual.at_size.cause == "timing"
