"""`epitwin experiment`."""

from pathlib import Path

import click

from epitwin.base.files import whole_folder
from epitwin.cli import options, output
from epitwin.cli.options import number, option, workforce


@click.command()
@click.argument("name", metavar="NAME|all", required=False)
@option("--out", "DIR", "Each study gets a folder there.", default="epitwin-experiments")
@option("--suite", "DIR", "The folder of the test suite, for the dsmts study.")
@number("--seed", "", default="1")
@number("--workers", "How many cores to use.  [default: all]")
@options.dask
def experiment(
    name: str | None, out: str, suite: str | None, seed: int, workers: int | None, dask: str | None
) -> None:
    """Run a study, or list them."""
    from epitwin.display.words import text_table
    from epitwin.experiments import studies

    if name is None:
        click.echo(text_table(("study", "what it shows"), list(studies.described().items())))
        return
    with workforce(workers, dask) as pool:
        for study in studies.named(name, suite):
            output.note(f"Running {study}")
            with whole_folder(Path(out) / study) as folder:
                click.echo(studies.run(study, folder, seed=seed, workers=pool, suite=suite))
    output.note(f"Wrote {out}")
