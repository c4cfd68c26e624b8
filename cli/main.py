"""The `epitwin` command. Heavy imports wait until a command runs, so that --help is quick."""

import os
import sys
import threading
import time
import warnings
from contextlib import suppress
from typing import Any

import click

from epitwin import __version__
from epitwin.cli import commands, output
from epitwin.cli.pipes import lasting_streams


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> None:
        with suppress(BrokenPipeError):  # as with `--out /dev/stdout | head`; click would exit 1
            super().invoke(ctx)
        output.raise_postponed()


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="epitwin")
def epitwin() -> None:
    """Run one epidemic model as an ODE, a Gillespie process and Mesa agents.

    MODEL is a name from `epitwin models`, or a TOML or SBML file.
    Start with: epitwin compare sir-demography
    """


for _command in commands.ALL:
    epitwin.add_command(_command)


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
    with lasting_streams():
        return _run(sys.argv[1:] if argv is None else argv)


def _run(argv: list[str]) -> int:
    from epitwin.base.errors import ModelError, ModelWarning

    shown, usual = set(), warnings.showwarning

    def show(message: Any, category: type[Warning], *rest: Any, **more: Any) -> None:
        if not issubclass(category, ModelWarning):
            usual(message, category, *rest, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            if sys.stderr.isatty():
                click.echo("\r\033[K", nl=False, err=True)  # wipe the progress bar
            click.echo(f"warning: {message}", err=True)

    try:
        with warnings.catch_warnings(action="always", category=ModelWarning):
            warnings.showwarning = show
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
