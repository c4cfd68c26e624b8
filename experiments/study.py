"""What every study is given: a seed, workers, and a folder for its figures, tables and findings."""

import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypedDict

import pandas as pd
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import epitwin as et

Workers = int | Executor
Row = dict[str, object]  # of a table: the value under each heading

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
PLOT_SETTINGS: Any = {  # Matplotlib's type for these differs between its versions
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.titlesize": 10,
    "legend.fontsize": 8,
}
ODE_AND_RUNS = "ODE (lines); Gillespie runs' mean (dots) and middle half (bands)"
LEGEND_CHARACTERS = 44  # about how many fit across a panel
HANDLE_CHARACTERS = 6  # the room that the mark beside a label takes


class Line(NamedTuple):
    """One column of one model, to be drawn against time."""

    model: et.Model
    column: str


class Sampling(TypedDict):
    """The keywords that every stochastic question takes."""

    seed: int
    workers: Workers


@dataclass
class Study:
    folder: Path
    seed: int
    workers: Workers
    suite: str | None = None  # the folder of test cases for the dsmts study
    findings: list[str] = field(default_factory=list)

    @property
    def sampling(self) -> Sampling:
        return Sampling(seed=self.seed, workers=self.workers)

    def say(self, finding: str) -> None:
        """Add a paragraph to the findings."""
        self.findings.append(finding)

    def table(self, name: str, rows: Sequence[Row] | pd.DataFrame) -> None:
        """Save `name`.csv, and add it to the findings."""
        frame = pd.DataFrame(rows)
        frame.to_csv(self.folder / f"{name}.csv", index=False)
        text = frame.to_string(index=False, float_format="{:.5g}".format, na_rep="-")
        self.say(f"{name}.csv\n{text}")

    @contextmanager
    def panels(self, name: str, count: int, title: str = ODE_AND_RUNS) -> Iterator[list[Axes]]:
        """Yields the axes of a figure, and then saves it as `name`.png."""
        columns = 2 if count == 4 else min(count, 3)
        rows = math.ceil(count / columns)
        inches = (max(4.4 * columns, 6.4), 3.8 * rows + 0.4)
        with style.context(["default", PLOT_SETTINGS]):  # a user's settings may need LaTeX
            picture = Figure(figsize=inches, layout="constrained")
            picture.suptitle(title, fontsize=10)
            axes = [picture.add_subplot(rows, columns, i + 1) for i in range(count)]
            yield axes
            for ax in axes:
                ax.spines[["top", "right"]].set_visible(False)
                _legend_below(ax)
            picture.savefig(self.folder / f"{name}.png", dpi=110)

    @contextmanager
    def figure(self, name: str, title: str = ODE_AND_RUNS) -> Iterator[Axes]:
        """As `panels`, for a figure with only one."""
        with self.panels(name, 1, title) as axes:
            yield axes[0]

    def draw_ode_and_runs(
        self,
        ax: Axes,
        lines: Mapping[str, Line],
        title: str,
        *,
        t_end: float | None = None,
        runs: int = 400,
    ) -> None:
        """Each labelled line as the ODE has it, over the mean and middle half of Gillespie runs."""
        summaries = {}
        curves = {}
        for colour, (label, (model, column)) in zip(COLOURS, lines.items(), strict=False):
            if model not in curves:
                summaries[model] = et.simulate(
                    model, runs=runs, t_end=t_end, summary=True, **self.sampling
                )
                curves[model] = et.solve(model, t_end=t_end, points=2001)
            curve = curves[model]
            summary = summaries[model]
            mean = summary[f"{column}_mean"]
            quartiles = summary[f"{column}_q25"], summary[f"{column}_q75"]
            ax.plot(curve.t, curve[column], color=colour, label=label)
            ax.plot(summary.t[::3], mean[::3], ".", color=colour, markersize=5)
            ax.fill_between(summary.t, *quartiles, color=colour, alpha=0.13, linewidth=0)
        ax.set(title=title, xlabel=f"time ({model.time_unit}s)", ylabel="individuals")


def _legend_below(ax: Axes) -> None:
    _, labels = ax.get_legend_handles_labels()
    if labels:
        entry_characters = max(map(len, labels)) + HANDLE_CHARACTERS
        columns = max(1, LEGEND_CHARACTERS // entry_characters)
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=columns, frameon=False)


def set_figure_height(ax: Axes, inches: float) -> None:
    """Make room for a long legend or many labels."""
    assert isinstance(ax.figure, Figure)
    ax.figure.set_figheight(inches)


def lines_of(model: et.Model, names: Sequence[str] | None = None) -> dict[str, Line]:
    """A line for each of these compartments, or for all, labelled with its name."""
    return {name: Line(model, name) for name in names or model.compartments}


def stable_state(model: et.Model) -> dict[str, float]:
    """The state of the model's stable equilibrium."""
    equilibria = et.analyze(model).equilibria
    return next(equilibrium.state for equilibrium in equilibria if equilibrium.stable)
