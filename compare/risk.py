"""The result of `extinction`. Where a figure is None, the `reason` beside it says why."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.definition import Model
from ..model.files import PathLike
from ..model.presentation import Presentable, figure, moment, percent, plural, text_table
from .statistics import Interval, Survival

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class ExtinctBy:
    t: float
    exact: float | None
    simulated: float
    ci: Interval
    lost_probability: float | None  # the most by which truncation lowers `exact`
    reason: str | None


@dataclass(frozen=True)
class MeanTime:
    exact: float | None
    log10_exact: float | None
    simulated: float | None  # None if any run is censored
    ci: Interval | None
    censored: int
    restricted: float  # the area under the survival curve up to t_end: a lower bound
    restricted_ci: Interval | None
    reason: str | None


@dataclass(frozen=True)
class MinorOutbreak:
    """Extinction after no more than `threshold` further infections."""

    branching: float | None
    exact: float | None
    simulated: float | None
    ci: Interval  # wide enough for the `undecided` runs to go either way
    threshold: int
    undecided: int
    by_compartment: dict[str, float] | None  # the branching chance for one case arriving there
    reason: str | None


@dataclass(frozen=True)
class QuasiStationary:
    mean: dict[str, float] | None
    sd: dict[str, float] | None
    infected: np.ndarray | None  # the chance of 0, 1, 2, ... infected
    reason: str | None


@dataclass(frozen=True)
class FinalSize:
    exact: np.ndarray | None  # the chance of 0, 1, 2, ... further infections
    simulated: dict[int, int] | None  # further infections to the number of runs that ended so
    reason: str | None


@dataclass(frozen=True)
class RiskRow:
    size: int
    runs: int
    seeded: bool  # False if the infected round to nobody at this size
    extinct_by: ExtinctBy
    mean_time: MeanTime
    minor_outbreak: MinorOutbreak
    quasi_stationary: QuasiStationary
    final_size: FinalSize
    survival: Survival = field(repr=False)
    exact_extinct: np.ndarray | None = field(repr=False)  # by each time of `survival`


@dataclass(frozen=True)
class CriticalSize:
    """The size at which half of the runs persist to t_end."""

    size: float | None
    ci: tuple[float | None, float | None] | None  # for sampling error; None if beyond the ladder
    between: tuple[int, int] | None  # the sizes between which it is interpolated
    reason: str | None


@dataclass(frozen=True, repr=False, eq=False)
class Risk(Presentable):
    model: str
    engine: str
    seed: int
    time_unit: str
    rows: list[RiskRow]
    critical_community_size: CriticalSize
    baseline: RiskRow | None  # the first size under the ODE's assumptions, if the model relaxes any
    definition: Model = field(repr=False)
    _settings: dict[str, Any] = field(repr=False)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each size."""
        import pandas as pd

        records = []
        for row in self.rows:
            record: dict[str, Any] = {"size": row.size, "runs": row.runs}
            for part in ("extinct_by", "mean_time", "minor_outbreak"):
                for key, value in vars(getattr(row, part)).items():
                    if key.endswith("ci"):
                        low, high = value or (None, None)
                        record |= {f"{part}_{key}_low": low, f"{part}_{key}_high": high}
                    elif key != "by_compartment":
                        record[f"{part}_{key}"] = value
            records.append(record)
        return pd.DataFrame(records)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The survival curve at each size."""
        from .charts import survival_curves

        curves = {f"size {r.size:,}": (r.survival, r.exact_extinct) for r in self.rows}
        return survival_curves(ax, curves, self.time_unit)

    def save(self, folder: PathLike, command: str | None = None) -> None:
        """Write report.html, with its tables as CSV and its numbers as JSON."""
        from .report import write_risk

        write_risk(self, folder, command)

    def _answer(self) -> list[str]:
        """The findings in words."""
        empty = [
            f"At size {row.size:,} the infected round to nobody, so its figures say nothing of "
            "the infection. Give a count with --start."
            for row in self.rows
            if not row.seeded
        ]
        if len(empty) == len(self.rows):
            return empty
        row = next(row for row in self.rows if row.seeded)
        by = row.extinct_by
        time = row.mean_time
        minor = row.minor_outbreak
        unit = plural(self.time_unit)
        when = moment(by.t, self.time_unit)
        seen = (
            f"{percent(by.simulated)} of {row.runs:,} runs lose the infection by {when} "
            f"(95% interval {_shares(by.ci)})"
        )
        if not by.simulated:
            seen = (
                f"none of {row.runs:,} runs loses the infection by {when}, so the chance "
                f"is below {percent(by.ci[1])}"
            )
        exact = f" The exact chance is {figure(by.exact, 6)}." if by.exact is not None else ""
        lines = [f"{self.model} at size {row.size:,}: {seen}.{exact}"]
        if time.log10_exact is not None:
            lines.append(f"The exact mean time to extinction is {_time(time)} {unit}.")
        elif time.simulated is not None:
            lines.append(
                f"It takes {figure(time.simulated)} {unit} on average (95% interval "
                f"{_span(time.ci)})."
            )
        if minor.simulated is not None:
            twin = (
                ""
                if minor.branching is None
                else f"; the branching process gives {percent(minor.branching)}"
            )
            lines.append(
                f"{percent(minor.simulated)} of outbreaks are minor, with at most "
                f"{minor.threshold:,} further infections (95% interval {_shares(minor.ci)}){twin}."
            )
        if (plain := self.baseline) and plain.size == row.size:
            lines.append(
                "With like individuals, even mixing, exponential stays and no added rules, "
                f"{percent(plain.extinct_by.simulated)} ({_shares(plain.extinct_by.ci)}) lose it "
                f"by {when}, and {_shares(plain.minor_outbreak.ci)} of outbreaks are minor."
            )
        critical = self.critical_community_size
        if critical.size and critical.between:
            lines.append(
                f"Half of the runs persist to {when} at a size of about "
                f"{figure(critical.size, 2)}, "
                f"interpolated between {critical.between[0]:,} and {critical.between[1]:,}."
            )
        elif self.rows[1:]:
            lines.append(f"These sizes do not give the critical community size: {critical.reason}.")
        if self.engine == "tau":
            lines.append("Tau-leaping is approximate.")
        return lines + empty

    def _table(self) -> tuple[list[str], list[list[str]]]:
        lines = []
        for row in self.rows:
            by = row.extinct_by
            time = row.mean_time
            minor = row.minor_outbreak
            size = f"{row.size:,}"
            censored = f"over {figure(time.restricted)} ({time.censored:,} censored)"
            simulated = censored if time.censored else figure(time.simulated)
            lines += [
                [
                    size,
                    f"extinct by {moment(by.t, self.time_unit)}",
                    figure(by.simulated),
                    _span(by.ci),
                    figure(by.exact, 6),
                    "",
                ],
                [
                    size,
                    f"mean time ({plural(self.time_unit)})",
                    simulated,
                    _span(time.ci),
                    _time(time),
                    "",
                ],
                [
                    size,
                    f"minor outbreak (up to {minor.threshold:,})",
                    figure(minor.simulated),
                    _span(minor.ci),
                    figure(minor.exact, 6),
                    figure(minor.branching, 6),
                ],
            ]
            steady = row.quasi_stationary
            if steady.mean and steady.sd:
                lines += [
                    [
                        size,
                        f"quasi-stationary {name}",
                        "",
                        "",
                        f"{figure(steady.mean[name], 6)} (sd {figure(steady.sd[name], 6)})",
                        "",
                    ]
                    for name in self.definition.infected[:6]
                ]
        return ["size", "quantity", "simulated", "95% interval", "exact", "branching"], lines

    def _omissions(self) -> list[str]:
        """Why each missing figure is missing, with those of one cause together."""
        causes: dict[str, tuple[dict[str, None], dict[str, None]]] = {}
        for row in self.rows:
            for label, value, part in (
                ("exact chance", row.extinct_by.exact, row.extinct_by),
                ("exact mean time", row.mean_time.log10_exact, row.mean_time),
                ("branching chance", row.minor_outbreak.branching, row.minor_outbreak),
                ("quasi-stationary distribution", row.quasi_stationary.mean, row.quasi_stationary),
                ("final-size distribution", row.final_size.exact, row.final_size),
            ):
                if value is None:
                    labels, sizes = causes.setdefault(str(part.reason), ({}, {}))
                    labels[label] = sizes[f"{row.size:,}"] = None
        return [
            "No "
            f"{' or '.join(labels)}{f' at size {_listed(sizes)}' * bool(self.rows[1:])}: {reason}."
            for reason, (labels, sizes) in causes.items()
        ]

    def __str__(self) -> str:
        how = f"Engine {self.engine}, seed {self.seed}."
        return "\n".join(
            [*self._answer(), "", text_table(*self._table()), "", *self._omissions(), how]
        )


def _listed(items: dict[str, None]) -> str:
    return " or ".join(items)


def _span(interval: Interval | None) -> str:
    return f"{figure(interval[0])} to {figure(interval[1])}" if interval else "-"


def _shares(interval: Interval) -> str:
    return f"{percent(interval[0])} to {percent(interval[1])}"


def _time(time: MeanTime) -> str:
    if time.exact is not None or time.log10_exact is None:
        return figure(time.exact, 7)
    return f"{10 ** (time.log10_exact % 1):.3f}e+{math.floor(time.log10_exact)}"
