"""Both likelihoods against a dense master equation, closed forms and published values."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import minimize

import epitwin as et
from epitwin.inference.likelihood.resampling import resampled

import dense_master

STUDIES = Path(et.__file__).parent / "experiments"
WARD = pd.DataFrame({"t": range(1, 10), "cases": [1, 3, 4, 6, 3, 2, 1, 0, 0]})
EXACTLY = {"observe": {"S": "S", "I": "I"}, "likelihood": "exact"}


def table(times, **columns):
    return pd.DataFrame({"t": times, **columns})


def check_both(model, data, expected, **how):
    """The exact value is right, and the filter's estimates of its exponential are unbiased."""
    assert et.log_likelihood(model, data, **how) == pytest.approx(expected, abs=1e-8)
    check_filter(model, data, expected, **how)


def check_filter(model, data, expected, particles=2000, **how):
    logs = [et.log_likelihood(model, data, particles=particles, seed=i, **how) for i in range(100)]
    ratios = np.exp(np.subtract(logs, expected))
    error = ratios.std(ddof=1) / len(ratios) ** 0.5
    assert abs(ratios.mean() - 1) < 4 * error < 0.5


def test_under_reported_cases_in_a_ward(epidemic):
    model = epidemic("sir", 60, 1, 2)
    how = {"observe": {"infection": "cases"}, "reporting": 0.5}
    assert et.log_likelihood(model, WARD, **how) == pytest.approx(-13.81616, abs=5e-6)
    check_filter(model, WARD, -13.81616, **how)


def test_eyams_greatest_likelihood():
    eyam = et.load(STUDIES / "eyam.toml")
    data = pd.read_csv(STUDIES / "eyam.csv")

    def cost(x):
        return -et.log_likelihood(
            eyam.with_parameters(beta=x[0] / 100, alpha=x[1]), data, **EXACTLY
        )

    best = minimize(cost, [2, 3], method="BFGS", options={"gtol": 1e-4})
    assert best.fun == pytest.approx(40.517993, abs=1e-6)
    assert best.x == pytest.approx([1.9602, 3.2038], abs=1e-4)


LAWS = {
    "poisson": ({"reporting": 0.7}, lambda y, x: stats.poisson.pmf(y, 0.7 * x)),
    "binomial": ({"reporting": 0.7}, lambda y, x: stats.binom.pmf(y, x, 0.7)),
    "exact": ({}, lambda y, x: x == y),
    "negative-binomial": ({"dispersion": 3}, lambda y, x: stats.nbinom.pmf(y, 3, 3 / (3 + x))),
}


@pytest.mark.parametrize("likelihood", LAWS)
def test_incidence_and_an_expression_with_gaps(epidemic, likelihood):
    chain = dense_master.sir(12, 2)
    how, chance = LAWS[likelihood]
    new = dense_master.infections(chain)
    ever = 12 - chain.counts[0]
    weights = [chance(2, new) * chance(4, ever), chance(1, new), 1, chance(6, ever)]
    steps = [chain.step(span, [2, 1]) for span in (0.5, 0.7, 0.4, 1.4)]
    data = table([0.5, 1.2, 1.6, 3], new=[2, 1, None, None], ever=[4, None, None, 6])
    check_both(
        epidemic("sir", 12, 2, 2),
        data,
        chain.filtered(steps, weights)[0],
        observe={"infection": "new", "I + R": "ever"},
        likelihood=likelihood,
        period=0,
        **how,
    )


def test_a_period_shorter_than_the_rows_and_reporting_for_one_series(epidemic):
    chain = dense_master.sir(12, 2)
    half = stats.binom.pmf(1, dense_master.infections(chain), 0.5)
    weights = [chain.counts[1] == 2, 1, half * (chain.counts[1] == 3), 1, half]
    steps = [chain.step(span, [2, 1]) for span in (0, 0.6, 0.4, 0.6, 0.4)]
    check_both(
        epidemic("sir", 12, 2, 2),
        table([0, 1, 2], new=[None, 1, 1], ill=[2, 3, None]),
        chain.filtered(steps, weights)[0],
        observe={"infection": "new", "I": "ill"},
        reporting={"infection": 0.5},
        period=0.4,
    )


