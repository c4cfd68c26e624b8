"""Influenza in the Basque Country, 2014-15: growth rates, constant and phased beta, vaccination.

The data are Osakidetza's sentinel counts, as tabulated by U. Saralegui Vallejo. Like the
publication, this study treats each week's consultations as the number infected at a moment.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import epitwin as et
from epitwin.experiments.study import COLOURS, Line, Row, Study, lines_of

DATA = Path(__file__).parent / "flu-basque-2014-15.csv"
OBSERVE = {"I": "cases_per_100k"}
POPULATION = 100_000
RECOVERY_RATE = 1 / 3  # a day
PUBLISHED_BETA = {(1, 10): 3.7524e-6, (1, 8): 3.352e-6, (8, 11): 4.37e-6}  # by first and last row


def run(study: Study) -> None:
    data = pd.read_csv(DATA, parse_dates=["week_start"])
    phased = et.load("flu-basque")
    growth_rates(study, data)
    fitted = refitted(study, phased)
    models = {
        "Constant beta": et.load("flu-basque-constant"),
        "Phased beta, as published": phased,
        "Phased beta, fitted": fitted,
    }
    epidemics(study, data, models)
    vaccination(study, phased)


def growth_rates(study: Study, data: pd.DataFrame) -> None:
    """Exponential growth, fitted to the rows that the publication fits."""
    exponential = et.Model(
        time_unit="day",
        compartments={"I": 10},
        parameters={"up": 0.35},  # new cases a day for each case
        transitions=[{"to": "I", "rate": "up * I"}, {"from": "I", "rate": "I / 3"}],
    )
    rows = []
    with study.panels("growth", 3, "Exponential least squares on the data") as axes:
        for ax, (first, last) in zip(axes, PUBLISHED_BETA, strict=True):
            weeks = data.iloc[first - 1 : last]
            # The warnings are about intervals.
            with warnings.catch_warnings(action="ignore", category=et.ModelWarning):
                fit = et.fit(exponential, weeks, free=["up", "I"], observe=OBSERVE)
            fit.plot(ax).set_title(f"rows {first} to {last}", loc="left")
            up = fit.parameters["up"].value
            rows.append(
                {
                    "rows": f"{first}-{last}",
                    "growth rate": up - RECOVERY_RATE,
                    "beta": up / POPULATION,
                    "published beta": PUBLISHED_BETA[first, last],
                }
            )
    study.table("growth", rows)


def refitted(study: Study, phased: et.Model) -> et.Model:
    """The model with the beta of each phase fitted to the whole season."""
    with warnings.catch_warnings(action="ignore", category=et.ModelWarning):
        fit = et.fit(phased, DATA, free=["beta1", "beta2", "beta3"], observe=OBSERVE)
    study.table("refit", fit.to_frame())
    return fit.model


def epidemics(study: Study, data: pd.DataFrame, models: dict[str, et.Model]) -> None:
    """Each model against the data."""
    days = (data.week_start - data.week_start[0]).dt.days
    cases = data.cases_per_100k
    rows = []
    with study.panels("epidemic", len(models)) as axes:
        for ax, (title, model) in zip(axes, models.items(), strict=True):
            study.draw_ode_and_runs(ax, lines_of(model, ["I"]), title, runs=2000)
            ax.plot(days, cases, "s", color=COLOURS[1], markersize=4, label="data")
            rows.append(epidemic_row(study, title, model, days, cases))
    study.table("epidemic", rows)
    study.say("With five real cases and R0 near 1, most runs die out before the season starts.")


def epidemic_row(
    study: Study, title: str, model: et.Model, days: pd.Series, cases: pd.Series
) -> Row:
    curve = et.solve(model, points=3001)
    extinction = et.extinction(model, runs=4000, t_end=100, exact=False, **study.sampling).rows[0]
    residuals = np.interp(days, curve.t, curve["I"]) - cases
    return {
        "model": title,
        "peak": curve["I"].max(),
        "on day": curve.t[curve["I"].argmax()],
        "R(300)": curve["R"][-1],
        "rss": np.square(residuals).sum(),
        "extinct by day 100": extinction.extinct_by.simulated,
    }


def vaccination(study: Study, phased: et.Model) -> None:
    lines = {f"p = {p}": Line(phased.with_parameters(p=p), "I") for p in (0, 1, 5, 25, 50)}
    with study.panels("vaccination", 2) as (over_time, peaks):
        title = "Infected, with p vaccinated a day for each case"
        study.draw_ode_and_runs(over_time, lines, title, runs=1000)

        fine = np.linspace(0, 50, 51)
        ode = et.sweep(phased, {"p": fine}, points=301)
        peaks.plot(fine, ode["peak"], "-", label="ODE")

        coarse = np.linspace(0, 50, 11)
        means = et.sweep(
            phased, {"p": coarse}, engine="gillespie", runs=1000, points=301, seed=study.seed
        )
        peaks.plot(coarse, means["peak"], ".", label="mean of the runs' peaks")
        peaks.set(xlabel="p", ylabel="peak infected (individuals)", yscale="log")
