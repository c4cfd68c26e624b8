"""Each command reads its flags, calls one public function, and prints what it returns."""

import json
from pathlib import Path
from typing import Any

import click

from epitwin.base.errors import ModelError, brief
from epitwin.cli import options, output
from epitwin.cli.options import flag, items, number, numeral, option, pairs, with_model, workforce

ENGINE_NAMES = "ode|gillespie|tau|mesa"


@click.command()
@click.argument("name", metavar="[MODEL]", required=False)
@options.json
def models(name: str | None, as_json: bool) -> None:
    """List the catalog, or print one model's file to copy and edit."""
    from epitwin.display.words import text_table
    from epitwin.model.handle import load
    from epitwin.model.language import loading

    if name is None:
        about = {name: load(name).description for name in loading.catalog()}
        table = text_table(("model", "description"), list(about.items()))
        click.echo(json.dumps({"models": about}) if as_json else table)
        return
    model, path = load(name), loading.locate(name)
    text = path.read_text(encoding="utf-8") if path.parent == loading.CATALOG else model.to_toml()
    if "\nextends" in text:  # a copy to edit should show everything
        credit = [
            line for line in text.partition("\nextends")[0].splitlines() if line.startswith("#")
        ]
        text = "\n".join([*credit, model.to_toml()])
    click.echo(
        json.dumps({"model": name, "file": text}) + "\n" if as_json else text.encode(), nl=False
    )


@click.command()
@with_model
@option("--engine", ENGINE_NAMES, "[default: ode, or gillespie if --runs is given]")
@number("--runs", "How many runs.  [default: 1]")
@number("--points", "How many output times, from 0 to the end.", default="101", show_default=True)
@options.t_end
@flag("--summary", "Give the mean, sd and quantiles over runs, in constant memory.")
@flag("--flows", "Add each transition's cumulative count.")
@options.table
@options.plot
@options.sampling
@options.json
def run(
    model: Any,
    engine: str | None,
    runs: int | None,
    out: str | None,
    plot: str | None,
    workers: int | None,
    dask: str | None,
    as_json: bool,
    **how: Any,
) -> None:
    """Run a model on one engine."""
    from epitwin.engines import simulate

    output.check_targets(file=out, plot=plot)
    from epitwin.model.handle import system_of

    engine = engine or (
        "mesa" if system_of(model).agent_features else "ode" if runs is None else "gillespie"
    )
    if engine == "ode" and runs not in (None, 1):
        output.note("warning: the ODE has one solution, so --runs is not used.")
    with workforce(workers, dask) as pool:
        result = simulate(
            model, engine, runs=1 if runs is None else runs, workers=pool, progress=True, **how
        )
    output.write_plot(result, plot)
    if out or not (as_json or plot):
        output.write_table(result, out)
    if out or as_json or plot:
        output.show(result, as_json)
    if how["seed"] is None and result.seed is not None:
        output.note(f"Seed {result.seed}")


@click.command()
@with_model
@option(
    "--compartments",
    "A,B",
    "Take the reproduction number of these, in place of the infected.",
    items,
)
@option("--critical", "PARAMETER", "Find its value at which R0 = 1.")
@options.plot
@options.json
def analyze(model: Any, plot: str | None, as_json: bool, **how: Any) -> None:
    """R0, equilibria, stability and thresholds."""
    from epitwin.ode.analysis import compute as analysis

    output.check_targets(plot=plot)
    result = analysis.analyze(model, **how)
    output.write_plot(result, plot)
    output.show(result, as_json)


