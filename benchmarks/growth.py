"""How the cost of a command grows with a table's rows, and with the number of patches.

Each figure is of a whole process: its CPU seconds or its peak memory, the best of three.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tomli_w
from scaling import report

REPEATS = 3
MOST_GROWTH = 1.2  # of the cost of a row, from a shorter table to a longer


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def cost_of(*words: str | Path) -> Cost:
    """Of one command. The first of its repeats may have a kernel to compile (Linux only)."""
    command = [sys.executable, "-m", "epitwin", *map(str, words)]
    costs = []
    for _ in range(REPEATS):
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        costs.append(Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6))
    best = min(costs)
    shown = " ".join(word.name if isinstance(word, Path) else word for word in words)
    print(f"    {shown}: {best.seconds:.2f} s, {best.megabytes:.0f} MB")
    return best


def with_table(folder: str, model: str, rows: int, imports: float = 0) -> Path:
    """A file for the model, with a noisy seasonal beta for each day.

    `imports` is a hazard from outside, which keeps a run from dying out early in the table.
    """
    days = np.arange(rows)
    noise = np.random.default_rng(1).uniform(0.8, 1.2, rows)
    season = noise * (1 + 0.3 * np.sin(2 * np.pi * days / 365))
    rate = "beta * interp(t, days, season) * S * I / N"
    if imports:
        rate += f" + {imports} * S"
    keys = {
        "extends": model,
        "t_end": rows,
        "parameters": {"days": days.tolist(), "season": season.tolist()},
        "transitions": [{"name": "infection", "from": "S", "to": "I", "rate": rate}],
    }
    path = Path(folder, f"{model}-{rows}.toml")
    path.write_text(tomli_w.dumps(keys))
    return path


def with_patches(folder: str, patches: int, is_dense: bool) -> Path:
    """A file for SIRS with 1,000 people a patch, who have a fifth of their contacts away."""
    home = np.eye(patches)
    if is_dense:
        away = np.random.default_rng(1).uniform(size=home.shape)
    else:
        away = np.roll(home, 1, 0) + np.roll(home, -1, 0)
    path = Path(folder, f"{'dense' if is_dense else 'ring'}-{patches}.toml")
    matrix = 0.8 * home + 0.2 * away / away.sum(axis=1, keepdims=True)
    np.savetxt(path.with_suffix(".csv"), matrix, delimiter=",")
    cases = 10 * home[0]
    starts = {"S": 1000 - cases, "I": cases, "R": 0 * cases}
    keys = {
        "t_end": 365,
        "infected": ["I"],
        "strata": {"patch": patches},
        "compartments": {name: {"by": "patch", "start": x.tolist()} for name, x in starts.items()},
        "parameters": {"beta": 0.3, "gamma": 0.1, "omega": 0.01, "C": {"file": f"{path.stem}.csv"}},
        "transitions": [
            {"from": "S", "to": "I", "rate": "beta * S * (C @ (I / (S + I + R)))"},
            {"from": "I", "to": "R", "rate": "gamma * I"},
            {"from": "R", "to": "S", "rate": "omega * R"},
        ],
    }
    path.write_text(tomli_w.dumps(keys))
    return path


def patch_costs(command: str, is_dense: bool) -> tuple[Cost, Cost]:
    """With 30 patches, and with 300."""
    with tempfile.TemporaryDirectory() as folder:
        few, many = (cost_of(command, with_patches(folder, n, is_dense)) for n in (30, 300))
    return few, many


def table() -> None:
    with tempfile.TemporaryDirectory() as folder:
        ratio = cost_of("run", with_table(folder, "sir", 1500)).seconds
    ratio /= cost_of("run", "sir").seconds
    report("the ODE with a table of 1,500 rows, over `run sir`", ratio, at_most=3)


def longer_tables() -> None:
    for engine in ("ode", "gillespie", "tau", "mesa"):
        with tempfile.TemporaryDirectory() as folder:
            files = (with_table(folder, "sirs", rows, imports=1e-4) for rows in (5000, 20_000))
            short, long = (
                cost_of("run", each, "--engine", engine, "--seed", "1") for each in files
            )
        ratio = long.seconds / short.seconds
        report(f"{engine} with 20,000 rows, over 5,000", ratio, at_most=4 * MOST_GROWTH)


def ring_analysis() -> None:
    few, many = patch_costs("analyze", is_dense=False)
    report("analyze on a ring of 300 patches, over 30", many.seconds / few.seconds, at_most=8)


def dense_ode() -> None:
    few, many = patch_costs("run", is_dense=True)
    report("the ODE with a dense matrix of 300, over 30", many.seconds / few.seconds, at_most=3)
    report("its MB", many.megabytes, at_most=300)


def dense_analysis() -> None:
    few, many = patch_costs("analyze", is_dense=True)
    report("analyze with a dense matrix of 300, over 30", many.seconds / few.seconds, at_most=8)


GROWTH: dict[str, Callable[[], None]] = {
    "table": table,
    "longer-tables": longer_tables,
    "ring-analysis": ring_analysis,
    "dense-ode": dense_ode,
    "dense-analysis": dense_analysis,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or GROWTH:
        GROWTH[name]()
