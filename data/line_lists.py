"""A table with a row for each case."""

import re
from dataclasses import replace

import numpy as np

from epitwin.base.errors import ModelError
from epitwin.data import describing
from epitwin.data.body import Body
from epitwin.data.case_counts import cases_in
from epitwin.data.cells import is_missing, is_numbering
from epitwin.data.dates import COMPACT
from epitwin.data.headers import columns_headed, rows_where
from epitwin.data.labels import RowsAre, resembled
from epitwin.data.layouts import Layout
from epitwin.data.remarks import is_remark, is_total
from epitwin.data.selection import rows_of
from epitwin.data.series import Observed, Reading
from epitwin.data.tables import Row
from epitwin.data.time_words import mentions, names_rows, unit_of
from epitwin.data.times import is_time

_NUMBER = re.compile(r"[0-9]+(?:\.[0-9]*)?")
_SPREADSHEET_DAY = re.compile(r"4[0-9]{4}")  # from 2009 to 2036
_COUNT_WORDS = "cases|counts?$|^anzahl|f[aä]e?lle$|casos|^n$|^number$|^freq|^total$"


def is_a_line_list(layout: Layout, body: Body) -> bool:
    """It is one if what is observed is itself a column of times."""
    if layout.was_wide:
        return False
    named = columns_headed(body.options.time, body.header) if body.options.time else []
    of_times = [
        source
        for source in layout.sources
        if source.column in named or _has_times_of_cases(body, source.column)
    ]
    for source in layout.sources if of_times else []:
        if source not in of_times or not source.wanted.is_incidence:
            raise ModelError(
                f"'{body.header[of_times[0].column]}' is a column of times, so each row would be "
                f"one case, which gives no count of {source.wanted.name}. Observe only "
                "transitions by their dates, or name columns of counts."
            )
    return bool(of_times)


def _has_times_of_cases(body: Body, column: int) -> bool:
    """Numbers could as well be counts, so they need their form or their heading to show it."""
    heading = body.header[column]
    if not body.mostly(column, _NUMBER):
        return body.has_dates(column)
    if body.mostly(column, _SPREADSHEET_DAY):
        return mentions(heading, "onset|^date|date$") and not mentions(heading, "todate")
    if body.mostly(column, COMPACT) and body.has_dates(column):
        return True
    return _names_onsets(heading) and not _has_times_of_counts(body)


def _names_onsets(heading: str) -> bool:
    return mentions(heading, "onset") and unit_of(heading) is not None


def _has_times_of_counts(body: Body) -> bool:
    """Whether another column could be the times: by --time, by its place, or by its dates."""
    others = [column for column in range(len(body.header)) if column not in body.value_columns]
    if body.options.time or (0 in others and body.mostly(0) and not names_rows(body.header[0])):
        return True
    dated = filter(body.has_dates, others)
    return any(len({row.cells[column] for row in body.rows}) == len(body.rows) for column in dated)


def doubts_on_counts(layout: Layout, body: Body) -> list[str]:
    """For a table that is not taken for a line list, though it is headed as one."""
    headings = [] if body.options.time else [body.header[each.column] for each in layout.sources]
    return [
        f"the numbers under '{heading}' are taken for counts. If each is the time of one case, "
        f"give --time {heading}; if not, name the column of times with --time."
        for heading in filter(_names_onsets, headings)
    ]


def read_cases(layout: Layout, body: Body, period: float | None) -> Reading:
    if body.options.cumulative:
        raise ModelError("each of its rows is one case, so leave out --cumulative.")
    notes = _on_counts(body)
    every_stratum = replace(body, rows=_rows_of_every_stratum(layout, body))
    kept_lines = {row.line for row in body.rows}
    bodies = []
    columns = []
    for source in layout.sources:
        bodies.append(_with_a_time(every_stratum, source.column, notes))
        columns.append(bodies[-1].times((source.column,)))
        notes += columns[-1].reading.notes
    cases = cases_in(columns, body.time_unit, body.options.origin, period)
    ends, since, places = cases.ends, cases.beginnings, cases.rows()

    series: list[Observed] = []
    phrases = []
    for source, own_body, t in zip(layout.sources, bodies, cases.times, strict=True):
        kept = [i for i, row in enumerate(own_body.rows) if row.line in kept_lines]
        if not kept:
            raise ModelError(f"--where leaves no row with a time under '{source.wanted.heading}'.")
        chosen = replace(own_body, rows=[own_body.rows[i] for i in kept])
        parts, by = rows_of(source, chosen, (), RowsAre.CASES, notes)
        own = []
        for strata, rows, _ in parts:
            counts = cases.counted(t[kept][rows])
            own.append(Observed(source.wanted, strata, ends, counts, counts, places, since))
        total = describing.counted(sum(len(part.rows) for part in parts), "row")
        what = describing.counts_in_words(own, body.time_unit, is_cumulative=False)
        phrases.append(f"{what} from {total} of one case each{by}")
        series += own

    place = describing.columns_in_words([body.header[source.column] for source in layout.sources])
    remarks = [describing.times_in_words(columns[0], place, ends, body.time_unit)]
    if not np.isclose(ends[-1] - since[-1], cases.period):
        remarks.append("the last period ends with the last case")
    span = describing.span_in_words(columns[0], body.time_unit)
    line = describing.in_one_line(phrases, body.options.where, span, remarks)
    return Reading(series, cases.calendar, line, notes)


def _rows_of_every_stratum(layout: Layout, body: Body) -> list[Row]:
    """Strata share one outbreak, and so its periods. Another label may name another outbreak."""
    others = {
        name: label
        for name, label in body.options.where.items()
        if not any(resembled(label, source.wanted.strata) for source in layout.sources)
    }
    return rows_where(others, layout.header, layout.rows)


def _on_counts(body: Body) -> list[str]:
    """A note, if a column seems to say how many cases each row stands for."""
    for column, heading in enumerate(body.header):
        if column in body.value_columns or not mentions(heading, _COUNT_WORDS):
            continue
        texts = [row.cells[column] for row in body.rows]
        is_an_id = is_numbering(texts) or (names_rows(heading) and len(set(texts)) == len(texts))
        if body.mostly(column, _NUMBER) and set(texts) - {"1", "1.0", ""} and not is_an_id:
            return [
                f"each row is counted as one case, though '{heading}' seems to hold counts. If it "
                "does, observe that column, with one row for each time and stratum."
            ]
    return []


def _with_a_time(body: Body, column: int, notes: list[str]) -> Body:
    """The cases that have one in this column."""
    rows = []
    undated = []
    for row in body.rows:
        text = row.cells[column]
        first, *others = list(filter(None, row.cells)) or [""]
        is_note = not others and is_remark([first], [0], [])
        if is_note or (is_total(first) and not is_time(text)):
            continue
        if is_missing(text) or text.casefold() == "unknown":
            undated.append(row.line)
        else:
            rows.append(row)
    if not rows:
        raise ModelError(f"no row has a time under '{body.header[column]}'.")
    if undated:
        notes.append(
            f"rows with no time under '{body.header[column]}' are not counted: "
            f"{len(undated):,} of them, of which the first is line {undated[0]}."
        )
    return replace(body, rows=rows)
