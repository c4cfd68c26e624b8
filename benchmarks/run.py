"""epitwin beside its peers, and its other speed targets: python benchmarks/run.py [W1 A1 cli ...]

One thread each, after a warm-up, the best of three. Compile times are with an empty cache.
"""

import os
import sys
import tempfile

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

from importlib.metadata import version

import numpy as np
from peers import PEERS, stepped_mesa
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


def gillespie(name: str, work: Workload) -> None:
    def ours(runs: int = work.runs) -> np.ndarray:
        return et.simulate(work.model, runs=runs, seed=1).values

    first = best_of(ours, 1)[0]
    seconds, standard, times = best_of(ours)[0], ours(max(work.runs, 64)), {}
    print(f"{name}  epitwin {seconds:.4f} s, and {first - seconds:.1f} s once to compile")
    for peer, prepare in PEERS.items():
        try:
            set_up, (run, read) = best_of(lambda prepare=prepare: prepare(work), 1)
        except ImportError:
            print(f'    {peer} is not installed: pip install ".[bench]"')
            continue
        run(1)
        count = work.runs if peer == "rebop" and name != "W4" else work.peer_runs
        taken, found = best_of(lambda run=run, count=count: run(count))
        agree = same_means(standard, np.array([read(one) for one in found]).swapaxes(1, 2))
        times[peer] = taken * work.runs / count if agree else np.nan
        print(
            f"    {peer} {times[peer]:.4g} s (from {count} runs; set-up {set_up:.1f} s); "
            f"means {'agree' if agree else 'DIFFER'}"
        )
    if times:
        report(
            f"{name} times the fastest peer",
            np.min(list(times.values())) / seconds,
            at_least=work.target,
        )


def agents(name: str, size: int) -> None:
    model, runs = et.load("sir").with_size(size), 50_000 // size
    et.simulate(model, "mesa", seed=1)
    seconds = best_of(lambda: et.simulate(model, "mesa", runs=runs, seed=1))[0] / runs
    stepped = [best_of(lambda seed=seed: stepped_mesa(size, seed), 1) for seed in range(3)]
    standard = et.simulate(model, "mesa", runs=30, seed=1).values
    agree, theirs = (
        same_means(standard, np.array([run for _, run in stepped])),
        min(t for t, _ in stepped),
    )
    print(
        f"{name}  epitwin {seconds:.4f} s a run, stepped Mesa {theirs:.3g} s; means "
        f"{'agree' if agree else 'DIFFER'}"
    )
    report(f"{name} times stepped Mesa", theirs / seconds if agree else np.nan, at_least=75)


def main(chosen: list[str]) -> None:
    print(", ".join(f"{name} {version(name)}" for name in ("epitwin", "numba", "mesa")))
    jobs = {name: lambda n=name, w=work: gillespie(n, w) for name, work in workloads().items()}
    jobs |= {"A1": lambda: agents("A1", 1000), "A2": lambda: agents("A2", 10_000), **CHECKS}
    if unknown := set(chosen) - set(jobs):
        sys.exit(f"unknown: {', '.join(unknown)}. Choose from: {', '.join(jobs)}.")
    with tempfile.TemporaryDirectory() as os.environ["EPITWIN_CACHE"]:
        for name in chosen or jobs:
            jobs[name]()
            sys.stdout.flush()


if __name__ == "__main__":
    main(sys.argv[1:])
