"""The studies that ask `risk`, with fewer runs."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import epitwin as et
from epitwin.experiments import interventions, shelter
from epitwin.experiments.study import Study


@pytest.fixture
def study(tmp_path):
    return Study(tmp_path, seed=1, workers=1)


def four_errors(chance, runs):
    return 4 * np.sqrt(chance * (1 - chance) / runs)


def test_the_shelter_is_within_three_points_of_the_cdc(study, monkeypatch):
    runs = 4000
    monkeypatch.setattr(shelter, "RUNS", runs)
    shelter.against_the_cdc(study)
    table = pd.read_csv(study.folder / "table-2.csv")
    ours = table["ours %"] / 100
    gaps = (ours - table["CDC %"] / 100).abs()
    assert len(table) == 7 * 5
    assert table[gaps > 0.03 + four_errors(ours, runs)].empty
    assert f"{table.gap.abs().max():.1f} at most" in "".join(study.findings)


def test_the_shelters_doses_fail_at_the_stated_rate():
    """Moves made in turn would give another rate. The CDC's table is too coarse to show it."""
    model = et.load(shelter.MODEL).with_parameters(campaign=0, R0=0)
    curve = et.solve(model, t_end=10, points=2)
    vaccinated = curve["S"][0] - curve["S"][-1]
    assert (curve["U"][-1] - curve["U"][0]) / vaccinated == pytest.approx(1 - 0.922)


def chance_of_a_large_outbreak(doses):
    """That one case infects 10 of the 99 others, with `doses` a week for each case and no births.

    Every rate is in proportion to I, so the order of events is a chain that needs no clock.
    """
    beta, gamma = 0.05, 1
    # By susceptibles, infections so far and infected. Nobody can infect where S or I is 0.
    chance = np.zeros((100, 11, 12))
    chance[:, 10] = 1
    for S in range(1, 100):
        for infections in range(10):
            for I in range(1, 11):
                chance[S, infections, I] = (
                    beta * S * chance[S - 1, infections + 1, I + 1]
                    + doses * chance[S - 1, infections, I]
                    + gamma * chance[S, infections, I - 1]
                ) / (beta * S + doses + gamma)
    return chance[99, 0, 1]


def test_the_doses_needed_are_those_of_the_jump_chain(study, monkeypatch):
    runs = 2000
    arrival = interventions.one_case_arrives
    monkeypatch.setattr(interventions, "VACCINATION_RUNS", runs)
    monkeypatch.setattr(
        interventions, "one_case_arrives", lambda *case: arrival(*case).with_parameters(mu=0)
    )
    with study.figure("curve") as ax:
        row = interventions.vaccination_needed(study, ax, interventions.PROPORTIONAL, 100)
    assert abs(chance_of_a_large_outbreak(row["needed"]) - 0.05) <= four_errors(0.05, runs)

    def infections_beyond_ten(doses):
        """By the ODE, in which dS = -(beta S + doses) I dt and a recovery comes at rate I."""
        S = np.linspace(99, 0, 100_001)
        exposure = np.log((0.05 * 99 + doses) / (0.05 * S + doses)) / 0.05  # the integral of I
        infections = 99 - S - doses * exposure
        return infections[1 + infections - exposure >= 0].max() - 10

    assert row["ODE"] == pytest.approx(brentq(infections_beyond_ten, 1, 80), rel=1e-3)


def test_newborn_vaccination_has_settled_when_the_case_arrives(has_mean):
    model = interventions.one_case_arrives(interventions.NEWBORN, 100).with_parameters(p=0.8)
    runs = et.simulate(model, runs=2000, t_end=1, points=2, seed=1)
    immune = runs["R"][:, 0]
    assert (runs["I"][:, 0] == 1).all()
    assert has_mean(immune, 99 * 0.8)
    assert has_mean((immune - 99 * 0.8) ** 2, 99 * 0.8 * 0.2)


@pytest.mark.slow
def test_an_isolated_focus_persists_alone_as_branching_predicts(study, monkeypatch):
    runs = 200
    monkeypatch.setattr(interventions, "MALARIA_RUNS", runs)
    monkeypatch.setattr(interventions, "ISOLATION_DAYS", (0,))
    monkeypatch.setattr(interventions, "CONTROL_DAYS", (30,))
    interventions.isolation(study)
    table = pd.read_csv(study.folder / "isolation.csv", index_col=["outcome", "response"])

    # A case infects mosquitoes at alpha M / N, and a mosquito infects people at alpha N / M.
    mosquitoes_per_case = 0.15 * 2 / 0.05
    cases_per_mosquito = 0.15 / 2 / 0.1
    dies_out = (1 + cases_per_mosquito) / (cases_per_mosquito * (1 + mosquitoes_per_case))
    expected = 1 - dies_out**2
    persists = table.loc["persists in the focus"]
    assert abs(persists.chance["isolated on day 0"] - expected) <= four_errors(expected, runs)
    assert persists.ODE.tolist() == ["yes", "yes", "no"]
    assert table.chance["spreads outside", "isolated on day 0"] == 0
    assert table.chance["spreads outside", "not isolated"] > 0.5
