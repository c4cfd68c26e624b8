"""Saralegui Vallejo's SIR and SEIR with demography, endemic and disease-free."""

import epitwin as et
from epitwin.experiments.study import Study, columns, stable_state


def run(study: Study) -> None:
    rows = []
    for name in ("sir-demography", "seir-demography"):
        model = et.load(name)
        mild = model.with_parameters(beta=0.005)
        with study.figure(name, 4) as axes:
            study.twins(axes[0], columns(model), "Endemic: the first weeks", 20)
            study.twins(
                axes[1], columns(model), "Endemic: whole individuals lose the infection", 600
            )
            study.twins(axes[2], columns(mild), "Disease-free (beta = 0.005)", 600)
            curve = et.solve(model, points=5001)
            runs = et.simulate(model, runs=5, points=5001, **study.sampling)
            axes[3].plot(runs["S"].T, runs["I"].T, color="0.7", linewidth=0.7)
            axes[3].plot(curve["S"], curve["I"], label="ODE")
            axes[3].set(
                title="Phase plane, with five runs in grey",
                xlabel="S (individuals)",
                ylabel="I (individuals)",
            )
        for case in (model, mild):
            risk = et.extinction(
                case, runs=10_000, exact=name == "sir-demography", **study.sampling
            )
            time = risk.rows[0].mean_time
            row = {"model": name, "beta": case.parameters["beta"], "R0": et.analyze(case).R0}
            weeks = {"weeks to extinction": time.simulated, "exact": time.exact}
            rows.append(row | weeks | stable_state(case))
    study.table("equilibria", rows)
    by_exposed = et.Model(
        extends="seir-demography",
        transitions=[
            {"name": "infection", "from": "S", "to": "E", "rate": "beta * S * E", "infection": True}
        ],
    )
    state = ", ".join(f"{value:.6g}" for value in stable_state(by_exposed).values())
    study.say(
        "The published SEIR equilibrium, (10.2001, 1.76077, 0.87166, 87.167), is not that of its "
        f"equations, in the table above. Infection by E, beta * S * E, gives ({state})."
    )
