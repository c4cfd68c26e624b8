"""`epitwin sweep`."""

import click

import epitwin as et
from epitwin.base import limits
from epitwin.base.errors import ModelError, brief, whole
from epitwin.cli import options, output
from epitwin.cli.adjustments import with_model
from epitwin.cli.options import number, repeated, workforce
from epitwin.cli.values import items, numeral, pairs


@click.command()
@with_model
@repeated("--vary", "NAME=FROM:TO:COUNT", "Or NAME=A,B,C. Give it once or twice.", required=True)
@options.engine("", default="ode")
@number("--runs", "How many runs at each point.", default="100")
@number("--points", "How many times tau-leaping must stop at.", default="1001")
@options.t_end
@options.table
@options.plot
@options.sampling
@options.json
def sweep(
    model: "et.Model",
    vary: tuple[str, ...],
    engine: str,
    runs: int,
    points: int,
    t_end: float | None,
    out: str | None,
    plot: str | None,
    seed: int | None,
    workers: int | None,
    dask: str | None,
    as_json: bool,
) -> None:
    """The outcome over a grid of one or two parameters."""
    output.check_targets(file=out, plot=plot)
    grid = {name: _values(text) for name, text in pairs(vary, "--vary", "b=0:1:21").items()}
    if len(grid) < len(vary):
        raise ModelError("--vary names one parameter twice. List all its values in one --vary.")
    with workforce(workers, dask) as pool:
        result = et.sweep(
            model,
            grid,
            engine=engine,
            runs=runs,
            seed=seed,
            t_end=t_end,
            points=points,
            workers=pool,
            progress=True,
        )
    output.write_plot(result, plot)
    if out:
        output.write_table(result, out)
    output.show(result, as_json)


def _values(text: str) -> list[float]:
    """Of one parameter, from A,B,C or from FROM:TO:COUNT."""
    if ":" not in text:
        return [numeral(item, "--vary") for item in items(text)]
    if text.count(":") != 2:
        raise ModelError(f"--vary takes FROM:TO:COUNT, as in --vary b=0:1:21, not '{brief(text)}'.")
    low, high, given_count = (numeral(part, "--vary") for part in text.split(":"))
    count = whole(given_count, "the count in --vary", 1, limits.SWEEP_POINTS)
    values = [low + (high - low) * i / max(count - 1, 1) for i in range(count)]
    return [float(f"{value:.15g}") for value in values]  # 0.3, and not 0.30000000000000004
