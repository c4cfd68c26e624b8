"""What solving or simulating a model gives, whatever the engine."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import ModelError, choose, hint, positive, whole
from epitwin.display.plots import axes, legend, literal, style
from epitwin.display.presentable import Presentable, plain
from epitwin.display.spreadsheets import apart
from epitwin.display.words import counts_in_words, figure, moment, plural
from epitwin.model.system import System, tidy

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

QUANTILES = {"q025": 0.025, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q975": 0.975}
MOST_LINES = 8  # beyond this, plots show totals over strata


@dataclass(frozen=True, repr=False, eq=False)
class _Series(Presentable):
    model: str
    engine: str
    seed: int | None
    time_unit: str
    t: np.ndarray
    columns: tuple[str, ...]
    groups: Mapping[str, tuple[str, ...]]
    start: Mapping[str, float]  # before any event at t = 0

    def _heading(self, runs: int, last: np.ndarray) -> str:
        how = "the ODE" if self.seed is None else f"{runs:,} {self.engine} run(s), seed {self.seed}"
        ends = [
            f"{name} = {figure(v, 6)}" for name, v in zip(self.columns[:12], last, strict=False)
        ]
        return (
            f"{self.model}: {how}. {'The mean at' if runs > 1 else 'At'} "
            f"{moment(self.t[-1], self.time_unit)}: "
            f"{', '.join(ends)}{', ...' * (len(self.columns) > 12)}.\n"
            f"The start was {counts_in_words(self.start)}."
        )

    def _draw(self, ax: "Axes | None", lines: dict[str, Any], banded: bool) -> "Axes":
        title = f"{self.model}, {self.engine}" + ": mean, and 95% of runs" * banded
        ax = axes(ax, f"time ({plural(self.time_unit)})", "individuals", title)
        for i, (name, (mean, low, high)) in enumerate(lines.items()):
            ax.plot(self.t, mean, label=literal(name), **style(i))
            if banded:
                ax.fill_between(self.t, low, high, color=style(i)["color"], alpha=0.2, linewidth=0)
        return legend(ax)


@dataclass(frozen=True, repr=False, eq=False)
class Summary(_Series):
    """Statistics over runs at each time. `summary["I_mean"]` has shape (points,)."""

    runs: int
    statistics: Mapping[str, np.ndarray]  # mean, sd and each quantile, as (points, columns)

    def _table(self) -> dict[str, np.ndarray]:
        return {"t": self.t} | {
            f"{column}_{name}": values[:, i]
            for i, column in enumerate(self.columns)
            for name, values in self.statistics.items()
        }

    def __getitem__(self, name: str) -> np.ndarray:
        table = self._table()
        return table[choose(name, table, "column")]

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self._table())

    def to_dict(self) -> dict[str, Any]:
        about = {"model": self.model, "engine": self.engine, "seed": self.seed, "runs": self.runs}
        return about | dict(plain({"start": self.start, "t": self.t, "columns": self._table()}))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        mean, low, high = (self.statistics[name] for name in ("mean", "q025", "q975"))
        if len(self.columns) > MOST_LINES:  # the quantiles of a total cannot be had from its parts
            places = {g: [*map(self.columns.index, names)] for g, names in self.groups.items()}
            totals = {g: (mean[:, i].sum(axis=1), None, None) for g, i in places.items()}
            return self._draw(ax, totals, banded=False)
        lines = {name: (mean[:, i], low[:, i], high[:, i]) for i, name in enumerate(self.columns)}
        return self._draw(ax, lines, self.runs > 1)

    def __str__(self) -> str:
        return self._heading(self.runs, self.statistics["mean"][-1])


@dataclass(frozen=True, repr=False, eq=False)
class Result(_Series):
    """Counts over time. `result["I"]` has axes for runs (unless an ODE), times and any strata."""

    values: np.ndarray  # (runs, points, columns)
    # Of each run: inf if it keeps the infection or cases keep arriving, and nan if it never had it.
    extinction_times: np.ndarray | None = None

    def __getitem__(self, name: str) -> np.ndarray:
        values = self.values[0] if self.seed is None else self.values
        if isinstance(name, str) and name in self.columns:
            return values[..., self.columns.index(name)]
        if not isinstance(name, str) or name not in self.groups:
            raise ModelError(f"there is no column '{name}'. {hint(name, self.groups)}")
        first = self.columns.index(self.groups[name][0])
        return values[..., first : first + len(self.groups[name])]

    def to_frame(self) -> "pd.DataFrame":
        """One row for each run and time."""
        import pandas as pd

        runs, points, width = self.values.shape
        values = self.values.reshape(-1, width)
        if self.seed is not None and (values % 1 == 0).all() and abs(values).max() < 2**62:
            values = values.astype(np.int64)
        frame = pd.DataFrame(values, columns=list(self.columns))
        frame.insert(0, "t", np.tile(self.t, runs))
        frame.insert(0, apart("run", self.columns), np.repeat(np.arange(runs), points))
        return frame

    def to_dict(self) -> dict[str, Any]:
        about = {"model": self.model, "engine": self.engine, "seed": self.seed}
        columns = {name: self[name] for name in self.columns}
        found = {"runs": len(self.values), "start": self.start, "t": self.t, "columns": columns}
        return about | dict(plain(found))

    def summary(self) -> "pd.DataFrame":
        """The mean, sd and quantiles over runs, with one row for each time."""
        about = (self.model, self.engine, self.seed, self.time_unit, self.t, self.columns)
        statistics = describe_runs(self.values)
        return Summary(*about, self.groups, self.start, len(self.values), statistics).to_frame()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        lines = {}
        for name in self.groups if len(self.columns) > MOST_LINES else self.columns:
            runs = self[name].reshape(*self.values.shape[:2], -1).sum(axis=2)
            lines[name] = (runs.mean(axis=0), *np.quantile(runs, [0.025, 0.975], axis=0))
        return self._draw(ax, lines, len(self.values) > 1)

    def __str__(self) -> str:
        return self._heading(len(self.values), self.values[:, -1].mean(axis=0))


def describe_runs(values: np.ndarray) -> dict[str, np.ndarray]:
    """The statistics of a Summary. A quantile is always a value that some run took."""
    sd = values.std(axis=0, ddof=1) if len(values) > 1 else np.full(values.shape[1:], np.nan)
    quantiles = np.quantile(values, list(QUANTILES.values()), axis=0, method="inverted_cdf")
    return {"mean": values.mean(axis=0), "sd": sd, **dict(zip(QUANTILES, quantiles, strict=True))}


def output_times(system: System, t_end: float | None, points: int, columns: int) -> np.ndarray:
    """The times at which a result of so many columns is seen."""
    end = positive(system.t_end if t_end is None else t_end, "t_end")
    if whole(points, "points", 2) * columns > limits.RUN_VALUES:
        raise ModelError(
            f"{points:,} points of {columns:,} columns are more than the "
            f"{limits.RUN_VALUES:,} values that one run may hold. Use fewer --points."
        )
    return np.array([tidy(time) for time in np.linspace(0, end, int(points)).tolist()])
