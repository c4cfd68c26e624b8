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
from epitwin.model.system import System, rounded_time

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

QUANTILES = {"q025": 0.025, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q975": 0.975}
MOST_LINES = 8  # beyond this, plots show totals over strata
MOST_PRINTED = 12  # of the columns, in a printed result
LARGEST_INTEGER = 2**62  # a count below this fits in an int64

Band = tuple[np.ndarray, np.ndarray]  # the low and the high edge, at each time


@dataclass(frozen=True, repr=False, eq=False)
class _Series(Presentable):
    """What a Result and a Summary share."""

    model: str
    engine: str
    seed: int | None  # None means that this is the ODE's curve; stochastic runs always have one
    time_unit: str
    t: np.ndarray
    columns: tuple[str, ...]
    groups: Mapping[str, tuple[str, ...]]
    start: Mapping[str, float]

    @property
    def _is_ode(self) -> bool:
        return self.seed is None

    def _in_words(self, runs: int, last_means: np.ndarray) -> str:
        noun = "run" if runs == 1 else "runs"
        how = "the ODE" if self._is_ode else f"{runs:,} {self.engine} {noun}, seed {self.seed}"
        opening = "The mean at" if runs > 1 else "At"
        printed = zip(self.columns[:MOST_PRINTED], last_means, strict=False)
        ends = [f"{name} = {figure(mean, 6)}" for name, mean in printed]
        if len(self.columns) > MOST_PRINTED:
            ends.append("...")
        return (
            f"{self.model}: {how}. "
            f"{opening} {moment(self.t[-1], self.time_unit)}: {', '.join(ends)}.\n"
            f"The start was {counts_in_words(self.start)}."
        )

    def _draw(
        self, ax: "Axes | None", means: Mapping[str, np.ndarray], bands: Mapping[str, Band]
    ) -> "Axes":
        """A line for each mean, with its band unless `bands` is empty."""
        title = f"{self.model}, {self.engine}"
        if bands:
            title += ": mean, and 95% of runs"
        ax = axes(ax, f"time ({plural(self.time_unit)})", "individuals", title)
        for i, (name, mean) in enumerate(means.items()):
            ax.plot(self.t, mean, label=literal(name), **style(i))
            if bands:
                low, high = bands[name]
                ax.fill_between(self.t, low, high, color=style(i)["color"], alpha=0.2, linewidth=0)
        return legend(ax)


@dataclass(frozen=True, repr=False, eq=False)
class Summary(_Series):
    """Statistics over runs at each time, as `simulate` gives them with `summary=True`.

    `summary["I_mean"]` is one statistic of one column, with the shape (points,).

    Attributes
    ----------
    model : str
        The model's name.
    engine : str
        The engine's name, such as "gillespie" or "ode".
    seed : int or None
        The seed that makes these runs again. None means that this is the ODE's curve.
    time_unit : str
        The model's unit of time. It is empty if the model names none.
    t : ndarray, shape (points,)
        The times at which the runs were seen.
    columns : tuple of str
        What was recorded: the compartments, the model's outputs and ratios, and any flows.
        Each stratum is a column.
    groups : mapping of str to tuple of str
        The columns that belong to each name in the model file.
    start : mapping of str to float
        The count in each compartment at the start, before any event at t = 0.
    runs : int
        How many runs there were. The ODE's curve counts as one.
    statistics : mapping of str to ndarray, shape (points, columns)
        "mean", "sd", and the quantiles "q025", "q25", "q50", "q75" and "q975".

    Notes
    -----
    The standard deviation divides by `runs` - 1. It is nan for one stochastic run, and 0 for
    the ODE.

    Up to 4 million values in all, a quantile is a value that some run took. Beyond that, it is
    read from a histogram.

    Examples
    --------
    >>> import epitwin as et
    >>> summary = et.simulate(et.load("sir"), runs=20, seed=1, points=11, summary=True)
    >>> list(summary.statistics)
    ['mean', 'sd', 'q025', 'q25', 'q50', 'q75', 'q975']
    >>> summary["I_mean"].shape
    (11,)
    """

    runs: int
    statistics: Mapping[str, np.ndarray]

    def _table(self) -> dict[str, np.ndarray]:
        table = {"t": self.t}
        for i, column in enumerate(self.columns):
            for statistic, values in self.statistics.items():
                table[f"{column}_{statistic}"] = values[:, i]
        return table

    def __getitem__(self, name: str) -> np.ndarray:
        """A column of `to_frame`, such as "I_mean"."""
        table = self._table()
        return table[choose(name, table, "column")]

    def to_frame(self) -> "pd.DataFrame":
        """The statistics as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each time. After `t` comes each statistic of each column, as `I_mean`.
        """
        import pandas as pd

        return pd.DataFrame(self._table())

    def to_dict(self) -> dict[str, Any]:
        """The statistics as plain data for strict JSON.

        Returns
        -------
        dict
            With the keys "model", "engine", "seed", "runs", "start", "t" and "columns". The last
            holds each column of `to_frame` as a list. A number that is not finite becomes None.
        """
        return {
            "model": self.model,
            "engine": self.engine,
            "seed": self.seed,
            "runs": self.runs,
            "start": plain(self.start),
            "t": plain(self.t),
            "columns": plain(self._table()),
        }

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each column's mean over time, in a band that holds 95% of the runs.

        With more than 8 columns, it draws the totals over strata, without bands.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        mean = self.statistics["mean"]
        if len(self.columns) > MOST_LINES:
            totals = {}
            for group, names in self.groups.items():
                places = [self.columns.index(name) for name in names]
                totals[group] = mean[:, places].sum(axis=1)
            # The quantiles of a total cannot be had from those of its parts.
            return self._draw(ax, totals, bands={})
        low = self.statistics["q025"]
        high = self.statistics["q975"]
        means = {name: mean[:, i] for i, name in enumerate(self.columns)}
        bands = {name: (low[:, i], high[:, i]) for i, name in enumerate(self.columns)}
        return self._draw(ax, means, bands if self.runs > 1 else {})

    def __str__(self) -> str:
        return self._in_words(self.runs, self.statistics["mean"][-1])


@dataclass(frozen=True, repr=False, eq=False)
class Result(_Series):
    """Counts over time: the ODE's curve from `solve`, or the runs from `simulate`.

    `result["I"]` has the shape (runs, points), or (points,) for the ODE. If `I` has strata, there
    is a last axis for them, and `result["I[town]"]` is one of them.

    Attributes
    ----------
    model : str
        The model's name.
    engine : str
        The engine's name, such as "gillespie" or "ode".
    seed : int or None
        The seed that makes these runs again. None means that this is the ODE's curve.
    time_unit : str
        The model's unit of time. It is empty if the model names none.
    t : ndarray, shape (points,)
        The times at which the runs were seen.
    columns : tuple of str
        What was recorded: the compartments, the model's outputs and ratios, and any flows.
        Each stratum is a column.
    groups : mapping of str to tuple of str
        The columns that belong to each name in the model file.
    start : mapping of str to float
        The count in each compartment at the start, before any event at t = 0.
    values : ndarray, shape (runs, points, columns)
        Everything that was recorded. The ODE's curve counts as one run.
    extinction_times : ndarray of shape (runs,), or None
        When each run lost the infection. It is inf for a run that keeps it, or in which cases
        keep arriving. It is nan for a run that never had it. There are none for the ODE, or for
        a model that names no infected compartments.

    Examples
    --------
    >>> import epitwin as et
    >>> model = et.load("sir")
    >>> curve = et.solve(model, points=11)
    >>> curve.columns
    ('S', 'I', 'R')
    >>> curve["I"].shape
    (11,)
    >>> et.simulate(model, runs=20, seed=1, points=11)["I"].shape
    (20, 11)
    """

    values: np.ndarray
    extinction_times: np.ndarray | None = None

    def __getitem__(self, name: str) -> np.ndarray:
        """One column, or all the strata of a name in the model file."""
        values = self.values[0] if self._is_ode else self.values
        if isinstance(name, str) and name in self.columns:
            return values[..., self.columns.index(name)]
        if not isinstance(name, str) or name not in self.groups:
            raise ModelError(f"there is no column '{name}'. {hint(name, self.groups)}")
        strata = self.groups[name]
        first = self.columns.index(strata[0])
        return values[..., first : first + len(strata)]

    def to_frame(self) -> "pd.DataFrame":
        """The counts as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each run and time. After `run`, which counts from 0, and `t` come the
            `columns`. They are integers if the runs are stochastic and every value is whole.
        """
        import pandas as pd

        runs, points, width = self.values.shape
        rows = self.values.reshape(-1, width)
        if not self._is_ode and _are_integers(rows):
            rows = rows.astype(np.int64)
        frame = pd.DataFrame(rows, columns=list(self.columns))
        frame.insert(0, "t", np.tile(self.t, runs))
        frame.insert(0, apart("run", self.columns), np.repeat(np.arange(runs), points))
        return frame

    def to_dict(self) -> dict[str, Any]:
        """The counts as plain data for strict JSON.

        Returns
        -------
        dict
            With the keys "model", "engine", "seed", "runs", "start", "t" and "columns". The last
            holds `result[name]` for each column, as lists. A number that is not finite becomes
            None.
        """
        return {
            "model": self.model,
            "engine": self.engine,
            "seed": self.seed,
            "runs": len(self.values),
            "start": plain(self.start),
            "t": plain(self.t),
            "columns": plain({name: self[name] for name in self.columns}),
        }

    def summary(self) -> "pd.DataFrame":
        """The mean, standard deviation and quantiles over the runs.

        Returns
        -------
        pandas.DataFrame
            One row for each time. After `t` comes each statistic of each column: `I_mean`,
            `I_sd`, `I_q025`, `I_q25`, `I_q50`, `I_q75` and `I_q975` for `I`. The standard
            deviation of one run, or of the ODE's curve, is nan.
        """
        summary = Summary(
            model=self.model,
            engine=self.engine,
            seed=self.seed,
            time_unit=self.time_unit,
            t=self.t,
            columns=self.columns,
            groups=self.groups,
            start=self.start,
            runs=len(self.values),
            statistics=describe_runs(self.values),
        )
        return summary.to_frame()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each column over time. Of several runs, draw the mean in a band that holds 95%.

        With more than 8 columns, it draws the totals over strata.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        runs, points, _ = self.values.shape
        names = self.groups if len(self.columns) > MOST_LINES else self.columns
        means = {}
        bands = {}
        for name in names:
            totals = self[name].reshape(runs, points, -1).sum(axis=2)
            means[name] = totals.mean(axis=0)
            low, high = np.quantile(totals, [0.025, 0.975], axis=0)
            bands[name] = (low, high)
        return self._draw(ax, means, bands if runs > 1 else {})

    def __str__(self) -> str:
        return self._in_words(len(self.values), self.values[:, -1].mean(axis=0))


def _are_integers(values: np.ndarray) -> bool:
    return bool((values % 1 == 0).all() and abs(values).max() < LARGEST_INTEGER)


def describe_runs(values: np.ndarray) -> dict[str, np.ndarray]:
    """The statistics of a Summary. A quantile is always a value that some run took."""
    sd = values.std(axis=0, ddof=1) if len(values) > 1 else np.full(values.shape[1:], np.nan)
    quantiles = np.quantile(values, list(QUANTILES.values()), axis=0, method="inverted_cdf")
    return {"mean": values.mean(axis=0), "sd": sd, **dict(zip(QUANTILES, quantiles, strict=True))}


def output_times(system: System, t_end: float | None, points: int, columns: int) -> np.ndarray:
    """Even times from 0 to `t_end`, unless so many points of so many columns are too much."""
    end = positive(system.t_end if t_end is None else t_end, "t_end")
    count = whole(points, "points", 2)
    if count * columns > limits.RUN_VALUES:
        raise ModelError(
            f"{points:,} points of {columns:,} columns are more than the "
            f"{limits.RUN_VALUES:,} values that one run may hold. Use fewer --points."
        )
    return np.array([rounded_time(time) for time in np.linspace(0, end, count).tolist()])
