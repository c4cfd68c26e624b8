"""The result of `extinction`. Where a figure is None, the `reason` beside it says why."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from epitwin.abm.extinctions import Survival
from epitwin.base.files import PathLike
from epitwin.base.intervals import Interval, share_interval
from epitwin.display.presentable import Presentable
from epitwin.display.words import counts_in_words, figure, moment, percent, plural, text_table
from epitwin.engines import ENGINES
from epitwin.model.handle import Model

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Share:
    simulated: float
    ci: Interval | None

    @classmethod
    def of(cls, hits: int, runs: int) -> "Share":
        return cls(hits / runs, share_interval(hits, runs))


@dataclass(frozen=True)
class Imports:
    """What stands in for extinction where cases keep arriving. Shares are of all runs."""

    sources: list[str]  # the transitions and events that bring them
    time_without_infection: Share  # from 0 to t_end
    infected_at_the_end: Share


@dataclass(frozen=True)
class ExtinctBy:
    t: float
    exact: float | None = None
    simulated: float | None = None
    ci: Interval | None = None
    lost_probability: float | None = None  # the most by which truncation lowers `exact`
    reason: str | None = None


@dataclass(frozen=True)
class MeanTime:
    exact: float | None = None
    log10_exact: float | None = None
    simulated: float | None = None  # None if any run is censored
    ci: Interval | None = None
    censored: int = 0
    restricted: float | None = None  # the area under the survival curve up to t_end: a lower bound
    restricted_ci: Interval | None = None
    reason: str | None = None


@dataclass(frozen=True)
class MinorOutbreak:
    """Extinction after no more than `threshold` further infections."""

    branching: float | None = None
    exact: float | None = None
    simulated: float | None = None
    ci: Interval | None = None  # wide enough for the `undecided` runs to go either way
    threshold: int = 0
    undecided: int = 0
    by_compartment: dict[str, float] | None = None  # the branching chance for one case there
    reason: str | None = None


@dataclass(frozen=True)
class QuasiStationary:
    mean: dict[str, float] | None = None
    sd: dict[str, float] | None = None
    infected: np.ndarray | None = None  # the chance of 0, 1, 2, ... infected
    reason: str | None = None


@dataclass(frozen=True)
class FinalSize:
    exact: np.ndarray | None = None  # the chance of 0, 1, 2, ... further infections
    simulated: dict[int, int] | None = None  # further infections to the runs that ended so
    reason: str | None = None


@dataclass(frozen=True)
class RiskRow:
    """The figures from `extinct_by` on are of the runs that had the infection."""

    size: int
    runs: int
    seeded: bool  # False if no run had it
    start: dict[str, int]
    never_infected: Share | None
    imports: Imports | None
    extinct_by: ExtinctBy
    mean_time: MeanTime
    minor_outbreak: MinorOutbreak
    quasi_stationary: QuasiStationary
    final_size: FinalSize
    survival: Survival | None = field(default=None, repr=False)
    exact_extinct: np.ndarray | None = field(default=None, repr=False)  # by its times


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
            record["never_infected"] = row.never_infected and row.never_infected.simulated
            without = row.imports and row.imports.time_without_infection.simulated
            records.append(record | {"time_without_infection": without})
        return pd.DataFrame(records)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The survival curve at each size or, where there is none, how the runs stand at t_end."""
        from epitwin.compare.charts import standing, survival_curves

        curves = {
            f"size {r.size:,}": (r.survival, r.exact_extinct) for r in self.rows if r.survival
        }
        if not curves:
            return standing(ax, self.rows, moment(self.rows[0].extinct_by.t, self.time_unit))
        return survival_curves(ax, curves, self.time_unit)

    def save(self, folder: PathLike, command: str | None = None) -> None:
        """Write report.html, with its tables as CSV and its numbers as JSON."""
        from epitwin.compare.report import write_risk

        write_risk(self, folder, command)

    def _answer(self) -> list[str]:
        """The findings in words."""
        lines = []
        if first := next((row for row in self.rows if row.seeded or row.imports), None):
            lines += self._with_imports(first) if first.imports else self._dying_out(first)
            lines += self._across_sizes()
        for row in self.rows:
            if not row.seeded and not row.imports:
                lines.append(f"{self.model} gets no risk figure: {row.extinct_by.reason}.")
        if self.engine in ENGINES and not ENGINES[self.engine].exact:
            lines.append("Tau-leaping is approximate.")
        ends = {row.size: row.start for row in (self.rows[0], self.rows[-1])}
        starts = (f"{counts_in_words(start)} at size {size:,}" for size, start in ends.items())
        return [*lines, f"The start was {', and '.join(starts)}."]

    def _with_imports(self, row: RiskRow) -> list[str]:
        assert row.imports and row.never_infected
        when, without = moment(row.extinct_by.t, self.time_unit), row.imports.time_without_infection
        never, ill = row.never_infected, row.imports.infected_at_the_end
        between = round(1 - never.simulated - ill.simulated, 12)
        return [
            f"{self.model} at size {row.size:,}: {' and '.join(row.imports.sources)} can bring a "
            "case where there is none, so an empty spell is no extinction.",
            f"Up to {when}, nobody is infected {_estimate(without)} of the time.",
            f"Of {row.runs:,} runs, {_estimate(never)} were never infected by then, "
            f"{percent(between)} were between outbreaks, and {_estimate(ill)} were in one.",
        ]

    def _dying_out(self, row: RiskRow) -> list[str]:
        by, time, minor = row.extinct_by, row.mean_time, row.minor_outbreak
        assert by.ci and row.never_infected
        unit, when = plural(self.time_unit), moment(by.t, self.time_unit)
        runs = f"{row.runs:,} runs"
        if never := row.never_infected.simulated:
            runs = f"the {round(row.runs * (1 - never)):,} runs that had it"
        seen = (
            f"{percent(by.simulated)} of {runs} lose the infection by {when} "
            f"(95% interval {_shares(by.ci)})"
        )
        if not by.simulated:
            seen = (
                f"none of {runs} loses the infection by {when}, so the chance "
                f"is below {percent(by.ci[1])}"
            )
        exact = f" The exact chance is {figure(by.exact, 6)}." if by.exact is not None else ""
        lines = [f"{self.model} at size {row.size:,}: {seen}.{exact}"]
        if never:
            lines.append(
                f"Of all {row.runs:,} runs, {_estimate(row.never_infected)} were never infected."
            )
        if time.log10_exact is not None:
            lines.append(f"The exact mean time to extinction is {_time(time)} {unit}.")
        elif time.simulated is not None:
            lines.append(
                f"It takes {figure(time.simulated)} {unit} on average (95% interval "
                f"{_span(time.ci)})."
            )
        if minor.simulated is not None:
            twin = ""
            if minor.branching is not None:
                twin = f"; the branching process gives {percent(minor.branching)}"
            lines.append(
                f"{percent(minor.simulated)} of outbreaks are minor, with at most "
                f"{minor.threshold:,} further infections (95% interval {_shares(minor.ci)}){twin}."
            )
        if (plain := self.baseline) and plain.size == row.size and plain.extinct_by.ci:
            split = ""
            if plain.minor_outbreak.ci:
                split = f", and {_shares(plain.minor_outbreak.ci)} of outbreaks are minor"
            lines.append(
                "With like individuals, even mixing, exponential stays and no added rules, "
                f"{percent(plain.extinct_by.simulated)} ({_shares(plain.extinct_by.ci)}) lose it "
                f"by {when}{split}."
            )
        return lines

    def _across_sizes(self) -> list[str]:
        when = moment(self.rows[0].extinct_by.t, self.time_unit)
        critical = self.critical_community_size
        if critical.size and critical.between:
            return [
                f"Half of the runs persist to {when} at a size of about "
                f"{figure(critical.size, 2)}, "
                f"interpolated between {critical.between[0]:,} and {critical.between[1]:,}."
            ]
        if self.rows[1:]:
            return [f"These sizes do not give the critical community size: {critical.reason}."]
        return []

    def _table(self) -> tuple[list[str], list[list[str]]]:
        header = ["size", "quantity", "simulated", "95% interval", "exact", "branching"]
        lines = [[f"{row.size:,}", *cells] for row in self.rows for cells in self._figures(row)]
        return header, [line + [""] * (len(header) - len(line)) for line in lines]

    def _figures(self, row: RiskRow) -> Iterator[list[str]]:
        by, time, minor = row.extinct_by, row.mean_time, row.minor_outbreak
        when = moment(by.t, self.time_unit)
        shares = {}
        if row.never_infected and row.never_infected.simulated:
            shares[f"never infected by {when}"] = row.never_infected
        if row.imports:
            shares[f"infected at {when}"] = row.imports.infected_at_the_end
            shares["time without infection"] = row.imports.time_without_infection
        for label, share in shares.items():
            yield [label, figure(share.simulated), _span(share.ci)]
        if by.simulated is None:
            return
        yield [f"extinct by {when}", figure(by.simulated), _span(by.ci), figure(by.exact, 6)]
        mean = figure(time.simulated)
        if time.censored:
            mean = f"over {figure(time.restricted)} ({time.censored:,} censored)"
        yield [f"mean time ({plural(self.time_unit)})", mean, _span(time.ci), _time(time)]
        if minor.ci:
            label = f"minor outbreak (up to {minor.threshold:,})"
            theory = figure(minor.exact, 6), figure(minor.branching, 6)
            yield [label, figure(minor.simulated), _span(minor.ci), *theory]
        steady = row.quasi_stationary
        if steady.mean and steady.sd:
            for name in self.definition.infected[:6]:
                spread = f"{figure(steady.mean[name], 6)} (sd {figure(steady.sd[name], 6)})"
                yield [f"quasi-stationary {name}", "", "", spread]

    def _omissions(self) -> list[str]:
        """Why each missing figure is missing, with those of one cause together."""
        causes: dict[str, tuple[dict[str, None], dict[str, None]]] = {}
        for row in self.rows:
            if row.extinct_by.simulated is None:  # which the answer has explained
                continue
            minor = row.minor_outbreak
            split = ("branching chance", minor.branching) if minor.ci else ("split by size", None)
            for label, value, part in (
                ("exact chance", row.extinct_by.exact, row.extinct_by),
                ("exact mean time", row.mean_time.log10_exact, row.mean_time),
                (*split, minor),
                ("quasi-stationary distribution", row.quasi_stationary.mean, row.quasi_stationary),
                ("final-size distribution", row.final_size.exact, row.final_size),
            ):
                if value is None:
                    labels, sizes = causes.setdefault(str(part.reason), ({}, {}))
                    labels[label] = sizes[f"{row.size:,}"] = None
        sentences = []
        for reason, (labels, sizes) in causes.items():
            where = f" at size {' or '.join(sizes)}" if self.rows[1:] else ""
            sentences.append(f"No {' or '.join(labels)}{where}: {reason}.")
        return sentences

    def __str__(self) -> str:
        header, rows = self._table()
        table = ["", text_table(header, rows), ""] if rows else []
        how = f"Engine {self.engine}, seed {self.seed}."
        return "\n".join([*self._answer(), *table, *self._omissions(), how])


def _estimate(share: Share) -> str:
    return percent(share.simulated) + (f" ({_shares(share.ci)})" if share.ci else "")


def _span(interval: Interval | None) -> str:
    return f"{figure(interval[0])} to {figure(interval[1])}" if interval else "-"


def _shares(interval: Interval | None) -> str:
    return f"{percent(interval[0])} to {percent(interval[1])}" if interval else "-"


def _time(time: MeanTime) -> str:
    if time.exact is not None or time.log10_exact is None:
        return figure(time.exact, 7)
    return f"{10 ** (time.log10_exact % 1):.3f}e+{math.floor(time.log10_exact)}"
