"""The formats in which NetworkX and its like save a graph. None of their text is ever evaluated."""

import io
import json
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from epitwin.base import limits
from epitwin.base.errors import ModelError, brief, warn
from epitwin.data.contacts.columns import Columns
from epitwin.data.contacts.lists import ReadGraph, graph_of_rows
from epitwin.data.tables import Row

if TYPE_CHECKING:
    import networkx as nx

_SAMPLE_CHARACTERS = 10_000  # how much of a file is looked at for its format
_COMMENTS = r"\A(?:[ \t]*(?:[#%].*)?\n)*+\s*+"
_STARTS_WITH_DICTS = re.compile(_COMMENTS + r"[^{\[<][^{\n]*[\s,;]\{[}'\"]")
_EDGE_WITH_DICT = re.compile(r"([^\s,;{]+)[\s,;]+([^\s,;{]+)[\s,;]+(\{.*\})")
_WEIGHT_IN_DICT = re.compile(
    r"""[{,]\s*['"]weight['"]:\s*(?:(?:np|numpy)\.\w+\()?['"]?([^,})'"]*)"""
)
_NOT_WEIGHTS = {"id", "key", "label", "networkx_key", "source", "target"}


class _Format(NamedTuple):
    name: str
    sign: str  # a pattern that the start of such a file has
    read: Callable[[str], "nx.Graph"]


def saved_graph(text: str, suffix: str) -> ReadGraph | None:
    """The graph in `text`, unless it is in none of these formats, as a table is not."""
    sample = text[:_SAMPLE_CHARACTERS]
    if _STARTS_WITH_DICTS.match(sample):
        return _edge_list(text)
    formats = [each for each in _FORMATS if re.search(each.sign, sample, re.IGNORECASE)]
    if suffix in (".adjlist", ".adj"):
        formats.append(_ADJACENCY_LIST)
    if not formats:
        return None
    name, _, read = formats[0]
    try:
        graph = read(text)
    except ModelError:
        raise
    except Exception as error:  # NetworkX's readers fail in many ways on a damaged file
        reason = brief(f"{type(error).__name__}: {error}")
        raise ModelError(f"it cannot be read as {name} ({reason}). Save it again.") from None
    return ReadGraph(graph, f"{name}, {_settle_weights(graph)}")


def _settle_weights(graph: "nx.Graph") -> str:
    """Give each edge its `weight` as a number, and say how the edges are weighted."""
    default = graph.graph.get("edge_default", {})
    others: set[str] = set()
    weighted = 0
    for *_, data in graph.edges(data=True):
        for key, value in {**default, **data}.items():
            if str(key).casefold() == "weight":
                data["weight"] = _as_number(value)
            elif isinstance(value, int | float) and key not in _NOT_WEIGHTS:
                others.add(str(key))
        weighted += "weight" in data
    if others and not weighted:
        warn(
            f"the edges have '{brief(min(others))}' but no 'weight', so every edge has weight 1. "
            "If it is their weight, rename it."
        )
    how = "weighted by 'weight'" if weighted else "with equal weights"
    pairs = len(set(graph.edges()))
    if pairs < graph.number_of_edges():
        how += "; parallel edges add up"
    return how


def _as_number(value: object) -> object:
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value  # it is refused along with every other weight that is no number


def _edge_list(text: str) -> ReadGraph:
    """Lines such as 1 2 {'weight': 2}. NetworkX's reader fails on its own np.float64(2.0)."""
    rows = []
    for line, content in enumerate(map(str.strip, text.split("\n")), 1):
        if content and not content.startswith("#"):
            edge = _EDGE_WITH_DICT.fullmatch(content)
            if not edge:
                raise ModelError(
                    f"line {line} must have two names without spaces, and then {{...}}. "
                    "Mend it, or save the graph as GraphML."
                )
            weight = _WEIGHT_IN_DICT.search(edge[3])
            rows.append(Row(line, [edge[1], edge[2], weight[1].strip() if weight else ""]))
    if any(row.cells[2] for row in rows):
        rows = [Row(line, [first, second, weight or "1"]) for line, (first, second, weight) in rows]
    elif re.search(r"""['"]: (?:np\.|[0-9])""", text):
        warn("the edges have numbers but no 'weight', so every edge has weight 1.")
    return graph_of_rows(rows, Columns((0, 1), weight=2))


def _adjacency_list(text: str) -> "nx.Graph":
    import networkx as nx

    lines = [re.sub("[,;]", " ", line).partition("#")[0] for line in text.split("\n")]
    if any("{" in line for line in lines):
        raise ModelError(
            "it is a multiline adjacency list, which is not read. Save the graph with "
            "networkx.write_edgelist or write_graphml."
        )
    return nx.parse_adjlist(line for line in lines if line.strip())


