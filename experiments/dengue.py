"""Dengue: the threshold at which mosquitoes persist, and the full model against the reduced one."""

import numpy as np

import epitwin as et
from epitwin.experiments.study import Study, columns, stable_state


def run(study: Study) -> None:
    full, reduced = et.load("dengue"), et.load("dengue-reduced")
    mosquitoes = et.analyze(full, compartments=["x", "y", "z"], critical="rho")
    assert mosquitoes.critical
    study.say(
        f"The mosquito threshold is H = {mosquitoes.R0:.6g}; it is 1 at rho = "
        f"{mosquitoes.critical.value:.6g}."
    )
    with study.figure("mosquitoes", 3) as axes:
        study.twins(axes[0], columns(full, "xyz"), "Above the threshold (rho = 4)", 100)
        study.twins(
            axes[1], columns(full.with_parameters(rho=0.5), "xyz"), "Below it (rho = 0.5)", 100
        )
        grid = {"rho": np.linspace(0.25, 2.5, 19)}
        axes[2].plot(grid["rho"], et.sweep(full, grid, t_end=2000, points=2)["y"])
        seen = et.sweep(
            full, grid, engine="gillespie", runs=32, t_end=2000, points=2, **study.sampling
        )
        axes[2].plot(grid["rho"], seen["y"], ".", color="C0")
        axes[2].set(title="Females after 2,000 days", xlabel="rho", ylabel="individuals")
    with study.figure("humans", 2) as axes:
        study.twins(axes[0], columns(full, "SIR"), "The full model", 150)
        study.twins(axes[1], {"full": (full, "I"), "reduced": (reduced, "I")}, "Infected", 150)
    rows = []
    for model in (full, reduced):
        curve, state = et.solve(model, points=3651), stable_state(model)
        time = et.extinction(model, runs=500, exact=False, **study.sampling).rows[0].mean_time
        row = {
            "model": model.name,
            "R0": et.analyze(model).R0,
            "peak": curve["I"].max(),
            "R(365)": curve["R"][-1],
        }
        rows.append(
            row
            | {
                "endemic S": state["S"],
                "endemic I": state["I"],
                "days to extinction": time.restricted,
            }
        )
    study.table("full-and-reduced", rows)
    study.say(
        "Males and females start equal and emerge and die alike, so the two ODEs coincide. "
        "The endemic state holds less than one case, and no run reaches it."
    )
