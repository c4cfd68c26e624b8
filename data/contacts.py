"""A list of contacts in a file, as a NetworkX graph."""

from collections import Counter
from typing import Any
from unicodedata import normalize

from epitwin.base.errors import ModelError, brief, number, warn
from epitwin.data.tables import Table, folded, is_number

_HEADERS = {
    "source",
    "target",
    "from",
    "to",
    "node1",
    "node2",
    "id1",
    "id2",
    "src",
    "dst",
    "weight",
}


def edge_list(table: Table) -> Any:
    import networkx as nx

    rows = [row for row in table.rows if not row.cells[0].startswith(("#", "%"))]
    width = Counter(len(row.cells) for row in rows if row.cells[1:]).most_common(1)
    while rows and len(rows[0].cells) != (width[0][0] if width else 0):
        if all(map(is_number, rows[0].cells)):
            break
        rows.pop(0)  # a title
    if not rows:
        raise ModelError("it needs two nodes on each row, and perhaps a weight.")
    first, named = rows[0].cells, {cell for row in rows[1:] for cell in row.cells[:2]}
    header = []
    if not named & set(first[:2]) and not all(map(is_number, first)) and (named or first[2:]):
        header = [folded(cell) for cell in rows.pop(0).cells]
        if not _HEADERS & set(header) and not all(map(is_number, named)):
            warn(f"the row '{brief(', '.join(first))}' of the edge list is taken for its header.")
    weight = header.index("weight") if "weight" in header else None if header[2:] else 2
    if weight is None:
        warn("the edge list has no column headed 'weight', so every edge has weight 1.")
    named_ends = [i for i, name in enumerate(header) if name in _HEADERS - {"weight"}]
    ends = named_ends if len(named_ends) == 2 else [i for i in range(3) if i != weight][:2]
    graph, edges = nx.Graph(), []
    for line, cells in rows:
        nodes = [cells[i] for i in ends if i < len(cells)] if cells[1:] else cells
        if not all(nodes) or len(cells) > max(len(header), 3) or len(nodes) < min(len(cells), 2):
            raise ModelError(f"line {line} must have two nodes, and perhaps a weight.")
        graph.add_nodes_from(nodes)
        if nodes[1:]:
            edges.append(
                (line, nodes, cells[weight] if weight is not None and cells[weight:] else "")
            )
        elif not is_number(nodes[0]):
            warn(f"line {line} of the edge list, '{brief(nodes[0])}', is taken for a lone node.")
    weighted = any(text for *_, text in edges)
    weights = table.numbers([(line, text if weighted else "1") for line, _, text in edges], None)
    for (line, nodes, _), value in zip(edges, weights, strict=True):
        graph.add_edge(*nodes, weight=number(value, f"the weight on line {line}", 0))
    spellings: dict[str, str] = {}
    for node in graph:
        twin = spellings.setdefault(folded(normalize("NFKC", node)), node)
        if twin != node and not is_number(node):
            warn(
                f"'{brief(twin)}' and '{brief(node)}' are two nodes. If they are one, "
                "spell it one way."
            )
    return graph
