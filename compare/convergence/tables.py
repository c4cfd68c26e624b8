"""A comparison's tables: as text for reading, and as data frames."""

from typing import TYPE_CHECKING

from epitwin.compare.convergence.result import ComparisonData, EngineRow, Equilibria, Paths
from epitwin.display.report import Table
from epitwin.display.words import figure, percent

if TYPE_CHECKING:
    import pandas as pd

MOST_COMPARTMENTS = 6  # that a table shows in full
SHOWN_OF_MANY = 4

PATH_COLUMNS = [  # each is a field of PathRow
    "engine",
    "size",
    "runs",
    "rms",
    "gap",
    "spread",
    "linear_noise_spread",
    "extinct",
    "extinct_early",
    "verdict",
    "explanation",
    "never_infected",
    "time_without_infection",
]


def equilibrium_table(found: ComparisonData) -> Table:
    """Of a large model it shows only a few compartments, with the infected first."""
    question = found.equilibrium
    names = list(question.ode)
    if len(names) > MOST_COMPARTMENTS:
        infected = found.definition.infected
        names = sorted(names, key=lambda name: name not in infected)[:SHOWN_OF_MANY]
    ode_values = [figure(question.ode[name]) for name in names]
    lines = [["ODE", f"{question.size:,}", "", *ode_values, "", ""]]
    for row in question.rows:
        about = [row.engine, f"{row.size:,}", f"{row.runs:,}"]
        means = [figure(row.mean[name]) for name in names]
        lines.append([*about, *means, percent(row.extinct), row.verdict])
    return Table(["engine", "size", "runs", *names, "died out", "verdict"], lines)


def spread_table(question: Equilibria, names: list[str]) -> Table:
    """The spread of some compartments beside the linear noise approximation's."""
    header = ["engine", "size"]
    for name in names:
        header += [f"{name}: sd", f"{name}: linear noise sd"]
    lines = []
    for row in question.rows:
        if row.gap:
            line = [row.engine, f"{row.size:,}"]
            for name in names:
                line.append(figure(_entry(row.sd, name), 3))
                line.append(figure(_entry(row.linear_noise_sd, name), 3))
            lines.append(line)
    return Table(header, lines)


def path_table(paths: Paths) -> Table:
    header = ["engine", "size", "runs", "gap", "distance", "spread", "linear noise"]
    header += ["died out", "verdict"]
    lines = [
        [
            row.engine,
            f"{row.size:,}",
            f"{row.runs:,}",
            percent(row.gap, "+"),
            percent(row.rms),
            percent(row.spread),
            percent(row.linear_noise_spread),
            percent(row.extinct),
            row.verdict,
        ]
        for row in paths.rows
    ]
    return Table(header, lines)


def engines_table(tests: list[EngineRow]) -> Table:
    lines = [
        [test.engine, f"{test.size:,}", test.question, figure(test.p_value, 2), test.verdict]
        for test in tests
    ]
    return Table(["engine", "size", "question", "p", "verdict"], lines)


def equilibrium_frame(question: Equilibria) -> "pd.DataFrame":
    import pandas as pd

    records = []
    for row in question.rows:
        for name, ode in question.ode.items():
            low, high = row.ci[name] if row.ci else (None, None)
            records.append(
                {
                    "engine": row.engine,
                    "size": row.size,
                    "runs": row.runs,
                    "compartment": name,
                    "ode": ode,
                    "mean": row.mean[name],
                    "low": low,
                    "high": high,
                    "sd": _entry(row.sd, name),
                    "linear_noise_sd": _entry(row.linear_noise_sd, name),
                    "extinct": row.extinct,
                    "verdict": row.verdict,
                }
            )
    return pd.DataFrame(records)


def path_frame(paths: Paths) -> "pd.DataFrame":
    import pandas as pd

    records = [[getattr(row, column) for column in PATH_COLUMNS] for row in paths.rows]
    return pd.DataFrame(records, columns=PATH_COLUMNS)


def engines_frame(tests: list[EngineRow]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(tests, columns=["engine", "size", "question", "p_value", "verdict"])


def _entry(values: dict[str, float] | None, name: str) -> float | None:
    return values[name] if values else None
