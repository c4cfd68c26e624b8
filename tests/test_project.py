"""The layout's rules, and the manual's examples."""

import ast
import re
import tomllib
from pathlib import Path

import pytest

import epitwin as et

ROOT = Path(__file__).parent.parent
MAY_IMPORT = {
    "model": set(),
    "ode": {"model"},
    "abm": {"model"},
    "compare": {"model", "ode", "abm"},
    "experiments": set(),
}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_one_way(layer):
    for file in (ROOT / layer).rglob("*.py"):
        depth = len(file.relative_to(ROOT).parts)
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == depth and node.module:
                assert node.module.split(".")[0] in MAY_IMPORT[layer], file
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert "epitwin." not in ast.unparse(node), file


def test_every_package_is_listed_and_every_public_name_exists():
    folders = [
        file.parent
        for layer in (*MAY_IMPORT, "cli")
        for file in (ROOT / layer).rglob("__init__.py")
    ]
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == {
        "epitwin",
        *(".".join(["epitwin", *f.relative_to(ROOT).parts]) for f in folders),
    }
    manual = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert all(callable(getattr(et, name)) and f"`et.{name}" in manual for name in et.__all__)


def test_help_imports_nothing_heavy(python):
    code = (
        "import sys; from epitwin.cli.main import main; main(['--help']); print('numpy' "
        "in sys.modules)"
    )
    assert python("-c", code).communicate()[0].endswith("False\n")


def test_the_manual_covers_the_catalog_and_the_flags():
    from epitwin.cli.commands import ALL

    catalog, commands = (
        (ROOT / f"docs/{name}.md").read_text(encoding="utf-8") for name in ("catalog", "commands")
    )
    assert [name for name in et.catalog() if f"`{name}`" not in catalog] == []
    flags = {
        flag
        for command in ALL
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