@click.command()
@with_model
@options.sizes
@option("--engines", "A,B", "Of gillespie, mesa and tau.  [default: gillespie,mesa]", items)
@number("--runs", "How many runs at each size.  [default: as a budget of events allows]")
@number(
    "--tolerance",
    "The relative gap that still counts as agreement.",
    default="0.05",
    show_default=True,
)
@option(
    "--questions",
    "A,B",
    "Of equilibrium and path.",
    items,
    default="equilibrium,path",
    show_default=True,
)
@option("--against", "MODEL", "Take the ODE from this model.")
@options.t_end
@option("--out", "DIR", "Where to write the report.  [default: MODEL-compare]")
@options.sampling
@options.json
def compare(
    model: Any, out: str | None, workers: int | None, dask: str | None, as_json: bool, **how: Any
) -> None:
    """Test whether the stochastic means converge to the ODE."""
    from epitwin.compare.convergence.compute import convergence

    out = out or f"{Path(model.name).stem}-compare"
    output.check_targets(folder=out)
    with workforce(workers, dask) as pool:
        result = convergence(model, workers=pool, progress=True, **how)
    output.write_report(result, out)
    output.show(result, as_json)


@click.command()
@with_model
@options.sizes
@number("--runs", "How many runs at each size.  [default: up to 10,000]")
@option("--engine", "gillespie|tau|mesa", "[default: gillespie, or mesa if the model needs agents]")
@options.t_end
@flag("--no-exact", "Skip the master equation.")
@option("--out", "DIR", "Write a report there.")
@options.sampling
@options.json
def extinction(
    model: Any,
    no_exact: bool,
    out: str | None,
    workers: int | None,
    dask: str | None,
    as_json: bool,
    **how: Any,
) -> None:
    """How likely and how soon the infection dies out."""
    from epitwin.compare.extinction.compute import extinction

    output.check_targets(folder=out)
    with workforce(workers, dask) as pool:
        result = extinction(model, exact=not no_exact, workers=pool, progress=True, **how)
    if out:
        output.write_report(result, out)
    output.show(result, as_json)


def _grid(text: str) -> list[float]:
    from epitwin.base import limits
    from epitwin.base.errors import whole

    if ":" not in text:
        return [numeral(item, "--vary") for item in items(text)]
    if text.count(":") != 2:
        raise ModelError(f"--vary takes FROM:TO:COUNT, as in --vary b=0:1:21, not '{brief(text)}'.")
    low, high, count = (numeral(part, "--vary") for part in text.split(":"))
    steps = whole(count, "the count in --vary", 1, limits.SWEEP_POINTS)
    return [float(f"{low + (high - low) * i / max(steps - 1, 1):.15g}") for i in range(steps)]


@click.command()
@with_model
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="NAME=FROM:TO:COUNT",
    help="Or NAME=A,B,C. Give it once or twice.",
)
@option("--engine", ENGINE_NAMES, "", default="ode", show_default=True)
@number("--runs", "How many runs at each point.", default="100", show_default=True)
@number("--points", "How many times tau-leaping must stop at.", default="1001", show_default=True)
@options.t_end
@options.table
@options.plot
@options.sampling
@options.json
def sweep(
    model: Any,
    vary: tuple[str, ...],
    out: str | None,
    plot: str | None,
    workers: int | None,
    dask: str | None,
    as_json: bool,
    **how: Any,
) -> None:
    """The outcome over a grid of one or two parameters."""
    from epitwin.scenarios.sweep.compute import sweep

    output.check_targets(file=out, plot=plot)
    grid = {name: _grid(text) for name, text in pairs(vary, "--vary", "b=0:1:21").items()}
    if len(grid) < len(vary):
        raise ModelError("--vary names one parameter twice. List all its values in one --vary.")
    with workforce(workers, dask) as pool:
        result = sweep(model, grid, workers=pool, progress=True, **how)
    output.write_plot(result, plot)
    if out:
        output.write_table(result, out)
    output.show(result, as_json)


