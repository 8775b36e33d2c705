"""The rules of docs/architecture.md, read from the source."""

import ast

import pytest

import qengine as qe
from qengine.engines import KINDS
from tests.support import ROOT

LAYERS = [
    "engines",
    "theory",
    "devices",
    "model",
    "storage",
    "records",
    "backends",
    "analysis",
    "report",
    "experiments",
    "cli",
]
SOURCES = {
    path.relative_to(ROOT / "qengine"): ast.parse(path.read_text("utf-8"))
    for path in (ROOT / "qengine").rglob("*.py")
    if path.parent != ROOT / "qengine" or not path.name.startswith("__")
}


def imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def layer(name):
    return LAYERS.index(name) if name in LAYERS else -1


def test_imports_flow_one_way():
    upward = [
        (str(path), name)
        for path, tree in SOURCES.items()
        for name in imports(tree)
        if name.startswith("qengine.") and layer(name.split(".")[1]) > layer(path.parts[0])
    ]
    assert upward == []


@pytest.mark.parametrize("package", ["devices", "model", "records", "backends"])
def test_no_backend_knows_the_theory(package):
    for path, tree in SOURCES.items():
        if path.parts[0] == package:
            assert not [name for name in imports(tree) if name.startswith("qengine.theory")], path
            if package in ("model", "backends"):
                assert "p_jump" not in {getattr(node, "attr", None) for node in ast.walk(tree)}, path


def test_nothing_branches_on_the_kind_of_an_engine():
    kinds = {*KINDS, *(cls.__name__ for cls in KINDS.values())}
    for path, tree in SOURCES.items():
        tests = [node.test for node in ast.walk(tree) if isinstance(node, ast.If | ast.IfExp)]
        named = {
            getattr(n, "id", None) or getattr(n, "value", None) for test in tests for n in ast.walk(test)
        }
        assert not named & kinds, path


def test_every_public_name_loads_and_is_documented():
    assert sorted(qe.__all__) == sorted([*qe._HOMES, *qe._MODULES])
    manual = {page: (ROOT / "docs" / f"{page}.md").read_text("utf-8") for page in ("python", "theory")}
    for module, page in ((qe, "python"), (qe.plots, "python"), (qe.theory, "theory")):
        for name in module.__all__:
            assert getattr(module, name) is not None
            assert name in manual[page], name
