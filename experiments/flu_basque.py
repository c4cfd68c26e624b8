"""Influenza in the Basque Country, 2014-15: growth rates, constant and phased beta, vaccination.

The data are Osakidetza's sentinel counts, as tabulated by U. Saralegui Vallejo. Like the
publication, this study treats each week's consultations as the number infected at a moment.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import epitwin as et
from epitwin.experiments.study import COLOURS, Study

DATA = Path(__file__).parent / "flu-basque-2014-15.csv"
OBSERVE = {"I": "cases_per_100k"}


def run(study: Study) -> None:
    data = pd.read_csv(DATA, parse_dates=["week_start"])
    days = (data.week_start - data.week_start[0]).dt.days
    constant, phased = et.load("flu-basque-constant"), et.load("flu-basque")
    growth = et.Model(
        time_unit="day",
        compartments={"I": 10},
        parameters={"up": 0.35},
        transitions=[{"to": "I", "rate": "up * I"}, {"from": "I", "rate": "I / 3"}],
    )
    rows = []
    with study.figure("growth", 3, "Exponential least squares on the data") as axes:
        for ax, (first, last, published) in zip(
            axes, ((1, 10, 3.7524e-6), (1, 8, 3.352e-6), (8, 11, 4.37e-6)), strict=True
        ):
            with warnings.catch_warnings(
                action="ignore", category=et.ModelWarning
            ):  # about intervals
                found = et.fit(
                    growth, data.iloc[first - 1 : last], free=["up", "I"], observe=OBSERVE
                )
            found.plot(ax).set_title(f"rows {first} to {last}", loc="left")
            up = found.parameters["up"].value
            rows.append(
                {
                    "rows": f"{first}-{last}",
                    "growth rate": up - 1 / 3,
                    "beta": up / 1e5,
                    "published beta": published,
                }
            )
    study.table("growth", rows)
    with warnings.catch_warnings(action="ignore", category=et.ModelWarning):
        refit = et.fit(phased, DATA, free=["beta1", "beta2", "beta3"], observe=OBSERVE)
    study.table("refit", refit.to_frame())
    rows = []
    with study.figure("epidemic", 3) as axes:
        cases = {
            "Constant beta": constant,
            "Phased beta, as published": phased,
            "Phased beta, fitted": refit.model,
        }
        for ax, (title, model) in zip(axes, cases.items(), strict=True):
            study.twins(ax, {"I": (model, "I")}, title, runs=2000)
            ax.plot(days, data.cases_per_100k, "s", color=COLOURS[1], markersize=4, label="data")
            curve = et.solve(model, points=3001)
            risk = et.extinction(model, runs=4000, t_end=100, exact=False, **study.sampling).rows[0]
            misfit = np.square(np.interp(days, curve.t, curve["I"]) - data.cases_per_100k).sum()
            peak = {"peak": curve["I"].max(), "on day": curve.t[curve["I"].argmax()]}
            rows.append(
                {
                    "model": title,
                    **peak,
                    "R(300)": curve["R"][-1],
                    "rss": misfit,
                    "extinct by day 100": risk.extinct_by.simulated,
                }
            )
    study.table("epidemic", rows)
    study.say("With five real cases and R0 near 1, most runs die out before the season starts.")
    with study.figure("vaccination", 2) as axes:
        models = {f"p = {p}": (phased.with_parameters(p=p), "I") for p in (0, 1, 5, 25, 50)}
        study.twins(axes[0], models, "Infected, with p vaccinated a day for each case", runs=1000)
        axes[0].set_ylim(0, 700)
        for engine, form in (("ode", "-"), ("gillespie", ".")):
            grid = {"p": np.linspace(0, 50, 51 if engine == "ode" else 11)}
            swept = et.sweep(phased, grid, engine=engine, runs=1000, points=301, seed=study.seed)
            axes[1].plot(
                grid["p"],
                swept["peak"],
                form,
                label="ODE" if engine == "ode" else "mean of the runs' peaks",
            )
        axes[1].set(xlabel="p", ylabel="peak infected (individuals)", yscale="log")
