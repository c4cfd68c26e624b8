"""`epitwin models`."""

import json

import click

import epitwin as et
from epitwin.cli import options


@click.command()
@click.argument("name", metavar="[MODEL]", required=False)
@options.json
def models(name: str | None, as_json: bool) -> None:
    """List the catalog, or print one model's file to copy and edit."""
    if name is None:
        _list_catalog(as_json)
    elif as_json:
        click.echo(json.dumps({"model": name, "file": _file_to_edit(name)}))
    else:
        click.echo(_file_to_edit(name).encode(), nl=False)  # UTF-8, whatever the console's is


def _list_catalog(as_json: bool) -> None:
    from epitwin.display.words import text_table

    descriptions = {name: et.load(name).description for name in et.catalog()}
    if as_json:
        click.echo(json.dumps({"models": descriptions}))
    else:
        click.echo(text_table(("model", "description"), list(descriptions.items())))


def _file_to_edit(name: str) -> str:
    """A catalog file as it is written, with its comments; or else the whole model, written out."""
    from epitwin.model.language import loading

    model = et.load(name)
    path = loading.locate(name)
    if path.parent != loading.CATALOG:
        return model.to_toml()
    text = path.read_text(encoding="utf-8")
    heading, extends, _ = text.partition("\nextends")
    if not extends:
        return text
    credit = [line for line in heading.splitlines() if line.startswith("#")]
    return "\n".join([*credit, model.to_toml()])
