"""Dengue: the threshold at which mosquitoes persist, and the full model against the reduced one."""

import numpy as np
from matplotlib.axes import Axes

import epitwin as et
from epitwin.experiments.study import Line, Row, Study, lines_of, stable_state

MOSQUITOES = ["x", "y", "z"]
FEMALES = "y"


def run(study: Study) -> None:
    full = et.load("dengue")
    mosquito_threshold(study, full)
    full_against_reduced(study, full, et.load("dengue-reduced"))


def mosquito_threshold(study: Study, model: et.Model) -> None:
    analysis = et.analyze(model, compartments=MOSQUITOES, critical="rho")
    assert analysis.critical
    study.say(
        f"The mosquito threshold is H = {analysis.R0:.6g}; it is 1 at rho = "
        f"{analysis.critical.value:.6g}."
    )
    above = lines_of(model, MOSQUITOES)
    below = lines_of(model.with_parameters(rho=0.5), MOSQUITOES)
    with study.panels("mosquitoes", 3) as axes:
        study.draw_ode_and_runs(axes[0], above, "Above the threshold (rho = 4)", t_end=100)
        study.draw_ode_and_runs(axes[1], below, "Below it (rho = 0.5)", t_end=100)
        draw_females_against_rho(study, axes[2], model)


def draw_females_against_rho(study: Study, ax: Axes, model: et.Model) -> None:
    rho = np.linspace(0.25, 2.5, 19)
    ode = et.sweep(model, {"rho": rho}, t_end=2000, points=2)
    means = et.sweep(
        model, {"rho": rho}, engine="gillespie", runs=32, t_end=2000, points=2, **study.sampling
    )
    ax.plot(rho, ode[FEMALES], color=study.colour(FEMALES))
    ax.plot(rho, means[FEMALES], ".", color=study.colour(FEMALES))
    ax.set(title="Females after 2,000 days", xlabel="rho", ylabel="individuals")


def full_against_reduced(study: Study, full: et.Model, reduced: et.Model) -> None:
    humans = lines_of(full, ["S", "I", "R"])
    infected = {"full": Line(full, "I"), "reduced": Line(reduced, "I")}
    with study.panels("humans", 2) as axes:
        study.draw_ode_and_runs(axes[0], humans, "The full model", t_end=150)
        study.draw_ode_and_runs(axes[1], infected, "Infected", t_end=150)
    study.table("full-and-reduced", [epidemic_row(study, full), epidemic_row(study, reduced)])
    study.say(
        "Males and females start equal and emerge and die alike, so the two ODEs coincide. "
        "The endemic state holds less than one case, and no run reaches it."
    )


def epidemic_row(study: Study, model: et.Model) -> Row:
    curve = et.solve(model, points=3651)
    endemic = stable_state(model)
    extinction = et.extinction(model, runs=500, exact=False, **study.sampling).rows[0]
    return {
        "model": model.name,
        "R0": et.analyze(model).R0,
        "peak": curve["I"].max(),
        "R(365)": curve["R"][-1],
        "endemic S": endemic["S"],
        "endemic I": endemic["I"],
        "days to extinction": extinction.mean_time.restricted,
    }
