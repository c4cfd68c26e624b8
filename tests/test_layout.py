"""The rules of docs/architecture.md: who imports whom, and what a module knows of another."""

import ast
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from epitwin.engines import ENGINES

ROOT = Path(__file__).parent.parent
BELOW_MODEL = {"base", "display", "data"}
BELOW_QUESTIONS = BELOW_MODEL | {"model", "ode", "abm", "exact", "engines"}
QUESTIONS = {"compare", "scenarios", "inference"}
MAY_IMPORT = {
    "base": set(),
    "display": {"base"},
    "data": {"base"},
    "model": BELOW_MODEL,
    "ode": BELOW_MODEL | {"model"},
    "abm": BELOW_MODEL | {"model"},
    "exact": BELOW_MODEL | {"model", "ode"},
    "engines": BELOW_MODEL | {"model", "ode", "abm", "exact"},
    **dict.fromkeys(QUESTIONS, BELOW_QUESTIONS),
    "experiments": set(),  # the public names alone
    "cli": BELOW_QUESTIONS | QUESTIONS | {"experiments"},
}


def source_files():
    """Those of every package at the root, and the modules beside them."""
    found = [
        file for file in ROOT.glob("*.py") if file.stem not in ("__init__", "__main__", "setup")
    ]
    for marker in ROOT.glob("*/__init__.py"):
        found += marker.parent.rglob("*.py")
    return sorted(found)


def module_name(file):
    parts = file.relative_to(ROOT).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


FILES = {module_name(file): file for file in source_files()}


@cache
def nodes(module):
    return list(ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))))


def imported_names(module):
    """In full, wherever the import stands: at the top, in a function or only for type checking."""
    for node in nodes(module):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module}: write imports in full, from epitwin"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imported_modules(module):
    found = set()
    for name in imported_names(module):
        if name.startswith("epitwin."):
            name = name.removeprefix("epitwin.")
            found.add(name if name in FILES else name.rpartition(".")[0])
    return found & set(FILES)


def folder(module):
    return module.partition(".")[0]


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def private_definitions(module):
    """The private names that a module binds: its functions, fields and attributes of self."""
    names = set()
    for node in nodes(module):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            names.add(node.id)
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and is_own(node):
            names.add(node.attr)
    return set(filter(is_private, names))


def is_own(attribute):
    return ast.unparse(attribute.value) in ("self", "cls", "super()")


def test_every_folder_has_a_rule():
    assert set(map(folder, FILES)) == set(MAY_IMPORT)


@pytest.mark.parametrize("layer", sorted(MAY_IMPORT))
def test_imports_point_one_way(layer):
    wrong = [
        f"{module} imports {other}"
        for module in FILES
        if folder(module) == layer
        for other in imported_modules(module)
        if folder(other) not in {layer, *MAY_IMPORT[layer]}
    ]
    assert wrong == []


def test_only_studies_and_commands_use_the_public_names():
    """They could reach any folder, whatever the rules."""
    import epitwin

    public = {"epitwin", *(f"epitwin.{name}" for name in epitwin.__all__)}
    users = {folder(module) for module in FILES if public & set(imported_names(module))}
    assert users <= {"experiments", "cli"}


def test_there_is_no_cycle_between_files():
    graph = {module: imported_modules(module) for module in FILES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(FILES)


@pytest.mark.parametrize("layer", sorted(MAY_IMPORT))
def test_no_module_uses_the_private_names_of_another(layer):
    ours = set().union(*map(private_definitions, FILES))
    wrong = set()
    for module in FILES:
        if folder(module) != layer:
            continue
        used = {name.rpartition(".")[2] for name in imported_names(module)}
        for node in nodes(module):
            if isinstance(node, ast.Attribute) and not is_own(node):
                used.add(node.attr)
        wrong |= {f"{module}: {name}" for name in used & ours - private_definitions(module)}
    assert sorted(wrong) == []


def test_no_code_tests_the_name_of_an_engine():
    wrong = [
        f"{module}: {ast.unparse(node)}"
        for module in FILES
        for node in nodes(module)
        if isinstance(node, ast.Compare)
        and any(isinstance(part, ast.Constant) and part.value in ENGINES for part in ast.walk(node))
    ]
    assert wrong == []


def test_every_folder_of_source_is_a_package_that_the_build_finds():
    assert [file for file in FILES.values() if not (file.parent / "__init__.py").exists()] == []


def test_help_imports_nothing_heavy(python):
    code = (
        "import sys; from epitwin.cli.main import main; main(['--help']); "
        "print('numpy' in sys.modules)"
    )
    assert python("-c", code).communicate()[0].endswith("False\n")
