"""Posteriors against quadrature on a dense master equation, and against published values."""

import json
import math
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import epitwin as et
from epitwin.experiments import fit_calibration
from epitwin.inference.posterior import chains, diagnostics, plan

import dense_master

STUDIES = Path(et.__file__).parent / "experiments"
WARD = pd.DataFrame({"t": range(1, 10), "cases": [1, 3, 4, 6, 3, 2, 1, 0, 0]})
HALF = {"observe": {"infection": "cases"}, "reporting": 0.5}
FEW = pd.DataFrame({"date": ["2020-01-02", "2020-01-03"], "cases": [2, 1]})
ORIGIN = {"origin": "2020-01-01"}


def fit(model, data, free, **how):
    return et.fit(model, data, free=free, engine="gillespie", **{"seed": 1} | how)


def check(estimate, mean, sd, ci=None):
    """Within 4 standard errors of draws that are worth its ESS, as for a normal posterior."""
    error = sd / math.sqrt(estimate.ess)
    assert estimate.r_hat < 1.01 and estimate.ess >= 400
    assert estimate.value == pytest.approx(mean, abs=4 * error)
    assert estimate.sd == pytest.approx(sd, abs=4 * error)
    if ci:
        assert estimate.ci == pytest.approx(ci, abs=4 * 2.7 * error)  # a 2.5% quantile's is larger


def moments(values, weights):
    mean = np.average(values, weights=weights)
    return mean, math.sqrt(np.average((values - mean) ** 2, weights=weights))


def near_chance(chance, found):
    ess = min(each.ess for each in found.parameters.values())
    return pytest.approx(chance, abs=4 * math.sqrt(chance * (1 - chance) / ess))


@pytest.fixture
def quickly(monkeypatch):
    """Chains may stop sooner than usual, once they have converged."""
    monkeypatch.setattr(chains, "ENOUGH_SWEEPS", 100)


def test_under_reported_cases_in_a_ward(epidemic):
    found = fit(epidemic("sir", 60, 1, 1.5), WARD, "beta", **HALF)
    check(found.parameters["beta"], 1.974, 0.477, (1.17, 3.05))
    assert found.R0.ci == pytest.approx(found.parameters["beta"].ci)
    assert (found.method, found.likelihood, found.warnings) == ("particles", "binomial", [])


@pytest.mark.filterwarnings("ignore:.*say little")
def test_the_wards_hidden_state_at_a_known_rate(epidemic, quickly):
    found = fit(epidemic("sir", 60, 1, 2), WARD, "beta", bounds={"beta": (1.9999, 2.0001)}, **HALF)
    assert found.now.t == 9 and found.now.over == near_chance(0.70784, found)
    S = found.now.state["S"]
    error = np.ptp(S.ci) / 4 / math.sqrt(found.parameters["beta"].ess)
    assert 59 - S.mean == pytest.approx(44.531, abs=4 * error)


def test_eyam(quickly):
    eyam = et.load(STUDIES / "eyam.toml")
    how = {"observe": {"S": "S", "I": "I"}, "likelihood": "exact"}
    found = fit(eyam, STUDIES / "eyam.csv", ["beta", "alpha"], **how)
    assert (found.method, found.now.over, found.warnings) == ("exact", 1, [])
    check(found.parameters["beta"], 0.0199, 0.0018, (0.0165, 0.0238))
    check(found.parameters["alpha"], 3.253, 0.296, (2.70, 3.88))


@pytest.mark.slow
def test_the_boarding_school():
    """The published figures are from a chain too. It is allowed the error of 200 free draws."""
    school = et.load(STUDIES / "boarding-school.toml")
    published = {"beta": (2.99, 0.28), "gamma": (1.05, 0.20), "delta": (0.461, 0.028)}
    how = {"observe": {"bed": "in bed"}, "origin": "1978-01-21"}
    found = fit(school, STUDIES / "boarding-school.csv", list(published), **how)
    assert (found.method, found.converged, found.warnings) == ("particles", True, [])
    for name, (mean, sd) in published.items():
        estimate = found.parameters[name]
        error = sd * math.sqrt(1 / estimate.ess + 1 / 200)
        assert (estimate.value, estimate.sd) == pytest.approx((mean, sd), abs=4 * error)


