"""Intervals and running moments, against SciPy and NumPy."""

import numpy as np
import pytest
from scipy import stats

from epitwin.base.intervals import mean_interval, proportion_interval, share_interval, t_quantile
from epitwin.base.moments import Moments, RatioOfSums


def moments_of(*batches):
    moments = Moments()
    for batch in batches:
        moments.add(np.asarray(batch, dtype=float))
    return moments


@pytest.mark.parametrize(("hits", "runs"), [(0, 1), (1, 1), (0, 50), (7, 50), (50, 50), (3, 10**6)])
def test_a_shares_interval_is_clopper_and_pearsons(hits, runs):
    expected = stats.binomtest(hits, runs).proportion_ci(method="exact")
    assert share_interval(hits, runs) == pytest.approx(tuple(expected), abs=1e-10)


def test_a_shares_interval_covers_at_least_95_percent():
    hits = np.arange(31)
    low, high = proportion_interval(hits, 30)
    for share in np.linspace(0, 1, 101):
        covering = hits[(low <= share) & (share <= high)]
        assert stats.binom.pmf(covering, 30, share).sum() >= 0.95


def test_a_means_interval_is_students():
    values = [9.5, 11, 10.25, 14, 8]
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert mean_interval(moments_of(values)) == pytest.approx(tuple(expected))


def test_a_means_interval_stops_at_zero_and_needs_two_values():
    assert mean_interval(moments_of([0, 0, 9]))[0] == 0
    assert mean_interval(moments_of([4])) is None


def test_simultaneous_intervals_share_the_chance_of_a_miss():
    assert t_quantile(20, intervals=5) == pytest.approx(stats.t.interval(0.99, 19)[1])
    assert t_quantile(1) == np.inf


def test_moments_in_batches_are_those_of_all_the_values():
    values = np.random.default_rng(1).normal(1e8, 1, (100, 3))  # plain sums of squares would fail
    moments = moments_of(*np.split(values, [1, 1, 40]))
    assert moments.count == 100
    assert moments.mean == pytest.approx(values.mean(axis=0), abs=1e-6)
    assert moments.sd == pytest.approx(values.std(axis=0, ddof=1), rel=1e-6)


def test_one_value_has_no_spread():
    assert np.isnan(moments_of([4]).sd)


def test_a_ratio_with_equal_weights_is_a_mean_over_the_runs_that_count():
    values = np.random.default_rng(1).normal(5, 1, (40, 2))
    ratio = RatioOfSums()
    ratio.add(3 * values[:15], np.full(15, 3))
    ratio.add(np.zeros((6, 2)), np.zeros(6))
    ratio.add(3 * values[15:], np.full(25, 3))
    assert ratio.contributors == 40
    assert ratio.value == pytest.approx(values.mean(axis=0))
    assert ratio.error == pytest.approx(stats.sem(values))
