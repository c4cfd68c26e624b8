"""`validate` on simulators that are known to be right or wrong."""

import json
import math
import random
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epitwin as et
from epitwin.compare.validation import reference
from epitwin.compare.validation.law import log_fisher, sharpest_splits
from epitwin.compare.validation.means import Means

DAYS = np.arange(0, 61, 5)
SEEN = {"t_end": 60, "points": 13}


@cache
def sir():
    return et.load("sir")


@cache
def small():
    return sir().with_size(100).with_start(I=2)


def table(counts, times=DAYS, names=("S", "I", "R")):
    """From (runs, times, compartments)."""
    runs = len(counts)
    frame = pd.DataFrame(np.reshape(counts, (-1, len(names))), columns=list(names))
    return frame.assign(run=np.repeat(range(runs), len(times)), t=np.tile(times, runs))


def gillespie_run(uniform):
    """The wait has no memory, so one that passes a day of record is drawn again from there."""
    S, I, t, seen = 990, 10, 0.0, []
    for day in DAYS.tolist():
        while I:
            infection = 0.3 * S * I / 1000
            total = infection + 0.1 * I
            t -= math.log(1 - uniform()) / total
            if t > day:
                break
            if uniform() * total < infection:
                S, I = S - 1, I + 1
            else:
                I -= 1
        t = day
        seen.append((S, I, 1000 - S - I))
    return seen


def test_a_plain_gillespie_loop_agrees():
    rng = random.Random(1)
    result = et.validate(sir(), table([gillespie_run(rng.random) for _ in range(2000)]), seed=1)
    assert (result.verdict, result.runs, result.runs_needed) == ("agrees", 2000, None)
    assert result.p_value > 0.001
    assert str(result).startswith("sir: agrees.")


def test_binomial_steps_of_one_day_differ():
    rng = np.random.default_rng(1)
    S, I, days = np.full(2000, 990), np.full(2000, 10), []
    for _ in range(61):
        days.append(np.column_stack([S, I, 1000 - S - I]))
        infected = rng.binomial(S, 1 - np.exp(-0.3 * I / 1000))
        S, I = S - infected, I + infected - rng.binomial(I, 1 - np.exp(-0.1))
    counts = np.stack(days, axis=1)[:, DAYS]
    result = et.validate(sir(), table(counts), seed=1)
    assert result.verdict == "differs"
    assert result.p_value < 1e-9

    gap = result.largest_gap
    assert gap.mean == counts[:, list(DAYS).index(gap.t), "SIR".index(gap.compartment)].mean()
    assert abs(gap.gap) == result.to_frame()["gap"].abs().max()
    assert f"{gap.compartment} at day {gap.t:g}" in str(result)


@pytest.mark.parametrize("change", [{"beta": 0.309}, {"gamma": 0.097}], ids=["beta", "gamma"])
def test_an_error_of_3_percent_in_a_rate_is_caught(change):
    runs = et.simulate(sir().with_parameters(**change), runs=300, seed=1, **SEEN)
    assert et.validate(sir(), runs, seed=1).verdict == "differs"


def test_the_ode_without_noise_differs():
    curve = et.solve(sir(), **SEEN).values.round()
    result = et.validate(sir(), table(np.repeat(curve, 20, axis=0)), seed=1)
    assert result.verdict == "differs"
    assert "no randomness" in str(result)


def test_right_marginals_in_the_wrong_order_differ():
    counts = et.simulate(sir(), runs=20, seed=1, **SEEN).values
    rng = np.random.default_rng(1)
    shuffled = np.stack([rng.permutation(counts[:, i]) for i in range(len(DAYS))], axis=1)
    assert et.validate(sir(), table(counts), seed=1).verdict == "inconclusive"
    assert et.validate(sir(), table(shuffled), seed=1).verdict == "differs"


def test_leaving_out_minor_outbreaks_differs():
    counts = et.simulate(small(), runs=300, seed=1, **SEEN).values
    assert et.validate(small(), table(counts[counts[:, -1, 2] > 20]), seed=1).verdict == "differs"


def test_too_few_runs_are_inconclusive_and_the_number_asked_for_settles_it():
    few = et.validate(sir(), et.simulate(sir(), runs=3, seed=1, **SEEN), seed=1)
    assert (few.verdict, few.largest_gap.ci) == ("inconclusive", None)
    assert f"About {few.runs_needed:,} runs" in str(few)
    enough = et.simulate(sir(), runs=few.runs_needed, seed=2, **SEEN)
    assert et.validate(sir(), enough, seed=1).verdict == "agrees"
    assert et.validate(sir(), enough, seed=1, tolerance=0.01).verdict == "inconclusive"


def test_fishers_test_is_scipys():
    for hits, all_hits, runs, total in [(0, 30, 5, 100), (5, 7, 5, 1005), (260, 2000, 500, 5500)]:
        law = stats.hypergeom(total, all_hits, runs)
        expected = 2 * min(law.cdf(hits), law.sf(hits - 1))
        assert math.exp(log_fisher(hits, all_hits, runs, total)) == pytest.approx(expected)


@pytest.mark.parametrize("runs", [5, 20])
def test_p_values_are_not_too_small_with_ties_and_few_runs(runs):
    """Without the adjustment for its many cuts, nearly every p-value would be under 0.1."""
    pool = et.simulate(small(), runs=100 * 120, seed=runs, t_end=60, points=5).values[:, 1:]
    p_values = [
        min(split.p_value for split in sharpest_splits(both[:runs], both[runs:]))
        for both in np.split(pool, 100)
    ]
    assert np.mean(np.array(p_values) <= 0.1) <= 0.1


