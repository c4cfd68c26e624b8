"""Reports: one HTML page that works offline, with its tables as CSV and its numbers as JSON."""

import base64
import io
import json
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from epitwin import __version__
from epitwin.abm.extinctions import Survival
from epitwin.base import arguments
from epitwin.base.errors import brief, warn
from epitwin.base.files import PathLike, whole_folder
from epitwin.base.names import stem
from epitwin.compare import charts
from epitwin.compare.convergence.reference import BURN_IN, WINDOW
from epitwin.compare.convergence.result import Comparison, PathRow
from epitwin.compare.extinction.result import Risk, RiskRow
from epitwin.display.plots import canvas
from epitwin.display.report import Table
from epitwin.display.spreadsheets import write_csv
from epitwin.display.words import figure, moment, percent, plural
from epitwin.model.handle import system_of
from epitwin.model.language.writing import model_file


@dataclass
class Section:
    heading: str
    text: list[str]
    pictures: list[tuple[str, str]] = field(default_factory=list)  # (description, PNG in base 64)
    tables: list[Table] = field(default_factory=list)
    findings: list[tuple[str, str]] = field(default_factory=list)  # (about what, the sentence)

    def draw(self, chart: Callable[..., Any], *args: Any) -> None:
        """Each chart is a picture of its own, so that a narrow page can stack them."""
        data = io.BytesIO()
        try:
            with canvas(4.6, 3.2) as picture:
                title = chart(picture.add_subplot(), *args).get_title(loc="left")
                picture.savefig(data, format="png", dpi=150)
        except Exception as error:  # the numbers matter more than any one picture
            warn(f"a chart could not be drawn, and is left out of the report ({brief(error)}).")
            return
        self.pictures.append((title, base64.b64encode(data.getvalue()).decode()))


def _write(
    result: Comparison | Risk,
    job: str,
    folder: PathLike,
    command: str | None,
    sections: list[Section],
    frames: dict[str, pd.DataFrame],
) -> None:
    folder = arguments.path(folder, "folder", "the path of a folder")
    command = arguments.optional_text(command, "command")
    models = {"model.toml": result.definition, "against.toml": result._settings.get("against")}
    texts = {name: model_file(system_of(model)) for name, model in models.items() if model}
    source = (Path(__file__).parent.parent / "display" / "report.html").read_text(encoding="utf-8")
    page = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined).render(
        title=f"{result.model}: "
        f"{'can the ODE be trusted?' if job == 'compare' else 'the risk of extinction'}",
        description=result.definition.description,
        verdict=getattr(result, "verdict", ""),
        answer=result._answer(),
        sections=sections,
        command=command or _command(result, job),
        seed=result.seed,
        version=__version__,
        models=texts,
        files=[*(f"{name}.csv" for name in frames), f"{job}.json"],
    )
    numbers = json.dumps(result.to_dict(), indent=1, allow_nan=False)
    with whole_folder(folder) as draft:
        for name, text in {
            "report.html": page,
            f"{job}.json": numbers,
            **{f"report-{n}": t for n, t in texts.items()},
        }.items():
            (draft / name).write_text(text, encoding="utf-8")
        for name, frame in frames.items():
            write_csv(frame, draft / f"{name}.csv")


def _command(result: Comparison | Risk, job: str) -> str:
    """For a result made in Python: the same job on the model file saved beside the report."""
    words = ["epitwin", job, "report-model.toml", "--seed", str(result.seed)]
    settings = {"tolerance": getattr(result, "tolerance", None), **result._settings}
    for name, value in settings.items():
        if value is not None:
            items = value if hasattr(value, "__len__") and not isinstance(value, str) else [value]
            text = ",".join(getattr(item, "__name__", str(item)) for item in items)
            words += [
                f"--{name.replace('_', '-')}",
                "report-against.toml" if name == "against" else text,
            ]
    return shlex.join(
        words + ["--network", "YOUR-EDGE-LIST"] * bool(system_of(result.definition).network)
    )


