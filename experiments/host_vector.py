"""Fernández Pereda's 13 graphs of the host-vector model, and the four extensions he proposes."""

from itertools import product

import numpy as np
from matplotlib.axes import Axes

import epitwin as et
from epitwin.experiments.study import Line, Row, Study, lines_of, stable_state

SWEEP_TITLE = "ODE (lines); Gillespie means with 95% intervals (dots)"


def run(study: Study) -> None:
    plain = et.load("host-vector")
    vaccinated = plain.with_parameters(g=0.05)  # g is the rate of vaccination
    mild = vaccinated.with_parameters(b=0.2, alpha=0.1, beta=0.1)
    mild = mild.with_start(S=50, I=50, M=100, V=100)

    graphs_1_to_4(study, plain, vaccinated)
    graphs_5_to_7(study, plain)
    graphs_8_to_12(study, plain, vaccinated)
    with study.figure("graph-13") as ax:
        title = "13. Disease-free: b = 0.2, alpha = beta = 0.1, g = 0.05"
        study.draw_ode_and_runs(ax, lines_of(mild), title)
    equilibria(study, plain, vaccinated, mild)
    extensions(study)


def graphs_1_to_4(study: Study, plain: et.Model, vaccinated: et.Model) -> None:
    """The epidemic and the long run, without vaccination and with it."""
    both = lines_of(vaccinated, ["S", "I", "M", "V"])
    both |= {"I, g = 0": Line(plain, "I"), "V, g = 0": Line(plain, "V")}
    with study.panels("graphs-01-04", 4) as axes:
        study.draw_ode_and_runs(axes[0], lines_of(plain), "1. No vaccination")
        study.draw_ode_and_runs(
            axes[1], lines_of(plain), "2. No vaccination, long run", t_end=10_000, runs=128
        )
        study.draw_ode_and_runs(axes[2], lines_of(vaccinated), "3. g = 0.05")
        study.draw_ode_and_runs(axes[3], both, "4. g = 0.05, long run", t_end=10_000, runs=128)


def graphs_5_to_7(study: Study, plain: et.Model) -> None:
    """One compartment to a graph, at several rates of vaccination."""
    models = {f"g = {g:g}": plain.with_parameters(g=g) for g in (0, 0.01, 0.05, 0.1, 0.5)}
    graphs = {5: "S", 6: "I", 7: "W"}
    with study.panels("graphs-05-07", 3) as axes:
        for ax, (number, column) in zip(axes, graphs.items(), strict=True):
            lines = {label: Line(model, column) for label, model in models.items()}
            study.draw_ode_and_runs(ax, lines, f"{number}. {column}")


def graphs_8_to_12(study: Study, plain: et.Model, vaccinated: et.Model) -> None:
    """The final state against each parameter."""
    with study.figure("graph-08", SWEEP_TITLE) as ax:
        draw_final_state(study, ax, plain, "g", highest=0.5)
    with study.panels("graphs-09-10", 2, SWEEP_TITLE) as axes:
        for ax, model in zip(axes, (plain, vaccinated), strict=True):
            draw_final_state(study, ax, model, "b", highest=1)
    with study.panels("graphs-11-12", 4, SWEEP_TITLE) as axes:
        cases = product((plain, vaccinated), ("alpha", "beta"))
        for ax, (model, parameter) in zip(axes, cases, strict=True):
            draw_final_state(study, ax, model, parameter, highest=1)


def draw_final_state(
    study: Study, ax: Axes, model: et.Model, parameter: str, highest: float
) -> None:
    """Every compartment at the end, as a parameter goes from 0 to `highest`."""
    fine = np.linspace(0, highest, 41)
    coarse = fine[::4]
    ode = et.sweep(model, {parameter: fine}, points=2)
    means = et.sweep(
        model, {parameter: coarse}, engine="gillespie", runs=400, points=2, seed=study.seed
    )
    for column in model.compartments:
        colour = study.colour(column)
        half_width = means[f"{column}_high"] - means[column]
        ax.plot(fine, ode[column], color=colour, label=column)
        ax.errorbar(coarse, means[column], half_width, fmt=".", color=colour)
    title = f"against {parameter}"
    if parameter != "g":
        title += f", g = {model.parameters['g']:g}"
    ax.set(xlabel=parameter, ylabel="individuals at day 100", title=title)


def equilibria(study: Study, plain: et.Model, vaccinated: et.Model, mild: et.Model) -> None:
    cases = {
        "g = 0": plain,
        "g = 0.005": plain.with_parameters(g=0.005),
        "g = 0.05": vaccinated,
        "n_ref = 1, g = 0": plain.with_parameters(n_ref=1),
        "n_ref = 1, g = 0.05": vaccinated.with_parameters(n_ref=1),
        "graph 13": mild,
    }
    rows = [equilibrium_row(study, label, model) for label, model in cases.items()]
    study.table("equilibria", rows)
    study.say("The ODE always has an epidemic at g = 0, but one infected vector often starts none.")


def equilibrium_row(study: Study, label: str, model: et.Model) -> Row:
    extinction = et.extinction(model, runs=4000, exact=False, **study.sampling).rows[0]
    curve = et.solve(model, points=20_001)
    return {
        "case": label,
        "R0": et.analyze(model).R0,
        "peak I": curve["I"].max(),
        **stable_state(model),
        "extinct by day 100": extinction.extinct_by.simulated,
    }


def extensions(study: Study) -> None:
    with study.panels("extensions", 4) as axes:
        for ax, name in zip(axes, ("seasonal", "waning", "impulsive", "age"), strict=True):
            model = et.load(f"host-vector-{name}")
            shown = model.infected if name == "age" else model.compartments
            study.draw_ode_and_runs(ax, lines_of(model, shown), name)
