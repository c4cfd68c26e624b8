"""Fits recover values that are known, move nothing else, and say when they cannot be trusted."""

import datetime
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit

import epitwin as et
from epitwin.inference.fit import search as fit_search

FLU = Path(et.__file__).parent / "experiments" / "flu-basque-2014-15.csv"
DAYS = np.arange(0, 99, 7.0)
LIKELIHOODS = ("least-squares", "poisson", "negative-binomial")


def sir(beta, gamma, cases=10, size=1000, immune=0):
    def drift(t, y):
        return [-beta * y[0] * y[1] / size, beta * y[0] * y[1] / size - gamma * y[1]]

    start = [size - cases - immune, cases]
    return solve_ivp(drift, (0, 98), start, t_eval=DAYS, rtol=1e-11, atol=1e-11).y


def values(result):
    return {name: estimate.value for name, estimate in result.parameters.items()}


def test_prevalence_with_gaps_and_a_starting_count():
    data = pd.DataFrame({"day": DAYS, "ill": sir(0.45, 0.17, 3)[1]})
    data.loc[[2, 9], "ill"] = np.nan
    result = et.fit(et.load("sir"), data, free=["beta", "gamma", "I"], observe={"I": "ill"})
    assert values(result) == pytest.approx({"beta": 0.45, "gamma": 0.17, "I": 3}, rel=1e-5)
    assert result.rss < 1e-6 and result.model.start["S"] == pytest.approx(997)


def test_observe_may_be_pairs_that_can_be_read_only_once():
    data = pd.DataFrame({"day": DAYS, "ill": sir(0.45, 0.17)[1]})
    model = et.load("sir").with_parameters(gamma=0.17)
    result = et.fit(model, data, free=["beta"], observe=iter([("I", "ill")]), starts=1)
    assert values(result) == pytest.approx({"beta": 0.45}, rel=1e-5)


def test_intervals_match_scipys():
    noisy = sir(0.45, 0.17)[1] + np.random.default_rng(1).normal(0, 5, len(DAYS))
    result = et.fit(
        et.load("sir"),
        pd.DataFrame({"t": DAYS, "I": noisy}),
        free=["beta", "gamma"],
        observe={"I": "I"},
        starts=1,
    )
    best, covariance = curve_fit(
        lambda _, beta, gamma: sir(beta, gamma)[1], DAYS, noisy, (0.3, 0.1), epsfcn=1e-12
    )
    assert list(values(result).values()) == pytest.approx(best, rel=1e-5)
    widths = [np.diff(estimate.ci)[0] for estimate in result.parameters.values()]
    assert widths == pytest.approx(
        2 * 2.160369 * np.sqrt(np.diag(covariance)), rel=2e-3
    )  # t with 13 degrees


@pytest.mark.parametrize("likelihood", ["poisson", "negative-binomial"])
def test_incidence_counts_with_a_missing_week(likelihood):
    mean, rng = -np.diff(sir(0.25, 0.12, 100, 100_000)[0]), np.random.default_rng(1)
    counts = rng.poisson(mean if likelihood == "poisson" else rng.gamma(30, mean / 30))
    data = pd.DataFrame({"t": DAYS[1:], "cases": counts}).drop(5)
    model = et.load("sir").with_size(100_000).with_start(I=100)
    with pytest.warns(et.ModelWarning, match="rows seem to be missing"):
        result = et.fit(
            model,
            data,
            free=["beta", "gamma"],
            observe={"infection": "cases"},
            likelihood=likelihood,
            starts=2,
        )
    for estimate, truth in zip(result.parameters.values(), (0.25, 0.12), strict=True):
        width = np.diff(estimate.ci)[0]  # about 4 standard errors
        assert abs(estimate.value - truth) < width < truth


def test_dengue_and_parameters_that_cannot_be_told_apart():
    dengue = et.load("dengue")
    truth = et.solve(dengue.with_parameters(beta=0.6, theta=0.11), t_end=98, points=15)
    data, how = pd.DataFrame({"t": truth.t, "I": truth["I"]}), {"observe": {"I": "I"}, "starts": 1}
    assert values(et.fit(dengue, data, free=["beta", "theta"], **how)) == pytest.approx(
        {"beta": 0.6, "theta": 0.11}, rel=1e-5
    )
    with pytest.warns(et.ModelWarning, match="cannot tell beta and psi apart"):
        result = et.fit(dengue, data, free=["beta", "psi", "theta"], **how)
    assert [estimate.ci is None for estimate in result.parameters.values()] == [True, True, False]