def _survival_frame(rows: Sequence[Any], engine: str = "") -> pd.DataFrame:
    parts = [
        pd.DataFrame({"engine": engine or row.engine, "size": row.size, **vars(row.survival)})
        for row in rows
        if row.survival
    ]
    columns = ["engine", "size", *(part.name for part in fields(Survival))]
    return pd.concat(parts) if parts else pd.DataFrame(columns=columns)


def _findings(rows: Sequence[Any]) -> list[tuple[str, str]]:
    return [(f"{row.engine}, size {row.size:,}", row.explanation) for row in rows]


def _equilibrium_section(result: Comparison) -> Section:
    question, unit = result.equilibrium, plural(result.time_unit)
    method = (
        "The ODE has no endemic equilibrium to start from, so the runs are compared "
        "with it where they end."
    )
    if question.relaxation_time:
        spans = [figure(question.relaxation_time * n, 3) for n in (BURN_IN, WINDOW)]
        imported = any(row.time_without_infection is not None for row in question.rows)
        which = "all of them" if imported else "those that still carry the infection"
        method = (
            f"Runs start at the ODE's equilibrium. After {spans[0]} {unit}, {which} are averaged "
            f"over {spans[1]} more."
        )
    rule = (
        "A row agrees when every compartment's 95% interval lies within "
        f"{percent(result.tolerance)} of the ODE, and differs when one lies wholly beyond. Means "
        "are scaled to the model's written size."
    )
    section = Section(
        "Do the means reach the ODE's equilibrium?",
        [method, rule],
        findings=_findings(question.rows),
    )
    names = sorted(
        question.ode,
        key=lambda name: (name not in result.definition.infected, not question.ode[name]),
    )
    if measured := [row for row in question.rows if row.gap]:
        for name in names[:2]:
            section.draw(charts.equilibrium_gaps, question, name, result.tolerance)
    spreads = [
        [
            row.engine,
            f"{row.size:,}",
            *(
                figure(v[name] if v else None, 3)
                for name in names[:2]
                for v in (row.sd, row.linear_noise_sd)
            ),
        ]
        for row in measured
    ]
    header = [
        "engine",
        "size",
        *(f"{name}: {what}" for name in names[:2] for what in ("sd", "linear noise sd")),
    ]
    section.tables = [result._equilibrium_table(), *[(header, spreads)] * bool(spreads)]
    return section


def _path_section(result: Comparison) -> Section:
    rows = result.path.rows
    key = (
        "Runs start where the model starts. The gap is the mean's distance from the ODE where it "
        "matters most; the distance is a single run's, which should halve as the size grows "
        "fourfold; the spread among runs stands beside what the linear noise approximation "
        "predicts. All are relative to each compartment's peak."
    )
    section = Section(
        "Do the runs follow the ODE's path?",
        [key, *result._slopes()],
        [],
        [result._path_table()],
        _findings(rows),
    )
    names = rows[0].bands.names
    infected = {stem(name) for name in result.definition.infected}
    columns = sorted(range(len(names)), key=lambda i: stem(names[i]) not in infected)
    sizes = sorted({row.size for row in rows})
    for column in [i for i in columns if rows[0].bands.ode[:, i].any()][:6]:
        for size in dict.fromkeys((sizes[0], sizes[-1])):
            section.draw(
                charts.bands, [row for row in rows if row.size == size], column, result.time_unit
            )
    if sizes[1:]:
        section.draw(charts.error_against_size, result.path)
    return section


