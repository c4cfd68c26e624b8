"""A table with a row for each pair of people, or for each contact, as a graph."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, NamedTuple
from unicodedata import normalize

from epitwin.base.errors import ModelError, brief, warn
from epitwin.data.cells import folded, is_number, is_uncomputed, read_numbers, remedy
from epitwin.data.contacts.columns import Columns, find_columns
from epitwin.data.contacts.headers import header_and_rows, people_by_heading
from epitwin.data.contacts.signs import plainly_spelt
from epitwin.data.describing import counted
from epitwin.data.tables import OtherTable, Row, Table

if TYPE_CHECKING:
    import networkx as nx

_TOP_ROWS = 10  # among which a header is looked for
_NOBODY = {"n/a", "#n/a", "null", "none", "<na>", "unknown", "missing", "?", "-"}  # in any case
_NOBODY_AS_SPELT = {"NA", "NaN", "nan"}  # since Na and Nan are names


class ReadGraph(NamedTuple):
    graph: "nx.Graph"
    source: str  # what its edges were made from, in words


class _Contact(NamedTuple):
    line: int
    first: str
    second: str
    weight: str  # as written, or empty


def list_graph(table: Table) -> ReadGraph:
    """An undirected graph, with its people in the order that they first appear."""
    try:
        header, rows = header_and_rows(table.rows)
        graph, source = graph_of_rows(rows, find_columns(header, rows), table.separator)
    except ModelError as error:
        if _looks_like_a_list(table):
            raise
        raise OtherTable(str(error)) from None
    return ReadGraph(graph, f"sheet {table.sheet}: {source}" if table.sheet else source)


def _looks_like_a_list(table: Table) -> bool:
    """Such a sheet may be the one that is meant, though it has a fault."""
    has_header = any(
        people_by_heading(list(map(folded, cells))) for _, cells in table.rows[:_TOP_ROWS]
    )
    return has_header or any(is_uncomputed(cell) for _, cells in table.rows for cell in cells)


def graph_of_rows(rows: list[Row], columns: Columns, separator: str = "") -> ReadGraph:
    import networkx as nx

    names = _names({cells[i] for _, cells in rows for i in columns.people if i < len(cells)})
    people: dict[str, None] = {}
    contacts = []
    for row in rows:
        named = _people(row, columns, names)
        people.update(dict.fromkeys(named))
        if len(named) == 2:
            contacts.append(_Contact(row.line, named[0], named[1], _weight_cell(row, columns)))
    _warn_of_similar_names(people)

    graph = nx.Graph()
    graph.add_nodes_from(people)
    weights = _weights(contacts, separator)
    where = f"in columns {columns.name(columns.people[0])} and {columns.name(columns.people[1])}"
    is_weighted = any(contact.weight for contact in contacts)
    by = f"column {columns.name(columns.weight or 0)}"
    if columns.is_timed:
        graph.add_weighted_edges_from(_summed(contacts, weights))
        how = f"the sum of {by}" if is_weighted else "its number of contacts"
        source = f"{counted(len(contacts), 'timed contact')} {where}, each pair weighted by {how}"
        return ReadGraph(graph, source)
    edges, repeats = _once_each(contacts, weights)
    graph.add_weighted_edges_from(edges)
    source = f"{counted(len(contacts), 'row')} {where}, "
    source += f"weighted by {by}" if is_weighted else "with equal weights"
    if repeats:
        source += f"; a repeated pair counts once ({counted(repeats, 'row')} merged)"
    return ReadGraph(graph, source)


def _names(cells: Collection[str]) -> dict[str, str]:
    """For each spelling, the person's name, which is empty for a sign that there is nobody."""
    has_plain_numbers = any(map(str.isdigit, cells))
    names = {cell: plainly_spelt(cell) if has_plain_numbers else cell for cell in cells}
    if cell := min(filter(is_uncomputed, cells), default=""):
        raise ModelError(f"it has '{brief(cell)}' where a person should be. {remedy(cell, '')}")
    gaps = {cell for cell in cells if cell in _NOBODY_AS_SPELT or cell.casefold() in _NOBODY}
    if any(re.fullmatch("[A-Z]{2}", name) for name in cells if name != "NA"):
        gaps.discard("NA")  # initials, or the code of a country
    for gap in sorted(gaps):
        warn(f"'{gap}' in the edge list is taken for a gap, and not for a person.")
        names[gap] = ""
    return names


