"""Contact lists and saved graphs give the clean network, or a message."""

import gzip
import json
import logging
import pickle

import networkx as nx
import numpy as np
import pytest

import epitwin as et
from epitwin.model.network import Network


def edges_of(network):
    """As {"1-2": weight}, with each edge from the lesser name, and "1" for a lone person."""
    found = {}
    for node, contacts, weights in zip(
        network.nodes, network.contacts, network.weights, strict=True
    ):
        if not contacts:
            found[str(node)] = 0
        for contact, weight in zip(contacts, weights, strict=True):
            found["-".join(sorted([str(node), str(network.nodes[contact])]))] = weight
    return found


@pytest.fixture
def read(tmp_path):
    """A slash between spaces stands for the end of a line."""

    def read(content, name="contacts.csv"):
        data = content if isinstance(content, bytes) else content.replace(" / ", "\n").encode()
        (tmp_path / name).write_bytes(data)
        return edges_of(Network.of(tmp_path / name))

    return read


@pytest.mark.parametrize(
    "text",
    [
        "1,2 / 2,3 / 3,4",
        "Contacts / Source;Target / 1;2 /  / 2;3 / 3;4",
        "# c / 1 2 / 2 3 / 3 2 / 3 4",
        "a,b / 1,2 / 2,3 / 3,4",
        "Contacts 2020 / from to / 1 2 / 2 3 / 3 4",
        "source,target / 1,2.0 / 2,3.0 / 3,4.0",
        "id,case,contact / 1,1,2 / 2,2,3 / 3,3,4",
        "id,who,whom / 1,1,2 / 2,2,3 / 3,3,4",
        "No.,ego,alter / 7,1,2 / 8,2,3 / 9,3,4",
        ",0,1 / 0,1,2 / 1,2,3 / 2,3,4",
        '"from" "to" / "1" 1 2 / "2" 2 3 / "3" 3 4',
        "from,to / 1,2 / 2,3 / from,to / 3,4",
        "from,to / 1,2 / 2,3 / 3,4 / Total,3 / Source: a survey",
        "1 2 {} / 2 3 {'place': 'home'} / 3 4 {}",
    ],
)
def test_an_edge_list(read, text):
    assert read(text) == {"1-2": 1, "2-3": 1, "3-4": 1}


@pytest.mark.parametrize(
    "text",
    [
        "a b 3 / c d 1 / d e 2",
        "a,b,weight / a,b,3 / c,d,1 / d,e,2",
        "weight,to,from / 3,a,b / 1,c,d / 2,d,e",
        "1,a,b,3 / 2,c,d,1 / 3,d,e,2",
        "a b {'weight': np.float64(3.0)} / c d {} / d e {'x': 5, 'weight': 2}",
        "a,b,3 / b,a,3 / c,d,1 / d,e,2",
        "5 a b / 5 c d / 6 b a / 7 a b / 7 d e / 9 d e",
        "time,p,q,weight / 1,a,b,1 / 1,c,d,1 / 2,a,b,2 / 3,d,e,2",
    ],
)
def test_weights(read, text):
    assert read(text) == {"a-b": 3, "c-d": 1, "d-e": 2}


TIMED = [(20, 1, 2), (40, 1, 2), (40, 2, 3), (60, 3, 4), (80, 2, 1), (100, 4, 5)]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "{t}\t{i}\t{j}"),
        ("", "{t}0 {i} {j}"),
        ("", "1385982{t:03} {i} {j}"),
        ("", "{t}\t{i}\t{j}\t{i}A\t{j}A"),
        ("", "2020-03-01 10:{t},{i},{j}"),
        ("", "{t}.0 {i}.0 {j}"),
        ("t,i,j / ", "{t},{i},{j}"),
        ("# t i j / ", "{i} {i} {j}"),
        ("t i j Ci Cj / ", "{t} {i} {j} A B"),
        (",date,badge,other / ", "{t}{i},{t},{i},{j}"),
    ],
)
def test_timed_contacts_are_counted(read, header, row):
    text = header + " / ".join(row.format(t=t, i=i, j=j) for t, i, j in TIMED)
    assert read(text) == {"1-2": 3, "2-3": 1, "3-4": 1, "4-5": 1}


def test_whole_weights_are_not_taken_for_people(read):
    assert read("1 2 3 / 2 3 4 / 3 4 1") == {"1-2": 3, "2-3": 4, "3-4": 1}
    assert read("10 20 1 / 20 30 1 / 30 40 2") == {"10-20": 1, "20-30": 1, "30-40": 2}
    assert read("0 1 2 / 0 2 1 / 0 3 2") == {"0-1": 2, "0-2": 1, "0-3": 2}


