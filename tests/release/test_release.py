"""What a release offered keeps working, and what it saved still opens and means the same."""

import json
from pathlib import Path

import pytest

import epitwin as et

from release.surface import meaning, surface

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.txt"))
MODEL_FILES = [
    (release / name, expected)
    for release in RELEASES
    for name, expected in json.loads((release / "meanings.json").read_text()).items()
]


def test_every_released_name_argument_flag_key_and_column_is_still_there():
    released = {
        line for release in RELEASES for line in (release / "surface.txt").read_text().splitlines()
    }
    assert "et.simulate takes runs=1" in released
    assert sorted(released - surface()) == []


@pytest.mark.parametrize(("path", "expected"), MODEL_FILES, ids=[p.name for p, _ in MODEL_FILES])
def test_a_saved_model_means_what_it_did(path, expected):
    found = meaning(path)
    for key in ("start", "end"):
        assert found.pop(key) == pytest.approx(expected[key], rel=1e-6, abs=1e-6)
    assert found == {key: expected[key] for key in found}


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_a_saved_curve_is_still_data(release):
    result = et.fit(et.load("sir"), release / "curve.csv", free=["beta"], observe={"I": "I"})
    assert result.model.parameters["beta"] == pytest.approx(0.4, rel=1e-6)