@pytest.mark.filterwarnings("ignore::epitwin.ModelWarning")
@pytest.mark.slow
def test_intervals_hold_the_truth_in_simulated_outbreaks_where_the_odes_do_not(monkeypatch):
    """With short chains. A right posterior misses over 5 of 24 once in 1,000 times."""
    monkeypatch.setattr(fit_calibration, "OUTBREAKS", 24)
    monkeypatch.setattr(fit_calibration, "DAYS", 6)
    monkeypatch.setattr(chains, "ROUND_SWEEPS", 10)
    monkeypatch.setattr(chains, "ENOUGH_SWEEPS", 30)
    monkeypatch.setattr(chains, "MOST_SWEEPS", 30)
    design = next(iter(fit_calibration.DESIGNS))
    held = np.zeros(2)
    for outbreak in fit_calibration.simulated(design, np.random.default_rng(1)):
        model = fit_calibration.village(200).with_parameters(gamma=outbreak.truth["gamma"])
        data = outbreak.table[: fit_calibration.DAYS]
        draws = fit(model, data, "beta", method="particles", **HALF).draws["beta"]
        curve = et.fit(model, data, free="beta", likelihood="poisson", starts=1, **HALF)
        intervals = np.quantile(draws, [0.025, 0.975]), curve.parameters["beta"].ci
        held += [fit_calibration.holds(each, outbreak.truth["beta"]) for each in intervals]
    assert held[0] >= 19 > held[1]


def household(**keys):
    prior = {"distribution": "gamma", "mean": 2, "sd": 1.5}
    keys = {"parameters": {"beta": 2, "gamma": 1}, "uncertainty": {"beta": prior}} | keys
    return et.Model(extends="sir", size=8, start={"I": 2}, **keys)


class Household:
    """The posterior of `household` after FEW, on a grid."""

    def __init__(self):
        self.chain = chain = dense_master.sir(8, 2)
        self.new = dense_master.infections(chain)
        self.betas = np.linspace(0.02, 16, 400)
        self.steps = [chain.step(1, [beta, 1]) for beta in self.betas]
        seen = [stats.binom.pmf(count, self.new, 0.5) for count in FEW.cases]
        logs, chances = zip(*(chain.filtered([step] * 2, seen) for step in self.steps), strict=True)
        weights = np.exp(logs) * stats.gamma.pdf(self.betas, (2 / 1.5) ** 2, scale=1.5**2 / 2)
        self.weights = weights / weights.sum()
        self.joint = self.weights[:, None] * chances  # of beta, and the state now

    def a_day_on(self, values, beta_share=1):
        """The mean of a value of (state now, state then)."""
        steps = (self.chain.step(1, [beta_share * beta, 1]) for beta in self.betas)
        return sum(
            (now @ (step * values)).sum() for now, step in zip(self.joint, steps, strict=True)
        )


@pytest.fixture(scope="module")
def right():
    return Household()


