"""The risk of extinction across the catalog, and what each vaccination strategy does to it."""

import pandas as pd

import epitwin as et
from epitwin.experiments.study import Study

STRATEGIES: dict[str, tuple[str, dict[str, float]]] = {
    "sir-demography": ("none", {}),
    "sir-newborn-vaccination": ("half of the newborns", {"p": 0.5}),
    "sir-proportional-vaccination": ("one a week for each case", {"p": 1}),
    "sir-mass-vaccination": ("20% of the population a week", {"u": 20}),
}


def run(study: Study) -> None:
    rows = []
    for name in et.catalog():
        model = et.load(name)
        risk = et.extinction(model, runs=500, exact=False, **study.sampling).rows[0]
        assert risk.extinct_by.ci
        low, high = risk.extinct_by.ci
        row = {
            "model": name,
            "size": risk.size,
            "t_end": model.t_end,
            "extinct": risk.extinct_by.simulated,
        }
        minor = {"minor": risk.minor_outbreak.simulated, "branching": risk.minor_outbreak.branching}
        rows.append(row | {"low": low, "high": high} | minor)
    study.table("catalog", rows)
    with study.figure("catalog", title="Extinct by each model's t_end, with 95% intervals") as ax:
        ax.figure.set_figheight(6.5)
        table = pd.DataFrame(rows)
        ax.hlines(table.model, table.low, table.high)
        ax.plot(table.extinct, table.model, "o")
        ax.set(xlabel="share of runs")
        ax.invert_yaxis()

    rows, sizes = [], [100, 1000, 3000, 10_000, 30_000, 100_000, 300_000]
    with study.figure(
        "vaccination", 2, "Vaccination and the infection's survival, with 95% intervals"
    ) as axes:
        for name, (label, values) in STRATEGIES.items():
            model = et.load(name).with_parameters(**values)
            small = et.extinction(model, runs=10_000, t_end=50, **study.sampling).rows[0]
            assert small.survival
            axes[0].step(small.survival.t, small.survival.share, where="post", label=label)
            ladder = et.extinction(
                model, sizes=sizes, runs=400, t_end=15, exact=False, **study.sampling
            )
            table = ladder.to_frame()
            share = table.extinct_by_simulated
            errors = [share - table.extinct_by_ci_low, table.extinct_by_ci_high - share]
            axes[1].errorbar(sizes, share, errors, marker="o", capsize=3)
            row = {
                "vaccination": label,
                "weeks to extinction": small.mean_time.simulated,
                "exact": small.mean_time.exact,
            }
            rows.append(row | {"critical size for week 15": ladder.critical_community_size.size})
        axes[0].set(
            title="100 individuals",
            xlabel="time (weeks)",
            ylabel="share still infected",
            xlim=(0, 14),
        )
        axes[1].set(
            title="Extinct by week 15",
            xlabel="size (individuals)",
            ylabel="share of runs",
            xscale="log",
        )
    study.table("vaccination", rows)
