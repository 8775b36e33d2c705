"""The data package: what it holds, and that its script needs no qengine."""

import re
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

import qengine as qe
from tests.release.cases import content, no_pictures
from tests.release.frozen import HERE
from tests.support import LAZY, ROOT

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

#: Runs the script with every import refused but those of NumPy, pandas and the standard library.
WITHOUT_QENGINE = (
    "import runpy, sys; sys.modules.update(dict.fromkeys(['qengine', 'qiskit', 'scipy', 'numba']));"
    "runpy.run_path(sys.argv[1], run_name='__main__')"
)


def unpacked(qengine, folder, tmp_path):
    exported = qengine("export", folder, "--out", tmp_path / "data.zip")
    assert exported.status == 0, exported.err
    shutil.unpack_archive(tmp_path / "data.zip", tmp_path / "data")
    return tmp_path / "data"


def recomputed(package):
    command = [sys.executable, "-c", WITHOUT_QENGINE, package / "recompute.py"]
    return subprocess.run(command, capture_output=True, encoding="utf-8", check=False)


def assert_every_column_is_defined(package):
    readme = (package / "README.md").read_text("utf-8")
    for table in package.rglob("*.csv"):
        assert [name for name in pd.read_csv(table, nrows=1) if f"`{name}`" not in readme] == [], table
    for table in package.glob("figures/*.csv"):
        assert [name for name in set(pd.read_csv(table).quantity) if f"`{name}`" not in readme] == [], table


def test_the_readme_defines_every_quantity_that_a_figure_of_data_names():
    home = ROOT / "qengine"
    readme = (home / "experiments" / "package" / "README-study.md").read_text("utf-8")
    source = "".join(file.read_text("utf-8") for file in (home / "report" / "figures").glob("*.py"))
    names = re.findall(r'record\(\s*f?"(\w+)', source)  # of a name with a variable part, its start
    assert "censored" in names and [name for name in names if f"`{name}" not in readme] == []


@pytest.mark.parametrize(
    "engine",
    [
        LAZY,
        LAZY.with_twirling(),
        qe.ExtractFirstEngine(p_jump=0.3, p_lazy=0.5),
        qe.TwoQubitEngine(p_jump=0.2),
    ],
    ids=repr,
)
def test_the_script_recomputes_the_measured_work_of_a_run(qengine, tmp_path, engine):
    device = qe.load_device("ibm_kingston").overridden({"excitation": 0.01, "excited_start": 0.02})
    options = {"device": device, "parallel": 2, "measure_work": 1, "control": True}
    run = qe.run(engine, 8, 1500, 1, "fast", out=tmp_path / "run", **options)
    package = unpacked(qengine, tmp_path / "run", tmp_path)
    script = recomputed(package)
    assert script.returncode == 0, script.stdout + script.stderr
    assert float(re.search(r"work of run: (\S+)", script.stdout)[1]) == pytest.approx(
        run.measured_work.value, abs=1e-6
    )
    assert_every_column_is_defined(package)
    assert len(np.load(package / "run" / "control.npy")) == run.control.shots
    assert "OPENQASM 3" in (package / "run" / "readings.qasm").read_text("utf-8")


def test_the_tables_and_the_labels_are_those_of_the_shots(qengine, tmp_path):
    folder = HERE / "format3" / "ibm-lanes-fetched"
    run = qe.load(folder)
    package = unpacked(qengine, folder, tmp_path)
    work = run.work()

    def stderr(values):
        return values.std(axis=0, ddof=1) / np.sqrt(len(values))

    by_cycle = pd.read_csv(package / "work_by_cycle.csv")
    assert by_cycle.mean_work.to_numpy() == pytest.approx(work.mean(axis=0))
    assert by_cycle.mean_squared_work.to_numpy() == pytest.approx((work**2).mean(axis=0))
    (row,) = pd.read_csv(package / "runs.csv").itertuples()
    assert row.recorded_work == pytest.approx(work[:, -1].mean()) != work[:, -2].mean()
    assert np.load(package / "run" / "records_lanes.npy").tolist() == run.lanes.tolist()
    assert np.load(package / "run" / "records_jobs.npy").tolist() == run.jobs.tolist() != run.lanes.tolist()

    # On one lane the shots are independent, and the errors are the textbook ones.
    work = qe.run(LAZY, 6, 200, 1, "fast", out=tmp_path / "one-lane").work()
    package = unpacked(qengine, tmp_path / "one-lane", tmp_path)
    by_cycle = pd.read_csv(package / "work_by_cycle.csv")
    assert by_cycle.mean_work_stderr.to_numpy() == pytest.approx(stderr(work))
    assert by_cycle.mean_squared_work_stderr.to_numpy() == pytest.approx(stderr(work**2))
    assert pd.read_csv(package / "runs.csv").recorded_work_stderr[0] == pytest.approx(stderr(work)[-1])