def test_incidence_that_is_counted_less_often_than_prevalence(epidemic):
    chain = dense_master.sir(12, 2)
    step = chain.step(1, [2, 1])
    ill = chain.counts[1]
    across_a_row = step * stats.binom.pmf(2, ill, 0.6) @ step
    new = stats.binom.pmf(3, dense_master.infections(chain), 0.6)
    expected, _ = chain.filtered([across_a_row], [new * stats.binom.pmf(1, ill, 0.6)])
    data = table([1, 2], new=[None, 3], ill=[2, 1])
    how = {"observe": {"infection": "new", "I": "ill"}, "reporting": 0.6, "period": 2}
    check_both(epidemic("sir", 12, 2, 2), data, expected, **how)


def test_an_event_sets_a_rate_and_the_reporting():
    model = et.Model(
        extends="sir",
        size=12,
        start={"I": 2},
        parameters={"beta": 2, "gamma": 1, "rho": 0.3},
        events=[{"at": 1.5, "set": {"beta": "beta / 4", "rho": 0.9}}],
    )
    chain = dense_master.sir(12, 2)
    new = dense_master.infections(chain)
    steps = [chain.step(1, [2, 1]), chain.step(0.5, [2, 1]) @ chain.step(0.5, [0.5, 1])]
    expected, _ = chain.filtered(
        steps, [stats.poisson.pmf(1, 0.3 * new), stats.poisson.pmf(2, 0.9 * new)]
    )
    check_both(model, table([1, 2], y=[1, 2]), expected, observe={"rho * infection": "y"})


def test_hidden_stages_and_strata():
    """Nobody infects, so those who are left of each stratum are binomial."""
    stay = {"distribution": "gamma", "mean": 2, "shape": 2}
    model = et.Model(
        strata={"age": ["young", "old"]},
        compartments={"I": {"start": [5, 3], "by": "age"}},
        transitions=[{"name": "leaving", "from": "I", "dwell": stay}],
    )
    lasts = stats.gamma.sf([1, 3], 2)
    expected = stats.binom.logpmf([6, 2], [8, 6], [lasts[0], lasts[1] / lasts[0]]).sum()
    check_both(model, table([1, 3], y=[6, 2]), expected, observe={"I": "y"}, likelihood="exact")
    expected = stats.binom.logpmf(2, 3, 0.5 * (1 - lasts[1]))
    how = {"observe": {"leaving[old]": "y"}, "reporting": 0.5}
    assert et.log_likelihood(model, table([3], y=[2]), **how) == pytest.approx(expected, abs=1e-9)


def test_a_population_that_outgrows_the_first_cut(build):
    """From one founder, a Yule process is geometric. So is a thinned one, once it is above 0."""
    model = build({"I": 1}, " -> I : I")
    sizes = np.arange(1, 5000)
    chance = stats.geom.pmf(sizes, math.exp(-4)) @ stats.poisson.pmf(1, 0.01 * sizes)
    check_both(model, table([4], y=[1]), math.log(chance), observe={"0.01 * I": "y"})


def test_a_very_unlikely_count_is_still_exact(build):
    model = build({"I": 200}, "I -> : 0.01 * I")
    found = et.log_likelihood(model, table([1], y=[100]), observe={"I": "y"}, likelihood="exact")
    assert found == pytest.approx(stats.binom.logpmf(100, 200, math.exp(-0.01)), abs=1e-8)


