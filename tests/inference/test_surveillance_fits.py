"""Running totals, strata, line lists and censored counts, from the table to the likelihood."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize

import epitwin as et
from epitwin.data.options import TableOptions
from epitwin.inference.observations.reading import checked_scheme, read_data
from epitwin.model.handle import system_of

import dense_master

DAYS = np.arange(0, 56, 7)
CASES = [0, 43, 137, 267, 248, 129, 56, 25]


@cache
def towns():
    return et.Model(
        time_unit="day",
        strata={"age": ["<65", ">=65"], "place": ["North", "South"]},
        compartments={
            "S": {"by": ["age", "place"], "start": [[3, 0], [0, 2]]},
            "I": {"by": ["age", "place"], "start": 0},
        },
        parameters={"force": 0.5},
        transitions=[{"name": "infection", "from": "S", "to": "I", "rate": "force * S"}],
    )


def observed(data, observe=None, model=None, **options):
    scheme = checked_scheme(observe or {"infection": "cases"}, None, None, None, None, False)
    system = system_of(model or et.load("sir"))
    return read_data(system, scheme, pd.DataFrame(data), TableOptions(**options))


def spans(observations):
    return {
        column.name: np.column_stack([column.since, column.t, column.values]).tolist()
        for column in observations.columns
    }


def test_running_totals_give_their_differences_or_a_warning():
    totals = {"day": DAYS, "cases": np.cumsum(CASES)}
    assert spans(observed(totals, cumulative=True)) == spans(observed(totals | {"cases": CASES}))
    assert "--cumulative" in observed(totals).notes[0]
    assert observed(totals, cumulative=False).notes == []
    with_a_gap = {"day": [3, 4, 5, 6], "cases": [10, None, 15, 15]}
    assert spans(observed(with_a_gap, cumulative=True)) == {
        "infection": [[0, 3, 10], [3, 5, 5], [5, 6, 0]]
    }
    with pytest.raises(et.ModelError, match="line 3 has a running total of 9"):
        observed({"day": [1, 2], "cases": [10, 9]}, cumulative=True)


@pytest.mark.parametrize(
    "cases",
    [[5, -999, 7], [5, -1, -1], [50, -9, 7], [5000, -99, 7], [5, -50, 7], [5.5, -99.9, -0.25]],
)
def test_a_code_for_a_missing_count_is_not_fitted(cases):
    with pytest.raises(et.ModelError, match=r"line 3 .* negative count"):
        observed({"day": [1, 2, 3], "cases": cases})


def test_noise_may_take_a_measurement_below_zero():
    assert observed({"day": [1, 2, 3], "cases": [5.5, -1.25, 2]}).notes == []
    assert "line 3" in observed({"day": [1, 2, 3], "cases": [50, -1, -3]}).notes[0]


def test_a_small_correction_is_fitted_with_a_warning():
    found = observed({"day": [1, 2, 3], "cases": [50, -2, 7]})
    assert found.columns[0].values.tolist() == [50, -2, 7] and "line 3" in found.notes[0]


LONG = {"day": [1, 1, 2, 2], "region": ["south", "North"] * 2, "cases": [1, 2, 0, 1]}
BY_PLACE = {"infection[North]": [[0, 1, 2], [1, 2, 1]], "infection[South]": [[0, 1, 1], [1, 2, 0]]}


@pytest.mark.parametrize(
    "table",
    [
        LONG,
        LONG | {"region": ["South", "North", "South", "North [note 1]"]},
        {"day": [1, 2], "South": [1, 0], "North": [2, 1]},
        {"day": [1, 2], "cases_south": [1, 0], "cases_north": [2, 1]},
        {
            "region": ["South", "North", "Total"],
            "Day 1": [1, 2, 3],
            "Day 2": [0, 1, 1],
            "Day 3": None,
        },
    ],
)
def test_regions_are_matched_to_strata_by_label(table):
    assert spans(observed(table, model=towns())) == BY_PLACE


def test_one_stratum_is_chosen_by_its_name_or_by_where():
    north = {"infection[North]": BY_PLACE["infection[North]"]}
    assert spans(observed(LONG, {"infection[North]": "cases"}, towns())) == north
    assert spans(observed(LONG, model=towns(), where={"region": "North"})) == north
    with pytest.raises(et.ModelError, match=r"'Sooth' under 'region' .* Did you mean 'South'"):
        observed(LONG | {"region": ["Sooth", "North"] * 2}, model=towns())


def test_a_row_of_a_wide_table_is_its_stratum():
    wide = {"region": ["South", "North"], "Day 1": [1, 2], "Day 2": [0, 1]}
    found = spans(observed(wide, {"infection": "North"}, towns()))
    assert found == {"infection[North]": BY_PLACE["infection[North]"]}


def test_a_band_of_ages_is_its_stratum_and_a_likeness_is_doubted():
    table = {"day": [1, 1], "group": ["00-65", "66+"], "cases": [1, 2]}
    assert list(spans(observed(table, model=towns(), where={"group": "00-65"}))) == [
        "infection[<65]"
    ]
    assert "infection[>=65]" in observed(table, model=towns(), where={"group": "66+"}).notes[0]
    column = observed({"day": [1], "North": [2]}, {"infection": "North"}, towns())
    assert "infection[North]" in column.notes[0]


def test_a_stratum_of_a_line_list_keeps_the_periods_of_all():
    cases = {
        "onset": ["2024-03-01", "2024-03-02", "2024-03-03"],
        "place": ["South", "North", "South"],
    }
    north = {"infection[North]": [[0, 1, 0], [1, 2, 1], [2, 3, 0]]}
    where = {"place": "North"}
    assert spans(observed(cases, {"infection": "onset"}, towns(), where=where)) == north
    assert spans(observed(cases, {"infection[North]": "onset"}, towns())) == north
    assert spans(observed(cases, {"infection": "onset"}, where=where)) == {"infection": [[0, 1, 1]]}


def test_a_line_list_by_two_strata_has_the_chance_of_its_cases():
    cases = {
        "onset": ["2024-03-01"] * 3 + ["2024-03-02"],
        "place": ["North", "South", "North", "North"],
    }
    cases["age"] = ["< 65", "≥65", "<65", "<65"]
    p = 1 - np.exp(-0.5)
    expected = stats.binom.logpmf([2, 1, 1, 0], [3, 1, 2, 1], p).sum()
    how = {"observe": {"infection": "onset"}, "likelihood": "exact"}
    with pytest.warns(et.ModelWarning, match="no row is in <65 South, >=65 North"):
        assert et.log_likelihood(towns(), pd.DataFrame(cases), **how) == pytest.approx(expected)
    north = observed(cases, how["observe"], towns(), where={"place": "North"})
    assert spans(north) == {"infection[North]": [[0, 1, 2], [1, 2, 1]]}


def test_a_stratum_without_cases_counts_zero():
    cases = {"onset": ["2024-03-01"] * 3, "place": ["North", "South", "North"]}
    cases["age"] = ["<65", ">=65", ">=65"]
    found = spans(observed(cases, {"infection": "onset"}, towns()))
    assert found["infection[<65,South]"] == [[0, 1, 0]] and len(found) == 4


def test_the_command_fits_strata_and_says_once_what_it_read(cli):
    towns().with_size(5000).save("towns.toml")
    share = -np.diff(np.exp(-0.2 * np.arange(4)))
    table = pd.DataFrame({"day": [1, 2, 3] * 2, "age": [">=65"] * 3 + ["<65"] * 3})
    table.assign(cases=np.outer([2000, 3000], share).ravel()).to_csv("ages.csv")
    command = "fit towns.toml ages.csv --free force --starts 1 --observe"
    line = "ages.csv: 3 daily values of infection (incidence) from column cases by stratum (>=65)"
    _, out, err = cli(f"{command} infection=cases --where age=>=65")
    assert (out + err).count(line) == err.count(f"read {line}") == 1
    for observe, count in (("infection=cases", 2), ("infection[>=65,South]=cases", 1)):
        result = json.loads(cli(f"{command} {observe} --json")[1])
        assert result["parameters"]["force"]["value"] == pytest.approx(0.2, rel=1e-5)
        assert len(result["series"]) == count and result["understood"].startswith("ages.csv: ")


CHANCES = {
    "poisson": ({"reporting": 0.7}, lambda y, x: stats.poisson.cdf(y, 0.7 * x)),
    "binomial": ({"reporting": 0.7}, lambda y, x: stats.binom.cdf(y, abs(x), 0.7)),
    "exact": ({}, lambda y, x: 1.0 * (x <= y)),
    "negative-binomial": ({"dispersion": 3}, lambda y, x: stats.nbinom.cdf(y, 3, 3 / (3 + x))),
}


@pytest.mark.parametrize("likelihood", CHANCES)
def test_a_censored_count_has_the_chance_of_its_range(epidemic, likelihood):
    how, at_most = CHANCES[likelihood]
    how = how | {"observe": {"infection": "cases"}, "likelihood": likelihood}
    chain = dense_master.sir(12, 2)
    new = np.maximum(dense_master.infections(chain), 0)
    weights = [at_most(high, new) - at_most(low - 1, new) for low, high in [(1, 3), (2, 2), (0, 1)]]
    expected, _ = chain.filtered([chain.step(1, [2, 1])] * 3, weights)
    model, data = (
        epidemic("sir", 12, 2, 2),
        pd.DataFrame({"t": [1, 2, 3], "cases": ["1-3", 2, "<2"]}),
    )
    assert et.log_likelihood(model, data, **how) == pytest.approx(expected, abs=1e-8)
    # The estimate's sd is under 0.02. Taking either end of the ranges would move it by over 0.5.
    estimate = et.log_likelihood(model, data, particles=50_000, seed=1, **how)
    assert estimate == pytest.approx(expected, abs=0.1)


DECAY = np.array([104, 52, 41, 17, 16, 5, 0, 6, 0, 0])  # each 0 stands for <5


def law(likelihood, mean, spread):
    if likelihood == "least-squares":
        return stats.norm(mean, spread)
    if likelihood == "poisson":
        return stats.poisson(mean)
    return stats.nbinom(spread, spread / (spread + mean))


@pytest.mark.filterwarnings("ignore:.*too small")
@pytest.mark.parametrize("likelihood", ["least-squares", "poisson", "negative-binomial"])
def test_the_odes_fit_has_the_greatest_censored_likelihood(likelihood):
    t = np.arange(1, 11)
    counts = DECAY * ([2, 1, 1, 2, 1, 1, 1, 3, 1, 1] if likelihood == "negative-binomial" else 1)

    def cost(x):
        each = law(likelihood, 160 * np.exp(-np.exp(x[0]) * t), np.exp(x[1]))
        logs = each.logpdf(counts) if likelihood == "least-squares" else each.logpmf(counts)
        return -np.where(counts > 0, logs, each.logcdf(4.5)).sum()

    best = minimize(cost, [-0.7, 1.5], method="BFGS").x
    model = et.Model(
        compartments={"I": 160},
        parameters={"gamma": 0.4},
        transitions=[{"from": "I", "rate": "gamma * I"}],
    )
    data = pd.DataFrame({"t": t, "I": [count or "<5" for count in counts]})
    result = et.fit(model, data, free="gamma", observe={"I": "I"}, likelihood=likelihood, starts=1)
    estimate = result.parameters["gamma"]
    assert estimate.value == pytest.approx(np.exp(best[0]), rel=1e-3)
    assert result.to_dict()["series"][0]["censored"][0] == {"t": 7, "low": 0, "high": 4}
    assert np.isnan(result.series[0].observed).sum() == 3 and result.understood in str(result)
    if likelihood == "poisson":  # in which the expected information is near the observed
        step = np.array([1e-3, 0])
        curvature = (cost(best + step) - 2 * cost(best) + cost(best - step)) / 1e-6
        half_width = np.log(estimate.ci[1] / estimate.value)
        assert half_width == pytest.approx(1.96 / np.sqrt(curvature), rel=0.02)
