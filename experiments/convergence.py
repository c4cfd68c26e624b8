"""Whether each catalog model's ODE holds at its own size, why not, and from what size."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

import epitwin as et
from epitwin.experiments.study import COLOURS, Row, Study, set_figure_height

CLASSIC = "classic"
WEEKLY = "weekly and influenza"
VECTOR_BORNE = "vector-borne"
GROUPS = (CLASSIC, WEEKLY, VECTOR_BORNE)  # a panel for each

# How the names of some catalog models begin.
VECTOR_MODELS = ("host-vector", "ross-macdonald", "multipatch-malaria", "dengue")
TOLERANCE = 0.05


def run(study: Study) -> None:
    title = "The mean's largest gap from the ODE's path, relative to the peaks"
    rows = []
    with study.panels("error", len(GROUPS), title) as axes:
        panels = dict(zip(GROUPS, axes, strict=True))
        for name in et.catalog():
            model = et.load(name)
            found = et.convergence(model, tolerance=TOLERANCE, **study.sampling)
            draw_gaps(panels[group_of(model)], found)
            rows.append(row_of(found))
        for group, ax in panels.items():
            ax.axhspan(0, TOLERANCE, color="0.92", zorder=0)
            ax.set(title=group, xlabel="size (individuals)", ylabel="gap (share of peak)")
            ax.set_ylim(TOLERANCE / 50, 1.5)
        set_figure_height(axes[0], 6)
    study.table("convergence", pd.DataFrame(rows).astype({"size needed": "Int64"}))
    study.say(
        "A size by theory is approximate. The grey band is the tolerance; deep inside it, a gap is "
        "mostly sampling noise."
    )


def group_of(model: et.Model) -> str:
    if model.name.startswith(VECTOR_MODELS):
        return VECTOR_BORNE
    if model.time_unit == "week" or "flu" in model.name:
        return WEEKLY
    return CLASSIC


def draw_gaps(ax: Axes, found: Any) -> None:
    """At each size, the gap of the first engine that ran there."""
    gaps = {row.size: abs(row.gap) for row in reversed(found.path.rows)}
    sizes = sorted(gaps)
    dashes = "-" if len(ax.lines) < len(COLOURS) else "--"
    ax.loglog(sizes, [gaps[size] for size in sizes], dashes, marker=".", label=found.model)


def row_of(found: Any) -> Row:
    limit = found.equilibrium
    engines = [row.engine for row in limit.rows if row.size == limit.size]
    return {
        "model": found.model,
        "size": found.at_size.size,
        "at that size": found.at_size.verdict,
        "cause": found.at_size.cause,
        "size needed": found.at_size.size_needed,
        "by": found.at_size.needed_by,
        "in the limit": found.verdict,
        "largest size": limit.size,
        "engine there": engines[0],
    }