@click.command()
@with_model
@click.argument("data")
@option("--free", "A,B", "The parameters and starting counts to fit.", items, required=True)
@click.option(
    "--observe",
    multiple=True,
    required=True,
    metavar="NAME=COLUMN",
    help="A compartment, or a transition for incidence. Repeats.",
)
@option(
    "--likelihood",
    "KIND",
    "least-squares, poisson or negative-binomial.",
    default="least-squares",
    show_default=True,
)
@click.option(
    "--bounds",
    multiple=True,
    metavar="NAME=LOW:HIGH",
    help="Keep a fitted value within these. Repeats.",
)
@number("--starts", "How many starting points to try.", default="6", show_default=True)
@number(
    "--period", "The time that each count of incidence covers.  [default: since the row before]"
)
@option("--time", "COLUMN", "The column of times.  [default: the first]")
@option("--origin", "WHEN", "The date or time that is t = 0.  [default: the first date, or 0]")
@option("--dates", "ORDER", "day-first or month-first.")
@option("--decimal", "MARK", "The decimal mark: . or ,")
@option("--sheet", "NAME", "The sheet of a workbook.")
@number("--seed", "For the starting points.", default="0", show_default=True)
@option("--out", "FILE", "Save the fitted model as a model file.")
@options.plot
@options.json
def fit(
    model: Any,
    data: str,
    observe: tuple[str, ...],
    bounds: tuple[str, ...],
    out: str | None,
    plot: str | None,
    as_json: bool,
    **how: Any,
) -> None:
    """Fit a model to a table of observations."""
    from epitwin.inference.fit import compute as fitting

    output.check_targets(file=out, plot=plot)
    ranges = {}
    for name, text in pairs(bounds, "--bounds", "beta=0:2").items():
        if text.count(":") != 1:
            raise ModelError(
                f"--bounds takes LOW:HIGH, as in --bounds beta=0:2, not '{brief(text)}'."
            )
        ranges[name] = tuple(numeral(end, "--bounds") if end else None for end in text.split(":"))
    columns = pairs(observe, "--observe", "I=cases")
    result = fitting.fit(model, data, observe=columns, bounds=ranges, **how)
    output.write_plot(result, plot)
    if out:
        result.model.save(out)
        output.note(f"Wrote {out}")
    output.show(result, as_json)


@click.command()
@click.argument("name", metavar="NAME|all", required=False)
@option(
    "--out",
    "DIR",
    "Each study gets a folder there.",
    default="epitwin-experiments",
    show_default=True,
)
@option("--suite", "DIR", "The folder of the test suite, for the dsmts study.")
@number("--seed", "", default="1", show_default=True)
@number("--workers", "How many cores to use.  [default: all]")
@option("--dask", "ADDRESS", "Use the workers of this Dask scheduler.")
def experiment(
    name: str | None, out: str, workers: int | None, dask: str | None, **how: Any
) -> None:
    """Run a study, or list them."""
    from epitwin.base.files import whole_folder
    from epitwin.display.words import text_table
    from epitwin.experiments import studies

    if name is None:
        click.echo(text_table(("study", "what it shows"), list(studies.described().items())))
        return
    with workforce(workers, dask) as pool:
        for chosen in studies.named(name, how["suite"]):
            output.note(f"Running {chosen}")
            with whole_folder(Path(out) / chosen) as folder:
                click.echo(studies.run(chosen, folder, workers=pool, **how))
    output.note(f"Wrote {out}")


@click.command()
@with_model
@option("--out", "FILE", "An .xml file for SBML, or a .toml file.", required=True)
def export(model: Any, out: str) -> None:
    """Write a model as SBML, or as one TOML file that stands alone."""
    if Path(out).suffix.lower() not in (".xml", ".sbml", ".toml"):
        raise ModelError(f"cannot tell the format of {out}. End its name with .xml or .toml.")
    model.save(out)
    output.note(f"Wrote {out}")


@click.command()
@with_model
@number("--port", "The port to serve on, at 127.0.0.1.", default="8765", show_default=True)
@number("--seed", "The seed of the run shown.")
@flag("--no-open", "Do not open a browser.")
def view(model: Any, port: int, seed: int | None, no_open: bool) -> None:
    """Watch the agents in a browser, with a slider for each parameter."""
    from epitwin.cli.viewer import serve

    serve(model, port, seed, browse=not no_open)


ALL = (models, run, analyze, compare, extinction, sweep, fit, experiment, export, view)
