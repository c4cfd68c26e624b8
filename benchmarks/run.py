"""epitwin beside its peers, and its other speed targets: python benchmarks/run.py [W1 A1 cli ...]

One thread each, after a warm-up, the best of three. Compile times are with an empty cache.
"""

import os
import platform
import subprocess
import sys
import tempfile

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import networkx as nx
import numpy as np
from filters import FITS
from growth import GROWTH
from numba.core.codegen import get_host_cpu_features
from peers import PEERS, eon, stepped_mesa
from scaling import CHECKS, best_of, report
from workloads import Workload, workloads

import epitwin as et


def same_means(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """Within 5 standard errors, and one individual, at every tenth time."""
    ours, theirs = ours[:, ::10], theirs[:, ::10]
    if ours.shape[2] > 20:  # the ring, whose far patches are too skewed to test one by one
        ours, theirs = (runs.reshape(*runs.shape[:2], 4, -1).sum(axis=3) for runs in (ours, theirs))
    error = ours.std(axis=0, ddof=1) * np.sqrt(1 / len(ours) + 1 / len(theirs))
    return bool((abs(ours.mean(axis=0) - theirs.mean(axis=0)) <= 5 * error + 1).all())


def in_turn(ours: Callable[[], Any], theirs: Callable[[], Any]) -> tuple[float, float]:
    """The best of three times for each, taken alternately so that both meet the same noise."""
    mine, others = np.min(
        [[best_of(job, 1)[0] for job in (ours, theirs)] for _ in range(3)], axis=0
    )
    return mine, others


def gillespie(name: str, work: Workload) -> None:
    def ours(runs: int = work.runs) -> np.ndarray:
        return et.simulate(work.model, runs=runs, seed=1).values

    first, later = best_of(ours, 1)[0], best_of(ours, 1)[0]
    print(f"{name}  epitwin compiles in {max(first - later, 0):.1f} s")
    standard, ratios = ours(max(work.runs, 64)), []
    for peer, prepare in PEERS.items():
        try:
            set_up, (run, read) = best_of(partial(prepare, work), 1)
        except ImportError:
            print(f'    {peer} is not installed: pip install ".[bench]"')
            continue
        count = work.runs if peer == "rebop" and name != "W4" else work.peer_runs
        agree = same_means(standard, np.array([read(one) for one in run(count)]).swapaxes(1, 2))
        seconds, taken = in_turn(ours, partial(run, count))
        taken *= work.runs / count
        ratios.append(taken / seconds if agree else np.nan)
        print(
            f"    epitwin {seconds:.3g} s, {peer} {taken:.3g} s (from {count} runs; set-up "
            f"{set_up:.1f} s): {ratios[-1]:.3g} times; means {'agree' if agree else 'DIFFER'}"
        )
    if ratios:
        report(f"{name} times the fastest peer", np.min(ratios), at_least=work.target)


def agents(name: str, size: int) -> None:
    model = et.load("sir").with_size(size)
    runs = 50_000 // size
    standard = et.simulate(model, "mesa", runs=30, seed=1).values
    found: list[np.ndarray] = []
    seconds, theirs = in_turn(
        partial(et.simulate, model, "mesa", runs=runs, seed=1),
        lambda: found.append(stepped_mesa(size, len(found))),
    )
    agree = same_means(standard, np.array(found))
    print(
        f"{name}  epitwin {seconds / runs:.3g} s a run, stepped Mesa {theirs:.3g} s; "
        f"means {'agree' if agree else 'DIFFER'}"
    )
    report(f"{name} times stepped Mesa", theirs * runs / seconds if agree else np.nan, at_least=100)


def network(runs: int = 5) -> None:
    graph = nx.random_regular_graph(10, 10_000, seed=1)
    model = et.load("sir").with_network(graph)
    try:
        run, read = eon(graph)
    except ImportError:
        print('N1  EoN is not installed: pip install ".[bench]"')
        return
    standard = et.simulate(model, "mesa", runs=20, seed=1).values
    agree = same_means(standard, np.array([read(one) for one in run(20)]).swapaxes(1, 2))
    ours = partial(et.simulate, model, "mesa", runs=runs, seed=1)
    seconds, theirs = in_turn(ours, partial(run, runs))
    print(
        f"N1  epitwin {seconds / runs:.3g} s a run, EoN {theirs / runs:.3g} s; "
        f"means {'agree' if agree else 'DIFFER'}"
    )
    report("N1 times EoN", theirs / seconds if agree else np.nan, at_least=2)


def without_avx512() -> None:
    """W1 and W3 as on most laptops. The targets are for whatever vectors the processor has."""
    features = get_host_cpu_features()
    if "+avx512f" not in features:
        print("This processor has no AVX-512, so W1 and W3 are timed without it in any case.")
        return
    print("Without AVX-512:", flush=True)
    narrower = {"NUMBA_CPU_FEATURES": features.replace("+avx512", "-avx512")}
    subprocess.run([sys.executable, __file__, "W1", "W3"], env=os.environ | narrower, check=True)


def versions() -> str:
    found = [f"Python {platform.python_version()}"]
    for name in ("epitwin", "numba", "mesa", "rebop", "EoN", "pypomp"):
        with suppress(PackageNotFoundError):
            found.append(f"{name} {version(name)}")
    return ", ".join(found)


def main(chosen: list[str]) -> None:
    print(versions())
    jobs = {name: lambda n=name, w=work: gillespie(n, w) for name, work in workloads().items()}
    jobs |= {"A1": lambda: agents("A1", 1000), "A2": lambda: agents("A2", 10_000)}
    jobs |= {"N1": network, "narrow": without_avx512}
    jobs |= FITS | CHECKS | GROWTH
    if unknown := set(chosen) - set(jobs):
        sys.exit(f"unknown: {', '.join(unknown)}. Choose from: {', '.join(jobs)}.")
    with tempfile.TemporaryDirectory() as os.environ["EPITWIN_CACHE"]:
        for name in chosen or jobs:
            jobs[name]()
            sys.stdout.flush()


if __name__ == "__main__":
    main(sys.argv[1:])
