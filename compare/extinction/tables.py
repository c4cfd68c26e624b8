"""The figures of `extinction`: as a text table for reading, and as a data frame."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

from epitwin.compare.endings import VERBS, Endings, by_name
from epitwin.compare.extinction.result import (
    ExtinctBy,
    ExtinctionData,
    ExtinctionRow,
    MeanTime,
    MinorOutbreak,
    QuasiStationary,
    Share,
)
from epitwin.compare.extinction.wording import end_of_runs, exact_time, interval
from epitwin.display.report import Table
from epitwin.display.words import figure, percent, percent_interval, plural

if TYPE_CHECKING:
    import pandas as pd

MOST_COMPARTMENTS = 6  # whose quasi-stationary means are shown


@dataclass(frozen=True)
class _Line:
    """One figure at one size."""

    quantity: str
    simulated: str = ""
    interval: str = ""
    exact: str = ""
    approximate: str = ""


def sizes_table(found: ExtinctionData) -> Table:
    """One line for each size whose runs could lose the infection."""
    header = ["size", "died out", "95% interval", "exact", "approximate", *VERBS.values()]
    cells = []
    for row in found.rows:
        chance = row.extinct_by
        if row.endings:
            shares = [percent(ending.simulated) for ending in by_name(row.endings).values()]
            theory = [percent(chance.exact), percent(chance.approximate)]
            measured = [percent(chance.simulated), percent_interval(chance.ci)]
            cells.append([f"{row.size:,}", *measured, *theory, *shares])
    return Table(header, cells)


def figures_table(found: ExtinctionData) -> Table:
    header = ["size", "quantity", "simulated", "95% interval", "exact", "approximate"]
    cells = [
        [
            f"{row.size:,}",
            line.quantity,
            line.simulated,
            line.interval,
            line.exact,
            line.approximate,
        ]
        for row in found.rows
        for line in _lines(found, row)
    ]
    return Table(header, cells)


def _lines(found: ExtinctionData, row: ExtinctionRow) -> list[_Line]:
    when = end_of_runs(found)
    lines = []
    if row.never_infected and row.never_infected.simulated:
        lines.append(_share_line(f"never infected by {when}", row.never_infected))
    if row.imports:
        lines.append(_share_line(f"infected at {when}", row.imports.infected_at_the_end))
        lines.append(_share_line("time without infection", row.imports.time_without_infection))
    if row.extinct_by.simulated is not None:
        lines.append(_chance_line(row.extinct_by, when))
        lines += _ending_lines(row.endings)
        lines.append(_mean_time_line(row.mean_time, found.time_unit))
        if row.minor_outbreak.ci:
            lines.append(_minor_outbreak_line(row.minor_outbreak))
        lines += _quasi_stationary_lines(row.quasi_stationary, found.definition.infected)
    return lines


def _share_line(quantity: str, share: Share) -> _Line:
    return _Line(quantity, simulated=figure(share.simulated), interval=interval(share.ci))


def _chance_line(chance: ExtinctBy, when: str) -> _Line:
    return _Line(
        f"extinct by {when}",
        simulated=figure(chance.simulated),
        interval=interval(chance.ci),
        exact=figure(chance.exact, 6),
        approximate=figure(chance.approximate),
    )


def _ending_lines(endings: Endings | None) -> list[_Line]:
    return [
        _Line(
            VERBS[name],
            simulated=figure(ending.simulated),
            interval=interval(ending.ci),
            approximate=figure(ending.approximate),
        )
        for name, ending in (by_name(endings) if endings else {}).items()
    ]


def _mean_time_line(time: MeanTime, time_unit: str) -> _Line:
    if time.censored:
        simulated = f"over {figure(time.restricted)} ({time.censored:,} censored)"
    else:
        simulated = figure(time.simulated)
    return _Line(
        f"mean time ({plural(time_unit)})",
        simulated=simulated,
        interval=interval(time.ci),
        exact=exact_time(time),
    )


def _minor_outbreak_line(minor: MinorOutbreak) -> _Line:
    return _Line(
        f"minor outbreak (up to {minor.threshold:,})",
        simulated=figure(minor.simulated),
        interval=interval(minor.ci),
        exact=figure(minor.exact, 6),
        approximate=figure(minor.branching, 6),
    )


def _quasi_stationary_lines(state: QuasiStationary, infected: tuple[str, ...]) -> list[_Line]:
    if not state.mean or not state.sd:
        return []
    return [
        _Line(
            f"quasi-stationary {name}",
            exact=f"{figure(state.mean[name], 6)} (sd {figure(state.sd[name], 6)})",
        )
        for name in infected[:MOST_COMPARTMENTS]
    ]


def figures_frame(rows: list[ExtinctionRow]) -> "pd.DataFrame":
    import pandas as pd

    records = [
        {
            "size": row.size,
            "runs": row.runs,
            **_columns("extinct_by", row.extinct_by),
            **_columns("mean_time", row.mean_time),
            **_columns("minor_outbreak", row.minor_outbreak),
            "never_infected": row.never_infected.simulated if row.never_infected else None,
            "time_without_infection": (
                row.imports.time_without_infection.simulated if row.imports else None
            ),
            **_ending_columns(row.endings),
        }
        for row in rows
    ]
    return pd.DataFrame(records)


def _ending_columns(endings: Endings | None) -> dict[str, object]:
    columns: dict[str, object] = {}
    for field in fields(Endings):
        ending = getattr(endings, field.name, None)
        low, high = ending.ci if ending else (None, None)
        columns[f"{field.name}_simulated"] = ending.simulated if ending else None
        columns[f"{field.name}_ci_low"] = low
        columns[f"{field.name}_ci_high"] = high
        columns[f"{field.name}_approximate"] = ending.approximate if ending else None
    return columns


def _columns(prefix: str, figures: ExtinctBy | MeanTime | MinorOutbreak) -> dict[str, object]:
    """One for each field that is a single value, and two for each interval."""
    columns: dict[str, object] = {}
    for name, value in vars(figures).items():
        if name.endswith("ci"):
            low, high = value or (None, None)
            columns[f"{prefix}_{name}_low"] = low
            columns[f"{prefix}_{name}_high"] = high
        elif name != "by_compartment":
            columns[f"{prefix}_{name}"] = value
    return columns
