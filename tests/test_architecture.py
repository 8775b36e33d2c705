"""The rules of docs/architecture.md, read from the source."""

import ast
import graphlib
import re
import subprocess
import sys

import pytest

import qengine as qe
from qengine.engines.base import KINDS
from tests.support import ROOT

LAYERS = [
    "engines",
    "devices",
    "model",
    "theory",
    "storage",
    "records",
    "backends",
    "analysis",
    "report",
    "experiments",
    "exercises",
    "cli",
]
SOURCES = {
    path.relative_to(ROOT / "qengine"): ast.parse(path.read_text("utf-8"))
    for path in (ROOT / "qengine").rglob("*.py")
}
MODULES = {
    ".".join(("qengine", *path.with_suffix("").parts)).removesuffix(".__init__"): path for path in SOURCES
}


def imports(tree):
    """Wherever they stand: in functions, and under TYPE_CHECKING too."""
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
        if name.startswith("qengine.")
        and path.name != "__main__.py"
        and layer(name.split(".")[1]) > layer(path.parts[0])
    ]
    assert upward == []


@pytest.mark.parametrize("package", ["devices", "model", "storage", "records", "backends"])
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


def test_no_files_import_each_other_even_by_way_of_others():
    def module_of(name):
        return name if name in MODULES else name.rpartition(".")[0]

    graph = {
        name: {module_of(found) for found in imports(SOURCES[path])} - {name}
        for name, path in MODULES.items()
    }
    assert "qengine.storage.batch" in graph["qengine.storage.folder"]
    graphlib.TopologicalSorter(graph).prepare()  # raises on a cycle, and names it


def test_no_experiment_names_ibm_dask_or_a_lock():
    home = ROOT / "qengine" / "experiments"
    for name in ("base", "run", "probe/experiment", "sweep"):
        for node in ast.parse((home / f"{name}.py").read_text("utf-8")).body:
            if isinstance(node, ast.ClassDef) and node.name.endswith("Experiment"):
                assert not re.findall(r"(?i)\b(?:ibm|dask|scheduler|lock|claimed)\b", ast.unparse(node)), name


def test_any_is_left_for_the_edge_to_untyped_libraries():
    lines = [line for path in SOURCES for line in (ROOT / "qengine" / path).read_text("utf-8").splitlines()]
    assert sum(bool(re.search(r"\bAny\b", line)) for line in lines) < 80


def test_help_loads_no_heavy_library():
    code = (
        "import contextlib, sys; from qengine.cli import COMMANDS, main\n"
        "for words in [[], *([name] for name in COMMANDS), ['plan', 'sweep'], ['submit', 'probe']]:\n"
        "    with contextlib.suppress(SystemExit): main([*words, '--help'])\n"
        "sys.exit(sorted({'qiskit', 'numba', 'matplotlib', 'pandas'} & set(sys.modules)) or None)"
    )
    ended = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (0, "")


def test_every_public_name_loads_and_is_documented():
    manual = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    for module in (qe, qe.plots, qe.theory):
        for name in module.__all__:
            assert getattr(module, name) is not None
            assert re.search(rf"[`.]{name}\b", manual), name


def test_results_share_one_display():
    defined = [
        node
        for tree in SOURCES.values()
        for node in ast.walk(tree)
        if getattr(node, "name", "") == "_repr_html_"
    ]
    assert len(defined) <= 3
