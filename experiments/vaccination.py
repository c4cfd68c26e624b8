"""Saralegui Vallejo's three vaccination strategies: Tables 4.1 to 4.3 and the Gaussian formula."""

import numpy as np

import epitwin as et
from epitwin.experiments.study import COLOURS, Study, stable_state

DISEASES = {
    "Ebola": (1.5, 2.5, "33-60%"),
    "smallpox": (3, 5, "66-80%"),
    "chickenpox": (8, 10, "87.5-90%"),
    "measles": (16, 18, "94-95%"),
}
NEWBORN = {0: 0.79, 0.15: 0.64, 0.3: 0.49, 0.5: 0.30, 0.7: 0.01, 0.85: 0}  # p to the published I
PROPORTIONAL = {0: 0.79, 0.5: 0.53, 1: 0.39, 5: 0.14, 25: 0.0008}


def coverage(R0: float) -> float:
    model = et.load("sir-newborn-vaccination").with_parameters(beta=f"{R0} * (gamma + mu) / 100")
    critical = et.analyze(model, critical="p").critical
    assert critical and critical.value
    return critical.value


def strategy(study: Study, name: str, table: str, published: dict[float, float]) -> None:
    models = {p: et.load(name).with_parameters(p=p) for p in published}
    lines = {f"p = {p:g}": (model, "I") for p, model in models.items()}
    with study.figure(name, 2) as axes:
        study.twins(axes[0], lines, "Infected: the first weeks", 8)
        study.twins(axes[1], lines, "Infected: later waves are the ODE's alone", 500)
        axes[1].set_ylim(0, 8)
    rows = []
    for p, model in models.items():
        risk = et.extinction(model, runs=4000, t_end=10, **study.sampling).rows[0].extinct_by
        peak = et.solve(model, t_end=10, points=20_001)["I"].max()
        row = {
            "p": p,
            "published I": published[p],
            "endemic I": stable_state(model)["I"],
            "peak": peak,
        }
        rows.append(row | {"extinct by week 10": risk.simulated, "exact": risk.exact})
    study.table(table, rows)


def gaussian(model: et.Model, t: np.ndarray) -> np.ndarray:
    """The publication's (4.16), which lets S fall by vaccination alone."""
    beta, gamma, u = (model.parameters[name] for name in ("beta", "gamma", "u"))
    until = np.minimum(t, model.start["S"] / u)
    return np.asarray(
        model.start["I"] * np.exp(beta * (model.start["S"] - u * until / 2) * until - gamma * t)
    )


def run(study: Study) -> None:
    rows = [
        {
            "disease": name,
            "R0": f"{low}-{high}",
            "published": said,
            "from": coverage(low),
            "to": coverage(high),
        }
        for name, (low, high, said) in DISEASES.items()
    ]
    study.table("table-4.1", rows)
    strategy(study, "sir-newborn-vaccination", "table-4.2", NEWBORN)
    strategy(study, "sir-proportional-vaccination", "table-4.3", PROPORTIONAL)
    rows = []
    with study.figure("sir-mass-vaccination", 4) as axes:
        for ax, u in zip(axes, (5, 20, 100, 500), strict=True):
            model = et.load("sir-mass-vaccination").with_parameters(u=u)
            curve, end = et.solve(model, t_end=6, points=2001), et.solve(model)
            study.twins(ax, {"I": (model, "I")}, f"u = {u} a week", 6)
            ax.plot(
                curve.t, gaussian(model, curve.t), "--", color=COLOURS[1], label="Gaussian formula"
            )
            ax.set_ylim(0, 2 * curve["I"].max())
            final = {"R": end["R"][-1], "V": end["V"][-1]}
            mean = et.simulate(model, runs=4000, points=2, **study.sampling)["R"][:, -1].mean()
            peaks = {"peak": curve["I"].max(), "Gaussian peak": gaussian(model, curve.t).max()}
            rows.append({"u": u, **final, "mean R of runs": mean, **peaks})
    study.table("mass-vaccination", rows)
    study.say(
        "The Gaussian formula holds only where vaccination empties S faster than infection does."
    )
