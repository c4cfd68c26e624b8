"""The simulated figures of `extinction`, and what it says where a method does not apply."""

import numpy as np
import pytest
from scipy import stats

import epitwin as et


def row(model, runs=1, **how):
    return et.extinction(model, runs=runs, seed=1, **how).rows[0]


def test_the_case_that_shows_why(stochastic):
    found = row(et.load("sir-demography"), 2000, t_end=10, engine=stochastic)
    by, time = found.extinct_by, found.mean_time
    assert (by.exact, time.exact) == pytest.approx((0.977402, 6.081785), abs=6e-7)
    assert abs(by.simulated - by.exact) < by.ci[1] - by.ci[0]
    assert time.censored == round(2000 * (1 - by.simulated)) > 0
    assert time.simulated is None and time.restricted < 10


@pytest.mark.parametrize(
    ("name", "why"),
    [
        ("host-vector-seasonal", "too long"),
        ("host-vector-impulsive", "events"),
        ("dengue", "6,000,000 states"),
    ],
)
def test_a_method_that_does_not_apply_says_so_and_the_simulation_still_answers(name, why):
    found = row(et.load(name), 20, t_end=20)
    assert found.extinct_by.exact is found.mean_time.exact is found.quasi_stationary.mean is None
    assert why in found.extinct_by.reason and 0 <= found.extinct_by.simulated <= 1
    assert (found.minor_outbreak.branching is None) == (name == "host-vector-impulsive")


def test_no_extinctions_is_an_upper_bound():
    result = et.extinction(et.load("sis"), runs=100, seed=1, t_end=10, exact=False)
    assert result.rows[0].extinct_by.ci == pytest.approx(stats.binomtest(0, 100).proportion_ci())
    assert "the chance is below 3.6%" in str(result)


def test_survival_is_kaplan_meier(epidemic):
    model = epidemic("sis", 20, 5, 1.5)
    curve = row(model, 300, t_end=10).survival
    ends = et.simulate(model, runs=300, seed=1, t_end=10).extinction_times
    estimate = stats.ecdf(stats.CensoredData.right_censored(np.minimum(ends, 10), ends > 10)).sf
    assert curve.share == pytest.approx(estimate.evaluate(curve.t))


def test_critical_community_size():
    keys = {"parameters": {"beta": 1.5, "gamma": 1}, "compartments": {"S": 5, "I": 5}}
    model = et.Model(extends="sis", **keys)
    result = et.extinction(model, sizes=[20, 40, 60, 80, 120], runs=4000, seed=1, t_end=100)
    size = result.critical_community_size.size
    assert row(model.with_size(round(size)), t_end=100).extinct_by.exact == pytest.approx(
        0.5, abs=0.04
    )


def test_a_size_at_which_nobody_is_infected_does_not_count():
    with pytest.warns(et.ModelWarning, match="round to nobody"):
        result = et.extinction(et.load("sis"), sizes=[20, 500], runs=50, seed=1, exact=False)
    assert [row.seeded for row in result.rows] == [False, True]
    assert result.critical_community_size.size is None
    assert str(result).startswith("sis at size 500")
