"""A table with a row for each time, or for each time and label."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from epitwin.base.errors import ModelError, brief
from epitwin.data import describing
from epitwin.data.body import Body, Columns
from epitwin.data.calendars import MOST_IRREGULAR, irregular_share
from epitwin.data.cells import Cell, decimal_mark, doubts_on_points, unmarked
from epitwin.data.counts import read_values, written_numbers
from epitwin.data.labels import Part, RowsAre, filled_down, label_key
from epitwin.data.layouts import Layout, Source
from epitwin.data.selection import rows_of
from epitwin.data.series import Observed, Reading
from epitwin.data.tables import GroupedTable
from epitwin.data.time_columns import find_times
from epitwin.data.time_words import mentions
from epitwin.data.times import check_none_before_the_start, is_time, model_times
from epitwin.data.yearless import check_numbers

_PLACE_WORDS = "region|place|location|area|country|state|province|county|district|city|site"


def read_rows(layout: Layout, body: Body, separator: str) -> Reading:
    columns, notes = _across(body) if layout.was_wide else find_times(body)
    body = _without_last_total(body.without_remarks(columns), columns)
    time_cells = body.cells(columns)
    cells = {column: body.cells((column,)) for column in sorted(body.value_columns)}
    # The times and the values share a decimal mark.
    numbers = written_numbers([cell for each in (*cells.values(), time_cells) for cell in each])
    mark = decimal_mark(numbers, body.options.decimal, separator)
    for own_cells in [] if body.options.decimal else cells.values():
        notes += doubts_on_points((unmarked(text) for _, text in own_cells), mark)
    body = replace(body, options=replace(body.options, decimal=mark))

    times = body.times(columns)
    notes += check_numbers(body, columns, times)
    t, calendar = model_times(times, body.time_unit, body.options.origin)
    check_none_before_the_start(t)
    notes += times.reading.notes
    rows_are = RowsAre.REPEATED_TIMES if len(times.distinct) < len(t) else RowsAre.DISTINCT_TIMES
    labels = _labels(body, columns)

    def observed(source: Source, part: Part) -> Observed:
        rows = _in_order(part.rows, t, time_cells, body, columns)
        for heading, texts in labels:
            notes.extend(_on_turns(rows, t, heading, texts))
        lows, highs = read_values([cells[source.column][row] for row in rows], mark)
        places = [time_cells[row] for row in rows]
        return Observed(source.wanted, part.strata, t[rows], lows, highs, places)

    series: list[Observed] = []
    phrases = []
    for _, group in groupby(layout.sources, lambda source: source.wanted.name):
        sources = list(group)
        own = []
        for source in sources:
            parts, by = rows_of(source, body, columns, rows_are, notes)
            own += [observed(source, part) for part in parts]
        counts = describing.counts_in_words(own, body.time_unit, bool(body.options.cumulative))
        phrases.append(f"{counts}{_from_where(sources, layout)}{by}")
        series += own

    headings = [body.header[column] for column in columns]
    place = "the header" if layout.was_wide else describing.columns_in_words(headings)
    remarks = [describing.times_in_words(times, place, t, body.time_unit)]
    remarks += describing.gaps_in_words(series)
    span = describing.span_in_words(times, body.time_unit)
    return Reading(
        series, calendar, describing.in_one_line(phrases, body.options.where, span, remarks), notes
    )


def _across(body: Body) -> tuple[Columns, list[str]]:
    """Where the times of a wide table are once it is long, and any doubt about their unit."""
    column = len(body.header) - 2
    if body.header[column] or body.spells_times(column):
        return (column,), []
    note = (
        "the numbers across the top are taken for times in the model's unit. "
        "Name their unit with --time, as in --time week."
    )
    return (column,), [note]


def _without_last_total(body: Body, columns: Columns) -> Body:
    """A total may have no label at all."""
    if len(body.rows) < 3 or any(body.rows[-1].cells[column] for column in columns):
        return body
    try:
        sums = [read_values(body.cells((i,)), body.options.decimal)[0] for i in body.value_columns]
    except ModelError:
        return body
    with np.errstate(over="ignore", invalid="ignore"):
        is_total = all(np.isclose(np.nansum(values[:-1]), values[-1]) for values in sums)
    return replace(body, rows=body.rows[:-1]) if is_total else body


def _from_where(sources: list[Source], layout: Layout) -> str:
    if not layout.was_wide:
        headings = [layout.header[source.column] for source in sources]
        return f" from {describing.columns_in_words(headings)}"
    if sources[0].row_label:
        return f" from row {sources[0].row_label[1]}"
    first, last = layout.rows[0], layout.rows[-1]
    return f" from row {first.cells[0]}" if first.line == last.line and first.cells[:-2] else ""


def _in_order(
    rows: list[int], t: np.ndarray, time_cells: list[Cell], body: Body, time_columns: Columns
) -> list[int]:
    """From the earliest to the latest. No two may have the same time."""
    ordered = np.array(rows)[np.argsort(t[rows], kind="stable")]
    for tie in np.flatnonzero(np.diff(t[ordered]) == 0)[:1]:
        first, second = ordered[tie : tie + 2].tolist()
        line, text = time_cells[second]
        fault = f"line {line} repeats the time '{text}'."
        if advice := _on_groups(body, first, second, time_columns):
            raise GroupedTable(f"{fault} {advice}")
        raise ModelError(
            f"{fault} Keep one row for each time, or name the columns of times with --time. "
            "If each row is one case, observe the column of their dates."
        )
    return list(ordered.tolist())


def _on_groups(body: Body, first: int, second: int, time_columns: Columns) -> str | None:
    """Advice, if a column of labels tells two rows apart. Words are likelier labels than times."""
    differing = []
    for heading, texts in _labels(body, time_columns):
        labels = [text for text in dict.fromkeys(texts) if text]
        if texts[first] != texts[second] and len(labels) <= max(len(texts) / 2, 2):
            differing.append((is_time(labels[0]), heading, labels))
    if not differing:
        return None
    _, heading, labels = min(differing, key=lambda each: each[0])
    return _choose_one(heading, labels)


def _labels(body: Body, time_columns: Columns) -> list[tuple[str, Sequence[str]]]:
    """The heading and the cells of each column that may tell groups of rows apart."""
    return [
        (heading, filled_down([row.cells[column] for row in body.rows]))
        for column, heading in enumerate(body.header)
        if column not in (*time_columns, *body.value_columns)
    ]


def _on_turns(rows: list[int], t: np.ndarray, heading: str, texts: Sequence[str]) -> list[str]:
    """A note, if rows that are in order of time belong to groups that report on different days."""
    distinct = {texts[row] for row in rows}
    if not 1 < len(distinct) <= len(rows) / 2:
        return []
    keys = {text: label_key(unmarked(text)) for text in distinct}
    groups: dict[str, list[int]] = {}
    for row in rows:
        groups.setdefault(keys[texts[row]], []).append(row)
    turns = sum(keys[texts[a]] != keys[texts[b]] for a, b in pairwise(rows))
    if turns <= len(groups) or "" in groups or mentions(heading, "day|dow|tag$"):
        return []
    are_series = not any(map(is_time, groups)) and all(
        len(own) > 2 and irregular_share(t[own]) <= MOST_IRREGULAR for own in groups.values()
    )
    if not (are_series or mentions(heading, _PLACE_WORDS)):
        return []
    advice = _choose_one(heading, [texts[own[0]] for own in groups.values()])
    return [f"rows with different labels are taken for one series. {advice}"]


def _choose_one(heading: str, labels: list[str]) -> str:
    if not heading:
        return f"It has rows for {describing.some_of(labels)}. Observe one of those as the column."
    return (
        f"It has rows for {describing.some_of(labels)} under '{heading}'. Choose one, as in "
        f"--where {_for_a_shell(f'{heading}={labels[0]}')}, or give the model strata with those "
        "labels."
    )


def _for_a_shell(text: str) -> str:
    return f'"{brief(text)}"' if set(text) & set(" <>()&|;'") else text
