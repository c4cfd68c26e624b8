"""How the infection ends across the catalog, and what each vaccination strategy does to it."""

import pandas as pd
from matplotlib.axes import Axes

import epitwin as et
from epitwin.experiments.study import COLOURS, Row, Study, set_figure_height

RUNS = 500
ENDING_COLOURS = {
    "fizzle": COLOURS[4],
    "burn-out": COLOURS[1],
    "fade-out": COLOURS[3],
    "with the ODE": COLOURS[0],
}
SIZES = [100, 1000, 3000, 10_000, 30_000, 100_000, 300_000]


def run(study: Study) -> None:
    across_the_catalog(study)
    under_vaccination(study)


def across_the_catalog(study: Study) -> None:
    table = pd.DataFrame([catalog_row(study, name) for name in et.catalog()])
    study.table("catalog", table)
    study.say(f"Shares are of {RUNS:,} runs. Only the first three endings count against the ODE.")
    with study.figure("catalog", "How the infection has ended by each model's t_end") as ax:
        set_figure_height(ax, 7.5)
        ax.barh(table.model, 1, color="0.92")
        before = 0
        for ending, colour in ENDING_COLOURS.items():
            ax.barh(table.model, table[ending], left=before, color=colour, label=ending)
            before += table[ending]
        ax.set(xlabel="share of runs (grey: still infected)", xlim=(0, 1), ylim=(len(table), -1))


def catalog_row(study: Study, name: str) -> Row:
    model = et.load(name)
    extinction = et.extinction(model, runs=RUNS, exact=False, **study.sampling).rows[0]
    endings = extinction.endings
    assert extinction.extinct_by.ci and endings
    low, high = extinction.extinct_by.ci
    shares = (endings.fizzle, endings.burn_out, endings.fade_out, endings.with_the_ode)
    return {
        "model": name,
        "size": extinction.size,
        "t_end": model.t_end,
        "extinct": extinction.extinct_by.simulated,
        "low": low,
        "high": high,
        "approximate": extinction.extinct_by.approximate,
        **{ending: share.simulated for ending, share in zip(ENDING_COLOURS, shares, strict=True)},
        "minor": extinction.minor_outbreak.simulated,
        "branching": extinction.minor_outbreak.branching,
    }


def under_vaccination(study: Study) -> None:
    strategies = {
        "none": et.load("sir-demography"),
        "half of the newborns": et.load("sir-newborn-vaccination").with_parameters(p=0.5),
        "one a week for each case": et.load("sir-proportional-vaccination").with_parameters(p=1),
        "20% of the population a week": et.load("sir-mass-vaccination").with_parameters(u=20),
    }
    title = "Vaccination and the infection's survival, with 95% intervals"
    rows = []
    with study.panels("vaccination", 2, title) as (over_time, by_size):
        for label, model in strategies.items():
            small = et.extinction(model, runs=10_000, t_end=50, **study.sampling).rows[0]
            assert small.survival
            over_time.step(small.survival.t, small.survival.share, where="post", label=label)

            at_sizes = et.extinction(
                model, sizes=SIZES, runs=400, t_end=15, exact=False, **study.sampling
            )
            draw_share_extinct(by_size, at_sizes.to_frame())

            row: Row = {
                "vaccination": label,
                "weeks to extinction": small.mean_time.simulated,
                "exact": small.mean_time.exact,
                "critical size for week 15": at_sizes.critical_community_size.size,
            }
            rows.append(row)
        over_time.set(
            title="100 individuals",
            xlabel="time (weeks)",
            ylabel="share still infected",
            xlim=(0, 14),
        )
        by_size.set(
            title="Extinct by week 15",
            xlabel="size (individuals)",
            ylabel="share of runs",
            xscale="log",
        )
    study.table("vaccination", rows)


def draw_share_extinct(ax: Axes, table: pd.DataFrame) -> None:
    """`table` is that of `extinction`, with a row for each of SIZES."""
    share = table.extinct_by_simulated
    below = share - table.extinct_by_ci_low
    above = table.extinct_by_ci_high - share
    ax.errorbar(SIZES, share, [below, above], marker="o", capsize=3)