@pytest.mark.parametrize("method", plan.METHODS)
def test_the_whole_chain_in_a_household(cli, right, method):
    household().save("house.toml")
    FEW.to_csv("few.csv", index=False)
    code, out, _ = cli(
        "fit house.toml few.csv --free beta --observe infection=cases --reporting 0.5 --origin "
        f"2020-01-01 --engine gillespie --method {method} --forecast 1 --seed 1 --workers 1 "
        "--out fitted.toml --json"
    )
    found = json.loads(out)
    assert (code, found["method"], found["now"]["date"]) == (0, method, "2020-01-03")
    beta, ahead = found["parameters"]["beta"], found["forecast"]
    errors = 4 / math.sqrt(beta["ess"])  # each is times a standard deviation, or a bound on one
    mean, sd = moments(right.betas, right.weights)
    assert (beta["value"], beta["sd"]) == pytest.approx((mean, sd), abs=errors * sd)
    is_over = right.chain.counts[1] == 0
    assert found["now"]["over"] == pytest.approx(right.joint.sum(axis=0) @ is_over, abs=errors / 2)
    assert ahead["t"] == [3] and ahead["over"] == pytest.approx(
        [right.a_day_on(is_over)], abs=errors / 2
    )
    further = right.a_day_on(right.new)
    assert ahead["series"]["infection"]["mean"] == pytest.approx(
        [further / 2], abs=errors * further
    )

    draws = pd.read_csv("fitted-draws.csv")
    assert list(draws) == ["chain", "draw", "beta"] and draws.beta.mean() == pytest.approx(
        beta["value"]
    )
    scenarios = {"apart": {"beta": "beta / 2"}}
    risk = et.risk(et.load("fitted.toml"), resume=True, t_end=3, scenarios=scenarios, seed=1)
    for name, share in (("baseline", 1), ("apart", 0.5)):
        cases = risk[name]["infections"]
        assert cases.mean == pytest.approx(right.a_day_on(right.new, share), abs=errors * cases.sd)


@pytest.mark.filterwarnings("ignore:.*say little")
def test_a_free_count_reporting_and_dispersion():
    """Nobody infects, so the last count alone says how many there were."""
    data = pd.DataFrame({"t": [1], "y": [3]})
    model = et.Model(extends="sir", size=30, parameters={"beta": 0, "gamma": 0.5})
    how = {"observe": {"I": "y"}, "reporting": "rho", "likelihood": "negative-binomial"}
    found = fit(model, data, ["I", "rho"], bounds={"I": (2, 12)}, **how)
    first, left, rho, log_k = np.ix_(
        np.arange(2, 13), np.arange(13), np.linspace(0.01, 0.99, 50), np.linspace(-2.25, 6.86, 90)
    )
    k = np.exp(log_k)
    weights = stats.binom.pmf(left, first, math.exp(-0.5)) * stats.nbinom.pmf(
        3, k, k / (k + rho * left)
    )
    for name, values in (("I", first), ("rho", rho)):
        check(found.parameters[name], *moments(np.broadcast_to(values, weights.shape), weights))
    mean, sd = moments(np.broadcast_to(log_k, weights.shape), weights)
    error = sd / math.sqrt(found.parameters["dispersion"].ess)
    assert np.log(found.draws["dispersion"]).mean() == pytest.approx(mean, abs=4 * error)
    assert found.model.size == 30 and not (found.draws["I"] % 1).any()


@pytest.mark.filterwarnings("ignore::epitwin.ModelWarning")
def test_a_free_time_of_an_event(build, monkeypatch):
    """The model is built anew for each draw, so the chains are cut short."""
    monkeypatch.setattr(chains, "ROUND_SWEEPS", 10)
    monkeypatch.setattr(chains, "ENOUGH_SWEEPS", 30)
    monkeypatch.setattr(chains, "MOST_SWEEPS", 30)
    keys = {"parameters": {"day": 1, "g": 0}, "events": [{"at": "day", "set": {"g": 1}}]}
    model = build({"I": 20}, "I -> : g * I", infected=["I"], **keys)
    how = {"observe": {"I": "y"}, "likelihood": "exact", "bounds": {"day": (0, 3)}}
    day = fit(model, pd.DataFrame({"t": [3], "y": [6]}), "day", **how).parameters["day"]
    days = np.linspace(0, 3, 601)
    mean, sd = moments(days, stats.binom.pmf(6, 20, np.exp(days - 3)))
    assert day.value == pytest.approx(mean, abs=4 * sd / math.sqrt(day.ess)) and day.ess > 50


