"""How often `fit` calls a fit poor, for the true model and for wrong ones.

Run as `python benchmarks/poor_fits.py`. Each seed draws a size, a span, a number of rows and a
level of noise.
"""

import warnings

import numpy as np
import pandas as pd

import epitwin as et

NOISES = ("gaussian", "poisson", "negative-binomial")
FAULTS = ("cumulative", "twice the size", "weeks for days", "sis for sir")


def with_noise(mean, noise, rng):
    if noise == "gaussian":
        return rng.normal(mean, rng.choice([0.02, 0.05, 0.1, 0.2]) * mean.max())
    if noise == "negative-binomial":
        dispersion = rng.choice([2, 5, 10, 30])
        mean = rng.gamma(dispersion, mean / dispersion)
    return rng.poisson(mean)


def is_called_poor(seed, noise, fault=None):
    rng = np.random.default_rng(seed)
    name = "sir" if fault else str(rng.choice(["sir", "seir", "sis"]))
    model = et.load(name).with_size(int(rng.choice([1000, 10**4, 10**6])))
    rows = int(rng.choice([8, 10, 14, 25, 60]))
    truth = et.solve(model, t_end=float(rng.choice([70, 100, 150])), points=rows + 1, flows=True)
    data = pd.DataFrame({"t": truth.t[1:]})
    data["infection"] = with_noise(np.maximum(np.diff(truth["infection"]), 0), noise, rng)
    data["I"] = with_noise(truth["I"][1:], noise, rng)
    observed = [["infection"], ["I"], ["infection", "I"]][rng.integers(3)]
    free = ["beta"] if fault or rng.random() < 0.5 else ["beta", "gamma"]
    likelihood = str(rng.choice(["least-squares", "poisson", "negative-binomial"]))
    if fault == "cumulative":
        data["infection"], observed = data["infection"].cumsum(), ["infection"]
    elif fault == "twice the size":
        model = model.with_size(2 * model.size)
    elif fault == "weeks for days":
        data["t"] /= 7
    elif fault == "sis for sir":
        model = et.load("sis").with_size(model.size)
    result = et.fit(
        model,
        data,
        free=free,
        observe={name: name for name in observed},
        likelihood="least-squares" if noise == "gaussian" else likelihood,
        starts=1,
    )
    return any("the fit is poor" in warning for warning in result.warnings)


if __name__ == "__main__":
    warnings.simplefilter("ignore", et.ModelWarning)
    for fault in (None, *FAULTS):
        seeds = range(1000, 1030 if fault else 1300)
        for noise in NOISES:
            count = sum(is_called_poor(seed, noise, fault) for seed in seeds)
            print(f"{fault or 'true model'}, {noise}: {count} of {len(seeds)}", flush=True)
