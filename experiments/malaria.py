"""Gómez, Ibargüen and Salazar's malaria in groups and patches: its figures and claims about R0."""

from typing import Any

import numpy as np

import epitwin as et
from epitwin.experiments.study import Study, columns, stable_state


def malaria(
    humans: Any, mosquitoes: Any, residence: Any, cases: Any = 20, **rates: Any
) -> et.Model:
    """With one matrix of residence times for everyone."""
    return et.Model(
        extends="multipatch-malaria",
        strata={"group": len(humans)},
        compartments={"h": np.subtract(humans, cases), "x": cases, "m": mosquitoes},
        parameters={**dict.fromkeys("PQRS", np.array(residence)), **rates},
    )


def R0(model: et.Model) -> float:
    return float(et.sweep(model, {"gamma": [model.parameters["gamma"][0]]}, t_end=1)["R0"][0])


def run(study: Study) -> None:
    poster = {
        "alpha": 0.03,
        "gamma": 0.0029,
        "mu": 0.0039,
    }  # it gives no N or M: ours are illustrative
    cases = {
        "1 group, 1 patch": malaria([1000], [2000], [[1]], **poster),
        "1 group, 2 patches": malaria([1000], [2000], [[0.1, 0.9]], **poster),
        "2 groups, 2 patches": malaria([1000] * 2, [2000] * 2, [[0.1, 0.9]] * 2, **poster),
    }
    with study.figure("poster", 3) as axes:
        for ax, (title, model) in zip(axes, cases.items(), strict=True):
            study.twins(ax, columns(model, model.infected), title)
    rows = [
        {"case": title, "R0": et.analyze(m).R0} | {c: stable_state(m)[f"{c}[1]"] for c in "xy"}
        for title, m in cases.items()
    ]
    study.table("patches", rows)
    study.say(
        "With equal alpha, R0 = alpha / sqrt(gamma mu) however many groups and patches there are."
    )

    rng, triples = np.random.default_rng(study.seed), []
    for _ in range(100):
        humans, mosquitoes = rng.integers(100, 3000, (2, 2))
        residence, alpha = rng.dirichlet([1, 1], 2), rng.uniform(0.02, 0.2, 2)
        rates = {"alpha": alpha, "gamma": 0.05, "mu": 0.1}
        alone = [R0(malaria(humans[[i]], mosquitoes[[i]], residence[[i]], **rates)) for i in (0, 1)]
        triples.append(
            (min(alone), R0(malaria(humans, mosquitoes, residence, **rates)), max(alone))
        )
    low, joint, high = np.transpose(triples)
    study.say(
        f"Of 100 random two-group systems, R0 lay between the groups' own (each taken alone) in "
        f"{np.sum((low <= joint) & (joint <= high))}, below both in {np.sum(joint < low)} and "
        f"above both in {np.sum(joint > high)}."
    )

    rows = []
    with study.figure("isolation", 3) as axes:
        for ax, away in zip(axes, (0.3, 0.05, 0), strict=True):
            residence = np.array([[1 - away, away], [away, 1 - away]])
            model = malaria(
                [1000, 500], [2000, 3000], residence, [2, 0], alpha=[0.15, 0.05], gamma=0.05, mu=0.1
            )
            study.twins(ax, columns(model, ["x[1]", "x[2]"]), f"{away:.0%} of time away from home")
            end = et.solve(model)["x"][-1]
            minor = (
                et.extinction(model, runs=1000, exact=False, **study.sampling)
                .rows[0]
                .minor_outbreak
            )
            row = {
                "time away": away,
                "R0": et.analyze(model).R0,
                "x in the focus": end[0],
                "x outside": end[1],
            }
            rows.append(row | {"minor outbreak": minor.simulated, "branching": minor.branching})
    study.table("isolation", rows)
    study.say(
        f"Isolating the focus takes the cases outside it from {rows[0]['x outside']:.0f} to "
        f"{rows[-1]['x outside']:.0f}, "
        f"but R0 from {rows[0]['R0']:.2f} to {rows[-1]['R0']:.2f} and the cases within from "
        f"{rows[0]['x in the focus']:.0f} to {rows[-1]['x in the focus']:.0f}."
    )
