"""The master equation and the branching process, against closed forms and other methods."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import special
from scipy.linalg import expm

import epitwin as et
from epitwin.exact.master.acyclic import Acyclic
from epitwin.exact.master.answers import MasterEquation
from epitwin.model.handle import system_of


def row(model, runs=1, **how):
    return et.extinction(model, runs=runs, seed=1, **how).rows[0]


@pytest.mark.parametrize(
    ("size", "infected", "beta", "time"),
    [(3, 1, 2, Fraction(53, 27)), (100, 1, 1.5, 737.0896), (100, 10, 1.5, 2281.741)],
)
def test_mean_time_of_sis(epidemic, size, infected, beta, time):
    assert row(epidemic("sis", size, infected, beta)).mean_time.exact == pytest.approx(
        float(time), rel=3e-7
    )


@pytest.mark.parametrize(("beta", "mean", "sd"), [(1.5, 30.8972, 8.72572), (3, 66.15074, 5.841977)])
def test_quasi_stationary_sis(epidemic, beta, mean, sd):
    found = row(epidemic("sis", 100, 1, beta)).quasi_stationary
    assert (found.mean["I"], found.sd["I"]) == pytest.approx((mean, sd), rel=2e-6)


def test_enormous_mean_times(epidemic):
    assert row(et.load("sis")).mean_time.exact == pytest.approx(2.325056e187, rel=3e-7)
    size, n = 100_000, np.arange(1, 100_001)
    log_terms = np.append(0, np.cumsum(np.log(3 * (size - n[:-1]) / size))) - np.log(n)
    time = row(epidemic("sis", size, 1, 3), t_end=0.1).mean_time
    assert time.exact is None and "too large" in time.reason
    assert time.log10_exact == pytest.approx(special.logsumexp(log_terms) / math.log(10), abs=1e-6)


def test_a_valley_deeper_than_a_float_between_two_endemic_states(build):
    lines = " -> I : where(I < 1500, 0.5, where(I < 3000, 4, 0)) * I", "I -> : I"
    n = np.arange(1, 3000)
    log_terms = np.append(0, np.cumsum(np.log(np.where(n < 1500, 0.5, 4)))) - np.log(
        np.arange(1, 3001)
    )
    model = build(
        {"I": 1, "S": 3000},
        *(line.replace(" -> I", "S -> I").replace("I -> :", "I -> S :") for line in lines),
        infected=["I"],
    )
    assert row(model, t_end=1).mean_time.log10_exact == pytest.approx(
        special.logsumexp(log_terms) / math.log(10)
    )


def test_final_sizes(epidemic):
    assert row(epidemic("sir", 3, 1, 3)).final_size.exact == pytest.approx([1 / 3, 1 / 6, 1 / 2])
    found = row(epidemic("sir", 100, 1, 2), 20_000)
    law, minor = found.final_size.exact, found.minor_outbreak
    assert (law[0], law[:21].sum(), law @ np.arange(100)) == pytest.approx(
        (0.335570, 0.520637, 37.34319), rel=2e-6
    )
    assert (minor.branching, minor.threshold, minor.exact) == pytest.approx(
        (0.5, 20, 0.520637), rel=2e-6
    )
    assert abs(minor.simulated - minor.exact) < minor.ci[1] - minor.ci[0]  # about 4 standard errors


def test_three_ways_to_the_chance_of_extinction_agree(epidemic):
    master = MasterEquation(system_of(epidemic("sir", 60, 3, 2)), 7.0)
    times = np.array([0, 7.0])
    inverted = Acyclic.of(master._chain(0)).extinct_by(7.0)
    assert inverted == pytest.approx(master.extinct_by(times).curve[-1], abs=2e-8)
    late = row(
        epidemic("sis", 30, 20, 2), t_end=500, exact=True
    )  # by decay from the quasi-stationary state
    n = np.arange(1, 31)
    up, down = 2 * n * (30 - n) / 30, 1.0 * n
    generator = np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)
    assert late.extinct_by.exact == pytest.approx(1 - expm(500 * generator)[19].sum(), rel=1e-7)


def test_an_open_population_is_truncated_and_says_what_it_lost(build):
    found = row(build({"I": 2}, " -> I : 0.8 * I", "I -> : I", infected=["I"]), t_end=3)
    decay = math.exp(-0.2 * 3)
    assert found.extinct_by.exact == pytest.approx(((1 - decay) / (1 - 0.8 * decay)) ** 2, abs=1e-7)
    assert 0 <= found.extinct_by.lost_probability < 1e-7
    one = -math.log(0.2) / 0.8
    assert found.mean_time.exact == pytest.approx(one + (one - 1) / 0.8, rel=1e-6)


def test_branching_by_where_the_first_case_arrives():
    minor = row(et.load("host-vector")).minor_outbreak
    assert minor.branching == minor.by_compartment["V"] == pytest.approx(0.161419, abs=5e-7)
    assert list(row(et.load("multipatch-malaria")).minor_outbreak.by_compartment) == [
        "x[1]",
        "x[2]",
        "y[1]",
        "y[2]",
    ]


@pytest.mark.parametrize(("beta", "chance"), [(0.5, 1), (1, 1), (1.01, 1 / 1.01)])
def test_branching_near_the_threshold(epidemic, beta, chance):
    assert row(
        epidemic("sir", 10**6, 1, beta), exact=False, t_end=1
    ).minor_outbreak.branching == pytest.approx(chance, abs=1e-6)