def test_the_script_notices_a_changed_bit(qengine, tmp_path):
    package = unpacked(qengine, HERE / "format3" / "work", tmp_path)
    assert recomputed(package).returncode == 0
    readings = np.load(package / "run" / "readings.npy")
    readings[0] ^= 255
    np.save(package / "run" / "readings.npy", readings)
    assert recomputed(package).returncode == 1


def test_the_zip_of_a_run_is_still_a_table_that_imports(qengine, tmp_path):
    run = qe.run(LAZY, 5, 40, 1, "fast", out=tmp_path / "run")
    for _ in range(2):  # an earlier export is replaced
        assert qengine("export run --out data.zip --json").json["shots"] == 40
    assert qengine("import data.zip --p-jump 0.2 --p-lazy 0.7 --out again").status == 0
    assert content(qe.load(tmp_path / "again")) == content(qe.import_csv("data.zip", LAZY)) == content(run)
    qengine("export run --out table.csv.zip")
    assert zipfile.ZipFile(tmp_path / "table.csv.zip").namelist() == ["table.csv"]


def test_a_study_brings_its_figures_and_the_script_recomputes_one(qengine, tmp_path):
    with no_pictures():
        qe.study(budget=6, only=["trajectories"], parallel=2, seed=1, out=tmp_path / "paper")
    package = unpacked(qengine, tmp_path / "paper", tmp_path)
    script = recomputed(package)
    assert script.returncode == 0 and script.stdout.count("101 points of the figure 'trajectories'") == 2
    assert_every_column_is_defined(package)
    assert "are simulated" in (package / "README.md").read_text("utf-8") and (package / "methods.md").exists()
    assert "data package" in qengine("export paper --out paper.csv").err


def test_nothing_names_the_account_or_this_computer(qengine, tmp_path):
    folder = shutil.copytree(
        HERE / "format3" / "ibm-lanes-measured-sweep-fetched", tmp_path / "alice" / "sweep"
    )
    min(folder.glob("*0.6/records/*.npy")).write_bytes(b"damaged")  # its note names the path
    ledger = (folder / "ibm" / "jobs.json").read_text("utf-8")
    private = [re.search(rf'"{key}": "([^"]+)"', ledger)[1] for key in ("instance", "tag")]
    package = unpacked(qengine, folder, tmp_path)
    assert (package / "circuits.qpy").exists() and "…/p_jump" in pd.read_csv(package / "runs.csv").notes[1]
    for file in filter(lambda path: path.is_file(), package.rglob("*")):
        assert not any(word.encode() in file.read_bytes() for word in [*private, "alice"]), file


def test_what_has_no_package_is_refused_and_nothing_is_overwritten(qengine, tmp_path):
    assert "only their statistics" in qengine("export", HERE / "format3" / "statistics", "--out", "a.zip").err
    assert "this is a probe" in qengine("export", HERE / "format3" / "probe", "--out", "a.zip").err
    (tmp_path / "thesis.zip").write_text("mine")
    assert qengine("export", HERE / "format3" / "work", "--out", "thesis.zip").status == 2
    assert (tmp_path / "thesis.zip").read_text() == "mine" and not (tmp_path / "a.zip").exists()
