"""`epitwin fit`."""

import click

import epitwin as et
from epitwin.base.errors import ModelError, brief
from epitwin.cli import options, output
from epitwin.cli.adjustments import with_model
from epitwin.cli.options import names, number, option, repeated
from epitwin.cli.values import numeral, pairs


@click.command()
@with_model
@click.argument("data")
@names("--free", "The parameters and starting counts to fit.", required=True)
@repeated(
    "--observe",
    "NAME=COLUMN",
    "A compartment, or a transition for incidence. Repeats.",
    required=True,
)
@option(
    "--likelihood", "KIND", "least-squares, poisson or negative-binomial.", default="least-squares"
)
@repeated("--bounds", "NAME=LOW:HIGH", "Keep a fitted value within these. Repeats.")
@number("--starts", "How many starting points to try.", default="6")
@number(
    "--period", "The time that each count of incidence covers.  [default: since the row before]"
)
@option("--time", "COLUMN", "The column of times.  [default: the first]")
@options.table_reading
@number("--seed", "For the starting points.", default="0")
@option("--out", "FILE", "Save the fitted model as a model file.")
@options.plot
@options.json
def fit(
    model: "et.Model",
    data: str,
    free: list[str],
    observe: tuple[str, ...],
    likelihood: str,
    bounds: tuple[str, ...],
    starts: int,
    period: float | None,
    time: str | None,
    origin: str | None,
    dates: str | None,
    decimal: str | None,
    sheet: str | None,
    seed: int,
    out: str | None,
    plot: str | None,
    as_json: bool,
) -> None:
    """Fit a model to a table of observations."""
    output.check_targets(file=out, plot=plot)
    ranges = {name: _range(text) for name, text in pairs(bounds, "--bounds", "beta=0:2").items()}
    result = et.fit(
        model,
        data,
        free=free,
        observe=pairs(observe, "--observe", "I=cases"),
        likelihood=likelihood,
        bounds=ranges,
        starts=starts,
        period=period,
        time=time,
        origin=origin,
        dates=dates,
        decimal=decimal,
        sheet=sheet,
        seed=seed,
    )
    output.write_plot(result, plot)
    if out:
        result.model.save(out)
        output.note(f"Wrote {out}")
    output.show(result, as_json)


def _range(text: str) -> tuple[float | None, float | None]:
    """From LOW:HIGH, in which either may be left out."""
    if text.count(":") != 1:
        raise ModelError(f"--bounds takes LOW:HIGH, as in --bounds beta=0:2, not '{brief(text)}'.")
    low, high = (numeral(end, "--bounds") if end else None for end in text.split(":"))
    return low, high
