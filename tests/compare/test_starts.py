"""Imported cases, runs in which nobody is infected, and the start that each answer used."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

import epitwin as et

GILLESPIE = {"engines": ["gillespie"], "seed": 1}


def importing(rate="0.0002 * S", **keys):
    route = {"name": "import", "from": "S", "to": "I", "rate": rate}
    counts = {"compartments": {"S": 200, "I": 0}, "parameters": {"beta": 0.05}}
    return et.Model(extends="sis", transitions=[route], **counts | keys)


def chain(imported):
    """The generator of the number infected in `importing`."""
    i = np.arange(201)
    up, down = (0.05 * i / 200 + 0.0002 * imported) * (200 - i), 0.1 * i
    return np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)


def covers(share, exact):
    """Within about 4 standard errors."""
    return abs(share.simulated - exact) < share.ci[1] - share.ci[0]


def test_compare_takes_plain_means_where_cases_are_imported(case):
    result = et.convergence(case("imports"), sizes=[200], runs=20_000, **GILLESPIE)
    [row] = result.equilibrium.rows
    assert result.verdict == "agrees" and row.extinct == result.path.rows[0].extinct == 0
    assert row.mean["I"] == pytest.approx(0.786105, abs=np.diff(row.ci["I"])[0])
    assert row.time_without_infection == pytest.approx(0.5764, abs=0.006)  # 4 standard errors
    assert "an empty spell is no extinction" in str(result)


def test_extinction_sets_apart_the_runs_that_were_never_infected(stochastic, case):
    runs = 600 if stochastic == "mesa" else 20_000
    result = et.extinction(case("imports"), t_end=10, runs=runs, seed=1, engine=stochastic)
    [row], empty = result.rows, [expm(t * chain(1))[0, 0] for t in np.linspace(0, 10, 11)]
    assert covers(row.never_infected, math.exp(-0.4))
    assert covers(row.imports.infected_at_the_end, 1 - empty[-1])
    assert covers(row.imports.time_without_infection, np.trapezoid(empty) / 10)
    assert row.extinct_by.simulated is row.mean_time.restricted is row.minor_outbreak.ci is None
    assert "were never infected" in str(result)


@pytest.mark.parametrize(
    "model",
    [
        importing("where(t < 20, 0.0002, 0) * S"),
        importing(
            "x * S", parameters={"beta": 0.05, "x": 2e-4}, events=[{"at": 20, "set": {"x": 0}}]
        ),
    ],
)
def test_once_imports_stop_the_last_empty_spell_is_an_extinction(stochastic, model):
    runs = 600 if stochastic == "mesa" else 20_000
    [row] = et.extinction(model, t_end=30, runs=runs, seed=1, engine=stochastic).rows
    never, empty = math.exp(-0.8), (expm(20 * chain(1)) @ expm(10 * chain(0)))[0, 0]
    assert covers(row.never_infected, never) and row.imports is None
    assert covers(row.extinct_by, (empty - never) / (1 - never))


def test_a_case_that_an_event_brings_back(stochastic, build, has_mean):
    model = build({"I": 1}, "I -> : I", infected=["I"], events=[{"at": 50, "add": {"I": 1}}])
    assert has_mean(et.simulate(model, stochastic, runs=500, seed=1).extinction_times, 51)
    weekly = build({"I": 1}, "I -> : I", infected=["I"], events=[{"every": 7, "add": {"I": 1}}])
    assert np.isinf(et.simulate(weekly, stochastic, runs=20, seed=1).extinction_times).all()


def test_a_case_that_a_users_rule_brings():
    class Visitor(et.AgentModel):
        def __init__(self, model, rng):
            super().__init__(model, rng)
            for day in (5, 150):
                self.after(day, self.move, self.agents.select(at_most=1)[0], "I")

    model = et.load("sis").with_parameters(beta=0, gamma=1).with_size(10).with_start(I=0)
    with pytest.warns(et.ModelWarning, match="brings cases back"):
        [row] = et.extinction(model, engine=Visitor, runs=20, seed=1).rows
    assert 150 < row.mean_time.simulated < 153


def test_a_case_that_rounds_to_nobody_gives_no_risk(cli, cases):
    code, out, err = cli(f"extinction {cases / 'late-arrival.toml'} --size 400 --out report")
    assert code == 0 and "add = { I = 1 }" in err and "no risk figure" in out and "%" not in out


@pytest.mark.parametrize("size", [40, 400, 4000])
def test_add_brings_one_case_at_any_size(engine, size):
    keys = {"compartments": {"S": 1000, "I": 0}, "events": [{"at": 10, "add": {"I": 1}}]}
    model = et.Model(extends="sir", size=size, **keys)
    assert et.simulate(model, engine, seed=1, t_end=10, points=3)["I"].ravel().tolist() == [0, 0, 1]


def test_no_verdict_comes_from_runs_in_which_nobody_was_infected(cli):
    code, out, _ = cli("compare sir --sizes 20")
    assert code == 0 and out.startswith("sir: no verdict") and "--start I=1" in out
    with pytest.warns(et.ModelWarning, match="round to nobody"):
        result = et.convergence(et.load("sir"), sizes=[20, 2000], runs=20, **GILLESPIE)
    assert [row.size for row in result.path.rows] == [2000]
    assert [row.runs for row in result.equilibrium.rows] == [0, 20]
    rare = et.convergence(importing("1e-12 * S"), sizes=[200], runs=20, **GILLESPIE)
    assert rare.verdict == "inconclusive" and not rare.path.rows


def test_a_size_from_theory_says_that_it_multiplies_the_first_case():
    model = et.load("sir").with_size(100).with_start(I=1)
    result = et.convergence(model, sizes=[100], runs=100, **GILLESPIE)
    assert "With the first cases multiplied too" in str(result)


def test_a_sweep_gives_no_risk_where_nobody_was_infected():
    with pytest.warns(et.ModelWarning, match="round to nobody"):
        swept = et.sweep(et.load("sir").with_size(20), {"beta": [0.3]}, engine="gillespie", seed=1)
    assert np.isnan(swept["extinct"]).all()


@pytest.mark.parametrize("keys", [{}, {"events": [{"at": 5, "set": {"beta": 0.09}}]}])
def test_runs_that_die_out_with_the_ode_have_not_parted_from_it(cases, keys):
    model = et.Model(extends=str(cases / "dying.toml"), **keys)
    result = et.convergence(model, sizes=[1000], runs=100, **GILLESPIE)
    assert result.path.rows[0].extinct_early == 0 < result.path.rows[0].extinct
    assert "dies out too" in str(result) and "goes on" not in str(result)


@pytest.mark.parametrize(
    ("size", "beta", "split"),
    [
        (5, 3, False),
        (8, 10, False),
        (30, 3, True),
        (100, 1.1, False),
        (100, 0.9, False),
        (100, 2, True),
    ],
)
def test_outbreaks_are_split_only_where_there_are_two_kinds(epidemic, size, beta, split):
    result = et.extinction(epidemic("sir", size, 1, beta), runs=100, seed=1)
    minor, law = result.rows[0].minor_outbreak, result.rows[0].final_size.exact
    assert ("are minor" in str(result)) == (minor.exact is not None) == split
    assert split == (minor.threshold < size - 1 and law[minor.threshold :].argmax() > 0) or size < 9


def test_the_later_start_wins(case):
    model = case("commuters").with_start(I=2).with_start(**{"I[town]": 3})
    assert (model.start["I[town]"], model.start["I[farm]"]) == (3, 2)
    assert (model.with_start(I=1).start["I[town]"], model.with_start(I=1).start["I[farm]"]) == (
        1,
        1,
    )


@pytest.mark.parametrize(
    "line",
    [
        "run {} --out x.csv",
        "run {} --runs 2 --summary --out x.csv",
        "analyze {}",
        "extinction {} --runs 2 --no-exact --t-end 1",
        "compare {} --runs 2 --sizes 1000 --engines gillespie --t-end 1",
        "sweep {} --vary gamma=0.1 --t-end 1",
    ],
)
def test_every_answer_states_its_start(cli, cases, line):
    line = line.format(f"{cases / 'commuters.toml'} --start I=1")
    code, out, err = cli(line)
    assert code == 0 and "I[town] = 1, I[farm] = 1" in out and "--start I=1,0" in err
    assert '"I[town]": 1' in cli(f"{line} --json")[1].split('"start": ')[1]


@pytest.mark.parametrize(
    "force", ["1 - S / N", "(N - S) / N", "1 - S / max(N, 1)", "-log(exp(S / N - 1))", "1 - S / 20"]
)
def test_a_force_that_only_cancels_to_zero_imports_nobody(build, force):
    def mean_time(force):
        lines = f"S -> I : 1.2 * S * ({force})", "I -> S : I"
        model = build({"S": 18, "I": 2}, *lines, infected=["I"], derived={"N": "S + I"})
        return et.extinction(model, runs=10, seed=1).rows[0].mean_time.exact

    assert mean_time(force) == pytest.approx(mean_time("I / N"))


@pytest.mark.parametrize(
    ("vectors", "to_hosts", "to_vectors"), [(5000, 6e-7, 0.01), (100_000, 3e-4, 1e-6)]
)
def test_minor_outbreaks_are_told_apart_among_many_vectors(build, vectors, to_hosts, to_vectors):
    """Against the runs' own hosts, of whom an outbreak takes either a few or most."""
    lines = f"S -> I : {to_hosts} * S * Y", "I -> R : 0.1 * I", "Y -> : 0.1 * Y", " -> X : 0.1 * Y"
    counts = {"S": 999, "I": 1, "R": 0, "X": vectors, "Y": 0}
    infected = {"infected": ["I", "Y"], "t_end": 3000}
    model = build(counts, *lines, f"X -> Y : {to_vectors} * X * I", **infected)
    minor = et.extinction(model, runs=400, seed=1, exact=False).rows[0].minor_outbreak
    hosts = et.simulate(model, runs=400, seed=1, points=2)["R"][:, -1]
    assert minor.simulated == pytest.approx((hosts < 100).mean(), abs=0.02)


def test_an_outbreak_that_takes_a_whole_village_is_not_minor(build):
    lines = "S -> I : 0.4 * S * I / 100", "I -> R : 0.1 * I", "City -> I : 1e-7 * City * I"
    model = build({"S": 99, "City": 10_000, "I": 1, "R": 0}, *lines, infected=["I"], t_end=400)
    minor = et.extinction(model, runs=2000, seed=1, exact=False).rows[0].minor_outbreak
    assert minor.simulated == pytest.approx(0.25, abs=4 * (0.25 * 0.75 / 2000) ** 0.5)
    assert minor.threshold < 60
