"""The result of `convergence`. Counts are divided by k, so they stand at the written size."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from epitwin.abm.extinctions import Survival
from epitwin.base.files import PathLike
from epitwin.base.intervals import Interval
from epitwin.compare.convergence.reference import Trough
from epitwin.compare.convergence.verdicts import AGREES, DIFFERS
from epitwin.display.presentable import Presentable
from epitwin.display.report import Table
from epitwin.display.words import counts_in_words, figure, moment, percent, text_table
from epitwin.engines import AGENTS, ENGINES
from epitwin.model.handle import Model, system_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class EquilibriumRow:
    engine: str
    size: int
    runs: int
    mean: dict[str, float | None]  # None where too few runs kept the infection
    extinct: float | None
    extinct_ci: Interval | None
    verdict: str
    explanation: str
    ci: dict[str, Interval] | None = None  # simultaneous
    gap: dict[str, tuple[float, float]] | None = None  # relative, and its half-width
    sd: dict[str, float] | None = None
    linear_noise_sd: dict[str, float] | None = None
    time_without_infection: float | None = None  # a share, where cases keep arriving


@dataclass(frozen=True)
class Equilibria:
    kind: str  # "endemic", or "end of the path" where there is no such equilibrium
    ode: dict[str, float]
    relaxation_time: float | None
    size: int  # the largest reached, at which the verdict is taken
    verdict: str
    trusted_from: int | None
    rows: list[EquilibriumRow]


@dataclass(frozen=True)
class Bands:
    """For drawing: statistics of the runs, and the ODE on a finer grid, in individuals."""

    names: list[str]
    t: np.ndarray
    statistics: Mapping[str, np.ndarray]
    ode_t: np.ndarray
    ode: np.ndarray


@dataclass(frozen=True)
class PathRow:
    """Distances and spreads are relative to each compartment's peak."""

    engine: str
    size: int
    runs: int
    rms: float  # a single run's distance from the ODE, on average
    rms_ci: Interval | None
    gap: float  # of the mean, where it matters most
    spread: float
    linear_noise_spread: float | None
    extinct: float  # of the runs that had the infection, as are the next three
    extinct_ci: Interval
    extinct_early: float  # while the ODE's infection goes on
    extinct_by: tuple[float, float]  # a round time by which nearly all have died out, and the share
    verdict: str
    explanation: str
    start: dict[str, int]  # in individuals
    never_infected: float
    time_without_infection: float | None  # a share, where cases keep arriving
    bands: Bands = field(repr=False)
    survival: Survival | None = field(repr=False)


@dataclass(frozen=True)
class Paths:
    slope: dict[str, float | None]
    slope_ci: dict[str, Interval | None]
    slope_note: dict[str, str | None]
    trough: Trough | None  # at the smallest size
    trusted_from: int | None
    rows: list[PathRow]


