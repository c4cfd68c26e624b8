"""The Discrete Stochastic Model Test Suite (Evans, Gillespie and Wilkinson, 2008); needs --suite.

With n runs, Z = sqrt(n) (mean - mu) / sd should be within 3, and Y = sqrt(n / 2) (s^2 / sd^2 - 1)
within 5. Y's scale assumes a normal distribution, so it is divided by sqrt((kurtosis - 1) / 2)
where that is above 1. A correct simulator still strays at a few of the thousands of points, and
neighbouring times stray together. So a case passes if no point strays in both of two independent
samples, and none ever by half as much again.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import epitwin as et
from epitwin.experiments.study import Row, Study, Workers

USES_AGENTS = {"gillespie": False, "mesa": True}  # for each engine that is tested
RUNS = 10_000
FEWEST_RUNS = 10
AGENT_WORK = 3e6  # about how many transitions the agents may make in one sample of a case
WORK_PER_RUN = 100  # what a run costs beside its transitions, counted as so many more

Z_LIMIT = 3
Y_LIMIT = 5
FAR_BEYOND = 1.5  # a score that fails a case by itself


def run(study: Study) -> None:
    files = sorted(Path(study.suite).rglob("*-sbml-l3v1.xml")) if study.suite else []
    if not files:
        raise et.ModelError(
            "the dsmts study needs --suite DIR, a folder of the SBML Test Suite's stochastic cases "
            "(NNNNN-sbml-l3v1.xml and NNNNN-results.csv)."
        )
    rows = []
    for file in files:
        for engine in USES_AGENTS:
            try:
                row = check(file, engine, **study.sampling)
            except (et.ModelError, OSError) as error:
                row = {"case": case_of(file), "engine": engine, "result": f"refused: {error}"}
            rows.append(row)
    study.table("dsmts", rows)
    results = [row["result"] for row in rows]
    study.say(
        f"{results.count('pass')} passed and {results.count('FAIL')} failed, of {len(rows)} "
        "case and engine pairs."
    )


def check(
    file: Path, engine: str, seed: int, workers: Workers, agent_work: float = AGENT_WORK
) -> Row:
    """One case on one engine, as a row of the table."""
    model = et.load(file)
    expected = expected_results(file)
    row: Row = {"case": case_of(file), "engine": engine}
    runs = RUNS
    if USES_AGENTS[engine]:
        if not suits_agents(model):
            return row | {"result": "does not apply: agents move one at a time"}
        runs = affordable_runs(model, expected.time.iloc[-1], agent_work)

    first = sample_scores(model, expected, engine, runs, seed, workers)
    beyond = first > 1
    failed = False
    if beyond.any():
        second = sample_scores(model, expected, engine, runs, seed + 1, workers)
        beyond_twice = beyond & (second > 1)
        far_beyond = np.maximum(first, second) > FAR_BEYOND
        failed = bool(beyond_twice.any() or far_beyond.any())
    return row | {
        "runs": runs,
        "points beyond": int(beyond.sum()),
        "worst (1 is the limit)": first.max(),
        "result": "FAIL" if failed else "pass",
    }


def case_of(file: Path) -> str:
    """The number that begins the names of a case's files."""
    return file.name.partition("-")[0]


def expected_results(file: Path) -> pd.DataFrame:
    """The suite's answers: `time`, and NAME-mean and NAME-sd for each species."""
    expected = pd.read_csv(file.with_name(f"{case_of(file)}-results.csv"))
    expected = expected.rename(columns=str.strip)
    return expected.rename(columns={expected.columns[0]: "time"})


def suits_agents(model: et.Model) -> bool:
    try:
        et.AgentModel(model, rng=0)
    except et.ModelError:
        return False
    return True


def affordable_runs(model: et.Model, t_end: float, work: float) -> int:
    """A run's work is taken to be the ODE's last row, with each transition's count, added up."""
    last_row = et.solve(model, t_end=t_end, flows=True).values[0, -1]
    return int(np.clip(work / (last_row.sum() + WORK_PER_RUN), FEWEST_RUNS, RUNS))


def sample_scores(
    model: et.Model, expected: pd.DataFrame, engine: str, runs: int, seed: int, workers: Workers
) -> np.ndarray:
    """The scores of one sample of runs, for every species and time. Each has a limit of 1."""
    sample = et.simulate(
        model,
        engine,
        runs=runs,
        seed=seed,
        t_end=expected.time.iloc[-1],
        points=len(expected),
        workers=workers,
    )
    species = [column.removesuffix("-mean") for column in expected if column.endswith("-mean")]
    scores = []
    for name in species:
        values = sample[name]
        mu = expected[f"{name}-mean"].to_numpy()
        sigma = expected[f"{name}-sd"].to_numpy()
        scores.append(species_scores(values, mu, sigma))
    return np.concatenate(scores)


def species_scores(values: np.ndarray, mu: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """|Z| and |Y| as shares of their limits. Where sigma is 0, any miss scores infinity."""
    n = len(values)
    varies = sigma > 0
    standardised = (values[:, varies] - mu[varies]) / sigma[varies]
    squares = standardised**2
    Z = abs(standardised.mean(axis=0)) * n**0.5
    # The squares' standard deviation is sqrt(kurtosis - 1): sqrt(2) for a normal distribution.
    Y = abs(squares.mean(axis=0) - 1) * n**0.5 / np.maximum(squares.std(axis=0), 2**0.5)
    is_exact = (values[:, ~varies] == mu[~varies]).all(axis=0)
    return np.concatenate([Z / Z_LIMIT, Y / Y_LIMIT, np.where(is_exact, 0, np.inf)])