def test_bounds_hold():
    data = pd.DataFrame({"t": DAYS, "I": sir(0.45, 0.1)[1]})
    with pytest.warns(et.ModelWarning, match="at one of its bounds"):
        result = et.fit(
            et.load("sir"), data, free=["beta"], observe={"I": "I"}, bounds={"beta": (0.1, 0.4)}
        )
    assert values(result)["beta"] == pytest.approx(0.4)


@pytest.mark.filterwarnings("ignore::epitwin.ModelWarning")
@pytest.mark.parametrize(("rows", "beta"), [(slice(0, 8), 3.356e-6), (slice(7, 11), 4.370e-6)])
def test_influenza_growth_rates(build, rows, beta):
    model = build(
        {"I": 10},
        " -> I : beta * 1e5 * I",
        "I -> : I / 3",
        parameters={"beta": 3.5e-6},
        time_unit="day",
    )
    result = et.fit(
        model, pd.read_csv(FLU)[rows], free=["beta", "I"], observe={"I": "cases_per_100k"}
    )
    assert values(result)["beta"] == pytest.approx(beta, abs=5e-10)


def fit_prevalence(model, curve, free, **how):
    data = pd.DataFrame({"t": DAYS, "ill": curve})
    return et.fit(model, data, free=free, observe={"I": "ill"}, **{"starts": 1} | how)


def moved(result):
    return {move.name: move.after for move in result.moved}


def check_saved(result, curve, folder):
    result.model.save(folder / "fitted.toml")
    loaded = et.load(folder / "fitted.toml")
    assert loaded.start == result.start
    solved = et.solve(loaded, t_end=98, points=15)["I"]
    assert solved.reshape(15, -1).sum(axis=1) == pytest.approx(curve, rel=1e-5)
    return loaded


@pytest.mark.parametrize("size", [None, 3000])
@pytest.mark.parametrize("given", [{}, {"I": 4}, {"S": 700}])
@pytest.mark.parametrize("free", [["S"], ["S", "I"]])
def test_free_susceptibles_move_no_other_count_or_rate(build, tmp_path, size, given, free):
    lines = "S -> I : 4e-4 * S * I", "I -> R : 0.1 * I"
    model = build({"S": 890, "I": 10, "R": 100}, *lines, infected=["I"])
    model = (model.with_size(size) if size else model).with_start(**given)
    truth = model.start | {name: 1.2345 * model.start[name] for name in free}
    total = sum(truth.values())
    per_pair = 4e-4 * 1000 / (size or 1000)
    curve = sir(per_pair * total, 0.1, truth["I"], total, truth["R"])[1]
    result = fit_prevalence(model, curve, free)
    assert result.start == pytest.approx(truth, rel=1e-6)
    assert moved(result) == pytest.approx({"the size": total})
    loaded = check_saved(result, curve, tmp_path)
    for name in {"I", *given} & {*given, *free}:  # these are individuals at any size
        assert loaded.with_size(10**6).start[name] == pytest.approx(truth[name])


@pytest.mark.parametrize("keys", [{"infected": ["I"]}, {}], ids=["infected", "unmarked"])
def test_free_cases_come_from_the_susceptibles_alone(build, tmp_path, keys):
    lines = "S -> I : 0.4 * S * I / (S + I + R)", "I -> R : 0.1 * I"
    model = build({"S": 790, "I": 10, "R": 200}, *lines, **keys).with_size(2000)
    curve = sir(0.4, 0.1, 50, 2000, 400)[1]
    result = fit_prevalence(model, curve, ["I"])
    assert result.start == pytest.approx({"S": 1550, "I": 50, "R": 400})
    assert moved(result) == pytest.approx({"S": 1550})
    assert "It starts at S = 1,550, I = 50, R = 400." in str(result)
    assert "S from 1,580 to 1,550, to keep the size" in str(result)
    assert check_saved(result, curve, tmp_path).with_size(500).start["I"] == pytest.approx(50)


