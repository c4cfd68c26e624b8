"""Whether 95% intervals cover exact answers 95% of the time, and how often a verdict errs."""

from functools import partial

import numpy as np

import epitwin as et
from epitwin.experiments.study import Study

SEEDS = 400
RUNS = 1000
SIZE = 100
EARLY = 5  # a time by which only some outbreaks are over
LATE = 200  # and one by which all are

Trial = dict[str, bool]  # for one seed, whether each event happened


def run(study: Study) -> None:
    seeds = range(study.seed * SEEDS, (study.seed + 1) * SEEDS)
    rows = []
    for trials in (extinction_trials(seeds), equilibrium_trials(seeds)):
        for event in trials[0]:
            share = np.mean([trial[event] for trial in trials])
            rows.append({"event": event, "seeds": SEEDS, "share": share})
    study.table("calibration", rows)
    study.say(
        "The equilibrium's intervals are simultaneous over S and I, so each covers 97.5% by design."
    )


def covers(interval: tuple[float, float] | None, exact: float | None) -> bool:
    assert interval and exact is not None
    low, high = interval
    return low <= exact <= high


def extinction_trials(seeds: range) -> list[Trial]:
    """The intervals of `extinction` for one case of SIR, against the master equation."""
    sir = et.load("sir").with_parameters(beta=2, gamma=1).with_size(SIZE).with_start(I=1)
    exact_early = et.extinction(sir, runs=1, t_end=EARLY, seed=0).rows[0]
    exact_late = et.extinction(sir, runs=1, t_end=LATE, seed=0).rows[0]
    trials = []
    for seed in seeds:
        early = et.extinction(sir, runs=RUNS, t_end=EARLY, seed=seed, exact=False).rows[0]
        late = et.extinction(sir, runs=RUNS, t_end=LATE, seed=seed, exact=False).rows[0]
        chance = covers(early.extinct_by.ci, exact_early.extinct_by.exact)
        mean_time = covers(late.mean_time.ci, exact_late.mean_time.exact)
        minor = covers(late.minor_outbreak.ci, exact_late.minor_outbreak.exact)
        trials.append(
            {
                "interval covers the chance of extinction": chance,
                "interval covers the mean time": mean_time,
                "interval covers the chance of a minor outbreak": minor,
            }
        )
    return trials


def equilibrium_trials(seeds: range) -> list[Trial]:
    """The intervals and verdicts of `convergence` for SIS, against its quasi-stationary mean."""
    R0 = 3
    as_written = et.load("sis")
    sis = as_written.with_parameters(beta=R0, gamma=1).with_size(SIZE)
    exact = et.extinction(sis, runs=1, t_end=1, seed=0).rows[0].quasi_stationary.mean
    assert exact
    # The worst gap, that of S, is known exactly, so a tolerance can be set just inside it.
    ode_susceptible = SIZE / R0
    gap = exact["S"] / ode_susceptible - 1
    scale = sis.size / as_written.size  # `convergence` gives its means at the written size
    compare = partial(
        et.convergence,
        sis,
        sizes=[SIZE],
        engines=["gillespie"],
        questions=["equilibrium"],
        runs=RUNS,
    )
    trials = []
    for seed in seeds:
        tight = compare(tolerance=0.99 * gap, seed=seed)
        loose = compare(tolerance=2 * gap, seed=seed)
        intervals = tight.equilibrium.rows[0].ci
        assert intervals
        trials.append(
            {
                "interval covers the equilibrium mean": covers(intervals["I"], exact["I"] / scale),
                "a gap 1% beyond the tolerance agrees": tight.verdict == "agrees",
                "a gap of half the tolerance agrees": loose.verdict == "agrees",
            }
        )
    return trials