def test_the_intervals_of_the_means_hold_all_at_once():
    rng = np.random.default_rng(1)
    misses = 0
    for _ in range(1000):
        theirs, exact = rng.normal(1e4, 100, (2, 50, 10, 2))
        means = Means(
            times=np.arange(10),
            runs=50,
            mean=theirs.mean(axis=0),
            sd=theirs.std(axis=0, ddof=1),
            exact_runs=50,
            exact_mean=exact.mean(axis=0),
            exact_sd=exact.std(axis=0, ddof=1),
            peaks=np.full(2, 1e4),
        )
        misses += (abs(means.gap) > means.half_width).any()
    assert 0 < misses <= 50


def test_a_gap_is_relative_to_the_peak_even_between_the_tables_times():
    ends = et.simulate(sir(), runs=50, seed=1, t_end=60, points=2).to_frame()[["run", "t", "I"]]
    gap = et.validate(sir(), ends, seed=1).largest_gap
    peak = et.solve(sir(), t_end=60)["I"].max()
    assert (gap.mean - gap.exact) / gap.gap == pytest.approx(peak, rel=0.1)


def test_workers_and_the_order_of_rows_change_nothing():
    frame = et.simulate(small(), runs=200, seed=1, **SEEN).to_frame()
    first = et.validate(small(), frame, seed=1)
    second = et.validate(small(), frame.sample(frac=1, random_state=1), seed=1, workers=2)
    assert first.to_dict() == second.to_dict()
    assert first.to_dict() != et.validate(small(), frame, seed=2).to_dict()


def test_runs_of_simulate_do_not_meet_themselves(monkeypatch):
    monkeypatch.setattr(reference, "MOST_WANTED", 100)
    result = et.validate(small(), et.simulate(small(), runs=100, seed=1, **SEEN), seed=1)
    assert result.exact_runs == 100
    assert abs(result.largest_gap.gap) > 1e-6


def test_a_large_table_is_tested_at_fewer_times(monkeypatch):
    monkeypatch.setattr(reference, "KEPT_VALUES", 6000)
    runs = et.simulate(sir().with_parameters(beta=0.36), runs=100, seed=1, **SEEN)
    result = et.validate(sir(), runs, seed=1)
    assert result.verdict == "differs"
    assert "tested at 3 of the times" in str(result)
    assert len(result.to_frame()) == 3 * 12


def test_agents_are_the_reference_where_only_they_are_exact():
    def ill_for(stay):
        recovery = {"from": "I", "to": "R", **stay}
        return et.Model(compartments={"I": 5, "R": 0}, transitions=[recovery], t_end=3)

    fixed = ill_for({"dwell": {"distribution": "fixed", "mean": 2.5}})
    right = table([[[5], [5], [0]]] * 10, [0, 2, 3], ["I"])
    result = et.validate(fixed, right, seed=1)
    assert (result.verdict, result.engine) == ("agrees", "mesa")
    memoryless = et.simulate(ill_for({"rate": "I / 2.5"}), runs=10, seed=1, points=4)
    assert et.validate(fixed, memoryless, seed=1).verdict == "differs"


def test_copied_runs_are_refused():
    counts = et.simulate(small(), runs=50, seed=1, **SEEN).values
    with pytest.raises(et.ModelError, match=r"is a copy of run .* seed of its own"):
        et.validate(small(), table(np.concatenate([counts, counts])), seed=1)


def test_copies_too_short_to_be_sure_of_never_agree():
    counts = et.simulate(sir(), runs=300, seed=1, t_end=20, points=2).values
    result = et.validate(sir(), table(np.tile(counts, (2, 1, 1)), [0, 20]), seed=1, tolerance=0.5)
    assert result.verdict != "agrees"
    assert "a seed of its own" in str(result)


def test_runs_that_repeat_by_chance_are_no_copies():
    tiny = sir().with_size(4).with_start(I=1)
    runs = et.simulate(tiny, runs=1000, seed=1, **SEEN)
    assert len(np.unique(runs.values, axis=0)) < 800
    assert et.validate(tiny, runs, seed=1, tolerance=0.2).verdict == "agrees"


def test_the_command_takes_our_own_runs_with_flows(cli, tmp_path):
    cli("run sir --runs 500 --flows --t-end 60 --points 7 --seed 1 --workers 1 --out x.csv")
    code, out, _ = cli("validate sir x.csv --seed 1 --workers 1 --json --plot gaps.png")
    found = json.loads(out)
    assert (code, found["verdict"], found["runs"]) == (0, "agrees", 500)
    assert found["passed_over"] == ["infection", "recovery"]
    assert (tmp_path / "gaps.png").stat().st_size > 0

    code, _, err = cli("validate sir x.csv --start I=5")
    assert code == 2
    assert "x.csv: run 0 starts with S = 990, I = 10, but sir starts with S = 995, I = 5" in err


def test_one_individual_too_many_differs():
    model = et.load("sis").with_size(200).with_start(I=50)
    runs = et.simulate(model, runs=100, seed=2, t_end=20, points=5).to_frame()
    runs.loc[runs.t > 0, "S"] += 1
    found = et.validate(model, runs, seed=1)
    assert found.verdict == "differs" and "the sum of the columns" in str(found)
