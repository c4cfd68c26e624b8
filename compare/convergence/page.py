"""What goes in a comparison's report, section by section."""

from collections.abc import Sequence

from epitwin.base.names import stem
from epitwin.compare import plotting
from epitwin.compare.convergence import charts, notes, tables, wording
from epitwin.compare.convergence.reference import BURN_IN, WINDOW
from epitwin.compare.convergence.result import (
    ComparisonData,
    EngineRow,
    EquilibriumRow,
    PathRow,
    Settings,
)
from epitwin.compare.reporting import network_option, survival_frame
from epitwin.display.presentable import plain
from epitwin.display.report import MODEL_FILE, Finding, Report, Section
from epitwin.display.words import figure, moment, percent, plural
from epitwin.model.handle import system_of
from epitwin.model.language.writing import model_file

AGAINST_FILE = "report-against.toml"
# How much of a large comparison is drawn.
MOST_EQUILIBRIUM_COMPARTMENTS = 2
MOST_PATH_COMPARTMENTS = 6
MOST_SURVIVAL_CURVES = 6


def report(found: ComparisonData, settings: Settings) -> Report:
    system = system_of(found.definition)
    models = {MODEL_FILE: model_file(system)}
    if settings.against:
        models[AGAINST_FILE] = model_file(system_of(settings.against))
    curves = [(row.engine, row.size, row.survival) for row in found.path.rows if row.survival]
    return Report(
        title=f"{found.model}: can the ODE be trusted?",
        description=system.description,
        answer=wording.answer(found),
        verdict=found.verdict,
        sections=_sections(found),
        job="compare",
        seed=found.seed,
        options={
            "tolerance": found.tolerance,
            "sizes": settings.sizes,
            "engines": settings.engines,
            "runs": settings.runs,
            "t-end": settings.t_end,
            "against": AGAINST_FILE if settings.against else None,
            "questions": settings.questions,
            "network": network_option(system),
        },
        models=models,
        frames={
            "equilibrium": tables.equilibrium_frame(found.equilibrium),
            "path": tables.path_frame(found.path),
            "engines": tables.engines_frame(found.engines),
            "survival": survival_frame(curves),
        },
        numbers=plain(found),
    )


def _sections(found: ComparisonData) -> list[Section]:
    sections = [_equilibrium_section(found)]
    if any(row.survival for row in found.path.rows):
        sections.append(_extinction_section(found))
    if found.path.rows:
        sections.append(_path_section(found))
    if found.engines:
        sections.append(_engines_section(found.engines))
    if found.notes:
        sections.append(Section("Notes", found.notes))
    return sections


def _equilibrium_section(found: ComparisonData) -> Section:
    question = found.equilibrium
    rule = (
        "A row agrees when every compartment's 95% interval lies within "
        f"{percent(found.tolerance)} of the ODE, and differs when one lies wholly beyond. Means "
        "are scaled to the model's written size."
    )
    section = Section(
        "Do the means reach the ODE's equilibrium?",
        [_equilibrium_method(found), rule],
        tables=[tables.equilibrium_table(found)],
        findings=_findings(question.rows),
    )
    if any(row.gap for row in question.rows):
        names = _compartments_at_equilibrium(found)
        for name in names:
            section.draw(charts.equilibrium_gaps, question, name, found.tolerance)
        section.tables.append(tables.spread_table(question, names))
    return section


def _equilibrium_method(found: ComparisonData) -> str:
    question = found.equilibrium
    if not question.relaxation_time:
        return (
            "The ODE has no endemic equilibrium to start from, so the runs are compared "
            "with it where they end."
        )
    burn_in = figure(question.relaxation_time * BURN_IN, 3)
    window = figure(question.relaxation_time * WINDOW, 3)
    cases_keep_arriving = any(row.time_without_infection is not None for row in question.rows)
    which = "all of them" if cases_keep_arriving else "those that still carry the infection"
    return (
        f"Runs start at the ODE's equilibrium. After {burn_in} {plural(found.time_unit)}, {which} "
        f"are averaged over {window} more."
    )


def _compartments_at_equilibrium(found: ComparisonData) -> list[str]:
    """Those to draw: the infected before the others, and the occupied before the empty."""
    ode = found.equilibrium.ode
    infected = found.definition.infected
    names = sorted(ode, key=lambda name: (name not in infected, ode[name] == 0))
    return names[:MOST_EQUILIBRIUM_COMPARTMENTS]


def _extinction_section(found: ComparisonData) -> Section:
    section = Section(
        "How often does the infection die out?",
        ["From the model's own start; bands and bars are 95% intervals."],
    )
    rows = [row for row in found.path.rows if row.survival]
    of_first_engine = [row for row in rows if row.engine == rows[0].engine]
    shown = plotting.thinned(of_first_engine, MOST_SURVIVAL_CURVES)
    curves = {row.size: plotting.SurvivalLines(row.survival) for row in shown if row.survival}
    section.draw(plotting.survival_curves, curves, found.time_unit)
    points = [
        plotting.ExtinctShare(row.engine, row.size, row.extinct, row.extinct_ci) for row in rows
    ]
    section.draw(plotting.extinction_against_size, points, moment(found.t_end, found.time_unit))
    return section


def _path_section(found: ComparisonData) -> Section:
    rows = found.path.rows
    key = (
        "Runs start where the model starts. The gap is the mean's distance from the ODE where it "
        "matters most; the distance is a single run's, which should halve as the size grows "
        "fourfold; the spread among runs stands beside what the linear noise approximation "
        "predicts. All are relative to each compartment's peak."
    )
    section = Section(
        "Do the runs follow the ODE's path?",
        [key, *notes.on_slopes(found.path)],
        tables=[tables.path_table(found.path)],
        findings=_findings(rows),
    )
    sizes = {row.size for row in rows}
    smallest_and_largest = sorted({min(sizes), max(sizes)})
    for column in _columns_on_the_path(found):
        for size in smallest_and_largest:
            at_size = [row for row in rows if row.size == size]
            section.draw(charts.bands, at_size, column, found.time_unit)
    if len(sizes) > 1:
        section.draw(charts.distance_against_size, found.path)
    return section


def _columns_on_the_path(found: ComparisonData) -> list[int]:
    """Those of the bands to draw: the infected first, and none that the ODE leaves empty."""
    bands = found.path.rows[0].bands
    infected = {stem(name) for name in found.definition.infected}
    columns = [i for i in range(len(bands.names)) if bands.ode[:, i].any()]
    columns.sort(key=lambda i: stem(bands.names[i]) not in infected)
    return columns[:MOST_PATH_COMPARTMENTS]


def _engines_section(tests: list[EngineRow]) -> Section:
    text = (
        "Agents and Gillespie share no sampling code. A difference is declared at a "
        "false-alarm rate of 0.1% over all these tests."
    )
    heading = "Do the engines agree with each other?"
    return Section(heading, [text], tables=[tables.engines_table(tests)])


def _findings(rows: Sequence[EquilibriumRow | PathRow]) -> list[Finding]:
    return [Finding(f"{row.engine}, size {row.size:,}", row.explanation) for row in rows]
