"""The speed and memory targets that need no peer."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from workloads import HERE, ring

import epitwin as et


def best_of(job: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - start)
    return min(times), result


def report(what: str, value: float, at_least: float = -np.inf, at_most: float = np.inf) -> None:
    target = f"at least {at_least:g}" if at_most == np.inf else f"at most {at_most:g}"
    print(
        f"--> {what}: {value:.3g} ({target}: {'met' if at_least <= value <= at_most else 'MISSED'})"
    )


def python(code: str) -> subprocess.Popen:
    script = f"import time, epitwin as et\n{code}"
    return subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stdin=subprocess.PIPE, text=True
    )


def measured(code: str) -> tuple[float, float]:
    """The seconds and the peak gigabytes of `code` in a process of its own (Linux only)."""
    peak = "next(line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line)"
    warm = "et.simulate(et.load('sir'), 'mesa' if MESA else 'gillespie', runs=20)".replace(
        "MESA", str("mesa" in code)
    )
    lines = [
        warm,
        "start = time.perf_counter()",
        code,
        f"print(time.perf_counter() - start, {peak})",
    ]
    seconds, kilobytes = python("\n".join(lines)).communicate()[0].split()
    return float(seconds), int(kilobytes) * 1024 / 1e9


def million_agents() -> None:
    code = "et.simulate(et.load('sir').with_size({}), 'mesa', runs={}, seed=1)"
    small = measured(code.format(10_000, 10))[0]
    (large, memory) = measured(code.format(10**6, 1))
    report("a million agents, GB", memory, at_most=1.5)
    report("their cost for each event, over A2's", large / small / 10, at_most=3)


def large_ring() -> None:
    def cost(model: et.Model) -> float:
        flows = et.simulate(model, runs=5, seed=1, points=2, flows=True).values[
            :, -1, len(model.compartments) :
        ]
        return best_of(lambda: et.simulate(model, runs=5, seed=1))[0] / flows.sum()

    code = (
        f"import sys; sys.path.insert(0, {str(HERE)!r}); import workloads; "
        "et.simulate(workloads.ring(500), t_end=1)"
    )
    with tempfile.TemporaryDirectory() as empty:
        cold = best_of(
            lambda: python(f"import os; os.environ['EPITWIN_CACHE'] = {empty!r}\n{code}").wait(), 1
        )[0]
    report("ring of 500, seconds to load and compile", cold, at_most=15)
    report(
        "its cost for each event, over the ring of 50's",
        cost(ring(500)) / cost(ring(50)),
        at_most=2,
    )


def two_workers() -> None:
    file = HERE / "host-vector-frequency.toml"
    model = et.load(file)
    one, two = (
        best_of(lambda w=w: et.simulate(model, runs=1000, seed=1, workers=w), 7)[0] for w in (1, 2)
    )
    code = (
        f"m = et.load({str(file)!r}); et.simulate(m, runs=20); print(flush=True)\nwhile "
        "input():\n et.simulate(m, runs=500, seed=1); print(flush=True)"
    )
    pair: list[Any] = [python(code) for _ in range(2)]

    def both(signal: str = "go") -> None:
        for process in pair:
            print(signal, file=process.stdin, flush=True)
        for process in pair:
            process.stdout.readline()

    for process in pair:
        process.stdout.readline()
    apart = best_of(both, 7)[0]
    both("")
    print(f"W3: one worker {one:.3f} s, two {two:.3f} s, two processes {apart:.3f} s")
    report("two workers' gain, as a share of two processes'", apart / two, at_least=0.9)


def summary_memory() -> None:
    code = "et.simulate(et.load('sir'), runs={}, seed=1, summary=True)"
    few, many = (measured(code.format(runs))[1] for runs in (10**5, 10**6))
    report("memory of a summary of 1,000,000 runs, over 100,000", many / few, at_most=1.2)


def risk() -> None:
    question = "et.{}(et.load('sir'), runs=10**6, seed=1{})"
    warm = "et.risk(et.load('sir'), runs=20)"  # which compiles
    measured(warm)
    seconds, memory = measured(question.format("risk", ""))
    summary = measured(question.format("simulate", ", summary=True"))[0]
    report("risk with 1,000,000 runs, GB", memory, at_most=0.5)
    report("its time, over a summary's", seconds / summary, at_most=1.5)

    sir = et.load("sir")
    dying = sir.with_parameters(beta=0.7, gamma=1).with_size(2000).with_start(I=1)
    rare = partial(et.risk, dying, outcomes={"x": "infections >= 300"}, exact=False, seed=1)
    splitting = best_of(lambda: rare(precision=0.2))[0]
    plain = 20 * best_of(lambda: et.simulate(sir, runs=100_000, seed=1, points=2))[0]
    report("a chance of 1.69e-9 to 20%, over 2,000,000 plain runs", splitting / plain, at_most=1)


def own_parameters() -> None:
    def ratio(job: Callable[[], Any], standard: Callable[[], Any]) -> float:
        times = [[best_of(each, 1)[0] for each in (job, standard)] for _ in range(7)]
        return float(np.divide(*np.min(times, axis=0)))

    def around(value: float) -> dict[str, object]:
        return {"distribution": "uniform", "low": 0.99 * value, "high": 1.01 * value}

    sir = et.load("sir")
    drawn = et.Model(extends="sir", uncertainty={"beta": around(0.3), "gamma": around(0.1)})
    question = partial(et.risk, runs=100_000, seed=1, exact=False)
    cost = ratio(partial(question, drawn), partial(question, sir))
    report("runs with their own parameters, over runs that share them", cost, at_most=1.3)
    grid = {"beta": np.linspace(0.25, 0.35, 1000)}
    sweep = partial(et.sweep, sir, grid, engine="gillespie", runs=10, seed=1)
    cost = ratio(sweep, partial(et.simulate, sir, runs=10_000, seed=1))
    report("a sweep of 1,000 points of 10 runs, over an ensemble of 10,000", cost, at_most=1.5)


def tau() -> None:
    model = et.load("sir").with_size(10**8)
    et.simulate(et.load("sir"), "tau"), et.simulate(et.load("sir"))
    (exact, truth), (quick, leapt) = (
        best_of(lambda e=e: et.simulate(model, e, seed=1)) for e in ("gillespie", "tau")
    )
    report("tau-leaping at size 1e8, times Gillespie", exact / quick, at_least=100)
    large = truth.values > 1e6
    report(
        "its largest gap where counts pass 1e6, %",
        100 * abs(leapt.values[large] / truth.values[large] - 1).max(),
        at_most=1,
    )


def ode() -> None:
    def drift(t: float, y: np.ndarray) -> list[float]:
        infection = 0.3 * y[0] * y[1] / (y[0] + y[1] + y[2])
        return [-infection, infection - 0.1 * y[1], 0.1 * y[1]]

    model, times = et.load("sir"), np.linspace(0, 200, 101)
    ours = best_of(lambda: et.solve(model), 20)[0]
    theirs = min(
        best_of(
            lambda m=m: solve_ivp(drift, (0, 200), [990, 10, 0], m, times, rtol=1e-10, atol=1e-12),
            20,
        )[0]
        for m in ("LSODA", "DOP853", "RK45")
    )
    report(
        "the ODE's time, over the best solve_ivp's at the same tolerance", ours / theirs, at_most=1
    )


def command_line() -> None:
    """What a user waits for. `seir` has its own code, but shares the rest with `sir`."""

    def seconds(line: str, repeats: int = 3) -> float:
        command = [sys.executable, "-m", "epitwin", *line.split()]
        run = partial(subprocess.run, command, capture_output=True, check=True, env=env)
        return best_of(run, repeats)[0]

    with tempfile.TemporaryDirectory() as empty:
        env = os.environ | {"EPITWIN_CACHE": empty}
        report("--help, seconds", seconds("--help"), at_most=0.3)
        report("the first run ever, seconds", seconds("run sir --runs 100", 1), at_most=6)
        report("a new model's first, seconds", seconds("run seir --runs 100", 1), at_most=1.6)
        report("and once cached, seconds", seconds("run seir --runs 100"), at_most=1.6)


CHECKS = {
    "million": million_agents,
    "ring": large_ring,
    "workers": two_workers,
    "memory": summary_memory,
    "risk": risk,
    "own": own_parameters,
    "tau": tau,
    "ode": ode,
    "cli": command_line,
}