@pytest.mark.parametrize(
    ("event", "is_over"),
    [
        ({"at": 0.5, "add": {"I": 1}}, True),
        ({"at": 50, "add": {"I": 1}}, False),
        ({"at": 50, "set": {"visitors": 1}}, False),
    ],
)
@pytest.mark.filterwarnings("ignore:.*say little")
def test_an_outbreak_is_not_over_if_a_case_can_still_arrive(build, monkeypatch, event, is_over):
    monkeypatch.setattr(chains, "ENOUGH_SWEEPS", 50)
    keys = {"infected": ["I"], "parameters": {"g": 1, "visitors": 0}, "events": [event]}
    model = build({"I": 2}, "I -> : g * I", " -> I : visitors", **keys)
    how = {"observe": {"I": "y"}, "likelihood": "exact", "bounds": {"g": (1, 2)}}
    now = fit(model, pd.DataFrame({"t": [3], "y": [0]}), "g", method="particles", **how).now
    assert (now.clear, now.over) == (1, is_over)


@pytest.fixture(scope="module")
def small():
    return fit(household(), FEW, "beta", method="particles", forecast=2.5, **HALF, **ORIGIN)


@pytest.mark.parametrize("workers", [3, "dask"])
def test_one_seed_gives_one_result_on_any_workers(small, workers, request):
    if workers == "dask":
        workers = request.getfixturevalue("client").get_executor()
    how = {"method": "particles", "forecast": 2.5, "workers": workers}
    assert fit(household(), FEW, "beta", **how, **HALF, **ORIGIN).to_dict() == small.to_dict()


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_reads_the_draws_and_agrees(small):
    arviz = pytest.importorskip("arviz")
    rng = np.random.default_rng(1)
    sticky = np.repeat(rng.normal(size=(4, 67)), 3, axis=1) + np.arange(4)[:, None] / 5
    draws = small.draws | {"x": sticky}
    for name, values in draws.items():
        data = arviz.convert_to_dataset({name: values})
        theirs = (
            arviz.rhat(data),
            arviz.ess(data),
            arviz.ess(data, method="tail", prob=(0.05, 0.95)),
        )
        ours = diagnostics.r_hat(values), diagnostics.bulk_ess(values), diagnostics.tail_ess(values)
        assert ours == pytest.approx([float(each[name]) for each in theirs], rel=1e-9)
    beta = small.parameters["beta"]
    assert (beta.r_hat, beta.ess) == (
        diagnostics.r_hat(draws["beta"]),
        diagnostics.bulk_ess(draws["beta"]),
    )


def test_the_pictures_have_dates_and_the_prior(small):
    picture = Figure()
    data, ahead, over, beta = (draw(picture.add_subplot()) for draw in small.panels())
    assert list(map(str, data.lines[0].get_xdata())) == ["2020-01-02T00:00", "2020-01-03T00:00"]
    assert str(ahead.lines[1].get_xdata()[-1]) == "2020-01-05T12:00"
    assert list(over.lines[0].get_ydata()) == [small.now.over, *small.forecast.over]
    values, density = beta.lines[0].get_data()
    assert density == pytest.approx(stats.gamma.pdf(values, (2 / 1.5) ** 2, scale=1.5**2 / 2))


def test_a_model_that_cannot_have_made_the_data_is_reported(build, quickly):
    data = pd.DataFrame({"t": range(1, 7), "y": [0, 0, 0, 12, 0, 0]})
    model = build({"I": 30}, "I -> : g * I", parameters={"g": 0.1})
    with pytest.warns(et.ModelWarning, match=r"can hardly have made.*line 5 \(time 4\)"):
        found = fit(model, data, "g", observe={"I->": "y"}, likelihood="exact")
    assert found.now.over is None and math.isnan(found.R0.value)