def test_a_count_that_starts_at_nothing_can_be_fitted():
    result = fit_prevalence(et.load("sir"), sir(0.3, 0.1, immune=300)[1], ["R"])
    assert result.start == pytest.approx({"S": 690, "I": 10, "R": 300})


TOWNS = {
    "strata": {"place": ["town", "city"]},
    "infected": ["E", "I"],
    "compartments": {
        name: {"by": "place", "start": start}
        for name, start in {"S": [400, 500], "E": 0, "I": [5, 5], "R": [40, 50]}.items()
    },
    "transitions": [
        {"from": "S", "to": "E", "rate": "0.4 * S * I / (S + E + I + R)", "infection": True},
        {"from": "R", "to": "E", "rate": "0.04 * R * I / (S + E + I + R)", "infection": True},
        {"from": "E", "to": "I", "rate": "0.3 * E"},
        {"from": "I", "to": "R", "rate": "0.1 * I"},
        {"from": "I", "to": "I", "rate": "0.01 * I", "routing": [[0, 1], [1, 0]]},
    ],
}


@pytest.mark.parametrize(
    ("free", "truth", "others"),
    [
        ("I[town]", {"I": [25, 5], "S": [380, 500]}, {"S[town]": 380}),
        ("R[city]", {"R": [40, 150]}, {"the size": 1100}),  # R can be infected here
        ("S[city]", {"S": [400, 700]}, {"the size": 1200}),
    ],
)
def test_a_free_count_keeps_to_its_stratum(tmp_path, free, truth, others):
    counts = {name: {"by": "place", "start": start} for name, start in truth.items()}
    true = et.Model(**TOWNS | {"compartments": TOWNS["compartments"] | counts})
    curve = et.solve(true, t_end=98, points=15)["I"].reshape(15, -1).sum(axis=1)
    result = fit_prevalence(et.Model(**TOWNS), curve, [free])
    assert result.start == pytest.approx(true.start)
    assert moved(result) == pytest.approx(others)
    check_saved(result, curve, tmp_path)


def test_what_moves_by_definition_is_listed_whatever_its_name(build):
    model = build(
        {"S": "1000 - start", "I": "start", "run": 0},
        "S -> I : size * S * I / 1000",
        "I -> run : I / 10",
        parameters={"value": 3, "size": "value / 10", "start": 10, "self": 1},
    )
    result = fit_prevalence(model, sir(0.45, 0.1, 3)[1], ["value", "start"])
    assert values(result) == pytest.approx({"value": 4.5, "start": 3})
    assert moved(result) == pytest.approx({"size": 0.45, "S": 997, "I": 3})
    assert list(result.to_frame()["parameter"]) == ["value", "start"]


def test_the_command_states_the_start_and_saves_it(cli):
    pd.DataFrame({"t": DAYS, "I": sir(0.4, 0.1, 20, 1234.5)[1]}).to_csv("data.csv", index=False)
    line = "fit sir data.csv --size 2000 --free beta,S --observe I=I --out f.toml --json"
    result = json.loads(cli(line)[1])
    assert result["start"] == pytest.approx({"S": 1214.5, "I": 20, "R": 0})
    assert result["start"] == et.load("f.toml").start
    assert [move["kind"] for move in result["moved"]] == ["size"]
    assert "size must be a whole number" in cli("run f.toml --size 10.5")[2]


def fit_seir():
    def drift(t, y):
        infections = 0.3 * y[0] * y[2] / 1000
        return [-infections, infections - 0.2 * y[1], 0.2 * y[1] - 0.1 * y[2]]

    times = np.linspace(0, 60, 21)
    ill = solve_ivp(drift, (0, 60), [990, 0, 10], t_eval=times, rtol=1e-12, atol=1e-12).y[2]
    return et.fit(
        et.load("seir").with_parameters(beta=2.4),
        pd.DataFrame({"t": times, "I": ill}),
        free=["beta", "epsilon", "gamma", "S"],
        observe={"I": "I"},
        starts=1,
    )


def check_unconverged(result):
    assert not result.converged
    for estimate in result.parameters.values():
        assert estimate.ci is None and estimate.reason == "the search did not converge"


