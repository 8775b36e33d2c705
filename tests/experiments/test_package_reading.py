"""A data package opens as the experiment that it came from, or is refused with the reason."""

import gc
import hashlib
import io
import json
import shutil
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qengine as qe
from qengine.experiments.package import archive
from qengine.experiments.package.writing import write_package
from qengine.report.writing import render
from tests.experiments.test_package import recomputed
from tests.release.cases import no_pictures
from tests.release.frozen import HERE
from tests.support import LAZY, ROOT, symbols

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RELEASED = ROOT / "tests" / "fixtures" / "packages-0.4"
ON_LANES = {"cycles": 6, "seed": 1, "backend": "fast", "device": "ibm_fez", "parallel": 2}


@pytest.fixture(autouse=True)
def _no_reports(monkeypatch):
    monkeypatch.setattr("qengine.report.writing.render", lambda *_: "")
    with no_pictures():
        yield


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """The folder of a run with everything that a run can have, and beside it data.zip."""
    folder = tmp_path_factory.mktemp("source") / "run"
    qe.run(LAZY, shots=1200, control=True, measure_work=True, out=folder, **ON_LANES)
    write_package(folder, folder.with_name("data.zip"))
    return folder


def facts(run):
    """All that is known of a run but its notes."""
    if run is None:
        return None
    work = run.measured_work
    return (
        (run.engine, symbols(run).tobytes(), run.lanes.tolist(), run.jobs.tolist(), run.seed),
        (str(run.origin), run.origin.simulated, run.origin.device, dict(run.origin.calibrations)),
        work and (work.value, work.stderr, work.interval),
        facts(run.control),
    )


def files_of(path):
    with zipfile.ZipFile(path) as package:
        return {name: package.read(name) for name in package.namelist()}


