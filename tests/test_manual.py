"""The manual covers the product, and its examples run."""

import re
from pathlib import Path

import pytest

import epitwin as et

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_manual_has_every_public_name():
    manual = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert all(callable(getattr(et, name)) and f"`et.{name}" in manual for name in et.__all__)


def test_the_manual_covers_the_catalog_and_the_flags():
    from epitwin.cli.main import COMMANDS

    catalog, commands = (
        (ROOT / f"docs/{name}.md").read_text(encoding="utf-8") for name in ("catalog", "commands")
    )
    assert [name for name in et.catalog() if f"`{name}`" not in catalog] == []
    flags = {
        flag
        for command in COMMANDS
        for option in command.params
        for flag in option.opts
        if flag.startswith("--")
    }
    assert [flag for flag in flags if flag not in commands] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(cli, tmp_path, page):
    """In order: `file=` blocks are saved, and `$ epitwin` lines must print what follows."""
    text, names = page.read_text(encoding="utf-8"), {}
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for language, file, body in re.findall(
        r"^```(\w+)(?: file=(\S+))?\n(.*?)^```", text, re.S | re.M
    ):
        if file:
            (tmp_path / file).write_text(body, encoding="utf-8")
        if language == "toml":
            assert et.load(tmp_path / file).compartments
        elif language == "python":
            exec(body, names)
        elif language == "console":
            for example in body.split("$ epitwin ")[1:]:
                line, *shown = example.splitlines()
                code, out, err = cli(line)
                assert code == 0, err
                assert [
                    part
                    for line in shown
                    for part in line.split("...")
                    if part.strip() not in out + err
                ] == []
