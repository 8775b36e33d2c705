"""Suggested commands work as printed, and are about the same lanes and device.

Those for IBM's jobs are run on the loopback server, in tests/backends/ibm.
"""

import ast
import re
import shlex
from pathlib import Path

import pytest
from bs4 import BeautifulSoup

from qengine.cli.parser import COMMANDS
from tests.release.cases import no_pictures
from tests.support import ROOT

NAMES = "|".join(COMMANDS)
# A word is in single quotes, or has neither quotes nor spaces.
COMMAND = re.compile(rf"qengine (?:{NAMES})\b(?: (?:'[^'\n]*'|[^\s'“”]+))*")

RUN = "run --device ibm_kingston --backend fast --parallel 3 --shots 6000 --seed 1 --measure-work --out run"


def commands_in(text):
    """A command ends at its closing quote or at the end of its line."""
    return {tuple(shlex.split(found)[1:]) for found in COMMAND.findall(text)}


def suggested_command(output):
    (advice,) = [line for line in output.splitlines() if line.startswith("Next: 'qengine ")]
    return shlex.split(advice.split("'qengine ")[1].rsplit("' ", 1)[0])


def test_a_suggested_command_repeats_the_device_and_the_dropped_lanes(qengine):
    qengine(RUN)
    Path("my chip.toml").write_text('backend = "ibm_kingston"\n')
    Path("wrong.toml").write_text('backend = "ibm_kingston"\nnoise = { excitation = 0.05 }\n')

    accepted = qengine("analyze run --ratio 1 --details --device", "my chip.toml").out
    assert suggested_command(accepted) == ["figures", "--from", "run", "--device", "my chip.toml"]
    assert "does not describe this run" not in accepted

    rejected = qengine("analyze run --ratio 1 --details --device wrong.toml --drop-lanes 1").out
    assert suggested_command(rejected) == ["fit", "run", "--drop-lanes", "1"]
    assert "does not describe this run" in rejected


SMALL = "--cycles 8 --shots 400 --seed 1 --backend fast"
LANES = "--device ibm_kingston --parallel 2"
#: Commands that make a folder or only print, with those that must come before them.
SITUATIONS = {
    "no folder": [
        "theory --engine periodic --p-lazy 2/3",
        "predict --engine two-qubit --gap-ratio 9",
        "devices",
        "devices --parallel 2",
    ],
    "ideal run": [f"run {SMALL} --engine extract-first --theta 1 --out", "analyze"],
    "two qubits": [f"run {SMALL} --engine two-qubit --device ibm_fez --ratio 2 --out"],
    "twirled lanes": [
        f"run {SMALL} {LANES} --twirl --control --measure-work 1 --out",
        "analyze --drop-lanes 1",
    ],
    "failed verdict": [f"run {SMALL} --engine periodic --p-lazy 0.5 --out", "analyze --device wrong.toml"],
    "statistics": [f"run {SMALL} {LANES} --drop-records --out", "analyze --device wrong.toml"],
    "imported table": [
        f"run {SMALL} --out source",
        "export source --out table.csv",
        "import table.csv --p-jump 0.4 --p-lazy 0.7 --out",
    ],
    "package": [
        f"run {SMALL} {LANES} --measure-work 1 --out source",
        "export source --out data.zip",
        "analyze data.zip",
        "import data.zip --out",
    ],
    "sweep": [f"sweep {SMALL} --engine periodic --p-lazy 1/2,2/3 --device ibm_fez --out"],
    "probe": ["probe --cycle 2 --shots 200 --seed 1 --out"],
    "study": ["study --budget 12 --parallel 1 --only trajectories --seed 1 --out"],
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("situation", SITUATIONS)
def test_every_command_that_a_message_or_a_page_suggests_works_as_printed(qengine, situation):
    Path("wrong.toml").write_text('backend = "ibm_kingston"\nnoise = { excitation = 0.2 }\n')
    suggested = set()
    with no_pictures():
        for line in SITUATIONS[situation]:
            takes_the_folder = line.endswith("--out") or (line.startswith("analyze") and ".zip" not in line)
            printed = qengine(line, *["the folder"] * takes_the_folder)
            assert printed.status == 0 or situation == "no folder", printed.err
            suggested |= commands_in(printed.out + printed.err)
            for page in Path().rglob("*.html"):
                suggested |= commands_in(BeautifulSoup(page.read_text("utf-8"), "html.parser").get_text("\n"))
        assert suggested or situation == "probe"
        for words in sorted(suggested):
            printed = qengine("", *words)
            assert printed.status == 0, (words, printed.err)


def test_the_commands_in_a_text_are_found_with_their_quotes():
    text = "Next: 'qengine fit 'my run' --details' helps, and 'qengine analyze a' too."
    text += "\nAs in: qengine status 'b c'"
    assert commands_in(text) == {("fit", "my run", "--details"), ("analyze", "a"), ("status", "b c")}


def is_no_message(node):
    if isinstance(node, ast.Expr):
        return isinstance(node.value, ast.Constant)  # a docstring
    if isinstance(node, ast.keyword):
        return node.arg in ("help", "epilog")
    return isinstance(node, ast.Assign) and "epilog" in ast.unparse(node.targets[0])


def test_no_message_writes_a_command_as_free_text():
    """Only the help of the command line, which is about no folder, may name a command in that way."""
    free_text = []
    for path in (ROOT / "qengine").rglob("*.py"):
        source = path.read_text("utf-8")
        if not COMMAND.search(source):
            continue
        tree = ast.parse(source)
        is_help = path.parent.name == "options"
        skipped = {id(inner) for node in ast.walk(tree) if is_no_message(node) for inner in ast.walk(node)}
        for node in ast.walk(tree):
            is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
            if (
                is_text
                and not is_help
                and id(node) not in skipped
                and re.search(rf"['“ ]qengine ({NAMES})\b", node.value)
            ):
                free_text.append((path.name, node.value))
    assert free_text == []