def zipped(files, path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as package:
        for name, content in files.items():
            package.writestr(name, content)
    return path


def with_new_checksums(files):
    names = [name for name in files if name not in ("SHA256SUMS", "datapackage.json")]
    lines = [f"{hashlib.sha256(files[name]).hexdigest()}  {name}\n" for name in names]
    return files | {"SHA256SUMS": "".join(lines).encode()}


def test_a_run_comes_back_whole_and_still_grows(qengine, source):
    package = source.with_name("data.zip")
    assert facts(qe.load(package)) == facts(qe.load(source)) and qe.load(package).origin.notes == ()
    for _ in range(2):  # the same import again changes nothing
        imported = qengine("import --out again --json", package).json
        assert imported["simulated"] and imported["control_shots"] == 300 and imported["measurement"]
    assert facts(qe.load("again")) == facts(qe.load(source))
    options = {"shots": 1600, "control": True, "measure_work": True, **ON_LANES}
    assert facts(qe.run(LAZY, out="again", **options)) == facts(qe.run(LAZY, **options))


def test_another_engine_is_refused_and_nothing_is_written(qengine, source):
    package = source.with_name("data.zip")
    for wrong in ("--theta 1.2", "--p-lazy 0.5", "--engine two-qubit", "--twirl"):
        assert "the options name another engine" in qengine(f"import --out new {wrong}", package).err
        assert not Path("new").exists()
    Path("new").mkdir()
    Path("new/thesis.tex").write_text("mine")
    assert "holds other files" in qengine("import --out new", package).err


def test_a_twirled_run_opens_as_twirled(tmp_path):
    run = qe.run(LAZY, 6, 400, 1, "fast", twirl=True, measure_work=True, out=tmp_path / "run")
    write_package(tmp_path / "run", tmp_path / "data.zip")
    again = qe.load(tmp_path / "data.zip")
    assert again.engine.twirled and facts(again) == facts(run)


@pytest.mark.parametrize(
    "name",
    [
        "format1/ibm-run-fetched",
        "format1/ibm-sweep-fetched",
        "format2/selection",
        "format3/import-lanes",
        "format3/ibm-lanes-measured-sweep-fetched",
        "format3/ibm-lanes-measured-sweep-fetched/p_jump-0.2_p_lazy-0.3",
    ],
)
def test_the_package_of_a_released_folder_holds_all_of_it(tmp_path, name):
    write_package(HERE / name, tmp_path / "data.zip")
    before, after = (
        getattr(each, "runs", [each]) for each in map(qe.load, (HERE / name, tmp_path / "data.zip"))
    )
    assert [(facts(run), run.origin.notes) for run in after] == [
        (facts(run), run.origin.notes) for run in before
    ]


@pytest.mark.parametrize("saved", [False, True])
def test_a_selection_shapes_the_tables_and_loses_no_shot(qengine, source, tmp_path, saved):
    if saved:
        qe.load(source).save("saved")
        source = Path("saved")
    whole = qe.load(source)
    qubit = whole.origin.device.lanes[0][1]
    kept = qe.load(source, drop_qubits=qubit)
    qengine(f"export {source} --out data.zip --drop-qubits {qubit} --ratio 2")
    shutil.unpack_archive("data.zip", "data")
    (row,) = pd.read_csv("data/runs.csv").itertuples()
    assert (row.shots, row.measured_work) == (600, pytest.approx(kept.measured_work.value))
    assert set(np.load("data/run/records_lanes.npy")) == set(pd.read_csv("data/records.csv").lane) == {1}
    assert f"qubit {qubit}" in row.notes and f"leave out qubit {qubit}" in Path("data/README.md").read_text(
        "utf-8"
    )
    assert recomputed(tmp_path / "data").returncode == 0

    assert facts(qe.load("data.zip")) == facts(qe.load("data")) == facts(kept)
    assert facts(qe.load("data.zip", keep_all=True)) == facts(whole)
    imported = qengine("import data.zip --out again --json").json
    assert (imported["shots"], imported["ratio"]) == (600, 2)
    assert qengine("analyze again --keep-all --json").json["shots"] == 1200


@pytest.mark.parametrize("kind", ["run", "sweep --p-lazy 0.3,0.6"])
def test_a_suggested_command_keeps_the_shots_that_keep_all_has_brought_back(qengine, kind, monkeypatch):
    qengine(f"{kind} --cycles 6 --shots 400 --backend fast --device ibm_fez --parallel 2 --seed 1 --out both")
    qengine("export both --out data.zip --drop-lanes 0")
    qengine("import data.zip --out again")
    monkeypatch.setattr("qengine.report.writing.render", render)
    for options, repeated in (("", "--drop-lanes 0"), ("--keep-all", "--keep-all")):
        qengine(f"analyze again {options}")
        assert f"qengine analyze again --ratio 2 {repeated}" in Path("again/report.html").read_text("utf-8")


def test_the_tables_of_a_study_come_from_its_shots_and_not_from_its_files(qengine, tmp_path):
    qe.study(budget=6, only=["trajectories"], parallel=2, seed=1, out="paper")
    Path("paper/claims.csv").write_text("claim,quan")
    Path("paper/figures/trajectories.csv").unlink()
    shutil.rmtree(min(Path("paper").glob("*/*0.9")))
    lacking = qe.load("paper")
    qengine("export paper --out data.zip")
    shutil.unpack_archive("data.zip", "data")
    assert 0.9 not in set(pd.read_csv("data/figures/trajectories.csv").p_lazy.dropna())
    assert pd.read_csv("data/claims.csv").observed.tolist() == pytest.approx(lacking.claims.observed.tolist())
    assert recomputed(tmp_path / "data").returncode == 0

    shutil.rmtree("paper")
    again = qe.load("data.zip")
    pd.testing.assert_frame_equal(again.claims, lacking.claims, rtol=1e-12)
    assert again.methods == Path("data/methods.md").read_text("utf-8")
    assert tempfile.gettempdir() not in " ".join(again.notes)
    qengine("figures --from data.zip --only trajectories --out drawn")
    assert Path("drawn/trajectories.csv").read_bytes() == Path("data/figures/trajectories.csv").read_bytes()
    assert qe.load("data.zip/work").table.shots.tolist() == again.parts["work"].table.shots.tolist()


def test_the_checksums_cover_every_file_and_the_credits_survive(qengine, source):
    qengine("export --out data.zip --license CC-BY-4.0", source, "--author", "É. Author")
    files = files_of("data.zip")
    assert with_new_checksums(files) == files
    described = json.loads(files["datapackage.json"])
    assert {entry["path"] for entry in described["resources"]} == set(files) - {
        "SHA256SUMS",
        "datapackage.json",
    }
    assert described["licenses"] == [{"name": "CC-BY-4.0"}]

    described["contributors"].append({"title": "Second"})
    zipped(files | {"datapackage.json": json.dumps(described).encode("utf-16")}, "edited.zip")
    qengine("import edited.zip --out again")
    for command in ("export again --out next.zip", f"export {source} --out next.zip"):
        qengine(command)
        authors = json.loads(files_of("next.zip")["datapackage.json"])["contributors"]
        assert [author["title"] for author in authors] == ["É. Author", "Second"]


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize(
    "changed",
    [
        lambda files: {f"My data/v1/{name}": content for name, content in files.items()},
        lambda files: {f"data/{name}".replace("/", "\\"): content for name, content in files.items()},
        lambda files: files | {f"__MACOSX/{name}": b"" for name in files} | {".DS_Store": b"", "run/": b""},
        lambda files: files | {"LICENSE": b"added", "README.md": files["README.md"].replace(b"\n", b"\r\n")},
    ],
    ids=["in a folder", "backslashes", "macOS", "line endings"],
)
def test_a_package_that_was_zipped_again_reads_the_same(source, tmp_path, changed, released):
    package = RELEASED / "run.zip" if released else source.with_name("data.zip")
    again = zipped(changed(files_of(package)), tmp_path / "again.zip")
    assert facts(qe.load(again)) == facts(qe.load(source))
    assert np.array_equal(symbols(qe.import_csv(again, LAZY)), symbols(qe.load(source)))


def flipped(content):
    return content[:-2] + bytes([content[-2] ^ 3]) + content[-1:]


def with_layout(files, change):
    layout = json.loads(files["experiment.json"])
    change(layout)
    return with_new_checksums(files | {"experiment.json": json.dumps(layout).encode()})


def without(files, *names):
    return {name: content for name, content in files.items() if name not in names}


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        (lambda f: f | {"run/readings.npy": flipped(f["run/readings.npy"])}, "readings.npy does not match"),
        (lambda f: f | {"runs.csv": f["runs.csv"].replace(b"True", b"False")}, "runs.csv does not match"),
        (lambda f: without(f, "run/control.npy"), "it lacks run/control.npy"),
        (lambda f: without(f, "SHA256SUMS"), "it lacks SHA256SUMS"),
        (lambda f: without(f, "SHA256SUMS", "experiment.json"), "it lacks SHA256SUMS"),
        (lambda f: f | {"../outside.txt": b""}, "leads out of its folder"),
        (lambda f: f | {"run\\records.npy": b""}, "two files with the name"),
        (lambda f: f | {f"copy/{name}": content for name, content in f.items()}, "2 data packages"),
        (lambda f: with_layout(f, lambda new: new["folders"][1].update(path="../outside")), "no path within"),
        (
            lambda f: with_layout(f, lambda new: new["folders"][0].update(batches=[[0, 10**12]])),
            "should have",
        ),
        (lambda f: with_layout(f, lambda new: new.update(format=99)), "upgrade qengine"),
        (lambda f: with_layout(f, lambda new: new.update(folders=7)), "cannot be used"),
    ],
)
def test_an_edited_package_is_refused_and_nothing_is_written(qengine, source, tmp_path, changed, words):
    zipped(changed(files_of(source.with_name("data.zip"))), "edited.zip")
    for command in ("import edited.zip --out new", "analyze edited.zip"):
        refused = qengine(command)
        assert refused.status == 2 and words in refused.err
    assert [path.name for path in tmp_path.iterdir()] == ["edited.zip"]


