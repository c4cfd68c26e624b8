"""A table of a simulator's runs, with a row for each run and time, as an array of counts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from epitwin.base import limits
from epitwin.base.errors import ModelError, brief, hint, warn
from epitwin.data.cells import Cell, decimal_mark, is_missing, read_numbers
from epitwin.data.counts import written_numbers
from epitwin.data.headers import header_and_rows, only_column, rows_where
from epitwin.data.labels import rows_labelled
from epitwin.data.options import TableOptions
from epitwin.data.remarks import is_remark, is_total
from epitwin.data.run_columns import RunColumns, Wanted, find_columns, header_position
from epitwin.data.tables import (
    OtherTable,
    Table,
    frame_cell,
    frame_header,
    read_table,
    with_index_as_columns,
)
from epitwin.data.times import check_none_before_the_start, model_times, read_times

if TYPE_CHECKING:
    import pandas as pd

TIME_DIGITS = 10  # times that agree to so many digits of the last time are one
_NEARLY_WHOLE = 1e-6  # as a share times the size may be
_NUMERIC_KINDS = "iuf"  # NumPy's codes for signed, unsigned and float

_Column = Sequence[str] | np.ndarray  # the text of its cells, or numbers that need no reading


@dataclass(frozen=True, eq=False)
class Runs:
    """Two or more runs, seen at the same times, though some may stop before the last."""

    labels: list[str]  # of the runs
    times: np.ndarray
    names: tuple[str, ...]  # of the compartments
    counts: np.ndarray  # (runs, times, names). A run that has stopped keeps its last counts
    lengths: np.ndarray  # at how many of the times each run was seen
    passed_over: tuple[str, ...]  # the headers of the other columns
    sheet: str  # of a workbook


@dataclass(frozen=True, eq=False)
class _Body:
    """The rows of data, column by column."""

    header: list[str]
    lines: Sequence[int]
    columns: Sequence[_Column]
    separator: str = ""
    sheet: str = ""

    def texts(self, column: int) -> Sequence[str]:
        cells = self.columns[column]
        return list(map(frame_cell, cells.tolist())) if isinstance(cells, np.ndarray) else cells

    def cells(self, column: int) -> list[Cell]:
        return list(zip(self.lines, self.texts(column), strict=True))

    def taken(self, rows: list[int]) -> "_Body":
        columns = [
            cells[rows] if isinstance(cells, np.ndarray) else [cells[row] for row in rows]
            for cells in self.columns
        ]
        return replace(self, lines=[self.lines[row] for row in rows], columns=columns)


def read_runs(
    source: "Path | pd.DataFrame", wanted: Wanted, time_unit: str, options: TableOptions
) -> Runs:
    """The runs in a file or a DataFrame, whose rows may be in any order."""
    if isinstance(source, Path):
        interpret = partial(_table_runs, wanted=wanted, time_unit=time_unit, options=options)
        return read_table(source, interpret, options.sheet, OtherTable)
    body = _frame_body(source)
    for name, label in options.where.items():
        body = body.taken(rows_labelled(label, body.texts(only_column(name, body.header)), name))
    return _runs(body, find_columns(body.header, wanted), wanted, time_unit, options)


def _frame_body(frame: "pd.DataFrame") -> _Body:
    """Numbers stay numbers, since as text a large frame would take twenty times the memory."""
    frame = with_index_as_columns(frame)
    columns: list[_Column] = []
    for _, series in frame.items():
        values = series.to_numpy()
        if values.dtype.kind in _NUMERIC_KINDS:
            columns.append(values)
        else:
            columns.append(list(map(frame_cell, series.astype(object))))
    return _Body(frame_header(frame), range(2, len(frame) + 2), columns)


def _table_runs(table: Table, wanted: Wanted, time_unit: str, options: TableOptions) -> Runs:
    header, rows = header_and_rows(table, header_position(table.rows, wanted))
    found = find_columns(header, wanted)
    count_columns = list(found.counts.values())
    rows = [
        row
        for row in rows_where(options.where, header, rows)
        if not is_remark(row.cells, [found.time], count_columns)
    ]
    if rows and is_total(rows[-1].cells[found.run]):
        rows.pop()
    columns = [[row.cells[column] for row in rows] for column in range(len(header))]
    body = _Body(header, [row.line for row in rows], columns, table.separator, table.sheet)
    return _runs(body, found, wanted, time_unit, options)


def _runs(
    body: _Body, found: RunColumns, wanted: Wanted, time_unit: str, options: TableOptions
) -> Runs:
    if not body.lines:
        raise ModelError("it has a header but no rows of data.")
    labels, run_of_row = _labels(body, found.run)
    time_of_row, counts = _times_and_counts(body, found, time_unit, options)
    counts = _whole_counts(counts, body, found)
    times, step_of_row = np.unique(time_of_row, return_inverse=True)
    order = np.lexsort((step_of_row, run_of_row))
    rows = _Rows(labels, times, run_of_row[order], step_of_row[order], order)
    rows.check_no_repeats(body.lines)
    rows.check_shared_times()
    if not wanted.renamed:
        _check_no_unknown_counts(body, found, wanted, rows, options)
    if len(labels) * len(times) * len(found.counts) > limits.OUTPUT_VALUES:
        raise ModelError(
            f"its runs and times make more than {limits.OUTPUT_VALUES:,} counts. Keep fewer times."
        )
    return Runs(
        labels=labels,
        times=times,
        names=tuple(found.counts),
        counts=counts[rows.grid()],
        lengths=rows.lengths(),
        passed_over=tuple(body.header[column] for column in found.unused if body.header[column]),
        sheet=body.sheet,
    )


def _labels(body: _Body, column: int) -> tuple[list[str], np.ndarray]:
    """The runs' labels, in an order that owes nothing to that of the rows, and each row's run."""
    texts = body.texts(column)
    labels = sorted(set(texts), key=lambda label: (len(label), label))
    for label in filter(is_missing, labels):
        raise ModelError(f"line {body.lines[texts.index(label)]} has no run. Fill it in.")
    if len(labels) == 1:
        raise ModelError(
            "it has only one run, which cannot show how a simulator's runs vary. Give some "
            f"hundreds, each with its own seed and its own label under '{body.header[column]}'."
        )
    numbers = {label: number for number, label in enumerate(labels)}
    return labels, np.array([numbers[text] for text in texts])


def _times_and_counts(
    body: _Body, found: RunColumns, time_unit: str, options: TableOptions
) -> tuple[np.ndarray, np.ndarray]:
    """Of each row. A time that many rows share is read once."""
    first_lines: dict[str, int] = {}
    time_texts = body.texts(found.time)
    for line, text in zip(body.lines, time_texts, strict=True):
        first_lines.setdefault(text, line)
    time_cells = [(line, text) for text, line in first_lines.items()]

    counts = np.empty((len(body.lines), len(found.counts)))
    as_text = []
    count_cells = []
    for place, column in enumerate(found.counts.values()):
        if isinstance(body.columns[column], np.ndarray):
            counts[:, place] = body.columns[column]
        else:
            as_text.append(place)
            count_cells += body.cells(column)
    mark = decimal_mark(written_numbers(count_cells + time_cells), options.decimal, body.separator)
    values = read_numbers(count_cells, mark, body.separator)
    # A simulator's times are in the model's unit, whatever their heading.
    written = read_times(time_cells, "", time_unit, replace(options, decimal=mark))
    times, _ = model_times(written, time_unit, options.origin)
    for note in written.reading.notes:
        warn(note)
    counts[:, as_text] = values.reshape(len(as_text), len(counts)).T

    times = _without_rounding_error(times)
    check_none_before_the_start(times)
    if times.max() == 0:
        raise ModelError("it has only the start, t = 0. Add rows for later times.")
    time_of_text = dict(zip(first_lines, times.tolist(), strict=True))
    return np.array([time_of_text[text] for text in time_texts]), counts


def _without_rounding_error(times: np.ndarray) -> np.ndarray:
    """Three steps of 0.1 come to 0.30000000000000004, which means 0.3."""
    decimals = TIME_DIGITS - math.ceil(math.log10(abs(times).max() or 1))
    return np.array([round(time, decimals) + 0.0 for time in times.tolist()])


def _whole_counts(counts: np.ndarray, body: _Body, found: RunColumns) -> np.ndarray:
    """Refuse whatever is not a number of individuals."""

    def refuse(is_wrong: np.ndarray, problem: str) -> None:
        if is_wrong.any():
            row, place = np.argwhere(is_wrong)[0]
            heading = body.header[list(found.counts.values())[place]]
            value = counts[row, place]
            held = "no count" if np.isnan(value) else f"{value:,.12g}"
            raise ModelError(f"line {body.lines[row]} has {held} under '{heading}'{problem}")

    refuse(
        np.isnan(counts),
        ". Leaving it out could bias the test. Fill it in, or drop that time or column.",
    )
    refuse(counts < -_NEARLY_WHOLE, ", but a count cannot be negative. Mend the simulator.")
    refuse(counts > limits.COUNT, ", which is too large for a count. Mend it.")
    whole = counts.round()
    if counts.max() <= 1:
        advice = "These look like proportions: multiply them by the size of the population."
    else:
        advice = "Give numbers of individuals, and round them if the simulator's are continuous."
    refuse(abs(counts - whole) > _NEARLY_WHOLE, f", which is not a whole number. {advice}")
    return abs(whole)  # -0.0 would not be the same as 0.0, byte for byte


@dataclass(frozen=True, eq=False)
class _Rows:
    """The rows in order of run, and then of time."""

    labels: list[str]
    times: np.ndarray  # every time that any run has
    run: np.ndarray  # of each row, as a position in `labels`
    step: np.ndarray  # and in `times`
    source: np.ndarray  # where each row stands in the table

    def lengths(self) -> np.ndarray:
        return np.bincount(self.run)

    def _first_rows(self) -> np.ndarray:
        return np.searchsorted(self.run, np.arange(len(self.labels)))

    def check_no_repeats(self, lines: Sequence[int]) -> None:
        repeats = np.flatnonzero((np.diff(self.run) == 0) & (np.diff(self.step) == 0))
        if len(repeats) > 0:
            row = repeats[0]
            raise ModelError(
                f"lines {lines[self.source[row]]} and {lines[self.source[row + 1]]} are both run "
                f"{brief(self.labels[self.run[row]])} at t = {self.times[self.step[row]]:,.10g}. "
                "Keep one row for each run and time, and give each run a label of its own."
            )

    def check_shared_times(self) -> None:
        """A run may stop early, but may not skip a time that another has."""
        expected = np.arange(len(self.run)) - self._first_rows()[self.run]
        skips = np.flatnonzero(self.step != expected)
        if len(skips) == 0:
            return
        skipped = expected[skips[0]]
        lacking = self.labels[self.run[skips[0]]]
        having = self.labels[self.run[np.argmax(self.step == skipped)]]
        raise ModelError(
            f"run {brief(lacking)} has no row at t = {self.times[skipped]:,.10g}, though run "
            f"{brief(having)} has. Record every run at the same times. If there is a row for each "
            "event, choose some times, and keep each run's latest counts at each of them."
        )

    def grid(self) -> np.ndarray:
        """The table's row for each run and time. After a run stops, it is the run's last."""
        steps = np.minimum(np.arange(len(self.times)), self.lengths()[:, None] - 1)
        return self.source[self._first_rows()[:, None] + steps]

    def could_be_counts(self, values: np.ndarray) -> bool:
        """Whole numbers that change within runs and differ between them, unlike a seed or a step.

        Nor are they the numbers of the rows, which are all different.
        """
        if not np.isfinite(values).all() or (values % 1).any():
            return False
        in_order = values[self.source]
        changes = (np.diff(in_order) != 0) & (np.diff(self.run) == 0)
        at_each_time = np.empty(len(self.times))
        at_each_time[self.step] = in_order
        differs = in_order != at_each_time[self.step]
        return bool(changes.any() and differs.any() and len(np.unique(values)) < len(values))


def _check_no_unknown_counts(
    body: _Body, found: RunColumns, wanted: Wanted, rows: _Rows, options: TableOptions
) -> None:
    """Such a column may be a misspelt compartment, or a sign that the model is the wrong one."""
    known = {"", *wanted.compartments, *wanted.others}
    for column in found.unused:
        heading = body.header[column]
        if heading in known:
            continue
        try:
            values = read_numbers(body.cells(column), options.decimal, body.separator)
        except ModelError:  # it holds words
            continue
        if rows.could_be_counts(values):
            name, used = next(iter(found.counts.items()))
            raise ModelError(
                f"unknown column '{brief(heading)}', which holds counts but is no compartment of "
                f"the model. {hint(heading, wanted.compartments)} If it is one, say so with "
                f"--observe NAME={brief(heading)}. If not, remove it, or name a column that is, as "
                f"in --observe {name}={body.header[used]}, and unknown ones are passed over."
            )
