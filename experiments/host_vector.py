"""Fernández Pereda's 13 graphs of the host-vector model, and the four extensions he proposes."""

from typing import Any

import numpy as np

import epitwin as et
from epitwin.experiments.study import COLOURS, Study, columns, stable_state


def state_against(study: Study, ax: Any, model: et.Model, name: str, top: float) -> None:
    values = np.linspace(0, top, 41)
    curve = et.sweep(model, {name: values}, points=2)
    seen = et.sweep(
        model, {name: values[::4]}, engine="gillespie", runs=400, points=2, seed=study.seed
    )
    for colour, column in zip(COLOURS, model.compartments, strict=False):
        ax.plot(values, curve[column], color=colour, label=column)
        ax.errorbar(
            values[::4], seen[column], seen[f"{column}_high"] - seen[column], fmt=".", color=colour
        )
    ax.set(xlabel=name, ylabel="individuals at day 100")
    ax.set_title(f"against {name}" + f", g = {model.parameters['g']:g}" * (name != "g"))


def run(study: Study) -> None:
    plain = et.load("host-vector")
    vaccinated = plain.with_parameters(g=0.05)
    with study.figure("graphs-01-04", 4) as axes:
        study.twins(axes[0], columns(plain), "1. No vaccination")
        study.twins(axes[1], columns(plain), "2. No vaccination, long run", 10_000, 128)
        study.twins(axes[2], columns(vaccinated), "3. g = 0.05")
        both = columns(vaccinated, "SIMV") | {f"{c}, g = 0": (plain, c) for c in "IV"}
        study.twins(axes[3], both, "4. g = 0.05, long run", 10_000, 128)
    rates = {f"g = {g:g}": plain.with_parameters(g=g) for g in (0, 0.01, 0.05, 0.1, 0.5)}
    with study.figure("graphs-05-07", 3) as axes:
        for number, (ax, name) in enumerate(zip(axes, "SIW", strict=True), 5):
            study.twins(ax, {label: (m, name) for label, m in rates.items()}, f"{number}. {name}")
    key = "ODE (lines); Gillespie means with 95% intervals (dots)"
    with study.figure("graph-08", title=key) as ax:
        state_against(study, ax, plain, "g", 0.5)
    with study.figure("graphs-09-10", 2, key) as axes:
        for ax, model in zip(axes, (plain, vaccinated), strict=True):
            state_against(study, ax, model, "b", 1)
    with study.figure("graphs-11-12", 4, key) as axes:
        for i, ax in enumerate(axes):
            state_against(study, ax, (plain, vaccinated)[i // 2], ("alpha", "beta")[i % 2], 1)
    mild = vaccinated.with_parameters(b=0.2, alpha=0.1, beta=0.1).with_start(
        S=50, I=50, M=100, V=100
    )
    with study.figure("graph-13") as ax:
        study.twins(ax, columns(mild), "13. Disease-free: b = 0.2, alpha = beta = 0.1, g = 0.05")
    cases = {
        "g = 0": plain,
        "g = 0.005": plain.with_parameters(g=0.005),
        "g = 0.05": vaccinated,
        "n_ref = 1, g = 0": plain.with_parameters(n_ref=1),
        "n_ref = 1, g = 0.05": vaccinated.with_parameters(n_ref=1),
        "graph 13": mild,
    }
    rows = []
    for label, model in cases.items():
        risk = et.extinction(model, runs=4000, exact=False, **study.sampling).rows[0]
        peak = et.solve(model, points=20_001)["I"].max()
        row = {"case": label, "R0": et.analyze(model).R0, "peak I": peak, **stable_state(model)}
        rows.append(row | {"extinct by day 100": risk.extinct_by.simulated})
    study.table("equilibria", rows)
    study.say("The ODE always has an epidemic at g = 0, but one infected vector often starts none.")
    with study.figure("extensions", 4) as axes:
        for ax, name in zip(axes, ("seasonal", "waning", "impulsive", "age"), strict=True):
            model = et.load(f"host-vector-{name}")
            study.twins(ax, columns(model, model.infected if name == "age" else None), name)
