"""Every example in the manual that needs an account runs against the loopback server.

Such a block follows the line `<!-- not run: needs an IBM account -->`. The blocks of a page run in order, in
an empty folder, word for word apart from the sizes. A small chip answers to the name of the real one.
"""

import io
import re
from pathlib import Path

import pytest

pytest.importorskip("qiskit_ibm_runtime")

from tests.backends.ibm import chips
from tests.release.cases import no_pictures
from tests.test_docs import BLOCK, PAGES, commands, not_printed, run_python

#: Patterns of sizes, and what replaces them. Add one if a new example would take long.
SIZES = {r"(--shots |\bshots=)[\d_.e*]+": r"\g<1>200", r"--budget \S+": "--budget 5s --only trajectories"}
USES_AN_ACCOUNT = re.compile(
    r"^qengine (submit|resume|fetch|status|cancel)\b|--backend ibm"
    r"|qe\.(submit|resume|fetch|status|cancel)\(|backend=\"ibm\"",
    re.MULTILINE,
)


def blocks(page):
    return BLOCK.findall(page.read_text("utf-8"))


def needs_account(mark, reason):
    return mark == "not run" and "IBM account" in reason


PAGES_WITH_EXAMPLES = [page for page in PAGES if any(needs_account(*block[:2]) for block in blocks(page))]


def test_no_example_that_uses_an_account_is_left_out():
    assert {"guide.md", "hardware.md"} <= {page.name for page in PAGES_WITH_EXAMPLES}
    for page in PAGES:
        for mark, reason, language, block in blocks(page):
            if language in ("sh", "python") and USES_AN_ACCOUNT.search(block):
                assert needs_account(mark, reason), (page.name, block)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("page", PAGES_WITH_EXAMPLES, ids=lambda page: page.name)
def test_the_examples_that_need_an_account_run(page, server, pauses, qengine, monkeypatch):
    monkeypatch.setattr("qengine.defaults.CYCLES", 6)
    server.plan = "Premium"
    server.execute = chips.execute_unentangled
    for name in set(re.findall(r"\bibm_[a-z]+\b", page.read_text("utf-8"))):
        extras = ("if_else", "measure_2", "measure_reset_2", "rx")
        server.chips[name] = chips.line(name, [0.002 + 0.001 * n for n in range(6)], extras=extras)
    pauses.meanwhile = server.work
    terminal = io.StringIO("y\n" * 100)
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stdin", terminal)

    namespace, printed = {"__name__": "example"}, ""
    for mark, reason, language, block in blocks(page):
        if mark == "file":
            Path(reason).write_text(block, "utf-8")
        if language == "text" and printed:
            assert not_printed(block, printed) == [], printed
        printed = ""
        if not needs_account(mark, reason):
            continue
        for size, smaller in SIZES.items():
            block = re.sub(size, smaller, block)
        with no_pictures():
            if language == "python":
                run_python(block, namespace, page)
            for arguments in commands(block) if language == "sh" else []:
                result = qengine("", *arguments)
                assert result.status == 0, (arguments, result.err)
                printed += result.out
        server.work()  # the queue moves while the reader reads on
    assert server.jobs and {job.status for job in server.jobs} <= {"Completed", "Cancelled"}
