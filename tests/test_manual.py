"""The manual covers the product, and its examples run."""

import re
import tomllib
from pathlib import Path

import pytest

import epitwin as et

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
QUESTIONS = ["explore", "trust", "extinction", "risk", "fit", "validate"]
MOST_PICTURE_BYTES = 100_000

BLOCK = re.compile(r"^```(\w+)(?: file=(\S+))?\n(.*?)^```", re.S | re.M)
LINK = re.compile(r"(!?)\[([^]]*)\]\((?!http)([^)#]*)#?([^)]*)\)")


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """Those that GitHub makes of the page's headings."""
    headings = re.findall(r"^#+ (.+)$", prose(page), re.M)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def is_printed(shown, output):
    """Word for word, wherever the lines are broken."""
    return " ".join(shown.split()) in " ".join(output.split())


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


def test_the_readme_lists_every_page_and_installs_every_extra():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    installed = re.findall(r'`pip install (?:-e )?"\.\[(\w+)\]"`', readme)
    assert set(installed) == set(project["optional-dependencies"])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for _, _, file, anchor in LINK.findall(prose(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_every_picture_is_shown_described_and_small():
    described = {
        page.parent / file
        for page in PAGES
        for is_picture, description, file, _ in LINK.findall(prose(page))
        if is_picture and description
    }
    assert described == set((ROOT / "docs").glob("*.png"))
    assert [file.name for file in described if file.stat().st_size > MOST_PICTURE_BYTES] == []


@pytest.mark.parametrize("name", QUESTIONS)
def test_a_question_leads_with_a_command_and_a_picture(name):
    lead = (ROOT / f"docs/{name}.md").read_text(encoding="utf-8").split("\n## ")[0]
    assert lead.splitlines()[0].endswith("?")
    assert "$ epitwin " in lead and "![" in lead


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(cli, tmp_path, page):
    """In order: `file=` blocks are saved, and `$ epitwin` lines must print what follows."""
    names = {}
    for language, file, body in BLOCK.findall(page.read_text(encoding="utf-8")):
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
                parts = [part for line in shown for part in line.split("...")]
                assert [part for part in parts if not is_printed(part, out + err)] == [], out
