"""The examples of the README and of docs/ are run, a page at a time, in an empty folder.

A block that follows a line `<!-- not run: REASON -->` is left out, and one after `<!-- file: NAME -->` is
saved under that name. A block of text right after commands shows lines that they print, with … for any words.
"""

import ast
import builtins
import doctest
import inspect
import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import qengine as qe
from qengine.cli import COMMANDS, parse
from tests.release.cases import no_pictures
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "circuits" / "README.md"]
BLOCK = re.compile(r"(?:<!-- (not run|file): ([^\n]*) -->\n+)?```(\w*)\n(.*?)```", re.DOTALL)


def commands(block):
    lines = block.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("qengine ")]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_the_examples_run_and_the_links_lead_somewhere(page, qengine):
    text, namespace = page.read_text("utf-8"), {"__name__": "example"}
    printed = ""
    for mark, file, language, block in BLOCK.findall(text):
        if mark == "file":
            Path(file).write_text(block, "utf-8")
        if language == "text" and printed:
            assert not_printed(block, printed) == [], printed
        printed = ""
        for arguments in commands(block) if language == "sh" else []:
            if mark:
                parse(arguments)
            else:
                with no_pictures():
                    result = qengine("", *arguments)
                assert result.status == 0, (arguments, result.err)
                printed += result.out
        if language == "python" and not mark:
            run_python(block, namespace, page)
    plt.close("all")
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", text)):
        target = page.parent / name if name else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (name, anchor)


def not_printed(shown, printed):
    lines = [" ".join(line.split()) for line in printed.splitlines()]
    patterns = {line: re.escape(" ".join(line.split())).replace("…", ".*") for line in shown.splitlines()}
    return [
        line for line, pattern in patterns.items() if not any(re.fullmatch(pattern, one) for one in lines)
    ]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def run_python(block, namespace, page):
    if ">>>" not in block:
        exec(compile(block, str(page), "exec"), namespace)
        return
    examples = doctest.DocTestParser().get_doctest(block, namespace, page.name, str(page), 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failures = []
    assert not runner.run(examples, out=failures.append, clear_globs=False).failed, "".join(failures)
    namespace.update(examples.globs)


def test_the_readme_shows_what_its_command_prints(qengine, monkeypatch):
    monkeypatch.setattr("qengine.report.writing.render", lambda *_: "")
    shown = next(
        b for *_, language, b in BLOCK.findall((ROOT / "README.md").read_text("utf-8")) if language == "text"
    )
    assert not_printed(shown, qengine("run --seed 1").out) == []


def test_the_manual_has_every_command_and_the_readme_and_the_contents_every_page():
    manual, readme = ((ROOT / name).read_text("utf-8") for name in ("docs/cli.md", "README.md"))
    assert [name for name in COMMANDS if f"`qengine {name}" not in manual] == []
    assert [page.name for page in ROOT.glob("docs/*.md") if f"docs/{page.name}" not in readme] == []
    contents = (ROOT / "docs" / "index.md").read_text("utf-8")
    assert [page.name for page in ROOT.glob("docs/*.md") if f"({page.name})" not in contents] == ["index.md"]


def test_the_examples_of_the_reference_run_as_copied():
    """Unlike pytest's own doctests, which lend each example the names of its module."""
    missing, count = [], 0
    for space in (qe, qe.theory, qe.plots):
        for thing in (getattr(space, name) for name in space.__all__):
            members = [member for _, member in inspect.getmembers(thing)] if inspect.isclass(thing) else []
            for described in [thing, *members]:
                examples = doctest.DocTestParser().get_examples(inspect.getdoc(described) or "")
                if not examples or not getattr(thing, "__module__", "").startswith("qengine"):
                    continue
                if not getattr(described, "__module__", "qengine").startswith("qengine"):
                    continue
                count += 1
                missing += undefined_names("".join(example.source for example in examples))
    assert count > 60 and missing == []
    assert undefined_names("import math\n[mean_step(x) for x in [math.pi]]") == ["mean_step"]


def undefined_names(source):
    nodes = list(ast.walk(ast.parse(source)))
    names = [node for node in nodes if isinstance(node, ast.Name)]
    defined = {node.id for node in names if isinstance(node.ctx, ast.Store)}
    defined |= {node.asname or node.name for node in nodes if isinstance(node, ast.alias)}
    return [node.id for node in names if node.id not in defined and not hasattr(builtins, node.id)]