def test_only_the_filter_takes_rates_that_depend_on_time(build):
    model = build({"I": 10}, "I -> : t * I")
    how = {"observe": {"I": "y"}, "likelihood": "exact"}
    data = table([1, 2], y=[6, 1])
    with pytest.raises(et.ModelError, match=r"no exact likelihood.*depend on t.*particles="):
        et.log_likelihood(model, data, **how)
    check_filter(
        model, data, stats.binom.logpmf([6, 1], [10, 6], np.exp([-0.5, -1.5])).sum(), **how
    )


@pytest.mark.parametrize(
    ("counts", "how", "error"),
    [
        ([1, 70, 0], {}, r"line 3 \(time 2\) has 70 for infection.*at most 59"),
        ([30, 20, 20], {}, r"line 4 \(time 3\) brings the counts of infection to 70"),
        ([1, 500, 0], {"likelihood": "poisson"}, r"line 3 .* at most 59"),
        ([1, 2.5, 0], {}, r"line 3 .* 2.5 for infection, but exact needs whole counts"),
        ([1, -2, 0], {}, r"line 3 .* negative count"),
        ([50, 40, 45], {"observe": {"S": "y"}}, r"cannot make line 4 .* 45 for S"),
        ([1, 1, 1], {"period": 2}, "covers some of the time of the one before"),
        ([1, 1, 1], {"observe": {"I / 2": "y"}}, "not always a whole number"),
        ([1, 1, 1], {"observe": {"2 * infction": "y"}}, "Did you mean 'infection'"),
        ([1, 1, 1], {"observe": {"2 * beta": "y"}}, "no compartment and no transition"),
        ([1, 1, 1], {"reporting": 0.5}, "use --likelihood binomial"),
        ([1, 1, 1], {"reporting": "beta", "likelihood": "binomial"}, "is 2, but a chance"),
        ([1, 1, 1], {"likelihood": "negative-binomial"}, "needs its k"),
        ([1, 1, 1], {"likelihood": "least-squares"}, "fitted to counts"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*began before t = 0")
def test_impossible_data_and_requests_are_refused(epidemic, counts, how, error):
    how = {"observe": {"infection": "y"}, "likelihood": "exact"} | how
    with pytest.raises(et.ModelError, match=error):
        et.log_likelihood(epidemic("sir", 60, 1, 2), table([1, 2, 3], y=counts), **how)


def test_a_filter_that_loses_every_particle_names_the_row(epidemic):
    how = {"observe": {"I": "y"}, "likelihood": "exact", "particles": 100, "seed": 1}
    with pytest.warns(et.ModelWarning, match=r"lost every particle at line 3 \(time 2\).*more"):
        found = et.log_likelihood(epidemic("sir", 60, 1, 1), table([1, 2], y=[1, 59]), **how)
    assert found == -math.inf


@given(
    st.lists(st.floats(-40, 0) | st.just(-math.inf), min_size=1, max_size=12),
    st.floats(0, 1, exclude_max=True),
    st.integers(1, 30),
)
def test_resampling_gives_each_its_share_to_within_one(logs, offset, count):
    weights = np.exp([*logs, -3])
    [picks], [log_mean] = resampled(np.array([[*logs, -3]]), np.array([offset]), count)
    copies = np.bincount(picks, minlength=len(weights))
    assert (abs(copies - count * weights / weights.sum()) <= 1 + 1e-9).all()
    assert not copies[weights == 0].any()
    assert log_mean == pytest.approx(np.log(weights.mean()))


@settings(max_examples=8)
@given(st.floats(0.1, 5), st.floats(0.1, 1), st.floats(0.1, 3))
def test_the_chances_of_all_possible_data_add_up_to_one(beta, reporting, t):
    model = et.load("sir").with_size(4).with_start(I=1).with_parameters(beta=beta, gamma=1)
    how = {"observe": {"infection": "y"}, "reporting": reporting}
    tables = [table([t, 2 * t], y=[a, b]) for a in range(4) for b in range(4 - a)]
    total = sum(math.exp(et.log_likelihood(model, data, **how)) for data in tables)
    assert total == pytest.approx(1, abs=1e-9)
