"""The particle filter beside pypomp's, and the time of two whole fits."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from itertools import count

import numpy as np
import pandas as pd
from scaling import best_of, report

import epitwin as et

STUDIES = files("epitwin.experiments")
MEANS = {"beta": 2.99, "gamma": 1.05, "delta": 0.461}  # of the boarding school's posterior
STEPS_PER_DAY = 12
REPEATS = 10


def school_counts() -> pd.DataFrame:
    in_bed = pd.read_csv(STUDIES / "boarding-school.csv")["in bed"]
    return pd.DataFrame({"day": np.arange(1.0, len(in_bed) + 1), "bed": in_bed})


def ours(particles: int) -> Callable[[], float]:
    """The whole public call, which reads and checks the table each time."""
    model = et.load(STUDIES / "boarding-school.toml").with_parameters(**MEANS)
    data = school_counts()
    return partial(et.log_likelihood, model, data, observe={"bed": "bed"}, particles=particles)


def pypomp(particles: int) -> Callable[[], float]:
    """With binomial steps from its own quick sampler, on one thread."""
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
    import jax
    import jax.numpy as jnp
    import pypomp as pp
    from pypomp.random.binom import fast_binomial

    def rinit(theta_, key, covars, t0):
        return {"S": 762.0, "I": 1.0, "B": 0.0}

    def rproc(X_, theta_, key, covars, t, dt):
        counts = jnp.array([X_["S"], X_["I"], X_["B"]])
        rates = jnp.array([theta_["beta"] * X_["I"] / 763, theta_["gamma"], theta_["delta"]])
        infected, to_bed, recovered = fast_binomial(key, counts, -jnp.expm1(-rates * dt))
        return {
            "S": X_["S"] - infected,
            "I": X_["I"] + infected - to_bed,
            "B": X_["B"] + to_bed - recovered,
        }

    def dmeas(Y_, X_, theta_, covars, t):
        return jax.scipy.stats.poisson.logpmf(Y_["bed"], X_["B"] + 1e-6)

    model = pp.Pomp(
        ys=school_counts().set_index("day").astype(float),
        theta=pp.PompParameters(MEANS),
        statenames=["S", "I", "B"],
        t0=0.0,
        rinit=rinit,
        rproc=rproc,
        dmeas=dmeas,
        nstep=STEPS_PER_DAY,
    )
    seeds = count()

    def run() -> float:
        model.pfilter(J=particles, key=jax.random.key(next(seeds)))
        return float(np.ravel(model.results_history[-1].logLiks)[0])

    return run


def filters(name: str, particles: int) -> None:
    try:
        jobs = [ours(particles), pypomp(particles)]
    except ImportError:
        print(f"{name}  pypomp is not installed. On Python 3.12 or later: pip install '.[bench]'")
        return
    for job in jobs:
        job()
    seconds, logs = np.moveaxis([[best_of(job, 1) for job in jobs] for _ in range(REPEATS)], 2, 0)
    (mine, theirs), (my_log, their_log) = seconds.min(axis=0), np.median(logs, axis=0)
    print(
        f"{name}  epitwin {mine:.3g} s, pypomp {theirs:.3g} s; "
        f"log-likelihoods {my_log:.1f} and, with time in steps, {their_log:.1f}"
    )
    report(f"{name} times pypomp", theirs / mine, at_least=4)


def whole_fits() -> None:
    """At the command line, on two workers, with an empty cache."""
    eyam = ["--free", "beta,alpha", "--observe", "S=S", "--observe", "I=I", "--likelihood", "exact"]
    school = ["--free", "beta,gamma,delta", "--observe", "bed=in bed", "--origin", "1978-01-21"]
    for name, flags, limit in (("eyam", eyam, 60), ("boarding-school", school, 180)):
        command = [sys.executable, "-m", "epitwin", "fit"]
        command += [str(STUDIES / f"{name}.{suffix}") for suffix in ("toml", "csv")]
        command += [*flags, "--engine", "gillespie", "--workers", "2", "--seed", "1"]
        with tempfile.TemporaryDirectory() as empty:
            env = os.environ | {"EPITWIN_CACHE": empty}
            run = partial(subprocess.run, command, env=env, check=True, capture_output=True)
            report(f"The fit of {name}, seconds", best_of(run, 1)[0], at_most=limit)


FITS = {
    "F1": partial(filters, "F1", 10_000),
    "F2": partial(filters, "F2", 256),
    "fits": whole_fits,
}
