"""`sweep`: a model's outcome over a grid of one or two parameters, on any engine."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from ..abm.ensemble import blocks, checked_engine, checked_seed
from ..abm.summaries import Moments
from ..abm.task import Task
from ..abm.workers import Workers, in_order, pool, width
from ..model import limits
from ..model.definition import Model, checked
from ..model.errors import ModelError, brief, choose, number, whole
from ..model.presentation import (
    Presentable,
    axes,
    figure,
    legend,
    literal,
    moment,
    plain,
    style,
    text_table,
)
from ..model.results import MOST_LINES
from ..model.system import stem
from ..ode.analysis import basic_reproduction_number
from ..ode.solver import integrate
from .progress import progress_bar
from .simulation import is_ode
from .statistics import share_interval, t_quantile

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Presentable):
    """`sweep["I"]` is I at t_end, with an axis for each parameter; so are "R0" and "peak"."""

    model: str
    engine: str
    seed: int | None
    runs: int | None
    t_end: float
    time_unit: str
    vary: dict[str, np.ndarray]
    compartments: tuple[str, ...]
    outcomes: dict[str, np.ndarray]

    def __getitem__(self, name: str) -> np.ndarray:
        return self.outcomes[choose(name, self.outcomes, "outcome")]

    def to_frame(self) -> "pd.DataFrame":
        """One row for each point of the grid."""
        import pandas as pd

        grid = pd.DataFrame(product(*self.vary.values()), columns=list(self.vary))
        outcomes = pd.DataFrame({name: values.ravel() for name, values in self.outcomes.items()})
        return pd.concat([grid, outcomes], axis=1)

    def to_dict(self) -> dict[str, Any]:
        about = {
            key: getattr(self, key) for key in ("model", "engine", "seed", "runs", "t_end", "vary")
        }
        frame = self.to_frame()
        rows = [dict(zip(frame.columns, row, strict=True)) for row in frame.to_numpy().tolist()]
        return dict(plain(about | {"rows": rows}))

    def plot(self, ax: "Axes | None" = None, outcome: str | None = None) -> "Axes":
        """One parameter gives a line for each compartment; two give a map of the peak infected."""
        (name, x), *second = self.vary.items()
        title = f"{self.model}, {self.engine}"
        if second:
            outcome = outcome or ("peak" if "peak" in self.outcomes else self.compartments[0])
            ax = axes(ax, name, second[0][0], title)
            mesh = ax.pcolormesh(
                x, second[0][1], self[outcome].T, shading="nearest", cmap="viridis"
            )
            ax.figure.colorbar(
                mesh, label="peak infected (individuals)" if outcome == "peak" else literal(outcome)
            )
            ax.grid(False)
            return ax
        ax = axes(
            ax, name, outcome or f"individuals at {moment(self.t_end, self.time_unit)}", title
        )
        lines: dict[str, list[str]] = {}
        for column in [outcome] if outcome else self.compartments:
            lines.setdefault(
                stem(column) if len(self.compartments) > MOST_LINES else column, []
            ).append(column)
        for i, (label, columns) in enumerate(lines.items()):
            ax.plot(
                x,
                sum(self[column] for column in columns),
                marker=".",
                label=literal(label),
                **style(i),
            )
            if f"{label}_low" in self.outcomes:
                ax.fill_between(
                    x,
                    self[f"{label}_low"],
                    self[f"{label}_high"],
                    color=style(i)["color"],
                    alpha=0.2,
                    linewidth=0,
                )
        return legend(ax)

    def __str__(self) -> str:
        frame = self.to_frame()
        frame = frame.loc[:, ~frame.columns.str.endswith(("_low", "_high", "_sd"))].iloc[:, :14]
        how = (
            "the ODE"
            if self.engine == "ode"
            else f"means of {self.runs:,} {self.engine} runs, seed {self.seed}"
        )
        table = text_table(
            list(frame.columns), [list(map(figure, row)) for row in frame.to_numpy()]
        )
        return f"{self.model} at {moment(self.t_end, self.time_unit)}: {how}.\n{table}"


def sweep(
    model: Model,
    vary: Mapping[str, Any],
    *,
    engine: Any = "ode",
    runs: int = 100,
    seed: int | None = None,
    t_end: float | None = None,
    points: int = 1001,
    workers: Workers = 1,
    progress: bool = False,
) -> Sweep:
    """The state at `t_end`, R0, and the peak of the infected over `points` times, on a grid.

    Stochastic engines give means with 95% intervals, and the share of runs extinct. Every point
    uses the same seed.
    """
    if not isinstance(vary, Mapping) or not 1 <= len(vary) <= 2:
        raise ModelError(
            f"vary must give the values of one or two parameters, not '{brief(vary)}'."
        )
    for name, values in vary.items():
        choose(name, checked(model).parameters, "parameter")
        whole(np.size(values), f"the number of values of {name}")
    shape = [np.size(values) for values in vary.values()]
    whole(int(np.prod(shape)), "the number of points in the grid", 1, limits.SWEEP_POINTS)
    grid = {
        name: np.array([number(v, name) for v in np.ravel(values)]) for name, values in vary.items()
    }
    exact = is_ode(engine)
    name = "ode" if exact else checked_engine(engine, model)
    seed, runs = checked_seed(seed), whole(runs, "runs", 1, limits.RUNS)
    times = model._times(t_end, points, len(model.compartments))
    if exact:
        model._compartmental("the ODE")
    settings = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    for corner in product(*([values.min(), values.max()] for values in grid.values())):
        model.with_parameters(**dict(zip(grid, corner, strict=True)))  # refuse before the work
    calls = ((_point, model, values, engine, times, runs, seed) for values in settings)
    rows = []
    quick = (
        exact and len(settings) < 200 and isinstance(workers, int)
    )  # sooner done than shared out
    with pool(1 if quick else workers, False, engine) as executor, progress_bar(progress) as stage:
        tick = stage(f"{len(settings):,} points", 1, len(settings))
        for row in in_order(executor, calls, 3 * width(workers)):
            rows.append(row)
            tick(len(rows))
    outcomes = {key: np.reshape([row[key] for row in rows], shape) for key in rows[0]}
    how: tuple[Any, Any] = (None, None) if exact else (seed, runs)
    return Sweep(
        model.name, name, *how, times[-1], model.time_unit, grid, model.compartments, outcomes
    )


def _point(
    model: Model, values: dict[str, float], engine: Any, times: np.ndarray, runs: int, seed: int
) -> dict[str, float]:
    model = model.with_parameters(**values)
    names, infected = list(model.compartments), list(model._system.infected)
    labels = names + ["peak" if "peak" not in names else "(peak)"] * bool(infected)

    def measures(columns: np.ndarray) -> np.ndarray:
        peak = columns[..., infected].sum(axis=-1).max(axis=-1)
        return np.column_stack([columns[:, -1, : len(names)], peak])[:, : len(labels)]

    row = {}
    if infected and model._staged.n <= 500 and not model._agent_features:
        row["R0"] = basic_reproduction_number(model, model.infected)
    if engine == "ode":
        curve = model._staged.read(integrate(model._staged, times), times)
        return row | dict(zip(labels, measures(curve[None])[0].tolist(), strict=True))
    task, moments, dead = Task(model, times, seed, engine), Moments(), 0
    for batch in blocks(task, runs, 1, lambda done: None):
        moments.add(measures(task.system.read(batch.states, times)))
        dead += int(np.isfinite(batch.extinction_times).sum())
    if infected:
        row |= dict(
            zip(
                ("extinct", "extinct_low", "extinct_high"),
                (dead / runs, *share_interval(dead, runs)),
                strict=True,
            )
        )
    for label, mean, sd in zip(labels, moments.mean, moments.sd, strict=True):
        half = t_quantile(runs) * sd / runs**0.5
        row |= {
            label: mean,
            f"{label}_sd": sd,
            f"{label}_low": mean - half,
            f"{label}_high": mean + half,
        }
    return row
