"""A comparison's tables: with their keys for reading, and as data frames."""

from typing import TYPE_CHECKING

from epitwin.compare.convergence import notes, wording
from epitwin.compare.convergence.reference import BURN_IN, WINDOW
from epitwin.compare.convergence.result import ComparisonData, EngineRow, Equilibria, Paths, Story
from epitwin.compare.endings import KEY, VERBS, Endings, by_name
from epitwin.display.report import Section, Table
from epitwin.display.words import figure, moment, percent, percent_interval, plural
from epitwin.model.handle import system_of

if TYPE_CHECKING:
    import pandas as pd

MOST_COMPARTMENTS = 6  # that a table shows in full
SHOWN_OF_MANY = 4
SHOWN_WITH_THEORY = 2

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
    "gap_half_width",
    "predicted_gap",
]


def details(found: ComparisonData, story: Story) -> list[Section]:
    """What the terminal gives with --verbose, and the page folds away."""
    sections = []
    if story.own_runs and story.own_runs.endings and story.own_runs.extinct:
        sections.append(_endings_section(found, story.own_runs.endings))
    if found.path.rows:
        sections.append(_path_section(found))
    sections.append(_long_run_section(found, story))
    if found.engines:
        sections.append(_engines_section(found.engines))
    if found.notes:
        sections.append(Section("Notes", found.notes, folded=True))
    return sections


def _endings_section(found: ComparisonData, endings: Endings) -> Section:
    lines = [
        [VERBS[name], percent(each.simulated), percent_interval(each.ci), percent(each.approximate)]
        for name, each in by_name(endings).items()
    ]
    table = Table(["outbreaks that", "runs", "95% interval", "theory (approximate)"], lines)
    when = moment(found.t_end, found.time_unit)
    return Section(
        f"How the infection ends at your size, by {when}", [KEY], tables=[table], folded=True
    )


def _path_section(found: ComparisonData) -> Section:
    key = [
        f"A row agrees if the mean is shown to stay within {percent(found.tolerance)} of the ODE "
        "at every time, relative to each compartment's peak. Theory is approximate, and unsigned.",
        "A single run strays from the ODE by its distance, which should halve as the size grows "
        "fourfold. The runs' spread stands beside that of the linear noise approximation.",
    ]
    header = ["engine", "size", "runs", "path", "largest gap", "theory", "distance", "spread"]
    header += ["linear noise", "died out early"]
    lines = [
        [
            row.engine,
            f"{row.size:,}",
            f"{row.runs:,}",
            row.verdict,
            f"{percent(row.gap, '+')} ± {percent(row.gap_half_width)}",
            percent(row.predicted_gap),
            percent(row.rms),
            percent(row.spread),
            percent(row.linear_noise_spread),
            percent(row.extinct_early),
        ]
        for row in found.path.rows
    ]
    text = [*key, *notes.on_slopes(found.path)]
    return Section("The path at each size", text, tables=[Table(header, lines)], folded=True)


def _long_run_section(found: ComparisonData, story: Story) -> Section:
    question = found.equilibrium
    written_size = system_of(found.definition).size / system_of(found.definition).k
    key = (
        f"A row agrees if every mean is shown to be within {percent(found.tolerance)} of "
        f"{wording.target(found)}. So that rows can be compared, counts are scaled to a size of "
        f"{figure(written_size, 6)}, which is that of the model file."
    )
    names = _shown_compartments(found)
    tables = [_means_table(question, names)]
    if any(row.gap for row in question.rows):
        tables.append(_theory_table(question, _infected_first(found)[:SHOWN_WITH_THEORY]))
    text = [_long_run_method(found, story), key]
    return Section("The long run at each size", text, tables=tables, folded=True)


def _long_run_method(found: ComparisonData, story: Story) -> str:
    question = found.equilibrium
    units = plural(found.time_unit)
    if not question.relaxation_time:
        if story.period:
            return f"Each run is averaged over its last {figure(story.period, 6)} {units}."
        return "The runs are held against the ODE where they end."
    burn_in = figure(question.relaxation_time * BURN_IN, 3)
    window = figure(question.relaxation_time * WINDOW, 3)
    cases_keep_arriving = any(row.time_without_infection is not None for row in question.rows)
    which = "all of them" if cases_keep_arriving else "those that still carry the infection"
    return (
        f"Runs start at the ODE's equilibrium. After {burn_in} {units}, {which} are averaged over "
        f"{window} more."
    )


def _infected_first(found: ComparisonData) -> list[str]:
    """And the occupied before the empty."""
    ode = found.equilibrium.ode
    return sorted(ode, key=lambda name: (name not in found.definition.infected, ode[name] == 0))


def _shown_compartments(found: ComparisonData) -> list[str]:
    names = list(found.equilibrium.ode)
    return names if len(names) <= MOST_COMPARTMENTS else _infected_first(found)[:SHOWN_OF_MANY]


def _means_table(question: Equilibria, names: list[str]) -> Table:
    lines = [["ODE", "", "", *(figure(question.ode[name]) for name in names), "", ""]]
    for row in question.rows:
        about = [row.engine, f"{row.size:,}", f"{row.runs:,}"]
        means = [figure(row.mean[name]) for name in names]
        verdict = row.verdict if row.gap or not row.extinct else "too few survive"
        lines.append([*about, *means, percent(row.extinct), verdict])
    return Table(["engine", "size", "runs", *names, "died out", "means"], lines)


def _theory_table(question: Equilibria, names: list[str]) -> Table:
    """The mean and spread of some compartments, each beside its approximation."""
    header = ["engine", "size"]
    for name in names:
        header += [f"mean {name}", "with 1/N (approximate)", f"sd of {name}", "linear noise"]
    lines = []
    for row in question.rows:
        if row.gap:
            line = [row.engine, f"{row.size:,}"]
            for name in names:
                line += [figure(row.mean[name]), figure(_entry(row.predicted, name))]
                line += [
                    figure(_entry(values, name), 3) for values in (row.sd, row.linear_noise_sd)
                ]
            lines.append(line)
    return Table(header, lines)


def _engines_section(tests: list[EngineRow]) -> Section:
    key = (
        "They share no sampling code. A difference is declared at a false-alarm rate of 0.1% over "
        "all these tests."
    )
    lines = [
        [test.engine, f"{test.size:,}", test.question, figure(test.p_value, 2), test.verdict]
        for test in tests
    ]
    table = Table(["engine", "size", "question", "p", "verdict"], lines)
    return Section("Agents against Gillespie", [key], tables=[table], folded=True)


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
                    "predicted": _entry(row.predicted, name),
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
