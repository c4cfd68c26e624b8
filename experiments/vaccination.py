"""Saralegui Vallejo's three vaccination strategies: Tables 4.1 to 4.3 and the Gaussian formula."""

from typing import NamedTuple

import numpy as np

import epitwin as et
from epitwin.experiments.study import COLOURS, Line, Row, Study, lines_of, stable_state


class Disease(NamedTuple):
    name: str
    lowest_R0: float
    highest_R0: float
    published_coverage: str


DISEASES = (
    Disease("Ebola", 1.5, 2.5, "33-60%"),
    Disease("smallpox", 3, 5, "66-80%"),
    Disease("chickenpox", 8, 10, "87.5-90%"),
    Disease("measles", 16, 18, "94-95%"),
)
# The published endemic I at each p, for two of the strategies.
NEWBORN = {0: 0.79, 0.15: 0.64, 0.3: 0.49, 0.5: 0.30, 0.7: 0.01, 0.85: 0}
PROPORTIONAL = {0: 0.79, 0.5: 0.53, 1: 0.39, 5: 0.14, 25: 0.0008}


def run(study: Study) -> None:
    study.table("table-4.1", [coverage_row(disease) for disease in DISEASES])
    strategy(study, "sir-newborn-vaccination", "table-4.2", NEWBORN)
    strategy(study, "sir-proportional-vaccination", "table-4.3", PROPORTIONAL)
    mass_vaccination(study)


def coverage_row(disease: Disease) -> Row:
    return {
        "disease": disease.name,
        "R0": f"{disease.lowest_R0}-{disease.highest_R0}",
        "published": disease.published_coverage,
        "from": critical_coverage(disease.lowest_R0),
        "to": critical_coverage(disease.highest_R0),
    }


def critical_coverage(R0: float) -> float:
    """The share of newborns to vaccinate, in the model's 100 individuals, to bring R0 to 1."""
    model = et.load("sir-newborn-vaccination").with_parameters(beta=f"{R0} * (gamma + mu) / 100")
    critical = et.analyze(model, critical="p").critical
    assert critical and critical.value
    return critical.value


def strategy(study: Study, name: str, table: str, published: dict[float, float]) -> None:
    """The figure and the table for a catalog model, at each p that has a published I."""
    models = {p: et.load(name).with_parameters(p=p) for p in published}
    lines = {f"p = {p:g}": Line(model, "I") for p, model in models.items()}
    with study.panels(name, 2) as (early, late):
        study.draw_ode_and_runs(early, lines, "Infected: the first weeks", t_end=8)
        study.draw_ode_and_runs(late, lines, "Infected: later waves are the ODE's alone", t_end=500)
        late.set_ylim(0, 8)
    study.table(table, [strategy_row(study, model, p, published[p]) for p, model in models.items()])


def strategy_row(study: Study, model: et.Model, p: float, published: float) -> Row:
    extinction = et.extinction(model, runs=4000, t_end=10, **study.sampling).rows[0]
    curve = et.solve(model, t_end=10, points=20_001)
    return {
        "p": p,
        "published I": published,
        "endemic I": stable_state(model)["I"],
        "peak": curve["I"].max(),
        "extinct by week 10": extinction.extinct_by.simulated,
        "exact": extinction.extinct_by.exact,
    }


def mass_vaccination(study: Study) -> None:
    """The model against the Gaussian formula, with u vaccinated each week."""
    rows = []
    with study.panels("sir-mass-vaccination", 4) as axes:
        for ax, u in zip(axes, (5, 20, 100, 500), strict=True):
            model = et.load("sir-mass-vaccination").with_parameters(u=u)
            first_weeks = et.solve(model, t_end=6, points=2001)
            peak = first_weeks["I"].max()
            formula = gaussian_formula(model, first_weeks.t)

            study.draw_ode_and_runs(ax, lines_of(model, ["I"]), f"u = {u} a week", t_end=6)
            ax.plot(first_weeks.t, formula, "--", color=COLOURS[1], label="Gaussian formula")
            ax.set_ylim(0, 2 * peak)

            curve = et.solve(model)
            runs = et.simulate(model, runs=4000, points=2, **study.sampling)
            row: Row = {
                "u": u,
                "R": curve["R"][-1],
                "V": curve["V"][-1],
                "mean R of runs": runs["R"][:, -1].mean(),
                "peak": peak,
                "Gaussian peak": formula.max(),
            }
            rows.append(row)
    study.table("mass-vaccination", rows)
    study.say(
        "The Gaussian formula holds only where vaccination empties S faster than infection does."
    )


def gaussian_formula(model: et.Model, t: np.ndarray) -> np.ndarray:
    """I at each time by the publication's (4.16), which lets S fall by vaccination alone."""
    beta, gamma, u = (model.parameters[name] for name in ("beta", "gamma", "u"))
    susceptible = model.start["S"]
    vaccinating = np.minimum(t, susceptible / u)  # the time for which S has been falling
    exponent = beta * (susceptible - u * vaccinating / 2) * vaccinating - gamma * t
    return np.asarray(model.start["I"] * np.exp(exponent))
