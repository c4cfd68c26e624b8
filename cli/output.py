"""Printing results and writing them to files."""

import json
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import click

from epitwin.base.errors import ModelError, brief
from epitwin.base.files import check_writable, whole_file

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

POSTPONED = "epitwin.postponed"  # a key in the data that click shares among contexts


class Answer(Protocol):
    """The result of any question."""

    def to_dict(self) -> dict[str, Any]: ...

    def to_frame(self) -> "DataFrame": ...

    def plot(self, ax: "Axes | None" = None) -> "Axes": ...


class Reporting(Answer, Protocol):
    """A result that has a report."""

    @property
    def seed(self) -> int: ...

    def details(self) -> str: ...

    def save(self, folder: str, command: str | None = None) -> None: ...


def show(result: Answer, as_json: bool) -> None:
    click.echo(json.dumps(result.to_dict(), allow_nan=False) if as_json else str(result))


def show_in_detail(result: Reporting, as_json: bool, verbose: bool) -> None:
    if verbose and not as_json:
        click.echo(result.details())
    else:
        show(result, as_json)


def note(message: str) -> None:
    click.echo(message, err=True)


def check_targets(
    file: str | None = None, folder: str | None = None, plot: str | None = None
) -> None:
    """Refuse a place that cannot be written to before the work is done, and not after."""
    from epitwin.display.plots import check_picture

    if plot is not None:
        check_picture(plot)
    for path in (file, plot):
        if path is not None:
            check_writable(path, is_folder=False)
    if folder is not None:
        check_writable(folder, is_folder=True)


def print_table(result: Answer) -> None:
    from epitwin.display.spreadsheets import write_csv

    write_csv(result.to_frame(), sys.stdout)


def write_table(result: Answer, path: str) -> None:
    """As JSON if the file's name says so, and otherwise as CSV."""
    from epitwin.display.spreadsheets import write_csv

    suffix = Path(path).suffix.lower()
    if suffix in (".xlsx", ".xls", ".parquet"):
        raise ModelError(f"cannot write {path}: results are saved as .csv or .json.")
    with whole_file(path) as draft:
        if suffix == ".json":
            draft.write_text(json.dumps(result.to_dict(), allow_nan=False), encoding="utf-8")
        else:
            write_csv(result.to_frame(), draft)
    note(f"Wrote {path}")


@contextmanager
def _postponing_failure(path: str | Path) -> Iterator[None]:
    """A picture or report that cannot be made is an error, but only after the result is out."""
    meta = click.get_current_context().meta
    try:
        yield
    except BrokenPipeError:
        pass
    except ModelError as error:
        meta[POSTPONED] = error
    except Exception as error:  # Matplotlib fails in many ways, even on import
        meta[POSTPONED] = ModelError(
            f"cannot draw {path} ({brief(error)}). Check your installation of Matplotlib, and "
            "any matplotlibrc file."
        )
    else:
        note(f"Wrote {path}")


def raise_postponed() -> None:
    error = click.get_current_context().meta.get(POSTPONED)
    if error:
        raise error


def write_plot(result: Answer, path: str | None) -> None:
    from epitwin.display.plots import save_plot

    if path is not None:
        with _postponing_failure(path):
            save_plot(result, path)


def write_report(result: Reporting, folder: str) -> None:
    """The report shows the command line that would repeat it."""
    words = ["epitwin", *click.get_current_context().obj]
    if not any(word.partition("=")[0] == "--seed" for word in words):
        words += ["--seed", str(result.seed)]
    with _postponing_failure(Path(folder) / "report.html"):
        result.save(folder, command=shlex.join(words))
