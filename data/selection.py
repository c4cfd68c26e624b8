"""Which rows of a table belong to a series, or to each of its strata."""

from epitwin.base.errors import ModelError
from epitwin.base.names import stem
from epitwin.data import describing
from epitwin.data.body import Body, Columns
from epitwin.data.headers import only_column
from epitwin.data.labels import Part, RowsAre, divided, resembled
from epitwin.data.layouts import Source, Wanted


def rows_of(
    source: Source, body: Body, time_columns: Columns, rows_are: RowsAre, notes: list[str]
) -> tuple[list[Part], str]:
    """The rows of a source, by stratum if they have the labels; and that division in words."""
    rows = list(range(len(body.rows)))
    others = [i for i in range(len(body.header)) if i not in (*time_columns, *body.value_columns)]
    chosen = [only_column(name, body.header) for name in body.options.where]
    if source.row_label:
        column, label = source.row_label
        rows = [row for row in rows if body.rows[row].cells[column] == label]
        if not rows:
            raise ModelError(f"--where leaves no row '{label}'. Give one or the other.")
        chosen.append(column)
    if source.strata:
        return [Part(source.strata, rows)], ""
    kept = [body.rows[row] for row in rows]
    division = divided(source.wanted.strata, body.header, kept, others, chosen, rows_are)
    notes += division.notes
    if not division.parts:
        notes += _on_one_stratum(
            source.wanted, [source.wanted.heading, *body.options.where.values()]
        )
        return [Part((), rows)], ""
    parts = [part._replace(rows=[rows[i] for i in part.rows]) for part in division.parts]
    return parts, f" by stratum ({describing.some_of([part.label for part in parts])})"


def _on_one_stratum(wanted: Wanted, names: list[str]) -> list[str]:
    """A note, if the counts for all strata were chosen by a name that is like one stratum's."""
    return [
        f"the counts of '{name}' are taken for the total of all strata. If they are those of "
        f"{label}, observe that stratum, as in {stem(wanted.name)}[{label}]."
        for name in names
        if name != wanted.name and (label := resembled(name, wanted.strata))
    ]