def test_a_package_that_is_cut_short_or_too_large_is_refused(qengine, source, monkeypatch):
    package = source.with_name("data.zip")
    Path("short.zip").write_bytes(package.read_bytes()[:-300])
    assert "cut short" in qengine("import short.zip --out new").err
    assert "cut short" in qengine("analyze short.zip").err
    for limit in ("MAX_BYTES", "MAX_FILES", "MAX_TEXT_BYTES"):
        with monkeypatch.context() as patch, pytest.raises(qe.InputError, match="limit"):
            patch.setattr(archive, limit, 10)
            qe.load(package)


def test_the_temporary_folder_lasts_as_long_as_records_need_it(source, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr("qengine.storage.scratch.MAX_BYTES_IN_MEMORY", 0)
    control = qe.load(source.with_name("data.zip")).control
    gc.collect()
    assert facts(control) == facts(qe.load(source).control) and control.origin.folder is None
    del control
    gc.collect()
    assert list(tmp_path.iterdir()) == []


def test_packages_of_version_0_4_open_and_say_what_they_lack(qengine, source):
    run = qe.load(RELEASED / "run.zip")
    assert facts(run) == facts(qe.load(source)) and "lacks checksums" in run.origin.notes[0]

    sweep = qe.load(RELEASED / "sweep-on-ibm.zip")
    original = qe.load(HERE / "format3" / "ibm-lanes-measured-sweep-fetched")
    assert list(map(facts, sweep.runs)) == list(map(facts, original.runs))
    assert "the jobs' ids" in sweep.notes[0]

    study = qe.load(RELEASED / "study.zip")
    assert study.figures == ["trajectories"] and study.origin.simulated and "the seed" in study.notes[0]
    published = pd.read_csv(io.BytesIO(files_of(RELEASED / "study.zip")["runs.csv"]))
    assert study.parts["work"].table.mean_work.tolist() == pytest.approx(published.recorded_work.tolist())
    assert qengine("import --out paper", RELEASED / "study.zip").status == 0
    assert "lacks checksums" in Path("paper/methods.md").read_text("utf-8")


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("run/records.npy", flipped),
        ("run/records.npy", lambda content: content[:-2]),
        ("run/run.json", lambda content: content.replace(b'"p_lazy": 0.7', b'"p_lazy": 0.6')),
    ],
)
def test_an_edit_of_a_package_of_version_0_4_shows_in_its_table(tmp_path, name, change):
    files = files_of(RELEASED / "run.zip")
    with pytest.raises(qe.InputError, match="damaged or was edited"):
        qe.load(zipped(files | {name: change(files[name])}, tmp_path / "edited.zip"))


def test_a_study_that_was_killed_while_growing_packs_what_it_has(qengine, tmp_path, monkeypatch):
    from qengine.storage.folder import Folder

    options = {"only": ["trajectories"], "parallel": 2, "seed": 1, "out": "paper"}
    before = qe.study(budget=5, **options).parts["work"].table.shots
    add, added = Folder.add, []

    def add_only_one(folder, batch):
        if added:
            raise KeyboardInterrupt
        added.append(batch)
        return add(folder, batch)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Folder, "add", add_only_one)
        qe.study(budget=7, **options)
    assert qengine("export paper --out data.zip").status == 0
    shutil.unpack_archive("data.zip", "data")
    assert recomputed(tmp_path / "data").returncode == 0
    assert qe.load("data.zip").parts["work"].table.shots.sum() == before.sum() + added[0].shots
    assert Path("data/claims.csv").read_bytes() != Path("paper/claims.csv").read_bytes()
