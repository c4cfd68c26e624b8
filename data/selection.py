"""Which rows of a table belong to a series, or to each of its strata."""

from epitwin.base.errors import ModelError
from epitwin.data import describing
from epitwin.data.body import Body, Columns
from epitwin.data.headers import only_column
from epitwin.data.labels import Part, RowsAre, divided
from epitwin.data.layouts import Source


def rows_of(
    source: Source, body: Body, time_columns: Columns, rows_are: RowsAre, notes: list[str]
) -> tuple[list[Part], str]:
    """The rows of a source, by stratum if they have the labels; and that division in words."""
    rows = list(range(len(body.rows)))
    others = [i for i in range(len(body.header)) if i not in (*time_columns, *body.value_columns)]
    if source.row_label:
        column, label = source.row_label
        rows = [row for row in rows if body.rows[row].cells[column] == label]
        if not rows:
            raise ModelError(f"--where leaves no row '{label}'. Give one or the other.")
        others.remove(column)
    if source.strata:
        return [Part(source.strata, rows)], ""
    chosen = [only_column(name, body.header) for name in body.options.where]
    kept = [body.rows[row] for row in rows]
    division = divided(source.wanted.strata, body.header, kept, others, chosen, rows_are)
    notes += division.notes
    if not division.parts:
        return [Part((), rows)], ""
    parts = [part._replace(rows=[rows[i] for i in part.rows]) for part in division.parts]
    return parts, f" by stratum ({describing.some_of([part.label for part in parts])})"