def test_a_long_valley_is_followed_to_its_end():
    with pytest.warns(et.ModelWarning, match="can hardly tell"):
        result = fit_seir()
    truth = {"beta": 0.3, "epsilon": 0.2, "gamma": 0.1, "S": 990}
    assert result.converged and values(result) == pytest.approx(truth, rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*the fit is poor")
def test_a_search_that_runs_out_of_steps_gives_no_interval(monkeypatch):
    monkeypatch.setattr(fit_search, "MORE_ROUNDS", 0)
    monkeypatch.setattr(fit_search, "FIRST_STEPS", 5)
    with pytest.warns(et.ModelWarning, match="did not converge.*ran out of steps"):
        check_unconverged(fit_seir())


def test_a_dispersion_that_does_not_settle_gives_no_interval(monkeypatch):
    monkeypatch.setattr(fit_search, "MORE_ROUNDS", 0)
    monkeypatch.setattr(fit_search, "DISPERSION_ROUNDS", 1)
    counts = sir(0.3, 0.1)[1].round()
    with pytest.warns(et.ModelWarning, match="the dispersion did not settle"):
        check_unconverged(
            fit_prevalence(et.load("sir"), counts, ["beta"], likelihood="negative-binomial")
        )


@pytest.mark.parametrize("guess", [{"beta": 1e-6}, {"gamma": 1e-9}, {"beta": 60}])
def test_the_search_leaves_a_plateau(guess):
    model = et.load("sir").with_parameters(**guess)
    result = fit_prevalence(model, sir(0.45, 0.17)[1], ["beta", "gamma"])
    assert values(result) == pytest.approx({"beta": 0.45, "gamma": 0.17})


def test_a_plateau_with_no_way_off_is_reported():
    with pytest.warns(et.ModelWarning) as caught:
        result = fit_prevalence(et.load("sir").with_start(I=0), sir(0.3, 0.1)[1], ["beta"])
    check_unconverged(result)
    assert "plateau" in str(caught[0].message)


def test_a_search_that_is_stopped_by_the_model_says_why(build):
    model = build(
        {"S": 990, "I": 10},
        "S -> I : beta * S * I / 1000",
        "I -> : gamma * I",
        parameters={"beta": 0.3, "gamma": 0.1},
        conditions=["beta < 0.44"],
    )
    with pytest.warns(et.ModelWarning, match="cannot be run.*beta < 0.44"):
        check_unconverged(fit_prevalence(model, sir(0.45, 0.1)[1], ["beta", "gamma"]))


def weekly_cases(size=1000):
    return -np.diff(sir(0.3, 0.1, size / 100, size)[0])


def fit_cases(cases, model=None, times=DAYS[1:], **how):
    data = pd.DataFrame({"t": times, "cases": cases})
    how = {"free": ["beta"], "observe": {"infection": "cases"}, "starts": 1} | how
    return et.fit(model or et.load("sir"), data, **how)


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"cases": weekly_cases().round().cumsum()}, "may be cumulative"),
        ({"model": et.load("sir").with_size(2000)}, "size"),
        ({"model": et.load("sir").with_size(700)}, "times the curve"),
        ({"model": et.load("sis")}, "Check"),
        ({"times": DAYS[1:] / 7}, r"unit \(days\)"),
        ({"times": DAYS[1:] * 7}, r"unit \(days\)"),
        ({"bounds": {"beta": (0, 0.2)}}, "beta is at one of its bounds"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(has no interval|are too small|hardly ever fall)")
@pytest.mark.slow
def test_a_poor_fit_is_reported_with_its_likely_cause(likelihood, fault, cause):
    with pytest.warns(et.ModelWarning, match=f"the fit is poor.*{cause}"):
        fit_cases(**{"cases": weekly_cases().round()} | fault, likelihood=likelihood)


def test_a_small_series_that_is_missed_is_named_beside_a_large_one_that_is_not():
    susceptible, ill = sir(0.3, 0.1, 10_000, 10**6)
    data = pd.DataFrame({"t": DAYS, "S": susceptible, "I": ill / 2})
    model = et.load("sir").with_size(10**6)
    with pytest.warns(et.ModelWarning, match="misses the data for I") as caught:
        et.fit(model, data, free="beta", observe={"S": "S", "I": "I"}, starts=1)
    assert len(caught) == 1


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_a_rounded_curve_brings_no_warning(likelihood):
    result = fit_cases(weekly_cases().round(), likelihood=likelihood)
    assert result.warnings == [] and values(result)["beta"] == pytest.approx(0.3, abs=1e-3)


@pytest.mark.filterwarnings("ignore::epitwin.ModelWarning")
@pytest.mark.slow
def test_noise_is_seldom_taken_for_a_poor_fit():
    """At a true rate of 1%, more than 3 alarms in 40 has a chance of 1 in 1,400."""
    rng, mean, model = np.random.default_rng(1), weekly_cases(10**4), et.load("sir")
    alarms = 0
    for _ in range(8):
        overdispersed = rng.poisson(rng.gamma(5, mean / 5))
        samples = [(rng.normal(mean, 300), "least-squares"), (rng.poisson(mean), "poisson")]
        for cases, likelihood in samples + [(overdispersed, kind) for kind in LIKELIHOODS]:
            result = fit_cases(cases, model.with_size(10**4), likelihood=likelihood)
            alarms += any("poor" in note or "converge" in note for note in result.warnings)
    assert alarms <= 3


NEVER_RIGHT = [object(), np.nan, True, b"x", np.ones((2, 2)), pd.Series([1.0, 2, 3]), {1: 2}, [[1]]]
WRONG = {
    "data": [None, 3, ["a.csv"], {"t": [1]}, pd.DataFrame, pd.DataFrame()],
    "free": [None, 3, [], [None], np.array("beta"), "bta"],
    "observe": [None, 3, "I", ["I"], {}, {"I": None}, {"I": 1}, {"I": ["I"]}, {None: "I"}],
    "bounds": [3, "beta", (0, 1), ["beta"], {"gamma": (0, 1)}]
    + [
        {"beta": entry}
        for entry in (None, 0.5, "01", (), (1,), (0, 1, 2), ("0", "1"), (np.nan, 1), {0: 0, 1: 1})
    ]
    + [{"beta": entry} for entry in ((0, np.ones(2)), (1, 0), (np.inf, None), np.eye(2))],
    "likelihood": [None, 3, "normal"],
    "starts": [None, 0, 1.5, "2"],
    "period": [-1, "7"],
    "seed": [None, -1, 0.5, "1"],
    "time": [3, ["t"]],
    "origin": [np.inf, "nan", "soon", datetime.date(2020, 1, 1), 10**400],
    "dates": [3, "week-first"],
    "decimal": [3, ";"],
    "sheet": [3],
    "engine": [None, "mesa", "gilespie"],
    "reporting": [0, 1.5, "rho", {"S": 0.5}, {"I": None}],
    "dispersion": [0, "10", 10],
    "forecast": [0, "7", 7],
    "method": ["quick", "exact"],
    "effort": [None, 0, 2],
}


@pytest.mark.parametrize("argument", WRONG)
def test_a_wrong_argument_is_refused_before_the_model_is_run(monkeypatch, argument):
    monkeypatch.delattr("epitwin.inference.fit.problem.integrate")
    data, model = pd.DataFrame({"t": DAYS, "I": DAYS}), et.load("sir")
    for value in NEVER_RIGHT + WRONG[argument]:
        with pytest.raises(et.ModelError):
            et.fit(
                model, **{"data": data, "free": ["beta"], "observe": {"I": "I"}, argument: value}
            )


def test_arguments_may_be_of_any_fitting_type():
    data = pd.DataFrame({"day": pd.Timestamp("2020-01-01") + pd.to_timedelta(DAYS, "D")})
    data["I"] = sir(0.45, 0.1)[1]
    for how in (
        {"free": "beta", "bounds": [("beta", np.array([0, np.inf]))], "seed": np.int64(1)},
        {"free": np.array(["beta"]), "bounds": {"beta": [None, 1]}, "origin": data["day"][0]},
        {"free": iter({"beta": 1}), "bounds": (), "origin": datetime.date(2020, 1, 1)},
        {"free": pd.Series(["beta"]), "origin": np.datetime64("2020-01-01"), "time": "day"},
    ):
        result = et.fit(et.load("sir"), data, observe={"I": "I"}, starts=1.0, **how)
        assert values(result) == pytest.approx({"beta": 0.45})
