"""Whether 95% intervals cover exact answers 95% of the time, and how often a verdict errs."""

from collections import Counter
from functools import partial

import numpy as np
import pandas as pd
from scipy.linalg import expm

import epitwin as et
from epitwin.experiments.study import Row, Study

SEEDS = 400
RUNS = 1000
SIZE = 100
EARLY = 5  # a time by which only some outbreaks are over
LATE = 200  # and one by which all are

# For the verdict at the user's size: the tolerance as a multiple of the exact gap, and the runs.
# None leaves them to the rule that stops when the question is settled.
AT_SIZE_SEEDS = 100
AT_SIZE_TRIALS = [(0.99, RUNS), (1.01, RUNS), (0.8, None), (1.25, None)]

# For `validate`: how many tables are tried, by the number of runs in each.
RIGHT_TABLES = {5: 250, 20: 250, 200: 80, 1000: 20}
WRONG_TABLES = {20: 20, 200: 20, 1000: 10}
DAYS = np.arange(0, 61, 10)  # on which their runs are seen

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
    study.table("at-size", at_size_rows(study.seed))
    study.say("Below 1, the right verdict is differs, and above 1 it is agrees.")
    study.table("validate", validation_rows(study.seed))
    study.say("Each table has its own runs and seed. A right simulator may differ 1 time in 1,000.")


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


def at_size_rows(study_seed: int) -> list[Row]:
    """False alarms and power, where a mean decides the verdict, and where dying out does."""
    sis = et.load("sis").with_parameters(beta=3, gamma=1).with_size(SIZE).with_start(I=5)
    burning_out = et.load("sir-demography")
    share = et.extinction(burning_out, runs=1, t_end=6, seed=0).rows[0].extinct_by.exact
    assert share
    cases = {"a mean": (sis, 5, largest_gap_of_sis(sis, 5)), "dying out": (burning_out, 6, share)}
    rows: list[Row] = []
    for name, (model, t_end, gap) in cases.items():
        compare = partial(
            et.convergence, model, sizes=[SIZE], engines="gillespie", questions="path", t_end=t_end
        )
        for multiple, runs in AT_SIZE_TRIALS:
            seeds = range(study_seed * AT_SIZE_SEEDS, (study_seed + 1) * AT_SIZE_SEEDS)
            verdicts = Counter(
                compare(tolerance=multiple * gap, runs=runs, seed=seed).at_size.verdict
                for seed in seeds
            )
            about = {"decided by": name, "exact gap": gap, "tolerance / gap": multiple}
            counts = {
                verdict: verdicts[verdict] for verdict in ("agrees", "differs", "inconclusive")
            }
            rows.append({**about, "runs": runs or "default", **counts})
    return rows


def largest_gap_of_sis(sis: et.Model, t_end: float) -> float:
    """Of mean I from the ODE, over its peak, by a master equation that is written out here."""
    cases = np.arange(SIZE + 1)
    up = sis.parameters["beta"] * cases * (SIZE - cases) / SIZE
    down = sis.parameters["gamma"] * cases
    generator = np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)
    curve = et.solve(sis, t_end=t_end)
    means = [expm(t * generator)[round(sis.start["I"])] @ cases for t in curve.t]
    return float(abs(means - curve["I"]).max() / curve["I"].max())


def validation_rows(seed: int) -> list[Row]:
    """The verdicts of `validate` on a right simulator of SIR, and on some wrong ones."""
    sir = et.load("sir").with_size(200).with_start(I=2)
    simulators = {
        "right": partial(exact_counts, sir),
        "beta 3% too high": partial(exact_counts, sir.with_parameters(beta=0.309)),
        "beta 10% too high": partial(exact_counts, sir.with_parameters(beta=0.33)),
        "binomial steps of a day": partial(stepped_counts, sir),
        "no minor outbreaks": partial(major_outbreaks, sir),
        "shuffled at each time": partial(shuffled_counts, sir),
        "the ODE, rounded": partial(ode_counts, sir),
    }
    rng = np.random.default_rng(seed)
    rows: list[Row] = []
    for name, simulator in simulators.items():
        for runs, tables in (RIGHT_TABLES if name == "right" else WRONG_TABLES).items():
            verdicts = [
                et.validate(sir, as_table(simulator(runs, rng)), seed=new_seed(rng)).verdict
                for _ in range(tables)
            ]
            found = {kind: verdicts.count(kind) for kind in ("differs", "inconclusive", "agrees")}
            rows.append({"simulator": name, "runs": runs, "tables": tables, **found})
    return rows


def new_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(10**9))


def as_table(counts: np.ndarray) -> pd.DataFrame:
    """From what each simulator below gives: S, I and R, as (runs, days, compartments)."""
    rows = pd.MultiIndex.from_product([range(len(counts)), DAYS], names=["run", "t"])
    return pd.DataFrame(counts.reshape(-1, 3), index=rows, columns=["S", "I", "R"])


def exact_counts(sir: et.Model, runs: int, rng: np.random.Generator) -> np.ndarray:
    return et.simulate(sir, runs=runs, seed=new_seed(rng), t_end=DAYS[-1], points=len(DAYS)).values


def stepped_counts(sir: et.Model, runs: int, rng: np.random.Generator) -> np.ndarray:
    beta, gamma = sir.parameters["beta"], sir.parameters["gamma"]
    S, I = (np.full(runs, round(sir.start[name])) for name in "SI")
    days = []
    for _ in range(DAYS[-1] + 1):
        days.append(np.column_stack([S, I, sir.size - S - I]))
        infections = rng.binomial(S, 1 - np.exp(-beta * I / sir.size))
        recoveries = rng.binomial(I, 1 - np.exp(-gamma))
        S, I = S - infections, I + infections - recoveries
    return np.stack(days, axis=1)[:, DAYS]


def major_outbreaks(sir: et.Model, runs: int, rng: np.random.Generator) -> np.ndarray:
    counts = exact_counts(sir, 2 * runs, rng)
    recovered = counts[:, -1, 2]
    return counts[recovered > sir.size / 10][:runs]


def shuffled_counts(sir: et.Model, runs: int, rng: np.random.Generator) -> np.ndarray:
    """The law at each time is right, but not the way in which one time leads to the next."""
    counts = exact_counts(sir, runs, rng)
    return np.stack([rng.permutation(counts[:, day]) for day in range(len(DAYS))], axis=1)


def ode_counts(sir: et.Model, runs: int, rng: np.random.Generator) -> np.ndarray:
    curve = et.solve(sir, t_end=DAYS[-1], points=len(DAYS)).values
    return np.repeat(curve.round(), runs, axis=0)