def _people(row: Row, columns: Columns, names: dict[str, str]) -> list[str]:
    """Two, or fewer if the row lists somebody without a contact."""
    line, cells = row
    first, second = columns.people
    if second < len(cells) <= columns.width and cells[first] and cells[second]:
        return [name for name in (names[cells[first]], names[cells[second]]) if name]
    has_lead = columns.is_timed or columns.is_numbered
    if len(cells) == first + 1 and not columns.is_timed:
        person = cells[first]
    elif len(cells) == 1 and not (has_lead and is_number(cells[0])):
        person = cells[0]
    else:
        raise ModelError(
            f"line {line} must have two people, and perhaps a weight. "
            "If each row lists all of somebody's contacts, end the file's name in .adjlist."
        )
    if not is_number(person):
        warn(f"line {line} of the edge list, '{brief(person)}', is taken for a lone node.")
    name = names.get(person, person)
    return [name] if name else []


def _weight_cell(row: Row, columns: Columns) -> str:
    if columns.weight is None or columns.weight >= len(row.cells):
        return ""
    return row.cells[columns.weight]


def _weights(contacts: list[_Contact], separator: str) -> list[float]:
    """If no row has a weight, each is 1. Otherwise every row needs one."""
    if not any(contact.weight for contact in contacts):
        return [1.0] * len(contacts)
    cells = [(contact.line, contact.weight) for contact in contacts]
    weights = read_numbers(cells, decimal=None, separator=separator).tolist()
    for contact, weight in zip(contacts, weights, strict=True):
        if not weight >= 0:  # written so that a gap, which is nan, is wrong
            raise ModelError(
                f"line {contact.line} needs a weight of 0 or more, as the others have."
            )
    return weights


_Edge = tuple[str, str, float]


def _pair(contact: _Contact) -> tuple[str, str]:
    """The same whichever of them comes first."""
    _, first, second, _ = contact
    return (first, second) if first < second else (second, first)


def _summed(contacts: list[_Contact], weights: list[float]) -> list[_Edge]:
    totals: dict[tuple[str, str], float] = {}
    for pair, weight in zip(map(_pair, contacts), weights, strict=True):
        totals[pair] = totals.get(pair, 0) + weight
    return [(*pair, total) for pair, total in totals.items()]


def _once_each(contacts: list[_Contact], weights: list[float]) -> tuple[list[_Edge], int]:
    """An edge for each pair, and the number of rows that repeat one. They must agree."""
    firsts: dict[tuple[str, str], int] = {}
    for position, contact in enumerate(contacts):
        first = firsts.setdefault(_pair(contact), position)
        if weights[first] != weights[position] and contact.first != contact.second:
            raise ModelError(
                f"lines {contacts[first].line} and {contact.line} give {brief(contact.first)} and "
                f"{brief(contact.second)} different weights. Keep one row for each pair. If they "
                "are timed contacts, put the time first, under the header t,i,j or t,i,j,weight."
            )
    repeats = len(contacts) - len(firsts)
    if repeats:
        _warn_of_repeats(contacts)
    return [(*pair, weights[first]) for pair, first in firsts.items()], repeats


def _warn_of_repeats(contacts: list[_Contact]) -> None:
    """A pair that is listed once each way is usual, and is no repeat."""
    rows = Counter((each.first, each.second) for each in contacts if each.first != each.second)
    for (first, second), count in rows.most_common(1):
        if count > 1:
            warn(
                f"the edge list has {brief(first)} and {brief(second)} on {count:,} rows, but a "
                "repeated pair counts once. To weigh a pair more, give it one row and a weight."
            )


def _warn_of_similar_names(people: Iterable[str]) -> None:
    """Names that differ only in case, spacing, punctuation or leading zeros may be meant as one."""
    first_spellings: dict[tuple[bool, str], str] = {}
    for name in people:
        if name.isdigit() or is_number(name):
            key = True, name.lstrip("0")
        else:
            key = False, folded(normalize("NFKC", name))
        first = first_spellings.setdefault(key, name)
        if first != name:
            warn(
                f"'{brief(first)}' and '{brief(name)}' are two nodes. If they are one, "
                "spell it one way."
            )