@pytest.mark.parametrize(
    ("text", "warning", "expected"),
    [
        ("from,to / a,b / a,b / b,a / b,c", "a and b on 2 rows", {"a-b": 1, "b-c": 1}),
        ("time,from,to / 1,a,b / 2,b,a", "every edge has weight 1", {"a-b": 1}),
        ("id,friend,minutes / 1,2,30 / 2,3,45", "has weight 1", {"1-2": 1, "2-3": 1}),
        ("case,contact / a,b / c,Unknown / d,Unknown", "a gap", {"a-b": 1, "c": 0, "d": 0}),
        ("case,contact / a,b / c,NA / d,NA", "'NA' .* a gap", {"a-b": 1, "c": 0, "d": 0}),
        ("ana,bob / bob,Ana", "'ana' and 'Ana' are two", {"ana-bob": 1, "Ana-bob": 1}),
        ("7,8 / 8,007", "'7' and '007' are two", {"7-8": 1, "007-8": 1}),
    ],
)
def test_what_may_not_be_meant_brings_a_warning(read, text, warning, expected):
    with pytest.warns(et.ModelWarning, match=warning):
        assert read(text) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b,3 / b,c,1 / b,a,5", "lines 1 and 3 give b and a different weights"),
        ("a,b,3 / b,c,-1", "line 2 needs a weight"),
        ("1 1 2 / 2 2 3 / 3 3 4", "may be two people and a weight, or a time"),
        ("1 11 12 / 1 12 13 / 2 11 12 / 3 13 14", "may be two people and a weight, or a time"),
        ("1 2 1385982020 / 2 3 1385982040", "may be weights or times"),
        ("1 2 1 77 / 2 3 1 78", "4 columns"),
        ("0 1 1 / 1 0 0 / 1 0 0", "adjacency matrix"),
        (",a,b / a,0,1 / b,1,0", "adjacency matrix"),
        ("from,to / a,b / #REF!,c", "'#REF!' where a person should be"),
        ("t i j / 20 1 2 / 40 1", "line 3 must have two people"),
        ("graph [ node [ id 0 ", "cannot be read as GML"),
        ("*Vertices 3 / *Edgeslist / 1 2 3", "edgeslist is not read"),
        ('<!DOCTYPE graphml [<!ENTITY a "b">]><graphml ></graphml>', "XML entities"),
        ('{"nodes": [{"id": "a"}], "links": [{"source": 0, "target": 1}]}', "ids of its nodes"),
        (pickle.dumps(nx.path_graph(2)), "pickle"),
        (gzip.compress(b"1 2\n", mtime=0)[:-6], "cannot be unpacked"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_is_damaged_or_ambiguous_is_refused(read, content, message):
    with pytest.raises(et.ModelError, match=rf"contacts\.csv: .*{message}"):
        read(content)


def write_json(graph, path):
    links = [{"source": u, "target": v, **data} for u, v, data in graph.edges(data=True)]
    nodes = [{"id": node} for node in graph]
    path.write_text(json.dumps({"directed": graph.is_directed(), "nodes": nodes, "links": links}))


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph])
@pytest.mark.parametrize(
    "write", [nx.write_gml, nx.write_graphml, nx.write_gexf, nx.write_pajek, write_json]
)
def test_a_saved_graph_is_the_graph(tmp_path, write, kind):
    graph = kind()
    graph.add_weighted_edges_from([("Ana B", "bo", 2.5), ("bo", "cy", 1.0), ("cy", "bo", 3.0)])
    graph.add_node("alone")
    write(graph, tmp_path / "saved")
    found, expected = Network.of(tmp_path / "saved"), Network.of(graph)
    assert vars(found) == vars(expected)


@pytest.mark.parametrize("suffix", ["", ".gz", ".bz2"])
def test_networkx_lists(tmp_path, suffix):
    graph = nx.Graph([(0, 1), (0, 2), (2, 3)])
    path = tmp_path / f"saved{suffix}"
    nx.write_adjlist(graph, path)
    assert edges_of(Network.of(path)) == {"0-1": 1, "0-2": 1, "2-3": 1}
    nx.set_edge_attributes(graph, np.float64(0.5), "weight")
    for write in (nx.write_edgelist, nx.write_weighted_edgelist):
        write(graph, path)
        assert edges_of(Network.of(path)) == {"0-1": 0.5, "0-2": 0.5, "2-3": 0.5}


def test_other_programs_graphs(read):
    assert read("*Vertices 3 / *Arcs / *Edges / 1 2 4") == {"1-2": 4, "3": 0}
    assert read("*Vertices 3 / *Arcs / 1 2 4 / *Edges / 2 3") == {"1-2": 4, "2-3": 1}
    assert read("a b c / d", "people.adjlist") == {"a-b": 1, "a-c": 1, "d": 0}
    gml = 'Creator "x" / graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 value 2 ] ]'
    with pytest.warns(et.ModelWarning, match="'value' but no 'weight'"):
        assert read(gml) == {"0-1": 1}


def test_what_was_understood_is_told_once(read, caplog):
    with caplog.at_level(logging.INFO, "epitwin"):
        read(" / ".join(f"{t} {i} {j}" for t, i, j in TIMED))
        read("id,ego,alter / 1,a,b / 2,b,a")
    assert caplog.messages == [
        "contacts.csv: 5 people and 4 pairs from 6 timed contacts in columns 2 and 3, "
        "each pair weighted by its number of contacts",
        "contacts.csv: 2 people and 1 pair from 2 rows in columns ego and alter, "
        "with equal weights; a repeated pair counts once (1 row merged)",
    ]


def test_a_multiline_adjacency_list_is_refused(tmp_path):
    nx.write_multiline_adjlist(nx.path_graph(4), tmp_path / "path.adjlist")
    with pytest.raises(et.ModelError, match="multiline"):
        Network.of(tmp_path / "path.adjlist")
