"""Matrices and vectors as people save them."""

import pytest

import epitwin as et
from epitwin.data.matrices import read_matrix


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (path := tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return path

    return save


@pytest.mark.parametrize(
    "text",
    [
        "0.8,0.2\n0,1",
        "0,8;0,2\n0;1",
        "Residence\n\na\tb\n.8\t.2\n0\t1",
        ",0,1\n0,0.8,0.2\n1,0,1",
        "0.8  0.2\n0 1",
        "group,town,farm\ntown,0.8,0.2\nfarm,0,1",
        ",farm,town\nfarm,1,0\ntown,0.2,0.8",
        "g,1,2\n1,0.8,0.2\n2,0,1",
    ],
)
def test_matrices(saved, text):
    assert read_matrix(saved(text), [["town", "farm"]]).tolist() == [[0.8, 0.2], [0, 1]]


@pytest.mark.parametrize(
    "text", ["0.8,O.2\n0,1", "O.8,0.2\n0,1", "0.8,\n0,1", ",0.2\n0,1", "0.8,0.2\n1"]
)
def test_a_damaged_matrix_is_refused(saved, text):
    with pytest.raises(et.ModelError, match=r"table\.csv: "):
        read_matrix(saved(text), [])
