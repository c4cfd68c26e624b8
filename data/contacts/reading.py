"""Who is in contact with whom, from a NetworkX graph or from a file."""

import bz2
import gzip
import io
import re
import zlib
from collections.abc import Hashable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from epitwin.base import limits
from epitwin.base.errors import ModelError, brief, collected, is_finite, located, number
from epitwin.base.files import decode, read_bytes
from epitwin.base.telling import tell
from epitwin.data.contacts.graph_files import saved_graph
from epitwin.data.contacts.lists import ReadGraph, list_graph
from epitwin.data.describing import counted
from epitwin.data.tables import OtherTable, read_table

if TYPE_CHECKING:
    import networkx as nx

# For each node in order, the weight of its edge to each neighbour, by the neighbour's position.
Neighbours = dict[Hashable, dict[int, float]]

_GZIP_SIGNATURE = b"\x1f\x8b"
_BZIP2_SIGNATURE = re.compile(rb"BZh[1-9]1AY&SY")
_PICKLE_SIGNATURE = re.compile(rb"\x80[\x02-\x05]")


def read_contacts(given: Any) -> Neighbours:
    """From a NetworkX graph, a contact list, or a graph that NetworkX has saved."""
    if hasattr(given, "is_directed"):
        return _neighbours(given)
    if not (isinstance(given, str) or hasattr(given, "__fspath__")):
        raise ModelError(f"a network is a NetworkX graph or a file, not '{brief(given)}'.")
    path = Path(given)
    graph, source = _read_graph(path)
    with located(path.name):
        neighbours = _neighbours(graph)
    tell(path.name, f"{_in_words(neighbours, graph.is_directed())} from {source}")
    return neighbours


def _read_graph(path: Path) -> ReadGraph:
    packed = read_bytes(path, limits.TABLE_FILE_BYTES)
    with located(path.name):
        data = _unpacked(packed)
        if _PICKLE_SIGNATURE.match(data):
            raise ModelError("it is a pickle, which could run code. Save the graph as GraphML.")
        suffix = Path(path.name.casefold().removesuffix(".gz").removesuffix(".bz2")).suffix
        if found := saved_graph(_text(data), suffix):
            return found
    if data is packed and path.is_file():
        return read_table(path, list_graph, unrelated=OtherTable)
    with TemporaryDirectory() as folder:  # a table is read from a path, and a pipe only once
        copy = Path(folder, path.name)
        copy.write_bytes(data)
        return read_table(copy, list_graph, unrelated=OtherTable)


def _unpacked(data: bytes) -> bytes:
    is_gzip = data.startswith(_GZIP_SIGNATURE)
    if not (is_gzip or _BZIP2_SIGNATURE.match(data)):
        return data
    try:
        with gzip.open(io.BytesIO(data)) if is_gzip else bz2.open(io.BytesIO(data)) as file:
            unpacked = file.read(limits.TABLE_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise ModelError(f"it cannot be unpacked ({brief(error)}). Fetch it again.") from None
    if len(unpacked) > limits.TABLE_FILE_BYTES:
        raise ModelError(
            f"it is larger than {limits.TABLE_FILE_BYTES // 10**6} MB when unpacked. "
            "Leave out what is not needed, or pass a NetworkX graph in Python."
        )
    return unpacked


def _text(data: bytes) -> str:
    """Empty if it is not text, as a workbook is not."""
    try:
        with collected():  # a table's reader warns of its encoding
            return decode(data)
    except ModelError:
        return ""


def _in_words(neighbours: Neighbours, is_directed: bool) -> str:
    ends = sum(map(len, neighbours.values()))
    edges = counted(ends, "one-way edge") if is_directed else counted(ends // 2, "pair")
    return f"{len(neighbours):,} people and {edges}"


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
    if not any(weights):
        raise ModelError("the network has no edge between two different nodes.")
    if not is_finite(sum(sum(edges.values()) for edges in weights)):
        raise ModelError("the network's weights are too large to add up. Scale them down.")
    return dict(zip(positions, weights, strict=True))
