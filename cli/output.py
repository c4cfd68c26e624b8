"""Printing results and writing them to files."""

import json
import shlex
import sys
from pathlib import Path
from typing import Any

import click

from ..model.errors import ModelError


def show(result: Any, as_json: bool) -> None:
    click.echo(json.dumps(result.to_dict(), allow_nan=False) if as_json else str(result))


def note(message: str) -> None:
    click.echo(message, err=True)


def check_targets(
    file: str | None = None, folder: str | None = None, plot: str | None = None
) -> None:
    """Refuse a place that cannot be written to before the work is done, and not after."""
    from ..model.files import check_writable
    from ..model.presentation import check_picture

    if plot is not None:
        check_picture(plot)
    for path, is_folder in ((file, False), (plot, False), (folder, True)):
        if path is not None:
            check_writable(path, is_folder)


def write_table(result: Any, path: str | None) -> None:
    """To a CSV or JSON file by its name, or as CSV to standard output."""
    from ..model.files import whole_file
    from ..model.presentation import write_csv

    if path is None:
        write_csv(result.to_frame(), sys.stdout)
        return
    suffix = Path(path).suffix.lower()
    if suffix in (".xlsx", ".xls", ".parquet"):
        raise ModelError(f"cannot write {path}: results are saved as .csv or .json.")
    with whole_file(path) as draft:
        if suffix == ".json":
            draft.write_text(json.dumps(result.to_dict(), allow_nan=False), encoding="utf-8")
        else:
            write_csv(result.to_frame(), draft)
    note(f"Wrote {path}")


def write_plot(result: Any, path: str | None) -> None:
    from ..model.presentation import save_plot

    if path is not None:
        save_plot(result, path)
        note(f"Wrote {path}")


def write_report(result: Any, folder: str) -> None:
    words = ["epitwin", *click.get_current_context().obj]
    if not any(word.partition("=")[0] == "--seed" for word in words):
        words += ["--seed", str(result.seed)]
    result.save(folder, command=shlex.join(words))
    note(f"Wrote {Path(folder) / 'report.html'}")
