"""Whatever a file holds, reading it as a matrix or as contacts gives a result or a ModelError."""

import os

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import epitwin as et
from epitwin.data.matrices.reading import read_matrix
from epitwin.model.network import Network

STRATA = {"age": ["0-4", "old"], "place": ["1", "2"]}
CELLS = ["0", "1", "2", "3", "20", "40", "2.0", "-1", "9e307", "1385982020", "²", "", "NA", "#"]
CELLS += ["old", "0-4", "65+", "Total", "age", "t", "i", "j", "id", "weight", "from", "to", "{}"]
STARTS = ["", "", "", "*Vertices 2\n*Edges\n", "graph [", "<graphml>", '{"nodes":', "#\n# GMT \n"]


def grids(width):
    row = st.lists(st.sampled_from(CELLS), min_size=max(width - 1, 1), max_size=width)
    return st.lists(row, min_size=1, max_size=6)


@pytest.mark.filterwarnings("ignore::epitwin.ModelWarning")
@settings(
    max_examples=100 * int(os.environ.get("EPITWIN_TEST_SCALE", 1)),
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    st.sampled_from(STARTS),
    st.integers(1, 5).flatmap(grids),
    st.sampled_from(", "),
    st.just(b"") | st.binary(max_size=5),
    st.sampled_from([(), ("age",), ("age", "age"), ("place", "age"), ("age", "other")]),
)
def test_a_result_or_a_model_error(tmp_path, start, grid, separator, end, axes):
    path = tmp_path / "table.csv"
    path.write_bytes((start + "\n".join(map(separator.join, grid))).encode() + end)
    for numbers in (lambda: read_matrix(path, STRATA, axes), lambda: Network.of(path).mean_degree):
        try:
            assert np.isfinite(numbers()).all()
        except et.ModelError as error:
            assert "table.csv" in str(error)