@dataclass(frozen=True)
class EngineRow:
    """An agent engine against Gillespie."""

    engine: str
    size: int
    question: str
    p_value: float
    verdict: str


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Presentable):
    verdict: str
    model: str
    against: str | None
    seed: int
    tolerance: float
    time_unit: str
    t_end: float
    trusted_from: int | None  # for both the equilibrium and the path
    equilibrium: Equilibria
    path: Paths
    engines: list[EngineRow]
    notes: list[str]
    start: dict[str, int]  # in individuals, at the smallest size
    uninfected: list[str]  # why there is no path at some sizes
    ode_dies_out: bool = field(repr=False)
    endemic_infected: float | None = field(repr=False)  # at the smallest size
    definition: Model = field(repr=False)
    _settings: dict[str, Any] = field(repr=False)

    def to_frame(self) -> "pd.DataFrame":
        """The equilibrium question: one row for each engine, size and compartment."""
        import pandas as pd

        records = []
        for row in self.equilibrium.rows:
            for name, ode in self.equilibrium.ode.items():
                low, high = row.ci[name] if row.ci else (None, None)
                sd, linear = (None if v is None else v[name] for v in (row.sd, row.linear_noise_sd))
                about = (row.engine, row.size, row.runs, name, ode, row.mean[name], low, high)
                records.append((*about, sd, linear, row.extinct, row.verdict))
        columns = (
            "engine size runs compartment ode mean low high sd linear_noise_sd extinct verdict"
        )
        return pd.DataFrame(records, columns=columns.split())

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Single runs' distance from the ODE against size."""
        from epitwin.compare.charts import error_against_size

        return error_against_size(ax, self.path)

    def save(self, folder: PathLike, command: str | None = None) -> None:
        """Write report.html, with its tables as CSV and its numbers as JSON."""
        from epitwin.compare.report import write_comparison

        write_comparison(self, folder, command)

    def _answer(self) -> list[str]:
        """The findings in words."""
        if self.uninfected and not any(row.runs for row in self.equilibrium.rows):
            opening = f"{self.model}: no verdict, since no run had anybody infected."
            return [opening, *self.uninfected, self._starts()]
        lines = [f"{self.model}: {self.verdict}. {self._at_the_top()}"]
        if clashes := [row for row in self.engines if row.verdict == DIFFERS]:
            known = (
                system_of(self.definition).agent_features or self.definition._staged.approximations
            )
            why = (
                "That is the effect of what only agents do."
                if known or clashes[0].engine != AGENTS.name
                else "They should not: please report it."
            )
            lines.append(
                f"Agents and Gillespie differ at size {clashes[0].size:,} (p = "
                f"{clashes[0].p_value:.1g}). {why}"
            )
        lines += self.uninfected + self._at_the_bottom()
        equilibrium, path = self.equilibrium.trusted_from, self.path.trusted_from
        if equilibrium or path:
            where = "equilibrium" if self.equilibrium.kind == "endemic" else "end state"
            spans = [
                f"from size {size:,}" if size else "at no size tried"
                for size in (equilibrium, path)
            ]
            lines.append(
                f"To {percent(self.tolerance)}, the ODE's {where} is shown to hold "
                f"{spans[0]}, and its whole path {spans[1]}."
            )
        return [*lines, self._starts()]

    def _starts(self) -> str:
        """At the smallest size, and at the largest that a path was run at."""
        starts = {min(row.size for row in self.equilibrium.rows): self.start}
        if self.path.rows:
            top = max(self.path.rows, key=lambda row: row.size)
            starts[top.size] = top.start
        phrases = (f"{counts_in_words(start)} at size {size:,}" for size, start in starts.items())
        return f"The start was {', and '.join(phrases)}."

    def _at_the_top(self) -> str:
        question = self.equilibrium
        ode = f"the ODE of {self.against}" if self.against else "the ODE"
        target = f"the endemic equilibrium of {ode}"
        if question.kind != "endemic":
            target = f"the state of {ode} at {moment(self.t_end, self.time_unit)}"
        deciding = [
            row
            for row in question.rows
            if row.size == question.size and row.verdict == question.verdict
        ]
        if question.verdict != AGREES:
            verb = "miss" if question.verdict == DIFFERS else "are not shown to reach"
            why = deciding[-1].explanation if deciding else self.notes[-1]
            return (
                f"At size {question.size:,} the means {verb} {target}, to "
                f"{percent(self.tolerance)}. {why}"
            )
        sizes = {row.engine: row.size for row in question.rows if row.verdict == AGREES}
        reached = " and ".join(
            f"{_title(name)} means (size {size:,})" for name, size in sizes.items()
        )
        return (
            f"In a large population, {reached} reach {target}, to within {percent(self.tolerance)}."
        )

    def _at_the_bottom(self) -> list[str]:
        everywhere: list[EquilibriumRow | PathRow] = [*self.equilibrium.rows, *self.path.rows]
        for imported in everywhere:
            if imported.time_without_infection is not None:
                return [
                    "Cases keep arriving, so an empty spell is no extinction, and every run "
                    f"counts. At size {imported.size:,} nobody is infected "
                    f"{percent(imported.time_without_infection)} of the time."
                ]
        rows = [row for row in self.path.rows if row.size == self.path.rows[0].size]
        if not rows or not self.definition.infected:
            return []
        row = rows[-1] if system_of(self.definition).agent_features else rows[0]
        (time, share), trough = row.extinct_by, self.path.trough
        runs = f"{row.runs:,} runs"
        if row.never_infected:
            runs = f"the {round(row.runs * (1 - row.never_infected)):,} runs that had a case"
        if self.ode_dies_out and not row.extinct_early:
            return [
                f"The ODE's infection dies out too. At size {row.size:,}, {percent(share)} of "
                f"{runs} have lost it by {moment(time, self.time_unit)}."
            ]
        if not row.extinct_early:
            return [f"At size {row.size:,} none of {runs} loses the infection before the ODE does."]
        if self.endemic_infected is None:
            lines = [
                f"At size {row.size:,}, {percent(row.extinct_early)} of {runs} lose the "
                "infection while the ODE's goes on."
            ]
        else:
            lines = [
                f"At size {row.size:,} the ODE stays endemic ({figure(self.endemic_infected, 3)} "
                f"infected), but {percent(share)} of {runs} lose the infection by "
                f"{moment(time, self.time_unit)}."
            ]
        if trough and trough.infected < 1:
            lines.append(
                f"The ODE's deepest trough holds {figure(trough.infected, 2)} infected; "
                f"it holds one from a size of about {figure(trough.size_for_one, 2)}."
            )
        return lines

    def _equilibrium_table(self) -> Table:
        """With the infected first, and only a few compartments of a large model."""
        ode = self.equilibrium.ode
        names = (
            list(ode)
            if len(ode) <= 6
            else sorted(ode, key=lambda n: n not in self.definition.infected)[:4]
        )
        rows = [
            [
                "ODE",
                f"{self.equilibrium.size:,}",
                "",
                *(figure(ode[name]) for name in names),
                "",
                "",
            ]
        ]
        for row in self.equilibrium.rows:
            means = [figure(row.mean[name]) for name in names]
            rows.append(
                [
                    row.engine,
                    f"{row.size:,}",
                    f"{row.runs:,}",
                    *means,
                    percent(row.extinct),
                    row.verdict,
                ]
            )
        return ["engine", "size", "runs", *names, "died out", "verdict"], rows

    def _path_table(self) -> Table:
        rows = [
            [
                r.engine,
                f"{r.size:,}",
                f"{r.runs:,}",
                percent(r.gap, "+"),
                *map(percent, (r.rms, r.spread, r.linear_noise_spread, r.extinct)),
                r.verdict,
            ]
            for r in self.path.rows
        ]
        header = ["engine", "size", "runs", "gap", "distance", "spread", "linear noise"]
        return [*header, "died out", "verdict"], rows

    def _slopes(self) -> list[str]:
        lines = []
        for name, slope in self.path.slope.items():
            interval, note = self.path.slope_ci[name], self.path.slope_note[name]
            if slope is not None and interval:
                found = f"{slope:.2f} (95% interval {interval[0]:.2f} to {interval[1]:.2f})"
                lines.append(
                    f"The slope of distance on size for {name} is "
                    f"{found}{f'; {note}' * bool(note)}."
                )
        return lines

    def _engine_summary(self) -> list[str]:
        if not self.engines or any(row.verdict == DIFFERS for row in self.engines):
            return []
        return [
            f"No difference was found between agents and Gillespie, in {len(self.engines)} test(s)."
        ]

    def __str__(self) -> str:
        parts = [
            *self._answer(),
            f"\nEquilibrium ({self.equilibrium.kind}; means at the written size)",
            text_table(*self._equilibrium_table()),
        ]
        if self.path.rows:
            parts.append("\nPath (relative to each compartment's peak)")
            parts.append(text_table(*self._path_table()))
        parts.append("")
        return "\n".join(
            [*parts, *self._slopes(), *self._engine_summary(), *self.notes, f"Seed {self.seed}."]
        )


def _title(name: str) -> str:
    engine = ENGINES.get(name)
    if engine is None:
        return name
    return engine.title if engine.exact else f"{engine.title} (approximate)"
