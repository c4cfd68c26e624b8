"""The package, its command and its citation give one version."""

import re
from pathlib import Path

import epitwin as et

ROOT = Path(__file__).parents[2]


def test_the_citation_is_of_this_version():
    citation = (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert re.findall(r"^version: (.+)$", citation, re.M) == [et.__version__]


def test_the_command_prints_this_version(cli):
    assert cli("--version") == (0, f"epitwin, version {et.__version__}\n", "")
