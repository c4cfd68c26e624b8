"""`epitwin validate`."""

from dataclasses import replace

import click

import epitwin as et
from epitwin.cli import options, output
from epitwin.cli.adjustments import with_model
from epitwin.cli.options import number, option, repeated, workforce
from epitwin.cli.values import pairs


@click.command()
@with_model
@click.argument("runs")
@number("--tolerance", "The gap allowed in a mean, as a share of its peak.", default="0.05")
@repeated("--observe", "NAME=COLUMN", "The column for a compartment, or for run. Repeats.")
@option("--time", "COLUMN", "The column of times.  [default: t]")
@options.table_reading
@options.plot
@options.sampling
@options.json
def validate(
    model: "et.Model",
    runs: str,
    tolerance: float,
    observe: tuple[str, ...],
    time: str | None,
    origin: str | None,
    dates: str | None,
    decimal: str | None,
    sheet: str | None,
    where: dict[str, str],
    plot: str | None,
    seed: int | None,
    workers: int | None,
    dask: str | None,
    as_json: bool,
) -> None:
    """Test another simulator's runs against the exact process.

    RUNS is a table with the columns run, t and any of the compartments.
    """
    output.check_targets(plot=plot)
    with workforce(workers, dask) as pool:
        result = et.validate(
            model,
            runs,
            tolerance=tolerance,
            observe=pairs(observe, "--observe", "I=Infected"),
            time=time,
            origin=origin,
            dates=dates,
            decimal=decimal,
            sheet=sheet,
            where=where,
            seed=seed,
            workers=pool,
            progress=True,
        )
    output.write_plot(result, plot)
    # The reading of the table is already on standard error.
    output.show(result if as_json else replace(result, understood=""), as_json)