@pytest.mark.parametrize(
    ("keys", "how", "warning"),
    [
        ({}, {"free": "gamma", "bounds": {"gamma": (0.9, 1.1)}}, "say little about gamma: its"),
        ({"uncertainty": {}}, {"bounds": {"beta": (0, 3)}}, "beta is pressed against a bound"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*holds at the written value")
def test_a_posterior_that_rests_on_its_prior_is_reported(quickly, keys, how, warning):
    with pytest.warns(et.ModelWarning, match=warning):
        fit(household(**keys), FEW, **{"free": "beta"} | how, method="particles", **HALF, **ORIGIN)


def test_an_uncertain_parameter_that_was_held_is_not_drawn_afterwards(quickly):
    """But one that only the future depends on still is."""
    prior = {"distribution": "gamma", "mean": 1, "sd": 2}
    model = household(
        parameters={"beta": 2, "gamma": 1, "later": 1},
        uncertainty=dict.fromkeys(["beta", "gamma", "later"], prior),
        events=[{"at": 5, "set": {"beta": "later"}}],
    )
    with pytest.warns(et.ModelWarning, match="has gamma, which the fit holds"):
        found = fit(model, FEW, "beta", method="particles", **HALF, **ORIGIN)
    assert list(tomllib.loads(found.model.to_toml())["uncertainty"]) == ["later", "posterior"]
    draws = found.draws["beta"]
    assert (found.R0.value, *found.R0.ci) == pytest.approx(np.quantile(draws, [0.5, 0.025, 0.975]))


@pytest.mark.parametrize(
    ("flags", "error"),
    [
        ("--observe I=cases --observe I=other", "gives I two columns"),
        ("--observe I=cases --out few.toml", "would write over the data"),
        ("--observe I=cases --out few.xml", "SBML holds no draws"),
        ("--observe I=cases --bounds gamma=0:1", "gamma has bounds, but is not free"),
    ],
)
def test_mistaken_flags_are_refused_before_the_fit(cli, tmp_path, flags, error):
    FEW.to_csv("few-draws.csv", index=False)
    code, _, err = cli(f"fit sir few-draws.csv --free beta --engine gillespie {flags}")
    assert code == 2 and error in err and len(list(tmp_path.iterdir())) == 1


def test_a_value_without_a_limit_gets_no_interval(quickly):
    model = household(parameters={"beta": 2, "gamma": 1, "idle": 3}, uncertainty={})
    with pytest.warns(et.ModelWarning, match="say little about idle, and set no limit"):
        idle = fit(model, FEW, "idle", method="particles", **HALF, **ORIGIN).parameters["idle"]
    assert idle.ci is None and idle.prior == "flat from 0 to 300 (no bound was given)"


def test_chains_that_stop_short_say_so_and_give_no_forecast(monkeypatch, tmp_path):
    for name in ("ROUND_SWEEPS", "FEWEST_SWEEPS", "ENOUGH_SWEEPS", "MOST_SWEEPS"):
        monkeypatch.setattr(chains, name, 5)
    with pytest.warns(et.ModelWarning, match="stopped short.*There are no intervals"):
        found = fit(household(), FEW, "beta", forecast=1, **HALF, **ORIGIN)
    assert (found.converged, found.now, found.forecast, found.R0.ci) == (False, None, None, None)
    assert found.save(tmp_path / "fitted.toml") == list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("size", "counts", "how", "error"),
    [
        (10**7, [2e5, 3e5], {}, r"would take too long.*--engine tau.*--effort \d+.*the ODE"),
        (60, [70, 3], {"likelihood": "exact"}, "line 2 .* at most 60"),
        (
            60,
            [0, 50],
            {"likelihood": "exact", "method": "particles", "effort": 0.01},
            "lost.*line 3",
        ),
        (60, [0, 50], {"likelihood": "exact"}, "cannot make line 3"),
        (60, [2, 3], {"forecast": 1e6}, "shorter --forecast"),
        (60, [2, 3], {"free": "S"}, "cannot free a susceptible count under `size`"),
    ],
)
def test_a_fit_that_cannot_be_made_is_refused(epidemic, size, counts, how, error):
    model = epidemic("sir", size, max(size // 100, 1), 2)
    data = pd.DataFrame({"t": [1, 9], "y": counts})
    with pytest.raises(et.ModelError, match=error):
        fit(model, data, **{"free": "beta", "observe": {"I": "y"}} | how)
