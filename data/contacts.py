"""Who is in contact with whom, from a NetworkX graph or from an edge list in a file."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from unicodedata import normalize

from epitwin.base.errors import ModelError, brief, number, warn
from epitwin.data.cells import folded, is_number, read_numbers
from epitwin.data.tables import Row, Table, read_table, usual_width

if TYPE_CHECKING:
    import networkx as nx

# For each node in order, the weight of its edge to each neighbour, by the neighbour's position.
Neighbours = dict[Hashable, dict[int, float]]

_COMMENT_STARTS = ("#", "%")
_NODE_HEADINGS = {"source", "target", "from", "to", "node1", "node2", "id1", "id2", "src", "dst"}
_WEIGHT_HEADING = "weight"
_PLAIN_WIDTH = 3  # a row without a header has two nodes and then perhaps a weight


def read_contacts(given: Any) -> Neighbours:
    """From a NetworkX graph, or from a file with two nodes, and perhaps a weight, to a row."""
    if isinstance(given, str) or hasattr(given, "__fspath__"):
        graph = read_table(Path(given), _edge_list_graph)
    elif hasattr(given, "is_directed"):
        graph = given
    else:
        raise ModelError(f"a network is a NetworkX graph or a file, not '{brief(given)}'.")
    neighbours = _neighbours(graph)
    if not any(neighbours.values()):
        raise ModelError("the network has no edge between two different nodes.")
    return neighbours


def _neighbours(graph: "nx.Graph") -> Neighbours:
    """Parallel edges add up. Loops and edges of weight 0 are left out."""
    positions = {node: position for position, node in enumerate(graph)}
    weights: list[dict[int, float]] = [{} for _ in positions]
    both_ways = not graph.is_directed()
    for source, target, given_weight in graph.edges(data="weight", default=1.0):
        weight = number(given_weight, f"the weight between {source} and {target}", 0)
        if source != target and weight > 0:
            i = positions[source]
            j = positions[target]
            weights[i][j] = weights[i].get(j, 0) + weight
            if both_ways:
                weights[j][i] = weights[j].get(i, 0) + weight
    return dict(zip(positions, weights, strict=True))


@dataclass(frozen=True)
class _Columns:
    """Where a row of an edge list has what."""

    ends: list[int]  # of the two nodes
    weight: int | None
    width: int  # the most cells that a row may have


class _Edge(NamedTuple):
    line: int
    ends: list[str]
    weight: str  # as written, or empty


def _edge_list_graph(table: Table) -> "nx.Graph":
    """An undirected graph, with its nodes in the order that they first appear."""
    import networkx as nx

    rows = [row for row in table.rows if not row.cells[0].startswith(_COMMENT_STARTS)]
    rows = _without_titles(rows)
    if not rows:
        raise ModelError("it needs two nodes on each row, and perhaps a weight.")
    header, rows = _header_and_rows(rows)
    columns = _find_columns(header)

    graph = nx.Graph()
    edges = []
    for row in rows:
        if len(row.cells) == 1:
            graph.add_node(_lone_node(row))
        else:
            edge = _edge(row, columns)
            graph.add_nodes_from(edge.ends)
            edges.append(edge)
    for edge, weight in zip(edges, _weights(edges, table.separator), strict=True):
        graph.add_edge(*edge.ends, weight=weight)
    _warn_of_similar_names(graph)
    return graph


def _without_titles(rows: list[Row]) -> list[Row]:
    """From the first row that is all numbers, or as wide as the edges usually are."""
    width = usual_width(row for row in rows if len(row.cells) >= 2)
    for position, row in enumerate(rows):
        if len(row.cells) == width or all(map(is_number, row.cells)):
            return rows[position:]
    return []


def _header_and_rows(rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The folded header, which is empty if there is none, and the rows below."""
    first = rows[0].cells
    below = rows[1:]
    nodes_below = {cell for row in below for cell in row.cells[:2]}
    has_known_node = not nodes_below.isdisjoint(first[:2])
    is_only_edge = not below and len(first) <= 2
    if has_known_node or is_only_edge or all(map(is_number, first)):
        return [], rows

    header = [folded(cell) for cell in first]
    has_usual_heading = _WEIGHT_HEADING in header or not _NODE_HEADINGS.isdisjoint(header)
    if not has_usual_heading and not all(map(is_number, nodes_below)):
        warn(f"the row '{brief(', '.join(first))}' of the edge list is taken for its header.")
    return header, below


def _find_columns(header: list[str]) -> _Columns:
    """Those that the header names. Otherwise the nodes come first, and then the weight."""
    weight: int | None
    if _WEIGHT_HEADING in header:
        weight = header.index(_WEIGHT_HEADING)
    elif len(header) < _PLAIN_WIDTH:
        weight = _PLAIN_WIDTH - 1
    else:
        weight = None
        warn("the edge list has no column headed 'weight', so every edge has weight 1.")
    ends = [column for column, name in enumerate(header) if name in _NODE_HEADINGS]
    if len(ends) != 2:
        others = [column for column in range(_PLAIN_WIDTH) if column != weight]
        ends = others[:2]
    return _Columns(ends, weight, width=max(len(header), _PLAIN_WIDTH))


def _lone_node(row: Row) -> str:
    node = row.cells[0]
    if not is_number(node):
        warn(f"line {row.line} of the edge list, '{brief(node)}', is taken for a lone node.")
    return node


def _edge(row: Row, columns: _Columns) -> _Edge:
    line, cells = row
    ends = [cells[column] for column in columns.ends if column < len(cells)]
    if len(ends) < 2 or "" in ends or len(cells) > columns.width:
        raise ModelError(f"line {line} must have two nodes, and perhaps a weight.")
    if columns.weight is not None and columns.weight < len(cells):
        return _Edge(line, ends, cells[columns.weight])
    return _Edge(line, ends, "")


def _weights(edges: list[_Edge], separator: str) -> list[float]:
    """If no edge has a weight, each is 1. Otherwise every edge needs one."""
    if not any(edge.weight for edge in edges):
        return [1.0] * len(edges)
    cells = [(edge.line, edge.weight) for edge in edges]
    values = read_numbers(cells, decimal=None, separator=separator)
    return [
        number(value, f"the weight on line {edge.line}", 0)
        for edge, value in zip(edges, values, strict=True)
    ]


def _warn_of_similar_names(nodes: Iterable[str]) -> None:
    """Names that differ only in case, spacing or punctuation may be meant as one."""
    first_spellings: dict[str, str] = {}
    for node in nodes:
        first = first_spellings.setdefault(folded(normalize("NFKC", node)), node)
        if first != node and not is_number(node):
            warn(
                f"'{brief(first)}' and '{brief(node)}' are two nodes. If they are one, "
                "spell it one way."
            )
