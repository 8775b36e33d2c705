"""The course runs, its solutions hold, its sliders work at their ends, and its stored outputs are current.

Run as a script, this file refreshes the stored outputs, of all notebooks or of those that you name. Run it
after saving from JupyterLab too, since it removes the widgets that would be stored dead. Pictures and prose
are not compared, so read them again afterwards.

To add a notebook, start from a copy of another, and give it a row in docs/teaching.md. Its cells have tags:

    install, checker  the same in every notebook
    sliders           the notebook's sliders, on a function named `explore`
    live              an output that is too large to store
    exercise          sets each answer to `...`
    solution          words, and then code that sets the answers and prints them; students get neither
    check             calls `check` with the names of the answers, which qengine/exercises/questions.py lists
"""

import ast
import copy
import html
import inspect
import os
import re
import sys
import tempfile
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path

import nbformat
import pytest
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient

import qengine as qe
from qengine.exercises import feedback
from qengine.exercises.questions import QUESTIONS

FOLDER = Path(__file__).resolve().parents[1] / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
REFRESH = "python tests/test_notebooks.py"
MAX_BYTES = 320_000
METADATA = {
    "kernelspec": {"display_name": "Python 3 (ipykernel)", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}
NUMBER = re.compile(r"(-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)")

# Runs first, and forgets all names. With IBM's client made unimportable, no cell can reach IBM.
BEFORE = """
%reset -f
__import__("sys").modules["qiskit_ibm_runtime"] = None
__import__("matplotlib.font_manager")  # on a new machine, it announces its font cache
"""

# The tests keep no picture, so they draw each once, and spare the passes that lay it out.
QUICK_PICTURES = """
%config InlineBackend.print_figure_kwargs = {"bbox_inches": None}
__import__("importlib").import_module("matplotlib.layout_engine").ConstrainedLayoutEngine.execute = (
    lambda engine, figure: None
)
"""

# `interact` shows an exception in place of raising it, so its function is called directly.
SLIDERS_AT_THEIR_ENDS = """
import itertools

_ends = [
    [slider.base**end if hasattr(slider, "base") else end for end in (slider.min, slider.max)]
    for slider in explore.widget.kwargs_widgets
]
for _corner in itertools.product(*_ends):
    explore(*_corner)
"""

# Mistakes that a check must see, for answers that are no numbers. Any other answer is put off by a fifth.
MISTAKES = {
    "right_gate": "XGate()",
    "forged": "many",
    "for_net_work": "for_power",
    "for_power": "lazy_engine",
    "backwards": "probe",
    "phase_flip": "flipping",
    "cautious": "type('Uncounted', (SteeringEngine,), {'step': CautiousEngine.step})(p_jump=0.2, p_lazy=0.7)",
}
SPOILED = "0.8 * np.asarray({0}) if np.asarray({0}).dtype != object else None"

# Hides every variable but the answers and the checker, as if the student had reused all their names.
ONLY_THE_ANSWERS = """
_needed = {{"check", "feedback", "get_ipython", "In", "Out", *{names}}}
_hidden = {{name: value for name, value in globals().items() if name[0] != "_" and name not in _needed}}
globals().update(dict.fromkeys(_hidden))
{checks}
globals().update(_hidden)
"""

# Scales each numerical solution, and prints the results that contradict the stated tolerance of 2%.
AT_THE_TOLERANCE = """
for _name in {names}:
    for _factor, _is_within in [(0.981, True), (1.019, True), (0.979, False), (1.021, False)]:
        _line = feedback(_name, _factor * np.asarray(globals()[_name]))
        if _line.endswith(": right.") != _is_within:
            print(_factor, _line)
"""
# Its exercise asks for a simulated share, and states a wider tolerance.
WIDER_TOLERANCE = {"broken_share"}
# A lesson shows these answers as the values of other quantities.
COINCIDENCES = {
    "wrong_work": "the energy at the start",
    "warmest": "a cost of erasure",
    "recorded_step": "the number 1",
    "true_step": "a probability",
    "timeless_laziness": "the number 1",
    "coin_limit": "the end of an interval",
    "stop_at_minus": "the number 3",
}

every_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def read(path):
    return nbformat.read(path, as_version=4)


def cells_of(notebook, kind):
    return [cell for cell in notebook.cells if cell.cell_type == kind]


def tags(cell):
    return set(cell.metadata.get("tags", ()))


def tagged(notebook, tag):
    return [cell for cell in cells_of(notebook, "code") if tag in tags(cell)]


def answers(exercise):
    return re.findall(r"^(\w+) = \.\.\.", exercise.source, re.MULTILINE)


@contextmanager
def started_kernel():
    """The manager of a kernel of this interpreter, and the empty folder that it works in."""
    with tempfile.TemporaryDirectory() as scratch:  # pytest's own paths are too long for a socket
        working = Path(scratch, "working")
        working.mkdir()
        # With no folder of kernels to search, only this interpreter's is left.
        manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        if os.name == "posix":  # no ports, for which parallel tests could race
            manager.transport, manager.ip = "ipc", str(Path(scratch, "kernel"))
        environment = os.environ | {
            "IPYTHONDIR": str(Path(scratch, "ipython")),
            "MPLBACKEND": "module://matplotlib_inline.backend_inline",
            "OMP_NUM_THREADS": "1",  # idle threads would spin on cores that other tests need
            "TQDM_DISABLE": "1",  # a progress bar would appear on a slow machine only
        }
        run_sync(manager.start_kernel)(cwd=str(working), env=environment)
        try:
            yield manager, working
        finally:
            run_sync(manager.shutdown_kernel)()


@pytest.fixture(scope="module")
def kernel():
    """One for all notebooks, since importing Qiskit and Numba six times would take a third of the time."""
    with started_kernel() as started:
        yield started


def run_cells(cells, kernel):
    """Fill in the cells' outputs."""
    manager, working = kernel
    whole = nbformat.v4.new_notebook()
    whole.cells = cells
    client = NotebookClient(whole, km=manager, timeout=120, record_timing=False, coalesce_streams=True)
    # To imitate an Output widget, nbclient writes to the socket that it waits on. It can then miss the
    # kernel's reply, and sit out the whole timeout.
    client.widget_registry = {}
    try:
        client.execute()
    finally:
        if client.kc is not None:
            client.kc.stop_channels()
    assert not list(working.iterdir()), "the notebook left files behind"
    for cell in cells_of(whole, "code")[1:]:
        for output in cell.outputs:
            assert output.get("name") != "stderr", f"{cell.source}\nwrote to stderr:\n{output.text}"


def execute(notebook, kernel, more=(), setup="", unsolved=()):
    """A copy as it is to be stored, and the cells of `more`, run after it in the same kernel.

    The cells in `unsolved` run before the first exercise.
    """
    for cell in cells_of(notebook, "code"):
        assert set(re.findall(r"SUBMIT *= *(\S+)", cell.source)) <= {"False"}, "switch SUBMIT off first"
    fresh, extra = copy.deepcopy(notebook), [nbformat.v4.new_code_cell(source) for source in more]
    at = fresh.cells.index(tagged(fresh, "exercise")[0])
    cells = [*fresh.cells[:at], *unsolved, *fresh.cells[at:], *extra]
    run_cells([nbformat.v4.new_code_cell(BEFORE + setup), *cells], kernel)
    fresh.metadata = nbformat.from_dict(METADATA)
    for count, cell in enumerate(cells_of(fresh, "code"), start=1):
        cell.execution_count = count
        if tags(cell) & {"sliders", "live"}:  # without a kernel, a widget is only a line of dead text
            cell.outputs, cell.execution_count = [], None
        for output in cell.outputs:
            if "execution_count" in output:
                output.execution_count = count
    return fresh, extra


def text_of(cell):
    """What a reader sees of the outputs. A picture counts only as being there."""
    parts = []
    for output in cell.outputs:
        data = output.get("data", {})
        if "image/png" in data:
            parts.append("[picture]")
        elif "text/html" in data:
            parts.append(html.unescape(re.sub(r"<[^>]*>", " ", data["text/html"])))
        else:
            parts.append(data.get("text/plain") or output.get("text", ""))
    return " ".join(" ".join(parts).split())


def same_but_for_last_digits(stored, fresh):
    stored, fresh = NUMBER.split(stored), NUMBER.split(fresh)
    return stored[::2] == fresh[::2] and all(map(_same_number, stored[1::2], fresh[1::2]))


def _same_number(*texts):
    first, second = (Decimal(text.replace(",", "")) for text in texts)
    last_place = min(first.as_tuple().exponent, second.as_tuple().exponent)
    if last_place == 0 and abs(first) < 1000:  # a small count, which no rounding can change
        return first == second
    return abs(first - second) <= Decimal(10) ** last_place


def hardware_calls(tree):
    """The calls that could reach IBM."""
    return [
        node
        for node in ast.walk(tree)
        if isinstance(node, ast.Call)
        and re.search(r"^qe\.(submit|status|fetch|cancel)\(|backend='ibm'", ast.unparse(node))
    ]


@every_notebook
def test_notebook_runs_with_its_solutions_and_sliders_and_is_current(path, kernel):
    stored = read(path)
    names = [name for cell in tagged(stored, "exercise") for name in answers(cell)]
    checks = "\n".join(cell.source for cell in tagged(stored, "check"))
    blank = nbformat.v4.new_code_cell("\n".join([*(c.source for c in tagged(stored, "exercise")), checks]))
    mistakes = [f"{name} = {MISTAKES.get(name, SPOILED.format(name))}" for name in names]
    numbers = [name for name in names if name not in {*MISTAKES, *WIDER_TOLERANCE}]
    more = [
        ONLY_THE_ANSWERS.format(names=names, checks=checks),
        AT_THE_TOLERANCE.format(names=numbers),
        "\n".join([*mistakes, checks]),
        SLIDERS_AT_THEIR_ENDS,
    ]
    fresh, (isolated, scaled, wrong, ends) = execute(stored, kernel, more, QUICK_PICTURES, [blank])
    assert text_of(scaled) == ""

    for cells, verdict in [
        ([blank], "not answered yet"),
        (tagged(fresh, "check"), "right"),
        ([isolated], "right"),
        ([wrong], "not right yet"),
    ]:
        lines = "".join(output.text for cell in cells for output in cell.outputs).splitlines()
        assert [line.split(".")[0] for line in lines] == [f"{name}: {verdict}" for name in names]
    assert not [name for name in MISTAKES if f"{name}: not right yet. It could not" in text_of(wrong)]

    (sliders,) = (cell for cell in stored.cells if "sliders" in tags(cell))
    assert text_of(ends).count("[picture]") == 2 ** sliders.source.count("Slider(")
    for old, new in zip(cells_of(stored, "code"), cells_of(fresh, "code"), strict=True):
        assert same_but_for_last_digits(text_of(old), text_of(new)), (
            f"{old.source}\n\nstored: {text_of(old)}\nfresh:  {text_of(new)}\nTo refresh: {REFRESH}"
        )


@every_notebook
def test_notebook_is_a_lesson(path):
    notebook = read(path)
    prose = [cell.source for cell in cells_of(notebook, "markdown")]
    assert "**You will learn**" in prose[0]
    assert "simulated" in prose[0]
    assert any("**Predict.**" in text for text in prose)
    first = read(NOTEBOOKS[0])
    assert cells_of(notebook, "code")[0].source == tagged(first, "install")[0].source
    assert [cell.source for cell in tagged(notebook, "checker")] == [tagged(first, "checker")[0].source]
    order = " ".join("".join(tags(cell)) or cell.cell_type for cell in notebook.cells)
    assert re.search(r"checker( markdown exercise (solution ){2,}check){3,}$", order)
    assert all(map(answers, tagged(notebook, "exercise")))
    assert all(map(text_of, tagged(notebook, "solution"))), "a solution shows its result"
    for cell, following in zip(notebook.cells, notebook.cells[1:], strict=False):
        if cell.cell_type == "code" and "[picture]" in text_of(cell):
            assert following.cell_type == "markdown" or "solution" in tags(cell), f"no words:\n{cell.source}"
    # A copy of the course has no checkout around it, and Colab shows no attachments.
    for cell in cells_of(notebook, "markdown"):
        assert "attachments" not in cell
        assert set(re.findall(r"\]\(([^)#]+)", cell.source)) <= {p.name for p in NOTEBOOKS}
    teaching = (FOLDER.parent / "docs" / "teaching.md").read_text(encoding="utf-8")
    assert re.search(rf"^\|.*/{path.name}\).*\| \d+ \|$", teaching, re.MULTILINE), "its row, with minutes"


@every_notebook
def test_notebook_is_stored_small_and_clean(path):
    notebook = read(path)
    nbformat.validate(notebook)
    assert path.stat().st_size < MAX_BYTES
    assert notebook.metadata == METADATA, f"To refresh: {REFRESH}"
    for cell in cells_of(notebook, "code"):
        assert set(cell.metadata) <= {"tags", "jupyter", "cellView"}
        assert not re.search(r"(from|import) qengine\.(?!exercises )", cell.source), "only the public names"
        assert not re.search(r"interactive\(|0x[0-9a-f]{6}|<Axes|/(home|tmp|Users)/|\.py\b", text_of(cell))
        for output in cell.outputs:
            assert output.output_type != "error" and output.get("name") != "stderr"
            assert set(output.get("data", ())) <= {"text/plain", "text/html", "image/png"}


def test_a_check_cell_holds_only_the_names_of_its_answers():
    asked = []
    for notebook in map(read, NOTEBOOKS):
        for exercise, check in zip(tagged(notebook, "exercise"), tagged(notebook, "check"), strict=True):
            arguments = ", ".join(f'"{name}"' for name in answers(exercise))
            assert check.source == f"# Run this cell to check your answer.\ncheck({arguments})"
            asked += answers(exercise)
    assert asked == list(QUESTIONS)


def test_feedback_on_a_wrong_an_unusable_and_an_unknown_answer():
    assert feedback("half_laziness", 5 / 7) == "half_laziness: right."  # as the notebooks of 0.4 ask
    assert "not right yet" in feedback("half_laziness", 0.385)
    assert "not right yet" in feedback("half_laziness", [5 / 7, 5 / 7])
    assert "could not be used" in feedback("half_laziness", "5/7")
    with pytest.raises(qe.InputError, match="no exercise asks for 'half'"):
        feedback("half", 0.5)


def test_an_unfinished_list_gets_the_hint():
    assert feedback("blind_totals", [9, 1.5, ...]) == (
        f"blind_totals: not finished yet, since one entry is still `...`. {QUESTIONS['blind_totals'].hint}"
    )


@every_notebook
def test_no_number_that_the_lesson_shows_answers_an_exercise(path):
    notebook = read(path)
    lesson = notebook.cells[: notebook.cells.index(tagged(notebook, "checker")[0])]
    shown = " ".join(text_of(cell) if cell.cell_type == "code" else cell.source for cell in lesson)
    numbers = {float(text.replace(",", "")) for text in NUMBER.findall(shown)}
    numbers |= {int(top) / int(bottom) for top, bottom in re.findall(r"\b(\d+)/([1-9]\d*)\b", shown)}
    passing = {
        (name, number)
        for cell in tagged(notebook, "exercise")
        for name in set(answers(cell)) - {*MISTAKES, *COINCIDENCES}
        for number in numbers
        if feedback(name, number).endswith(": right.")
    }
    assert passing == set()


def test_run_all_submits_nothing():
    """This reads the code, and never runs it with the switch on."""
    found = []
    for notebook in map(read, NOTEBOOKS):
        found += [cell for cell in cells_of(notebook, "code") if hardware_calls(ast.parse(cell.source))]
        for before, cell in zip(notebook.cells, notebook.cells[1:], strict=False):
            assert "submit" not in tags(cell) or "This spends your QPU time" in before.source
    (cell,) = found
    switch, branch = ast.parse(cell.source).body
    assert ast.unparse(switch) == "SUBMIT = False"
    assert ast.unparse(branch.test) == "SUBMIT"
    (call,) = hardware_calls(branch)
    assert [call] == hardware_calls(ast.Module(branch.body, []))
    assert text_of(cell) == "Nothing was submitted."

    # Once switched on, the call must fit `qe.submit`, and must still ask.
    options = {keyword.arg: None for keyword in call.keywords}
    assert ast.unparse(call.func) == "qe.submit" and "yes" not in options
    inspect.signature(qe.submit).bind(*call.args, **options)


@pytest.mark.parametrize(
    ("fresh", "same"),
    [
        ("mean 5.52 ± 0.04 of 2,934 shots, T = 4", True),
        ("mean 5.53 ± 0.04 of 2,935 shots, T = 4", True),
        ("mean 5.54 ± 0.04 of 2,934 shots, T = 4", False),
        ("mean -5.52 ± 0.04 of 2,934 shots, T = 4", False),
        ("mean 5.52 ± 0.04 of 2,934 shots, T = 5", False),
        ("median 5.52 ± 0.04 of 2,934 shots, T = 4", False),
        ("mean 5.52 ± 0.04 of 2,934 shots", False),
    ],
)
def test_only_a_last_digit_may_differ(fresh, same):
    assert same_but_for_last_digits("mean 5.52 ± 0.04 of 2,934 shots, T = 4", fresh) is same


def refresh(paths):
    for path in paths:
        with started_kernel() as started:
            nbformat.write(execute(read(path), started)[0], path)
        print(f"{path.name}: {path.stat().st_size // 1000} kB")


if __name__ == "__main__":
    refresh([Path(name) for name in sys.argv[1:]] or NOTEBOOKS)