def _gml(text: str) -> "nx.Graph":
    """Its people are named by their labels, if each has its own."""
    import networkx as nx

    graph = nx.parse_gml(text, label=None)
    labels = {node: str(label) for node, label in graph.nodes(data="label") if label is not None}
    return nx.relabel_nodes(graph, labels) if len(set(labels.values())) == len(graph) else graph


def _xml(text: str) -> io.StringIO:
    if "<!ENTITY" in text:  # a few of these can expand without bound
        raise ModelError("it defines XML entities, which are not read. Save it again without them.")
    return io.StringIO(text.lstrip())


def _graphml(text: str) -> "nx.Graph":
    import networkx as nx

    if len(re.findall(r"<graph[\s>]", text)) > 1:
        raise ModelError("it holds several graphs. Save the one that you need alone.")
    return nx.read_graphml(_xml(text))


def _gexf(text: str) -> "nx.Graph":
    import networkx as nx

    return nx.read_gexf(_xml(text))


def _node_link(text: str) -> "nx.Graph":
    """NetworkX's reader is not used, since its arguments differ from one version to the next."""
    import networkx as nx

    data = json.loads(text)
    links = data.get("edges", data.get("links"))
    if "nodes" not in data or links is None:
        raise ModelError('it needs "nodes", and "edges" or "links". Save it with node_link_data.')
    graph = nx.MultiDiGraph() if data.get("directed") else nx.MultiGraph()
    graph.add_nodes_from(_node(node.get("id", i)) for i, node in enumerate(data["nodes"]))
    for link in links:
        ends = _node(link["source"]), _node(link["target"])
        if not all(end in graph for end in ends):
            raise ModelError(f"the ends of the edge {brief(ends)} must be ids of its nodes.")
        graph.add_edges_from([(*ends, None, link)])
    return graph


def _node(name: Any) -> Any:
    """JSON has lists for tuples."""
    return tuple(map(_node, name)) if isinstance(name, list) else name


def _pajek(text: str) -> "nx.Graph":
    """NetworkX's reader is not used, since it takes *Edges that follow *Arcs for more arcs."""
    import networkx as nx

    sections = _pajek_sections(text)
    count = int(sections["*vertices"].pop(0)[0])
    if count > limits.AGENTS:
        raise ModelError(f"it has more vertices than the limit of {limits.AGENTS:,} agents.")
    numbers = {str(i + 1): str(i + 1) for i in range(count)}
    names = numbers | {words[0]: words[1] for words in sections["*vertices"] if len(words) > 1}
    if len(set(names.values())) < len(names):
        names = numbers

    graph = nx.MultiDiGraph() if sections["*arcs"] else nx.MultiGraph()
    graph.add_nodes_from(names.values())
    for kind in ("*arcs", "*edges"):
        for words in sections[kind]:
            if len(words) < 2 or words[0] not in names or words[1] not in names:
                raise ModelError(f"'{brief(' '.join(words))}' must begin with two of its vertices.")
            ends = names[words[0]], names[words[1]]
            data = {"weight": words[2]} if words[2:] and not words[2].isalpha() else {}
            graph.add_edge(*ends, **data)
            if kind == "*edges" and graph.is_directed():
                graph.add_edge(*ends[::-1], **data)
    return graph


def _pajek_sections(text: str) -> dict[str, list[list[str]]]:
    """The words of each line. The first line of *vertices is their number."""
    sections: dict[str, list[list[str]]] = {"*vertices": [], "*arcs": [], "*edges": []}
    kind = ""
    for line in text.split("\n"):
        words = [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', line)]
        if not words or words[0].startswith("%"):
            continue
        if words[0].startswith("*"):
            kind = words[0].casefold()
            if kind == "*vertices" and sections[kind]:
                raise ModelError("it holds several graphs. Save the one that you need alone.")
            if kind == "*vertices":
                sections[kind].append(words[1:])
        elif kind in sections:
            sections[kind].append(words)
        else:
            raise ModelError(f"its {brief(kind)} is not read. Save it with *Edges or *Arcs.")
    return sections


_ADJACENCY_LIST = _Format("an adjacency list", r"\A#.*\n# GMT ", _adjacency_list)
_FORMATS = (
    _Format("GraphML", r"\A\s*<(?s:.*)\bgraphml[\s>]", _graphml),
    _Format("GEXF", r"\A\s*<(?s:.*)\bgexf[\s>]", _gexf),
    _Format("node-link JSON", r'\A\s*\{\s*"', _node_link),
    _Format("GML", _COMMENTS + r"(?:(?:creator|version)\b.*\n\s*)*graph\s*\[", _gml),
    _Format("Pajek", _COMMENTS + r"\*(?:network|vertices)\b", _pajek),
    _ADJACENCY_LIST,
)
