"""How Gillespie runs close in on the ODE's path, for every model of the catalog."""

from matplotlib.axes import Axes

import epitwin as et
from epitwin.experiments.study import COLOURS, Row, Study, set_figure_height

CLASSIC = "classic"
WEEKLY = "weekly and influenza"
VECTOR_BORNE = "vector-borne"
GROUPS = (CLASSIC, WEEKLY, VECTOR_BORNE)  # a panel for each

# How the names of some catalog models begin.
VECTOR_MODELS = ("host-vector", "ross-macdonald", "multipatch-malaria", "dengue")
BUSY_MODELS = ("dengue", "host-vector-seasonal", "host-vector-waning")


def run(study: Study) -> None:
    title = "A single run's RMS distance from the ODE, relative to the peaks"
    rows = []
    with study.panels("distance", len(GROUPS), title) as axes:
        panels = dict(zip(GROUPS, axes, strict=True))
        for name in et.catalog():
            model = et.load(name)
            rows.append(measure_and_draw(study, panels[group_of(model)], model))
        for group, ax in panels.items():
            ax.set(title=group, xlabel="size (individuals)", ylabel="distance (share of peak)")
            ax.tick_params(which="minor", labelbottom=False)
        set_figure_height(axes[0], 6)
    study.table("convergence", rows)
    study.say("The slope is near -1/2 unless runs die out, which no averaging repairs.")


def group_of(model: et.Model) -> str:
    if model.name.startswith(VECTOR_MODELS):
        return VECTOR_BORNE
    if model.time_unit == "week" or "flu" in model.name:
        return WEEKLY
    return CLASSIC


def sizes_for(model: et.Model) -> list[int]:
    """All but the busiest models start larger, so that each has about as many events."""
    first = round(model.size)
    if not model.name.startswith(BUSY_MODELS):
        first *= 3
    return [first, 3 * first, 10 * first]


def measure_and_draw(study: Study, ax: Axes, model: et.Model) -> Row:
    """Draw one model's distance against its size, and give its row of the table."""
    sizes = sizes_for(model)
    longest = 200 if model.time_unit == "day" else 20
    t_end = min(model.t_end, longest)
    path = et.convergence(
        model,
        sizes=sizes,
        engines=["gillespie"],
        runs=64,
        t_end=t_end,
        questions=["path"],
        **study.sampling,
    ).path

    dashes = "-" if len(ax.lines) < len(COLOURS) else "--"
    ax.loglog(sizes, [row.rms for row in path.rows], dashes, marker=".", label=model.name)

    largest = path.rows[-1]
    return {
        "model": model.name,
        "t_end": t_end,
        "top size": largest.size,
        "distance": largest.rms,
        "died out early": largest.extinct_early,
        "slope": path.slope["gillespie"],
        "path verdict": largest.verdict,
    }
