"""`epitwin analyze`."""

import click

import epitwin as et
from epitwin.cli import options, output
from epitwin.cli.adjustments import with_model
from epitwin.cli.options import names, option


@click.command()
@with_model
@names("--compartments", "Take the reproduction number of these, in place of the infected.")
@option("--critical", "PARAMETER", "Find its value at which R0 = 1.")
@options.plot
@options.json
def analyze(
    model: "et.Model",
    compartments: list[str] | None,
    critical: str | None,
    plot: str | None,
    as_json: bool,
) -> None:
    """R0, equilibria, stability and thresholds."""
    output.check_targets(plot=plot)
    result = et.analyze(model, compartments=compartments, critical=critical, progress=True)
    output.write_plot(result, plot)
    output.show(result, as_json)
