"""`epitwin fit`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

import epitwin as et
from epitwin.base.errors import ModelError, brief
from epitwin.cli import options, output
from epitwin.cli.adjustments import with_model
from epitwin.cli.options import names, number, option, repeated, workforce
from epitwin.cli.values import numeral, pairs, quantity


@click.command()
@with_model
@click.argument("data")
@names("--free", "The parameters and starting counts to fit.", required=True)
@repeated(
    "--observe",
    "WHAT=COLUMN",
    "A compartment, a transition for incidence, or an expression of them. Repeats.",
    required=True,
)
@option(
    "--engine",
    "ode|gillespie|tau",
    "The ODE gives the best curve, and the others a posterior.",
    default="ode",
)
@option(
    "--likelihood",
    "KIND",
    "least-squares, poisson, negative-binomial, binomial or exact. A posterior has poisson by "
    "default, or binomial with --reporting.",
    default="least-squares",
)
@repeated(
    "--reporting",
    "[WHAT=]CHANCE",
    "The chance that one is counted: a number or a parameter. Repeats, for one series each.",
)
@number("--dispersion", "The negative binomial's k.  [default: fitted]")
@repeated("--bounds", "NAME=LOW:HIGH", "Keep a fitted value within these. Repeats.")
@number("--forecast", "Go on for this long past the last row.")
@option("--method", "exact|particles", "How a posterior's likelihood is found.  [default: quicker]")
@number("--effort", "How many times the usual work a posterior may take.", default="1")
@number("--starts", "How many starting points the ODE's search tries.", default="6")
@number(
    "--period",
    "The time that each count of incidence covers.  [default: since the row before, or a day "
    "for a list of cases]",
)
@option("--time", "COLUMN", "The column of times, or several as in YEAR,WEEK.  [default: found]")
@options.table_reading
@click.option(
    "--cumulative/--no-cumulative",
    default=None,
    help="Whether the counts of incidence are running totals.",
)
@number("--seed", "Without one, a posterior draws a seed and reports it.", default="0")
@options.workers
@options.dask
@option("--out", "FILE", "Save the fitted model as a model file, with any draws beside it.")
@options.plot
@options.json
def fit(
    model: "et.Model",
    data: str,
    free: list[str],
    observe: tuple[str, ...],
    engine: str,
    likelihood: str,
    reporting: tuple[str, ...],
    dispersion: float | None,
    bounds: tuple[str, ...],
    forecast: float | None,
    method: str | None,
    effort: float,
    starts: int,
    period: float | None,
    time: str | None,
    origin: str | None,
    dates: str | None,
    decimal: str | None,
    sheet: str | None,
    where: dict[str, str],
    cumulative: bool | None,
    seed: int,
    workers: int | None,
    dask: str | None,
    out: str | None,
    plot: str | None,
    as_json: bool,
) -> None:
    """Fit a model to a table of observations, and forecast from it."""
    from epitwin.engines import find_engine

    output.check_targets(file=out, plot=plot)
    is_stochastic = find_engine(engine).stochastic
    if out:
        _check_out(Path(out), Path(data), is_stochastic)
    observed = _observed(observe)
    ranges = {name: _range(text) for name, text in pairs(bounds, "--bounds", "beta=0:2").items()}
    chosen: dict[str, Any] = {"likelihood": likelihood} if _is_given("likelihood") else {}
    with workforce(workers, dask) as pool:
        result = et.fit(
            model,
            data,
            free=free,
            observe=observed,
            engine=engine,
            reporting=_reporting(reporting, observed),
            dispersion=dispersion,
            bounds=ranges,
            forecast=forecast,
            method=method,
            effort=effort,
            starts=starts,
            period=period,
            time=time,
            origin=origin,
            dates=dates,
            decimal=decimal,
            sheet=sheet,
            where=where,
            cumulative=cumulative,
            seed=None if is_stochastic and not _is_given("seed") else seed,
            workers=pool,
            progress=True,
            **chosen,
        )
    output.write_plot(result, plot)
    if out:
        for path in result.save(out):
            output.note(f"Wrote {path}")
    # The reading of the table is already on standard error.
    output.show(result if as_json else replace(result, understood=""), as_json)


def _is_given(flag: str) -> bool:
    """The defaults that are shown are the ODE's."""
    source = click.get_current_context().get_parameter_source(flag)
    return source is not click.core.ParameterSource.DEFAULT


def _check_out(out: Path, data: Path, is_stochastic: bool) -> None:
    written = [out]
    if is_stochastic:
        from epitwin.inference.posterior.fitted_model import check_target, tables_beside

        check_target(out)
        written += tables_beside(out)
    if data.resolve() in [path.resolve() for path in written]:
        raise ModelError(f"--out {out} would write over the data in {data}. Give another name.")


def _observed(given: tuple[str, ...]) -> dict[str, str]:
    observed: dict[str, str] = {}
    for text in given:
        for name, column in pairs([text], "--observe", "I=cases").items():
            if observed.setdefault(name, column) != column:
                raise ModelError(
                    f"--observe gives {brief(name)} two columns. For two series of it, write the "
                    f'second as an expression, as in "({brief(name)})={brief(column)}".'
                )
    return observed


def _reporting(given: tuple[str, ...], observed: dict[str, str]) -> Any:
    """A chance without a name is for the series that have none of their own."""
    chances = {name: text for text in given if "=" not in text for name in observed}
    chances |= pairs([text for text in given if "=" in text], "--reporting", "infection=0.5")
    return {name: quantity(text) for name, text in chances.items()} or None


def _range(text: str) -> tuple[float | None, float | None]:
    """From LOW:HIGH, in which either may be left out."""
    if text.count(":") != 1:
        raise ModelError(f"--bounds takes LOW:HIGH, as in --bounds beta=0:2, not '{brief(text)}'.")
    low, high = (numeral(end, "--bounds") if end else None for end in text.split(":"))
    return low, high
