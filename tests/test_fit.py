"""Fits recover values that are known."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit

import epitwin as et

FLU = Path(et.__file__).parent / "experiments" / "flu-basque-2014-15.csv"
DAYS = np.arange(0, 99, 7.0)


def sir(beta, gamma, cases=10, size=1000):
    def drift(t, y):
        return [-beta * y[0] * y[1] / size, beta * y[0] * y[1] / size - gamma * y[1]]

    return solve_ivp(drift, (0, 98), [size - cases, cases], t_eval=DAYS, rtol=1e-11, atol=1e-11).y


def values(result):
    return {name: estimate.value for name, estimate in result.parameters.items()}


def test_prevalence_with_gaps_and_a_starting_count():
    data = pd.DataFrame({"day": DAYS, "ill": sir(0.45, 0.17, 3)[1]})
    data.loc[[2, 9], "ill"] = np.nan
    result = et.fit(et.load("sir"), data, free=["beta", "gamma", "I"], observe={"I": "ill"})
    assert values(result) == pytest.approx({"beta": 0.45, "gamma": 0.17, "I": 3}, rel=1e-5)
    assert result.rss < 1e-6 and result.model.start["S"] == pytest.approx(997)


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