def write_comparison(result: Comparison, folder: PathLike, command: str | None) -> None:
    rows, sections = result.path.rows, [_equilibrium_section(result)]
    if ending := [row for row in rows if row.survival]:
        risk = Section(
            "How often does the infection die out?",
            ["From the model's own start; bands and bars are 95% intervals."],
        )
        own = [row for row in ending if row.engine == ending[0].engine]
        curves = {f"size {row.size:,}": (row.survival, None) for row in own[:: 1 + len(own) // 6]}
        risk.draw(charts.survival_curves, curves, result.time_unit)
        points = [(row.engine, row.size, row.extinct, row.extinct_ci, None) for row in ending]
        risk.draw(charts.risk_against_size, points, moment(result.t_end, result.time_unit))
        sections.append(risk)
    sections += [_path_section(result)] if rows else []
    if result.engines:
        tests = [
            [r.engine, f"{r.size:,}", r.question, figure(r.p_value, 2), r.verdict]
            for r in result.engines
        ]
        text = (
            "Agents and Gillespie share no sampling code. A difference is declared at a "
            "false-alarm rate of 0.1% over all these tests."
        )
        sections.append(
            Section(
                "Do the engines agree with each other?",
                [text],
                [],
                [(["engine", "size", "question", "p", "verdict"], tests)],
            )
        )
    if result.notes:
        sections.append(Section("Notes", result.notes))
    plain = [f.name for f in fields(PathRow) if f.repr and not f.name.endswith(("_ci", "_by"))]
    plain.remove("start")
    frames = {
        "equilibrium": result.to_frame(),
        "path": pd.DataFrame(
            [[getattr(row, name) for name in plain] for row in rows], columns=plain
        ),
        "engines": pd.DataFrame(
            result.engines, columns=["engine", "size", "question", "p_value", "verdict"]
        ),
        "survival": _survival_frame(rows),
    }
    _write(result, "compare", folder, command, sections, frames)


def _a_few(rows: list[RiskRow]) -> list[RiskRow]:
    return rows[:: 1 + len(rows) // 9]


def _timing_section(result: Risk, rows: list[RiskRow]) -> Section:
    """Of the rows that have a survival curve."""
    unit, end = result.time_unit, moment(result.rows[0].extinct_by.t, result.time_unit)
    if not rows:
        section = Section("How do the runs stand at the end?", [])
        section.draw(charts.standing, result.rows, end)
        return section
    key = (
        "Bands and bars are 95% intervals. Runs still infected at the end are censored, "
        "not dropped."
    )
    section = Section("How soon does the infection die out?", [key])
    curves = {f"size {r.size:,}": (r.survival, r.exact_extinct) for r in _a_few(rows)}
    section.draw(charts.survival_curves, curves, unit)
    if rows[1:]:
        points = [
            (result.engine, r.size, r.extinct_by.simulated, r.extinct_by.ci, r.extinct_by.exact)
            for r in rows
        ]
        section.draw(charts.risk_against_size, points, end)
    return section


def write_risk(result: Risk, folder: PathLike, command: str | None) -> None:
    rows = [row for row in result.rows if row.survival]
    sections, shown = [_timing_section(result, rows)], _a_few(rows)
    frames = {"extinction": result.to_frame(), "survival": _survival_frame(rows, result.engine)}
    if closed := [row for row in shown if row.final_size.simulated]:
        sections.append(
            Section(
                "How many are infected in all?",
                ["Infections after the start, in the runs that ended."],
            )
        )
        for row in closed[:4]:
            sections[-1].draw(charts.final_sizes, row)
    laws = [(row.size, row.final_size.exact) for row in rows if row.final_size.exact is not None]
    if laws:
        parts = [
            pd.DataFrame({"size": size, "infections": range(len(law)), "exact": law})
            for size, law in laws
        ]
        frames["final_size"] = pd.concat(parts)
    if rows and rows[0].minor_outbreak.ci and (chances := rows[0].minor_outbreak.by_compartment):
        frames["first_case"] = pd.DataFrame(
            chances.items(), columns=["compartment", "minor_outbreak"]
        )
        text = (
            "The chance that one case arriving there starts only a minor outbreak, at "
            f"size {rows[0].size:,}."
        )
        table = (
            ["compartment", "branching process"],
            [[name, percent(q)] for name, q in list(chances.items())[:40]],
        )
        sections.append(Section("Where does a first case matter most?", [text], [], [table]))
    text = (
        "Exact figures come from the master equation. The branching process is the limit "
        "for a large population."
    )
    header, figures = result._table()
    if figures:
        notes = [text, *result._omissions()] if rows else []
        sections.append(Section("The figures", notes, [], [(header, figures)]))
    _write(result, "extinction", folder, command, sections, frames)
