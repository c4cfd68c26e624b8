"""How Gillespie runs close in on the ODE's path, for every model of the catalog."""

import epitwin as et
from epitwin.experiments.study import Study


def run(study: Study) -> None:
    rows, groups = [], ("classic", "weekly and influenza", "vector-borne")
    with study.figure(
        "distance", 3, "A single run's RMS distance from the ODE, relative to the peaks"
    ) as axes:
        for name in et.catalog():
            model = et.load(name)
            # Small models get a larger ladder, so that each spans about the same number of events.
            first = round(model.size) * (
                1 if name.startswith(("dengue", "host-vector-s", "host-vector-w")) else 3
            )
            sizes = [first, 3 * first, 10 * first]
            t_end = min(model.t_end, 200 if model.time_unit == "day" else 20)
            result = et.convergence(
                model,
                sizes=sizes,
                engines=["gillespie"],
                runs=64,
                t_end=t_end,
                questions=["path"],
                **study.sampling,
            )
            top, path = result.path.rows[-1], result.path
            row = {
                "model": name,
                "t_end": t_end,
                "top size": top.size,
                "distance": top.rms,
                "died out early": top.extinct_early,
            }
            rows.append(row | {"slope": path.slope["gillespie"], "path verdict": top.verdict})
            vectors = name.startswith(("host", "ross", "multi", "dengue"))
            ax = axes[2 if vectors else int(model.time_unit == "week" or "flu" in name)]
            dashes = "-" if len(ax.lines) < 7 else "--"
            ax.loglog(sizes, [row.rms for row in path.rows], dashes, marker=".", label=name)
        for ax, title in zip(axes, groups, strict=True):
            ax.set(title=title, xlabel="size (individuals)", ylabel="distance (share of peak)")
            ax.tick_params(which="minor", labelbottom=False)
            ax.figure.set_figheight(6)
    study.table("convergence", rows)
    study.say("The slope is near -1/2 unless runs die out, which no averaging repairs.")
