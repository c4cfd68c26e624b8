"""Contact lists as people save them."""

import pytest

import epitwin as et
from epitwin.model.network import Network


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (path := tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return path

    return save


@pytest.mark.parametrize(
    "text",
    ["1,2\n2,3", "Contacts\nSource;Target\n1;2\n\n2;3", "# c\n1 2\n2 3\n3 2", "a,b\n1,2\n2,3"],
)
def test_edge_lists(saved, text):
    network = Network.of(saved(text))
    assert (network.nodes, network.contacts) == (("1", "2", "3"), ((1,), (0, 2), (1,)))


def test_an_edge_list_is_read_by_its_header_and_warns_of_similar_names(saved):
    with pytest.warns(et.ModelWarning, match="'ana' and 'Ana' are two nodes"):
        network = Network.of(saved("weight,to,from\n2,ana,bob\n3,bob,Ana"))
    assert network.weights == ((2,), (2, 3), (3,))
