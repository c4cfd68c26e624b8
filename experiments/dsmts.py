"""The Discrete Stochastic Model Test Suite (Evans, Gillespie and Wilkinson, 2008); needs --suite.

With n runs, Z = sqrt(n) (mean - mu) / sd should be within 3, and Y = sqrt(n / 2) (s^2 / sd^2 - 1)
within 5. Y's scale assumes a normal distribution, so it is divided by sqrt((kurtosis - 1) / 2)
where that is above 1. A correct simulator still strays at a few of the thousands of points, and
neighbouring times stray together. So a case passes if no point strays in both of two independent
samples, and none ever by half as much again.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import epitwin as et
from epitwin.experiments.study import Study

RUNS, AGENT_WORK = 10_000, 3e6


def measures(model: et.Model, expected: pd.DataFrame, **how: Any) -> np.ndarray:
    """|Z| / 3 and |Y| / 5 for each column and time; infinite where a constant is missed."""
    runs = et.simulate(model, t_end=expected.time.iloc[-1], points=len(expected), **how)
    scores = []
    for name in (column.removesuffix("-mean") for column in expected if column.endswith("-mean")):
        values = runs[name]
        mu = expected[f"{name}-mean"].to_numpy()
        sigma = expected[f"{name}-sd"].to_numpy()
        n, random = len(values), sigma > 0
        standard = (values[:, random] - mu[random]) / sigma[random]
        squares = standard**2
        scores += [abs(standard.mean(axis=0)) * n**0.5 / 3]
        scores += [
            abs(squares.mean(axis=0) - 1) * n**0.5 / np.maximum(squares.std(axis=0), 2**0.5) / 5
        ]
        scores += [np.where((values[:, ~random] == mu[~random]).all(axis=0), 0, np.inf)]
    return np.concatenate(scores)


def check(
    file: Path, engine: str, seed: int, workers: Any, agent_work: float = AGENT_WORK
) -> dict[str, Any]:
    case = file.name.partition("-")[0]
    model, runs = et.load(file), RUNS
    expected = pd.read_csv(file.with_name(f"{case}-results.csv")).rename(
        columns=lambda c: c.strip()
    )
    expected = expected.rename(columns={expected.columns[0]: "time"})
    if engine == "mesa":
        try:
            et.AgentModel(model, rng=0)
        except et.ModelError:
            return {
                "case": case,
                "engine": engine,
                "result": "does not apply: agents move one at a time",
            }
        flows = et.solve(model, t_end=expected.time.iloc[-1], flows=True).values[0, -1].sum()
        runs = int(np.clip(agent_work / (flows + 100), 10, RUNS))
    first = measures(model, expected, engine=engine, runs=runs, seed=seed, workers=workers)
    strays = first > 1
    if strays.any():
        second = measures(model, expected, engine=engine, runs=runs, seed=seed + 1, workers=workers)
        strays = (strays & (second > 1)) | (np.maximum(first, second) > 1.5)
    row = {"case": case, "engine": engine, "runs": runs, "points beyond": int((first > 1).sum())}
    return row | {
        "worst (1 is the limit)": first.max(),
        "result": "FAIL" if strays.any() else "pass",
    }


def run(study: Study) -> None:
    files = sorted(Path(study.suite).rglob("*-sbml-l3v1.xml")) if study.suite else []
    if not files:
        raise et.ModelError(
            "the dsmts study needs --suite DIR, a folder of the SBML Test Suite's stochastic cases "
            "(NNNNN-sbml-l3v1.xml and NNNNN-results.csv)."
        )
    rows = []
    for file in files:
        for engine in ("gillespie", "mesa"):
            try:
                rows.append(check(file, engine, **study.sampling))
            except (et.ModelError, OSError) as error:
                rows.append(
                    {
                        "case": file.name.partition("-")[0],
                        "engine": engine,
                        "result": f"refused: {error}",
                    }
                )
    study.table("dsmts", rows)
    results = [row["result"] for row in rows]
    study.say(
        f"{results.count('pass')} passed and {results.count('FAIL')} failed, of {len(rows)} "
        "case and engine pairs."
    )
