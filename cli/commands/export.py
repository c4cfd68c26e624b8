"""`epitwin export`."""

from pathlib import Path

import click

import epitwin as et
from epitwin.base.errors import ModelError
from epitwin.cli import output
from epitwin.cli.adjustments import with_model
from epitwin.cli.options import option


@click.command()
@with_model
@option("--out", "FILE", "An .xml file for SBML, or a .toml file.", required=True)
def export(model: "et.Model", out: str) -> None:
    """Write a model as SBML, or as one TOML file that stands alone."""
    if Path(out).suffix.lower() not in (".xml", ".sbml", ".toml"):
        raise ModelError(f"cannot tell the format of {out}. End its name with .xml or .toml.")
    from epitwin.base.progress import progress_bar

    with progress_bar(True) as stage:
        stage("writing the model", 1, 1)
        model.save(out)
    output.note(f"Wrote {out}")
