"""Who can infect whom: a contact network for agents."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unicodedata import normalize

from .errors import ModelError, brief, number, warn
from .system import System
from .tables import Table, folded, is_number, read_table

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


@dataclass(frozen=True, eq=False)
class Network:
    nodes: tuple[Any, ...]
    contacts: tuple[tuple[int, ...], ...]  # for each node, those that it can infect
    weights: tuple[tuple[float, ...], ...]
    mean_degree: float  # weighted

    @classmethod
    def of(cls, given: Any) -> "Network":
        """From a NetworkX graph, or from a file with two nodes, and perhaps a weight, to a row."""
        graph = given
        if isinstance(given, str) or hasattr(given, "__fspath__"):
            graph = read_table(Path(given), _edge_list)
        if not hasattr(graph, "is_directed"):
            raise ModelError(f"a network is a NetworkX graph or a file, not '{brief(given)}'.")
        index = {node: i for i, node in enumerate(graph)}
        links: list[dict[int, float]] = [{} for _ in index]
        for u, v, given_weight in graph.edges(data="weight", default=1.0):
            weight = number(given_weight, f"the weight between {u} and {v}", 0)
            for a, b in [(u, v)] if graph.is_directed() else [(u, v), (v, u)]:
                if a != b and weight:
                    links[index[a]][index[b]] = links[index[a]].get(index[b], 0) + weight
        weights = tuple(tuple(link.values()) for link in links)
        if not any(weights):
            raise ModelError("the network has no edge between two different nodes.")
        mean_degree = sum(map(sum, weights)) / len(index)
        return cls(tuple(index), tuple(map(tuple, links)), weights, mean_degree)

    def check(self, system: System) -> None:
        """Refuse a model whose individuals cannot be the nodes of this network."""
        size = system.start[list(system.population)].sum()
        if round(size) != len(self.nodes):
            raise ModelError(
                f"the network has {len(self.nodes):,} nodes, so the size cannot be {size:,.0f}. "
                "Leave the size out, or give a network of that size."
            )
        if len(system.population) < system.n:
            raise ModelError(
                "a network is for directly transmitted infections, but some compartments are "
                "outside `population`, as vectors are. Use strata for their contacts instead."
            )
        for transition in system.transitions:
            if transition.source is None or transition.target is None:
                raise ModelError(
                    f'transition "{transition.name}" adds or removes individuals, which a fixed '
                    "network cannot. Give it `from` and `to` (with replace = true for a death)."
                )


def _edge_list(table: Table) -> Any:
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
