"""Whether 95% intervals cover exact answers 95% of the time, and how often a verdict errs."""

import numpy as np

import epitwin as et
from epitwin.experiments.study import Study

SEEDS = 400


def run(study: Study) -> None:
    sir = et.load("sir").with_parameters(beta=2, gamma=1).with_size(100).with_start(I=1)
    sis = et.load("sis").with_parameters(beta=3, gamma=1).with_size(100)
    early, whole = (et.extinction(sir, runs=1, t_end=t, seed=0).rows[0] for t in (5, 200))
    steady = et.extinction(sis, runs=1, t_end=1, seed=0).rows[0].quasi_stationary.mean
    assert steady
    # The worst gap, that of S, is known exactly, so a tolerance can be set just inside it.
    gap, k = steady["S"] / (100 / 3) - 1, sis.size / et.load("sis").size
    hits: dict[str, list[bool]] = {}

    def note(name: str, interval: tuple[float, float] | None, exact: float | None) -> None:
        assert interval and exact is not None
        hits.setdefault(f"interval covers {name}", []).append(interval[0] <= exact <= interval[1])

    for seed in range(study.seed * SEEDS, (study.seed + 1) * SEEDS):
        short, long = (
            et.extinction(sir, runs=1000, t_end=t, seed=seed, exact=False).rows[0] for t in (5, 200)
        )
        note("the chance of extinction", short.extinct_by.ci, early.extinct_by.exact)
        note("the mean time", long.mean_time.ci, whole.mean_time.exact)
        note("the chance of a minor outbreak", long.minor_outbreak.ci, whole.minor_outbreak.exact)
        ladder = {
            "sizes": [100],
            "engines": ["gillespie"],
            "questions": ["equilibrium"],
            "runs": 1000,
            "seed": seed,
        }
        tight = et.convergence(sis, tolerance=0.99 * gap, **ladder)  # type: ignore[arg-type]
        note("the equilibrium mean", (tight.equilibrium.rows[0].ci or {}).get("I"), steady["I"] / k)
        hits.setdefault("a gap 1% beyond the tolerance agrees", []).append(
            tight.verdict == "agrees"
        )
        loose = et.convergence(sis, tolerance=2 * gap, **ladder)  # type: ignore[arg-type]
        hits.setdefault("a gap of half the tolerance agrees", []).append(loose.verdict == "agrees")
    rows = [{"event": name, "seeds": SEEDS, "share": np.mean(seen)} for name, seen in hits.items()]
    study.table("calibration", rows)
    study.say(
        "The equilibrium's intervals are simultaneous over S and I, so each covers 97.5% by design."
    )
