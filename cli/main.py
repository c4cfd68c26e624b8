"""The `epitwin` command. Heavy imports wait until a command runs, so that --help is quick."""

import atexit
import gc
import logging
import os
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import click

from epitwin import __version__
from epitwin.base.errors import ModelError, ModelWarning
from epitwin.base.telling import LOGGER
from epitwin.cli import output
from epitwin.cli.commands.analyze import analyze
from epitwin.cli.commands.compare import compare
from epitwin.cli.commands.experiment import experiment
from epitwin.cli.commands.export import export
from epitwin.cli.commands.extinction import extinction
from epitwin.cli.commands.fit import fit
from epitwin.cli.commands.models import models
from epitwin.cli.commands.risk import risk
from epitwin.cli.commands.run import run
from epitwin.cli.commands.sweep import sweep
from epitwin.cli.commands.validate import validate
from epitwin.cli.commands.view import view
from epitwin.cli.pipes import lasting_streams

COMMANDS = (
    models,
    run,
    analyze,
    compare,
    extinction,
    risk,
    sweep,
    fit,
    validate,
    experiment,
    export,
    view,
)


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> None:
        with suppress(BrokenPipeError):  # as with `--out /dev/stdout | head`; click would exit 1
            super().invoke(ctx)
        output.raise_postponed()


@click.group(
    cls=_Commands,
    commands=COMMANDS,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="epitwin")
def epitwin() -> None:
    """Run one epidemic model as an ODE, a Gillespie process and Mesa agents.

    MODEL is a name from `epitwin models`, or a TOML or SBML file.
    Start with: epitwin compare sir-demography
    """


def _abandon_compilers() -> None:
    """A thread that is compiling a kernel cannot be told to stop, and Python would wait for it."""
    deadline = time.monotonic() + 0.3
    for thread in threading.enumerate():
        if thread.name.startswith("epitwin"):
            thread.join(max(deadline - time.monotonic(), 0))
            if thread.is_alive():
                os._exit(130)


def main(argv: list[str] | None = None) -> int:
    """Exit 0 on success, 2 on bad input, and 130 on Ctrl-C."""
    os.environ["MPLBACKEND"] = "agg"  # we open no window, and a bad one would stop Matplotlib
    if argv is None:  # the process is ours
        # As it exits, Python would search all of numba and pandas for garbage, for 0.2 s.
        atexit.register(gc.freeze)
    with lasting_streams():
        return _exit_code(sys.argv[1:] if argv is None else argv)


def _say(line: str) -> None:
    if sys.stderr.isatty():
        click.echo("\r\033[K", nl=False, err=True)  # wipe the progress bar
    click.echo(line, err=True)


class _Readings(logging.Handler):
    """Prints what was understood of each table, once."""

    def __init__(self) -> None:
        super().__init__()
        self.shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        line = record.getMessage()
        if line not in self.shown:
            self.shown.add(line)
            _say(f"read {line}")


@contextmanager
def _printing_readings() -> Iterator[None]:
    handler = _Readings()
    level = LOGGER.level
    LOGGER.addHandler(handler)
    LOGGER.setLevel(logging.INFO)
    try:
        yield
    finally:
        LOGGER.setLevel(level)
        LOGGER.removeHandler(handler)


@contextmanager
def _printing_warnings() -> Iterator[None]:
    """Each distinct ModelWarning is one plain line on standard error."""
    shown: set[str] = set()
    show_as_usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
        if not issubclass(category, ModelWarning):
            show_as_usual(message, category, *rest, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            _say(f"warning: {message}")

    with warnings.catch_warnings(action="always", category=ModelWarning):
        warnings.showwarning = show
        yield


def _exit_code(argv: list[str]) -> int:
    try:
        with _printing_warnings(), _printing_readings():
            epitwin.main(argv, "epitwin", standalone_mode=False, obj=argv)
    except click.ClickException as error:
        error.show()
        return 2
    except ModelError as error:
        click.echo(f"error: {error}", err=True)
        return 2
    except MemoryError:
        click.echo(
            "error: out of memory. Use --summary, or fewer runs, points or agents.", err=True
        )
        return 2
    except (click.Abort, KeyboardInterrupt):
        click.echo("Stopped.", err=True)
        _abandon_compilers()
        return 130
    return 0
