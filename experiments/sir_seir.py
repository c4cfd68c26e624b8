"""Saralegui Vallejo's SIR and SEIR with demography, endemic and disease-free."""

from matplotlib.axes import Axes

import epitwin as et
from epitwin.experiments.study import Row, Study, lines_of, stable_state

MILD_BETA = 0.005


def run(study: Study) -> None:
    rows = endemic_and_mild(study, "sir-demography", exact=True)
    rows += endemic_and_mild(study, "seir-demography", exact=False)
    study.table("equilibria", rows)
    published_seir_equilibrium(study)


def endemic_and_mild(study: Study, name: str, exact: bool) -> list[Row]:
    """Draw a catalog model as it is and with a small beta, and give a row for each."""
    endemic = et.load(name)
    mild = endemic.with_parameters(beta=MILD_BETA)
    with study.panels(name, 4) as axes:
        study.draw_ode_and_runs(axes[0], lines_of(endemic), "Endemic: the first weeks", t_end=20)
        study.draw_ode_and_runs(
            axes[1], lines_of(endemic), "Endemic: whole individuals lose the infection", t_end=600
        )
        study.draw_ode_and_runs(
            axes[2], lines_of(mild), f"Disease-free (beta = {MILD_BETA})", t_end=600
        )
        draw_phase_plane(study, axes[3], endemic)
    return [equilibrium_row(study, model, exact) for model in (endemic, mild)]


def draw_phase_plane(study: Study, ax: Axes, model: et.Model) -> None:
    curve = et.solve(model, points=5001)
    runs = et.simulate(model, runs=5, points=5001, **study.sampling)
    ax.plot(runs["S"].T, runs["I"].T, color="0.7", linewidth=0.7)
    ax.plot(curve["S"], curve["I"], color="k", label="ODE")
    ax.set(
        title="Phase plane, with five runs in grey",
        xlabel="S (individuals)",
        ylabel="I (individuals)",
    )


def equilibrium_row(study: Study, model: et.Model, exact: bool) -> Row:
    extinction = et.extinction(model, runs=10_000, exact=exact, **study.sampling).rows[0]
    return {
        "model": model.name,
        "beta": model.parameters["beta"],
        "R0": et.analyze(model).R0,
        "weeks to extinction": extinction.mean_time.simulated,
        "exact": extinction.mean_time.exact,
        **stable_state(model),
    }


def published_seir_equilibrium(study: Study) -> None:
    """Show which equations the printed equilibrium belongs to."""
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
