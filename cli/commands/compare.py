"""`epitwin compare`."""

from pathlib import Path

import click

import epitwin as et
from epitwin.cli import options, output
from epitwin.cli.adjustments import with_model
from epitwin.cli.options import flag, names, number, option, workforce


@click.command()
@with_model
@options.sizes
@options.engines
@number("--runs", "How many runs at each size.  [default: until the question is settled]")
@number("--tolerance", "The relative gap that still counts as agreement.", default="0.05")
@names("--questions", "Of equilibrium and path.", default="equilibrium,path")
@option("--against", "MODEL", "Take the ODE from this model.")
@options.t_end
@option("--out", "DIR", "Where to write the report.  [default: MODEL-compare]")
@options.sampling
@flag("--verbose", "Print the tables too.")
@options.json
def compare(
    model: "et.Model",
    sizes: list[int] | None,
    engines: list[str] | None,
    runs: int | None,
    tolerance: float,
    questions: list[str],
    against: "et.Model | None",
    t_end: float | None,
    out: str | None,
    seed: int | None,
    workers: int | None,
    dask: str | None,
    verbose: bool,
    as_json: bool,
) -> None:
    """Can the ODE be trusted at this size, and if not, from what size?"""
    out = out or f"{Path(model.name).stem}-compare"
    output.check_targets(folder=out)
    with workforce(workers, dask) as pool:
        result = et.convergence(
            model,
            sizes=sizes,
            engines=engines,
            runs=runs,
            tolerance=tolerance,
            against=against,
            questions=questions,
            seed=seed,
            t_end=t_end,
            workers=pool,
            progress=True,
        )
    output.write_report(result, out)
    output.show_in_detail(result, as_json, verbose)
