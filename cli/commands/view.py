"""`epitwin view`."""

import click

import epitwin as et
from epitwin.cli.adjustments import with_model
from epitwin.cli.options import flag, number


@click.command()
@with_model
@number("--port", "The port to serve on, at 127.0.0.1.", default="8765")
@number("--seed", "The seed of the run shown.")
@flag("--no-open", "Do not open a browser.")
def view(model: "et.Model", port: int, seed: int | None, no_open: bool) -> None:
    """Watch the agents in a browser, with a slider for each parameter."""
    from epitwin.cli.viewer import serve

    serve(model, port, seed, browse=not no_open)
